"""From bytes to cells, from cells to numbers and dates, and back to a file."""
