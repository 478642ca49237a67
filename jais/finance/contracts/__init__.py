"""What is paid on a path."""
