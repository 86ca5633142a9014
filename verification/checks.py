"""All the checks of one card, gathered into one result."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..extraction.method import Inputs
from ..extraction.result import Result
from ..extraction.screening import plausibility
from ..extraction.screening.deembed import dummy_warnings, rising, without_pads
from ..extraction.screening.raw_samples import averaged
from ..extraction.screening.roles import polarity, roles
from ..measurements.errors import DataError
from ..measurements.text import read_lines
from ..measurements.types import Measurement, NetworkSweep
from .card import Card, load_card
from .circuits import circuit_checks
from .curves import Bench, compare_dc, compare_s21

_DUMMIES = ("open", "short")
_NOT_COMPARED = ("cv_be", "cv_bc", "cv_cs", "cold_s")
_FRACTIONS = "RMS errors are fractions: 0.01 is 1 %."
_POOR = 0.25  # RMS error; a foundry's card for a whole process usually does better


def verify(card: Path, data: Iterable[Measurement] = ()) -> Result:
    """Check a card in ngspice against measured DC curves and |S21|, and in two circuits.

    Only the numbers of its Gummel-Poon or VBIC model are taken from the file. Nothing else in it
    reaches ngspice, so no ``.control`` block or ``.include`` is ever run.
    """
    loaded = load_card(list(read_lines(Path(card))), str(card))
    with np.errstate(all="ignore"):
        results = [Result({}, notes=loaded.notes), *_compare(loaded, [averaged(m) for m in data])]
        results += circuit_checks(loaded)
    return Result(
        {name: p for result in results for name, p in result.parameters.items()},
        tuple(dict.fromkeys(text for result in results for text in result.warnings)),
        tuple(plot for result in results for plot in result.plots),
        tuple(selection for result in results for selection in result.selections),
        tuple(dict.fromkeys(note for result in results for note in result.notes)),
    )


def _compare(card: Card, data: list[Measurement]) -> list[Result]:
    told = [(next(iter(roles(m)), None), m) for m in data]
    by_role = {role: tuple(m for r, m in told if r == role) for role, _ in told if role}
    inputs = Inputs(by_role, card.transistor.nominal_temperature)
    seen: Counter[str] = Counter()
    results = []
    for role, measurement in told:
        if role is None or role in _NOT_COMPARED:
            note = (
                f"Passed over {measurement.name}: it is no DC curve or S21 of a conducting device."
            )
            results.append(Result({}, notes=(note,)))
        elif role not in _DUMMIES:
            seen[role] += 1
            key = role if seen[role] == 1 else f"{role}_{seen[role]}"
            results += _compare_one(card, measurement, role, key, inputs)
    return results


def _compare_one(
    card: Card, measurement: Measurement, role: str, key: str, inputs: Inputs
) -> list[Result]:
    warnings = [*measurement.provenance.warnings, *plausibility.check(measurement, role)]
    has_bias = not isinstance(measurement, NetworkSweep) or bool(measurement.bias.columns)
    if has_bias and polarity(measurement) != card.transistor.polarity:
        kinds = ("an NPN", "a PNP")[:: card.transistor.polarity]
        raise DataError(f"the card is {kinds[0]}, but {measurement.name} is biased as {kinds[1]}")
    stated = measurement.provenance.temperature is not None
    kelvin = plausibility.temperature_of([measurement], None)[0] if stated else inputs.temperature
    bench = Bench(card, kelvin)
    if isinstance(measurement, NetworkSweep):
        result = compare_s21(bench, rising(without_pads(measurement, inputs)), role, key)
        warnings += dummy_warnings(inputs)
    else:
        result = compare_dc(bench, measurement, role, key)
    poor = [
        f"{n.split('_')[1]} by {p.value:.0%}"
        for n, p in result.parameters.items()
        if p.value > _POOR
    ]
    if poor:
        warnings.append(f"{measurement.name}: the card misses {' and '.join(poor)} (RMS).")
    note = f"{key} is {measurement.name}, at {kelvin:g} K{'' if stated else ' (TNOM)'}."
    return [result, Result({}, tuple(warnings), notes=(_FRACTIONS, note))]
