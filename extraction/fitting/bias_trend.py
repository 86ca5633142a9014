"""The bias-independent part of a quantity that also has terms which vary with bias."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...measurements.types import Floats
from .least_squares import regress


@dataclass(frozen=True, eq=False)
class Trend:
    """The constant term with its uncertainty, and the whole fitted curve."""

    value: float
    sigma: float
    fitted: Floats


def constant_term(
    y: Floats, sigma: Floats, terms: Sequence[Floats], possible: Sequence[Floats]
) -> Trend:
    """Fit `y` as a constant, plus `terms`, plus whichever `possible` terms the data calls for.

    Every choice of them is fitted and weighted by Akaike's criterion, so the uncertainty covers
    the doubt about the form of the curve as well as the scatter.
    """
    spare = len(y) - len(terms) - 2  # every fit keeps a degree of freedom
    choices = [c for n in range(len(possible) + 1) for c in combinations(possible, n)]
    designs = [[np.ones_like(y), *terms, *c] for c in choices if len(c) <= max(spare, 0)]
    sigma = np.hypot(sigma, 1e-3 * y)  # no empirical term is truer to the device than 0.1 %
    fits = [regress(design, y, sigma, absolute=True) for design in designs]
    chi2 = np.array([fit.residuals @ fit.residuals for fit in fits])
    unknowns = np.array([len(design) for design in designs])
    scatter = max(np.min(chi2 / (len(y) - unknowns)), 1.0)
    criterion = chi2 / scatter + 2 * unknowns
    weights = np.exp((criterion.min() - criterion) / 2)
    weights /= weights.sum()
    constants, errors = np.array([(fit.values[0], fit.sigmas[0]) for fit in fits]).T
    value = weights @ constants
    fitted = y + sigma * (weights @ np.array([fit.residuals for fit in fits]))
    return Trend(float(value), float(weights @ np.hypot(errors, constants - value)), fitted)
