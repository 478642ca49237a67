"""What a column means, and which of several witnesses gives a term."""
