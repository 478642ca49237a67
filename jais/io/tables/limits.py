"""How large a table may be."""

from jais.io.messages import InputError

MAX_BYTES = 2**29
MAX_COLUMNS = 1000
MAX_CELLS = 10**8
MAX_CELL_LENGTH = 10_000
HEADER_SEARCH_ROWS = 100


def check_size(height: int, width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(f"the table has {width:,} columns, and the limit is {MAX_COLUMNS:,}")
    if height * width > MAX_CELLS:
        raise InputError(f"the table has more than the limit of {MAX_CELLS:,} cells: split it")
