"""Early exercise: learn a rule by regression, then bound its value from both sides on fresh paths."""
