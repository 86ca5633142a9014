"""Levels, limits and the checked plan of a run."""
