"""A curve tracer's raw samples, averaged into curves with one reading at each voltage.

A tracer sweeps up and down many times at each step, and its scope adds noise to both axes, so no
row tells which way the sweep runs. Averaging both directions also cancels the loop that the
fixture's capacitance adds.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...measurements.types import Floats, Measurement, Status, Sweep
from .biases import completed, has, peak

_FEWEST_SAMPLES = 400  # a scope's shortest record is about 500
_FEWEST_REVERSALS = 10  # for each step; a sweep that was programmed turns round once or twice
_SMALLEST_SWEEP = 0.2  # V
_BLOCK_SIZES = (32, 12, 4)  # samples averaged to see a step; it must last several such blocks
_MOST_STEPS = 50  # tracers have 10 or 20
_NEIGHBOURS = 4  # on each side; they tell a sample's voltage to a third of its own noise
# Intervals over which a junction's current bends by under 1 %. VCE's grow beyond saturation.
_JUNCTION_INTERVAL = 5e-3  # V
_KNEE, _RELATIVE_INTERVAL = 0.25, 0.04  # 10 mV wide up to 0.25 V, and 4 % wide far above it
# What is swept and what is stepped, the likeliest first.
_ARRANGEMENTS = (("vce", "ib"), ("vce", "vbe"), ("vbe", "vce"), ("vbe", "vbc"))
_UNUSABLE = Status.COMPLIANCE | Status.OVERFLOW | Status.OSCILLATION | Status.INVALID

Labels = NDArray[np.intp]


def averaged(measurement: Measurement) -> Measurement:
    """Return raw samples as averaged curves, with a warning, and anything else as it is."""
    if not isinstance(measurement, Sweep) or len(measurement) < _FEWEST_SAMPLES:
        return measurement
    if "c" in measurement or not (has(measurement, "vb") or has(measurement, "vc")):
        return measurement
    if any(name.startswith("v") and np.ptp(measurement[name]) for name in _forced(measurement)):
        return measurement
    samples = measurement.take(~measurement.flagged(_UNUSABLE))
    bias = completed(samples)
    for swept, stepped in _ARRANGEMENTS:
        taken = np.isfinite(bias[swept]) & np.isfinite(bias[stepped])
        voltage, source = bias[swept][taken], bias[stepped][taken]
        if len(voltage) < _FEWEST_SAMPLES or not _is_swept(voltage):
            continue
        found = (_steps(source, size) for size in _BLOCK_SIZES)
        steps = next((steps for steps in found if steps is not None), None)
        if steps is not None and _reversals(voltage) >= _FEWEST_REVERSALS * (steps.max() + 1):
            return _average(samples.take(taken), steps, _intervals(voltage, swept), swept)
    return measurement


def _forced(sweep: Sweep) -> list[str]:
    return [name for name in sweep.forced if name in sweep]


def _noise(values: Floats) -> float:
    """Return the standard deviation of the noise on a smooth signal, or on a staircase.

    Second differences remove the signal. Their mean, without the largest, also sees the flicker
    of a converter's last bit, where their median would be zero.
    """
    bends = np.sort(np.abs(np.diff(values, 2)))
    return float(bends[: int(0.9 * len(bends))].mean()) / 1.61  # that mean, for white noise of 1


def _is_swept(voltage: Floats) -> bool:
    low, high = np.percentile(voltage, [1, 99])
    return bool(high - low > max(_SMALLEST_SWEEP, 10 * _noise(voltage)))


def _reversals(voltage: Floats) -> int:
    moves = np.sign(np.diff(voltage))
    return int(np.count_nonzero(np.diff(moves[moves != 0])))


def _steps(source: Floats, size: int) -> Labels | None:
    """Return each sample's step, or -1 between two steps; or None if the source is not stepped."""
    blocks = source[: len(source) // size * size].reshape(-1, size)
    means, noise = blocks.mean(axis=1), _noise(source)
    # The finest staircase has steps of 2 % of its height.
    gap = max(4 * noise / np.sqrt(size), 0.01 * float(np.ptp(means)), 1e-9 * peak(means))
    is_still = np.abs(np.diff(means)) <= gap
    is_still = np.append(is_still, True) & np.append(True, is_still)
    if is_still.mean() < (0.9 if size > _BLOCK_SIZES[-1] else 0.5):  # smaller blocks lose less
        return None
    values = np.sort(means[is_still])
    groups = np.split(values, np.flatnonzero(np.diff(values) > gap / 2) + 1)
    groups = [group for group in groups if len(group) >= len(values) / (4 * _MOST_STEPS) + 2]
    if not 0 < len(groups) <= _MOST_STEPS:
        return None
    # A base that is driven through a resistor draws somewhat more current in saturation.
    widest = 4 * gap + 0.2 * max(abs(float(group.mean())) for group in groups)
    if max(map(np.ptp, groups)) > widest or sum(map(len, groups)) < 0.8 * len(values):
        return None
    steps = np.full(len(source), -1)
    for number, group in enumerate(groups):
        inside = is_still & (means >= group[0]) & (means <= group[-1])
        steps[: blocks.size][np.repeat(inside, size)] = number
    return steps


def _intervals(voltage: Floats, swept: str) -> Labels:
    """Return the interval of voltage that each sample belongs to, counted outwards from 0 V.

    A sample is placed by its neighbours where they agree with it. Placed by its own noisy voltage,
    it would smear the knee of the curve.
    """
    noise, width = _noise(voltage), 2 * _NEIGHBOURS + 1
    sums = np.convolve(np.pad(voltage, _NEIGHBOURS, mode="edge"), np.ones(width), mode="valid")
    neighbours = (sums - voltage) / (width - 1)
    place = np.where(np.abs(neighbours - voltage) < 4 * noise, neighbours, voltage)
    place = place * np.sign(np.median(voltage) or 1.0)
    if swept == "vce":
        knee = max(_KNEE, noise / _RELATIVE_INTERVAL / 2)
        scaled = np.arcsinh(place / knee) / _RELATIVE_INTERVAL
    else:
        scaled = place / max(_JUNCTION_INTERVAL, noise / 2, float(np.ptp(place)) / 1000)
    return np.unique(np.round(scaled), return_inverse=True)[1]


def _average(samples: Sweep, steps: Labels, intervals: Labels, swept: str) -> Sweep:
    used = steps >= 0
    cells = steps[used] * (intervals.max() + 1) + intervals[used]
    _, first, rows = np.unique(cells, return_index=True, return_inverse=True)
    curves = steps[used][first]
    columns = {}
    for name, readings in samples.columns.items():
        values = readings[used]
        taken = np.isfinite(values)
        counts = np.bincount(rows, taken).astype(np.float64)
        means = np.bincount(rows, np.where(taken, values, 0.0)) / counts
        columns[name] = _level_if_held(means, counts, curves, values[taken])
    count = f"{steps.max() + 1} curves" if steps.max() else "one curve"
    text = (
        f"{samples.name}: its {len(samples):,} raw samples are averaged into {count} "
        f"against {swept.upper()}, with {len(curves)} points in all"
    )
    origin = replace(samples.provenance, warnings=(*samples.provenance.warnings, text))
    return replace(samples, columns=columns, status={}, provenance=origin)


def _level_if_held(means: Floats, counts: Floats, curves: Labels, samples: Floats) -> Floats:
    """Give a source one value along each curve, if its means there differ by noise alone."""
    if len(samples) < _FEWEST_SAMPLES or not counts.all():
        return means
    levels = (np.bincount(curves, means * counts) / np.bincount(curves, counts))[curves]
    scatter = np.sqrt(np.mean((means - levels) ** 2 * counts))  # one sample's noise, if it is held
    is_held = scatter <= 1.5 * _noise(samples) + 1e-9 * peak(levels)
    return levels if is_held else means
