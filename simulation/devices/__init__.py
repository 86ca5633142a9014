"""The kinds of simulated device: a module for each, and their table in `catalog`."""
