"""Which parameters the data decides: fitting, trying variants, and giving up what is vague."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...result import ExtractionError
from .descent import Trial, descend
from .equations import Equations
from .unknowns import Unknown
from .weights import Errors, estimate_errors, first_errors

# Changes of chi-squared.
_SETTLED = 0.05  # a fifth of a standard deviation
NEARLY = 0.3
ROUGHLY = 1.0
SIGNIFICANT = 12.0  # chance gives it to one more parameter once in 2000 fits

_EFFECT_SHARE = 0.03  # of the chi-squared that misfit makes up
_HOPELESS = 4.0  # times its worth: an estimated loss so large needs no fit to confirm it
_VAGUE = 0.4  # a standard uncertainty beyond this share of a parameter's effect determines nothing


@dataclass(frozen=True, eq=False)
class Fitted:
    """The outcome. `sigmas` has the fitted parameters; `values` has the fixed ones too."""

    values: dict[str, float]
    sigmas: dict[str, float]
    equations: Equations
    at_bound: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class State:
    """The best trial so far, and the errors by which trials are compared."""

    trial: Trial
    errors: Errors

    def misfit(self, *kinds: str) -> float:
        """Return the largest misfit of some kinds of curve, or of any."""
        return max(self.errors.misfit.get(kind, 0.0) for kind in kinds or self.errors.misfit)

    def excess(self, other: Trial) -> float:
        """Return by how much another trial's chi-squared is higher."""
        return other.cost(self.errors) - self.trial.cost(self.errors)


@dataclass(frozen=True)
class Task:
    """What is asked of the fit."""

    unknowns: Mapping[str, Unknown]
    # Those of the unknowns that the data does not reach, but that every transistor has. Where the
    # fit is fine enough to feel them, they vary with the others. They never go into the card.
    unseen: Collection[str]
    start: Mapping[str, float]
    fixed: Mapping[str, float]
    required: Collection[str]  # stay in the card however little the data says
    # Whether a parameter has a value that cannot be real, and must go whatever it gains.
    unphysical: Callable[[Trial, str], bool] = lambda trial, name: False

    def freed(self, trial: Trial, names: Collection[str]) -> Trial:
        """Return `trial` with more parameters free, at their start values."""
        more = {n: u for n, u in self.unknowns.items() if n in names and n not in trial.free}
        values = {**trial.values, **{n: u.clip(self.start[n]) for n, u in more.items()}}
        return replace(trial, values=values, free={**trial.free, **more}) if more else trial


def begin(trial: Trial) -> State:
    """Fit a new problem, from loose errors to those that it shows."""
    errors = first_errors(trial.problem)
    if trial.cost(errors) == np.inf:
        raise ExtractionError("the model has no operating point at the measured biases")
    return settle(descend(trial, errors, ROUGHLY), errors)


def settle(trial: Trial, errors: Errors) -> State:
    """Estimate the errors and fit again, until the errors stop shrinking by a tenth."""
    for _ in range(8):
        before, errors = errors, estimate_errors(trial.problem, trial.prediction.residuals)
        trial = descend(trial, errors, NEARLY)
        if np.mean(np.log(before.sigma / errors.sigma)) < 0.1:
            break
    return State(trial, errors)


def consider(state: State, variant: Trial) -> State:
    """Take another form of the model if it fits significantly better."""
    if variant is state.trial:
        return state
    variant = descend(variant, state.errors, ROUGHLY)
    return settle(variant, state.errors) if state.excess(variant) < -SIGNIFICANT else state


def finish(state: State, task: Task) -> Fitted:
    """Give up what the data neither determines nor needs, and return the rest."""
    errors = state.errors
    trial = fullest = descend(state.trial, errors, _SETTLED)
    before = trial.sigmas(errors)
    spare = [n for n in task.unknowns if n in before and n not in (*task.required, *task.unseen)]
    vague = [name for name in spare if _is_vague(trial, name, before[name].alone)]
    losses = _losses(trial, errors) if vague else {}
    for name in (name for name in vague if losses[name].alone < _SETTLED):
        if all(unknown.needs != name for unknown in trial.free.values()):
            trial = without(trial, name)  # these do nothing at all, so they can go together
    after = before if trial is fullest else trial.sigmas(errors)
    for name in spare:
        if name not in after:
            continue
        unknown = task.unknowns[name]
        if unknown.effect or _is_vague(trial, name, after[name].alone):
            worth = unknown.worth + unknown.effect * _EFFECT_SHARE * errors.misfit_votes
            unphysical = task.unphysical(trial, name)
            if _losses(trial, errors)[name].refitted > _HOPELESS * worth and not unphysical:
                continue
            simpler = descend(without(trial, name), errors, NEARLY)
            if unphysical or State(trial, errors).excess(simpler) < worth:
                trial, after = simpler, simpler.sigmas(errors)
    trial = descend(trial, errors, _SETTLED)
    values = {name: value for name, value in trial.values.items() if name not in task.unseen}
    sigmas, at_bound = {}, []
    for name in (name for name in trial.free if name in values):
        unknown = trial.free[name]
        x = unknown.coordinate(values[name])
        # A parameter that was given up is unknown, not zero, so it still blurs the others.
        blurred = math.hypot(before[name].informed, x - unknown.coordinate(fullest.values[name]))
        sigmas[name] = unknown.uncertainty(x, max(blurred, after[name].informed))
        if any(math.isclose(values[name], e, rel_tol=1e-6) for e in (unknown.low, unknown.high)):
            at_bound.append(name)
    return Fitted(values, sigmas, trial.equations, tuple(at_bound))


class _Loss(NamedTuple):
    """The chi-squared that giving up a parameter would cost, if the model were linear."""

    alone: float
    refitted: float  # once the other parameters have made up for it


def _losses(trial: Trial, errors: Errors) -> dict[str, _Loss]:
    hessian = trial.curvature(errors)[1]
    variances = np.diag(np.linalg.inv(hessian + np.eye(len(hessian))))
    losses = {}
    for k, (name, unknown) in enumerate(trial.free.items()):
        default = unknown.default
        default = trial.values[default] if isinstance(default, str) else default
        if unknown.scale == "log" and default in (0.0, math.inf):
            distance = 1 / unknown.step  # its effect is linear in the value, or in its inverse
        else:
            distance = unknown.coordinate(default) - trial.coordinates[k]
        losses[name] = _Loss(distance**2 * hessian[k, k], distance**2 / variances[k])
    return losses


def _is_vague(trial: Trial, name: str, sigma: float) -> bool:
    """Return whether the uncertainty of a parameter's coordinate rivals its effect."""
    unknown = trial.free[name]
    default = unknown.default
    if unknown.scale == "log":
        return name != "IS" and sigma * unknown.step > _VAGUE
    if isinstance(default, str):
        return sigma * unknown.step > _VAGUE * (trial.values[default] - trial.values[name])
    if unknown.refinement or default in (0.0, math.inf, unknown.low):
        effect = unknown.coordinate(trial.values[name]) - unknown.coordinate(default)
        return sigma > _VAGUE * abs(effect) * (0.5 if unknown.refinement else 1.0)
    return sigma > _VAGUE / 2  # an exponent, whose long step is all of its usual range


def without(trial: Trial, name: str) -> Trial:
    """Return `trial` with a free parameter back at its default, and whatever needs it."""
    if name not in trial.free:
        return trial
    for other, unknown in trial.free.items():
        if unknown.needs == name:
            trial = without(trial, other)
    values = {key: value for key, value in trial.values.items() if key != name}
    unknown = trial.free[name]
    if (unknown.unit, unknown.scale) == ("", "inverse") and (leak := unknown.needs) in trial.free:
        # It is an ideality. Keep its current at 20 VT, about 0.5 V.
        shift = math.exp(20 * (1 / trial.values[name] - 1 / float(unknown.default)))
        values[leak] = trial.free[leak].clip(values[leak] * shift)
    return replace(trial, values=values, free={n: u for n, u in trial.free.items() if n != name})
