"""``integration: auto``: each point is read quickly, and again for longer if its signal is weak."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from ...instruments.protocols import DcSweep, Integration
from ...measurements.types import Floats, Mask

LENGTHS: tuple[Integration, ...] = get_args(Integration)  # the shortest first
Lengths = NDArray[np.intp]  # an index of those for each point

# A. One line cycle leaves up to a picoampere of noise, which is 0.1 % of this.
_WEAK = 1e-9
# A short reading does not average out the mains' hum, which is up to a nanoampere: 0.1 % of this.
STRONG = 1e-6
# A current below this share of the largest is an idle terminal's, and not worth waiting for.
_IDLE = 1e-3


def first_integration(reads_voltage: bool) -> Integration:
    """Return how every point is read first. A short reading of a voltage has coarse steps."""
    return "medium" if reads_voltage else "short"


def needed_lengths(currents: Floats, read: Mask) -> Lengths:
    """Return each point's integration.

    `currents` is (SMU, point). `read` tells for each SMU whether its current is read or forced.
    """
    size = np.nan_to_num(np.abs(currents))
    largest = size.max(axis=0)
    matters = (size >= _IDLE * largest) & read[:, None]
    weakest = np.where(matters, size, np.inf).min(axis=0)
    return np.where(weakest < _WEAK, 2, np.where(_IDLE * largest < STRONG, 1, 0))


def stretches(lengths: Lengths) -> Iterator[tuple[int, int, int]]:
    """Yield the start, stop and value of each run of equal values."""
    start = 0
    for value, run in groupby(lengths.tolist()):
        stop = start + len(list(run))
        yield start, stop, value
        start = stop


def part_of(sweep: DcSweep, start: int, stop: int, limits: Any) -> DcSweep | None:
    """Return the sweep of these points alone, if the analyzer can run it."""
    ramp = sweep.ramp
    spaced = np.geomspace if ramp.per_decade else np.linspace
    levels = spaced(ramp.start, ramp.stop, ramp.points)
    first, last = (float(f"{levels[index]:.12g}") for index in (start, stop - 1))
    part = replace(sweep, ramp=replace(ramp, start=first, stop=last, points=stop - start))
    return part if limits.can_sweep(part) else None
