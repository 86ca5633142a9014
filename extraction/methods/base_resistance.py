"""Base resistance from the substrate current of a saturated transistor.

T. Zimmer, J. Berkner, B. Branciard, N. Lewis, J. B. Duluc and J. P. Dom, "Method for Determining
the Effective Base Resistance of Bipolar Transistors".

With the collector floating, VBC is the drop across the base resistance plus the inner voltage Vp
of the parasitic transistor, and the substrate current tells Vp:

    VBC = Vp + IB Rbb(IB),    Vp = NF VT ln(IS/Isat)

The paper fits the second equation at low current and solves the first for Rbb at each point. The
best estimate fits both at once, with SPICE's law for Rbb, so it needs no resistance-free region.

That is the whole base resistance only if the parasitic's emitter is the intrinsic base. In most
structures it is the extrinsic base, and the sweep then gives RBM and a lower bound of RB.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...measurements.types import Floats, Mask
from ...models.gummel_poon import crowding
from ...models.physics import thermal_voltage
from ..fitting.dc_readings import (
    BACKWARDS,
    SPIKE,
    Analyzer,
    among,
    analyzer,
    current_error,
    ideality_warnings,
    quadrature,
    require_points,
    usable,
    voltage_error,
)
from ..fitting.least_squares import Fit, minimise, regress
from ..fitting.substrate_current import (
    LEAKAGE,
    LOG_IRB,
    NF,
    RB,
    RBM,
    UNDETERMINED,
    VP,
    Points,
    fit_jointly,
    follows_law,
    high_current_resistance,
    law,
    low_current_resistances,
    share_change,
    systematic_errors,
)
from ..method import Inputs, Method, Setting
from ..result import Axis, ExtractionError, Parameter, Plot, Result, Series, keeping
from ..screening.masks import NOISE, Screen
from .ac_base_resistance import with_second_route

_ROLE = "substrate_gummel"
_LEAKING = "substrate leakage"
_UNITS = {"RB": "ohm", "RBM": "ohm", "IRB": "A"}
_IDEAL_DROP = 2.5e-5  # V; 0.1 % of IS, below which the Gummel plot counts as straight
# The parasitic's emitter is spread along the extrinsic base, so it sees most of it, not all.
_POSITION_ERROR = 0.1


def _run(inputs: Inputs) -> Result:
    points, rows = _select(inputs)
    fit, spikes = fit_jointly(points)
    if np.any((drift := points.leakage_drift(fit.values)) > points.error):
        points = replace(points, error=np.hypot(points.error, drift))
        fit, spikes = fit_jointly(points)
    x, instrument = fit.values, analyzer(inputs.sweep(_ROLE))
    ideal = _ideal_region(points, fit, inputs.settings.get("ideal_ib_max")) & ~spikes
    rows.drop(among(rows.keep, spikes), SPIKE)
    # Every sweep starts below the noise and the leakage.
    warnings = ideality_warnings(x[NF]) + rows.loss_warnings(NOISE, BACKWARDS, _LEAKING)
    if ideal.sum() < 3:
        warnings.append("The sweep has no ideal low-current region, so the paper's method fails.")
    with keeping(warnings):
        if doubt := _doubt_about_whole_base(points, fit, spikes):
            best = _part_of_base(points, fit, spikes, instrument, doubt)
        else:
            best = _whole_base(points, fit, instrument)
    best = with_second_route(best, inputs)
    paper = _paper_estimate(points, ideal, ~spikes, x[RB:])
    if not ("RBM" in best.parameters and x[RB] > x[RBM]):  # the sweep shows no fall to read
        paper = {name: value for name, value in paper.items() if name in best.parameters}
    isat = points.substrate.max() * np.exp(-x[VP] / (x[NF] * points.vt))
    return Result(
        {**best.parameters, **{f"{name}_paper": value for name, value in paper.items()}},
        warnings=(*best.warnings, *warnings),
        plots=_plots(points, fit, ideal, spikes, best.parameters),
        selections=(rows.selection(),),
        notes=(
            *best.notes,
            f"The parasitic transistor has Isat = {isat:.3g} A and NF = {x[NF]:.4f}.",
        ),
    )


def _select(inputs: Inputs) -> tuple[Points, Screen]:
    sweep = inputs.sweep(_ROLE)
    bias, rows = usable(sweep, _ROLE, ("vbc", "ib", "is"))
    ib, substrate = bias["ib"], -bias["is"]
    rows.drop((ib <= 0) | (substrate <= 0), BACKWARDS)
    # The fit allows for leakage, but only as a constant, which it is to within a factor of two.
    leakage = np.abs(substrate[bias["vbc"] < 0.3])  # V; the parasitic is still off
    rows.drop(substrate < 10 * np.nanmax(leakage, initial=0.0), _LEAKING)
    rows.restrict(ib, inputs.settings, "ib")
    require_points(rows, 10)
    keep, vt = rows.keep, thermal_voltage(inputs.temperature)
    ib, substrate = ib[keep], substrate[keep]
    measured = [name for name in ("vc", "vb") if name in sweep and np.ptp(sweep[name][keep]) > 0]
    voltage = quadrature(*(voltage_error(sweep, name) for name in measured))
    error = np.hypot(voltage, vt * current_error(sweep, substrate, rows.floor["is"]) / substrate)
    ib_error = current_error(sweep, ib, rows.floor["ib"])
    step = np.sqrt(12) * voltage_error(sweep, "vc")
    return Points(
        bias["vbc"][keep], ib, substrate, vt, error, ib_error, bias["vce"][keep], step
    ), rows


def _doubt_about_whole_base(p: Points, fit: Fit, spikes: Mask) -> str | None:
    """Return why the fit of SPICE's law may not be that of the whole base, or None."""
    x, change = fit.values, share_change(p, fit)[~spikes]
    # The main transistor's own knee moves the ratio by a few percent, and so does self-heating.
    if change.min() < -0.2:
        return (
            f"IS/IE falls by {-np.expm1(change.min()):.0%}, so the parasitic transistor is in high "
            "injection, which imitates crowding"
        )
    if change.max() > 0.03:
        return (
            f"IS/IE rises by {np.expm1(change.max()):.0%}, so the parasitic transistor lies "
            "outside the intrinsic base"
        )
    if x[RBM] > x[RB]:
        return "Rbb rises with IB, which no base resistance does"
    if x[RBM] == x[RB]:
        return "Rbb does not change with IB, so it may be the extrinsic base alone"
    # Crowding takes a drop of the order of VT. If far less is seen, the rest of it is hidden.
    if (x[RB] - x[RBM]) * np.exp(x[LOG_IRB]) < p.vt / 5:
        return "Rbb falls at too small a voltage drop for crowding, so most of the base is hidden"
    if not follows_law(p, fit, spikes):
        return "Rbb is not shown to follow SPICE's law, so IRB is left out"
    return None


def _whole_base(p: Points, fit: Fit, instrument: Analyzer) -> Result:
    """Return those of SPICE's parameters that the data determines."""
    x, sigma, own = fit.values, fit.sigmas, systematic_errors(p, fit)
    irb = float(np.exp(x[LOG_IRB]))
    found = {
        "RB": instrument.widen(x[RB], sigma[RB], own[0]),
        "RBM": instrument.widen(x[RBM], sigma[RBM], own[1]),
        "IRB": Parameter(irb, irb * quadrature(sigma[LOG_IRB], own[2], instrument.gain), "A"),
    }
    best, warnings = _determined(found), []
    if missing := [name for name in found if name not in best]:
        warnings.append(
            f"The data does not determine {' or '.join(missing)}: the sweep must show Rbb both on "
            "its plateau and well into its fall."
        )
    note = "IS keeps in step with IE and Rbb follows SPICE's law, so RB is taken as the whole base."
    return Result(best, tuple(warnings), notes=(note,))


def _part_of_base(p: Points, fit: Fit, spikes: Mask, instrument: Analyzer, doubt: str) -> Result:
    """Return what holds wherever the parasitic lies: a lower bound of RB, and RBM or its bound."""
    found: dict[str, Parameter] = {}
    low, high = low_current_resistances(p, fit, spikes), high_current_resistance(p, spikes)
    if low:
        found["RB"] = replace(instrument.widen(*min(low)), bound="lower")
    if high and p.drop(fit.values).max() > 2 * p.vt:  # with less, crowding has hardly begun
        start, (end, sigma) = low[0][0] if low else np.inf, high
        # The intrinsic base is out of sight if there was next to no fall, or if crowding has
        # moved the current out to the parasitic.
        extrinsic = start < 1.2 * end or share_change(p, fit)[np.argmax(p.ib)] > 0.2
        rise = max(end - start, 0.0)  # which no resistance has: RBM may be at either end of it
        value = end - rise / 2
        rbm = instrument.widen(value, sigma, rise / np.sqrt(12), _POSITION_ERROR * value)
        found["RBM"] = rbm if extrinsic else replace(rbm, bound="upper")
    best = _determined(found)
    if "RBM" not in best:
        seen = "It ends too soon to give RBM"
    elif best["RBM"].bound:
        seen = "Its last points may still include some intrinsic base, so RBM is an upper bound"
    else:
        seen = "At its highest currents it sees the extrinsic base, which is RBM"
    return Result(best, (f"{doubt}. This sweep gives only a lower bound of RB. {seen}.",))


def _determined(found: dict[str, Parameter]) -> dict[str, Parameter]:
    best = {name: v for name, v in found.items() if (v.sigma or 0.0) < UNDETERMINED * v.value}
    if not best.keys() & {"RB", "RBM"}:
        raise ExtractionError(
            "the data determines neither RB nor RBM: it does not follow VBC = Vp + IB Rbb closely "
            "enough. Sweep from a lower to a higher current, with long integration"
        )
    return best


def _ideal_region(p: Points, fit: Fit, ib_max: float | None) -> Mask:
    """Return the points that neither leakage nor the base resistance bends."""
    bend = np.abs(fit.values[LEAKAGE]) * p.substrate.min() / p.substrate * p.vt
    drop = p.drop(fit.values)
    return (bend < _IDEAL_DROP + p.error) & (p.ib <= ib_max if ib_max else drop < _IDEAL_DROP)


def _paper_estimate(p: Points, ideal: Mask, good: Mask, start: Floats) -> dict[str, Parameter]:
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
        fit = minimise(lambda x: ((law(p.ib, *x) - rbb) / error)[beyond], start, bounds)
    except ExtractionError:
        return {}
    values = (*fit.values[:2], np.exp(fit.values[2]))
    return {n: Parameter(v, None, _UNITS[n]) for n, v in zip(_UNITS, values, strict=True)}


def _plots(
    p: Points, fit: Fit, ideal: Mask, spikes: Mask, best: Mapping[str, Parameter]
) -> tuple[Plot, ...]:
    x = fit.values
    inner = p.inner_voltage(x)
    logarithm = p.vt * np.log(p.substrate / p.substrate.max())
    line_error = np.array([fit.propagate([1, value, 0, 0, 0, 0]) for value in logarithm])
    rbb, error = p.resistance(inner, line_error)
    order = np.argsort(p.ib)
    # Below these the error bars outgrow the plot.
    shown = order[((error < 0.5 * x[RB : RBM + 1].max()) & ~spikes)[order]]
    ib, rbb, error = p.ib[shown], rbb[shown], error[shown]
    small, small_error = _small_signal(ib, rbb, error)
    clear = small_error < error.max()
    large_law = law(ib, *x[RB:])
    ratio = ib / np.exp(x[LOG_IRB])
    small_law = large_law + (x[RB] - x[RBM]) * ratio * crowding(ratio)[1]
    resistance = (
        Series("Rbb", ib, rbb, "measured", "Rbb", error),
        Series("Rbb, SPICE's law", ib, large_law, "fit", "Rbb"),
        Series("rbb", ib[clear], small[clear], "measured", "rbb", small_error[clear]),
        Series("rbb, SPICE's law", ib, small_law, "fit", "rbb"),
        *(
            Series(
                f"{name}, {v.bound} bound" if v.bound else name,
                ib[[0, -1]],
                np.full(2, v.value),
                "fit",
                name,
            )
            for name, v in best.items()
            if name in ("RB", "RBM")
        ),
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
            residuals=(Series("Rbb", ib, 100 * (large_law / rbb - 1), "measured", "Rbb"),),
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
    optional=("forward_s", "open", "short"),
    settings={
        "ib_min": Setting("A", "the least |IB| to fit"),
        "ib_max": Setting("A", "the greatest |IB| to fit"),
        "ideal_ib_max": Setting("A", "the greatest |IB| on the paper's ideal line"),
    },
    parameters=_UNITS | {"RB_AC": "ohm"} | {f"{name}_paper": unit for name, unit in _UNITS.items()},
)
