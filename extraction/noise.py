"""The noise of a series of readings, estimated from the readings themselves."""

import numpy as np

from ..measurements.types import Floats

_MAD_TO_SIGMA = 1.4826
_NOISIEST = 1e-6  # A; scatter beyond any analyzer's floor is the shape of the curve


def robust_sigma(deviations: Floats) -> float:
    """Return the standard deviation about zero, unmoved by a few outliers."""
    taken = np.abs(deviations[np.isfinite(deviations)])
    return _MAD_TO_SIGMA * float(np.median(taken)) if taken.size else 0.0


def noise_floor(current: Floats) -> float:
    """Return the standard deviation of the smallest readings of a current, in sweep order.

    Each is compared with the mean of its neighbours: the arithmetic one, or the geometric one
    where that fits better, so that neither a ramp nor an exponential counts as noise.
    """
    current = current[np.isfinite(current)]
    if len(current) < 5:
        return 0.0
    before, here, after = current[:-2], current[1:-1], current[2:]
    lowest = np.argsort(np.abs(before) + np.abs(after))[: max(6, len(here) // 12)]
    before, here, after = before[lowest], here[lowest], after[lowest]
    means = ((before + after) / 2, np.sign(before + after) * np.sqrt(np.abs(before * after)))
    scatter = min(robust_sigma(here - mean) for mean in means) / np.sqrt(1.5)
    return min(float(scatter), _NOISIEST)


def has_signal(current: Floats) -> bool:
    """Return whether a current anywhere stands clear of its own noise."""
    taken = np.abs(current[np.isfinite(current)])
    return bool(taken.size and taken.max() > 20 * noise_floor(current))


def quantum(values: Floats) -> float:
    """Return the step to which the smallest readings were rounded, or 0 if none shows."""
    lowest = np.sort(np.abs(values[np.isfinite(values)]))[:8]
    levels = np.unique(np.abs(values[np.isfinite(values)]))
    repeats = len(lowest) - len(np.unique(lowest))
    return float(levels[1] - levels[0]) if repeats and len(levels) > 1 and not levels[0] else 0.0
