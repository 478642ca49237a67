"""From the bytes of a table to the terms of its options."""
