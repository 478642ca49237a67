"""Tables of options: from a file's bytes to their terms, and results back to a file."""

from jais.io.messages import InputError
from jais.io.options import read_options
from jais.io.writing import write_table

__all__ = ["InputError", "read_options", "write_table"]
