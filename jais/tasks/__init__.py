"""The one-call functions: each chooses and composes samplers."""
