"""The risk of a book."""
