"""The claims of the source documents, each beside a measurement."""
