"""Junction voltages, polarity and single curves, read from the biases in a measurement."""

from dataclasses import replace
from itertools import compress, pairwise

import numpy as np
from numpy.typing import NDArray

from ...measurements.types import DC_COLUMNS, Floats, Measurement, NetworkSweep, Sweep
from .noise import has_signal, median

Rows = NDArray[np.intp]

CV_VOLTAGES = ("vbe", "vbc", "vsc")
JUNCTION_ON = 0.3  # V; below it a silicon junction passes next to nothing
_JUNCTION_MOST = 2.5  # V; no forward junction takes more, series resistance included
_JUNCTION_USUAL = 0.8  # V
_ACTIVE = 0.02  # |S21 - S12| of a transistor at about 5 uA; a passive two-port has none


def peak(values: Floats) -> float:
    """Return the largest magnitude among the readings that were taken, or 0."""
    return float(np.abs(values[np.isfinite(values)]).max(initial=0.0))


def middle(values: Floats) -> float:
    """Return the median of the readings that were taken, or NaN."""
    taken = values[np.isfinite(values)]
    return median(taken) if taken.size else np.nan


def typical_step(values: Floats) -> float:
    """Return the median change from row to row, or NaN."""
    return middle(np.abs(np.diff(values)))


def has(sweep: Sweep, column: str) -> bool:
    """Return whether a column is there and holds any reading."""
    return column in sweep and bool(np.isfinite(sweep[column]).any())


def is_stepped(values: Floats) -> bool:
    """Return whether most rows repeat the row before, within an SMU's 0.1 % of read-back noise."""
    return bool(np.mean(np.abs(np.diff(values)) <= 1e-3 * np.abs(values[1:])) > 0.5)


def bias_table(measurement: Measurement) -> Sweep:
    """Return one row a bias point, also for S-parameters that came with no bias at all."""
    if isinstance(measurement, Sweep):
        return measurement
    if measurement.bias.columns:
        return measurement.bias
    return replace(measurement.bias, columns={"vb": np.full(len(measurement), np.nan)})


def completed(sweep: Sweep) -> Sweep:
    """Return the sweep with every DC column and ``vbe``, ``vbc``, ``vce``; NaN where unknown.

    An emitter with no column is grounded, as is such a base under a swept emitter or collector,
    and a collector with none is tied to the base. One missing current follows from the others.
    """
    unknown = np.full(len(sweep), np.nan)
    c = dict.fromkeys(DC_COLUMNS, unknown) | dict(sweep.columns)
    if not has(sweep, "ve"):
        c["ve"] = np.zeros(len(sweep))
    if not has(sweep, "vb") and _base_is_grounded(sweep):
        c["vb"] = np.zeros(len(sweep))
    if not has(sweep, "vc"):
        c["vc"] = c["vb"]
    missing = [name for name in ("ib", "ic", "ie") if not has(sweep, name)]
    if len(missing) == 1:
        others = [c[name] for name in ("ib", "ic", "ie") if name not in missing]
        c[missing[0]] = -(others[0] + others[1] + np.nan_to_num(c["is"]))
    return _with_junctions(replace(sweep, columns=c))


def _with_junctions(sweep: Sweep) -> Sweep:
    vb, vc, ve = sweep["vb"], sweep["vc"], sweep["ve"]
    return replace(sweep, columns={**sweep.columns, "vbe": vb - ve, "vbc": vb - vc, "vce": vc - ve})


def _base_is_grounded(sweep: Sweep) -> bool:
    if len(sweep) < 2 or not has(sweep, "ib") or "ib" in sweep.forced or is_stepped(sweep["ib"]):
        return False
    swept = [sweep[v] for v in ("ve", "vc") if has(sweep, v) and not is_stepped(sweep[v])]
    return any(JUNCTION_ON < peak(voltage) < _JUNCTION_MOST for voltage in swept)


def as_npn(measurement: Measurement, *, at_device: bool = True) -> Sweep:
    """Return the biases completed and with the signs of an NPN, at the probe tips or the SMUs."""
    bias = completed(bias_table(measurement))
    if at_device:
        bias = _with_junctions(bias.at_device())
    sign, signed = polarity(measurement), (*DC_COLUMNS, "vbe", "vbc", "vce")
    return replace(bias, columns={**bias.columns, **{name: sign * bias[name] for name in signed}})


def transistor_action(network: NetworkSweep) -> Floats:
    """Return |S12 - S21| at low frequency for each bias: about 100 ohm times gm.

    It is positive in forward operation, negative in reverse, and zero where it is negligible.
    """
    low = np.argsort(network.frequency)[: max(1, len(network.frequency) // 4)]
    (s11, s12), (s21, s22) = np.moveaxis(network.s[:, low], (2, 3), (0, 1))
    action = np.mean(s12 - s21, axis=1)
    # A band may start where S21 has turned by more than 90 degrees. The current gain, h21 + h12,
    # lags by 0 to about 120 degrees at any frequency, but is noise where the base is nearly open.
    gain = np.mean((s12 - s21) * np.conj((1 - s11) * (1 + s22) + s12 * s21), axis=1)
    is_loaded = np.abs(1 - s11).min(axis=1) > 0.5
    direction = np.where(is_loaded, gain * np.exp(1j * np.radians(60)), action).real
    return np.where(np.abs(action) > _ACTIVE, np.copysign(np.abs(action), direction), 0.0)


def polarity(measurement: Measurement) -> int:
    """Return +1 for an NPN and -1 for a PNP, from the biases alone.

    A C-V curve cannot tell: there it is the sign that makes its voltage positive when forward.
    """
    if isinstance(measurement, NetworkSweep):
        bias = completed(measurement.bias)
        if transistor_action(measurement).any():
            return _conducting_polarity(bias)
        # A transistor that is kept off is swept further in reverse than forward.
        junctions = np.nan_to_num(np.concatenate([bias["vbe"], bias["vbc"], [0.0]]))
        return 1 if junctions.max() <= -junctions.min() else -1
    if "c" in measurement:
        return _capacitance_polarity(measurement)
    return _conducting_polarity(completed(measurement))


def _capacitance_polarity(sweep: Sweep) -> int:
    for name in CV_VOLTAGES:
        if has(sweep, name):
            v, c = sweep[name], sweep["c"]
            return -1 if middle((v - middle(v)) * (c - middle(c))) < 0 else 1
    return 1


def _conducting_polarity(bias: Sweep) -> int:
    """Find the junction that drives the current. The sign of IB only settles a tie, so that a
    file with its currents reversed is not taken for the other polarity."""
    current = next((name for name in ("ib", "ic", "ie") if has_signal(bias[name])), None)
    if current is None:
        swept = max(bias["vbe"], bias["vbc"], key=lambda v: np.nan_to_num(typical_step(v)))
        return -1 if middle(swept) < 0 else 1
    if _conducts_both_ways(bias):
        return max((1, -1), key=lambda sign: _steepest(sign * bias["vbe"], sign * bias["ic"]))
    top = int(np.nanargmax(np.abs(bias[current])))
    fitting = [sign for sign in (1, -1) if _drives(bias, sign, top)]
    if len(fitting) == 1:
        return fitting[0]
    if current == "ib":
        return -1 if bias["ib"][top] < 0 else 1
    junction = min(bias["vbe"][top], bias["vbc"][top], key=lambda v: abs(abs(v) - _JUNCTION_USUAL))
    return -1 if np.nan_to_num(junction, nan=bias["vce"][top]) < 0 else 1


def _conducts_both_ways(bias: Sweep) -> bool:
    """A sweep from well below 0 V also turns on the substrate diode, or breaks a junction down."""
    ib, vbe = bias["ib"], bias["vbe"]
    sides = [(sign * vbe > JUNCTION_ON) & (sign * ib > 1e-3 * peak(ib)) for sign in (1, -1)]
    return all(side.sum() >= 3 for side in sides)


def _steepest(voltage: Floats, current: Floats) -> float:
    """Return the steepest sustained rise of ln(current): no parasitic matches the transistor's."""
    on = (voltage > JUNCTION_ON) & (current > 1e-5 * peak(current))
    with np.errstate(all="ignore"):
        slopes = np.diff(np.log(current[on])) / np.diff(voltage[on])
    return peak(np.minimum(slopes[1:], slopes[:-1]).clip(min=0))


def _drives(bias: Sweep, sign: int, top: int) -> bool:
    """Return whether, with this polarity, the largest current flows at a high forward bias."""
    drive = np.fmax(sign * bias["vbe"], sign * bias["vbc"])
    self_heating = 0.05  # V by which it may lower the junction voltage
    return bool(max(JUNCTION_ON, middle(drive) - self_heating) < drive[top] < _JUNCTION_MOST)


def swept_values(sweep: Sweep) -> Floats:
    """Return the quantity that runs down the rows of a DC or C-V sweep."""
    if "c" in sweep:
        candidates = [sweep[name] for name in CV_VOLTAGES if name in sweep]
    else:
        bias = completed(sweep)
        if "ib" in sweep.forced and len(sweep) > 1 and not is_stepped(bias["ib"]):
            return bias["ib"]
        # VCE first: with the base current forced, VBC moves as much but wanders with VBE.
        voltages = [bias[name] for name in ("vce", "vbe", "vbc")]
        steps = np.array([typical_step(voltage) for voltage in voltages])
        moving = steps > 0.7 * peak(steps)
        candidates = [*compress(voltages, moving), bias["ib"]]
    return candidates[0] if candidates else np.arange(len(sweep), dtype=float)


def curves(sweep: Sweep) -> list[Rows]:
    """Return the rows of each curve in a family; a double sweep is two curves."""
    values = swept_values(sweep)
    steps = np.nan_to_num(np.diff(values))
    # A measured voltage wanders, so only a step of some size counts as turning back.
    moves = np.sign(steps) * (np.abs(steps) > 0.3 * typical_step(values))
    starts, direction = [0], 0.0
    for row, move in enumerate(moves):
        if move * direction < 0:
            repeats_end = steps[row - 1] == 0
            starts.append(row if repeats_end else row + 1)
            direction = move if repeats_end else 0.0
        elif move:
            direction = move
    return [np.arange(first, end) for first, end in pairwise([*starts, len(sweep)])]
