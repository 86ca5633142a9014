"""A card in ngspice against measured DC curves and |S21|."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..extraction.result import Axis, Parameter, Plot, Result, Series
from ..extraction.screening.biases import as_npn, curves, has, middle, typical_step
from ..extraction.screening.masks import Screen, screen
from ..measurements.types import Complexes, Floats, Mask, NetworkSweep, Sweep
from ..measurements.units import ZERO_CELSIUS, format_quantity
from ..models.ngspice import SpiceError, Vectors, simulate
from .card import Card

_OPTIONS = ".options gmin=1e-16 reltol=1e-6 abstol=1e-16 vntol=1e-9 itl1=500"
_MOST_POINTS = 1000  # of one file; ngspice's time grows faster than the size of its circuit
_MOST_HEATED = 32  # biases of a VBIC card in one circuit; more take far longer to settle
_PATIENCE = 5.0  # s; ngspice can circle for ever round a self-heated transistor
_MOST_BIASES = 60
_CURVES_DRAWN = 6
_MARGIN = 30.0  # times the noise floor, so that the error is the card's and not the analyzer's
_TOO_HOT = "too far from TNOM for this ngspice's VBIC"
_UNSOLVED = "unsolved by ngspice"
_COLLECTOR_FLOATS = ("flyback", "both_floating", "collector_floating", "substrate_gummel")


@dataclass(frozen=True)
class Bench:
    """A card at a temperature. Its methods take biases, and give results, as for an NPN."""

    card: Card
    temperature: float

    @property
    def from_nominal(self) -> float:
        """The temperature above TNOM."""
        return self.temperature - self.card.transistor.nominal_temperature

    def too_hot(self, bias: Sweep) -> Mask:
        """Return the rows that this ngspice cannot solve, with a margin for the card's error."""
        power = np.nan_to_num(bias["ic"] * bias["vce"]) + np.nan_to_num(bias["ib"] * bias["vbe"])
        return np.abs(self.from_nominal + 1.1 * self.card.rth * power) > self.card.most_rise

    def _solved(
        self, rows: list[int], lines: Callable[[int], list[str]], analysis: str
    ) -> dict[int, Vectors]:
        """Return the solution that holds each row. With VBIC, a row may have none."""
        conditions = [_OPTIONS, self.card.text, f".temp {self.temperature - ZERO_CELSIUS:.6g}"]
        deck = "\n".join([*conditions, *(line for k in rows for line in lines(k)), analysis])
        if self.card.letter == "q":
            return dict.fromkeys(rows, simulate(deck)[0]) if rows else {}
        if 0 < len(rows) <= _MOST_HEATED:
            with suppress(SpiceError):
                return dict.fromkeys(rows, simulate(deck, timeout=_PATIENCE)[0])
        if len(rows) <= 1:
            return {}
        half = len(rows) // 2
        return self._solved(rows[:half], lines, analysis) | self._solved(
            rows[half:], lines, analysis
        )

    def _copy(self, name: str, bias: Sweep, row: int, by_current: str, driven: str) -> list[str]:
        """Return one transistor with a source on each terminal; `driven` has the AC signal."""
        sign, lines = (
            self.card.transistor.polarity,
            [f"{self.card.letter}{name} c{name} b{name} e{name} s{name} DUT"],
        )
        for t in "bces":
            if t in by_current:
                current = 0.0 if t == "c" else bias["i" + t][row]
                lines.append(f"i{t}{name} 0 {t}{name} {sign * current:.9g}")
            else:
                voltage = np.nan_to_num(bias["v" + t][row], nan=bias["ve"][row])
                lines.append(f"v{t}{name} {t}{name} 0 {sign * voltage:.9g} ac {int(t == driven)}")
        return lines

    def dc(self, bias: Sweep, rows: Mask, by_current: str) -> dict[str, Floats]:
        """Return currents and junction voltages, with the terminals `by_current` so forced."""
        indices, sign = np.flatnonzero(rows).tolist(), self.card.transistor.polarity
        solved = self._solved(indices, lambda k: self._copy(str(k), bias, k, by_current, ""), ".op")

        def column(vector: str) -> Floats:
            values = np.full(len(rows), np.nan)
            values[list(solved)] = [
                sign * found[vector.format(k)][0] for k, found in solved.items()
            ]
            return values

        currents = {"i" + t: -column(f"i(v{t}{{}})") for t in "bce" if t not in by_current}
        ve = column("v(e{})")
        return currents | {"vbe": column("v(b{})") - ve, "vce": column("v(c{})") - ve}

    def s21(self, bias: Sweep, rows: Mask, frequency: Floats, z0: float) -> Complexes:
        """Return S21 by bias and frequency, from two copies a bias, one driven at each port."""
        from skrf.network import y2s

        def copies(k: int) -> list[str]:
            return [line for port in "bc" for line in self._copy(f"{k}{port}", bias, k, "", port)]

        # ngspice takes no list of frequencies. At 40 a decade, interpolation is good to 0.05 %.
        analysis = f".ac dec 40 {frequency[0] / 1.1} {frequency[-1] * 1.1}"
        s21 = np.full((len(rows), len(frequency)), np.nan, dtype=complex)
        for k, solution in self._solved(np.flatnonzero(rows).tolist(), copies, analysis).items():
            y = -np.array([[solution[f"i(v{t}{k}{port})"] for port in "bc"] for t in "bc"])
            simulated = np.asarray(y2s(y.transpose(2, 0, 1), np.array(z0)))[:, 1, 0]
            s21[k] = np.interp(np.log(frequency), np.log(solution["frequency"]), simulated)
        return s21


def _thin(usable: Screen, most: int) -> None:
    stride = -(-int(usable.keep.sum()) // most) or 1
    usable.drop(np.cumsum(usable.keep) % stride != 0, "thinned out")


def _not_simulated(usable: Screen) -> tuple[str, ...]:
    return tuple(
        f"{usable.source}: {rows.sum()} points are not compared, being {reason}."
        for reason, rows in usable.left_out.items()
        if reason in (_TOO_HOT, _UNSOLVED)
    )


def _rms(percent: Floats) -> Parameter:
    return Parameter(float(np.sqrt(np.mean(percent**2))) / 100, None, "")


def compare_dc(bench: Bench, sweep: Sweep, role: str, key: str) -> Result:
    """Force what the measurement forced, and compare what it read."""
    bias = as_npn(sweep)
    by_current, quantities = _forces(sweep, bias, role)
    usable = screen(sweep, role)
    if by_current:
        usable.drop(~(bias["ib"] > 0), "with no forward base current to force")
    usable.drop(bench.too_hot(bias), _TOO_HOT)
    _thin(usable, _MOST_POINTS)
    if not (usable.keep.any() and quantities):
        return Result({}, (f"{sweep.name} has nothing to compare: {usable.summary()}.",))
    model = bench.dc(bias, usable.keep, by_current)
    usable.drop(np.isnan(model["vbe"]), _UNSOLVED)
    x, x_axis = _abscissa(bias, role, by_current)
    family = curves(sweep)
    parameters, plots, selections = {}, [], []
    for name in quantities:
        points = screen(sweep, role, (name,) if name[0] == "i" else (), margin=_MARGIN)
        for reason, rows in usable.left_out.items():
            points.drop(rows, reason)
        points.drop(_near_zero(sweep, bias[name], role), "near a zero crossing")
        if not points.keep.any():
            continue
        label, unit = name.upper(), "A" if name[0] == "i" else "V"
        percent = 100 * (model[name] / bias[name] - 1)
        parameters[f"RMS_{label}_{key}"] = _rms(percent[points.keep])
        series, residuals = [], []
        for rows in family:
            group = _curve_label(bias.take(rows), role, by_current) if len(family) > 1 else label
            rows, on_curve = rows[usable.keep[rows]], np.isin(np.arange(len(x)), rows)
            one = replace(points, keep=points.keep & on_curve)
            series += one.series(group, np.where(on_curve, x, np.nan), np.abs(bias[name]))
            series.append(Series("ngspice", x[rows], np.abs(model[name][rows]), "fit", group))
            residuals.append(Series(group, x[one.keep], percent[one.keep], group=group))
        y_axis = Axis(f"|{label}|", unit, log=unit == "A" and not role.endswith("_output"))
        title = f"{label} of {key.replace('_', ' ')}"
        plots.append(
            Plot(f"{key}_{name}", title, x_axis, y_axis, tuple(series), residuals=tuple(residuals))
        )
        selections.append(points.selection())
    return Result(
        parameters, _not_simulated(usable), tuple(plots), selections=tuple(selections[:1])
    )


def _forces(sweep: Sweep, bias: Sweep, role: str) -> tuple[str, list[str]]:
    """Return the terminals that were forced by current, and the quantities that were read."""
    if role in _COLLECTOR_FLOATS:
        return "bc", [name for name in ("vce", "vbe") if has(bias, "ib") and has(bias, name)]
    output = "ie" if role.startswith("reverse") else "ic"
    raw = as_npn(sweep, at_device=False)  # here, what was forced repeats exactly from row to row
    stepped = role.endswith("_output") and typical_step(raw["ib"]) == 0 < typical_step(raw["vb"])
    by_base_current = "ib" in sweep.forced or stepped or not has(bias, "vb")
    read = (output, "vbe" if by_base_current else "ib")
    return "b" if by_base_current else "", [name for name in read if has(bias, name)]


def _abscissa(bias: Sweep, role: str, by_current: str) -> tuple[Floats, Axis]:
    if role.endswith("_output"):
        return np.abs(bias["vce"]), Axis("|VCE|", "V")
    if by_current:
        return np.abs(bias["ib"]), Axis("|IB|", "A", log=True)
    name = "vbc" if role.startswith("reverse") else "vbe"
    return bias[name], Axis(f"|{name.upper()}|", "V")


def _curve_label(curve: Sweep, role: str, by_current: str) -> str:
    """Name one curve of a family by the bias that steps between them."""
    name, unit = "vce", "V"
    if role.endswith("_output"):
        name, unit = ("ib", "A") if by_current else ("vbc" if "reverse" in role else "vbe", "V")
    return f"|{name.upper()}| = {format_quantity(abs(middle(curve[name])), unit, 3)}"


def _near_zero(sweep: Sweep, values: Floats, role: str) -> Mask:
    """Return where a relative error means nothing: as an output curve passes through zero."""
    near = values == 0
    for rows in curves(sweep) if role.endswith("_output") else ():
        near[rows] |= np.abs(values[rows]) < 0.1 * middle(np.abs(values[rows]))
    return near


def compare_s21(bench: Bench, network: NetworkSweep, role: str, key: str) -> Result:
    """Compare |S21| of a de-embedded measurement at its own bias voltages."""
    bias, f = as_npn(network), network.frequency
    usable = screen(network, role)
    usable.drop(~np.isfinite(bias["vbe"]), "with no base voltage")
    usable.drop(bench.too_hot(bias), _TOO_HOT)
    off_nominal = abs(bench.from_nominal) > bench.card.most_rise_in_ac
    usable.drop(usable.keep & off_nominal, "away from TNOM, where this ngspice's VBIC charges stay")
    _thin(usable, _MOST_BIASES)
    model = np.abs(bench.s21(bias, usable.keep, f, network.z0))
    usable.drop(np.isnan(model[:, 0]), _UNSOLVED)
    if not usable.keep.any():
        return Result({}, (f"{network.name} has nothing to compare: {usable.summary()}.",))
    measured = np.abs(network.s[:, :, 1, 0])
    percent = 100 * (model / measured - 1)
    rows = np.flatnonzero(usable.keep)
    junction = "vbc" if role == "reverse_s" else "vbe"
    series, residuals = [], []
    for row in rows[:: -(-len(rows) // _CURVES_DRAWN)]:
        label = f"|{junction.upper()}| = {bias[junction][row]:.3f} V"
        series += [Series(label, f, measured[row], group=label)]
        series += [Series("ngspice", f, model[row], "fit", label)]
        residuals.append(Series(label, f, percent[row], group=label))
    axes = Axis("Frequency", "Hz", log=True), Axis("|S21|", log=True)
    title = f"|S21| of {key.replace('_', ' ')}"
    return Result(
        {f"RMS_S21_{key}": _rms(percent[rows][measured[rows] > 0])},
        _not_simulated(usable),
        plots=(Plot(f"{key}_s21", title, *axes, tuple(series), residuals=tuple(residuals)),),
        selections=(usable.selection(),),
    )
