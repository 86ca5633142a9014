"""The fit to all curves: from the DC parameters to the whole card, keeping what the data decides."""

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

_SETTLED = 0.05  # of chi-squared: a fifth of a standard deviation
_ROUGHLY = 1.0
_SIGNIFICANT = 12.0  # of chi-squared; chance gives it to one more parameter once in 2000 fits
_VAGUE = 0.4  # a standard uncertainty beyond this share of a parameter's effect determines nothing
_REAL_MISFIT = 2e-3  # less is an instrument's gain error, which no other law should absorb

_AC = ("CJ", "VJ", "MJ", "CP", "TF", "TR")  # how the names start
# Tried only after the plain model, and kept only if the data insists.
_AC_REFINEMENTS = ("XTF", "ITF", "VTF", "PTF", "XCJC")
REFINEMENTS = (*_AC_REFINEMENTS, "NKF")


@dataclass(frozen=True, eq=False)
class Model:
    """The outcome. `sigmas` has the fitted parameters; `values` has the fixed ones too."""

    values: dict[str, float]
    sigmas: dict[str, float]
    lateral: bool
    at_bound: tuple[str, ...]


def fit_model(
    readings: Readings,
    unknowns: Mapping[str, Unknown],
    start: Mapping[str, float],
    fixed: Mapping[str, float],
    required: Collection[str],
) -> Model:
    """Fit `unknowns`. Those that are `required` stay in the card however little the data says."""
    search = _Search(unknowns, start, required)
    plain = [name for name in unknowns if name not in REFINEMENTS or name in required]
    trial = Trial(Problem(replace(readings, cv=[], rf=[])), fixed, {}, readings.parasitic == "lateral")
    if trial.problem.blocks:
        static = [name for name in plain if not name.startswith(_AC) and name not in _AC_REFINEMENTS]
        search.begin(search.freed(trial, static))
        if search.errors.misfit["dc"] > _REAL_MISFIT:
            search.consider(search.freed(search.trial, ["NKF"]))
        if search.errors.misfit["dc"] > 0 and "IRB" not in required and not readings.parasitic:
            search.consider(_without(search.trial, "IRB"), margin=0.0)  # RB falling as 1/qb
        trial, plain = search.trial, [name for name in plain if name not in static]
    whole = Problem(readings)
    if len(whole.blocks) > len(trial.problem.blocks):
        search.begin(search.freed(replace(trial, problem=whole), plain))
    if "s" in search.errors.misfit:
        if readings.polarity == -1 and not readings.parasitic and search.errors.misfit["s"] > 1e-4:
            search.consider(replace(search.trial, lateral=True))
        search.consider(search.freed(search.trial, _AC_REFINEMENTS))
    return search.finish()


class _Search:
    """The best trial so far, and the errors by which trials are compared."""

    trial: Trial
    errors: Errors

    def __init__(
        self, unknowns: Mapping[str, Unknown], start: Mapping[str, float], required: Collection[str]
    ) -> None:
        self._start = {name: unknown.clip(start[name]) for name, unknown in unknowns.items()}
        self._unknowns = {
            name: replace(u, step=max(u.step, 2 * self._start[name])) if u.unit == "ohm" else u
            for name, u in unknowns.items()
        }
        self._required = required

    def freed(self, trial: Trial, names: Collection[str]) -> Trial:
        """Return `trial` with more parameters free, at their start values."""
        more = {n: u for n, u in self._unknowns.items() if n in names and n not in trial.free}
        values = {**trial.values, **{name: self._start[name] for name in more}}
        return replace(trial, values=values, free={**trial.free, **more}) if more else trial

    def begin(self, trial: Trial) -> None:
        """Fit a new problem, whose leading blocks are those fitted so far."""
        self.errors = first_errors(trial.problem.blocks, getattr(self, "errors", None))
        if self.errors.cost(trial.residuals) == np.inf:
            raise ExtractionError("the model has no operating point at the measured biases")
        self.trial = descend(trial, self.errors, _ROUGHLY)
        self._settle()

    def _settle(self) -> None:
        """Estimate the errors and fit again, until the errors stop shrinking."""
        for _ in range(8):
            before = self.errors
            self.errors = estimate_errors(self.trial.problem.blocks, self.trial.prediction.residuals)
            self.trial = descend(self.trial, self.errors, _ROUGHLY / 3)
            if np.mean(np.log(before.sigma / self.errors.sigma)) < 0.1:
                break

    def consider(self, variant: Trial, margin: float = _SIGNIFICANT) -> None:
        """Take another form of the model if it lowers chi-squared by `margin`."""
        if variant is not self.trial:
            variant = descend(variant, self.errors, _ROUGHLY)
            if self._cost(variant) < self._cost(self.trial) - margin:
                self.trial = variant
                self._settle()

    def _cost(self, trial: Trial) -> float:
        return self.errors.cost(trial.residuals)

    def finish(self) -> Model:
        """Give up what the data does not determine, and return the rest."""
        self.trial = descend(self.trial, self.errors, _SETTLED)
        # A parameter that is given up is unknown, not zero, so it still blurs the others.
        before = self._sigmas()
        for name in self._unknowns:
            if name in self.trial.free and name not in self._required and self._is_vague(name):
                simpler = descend(_without(self.trial, name), self.errors, _ROUGHLY / 3)
                if self._cost(simpler) < self._cost(self.trial) + _SIGNIFICANT * 0.75:
                    self.trial = simpler
        self.trial = descend(self.trial, self.errors, _SETTLED)
        values = dict(self.trial.values)
        sigmas = {
            name: max(sigma, before[name]) * abs(u.value(u.coordinate(values[name]))[1])
            for (name, sigma), u in zip(self._sigmas().items(), self.trial.free.values(), strict=True)
        }
        at_bound = tuple(
            name
            for name, unknown in self.trial.free.items()
            if any(math.isclose(values[name], end, rel_tol=1e-6) for end in (unknown.low, unknown.high))
        )
        return Model(values, sigmas, self.trial.lateral, at_bound)

    def _sigmas(self) -> dict[str, float]:
        covariance = self.errors.covariance(self.trial.residuals, self.trial.slopes)
        return dict(zip(self.trial.free, np.sqrt(np.abs(np.diag(covariance))), strict=True))

    def _is_vague(self, name: str) -> bool:
        """Return whether a parameter's uncertainty rivals its effect."""
        unknown, value, default = self._unknowns[name], self.trial.values[name], DEFAULTS[name]
        sigma = self._sigmas()[name] * unknown.step
        if name == "RBM":
            return sigma > _VAGUE * min(abs(self.trial.values["RB"] - value), 2 * value or np.inf)
        if unknown.scale == "log":
            return name != "IS" and sigma > _VAGUE
        if name in REFINEMENTS or default in (0.0, math.inf):
            return sigma > _VAGUE * abs(unknown.coordinate(value) - unknown.coordinate(default)) * unknown.step
        return sigma > _VAGUE / 2 * unknown.step


def _without(trial: Trial, name: str) -> Trial:
    """Return `trial` with a free parameter back at its default, and whatever needs it."""
    if name not in trial.free:
        return trial
    for other, unknown in trial.free.items():
        if unknown.needs == name:
            trial = _without(trial, other)
    values = {key: value for key, value in trial.values.items() if key != name}
    return replace(trial, values=values, free={n: u for n, u in trial.free.items() if n != name})
