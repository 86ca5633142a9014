"""The fall of hFE in quasi-saturation: its usable readings, and the fit of its equation."""

from dataclasses import dataclass

import numpy as np

from ...measurements.types import Floats, Mask
from ...models.quasi_saturation import QuasiSaturation
from ..method import Inputs
from ..result import ExtractionError
from ..screening.masks import Screen
from ..screening.noise import robust_sigma
from .dc_readings import BACKWARDS, SPIKE, among, current_error, fit_curve, require_points, usable
from .least_squares import Fit, regress

ROLE = "quasi_saturation"
# The unknowns, in the order of QuasiSaturation. The straight profile has the first four.
ACTIVE, RECOMBINATION, INJECTION, LOG_I0, SPACE_CHARGE, RATIO = range(6)
RISING, GIVEN_PLATEAU = "the gain is still rising", "below I0, and hFE0 is given"
FAR_ABOVE = "far above I0"

# Times I0. Further up, injection into the emitter hides the recombination, the base floods, and
# the device heats.
_REACH = 30
# Of IC at a given IB. Drift-diffusion transistors follow the ambipolar equation this closely.
_EQUATION_ERROR = 0.01
# 1/V, with its uncertainty. Some 400 V deplete such a collector, and seldom fewer than 60 V.
_USUAL_SPACE_CHARGE = (1 / 800, 1 / 300)
_RATIO_ERROR = 0.05  # relative; the published mobilities differ by as much


@dataclass(frozen=True, eq=False)
class Gain:
    """The currents on every row, as magnitudes."""

    ib: Floats
    ic: Floats
    error: Floats  # of IC, with that of IB in it
    vce: float
    rows: Screen

    @property
    def inverse(self) -> Floats:
        """1/hFE."""
        return self.ib / self.ic

    @property
    def clear(self) -> Mask:
        """The usable rows that give a gain by themselves. Noisier ones count only in the fit."""
        return self.rows.keep & (self.ic > 3 * self.error)

    def misfit(self, model: QuasiSaturation) -> float:
        """Return the RMS relative error of the model's IC, beyond what noise explains."""
        ib, ic, error = (v[self.clear] for v in (self.ib, self.ic, self.error))
        modelled = model.collector_current(ib)
        beyond_noise = np.maximum(np.abs(modelled - ic) - 3 * error, 0.0)
        return float(np.sqrt(np.mean((beyond_noise / modelled) ** 2)))


def equation(x: Floats) -> QuasiSaturation:
    """Return the equation that a fit's values stand for."""
    return QuasiSaturation(x[ACTIVE], x[RECOMBINATION], x[INJECTION], np.exp(x[LOG_I0]), *x[4:])


def select(inputs: Inputs) -> Gain:
    """Return the sweep from the peak of its gain upward, or refuse one whose gain does not fall."""
    sweep = inputs.sweep(ROLE)
    bias, rows = usable(sweep, ROLE, ("ib", "ic"))
    ib, ic, vce = bias["ib"], bias["ic"], bias["vce"]
    floor = max(rows.floor["ic"], _fixed_range_noise(ib[rows.keep], ic[rows.keep]))
    rows.drop((ib <= 0) | (ic <= -3 * floor), BACKWARDS)
    rows.restrict(ic, inputs.settings, "ic")
    require_points(rows, 8)
    # I0 goes as VCE; the drop along a lead stays below this.
    if np.ptp(vce[rows.keep]) > 0.1 * np.abs(vce[rows.keep]).max():
        raise ExtractionError(f"{sweep.name}: VCE is not constant. Give one sweep at one VCE")
    ic_error, ib_error = current_error(sweep, ic, floor), current_error(sweep, ib, rows.floor["ib"])
    error = np.hypot(ic_error, ic * ib_error / ib)
    least, most = (np.where(rows.keep, (ic + side * error) / ib, np.nan) for side in (-3, 3))
    peak, end = np.nanargmax(least), np.nanargmax(ib * rows.keep)
    active, final = inputs.settings.get("hfe0", least[peak]), ic[end] / ib[end]
    if final > active / 2:  # the Early effect and self-heating could account for less
        raise ExtractionError(
            f"{sweep.name}: the sweep never reaches quasi-saturation: hFE is still {final:.3g} at "
            f"its end, against {active:.3g}. Force a larger base current, or lower VCE"
        )
    # Recombination in the emitter junction lowers the gain at low current; the model has none.
    rows.drop((ib < ib[peak]) & (most < 0.995 * least[peak]), RISING)
    require_points(rows, 8)
    gain = Gain(ib, ic, error, float(np.median(vce[rows.keep])), rows)
    if gain.clear.sum() < 8:
        raise ExtractionError(f"{sweep.name}: the collector current is lost in its noise")
    return gain


def _fixed_range_noise(ib: Floats, ic: Floats) -> float:
    """Return the noise that makes IC fall as IB rises: microamperes, if pulses fix the range."""
    steps = np.diff(ic[np.argsort(ib)])
    falls = steps[steps < 0]
    return robust_sigma(falls) if len(falls) > 2 else 0.0


def fit_straight(gain: Gain, hfe0: float | None) -> tuple[Fit, list[str]]:
    """Fit the straight profile. A given hFE0 is held, and checked against any plateau."""
    start, warnings = _start(gain), []
    if hfe0:
        plateau = gain.rows.keep & (gain.ib < np.exp(start[LOG_I0]) * start[ACTIVE])
        if plateau.sum() > 1:
            seen = regress([gain.ib[plateau]], gain.ic[plateau], gain.error[plateau], absolute=True)
            if abs(seen.values[0] - hfe0) > 0.05 * hfe0 + 3 * seen.sigmas[0]:  # the Early effect
                warnings.append(f"'hfe0' is {hfe0:.4g}, but the sweep shows {seen.values[0]:.4g}.")
        gain.rows.drop(plateau, GIVEN_PLATEAU)
        require_points(gain.rows, 6)
    return _fit(gain, gain.error, start, hfe0, {}), warnings


def fit_ambipolar(
    gain: Gain, straight: Floats, hfe0: float | None, ratio: float, *, whole_sweep: bool
) -> Fit:
    """Fit the ambipolar profile with the mobility ratio `ratio`, from the straight one's values."""
    if not whole_sweep:
        gain.rows.drop(gain.ic > _REACH * np.exp(straight[LOG_I0]), FAR_ABOVE)
    require_points(gain.rows, 8)
    usual, spread = (gain.vce * per_volt for per_volt in _USUAL_SPACE_CHARGE)
    start = np.append(straight, [usual, ratio])
    # The same recombination at x' = W takes a longer lifetime.
    depth = np.arccosh(1 + (1 + ratio) * straight[RECOMBINATION])
    start[RECOMBINATION] = depth**2 / (2 * (1 + ratio))
    start[INJECTION] *= (depth / np.sinh(depth)) ** 2
    priors = {SPACE_CHARGE: (usual, spread), RATIO: (ratio, _RATIO_ERROR * ratio)}
    return _fit(gain, np.hypot(gain.error, _EQUATION_ERROR * gain.ic), start, hfe0, priors)


def _fit(
    gain: Gain,
    error: Floats,
    start: Floats,
    hfe0: float | None,
    priors: dict[int, tuple[float, float]],
) -> Fit:
    if hfe0:
        start[ACTIVE], priors = 1 / hfe0, priors | {ACTIVE: (1 / hfe0, 1e-6 / hfe0)}
    keep = gain.rows.keep
    ib, ic, error = gain.ib[keep], gain.ic[keep], error[keep]
    lower = [1e-6, 1e-9, 0, np.log(ic.max()) - 20, 0, 0]
    upper = [np.inf, np.inf, np.inf, np.log(ic.max()), 1, np.inf]
    # IB is forced and IC is read, so the misfit is measured in IC.
    fit, spikes = fit_curve(
        lambda x: (equation(x).collector_current(ib) - ic) / error,
        start,
        (lower[: len(start)], upper[: len(start)]),
        priors,
    )
    gain.rows.drop(among(keep, spikes), SPIKE)
    return fit


def _start(gain: Gain) -> Floats:
    """Return the I0 that does best, with the other unknowns, which enter linearly."""
    ic, inverse, error = (v[gain.clear] for v in (gain.ic, gain.inverse, gain.error / gain.ic))

    def linear(log_i0: float) -> Fit:
        square = np.maximum(1 - np.exp(log_i0) / ic, 0.0) ** 2
        return regress([1, square, ic * square], inverse, inverse * error)

    candidates = np.arange(np.log(ic.min()) - 4, np.log(ic.max()), 0.1)
    trials = {log_i0: linear(log_i0) for log_i0 in candidates}
    log_i0 = min(trials, key=lambda key: np.linalg.norm(trials[key].residuals))
    return np.append(np.maximum(trials[log_i0].values, 1e-6), log_i0)
