"""Recombination lifetime in the collector of a high-voltage transistor, from quasi-saturation.

M. J. Kumar and K. N. Bhat, "Collector Recombination Lifetime from the Quasi-Saturation Analysis of
High-Voltage Bipolar Transistors", IEEE Transactions on Electron Devices, 1990.

Above the current I0, holes flood a width x' = W (1 - I0/IC) of the collector, and the gain falls:

    hFE0/hFE = 1 + (Q'/tau + IC/Q) (1 - I0/IC)^2
    Q' = (1 + hFE0) W^2/(4 D),    Q = 4 q G D^2 A/W^2

For IC >> I0, IC against 1/hFE is a line with the intercept -C, and the paper's estimate is
tau = Q'/(C/Q - 1). This takes the holes' profile as straight, which holds only while W is below a
diffusion length. The best estimate fits the ambipolar profile of `models.quasi_saturation`.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...measurements.errors import UsageError
from ...measurements.types import Mask
from ...measurements.units import format_quantity
from ...models.physics import thermal_voltage
from ...models.quasi_saturation import QuasiSaturation, knee_current, mobility_ratio
from ..fitting import gain_fall
from ..fitting.dc_readings import analyzer, quadrature
from ..fitting.gain_fall import ACTIVE, ROLE, Gain, equation
from ..fitting.least_squares import Fit, regress
from ..method import Inputs, Method, Setting
from ..result import Axis, ExtractionError, Parameter, Plot, Result, Series, keeping
from ..screening.biases import polarity
from ..screening.masks import Screen

_LINE_FROM = 30  # times I0: the paper's 3 mA for an I0 of 0.1 mA
_LEAST_REACH = 3  # times I0
# Relative. I0 is taken as constant, but at 5 V it sinks by 2.5 % a decade as VBE takes up VCE.
_ONSET_ERROR = {"TAU_V": 0.005, "I0": 0.015}
# RMS in hFE, beyond the noise. Drift-diffusion transistors stay below 0.4 %.
_VISIBLE_MISFIT, _DOUBTFUL_MISFIT, _USELESS_MISFIT = 1e-4, 0.01, 0.05
_KNEE_TOLERANCE = 0.2  # relative; a Gummel number is seldom known better
_UNDETERMINED = 0.3  # a relative uncertainty beyond which a value would mislead
# Carriers flood the base too, and recombine there. In drift-diffusion transistors that acts as if
# W were wider by this share of the collector junction's depth, with this uncertainty.
_FLOODED_BASE = (0.8, 0.4)
_USUAL_FLOODED_BASE = 12e-6  # m; a power transistor's base of 40 um adds nearly three times this
_THIN_COLLECTOR = 200e-6  # m; below it, such a base hides more than a quarter of the lifetime
_SATURATION_VELOCITY = 1e5  # m/s, in silicon


def intercept_lifetime(c: float, q: float, hfe0: float, width: float, diffusion: float) -> float:
    """Return tau = Q'/(C/Q - 1), the paper's equation 14; `c` is the intercept's magnitude."""
    return (1 + hfe0) * width**2 / (4 * diffusion) / (c / q - 1)


def _run(inputs: Inputs) -> Result:
    settings, sweep = inputs.settings, inputs.sweep(ROLE)
    if missing := [n for n in ("collector_width", "diffusion_coefficient") if n not in settings]:
        raise UsageError(
            f"'collector-lifetime' needs the setting {' and '.join(missing)}: the sweep measures "
            "W^2/(D tau). The paper's are collector_width='300 um', "
            "diffusion_coefficient='24 cm^2/s'"
        )
    gain, hfe0 = gain_fall.select(inputs), settings.get("hfe0")
    straight, warnings = gain_fall.fit_straight(gain, hfe0)
    # The paper's estimate rests on its own profile, whichever gives TAU_V.
    low = settings.get("line_ic_min", _LINE_FROM * equation(straight.values).onset)
    on_line, shown = gain.rows.keep & (gain.ic >= low), gain.clear
    line = regress([1, gain.inverse[on_line]], gain.ic[on_line]) if on_line.sum() > 2 else None
    paper = _paper_estimate(line, straight, settings) if line else {}
    ambipolar, fit = inputs.words.get("profile") != "linear", straight
    with keeping(warnings):
        _check_reach(gain, equation(straight.values))
        if ambipolar:
            ratio = settings.get("mobility_ratio", mobility_ratio(polarity(sweep)))
            whole, exact = "ic_max" in settings, not gain.misfit(equation(straight.values))
            fit = gain_fall.fit_ambipolar(gain, straight.values, hfe0, ratio, whole_sweep=whole)
            if exact and gain.misfit(equation(fit.values)) > _VISIBLE_MISFIT:
                warnings.append(
                    f"{sweep.name} follows the paper's straight profile to within its noise, and "
                    "not the ambipolar one. If it was computed from that, set 'profile=linear'."
                )
        warnings += gain.rows.loss_warnings(
            gain_fall.RISING, gain_fall.GIVEN_PLATEAU, gain_fall.FAR_ABOVE
        )
        warnings += _check_misfit(gain, equation(fit.values))
        best = _best_estimate(fit, settings, analyzer(sweep).gain)
    warnings += _check_estimate(best, settings)
    note = "TAU_V is that of a straight profile. It reads low where W exceeds a diffusion length."
    if ambipolar:
        best["TAU_V"], note = _allow_for_structure(best["TAU_V"], inputs, gain.vce)
    reach = f"|IC| = {format_quantity(low, 'A', 3)}"
    return Result(
        best | paper,
        warnings=tuple(warnings),
        plots=_plots(gain, equation(fit.values), line, on_line, shown, settings["collector_width"]),
        selections=(gain.rows.selection(),),
        notes=(
            note,
            "TAU_V goes as W^2/D. Its uncertainty takes both settings as exact.",
            f"The paper's line is fitted from {reach}."
            if paper
            else f"The points above {reach} give no line for the paper's own estimate.",
        ),
    )


def _check_reach(gain: Gain, model: QuasiSaturation) -> None:
    # Just above I0 the gain hangs on how sharply the onset comes, which the model idealises.
    reach = gain.ic[gain.clear].max() / model.onset
    if reach < _LEAST_REACH:
        raise ExtractionError(
            f"{gain.rows.source}: the sweep never reaches full quasi-saturation: it ends at "
            f"{reach:.1f} times I0, and should pass {_LINE_FROM} times. Force a larger base current"
        )
    # High injection in the base also lowers the gain, but gently, and with no step above I0.
    if model.recombination < model.active:
        raise ExtractionError(
            f"{gain.rows.source}: the sweep never reaches quasi-saturation, or the lifetime is too "
            "long to show: the gain falls as it would by high injection alone"
        )


def _check_misfit(gain: Gain, model: QuasiSaturation) -> list[str]:
    source, miss = gain.rows.source, gain.misfit(model)
    text = (
        f"the quasi-saturation equation misses hFE by {miss:.1%} RMS. High injection in the base "
        "or self-heating may be lowering the gain: use pulses, or narrow 'ic_min' and 'ic_max'"
    )
    if model.mobility_ratio is None:
        text += ". Or the profile is not straight, as 'profile=linear' takes it"
    if miss > _USELESS_MISFIT:
        raise ExtractionError(f"{source}: {text}")
    return [f"{source}: {text}."] if miss > _DOUBTFUL_MISFIT else []


def _allow_for_structure(tau: Parameter, inputs: Inputs, vce: float) -> tuple[Parameter, str]:
    """Return the lifetime with what the sweep cannot show, and a note that says what it is.

    A flooded base looks exactly like a wider collector. The saturation of the drift velocity
    narrows the unmodulated region by about its share at I0, and half of that counts as error.
    """
    settings = inputs.settings
    width, depth = settings["collector_width"], settings.get("base_depth")
    mobility = settings["diffusion_coefficient"] / thermal_voltage(inputs.temperature)
    saturation = mobility * vce / width / _SATURATION_VELOCITY
    added, doubt, bound = 0.0, _USUAL_FLOODED_BASE, None
    note = (
        "TAU_V is an effective lifetime: recombination in the base counts as the collector's, so "
        "the true one is longer. The setting 'base_depth' corrects for that."
    )
    if depth is not None:
        if depth < 0:
            raise UsageError("setting 'base_depth' must not be negative")
        added, doubt = (share * depth for share in _FLOODED_BASE)
        note = (
            f"TAU_V is raised by {(1 + added / width) ** 2 - 1:.1%} for the base's recombination."
        )
    elif width < _THIN_COLLECTOR:
        doubt, bound = 0.0, "lower"
    value = tau.value * (1 + added / width) ** 2
    relative = quadrature((tau.sigma or 0) / tau.value, 2 * doubt / (width + added), saturation / 2)
    return Parameter(value, relative * value, tau.unit, bound), note


def _best_estimate(fit: Fit, settings: Mapping[str, float], gain: float) -> dict[str, Parameter]:
    """Return what the data determines. `gain` is the relative error of each of the two SMUs."""
    active, recombination, injection, log_i0 = fit.values[:4]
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
        own = fit.propagate(np.pad(gradient, (0, len(fit.values) - len(gradient))))
        relative = quadrature(own, gain, gain, _ONSET_ERROR.get(name, 0.0))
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
    if (
        expected
        and q
        and abs(q.value - expected) > _KNEE_TOLERANCE * expected + 3 * (q.sigma or 0.0)
    ):
        warnings.append(
            f"The slope gives Q = {format_quantity(q.value, 'A', 3)}, but the settings give "
            f"{format_quantity(expected, 'A', 3)}. Check them and their units: TAU_V rests on the "
            "width and the diffusion coefficient."
        )
    return warnings


def _paper_estimate(
    line: Fit, straight: Fit, settings: Mapping[str, float]
) -> dict[str, Parameter]:
    """Return the lifetime from the intercept, with Q from the geometry or from the slope."""
    (intercept, slope), hfe0 = line.values, 1 / straight.values[ACTIVE]
    q, knee = slope / hfe0, _geometric_knee(settings)
    # The geometry's Q only goes with a true hFE0, and with the slope that equation 12 asks of it.
    if knee and straight.sigmas[ACTIVE] * hfe0 < 0.02 and abs(q - knee) < _KNEE_TOLERANCE * knee:
        q = knee
    if not -intercept > q > 0:
        return {}
    width, diffusion = settings["collector_width"], settings["diffusion_coefficient"]
    tau = intercept_lifetime(-intercept, q, hfe0, width, diffusion)
    return {"TAU_V_paper": Parameter(tau, None, "s")}


def _plots(
    gain: Gain, model: QuasiSaturation, line: Fit | None, on_line: Mask, shown: Mask, width: float
) -> tuple[Plot, ...]:
    rows, current = Screen("", "", gain.clear), Axis("|IC|", "A", log=True)
    gain = replace(gain, ic=np.where(gain.ic > 0, gain.ic, np.nan))
    ic, inverse = gain.ic[rows.keep], gain.inverse[rows.keep]
    smooth = np.geomspace(ic.min(), ic.max(), 200)
    fitted = model.inverse_gain(smooth)
    straight = [
        *Screen("", "", shown).series("measured", gain.inverse, gain.ic),
        Series("whole equation", fitted, smooth, "fit", "measured"),
    ]
    window = None
    if line:
        window = (float(gain.inverse[on_line].min()), float(gain.inverse[on_line].max()))
        ends = np.array([0.0, window[1]])
        straight.append(Series("paper's line", ends, line.values @ [[1, 1], ends], "paper"))
    shares = np.linspace(0, 1.5, 600)  # the equation is solved for x' by interpolation
    seen = [
        np.interp(excess, model.excess(at, shares), shares)
        for at, excess in zip(ic, inverse - model.active, strict=True)
    ]
    modulated = (
        Series("from hFE", ic, width * np.array(seen), "measured", "x'"),
        Series("from IC", smooth, width * model.modulated(smooth), "fit", "x'"),
    )
    misfit = Series("hFE", ic, 100 * (model.collector_current(ic * inverse) / ic - 1), group="hFE")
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
                Series("whole equation", smooth, 1 / fitted, "fit", "hFE"),
            ),
            residuals=(misfit,),
        ),
    )


METHOD = Method(
    "collector-lifetime",
    "the collector's recombination lifetime, from the fall of hFE in quasi-saturation",
    _run,
    required=(ROLE,),
    settings={
        "hfe0": Setting("", "the gain below I0; from the sweep unless given"),
        "collector_width": Setting("m", "W, the width of the lightly doped collector; required"),
        "collector_area": Setting("m^2", "A, the area of the collector junction"),
        "gummel_number": Setting("s/m^4", "G, the base's Gummel number"),
        "diffusion_coefficient": Setting(
            "m^2/s", "D, of the collector's majority carriers; required"
        ),
        "base_depth": Setting("m", "the depth of the collector junction", positive=False),
        "mobility_ratio": Setting("", "b: the collector's majority carriers' over the others'"),
        "profile": Setting("", "of the carriers in the collector", choices=("ambipolar", "linear")),
        "ic_min": Setting("A", "the least |IC| to fit"),
        "ic_max": Setting("A", "the greatest |IC| to fit"),
        "line_ic_min": Setting("A", "the least |IC| on the paper's straight line"),
    },
    parameters={"TAU_V": "s", "TAU_V_paper": "s", "I0": "A", "HFE0": "", "Q": "A"},
)
