"""The text of ``model.lib``, and the statement of where its model holds."""

from collections.abc import Iterator, Sequence

import numpy as np

from ....measurements.units import format_quantity
from ....models.card import card_text
from ....models.subcircuit import subcircuit_text
from ....models.transistor import Transistor
from ...method import Inputs
from ...screening.biases import peak
from .comparison import Comparison, file_name
from .direct_dc import FORWARD, REVERSE
from .fit import Model
from .parameters import EXTRAS, PARASITICS
from .readings import Readings
from .residuals import Prediction

_GOOD = 0.1  # the error within which a card is said to hold


def validity(readings: Readings, prediction: Prediction) -> list[str]:
    """Return where the model holds, and a sentence for each region that the points in use cover."""
    return [*_holding(prediction), *_dc_ranges(readings), *_ac_ranges(readings)]


def _holding(prediction: Prediction) -> Iterator[str]:
    """Find the longest stretch of each way's plainest Gummel plot that the model follows."""
    for names in (FORWARD, REVERSE):
        found = [(dc, rows[dc.used[rows]]) for dc in prediction.dc for rows in dc.curves]
        found = [(dc, rows) for dc, rows in found if dc.role == f"{names.way}_gummel" and len(rows)]
        if not found:
            continue
        dc, rows = min(found, key=lambda entry: peak(entry[0].bias[names.other][entry[1]]))
        bad = np.zeros(len(dc.bias), dtype=bool)
        for name in dc.screens.keys() & {"ib", "ic", "ie"}:
            error = prediction.dc[dc][name] / dc.bias[name][dc.used] - 1
            bad[dc.used] |= dc.screens[name].keep[dc.used] & (np.abs(error) > _GOOD)
        stretch = max(
            (run[~bad[run]] for run in np.split(rows, np.flatnonzero(bad[rows]))), key=len
        )
        drive = dc.bias[names.drive][stretch]
        where = f"for {names.drive.upper()} {_span(drive, 'V')}" if len(drive) > 1 else "nowhere"
        yield f"The {names.way} Gummel plot holds within {100 * _GOOD:g} % {where}."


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


def curve_errors(comparisons: Sequence[Comparison]) -> list[str]:
    """Return one line a measurement."""
    sources = dict.fromkeys(one.source for one in comparisons)
    return [
        f"RMS error on {file_name(source)}: "
        + ", ".join(
            text for one in comparisons if one.source == source for text in one.statements()
        )
        for source in sources
    ]


def library_text(
    title: str, model: Model, inputs: Inputs, polarity: int, remarks: list[str]
) -> str:
    """Return the card with its `remarks`, and the subcircuit if the device has parasitics."""
    parameters = {name: v for name, v in model.values.items() if name not in EXTRAS}
    transistor = Transistor(parameters, polarity, inputs.temperature, model.lateral)
    head = [f"{title} model at {inputs.temperature:g} K; no other temperature was measured."]
    if any(m.provenance.simulated for group in inputs.data.values() for m in group):
        head.append("SIMULATED: the data came from a simulated bench, not from a real device.")
    if not any(model.values.get(name) for name in PARASITICS):
        return card_text(transistor, head + remarks)
    head.append("The errors are those of DUT_SUB. DUT alone has no substrate current.")
    return card_text(transistor, head + remarks, subcircuit_text(transistor, model.values))
