"""Sequence, station and wafer map files."""
