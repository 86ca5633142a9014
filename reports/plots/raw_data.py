"""Plots of a measurement as it was read, for when no method describes one."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...extraction.result import Axis, Plot, Series
from ...extraction.screening.biases import (
    CV_VOLTAGES,
    bias_table,
    completed,
    curves,
    has,
    middle,
    swept_values,
    transistor_action,
)
from ...extraction.screening.deembed import current_gain
from ...extraction.screening.masks import in_compliance
from ...extraction.screening.roles import roles
from ...measurements.types import DC_COLUMNS, Floats, Mask, Measurement, NetworkSweep, Status, Sweep
from ..quantities import marked, quantity

_VOLTAGES, _CURRENTS = DC_COLUMNS[:4], DC_COLUMNS[4:]
_FLAGGED = "in compliance or flagged"
_FLAG_WORDS = {
    Status.COMPLIANCE: "in compliance",
    Status.OTHER_COMPLIANCE: "another SMU is in compliance",
    Status.OVERFLOW: "overflowed",
    Status.OSCILLATION: "oscillating",
    Status.INVALID: "not valid",
}
_GUMMEL = {  # by role: the swept junction, the collected current and the emitted one
    "forward_gummel": ("vbe", "ic", "ie"),
    "gummel_saturated": ("vbe", "ic", "ie"),
    "substrate_gummel": ("vbe", "is", "ie"),
    "reverse_gummel": ("vbc", "ie", "ic"),
}
_FLOATING = ("flyback", "both_floating", "collector_floating", "substrate_floating")

_PlotParts = tuple[str, str, Axis, Axis, Sequence[Series]]  # name, title, axes, series


def plots_of(name: str, measurement: Measurement) -> list[Plot]:
    """Return the plots that suit a measurement, with `name` in their titles."""
    with np.errstate(all="ignore"):
        if isinstance(measurement, NetworkSweep):
            found = _network_plots(measurement)
        elif len(measurement) == 1:
            return []  # `single_reading` gives it as a table
        elif "c" in measurement:
            found = _capacitance_plots(measurement)
        elif any(name in measurement for name in DC_COLUMNS):
            found = _dc_plots(measurement)
        else:
            found = _unknown_plots(measurement)
        return [
            Plot(f"{name}_{kind}", f"{name}: {title}", x, y, tuple(series))
            for kind, title, x, y, series in found
        ]


def single_reading(measurement: Measurement) -> list[tuple[str, str, str]]:
    """Return each column of a one-point measurement: its name, its value and what it is."""
    if isinstance(measurement, NetworkSweep) or len(measurement) != 1:
        return []
    rows = []
    for name, unit in measurement.units.items():
        if has(measurement, name):
            value, flags = measurement[name][0], Status(int(measurement.status.get(name, [0])[0]))
            kind = "forced" if name in measurement.forced else "measured"
            text = quantity(value, unit, 5)
            if Status.COMPLIANCE in flags:
                text = marked(text, "lower" if value > 0 else "upper")
            remarks = [_FLAG_WORDS[flag] for flag in flags]
            rows.append((name.upper(), text, ", ".join([kind, *remarks])))
    return rows


def _axis(column: str, *, magnitude: bool = False, log: bool = False) -> Axis:
    label = f"|{column.upper()}|" if magnitude else column.upper()
    return Axis(label, "A" if column in _CURRENTS else "V", log)


def _flagged(sweep: Sweep, role: str = "") -> Mask:
    faults = Status.OVERFLOW | Status.OSCILLATION | Status.INVALID
    return sweep.flagged(faults) | in_compliance(sweep, role)


def _split(label: str, x: Floats, y: Floats, flagged: Mask) -> list[Series]:
    return [
        Series(label, x[~flagged], y[~flagged], "measured", label),
        Series(_FLAGGED, x[flagged], y[flagged], "masked", label),
    ]


def _capacitance_plots(sweep: Sweep) -> Iterator[_PlotParts]:
    column = next((name for name in CV_VOLTAGES if name in sweep), None)
    series = _split("C", swept_values(sweep), sweep["c"], sweep.flagged(~Status.OK))
    x = _axis(column) if column else Axis("Point")
    yield "cv", "capacitance", x, Axis("Capacitance", "F"), series


def _unknown_plots(sweep: Sweep) -> Iterator[_PlotParts]:
    """Plot columns that belong to no terminal against the first."""
    first, *others = sweep.columns
    series = [Series(name, sweep[first], sweep[name]) for name in others]
    yield "columns", "columns of no known terminal", Axis(first), Axis(", ".join(others)), series


def _dc_plots(sweep: Sweep) -> Iterator[_PlotParts]:
    role, bias = next(iter(roles(sweep)), ""), completed(sweep)
    flagged = _flagged(sweep, role)
    if role.endswith("_output"):
        yield _output_family(bias, "ic" if role == "forward_output" else "ie", flagged)
        return
    read = [name for name in DC_COLUMNS if has(sweep, name) and name not in sweep.forced]
    if gummel := role in _GUMMEL and "ib" not in sweep.forced:
        junction, collected, emitted = _GUMMEL[role]
        x_axis, x = _axis(junction, magnitude=True), bias[junction]
        x = x * np.copysign(1, middle(x))
        hidden = emitted if collected in read else ""  # its points would cover the other's
        read = [name for name in read if name not in (hidden, "vb", "ve")]
    else:
        column = _swept(sweep, bias, role)
        x_axis, x = _abscissa(column, bias)
        read = [name for name in read if name != column]
    currents = [name for name in read if name in _CURRENTS]
    # Without a record of what was forced, a voltage was measured only if its terminal floats.
    sensed = sweep.forced or role in _FLOATING or role == "substrate_gummel"
    voltages = [v for v in read if v in _VOLTAGES and sensed and np.nanstd(sweep[v]) > 0]
    if currents or not voltages:
        log = gummel or x_axis.log
        series = []
        for i in currents:
            label = _axis(i, magnitude=log).label
            series += _split(label, x, np.abs(sweep[i]) if log else sweep[i], flagged)
        title = "Gummel plot" if gummel else "currents"
        yield "currents", title, x_axis, Axis("Current", "A", log), series
    for v in voltages:
        yield v, v.upper(), x_axis, _axis(v), _split(v.upper(), x, sweep[v], flagged)


def _moving(sweep: Sweep) -> list[str]:
    """Return the programmed columns that change, the inner sweep first."""
    changes = {
        name: np.count_nonzero(np.diff(sweep[name])) for name in sweep.forced if name in sweep
    }
    return sorted((name for name in changes if changes[name]), key=lambda name: -changes[name])


def _swept(sweep: Sweep, bias: Sweep, role: str) -> str | None:
    """Return the column that runs down the rows, if any does."""
    if sweep.forced:
        return next(iter(_moving(sweep)), None)
    values = bias["ib"] if role in _FLOATING else swept_values(sweep)
    return next((c for c in ("vce", "vbe", "vbc", "ib") if np.array_equal(bias[c], values)), None)


def _abscissa(column: str | None, bias: Sweep) -> tuple[Axis, Floats]:
    if column is None:
        return Axis("Point"), np.arange(1.0, len(bias) + 1)
    sizes = np.abs(bias[column])
    if column in _CURRENTS and 0 < 5 * middle(sizes) < sizes.max():  # in logarithmic steps
        return _axis(column, magnitude=True, log=True), sizes
    return _axis(column), bias[column]


def _output_family(bias: Sweep, current: str, flagged: Mask) -> _PlotParts:
    forward = current == "ic"
    vce = bias["vce"] if forward else -bias["vce"]
    drive = "vbe" if forward else "vbc"
    families = curves(bias)
    held = np.std(bias[drive][families[-1]]) < 1e-3  # V
    if "ib" in bias.forced or not held:
        drive = "ib"
    series = []
    for rows in families:
        label = _label(drive, middle(bias[drive][rows]))
        series += _split(label, vce[rows], bias[current][rows], flagged[rows])
    return "output", "output curves", _axis("vce" if forward else "vec"), _axis(current), series


def _label(column: str, value: float) -> str:
    if not np.isfinite(value):
        return column.upper()
    return f"{column.upper()} = {quantity(value, _axis(column).unit, 3)}"


def _network_plots(network: NetworkSweep) -> Iterator[_PlotParts]:
    table = bias_table(network)
    flagged = np.repeat(_flagged(table)[:, None], len(network.frequency), axis=1)
    f, x = network.frequency, Axis("Frequency", "Hz", log=True)
    series = []
    for i, j in np.ndindex(2, 2):
        decibels = 20 * np.log10(np.abs(network.s[:, :, i, j])).ravel()
        series += _split(f"S{i + 1}{j + 1}", np.tile(f, len(network)), decibels, flagged.ravel())
    title = f"S-parameters at {len(network)} biases" if len(network) > 1 else "S-parameters"
    yield "s", title, x, Axis("Magnitude", "dB"), series
    if transistor_action(network).any() and np.isfinite(network.s).all():
        gains = zip(_bias_labels(table), np.abs(current_gain(network)), flagged, strict=True)
        series = [s for label, gain, rows in gains for s in _split(label, f, gain, rows)]
        yield "h21", "current gain, not de-embedded", x, Axis("|h21|", log=True), series


def _bias_labels(table: Sweep) -> list[str]:
    columns = _moving(table) or [v for v in _VOLTAGES if has(table, v) and np.ptp(table[v]) > 0]
    return [
        ", ".join(_label(column, table[column][row]) for column in columns[:2]) or "|h21|"
        for row in range(len(table))
    ]
