"""Emitter resistances of a lateral transistor, from its floating voltages.

J. Berkner, "Emitter and Collector Resistance Determination for Integrated Lateral PNP Transistors
using Substrate Effects", Arbeitskreis Bipolar, 1997, section 2.

The emitter is grounded and IB is forced. A floating collector or substrate follows the inner
emitter, so it shifts when the other one is biased and draws current:

    REV = shift of VC / IS,    REL = shift of VS / IC

A floating terminal stands one saturation voltage from the inner emitter, and that changes too.
The paper's ratios include the change. The best estimate takes it out, by the balance of currents
at each floating terminal. With u and s the injection of the collector and substrate junctions
relative to the emitter's, each exp(-saturation voltage/VT), and qb the lateral base charge:

    collector:  (1 - u)/qb + h s = k u
    substrate:  s = s0 (1 + m u)

Base resistance that is spread along the device shifts both voltages just as emitter resistance
does, and leaves no misfit. Unless it is known to be small, the results are upper bounds.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...measurements.errors import UsageError
from ...measurements.types import Floats, Mask, Sweep
from ...measurements.units import format_quantity
from ...models.physics import thermal_voltage
from ..fitting.dc_readings import (
    BACKWARDS,
    SPIKE,
    among,
    analyzer,
    fit_curve,
    quadrature,
    require_points,
    usable,
    voltage_error,
)
from ..fitting.least_squares import Fit, regress
from ..method import Inputs, Method, Setting
from ..result import Axis, ExtractionError, Parameter, Plot, Result, Series, keeping
from ..screening.biases import middle
from ..screening.masks import Screen

_NEEDS = {
    "both_floating": ("ib", "vc", "vs"),
    "collector_floating": ("ib", "vc", "is"),
    "substrate_floating": ("ib", "ic", "vs"),
}
_SAME_CURRENT = 0.01  # beyond any SMU's error; it would move a shift by as much
# The reference voltages only steer the correction, and their own misfit cancels in the shifts.
_REFERENCE_ERROR = 3e-4  # V
_DRIFT = 5e-5  # V between two sweeps: thermal voltages, and 0.2 K in a saturation voltage
# In ngspice, high injection in the parasitics, which the balance leaves out, leaves errors of
# about this share of the correction.
_CORRECTION_ERROR = 0.25
# In ngspice, up to 0.4 of a spread base resistance enters the results, and typically this share.
_BASE_SHARE = 0.15
_HEATING = 0.03  # relative; half of what 300 K/W adds at 4 mA
_UNMATCHED = "left out of another sweep"
_DOUBTFUL, _USELESS = 0.1, 0.5  # relative uncertainties


class _Unknowns(NamedTuple):
    rev: float
    rel: float
    shared: float  # the emitter's resistance to IB
    vc0: float  # the floating voltages at low current, with any offset of the voltmeters
    vs0: float
    log_m: float
    log_k: float
    h_over_k: float
    log_knee: float  # the largest injection, in units of the knee current
    power: float  # of the base charge: SPICE's NKF
    skew: float  # the difference in ideality between the collector and emitter junctions
    lift: float  # of the inner VEB when the substrate is biased, beyond what VB shows


@dataclass(frozen=True, eq=False)
class _Floating:
    """Magnitudes at each base current; voltages are to the emitter."""

    ib: Floats
    vc: Floats  # with both floating
    vs: Floats
    substrate: Floats  # IS, with only the collector floating
    vc_shift: Floats
    vb_shift: Floats | None
    ic: Floats  # with only the substrate floating
    vs_shift: Floats
    vt: float
    error: float  # of a shift

    def take(self, rows: Mask) -> "_Floating":
        """Return the chosen base currents."""
        arrays = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)

    def model(self, x: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the shifts of VC and VS, then VC and VS with both floating."""
        p, vt = _Unknowns(*x), self.vt
        m, k, knee = np.exp([p.log_m, p.log_k, p.log_knee])
        inner = p.shared * self.ib  # the inner emitter's voltage, with both floating
        s = np.exp((inner - self.vs) / vt)
        u_shifted = np.exp((inner + p.rev * self.substrate - self.vc - self.vc_shift) / vt)
        # IS measures the emitter's injection, and VB how much less it is with both floating.
        injection = self.substrate / self.substrate.max() * (1 + m / (1 + k)) / (1 + m * u_shifted)
        lift = p.lift + (0.0 if self.vb_shift is None else self.vb_shift - p.rev * self.substrate)
        drives = np.array([injection * np.exp(-lift / vt), injection])
        qb = (1 + (1 + 4 * knee * drives) ** p.power) / 2
        u = np.array([1 + p.h_over_k * k * s * qb[0], np.ones_like(s)]) / (1 + k * qb)
        # Each is counted from its value at low injection, where u = 1/(1 + k).
        saturation = vt * (p.skew * np.log(drives) - np.log(u * (1 + k)))
        lowering = vt * np.log1p(m * u[0])  # of VS, by the collector's injection
        return (
            p.rev * self.substrate + saturation[1] - saturation[0],
            p.rel * self.ic + lowering,
            p.vc0 + inner + saturation[0],
            p.vs0 + inner - lowering + vt * np.log1p(m / (1 + k)),
        )


def _run(inputs: Inputs) -> Result:
    every, keep, screens = _select(inputs)
    data = every.take(keep)
    slopes = (_slope(data, data.substrate, data.vc_shift), _slope(data, data.ic, data.vs_shift))
    warnings = [text for rows, _ in screens for text in rows.loss_warnings(_UNMATCHED)]
    with keeping(warnings):
        if not _rises(slopes[0]):
            raise ExtractionError(
                "the floating voltage does not shift with the current, so there is no REV to "
                "read. Force larger base currents, and check that the sweeps are of one device"
            )
        fit, spikes = _fit_balance(data, (slopes[0].values[1], slopes[1].values[1]))
        found = _estimates(inputs, data, fit, slopes, warnings)
    parameters, notes = _allow_for_base(found, inputs.settings.get("rb_spread"))
    keep = keep & ~among(keep, spikes)
    for rows, order in screens:
        rows.drop(~keep[order], SPIKE)
    top = int(np.argmax(np.where(spikes, 0.0, data.ib)))
    ratios = (data.vc_shift[top] / data.substrate[top], data.vs_shift[top] / data.ic[top])
    for name, ratio, slope in zip(("REV", "REL"), ratios, slopes, strict=True):
        parameters[f"{name}_paper"] = Parameter(ratio, None, "ohm")
        notes.append(f"The plain slope gives {name} = {format_quantity(slope.values[1], 'ohm')}.")
    return Result(
        dict(sorted(parameters.items(), key=lambda item: "REL" in item[0])),
        warnings=tuple(warnings),
        plots=_plots(every, keep, data, fit),
        selections=tuple(rows.selection() for rows, _ in screens),
        notes=tuple(notes),
    )


def _select(inputs: Inputs) -> tuple[_Floating, Mask, list[tuple[Screen, slice]]]:
    """Return every point by rising IB, the usable ones, and each sweep's screen and direction."""
    biases, screens = [], []
    for role, needs in _NEEDS.items():
        bias, rows = usable(inputs.sweep(role), role, needs)
        for name in {"ib", "ic", "is"} & {*needs}:
            rows.drop(bias[name] <= 0, BACKWARDS)
        rows.restrict(bias["ib"], inputs.settings, "ib")
        require_points(rows, 6)
        order = slice(None, None, -1 if middle(np.diff(bias["ib"])) < 0 else 1)
        biases.append(bias.take(order))
        screens.append((rows, order))
    keep = _shared_rows(biases, [rows.keep[order] for rows, order in screens])
    for rows, order in screens:
        rows.drop(~keep[order], _UNMATCHED)
        require_points(rows, 6)
    both, collector, substrate = biases
    vb_shift = collector["vbe"] - both["vbe"]
    # VB follows the inner emitter, as VC does, to within a few VT. It is NaN if it was not read.
    vb_was_read = np.all(np.abs(vb_shift - (collector["vce"] - both["vce"]))[keep] < 0.1)
    reading = voltage_error(inputs.sweep("both_floating"), "vc")
    every = _Floating(
        ib=both["ib"],
        vc=both["vce"],
        vs=both["vs"] - both["ve"],
        substrate=collector["is"],
        vc_shift=collector["vce"] - both["vce"],
        vb_shift=vb_shift if vb_was_read else None,
        ic=substrate["ic"],
        vs_shift=(substrate["vs"] - substrate["ve"]) - (both["vs"] - both["ve"]),
        vt=thermal_voltage(inputs.temperature),
        error=quadrature(reading, reading, _DRIFT),
    )
    return every, keep, screens


def _shared_rows(biases: list[Sweep], usable_rows: list[Mask]) -> Mask:
    """Return the rows that every sweep can use; the base currents must be the same on them."""
    reference = biases[0]

    def refuse(other: Sweep, how: str) -> ExtractionError:
        return ExtractionError(
            f"{reference.name} and {other.name} are at different base currents ({how}). Force the "
            "same currents in all three sweeps, with the emitter grounded"
        )

    for other in biases[1:]:
        if len(other) != len(reference):
            raise refuse(other, f"{len(reference)} points against {len(other)}")
    keep = np.logical_and.reduce(usable_rows)
    for other in biases[1:]:
        differs = keep & (np.abs(other["ib"] / reference["ib"] - 1) > _SAME_CURRENT)
        if differs.any():
            pair = (format_quantity(b["ib"][differs][-1], "A") for b in (reference, other))
            raise refuse(other, " against ".join(pair))
    return keep


def _slope(data: _Floating, current: Floats, shift: Floats) -> Fit:
    """Fit a line to the upper half of the sweep, where the saturation voltages change least."""
    upper = data.ib >= np.median(data.ib)
    return regress([1, current[upper]], shift[upper], data.error, absolute=True)


def _fit_balance(data: _Floating, slopes: tuple[float, float]) -> tuple[Fit, Mask]:
    """Fit both shifts and both reference voltages; return the base currents with an outlier."""
    measured = np.array([data.vc_shift, data.vs_shift, data.vc, data.vs])
    errors = np.array([data.error] * 2 + [quadrature(data.error, _REFERENCE_ERROR)] * 2)[:, None]
    vs0, shared = _slope(data, data.ib, data.vs).values
    # Loose expectations, which only matter where a device has too little high injection to
    # show these values; they then have no effect on the shifts either.
    expected = {
        "log_m": (0.0, 2.0),
        "log_k": (-0.5, 1.5),
        "h_over_k": (0.3, 0.3),
        "log_knee": (1.0, 3.0),
        "power": (0.5, 0.05),
        "skew": (0.0, 0.02),
        # Unread, VB rises by about VT ln 1.5 when the substrate is biased.
        "lift": (0.01, 0.01) if data.vb_shift is None else (0.0, 1e-4),
    }
    start = _Unknowns(
        *slopes, shared, data.vc.min(), vs0, **{n: v for n, (v, _) in expected.items()}
    )
    priors = {_Unknowns._fields.index(name): prior for name, prior in expected.items()}
    reach = np.array([4 * expected.get(name, (0, np.inf))[1] for name in _Unknowns._fields])
    fit, spikes = fit_curve(
        lambda x: ((data.model(x) - measured) / errors).ravel(),
        start,
        (start - reach, start + reach),
        priors,
    )
    return fit, np.asarray(spikes.reshape(measured.shape).any(axis=0))


def _rises(line: Fit) -> bool:
    return line.values[1] > 3 * line.sigmas[1]


def _estimates(
    inputs: Inputs, data: _Floating, fit: Fit, slopes: tuple[Fit, Fit], warnings: list[str]
) -> dict[str, Parameter]:
    """Return the resistances that the fit determines, and add to `warnings` for doubtful ones."""
    instrument, found = analyzer(inputs.sweep("both_floating")), {}
    errors = _CORRECTION_ERROR * np.abs(fit.values[:2] - [slope.values[1] for slope in slopes])
    for i, (name, shift) in enumerate((("REV", data.vc_shift), ("REL", data.vs_shift))):
        # One balance corrects both, so a large correction to either casts doubt on the other.
        estimate = instrument.widen(fit.values[i], fit.sigmas[i], errors[i], errors[1 - i] / 2)
        value, sigma = estimate.value, estimate.sigma or 0.0
        cause = (
            f"its shift, {format_quantity(shift.max(), 'V', 2)} at most, is too small against the "
            "resolution and the change of saturation voltage, or does not follow the model. Force "
            "larger base currents"
        )
        if sigma > _USELESS * value or not _rises(slopes[i]):
            warnings.append(f"{name} is left out: {cause}.")
            continue
        found[name] = estimate
        if sigma > _DOUBTFUL * value:
            warnings.append(f"{name} is uncertain by {sigma / value:.0%}: {cause}.")
    if not found:
        raise ExtractionError(
            "the data does not determine REV or REL: the shifts are too small, or do not follow "
            "the model"
        )
    return found


def _allow_for_base(
    found: dict[str, Parameter], spread: float | None
) -> tuple[dict[str, Parameter], list[str]]:
    """Return values if the base can have added little, else upper bounds; and a note on why.

    The sweeps cannot show the `spread` base resistance: the floating collector is beyond it.
    """
    if spread is not None and spread < 0:
        raise UsageError("setting 'rb_spread' must not be negative")
    values = [estimate.value for estimate in found.values()]
    # By reciprocity REV equals REL in any network of resistors, so a difference is an error.
    mismatch = np.ptp(values) / 2 if len(values) == 2 else np.inf
    base = np.inf if spread is None else _BASE_SHARE * spread
    doubt = quadrature(base, mismatch, _HEATING * min(values))
    if doubt < _DOUBTFUL * min(values):
        return {n: replace(p, sigma=quadrature(p.sigma or 0, doubt)) for n, p in found.items()}, []
    cause = (
        "up to 0.4 of any base resistance that is spread along the device reads as the emitter's. "
        "If that is known to be small, give it as 'rb_spread'"
        if base >= mismatch or len(values) < 2
        else "they differ, which no network of resistors allows. The smaller is the tighter bound"
    )
    bounds = {name: replace(p, bound="upper") for name, p in found.items()}
    return bounds, [f"REV and REL are upper bounds: {cause}."]


def _plots(every: _Floating, keep: Mask, data: _Floating, fit: Fit) -> tuple[Plot, ...]:
    rows, base = Screen("", "", keep), Axis("|IB|", "A")
    voltages = {
        "|VC|, both floating": every.vc,
        "|VC|, substrate biased": every.vc + every.vc_shift,
        "|VS|, both floating": every.vs,
        "|VS|, collector biased": every.vs + every.vs_shift,
    }
    floating = [s for label, v in voltages.items() for s in rows.series(label, every.ib, v)]
    shifts, ratios = [], []
    pairs = (
        ("REV", "VC against IS", every.substrate, every.vc_shift, data.substrate),
        ("REL", "VS against IC", every.ic, every.vs_shift, data.ic),
    )
    for (name, label, current, shift, fitted), model, value in zip(
        pairs, data.model(fit.values), fit.values, strict=False
    ):
        shifts += rows.series(label, current, shift, name)
        shifts.append(Series(f"{label}, fit", fitted, model, "fit", name))
        ratio, error = shift / current, every.error / np.abs(current)
        ratios += rows.series(f"shift of {label}", every.ib, ratio, name, error)
        ratios.append(Series(f"shift of {label}, fit", data.ib, model / fitted, "fit", name))
        ratios.append(Series(name, data.ib, np.full(len(data.ib), value), "fit"))
    window = (float(data.ib.min()), float(data.ib.max()))
    current = Axis("|IS| or |IC|", "A")
    ratio = Axis("Shift over current", "ohm", log=True)
    return (
        Plot("ratios", "Emitter resistances", base, ratio, tuple(ratios), window),
        Plot("shifts", "Shifts of the floating voltages", current, Axis("Shift", "V"), (*shifts,)),
        Plot("floating", "Floating voltages", base, Axis("Voltage", "V"), tuple(floating), window),
    )


METHOD = Method(
    "lateral-emitter-resistance",
    "REV and REL of a lateral transistor, from the shifts of its floating voltages",
    _run,
    required=tuple(_NEEDS),
    settings={
        "ib_min": Setting("A", "the least |IB| to fit"),
        "ib_max": Setting("A", "the greatest |IB| to fit, where the paper's ratios are read"),
        "rb_spread": Setting("ohm", "the base resistance along the device itself", positive=False),
    },
    parameters=dict.fromkeys(("REV", "REV_paper", "REL", "REL_paper"), "ohm"),
)
