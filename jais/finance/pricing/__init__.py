"""Prices and Greeks by simulation."""
