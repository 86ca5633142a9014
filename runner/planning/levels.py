"""The levels that a step forces, point by point."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Any

import numpy as np

from ...instruments.protocols import Force, Quantity
from ...measurements.types import Floats, Mask
from ..schema.decisions import FromResult, Search
from ..schema.expansion import Origin
from ..schema.sequence import MAX_POINTS, Bias, Source, Span


@dataclass(frozen=True, eq=False)
class Drive:
    """One terminal's source, with a row of `levels` for each step of the outer sweep."""

    quantity: Quantity
    levels: Floats
    compliance: float
    lowest_range: float = 0.0

    def force(self, channel: int, row: int, column: int) -> Force:
        """Return the source at one point."""
        level = float(self.levels[row, column])
        return Force(channel, self.quantity, level, self.compliance, self.lowest_range)

    @property
    def key(self) -> str:
        """What a sequence calls the forced quantity."""
        return "voltage" if self.quantity == "v" else "current"


def span_levels(span: Span[float], at: Origin, *below: str) -> Floats:
    """Return the levels of a range or list. A range never goes beyond its ``to``."""
    levels = _all_levels(span, at, *below)
    if span.thin is None:
        return levels
    keep = ~_thinned(span, levels)
    for side in (levels > 0, levels < 0):
        rows = np.flatnonzero(side & ~keep)
        keep[rows[np.argsort(-np.abs(levels[rows]))][:: span.thin.every]] = True
    return levels[keep]


def _thinned(span: Span[float], levels: Floats) -> Mask:
    return np.abs(levels) > (abs(span.thin.beyond) * (1 + 1e-9) if span.thin else np.inf)


def even_parts(bias: Bias, wired: Mapping[str, Drive]) -> list[dict[str, Drive]]:
    """Return the drives, cut where ``thin`` changes the inner sweep's step."""
    cuts: list[int] = []
    for terminal, drive in wired.items():
        if isinstance(span := forced_level(bias.sources[terminal])[1], Span):
            sides = np.sign(drive.levels[0]) * _thinned(span, drive.levels[0])
            cuts += (np.flatnonzero(np.diff(sides)) + 1).tolist()
    return [
        {t: replace(drive, levels=drive.levels[:, start:stop]) for t, drive in wired.items()}
        for start, stop in pairwise([0, *cuts, None])
    ]


def _all_levels(span: Span[float], at: Origin, *below: str) -> Floats:
    if span.values is not None:
        return np.array(span.values)
    if span.start is None or span.to is None:
        raise at.error("give a range or 'values' here", *below)
    start, stop = span.start, span.to
    if span.points is not None:
        if span.points == 1 and start != stop:
            raise at.error("a range needs 2 points or more", *below, "points")
        return _tidy(np.linspace(start, stop, span.points))
    if span.per_decade is not None:
        if np.sign(start) * np.sign(stop) <= 0:
            raise at.error("a logarithmic sweep needs ends of one sign, and not 0", *below)
        length, step = math.log10(abs(stop)) - math.log10(abs(start)), 1 / span.per_decade
    elif span.step:
        length, step = stop - start, abs(span.step)
    else:
        raise at.error("a step cannot be 0", *below, "step")
    intervals = abs(length) / step + 1e-6  # so that rounding cannot drop the last point
    if intervals >= MAX_POINTS:
        raise at.error(f"this is more than {MAX_POINTS} points. Use a coarser step.", *below)
    if length and intervals < 1:
        raise at.error("the step is larger than the range. Is its unit missing?", *below)
    distance = math.copysign(step, length) * np.arange(int(intervals) + 1, dtype=np.float64)
    if span.per_decade:
        return np.array([float(f"{level:.12g}") for level in start * 10**distance])
    return _tidy(start + distance)


def _tidy(levels: Floats) -> Floats:
    """Round away the last bits, so that 0.1 + 0.2 is not above a limit of 0.3."""
    largest = float(np.abs(levels).max())
    if largest and np.isfinite(largest):
        digits = 13 - math.ceil(math.log10(largest))
        return np.array([round(float(level), digits) for level in levels.flat]).reshape(
            levels.shape
        )
    return levels


Level = float | Span[float] | Search[float] | FromResult[float]


def forced_level(source: Source) -> tuple[Quantity, Level]:
    """Return the quantity that a source forces, and its level as the sequence gives it."""
    return ("v", source.voltage) if source.voltage is not None else ("i", source.current or 0.0)


def level_key(source: Source) -> str:
    """Return the key under which a sequence gives a source's level."""
    return "voltage" if source.voltage is not None else "current"


def with_levels(bias: Bias, levels: Mapping[str, Level]) -> Bias:
    """Return the bias with other levels on some terminals."""
    sources = {terminal: bias.sources[terminal] for terminal in levels}
    update = {t: s.model_copy(update={level_key(s): levels[t]}) for t, s in sources.items()}
    return bias.model_copy(update=update)


def corners(bias: Bias) -> list[Bias]:
    """Return the bias at every extreme of its searches and results, where it starts first."""
    choices = {}
    for terminal, source in bias.sources.items():
        quantity, level = forced_level(source)
        if isinstance(level, Search | FromResult):
            ends = (level.start, level.to) if isinstance(level, Search) else (level.min, level.max)
            floats = quantity == "i" and min(ends) < 0 < max(ends)  # at 0 A, on its way
            choices[terminal] = (*ends, 0.0) if floats else ends
    return [
        with_levels(bias, dict(zip(choices, chosen, strict=True)))
        for chosen in product(*choices.values())
    ]


def scaled(level: Span[float] | FromResult[float], value: Any) -> Any:
    """Return a follower's or a result's level: `value` times its ratio, plus its offset."""
    return (1.0 if level.ratio is None else level.ratio) * value + (level.offset or 0.0)


def drives(bias: Bias, at: Origin) -> dict[str, Drive]:
    """Return every terminal's levels on one grid: outer sweep down, inner sweep across.

    The bias must be one of its `corners`.
    """
    forced = {terminal: forced_level(source) for terminal, source in bias.sources.items()}
    if not forced:
        raise at.error("no terminal has a source. Add 'base', 'collector' and 'emitter'.")
    levels: dict[str, Floats] = {}
    swept: dict[bool, str] = {}
    for terminal, (quantity, level) in forced.items():
        below = (terminal, "voltage" if quantity == "v" else "current")
        if not isinstance(level, Span):
            levels[terminal] = np.array([[level]])
        elif level.follow is None:
            if (other := swept.setdefault(level.outer, terminal)) != terminal:
                advice = f"Mark just one of them 'outer: true', or write 'follow: {other}'."
                raise at.error(f"the {other} is swept too. {advice}", *below)
            values = span_levels(level, at, *below)
            levels[terminal] = values[:, None] if level.outer and _has_inner(bias) else values[None]
    leaders = set(levels)
    for terminal, (quantity, level) in forced.items():
        if isinstance(level, Span) and level.follow is not None:
            if level.follow not in leaders or forced[level.follow][0] != quantity:
                message = f"the {level.follow} must force the same quantity, and follow no other"
                raise at.error(message, terminal, "voltage" if quantity == "v" else "current")
            levels[terminal] = _tidy(scaled(level, levels[level.follow]))
    shape = np.broadcast_shapes(*(array.shape for array in levels.values()))
    if math.prod(shape) > MAX_POINTS:
        raise at.error(f"this is {math.prod(shape)} points; a step may have {MAX_POINTS}")
    return {
        terminal: Drive(
            forced[terminal][0],
            np.broadcast_to(levels[terminal], shape),
            float(source.compliance),
            source.lowest_range or 0.0,
        )
        for terminal, source in bias.sources.items()
    }


def _has_inner(bias: Bias) -> bool:
    spans = (forced_level(source)[1] for source in bias.sources.values())
    return any(isinstance(s, Span) and s.follow is None and not s.outer for s in spans)


def mirrored_bias(bias: Bias) -> Bias:
    """Return the bias for a device of the other polarity."""
    sources = {t: source for t, source in bias.sources.items() if not source.floating}
    return with_levels(bias, {t: _negated(forced_level(s)[1]) for t, s in sources.items()})


def _negated(level: Level) -> Level:
    def minus(value: float | None) -> float | None:
        return None if value is None else 0.0 - value

    update: dict[str, object]
    if isinstance(level, Span):
        update = {key: minus(getattr(level, key)) for key in ("start", "to", "offset")}
        update["values"] = level.values and tuple(map(minus, level.values))
    elif isinstance(level, Search):
        update = {"start": minus(level.start), "to": minus(level.to)}
        update["search"] = {column: minus(target) for column, target in level.search.items()}
    elif isinstance(level, FromResult):  # the result itself keeps the sign it was written with
        update = {"min": minus(level.max), "max": minus(level.min), "offset": minus(level.offset)}
        update["ratio"] = -1.0 if level.ratio is None else minus(level.ratio)
    else:
        return 0.0 - level
    return level.model_copy(update=update)
