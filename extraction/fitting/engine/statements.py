"""What a card says of itself: where it holds, how far it is off, and what to doubt."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ....measurements.units import format_quantity
from ...screening.biases import peak
from ...screening.masks import OUTSIDE
from .comparison import Comparison, file_name
from .readings import CV_ROLES, Readings
from .residuals import Prediction
from .selection import Fitted
from .unknowns import Unknown

_POOR = 0.1  # RMS error of a curve beyond which a user should not rely on the card there
_POOR_VOLTAGE = 0.01  # V
_SERIES = ("RB", "RBX", "RBI", "RE", "RC", "RCX")
_GOOD = 0.1  # the error within which a card is said to hold


def validity(readings: Readings, prediction: Prediction) -> list[str]:
    """Return where the model holds, and a sentence for each region that the points in use cover."""
    return [*_holding(prediction), *_dc_ranges(readings), *_ac_ranges(readings)]


def _holding(prediction: Prediction) -> Iterator[str]:
    """Find the longest stretch of each way's plainest Gummel plot that the model follows."""
    for way, driven, other in (("forward", "vbe", "vbc"), ("reverse", "vbc", "vbe")):
        found = [(dc, rows[dc.used[rows]]) for dc in prediction.dc for rows in dc.curves]
        found = [(dc, rows) for dc, rows in found if dc.role == f"{way}_gummel" and len(rows)]
        if not found:
            continue
        dc, rows = min(found, key=lambda entry: peak(entry[0].bias[other][entry[1]]))
        bad = np.zeros(len(dc.bias), dtype=bool)
        for name in dc.screens.keys() & {"ib", "ic", "ie"}:
            error = prediction.dc[dc][name] / dc.bias[name][dc.used] - 1
            bad[dc.used] |= dc.screens[name].keep[dc.used] & (np.abs(error) > _GOOD)
        stretch = max(
            (run[~bad[run]] for run in np.split(rows, np.flatnonzero(bad[rows]))), key=len
        )
        drive = dc.bias[driven][stretch]
        where = f"for {driven.upper()} {_span(drive, 'V')}" if len(drive) > 1 else "nowhere"
        yield f"The {way} Gummel plot holds within {100 * _GOOD:g} % {where}."


def _span(values: np.ndarray, unit: str) -> str:
    low, high = (format_quantity(v + 0.0, unit, 3) for v in (np.nanmin(values), np.nanmax(values)))
    return low if low == high else f"{low} to {high}"


def _dc_ranges(readings: Readings) -> Iterator[str]:
    regions = ("forward", "vbe", "vbc", "ic", "VCB"), ("reverse", "vbc", "vbe", "ie", "VEB")
    for way, drive, other, current, across in regions:
        biases = [dc.bias.take(dc.used) for dc in readings.dc if dc.role.startswith(way)]
        v, u, i = (np.concatenate([[], *(b[n] for b in biases)]) for n in (drive, other, current))
        if np.isfinite(v).any():
            largest = ""
            if peak(i) > 0:
                largest = f", |{current.upper()}| up to {format_quantity(peak(i), 'A', 3)}"
            yield (
                f"Fitted in {way} operation for {drive.upper()} {_span(v.round(3), 'V')}, "
                f"{across} {_span(-u.round(3), 'V')}{largest} (with the signs of an NPN)."
            )


def _ac_ranges(readings: Readings) -> Iterator[str]:
    for cv in readings.cv:
        if cv.screen.keep.any():
            yield f"CJ{cv.junction} fitted for {_span(cv.voltage[cv.screen.keep], 'V')} forward."
    if bands := [rf.network.frequency for rf in readings.rf if rf.screen.keep.any()]:
        yield f"S-parameters fitted for {_span(np.concatenate(bands), 'Hz')}."


def errors_by_file(comparisons: Sequence[Comparison]) -> list[str]:
    """Return one line a measurement."""
    sources = dict.fromkeys(one.source for one in comparisons)
    return [
        f"RMS error on {file_name(source)}: "
        + ", ".join(
            text for one in comparisons if one.source == source for text in one.statements()
        )
        for source in sources
    ]


def misfit_warnings(comparisons: Sequence[Comparison]) -> Iterator[str]:
    """Yield one warning that lists the curves which the card misses."""
    poor: dict[str, list[str]] = {}
    for one in comparisons:
        for text in one.statements(above=_POOR_VOLTAGE if one.unit else _POOR):
            poor.setdefault(file_name(one.source), []).append(text)
    if poor:
        listed = "; ".join(f"{source} {', '.join(texts)}" for source, texts in poor.items())
        yield (
            f"The model does not follow every curve. RMS errors: {listed}. Look at the residuals, "
            "and narrow the range with vbe_min, vbe_max, ic_max or vcb_max."
        )


def parameter_warnings(fitted: Fitted, unknowns: Mapping[str, Unknown]) -> Iterator[str]:
    """Yield a warning for the values in the card that the data does not pin down."""
    for name in fitted.at_bound:
        value = format_quantity(fitted.values[name], unknowns[name].unit)
        yield f"{name} stopped at its bound, {value}: the data asks for a value beyond it."
    if loose := [name for name, sigma in fitted.sigmas.items() if sigma > abs(fitted.values[name])]:
        yield (
            f"Uncertain by more than their value: {', '.join(loose)}. They are in the card because "
            "the fit needs them. Do not rely on them outside the measured range."
        )


def missing_data_warnings(readings: Readings, fitted: Fitted) -> Iterator[str]:
    """Yield a warning where the fit had less to go on than the user may think."""
    roles = {found.role for found in readings.screens() if found.keep.any()} - set(CV_ROLES)
    resistances = [name for name in _SERIES if name in fitted.sigmas]
    if len(roles) == 1 and resistances and roles < {"forward_gummel", "reverse_gummel", "flyback"}:
        yield (
            f"Only one kind of curve gives {' and '.join(resistances)}. In it, series resistances "
            "and high injection can stand in for each other. Add output curves to tell them apart."
        )
    used = {found.source for found in readings.screens() if found.keep.any()}
    unused = {found.source: found for found in readings.screens() if found.source not in used}
    for source, found in unused.items():
        yield f"Nothing of {file_name(source)} is in the fit: {found.summary()}."
    for rf in readings.rf:
        asked = ~rf.screen.left_out.get(OUTSIDE, np.zeros(len(rf.bias), dtype=bool))
        if rf.role != "cold_s" and 0 < rf.screen.keep.sum() < asked.sum() / 2:
            yield (
                f"Most biases of {file_name(rf.screen.source)} were dropped, so the transit time "
                f"rests on few: {rf.screen.summary()}."
            )


def masked_points(readings: Readings) -> Iterator[str]:
    """Yield a count, by reason, for each quantity of which points were left out."""
    named = [(f" {name.upper()}", s) for dc in readings.dc for name, s in dc.screens.items()]
    named += [("", other.screen) for other in (*readings.cv, *readings.rf)]
    return (f"{file_name(s.source)}{name}: {s.summary()}." for name, s in named if s.left_out)
