"""The fit to all curves: first DC, then the whole card, keeping what the data decides."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..result import ExtractionError
from .descent import Trial, descend
from .errors import Errors, estimate_errors, first_errors
from .problem import Problem
from .readings import Readings
from .unknowns import DEFAULTS, Unknown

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


def fit_model(
    readings: Readings,
    unknowns: Mapping[str, Unknown],
    start: Mapping[str, float],
    fixed: Mapping[str, float],
    required: Collection[str],
) -> Model:
    """Fit `unknowns`. Those that are `required` stay in the card however little the data says."""

    def freed(trial: Trial, names: Collection[str]) -> Trial:
        more = {n: u for n, u in unknowns.items() if n in names and n not in trial.free}
        values = {**trial.values, **{n: u.clip(start[n]) for n, u in more.items()}}
        return replace(trial, values=values, free={**trial.free, **more}) if more else trial

    plain = {name for name in unknowns if name not in REFINEMENTS or name in required}
    dc_only = Problem(replace(readings, cv=[], rf=[]))
    trial = Trial(dc_only, fixed, {}, lateral=readings.parasitic == "lateral")
    state, exact = None, False
    if dc_only.blocks:
        static = {n for n in plain if not n.startswith(_CHARGES) and n not in _AC_REFINEMENTS}
        state = _begin(freed(trial, static))
        exact = state.misfit() < _REAL_MISFIT
        if not exact and "NKF" in unknowns:
            # Afresh, because by now other parameters have been bent to do NKF's work.
            state = _begin(freed(trial, {*static, "NKF"}))
        if state.misfit() and "IRB" not in required and not readings.parasitic:
            state = _consider(state, _without(state.trial, "IRB"), margin=0.0)  # RB falls as 1/qb
        trial, plain = state.trial, plain - static

    whole = Problem(readings)
    if state is None or len(whole.blocks) > len(dc_only.blocks):
        state = _begin(freed(replace(trial, problem=whole), plain), state and state.errors)
    pnp = readings.polarity == -1
    if pnp and not readings.parasitic and state.misfit("s", "cold") > _SLIGHT_MISFIT:
        state = _consider(state, replace(state.trial, lateral=True))
    # Only a model that is exact at DC can blame the leads for what S-parameters see otherwise.
    state = _consider(state, freed(state.trial, (*_AC_REFINEMENTS, *["RLEAD"] * exact)))
    return _finish(state, [name for name in unknowns if name not in required])


def _begin(trial: Trial, known: Errors | None = None) -> _State:
    """Fit a new problem, whose leading blocks may have `known` errors."""
    errors = first_errors(trial.problem.blocks, known)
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


def _consider(state: _State, variant: Trial, margin: float = _SIGNIFICANT) -> _State:
    """Take another form of the model if it lowers chi-squared by `margin`."""
    if variant is state.trial:
        return state
    variant = descend(variant, state.errors, _ROUGHLY)
    return _settle(variant, state.errors) if state.excess(variant) < -margin else state


def _finish(state: _State, dispensable: list[str]) -> Model:
    """Give up what the data neither determines nor needs, and return the rest."""
    errors = state.errors
    trial = descend(state.trial, errors, _SETTLED)
    # A parameter that is given up is unknown, not zero, so it still blurs the others.
    before, sigmas = trial.sigmas(errors, informed=True), trial.sigmas(errors)
    for name in dispensable:
        if name not in sigmas or not _is_vague(trial, name, sigmas[name]):
            continue
        simpler = descend(_without(trial, name), errors, _NEARLY)
        margin = _SIGNIFICANT if name in (*REFINEMENTS, "RBM", "IRB") else _NOTICEABLE
        rising = name == "RBM" and trial.values["RBM"] > trial.values["RB"]  # no base does that
        if rising or _State(trial, errors).excess(simpler) < margin:
            trial, sigmas = simpler, simpler.sigmas(errors)
    trial = descend(trial, errors, _SETTLED)
    after, values = trial.sigmas(errors, informed=True), dict(trial.values)
    sigmas, at_bound = {}, []
    for (name, unknown), x in zip(trial.free.items(), trial.coordinates, strict=True):
        sigmas[name] = max(before[name], after[name]) * abs(unknown.value(x)[1])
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
        return sigma > _VAGUE * abs(effect)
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
