"""Scores, their intervals, and tests between runs."""
