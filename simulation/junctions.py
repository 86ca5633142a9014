"""Noting each junction voltage that passes a station's limit, from the solved circuit."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from ..measurements.types import Floats
from ..models.circuit import SolverError
from ..models.ngspice import NoConvergence
from .fixture import Drive, Fixture

_MARGIN = 0.01  # volts: twice the coarsest step of a source


class JunctionWatch:
    """Adds to the chuck's `violations`. `limits` are volts by ``veb``, ``vcb`` and ``vce``."""

    def __init__(self, fixture: Fixture, limits: Mapping[str, float]) -> None:
        self._fixture, self._limits = fixture, limits
        self._last: object = None

    def see_sources(self, drives: Mapping[str, Drive]) -> None:
        """Judge what the DC analyzer forces at one moment, or at each step of a sweep."""
        if not (self._limits and drives) or self._fixture.meter:
            return
        if not (sign := self._fixture.polarity_sign()):
            return
        chuck = self._fixture.chuck
        now = (chuck.die, chuck.subsite, {t: drive.fingerprint() for t, drive in drives.items()})
        if now != self._last and self._could_pass(drives, sign):
            with suppress(SolverError, NoConvergence):  # a reading at this bias raises it
                self._judge(self._fixture.terminal_voltages(drives), sign)
        self._last = now

    def see_meter(self, high: str, low: str, bias: Floats) -> None:
        """Judge the C meter's bias on its own junction."""
        self._judge({high: bias, low: 0 * bias}, self._fixture.polarity_sign())

    def _could_pass(self, drives: Mapping[str, Drive], sign: int) -> bool:
        """Spare most solves: no terminal goes beyond the voltages that the sources can reach."""
        reach = {
            terminal: sign * (d.level if d.quantity == "v" else np.append(d.low, d.high))
            for terminal, d in drives.items()
        }
        lowest = min(0.0, *(float(volts.min()) for volts in reach.values()))
        highest = {terminal: float(volts.max()) for terminal, volts in reach.items()}
        most = {
            "veb": highest.get("emitter", lowest),
            "vcb": highest.get("collector", lowest),
            "vce": max(highest.values()),
        }
        return any(most[name] - lowest > limit + _MARGIN for name, limit in self._limits.items())

    def _judge(self, voltages: Mapping[str, Floats], sign: int) -> None:
        pairs = {"veb": ("emitter", "base"), "vcb": ("collector", "base")}
        pairs["vce"] = ("collector", "emitter")
        violations = self._fixture.chuck.violations
        for name, limit in self._limits.items():
            first, second = pairs[name]
            if first in voltages and second in voltages:
                across = sign * (voltages[first] - voltages[second])
                peak = float(np.max(np.abs(across) if name == "vce" else across))
                text = f"{name.upper()} of {peak:.3g} V, beyond the limit of {limit:g} V"
                if peak > limit + _MARGIN and text not in violations:
                    violations.append(text)
