"""What only a book has: its outline, sizes, currencies and underlyings."""
