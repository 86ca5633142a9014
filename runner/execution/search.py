"""Finding the level at which a reading meets its target, in few readings.

A transistor's readings are nearly straight against its levels on some pair of linear and
logarithmic axes. Each next level is interpolated on the pair that fits the readings best, and
halves the interval where that fails.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

from ..planning.decisions import MAX_READINGS, TOLERANCE

_AIM = 0.001  # a reading within the tolerance but not within this is worth one more

_CAUTIOUS = 0.05  # of the range: the second level, when the first is already past the target
_NOISE = 3e-12  # amperes or volts: a reading below this has no place on a logarithmic axis
_UNTESTED = 0.3  # a fit that missed a reading by more is no better than one that is untried
_TOWARDS_ZERO = 1 / 50  # a current range from 0 A has no middle decade, so it goes down by this


@dataclass(frozen=True)
class Trial:
    """A level, what was read there, and whether a compliance distorted it."""

    level: float
    value: float
    limited: bool = False


@dataclass(frozen=True)
class Outcome:
    """The trial that came closest, and why it is not good enough, if it is not."""

    best: Trial
    failure: str = ""


@dataclass(frozen=True)
class Range:
    """Where a source may go. `settable` rounds a level to the source's resolution."""

    start: float
    stop: float
    is_current: bool
    settable: Callable[[float], float]

    def nearest(self, level: float) -> float:
        """Return the closest level that the source can set without leaving the range."""
        low, high = sorted((self.start, self.stop))
        level = min(max(level, low), high)
        rounded = self.settable(level)
        if not low <= rounded <= high:  # an end that lies between two steps: take the inner one
            inward = (level + (level - rounded) * 2**power for power in range(60))
            inside = (x for x in map(self.settable, inward) if low <= x <= high)
            return next(inside, level)
        return rounded

    def between(self, a: float, b: float, share: float = 0.5) -> float:
        """Return a level part of the way from `a` to `b`. Currents go by decades."""
        if self.is_current and a * b > 0:
            return self.nearest(a * (b / a) ** share)
        if self.is_current and not a * b and share == 0.5:
            return self.nearest((a + b) * _TOWARDS_ZERO)
        return self.nearest(a + share * (b - a))

    def inside(self, a: float, b: float, wanted: float | None) -> float:
        """Return a level strictly between two others: the nearest to `wanted`, or the middle."""
        level = self.between(a, b) if wanted is None else self.nearest(wanted)
        return self.next_to(level, b if level == a else a) if level in (a, b) else level

    def next_to(self, level: float, other: float) -> float:
        """Return the first settable level from `level` towards `other`."""
        nearer = (self.nearest(level + (other - level) / 2**power) for power in range(30, -1, -1))
        return next((x for x in nearer if x != level), other)


@dataclass(frozen=True)
class Target:
    """The reading to reach."""

    value: float
    is_current: bool

    def error(self, trial: Trial) -> float:
        """Return how far off a reading is."""
        return abs(trial.value - self.value)

    def distance(self, trial: Trial) -> float:
        """Return the same for choosing readings to interpolate: currents go by decades."""
        if not (self.is_current and self.value):
            return self.error(trial)
        ratio = trial.value / self.value
        return abs(math.log(ratio)) if ratio > 0 else math.inf


def search(read: Callable[[float], Trial], within: Range, target: Target) -> Outcome:
    """Read from the range's start onwards until `target` is met, or cannot be."""
    trials = [read(within.nearest(within.start))]
    halved = False
    while True:
        if math.isnan(trials[-1].value):
            return Outcome(trials[-1], "the analyzer gave no reading")
        best = min(trials, key=target.error)
        close = [t for t in trials if target.error(t) <= TOLERANCE * abs(target.value)]
        if close and best.limited:  # any higher level would read the same
            return Outcome(best, "a compliance holds the reading at the target")
        good = len(close)
        if good > 1 or target.error(best) <= _AIM * abs(target.value):
            return Outcome(best)
        ordered = sorted(trials, key=lambda trial: abs(trial.level - within.start))
        sides = [trial.value < target.value for trial in ordered]
        if len(set(sides)) == 1:
            level = _extrapolated(trials, within, target)
            if level is None:
                return Outcome(best, "" if good else "the target is not within the range")
        else:
            past = sides.index(not sides[0])
            near, far = ordered[past - 1], ordered[past]
            if within.next_to(near.level, far.level) == far.level:  # no level lies between
                return Outcome(min(near, far, key=target.error))
            halved = not halved and _has_stalled(trials, target)
            estimate = None if halved else _estimate(trials, target, within, near.level, far.level)
            level = within.inside(near.level, far.level, estimate)
        if len(trials) == MAX_READINGS:
            return Outcome(best, "" if good else f"it did not converge in {MAX_READINGS} readings")
        trials.append(read(level))


def _has_stalled(trials: Sequence[Trial], target: Target) -> bool:
    """Return whether the last reading came less than halfway from the one before on its side."""
    *before, last = trials
    same_side = [t for t in before if (t.value < target.value) == (last.value < target.value)]
    return any(target.distance(last) >= target.distance(trial) / 2 for trial in same_side)


def _extrapolated(trials: Sequence[Trial], within: Range, target: Target) -> float | None:
    """Return the next level while all readings are on one side; None if it is no use going on."""
    first, last, end = trials[0], trials[-1], within.nearest(within.stop)
    is_past = first.value * target.value > 0 and abs(first.value) > abs(target.value)
    if last.level == end or (is_past and abs(last.value) > 1.1 * abs(first.value)):
        return None  # the second: more drive would only take a device further past the target
    if len(trials) == 1:
        level = within.between(last.level, end, _CAUTIOUS if is_past else 0.5)
    elif len(trials) > MAX_READINGS // 2:  # creeping up has not worked
        level = end
    elif (estimate := _estimate(trials, target, within, last.level, end)) is not None:
        level = within.nearest(estimate)
    else:
        level = within.between(last.level, end) if len(trials) < 4 else end
    return within.next_to(level, end) if level == last.level else level


def _estimate(
    trials: Sequence[Trial], target: Target, within: Range, a: float, b: float
) -> float | None:
    """Return where between `a` and `b` the nearest sound readings put the target, if they do."""
    sound = sorted((trial for trial in trials if not trial.limited), key=target.distance)
    fits = []
    for log_x, log_y in product((False, True), repeat=2):
        unusual = (log_x != within.is_current) + (log_y != target.is_current)
        axes = _Axes(log_x, log_y, b if abs(b) > abs(a) else a, target.value)
        points = axes.points(sound)
        for count in (3, 2):
            if len(points) < count or not axes.holds(target.value):
                continue
            level = axes.level(_through(points[:count], axes.y(target.value)))
            if min(a, b) <= level <= max(a, b):
                # A fit is judged by the next reading, which it has not seen.
                x, y = points[count] if len(points) > count else (math.nan, math.nan)
                miss = abs((_through(points[:count], y) - x) / (x - points[0][0]))
                fits.append((miss if miss < _UNTESTED else _UNTESTED, unusual, count, level))
    return min(fits)[-1] if fits else None


@dataclass(frozen=True)
class _Axes:
    """Linear or logarithmic axes. A logarithmic one holds what has the sign of its example."""

    log_x: bool
    log_y: bool
    example_x: float
    example_y: float

    def holds(self, value: float) -> bool:
        return not self.log_y or (value * self.example_y > 0 and abs(value) > _NOISE)

    def y(self, value: float) -> float:
        return math.log(abs(value)) if self.log_y else value

    def level(self, x: float) -> float:
        return math.copysign(math.exp(min(x, 700)), self.example_x) if self.log_x else x

    def points(self, trials: Sequence[Trial]) -> list[tuple[float, float]]:
        return [
            (math.log(abs(t.level)) if self.log_x else t.level, self.y(t.value))
            for t in trials
            if self.holds(t.value) and (not self.log_x or t.level * self.example_x > 0)
        ]


def _through(points: Sequence[tuple[float, float]], y: float) -> float:
    """Return x at `y`, on the line through two points or the hyperbola through three.

    Unlike a parabola, a hyperbola follows a curve into saturation or breakdown.
    """
    (x0, y0), (x1, y1), *third = points
    try:
        slope = (y1 - y0) / (x1 - x0)
        for x2, y2 in third:  # Thiele's continued fraction
            slope += (y - y1) * ((y2 - y0) / (x2 - x0) - slope) / (y2 - y1)
        return x0 + (y - y0) / slope
    except ZeroDivisionError:
        return math.nan
