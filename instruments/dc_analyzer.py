"""What the parameter analyzers share, whichever language they are driven in."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..measurements.errors import UsageError
from ..measurements.types import Flags, Floats, Status
from .dc_limits import dc_limits, ramps, sources
from .driver import Driver
from .protocols import DcSweep, Force, Integration, Quantity, Readings
from .transport.bus import Bus

Trace = tuple[Floats, Flags]

OTHER: dict[Quantity, Quantity] = {"v": "i", "i": "v"}
_NO_NUMBER = 1e37  # anything larger stands for a missing reading
_COMPLIANCE_SLACK = 1.02  # more than a voltage limit's own error


def text(value: float) -> str:
    """Write a number in the 12 characters that an HP4145 takes, with five digits however small."""
    return f"{value + 0.0:.4E}"


def trace(values: Iterable[float], flags: Iterable[int]) -> Trace:
    """Pair readings with their `Status`. One that the instrument disowns becomes NaN."""
    numbers, status = np.fromiter(values, np.float64), np.fromiter(flags, np.uint8)
    missing = np.abs(numbers) > _NO_NUMBER
    status[missing & ((status & Status.OVERFLOW) == 0)] |= np.uint8(Status.INVALID)
    numbers[(status & (Status.OVERFLOW | Status.INVALID)) != 0] = np.nan
    return numbers, status


def translate(words: NDArray[np.int64], meanings: Mapping[int, Status]) -> Flags:
    """Turn an instrument's status words into `Status` bits, given each mask's meaning."""
    flags = np.zeros(words.shape, np.uint8)
    for mask, meaning in meanings.items():
        flags[(words & mask) != 0] |= np.uint8(meaning)
    return flags


def patience(expected: float) -> float:
    """Return the time-out for a measurement of this estimated length.

    On the lowest ranges a reading takes five times as long, and zeroing the ADC doubles that.
    """
    return 10 * expected + 30


def _voltage_reach(quantity: Quantity, level: float, compliance: float) -> float:
    return level if quantity == "v" else float(np.sign(level)) * compliance


class SmuAnalyzer(Driver):
    """Checks requests, rounds levels and keeps track of held bias. Subclasses do the talking.

    A voltage compliance acts on one side only: that of the forced current, and the positive side
    at 0 A. So a floating terminal that the others can pull below its limit is given the smallest
    negative current. (The FLEX manual both allows and forbids a negative compliance at 0 A.)
    """

    def __init__(self, bus: Bus, model: str) -> None:
        super().__init__(bus, model)
        self._limits = dc_limits(model)
        self._held: dict[int, Force] = {}  # in the order of turning on

    @abstractmethod
    def _sweep(self, sweep: DcSweep) -> tuple[Floats, dict[int, Trace]]:
        """Run a sweep; return the ramp's levels, and the readings by channel."""

    @abstractmethod
    def _apply(self, forces: Sequence[Force]) -> None:
        """Set these SMUs in order, and leave the others alone."""

    @abstractmethod
    def _release(self, channels: Sequence[int]) -> None:
        """Take these SMUs to 0 V in order, switch them off, and confirm it."""

    @abstractmethod
    def _spot(self, integration: Integration) -> dict[int, Trace]:
        """Read every held SMU once."""

    def sweep(self, sweep: DcSweep) -> Readings:
        """Run a sweep. No bias remains afterwards."""
        with self._guarded():
            limits = self._limits
            limits.check_sweep(sweep)
            if sweep.ramp.points > limits.max_points or not limits.can_sweep(sweep):
                raise UsageError(
                    f"the {self._model} cannot run this sweep by itself. Split it into parts of "
                    f"{limits.max_points} points at most, or take it point by point."
                )
            reach = [
                _voltage_reach(ramp.quantity, end, ramp.compliance)
                for ramp in ramps(sweep)
                for end in (ramp.start, ramp.stop)
            ]
            sweep = replace(sweep, constants=self._as_set(sweep.constants, reach))
            self._switch_off()
            levels, traces = self._sweep(sweep)
            self._switch_off()
            self._confirmed_off = True
        if sweep.stop_at_compliance:
            taken = _taken(traces)
            levels = levels[:taken]
            traces = {n: (values[:taken], status[:taken]) for n, (values, status) in traces.items()}
        forced = {force.channel: np.full(len(levels), force.level) for force in sweep.constants}
        forced[sweep.ramp.channel] = levels
        for follower in ramps(sweep)[1:]:
            forced[follower.channel] = limits.levels(follower)[: len(levels)]
        return _readings(sources(sweep), forced, traces)

    def hold(self, forces: Sequence[Force]) -> None:
        """Apply and keep these levels, in this order. Levels already held are not sent again."""
        with self._guarded():
            for force in forces:
                self._limits.check_force(force)
            wanted = {force.channel: force for force in self._as_set(forces, [])}
            if len(wanted) != len(forces):
                raise UsageError("two terminals share an SMU. Wire each to its own.")
            self._drop([channel for channel in self._held if channel not in wanted])
            if changed := [new for new in wanted.values() if self._held.get(new.channel) != new]:
                self._apply(changed)
            self._held = wanted

    def spot(self, integration: Integration) -> Readings:
        """Take one reading of every held SMU."""
        if not self._held:
            raise UsageError(f"the {self._model} holds no bias to read. Call hold() first.")
        with self._guarded():
            traces = self._spot(integration)
        forced = {channel: np.array([force.level]) for channel, force in self._held.items()}
        return _readings(self._held, forced, traces)

    def recover(self) -> None:
        """Drop late replies and forget cached settings. Held bias is removed."""
        self._held = {}
        super().recover()

    def _switch_off(self) -> None:
        self._drop(list(self._held))

    def _drop(self, channels: Sequence[int]) -> None:
        if channels:
            self._held = {n: force for n, force in self._held.items() if n not in channels}
            self._release(channels[::-1])

    def _as_set(self, forces: Sequence[Force], swept_reach: list[float]) -> tuple[Force, ...]:
        """Round the levels, and turn each floating terminal's limit to the side at risk."""
        limits = self._limits
        rounded = [replace(f, level=limits.settable(f.quantity, f.level)) for f in forces]
        # A passive device keeps a floating terminal between the voltages of the others.
        reach = [0.0, *swept_reach]
        reach += [_voltage_reach(f.quantity, f.level, f.compliance) for f in rounded]

        def guard(force: Force) -> Force:
            floating = force.quantity == "i" and force.level == 0
            if not floating or -min(reach) <= max(*reach, force.compliance):
                return force
            return replace(force, level=-limits.resolution("i", 0))

        return tuple(map(guard, rounded))

    def _time_bounds(self, sweep: DcSweep) -> tuple[float, float]:
        """Return the shortest time that one pass of a sweep can take, and its time-out."""
        return self._limits.shortest(sweep), patience(self._limits.duration(sweep))


def _taken(traces: Mapping[int, Trace]) -> int:
    """Return the number of steps before the empty ones that pad an aborted sweep."""
    empty = np.all([status & Status.INVALID for _, status in traces.values()], axis=0)
    return int(np.flatnonzero(~empty).max(initial=-1)) + 1


def _readings(
    forces: Mapping[int, Force], forced: Mapping[int, Floats], traces: Mapping[int, Trace]
) -> Readings:
    for channel, (values, status) in traces.items():
        if forces[channel].quantity == "i":
            # On its open side the instrument neither limits the voltage nor reports it.
            beyond = np.abs(values) > forces[channel].compliance * _COMPLIANCE_SLACK
            status[beyond] |= np.uint8(Status.COMPLIANCE)
    return Readings(
        forced,
        {channel: values for channel, (values, _) in traces.items()},
        {channel: status for channel, (_, status) in traces.items()},
    )
