"""The self-contained page that `--report` writes."""
