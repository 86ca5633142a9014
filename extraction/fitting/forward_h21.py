"""The forward h21 at one bias: the band in which it has one pole, and fT from that band."""

from dataclasses import dataclass

import numpy as np

from ...measurements.types import Complexes, Floats, Mask
from .least_squares import regress

_CLEAN_GAIN = 3.0  # below it, the current fed through CJC bends h21 away from one pole
_LEAST_PHASE = np.radians(10)  # of roll-off; less could be an error of calibration
_PHASE_ERROR = np.radians(0.3)  # of a calibrated analyzer
_NOISY = 0.1  # of fT; beyond it, what looks like noise may be a resonance
BAND_ERROR = 0.01  # of fT; measured transistors differ by this much from one good band to the next


@dataclass(frozen=True, eq=False)
class Pole:
    """fT from one band. Its uncertainty is NaN if the band is a lone frequency."""

    ft: float
    sigma: float
    band: Mask
    drifts: bool = True  # fT changes across the band by more than the noise, or may do so


def fit_pole(f: Floats, gain: Complexes, noise: Floats, allowed: Mask) -> Pole | None:
    """Return fT from the highest decade in which h21 has one pole; None if it never rolls off.

    That is usually where |h21| comes down to 3. The leads of a package bend it far sooner, so the
    decade is moved down for as long as that makes fT clearly more certain.
    """
    size, phase = np.abs(gain), np.angle(1 / gain)
    clean = allowed & (size > max(1.0, min(_CLEAN_GAIN, size[allowed].max(initial=0.0) / 2)))
    poles: list[Pole] = []
    doubts: list[float] = []
    ceiling = np.inf
    for top in np.flatnonzero(clean & (np.abs(phase) >= _LEAST_PHASE))[::-1]:
        if f[top] > ceiling:
            continue
        ceiling = f[top] / 1.3  # closer bands would differ by noise alone
        pole = _one_pole(f, gain, noise, clean & (f <= f[top]) & (f >= f[top] / 10))
        # The less h21 has rolled off, the more an error in its phase counts.
        doubt = np.hypot(pole.sigma / pole.ft, _PHASE_ERROR / np.tan(phase[top]))
        poles.append(pole)
        doubts.append(doubt if pole.ft > 0 and np.isfinite(doubt) else np.inf)
        if doubts[-1] < (BAND_ERROR if pole.drifts else _NOISY):
            return pole
    enough = 1.5 * min(doubts, default=0.0)
    return next((pole for pole, doubt in zip(poles, doubts, strict=True) if doubt <= enough), None)


def _one_pole(f: Floats, gain: Complexes, noise: Floats, band: Mask) -> Pole:
    """Fit Im(1/h21) = f/fT. The uncertainty includes any drift of fT across the band."""
    f, inverse = f[band], 1 / gain[band]
    if len(f) < 4:
        each = f / inverse.imag
        return Pole(float(each[-1]), float(np.ptp(each)) if len(f) > 1 else np.nan, band)
    sigma = noise[band] * np.abs(inverse) ** 2
    fit = regress([f], inverse.imag, sigma)
    bent = regress([f, f**3], inverse.imag, sigma)
    slope, drift = fit.values[0], bent.values[0] - fit.values[0]
    drifts = bool(abs(bent.values[1]) > 3 * bent.sigmas[1])
    return Pole(1 / slope, float(np.hypot(fit.sigmas[0], drift)) / slope**2, band, drifts)
