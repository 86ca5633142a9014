"""How far each residual can be trusted, learnt from the residuals themselves.

An error has two parts. Noise differs from one reading to the next, and averages out. Misfit is
the model's own, is smooth along a curve, and does not: however many points a curve has, its
misfit counts as a few. Where the model is right the fit is weighted by noise alone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....measurements.types import Floats
from .residuals import Block, Problem

_MEAN_OF_NORMAL = 0.798  # of its magnitude
_LEAST_NOISE = 1e-5  # simulators' physical constants differ by this much in a current
_UNKNOWN_NOISE = 1e-3  # where a curve is too short to show its own
_FIRST_MISFIT = 0.03  # assumed until there is a fit to judge by
_FIRST_REACH = 0.3
_DUMMIES_SHARE = 0.5  # of the noise variance: a dummy is read as noisily as the device


@dataclass(frozen=True, eq=False)
class Errors:
    """The expected size of every residual, with the blocks laid end to end."""

    blocks: Sequence[Block]
    noise: Sequence[Floats]  # by block
    own_misfit: Sequence[float]
    misfit: dict[str, float]  # by kind of block
    sigma: Floats
    outlier: float
    weight: Floats

    @property
    def misfit_votes(self) -> float:
        """The chi-squared that the misfit, and not the noise, is expected to make up."""
        return sum(b.votes for b, own in zip(self.blocks, self.own_misfit, strict=True) if own)

    def cost(self, residuals: Floats) -> float:
        """Return chi-squared, with outliers tamed by Cauchy's loss."""
        reach = self.outlier * self.sigma
        total = float(self.weight @ (reach**2 * np.log1p((residuals / reach) ** 2)))
        return total if np.isfinite(total) else np.inf

    def pull(self, residuals: Floats) -> Floats:
        """Return the weights with which least squares descends `cost`."""
        return self.weight / (1 + (residuals / (self.outlier * self.sigma)) ** 2)

    def information(self, residuals: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """Return the Hessian H and the gradient's covariance V. The result's is H^-1 V H^-1."""
        pull = self.pull(residuals)
        weighted = slopes * pull
        spread = np.zeros((len(slopes), len(slopes)))
        ends = np.cumsum([len(block.size) for block in self.blocks])
        for block, end, noise, own in zip(
            self.blocks, ends, self.noise, self.own_misfit, strict=True
        ):
            rows = slice(end - len(noise), end)
            part, share = weighted[:, rows], 0.0 if block.shared is None else _DUMMIES_SHARE
            variance = (1 - share) * noise**2
            if own and self.weight[rows].any():
                run = _run_length(residuals[rows] * pull[rows])
                variance = variance + run * residuals[rows] ** 2 * own**2 / (own**2 + noise**2)
            spread += part * variance @ part.T
            if block.shared is not None:
                common = np.array([np.bincount(block.shared, row) for row in part * noise])
                spread += share * common @ common.T
        return weighted @ slopes.T, spread


def first_errors(problem: Problem) -> Errors:
    """Return loose errors to start from."""
    blocks = problem.blocks
    noise = [np.full(len(block.size), _UNKNOWN_NOISE) for block in blocks]
    misfit = {block.kind: _FIRST_MISFIT for block in blocks}
    errors = _assemble(problem, noise, [_FIRST_MISFIT] * len(blocks), misfit)
    # A curve that starts far off is not yet an outlier.
    return replace(errors, sigma=np.maximum(errors.sigma, _FIRST_REACH))


def estimate_errors(problem: Problem, residuals: Sequence[Floats]) -> Errors:
    """Return the errors that `residuals` show."""
    blocks = problem.blocks
    noise = [_noise(block, r) for block, r in zip(blocks, residuals, strict=True)]
    own = [_misfit(r, sigma) for r, sigma in zip(residuals, noise, strict=True)]
    misfit = {}
    for kind in {block.kind for block in blocks}:
        # One level for a kind, or the fit would abandon whichever curve it fits worst. Averaging
        # the roots keeps one hopeless curve from setting that level.
        roots, votes = zip(
            *((m**0.5, b.votes) for b, m in zip(blocks, own, strict=True) if b.kind == kind),
            strict=True,
        )
        misfit[kind] = float(np.average(roots, weights=votes)) ** 2
    return _assemble(problem, noise, own, misfit)


def _assemble(
    problem: Problem, noise: Sequence[Floats], own: Sequence[float], misfit: dict[str, float]
) -> Errors:
    blocks, sigma, weight = problem.blocks, [], []
    for block, white in zip(blocks, noise, strict=True):
        smooth = misfit[block.kind] ** 2
        sigma.append(np.sqrt(white**2 + smooth))
        # fT follows from S. It is a target of its own only where the model cannot match all of S.
        counts = block.kind != "ft" or misfit["s"] > _UNKNOWN_NOISE
        weight.append(counts / (white**2 + smooth * len(white) / block.votes))
    return Errors(
        blocks,
        noise,
        own,
        misfit,
        np.concatenate(sigma),
        problem.weighting.outlier,
        np.concatenate(weight),
    )


def _noise(block: Block, residuals: Floats) -> Floats:
    """Return the likeliest noise of the form a^2 + (b reading)^2, from second differences."""
    if len(residuals) < 8:
        return np.full(len(residuals), _UNKNOWN_NOISE)
    size = np.maximum(block.size, 1e-6 * block.scale)
    low, high = math.log(0.1 * size.min()), math.log(10 * size.max())
    corners = np.exp(np.arange(low, high, 1.0))[:, None]  # a/b
    shapes = (corners**2 + size**2) / block.scale**2
    expected = np.sqrt(shapes[:, :-2] + 4 * shapes[:, 1:-1] + shapes[:, 2:])
    levels = np.mean(np.abs(np.diff(residuals, 2)) / expected, axis=1) / _MEAN_OF_NORMAL
    best = np.argmin(np.log(levels) + np.log(expected).mean(axis=1))
    return np.clip(levels[best] * np.sqrt(shapes[best]), _LEAST_NOISE, block.noisiest)


def _run_length(residuals: Floats) -> float:
    """Return over how many points a residual persists: its summed autocorrelation."""
    spectrum = np.abs(np.fft.rfft(residuals, 2 * len(residuals))) ** 2
    correlation = np.fft.irfft(spectrum)[: len(residuals) + 1]
    positive = correlation[: np.argmax(correlation < 1e-6 * correlation[0])]
    return float(max(2 * positive.sum() / correlation[0] - 1, 1.0))


def _misfit(residuals: Floats, noise: Floats) -> float:
    """Return what must be added to the noise to explain the residuals; 0 if chance could."""
    if np.mean(np.abs(residuals) / noise) < _MEAN_OF_NORMAL * (1 + 3 / np.sqrt(len(residuals))):
        return 0.0
    candidates = np.concatenate([[0.0], np.geomspace(_LEAST_NOISE, 10.0, 49)])
    sizes = np.mean(np.abs(residuals) / np.sqrt(noise**2 + candidates[:, None] ** 2), axis=1)
    return float(np.interp(-_MEAN_OF_NORMAL, -sizes, candidates))
