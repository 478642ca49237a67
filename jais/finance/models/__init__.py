"""How noise becomes a path."""
