"""jais beside its peers, and beside its release."""
