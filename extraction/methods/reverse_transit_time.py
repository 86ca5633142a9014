"""The reverse transit time from h21 in reverse-active operation.

Y.-S. Kim, D. Burnett and C. S. Lage, "A new method for determining the reverse transit time in
bipolar transistors" (1992). With the collector current taken into the collector,

    -h21 = (1 + BR) (1 + jw/wz) / (1 + jw/wp),    wp = 1/(BR TR),    wz = (1 + BR) wp.

The paper reads BR and wp off |h21| at one bias. Here the complex response is fitted at each bias.
That apparent TR also holds depletion charge, which falls as 1/IE, and high injection, which
rises as IE; a regression across the biases takes both out.
"""

from dataclasses import replace

import numpy as np

from ...measurements.types import Floats, NetworkSweep, Sweep
from ...models.physics import thermal_voltage
from ..fitting.reverse_h21 import UnusableError, fit_response, paper_estimate
from ..fitting.reverse_trend import Estimate, Point, reverse_gain, transit_time
from ..method import Inputs, Method, Setting
from ..result import Axis, ExtractionError, Parameter, Plot, Result, Series, keeping
from ..screening import early_voltages
from ..screening.biases import as_npn, has, middle
from ..screening.deembed import current_gain, dummy_warnings, gain_noise, rising, without_pads
from ..screening.masks import Screen, screen, within

_ROLE = "reverse_s"


def _points(network: NetworkSweep, inputs: Inputs) -> tuple[list[Point], Screen, list[str]]:
    bare = rising(without_pads(network, inputs))
    gain, noise, bias = -current_gain(bare), gain_noise(bare), as_npn(network)
    usable = screen(network, _ROLE)
    usable.restrict(as_npn(network, at_device=False)["vbc"], inputs.settings, "vbc")
    allowed = within(bare.frequency, inputs.settings, "frequency")
    parasitic = _parasitic_share(bias)
    points = []
    for row in np.flatnonzero(usable.keep):
        try:
            response = fit_response(bare.frequency, gain[row], noise[row], allowed)
        except UnusableError as reason:
            usable.drop(np.arange(len(network)) == row, str(reason))
        else:
            vbc, vbe, ie = (bias[name][row] for name in ("vbc", "vbe", "ie"))
            points.append(Point(response, vbc, vbe, ie, parasitic[row]))
    used = bias.take(usable.keep)
    return points, usable, _substrate_warnings(used) + _gain_warnings(used, points)


def _parasitic_share(bias: Sweep) -> Floats:
    """Return dIS/dIE: what a parasitic transistor takes from the base, for each ampere of IE."""
    return np.nan_to_num(_slope(-bias["is"], bias["ie"])).clip(min=0)


def _slope(y: Floats, x: Floats) -> Floats:
    """Return dy/dx of two currents, or y/x where they cannot be differentiated."""
    slope, order = y / x, np.argsort(x)
    log_x, log_y = np.log(x[order]), np.log(y[order])
    if len(x) > 2 and np.all(np.diff(log_x) > 0.05) and np.isfinite(log_y).all():  # clear steps
        slope[order] *= np.gradient(log_y, log_x)
    return slope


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
            "collector's current into the substrate. TR and BR are corrected for it, but TR "
            "includes the charge that it stores."
        ]
    return []


def _gain_warnings(bias: Sweep, points: list[Point]) -> list[str]:
    """Compare h21(0) with dIC/dIB of the DC currents."""
    ratio = _slope(-bias["ic"], bias["ib"])
    plateau = np.array([1 + point.response.br for point in points])
    if not abs(middle(plateau / ratio) - 1) > 0.1:  # drift and calibration stay well below this
        return []
    return [
        f"{bias.name}: h21(0) is {middle(plateau):.3g}, but the DC currents give "
        f"{middle(ratio):.3g}. Check the calibration, and that the RF power is small-signal."
    ]


def _run(inputs: Inputs) -> Result:
    points: list[Point] = []
    screens, warnings = [], list(dummy_warnings(inputs))
    for network in inputs.networks(_ROLE):
        found, usable, bias_warnings = _points(network, inputs)
        points += found
        screens.append(usable)
        warnings += bias_warnings
    causes = "; ".join(f"{usable.source}: {usable.summary()}" for usable in screens)
    with keeping(warnings):
        if not points:
            raise ExtractionError(f"no bias gives a transit time. {causes}")
        points.sort(key=lambda point: point.vbc)
        early, early_error = _early_factor(points, inputs)
    warnings += [text for usable in screens for text in usable.loss_warnings()]
    tr = transit_time(points, early)
    br = reverse_gain(points, early)
    paper, notes = _paper(points)
    if not early_voltages.early_voltage(inputs, "vaf").inverse:
        notes.append("TR and BR include the Early effect; the settings 'vaf' and 'var' remove it.")
    if tr.fitted is not None and np.isnan(tr.fitted).any():
        last = points[np.flatnonzero(np.isfinite(tr.fitted))[-1]]
        notes.append(f"TR is fitted up to {_label(last)}. Beyond it, high injection rules.")
    parameters = {
        name: replace(p, sigma=float(np.hypot(p.sigma or 0.0, p.value * early_error)))
        for name, p in (("TR", tr.parameter), ("BR", br.parameter))
    }
    return Result(
        parameters | paper,
        (*warnings, *tr.warnings, *br.warnings),
        (_gain_plot(points), *_bias_plot(points, tr)),
        tuple(usable.selection() for usable in screens),
        tuple(notes),
    )


def _early_factor(points: list[Point], inputs: Inputs) -> tuple[Floats, float]:
    """Return the factor by which the Early effect reduces IE at each bias, and its uncertainty.

    SPICE stores TR times the current before that reduction, and divides BR likewise.
    """
    vaf, var = (early_voltages.early_voltage(inputs, name) for name in ("vaf", "var"))
    vt, usual_vbc = thermal_voltage(inputs.temperature), 0.8
    vbc = np.nan_to_num([point.vbc for point in points], nan=usual_vbc)
    vbe = np.nan_to_num([point.vbe for point in points])
    factor = 1 - (vbc + vt) * vaf.inverse - (vbe + vt) * var.inverse
    if not np.all(factor > 0):
        raise ExtractionError("the Early voltages given are below the junction voltages")
    return factor, float(np.hypot((middle(vbc) + vt) * vaf.sigma, (middle(vbe) + vt) * var.sigma))


def _paper(points: list[Point]) -> tuple[dict[str, Parameter], list[str]]:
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


def _label(point: Point) -> str:
    return f"|VBC| = {point.vbc:.2f} V" if np.isfinite(point.vbc) else "the only bias"


def _gain_plot(points: list[Point]) -> Plot:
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


def _bias_plot(points: list[Point], tr: Estimate) -> tuple[Plot, ...]:
    vbc = np.array([point.vbc for point in points])
    if not np.isfinite(vbc).all():
        return ()
    apparent, error = np.array([(p.tr, p.response.tr_sigma) for p in points]).T
    series = [Series("apparent TR", vbc, apparent, "measured", "apparent", error)]
    if tr.fitted is not None:
        label = "with depletion and high injection"
        series.append(Series(label, vbc, tr.fitted, "fit", "apparent"))
    label = f"{tr.parameter.bound} bound of TR" if tr.parameter.bound else "TR"
    series.append(Series(label, vbc[[0, -1]], np.full(2, tr.parameter.value), "fit", "TR"))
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
