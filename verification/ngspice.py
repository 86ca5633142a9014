"""The ngspice runner, under the name that scripts have imported it by."""

from ..models.ngspice import SpiceError, Vectors, find_ngspice, simulate

__all__ = ["SpiceError", "Vectors", "find_ngspice", "simulate"]
