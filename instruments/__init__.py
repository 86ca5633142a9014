"""Instrument drivers over PyVISA, behind the small protocols in `protocols`."""

from .bus import Bus
from .catalog import Model, models, register_model
from .connection import Connection
from .errors import BusError, InstrumentError
from .manual import ManualProber
from .protocols import (
    CapacitanceMeter,
    CvReadings,
    CvSweep,
    DcAnalyzer,
    DcSweep,
    Follower,
    Force,
    NetworkAnalyzer,
    Prober,
    Pulse,
    Ramp,
    Readings,
    RfSweep,
)
from .transcript import Replay, Transcript

__all__ = [
    "Bus",
    "BusError",
    "CapacitanceMeter",
    "Connection",
    "CvReadings",
    "CvSweep",
    "DcAnalyzer",
    "DcSweep",
    "Follower",
    "Force",
    "InstrumentError",
    "ManualProber",
    "Model",
    "NetworkAnalyzer",
    "Prober",
    "Pulse",
    "Ramp",
    "Readings",
    "Replay",
    "RfSweep",
    "Transcript",
    "models",
    "register_model",
]
