"""Newton's method for the circuit solver, with junction limiting and compliance switching."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..measurements.types import Floats, Mask
from .elements import Element

LEAK = 1e-18  # siemens from every node to ground: defines a floating node, and hides below 1 fA
KCL_WEIGHT = 1e9  # makes elimination take currents from the node equations, which is exact

_SOURCE_RESISTANCE = 1e-9  # ohms, so that two voltage sources may be shorted together
_RELATIVE_LEAK = 1e-14  # of a node's own conductance: a floating island must survive rounding
_TOLERANCE = 1e-6  # volts; the last step, so the error that remains is about its square over VT
_KNEE_CURRENT = 1e-3  # amperes; a junction may jump this far in one step
_PATIENCE = 12  # steps after which a source beyond its limit switches though nothing has settled
_STEPS = 200
_FEW_STEPS = 40  # enough from the right state
_FIRST_SHUNT = 1e-3  # siemens; it takes half of the steps to fade to LEAK
_RUNAWAY = 1e4  # volts or amperes; a correction to anything larger would be lost in rounding

States = NDArray[np.int_]  # a source forces its value (0), or is at its lower (-1) or upper limit


class Sources(NamedTuple):
    """Each array is (source, bias). The limits are on the quantity that is not forced."""

    is_voltage: Mask
    value: Floats
    lower: Floats
    upper: Floats

    def take(self, points: NDArray[Any]) -> "Sources":
        """Return the sources at some of the bias points."""
        return Sources(self.is_voltage, *(table[:, points] for table in self[1:]))


class Solution(NamedTuple):
    """Each array has the bias points along its last axis."""

    unknowns: Floats
    currents: Floats
    state: States
    converged: Mask


@dataclass(frozen=True, eq=False)
class System:
    """The circuit's equations. The first `branches` unknowns are currents, the rest voltages."""

    matrix: Floats  # of the linear parts
    branches: int
    ports: Floats  # picks the elements' inputs from the unknowns
    elements: Sequence[Element]
    driven: Floats  # picks the sources' voltages


def find_operating_point(system: System, sources: Sources) -> Solution:
    """Solve every bias point.

    One that fails starts again with each source in turn in compliance, as it is beyond a
    breakdown voltage. After that it is tried gently, from every state.
    """
    states = np.array(list(product((0, 1, -1), repeat=len(sources.value))), dtype=int).T
    one_limited = states[:, np.count_nonzero(states, axis=0) == 1]
    with np.errstate(all="ignore"):
        newton = _Newton(system)
        best = newton.run(sources, np.zeros(sources.value.shape, dtype=int), 0.0, _STEPS)
        for starts, shunt, steps in (one_limited, 0.0, _FEW_STEPS), (states, _FIRST_SHUNT, _STEPS):
            if not len(failed := np.flatnonzero(~best.converged)) or not starts.shape[1]:
                continue
            tried = sources.take(np.repeat(failed, starts.shape[1]))
            again = newton.run(tried, np.tile(starts, len(failed)), shunt, steps)
            good = again.converged.reshape(len(failed), -1)
            chosen = np.arange(len(failed)) * good.shape[1] + good.argmax(axis=1)
            for table, other in zip(best, again, strict=True):
                table[..., failed] = other[..., chosen]
    return best


class _Newton:
    """The system with the sources' currents put in front of its unknowns."""

    def __init__(self, system: System) -> None:
        n = len(system.driven)
        size = n + len(system.matrix)
        self.nodes = np.arange(n + system.branches, size)
        self.weight = np.where(np.arange(size) >= n + system.branches, KCL_WEIGHT, 1.0)
        self.matrix = np.zeros((size, size))
        self.matrix[n:, n:], self.matrix[n:, :n] = system.matrix, -system.driven.T
        self.matrix *= self.weight[:, None]
        self.driven = system.driven
        self.hold_voltage = np.hstack([np.eye(n) * _SOURCE_RESISTANCE, system.driven])
        self.hold_current = np.eye(n, size) * KCL_WEIGHT**2
        self.ports = np.hstack([np.zeros((len(system.ports), n)), system.ports])
        self.outputs = self.ports * self.weight
        self.elements: list[tuple[slice, Element]] = []
        junctions: dict[int, tuple[float, float]] = {}
        first = 0
        for element in system.elements:
            junctions |= {first + k: junction for k, junction in element.junctions.items()}
            self.elements.append((slice(first, first := first + len(element.ports)), element))
        self.junctions = list(junctions)
        saturation, self.n_vt = np.array(list(junctions.values())).reshape(-1, 2).T[..., None]
        self.knee = self.n_vt * np.log1p(_KNEE_CURRENT / saturation)

    def run(self, sources: Sources, state: States, shunt: float, steps: int) -> Solution:
        """Iterate from zero bias, dropping each point from the work as it converges.

        A conductance `shunt` across every junction fades away before any source switches.
        """
        n, count = state.shape
        found = Solution(
            np.zeros((len(self.matrix) - n, count)),
            np.zeros((n, count)),
            state.copy(),
            np.zeros(count, dtype=bool),
        )
        active, waited = np.arange(count), np.zeros(count, dtype=int)
        x, inputs = np.zeros((len(self.matrix), count)), np.zeros((len(self.ports), count))
        for _ in range(steps):
            shunt = shunt * 0.7 if shunt > LEAK else 0.0
            x = self._step(x, inputs, sources, state, shunt)
            proposed = self.ports @ x
            settled = (abs(proposed - inputs) <= _TOLERANCE * (1 + abs(inputs))).all(axis=0)
            inputs = self._limit(proposed, inputs)
            waited += 1
            due = settled | (waited >= _PATIENCE)
            if shunt or not due.any():
                continue
            wanted = next_state(sources, state, self.driven @ x[n:], x[:n])
            changed = due & (wanted != state).any(axis=0)
            state, waited = np.where(changed, wanted, state), np.where(changed, 0, waited)
            done = settled & ~changed
            for table, now in zip(found, (x[n:], x[:n], state, done), strict=True):
                table[..., active[done]] = now[..., done]
            if done.all():
                break
            active, waited, sources = active[~done], waited[~done], sources.take(~done)
            x, inputs, state = x[:, ~done], inputs[:, ~done], state[:, ~done]
        return found

    def _step(
        self, x: Floats, inputs: Floats, sources: Sources, state: States, shunt: float
    ) -> Floats:
        """Return the unknowns of the circuit linearised at `inputs`, as a correction to `x`."""
        x = np.where((abs(x) < _RUNAWAY).all(axis=0), x, 0.0)
        slopes = np.zeros((inputs.shape[1], len(inputs), len(inputs)))
        responses = np.zeros(inputs.shape)
        now = self.ports @ x
        for rows, element in self.elements:
            response, slope = element.linearise(inputs[rows])
            slopes[:, rows, rows] = slope.transpose(2, 0, 1)
            responses[rows] = response + (slope * (now[rows] - inputs[rows])).sum(axis=1)
        if shunt:
            slopes[:, self.junctions, self.junctions] += shunt
            responses[self.junctions] += shunt * now[self.junctions]
        matrix = self.matrix + self.outputs.T @ slopes @ self.ports
        matrix[:, self.nodes, self.nodes] *= 1 + _RELATIVE_LEAK
        error = self.matrix @ x + self.outputs.T @ responses
        held = sources.is_voltage == (state == 0)
        target = np.choose(state + 1, (sources.lower, sources.value, sources.upper))
        n = len(state)
        matrix[:, :n] = np.where(held.T[..., None], self.hold_voltage, self.hold_current)
        error[:n] = np.where(held, self.hold_voltage @ x - target, (x[:n] - target) * KCL_WEIGHT**2)
        return x - _solve(matrix, error.T[..., None])[..., 0].T

    def _limit(self, proposed: Floats, inputs: Floats) -> Floats:
        """Return the next inputs: a junction follows its predicted current, not its voltage."""
        new, old = proposed[self.junctions], inputs[self.junctions]
        base = np.maximum(old, 0.0)
        rise = np.maximum((new - base) / self.n_vt, 0.0)
        by_current = base + self.n_vt * np.log1p(rise)
        # A step of a few volts is a forced voltage; a far larger one is a forced current.
        jump = np.where(new < 10.0, np.minimum(new, self.knee), 0.0)
        limited = np.where(rise > 2, np.maximum(by_current, jump), new)
        proposed[self.junctions] = np.maximum(limited, 10 * np.minimum(old, 0.0) - 10.0)
        return np.where(np.isfinite(proposed), proposed, 0.0)


def _solve(matrices: Floats, errors: Floats) -> Floats:
    """Solve each system. One that stays singular gives NaN, so its point starts from zero again."""
    try:
        return np.linalg.solve(matrices, errors).astype(float, copy=False)
    except np.linalg.LinAlgError:  # as a rule a loop of shorts, whose current is anyone's guess
        matrices = matrices + LEAK * np.eye(matrices.shape[-1])
        singular = np.linalg.slogdet(matrices)[0] == 0
        matrices[singular], errors[singular] = np.eye(matrices.shape[-1]), np.nan
        return np.linalg.solve(matrices, errors).astype(float, copy=False)


def next_state(sources: Sources, state: States, voltage: Floats, current: Floats) -> States:
    """Return the state with one source changed, if any is on the wrong side of its limit."""
    if not len(state):
        return state
    forced = np.where(sources.is_voltage, voltage, current)
    free = np.where(sources.is_voltage, current, voltage)
    # The margins keep a source that sits exactly at its limit from switching for ever.
    margin = np.where(sources.is_voltage, 1e-9, 1e-17) + 1e-9 * abs(sources.value)
    released = state * (forced - sources.value) > margin
    bound = np.clip(free, sources.lower, sources.upper)
    excess = np.where(state == 0, abs(free - bound) / (abs(bound) + 1e-12), 0.0)
    urgency = np.where(released, np.inf, np.where(excess > 1e-9, excess, 0.0))
    worst = (np.arange(len(state))[:, None] == urgency.argmax(axis=0)) & (urgency > 0)
    return np.where(worst, np.where(released, 0, np.where(free > bound, 1, -1)), state)
