"""jais beside its peers."""
