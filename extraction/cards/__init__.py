"""Whole SPICE cards, a folder for each compact model."""
