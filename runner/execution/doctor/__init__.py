"""Checking a station, and with a resistor the facts about it that no manual confirms."""
