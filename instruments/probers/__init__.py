"""Wafer probers, automatic and manual."""
