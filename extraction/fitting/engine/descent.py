"""One bounded least-squares descent.

It works on the normal equations, and gets residuals and Jacobian from one evaluation. With ten
thousand residuals that is several times quicker than scipy's `least_squares`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....measurements.types import Floats
from ..dual_numbers import Dual
from .equations import Equations
from .residuals import Prediction, Problem
from .unknowns import Unknown
from .weights import Errors

_MOST_STEPS = 40
_DAMPINGS = np.geomspace(1.0, 1e16, 80)[:, None]  # the least holds a free direction to a long step


class Sigma(NamedTuple):
    """A standard uncertainty, from the data alone and also informed by what is usual."""

    alone: float
    informed: float


@dataclass(frozen=True, eq=False)
class Trial:
    """A set of parameters against a problem. Those in `free` may move."""

    problem: Problem
    equations: Equations
    values: Mapping[str, float]
    free: Mapping[str, Unknown]

    @cached_property
    def prediction(self) -> Prediction:
        """The curves, with their derivatives by the coordinates of the free parameters."""
        duals = {
            name: Dual(self.values[name], {name: unknown.value(x)[1]})
            for (name, unknown), x in zip(self.free.items(), self.coordinates, strict=True)
        }
        return self.problem.predict(self.equations, {**self.values, **duals}, list(self.free))

    @cached_property
    def coordinates(self) -> Floats:
        """Where the free parameters lie."""
        return np.array([u.coordinate(self.values[name]) for name, u in self.free.items()])

    @cached_property
    def residuals(self) -> Floats:
        """Every block's residuals, end to end."""
        return np.concatenate(self.prediction.residuals)

    @cached_property
    def slopes(self) -> Floats:
        """The Jacobian, as (coordinate, residual)."""
        slopes = np.hstack(self.prediction.slopes)
        slopes[:, ~np.isfinite(slopes.sum(axis=0))] = 0.0
        return slopes

    @cached_property
    def _expected(self) -> tuple[Floats, Floats]:
        """How far each coordinate lies from the usual one, and the weight of that."""
        usual = [(u.coordinate(u.usual[0]), u.step / u.usual[1]) for u in self.free.values()]
        centre, tightness = np.reshape(usual, (-1, 2)).T
        return self.coordinates - centre, tightness**2

    def cost(self, errors: Errors) -> float:
        """Return chi-squared."""
        offset, weight = self._expected
        return errors.cost(self.residuals) + float(weight @ offset**2)

    def curvature(self, errors: Errors) -> tuple[Floats, Floats]:
        """Return half the gradient of the cost, and half its Gauss-Newton Hessian."""
        root = np.sqrt(errors.pull(self.residuals))
        weighted, (offset, weight) = self.slopes * root, self._expected
        gradient = weighted @ (root * self.residuals) + weight * offset
        return gradient, weighted @ weighted.T + np.diag(weight)

    def sigmas(self, errors: Errors) -> dict[str, Sigma]:
        """Return the uncertainty of each coordinate. Beforehand, each is known to a long step."""
        hessian, spread = errors.information(self.residuals, self.slopes)
        found = []
        for prior in (np.eye(len(hessian)), np.diag(1 + self._expected[1])):
            inverse = np.linalg.inv(hessian + prior)
            found.append(np.sqrt(np.abs(np.diag(inverse @ (spread + prior) @ inverse))))
        return dict(zip(self.free, map(Sigma, *found), strict=True))

    def at(self, coordinates: Floats) -> "Trial":
        """Return the trial with its free parameters moved."""
        pairs = zip(self.free.items(), coordinates, strict=True)
        moved = {name: unknown.clip(unknown.value(x)[0]) for (name, unknown), x in pairs}
        if self.problem.points and (near := self.prediction.solution):
            self.problem.points.expect(self.equations, near, coordinates - self.coordinates)
        return replace(self, values={**self.values, **moved})


def descend(trial: Trial, errors: Errors, tolerance: float) -> Trial:
    """Step within a trust region until chi-squared can fall by no more than `tolerance`."""
    cost, radius = trial.cost(errors), 0.5
    if not trial.free or cost == np.inf:
        return trial
    for _ in range(_MOST_STEPS):
        moved, promised, length = _step(trial, errors, radius)
        if not promised > tolerance:
            break
        if cost - promised / 4 < moved.cost(errors) < np.inf:
            # Precise data makes narrow, curved valleys. A short step leads back to the floor.
            back = _step(moved, errors, length / 4)[0]
            moved = min(moved, back, key=lambda one: one.cost(errors))
        gained = cost - moved.cost(errors)
        if gained < promised / 4:
            radius = length / 3
        elif gained > promised / 2:
            radius = min(max(radius, 2 * length), 1.0)
        if gained > 0:
            trial, cost = moved, cost - gained
    return trial


def _step(trial: Trial, errors: Errors, radius: float) -> tuple[Trial, float, float]:
    """Return where one step leads, the fall of chi-squared that it promises, and its length."""
    x, (gradient, hessian) = trial.coordinates, trial.curvature(errors)
    ends = [(u.coordinate(u.low), u.coordinate(u.high)) for u in trial.free.values()]
    low, high = np.sort(ends).T
    step = _bounded_step(gradient, hessian, low - x, high - x, radius)
    promised = float(np.sum(-(2 * gradient + hessian @ step) * step))
    return trial.at(x + step), promised, float(np.linalg.norm(step))


def _bounded_step(
    gradient: Floats, hessian: Floats, low: Floats, high: Floats, radius: float
) -> Floats:
    """Return the damped Gauss-Newton step, pinning each coordinate that it takes past a bound."""
    step = np.zeros(len(gradient))
    moving = ~(((low > -1e-12) & (gradient > 0)) | ((high < 1e-12) & (gradient < 0)))
    while moving.any():
        curvatures, directions = np.linalg.eigh(hessian[np.ix_(moving, moving)])
        pull = directions.T @ (gradient + hessian @ np.where(moving, 0.0, step))[moving]
        steps = -pull / (np.maximum(curvatures, 0.0) + _DAMPINGS)
        step[moving] = directions @ steps[np.argmax(np.linalg.norm(steps, axis=1) <= radius)]
        beyond = moving & ((step < low) | (step > high))
        if not beyond.any():
            break
        room = np.where(beyond, np.clip(step, low, high) / np.where(beyond, step, 1.0), np.inf)
        first = np.argmin(room)
        step[first], moving[first] = np.clip(step[first], low[first], high[first]), False
    return step
