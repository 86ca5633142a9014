"""A simulated bench: strict instrument emulators behind PyVISA, wired to a device model."""

from .bench import Attached, Bench
from .config import SimConfig, load_config, parse_config
from .faults import Fault

__all__ = ["Attached", "Bench", "Fault", "SimConfig", "load_config", "parse_config"]
