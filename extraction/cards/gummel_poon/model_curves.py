"""What the model gives at the measured biases, with exact derivatives by its parameters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ....measurements.types import Complexes, Floats, Sweep
from ....models.gummel_poon import (
    HybridPi,
    Parameters,
    Static,
    Value,
    absent,
    base_resistance,
    depletion,
    hybrid_pi,
)
from ...fitting.dual_numbers import Dual, dense, value_of
from .parameters import PARASITICS

QUANTITIES = ("vbe", "vbc", "vce", "ib", "ic", "ie", "is", "inner_vbe", "inner_vbc")
_INNER = QUANTITIES[-2:]
_STEPS = 60
_TOLERANCE = 3e-4  # V; two more Newton steps follow, and each leaves its square over 2 VT
_LONGEST_STEP = 0.08  # V, of a junction that conducts: a factor of 20 in current
_CONDUCTING = 0.3  # V


def terminals(p: Parameters, vbe: Value, vbc: Value, vt: float) -> list[Value]:
    """Return the `QUANTITIES` for given inner junction voltages.

    The substrate parasitics follow the main transistor's two ideal diode currents.
    """
    s = Static(p, vbe, vbc, vt)
    ib, ic, substrate = s.ib, s.transport - s.ibc, 0.0
    if not all(absent(p[name]) for name in PARASITICS):
        from_emitter = s.forward * (p["ISPE"] / p["IS"])
        from_collector = s.reverse * ((p["ISPC"] - p["ISP"]) / p["IS"])
        ic, substrate = ic - from_collector, from_emitter + from_collector
    emitter_drop = p["RE"] * (ib + ic) + (p["REV"] or p["RE"]) * substrate
    base_drop = base_resistance(p, s) * ib
    outer_be, outer_bc = vbe + base_drop + emitter_drop, vbc + base_drop - p["RC"] * ic
    ie = -(ib + ic + substrate)
    if not absent(p["RLEAD"]):
        outer_be, outer_bc = outer_be + p["RLEAD"] * (ib - ie), outer_bc + p["RLEAD"] * (ib - ic)
    return [outer_be, outer_bc, outer_be - outer_bc, ib, ic, ie, substrate, vbe, vbc]


class Biases:
    """Rows of any measurements, each with two forced quantities, solved all at once."""

    def __init__(self, parts: Sequence[tuple[Sweep, tuple[str, str]]], vt: float) -> None:
        self._vt = vt
        kinds = [np.tile([[QUANTITIES.index(n)] for n in names], len(b)) for b, names in parts]
        self._kind = np.hstack([np.zeros((2, 0), dtype=int), *kinds])
        self._target = np.hstack([np.zeros((2, 0)), *([b[n] for n in ns] for b, ns in parts)])
        self._first = np.hstack([np.zeros((2, 0)), *(_first_guess(b) for b, _ in parts)])
        self._inner = self._first

    def solve(self, p: Parameters, names: Sequence[str]) -> tuple[Floats, Floats]:
        """Return the quantities (quantity, row) and their derivatives (name, quantity, row)."""
        inner = self._settle({name: value_of(value) for name, value in p.items()})
        rows = np.arange(inner.shape[1])
        values, slopes = self._evaluate(p, inner, names)
        # The inner voltages move so that the forced quantities stay as they were forced.
        forced = slopes[:, self._kind, rows]
        moves = -_solve_pairs(forced[-2:], forced[:-2])
        for slope, (by_vbe, by_vbc) in zip(slopes[:-2], moves.transpose(1, 0, 2), strict=True):
            if slope.any():
                slope += slopes[-2] * by_vbe + slopes[-1] * by_vbc
        step = _solve_pairs(forced[-2:], (self._target - values[self._kind, rows])[None])
        return values + slopes[-2] * step[0] + slopes[-1] * step[1], slopes[:-2]

    def _evaluate(self, p: Parameters, inner: Floats, names: Sequence[str]) -> tuple[Any, Any]:
        vbe, vbc = (Dual(v, {name: 1.0}) for name, v in zip(_INNER, inner, strict=True))
        return dense(terminals(p, vbe, vbc, self._vt), [*names, *_INNER], inner.shape[1:])

    def _settle(self, p: Mapping[str, float]) -> Floats:
        """Return the inner junction voltages, by Newton's method from the last solution."""
        inner = self._inner.copy()
        rows = np.arange(inner.shape[1])
        for _ in range(_STEPS):
            values, slopes = self._evaluate(p, inner[:, rows], ())
            pick = self._kind[:, rows], np.arange(len(rows))
            error = self._target[:, rows] - values[pick]
            step = np.nan_to_num(_solve_pairs(slopes[:, *pick], error[None])[:, 0])
            now = np.maximum(inner[:, rows], _CONDUCTING)
            forward_move = np.abs(np.maximum(inner[:, rows] + step, _CONDUCTING) - now).max(axis=0)
            inner[:, rows] += step / np.maximum(forward_move / _LONGEST_STEP, 1.0)
            rows = rows[np.abs(step).max(axis=0) > _TOLERANCE]
            if not len(rows):
                break
        self._inner = inner.copy()
        self._inner[:, rows] = self._first[:, rows]
        return inner


def _first_guess(bias: Sweep) -> Floats:
    """Return the outer junction voltages, lowered together to where series drops are small."""
    usual = 0.75  # V
    vce = np.nan_to_num(bias["vce"])
    vbe = np.where(np.isfinite(bias["vbe"]), bias["vbe"], usual + np.minimum(vce, 0.0))
    junctions = np.array([vbe, vbe - vce])
    return junctions - np.maximum(junctions.max(axis=0) - usual, 0.0)


def _solve_pairs(columns: Floats, right: Floats) -> Floats:
    """Solve one 2 x 2 system a row: (unknown, equation, row) and (case, equation, row)."""
    (a, c), (b, d) = columns
    first, second = right[:, 0], right[:, 1]
    return np.array([d * first - b * second, a * second - c * first]) / (a * d - b * c)


def junction_capacitance(p: Parameters, junction: str, voltage: Floats) -> Value:
    """Return what a meter reads across one junction, stray capacitance included."""
    cj, vj, mj, stray = (p[name + junction] for name in ("CJ", "VJ", "MJ", "CP"))
    return depletion(voltage, cj, vj, mj, 0.0 if junction == "S" else p["FC"]) + stray


def small_signal(
    p: Parameters, dc: Mapping[str, Value], vsc: Floats, vt: float, lateral: bool
) -> HybridPi:
    """Return the small-signal circuit at the solved biases; `vsc` is between the terminals."""
    vbe, vbc = (dc[name] for name in _INNER)
    collector_drop = p["RC"] * dc["ic"]
    vsub = vbc - collector_drop - vsc if lateral else vsc + collector_drop
    return hybrid_pi(p, vbe, vbc, dc["vbc"] + collector_drop, vsub, vt)


def scattering(
    h: HybridPi, re: Value, rc: Value, omega: Floats, z0: float, lateral: bool
) -> list[Value]:
    """Return S11, S12, S21 and S22, with the emitter and the substrate grounded.

    Unit inner VBE and unit inner VBC are two independent states of the circuit. Each gives its
    incident and reflected waves with nothing to solve, and S maps the one pair to the other.
    """
    to_emitter, to_collector = h.admittances(omega)
    y_outer, y_substrate = 1j * omega * h.cbx, 1j * omega * h.csub
    waves = []
    for vbe, vbc, ibe, ibc in zip((1.0, 0.0), (0.0, 1.0), to_emitter, to_collector, strict=True):
        base = re * ibe + vbe
        collector = base - vbc
        ib = ibe + ibc + y_substrate * base if lateral else ibe + ibc
        v1 = base + h.rb * ib
        outer = y_outer * (v1 - collector)
        i1, i2 = ib + outer, -(ibc + outer) if lateral else y_substrate * collector - ibc - outer
        waves.append((v1 + z0 * i1, collector + (rc + z0) * i2, i1, i2))
    (a1, a2, i1, i2), (b1, b2, j1, j2) = waves
    scale = -2 * z0 / (a1 * b2 - b1 * a2)
    return [
        1 + (i1 * b2 - j1 * a2) * scale,
        (j1 * a1 - i1 * b1) * scale,
        (i2 * b2 - j2 * a2) * scale,
        1 + (j2 * a1 - i2 * b1) * scale,
    ]


def log_current_gain(s: Sequence[Value] | Complexes) -> Value:
    """Return ln h21 from S11, S12, S21 and S22. Its real part is ln |h21|."""
    s11, s12, s21, s22 = s
    return np.log(-2 * s21 / ((1 - s11) * (1 + s22) + s12 * s21))
