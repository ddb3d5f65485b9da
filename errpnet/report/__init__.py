"""Figures and HTML. Nothing here computes a result."""
