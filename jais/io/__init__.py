"""Tables of options and positions: from a file's bytes to their terms, and results back to a file."""

from jais.io.messages import InputError
from jais.io.model_files import read_models
from jais.io.readers import Positions, read_positions, read_quotes
from jais.io.tables.writing import write_table

__all__ = ["InputError", "Positions", "read_models", "read_positions", "read_quotes", "write_table"]
