"""What the DC papers' methods share: usable rows, each reading's error, and a weighted fit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...measurements.types import Floats, Mask, Sweep
from ..result import ExtractionError, Parameter
from ..screening.biases import as_npn, has, peak
from ..screening.masks import COMPLIANCE, MISSING, Screen, screen
from ..screening.noise import at_limit, robust_sigma
from .least_squares import Fit, minimise

BACKWARDS = "a current flows backwards"
SPIKE = "a lone outlier"

_VOLTAGE_NOISE = 1e-5  # V; about the least that an SMU shows through probes
_CURRENT_NOISE = 2e-4  # of the reading, likewise
_READ_STEPS = (1e-2, 5e-3, 2e-3, 1e-3, 2e-4, 1e-4)  # V; finer ones vanish in the noise


@dataclass(frozen=True)
class Analyzer:
    """The errors that no scatter shows, as standard uncertainties."""

    gain: float  # of a current reading, relative
    resistance: float  # in series with each terminal, where there is no Kelvin sensing
    # An analyzer that is not named is taken to resolve what an HP4155 does.
    current_offset: float = 3e-12 / 3**0.5
    lowest_voltage_range: float = 2.0

    def widen(self, value: float, *sigmas: float) -> Parameter:
        """Return a resistance, with `sigmas` and the analyzer's own errors combined."""
        return Parameter(value, quadrature(*sigmas, self.gain * value, self.resistance), "ohm")


# The specified limits, taken as the bounds of a uniform distribution.
_ANALYZERS = {
    model: Analyzer(gain / 3**0.5, resistance / 3**0.5, offset / 3**0.5, volts)
    for model, gain, resistance, offset, volts in (
        ("4145", 3e-3, 0.4, 6e-12, 20.0),
        ("4155", 1e-3, 0.3, 3e-12, 2.0),
        ("4156", 5e-4, 0.0, 4e-14, 2.0),
    )
}


def quadrature(*sigmas: float) -> float:
    """Combine independent uncertainties."""
    return float(np.linalg.norm(sigmas))


def analyzer(sweep: Sweep) -> Analyzer:
    """Return the errors of the instrument that the sweep names; none if it names none."""
    identity = " ".join(sweep.provenance.instruments)
    return next((a for model, a in _ANALYZERS.items() if model in identity), Analyzer(0.0, 0.0))


def read_step(voltages: Floats) -> float:
    """Return the step to which measured voltages are rounded, or 0 if it is too fine to matter."""
    readings = voltages[np.isfinite(voltages)]
    whole = (s for s in _READ_STEPS if np.allclose(readings / s, np.round(readings / s), 0, 1e-3))
    return next(whole, 0.0)


def voltage_error(sweep: Sweep, column: str) -> float:
    """Return the error of a measured voltage, from the step to which its readings are rounded."""
    return quadrature(_VOLTAGE_NOISE, read_step(sweep[column]) / 12**0.5)


def current_error(sweep: Sweep, current: Floats, floor: float = 0.0) -> Floats:
    """Return the error of each reading. Each range has a gain error of its own."""
    return np.hypot(quadrature(_CURRENT_NOISE, analyzer(sweep).gain) * current, floor)


def usable(sweep: Sweep, role: str, needs: Sequence[str]) -> tuple[Sweep, Screen]:
    """Return the biases as those of an NPN, and the rows on which the columns in `needs` hold.

    Those are the readings that rise along the sweep.
    """
    bias = as_npn(sweep)
    for name in needs:
        if not has(bias, name):
            lacks = "no substrate current" if name == "is" else f"no readings of '{name}'"
            raise ExtractionError(f"{sweep.name} has {lacks}, which '{role}' needs")
    rows = screen(sweep, role, tuple(name for name in needs if name.startswith("i")))
    for name in needs:
        rows.drop(~np.isfinite(bias[name]), MISSING)
    if "is" in needs:
        _require_substrate_current(bias, rows)
    for name in needs:
        if (stalled := at_limit(bias[name])).sum() > 2:
            rows.drop(stalled, COMPLIANCE)
    limited = int(np.sum(rows.left_out.get(COMPLIANCE, 0)))
    if limited > len(sweep) / 2:
        raise ExtractionError(
            f"{sweep.name}: most points are in compliance ({limited} of {len(sweep)}). "
            "Raise the compliance, or end the sweep sooner"
        )
    return bias, rows


def _require_substrate_current(bias: Sweep, rows: Screen) -> None:
    """Refuse unless a parasitic transistor delivers current to the substrate."""
    # A parasitic over a buried layer still carries 1e-3 of IB; leakage and offsets carry less.
    least = max(1e-5 * peak(bias["ib"]), 10 * rows.floor["is"], 1e-10)
    if np.sum(np.abs(bias["is"]) > least) < 3:
        raise ExtractionError(
            f"{bias.name}: there is no substrate current. The substrate must be contacted and "
            "reverse biased, and the transistor junction-isolated, so that it has a parasitic"
        )


def require_points(rows: Screen, least: int) -> None:
    """Refuse, with the reasons, unless `least` rows remain."""
    if rows.keep.sum() < least:
        raise ExtractionError(f"{rows.source}: {rows.summary()}, and the fit needs {least}")


def ideality_warnings(ideality: float) -> list[str]:
    """Return a warning unless a parasitic's transfer current is ideal to a few percent."""
    if 0.95 < ideality < 1.1:
        return []
    return [
        f"The substrate current has the ideality {ideality:.3f}, not about 1. Check the "
        "temperature, and look for leakage."
    ]


def among(keep: Mask, chosen: Mask) -> Mask:
    """Return, over all rows, a mask that was worked out over the kept ones."""
    rows = np.zeros(len(keep), dtype=bool)
    rows[keep] = chosen
    return rows


def fit_curve(
    residuals: Callable[[Floats], Floats],
    start: ArrayLike,
    bounds: tuple[ArrayLike, ArrayLike],
    priors: Mapping[int, tuple[float, float]] | None = None,
) -> tuple[Fit, Mask]:
    """Fit residuals that are in units of their errors; return the fit and the lone outliers.

    `priors` holds a value and its uncertainty for some of the unknowns, by position. Where the
    model misses the data, the data loses weight, so the uncertainties grow with the misfit.
    """
    index = list(priors or {})
    expected, spread = np.reshape(list((priors or {}).values()), (-1, 2)).T

    def solve(first: ArrayLike, weight: Floats | Mask | float) -> Fit:
        def weighted(x: Floats) -> Floats:
            return np.concatenate([residuals(x) * weight, (x[index] - expected) / spread])

        return minimise(weighted, first, bounds, absolute=True)

    fit = solve(start, 1.0)
    spikes = _spikes(residuals(fit.values))
    if spikes.any():
        fit = solve(fit.values, ~spikes)
    excess = _excess_scatter(residuals(fit.values)[~spikes], len(fit.values))
    if excess > 1:
        fit = solve(fit.values, ~spikes / excess)
    return replace(fit, residuals=residuals(fit.values) * ~spikes), spikes


def _spikes(residuals: Floats) -> Mask:
    """Return the points far from both neighbours, which a smooth misfit never is."""
    padded = np.pad(residuals, 1, mode="reflect")
    off = residuals - np.median([padded[:-2], padded[1:-1], padded[2:]], axis=0)
    far = 8 * max(1.0, robust_sigma(np.diff(residuals)))  # no Gaussian noise gets there
    return (np.abs(off) > far) & (np.abs(residuals) > far)


def _excess_scatter(residuals: Floats, unknowns: int) -> float:
    """Return the RMS residual, enlarged where residuals come in runs and so do not average out."""
    squares, points = float(residuals @ residuals), len(residuals)
    if not squares or points <= unknowns:
        return 1.0
    correlation = max(float(residuals[1:] @ residuals[:-1]) / squares, 0.0)
    run = min((1 + correlation) / (1 - correlation), points)
    return float(np.sqrt(squares / (points - unknowns) * run))
