"""Recombination lifetime in the collector of a high-voltage transistor, from quasi-saturation.

M. J. Kumar and K. N. Bhat, "Collector Recombination Lifetime from the Quasi-Saturation Analysis of
High-Voltage Bipolar Transistors", IEEE Transactions on Electron Devices, 1990.

Above the current I0, holes flood a width x' = W (1 - I0/IC) of the collector, and the gain falls:

    hFE0/hFE = 1 + (Q'/tau + IC/Q) (1 - I0/IC)^2
    Q' = (1 + hFE0) W^2/(4 D),    Q = 4 q G D^2 A/W^2

For IC >> I0, IC against 1/hFE is a line with the intercept -C, and the paper's estimate is
tau = Q'/(C/Q - 1). The line is only an asymptote, so the best estimate fits the whole equation.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...measurements.errors import UsageError
from ...measurements.types import Floats, Mask
from ...measurements.units import format_quantity
from ...models.physics import CHARGE
from ..fitting.dc_readings import (
    BACKWARDS,
    SPIKE,
    among,
    analyzer,
    current_error,
    fit_curve,
    quadrature,
    require_points,
    usable,
)
from ..fitting.least_squares import Fit, regress
from ..method import Inputs, Method, Setting
from ..result import Axis, ExtractionError, Parameter, Plot, Result, Series
from ..screening.masks import Screen
from ..screening.noise import robust_sigma

_ROLE = "quasi_saturation"
_LINE_FROM = 30  # times I0: the paper's 3 mA for an I0 of 0.1 mA
_LEAST_REACH = 5  # times I0
# Relative. I0 is taken as constant, but at 5 V it sinks by 2.5 % a decade as VBE takes up VCE.
_ONSET_ERROR = {"TAU_V": 0.005, "I0": 0.015}
_DOUBTFUL_MISFIT, _USELESS_MISFIT = 0.01, 0.05  # RMS in hFE; an analyzer's errors are far less
_UNDETERMINED = 0.3  # a relative uncertainty beyond which a value would mislead

# The unknowns, as in 1/hFE = ACTIVE + (RECOMBINATION + INJECTION IC) (1 - I0/IC)^2.
_ACTIVE, _RECOMBINATION, _INJECTION, _LOG_I0 = range(4)


@dataclass(frozen=True, eq=False)
class _Gain:
    """The currents on every row, as magnitudes."""

    ib: Floats
    ic: Floats
    error: Floats  # of IC, with that of IB in it
    rows: Screen

    @property
    def inverse(self) -> Floats:
        """1/hFE."""
        return self.ib / self.ic

    @property
    def clear(self) -> Mask:
        """The usable rows that give a gain by themselves. Noisier ones count only in the fit."""
        return self.rows.keep & (self.ic > 3 * self.error)


def knee_current(width: float, area: float, gummel_number: float, diffusion: float) -> float:
    """Return Q = 4 q G D^2 A/W^2, the paper's equation 13."""
    return 4 * CHARGE * gummel_number * diffusion**2 * area / width**2


def intercept_lifetime(c: float, q: float, hfe0: float, width: float, diffusion: float) -> float:
    """Return tau = Q'/(C/Q - 1), the paper's equation 14; `c` is the intercept's magnitude."""
    return (1 + hfe0) * width**2 / (4 * diffusion) / (c / q - 1)


def _modulated(ic: Floats, log_i0: float) -> Floats:
    """Return x'/W (equation 4)."""
    return np.maximum(1 - np.exp(log_i0) / ic, 0.0)


def _inverse_gain(ic: Floats, x: Floats) -> Floats:
    return x[_ACTIVE] + (x[_RECOMBINATION] + x[_INJECTION] * ic) * _modulated(ic, x[_LOG_I0]) ** 2


def _collector_current(ib: Floats, x: Floats) -> Floats:
    """Solve the equation for IC. IB is convex in IC, so Newton's method descends safely."""
    ic = ib / x[_ACTIVE]
    for _ in range(60):
        width, loss = _modulated(ic, x[_LOG_I0]), x[_RECOMBINATION] + x[_INJECTION] * ic
        slope = x[_ACTIVE] + x[_INJECTION] * ic * width**2 + loss * width * (2 - width)
        step = (ic * _inverse_gain(ic, x) - ib) / slope
        ic = ic - step
        if np.all(step < 1e-9 * ic):
            break
    return ic


def _run(inputs: Inputs) -> Result:
    settings = inputs.settings
    if missing := [n for n in ("collector_width", "diffusion_coefficient") if n not in settings]:
        raise UsageError(
            f"'collector-lifetime' needs the setting {' and '.join(missing)}: the sweep measures "
            "W^2/(D tau). The paper's are collector_width='300 um', "
            "diffusion_coefficient='24 cm^2/s'"
        )
    gain = _select(inputs)
    fit, warnings = _fit_equation(gain, settings.get("hfe0"))
    warnings += _check_misfit(gain, fit.values)
    best = _best_estimate(fit, settings, analyzer(inputs.sweep(_ROLE)).gain)
    warnings += _check_estimate(best, settings)
    low = settings.get("line_ic_min", _LINE_FROM * np.exp(fit.values[_LOG_I0]))
    on_line = gain.rows.keep & (gain.ic >= low)
    line = regress([1, gain.inverse[on_line]], gain.ic[on_line]) if on_line.sum() > 2 else None
    # The geometry's Q only goes with a true hFE0; the slope's Q cancels an error in it.
    hfe0_known = fit.sigmas[_ACTIVE] < 0.02 * fit.values[_ACTIVE]
    knee = _geometric_knee(settings) if hfe0_known else None
    paper = _paper_estimate(line, 1 / fit.values[_ACTIVE], knee, settings) if line else {}
    reach = f"|IC| = {format_quantity(low, 'A', 3)}"
    return Result(
        best | paper,
        warnings=tuple(warnings),
        plots=_plots(gain, fit.values, line, on_line, settings["collector_width"]),
        selections=(gain.rows.selection(),),
        notes=(
            f"The paper's line is fitted from {reach}."
            if paper
            else f"The points above {reach} give no line for the paper's own estimate.",
            "TAU_V goes as W^2/D. Its uncertainty takes both settings as exact.",
        ),
    )


def _select(inputs: Inputs) -> _Gain:
    sweep = inputs.sweep(_ROLE)
    bias, rows = usable(sweep, _ROLE, ("ib", "ic"))
    ib, ic, vce = bias["ib"], bias["ic"], bias["vce"]
    floor = max(rows.floor["ic"], _fixed_range_noise(ib[rows.keep], ic[rows.keep]))
    rows.drop((ib <= 0) | (ic <= -3 * floor), BACKWARDS)
    rows.restrict(ic, inputs.settings, "ic")
    require_points(rows, 8)
    # I0 goes as VCE; the drop along a lead stays below this.
    if np.ptp(vce[rows.keep]) > 0.1 * np.abs(vce[rows.keep]).max():
        raise ExtractionError(f"{sweep.name}: VCE is not constant. Give one sweep at one VCE")
    ic_error, ib_error = current_error(sweep, ic, floor), current_error(sweep, ib, rows.floor["ib"])
    error = np.hypot(ic_error, ic * ib_error / ib)
    least, most = (np.where(rows.keep, (ic + side * error) / ib, np.nan) for side in (-3, 3))
    peak, end = np.nanargmax(least), np.nanargmax(ib * rows.keep)
    active, final = inputs.settings.get("hfe0", least[peak]), ic[end] / ib[end]
    if final > active / 2:  # the Early effect and self-heating could account for less
        raise ExtractionError(
            f"{sweep.name}: the sweep never reaches quasi-saturation: hFE is still {final:.3g} at "
            f"its end, against {active:.3g}. Force a larger base current, or lower VCE"
        )
    # Recombination in the emitter junction lowers the gain at low current; the model has none.
    rows.drop((ib < ib[peak]) & (most < 0.995 * least[peak]), "the gain is still rising")
    require_points(rows, 8)
    gain = _Gain(ib, ic, error, rows)
    if gain.clear.sum() < 8:
        raise ExtractionError(f"{sweep.name}: the collector current is lost in its noise")
    return gain


def _fixed_range_noise(ib: Floats, ic: Floats) -> float:
    """Return the noise that makes IC fall as IB rises: microamperes, if pulses fix the range."""
    steps = np.diff(ic[np.argsort(ib)])
    falls = steps[steps < 0]
    return robust_sigma(falls) if len(falls) > 2 else 0.0


def _fit_equation(gain: _Gain, hfe0: float | None) -> tuple[Fit, list[str]]:
    """Fit the whole equation. A given hFE0 is held, and checked against any plateau."""
    start, warnings, priors = _start(gain), [], {}
    if hfe0:
        plateau = gain.rows.keep & (gain.ib < np.exp(start[_LOG_I0]) * start[_ACTIVE])
        if plateau.sum() > 1:
            seen = regress([gain.ib[plateau]], gain.ic[plateau], gain.error[plateau], absolute=True)
            if abs(seen.values[0] - hfe0) > 0.05 * hfe0 + 3 * seen.sigmas[0]:  # the Early effect
                warnings.append(f"'hfe0' is {hfe0:.4g}, but the sweep shows {seen.values[0]:.4g}.")
        gain.rows.drop(plateau, "below I0, and hFE0 is given")
        require_points(gain.rows, 6)
        start[_ACTIVE], priors = 1 / hfe0, {_ACTIVE: (1 / hfe0, 1e-6 / hfe0)}
    keep = gain.rows.keep
    ib, ic, error = gain.ib[keep], gain.ic[keep], gain.error[keep]
    # IB is forced and IC is read, so the misfit is measured in IC.
    fit, spikes = fit_curve(
        lambda x: (_collector_current(ib, x) - ic) / error,
        start,
        ([1e-6, 0, 0, np.log(ic.max()) - 20], [np.inf, np.inf, np.inf, np.log(ic.max())]),
        priors,
    )
    gain.rows.drop(among(keep, spikes), SPIKE)
    return fit, warnings


def _start(gain: _Gain) -> Floats:
    """Return the I0 that does best, with the other unknowns, which enter linearly."""
    ic, inverse, error = (v[gain.clear] for v in (gain.ic, gain.inverse, gain.error / gain.ic))

    def linear(log_i0: float) -> Fit:
        square = _modulated(ic, log_i0) ** 2
        return regress([1, square, ic * square], inverse, inverse * error)

    candidates = np.arange(np.log(ic.min()) - 4, np.log(ic.max()), 0.1)
    trials = {log_i0: linear(log_i0) for log_i0 in candidates}
    log_i0 = min(trials, key=lambda key: np.linalg.norm(trials[key].residuals))
    return np.append(np.maximum(trials[log_i0].values, 1e-6), log_i0)


def _check_misfit(gain: _Gain, x: Floats) -> list[str]:
    keep, source = gain.clear, gain.rows.source
    model = _collector_current(gain.ib[keep], x)
    beyond_noise = np.maximum(np.abs(model - gain.ic[keep]) - 3 * gain.error[keep], 0.0)
    miss = np.sqrt(np.mean((beyond_noise / model) ** 2))
    text = (
        f"the quasi-saturation equation misses hFE by {miss:.1%} RMS. High injection in the base "
        "or self-heating may be lowering the gain: use pulses, or narrow 'ic_min' and 'ic_max'"
    )
    if miss > _USELESS_MISFIT:
        raise ExtractionError(f"{source}: {text}")
    # Just above I0 the gain hangs on how sharply the onset comes, which the model idealises.
    reach = gain.ic[keep].max() / np.exp(x[_LOG_I0])
    if reach < _LEAST_REACH:
        raise ExtractionError(
            f"{source}: the sweep never reaches full quasi-saturation: it ends at {reach:.1f} "
            f"times I0, and should pass {_LINE_FROM} times. Force a larger base current"
        )
    # High injection in the base also lowers the gain, but gently, and with no step above I0.
    if x[_RECOMBINATION] < x[_ACTIVE]:
        raise ExtractionError(
            f"{source}: the sweep never reaches quasi-saturation, or the lifetime is too long to "
            "show: the gain falls as it would by high injection alone"
        )
    return [f"{source}: {text}."] if miss > _DOUBTFUL_MISFIT else []


def _best_estimate(fit: Fit, settings: Mapping[str, float], gain: float) -> dict[str, Parameter]:
    """Return what the data determines. `gain` is the relative error of each of the two SMUs."""
    active, recombination, injection, log_i0 = fit.values
    transit = settings["collector_width"] ** 2 / (4 * settings["diffusion_coefficient"])
    found = {  # each with the gradient of its logarithm
        "TAU_V": (transit * (1 + active) / recombination, [1 / (1 + active), -1 / recombination]),
        "I0": (np.exp(log_i0), [0, 0, 0, 1]),
        "HFE0": (1 / active, [-1 / active]),
        "Q": (active / injection, [1 / active, 0, -1 / injection]),
    }
    if "hfe0" in settings:
        del found["HFE0"]
    best = {}
    for name, (value, gradient) in found.items():
        relative = quadrature(fit.propagate(np.pad(gradient, (0, 4 - len(gradient)))), gain, gain)
        relative = quadrature(relative, _ONSET_ERROR.get(name, 0.0))
        if relative < _UNDETERMINED:
            best[name] = Parameter(value, relative * value, METHOD.parameters[name])
    if "TAU_V" not in best:
        raise ExtractionError(
            "the sweep never reaches far enough into quasi-saturation to determine the lifetime. "
            "Sweep from below I0 to 30 times I0 or more"
        )
    return best


def _geometric_knee(settings: Mapping[str, float]) -> float | None:
    names = ("collector_width", "collector_area", "gummel_number", "diffusion_coefficient")
    return knee_current(*(settings[n] for n in names)) if settings.keys() >= {*names} else None


def _check_estimate(best: dict[str, Parameter], settings: Mapping[str, float]) -> list[str]:
    warnings = []
    if missing := [n for n in ("I0", "HFE0") if n not in best and n.lower() not in settings]:
        warnings.append(
            f"The sweep does not determine {' or '.join(missing)}, since it shows no plateau of "
            "the gain clear of the noise. Start it lower, or give 'hfe0'."
        )
    expected, q = _geometric_knee(settings), best.get("Q")
    # A Gummel number is seldom known to better than this.
    if expected and q and abs(q.value - expected) > 0.2 * expected + 3 * (q.sigma or 0.0):
        warnings.append(
            f"The slope gives Q = {format_quantity(q.value, 'A', 3)}, but the settings give "
            f"{format_quantity(expected, 'A', 3)}. Check them and their units: TAU_V rests on the "
            "width and the diffusion coefficient, and TAU_V_paper on all four."
        )
    return warnings


def _paper_estimate(
    line: Fit, hfe0: float, knee: float | None, settings: Mapping[str, float]
) -> dict[str, Parameter]:
    """Return the lifetime from the intercept; without a `knee`, Q comes from the slope."""
    intercept, slope = line.values
    q = knee or slope / hfe0
    if not -intercept > q > 0:
        return {}
    width, diffusion = settings["collector_width"], settings["diffusion_coefficient"]
    tau = intercept_lifetime(-intercept, q, hfe0, width, diffusion)
    return {"TAU_V_paper": Parameter(tau, None, "s")}


def _plots(
    gain: _Gain, x: Floats, line: Fit | None, on_line: Mask, width: float
) -> tuple[Plot, ...]:
    rows, current = Screen("", "", gain.clear), Axis("|IC|", "A", log=True)
    gain = replace(gain, ic=np.where(gain.ic > 0, gain.ic, np.nan))
    ic, inverse = gain.ic[rows.keep], gain.inverse[rows.keep]
    smooth = np.geomspace(ic.min(), ic.max(), 200)
    model = _inverse_gain(smooth, x)
    straight = [
        *rows.series("measured", gain.inverse, gain.ic),
        Series("whole equation", model, smooth, "fit", "measured"),
    ]
    window = None
    if line:
        window = (float(gain.inverse[on_line].min()), float(gain.inverse[on_line].max()))
        ends = np.array([0.0, window[1]])
        straight.append(Series("paper's line", ends, line.values @ [[1, 1], ends], "paper"))
    # Equation 1, solved for x'.
    share = (inverse - x[_ACTIVE]) / (x[_RECOMBINATION] + x[_INJECTION] * ic)
    modulated = (
        Series("from hFE", ic, width * np.sqrt(np.maximum(share, 0.0)), "measured", "x'"),
        Series("W (1 - I0/IC)", smooth, width * _modulated(smooth, x[_LOG_I0]), "fit", "x'"),
    )
    return (
        Plot(
            "inverse_gain",
            "IC against 1/hFE, and the paper's line",
            Axis("1/hFE"),
            Axis("|IC|", "A"),
            tuple(straight),
            window,
        ),
        Plot(
            "modulated_width", "Width of the modulated region", current, Axis("x'", "m"), modulated
        ),
        Plot(
            "gain",
            "Current gain",
            current,
            Axis("hFE", log=True),
            (
                *rows.series("hFE", gain.ic, 1 / gain.inverse, error=gain.error / gain.ib),
                Series("whole equation", smooth, 1 / model, "fit", "hFE"),
            ),
            residuals=(
                Series(
                    "hFE", ic, 100 * (_collector_current(ic * inverse, x) / ic - 1), group="hFE"
                ),
            ),
        ),
    )


METHOD = Method(
    "collector-lifetime",
    "the collector's recombination lifetime, from the fall of hFE in quasi-saturation",
    _run,
    required=(_ROLE,),
    settings={
        "hfe0": Setting("", "the gain below I0; from the sweep unless given"),
        "collector_width": Setting("m", "W, the width of the lightly doped collector; required"),
        "collector_area": Setting("m^2", "A, the area of the collector junction"),
        "gummel_number": Setting("s/m^4", "G, the base's Gummel number"),
        "diffusion_coefficient": Setting(
            "m^2/s", "D, of the collector's majority carriers; required"
        ),
        "ic_min": Setting("A", "the least |IC| to fit"),
        "ic_max": Setting("A", "the greatest |IC| to fit"),
        "line_ic_min": Setting("A", "the least |IC| on the paper's straight line"),
    },
    parameters={"TAU_V": "s", "TAU_V_paper": "s", "I0": "A", "HFE0": "", "Q": "A"},
)
