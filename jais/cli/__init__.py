"""The commands, and what they show on a screen or a page."""
