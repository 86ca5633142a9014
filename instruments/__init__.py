"""Instrument drivers over PyVISA, behind the small protocols in `protocols`."""

from .catalog import Model, models, register_model
from .errors import BusError, InstrumentError
from .probers.manual import ManualProber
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
from .transport.bus import Bus
from .transport.connection import Connection
from .transport.transcript import Replay, Transcript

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
