"""The fit to all curves: first DC, then the whole card, keeping what the data decides."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...result import ExtractionError
from .descent import Trial, descend
from .parameters import DEFAULTS, Unknown
from .readings import Readings
from .residuals import Problem
from .weights import Errors, estimate_errors, first_errors

# Changes of chi-squared.
_SETTLED = 0.05  # a fifth of a standard deviation
_NEARLY = 0.3
_ROUGHLY = 1.0
_NOTICEABLE = 4.0  # two standard deviations
_SIGNIFICANT = 12.0  # chance gives it to one more parameter once in 2000 fits

_VAGUE = 0.4  # a standard uncertainty beyond this share of a parameter's effect determines nothing
_SLIGHT_MISFIT = 1e-4  # of S: the noise of a bias current alone gives this much
_REAL_MISFIT = 2e-3  # less is an instrument's gain error, which no other law should absorb

_CHARGES = ("CJ", "VJ", "MJ", "CP", "TF", "TR")  # how their names start
_AC_REFINEMENTS = ("XTF", "ITF", "VTF", "PTF", "XCJC")
# Tried only after the plain model, and kept only if the data insists.
REFINEMENTS = (*_AC_REFINEMENTS, "NKF", "RLEAD")
# What a vague parameter must be worth to stay. Chi-squared overrates what S-parameters say, since
# all biases share the dummies' noise.
_MARGINS: dict[str, float] = dict.fromkeys(("NKF", "RBM", "IRB"), _SIGNIFICANT)
_MARGINS |= dict.fromkeys((*_AC_REFINEMENTS, "RLEAD"), 4 * _SIGNIFICANT)


@dataclass(frozen=True, eq=False)
class Model:
    """The outcome. `sigmas` has the fitted parameters; `values` has the fixed ones too."""

    values: dict[str, float]
    sigmas: dict[str, float]
    lateral: bool
    at_bound: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _State:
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

    def freed(self, trial: Trial, names: Collection[str]) -> Trial:
        """Return `trial` with more parameters free, at their start values."""
        more = {n: u for n, u in self.unknowns.items() if n in names and n not in trial.free}
        values = {**trial.values, **{n: u.clip(self.start[n]) for n, u in more.items()}}
        return replace(trial, values=values, free={**trial.free, **more}) if more else trial


def fit_model(readings: Readings, task: Task) -> Model:
    """Return the simplest model that the readings support."""
    plain = {name for name in task.unknowns if name not in REFINEMENTS or name in task.required}
    plain -= set(task.unseen)
    dc_only, whole = Problem(replace(readings, cv=[], rf=[])), Problem(readings)
    trial = Trial(dc_only, task.fixed, {}, lateral=readings.parasitic == "lateral")
    state = dc = _fit_dc(trial, plain, task) if dc_only.blocks else None
    if state is None or len(whole.blocks) > len(dc_only.blocks):
        trial = dc.trial if dc else trial
        if _rb_rises(trial):  # a false minimum, which S-parameters could not pull it out of
            trial = _without(trial, "RB")
        state = _fit_charges(task.freed(replace(trial, problem=whole), plain), readings)
        # Only a model that is exact at DC can blame the leads for what S-parameters see otherwise.
        leads = ["RLEAD"] if dc and dc.misfit() < _REAL_MISFIT else []
        state = _consider(state, task.freed(state.trial, [*_AC_REFINEMENTS, *leads]))
    if dc and dc.misfit() and "IRB" not in task.required and not readings.parasitic:
        state = _consider(state, _without(state.trial, "IRB"))  # RB falling as 1/qb
    return _finish(state, task)


def _fit_dc(trial: Trial, plain: set[str], task: Task) -> _State:
    """Fit the DC curves. Each second try starts afresh: the first has bent other parameters."""
    static = {n for n in plain if not n.startswith(_CHARGES) and n not in _AC_REFINEMENTS}
    state = _begin(task.freed(trial, static))
    if task.unseen and state.misfit() < 2 * _REAL_MISFIT:
        state = _begin(task.freed(trial, {*static, *task.unseen}))
    if state.misfit() > _REAL_MISFIT and "NKF" in task.unknowns:
        state = _begin(task.freed(trial, {*static, "NKF"}))
    return state


def _rb_rises(trial: Trial) -> bool:
    return "RBM" in trial.free and trial.values["RBM"] > trial.values["RB"]


def _fit_charges(trial: Trial, readings: Readings) -> _State:
    """Fit the whole problem. A PNP's substrate capacitance may turn out to be on its base."""
    state = _begin(trial)
    may_be_lateral = readings.polarity == -1 and not readings.parasitic
    if not may_be_lateral or state.misfit("s", "cold") < _SLIGHT_MISFIT:
        return state
    values = dict(trial.values)
    if {"CJE", "CJS"} <= trial.free.keys() and not any(cv.junction == "S" for cv in readings.cv):
        values |= {name: trial.free[name].clip(values["CJE"] / 2) for name in ("CJE", "CJS")}
    other = _begin(replace(trial, values=values, lateral=True))
    return other if state.excess(other.trial) < -_SIGNIFICANT else state


def _begin(trial: Trial) -> _State:
    """Fit a new problem, from loose errors to those that it shows."""
    errors = first_errors(trial.problem.blocks)
    if trial.cost(errors) == np.inf:
        raise ExtractionError("the model has no operating point at the measured biases")
    return _settle(descend(trial, errors, _ROUGHLY), errors)


def _settle(trial: Trial, errors: Errors) -> _State:
    """Estimate the errors and fit again, until the errors stop shrinking by a tenth."""
    for _ in range(8):
        before, errors = errors, estimate_errors(trial.problem.blocks, trial.prediction.residuals)
        trial = descend(trial, errors, _NEARLY)
        if np.mean(np.log(before.sigma / errors.sigma)) < 0.1:
            break
    return _State(trial, errors)


def _consider(state: _State, variant: Trial) -> _State:
    """Take another form of the model if it fits significantly better."""
    if variant is state.trial:
        return state
    variant = descend(variant, state.errors, _ROUGHLY)
    return _settle(variant, state.errors) if state.excess(variant) < -_SIGNIFICANT else state


def _finish(state: _State, task: Task) -> Model:
    """Give up what the data neither determines nor needs, and return the rest."""
    errors = state.errors
    trial = fullest = descend(state.trial, errors, _SETTLED)
    after = before = trial.sigmas(errors)
    for name in task.unknowns:
        if name in (*task.required, *task.unseen) or name not in after:
            continue
        if _is_vague(trial, name, after[name].alone):
            simpler = descend(_without(trial, name), errors, _NEARLY)
            harmless = _State(trial, errors).excess(simpler) < _MARGINS.get(name, _NOTICEABLE)
            if harmless or (name == "RBM" and _rb_rises(trial)):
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
    return Model(values, sigmas, trial.lateral, tuple(at_bound))


def _is_vague(trial: Trial, name: str, sigma: float) -> bool:
    """Return whether the uncertainty of a parameter's coordinate rivals its effect."""
    unknown, default = trial.free[name], DEFAULTS[name]
    if unknown.scale == "log":
        return name != "IS" and sigma * unknown.step > _VAGUE
    if name == "RBM":
        return sigma * unknown.step > _VAGUE * (trial.values["RB"] - trial.values["RBM"])
    if name in REFINEMENTS or default in (0.0, math.inf):
        effect = unknown.coordinate(trial.values[name]) - unknown.coordinate(default)
        return sigma > _VAGUE * abs(effect) * (0.5 if name in REFINEMENTS else 1.0)
    return sigma > _VAGUE / 2  # an exponent, whose long step is all of its usual range


def _without(trial: Trial, name: str) -> Trial:
    """Return `trial` with a free parameter back at its default, and whatever needs it."""
    if name not in trial.free:
        return trial
    for other, unknown in trial.free.items():
        if unknown.needs == name:
            trial = _without(trial, other)
    values = {key: value for key, value in trial.values.items() if key != name}
    leak = trial.free[name].needs
    if name in ("NE", "NC") and leak in trial.free:  # keep the current at 20 VT, about 0.5 V
        shift = math.exp(20 * (1 / trial.values[name] - 1 / DEFAULTS[name]))
        values[leak] = trial.free[leak].clip(values[leak] * shift)
    return replace(trial, values=values, free={n: u for n, u in trial.free.items() if n != name})
