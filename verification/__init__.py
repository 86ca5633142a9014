"""Checks of a SPICE card in ngspice."""

from ..models.ngspice import SpiceError
from .checks import verify

__all__ = ["SpiceError", "verify"]
