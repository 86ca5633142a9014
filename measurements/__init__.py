"""Captured data, its units, and the files that hold it."""

from .errors import BjtbenchError, DataError, UsageError
from .files import convert, read, write
from .folders import data_files
from .types import Lead, Measurement, NetworkSweep, Provenance, Status, Sweep

__all__ = [
    "BjtbenchError",
    "DataError",
    "Lead",
    "Measurement",
    "NetworkSweep",
    "Provenance",
    "Status",
    "Sweep",
    "UsageError",
    "convert",
    "data_files",
    "read",
    "write",
]
