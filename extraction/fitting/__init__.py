"""Least squares, and the fits that several methods use."""
