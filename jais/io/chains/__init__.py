"""The terms of options. A book's rows are read by the same rules."""
