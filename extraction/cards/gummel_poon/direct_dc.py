"""The direct methods for the DC parameters (Inohira and others, table 1): each is one line.

They are the paper's own estimates, and the start of the fit. X = 1 - VBC/VAF - VBE/VAR.
A method whose line the data cannot give raises `ExtractionError`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....measurements.types import Floats, Mask
from ...fitting.engine.readings import Dc
from ...fitting.least_squares import Fit, regress
from ...result import Axis, ExtractionError, Plot, Series
from ...screening.biases import has, middle, peak

_BARELY_ON = 0.15  # V of forward bias on the other junction: well clear of the knee
_SERIES_DROP = 0.01  # V; a smaller excess voltage is mostly the error of the ideal line


class Estimate(NamedTuple):
    """What one direct method found, and the plots that show it."""

    values: dict[str, float]
    plots: tuple[Plot, ...] = ()


class Names(NamedTuple):
    """What the same things are called in forward and in reverse operation."""

    way: str
    drive: str
    other: str
    current: str
    n: str
    beta: str
    knee: str
    leak: str
    n_leak: str


FORWARD = Names("forward", "vbe", "vbc", "ic", "NF", "BF", "IKF", "ISE", "NE")
REVERSE = Names("reverse", "vbc", "vbe", "ie", "NR", "BR", "IKR", "ISC", "NC")


@dataclass(frozen=True, eq=False)
class Gummel:
    """The usable points of one Gummel plot, by rising voltage. `ib` is NaN where it is not."""

    names: Names
    voltage: Floats
    current: Floats
    ib: Floats
    early: Floats  # X

    @property
    def inverse_gain(self) -> Floats:
        """X/hFE."""
        return self.early * self.ib / self.current

    @property
    def peak(self) -> int:
        """The row of the highest gain."""
        return int(np.argmin(np.nan_to_num(self.inverse_gain, nan=np.inf)))

    @property
    def voltage_axis(self) -> Axis:
        """The axis of the driven junction's voltage."""
        return Axis(self.names.drive.upper(), "V")


def line(
    name: str, title: str, x_axis: Axis, y_axis: Axis, x: Floats, y: Floats, window: Mask
) -> tuple[Fit, Plot]:
    """Fit intercept and slope through the points in `window`, and describe the plot."""
    finite = np.isfinite(x) & np.isfinite(y)
    window = window & finite
    fit = regress([1, x[window]], y[window])
    ends = np.array([x[window].min(), x[window].max()])
    # Points far beyond the window would shrink the line to nothing.
    near = np.abs(x - ends.mean()) < 1.5 * np.ptp(ends)
    rest = finite & ~window & near & (np.abs(y - y[window].mean()) < 5 * np.ptp(y[window]))
    series = [Series("measured", x[window], y[window], "measured", name)]
    if rest.any():
        series.append(Series("outside the window", x[rest], y[rest], "masked", name))
    series.append(Series("line", ends, fit.values[0] + fit.values[1] * ends, "paper", name))
    return fit, Plot(name, title, x_axis, y_axis, tuple(series), (ends[0], ends[1]))


def _usable(dc: Dc, name: str) -> Mask:
    return dc.screens[name].keep if name in dc.screens else dc.used & has(dc.bias, name)


def choose_gummel(measurements: list[Dc], names: Names, p: Mapping[str, float]) -> Gummel:
    """Return the Gummel plot whose other junction is nearest to 0 V.

    Without one, the middle point of each output curve makes a coarse one.
    """
    found = []
    for dc in measurements:
        usable = _usable(dc, names.current) & (dc.bias[names.current] > 0) & has(dc.bias, "vb")
        chosen = [rows[usable[rows]] for rows in dc.curves if usable[rows].any()]
        if dc.role == f"{names.way}_gummel":
            found += [(abs(middle(dc.bias[names.other][rows])), dc, rows) for rows in chosen]
        elif dc.role == f"{names.way}_output" and chosen:
            found.append((np.inf, dc, np.array([rows[len(rows) // 2] for rows in chosen])))
    if not (found := [entry for entry in found if len(entry[2]) >= 3]):
        raise ExtractionError(f"there is no {names.way} Gummel plot")
    _, dc, rows = min(found, key=lambda entry: entry[0])
    rows = rows[np.unique(dc.bias[names.drive][rows], return_index=True)[1]]
    bias = dc.bias.take(rows)
    early = 1 - bias["vbc"] / p.get("VAF", np.inf) - bias["vbe"] / p.get("VAR", np.inf)
    ib = np.where(_usable(dc, "ib")[rows], bias["ib"], np.nan)
    return Gummel(names, bias[names.drive], bias[names.current], ib, early)


def early_voltages(measurements: list[Dc]) -> Estimate:
    """Getreu: forward, intercept over slope against VCB is VAF (1 - VBE/VAR); reverse, its mirror
    image. The two are solved together."""
    equations, plots = np.eye(2), []
    found = np.zeros(2)
    for k, names in enumerate((FORWARD, REVERSE)):
        if output := _output_line(measurements, names):
            equations[k, k], equations[k, 1 - k], plot = output
            found[k] = 1.0
            plots.append(plot)
    inverse = np.linalg.solve(equations, found)
    values = {name: 1 / v for name, v in zip(("VAF", "VAR"), inverse, strict=True) if v > 0}
    return Estimate(values, tuple(plots))


def _output_line(measurements: list[Dc], names: Names) -> tuple[float, float, Plot] | None:
    """Fit the lowest output curve whose slope stands clear of its noise: it heats the least."""
    outputs = [dc for dc in measurements if dc.role == f"{names.way}_output"]
    found = [(dc, rows[_usable(dc, names.current)[rows]]) for dc in outputs for rows in dc.curves]
    biases = [dc.bias.take(rows) for dc, rows in found if len(rows) and has(dc.bias, "vb")]
    for bias in sorted(biases, key=lambda bias: middle(bias[names.current])):
        reverse_bias = -bias[names.other]
        if (active := reverse_bias > -_BARELY_ON).sum() < 4:
            continue
        axes = Axis("VCB" if names is FORWARD else "VEB", "V"), Axis(names.current.upper(), "A")
        title = f"Early voltage from a {names.way} output curve"
        fit, plot = line(
            f"{names.way}_early", title, *axes, reverse_bias, bias[names.current], active
        )
        if fit.values[0] > 0 and fit.values[1] > 10 * fit.sigmas[1]:
            return fit.values[0] / fit.values[1], middle(bias[names.drive]), plot
    return None


def saturation_current(g: Gummel, vt: float) -> Estimate:
    """ln(IC/X) = ln IS + VBE/(NF VT), where the curve is within 3 % of its steepest."""
    y = np.log(g.current / g.early)
    slope = np.gradient(y, g.voltage)
    off = np.abs(slope / np.quantile(slope, 0.75) - 1)
    window = off <= max(0.03, np.sort(off)[2])
    y_axis = Axis(f"ln({g.names.current.upper()}/X in A)")
    name, title = f"{g.names.way}_saturation_current", f"IS and {g.names.n}"
    fit, plot = line(name, title, g.voltage_axis, y_axis, g.voltage, y, window)
    return Estimate({"IS": np.exp(fit.values[0]), g.names.n: 1 / (fit.values[1] * vt)}, (plot,))


def gain_and_knee(g: Gummel) -> Estimate:
    """X/hFE = 1/BF + (IC/X)/(BF IKF), from the peak of the gain until it has halved.

    The paper plots against X IC, as suits Gummel and Poon's own base charge: that gives its IK.
    """
    y = g.inverse_gain
    window = (g.voltage >= g.voltage[g.peak]) & (y < 2 * y[g.peak])
    current, names = g.names.current.upper(), g.names
    labels = f"{names.way}_gain", f"{names.beta} and {names.knee}"
    axes = Axis(f"{current}/X", "A"), Axis("X/hFE")
    fit, plot = line(*labels, *axes, g.current / g.early, y, window)
    values = {names.beta: 1 / fit.values[0], names.knee: fit.values[0] / fit.values[1]}
    if names is REVERSE:
        return Estimate(values, (plot,))
    labels, axes = ("forward_gain_paper", "BF and the paper's IK"), (Axis("X IC", "A"), axes[1])
    fit, paper = line(*labels, *axes, g.current * g.early, y, window)
    return Estimate(values | {"IK": fit.values[0] / fit.values[1]}, (plot, paper))


def recombination(g: Gummel, p: Mapping[str, float], vt: float) -> Estimate:
    """ln(X/hFE - 1/BF) = ln(ISE/IS) + (1/NE - 1/NF) VBE/VT, where the gain is a third down."""
    names = g.names
    excess = g.inverse_gain - 1 / p[names.beta]
    window = (g.voltage < g.voltage[g.peak]) & (excess * p[names.beta] > 0.5)
    labels = f"{names.way}_recombination", f"{names.leak} and {names.n_leak}"
    y_axis = Axis(f"ln(X/hFE - 1/{names.beta})")
    fit, plot = line(*labels, g.voltage_axis, y_axis, g.voltage, np.log(excess), window)
    n = 1 / (fit.values[1] * vt + 1 / p[names.n])
    return Estimate({names.leak: p["IS"] * np.exp(fit.values[0]), names.n_leak: n}, (plot,))


def excess_voltage(g: Gummel, p: Mapping[str, float], vt: float) -> Floats:
    """Return how far the junction voltage lies above the ideal line of the base current."""
    n_vt = p[g.names.n] * vt
    return g.voltage - n_vt * np.log(g.ib * p[g.names.beta] / p["IS"])


def _high(excess: Floats) -> Mask:
    """Return the top of the sweep, where RB changes least with current."""
    return excess > max(_SERIES_DROP, 0.5 * peak(excess))


def ning_tang(g: Gummel, p: Mapping[str, float], vt: float) -> Estimate:
    """Excess VBE over IC = RE + (RB + RE)/hFE."""
    excess = excess_voltage(g, p, vt)
    labels = "ning_tang", "RB and RE (Ning and Tang)"
    axes = Axis("1/hFE"), Axis("excess VBE/IC", "ohm")
    fit, plot = line(*labels, *axes, g.ib / g.current, excess / g.current, _high(excess))
    return Estimate({"RE": fit.values[0], "RB": fit.values[1] - fit.values[0]}, (plot,))


def flyback(dc: Dc) -> Estimate:
    """With the collector open, VCE rises as RE IB. The sweep's upper half is straightest."""
    ib, vce = dc.bias["ib"], dc.bias["vce"]
    axes = Axis("IB", "A"), Axis("VCE", "V")
    window = dc.used & (ib >= middle(ib[dc.used]))
    fit, plot = line("flyback_line", "RE from the open collector", *axes, ib, vce, window)
    return Estimate({"RE": fit.values[1]}, (plot,))


def collector_resistance(g: Gummel, p: Mapping[str, float], vt: float) -> Estimate:
    """In reverse operation, excess VBC over IB = RB + RC + RC IE/IB."""
    excess = excess_voltage(g, p, vt)
    labels = "collector_resistance", "RC from reverse operation"
    axes = Axis("IE/IB"), Axis("excess VBC/IB", "ohm")
    fit, plot = line(*labels, *axes, g.current / g.ib, excess / g.ib, _high(excess))
    return Estimate({"RC": fit.values[1]}, (plot,))
