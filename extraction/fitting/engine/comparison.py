"""The model beside the measurements: plots with residuals, and each curve's error."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....measurements.types import Complexes, Floats, Mask
from ....measurements.units import format_quantity
from ...result import Axis, Plot, Series
from ...screening.biases import has, middle
from ...screening.masks import Screen
from .capacitances import capacitances, cold_curves
from .readings import Cv, Dc, Rf
from .residuals import Prediction, dc_scale, log_current_gain

_JUNCTION_VOLTAGES = {"E": "VBE", "C": "VBC", "S": "VSC"}
_MOST_CURVES = 6  # of |S21| in one plot


@dataclass(frozen=True, eq=False)
class Comparison:
    """One quantity of one measurement against the model. `error` is a fraction, or volts."""

    source: str
    quantity: str
    error: Floats  # of the points in use
    plot: Plot | None
    unit: str = ""
    saturated: Mask | None = None  # which of the points in use

    def rms(self) -> dict[str, float]:
        """Return the root-mean-square error by label, with saturation apart."""
        parts = {self.quantity: self.error}
        if self.saturated is not None:
            parts = {
                self.quantity: self.error[~self.saturated],
                f"{self.quantity} in saturation": self.error[self.saturated],
            }
        return {label: float(np.sqrt(np.mean(e**2))) for label, e in parts.items() if e.size}

    def statements(self, above: float = -1.0) -> list[str]:
        """Return text such as ``IC 1.25 %`` for each part whose error is `above` a level."""
        return [
            f"{label} {format_quantity(rms, 'V', 2) if self.unit else f'{100 * rms:.2f} %'}"
            for label, rms in self.rms().items()
            if rms > above
        ]


def compare(prediction: Prediction) -> list[Comparison]:
    """Return every comparison."""
    found = [one for dc, model in prediction.dc.items() for one in _merged(list(_dc(dc, model)))]
    found += [_cv(cv, model) for cv, model in prediction.cv.items()]
    for rf, s in prediction.s.items():
        found += _cold(rf, s) if rf.role == "cold_s" else _hot(rf, s)
    return found


def plots(comparisons: Sequence[Comparison]) -> Iterator[Plot]:
    """Yield the comparisons' plots, each with a name of its own."""
    seen: Counter[str] = Counter()
    for plot in filter(None, (one.plot for one in comparisons)):
        seen[plot.name] += 1
        count = seen[plot.name]
        yield replace(plot, name=f"{plot.name}_{count}") if count > 1 else plot


def _merged(parts: list[Comparison]) -> list[Comparison]:
    """Put the currents of a Gummel plot into one figure."""
    alike = [one for one in parts if one.plot and one.plot.y.log]
    figures = [one.plot for one in alike if one.plot]
    if len(figures) < 2:
        return parts
    joint = replace(
        figures[0],
        name=figures[0].name.rsplit("_", 1)[0],
        title=f"{file_name(parts[0].source)} against the model",
        y=Axis("Current", "A", log=True),
        series=tuple(series for figure in figures for series in figure.series),
        residuals=tuple(series for figure in figures for series in figure.residuals),
    )
    return [replace(p, plot=joint if p is alike[0] else None) if p in alike else p for p in parts]


def file_name(source: str) -> str:
    """Return a source without its folder."""
    return re.split(r"[/\\]", source.rstrip("/\\"))[-1]


def _spread(values: Floats, rows: Mask) -> Floats:
    whole = np.full(len(rows), np.nan)
    whole[rows] = values
    return whole


def _comparison(
    found: Screen,
    quantity: str,
    axes: tuple[Axis, Axis],
    table: tuple[Floats, Floats, Floats, Floats],
    curves: dict[str, np.ndarray],
) -> Comparison:
    """`table` holds x, the reading, the model and its error, for every row."""
    x, measured, model, error = table
    if axes[1].log:
        measured, model = np.abs(measured), np.abs(model)
    series: list[Series] = []
    residuals = []
    percent = 100 * (error / measured if axes[1].unit == "V" else error)
    for label, rows in curves.items():
        keep = found.keep[rows]
        series += replace(found, keep=keep).series(label, x[rows], measured[rows])
        if keep.any():
            series.append(
                Series("model", x[rows], np.where(keep, model[rows], np.nan), "fit", label)
            )
            residuals.append(Series(label, x[rows][keep], percent[rows][keep], "measured", label))
    name = f"{found.role}_{re.sub(r'[^a-z0-9]', '', quantity.lower())}"
    title = f"{quantity} of {file_name(found.source)} against the model"
    plot = Plot(name, title, *axes, tuple(series), residuals=tuple(residuals))
    return Comparison(
        found.source, quantity, error[found.keep], plot, "V" if axes[1].unit == "V" else ""
    )


def _axis(name: str, *, log: bool = False) -> Axis:
    return Axis(name.upper(), "A" if name.startswith("i") else "V", log)


def _dc(dc: Dc, model: dict[str, Floats]) -> Iterator[Comparison]:
    reverse, output = dc.role.startswith("reverse"), dc.role.endswith("output")
    drive = "ib" if "ib" in dc.forced else "vbc" if reverse else "vbe"
    x, x_axis = dc.bias[drive], _axis(drive)
    if output:
        x, x_axis = (-dc.bias["vce"], _axis("vec")) if reverse else (dc.bias["vce"], _axis("vce"))
    stepped = drive if output else "vce"
    for name, found in dc.screens.items():
        if not found.keep.any():
            continue
        reading, fitted = dc.bias[name], _spread(model[name], dc.used)
        error = fitted - reading
        if name.startswith("i"):
            error = error / np.copysign(np.fmax(np.abs(reading), dc_scale(dc, name)), reading)
        axes = x_axis, _axis(name, log=name.startswith("i") and not output)
        curves = _labelled(dc, stepped, "" if output else name.upper())
        one = _comparison(found, name.upper(), axes, (x, reading, fitted, error), curves)
        shown = not output or name == next(iter(dc.screens))  # the collecting current
        yield replace(one, saturated=dc.saturated[found.keep], plot=one.plot if shown else None)


def _labelled(dc: Dc, stepped: str, prefix: str) -> dict[str, np.ndarray]:
    """Return the rows of each curve by its label; the halves of a double sweep share one."""
    curves: dict[str, np.ndarray] = {}
    for rows in dc.curves:
        level = format_quantity(middle(dc.bias[stepped][rows]), _axis(stepped).unit, 3)
        words = [prefix]
        if len(dc.curves) > 1 or not prefix:
            words.append(f"{stepped.upper()} = {level}")
        label = ", ".join(filter(None, words))
        curves[label] = np.append(curves.get(label, []), rows).astype(int)
    return curves


def _cv(cv: Cv, model: Floats) -> Comparison:
    fitted = _spread(model, cv.screen.keep)
    axes = Axis(_JUNCTION_VOLTAGES[cv.junction], "V"), Axis("C", "F")
    table = cv.voltage, cv.capacitance, fitted, fitted / cv.capacitance - 1
    quantity = "C" + _JUNCTION_VOLTAGES[cv.junction][1:]
    return _comparison(cv.screen, quantity, axes, table, {quantity: np.arange(len(fitted))})


def _cold(rf: Rf, s: Complexes) -> list[Comparison]:
    model = capacitances(rf, s)
    return [_cv(cv, model[cv.junction]) for cv in cold_curves(rf)]


def _hot(rf: Rf, s: Complexes) -> Iterator[Comparison]:
    keep, frequency = rf.screen.keep, rf.network.frequency
    current = "ic" if rf.role == "forward_s" else "ie"
    against = current if has(rf.bias, current) else "vbe" if current == "ic" else "vbc"
    x, x_axis = rf.bias[against], _axis(against, log=against == current)
    measured, model = np.abs(rf.network.s[keep, :, 1, 0]), np.abs(s[..., 1, 0])
    error = (model - measured) / np.maximum(measured, 0.03 * measured.max(axis=1, keepdims=True))
    series, residuals = [], []
    for k in np.unique(np.linspace(0, len(s) - 1, _MOST_CURVES).round().astype(int)):
        label = f"{x_axis.label} = {format_quantity(x[keep].item(k), x_axis.unit, 3)}"
        series.append(Series(label, frequency, measured[k], "measured", label))
        series.append(Series("model", frequency, model[k], "fit", label))
        residuals.append(Series(label, frequency, 100 * error[k], "measured", label))
    title = f"|S21| of {file_name(rf.screen.source)} against the model"
    axes = Axis("Frequency", "Hz", log=True), Axis("|S21|", log=True)
    plot = Plot(f"{rf.role}_s21", title, *axes, tuple(series), residuals=tuple(residuals))
    yield Comparison(rf.screen.source, "|S21|", error.ravel(), plot)
    if rf.role == "forward_s":
        gain = np.exp(log_current_gain(s[:, rf.spot].reshape(-1, 4).T).real)
        ft = _spread(gain * frequency[rf.spot], keep)
        label = f"from |h21| at {format_quantity(frequency[rf.spot], 'Hz', 3)}"
        table, curves = (x, rf.ft, ft, ft / rf.ft - 1), {label: np.arange(len(x))}
        yield _comparison(rf.screen, "fT", (x_axis, Axis("fT", "Hz")), table, curves)
