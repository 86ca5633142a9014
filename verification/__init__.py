"""Checks of a SPICE card in ngspice."""

from .checks import verify
from .ngspice import SpiceError

__all__ = ["SpiceError", "verify"]
