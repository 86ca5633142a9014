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
_NOTICEABLE = 4.0  # two standard deviations
_VAGUE = 0.4  # a standard uncertainty beyond this share of a parameter's effect determines nothing
_SLIGHT_MISFIT = 1e-4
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
    trial = Trial(
        Problem(replace(readings, cv=[], rf=[])), fixed, {}, readings.parasitic == "lateral"
    )
    known = None
    if trial.problem.blocks:
        static = [
            name for name in plain if not name.startswith(_AC) and name not in _AC_REFINEMENTS
        ]
        search.begin(search.freed(trial, static))
        misfit = max(search.errors.misfit.values())
        if misfit > _REAL_MISFIT:
            # Afresh, because by now other parameters have been bent to do NKF's work.
            search.begin(search.freed(trial, [*static, "NKF"]))
        if misfit > 0 and "IRB" not in required and not readings.parasitic:
            search.consider(_without(search.trial, "IRB"), margin=0.0)  # RB falling as 1/qb
        trial, known = search.trial, search.errors
        plain = [name for name in plain if name not in static]
    whole = Problem(readings)
    if len(whole.blocks) > len(trial.problem.blocks):
        search.begin(search.freed(replace(trial, problem=whole), plain), known)
    misfit = max(search.errors.misfit.get(kind, 0.0) for kind in ("s", "cold"))
    if readings.polarity == -1 and not readings.parasitic and misfit > _SLIGHT_MISFIT:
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
        self._unknowns = unknowns
        self._required = required

    def freed(self, trial: Trial, names: Collection[str]) -> Trial:
        """Return `trial` with more parameters free, at their start values."""
        more = {n: u for n, u in self._unknowns.items() if n in names and n not in trial.free}
        values = {**trial.values, **{name: self._start[name] for name in more}}
        return replace(trial, values=values, free={**trial.free, **more}) if more else trial

    def begin(self, trial: Trial, known: Errors | None = None) -> None:
        """Fit a new problem, whose leading blocks may have `known` errors."""
        self.errors = first_errors(trial.problem.blocks, known)
        if self.errors.cost(trial.residuals) == np.inf:
            raise ExtractionError("the model has no operating point at the measured biases")
        self.trial = descend(trial, self.errors, _ROUGHLY)
        self._settle()

    def _settle(self) -> None:
        """Estimate the errors and fit again, until the errors stop shrinking."""
        for _ in range(8):
            before = self.errors
            self.errors = estimate_errors(
                self.trial.problem.blocks, self.trial.prediction.residuals
            )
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
        return trial.cost(self.errors)

    def finish(self) -> Model:
        """Give up what the data does not determine, and return the rest."""
        self.trial = descend(self.trial, self.errors, _SETTLED)
        # A parameter that is given up is unknown, not zero, so it still blurs the others.
        before, current = (
            self.trial.sigmas(self.errors, informed=True),
            self.trial.sigmas(self.errors),
        )
        for name in self._unknowns:
            if (
                name in current
                and name not in self._required
                and self._is_vague(name, current[name])
            ):
                simpler = descend(_without(self.trial, name), self.errors, _ROUGHLY / 3)
                margin = _SIGNIFICANT if name in (*REFINEMENTS, "RBM", "IRB") else _NOTICEABLE
                if self._cost(simpler) < self._cost(self.trial) + margin:
                    self.trial = simpler
                    current = self.trial.sigmas(self.errors)
        self.trial = descend(self.trial, self.errors, _SETTLED)
        values = dict(self.trial.values)
        sigmas = {
            name: max(sigma, before[name]) * abs(u.value(u.coordinate(values[name]))[1])
            for (name, sigma), u in zip(
                self.trial.sigmas(self.errors).items(), self.trial.free.values(), strict=True
            )
        }
        at_bound = tuple(
            name
            for name, unknown in self.trial.free.items()
            if any(
                math.isclose(values[name], end, rel_tol=1e-6) for end in (unknown.low, unknown.high)
            )
        )
        return Model(values, sigmas, self.trial.lateral, at_bound)

    def _is_vague(self, name: str, sigma: float) -> bool:
        """Return whether a parameter's uncertainty rivals its effect."""
        unknown, value, default = self._unknowns[name], self.trial.values[name], DEFAULTS[name]
        sigma *= unknown.step
        if name == "RBM":
            return sigma > _VAGUE * (self.trial.values["RB"] - value)
        if unknown.scale == "log":
            return name != "IS" and sigma > _VAGUE
        if name in REFINEMENTS or default in (0.0, math.inf):
            return (
                sigma
                > _VAGUE
                * abs(unknown.coordinate(value) - unknown.coordinate(default))
                * unknown.step
            )
        return sigma > _VAGUE / 2 * unknown.step


def _without(trial: Trial, name: str) -> Trial:
    """Return `trial` with a free parameter back at its default, and whatever needs it."""
    if name not in trial.free:
        return trial
    for other, unknown in trial.free.items():
        if unknown.needs == name:
            trial = _without(trial, other)
    values = {key: value for key, value in trial.values.items() if key != name}
    if leak := {"NE": "ISE", "NC": "ISC"}.get(name):  # the same current at about 0.5 V
        if leak in trial.free:
            shift = math.exp(20 * (1 / trial.values[name] - 1 / DEFAULTS[name]))
            values[leak] = trial.free[leak].clip(values[leak] * shift)
    return replace(trial, values=values, free={n: u for n, u in trial.free.items() if n != name})
