"""fT against collector current, and the forward transit time, from forward-active h21.

    1/h21 = 1/beta + j f/fT
    1/(2 pi fT) = TF + (CJE + CJC) VT/IC + CJC (RC + RE)

The imaginary part of 1/h21 gives fT from any band that shows the roll-off, however far below fT
it ends. The classic estimate of TF is the intercept of the delay against 1/IC.
"""

from dataclasses import dataclass

import numpy as np

from ...measurements.types import Complexes, Floats, Mask, NetworkSweep
from ...measurements.units import format_quantity
from ..fitting.least_squares import regress
from ..method import Inputs, Method, Setting
from ..result import Axis, ExtractionError, Parameter, Plot, Result, Series
from ..screening.biases import Rows, as_npn, bias_table, curves, middle
from ..screening.deembed import current_gain, dummy_warnings, gain_noise, rising, without_pads
from ..screening.masks import Screen, screen, within
from .forward_transit_time import transit_time

_ROLE = "forward_s"
_CLEAN_GAIN = 3.0  # below it, the current fed through CJC bends h21 away from one pole
_LEAST_PHASE = np.radians(10)  # of roll-off; less could be an error of calibration


@dataclass(frozen=True, eq=False)
class _Sweep:
    """One de-embedded file, with fT at each bias; NaN where there is none."""

    network: NetworkSweep
    gain: Complexes
    ic: Floats
    band: Mask  # by bias and frequency
    ft: Floats  # from the fit of one pole
    ft_sigma: Floats
    spot: Floats  # f |h21|, at the spot frequency or else at the top of the band
    usable: Screen


def _one_pole(f: Floats, gain: Complexes, noise: Floats, band: Mask) -> tuple[float, float]:
    """Return fT and its uncertainty, which includes any drift of fT across the band."""
    f, inverse = f[band], 1 / gain[band]
    if len(f) < 4:
        each = f / inverse.imag
        return float(each[-1]), float(np.ptp(each)) if len(f) > 1 else np.nan
    sigma = noise[band] * np.abs(inverse) ** 2
    fit = regress([f], inverse.imag, sigma)
    bent = regress([f, f**3], inverse.imag, sigma)
    slope = fit.values[0]
    return 1 / slope, float(np.hypot(fit.sigmas[0], bent.values[0] - slope)) / slope**2


def _band(f: Floats, gain: Complexes, allowed: Mask) -> Mask:
    """Return the highest decade in which h21 still has one pole; empty if it never rolls off."""
    size = np.abs(gain)
    highest = size[allowed].max(initial=0.0)
    clean = allowed & (size > max(1.0, min(_CLEAN_GAIN, highest / 2)))
    if not clean.any() or np.angle(1 / gain[clean][-1]) < _LEAST_PHASE:
        return np.zeros_like(clean)
    return clean & (f >= f[clean][-1] / 10)


def _analyse(measured: NetworkSweep, inputs: Inputs) -> _Sweep:
    network = rising(without_pads(measured, inputs))
    f, gain, noise = network.frequency, current_gain(network), gain_noise(network)
    allowed = within(f, inputs.settings, "frequency")
    band = np.array([_band(f, h, allowed) for h in gain])
    ic = as_npn(measured)["ic"]
    usable = screen(measured, _ROLE)
    usable.drop(ic <= 0, "with no forward collector current")
    usable.drop(np.abs(gain).max(axis=1) <= 1, "with no current gain")
    usable.drop(
        band.sum(axis=1) == 0, "with no roll-off inside the band (sweep to a higher frequency)"
    )
    ft, sigma, spot = np.full((3, len(network)), np.nan)
    for row in np.flatnonzero(usable.keep):
        ft[row], sigma[row] = _one_pole(f, gain[row], noise[row], band[row])
        at = inputs.settings.get("spot_frequency", f[band[row]][-1])
        spot[row] = np.interp(at, f, f * np.abs(gain[row]))
    usable.drop(~(ft > 0) | (sigma > 0.2 * ft), "where h21 is noisy or has no single pole")
    return _Sweep(network, gain, ic, band, ft, sigma, spot, usable)


def _choose_files(inputs: Inputs) -> tuple[list[NetworkSweep], list[str]]:
    """Pass over files that cannot serve, and excerpts beside a full sweep."""
    given = inputs.networks(_ROLE)
    files = list(given)
    if (spot := inputs.settings.get("spot_frequency")) is not None:
        files = [
            n for n in files if 0.9999 * n.frequency.min() <= spot <= 1.0001 * n.frequency.max()
        ]
    if not files:
        low, high = (format_quantity(f, "Hz") for f in np.sort(given[0].frequency)[[0, -1]])
        raise ExtractionError(
            f"spot_frequency lies outside the measured band, {low} to {high} in {given[0].name}"
        )
    largest = max(network.s.size for network in files)
    files = [network for network in files if network.s.size >= largest / 4]
    why = "it is far smaller than another sweep, or lacks the spot frequency"
    return files, [f"Passed over {n.name}: {why}." for n in given if n not in files]


def _run(inputs: Inputs) -> Result:
    files, notes = _choose_files(inputs)
    sweeps = [_analyse(network, inputs) for network in files]
    at_spot = "spot_frequency" in inputs.settings
    found = [
        (sweep, rows[np.argsort(sweep.ic[rows], kind="stable")])
        for sweep in sweeps
        for curve in curves(bias_table(sweep.network))
        if len(rows := curve[sweep.usable.keep[curve]])
    ]
    if not found:
        causes = "; ".join(f"{s.usable.source}: {s.usable.summary()}" for s in sweeps)
        raise ExtractionError(f"no bias gives a transit frequency. {causes}")

    def reported(sweep: _Sweep) -> Floats:
        return sweep.spot if at_spot else sweep.ft

    sweep, rows = max(found, key=lambda pair: reported(pair[0])[pair[1]].max())
    top = int(np.argmax(reported(sweep)[rows]))
    peak = _peak(sweep, rows, top, at_spot)
    delay = transit_time(sweep.network, rows[: top + 1], sweep.ft, sweep.ft_sigma, inputs)
    if len(found) > 1:
        notes.append(f"Of {len(found)} bias sweeps, fT is highest in {sweep.network.name}.")
    plots = (*_ft_plot(sweeps, at_spot), _gain_plot(sweep, rows[top]), *delay.plots)
    return Result(
        {**peak.parameters, **delay.parameters},
        (*dummy_warnings(inputs), *peak.warnings, *delay.warnings),
        plots,
        tuple(s.usable.selection() for s in sweeps),
        (*notes, *peak.notes, *delay.notes),
    )


def _peak(sweep: _Sweep, rows: Rows, top: int, at_spot: bool) -> Result:
    row, name = int(rows[top]), sweep.network.name
    around = rows[max(top - 1, 0) : top + 2]
    ft = sweep.spot[row] if at_spot else sweep.ft[row]
    # Between the biases, a parabola rises above its highest point by up to this much.
    unsampled = abs(np.diff(sweep.ft[around], 2).sum()) / 8
    sigma = np.linalg.norm([sweep.ft_sigma[row], ft - sweep.ft[row], unsampled / 2])
    parameters = {"FT_MAX": Parameter(ft, float(sigma), "Hz")}
    if np.isfinite(sweep.ic[row]):
        # The true peak lies anywhere up to half-way to either neighbour.
        step = middle(np.abs(np.diff(sweep.ic[around])))
        parameters["IC_AT_FT_MAX"] = Parameter(sweep.ic[row], step / np.sqrt(12), "A")
    parameters["FT_MAX_paper"] = Parameter(sweep.spot[rows].max(), None, "Hz")

    warnings = []
    if abs(ft / sweep.ft[row] - 1) > 0.1:
        warnings.append(
            f"{name}: |h21| does not fall at 20 dB a decade at the spot frequency. A fit of one "
            f"pole gives fT = {format_quantity(sweep.ft[row], 'Hz', 3)}; leave spot_frequency out "
            "to use it."
        )
    if top == 0:
        warnings.append(f"{name}: no bias lies below the one of highest fT, so it may be no peak.")
    elif top == len(rows) - 1:
        warnings.append(
            f"{name}: fT is still rising at the last usable bias, so FT_MAX is a lower bound. "
            "Sweep to a higher current."
        )
    band = sweep.network.frequency[sweep.band[row]]
    low, high = (format_quantity(f, "Hz", 3) for f in band[[0, -1]])
    how = "f |h21| at the spot frequency" if at_spot else f"extrapolated from h21 at {low}-{high}"
    return Result(parameters, tuple(warnings), notes=(f"FT_MAX is {how}.",))


def _ft_plot(sweeps: list[_Sweep], at_spot: bool) -> tuple[Plot, ...]:
    series: list[Series] = []
    for sweep in sweeps:
        vce = as_npn(sweep.network, at_device=False)["vce"]
        label = f"|VCE| about {middle(vce):.2f} V" if len(sweeps) > 1 else "fT"
        ft, error = (sweep.spot, None) if at_spot else (sweep.ft, np.nan_to_num(sweep.ft_sigma))
        if np.any(sweep.ic > 0):
            series += sweep.usable.series(label, sweep.ic, ft, error=error)
    axes = Axis("|IC|", "A", log=True), Axis("fT", "Hz")
    return (Plot("ft", "Transit frequency", *axes, tuple(series)),) if series else ()


def _gain_plot(sweep: _Sweep, row: int) -> Plot:
    f, band, ft = sweep.network.frequency, sweep.band[row], sweep.ft[row]
    size = np.abs(sweep.gain[row])
    line = np.geomspace(f[band][0], max(ft, f[band][-1]), 40)
    pole = 1 / np.hypot(middle((1 / sweep.gain[row]).real[band]), line / ft)
    series = (
        Series("|h21|", f[band], size[band], "measured", "h21"),
        Series("|h21|, left out", f[~band], size[~band], "masked", "h21"),
        Series("one pole", line, pole, "fit", "h21"),
    )
    axes = Axis("Frequency", "Hz", log=True), Axis("|h21|", log=True)
    window = (float(f[band][0]), float(f[band][-1]))
    shown = tuple(s for s in series if len(s.x))
    return Plot("h21", "Current gain at the peak of fT", *axes, shown, window)


METHOD = Method(
    name="transit-frequency",
    summary="fT against collector current, and TF, from forward-active S-parameters",
    run=_run,
    required=(_ROLE,),
    optional=("open", "short"),
    settings={
        "spot_frequency": Setting("Hz", "report fT as f |h21| at this frequency"),
        "frequency_min": Setting("Hz", "the lowest frequency to fit"),
        "frequency_max": Setting("Hz", "the highest frequency to fit"),
        "ic_min": Setting("A", "the lowest |IC| of the fit for TF"),
        "ic_max": Setting("A", "the highest |IC| of that fit"),
    },
    parameters={
        "FT_MAX": "Hz",
        "IC_AT_FT_MAX": "A",
        "TF": "s",
        "FT_MAX_paper": "Hz",
        "TF_paper": "s",
    },
)
