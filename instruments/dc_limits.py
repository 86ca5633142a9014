"""What each parameter analyzer can force, how finely and how fast. Needs no instrument."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..measurements.errors import UsageError
from ..measurements.types import Floats
from ..measurements.units import format_quantity
from .protocols import DcSweep, Force, Integration, Pulse, Quantity, Ramp

_UNIT = {"v": "V", "i": "A"}
_ROUNDING = 1 + 1e-9  # a level computed as 20.000000000000004 V is still on the 20 V range
_MAX_CURRENT = {2.0: 0.1, 20.0: 0.1, 40.0: 0.05, 100.0: 0.02}  # by voltage range
_CURRENT_RANGES = tuple(float(f"1e{power}") for power in range(-9, 0))
_VOLTAGE_STEPS = 20000  # set steps in a range
# Integration times at 50 Hz; long is 16 line cycles.
_INTEGRATION = {"short": 640e-6, "medium": 0.02, "long": 0.32}
_PULSE_WIDTHS = (0.5e-3, 0.1)
_PULSE_PERIODS = (5e-3, 1.0)
_PULSE_REST = 4e-3
_SMALL_PULSE = (10e-6, 2.0)  # current pulses up to this level allow this compliance at most


def sources(sweep: DcSweep) -> dict[int, Force]:
    """Return every SMU of a sweep by channel, the swept ones at their largest level."""
    forces = {force.channel: force for force in sweep.constants}
    for ramp in ramps(sweep):
        peak = max(ramp.start, ramp.stop, key=abs)
        forces[ramp.channel] = Force(ramp.channel, ramp.quantity, peak, ramp.compliance)
    return forces


def ramps(sweep: DcSweep) -> list[Ramp]:
    """Return the ramp, and then its follower as a ramp of its own."""
    ramp, follower = sweep.ramp, sweep.follower
    if follower is None:
        return [ramp]
    start, stop = ramp.start + follower.offset, ramp.stop + follower.offset
    return [
        ramp,
        replace(
            ramp, channel=follower.channel, start=start, stop=stop, compliance=follower.compliance
        ),
    ]


@dataclass(frozen=True)
class DcLimits:
    """One model's ranges and timing. Each ``check`` raises a `UsageError` with a suggestion."""

    model: str
    max_points: int
    voltage_ranges: tuple[float, ...]
    current_steps: int  # set steps in a range
    smallest_compliance: float
    longest_hold: float
    longest_delay: float
    point_overhead: float  # setting a level and settling
    reading_overhead: float  # ranging and conversion
    pulses: bool
    followers: bool  # with a compliance of their own
    counts_points: bool  # a sweep is given as a number of points, not as a step that is rounded
    channels: tuple[int, ...] = (1, 2, 3, 4)
    aborts: bool = False  # it can end a sweep by itself at a compliance

    def range_for(self, quantity: Quantity, level: float) -> float:
        """Return the lowest source range that holds `level`."""
        ranges = self.voltage_ranges if quantity == "v" else _CURRENT_RANGES
        return next((full for full in ranges if abs(level) <= full * _ROUNDING), ranges[-1])

    def resolution(self, quantity: Quantity, level: float) -> float:
        """Return the set step on the range that holds `level`."""
        steps = _VOLTAGE_STEPS if quantity == "v" else self.current_steps
        return self.range_for(quantity, level) / steps

    def settable(self, quantity: Quantity, level: float, peak: float | None = None) -> float:
        """Round `level` to the set step of its own range, or of the range that holds `peak`."""
        step = self.resolution(quantity, level if peak is None else peak)
        return float(f"{round(level / step) * step:.6e}")

    def levels(self, ramp: Ramp) -> Floats:
        """Return a ramp's levels. Only a logarithmic current ramp changes range on its way."""
        peak = max(abs(ramp.start), abs(ramp.stop))
        if ramp.per_decade is None:
            ideal = np.linspace(ramp.start, ramp.stop, ramp.points)
        else:
            peak = peak if ramp.quantity == "v" else None
            start = self.settable(ramp.quantity, ramp.start, peak)
            ideal = start * np.geomspace(1, ramp.stop / ramp.start, ramp.points)
        return np.array([self.settable(ramp.quantity, level, peak) for level in ideal.tolist()])

    def log_stop(self, ramp: Ramp) -> float:
        """Return a stop value that a logarithmic sweep does not fall short of by rounding."""
        exact = float(self.levels(ramp)[0]) * ramp.stop / ramp.start
        step = self.resolution(ramp.quantity, exact)
        if abs(ramp.stop) > abs(ramp.start):
            return math.copysign(math.ceil(abs(exact) / step / _ROUNDING) * step, exact)
        return math.copysign(math.floor(abs(exact) / step * _ROUNDING) * step, exact)

    def check_force(self, force: Force) -> None:
        """Refuse a level or compliance outside the ranges or the power envelope."""
        if force.channel not in self.channels:
            raise UsageError(f"the {self.model} has no SMU {force.channel}. Use SMU 1 to 4.")
        volts, amps = abs(force.level), force.compliance
        smallest, limit_unit = self.smallest_compliance, "A"
        if force.quantity == "i":
            volts, amps = amps, volts
            smallest, limit_unit = self.resolution("v", 0), "V"
        if not force.compliance * _ROUNDING >= smallest:
            raise UsageError(
                f"a compliance of {format_quantity(force.compliance, limit_unit)} is below what "
                f"the {self.model} can set. Use at least {format_quantity(smallest, limit_unit)}."
            )
        if not volts <= self.voltage_ranges[-1] * _ROUNDING:
            raise UsageError(
                f"{format_quantity(volts, 'V')} is beyond the {self.model}. "
                f"Stay within {self.voltage_ranges[-1]:g} V."
            )
        most = _MAX_CURRENT[self.range_for("v", volts)]
        if not amps <= most * _ROUNDING:
            raise UsageError(
                f"the {self.model} cannot give {format_quantity(amps, 'A')} at "
                f"{format_quantity(volts, 'V')}. Stay within {format_quantity(most, 'A')} there: "
                "it gives 100 mA up to 20 V, 50 mA up to 40 V and 20 mA up to 100 V."
            )

    def check_sweep(self, sweep: DcSweep) -> None:
        """Refuse a sweep that cannot be made at all, not even in parts or point by point."""
        forces = sources(sweep)
        if len(forces) != len(sweep.constants) + len(ramps(sweep)):
            raise UsageError("two terminals share an SMU. Wire each to its own.")
        for force in forces.values():
            self.check_force(force)
        ramp = sweep.ramp
        if ramp.per_decade is not None and not ramp.start * ramp.stop > 0:
            raise UsageError("a logarithmic sweep cannot reach or cross zero. Move its end.")
        if sweep.pulse:
            self._check_pulse(sweep, sweep.pulse)

    def can_sweep(self, sweep: DcSweep) -> bool:
        """Whether the analyzer's own sweep gives these levels, given few enough points."""
        if sweep.hold > self.longest_hold or sweep.delay > self.longest_delay:
            return False
        if sweep.stop_at_compliance and (sweep.pulse or not self.aborts):
            return False
        if sweep.follower and (sweep.ramp.per_decade or not self.followers):
            return False
        return all(self._can_step(ramp) for ramp in ramps(sweep))

    def duration(self, sweep: DcSweep) -> float:
        """Estimate a sweep's time. A pulsed one is run once for each SMU."""
        smus, points = len(sources(sweep)), sweep.ramp.points
        if sweep.pulse:
            return smus * (sweep.hold + points * sweep.pulse.period)
        return sweep.hold + points * (sweep.delay + self.spot_duration(smus, sweep.integration))

    def shortest(self, sweep: DcSweep) -> float:
        """Return a time that one pass of a sweep surely takes: no overheads, and 60 Hz mains."""
        if sweep.pulse:
            return sweep.hold + (sweep.ramp.points - 1) * sweep.pulse.period
        readings = len(sources(sweep)) * _INTEGRATION[sweep.integration] * 50 / 60
        points = 1 if sweep.stop_at_compliance else sweep.ramp.points
        return sweep.hold + points * (sweep.delay + readings)

    def spot_duration(self, smus: int, integration: Integration) -> float:
        """Estimate the time to set a level and read this many SMUs."""
        return self.point_overhead + smus * (self.reading_overhead + _INTEGRATION[integration])

    def _can_step(self, ramp: Ramp) -> bool:
        if ramp.points < 2 or ramp.start == ramp.stop:
            return False
        if ramp.per_decade is not None:
            return self._can_step_logarithmically(ramp, ramp.per_decade)
        resolution = self.resolution(ramp.quantity, max(abs(ramp.start), abs(ramp.stop)))
        steps = abs(ramp.stop - ramp.start) / (ramp.points - 1) / resolution
        whole = math.isclose(steps, round(steps), rel_tol=1e-6)
        start = abs(ramp.start) / resolution
        # A small start would be rounded away on the range that the stop needs.
        start_kept = abs(start - round(start)) <= max(1e-6, 0.01 * start)
        return start_kept and (whole or (self.counts_points and steps > 1))

    def _can_step_logarithmically(self, ramp: Ramp, per_decade: int) -> bool:
        steps = abs(math.log10(ramp.stop / ramp.start)) * per_decade
        if per_decade not in (10, 25, 50) or abs(steps + 1 - ramp.points) > 1e-3:
            return False
        levels = self.levels(ramp)
        if not (levels.all() and np.diff(levels).all()):
            return False
        # Rounding the start must not push the far end onto a range that was not checked.
        peak = max(abs(ramp.start), abs(ramp.stop))
        try:
            end = max(peak, abs(self.log_stop(ramp)))
            self.check_force(Force(ramp.channel, ramp.quantity, end, ramp.compliance))
        except UsageError:
            return False
        return True

    def _check_pulse(self, sweep: DcSweep, pulse: Pulse) -> None:
        ramp = sweep.ramp
        if not self.pulses:
            raise UsageError(
                f"the {self.model} cannot pulse. Remove the pulse, or use an HP4155 or HP4156."
            )
        if sweep.follower:
            raise UsageError("only one SMU can pulse. Give the follower a constant level instead.")
        shortest_period = max(_PULSE_PERIODS[0], pulse.width + _PULSE_REST)
        for name, value, low, high in (
            ("width", pulse.width, *_PULSE_WIDTHS),
            ("period", pulse.period, shortest_period, _PULSE_PERIODS[1]),
        ):
            if not low / _ROUNDING <= value <= high * _ROUNDING:
                raise UsageError(
                    f"the {self.model} cannot make a pulse {name} of {format_quantity(value, 's')}"
                    f". Use {format_quantity(low, 's')} to {format_quantity(high, 's')}."
                )
        self.check_force(Force(ramp.channel, ramp.quantity, pulse.base, ramp.compliance))
        if not self.can_sweep(sweep):
            step = self.resolution(ramp.quantity, max(abs(ramp.start), abs(ramp.stop)))
            grid = format_quantity(step, _UNIT[ramp.quantity])
            raise UsageError(
                f"pulses need the {self.model}'s own sweep, which cannot make this one. Use a "
                f"start and a step that are multiples of {grid}, or 10, 25 or 50 points a "
                f"decade, and hold for {self.longest_hold:g} s at most."
            )
        if ramp.quantity == "i":
            _check_current_pulse(np.append(self.levels(ramp), pulse.base), ramp.compliance)
        else:
            height = float(np.abs(self.levels(ramp) - pulse.base).max())
            _check_voltage_pulse(height, ramp.compliance)


def _check_voltage_pulse(height: float, compliance: float) -> None:
    """The least compliance is that of the HP4155C GPIB Command Reference, page 1-177."""
    if height <= 2:
        least = 2e-9
    elif height <= 20:
        least = 1.111e-6 * height - 2.22e-6
    else:
        least = 20e-6
    if compliance <= least:
        raise UsageError(
            f"a voltage pulse of {format_quantity(height, 'V')} needs a compliance above "
            f"{format_quantity(least, 'A')}. Raise the compliance."
        )


def _check_current_pulse(levels: Floats, compliance: float) -> None:
    if levels.min() < 0 < levels.max():
        raise UsageError("current pulses and their base must have one sign. Split the sweep.")
    small, most = _SMALL_PULSE
    if compliance > most and np.any((levels != 0) & (np.abs(levels) <= small * _ROUNDING)):
        raise UsageError(
            "current pulses of 10 uA or less allow a compliance of 2 V at most. "
            "Lower the compliance, or start higher."
        )


def dc_limits(model: str) -> DcLimits:
    """Return the limits of an HP4145, HP4155 or HP4156."""
    if model.startswith("HP4145"):
        return DcLimits(
            model,
            max_points=512,  # the B's larger buffer is unconfirmed
            voltage_ranges=(20.0, 40.0, 100.0),
            current_steps=1000,
            smallest_compliance=50e-12,
            longest_hold=650.0,
            longest_delay=6.5,
            point_overhead=6.5e-3,
            reading_overhead=4e-3,
            pulses=False,
            followers=False,
            counts_points=False,
        )
    flex = not model.endswith("A")
    return DcLimits(
        model,
        max_points=280 if flex else 1001,  # FLEX buffers about 1500 values, and a point has five
        voltage_ranges=(2.0, 20.0, 40.0, 100.0),
        current_steps=10000,
        smallest_compliance=100e-15 if model.startswith("HP4156") else 1e-12,
        longest_hold=655.35,
        longest_delay=65.535,
        point_overhead=2e-3,
        reading_overhead=1e-3,
        pulses=True,
        followers=True,
        counts_points=flex,
        aborts=True,
    )
