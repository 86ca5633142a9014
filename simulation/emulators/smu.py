"""The source-monitor units of a parameter analyzer: ranges, resolution, noise and time."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ...measurements.types import Floats, Mask
from ..fixture import Drive, Fixture

CHANNELS = (1, 2, 3, 4)
LINE_CYCLE = 1 / 60
OTHER = {"v": "i", "i": "v"}

_ENVELOPE = ((20.0, 0.1), (40.0, 0.05), (100.0, 0.02))  # volts and the most amperes there
_SLACK = 1 + 1e-9  # for rounding in a limit that is met exactly
# Noise of one line cycle's reading, as a share of the range, then of the value. Both are estimates.
_NOISE = {"v": (2e-6, 0.0), "i": (1e-5, 1e-4)}
_CYCLES_ON_LOW_RANGES = ((1e-11, 50), (1e-10, 10), (1e-9, 4))


@dataclass(frozen=True)
class Specification:
    """One kind of SMU. `set_counts` and `read_counts` are the steps in a range."""

    ranges: Mapping[str, tuple[float, ...]]
    set_counts: Mapping[str, int]
    read_counts: int
    short_read_counts: int
    least_compliance: float
    resistance: float  # between the sensing point and the connector
    current_noise: float
    interlock_voltage: float
    seconds_a_step: float
    slows_on_low_ranges: bool


def _decades(lowest: int) -> tuple[float, ...]:
    return tuple(float(f"1e{power}") for power in range(lowest, 0))


HP4145 = Specification(
    ranges={"v": (20.0, 40.0, 100.0), "i": _decades(-9)},
    set_counts={"v": 20_000, "i": 1000},
    read_counts=20_000,
    short_read_counts=20_000,
    least_compliance=50e-12,
    resistance=0.4,
    current_noise=3e-13,
    interlock_voltage=42.0,
    seconds_a_step=10.5e-3,
    slows_on_low_ranges=False,
)
HP4155 = Specification(
    ranges={"v": (2.0, 20.0, 40.0, 100.0), "i": _decades(-9)},
    set_counts={"v": 20_000, "i": 10_000},
    read_counts=1_000_000,
    short_read_counts=20_000,
    least_compliance=1e-12,
    resistance=0.3,
    current_noise=5e-14,
    interlock_voltage=40.0,
    seconds_a_step=2e-3,
    slows_on_low_ranges=True,
)
HP4156 = replace(
    HP4155,
    ranges={**HP4155.ranges, "i": _decades(-11)},
    least_compliance=1e-13,
    resistance=0.0,
    current_noise=5e-15,
)


@dataclass(frozen=True, eq=False)
class Output:
    """What an SMU forces: one level, or one for each step of a sweep."""

    quantity: str
    level: float | Floats
    compliance: float | Floats  # a magnitude
    lowest_range: float = 0.0

    def at(self, step: int) -> "Output":
        """Return the output as it is at one step."""
        level, compliance = (
            float(x[step] if isinstance(x, np.ndarray) else x)
            for x in (self.level, self.compliance)
        )
        return replace(self, level=level, compliance=compliance)

    @property
    def peak(self) -> dict[str, float]:
        """The largest voltage and current that it could reach."""
        level, compliance = np.abs(self.level).max(), np.max(self.compliance)
        return {self.quantity: float(level), OTHER[self.quantity]: float(compliance)}


GROUNDED = Output("v", 0.0, 0.1)
ZERO = Output("v", 0.0, 100e-6)  # of an SMU that is connected, and not yet set


@dataclass(frozen=True)
class Meter:
    """How one quantity of one SMU is read."""

    channel: int
    quantity: str
    lowest_range: float = 0.0
    fixed: bool = False


@dataclass(frozen=True, eq=False)
class Trace:
    """A meter's readings, their ranges, and what was wrong at each step."""

    values: Floats
    ranges: Floats
    limited: Mask
    other_limited: Mask
    overflow: Mask


@dataclass
class Smus:
    """Four SMUs wired to the fixture. One that is missing from `outputs` is disconnected."""

    specification: Specification
    wiring: Mapping[str, int | str]
    fixture: Fixture
    outputs: dict[int, Output] = field(default_factory=dict)
    on_sweep: Callable[[Mapping[str, Drive]], None] | None = None  # told of what a sweep forces
    _stuck: dict[int, Output] = field(default_factory=dict)  # on, though the instrument let go
    _present: tuple[dict[int, Output], dict[str, Drive]] | None = None  # for these outputs

    def has_fault(self, kind: str) -> bool:
        """Return whether a fault of this kind has set in."""
        return bool(self.fixture.faults.present(kind))

    def stick_if(self, kind: str) -> None:
        """With this fault, the present levels stay on until their SMUs next measure."""
        if self.has_fault(kind):
            self._stuck |= {n: o.at(-1) for n, o in self.outputs.items() if np.any(o.level)}

    def outputs_on(self) -> list[str]:
        """Name each SMU that forces anything but zero."""
        outputs = self.outputs | self._stuck
        return [f"SMU{n}" for n, output in sorted(outputs.items()) if np.any(output.level)]

    def present_bias(self) -> dict[str, Drive]:
        """Return what each terminal is driven with at this moment."""
        if self._present is None or self._present[0] != self.outputs:  # asked at each bus operation
            first = {n: output.at(0) for n, output in self.outputs.items()}
            self._present = dict(self.outputs), self._drives(first, 1)
        return self._present[1]

    def show_sweep(self, steps: int, *, in_sequence: bool) -> None:
        """Tell `on_sweep` of the first `steps` of `outputs`.

        Sources `in_sequence` come on from SMU1 up and go off in reverse, at whichever step the
        sweep ends. Those that wait are at 0 V.
        """
        forced = {
            n: replace(
                o, level=np.resize(o.level, steps), compliance=np.resize(o.compliance, steps)
            )
            for n, o in sorted(self.outputs.items())
        }
        for last in forced if in_sequence else list(forced)[-1:]:
            moment = {n: output if n <= last else ZERO for n, output in forced.items()}
            if self.on_sweep:
                self.on_sweep(self._drives(moment, steps))

    def can_supply(self, output: Output) -> bool:
        """Return whether level and compliance lie inside the SMU's power envelope."""
        peak = output.peak
        if output.quantity == "v" and peak["i"] * _SLACK < self.specification.least_compliance:
            return False
        return any(peak["v"] <= v * _SLACK and peak["i"] <= i * _SLACK for v, i in _ENVELOPE)

    def locked_out(self, output: Output | None = None) -> bool:
        """Return whether the open interlock forbids `output`; without one, whether it is open."""
        high = output is None or output.peak["v"] > self.specification.interlock_voltage
        return high and self.has_fault("interlock")

    def range_for(self, quantity: str, values: float | Floats, lowest: float = 0.0) -> Floats:
        """Return the lowest range, from `lowest` up, that holds each value."""
        ranges = np.array(self.specification.ranges[quantity])
        index = np.searchsorted(ranges * _SLACK, np.maximum(np.abs(values), lowest))
        return ranges[np.minimum(index, len(ranges) - 1)]

    def levels(self, output: Output, steps: int) -> Floats:
        """Return the levels that the converter really sets."""
        ranges = self.range_for(output.quantity, output.level, output.lowest_range)
        step = np.maximum(ranges / self.specification.set_counts[output.quantity], 1e-14)
        return np.round(output.level / step) * step + np.zeros(steps)

    def measure(
        self, meters: list[Meter], steps: int, integration: float
    ) -> tuple[list[Trace], float]:
        """Read the meters at each step of `outputs`. Also return the seconds that it takes."""
        drives = {n: self._drive(output, steps) for n, output in self.outputs.items()}
        self._stuck = {n: output for n, output in self._stuck.items() if n not in self.outputs}
        solved = self.fixture.solve(self._drives(self._stuck | self.outputs, steps))
        if steps > 1:
            self.stick_if("bias_stays_after_sweep")
        states = {n: drive.unloaded() for n, drive in drives.items()}
        states |= {n: solved[t] for t, n in self.wiring.items() if n in drives}
        in_compliance = sum(state.limited.astype(int) for state in states.values())
        traces, seconds = [], steps * self.specification.seconds_a_step
        for meter in meters:
            state = states[meter.channel]
            true = state.voltage if meter.quantity == "v" else state.current
            ranges = self.range_for(meter.quantity, true * (not meter.fixed), meter.lowest_range)
            times = self._integration_times(meter.quantity, ranges, integration)
            overflow = np.abs(true) > 1.15 * ranges  # the converter's headroom
            values = self._digitise(meter.quantity, np.where(overflow, 0.0, true), ranges, times)
            others = in_compliance - state.limited > 0
            traces.append(Trace(values, ranges, state.limited, others, overflow))
            seconds += float(times.sum())
        return traces, seconds

    def _integration_times(self, quantity: str, ranges: Floats, integration: float) -> Floats:
        times = np.full(len(ranges), integration)
        if quantity == "i" and self.specification.slows_on_low_ranges and integration >= LINE_CYCLE:
            for low_range, cycles in _CYCLES_ON_LOW_RANGES:
                times[ranges == low_range] = max(integration, cycles * LINE_CYCLE)
        return times

    def _digitise(self, quantity: str, true: Floats, ranges: Floats, times: Floats) -> Floats:
        specification = self.specification
        of_range, of_value = _NOISE[quantity]
        floor = specification.current_noise if quantity == "i" else 0.0
        sigma = (of_range * ranges + of_value * np.abs(true) + floor) * np.sqrt(LINE_CYCLE / times)
        counts = np.where(
            times < LINE_CYCLE, specification.short_read_counts, specification.read_counts
        )
        step = np.maximum(ranges / counts, np.where(ranges < 1e-9, 1e-15, 1e-14))
        return np.round((true + self.fixture.noise(sigma)) / step) * step + 0.0

    def _drives(self, outputs: Mapping[int, Output], steps: int) -> dict[str, Drive]:
        drives = {}
        for terminal, unit in self.wiring.items():
            if isinstance(unit, str):  # ground
                drives[terminal] = Drive.voltage(np.zeros(steps))
            elif unit in outputs:
                drives[terminal] = self._drive(outputs[unit], steps)
        return drives

    def _drive(self, output: Output, steps: int) -> Drive:
        level = self.levels(output, steps)
        high = output.compliance + np.zeros(steps)
        low = -high
        if output.quantity == "i":  # a voltage compliance acts one way; the rail stops the other
            upward = level >= 0
            rail = self.range_for("v", high, lowest=20.0)
            low, high = np.where(upward, -rail, low), np.where(upward, high, rail)
        return Drive(output.quantity, level, low, high, self.specification.resistance)


def staircase(start: float, stop: float, step: float) -> Floats:
    """Return a linear sweep's levels. The last one is the last that does not pass `stop`."""
    if start == stop:
        return np.array([start])
    if step == 0 or not 0 <= (stop - start) / step < 1e5:
        return np.array([])
    # The allowance is for a step that was rounded when it was written as text.
    return start + step * np.arange(math.floor((stop - start) / step + 1e-3) + 1, dtype=float)


def log_staircase(start: float, stop: float, per_decade: int) -> Floats:
    """Return a logarithmic sweep's levels; none if its ends are zero or differ in sign."""
    if start * stop <= 0:
        return np.array([])
    decades = math.log10(stop / start)
    count = math.floor(abs(decades) * per_decade + 1e-2) + 1
    return start * 10 ** (math.copysign(1, decades) * np.arange(count) / per_decade)
