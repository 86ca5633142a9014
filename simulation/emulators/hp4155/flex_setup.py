"""FLEX's set-up commands, and what they make of the next measurement."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ....measurements.types import Floats
from ...link import CommandError
from ..smu import CHANNELS, LINE_CYCLE, OTHER, ZERO, Meter, Output, Smus
from .flex_data import COMPLIANCE, OTHER_COMPLIANCE, OVERFLOW, RANGES
from .mainframe import can_pulse, period_fits, power_limited

SPOT, SWEEP, PULSED_SPOT, PULSED_SWEEP, SWEEP_WITH_PULSED_BIAS = 1, 2, 3, 4, 5
OMITTED = math.nan

_PULSE_INTEGRATION = 80e-6
_ERRORS = {
    500: "Improper parameter value.",
    501: "Improper channel number.",
    502: "A unit is not installed on the specified channel.",
    512: "Output data buffer full.",
    517: "Compliance out of range.",
    520: "The measurement range exceeds the compliance.",
    523: "Cannot open or close a switch above 40 V.",
    524: "The interlock is open.",
    525: "The unit is not connected.",
    526: "The filter of a pulsed unit is on.",
    532: "Too many channels for a pulsed measurement.",
    534: "No measurement mode or source is set.",
    547: "The follower needs a sweep source first.",
    551: "Improper polarity of the compliance.",
    554: "Improper ends of a logarithmic sweep.",
    569: "The pulse period is too short.",
}


def error(code: int) -> CommandError:
    """Return the error with this number."""
    return CommandError(code, _ERRORS[code])


def padded(values: Sequence[float], least: int, *defaults: float) -> list[float]:
    """Return the arguments with the missing optional ones filled in."""
    if not least <= len(values) <= least + len(defaults):
        raise error(500)
    return [*values, *defaults[len(values) - least :]]


def one_of(value: float, choices: Collection[int]) -> int:
    """Return an argument that must be among `choices`."""
    if value not in choices:
        raise error(500)
    return int(value)


def channel(value: float) -> int:
    """Return an argument that must be an SMU's number."""
    if value not in CHANNELS:
        raise error(502 if value in (5, 6, 26, 27, 28) else 501)
    return int(value)


def _within(value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise error(500)
    return value


@dataclass(frozen=True)
class Source:
    """A sweep or pulse source. It has a `base` if it is pulsed."""

    channel: int
    output: Output
    base: float | None = None

    def at_rest(self, step: int) -> Output:
        """Return what stays on after the measurement."""
        held = self.output.at(step)
        return held if self.base is None else replace(held, level=self.base)


@dataclass(frozen=True)
class _Shape:
    points: int = 2
    log: bool = False
    double: bool = False

    def levels(self, start: float, stop: float) -> Floats:
        if self.log and start * stop <= 0:
            raise error(554)
        levels = (np.geomspace if self.log else np.linspace)(start, stop, self.points)
        return np.r_[levels, levels[::-1]] if self.double else levels


class Setup:
    """The settings, as they are after a reset until commands change them."""

    def __init__(self, smus: Smus) -> None:
        self.smus = smus
        self.sweep: Source | None = None
        self.follower: Source | None = None
        self.abort = 0  # the status bits that end a sweep
        self.rests_at = 0  # the step whose level stays after a sweep
        self.format = 1
        self.sends_source = 0
        self._mode = 0
        self._measured: list[int] = []
        self._shape = _Shape()
        self._pulse: Source | None = None
        self._hold, self._delay = 0.0, 0.0
        self._pulse_hold, self._period, self._stretches = 0.0, 10e-3, False
        self._filtered = dict.fromkeys(CHANNELS, True)
        self._sides: dict[int, int] = {}
        self._meters: dict[tuple[str, int], Meter] = {}
        self._speed, self._averages = 1, 1
        self._times = {1: 640e-6, 2: LINE_CYCLE, 3: 16 * LINE_CYCLE}

    def output(
        self, header: str, n: int, code: float, level: float | Floats, compliance: float
    ) -> Output:
        """Return a checked output. An omitted compliance keeps the one that the SMU has."""
        quantity, present = header[-1].lower(), self.smus.outputs.get(n, ZERO)
        if math.isnan(compliance):
            compliance = present.peak[OTHER[quantity]] if present.quantity == quantity else 0.0
        output = Output(quantity, level, abs(compliance), self._range(quantity, code))
        _within(output.peak[quantity], 0, self.smus.specification.ranges[quantity][-1] + 1e-12)
        if not compliance or not self.smus.can_supply(output):
            raise error(517)
        if self.smus.locked_out(output):
            raise error(524)
        return output

    def meter(self, header: str, n: int, code: float) -> Meter:
        """Return the meter for a header such as ``RI``. A negative range code fixes the range."""
        quantity = header[1].lower()
        return Meter(n, quantity, self._range(quantity, abs(code)), code < 0)

    def check_range(self, meter: Meter, output: Output) -> None:
        """Refuse a range above that of the compliance."""
        highest = self.smus.range_for(meter.quantity, output.peak[meter.quantity], 1e-9)
        if meter.quantity != output.quantity and meter.lowest_range > highest:
            raise error(520)

    def connected(self, value: float) -> int:
        """Return an argument that must be an SMU whose switch is closed."""
        if channel(value) not in self.smus.outputs:
            raise error(525)
        return int(value)

    def sources(self) -> list[Source]:
        """Return the sweep and pulse sources that the measurement mode uses, checked."""
        sweeps = [self.sweep, self.follower] if self.follower else [self.sweep]
        needed = {
            SPOT: [],
            SWEEP: sweeps,
            PULSED_SPOT: [self._pulse],
            PULSED_SWEEP: sweeps,
            SWEEP_WITH_PULSED_BIAS: [*sweeps, self._pulse],
        }.get(self._mode, [None])
        sources = [source for source in needed if source]
        pulsed = [source for source in sources if source.base is not None]
        if len(sources) < len(needed) or len(pulsed) != (self._mode >= PULSED_SPOT):
            raise error(534)
        for n in (*self._measured, *(source.channel for source in sources)):
            self.connected(n)
        for source in pulsed:
            if self._filtered[source.channel]:
                raise error(526)
            if len(self._measured) > 1 and not self._stretches:
                raise error(532)
            if not can_pulse(source.output, source.base or 0.0):
                raise error(517)
        return sources

    def meters(self, outputs: dict[int, Output]) -> list[Meter]:
        """Return the meters of the measured channels. A short pulse is read on a fixed range."""
        meters = []
        for n in self._measured:
            output = outputs[n]
            quantity = (OTHER[output.quantity], "i", "v", output.quantity)[self._sides.get(n, 0)]
            meter = self._meters.get((quantity, n), Meter(n, quantity, 1e-9))
            self.check_range(meter, output)
            if self._keeps_pulse_width and not meter.fixed:
                meter = Meter(n, quantity, output.peak[quantity], fixed=True)
            meters.append(meter)
        return meters

    def integration(self, *, spot: bool = False) -> float:
        """Return the seconds that one reading takes, in a sweep or as a `spot` reading."""
        if self._keeps_pulse_width and not spot:
            return _PULSE_INTEGRATION
        return self._times[self._speed] * self._averages

    def duration(self, measuring: float, steps: int) -> float:
        """Return a measurement's seconds, given those that its readings take."""
        if self._mode >= PULSED_SPOT:
            return self._pulse_hold + max(measuring, steps * self._period)
        waiting = self._hold + steps * self._delay if self._mode == SWEEP else 0.0
        return measuring + waiting

    @property
    def _keeps_pulse_width(self) -> bool:
        return self._mode >= PULSED_SPOT and not self._stretches

    def _range(self, quantity: str, code: float) -> float:
        full_scale = RANGES[quantity][one_of(code, RANGES[quantity])]
        if full_scale and full_scale not in self.smus.specification.ranges[quantity]:
            raise error(500)
        return full_scale

    def _ramp(self, header: str, values: list[float]) -> Source:
        n, code, start, stop, compliance, watts, ranging = padded(values, 4, OMITTED, OMITTED, 0)
        output = self.output(header, channel(n), code, self._shape.levels(start, stop), compliance)
        if not one_of(ranging, (0, 1)):  # one range for the whole sweep
            lowest = max(output.lowest_range, output.peak[output.quantity])
            output = replace(output, lowest_range=lowest)
        limit = None if math.isnan(watts) else _within(watts, 1e-3, 2)
        return Source(int(n), power_limited(output, limit))

    def _set_sweep(self, header: str, values: list[float]) -> None:
        base = None
        if header.startswith("P"):  # it has a base, and no power compliance
            *first, base, start, stop, count, compliance, ranging = padded(values, 7, OMITTED, 0)
            values = [*first, start, stop, count, compliance, OMITTED, ranging]
        n, mode, code, start, stop, count, *rest = padded(values, 6, OMITTED, OMITTED, 0)
        points = one_of(count, range(1 if start == stop else 2, 1002))
        self._shape = _Shape(points, log=one_of(mode, (1, 2, 3, 4)) % 2 == 0, double=mode > 2)
        self.sweep = self.follower = None
        self.sweep = replace(self._ramp(header, [n, code, start, stop, *rest]), base=base)

    def _set_follower(self, header: str, values: list[float]) -> None:
        if self.sweep is None or self.sweep.output.quantity != header[-1].lower():
            raise error(547)
        follower = self._ramp(header, values)
        if follower.channel == self.sweep.channel:
            raise error(501)
        self.follower = follower

    def _set_pulse(self, header: str, values: list[float]) -> None:
        n, code, base, peak, compliance = padded(values, 4, OMITTED)
        self._pulse = Source(channel(n), self.output(header, int(n), code, peak, compliance), base)

    def _set_waits(self, header: str, values: list[float]) -> None:
        hold, delay, step_delay = padded(values, 2, 0)
        self._hold = _within(hold, 0, 655.35)
        self._delay = _within(delay, 0, 65.535) + _within(step_delay, 0, 1)

    def _set_pulse_times(self, header: str, values: list[float]) -> None:
        hold, width, period, _, priority = padded(values, 2, self._period, 0, 0)
        if not period_fits(_within(width, 0.5e-3, 0.1), _within(period, 5e-3, 1)):
            raise error(569)
        self._pulse_hold, self._period = _within(hold, 0, 655.35), period
        self._stretches = bool(one_of(priority, (0, 1)))

    def _set_format(self, header: str, values: list[float]) -> None:
        form, source = padded(values, 1, 0)
        self.format, self.sends_source = one_of(form, range(1, 6)), one_of(source, (0, 1, 2))

    def _set_abort(self, header: str, values: list[float]) -> None:
        causes, after = padded(values, 1, 1)
        bits = 0xFF if causes == 2 else one_of(causes, (1, *range(4, 61, 4)))
        self.abort = bits & (OTHER_COMPLIANCE | COMPLIANCE) | (OVERFLOW if bits & 16 else 0)
        self.rests_at = 0 if one_of(after, (1, 2)) == 1 else -1

    def _set_converter(self, header: str, values: list[float]) -> None:
        if header == "SIT":
            speed, seconds = padded(values, 2)
            low, high = (80e-6, 10.16e-3) if speed == 1 else (16.7e-3, 2)
            self._times[one_of(speed, (1, 3))] = _within(seconds, low, high)
        elif header == "SLI":
            self._speed = one_of(padded(values, 1)[0], (1, 2, 3))
        elif header == "AV":
            self._averages = one_of(padded(values, 1)[0], range(1, 1024))
        else:
            one_of(padded(values, 1)[0], (0, 1))

    def _set_mode(self, header: str, values: list[float]) -> None:
        _within(len(values), 2, 9)
        mode = one_of(values[0], range(SPOT, SWEEP_WITH_PULSED_BIAS + 1))
        self._mode, self._measured = mode, [channel(n) for n in values[1:]]

    def _set_filter(self, header: str, values: list[float]) -> None:
        on, *channels = values or [OMITTED]
        chosen = [channel(n) for n in channels] or CHANNELS
        self._filtered |= dict.fromkeys(chosen, bool(one_of(on, (0, 1))))

    def _set_meter(self, header: str, values: list[float]) -> None:
        n, code = padded(values, 2)
        if header == "CMM":
            self._sides[channel(n)] = one_of(code, (0, 1, 2, 3))
        else:
            meter = self.meter(header, channel(n), code)
            self._meters[meter.quantity, meter.channel] = meter

    HANDLERS: ClassVar[dict[str, Callable[["Setup", str, list[float]], None]]] = {
        **dict.fromkeys(("WV", "WI", "PWV", "PWI"), _set_sweep),
        **dict.fromkeys(("WSV", "WSI"), _set_follower),
        **dict.fromkeys(("PV", "PI"), _set_pulse),
        **dict.fromkeys(("SIT", "SLI", "AV", "AZ", "CM"), _set_converter),
        **dict.fromkeys(("CMM", "RI", "RV"), _set_meter),
        "WT": _set_waits,
        "PT": _set_pulse_times,
        "FMT": _set_format,
        "WM": _set_abort,
        "MM": _set_mode,
        "FL": _set_filter,
    }
