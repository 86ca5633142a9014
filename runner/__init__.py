"""Sequences and stations, the plan, its execution, and the run folder."""

from .analysis.extract_files import extract_files
from .analysis.library import library
from .analysis.verify_card import verify_card
from .execution.doctor.checks import doctor
from .execution.instrument_control import UnsafeError
from .execution.maintenance import calibrate, off
from .execution.run import replay, resume, run
from .observer import Observer
from .planning.plan import Plan, check
from .plugins import load_plugin
from .schema.starters import available, json_schema, new
from .storage.doctor_record import Finding
from .storage.folder import RunFolder, open_run

__all__ = [
    "Finding",
    "Observer",
    "Plan",
    "RunFolder",
    "UnsafeError",
    "available",
    "calibrate",
    "check",
    "doctor",
    "extract_files",
    "json_schema",
    "library",
    "load_plugin",
    "new",
    "off",
    "open_run",
    "replay",
    "resume",
    "run",
    "verify_card",
]
