"""Things that go wrong on a real bench, on request."""

from dataclasses import dataclass
from typing import Literal, Self

from pydantic import Field, model_validator

from ..measurements.types import Terminal
from ..measurements.yaml_file import Schema, problem

Role = Literal["dc_analyzer", "network_analyzer", "c_meter", "prober", "switch_matrix"]

_PASSING = ("timeout", "late_reply", "garbled_reply")


class Fault(Schema):
    """One fault. It sets in once `command` has been written and `after` more operations have run.

    Only operations on `instrument` count, if one is named. A time-out, a late reply and a garbled
    reply strike `count` times; the other kinds last until `Bench.repair`.
    """

    kind: Literal[
        "timeout",
        "late_reply",
        "garbled_reply",
        "unreachable",
        "open_probe",
        "interlock",
        "calibration_off",
        "emergency",
        "source_trip",
        "stuck_relays",
        # Instruments as they would be if a fact that no manual confirms were otherwise:
        "bias_stays_after_sweep",  # an analyzer keeps its bias on when a sweep ends
        "bias_stays_after_clear",  # or after a device clear
        "coarse_log_levels",  # an HP4145 rounds logarithmic levels to two digits
        "unsigned_step",  # an HP4145 refuses a negative step
        "one_way_trigger",  # one trigger of an HP8753 sweeps only one port
        "no_line_end",  # a prober sends no line feed
    ]
    instrument: Role | None = None
    command: str | None = None
    after: int = Field(default=0, ge=0)
    count: int = Field(default=1, ge=1)
    terminal: Terminal | None = None

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        if self.kind == "open_probe" and self.terminal is None:
            raise problem("an open probe needs its 'terminal', such as 'terminal: base'", "kind")
        if self.kind != "open_probe" and self.terminal is not None:
            raise problem("only 'kind: open_probe' takes a terminal", "terminal")
        if self.kind not in _PASSING and self.count != 1:
            raise problem(f"'{self.kind}' lasts once it has set in, and takes no count", "count")
        return self


@dataclass
class _Countdown:
    fault: Fault
    command: str | None
    after: int
    count: int

    @property
    def active(self) -> bool:
        return self.command is None and self.after == 0 and self.count > 0


class Faults:
    """The faults of one bench, each counting down to its moment."""

    def __init__(self) -> None:
        self._countdowns: list[_Countdown] = []

    def add(self, fault: Fault) -> None:
        """Start a fault's countdown now."""
        self._countdowns.append(_Countdown(fault, fault.command, fault.after, fault.count))

    def clear(self) -> None:
        """Remove every fault."""
        self._countdowns.clear()

    def count_operation(self, role: Role, written: bytes) -> None:
        """Count a bus operation that has run."""
        for item in self._countdowns:
            if item.fault.instrument not in (None, role):
                continue
            if item.command is None:
                item.after = max(item.after - 1, 0)
            elif item.command.upper() in written.decode("latin-1").upper():
                item.command = None

    def present(self, kind: str) -> list[Fault]:
        """Return the faults of a kind that have set in."""
        return [item.fault for item in self._countdowns if item.fault.kind == kind and item.active]

    def strikes(self, kind: str, role: Role) -> bool:
        """Return whether a fault of this kind hits an instrument now, using up one strike."""
        for item in self._countdowns:
            if item.fault.kind == kind and item.active and item.fault.instrument in (None, role):
                item.count -= kind in _PASSING
                return True
        return False
