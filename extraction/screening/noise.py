"""The noise and the offset of a series of readings, estimated from the readings themselves."""

import math

import numpy as np

from ...measurements.types import Floats, Mask

_MAD_TO_SIGMA = 1.4826
_NOISIEST = 1e-6  # A; scatter beyond any analyzer's floor is the shape of the curve
_FOOT_POINTS = 5  # for a constant and an exponential, with two to spare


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


def at_limit(values: Floats) -> Mask:
    """Return where a reading that should rise stays at its top, as at a limit that nothing flagged.

    A very fine sweep also has neighbours at its top, but creeps up to it.
    """
    size = np.abs(values)
    below_top = 1 - size / np.max(size[np.isfinite(size)], initial=0.0)
    near = below_top[below_top < 0.05]
    scatter = robust_sigma(np.diff(near, 2)) / math.sqrt(6) if len(near) >= 8 else 0.0
    # An SMU holds its limit to 0.15 %. Noise lifts the top, and spreads the rest below it.
    band = 1.5e-3 + 8 * min(scatter, 5e-3)
    at_top = below_top < band
    creeping = np.sum(~at_top & (below_top < 4 * band))
    return at_top & (creeping < at_top.sum() < len(values))


def stray_current(drive: Floats, current: Floats, noise: float) -> float:
    """Return the offset or leakage under the foot of a Gummel curve, or 0 if none shows.

    The foot is where the current first rises thirtyfold within 0.15 V, as any junction's does and
    no resistor's can above 0.2 V. It is fitted as a constant and an exponential.
    """
    taken = np.flatnonzero(np.isfinite(current) & (drive > 0.2))
    taken = taken[np.argsort(drive[taken])]
    drive, current = drive[taken], current[taken]
    if len(taken) < _FOOT_POINTS:
        return 0.0
    earlier = np.interp(drive - 0.15, drive, current)
    risen = np.flatnonzero(current > 30 * np.maximum(earlier, 3 * noise))
    if not risen.size:
        return 0.0
    end = max(risen[0] + 1, _FOOT_POINTS)
    foot = slice(min(np.searchsorted(drive, drive[end - 1] - 0.2), end - _FOOT_POINTS), end)
    drive, current = drive[foot] - drive[end - 1], current[foot]
    # Near a zero crossing a reading is no better than its neighbours.
    weight = 1 / np.hypot(noise, 1e-3 * (np.abs(current) + np.percentile(np.abs(current), 25)))
    # A slope between two of these is reached by the third term, its first-order correction.
    rise = np.exp(np.outer(np.geomspace(8, 400, 60), drive))  # 1/V: NF = 3 when hot, to 30 K
    design = np.stack([np.ones_like(rise), rise, rise * drive], axis=-1) * weight[:, None]
    if not np.isfinite(design).all():
        return 0.0
    inverse = np.linalg.pinv(design)
    values = inverse @ (current * weight)
    misfit = np.sum(((design @ values[..., None])[..., 0] - current * weight) ** 2, axis=1)
    slope_is_near = np.abs(values[:, 2] * drive[0]) < 0.3 * values[:, 1]
    best = np.argmin(np.where(slope_is_near, misfit, np.inf))
    sigma = np.linalg.norm(inverse[best, 0]) * math.sqrt(max(misfit[best] / (len(drive) - 3), 1))
    return float(values[best, 0]) if abs(values[best, 0]) > 2 * sigma else 0.0
