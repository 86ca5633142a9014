"""Base resistance from the substrate current of a saturated transistor.

T. Zimmer, J. Berkner, B. Branciard, N. Lewis, J. B. Duluc and J. P. Dom, "Method for Determining
the Effective Base Resistance of Bipolar Transistors".

With the collector floating, VBC is the drop across the base resistance plus the inner voltage Vp
of the parasitic transistor, and the substrate current tells Vp:

    VBC = Vp + IB Rbb(IB),    Vp = NF VT ln(IS/Isat)

The paper fits the second equation at low current and solves the first for Rbb at each point. The
best estimate fits both at once, with SPICE's law for Rbb, so it needs no resistance-free region.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...measurements.types import Floats, Mask
from ...measurements.units import format_quantity
from ...models.gummel_poon import crowding
from ...models.physics import thermal_voltage
from ..fitting.dc_readings import (
    BACKWARDS,
    SPIKE,
    Analyzer,
    among,
    analyzer,
    current_error,
    fit_curve,
    ideality_warnings,
    quadrature,
    require_points,
    usable,
    voltage_error,
)
from ..fitting.least_squares import Fit, minimise, regress
from ..method import Inputs, Method, Setting
from ..result import Axis, ExtractionError, Parameter, Plot, Result, Series
from ..screening.masks import Screen

_ROLE = "substrate_gummel"
_UNITS = {"RB": "ohm", "RBM": "ohm", "IRB": "A"}
_IDEAL_DROP = 2.5e-5  # V; 0.1 % of IS, below which the Gummel plot counts as straight
_LEAST_DROP = 5e-3  # V; the paper asks for errors of a few mV at most
_MOST_LEAKAGE = 1e-8  # A; it keeps the leakage in bounds where a sweep starts too high to show it
_UNDETERMINED = 0.3  # a relative uncertainty beyond which a value would mislead
_MISFIT = 2e-3  # of the largest drop, RMS; about 1 % of RBM

# The unknowns of the joint fit. The first is Vp at the largest IS; leakage is over the least IS.
_VP, _NF, _LEAKAGE, _RB, _RBM, _LOG_IRB = range(6)


@dataclass(frozen=True, eq=False)
class _Points:
    """The usable points, with the signs of an NPN, and the error of each."""

    vbc: Floats
    ib: Floats
    substrate: Floats
    vt: float
    error: Floats  # of VBC - Vp, in volts
    ib_error: Floats

    def inner_voltage(self, x: Floats) -> Floats:
        """Return Vp (equation 4), from the substrate current less its leakage."""
        transfer = self.substrate - x[_LEAKAGE] * self.substrate.min()
        return x[_VP] + x[_NF] * self.vt * np.log(transfer / self.substrate.max())

    def resistance(self, inner: Floats, inner_error: Floats) -> tuple[Floats, Floats]:
        """Return Rbb (equation 3) and its error (equation 6, its terms added in quadrature)."""
        rbb = (self.vbc - inner) / self.ib
        return rbb, np.sqrt(self.error**2 + inner_error**2 + (rbb * self.ib_error) ** 2) / self.ib


def _law(ib: Floats, rb: float, rbm: float, log_irb: float) -> Floats:
    return rbm + (rb - rbm) * crowding(ib / np.exp(log_irb))[0]


def _run(inputs: Inputs) -> Result:
    points, rows = _select(inputs)
    fit, spikes = _fit_jointly(points)
    drop = points.ib * _law(points.ib, *fit.values[_RB:])
    ideal = _ideal_region(points, fit, drop, inputs.settings.get("ideal_ib_max")) & ~spikes
    best = _best_estimate(points, fit, analyzer(inputs.sweep(_ROLE)))
    paper = _paper_estimate(points, ideal, ~spikes, fit.values[_RB:])
    plots = _plots(points, fit, ideal, spikes)
    rows.drop(among(rows.keep, spikes), SPIKE)
    isat = points.substrate.max() * np.exp(-fit.values[_VP] / (fit.values[_NF] * points.vt))
    return Result(
        best | {f"{name}_paper": paper[name] for name in best if name in paper},
        warnings=_warnings(points, fit, best, ideal, spikes),
        plots=plots,
        selections=(rows.selection(),),
        notes=(
            f"The parasitic transistor has Isat = {isat:.3g} A and NF = {fit.values[_NF]:.4f}.",
        ),
    )


def _select(inputs: Inputs) -> tuple[_Points, Screen]:
    sweep = inputs.sweep(_ROLE)
    bias, rows = usable(sweep, _ROLE, ("vbc", "ib", "is"))
    ib, substrate = bias["ib"], -bias["is"]
    rows.drop((ib <= 0) | (substrate <= 0), BACKWARDS)
    # The fit allows for leakage, but only as a constant, which it is to within a factor of two.
    leakage = np.abs(substrate[bias["vbc"] < 0.3])  # V; the parasitic is still off
    rows.drop(substrate < 10 * np.nanmax(leakage, initial=0.0), "substrate leakage")
    rows.restrict(ib, inputs.settings, "ib")
    require_points(rows, 10)
    keep, vt = rows.keep, thermal_voltage(inputs.temperature)
    ib, substrate = ib[keep], substrate[keep]
    measured = [name for name in ("vc", "vb") if name in sweep and np.ptp(sweep[name][keep]) > 0]
    voltage = quadrature(*(voltage_error(sweep, name) for name in measured))
    error = np.hypot(voltage, vt * current_error(sweep, substrate, rows.floor["is"]) / substrate)
    ib_error = current_error(sweep, ib, rows.floor["ib"])
    return _Points(bias["vbc"][keep], ib, substrate, vt, error, ib_error), rows


def _fit_jointly(p: _Points) -> tuple[Fit, Mask]:
    """Fit VBC, starting from the IRB that does best: the other unknowns enter linearly."""
    logarithm = p.vt * np.log(p.substrate / p.substrate.max())
    log_top = np.log(p.ib.max())

    def linear(log_irb: float) -> Fit:
        crowded = p.ib * _law(p.ib, 1.0, 0.0, log_irb)
        return regress([1, logarithm, crowded, p.ib - crowded], p.vbc, p.error)

    trials = {log_irb: linear(log_irb) for log_irb in log_top + np.arange(-7.0, 2.0)}
    log_irb = min(trials, key=lambda key: np.linalg.norm(trials[key].residuals))
    vp, nf, rb, rbm = trials[log_irb].values
    rbb = _law(p.ib, rb, rbm, log_irb)
    if np.max(p.ib * rbb) < max(_LEAST_DROP, 10 * np.median(p.error)):
        raise ExtractionError(
            "the drop across the base resistance is too small to measure at IB up to "
            f"{format_quantity(p.ib.max(), 'A', 2)}. Sweep the emitter further"
        )
    error = np.hypot(p.error, rbb * p.ib_error)

    def residuals(x: Floats) -> Floats:
        return (p.inner_voltage(x) + p.ib * _law(p.ib, *x[_RB:]) - p.vbc) / error

    start = [vp, nf, 0.0, rb, rbm, log_irb]
    bounds = (
        [0, 0.1, -np.inf, 0, 0, log_top - 12],
        [np.inf, 10, 0.99, np.inf, np.inf, log_top + 5],
    )
    priors = {_LEAKAGE: (0.0, _MOST_LEAKAGE / p.substrate.min())}
    fit, spikes = fit_curve(residuals, start, bounds, priors)
    if fit.sigmas[_LOG_IRB] < _UNDETERMINED:
        return fit, spikes
    # Where Rbb is constant, IRB is free to hide RB or RBM beyond an end of the sweep.
    tied = [_VP, _NF, _LEAKAGE, _RB, _RB, _LOG_IRB]
    constant, lone = fit_curve(lambda x: residuals(x[tied]), start, bounds, priors)
    three_sigma = 12  # in chi-squared, for two more unknowns
    if np.sum(constant.residuals**2) > np.sum(fit.residuals**2) + three_sigma:
        return fit, spikes
    return replace(constant, values=constant.values[tied]), lone


def _best_estimate(p: _Points, fit: Fit, instrument: Analyzer) -> dict[str, Parameter]:
    """Return the values that the data determines, with the method's own error added."""
    x, sigma, own = fit.values, fit.sigmas, _high_injection_error(p, fit)
    irb = float(np.exp(x[_LOG_IRB]))
    found = {
        "RB": instrument.widen(x[_RB], sigma[_RB], own[0]),
        "RBM": instrument.widen(x[_RBM], sigma[_RBM], own[1]),
        "IRB": Parameter(irb, irb * quadrature(sigma[_LOG_IRB], own[2], instrument.gain), "A"),
    }
    best = {name: v for name, v in found.items() if (v.sigma or 0.0) < _UNDETERMINED * v.value}
    if not best.keys() & {"RB", "RBM"}:
        raise ExtractionError(
            "the data determines neither RB nor RBM: it does not follow VBC = Vp + IB Rbb closely "
            "enough. Sweep from a lower to a higher current, with long integration"
        )
    return best


def _high_injection_error(p: _Points, fit: Fit) -> Floats:
    """Return how far RB, RBM and ln IRB would move if the parasitic were in high injection.

    The paper assumes that it is not. If it were, IS/IB would sag at high current, and VT times
    the logarithm of that sag would have been taken for part of the drop. The main transistor also
    makes the ratio sag, so this is a bound, and is not applied as a correction.
    """
    x = fit.values
    rbb = _law(p.ib, *x[_RB:])
    ratio = np.log(p.substrate / p.ib)
    loaded = p.ib * rbb > _LEAST_DROP
    onset = np.median(ratio[loaded][np.argsort(p.ib[loaded])[:5]])
    sag = p.vt * loaded * np.maximum(onset - ratio, 0.0)
    by_irb = (_law(p.ib, x[_RB], x[_RBM], x[_LOG_IRB] + 0.01) - rbb) / 0.01
    crowded = p.ib * _law(p.ib, 1.0, 0.0, x[_LOG_IRB])
    terms = [1, np.log(p.substrate), crowded, p.ib - crowded, p.ib * by_irb]
    if x[_RB] == x[_RBM]:
        terms[2:] = [p.ib, 0, 0]
    error = np.hypot(p.error, rbb * p.ib_error)
    return np.abs(regress(terms, sag, error).values[2:])


def _ideal_region(p: _Points, fit: Fit, drop: Floats, ib_max: float | None) -> Mask:
    """Return the points that neither leakage nor the base resistance bends."""
    bend = np.abs(fit.values[_LEAKAGE]) * p.substrate.min() / p.substrate * p.vt
    return (bend < _IDEAL_DROP + p.error) & (p.ib <= ib_max if ib_max else drop < _IDEAL_DROP)


def _paper_estimate(p: _Points, ideal: Mask, good: Mask, start: Floats) -> dict[str, Parameter]:
    """Draw the ideal line, read Rbb at each point beyond it, and fit SPICE's law to those."""
    beyond = good & (p.ib > p.ib[ideal].max(initial=0.0))
    if ideal.sum() < 3 or beyond.sum() < 4:
        return {}
    logarithm = np.log(p.substrate)
    line = regress([1, logarithm[ideal]], p.vbc[ideal], p.error[ideal], absolute=True)
    line_error = np.array([line.propagate([1, value]) for value in logarithm])
    rbb, error = p.resistance(line.values[0] + line.values[1] * logarithm, line_error)
    bounds = ([0, 0, start[2] - 5], [np.inf, np.inf, start[2] + 5])
    try:
        law = minimise(lambda x: ((_law(p.ib, *x) - rbb) / error)[beyond], start, bounds)
    except ExtractionError:
        return {}
    values = (*law.values[:2], np.exp(law.values[2]))
    return {n: Parameter(v, None, _UNITS[n]) for n, v in zip(_UNITS, values, strict=True)}


def _warnings(
    p: _Points, fit: Fit, best: dict[str, Parameter], ideal: Mask, spikes: Mask
) -> tuple[str, ...]:
    x, warnings = fit.values, []
    if x[_RB] == x[_RBM]:
        warnings.append("Rbb does not change with IB in this sweep, so RBM and IRB are left out.")
    elif missing := [name for name in _UNITS if name not in best]:
        warnings.append(
            f"The data does not determine {' or '.join(missing)}: the sweep must show Rbb both on "
            "its plateau and well into its fall."
        )
    elif x[_RBM] > x[_RB]:
        warnings.append(
            "Rbb rises with IB, which no base resistance does. The parasitic transistor may be in "
            "high injection or saturated: lower 'ib_max', or bias the substrate further."
        )
    if ideal.sum() < 3:
        warnings.append("The sweep has no ideal low-current region, so the paper's method fails.")
    warnings += ideality_warnings(x[_NF])
    drop = p.ib * _law(p.ib, *x[_RB:])
    miss = np.sqrt(np.mean((p.inner_voltage(x) + drop - p.vbc)[~spikes] ** 2))
    if miss > _MISFIT * drop.max() and fit.residuals.std() > 3:
        warnings.append(
            f"SPICE's law misses VBC by {format_quantity(miss, 'V', 2)} RMS. Read Rbb from the "
            "plot, or narrow the fit with 'ib_min' and 'ib_max'."
        )
    return tuple(warnings)


def _plots(p: _Points, fit: Fit, ideal: Mask, spikes: Mask) -> tuple[Plot, ...]:
    x = fit.values
    inner = p.inner_voltage(x)
    logarithm = p.vt * np.log(p.substrate / p.substrate.max())
    line_error = np.array([fit.propagate([1, value, 0, 0, 0, 0]) for value in logarithm])
    rbb, error = p.resistance(inner, line_error)
    order = np.argsort(p.ib)
    # Below these the error bars outgrow the plot.
    shown = order[((error < 0.5 * x[_RB : _RBM + 1].max()) & ~spikes)[order]]
    ib, rbb, error = p.ib[shown], rbb[shown], error[shown]
    small, small_error = _small_signal(ib, rbb, error)
    clear = small_error < error.max()
    law = _law(ib, *x[_RB:])
    ratio = ib / np.exp(x[_LOG_IRB])
    small_law = law + (x[_RB] - x[_RBM]) * ratio * crowding(ratio)[1]
    resistance = (
        Series("Rbb", ib, rbb, "measured", "Rbb", error),
        Series("Rbb, SPICE's law", ib, law, "fit", "Rbb"),
        Series("rbb", ib[clear], small[clear], "measured", "rbb", small_error[clear]),
        Series("rbb, SPICE's law", ib, small_law, "fit", "rbb"),
    )
    gummel = (
        Series("|IS|", p.vbc[~spikes], p.substrate[~spikes], "measured", "IS"),
        Series("|IB|", p.vbc[~spikes], p.ib[~spikes], "measured", "IB"),
        Series("ideal |IS|", inner[order], p.substrate[order], "fit", "IS"),
    )
    return (
        Plot(
            "base_resistance",
            "Base resistance against base current",
            Axis("|IB|", "A", log=True),
            Axis("Resistance", "ohm"),
            resistance,
            residuals=(Series("Rbb", ib, 100 * (law / rbb - 1), "measured", "Rbb"),),
        ),
        Plot(
            "substrate_gummel",
            "The parasitic, and the paper's ideal region",
            Axis("|VBC|", "V"),
            Axis("Current", "A", log=True),
            gummel,
            window=(p.vbc[ideal].min(), p.vbc[ideal].max()) if ideal.any() else None,
        ),
    )


def _small_signal(ib: Floats, rbb: Floats, error: Floats) -> tuple[Floats, Floats]:
    """Return rbb = Rbb + IB dRbb/dIB (equation 1) and its error, for rising IB."""
    log_ib = np.log(ib)
    reach = 0.2  # in ln IB: short against the bend of the law, long against the noise
    low, high = (np.clip(log_ib + side, log_ib[0], log_ib[-1]) for side in (-reach, reach))
    slope = (np.interp(high, log_ib, rbb) - np.interp(low, log_ib, rbb)) / (high - low)
    return rbb + slope, error * np.sqrt(1 + 2 / (high - low) ** 2)


METHOD = Method(
    "base-resistance",
    "RB, RBM and IRB from the substrate current, with the collector floating",
    _run,
    required=(_ROLE,),
    settings={
        "ib_min": Setting("A", "the least |IB| to fit"),
        "ib_max": Setting("A", "the greatest |IB| to fit"),
        "ideal_ib_max": Setting("A", "the greatest |IB| on the paper's ideal line"),
    },
    parameters=_UNITS | {f"{name}_paper": unit for name, unit in _UNITS.items()},
)
