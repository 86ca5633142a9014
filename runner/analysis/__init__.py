"""Extracting from run folders, data files and lots."""
