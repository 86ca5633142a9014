"""Mapping a step's levels onto an analyzer: its own sweeps where it can, else point by point."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ...instruments.catalog import models
from ...instruments.protocols import DcSweep, Follower, Force, Integration, Pulse, Ramp
from ...measurements.errors import UsageError
from ...measurements.types import Floats
from ...measurements.units import format_quantity
from ..schema.decisions import StopWhen
from ..schema.expansion import Origin
from ..schema.sequence import Bias, Dc
from ..schema.station import Station
from .decisions import USUAL_READINGS, SearchPlan, check_stop, plan_search
from .integration import first_integration
from .junction_plan import JunctionPlan, plan_junctions
from .levels import Drive, corners, drives, even_parts
from .limits import check_ground, check_terminal

# References first and the base last, so that the transistor turns on into its final bias.
# Current sources follow all voltage sources, or they would charge an open node to compliance.
TURN_ON_ORDER = ("substrate", "emitter", "collector", "base")
_PER_DECADE = (10, 25, 50)  # the analyzers' own logarithmic sweeps
# The shares of a Gummel plot that ``auto`` reads again, for the expected duration.
_USUALLY_LONG, _USUALLY_MEDIUM = 0.15, 0.6


@dataclass(frozen=True)
class Point:
    """Levels to hold, and how long to wait before reading."""

    forces: tuple[Force, ...]
    wait: float


@dataclass(frozen=True, eq=False)
class BiasPlan:
    """What the analyzer does for one step.

    Where a search or a result decides a level, `drives` hold every extreme that it may take, and
    `segments` the first of them. `replan` plans the same step once its results are known.
    """

    bias: Bias
    drives: Mapping[str, Drive]  # by terminal, in the order of turning on
    channels: Mapping[str, int]
    grounded: tuple[str, ...]
    points: int
    segments: tuple[DcSweep | Point, ...]
    curves: tuple[int, ...]  # the step of the outer sweep that each segment belongs to
    durations: tuple[float, ...]
    duration_range: tuple[float, float]  # of the whole step, where the signal decides
    junctions: JunctionPlan
    search: SearchPlan | None
    notes: tuple[str, ...]
    replan: Callable[[Bias], "BiasPlan"]

    @property
    def integration(self) -> Integration:
        """How long each reading takes; with ``auto``, the first reading of each point."""
        return _integration(self.bias, self.drives)

    @property
    def is_auto(self) -> bool:
        """Whether weak signals are read again for longer. A pulse leaves no time for that."""
        pulsed = any(isinstance(part, DcSweep) and part.pulse for part in self.segments)
        return self.bias.integration == "auto" and not pulsed

    @property
    def stop_when(self) -> StopWhen | None:
        """What ends each inner sweep early."""
        return self.bias.stop_when if isinstance(self.bias, Dc) else None


@contextmanager
def located(at: Origin, *below: str) -> Iterator[None]:
    """Give an instrument's refusal the file and line that asked for it."""
    try:
        yield
    except UsageError as error:
        raise at.error(str(error), *below) from None


def plan_bias(
    bias: Bias, station: Station, at: Origin, *, polarity: str = "npn", held: bool = False
) -> BiasPlan:
    """Check a bias against wiring and limits and plan it. `held` plans single points only."""
    plan = partial(_plan, station=station, at=at, polarity=polarity, held=held)
    for terminal, source in bias.sources.items():
        if source.up_to_limits:
            return _with_allowed_compliance(bias, terminal, plan)
    return plan(bias)


def _with_allowed_compliance(
    bias: Bias, terminal: str, plan: Callable[[Bias], BiasPlan]
) -> BiasPlan:
    """Plan with the highest voltage compliance on `terminal`, in three digits, that passes."""
    source = bias.sources[terminal]
    asked = float(source.compliance)
    step = 10.0 ** (math.floor(math.log10(asked)) - 2)
    choices = [float(f"{count * step:.3g}") for count in range(1, math.ceil(asked / step - 1e-6))]

    def attempt(volts: float) -> BiasPlan:
        lowered = source.model_copy(update={"compliance": volts})
        return plan(bias.model_copy(update={terminal: lowered}))

    def refused(volts: float) -> bool:
        try:
            attempt(volts)
        except UsageError:
            return True
        return False

    allowed = bisect_left(choices, True, key=refused) if refused(asked) else 0
    if not allowed:  # either all is well, or the fault is another, and is raised here
        return plan(bias)
    lowered, volts = attempt(choices[allowed - 1]), format_quantity(choices[allowed - 1], "V")
    note = f"The {terminal}'s compliance is lowered to {volts}, the most that the station allows."
    return replace(lowered, notes=(*lowered.notes, note))


def _plan(bias: Bias, *, station: Station, at: Origin, polarity: str, held: bool) -> BiasPlan:
    if station.dc_analyzer is None:
        raise at.error("this needs a 'dc_analyzer', and the station has none")
    limits = models()[station.dc_analyzer.model].limits
    wirings = [_wire(corner, station, at) for corner in corners(bias)]
    cases, (first, channels) = [wired for wired, _ in wirings], wirings[0]
    wired = {
        terminal: replace(drive, levels=np.vstack([case[terminal].levels for case in cases]))
        for terminal, drive in first.items()
    }
    for terminal, drive in wired.items():
        check_terminal(terminal, drive, station, at)
        with located(at, terminal):
            for level in (drive.levels.min(), drive.levels.max()):
                force = Force(channels[terminal], drive.quantity, float(level), drive.compliance)
                limits.check_force(force)
    grounded = tuple(terminal for terminal, to in station.wiring.items() if to == "ground")
    notes = []
    for terminal in grounded:
        compliance = float(source.compliance) if (source := bias.sources.get(terminal)) else None
        notes += check_ground(terminal, wired.values(), compliance, station, at)
    search = plan_search(bias, wired, channels, grounded, at)
    stop = bias.stop_when if isinstance(bias, Dc) else None
    check_stop(stop, wired, grounded, at)
    pulses = bias.pulse if isinstance(bias, Dc) and bias.pulse and bias.pulse.width else None
    pulse = pulses and Pulse(pulses.width, pulses.period)
    if pulse and (search or stop):
        raise at.error("pulses go with neither 'search' nor 'stop_when'. Remove one.", "pulse")
    junctions = plan_junctions(cases, channels, station, polarity, at, pulsed=bool(pulse))
    # A plug-in's limits may date from before analyzers were asked to stop a sweep.
    aborts = stop == "compliance" and getattr(limits, "aborts", False)
    by_points = held or junctions.staged or search or (stop and not aborts)

    segments: list[DcSweep | Point] = []
    curves: list[int] = []
    shape = next(iter(first.values())).levels.shape
    for row, part in product(range(shape[0]), [first] if by_points else even_parts(bias, first)):
        sweeps = [] if by_points else _sweeps(part, channels, row, bias, pulse, limits.max_points)
        if sweeps and (pulse or all(limits.can_sweep(sweep) for sweep in sweeps)):
            with located(at, *(["pulse"] if pulse else [])):
                for sweep in sweeps:
                    limits.check_sweep(sweep)
            segments += [replace(sweep, stop_at_compliance=aborts) for sweep in sweeps]
        elif pulse:
            message = "pulses need one swept terminal, with even steps or 10, 25 or 50 a decade"
            raise at.error(message, "pulse")
        else:
            segments += _points(part, channels, row, bias)
        curves += [row] * (len(segments) - len(curves))

    def times(integration: Integration) -> Floats:
        spot = limits.spot_duration(len(wired), integration)
        searching = (USUAL_READINGS - 1) * (bias.delay + spot) if search else 0.0
        return np.array(
            [
                s.wait + spot + searching
                if isinstance(s, Point)
                else limits.duration(replace(s, integration=integration))
                for s in segments
            ]
        )

    durations = shortest = longest = times(integration := _integration(bias, wired))
    if bias.integration == "auto" and not pulse:
        longest = shortest + times("long")
        durations = shortest + _USUALLY_LONG * times("long")
        if integration == "short":
            durations = durations + _USUALLY_MEDIUM * times("medium")
    return BiasPlan(
        bias=bias,
        drives=wired,
        channels=channels,
        grounded=grounded,
        points=math.prod(shape),
        segments=tuple(segments),
        curves=tuple(curves),
        durations=tuple(durations.tolist()),
        duration_range=(float(shortest.sum()), float(longest.sum())),
        junctions=junctions,
        search=search,
        notes=tuple(notes),
        replan=partial(_plan, station=station, at=at, polarity=polarity, held=held),
    )


def _integration(bias: Bias, wired: Mapping[str, Drive]) -> Integration:
    if bias.integration != "auto":
        return bias.integration
    return first_integration(any(drive.quantity == "i" for drive in wired.values()))


def _wire(bias: Bias, station: Station, at: Origin) -> tuple[dict[str, Drive], dict[str, int]]:
    """Return the drives that need an SMU, in the order of turning on, and their channels."""
    everything, channels = drives(bias, at), {}
    for terminal in sorted(
        everything, key=lambda t: (everything[t].quantity == "i", TURN_ON_ORDER.index(t))
    ):
        drive, source, to = (
            everything[terminal],
            bias.sources[terminal],
            station.wiring.get(terminal),
        )
        if isinstance(to, int):
            channels[terminal] = to
        elif to == "ground" and (drive.quantity != "v" or drive.levels.any()):
            message = f"the station grounds the {terminal}. Force 0 V, or wire it to an SMU."
            raise at.error(message, terminal)
        elif to is None and not (source.optional or source.floating):
            message = f"the station has no {terminal} under dc_analyzer.wiring. Add it there."
            raise at.error(message, terminal)
    if not channels:
        raise at.error("none of these terminals is wired to an SMU")
    return {terminal: everything[terminal] for terminal in channels}, channels


def _points(
    wired: Mapping[str, Drive], channels: Mapping[str, int], row: int, bias: Bias
) -> Iterator[Point]:
    for column in range(next(iter(wired.values())).levels.shape[1]):
        forces = (drive.force(channels[t], row, column) for t, drive in wired.items())
        yield Point(tuple(forces), bias.delay + (0.0 if column else bias.hold))


def _sweeps(
    wired: Mapping[str, Drive],
    channels: Mapping[str, int],
    row: int,
    bias: Bias,
    pulse: Pulse | None,
    max_points: int,
) -> list[DcSweep]:
    """Return one row as the instrument's own sweeps, or nothing if it has no such shape."""
    moving = [terminal for terminal, drive in wired.items() if np.ptp(drive.levels[row])]
    if not 1 <= len(moving) <= 2:
        return []
    leader, levels = wired[moving[-1]], wired[moving[-1]].levels[row]
    linear = _even(levels)
    per_decade = None if linear else _per_decade(levels)
    if not linear and (per_decade is None or len(moving) == 2):
        return []
    follower = None
    if len(moving) == 2:
        other = wired[moving[0]]
        if np.ptp(other.levels[row] - levels) > 1e-9 * np.ptp(levels):  # it follows by a ratio
            return []
        offset = round(float(other.levels[row, 0] - levels[0]), 15)
        follower = Follower(channels[moving[0]], offset, other.compliance)
    constants = tuple(
        drive.force(channels[terminal], row, 0)
        for terminal, drive in wired.items()
        if terminal not in moving
    )
    shared: dict[str, Any] = {"hold": bias.hold, "pulse": pulse}
    shared["integration"] = _integration(bias, wired)
    sweeps = []
    for part in np.array_split(levels, -(-len(levels) // max_points)):
        ends = float(part[0]), float(part[-1])
        ramp = Ramp(
            channels[moving[-1]], leader.quantity, *ends, len(part), leader.compliance, per_decade
        )
        sweeps.append(DcSweep(ramp, constants, follower, delay=bias.delay, **shared))
    return sweeps


def _even(levels: Floats) -> bool:
    steps = np.diff(levels)
    return bool(np.allclose(steps, steps[0], rtol=1e-6, atol=0))


def _per_decade(levels: Floats) -> int | None:
    if (np.sign(levels) != np.sign(levels[0])).any() or not _even(np.log10(np.abs(levels))):
        return None
    count = 1 / abs(np.log10(levels[1] / levels[0]))
    return next((known for known in _PER_DECADE if abs(count - known) < 1e-4), None)
