"""The noise of a series of readings, estimated from the readings themselves."""

import math

import numpy as np

from ...measurements.types import Floats

_MAD_TO_SIGMA = 1.4826
_NOISIEST = 1e-6  # A; scatter beyond any analyzer's floor is the shape of the curve


def median(values: Floats) -> float:
    """Return the median of finite values. On a short array, numpy's takes ten times as long."""
    ordered = np.sort(values, axis=None)
    return float(ordered[(ordered.size - 1) // 2] + ordered[ordered.size // 2]) / 2


def robust_sigma(deviations: Floats) -> float:
    """Return the standard deviation about zero, unmoved by a few outliers."""
    taken = np.abs(deviations[np.isfinite(deviations)])
    if not taken.size:
        return 0.0
    # The median alone is too rough on a handful of values, so it only sets where to clip.
    limit = 4 * _MAD_TO_SIGMA * median(taken)
    return float(np.sqrt(np.mean(np.minimum(taken, limit) ** 2)))


def noise_floor(current: Floats) -> float:
    """Return the standard deviation of the smallest readings of a current, in sweep order.

    Each is compared with the mean of its neighbours: the arithmetic one, or the geometric one
    where that fits better, so that neither a ramp nor an exponential counts as noise.
    """
    current = current[np.isfinite(current)]
    if len(current) < 5:
        return 0.0
    before, here, after = current[:-2], current[1:-1], current[2:]
    means = ((before + after) / 2, np.sign(before + after) * np.sqrt(np.abs(before * after)))
    size = np.abs(means[0])
    order = np.argsort(size)

    def scatter(count: int) -> float:
        rows = order[: max(count, 6)]
        return min(robust_sigma((here - mean)[rows]) for mean in means) / math.sqrt(1.5)

    # Six readings give a rough figure. Those up to a hundred times it still show the floor.
    rough = scatter(len(here) // 12)
    return min(max(rough, scatter(int(np.sum(size < 100 * rough)))), _NOISIEST)


def has_signal(current: Floats) -> bool:
    """Return whether a current anywhere stands clear of its own noise."""
    taken = np.abs(current[np.isfinite(current)])
    if taken.size < 2:
        return bool(taken.any())
    # A family of flat curves has no small readings to show a floor, but it is smooth.
    smooth = median(np.abs(np.diff(current[np.isfinite(current)]))) < median(taken) / 20
    return bool(smooth or taken.max() > 20 * noise_floor(current))


def quantum(values: Floats) -> float:
    """Return the step to which the smallest readings were rounded, or 0 if none shows."""
    lowest = np.sort(np.abs(values[np.isfinite(values)]))[:8]
    levels = np.unique(np.abs(values[np.isfinite(values)]))
    repeats = len(lowest) - len(np.unique(lowest))
    return float(levels[1] - levels[0]) if repeats and len(levels) > 1 and not levels[0] else 0.0
