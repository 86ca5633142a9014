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
from ..fitting.forward_h21 import BAND_ERROR, fit_pole
from ..method import Inputs, Method, Setting
from ..result import Axis, ExtractionError, Parameter, Plot, Result, Series, keeping
from ..screening.biases import as_npn, bias_table, curves, has, middle
from ..screening.deembed import (
    admittance,
    current_gain,
    dummy_warnings,
    gain_noise,
    rising,
    without_pads,
)
from ..screening.masks import MISSING, Screen, screen, within
from .forward_transit_time import transit_time

_ROLE = "forward_s"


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
    reported: Floats  # `spot` if a spot frequency was given, or else `ft`
    usable: Screen


@dataclass(frozen=True)
class _Bias:
    """One row of a file."""

    sweep: _Sweep
    row: int

    @property
    def reported(self) -> float:
        """fT as the settings ask for it."""
        return float(self.sweep.reported[self.row])

    @property
    def usable(self) -> bool:
        """Whether it gave an fT."""
        return bool(self.sweep.usable.keep[self.row])


def _analyse(measured: NetworkSweep, inputs: Inputs) -> _Sweep:
    network = rising(without_pads(measured, inputs))
    f, gain, noise = network.frequency, current_gain(network), gain_noise(network)
    allowed = within(f, inputs.settings, "frequency")
    if not allowed.any():
        raise ExtractionError(
            f"{measured.name} has no frequency from frequency_min to frequency_max"
        )
    ic, at = as_npn(measured)["ic"], inputs.settings.get("spot_frequency")
    usable = screen(measured, _ROLE)
    usable.drop(ic <= 0, "with no forward collector current")
    usable.drop(np.sum(np.abs(gain[:, allowed]) > 1, axis=1) == 0, "with no current gain")
    band = np.zeros(gain.shape, dtype=bool)
    ft, sigma, spot = np.full((3, len(network)), np.nan)
    for row in np.flatnonzero(usable.keep):
        if pole := fit_pole(f, gain[row], noise[row], allowed):
            ft[row], sigma[row], band[row] = pole.ft, pole.sigma, pole.band
        if at or pole:
            spot[row] = np.interp(at or f[band[row]][-1], f, f * np.abs(gain[row]))
    no_pole = ~(ft > 0) | (sigma > 0.2 * ft)
    ft[no_pole] = np.nan
    if at:
        usable.drop(~np.isfinite(spot), MISSING)
    else:
        no_roll_off = "with no roll-off inside the band (sweep to a higher frequency)"
        usable.drop(band.sum(axis=1) == 0, no_roll_off)
        usable.drop(no_pole, "where h21 is noisy or has no single pole")
    return _Sweep(network, gain, ic, band, ft, sigma, spot, spot if at else ft, usable)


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


def _curves(sweeps: list[_Sweep]) -> list[list[_Bias]]:
    """Return each bias sweep by rising current. Files of one bias each make sweeps together."""
    found = [
        [_Bias(sweep, int(row)) for row in rows]
        for sweep in sweeps
        if len(sweep.network) > 1
        for rows in curves(bias_table(sweep.network))
    ]
    found.append([_Bias(sweep, 0) for sweep in sweeps if len(sweep.network) == 1])
    found = [_by_current(part) for curve in found for part in _by_vce(curve)]
    return [curve for curve in found if any(bias.usable for bias in curve)]


def _by_vce(curve: list[_Bias]) -> list[list[_Bias]]:
    """Part a vendor's table, which steps IC at a few values of VCE and states no VBE to follow."""
    parts: dict[str, list[_Bias]] = {}
    for bias in curve:
        table = bias.sweep.network.bias
        if not has(table, "vc") or (has(table, "vb") and len(table) > 1):
            return [curve]
        parts.setdefault(f"{table['vc'][bias.row]:.1f}", []).append(bias)
    # Where nearly every bias has a VCE of its own, it was VCB that was held.
    return list(parts.values()) if 2 * len(parts) <= len(curve) else [curve]


def _by_current(curve: list[_Bias]) -> list[_Bias]:
    if all(np.isfinite(bias.sweep.ic[bias.row]) for bias in curve if bias.usable):
        return sorted(curve, key=lambda bias: np.nan_to_num(bias.sweep.ic[bias.row], nan=np.inf))
    # The transconductance rises with the current.
    gm = {sweep: abs(admittance(sweep.network)[:, 0, 1, 0]) for sweep in {b.sweep for b in curve}}
    return sorted(curve, key=lambda bias: gm[bias.sweep][bias.row])


def _run(inputs: Inputs) -> Result:
    files, notes = _choose_files(inputs)
    sweeps = [_analyse(network, inputs) for network in files]
    screens, found = [sweep.usable for sweep in sweeps], _curves(sweeps)
    if not found:
        causes = "; ".join(f"{usable.source}: {usable.summary()}" for usable in screens)
        with keeping(dummy_warnings(inputs)):
            raise ExtractionError(f"no bias gives a transit frequency. {causes}")
    at_spot = "spot_frequency" in inputs.settings
    curve = max(found, key=lambda curve: max(bias.reported for bias in curve if bias.usable))
    top = max((bias for bias in curve if bias.usable), key=lambda bias: bias.reported)
    sweep, peak = top.sweep, _peak(curve, top, at_spot)
    below = [b.row for b in curve[: curve.index(top) + 1] if b.sweep is sweep and b.usable]
    rows = np.array(below)[np.isfinite(sweep.ft[below])]
    delay = transit_time(sweep.network, rows, sweep.ft, sweep.ft_sigma, inputs)
    losses = [text for usable in screens for text in usable.loss_warnings()]
    if len(sweeps) > 1 or len(found) > 1:
        notes.append(f"fT is highest in {sweep.network.name}.")
    return Result(
        {**peak.parameters, **delay.parameters},
        (*dummy_warnings(inputs), *losses, *peak.warnings, *delay.warnings),
        (*_ft_plot(sweeps, at_spot), _gain_plot(sweep, top.row), *delay.plots),
        tuple(usable.selection() for usable in screens),
        (*notes, *peak.notes, *delay.notes),
    )


def _peak(curve: list[_Bias], top: _Bias, at_spot: bool) -> Result:
    sweep, row, ft, name = top.sweep, top.row, top.reported, top.sweep.network.name
    usable = [bias for bias in curve if bias.usable]
    place = usable.index(top)
    around = usable[max(place - 1, 0) : place + 2]
    edge = _edge_warning(curve, top)
    # Between the biases, a parabola rises above its highest point by up to this much.
    unsampled = abs(np.diff([bias.reported for bias in around], 2).sum()) / 8
    sigma = np.linalg.norm(
        [sweep.ft_sigma[row], ft - sweep.ft[row], unsampled / 2, BAND_ERROR * ft]
    )
    parameters = {"FT_MAX": Parameter(ft, float(sigma), "Hz", "lower" if edge else None)}
    if np.isfinite(sweep.ic[row]):
        # The true peak lies anywhere up to half-way to either neighbour.
        step = middle(np.abs(np.diff([bias.sweep.ic[bias.row] for bias in around])))
        side = None if not edge or len(usable) == 1 else "lower" if place else "upper"
        parameters["IC_AT_FT_MAX"] = Parameter(sweep.ic[row], step / np.sqrt(12), "A", side)
    parameters["FT_MAX_paper"] = Parameter(max(b.sweep.spot[b.row] for b in usable), None, "Hz")

    warnings = [f"{name}: {edge}"] if edge else []
    if not abs(ft / sweep.ft[row] - 1) <= 0.1:
        fitted = (
            f"A fit of one pole gives fT = {format_quantity(sweep.ft[row], 'Hz', 3)}; leave "
            "spot_frequency out to use it."
            if np.isfinite(sweep.ft[row])
            else "No band shows one pole, so FT_MAX is only f |h21| there, not a true fT."
        )
        warnings.append(
            f"{name}: |h21| does not fall at 20 dB a decade at the spot frequency. {fitted}"
        )
    how = "f |h21| at the spot frequency"
    if not at_spot:
        band = sweep.network.frequency[sweep.band[row]]
        low, high = (format_quantity(f, "Hz", 3) for f in band[[0, -1]])
        how = f"extrapolated from h21 at {low}-{high}"
    return Result(parameters, tuple(warnings), notes=(f"FT_MAX is {how}.",))


def _edge_warning(curve: list[_Bias], top: _Bias) -> str | None:
    """Return why the highest fT may be no peak, or None if usable biases lie on both sides."""
    place = curve.index(top)
    below, above = curve[:place], curve[place + 1 :]
    if not any(bias.usable for bias in below):
        return "no usable bias lies below the one of highest fT, so FT_MAX is a lower bound."
    if any(bias.usable for bias in above):
        return None
    rising = "fT is still rising at the last usable bias, so FT_MAX is a lower bound."
    if not above:
        return f"{rising} Sweep to a higher current."
    left_out = above[0].sweep.usable.left_out
    reason = next(reason for reason, rows in left_out.items() if rows[above[0].row])
    return f"{rising} The next is left out as a point {reason}."


def _ft_plot(sweeps: list[_Sweep], at_spot: bool) -> tuple[Plot, ...]:
    series: list[Series] = []
    for sweep in sweeps:
        vce = as_npn(sweep.network, at_device=False)["vce"]
        label = f"|VCE| about {middle(vce):.2f} V" if len(sweeps) > 1 else "fT"
        error = None if at_spot else np.nan_to_num(sweep.ft_sigma)
        if np.any(sweep.ic > 0):
            series += sweep.usable.series(label, sweep.ic, sweep.reported, error=error)
    axes = Axis("|IC|", "A", log=True), Axis("fT", "Hz")
    return (Plot("ft", "Transit frequency", *axes, tuple(series)),) if series else ()


def _gain_plot(sweep: _Sweep, row: int) -> Plot:
    f, band, ft = sweep.network.frequency, sweep.band[row], sweep.ft[row]
    size = np.abs(sweep.gain[row])
    title, axes = (
        "Current gain at the peak of fT",
        (Axis("Frequency", "Hz", log=True), Axis("|h21|", log=True)),
    )
    if np.isnan(ft):
        return Plot("h21", title, *axes, (Series("|h21|", f, size),))
    line = np.geomspace(f[band][0], max(ft, f[band][-1]), 40)
    pole = 1 / np.hypot(middle((1 / sweep.gain[row]).real[band]), line / ft)
    series = (
        Series("|h21|", f[band], size[band], "measured", "h21"),
        Series("|h21|, left out", f[~band], size[~band], "masked", "h21"),
        Series("one pole", line, pole, "fit", "h21"),
    )
    window = (float(f[band][0]), float(f[band][-1]))
    shown = tuple(s for s in series if len(s.x))
    return Plot("h21", title, *axes, shown, window)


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
