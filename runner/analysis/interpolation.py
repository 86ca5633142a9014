"""A value where another column has a given level."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise, product
from typing import Any

from uncertainties import nominal_value, umath

from .estimates import SIGNIFICANT, Estimate, at_least, at_most, error_term, plain, unknown

_SAME_LEVEL = 1e-3  # relative; a source rounds its level by less than this
_CLEAR_SHARE = 1e-3  # of the level; a smaller reading of the other sign may be leakage or an offset


def is_at(x: Estimate, level: float) -> bool:
    """Return whether a reading is at a level, as far as a source can set it."""
    return x.is_known and abs(x.value - level) <= _SAME_LEVEL * abs(level) + x.sigma


def value_at(
    xs: Sequence[Estimate], ys: Sequence[Estimate], level: float, where: str, *, bounds: bool
) -> Estimate:
    """Return y where x first reaches `level`, which `where` puts into words.

    With `bounds`, y should run one way, so the sweep's end bounds it at a level beyond.
    """
    rows = [row for row, x in enumerate(xs) if x.is_known]
    if not rows:
        return xs[0]
    for first, second in pairwise(rows):
        before, after = xs[first].value - level, xs[second].value - level
        if before * after > 0 or before == after:
            continue
        for row in (first, second):
            if abs(xs[row].value - level) <= 1e-9 * abs(level) and xs[row].is_plain:
                return ys[row]
        if second > first + 1:
            return xs[first + 1]
        return _between(xs, ys, first, level, bounds)
    nearest = min(rows, key=lambda row: abs(xs[row].value - level))
    if xs[nearest].is_plain and is_at(xs[nearest], level):
        return ys[nearest]
    reason = f"the sweep does not reach {where}"
    furthest = max((xs[row] for row in rows), key=lambda x: abs(x.value))
    # A slip of the sign, as for IE or on a PNP, must not pass a limit as a bound.
    if level * furthest.value < 0 and abs(furthest.value) > _CLEAR_SHARE * abs(level):
        sign = "negative" if furthest.value < 0 else "positive"
        return unknown(f"{reason}, since its readings are {sign}. Check the sign under 'at'")
    return _beyond(xs, ys, level, reason, bounds)


def _between(
    xs: Sequence[Estimate], ys: Sequence[Estimate], row: int, level: float, bounds: bool
) -> Estimate:
    (x0, x1), (y0, y1) = xs[row : row + 2], ys[row : row + 2]
    if all(point.is_plain for point in (x0, x1, y0, y1)):
        return _interpolated(xs, ys, row, level)
    if not (x0.is_plain and y0.is_plain):  # a sweep may also start in compliance
        (x0, x1), (y0, y1) = (x1, x0), (y1, y0)
    if not (x0.is_plain and y0.is_plain and y1.is_known and bounds):
        return unknown(next(p.reason for p in (y1, x1, y0, x0) if not p.is_plain))
    rising = y1.value > y0.value
    if y1.value == (y1.high if rising else y1.low) and x1.value == (
        x1.low if x1.value > level else x1.high
    ):
        # As at a sharp breakdown: x has passed the level by the time that y gets to y1.
        middle = (y0.number + y1.number) / 2
        return plain(middle + error_term(abs(y1.value - y0.value) / 12**0.5))
    return (at_least if rising else at_most)(y0.number, y1.reason or x1.reason)


def _beyond(
    xs: Sequence[Estimate], ys: Sequence[Estimate], level: float, reason: str, bounds: bool
) -> Estimate:
    """Return the bound that the sweep's end gives."""
    points = [(x, y) for x, y in zip(xs, ys, strict=True) if x.is_plain and y.is_plain]
    if limited := next((x.reason for x in xs if not x.is_plain), None):
        reason = f"{reason}: {limited}"
    if len(points) < 2 or not bounds:
        return unknown(reason)
    (x_first, y_first), (x_last, y_last) = points[0], points[-1]
    approach = (x_last.number - x_first.number) * math.copysign(1, level - x_last.value)
    if abs(nominal_value(approach)) > SIGNIFICANT * plain(approach).sigma:
        last_is_nearer = nominal_value(approach) > 0
    elif abs(level) > abs(x_last.value) and level * y_last.value >= 0:
        last_is_nearer = abs(y_last.value) > abs(y_first.value)  # leakage, lost in the noise
    else:
        return unknown(reason)
    end, start = (y_last, y_first) if last_is_nearer else (y_first, y_last)
    change = plain(end.number - start.number)
    if abs(change.value) <= SIGNIFICANT * change.sigma:
        return unknown(reason)
    direction = math.copysign(1, change.value)
    peak = max((y for _, y in points), key=lambda y: direction * y.value)
    fall = plain(direction * (peak.number - end.number))
    if fall.value > SIGNIFICANT * fall.sigma:  # as when a breakdown snaps back
        return unknown(f"{reason}, and the curve has turned round")
    return (at_least if change.value > 0 else at_most)(end.number, reason)


def _interpolated(
    xs: Sequence[Estimate], ys: Sequence[Estimate], row: int, level: float
) -> Estimate:
    """Interpolate on the linear or logarithmic axes on which the neighbouring points lie
    straightest. The curvature that is left there gives the interpolation's error.
    """
    pair = (row, row + 1)
    beside = [
        r for r in (row - 1, row + 2) if 0 <= r < len(xs) and xs[r].is_plain and ys[r].is_plain
    ]
    used = (*pair, *beside)
    tries = []
    for (to_x, _), (to_y, from_y) in product(
        _scales([xs[r] for r in used]), _scales([ys[r] for r in used])
    ):
        x0, x1, *x_beside = (to_x(xs[r].number) for r in used)
        y0, y1, *y_beside = (to_y(ys[r].number) for r in used)
        if nominal_value(x0) == nominal_value(x1):
            continue
        share = (to_x(level) - x0) / (x1 - x0)
        y = y0 + share * (y1 - y0)
        bends = [0.0]
        for x2, y2 in zip(x_beside, y_beside, strict=True):
            far, near = nominal_value((x2 - x0) / (x1 - x0)), nominal_value(share)
            off = nominal_value(y2 - y0 - far * (y1 - y0))
            if not 0 <= far <= 1:
                # The parabola through the three points, less the line. A distant neighbour counts
                # as a near one, since the curve may do all of its bending close by.
                gap, span = sorted((abs(far), abs(far - 1)))
                bends.append(abs(off * near * (near - 1)) / (span * min(gap, 1.0)))
        bend = min(max(bends), abs(nominal_value(y1 - y0)) / 2)
        tries.append((abs(nominal_value(from_y(y + bend) - from_y(y))), from_y(y)))
    if not beside:  # two points cannot tell which axes suit them
        error = max(abs(nominal_value(y - tries[0][1])) for _, y in tries)
        return plain(tries[0][1] + error_term(error))
    error, number = min(tries, key=lambda found: found[0])
    return plain(number + error_term(error))


_Scale = tuple[Callable[[Any], Any], Callable[[Any], Any]]  # onto an axis, and back


def _scales(values: Sequence[Estimate]) -> list[_Scale]:
    scales: list[_Scale] = [(lambda v: v, lambda v: v)]
    sign = math.copysign(1, values[0].value)
    if all(sign * v.value > SIGNIFICANT * v.sigma for v in values):
        scales.append((lambda v: umath.log(sign * v), lambda v: sign * umath.exp(v)))  # type: ignore[attr-defined]
    return scales
