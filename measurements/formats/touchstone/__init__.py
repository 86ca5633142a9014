"""Touchstone files, alone or in a folder with their biases."""
