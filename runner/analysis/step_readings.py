"""A step's columns as estimates: each reading with its uncertainty, or as a bound in compliance."""

import math
from functools import reduce

import numpy as np

from ...extraction.fitting.dc_readings import analyzer
from ...extraction.screening.biases import has
from ...measurements.types import TERMINALS, Status, Sweep
from ..planning.integration import STRONG
from ..schema.fields import DIFFERENCES
from .estimates import Estimate, apply, error_term, plain, unknown

Column = list[Estimate]

_RANGE_STEPS = 20_000  # in which every one of these analyzers sets and reads a range, or finer
_CURRENT_NOISE = 2e-4  # of the reading, at medium integration
_SHORT_NOISE = 3.0  # times as much without the averaging over a line cycle
_METER_ERROR, _METER_FLOOR = 1e-3, 1e-15  # the HP4284A's basic accuracy, and farads
_TERMINAL = {terminal[0]: terminal for terminal in TERMINALS}
_FAULTS = {
    Status.INVALID: "is not valid",
    Status.OVERFLOW: "overflowed",
    Status.OSCILLATION: "was oscillating",
}


class StepReadings:
    """One step's columns at the probe tips. `sign` is -1 where the sequence was mirrored."""

    def __init__(self, sweep: Sweep, sign: float, integration: str) -> None:
        self.sweep, self._sign = sweep, sign
        self._at_device = sweep.at_device()
        # The least current that may have been read with short integration.
        self._short_from = {"short": 0.0, "auto": STRONG}.get(integration, math.inf)
        self._analyzer = analyzer(sweep)
        self._columns: dict[str, Column] = {}
        # Which reading of each row is at its limit: '' for none, '?' for one that is not named.
        self._limited = np.where(sweep.flagged(Status.OTHER_COMPLIANCE), "?", "").astype(object)
        for name, bits in sweep.status.items():
            self._limited[(bits & Status.COMPLIANCE) != 0] = name

    def __getitem__(self, name: str) -> Column:
        if name not in self._columns:
            self._columns[name] = self._column(name)
        return self._columns[name]

    def programmed(self, name: str) -> list[float]:
        """Return the levels of a forced column as the sources were set, leads and all."""
        if name in self.sweep.forced:
            levels = self.sweep[name]
        else:
            levels = self.sweep[f"v{name[1]}"] - self.sweep[f"v{name[2]}"]
        return (levels if "c" in self.sweep else self._sign * levels).tolist()

    def _column(self, name: str) -> Column:
        sweep = self.sweep
        if has(sweep, name) or name in sweep.status:  # a step that was left out has only that
            return self._meter_column(name) if "c" in sweep else self._smu_column(name)
        if name in DIFFERENCES:
            pairs = zip(self[f"v{name[1]}"], self[f"v{name[2]}"], strict=True)
            return [apply("-", first, second) for first, second in pairs]
        if name[0] == "i" and f"v{name[1]}" in sweep.forced:  # a grounded terminal
            others = [self[f"i{t}"] for t in _TERMINAL if has(sweep, f"i{t}")]
            rows = zip(*others, strict=True)
            return [reduce(lambda total, i: apply("-", total, i), row, plain(0.0)) for row in rows]
        return [unknown(f"'{name}' was not measured on this station")] * len(sweep)

    def _fault(self, name: str, row: int) -> Estimate | None:
        bits = int(self.sweep.status[name][row]) if name in self.sweep.status else 0
        causes = [text for flag, text in _FAULTS.items() if bits & flag]
        if causes or not math.isfinite(self.sweep[name][row]):
            told = " ".join(self.sweep.provenance.warnings)
            return unknown(told or f"the reading of {name} {(causes or ['is missing'])[0]}")
        return None

    def _meter_column(self, name: str) -> Column:
        if name in self.sweep.forced:
            return [plain(level) for level in self.sweep[name].tolist()]
        c, g, omega = self.sweep["c"], self.sweep["g"], 2 * np.pi * self.sweep["freq"]
        errors = np.hypot(_METER_ERROR * np.hypot(c, g / omega), _METER_FLOOR)
        errors = errors if name == "c" else errors * omega
        return [
            self._fault("c", row) or plain(value + error_term(float(errors[row])))
            for row, value in enumerate(self.sweep[name].tolist())
        ]

    def _smu_column(self, name: str) -> Column:
        errors = self._analyzer
        if name[0] == "i":  # one error of gain, and one offset, for the whole column
            common = error_term(errors.gain) * self.sweep[name] + error_term(
                self._analyzer.current_offset
            )
        else:
            current = np.nan_to_num(self.sweep.columns.get(f"i{name[1]}", 0.0))
            common = error_term(errors.resistance) * (current + np.zeros(len(self.sweep)))
        column = []
        for row, value in enumerate(self._at_device[name].tolist()):
            if fault := self._fault(name, row):
                column.append(fault)
                continue
            number = self._sign * (value + common[row] + error_term(self._scatter(name, value)))
            column.append(self._in_compliance(name, row, number) or plain(number))
        return column

    def _scatter(self, name: str, value: float) -> float:
        """Return the error of one reading that is not shared with the others."""
        if name[0] == "v":
            full = (
                self._analyzer.lowest_voltage_range
                if abs(value) <= self._analyzer.lowest_voltage_range
                else max(20.0, abs(value))
            )
            return full / _RANGE_STEPS / 2
        if name in self.sweep.forced:
            return 0.0
        full = 10.0 ** math.ceil(math.log10(max(abs(value), 1e-11)))
        noise = (
            full / _RANGE_STEPS / 2
            + _CURRENT_NOISE * abs(value)
            + self._analyzer.current_offset / 4
        )
        return _SHORT_NOISE * noise if abs(value) >= self._short_from else noise

    def _in_compliance(self, name: str, row: int, number: object) -> Estimate | None:
        """Return what is known of a column where some SMU is at its limit; None for all of it.

        The limited reading would have gone further, and that SMU's level was not reached. Other
        SMUs keep their levels, but what they read belongs to another bias.
        """
        sweep, found = self.sweep, plain(number)
        if not self._limited[row]:
            return None
        reading = next((q + name[1] for q in "iv" if q + name[1] not in sweep.forced), "")
        own = reading in sweep.status and bool(sweep.status[reading][row] & Status.COMPLIANCE)
        if not own:
            limited = _TERMINAL.get(self._limited[row][1:])
            reason = f"the {limited} is in compliance" if limited else "an SMU is in compliance"
            return None if name in sweep.forced else unknown(reason)
        reason = f"the {_TERMINAL[name[1]]} is in compliance"
        rising = self._sign * sweep[reading][row] > 0
        if name != reading:
            rising = not rising
        end = math.inf if rising else -math.inf
        if name != reading and end * found.value < 0:
            end = 0.0  # a source that falls short of its level does not change its sign
        return Estimate(number, min(found.value, end), max(found.value, end), reason)
