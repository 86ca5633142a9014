"""IS, NF and the peak current gain from a forward Gummel plot.

    IC = IS X exp(VBE / (NF VT)),    X = 1 - VBC/VAF - VBE/VAR

IS and NF are the straight line through ln(IC/X) against VBE, over the stretch that lies above the
noise and below the bend of series resistance and high injection.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...measurements.types import Floats, Mask, Sweep
from ...measurements.units import format_quantity
from ...models.physics import thermal_voltage
from ..fitting.least_squares import regress
from ..method import Inputs, Method, Setting
from ..result import Axis, ExtractionError, Parameter, Plot, Result, Series, keeping
from ..screening import early_voltages
from ..screening.biases import JUNCTION_ON, as_npn, curves, has, middle, peak
from ..screening.masks import COMPLIANCE, JUMP, NOISE, OUTSIDE, Screen, in_compliance, screen
from ..screening.noise import has_signal

_ROLE = "forward_gummel"
_MARGIN = 25.0  # times the noise floor: a point is then good to 4 %
_FEWEST = 4  # points; a line with two to spare
_STRAY_ERROR = 0.3  # relative; leakage changes by as much between the foot and the line
_DECADE = np.log(10)
_NO_JUNCTION = 2.5  # NF; even pure high injection gives only 2
_COLDEST_SLOPE = 100.0  # K; below it tunnelling keeps IC from getting steeper, and NF grows as 1/T
_LEAKAGE = 1e-9  # A; open probes and cables can pass this much


@dataclass(frozen=True, eq=False)
class _Curve:
    """The rows of one sweep that share a collector bias; a double sweep's two halves are one."""

    sweep: Sweep
    bias: Sweep
    rows: Mask
    vbc: float  # as programmed, in the middle of the part that is not in compliance

    def screen(self, currents: tuple[str, ...]) -> Screen:
        found = screen(self.sweep, _ROLE, currents, margin=_MARGIN)
        found.drop(~self.rows, "on another curve")
        return found


def _run(inputs: Inputs) -> Result:
    curve, warnings, notes = _choose_curve(inputs.sweeps(_ROLE))
    vbe, ic = curve.bias["vbe"], curve.bias["ic"]
    line = curve.screen(("ic",))
    line.drop(ic <= 0, NOISE)
    _refuse_dead_device(curve, line)
    if JUMP in line.left_out:
        warnings.append(
            f"{line.source}: IC jumps at |VBE| = {vbe[line.left_out[JUMP]].min():.3f} V; "
            f"{line.left_out[JUMP].sum()} points are left out."
        )
    if (limited := _limited(curve, line)).mean() > 0.5:
        warnings.append(
            f"{line.source}: {limited.sum()} of {len(limited)} points are in compliance, and are "
            "left out."
        )
    with keeping(warnings):
        net, error = _without_stray(line, "ic", ic)
        steeper = _choose_window(line, vbe, net, error, inputs)
        parameters, ideal = _ideal_line(curve.bias, net, line, inputs, steeper)
        warnings += _line_warnings(curve, parameters["NF"].value, inputs.temperature)
        gain, ib_points = _peak_gain(curve)
    window = float(vbe[line.keep].min()), float(vbe[line.keep].max())
    notes.append(
        f"IS and NF are from |VBE| = {window[0]:.3f} to {window[1]:.3f} V of {line.source}, "
        f"at VBC = {curve.vbc + 0:.3g} V."
    )
    if stray := middle(line.stray["ic"][curve.rows]):
        notes.append(
            f"An offset or leakage of {format_quantity(stray, 'A', 2)} is taken from |IC|."
        )
    if not early_voltages.early_voltage(inputs, "var").inverse:
        notes.append("NF includes the reverse Early effect, VT/VAR; the setting 'var' removes it.")

    series = line.series("IC", vbe, np.where(curve.rows & (vbe > 0), np.abs(ic), np.nan))
    shown = curve.rows & (ideal > line.floor["ic"]) & (vbe > 0) & (ideal < 3 * peak(ic[curve.rows]))
    order = np.argsort(vbe[shown])
    series += (Series("IS exp(VBE/NF VT)", vbe[shown][order], ideal[shown][order], "fit", "IC"),)
    misfit = Series("IC", vbe[line.keep], 100 * (ideal / net - 1)[line.keep], group="IC")
    axes = Axis("|VBE|", "V"), Axis("Current", "A", log=True)
    plot = Plot("gummel", "Forward Gummel plot", *axes, series + ib_points, window, (misfit,))
    return Result(
        {**parameters, **gain.parameters},
        (*warnings, *gain.warnings),
        (plot, *gain.plots),
        (line.selection(),),
        (*notes, *gain.notes),
    )


def _choose_curve(sweeps: tuple[Sweep, ...]) -> tuple[_Curve, list[str], list[str]]:
    """Return the curve nearest VBC = 0, where neither Early effect nor avalanche is felt."""
    found = [curve for sweep in sweeps for curve in _curves_of(sweep)]
    # A forward-biased collector junction does more harm than a reverse-biased one.
    best = min(found, key=lambda curve: round(max(3 * curve.vbc, -curve.vbc), 2))
    others = [curve for curve in found if curve.sweep is not best.sweep]
    rivals = [curve.sweep.name for curve in others if abs(curve.vbc - best.vbc) < 0.01]
    warnings = [
        f"{name} is a Gummel plot at the same bias as {best.sweep.name}, and is not used."
        for name in rivals
    ]
    notes = [f"Of {len(found)} Gummel curves, the one nearest VBC = 0 is used."]
    return best, warnings, notes if len(found) > 1 else []


def _curves_of(sweep: Sweep) -> list[_Curve]:
    bias, programmed = as_npn(sweep), as_npn(sweep, at_device=False)
    by_vbc: dict[float, Mask] = {}
    limited = in_compliance(sweep, _ROLE)
    for rows in curves(sweep):
        vbc = programmed["vbc"][rows if limited[rows].all() else rows[~limited[rows]]]
        centre = round((np.nanmin(vbc) + np.nanmax(vbc)) / 2, 3)
        same = next((v for v in by_vbc if abs(v - centre) < 0.02), centre)  # V: one coarse step
        by_vbc.setdefault(same, np.zeros(len(sweep), dtype=bool))[rows] = True
    return [_Curve(sweep, bias, rows, vbc) for vbc, rows in by_vbc.items()]


def _limited(curve: _Curve, line: Screen) -> Mask:
    """Return which of the curve's rows are in compliance."""
    return line.left_out.get(COMPLIANCE, np.zeros(len(curve.rows), dtype=bool))[curve.rows]


def _refuse_dead_device(curve: _Curve, line: Screen) -> None:
    ib, ic, vbe = (curve.bias[name][curve.rows] for name in ("ib", "ic", "vbe"))
    limited = _limited(curve, line)
    base_flows, collector_flows = (has_signal(i) and peak(i) > _LEAKAGE for i in (ib, ic))
    plain = ~limited & (curve.vbc < JUNCTION_ON)  # a conducting collector junction is no short
    cause = None
    if not has(curve.bias, "ic"):
        cause = "it has no collector current"
    elif limited.any() and line.keep.sum() < _FEWEST:
        cause = "most points are in compliance: the device is shorted, or the limit is too low"
    elif not collector_flows and not base_flows:
        cause = (
            f"no current flows up to |VBE| = {peak(vbe):.2f} V: the device is open, or a probe "
            "is not in contact"
        )
    elif _is_ohmic(vbe[plain], ib[plain]):
        cause = "IB is that of a resistor, not a junction: base and emitter are shorted"
    elif _is_ohmic(vbe[plain], ic[plain]):
        cause = "IC is that of a resistor, not a junction: the device is shorted"
    elif not collector_flows or peak(ic) < 1e-4 * peak(ib):  # below even a reverse gain
        cause = "base current flows but no collector current: the collector is open"
    if cause:
        raise ExtractionError(f"{line.source}: {cause}")


def _is_ohmic(vbe: Floats, current: Floats) -> bool:
    """Return whether microamperes already flow where no junction conducts, and barely grow."""
    taken = (vbe > 0.1) & np.isfinite(current)
    if taken.sum() < 3:
        return False
    vbe, conductance = vbe[taken], current[taken] / vbe[taken]
    first = np.argmin(vbe)
    below_knee = vbe < max(0.6, vbe[first] + 0.1)
    # A junction's conductance grows sevenfold in 0.1 V even with NF = 2.
    return bool(
        vbe[first] < 0.7
        and conductance[first] > 1e-6
        and np.ptp(vbe[below_knee]) > 0.02
        and conductance[below_knee].max() < 1.3 * conductance[first]
    )


def _without_stray(rows: Screen, name: str, current: Floats) -> tuple[Floats, Floats]:
    """Return a current without its offset or leakage, and the error that remains."""
    stray, floor = rows.stray[name], rows.floor[name]
    if name == "ib":  # what it has too much may be the junction's own
        stray = np.minimum(stray, 0.0)
    return current - stray, np.maximum(floor - np.abs(stray), _STRAY_ERROR * np.abs(stray))


def _choose_window(line: Screen, vbe: Floats, ic: Floats, error: Floats, inputs: Inputs) -> float:
    """Narrow `line` to its window. Return by how much ln(IC) is steeper elsewhere, in 1/V."""
    line.restrict(vbe, inputs.settings, "vbe")
    rows = np.flatnonzero(line.keep)
    if len(np.unique(vbe[rows])) < _FEWEST - 1 or len(rows) < _FEWEST:
        raise ExtractionError(f"{line.source}: too few points for a line: {line.summary()}")
    if "vbe_min" in inputs.settings and "vbe_max" in inputs.settings:
        return 0.0
    rows = rows[np.argsort(vbe[rows], kind="stable")]
    low, high, steeper = _straightest(vbe[rows], np.log(ic[rows]), (error / ic)[rows], line.source)
    if "vbe_min" not in inputs.settings:
        line.drop(vbe < low, OUTSIDE)
    if "vbe_max" not in inputs.settings:
        line.drop(vbe > high, OUTSIDE)
    return steeper


def _straightest(x: Floats, y: Floats, noise: Floats, source: str) -> tuple[float, float, float]:
    """Return the range of `x` whose line has the least error per decade of current.

    A longer window averages more noise, until the bend of the curve outweighs that. The third
    number is the slope that two decades elsewhere have in excess, beyond their noise.
    """
    x0, y0 = x - x.mean(), y - y.mean()
    terms = np.array([np.ones_like(x), x0, y0, x0 * x0, x0 * y0, y0 * y0, noise**2])
    sums = np.pad(np.cumsum(terms, axis=1), ((0, 0), (1, 0)))
    edges = np.unique(np.linspace(0, len(x), 150).astype(int))  # enough to try on any sweep
    first, end = (edges[i] for i in np.triu_indices(len(edges), 1))
    count, *totals = sums[:, end] - sums[:, first]
    mx, my, xx, xy, yy, variance = (total / count for total in totals)
    slope = (xy - mx * my) / (xx - mx * mx)
    misfit = (yy - my * my - slope * (xy - mx * my)) * count / (count - 2)
    span = slope * (x[end - 1] - x[first])
    valid = (count >= _FEWEST) & (span >= _DECADE)
    if not valid.any():
        raise ExtractionError(
            f"{source}: IC does not rise by a decade between the noise and the end of the usable "
            "points, so it shows no exponential region"
        )
    valid &= slope > 0.85 * slope[valid].max()  # high injection is straight too, but flatter
    gain_error = 2e-3  # of an SMU between its ranges; no window is straighter than that
    error = np.sqrt(np.maximum(misfit, 0) + variance + gain_error**2) / span
    best = np.argmin(np.where(valid, error, np.inf))
    # A curve can be straight and yet too flat, as within one range of an SMU that has a shunt.
    surely = slope * (1 - 3 * np.sqrt(variance) / span)
    steepest = surely[valid & (span >= 2 * _DECADE)].max(initial=slope[best])
    return float(x[first[best]]), float(x[end[best] - 1]), float(steepest - slope[best])


def _ideal_line(
    bias: Sweep, net: Floats, line: Screen, inputs: Inputs, steeper: float
) -> tuple[dict[str, Parameter], Floats]:
    """Return IS and NF from the `net` IC, and the current that they give at every row."""
    vt = thermal_voltage(inputs.temperature)
    vaf, var = (
        early_voltages.early_voltage(inputs, "vaf"),
        early_voltages.early_voltage(inputs, "var"),
    )
    x = 1 - bias["vbc"] * vaf.inverse - bias["vbe"] * var.inverse
    vbe, vbc, ic = (column[line.keep] for column in (bias["vbe"], bias["vbc"], net))
    if not np.all(x[line.keep] > 0):
        raise ExtractionError("the Early voltages given are below the junction voltages")
    y = np.log(ic / x[line.keep])
    fit = regress([1, vbe], y)
    log_is, slope = fit.values
    nf = 1 / (slope * vt)
    if not 0 < nf * min(inputs.temperature / _COLDEST_SLOPE, 1.0) < _NO_JUNCTION:
        raise ExtractionError(
            f"{line.source}: IC is not exponential in VBE (NF would be {nf:.3g}): the device is "
            "shorted or leaky, the sweep lies wholly at high current, or the temperature is not "
            f"{inputs.temperature:g} K"
        )
    # Where the curve bends, the slope depends on the window: by this much over a quarter of it.
    centre = float(vbe.mean())
    curvature = regress([1, vbe - centre, (vbe - centre) ** 2], y).values[2]
    bend = abs(curvature) * np.ptp(vbe) / 2
    # What is left of an offset tilts the line too, and may hide the bend.
    tilt = regress([1, vbe], _STRAY_ERROR * line.stray["ic"][line.keep] / ic).values[1]
    bend = math.hypot(bend, tilt, steeper / 2)
    slope_error = np.linalg.norm([fit.sigmas[1], bend, var.sigma])
    early_error = np.hypot((centre * var.sigma) ** 2 / 2, middle(vbc) * vaf.sigma)
    is_error = np.linalg.norm([fit.sigmas[0], bend * centre, early_error])
    parameters = {
        "IS": Parameter(np.exp(log_is), np.exp(log_is) * is_error, "A"),
        "NF": Parameter(nf, nf * slope_error / slope, ""),
    }
    return parameters, x * np.exp(log_is + slope * bias["vbe"])


def _line_warnings(curve: _Curve, nf: float, temperature: float) -> list[str]:
    warnings = []
    if not 0.95 < nf < 1.2:  # working transistors lie well inside
        warnings.append(
            f"NF = {nf:.3f} is far from 1. Check the temperature ({temperature:g} K was used), "
            "and that the sweep reaches currents below high injection."
        )
    if curve.vbc > JUNCTION_ON:
        warnings.append(
            f"{curve.sweep.name}: the collector junction is forward biased by {curve.vbc:.2f} V, "
            "which distorts IS, NF and the gain. Measure at VBC = 0."
        )
    return warnings


def _peak_gain(curve: _Curve) -> tuple[Result, tuple[Series, ...]]:
    """Return BETA_MAX with its plot, and the IB points for the Gummel plot."""
    name = curve.sweep.name
    if not has(curve.bias, "ib"):
        return Result({}, (f"{name} has no base current, so there is no BETA_MAX.",)), ()
    forward = curve.rows & (curve.bias["vbe"] > 0)
    vbe, ib, ic = (np.where(forward, curve.bias[n], np.nan) for n in ("vbe", "ib", "ic"))
    usable = curve.screen(("ib", "ic"))
    usable.drop(ic <= 0, NOISE)
    # Leakage also reverses IB, but only at currents far below the transistor's own.
    if np.any(usable.keep & (ib < 0) & (ic > 1e-4 * peak(ic))):
        cause = "IB flows backwards: check its sign, or measure at VBC = 0 to avoid avalanche"
        return Result({}, (f"{name}: there is no BETA_MAX, because {cause}.",)), ()
    usable.drop(ib <= 0, NOISE)
    if not usable.keep.any():
        raise ExtractionError(f"{name}: the base current is nowhere usable: {usable.summary()}")
    (net_ib, ib_error), (net_ic, ic_error) = (
        _without_stray(usable, name, current) for name, current in (("ib", ib), ("ic", ic))
    )
    beta = net_ic / net_ib
    rows = np.flatnonzero(usable.keep)
    rows = rows[np.argsort(vbe[rows], kind="stable")]
    noise = beta * np.hypot(ib_error / ib, ic_error / ic)
    top = int(np.argmax((beta - 2 * noise)[rows]))  # not a point that noise alone has lifted
    row = int(rows[top])
    near = beta[rows[max(top - 3, 0) : top + 4]]
    scatter = np.sqrt(np.mean(np.diff(near, 3) ** 2) / 20) if len(near) > 3 else np.ptp(near)
    at = format_quantity(ic[row], "A", 3)
    edge = _edge(beta[rows], ic[rows], noise[rows], top)
    warning = f"The gain is still rising {edge} usable point ({at}): BETA_MAX is a lower bound."
    leakage = beta[row] * max(usable.stray["ib"][row], 0.0) / ib[row]
    sigma = np.linalg.norm([noise[row], scatter, leakage])
    axes = Axis("|IC|", "A", log=True), Axis("IC/IB")
    inside = np.where(
        usable.keep | ((beta > 0) & (beta < 1.5 * beta[row]) & (ic > 0)), beta, np.nan
    )
    result = Result(
        {"BETA_MAX": Parameter(beta[row], float(sigma), "", "lower" if edge else None)},
        (warning,) if edge else (),
        (Plot("gain", "Current gain", *axes, usable.series("IC/IB", ic, inside)),),
        notes=(f"The gain peaks at |IC| = {at}.",),
    )
    return result, usable.series("IB", vbe, np.abs(ib))


def _edge(beta: Floats, ic: Floats, noise: Floats, top: int) -> str | None:
    """Return at which end of the usable points the gain still rises, if its peak lies there."""
    # By the current and not by the row, since a sweep may be very fine, or come back again.
    below = np.flatnonzero(ic < 0.8 * ic[top])
    is_last = ic[top] > 0.9 * ic.max()
    if is_last and below.size and beta[top] > 1.002 * beta[below[-1]]:
        return "at the last"
    # The reverse Early effect alone lowers the gain by up to 3 % a decade.
    decade_up = np.interp(10 * ic[top], ic, beta)
    if ic[top] < 2 * ic[0] and beta[0] - 2 * noise[0] > 1.05 * decade_up:
        return "towards the first"
    return None


METHOD = Method(
    name="gummel",
    summary="IS, NF and the peak current gain from a forward Gummel plot",
    run=_run,
    required=(_ROLE,),
    settings={
        "vbe_min": Setting("V", "the lowest |VBE| of the line for IS and NF"),
        "vbe_max": Setting("V", "the highest |VBE| of that line"),
        **early_voltages.SETTINGS,
    },
    parameters={"IS": "A", "NF": "", "BETA_MAX": ""},
)
