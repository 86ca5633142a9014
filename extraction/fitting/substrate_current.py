"""The base resistance that a parasitic transistor sees: SPICE's law, and what holds without it.

VBC = Vp + IB Rbb(IB),    Vp = NF VT ln(IS/Isat)
"""

from dataclasses import dataclass, replace

import numpy as np

from ...measurements.types import Floats, Mask
from ...measurements.units import format_quantity
from ...models.gummel_poon import crowding
from ..result import ExtractionError
from .dc_readings import fit_curve
from .least_squares import Fit, regress

UNDETERMINED = 0.3  # a relative uncertainty beyond which a value would mislead
_LEAST_DROP = 5e-3  # V; the paper asks for errors of a few mV at most
_MOST_LEAKAGE = 1e-8  # A; it keeps the leakage in bounds where a sweep starts too high to show it
_HEATING = 0.4  # V; a kelvin lowers VBC by 1.5 mV, and raises IS/IE by about 0.4 %

# The unknowns of the joint fit. The first is Vp at the largest IS; leakage is over the least IS.
VP, NF, LEAKAGE, RB, RBM, LOG_IRB = range(6)


@dataclass(frozen=True, eq=False)
class Points:
    """The usable points, with the signs of an NPN, and the error of each."""

    vbc: Floats
    ib: Floats
    substrate: Floats
    vt: float
    error: Floats  # of VBC - Vp, in volts
    ib_error: Floats
    vce: Floats
    step: float  # to which VC was read

    def inner_voltage(self, x: Floats) -> Floats:
        """Return Vp (equation 4)."""
        return x[VP] + x[NF] * self.vt * np.log(self.transfer(x) / self.substrate.max())

    def transfer(self, x: Floats) -> Floats:
        """Return the substrate current less its leakage."""
        return self.substrate - x[LEAKAGE] * self.substrate.min()

    def leakage_drift(self, x: Floats) -> Floats:
        """Return the error of Vp if the leakage is ohmic, and so follows VC by up to a fifth."""
        return 0.2 * self.vt * np.abs(self.substrate / self.transfer(x) - 1)

    def drop(self, x: Floats) -> Floats:
        """Return IB Rbb by SPICE's law."""
        return self.ib * law(self.ib, *x[RB:])

    def whole_error(self, x: Floats) -> Floats:
        """Return the error of VBC - Vp - IB Rbb."""
        return np.hypot(self.error, law(self.ib, *x[RB:]) * self.ib_error)

    def resistance(self, inner: Floats, inner_error: Floats) -> tuple[Floats, Floats]:
        """Return Rbb (equation 3) and its error (equation 6, its terms added in quadrature)."""
        rbb = (self.vbc - inner) / self.ib
        return rbb, np.sqrt(self.error**2 + inner_error**2 + (rbb * self.ib_error) ** 2) / self.ib


def law(ib: Floats, rb: float, rbm: float, log_irb: float) -> Floats:
    """Return Rbb by SPICE's law."""
    return rbm + (rb - rbm) * crowding(ib / np.exp(log_irb))[0]


def fit_jointly(p: Points) -> tuple[Fit, Mask]:
    """Fit VBC, starting from the IRB that does best: the other unknowns enter linearly."""
    logarithm = p.vt * np.log(p.substrate / p.substrate.max())
    log_top = np.log(p.ib.max())

    def linear(log_irb: float) -> Fit:
        crowded = p.ib * law(p.ib, 1.0, 0.0, log_irb)
        return regress([1, logarithm, crowded, p.ib - crowded], p.vbc, p.error)

    trials = {log_irb: linear(log_irb) for log_irb in log_top + np.arange(-7.0, 2.0)}
    log_irb = min(trials, key=lambda key: np.linalg.norm(trials[key].residuals))
    vp, nf, rb, rbm = trials[log_irb].values
    rbb = law(p.ib, rb, rbm, log_irb)
    if np.max(p.ib * rbb) < max(_LEAST_DROP, 10 * np.median(p.error)):
        raise ExtractionError(
            "the drop across the base resistance is too small to measure at IB up to "
            f"{format_quantity(p.ib.max(), 'A', 2)}. Sweep the emitter further"
        )
    error = np.hypot(p.error, rbb * p.ib_error)

    def residuals(x: Floats) -> Floats:
        return (p.inner_voltage(x) + p.ib * law(p.ib, *x[RB:]) - p.vbc) / error

    start = [vp, nf, 0.0, rb, rbm, log_irb]
    bounds = (
        [0, 0.1, -np.inf, 0, 0, log_top - 12],
        [np.inf, 10, 0.99, np.inf, np.inf, log_top + 5],
    )
    priors = {LEAKAGE: (0.0, _MOST_LEAKAGE / p.substrate.min())}
    fit, spikes = fit_curve(residuals, start, bounds, priors)
    if fit.sigmas[LOG_IRB] < UNDETERMINED:
        return fit, spikes
    # Where Rbb is constant, IRB is free to hide RB or RBM beyond an end of the sweep.
    tied = [VP, NF, LEAKAGE, RB, RB, LOG_IRB]
    constant, lone = fit_curve(lambda x: residuals(x[tied]), start, bounds, priors)
    three_sigma = 12  # in chi-squared, for two more unknowns
    if np.sum(constant.residuals**2) > np.sum(fit.residuals**2) + three_sigma:
        return fit, spikes
    return replace(constant, values=constant.values[tied]), lone


def share_change(p: Points, fit: Fit) -> Floats:
    """Return how far ln(IS/IE) has moved since the drop set in; zero before that.

    With the collector floating, IE is the current of the junctions themselves. It keeps in step
    with IS only if the parasitic sits on the same inner base, and stays out of high injection.
    """
    ratio = np.log(p.transfer(fit.values) / (p.ib - p.substrate))
    loaded = np.isfinite(ratio) & (p.drop(fit.values) > _LEAST_DROP)
    if not loaded.any():
        return np.zeros(len(ratio))
    # Every point carries the onset's noise, so it is read over a decade of IB around it.
    start = np.median(np.sort(p.ib[loaded])[:5])
    around = np.isfinite(ratio) & (np.abs(np.log10(p.ib / start)) < 0.5)
    onset = np.median(ratio[around if around.any() else loaded])
    return np.where(loaded, ratio - onset, 0.0)


def follows_law(p: Points, fit: Fit, spikes: Mask) -> bool:
    """Return whether SPICE's law fits to the noise, and better than a distributed base does.

    Hauser's drop along a distributed base grows as ln(1 + IB/I0). The comparison with it still
    decides where the readings are too coarse to show a misfit.
    """
    x, left = fit.values, fit.residuals[~spikes]
    noise = max(1.0, np.diff(left).std() / np.sqrt(2))
    terms = [1, np.log(p.transfer(x))[~spikes], (ib := p.ib[~spikes])]
    rivals = (
        regress([*terms, np.log1p(ib / knee)], p.vbc[~spikes], p.whole_error(x)[~spikes]).residuals
        for knee in ib.max() * np.exp(np.arange(-7.0, 1.0, 0.25))
    )
    three_sigma = 9 * noise**2  # in chi-squared
    rival = min(residuals @ residuals for residuals in rivals)
    # Steps between an SMU's ranges leave runs of up to 1.5 times the noise.
    return bool(left.std() < 1.5 * noise and left @ left + three_sigma < rival)


def systematic_errors(p: Points, fit: Fit) -> Floats:
    """Return the errors of RB, RBM and ln IRB that no scatter shows.

    High injection in the parasitic makes IS/IE sag, and VT times the logarithm of that sag is taken
    for part of the drop. Self-heating makes the ratio rise, and hides some of the drop. The main
    transistor moves the ratio too, so neither is applied as a correction.
    """
    x, change = fit.values, share_change(p, fit)
    by_irb = (law(p.ib, x[RB], x[RBM], x[LOG_IRB] + 0.01) - law(p.ib, *x[RB:])) / 0.01
    crowded = p.ib * law(p.ib, 1.0, 0.0, x[LOG_IRB])
    terms = [1, np.log(p.substrate), crowded, p.ib - crowded, p.ib * by_irb]

    def shift(voltage: Floats) -> Floats:
        return regress(terms, voltage, p.whole_error(x)).values[2:]

    rounding = np.sqrt(np.mean([shift(error) ** 2 for error in _rounding_errors(p)], axis=0))
    rise = max(regress([p.ib, 1], change).values[0], 0.0) * p.ib  # the power follows IB
    # Noise alone would count as sag, so neighbours within 30 % of IB are averaged first.
    order = np.argsort(p.ib)
    reach = np.minimum(0.3 * p.ib, p.ib.max() - p.ib)  # even on both sides, to keep a slope
    low = np.searchsorted(p.ib[order], p.ib - reach)
    high = np.searchsorted(p.ib[order], p.ib + reach, side="right")
    sums = np.append(0.0, np.cumsum(change[order]))
    sag = ((sums[high] - sums[low]) / (high - low)).clip(max=0)
    shifts = [shift(p.vt * sag), shift(_HEATING * rise), rounding]
    return np.linalg.norm(shifts, axis=0)


def _rounding_errors(p: Points) -> list[Floats]:
    """Return errors that the step in VC could have left, for eight positions of its levels.

    VCE moves by only a few steps in a whole sweep, so they come in long runs and do not average.
    """
    smooth = p.vce + regress([1, p.ib, np.sqrt(p.ib)], p.vce).residuals
    levels = (smooth / p.step + offset for offset in np.arange(8) / 8)
    return [p.step * (np.round(level) - level) for level in levels]


def low_current_resistances(p: Points, fit: Fit, spikes: Mask) -> list[tuple[float, float]]:
    """Return Rbb before crowding sets in, with its uncertainty: as IS tells it, and as IE does.

    The parasitic's knee inflates the first, but IE has no knee. So the lower of the two is no more
    than the whole base. No law is assumed. The list is empty if there are too few points.
    """
    drop, emitter = p.drop(fit.values), p.ib - p.substrate
    uncrowded = ~spikes & (drop < p.vt) & (emitter > 0)
    # Three decades show the ideal line, and leave out most of the leakage and recombination.
    rows = uncrowded & (p.ib > 1e-3 * p.ib[uncrowded].max(initial=0.0))
    if rows.sum() < 8:
        return []
    ib, found = p.ib[rows], []
    # What is left of those bends each line: leakage as 1/IS, recombination as 1/sqrt(IE).
    for current, curvature in ((p.transfer(fit.values)[rows], -1.0), (emitter[rows], -0.5)):
        terms = [ib, ib**2, 1, np.log(current), current**curvature]
        line = regress(terms, p.vbc[rows], p.error[rows], absolute=True)
        rounding = p.step / ib.max()  # one step in VC may be all that it moves by
        found.append((line.values[0], np.hypot(line.sigmas[0], rounding)))
    return found


def high_current_resistance(p: Points, spikes: Mask) -> tuple[float, float] | None:
    """Return the resistance that is left at the top of the sweep, with its uncertainty.

    Far past their onset, both crowding and the parasitic's knee add to VBC as ln(IS) does. So a
    line whose ideality is free takes neither for resistance.
    """
    rows = ~spikes & (p.ib > p.ib.max() / 5)  # wide enough to tell IB from its logarithm
    if rows.sum() < 5:
        return None
    terms = [p.ib[rows], 1, np.log(p.substrate[rows])]
    line = regress(terms, p.vbc[rows], p.error[rows], absolute=True)
    return line.values[0], line.sigmas[0]
