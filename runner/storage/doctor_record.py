"""What ``doctor.json`` holds."""

from dataclasses import dataclass
from typing import Any

from .records import Stored

DOCTOR_RECORD = "doctor.json"


@dataclass(frozen=True)
class Finding:
    """One of `doctor`'s checks. A failed one has a remedy. One that is not `checked` is `ok`."""

    subject: str
    ok: bool
    detail: str
    remedy: str = ""
    checked: bool = True


class DoctorRecord(Stored):
    """The findings, and what someone at another desk needs to understand them."""

    started: str
    simulated: bool
    versions: dict[str, str]
    resistor: float | None
    station: dict[str, Any]
    findings: list[Finding]
