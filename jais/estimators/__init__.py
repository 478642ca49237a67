"""Estimators and diagnostics."""
