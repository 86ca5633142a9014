"""Bipolar transistor characterisation: measurement sequences to SPICE parameters."""
