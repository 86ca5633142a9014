"""A user's own subcircuit, which ngspice solves."""
