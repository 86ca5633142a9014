"""Whether one trigger refreshes all four S-parameters, judged by the arrays themselves.

Two-port correction needs all four, so one trigger should serve, but no source confirms it. Arrays
are S11, S12, S21 and S22 as they come in FORM2. S11 is selected when the trigger is sent, so it is
always fresh, and its change from one sweep to the next shows the noise.
"""

from collections.abc import Sequence

import numpy as np

PARAMETERS = ("S11", "S12", "S21", "S22")  # row by row
# Correction leaks a little of the fresh forward noise into a stale S22: about a hundredth.
_LEAST_NOISE_RATIO = 0.1
# Two sweeps of one device may differ by this many times the noise, plus a share for drift.
_NOISE_MARGIN, _DRIFT = 10.0, 0.01


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def why_stale(arrays: Sequence[bytes], before: Sequence[bytes]) -> str:
    """Return what shows that the arrays are not all new, or nothing."""
    if len(set(arrays)) < len(set(before)) or sum(map(any, arrays)) < sum(map(any, before)):
        return "arrays repeat or are empty"
    kept = [name for name, new, old in zip(PARAMETERS, arrays, before, strict=True) if new == old]
    if kept and "S11" not in kept:
        return f"{' and '.join(kept)} stayed as in the sweep before"
    return ""


def why_unequal(once: Sequence[bytes], each: Sequence[bytes]) -> str:
    """Return why one trigger's arrays fall short of those just taken with a trigger each."""
    if stale := why_stale(once, each):
        return stale
    new, old = (
        np.frombuffer(b"".join(arrays), ">c8").reshape(len(PARAMETERS), -1).astype(complex)
        for arrays in (once, each)
    )
    change = [_rms(row) for row in new - old]
    if change[-1] < _LEAST_NOISE_RATIO * change[0]:
        return "S22 has none of the new noise that S11 has"
    for name, difference, size in zip(PARAMETERS, change, map(_rms, old), strict=True):
        if not difference <= _NOISE_MARGIN * change[0] * max(size, 1.0) + _DRIFT * size:
            return f"{name} differs by {difference:.2g} from a sweep of its own"
    return ""
