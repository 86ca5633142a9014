"""The reverse transit time from h21 in reverse-active operation.

Y.-S. Kim, D. Burnett and C. S. Lage, "A new method for determining the reverse transit time in
bipolar transistors" (1992). With the collector current taken into the collector,

    -h21 = (1 + BR) (1 + jw/wz) / (1 + jw/wp),    wp = 1/(BR TR),    wz = (1 + BR) wp.

The paper reads BR and wp off |h21| at one bias. Here the complex response is fitted at each bias.
That apparent TR also holds depletion charge, which falls as 1/IE, and high injection, which
rises as IE; a regression across the biases takes both out.
"""

from dataclasses import dataclass

import numpy as np

from ...measurements.types import NetworkSweep, Sweep
from ...measurements.units import format_quantity
from ...models.physics import thermal_voltage
from ..fitting.bias_trend import Trend, constant_term
from ..fitting.reverse_h21 import Response, UnusableError, fit_response, paper_estimate
from ..method import Inputs, Method, Setting
from ..result import Axis, ExtractionError, Parameter, Plot, Result, Series
from ..screening import early_voltages
from ..screening.biases import as_npn, has, middle
from ..screening.deembed import current_gain, dummy_warnings, gain_noise, rising, without_pads
from ..screening.masks import Screen, screen, within

_ROLE = "reverse_s"
_FEWEST_BIASES = 5  # for three terms with two points to spare
_ONE_BIAS_ERROR = 0.07  # the best single bias typically reads this much too high


@dataclass(frozen=True)
class _Point:
    """One usable bias, with the signs of an NPN; what was not recorded is NaN."""

    response: Response
    vbc: float
    vbe: float
    ie: float


def _points(network: NetworkSweep, inputs: Inputs) -> tuple[list[_Point], Screen, list[str]]:
    bare = rising(without_pads(network, inputs))
    gain, noise, bias = -current_gain(bare), gain_noise(bare), as_npn(network)
    usable = screen(network, _ROLE)
    usable.restrict(as_npn(network, at_device=False)["vbc"], inputs.settings, "vbc")
    allowed = within(bare.frequency, inputs.settings, "frequency")
    points = []
    for row in np.flatnonzero(usable.keep):
        try:
            response = fit_response(bare.frequency, gain[row], noise[row], allowed)
        except UnusableError as reason:
            usable.drop(np.arange(len(network)) == row, str(reason))
        else:
            points.append(_Point(response, bias["vbc"][row], bias["vbe"][row], bias["ie"][row]))
    used = bias.take(usable.keep)
    return points, usable, _substrate_warnings(used) + _gain_warnings(used, points)


def _substrate_warnings(bias: Sweep) -> list[str]:
    share = bias["is"] / np.abs(bias["ic"])
    tolerable = 0.02  # of IC; BR and TR are then off by about as much
    diode_on = bias["vs"] - bias["vc"] > 0.5  # V
    if np.any(share > tolerable if has(bias, "is") else diode_on):
        return [
            f"{bias.name}: the collector-substrate diode is on, so h21 is not the transistor's "
            "alone. Reverse-bias the substrate beyond the collector, to 3 V or so."
        ]
    if np.any(share < -tolerable):
        return [
            f"{bias.name}: a parasitic transistor carries up to {-np.nanmin(share):.0%} of the "
            "collector's current into the substrate. TR and BR describe the two together."
        ]
    return []


def _gain_warnings(bias: Sweep, points: list[_Point]) -> list[str]:
    """Compare h21(0) with dIC/dIB of the DC currents."""
    ratio = -bias["ic"] / bias["ib"]
    order = np.argsort(bias["ib"])
    ib, ic = np.log(bias["ib"][order]), np.log(-bias["ic"][order])
    if len(ib) > 2 and np.all(np.diff(ib) > 0.05):  # steps large enough to differentiate
        ratio[order] *= np.gradient(ic, ib)
    plateau = np.array([1 + point.response.br for point in points])
    if not abs(middle(plateau / ratio) - 1) > 0.1:  # drift and calibration stay well below this
        return []
    return [
        f"{bias.name}: h21(0) is {middle(plateau):.3g}, but the DC currents give "
        f"{middle(ratio):.3g}. Check the calibration, and that the RF power is small-signal."
    ]


def _across_biases(
    points: list[_Point], inputs: Inputs
) -> tuple[Parameter, Parameter, Trend | None]:
    """Return TR and BR, and the trend of the apparent TR if there are biases enough for one."""
    vbc, vbe, ie = (np.array([getattr(p, name) for p in points]) for name in ("vbc", "vbe", "ie"))
    br, tr, br_sigma, tr_sigma = (
        np.array([getattr(p.response, name) for p in points])
        for name in ("br", "tr", "br_sigma", "tr_sigma")
    )
    # SPICE stores TR times the current before the Early effect reduces it, and divides BR likewise.
    vaf, var = (
        early_voltages.early_voltage(inputs, "vaf"),
        early_voltages.early_voltage(inputs, "var"),
    )
    vt, usual_vbc = thermal_voltage(inputs.temperature), 0.8
    vbc, vbe = np.nan_to_num(vbc, nan=usual_vbc), np.nan_to_num(vbe)
    x = 1 - (vbc + vt) * vaf.inverse - (vbe + vt) * var.inverse
    early_error = np.hypot((middle(vbc) + vt) * vaf.sigma, (middle(vbe) + vt) * var.sigma)
    if not np.all(x > 0):
        raise ExtractionError("the Early voltages given are below the junction voltages")

    if not (np.all(ie > 0) and len(points) >= _FEWEST_BIASES and ie.max() > 5 * ie.min()):
        best, error = np.argmin(tr), np.hypot(_ONE_BIAS_ERROR, early_error)
        return (
            Parameter(tr[best] * x[best], np.hypot(tr_sigma[best], tr[best] * error), "s"),
            Parameter(br[best] / x[best], np.hypot(br_sigma[best], br[best] * error), ""),
            None,
        )
    # The junction capacitance grows with VBC, so with ln(IE); high injection bends over.
    log = np.log(ie / middle(ie))
    time = constant_term(tr * x, tr_sigma, [1 / ie, ie], [log / ie, ie**2])
    # Recombination in the junction, with an ideality near 2, adds to IB at low current.
    loss = constant_term(x / br, br_sigma / br**2, [ie], [ie**-0.5, ie**-0.2, ie**2])
    if not (time.value > 3 * time.sigma and loss.value > 0):
        raise ExtractionError(
            "the apparent TR is all depletion charge or high injection, so no transit time can "
            "be told from it. Choose biases around its minimum"
        )
    return (
        Parameter(time.value, np.hypot(time.sigma, time.value * early_error), "s"),
        Parameter(1 / loss.value, np.hypot(loss.sigma / loss.value, early_error) / loss.value, ""),
        Trend(time.value, time.sigma, time.fitted / x),
    )


def _run(inputs: Inputs) -> Result:
    points: list[_Point] = []
    screens, warnings = [], list(dummy_warnings(inputs))
    for network in inputs.networks(_ROLE):
        found, usable, bias_warnings = _points(network, inputs)
        points += found
        screens.append(usable)
        warnings += bias_warnings
    if not points:
        causes = "; ".join(f"{usable.source}: {usable.summary()}" for usable in screens)
        raise ExtractionError(" ".join([f"no bias gives a transit time. {causes}.", *warnings]))
    points.sort(key=lambda point: point.vbc)
    tr, br, trend = _across_biases(points, inputs)
    best = min(points, key=lambda point: point.response.tr)
    if trend is None:
        warnings.append(
            "TR is the smallest apparent value, an upper bound that includes depletion charge. "
            f"Removing that takes {_FEWEST_BIASES} biases over a fivefold range of current, "
            "with their DC currents."
        )
    elif best.response.tr > 1.5 * tr.value:
        warnings.append(
            f"TR is a long extrapolation: no bias reads below "
            f"{format_quantity(best.response.tr, 's', 3)}. Widen the range of VBC."
        )
    if max(point.response.br for point in points) > 1.1 * points[0].response.br:
        warnings.append(
            "The reverse gain rises with bias, as recombination in the junction gives way, so BR "
            "may be below SPICE's ideal value. TR is not affected."
        )
    paper, notes = _paper(points)
    parameters = {"TR": tr, "BR": br, **paper}
    if not early_voltages.early_voltage(inputs, "vaf").inverse:
        notes.append("TR and BR include the Early effect; the settings 'vaf' and 'var' remove it.")
    plots = (_gain_plot(points), *_bias_plot(points, tr, trend))
    selections = tuple(usable.selection() for usable in screens)
    return Result(parameters, tuple(warnings), plots, selections, tuple(notes))


def _paper(points: list[_Point]) -> tuple[dict[str, Parameter], list[str]]:
    """Return the paper's estimates from the bias where they are best: every error raises TR."""
    readings = [
        (reading, point)
        for point in points
        if (reading := paper_estimate(point.response.frequency, np.abs(point.response.gain)))
    ]
    if not readings:
        return {}, []
    (br, tr), point = min(readings, key=lambda pair: pair[0][1])
    parameters = {"TR_paper": Parameter(tr, None, "s"), "BR_paper": Parameter(br, None, "")}
    return parameters, [f"The paper's estimates are from {_label(point)}, where TR reads lowest."]


def _label(point: _Point) -> str:
    return f"|VBC| = {point.vbc:.2f} V" if np.isfinite(point.vbc) else "the only bias"


def _gain_plot(points: list[_Point]) -> Plot:
    series, residuals = [], []
    for point in points[:: -(-len(points) // 8)]:  # more than eight curves cannot be told apart
        r, label = point.response, _label(point)
        f, measured = r.frequency[r.band], np.abs(r.gain)
        model = np.abs(r.fitted[r.band])
        series += [
            Series(label, f, measured[r.band], "measured", label),
            Series("left out", r.frequency[~r.band], measured[~r.band], "masked", label),
            Series("fit", f, model, "fit", label),
        ]
        residuals.append(Series(label, f, 100 * (model / measured[r.band] - 1), group=label))
    axes = Axis("Frequency", "Hz", log=True), Axis("|h21|")
    shown = tuple(s for s in series if len(s.x))
    return Plot("h21", "Reverse-active current gain", *axes, shown, residuals=tuple(residuals))


def _bias_plot(points: list[_Point], tr: Parameter, trend: Trend | None) -> tuple[Plot, ...]:
    vbc = np.array([point.vbc for point in points])
    if not np.isfinite(vbc).all():
        return ()
    apparent, error = np.array([(p.response.tr, p.response.tr_sigma) for p in points]).T
    series = [Series("apparent TR", vbc, apparent, "measured", "apparent", error)]
    if trend is not None:
        series.append(
            Series("with depletion and high injection", vbc, trend.fitted, "fit", "apparent")
        )
    series.append(Series("TR", vbc[[0, -1]], np.full(2, tr.value), "fit", "TR"))
    axes = Axis("|VBC|", "V"), Axis("Transit time", "s")
    return (Plot("transit_time", "Reverse transit time against bias", *axes, tuple(series)),)


METHOD = Method(
    name="reverse-transit-time",
    summary="TR and BR from h21 in reverse-active operation (Kim, Burnett and Lage)",
    run=_run,
    required=(_ROLE,),
    optional=("open", "short"),
    settings={
        "vbc_min": Setting("V", "the lowest |VBC| to use"),
        "vbc_max": Setting("V", "the highest |VBC| to use"),
        "frequency_min": Setting("Hz", "the lowest frequency to fit"),
        "frequency_max": Setting("Hz", "the highest frequency to fit"),
        **early_voltages.SETTINGS,
    },
    parameters={"TR": "s", "BR": "", "TR_paper": "s", "BR_paper": ""},
)
