"""The reverse-active h21 at one bias: the paper's reading of it, and a fit to all of it."""

from dataclasses import dataclass

import numpy as np

from ...measurements.types import Complexes, Floats, Mask
from ..result import ExtractionError
from ..screening.biases import middle
from .least_squares import minimise

_FEWEST_FREQUENCIES = 6
_MISFIT = "where h21 is noisy or does not follow one pole and one zero"


@dataclass(frozen=True, eq=False)
class Response:
    """One pole and one zero fitted to -h21, against rising frequency."""

    frequency: Floats
    gain: Complexes  # -h21
    band: Mask
    br: float
    tr: float
    br_sigma: float
    tr_sigma: float
    fitted: Complexes
    shows_zero: bool  # without it, `tr` also holds the delay in the series resistances
    delay: float  # Im(1/(-h21 - 1))/w below the pole: the charge that follows a slow signal
    misfit: float  # the part that is no noise, relative to |h21|


class UnusableError(ExtractionError):
    """One bias shows no pole to fit. The text is the reason for leaving it out."""


def _model(
    frequency: Floats, br: float, tr: float, loading: float = 1.0, lag: float = 0.0
) -> Complexes:
    """Return -h21; with the defaults it is the paper's form.

    CJE loads the base, which lowers the pole but not the zero. RC with CJE and CJS adds a lag,
    here in units of TR.
    """
    jw_tr = 2j * np.pi * frequency * tr
    return (1 + br + br * jw_tr) / ((1 + loading * br * jw_tr) * (1 + lag * jw_tr))


def fit_response(frequency: Floats, gain: Complexes, noise: Floats, allowed: Mask) -> Response:
    """Fit -h21 up to a decade past the zero; beyond it, lumped elements no longer do."""
    if allowed.sum() < _FEWEST_FREQUENCIES:
        raise UnusableError(f"with fewer than {_FEWEST_FREQUENCIES} frequencies")
    f, h, weight = frequency[allowed], gain[allowed], 1 / noise[allowed]
    br = 1 / middle((1 / (h - 1)).real[f <= np.quantile(f, 0.15)])  # 1/(h - 1) = 1/BR + jw TR
    if not br > 0.02:  # an analyzer's calibration is good to about 1 % of h21
        raise UnusableError("with no plateau of -h21 above 1")
    # The frequency that best parts the points before the pole from those past it.
    pole = f[np.argmax(np.cumsum(np.where(h.real < 1 + br / 2, -1, 1)))]
    if pole >= f[-2]:
        raise UnusableError("with no pole inside the band (sweep to a higher frequency)")
    if pole < 2.5 * f[0]:  # there, |h21| is already up to 7 % below its plateau
        raise UnusableError("with no plateau inside the band (start at a lower frequency)")
    zero = (1 + br) * pole
    band = f <= max(10 * zero, f[_FEWEST_FREQUENCIES - 1])
    free = 4 if zero < f[-1] else 2  # without the zero, only the paper's form is determined
    scale = np.array([br, 1 / (2 * np.pi * br * pole), 1.0, 1.0])[:free]

    def residuals(p: Floats) -> Floats:
        return ((_model(f[band], *(p * scale)) - h[band]) * weight[band]).view(np.float64)

    try:
        start, lowest = [1.0, 1.0, 1.0, 0.0], [1e-6, 1e-6, 1e-6, -1.0]
        fit = minimise(residuals, start[:free], (lowest[:free], np.inf))
    except ExtractionError:
        raise UnusableError(_MISFIT) from None
    (br, tr, *_), (br_sigma, tr_sigma, *_) = fit.values * scale, fit.sigmas * scale
    fitted = _model(frequency, *(fit.values * scale))
    misfit = _beyond_noise(((fitted[allowed] - h) * weight)[band]) / np.linalg.norm(
        (h * weight)[band]
    )
    scatter = middle(np.abs(np.diff((fitted[allowed] - h)[band]))) / np.sqrt(2)
    if scatter > 0.15 * br or misfit > 0.2 or tr_sigma > 0.2 * tr:
        raise UnusableError(_MISFIT)
    slow = f <= max(1 / (2 * np.pi * br * tr), f[0])
    precision = (f * weight * np.abs(h - 1) ** 2)[slow] ** 2
    delay = np.average((1 / (h - 1)).imag[slow] / (2 * np.pi * f[slow]), weights=precision)
    delay = max(delay, tr / 3)  # less is noise: it is over half of TR even in a thick epilayer
    used = allowed & (frequency <= f[band][-1])
    return Response(
        frequency,
        gain,
        used,
        br,
        tr,
        br_sigma,
        tr_sigma,
        fitted,
        free == 4,
        float(delay),
        float(misfit),
    )


def _beyond_noise(residuals: Complexes) -> float:
    """Return the size of what correlates from one frequency to the next, as noise does not."""
    noise = np.linalg.norm(np.diff(residuals)) ** 2 / 2
    by_chance = 2 * noise / np.sqrt(2 * len(residuals))  # two sigma
    return float(np.sqrt(max(np.vdot(residuals[1:], residuals[:-1]).real - by_chance, 0)))


def paper_estimate(frequency: Floats, magnitude: Floats) -> tuple[float, float] | None:
    """Return BR and TR as the paper reads them off |h21|, or None if it does not fall far enough.

    The pole lies where |h21| = g h21(0)/sqrt(2), with g = sqrt(1 + (1 + BR)^-2).
    """
    plateau, pole = magnitude[0], np.nan
    for _ in range(2):  # the first pole says how much of the plateau may be averaged
        level = np.sqrt(1 + plateau**-2) * plateau / np.sqrt(2)
        below = np.flatnonzero(magnitude < level)
        if plateau <= 1 or not below.size or not below[0]:
            return None
        pair = [below[0], below[0] - 1]
        pole = np.exp(np.interp(level, magnitude[pair], np.log(frequency[pair])))
        plateau = magnitude[frequency <= max(pole / 10, frequency[0])].mean()
    return plateau - 1, 1 / (2 * np.pi * pole * (plateau - 1))
