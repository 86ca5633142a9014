"""Least squares with covariance, shared by the methods."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...measurements.types import Floats
from ..result import ExtractionError


@dataclass(frozen=True, eq=False)
class Fit:
    """Best values, their covariance, and the weighted residuals that remain."""

    values: Floats
    covariance: Floats
    residuals: Floats

    @property
    def sigmas(self) -> Floats:
        """The standard uncertainty of each value."""
        return np.sqrt(np.diag(self.covariance))

    def propagate(self, gradient: ArrayLike) -> float:
        """Return the standard uncertainty of a function of the values, from its gradient."""
        g = np.asarray(gradient, dtype=float)
        return float(np.sqrt(max(g @ self.covariance @ g, 0.0)))


def covariance(jacobian: Floats, residuals: Floats, *, absolute: bool = False) -> Floats:
    """Return the covariance, scaled by the scatter of the residuals.

    With `absolute`, the weights are true uncertainties, so scatter can only enlarge it.
    A direction that the data leaves free gets a huge variance, never a zero one.
    """
    points, unknowns = jacobian.shape
    if points <= unknowns:
        raise ExtractionError(f"{points} usable points cannot determine {unknowns} values")
    scale = np.linalg.norm(jacobian, axis=0)
    scale[scale == 0] = 1.0
    _, singular, directions = np.linalg.svd(jacobian / scale, full_matrices=False)
    root = directions.T / np.maximum(singular, 1e-14) / scale[:, None]
    variance = float(residuals @ residuals) / (points - unknowns)
    return root @ root.T * (max(variance, 1.0) if absolute else variance)


def regress(
    terms: Sequence[ArrayLike], y: Floats, sigma: ArrayLike = 1.0, *, absolute: bool = False
) -> Fit:
    """Fit `y` as a weighted sum of `terms`; ``regress([1, x], y)`` gives intercept and slope."""
    weight = 1.0 / np.broadcast_to(np.asarray(sigma, dtype=float), y.shape)
    design = np.column_stack([np.broadcast_to(term, y.shape) * weight for term in terms])
    if not (np.isfinite(design).all() and np.isfinite(y).all()):
        raise ExtractionError("the points to be fitted are not all finite numbers")
    scale = np.linalg.norm(design, axis=0)
    scale[scale == 0] = 1.0
    values = np.linalg.lstsq(design / scale, y * weight, rcond=None)[0] / scale
    residuals = design @ values - y * weight
    return Fit(values, covariance(design, residuals, absolute=absolute), residuals)


def minimise(
    residuals: Callable[[Floats], Floats],
    start: ArrayLike,
    bounds: tuple[ArrayLike, ArrayLike] = (-np.inf, np.inf),
    *,
    absolute: bool = False,
) -> Fit:
    """Minimise the sum of squares of weighted `residuals` within `bounds`."""
    from scipy.optimize import least_squares

    first = np.clip(np.asarray(start, dtype=float), *bounds)
    with np.errstate(all="ignore"):
        if not (np.isfinite(first).all() and np.isfinite(residuals(first)).all()):
            raise ExtractionError("the data gives no usable start values for the fit")
        try:
            found = least_squares(residuals, first, bounds=bounds, x_scale="jac")
            if not found.success:  # in a long flat valley, a fresh scale often ends the crawl
                found = least_squares(residuals, found.x, bounds=bounds, x_scale="jac")
        except ValueError as error:  # where the model overflows on wild readings
            raise ExtractionError("the data does not follow the model at all") from error
    if not (found.success and np.isfinite(found.jac).all()):
        raise ExtractionError("the fit does not converge: the data does not follow the model")
    return Fit(found.x, covariance(found.jac, found.fun, absolute=absolute), found.fun)
