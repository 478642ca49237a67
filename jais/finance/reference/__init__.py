"""Closed forms and deterministic solvers, which check the estimates."""
