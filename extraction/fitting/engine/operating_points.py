"""The model's operating points at the measured biases, with exact derivatives by its parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....measurements.types import Floats, Mask, Sweep
from ....models.gummel_poon import Parameters, Value
from ....models.physics import thermal_voltage
from ...screening.biases import JUNCTION_ON
from ..dual_numbers import ONE, Dual, dense, value_of
from .equations import QUANTITIES, Equations

_STEPS = 60
_PATIENCE = 12  # steps, after which one that turns back is halved: Newton's method is circling
_TOLERANCE = 0.03  # of VT; two more Newton steps follow, and each leaves half of its square
_LONGEST_STEP = 3.0  # of VT, for a junction that conducts: a factor of 20 in current
_ROOM_VT = 0.02585  # V


class Solution(NamedTuple):
    """The quantities and then the states, as (quantity, row) and (parameter, quantity, row)."""

    values: Floats
    slopes: Floats
    solved: Mask


class OperatingPoints:
    """Rows of any measurements, each with two forced quantities, solved all at once."""

    def __init__(
        self, parts: Sequence[tuple[Sweep, tuple[str, str]]], vsc: Floats, temperature: Value
    ) -> None:
        self._vsc, self._temperature = vsc, temperature
        self._kind = np.hstack(
            [np.tile([[QUANTITIES.index(n)] for n in names], len(b)) for b, names in parts]
        )
        self._target = np.hstack([[b[n] for n in names] for b, names in parts])
        vbe, vce = (np.concatenate([b[n] for b, _ in parts]) for n in ("vbe", "vce"))
        self._guess = _first_guess(vbe, vce, temperature)
        self._states: Floats | None = None

    def expect(self, equations: Equations, near: Solution, change: Floats) -> None:
        """Start the next solution where a `change` of the parameters is expected to move `near`."""
        first = len(QUANTITIES)
        states, step = near.values[first:], np.tensordot(change, near.slopes[:, first:], 1)
        step = equations.limited(states, step, thermal_voltage(self._temperature))
        self._remember(equations, states + step, near.solved)

    def _remember(self, equations: Equations, states: Floats, solved: Mask) -> None:
        self._states = states
        if not solved.all():
            self._states = np.where(solved, states, self._first(equations))

    def _first(self, equations: Equations) -> Floats:
        return equations.first_states(self._guess[0], self._guess[1], self._vsc)

    def solve(self, equations: Equations, p: Parameters, names: Sequence[str]) -> Solution:
        """Return the operating points, with derivatives by the `names` that `p` holds as duals."""
        states, solved = self._settle(equations, {n: value_of(value) for n, value in p.items()})
        rows, count, outputs = np.arange(len(solved)), len(names), len(QUANTITIES)
        values, slopes = self._evaluate(equations, p, states, slice(None), names)
        error, held = self._constraints(values, slopes, rows)
        # The states move so that what was forced stays as it was, and the balances stay zero.
        moves = _solve(held[count:], np.concatenate([-held[:count], error[None]]))
        solved &= np.isfinite(moves[-1]).all(axis=0)
        self._remember(equations, states + moves[-1], solved)
        found = np.empty((count + 1, outputs + len(states), len(rows)))
        np.einsum("psr,sqr->pqr", moves, slopes[count:, :outputs], out=found[:, :outputs])
        found[:, outputs:] = moves
        found[:count, :outputs] += slopes[:count, :outputs]
        return Solution(found[-1] + np.vstack([values[:outputs], states]), found[:-1], solved)

    def _evaluate(
        self,
        equations: Equations,
        p: Parameters,
        states: Floats,
        rows: NDArray[np.intp] | slice,
        names: Sequence[str],
    ) -> tuple[Floats, Floats]:
        duals = [Dual(v, {name: ONE}) for name, v in zip(equations.states, states, strict=True)]
        found = equations.terminals(p, duals, self._vsc[rows], _at(self._temperature, rows))
        return dense(found, [*names, *equations.states], states.shape[1:])

    def _constraints(
        self, values: Floats, slopes: Floats, rows: NDArray[np.intp]
    ) -> tuple[Floats, Floats]:
        """Return how far each constraint is from being met, and the slopes of what it holds."""
        forced, balances = (self._kind[:, rows], np.arange(len(rows))), slice(len(QUANTITIES), None)
        error = np.vstack([self._target[:, rows] - values[forced], -values[balances]])
        return error, np.concatenate([slopes[:, *forced], slopes[:, balances]], axis=1)

    def _settle(self, equations: Equations, p: Parameters) -> tuple[Floats, Mask]:
        """Return the states by Newton's method, and which rows it solved."""
        states = self._first(equations) if self._states is None else self._states.copy()
        rows, last = np.arange(states.shape[1]), np.zeros(states.shape)
        by_row = [name for name, value in p.items() if isinstance(value, np.ndarray)]
        for count in range(_STEPS):
            here = {**p, **{name: _at(p[name], rows) for name in by_row}}
            vt = thermal_voltage(_at(self._temperature, rows))
            found = self._evaluate(equations, here, states[:, rows], rows, ())
            step = self._newton_step(*self._constraints(*found, rows), rows)
            unsettled = np.abs(step).max(axis=0) > _TOLERANCE * vt
            step = equations.limited(states[:, rows], step, vt)
            if count > _PATIENCE:
                back = np.sum(step * last[:, rows], axis=0) < 0
                half = np.abs(last[:, rows]).max(axis=0) / (2 * np.abs(step).max(axis=0))
                step *= np.where(back, np.minimum(half, 1.0), 1.0)
            states[:, rows] += step
            last[:, rows] = step
            rows = rows[unsettled]
            if not len(rows):
                break
        solved = np.ones(states.shape[1], dtype=bool)
        solved[rows] = False
        return states, solved

    def _newton_step(self, error: Floats, held: Floats, rows: NDArray[np.intp]) -> Floats:
        """In avalanche, IB at first falls as VBE rises. A forced IB is met beyond that dip."""
        first = np.zeros(error.shape)
        first[0] = 1.0
        step, by_first = np.nan_to_num(_solve(held, np.array([error, first])))
        dip = (self._kind[0, rows] == QUANTITIES.index("ib")) & (by_first[0] < 0) & (error[0] > 0)
        return step - 2 * (dip * error[0]) * by_first if dip.any() else step


def junction_overshoot(junctions: Floats, step: Floats, vt: Value) -> Floats:
    """Return by what factor, at least 1, each row's step moves a conducting junction too far."""
    margin, longest = junctions - _conducting(vt), _LONGEST_STEP * vt
    up = step / (np.maximum(-margin, 0.0) + longest)
    down = np.where(margin > longest, -step / longest, 0.0)
    return np.maximum(up, down).max(axis=0, initial=1.0)


def _conducting(vt: Value, at_room_temperature: float = JUNCTION_ON) -> Value:
    """Return the junction voltage that passes a like current: it nears the band gap in the cold."""
    gap = 1.15  # V
    return gap - (gap - at_room_temperature) * vt / _ROOM_VT


def _at(value: Value, rows: NDArray[np.intp] | slice) -> Value:
    return value[rows] if np.ndim(value) else value


def _first_guess(vbe: Floats, vce: Floats, temperature: Value) -> Floats:
    """Return the outer junction voltages, lowered together to where series drops are small."""
    usual, vce = _conducting(thermal_voltage(temperature), 0.75), np.nan_to_num(vce)
    vbe = np.where(np.isfinite(vbe), vbe, usual + np.minimum(vce, 0.0))
    junctions = np.array([vbe, vbe - vce])
    return junctions - np.maximum(junctions.max(axis=0) - usual, 0.0)


def _solve(columns: Floats, right: Floats) -> Floats:
    """Solve one system a row: (unknown, equation, row) and (case, equation, row)."""
    if len(columns) == 2:  # several times quicker than LAPACK
        (a, c), (b, d) = columns
        first, second = right[:, 0], right[:, 1]
        return np.stack([d * first - b * second, a * second - c * first], 1) / (a * d - b * c)
    # A forced current's equation is in amperes, and may be a billion times smaller than the rest.
    size = np.abs(columns).max(axis=0)
    matrices = np.nan_to_num((columns / size).T) + 1e-30 * np.eye(len(columns))
    try:
        if len(right) <= len(columns):
            return np.linalg.solve(matrices, (right / size).T).T
        return ((np.linalg.inv(matrices) / size.T[:, None]) @ right.T).T
    except np.linalg.LinAlgError:  # parameters so wild that the model overflows
        return np.full(right.shape, np.nan)
