"""Mapping a step's levels onto an analyzer: its own sweeps where it can, else point by point."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...instruments.catalog import models
from ...instruments.protocols import DcSweep, Follower, Force, Integration, Pulse, Ramp
from ...measurements.errors import UsageError
from ...measurements.types import Floats
from ..schema.expansion import Origin
from ..schema.sequence import Bias, Dc
from ..schema.station import Station
from .levels import Drive, drives
from .limits import check_ground, check_terminal

# References first and the base last, so that the transistor turns on into its final bias.
# Current sources follow all voltage sources, or they would charge an open node to compliance.
TURN_ON_ORDER = ("substrate", "emitter", "collector", "base")
_PER_DECADE = (10, 25, 50)  # the analyzers' own logarithmic sweeps


@dataclass(frozen=True)
class Point:
    """Levels to hold, and how long to wait before reading."""

    forces: tuple[Force, ...]
    wait: float


@dataclass(frozen=True, eq=False)
class BiasPlan:
    """What the analyzer does for one step."""

    drives: Mapping[str, Drive]  # by terminal, in the order of turning on
    channels: Mapping[str, int]
    grounded: tuple[str, ...]
    segments: tuple[DcSweep | Point, ...]
    durations: tuple[float, ...]
    integration: Integration
    notes: tuple[str, ...]

    @property
    def points(self) -> int:
        """The number of bias points."""
        return next(iter(self.drives.values())).levels.size


@contextmanager
def located(at: Origin, *below: str) -> Iterator[None]:
    """Give an instrument's refusal the file and line that asked for it."""
    try:
        yield
    except UsageError as error:
        raise at.error(str(error), *below) from None


def plan_bias(bias: Bias, station: Station, at: Origin, *, held: bool = False) -> BiasPlan:
    """Check a bias against wiring and limits and plan it. `held` plans single points only."""
    if station.dc_analyzer is None:
        raise at.error("this needs a 'dc_analyzer', and the station has none")
    limits = models()[station.dc_analyzer.model].limits
    wired, channels = _wire(bias, station, at)
    for terminal, drive in wired.items():
        check_terminal(terminal, drive, station, at)
        with located(at, terminal):
            for level in (drive.levels.min(), drive.levels.max()):
                force = Force(channels[terminal], drive.quantity, float(level), drive.compliance)
                limits.check_force(force)
    pulses = bias.pulse if isinstance(bias, Dc) and bias.pulse and bias.pulse.width else None
    pulse = pulses and Pulse(pulses.width, pulses.period)
    segments: list[DcSweep | Point] = []
    for row in range(len(next(iter(wired.values())).levels)):
        sweeps = [] if held else _sweeps(wired, channels, row, bias, pulse, limits.max_points)
        if sweeps and (pulse or all(limits.can_sweep(sweep) for sweep in sweeps)):
            with located(at, *(["pulse"] if pulse else [])):
                for sweep in sweeps:
                    limits.check_sweep(sweep)
            segments += sweeps
        elif pulse:
            message = "pulses need one swept terminal, with even steps or 10, 25 or 50 a decade"
            raise at.error(message, "pulse")
        else:
            segments += _points(wired, channels, row, bias)
    spot = limits.spot_duration(len(wired), bias.integration)
    durations = [s.wait + spot if isinstance(s, Point) else limits.duration(s) for s in segments]
    grounded = tuple(terminal for terminal, to in station.wiring.items() if to == "ground")
    notes = []
    for terminal in grounded:
        compliance = float(source.compliance) if (source := bias.sources.get(terminal)) else None
        notes += check_ground(terminal, wired.values(), compliance, station, at)
    return BiasPlan(
        wired, channels, grounded, tuple(segments), tuple(durations), bias.integration, tuple(notes)
    )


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
        forces = (
            Force(channels[t], d.quantity, float(d.levels[row, column]), d.compliance)
            for t, d in wired.items()
        )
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
        offset = round(float(other.levels[row, 0] - levels[0]), 15)
        follower = Follower(channels[moving[0]], offset, other.compliance)
    constants = tuple(
        Force(channels[terminal], drive.quantity, float(drive.levels[row, 0]), drive.compliance)
        for terminal, drive in wired.items()
        if terminal not in moving
    )
    shared: dict[str, Any] = {"integration": bias.integration, "hold": bias.hold, "pulse": pulse}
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
