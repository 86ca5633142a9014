"""The forward transit time: the part of 1/(2 pi fT) that no capacitance accounts for."""

import numpy as np

from ...measurements.types import Floats, NetworkSweep
from ...measurements.units import format_quantity
from ...models.physics import thermal_voltage
from ..fitting.bias_trend import constant_term
from ..fitting.hybrid_pi import fit_biases
from ..fitting.least_squares import regress
from ..method import Inputs
from ..result import Axis, Parameter, Plot, Result, Series
from ..screening.biases import Rows, as_npn, middle
from ..screening.deembed import dummy_warnings
from ..screening.masks import within

_FEWEST = 4  # biases; a line with two to spare


def transit_time(
    network: NetworkSweep, rows: Rows, ft: Floats, ft_sigma: Floats, inputs: Inputs
) -> Result:
    """Return TF from `rows`, the biases up to the peak of fT, or a warning that says why not."""
    ic, delay = as_npn(network)["ic"], 1 / (2 * np.pi * ft)
    sigma = delay * np.nan_to_num(ft_sigma / ft, nan=0.01)  # a lone frequency is good to 1 %
    rows = _window(rows, ic, delay, inputs)
    if len(rows) < _FEWEST or not ic[rows[-1]] > 3 * ic[rows[0]]:
        return _no_result(
            f"it takes {_FEWEST} usable biases of one sweep or bias table, with their collector "
            "currents, over a threefold range below the peak of fT"
        )
    i, tau = ic[rows], delay[rows]
    line = regress([1, 1 / i], tau, tau)
    # CJE grows with VBE, so with ln(IC). The stored charge starts to grow before fT peaks.
    trend = constant_term(tau, sigma[rows], [1 / i], [np.log(i / middle(i)) / i, i, i**2])
    resistive = _resistive_delay(network, rows, ic, line.values[1], inputs)
    extra, extra_sigma = resistive or (0.0, 0.0)
    tf, tf_sigma = trend.value - extra, float(np.hypot(trend.sigma, extra_sigma))
    if not tf > tf_sigma:
        return _no_result("the delay cannot be told from that of the junction capacitances")
    low, high = (format_quantity(current, "A", 3) for current in i[[0, -1]])
    notes, warnings = [f"TF is from |IC| = {low} to {high}."], []
    if resistive:
        notes.append(
            f"TF excludes a delay of {format_quantity(extra, 's', 2)} in the series resistances."
        )
    else:
        warnings.append(
            "TF is an upper bound that includes CJC (RC + RE), because no hybrid-pi circuit fits "
            "the S-parameters. A package, or pads that are not de-embedded, can be the cause."
        )
    if tf_sigma > 0.25 * tf:
        warnings.append("TF is poorly determined: most of the delay is that of the capacitances.")
    shown = np.isfinite(delay) & (ic > i[0] / 3)
    shown[rows] = False
    ends = np.array([0, 1 / i[0]])
    series = (
        Series("1/(2 pi fT)", 1 / i, tau, "measured", "delay", sigma[rows]),
        Series("left out", 1 / ic[shown], delay[shown], "masked", "delay"),
        Series("fit", 1 / i, trend.fitted, "fit", "delay"),
        Series("straight line", ends, line.values[0] + line.values[1] * ends, "paper", "delay"),
    )
    axes = Axis("1/|IC|", "1/A"), Axis("1/(2 pi fT)", "s")
    drawn = tuple(s for s in series if len(s.x))
    plot = Plot("delay", "Delay against 1/IC", *axes, drawn, (1 / i[-1], 1 / i[0]))
    paper = Parameter(line.values[0], None, "s")
    return Result(
        {"TF": Parameter(tf, tf_sigma, "s", None if resistive else "upper"), "TF_paper": paper},
        tuple(warnings),
        (plot,),
        notes=tuple(notes),
    )


def _no_result(cause: str) -> Result:
    return Result({}, (f"There is no TF: {cause}.",))


def _window(rows: Rows, ic: Floats, delay: Floats, inputs: Inputs) -> Rows:
    """Return the biases between those ruled by capacitance and those ruled by high injection."""
    if not len(rows):
        return rows
    peak = rows[-1]
    rows = rows[within(ic[rows], inputs.settings, "ic") & (ic[rows] > 0)]
    if "ic_min" not in inputs.settings:
        rows = rows[delay[rows] < 20 * delay[peak]]  # beyond, TF is under 5 % of the delay
    past_peak = np.any(ic[np.isfinite(delay)] > ic[peak])
    below = rows[ic[rows] < 0.6 * ic[peak]]  # nearer the peak, no simple term follows the rise
    return below if past_peak and "ic_max" not in inputs.settings and len(below) > _FEWEST else rows


def _resistive_delay(
    network: NetworkSweep, rows: Rows, ic: Floats, charge: float, inputs: Inputs
) -> tuple[float, float] | None:
    """Return the delay that is no transit time and yet does not fall with IC, and its uncertainty.

    With 1/gm = VT/IC + r, that is CJC (RC + r) + CJE (r - RE). The part of r that is not RE is
    high injection. No small-signal measurement parts the two, so RE is taken as r/2 +- r/sqrt(12).
    `charge` is the slope of the delay against 1/IC, (CJE + CJC) VT.
    """
    vt, found = thermal_voltage(inputs.temperature), []
    chosen = rows[[len(rows) // 2, 3 * len(rows) // 4, -1]]
    for row, fit in fit_biases(network, chosen, bare=not dummy_warnings(inputs)).items():
        r, cje = fit.series_resistance(ic[row], vt), max(charge / vt - fit.c_bc, 0.0)
        value = fit.rc_delay + (fit.c_bc + cje / 2) * r
        found.append((value, np.hypot(fit.rc_delay_sigma, cje * r / np.sqrt(12))))
    if not found:
        return None
    values, sigmas = np.array(found).T
    mean = np.average(values, weights=sigmas**-2)
    spread = np.sqrt(np.average((values - mean) ** 2, weights=sigmas**-2))
    return float(mean), float(np.hypot(spread, sigmas.min()))
