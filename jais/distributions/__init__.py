"""Targets and proposals."""
