"""An axis's limits, ticks and label. Limits are round, so like devices get the same axes."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator

from ...extraction.result import Axis
from ...measurements.types import Floats
from ..quantities import power_of_ten, prefixed, quantity

_MARGIN = 0.025  # of the range, so that no marker is cut by the frame
_LOG_RATIO = 6.0  # a narrower range has too few round numbers for a logarithmic axis


@dataclass(frozen=True)
class Scale:
    """An axis as it is drawn. Limits and ticks are SI."""

    label: str
    low: float
    high: float
    ticks: tuple[float, ...]
    tick_labels: tuple[str, ...]
    log: bool = False
    minor_ticks: tuple[float, ...] = ()


def drawable(values: Floats, axis: Axis) -> Floats:
    """Return the values, with NaN for those that have no place on the axis."""
    size = np.abs(values)
    fits = (size < 1e100) & ((values > 1e-100) if axis.log else True)  # limits must not overflow
    return np.where(fits, values, np.nan)


def scale_for(axis: Axis, values: Floats, intervals: int = 8) -> Scale:
    """Return a scale that holds all of `values` that are not NaN."""
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    if axis.log and low > 0 and high > _LOG_RATIO * low:
        return _logarithmic(axis, low, high, intervals)
    return _linear(axis, low, high, intervals)


def _linear(axis: Axis, low: float, high: float, intervals: int) -> Scale:
    size = max(abs(low), abs(high))
    if size < 1e-100:
        low, high, size = -1.0, 1.0, 1.0
    elif high - low < 1e-5 * size:
        low, high = low - 0.01 * size, high + 0.01 * size
    elif high - low < 0.01 * size:  # the labels are long
        intervals = min(intervals, 5)
    factor, unit = prefixed(4 * size if axis.unit == "V" else size, axis.unit)  # 0.8 V, not 800 mV
    ticks = MaxNLocator(intervals, steps=[1, 2, 5, 10]).tick_values(low / factor, high / factor)
    step = float(f"{ticks[1] - ticks[0]:.1g}")
    first = math.floor(2 * low / factor / step + 1e-6) / 2
    last = math.ceil(2 * high / factor / step - 1e-6) / 2
    margin = _MARGIN * (last - first)
    shown = [count * step for count in range(math.ceil(first), math.floor(last) + 1)]
    decimals = max(-math.floor(math.log10(step) + 1e-6), 0)
    return Scale(
        f"{axis.label} ({unit})" if unit else axis.label,
        (first - margin) * step * factor,
        (last + margin) * step * factor,
        tuple(tick * factor for tick in shown),
        tuple(f"{tick:.{decimals}f}".replace("-", "−") for tick in shown),
    )


def _logarithmic(axis: Axis, low: float, high: float, intervals: int) -> Scale:
    decades = range(math.floor(math.log10(low) + 1e-6), math.ceil(math.log10(high) - 1e-6) + 1)
    wide = len(decades) > 7

    def grid(*mantissas: float) -> list[float]:
        return [float(f"{m}e{power}") for power in decades for m in mantissas]

    stops = grid(1) if wide else grid(1, 1.5, 2, 3, 5, 7)
    low = max(stop for stop in stops if stop <= low * 1.0001)
    high = min(stop for stop in stops if stop >= high / 1.0001)
    if high / low <= 110:
        ticks = grid(1, 2, 5)
    else:
        every = math.ceil(math.log10(high / low) / intervals)
        ticks = [float(f"1e{power}") for power in decades if power % every == 0]
    ticks = [tick for tick in ticks if low <= tick <= high]
    minor = grid(1) if wide else grid(*range(1, 10))
    margin = (high / low) ** _MARGIN
    # Every tick has a prefix of its own, or else the label has the unit.
    has_prefixes = all(prefixed(tick, axis.unit)[1][:1] not in ("", "×") for tick in ticks)
    return Scale(
        axis.label if has_prefixes or not axis.unit else f"{axis.label} ({axis.unit})",
        low / margin,
        high * margin,
        tuple(ticks),
        tuple(quantity(tick, axis.unit) if has_prefixes else _bare(tick) for tick in ticks),
        log=True,
        minor_ticks=tuple(tick for tick in minor if low <= tick <= high and tick not in ticks),
    )


def _bare(tick: float) -> str:
    if 1e-3 <= tick <= 1e4:
        return f"{tick:g}"
    mantissa, _, power = f"{tick:.0e}".partition("e")
    return ("" if mantissa == "1" else f"{mantissa}×") + power_of_ten(int(power))
