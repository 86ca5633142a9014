"""Sequences and stations, the plan, its execution, and the run folder."""

from .authoring import available, json_schema, new
from .care import Finding, calibrate, doctor, off
from .folder import RunFolder, open_run
from .observer import Observer
from .plan import Plan, check
from .plugins import load_plugin
from .reextract import extract_files
from .rig import UnsafeError
from .running import replay, resume, run
from .verifying import verify_card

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
    "load_plugin",
    "new",
    "off",
    "open_run",
    "replay",
    "resume",
    "run",
    "verify_card",
]
