"""Plots as PNG pictures."""
