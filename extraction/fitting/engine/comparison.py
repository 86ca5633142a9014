"""The model beside the measurements: plots with residuals, and each curve's error."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....measurements.types import Complexes, Floats, Mask
from ....measurements.units import format_quantity
from ...result import Axis, CurveError, Plot, Series
from ...screening.biases import JUNCTION_ON, has, middle
from ...screening.masks import COMPLIANCE, JUMP, MISSING, Screen
from .capacitances import capacitances, cold_curves
from .readings import Cv, Dc, Readings, Rf
from .residuals import Prediction, dc_scale, log_current_gain

_JUNCTION_VOLTAGES = {"E": "VBE", "C": "VBC", "S": "VSC"}
_MOST_CURVES = 6  # biases in one plot against frequency
_NO_BIAS = (MISSING, COMPLIANCE, JUMP)  # rows that say nothing of where the device was
_KINDS = {  # by role: the kind of curve, and the heading of its plots
    "forward_gummel": ("Forward Gummel plot", "Gummel plots and gain"),
    "reverse_gummel": ("Reverse Gummel plot", "Gummel plots and gain"),
    "forward_output": ("Output curves", "Output curves"),
    "reverse_output": ("Reverse output curves", "Output curves"),
    "flyback": ("Open collector", "Output curves"),
    "forward_s": ("S-parameters", "S-parameters"),
    "reverse_s": ("Reverse S-parameters", "S-parameters"),
}
_CAPACITANCES = ("Capacitances", "Capacitances")


@dataclass(frozen=True, eq=False)
class Comparison:
    """One quantity of one measurement against the model. `error` is a fraction, or volts."""

    source: str
    quantity: str
    error: Floats  # of the points in use
    plot: Plot | None
    unit: str = ""
    saturated: Mask | None = None  # which of the points in use
    curves: str = ""  # the kind, as a verdict names it
    more_plots: tuple[Plot, ...] = ()  # other views of the same measurement

    def parts(self) -> dict[str, Floats]:
        """Return the errors by label, with saturation apart."""
        parts = {self.quantity: self.error}
        if self.saturated is not None:
            parts = {
                self.quantity: self.error[~self.saturated],
                f"{self.quantity} in saturation": self.error[self.saturated],
            }
        return {label: errors for label, errors in parts.items() if errors.size}

    def rms(self) -> dict[str, float]:
        """Return the root-mean-square error of each of the `parts`."""
        return {label: float(np.sqrt(np.mean(e**2))) for label, e in self.parts().items()}

    def statements(self, above: float = -1.0) -> list[str]:
        """Return text such as ``IC 1.25 %`` for each part whose error is `above` a level."""
        return [
            f"{label} {format_quantity(rms, 'V', 2) if self.unit else f'{100 * rms:.2f} %'}"
            for label, rms in self.rms().items()
            if rms > above
        ]


def compare(
    readings: Readings, predict: Callable[[Readings], Prediction], fitted: Prediction
) -> list[Comparison]:
    """Return every comparison. The plots also show the model at biases that the fit left out."""
    wide = {one: _widened(one) for one in (*fitted.dc, *fitted.s)}
    wider = {one: copy for one, copy in wide.items() if copy is not one}
    beyond = fitted
    if wider:
        dc = [one for one in wider.values() if isinstance(one, Dc)]
        rf = [one for one in wider.values() if isinstance(one, Rf)]
        beyond = predict(replace(readings, dc=dc, cv=[], rf=rf))
    found = []
    for dc, own in fitted.dc.items():
        model = {name: _spread(values, dc.used) for name, values in own.items()}
        if isinstance(copy := wider.get(dc), Dc):
            for name, values in beyond.dc[copy].items():
                model[name] = np.where(dc.used, model[name], _spread(values, copy.used))
        found += _dc(dc, model)
    found += [_cv(cv, model) for cv, model in fitted.cv.items()]
    for rf, s in fitted.s.items():
        if rf.role == "cold_s":
            found += _cold(rf, s)
            continue
        whole = np.full(rf.network.s.shape, complex(np.nan))
        if isinstance(copy := wider.get(rf), Rf):
            whole[copy.screen.keep] = beyond.s[copy]
        whole[rf.screen.keep] = s
        found += _hot(rf, whole)
    return found


def _widened(one: Dc | Rf) -> Dc | Rf:
    """Return a measurement with every row in use whose bias is known; itself if that adds none."""
    screens = list(one.screens.values()) if isinstance(one, Dc) else [one.screen]
    used = one.used if isinstance(one, Dc) else one.screen.keep
    first, second = (one.bias[name] for name in one.forced)
    rows = np.isfinite(first + second)
    rows &= first > 0 if one.forced[0].startswith("i") else np.fmax(first, second) > JUNCTION_ON
    for reason in _NO_BIAS:
        rows &= ~screens[0].left_out.get(reason, np.zeros(len(rows), dtype=bool))
    if one.role == "cold_s" or not (rows & ~used).any():
        return one
    if isinstance(one, Rf):
        return replace(one, screen=replace(one.screen, keep=rows | used))
    return replace(one, screens={n: replace(s, keep=rows | used) for n, s in one.screens.items()})


def curve_errors(comparisons: Sequence[Comparison], fitted: Prediction) -> Iterator[CurveError]:
    """Yield the error of each quantity over all measurements of a kind."""
    pooled: dict[tuple[str, str, str], list[Floats]] = {}
    for one in comparisons:
        for label, errors in one.parts().items():
            pooled.setdefault((one.curves, label, one.unit or "%"), []).append(errors)
    for rf, s in fitted.s.items():
        if rf.role != "cold_s":
            model, measured = _admittances(s), _admittances(rf.network.s[rf.screen.keep])
            for i, j in np.ndindex(2, 2):
                errors = np.abs(model[..., i, j] / measured[..., i, j] - 1).ravel()
                pooled.setdefault((_KINDS[rf.role][0], f"Y{i + 1}{j + 1}", "%"), []).append(errors)
    kinds = list(dict.fromkeys(curves for curves, _, _ in pooled))
    for curves, label, unit in sorted(pooled, key=lambda key: kinds.index(key[0])):
        errors = np.concatenate(pooled[curves, label, unit])
        rms = float(np.sqrt(np.mean(errors**2))) * (100 if unit == "%" else 1)
        if np.isfinite(rms):
            yield CurveError(curves, label, rms, unit, len(errors))


def plots(comparisons: Sequence[Comparison]) -> Iterator[Plot]:
    """Yield the comparisons' plots, each with a name of its own."""
    seen: Counter[str] = Counter()
    for plot in (plot for one in comparisons for plot in (one.plot, *one.more_plots) if plot):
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
        if np.isfinite(model[rows][~keep]).any():  # joined to the fitted part at its ends
            beyond = np.convolve(~keep, np.ones(3))[1:-1] > 0
            series.append(
                Series(
                    "model",
                    x[rows],
                    np.where(beyond, model[rows], np.nan),
                    "extrapolated",
                    label,
                )
            )
    name = f"{found.role}_{re.sub(r'[^a-z0-9]', '', quantity.lower())}"
    title = f"{quantity} of {file_name(found.source)} against the model"
    kind, section = _KINDS.get(found.role, _CAPACITANCES)
    plot = Plot(name, title, *axes, tuple(series), residuals=tuple(residuals), section=section)
    unit = "V" if axes[1].unit == "V" else ""
    return Comparison(found.source, quantity, error[found.keep], plot, unit, curves=kind)


def _axis(name: str, *, log: bool = False) -> Axis:
    return Axis(name.upper(), "A" if name.startswith("i") else "V", log)


def _dc(dc: Dc, model: dict[str, Floats]) -> list[Comparison]:
    """`model` has a value for every row, which is NaN where the bias is not known."""
    parts = _merged(list(_dc_quantities(dc, model)))
    if parts and (gain := _gain_plot(dc, model)):
        parts[0] = replace(parts[0], more_plots=(gain,))
    return parts


def _gain_plot(dc: Dc, model: dict[str, Floats]) -> Plot | None:
    collected = "ie" if dc.role.startswith("reverse") else "ic"
    names = [name for name in (collected, "ib") if name in dc.screens]
    if not dc.role.endswith("gummel") or len(names) + len({collected, "ib"} & set(dc.forced)) < 2:
        return None
    keep = np.all([dc.screens[name].keep for name in names], axis=0)
    if keep.sum() < 3:
        return None
    current, base = (model.get(name, dc.bias[name]) for name in (collected, "ib"))
    measured, fitted = dc.bias[collected] / dc.bias["ib"], current / base
    shown = np.isfinite(fitted) & (measured > 0)  # a junction is on, and IB has not reversed
    if (keep & shown).sum() < keep.sum() / 2:
        return None
    keep &= shown
    measured, fitted = np.where(shown, measured, np.nan), np.where(fitted > 0, fitted, np.nan)
    axes = _axis(collected, log=True), Axis(f"{collected.upper()}/IB")
    table = dc.bias[collected], measured, fitted, fitted / measured - 1
    found = replace(dc.screens[names[0]], keep=keep)
    return _comparison(found, "Gain", axes, table, _labelled(dc, "vce", "gain")).plot


def _dc_quantities(dc: Dc, model: dict[str, Floats]) -> Iterator[Comparison]:
    reverse, output = dc.role.startswith("reverse"), dc.role.endswith("output")
    drive = "ib" if "ib" in dc.forced else "vbc" if reverse else "vbe"
    x, x_axis = dc.bias[drive], _axis(drive)
    if output:
        x, x_axis = (-dc.bias["vce"], _axis("vec")) if reverse else (dc.bias["vce"], _axis("vce"))
    stepped = drive if output else "vce"
    for name, found in dc.screens.items():
        if not found.keep.any():
            continue
        reading, fitted = dc.bias[name], model[name]
        error = fitted - reading
        if name.startswith("i"):
            error = error / np.copysign(np.fmax(np.abs(reading), dc_scale(dc, name)), reading)
        axes = x_axis, _axis(name, log=name.startswith("i") and not output)
        curves = _labelled(dc, stepped, "" if output else name.upper())
        one = _comparison(found, name.upper(), axes, (x, reading, fitted, error), curves)
        shown = not output or name == next(iter(dc.screens))  # the collecting current
        kind = f"{one.curves}, {drive.upper()} forced" if output else one.curves
        plot = one.plot if shown else None
        yield replace(one, saturated=dc.saturated[found.keep], plot=plot, curves=kind)


def _labelled(dc: Dc, stepped: str, prefix: str) -> dict[str, np.ndarray]:
    """Return the rows of each curve by its label; the halves of a double sweep share one."""
    curves: dict[str, np.ndarray] = {}
    if stepped == "vce" and all(np.ptp(dc.bias["vce"][rows]) > 0.1 for rows in dc.curves):
        stepped = "vbe" if dc.role.startswith("reverse") else "vbc"  # it is this that is held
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


def _admittances(s: Complexes) -> Complexes:
    """Return the Y-parameters in units of the reference admittance.

    Unlike `s_to_y`, this inverts no matrix, so biases at which the model is NaN pass through.
    """
    (s11, s12), (s21, s22) = np.moveaxis(s, (-2, -1), (0, 1))
    y = [
        [(1 - s11) * (1 + s22) + s12 * s21, -2 * s12],
        [-2 * s21, (1 + s11) * (1 - s22) + s12 * s21],
    ]
    return np.moveaxis(np.array(y) / ((1 + s11) * (1 + s22) - s12 * s21), (0, 1), (-2, -1))


def _unilateral_gain(s: Complexes) -> Floats:
    """Return Mason's gain, which falls to 1 at fmax."""
    y = _admittances(s)
    loss = y[..., 0, 0].real * y[..., 1, 1].real - y[..., 0, 1].real * y[..., 1, 0].real
    return np.abs(y[..., 1, 0] - y[..., 0, 1]) ** 2 / (4 * loss)


def _hot(rf: Rf, s: Complexes) -> Iterator[Comparison]:
    """`s` is the model at every bias, and NaN where the bias is not known."""
    keep, frequency, source = rf.screen.keep, rf.network.frequency, file_name(rf.screen.source)
    kind, section = _KINDS[rf.role]
    current = "ic" if rf.role == "forward_s" else "ie"
    against = current if has(rf.bias, current) else "vbe" if current == "ic" else "vbc"
    x, x_axis = rf.bias[against], _axis(against, log=against == current)
    measured, model = np.abs(rf.network.s[:, :, 1, 0]), np.abs(s[..., 1, 0])
    error = (model - measured) / np.maximum(measured, 0.03 * measured.max(axis=1, keepdims=True))
    picks = np.unique(np.linspace(0, keep.sum() - 1, _MOST_CURVES).round().astype(int))
    labels = {
        row: f"{x_axis.label} = {format_quantity(x.item(row), x_axis.unit, 3)}"
        for row in np.flatnonzero(keep)[picks]
    }

    def view(
        name: str, title: str, y: Axis, place: Callable[[Complexes], tuple[Floats, Floats]]
    ) -> Plot:
        series = []
        for row, label in labels.items():
            series.append(Series(label, *place(rf.network.s[row]), "measured", label))
            series.append(Series("model", *place(s[row]), "fit", label))
        title = f"{title} of {source} against the model"
        across = Axis("Frequency", "Hz", log=True)
        return Plot(f"{rf.role}_{name}", title, across, y, tuple(series), section=section)

    gain = view("s21", "|S21|", Axis("|S21|", log=True), lambda s: (frequency, np.abs(s[:, 1, 0])))
    residuals = (
        Series(label, frequency, 100 * error[row], "measured", label)
        for row, label in labels.items()
    )
    more = []
    if rf.role == "forward_s":
        more.append(
            view(
                "phase",
                "Phase of S21",
                Axis("Phase", "°"),
                lambda s: (frequency, _phase(s[:, 1, 0])),
            )
        )
        for n in (0, 1):
            name = f"S{n + 1}{n + 1}"
            plot = view(
                name.lower(),
                name,
                Axis("Imaginary"),
                lambda s, n=n: (s[:, n, n].real, s[:, n, n].imag),
            )
            more.append(replace(plot, x=Axis("Real"), smith=True))
    plot = replace(gain, residuals=tuple(residuals))
    yield Comparison(
        rf.screen.source, "|S21|", error[keep].ravel(), plot, curves=kind, more_plots=tuple(more)
    )
    if rf.role == "forward_s":
        yield _cut_off_frequencies(rf, s, x, x_axis)


def _phase(s21: Complexes) -> Floats:
    """Return the phase in degrees, from the 180 of an inverting stage downward."""
    return 180 + np.degrees(np.unwrap(np.angle(-s21)))


def _cut_off_frequencies(rf: Rf, s: Complexes, x: Floats, x_axis: Axis) -> Comparison:
    """Compare fT, and plot fmax too. Both are extrapolated at 20 dB a decade."""
    frequency, rows = rf.network.frequency, np.arange(len(x))
    ft = np.exp(log_current_gain(s[:, rf.spot].reshape(-1, 4).T).real) * frequency[rf.spot]
    label = f"from |h21| at {format_quantity(frequency[rf.spot], 'Hz', 3)}"
    table = x, rf.ft, ft, ft / rf.ft - 1
    found = _comparison(rf.screen, "fT", (x_axis, Axis("fT", "Hz")), table, {label: rows})
    # Mason's gain divides by a small difference, so it takes the median of the band above that.
    band = slice(rf.spot, None)
    measured, model = (
        np.median(np.sqrt(np.abs(_unilateral_gain(one[:, band]))) * frequency[band], axis=1)
        for one in (rf.network.s, s)
    )
    label = f"from Mason's gain above {format_quantity(frequency[rf.spot], 'Hz', 3)}"
    table = x, measured, model, model / measured - 1
    fmax = _comparison(rf.screen, "fmax", (x_axis, Axis("fmax", "Hz")), table, {label: rows}).plot
    return replace(found, more_plots=(fmax,) if fmax else ())
