"""The grid of a Smith chart."""

import numpy as np

from ...measurements.types import Complexes
from .axis_scales import Scale

SCALE = Scale("", -1.12, 1.12, (), ())
_LEVELS = (0.2, 0.5, 1.0, 2.0, 5.0)  # of resistance and reactance, over the reference impedance


def _reflection(impedance: Complexes | complex) -> Complexes:
    return np.asarray((impedance - 1) / (impedance + 1))


def rim() -> Complexes:
    """Return the circle of total reflection."""
    return np.exp(1j * np.linspace(0, 2 * np.pi, 181))


def grid() -> Complexes:
    """Return the lines of constant resistance and reactance, with a NaN between them."""
    far = np.tan(np.linspace(0, np.pi / 2, 90, endpoint=False))
    both_ways = np.concatenate([-far[::-1], far])
    impedances = [level + 1j * (1 + level) * both_ways for level in _LEVELS]
    impedances += [far + 1j * sign * level for level in (0.0, *_LEVELS) for sign in (1, -1)]
    gap = complex(np.nan, np.nan)
    return np.concatenate([[*_reflection(line), 1, gap] for line in impedances])


def labels() -> list[tuple[str, complex]]:
    """Return each line's label and its place."""
    found = []
    for level in _LEVELS:
        found.append((f"{level:g}", complex(_reflection(level + 0j)) - 0.045j))
        found.append((f"j{level:g}", 1.09 * complex(_reflection(1j * level))))
        found.append((f"−j{level:g}", 1.1 * complex(_reflection(-1j * level))))
    return found
