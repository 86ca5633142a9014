"""Collector resistance of a lateral transistor, from the change of its substrate current.

J. Berkner, "Emitter and Collector Resistance Determination for Integrated Lateral PNP Transistors
using Substrate Effects", Arbeitskreis Bipolar, 1997, section 3.

The substrate current comes from two vertical parasitics, under the emitter and the collector.
With the collector junction forward biased, the drop across RC drives the second one harder:

    IS = Ie + Ip + leakage
    Ie = Ie0 exp((VEB - REL IC - REV IS - R IB)/(N VT))
    Ip = Ip0 exp((VCB + RC IC - RB IB)/(N VT))

The paper takes Ip as the difference of a saturated and an active sweep at equal VEB, and neglects
RB. But the two sweeps drop different voltages on the way to the inner emitter. The best estimate
fits the equations above to both, so that the active sweep measures those drops.

The collector's parasitic lies along the whole diffusion, and the lateral transistor at its far
edge. The parasitic feels only the part of RC that they share, so the result is a lower bound.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...measurements.errors import UsageError
from ...measurements.types import Floats, Mask
from ...measurements.units import format_quantity
from ...models.physics import thermal_voltage
from ..fitting.dc_readings import (
    BACKWARDS,
    SPIKE,
    among,
    analyzer,
    current_error,
    fit_curve,
    ideality_warnings,
    require_points,
    usable,
)
from ..fitting.least_squares import Fit, regress
from ..method import Inputs, Method, Setting
from ..result import Axis, ExtractionError, Parameter, Plot, Result, Series, keeping
from ..screening.masks import MISSING, Screen

_ROLES = ("gummel_active", "gummel_saturated")
_LEAST_RATIO = 0.05  # of Ip to Ie; below it, 0.3 % of error in Ie is over 5 % of Ip
_LEAST_CURRENT = 1e-4  # of the largest IS; lower points say nothing of resistance, and may leak
_GIVEN_ERROR = 0.05  # a resistance from another measurement is seldom known better
_CONTACT = 0.5  # ohm by which probes differ from one measurement to the next
_IDEALITY_ERROR = 0.005  # the two parasitics share a base, and their N is taken to be the same
# The saturated sweep has a fifth more voltage from the collector to the substrate. It leaks as much
# more if that is the path, and no more if the path is to ground.
_MORE_LEAKAGE = (0.1, 0.1)
_SMALL_IP = "Ip is small beside the emitter parasitic's"
_SMALL_IS = "too little current"
_DOUBTFUL, _USELESS = 0.1, 0.3  # relative uncertainties

# The unknowns. The first two are the logarithms of Ie0 and Ip0; R is RB plus the emitter's share.
_IE0, _IP0, _N, _R, _REL, _REV, _RB, _RC, _LEAK, _MORE = range(10)
_GIVEN = {"rb": _RB, "rev": _REV, "rel": _REL}


@dataclass(frozen=True, eq=False)
class _Gummel:
    """One sweep, signed so that forward biases and active-mode currents are positive."""

    veb: Floats
    vcb: Floats
    ib: Floats
    ic: Floats
    substrate: Floats
    error: Floats  # of the substrate current, relative
    rows: Screen
    vt: float
    saturated: bool

    def leakage(self, x: Floats) -> float:
        """Return the part of IS that passes no transistor."""
        return x[_LEAK] * (1 + x[_MORE] * self.saturated)

    def beyond_emitter(self, x: Floats) -> Floats:
        """Return the measured Ip."""
        return self.substrate - self.leakage(x) - self.emitter_part(x)

    def emitter_part(self, x: Floats) -> Floats:
        """Return Ie."""
        drop = x[_REL] * self.ic + x[_REV] * self.substrate + x[_R] * self.ib
        return np.exp(x[_IE0] + (self.veb - drop) / (x[_N] * self.vt))

    def collector_part(self, x: Floats) -> Floats:
        """Return Ip."""
        inner = self.vcb + x[_RC] * self.ic - x[_RB] * self.ib
        return np.exp(x[_IP0] + inner / (x[_N] * self.vt))

    def misfit(self, x: Floats) -> Floats:
        """Return the relative error of the model's IS."""
        modelled = self.emitter_part(x) + self.collector_part(x) + self.leakage(x)
        return np.log(modelled / self.substrate)

    def misfit_error(self, x: Floats) -> Floats:
        """Return the error of `misfit`: each current also enters through its drop."""
        share = np.clip(self.beyond_emitter(x) / self.substrate, 0, 1)
        by_ic = (share * x[_RC] - (1 - share) * x[_REL]) * self.ic / self.vt
        by_ib = (share * x[_RB] + (1 - share) * x[_R]) * self.ib / self.vt
        by_is = 1 + (1 - share) * x[_REV] * self.substrate / self.vt
        return self.error * np.sqrt(by_is**2 + by_ic**2 + by_ib**2)


def two_point_resistance(ip: Floats, ic: Floats, vt: float) -> float:
    """Return RC = VT ln(Ip2/Ip1)/(IC2 - IC1), the paper's equation 7, for magnitudes."""
    return float(vt * np.log(ip[1] / ip[0]) / (ic[1] - ic[0]))


def _run(inputs: Inputs) -> Result:
    active, saturated = (_select(inputs, role) for role in _ROLES)
    start = _calibrate(active)
    _find_window(saturated, start, inputs.settings.get("least_ratio", _LEAST_RATIO))
    fit = _fit_both(active, saturated, _start_collector(saturated, start), {})
    given, warnings = _check_given(inputs.settings, fit)
    with keeping(warnings):
        if given:
            fit = _fit_both(active, saturated, fit.values, given)
        warnings += ideality_warnings(fit.values[_N])
        for sweep in (active, saturated):
            warnings += sweep.rows.loss_warnings(_SMALL_IP, _SMALL_IS)
        value, ceiling = fit.values[_RC], _whole_path(saturated)
        rc = analyzer(inputs.sweep(_ROLES[1])).widen(
            value, fit.sigmas[_RC], _IDEALITY_ERROR * value
        )
        warnings += _check_estimate(rc, ceiling, saturated.rows.source)
    parameters = {"RC": replace(rc, bound="lower")}
    notes = [
        "RC is the part of the collector's resistance that the parasitic shares. The whole of it "
        f"is below {format_quantity(ceiling, 'ohm', 3)}, the least VEC/IC of the saturated sweep."
    ]
    if abs(fit.values[_LEAK]) > 5 * fit.sigmas[_LEAK]:
        leak = format_quantity(abs(fit.values[_LEAK]), "A", 2)
        notes.append(f"A leakage or offset of {leak} is taken out of the substrate current.")
    difference = _plain_difference(active, saturated)
    if pair := _paper_points(saturated, difference):
        paper = two_point_resistance(difference[pair], saturated.ic[pair], saturated.vt)
        parameters["RC_paper"] = Parameter(paper, None, "ohm")
        first, second = (format_quantity(v, "V") for v in saturated.veb[pair])
        note = f"The paper's two points are at |VEB| = {first} and {second}."
    else:
        note = "At equal VEB the sweeps differ too little for the paper's own estimate."
    return Result(
        parameters,
        warnings=tuple(warnings),
        plots=_plots(active, saturated, fit.values, difference),
        selections=(active.rows.selection(), saturated.rows.selection()),
        notes=(*notes, note),
    )


def _select(inputs: Inputs, role: str) -> _Gummel:
    sweep = inputs.sweep(role)
    bias, rows = usable(sweep, role, ("vbe", "ib", "is"))
    substrate = bias["is"]
    rows.drop(~np.isfinite(bias["ic"]), MISSING)
    rows.drop(substrate <= 0, BACKWARDS)
    rows.restrict(bias["vbe"], inputs.settings, "veb")
    largest = substrate[rows.keep].max(initial=0.0)
    rows.drop(substrate < _LEAST_CURRENT * largest, _SMALL_IS)
    require_points(rows, 8)
    error = current_error(sweep, substrate, rows.floor["is"]) / substrate
    vt = thermal_voltage(inputs.temperature)
    veb, vcb, ib, ic = (bias[name] for name in ("vbe", "vbc", "ib", "ic"))
    return _Gummel(veb, vcb, ib, ic, substrate, error, rows, vt, saturated=role == _ROLES[1])


def _start_leakage(active: _Gummel) -> float:
    """Return the constant beside the exponential at the foot of the active sweep."""
    rows = np.flatnonzero(active.rows.keep)
    foot = rows[np.argsort(active.veb[rows])][: max(len(rows) // 4, 4)]
    rise = np.exp((active.veb[foot] - active.veb[foot].min()) / active.vt)
    substrate = active.substrate[foot]
    return min(regress([1, rise], substrate, substrate).values[0], substrate.min())


def _calibrate(active: _Gummel) -> Floats:
    """Return start values for Ie, from the active sweep, which cannot tell REV from R."""
    leak = _start_leakage(active)
    keep = active.rows.keep & (active.substrate > 4 * abs(leak))
    if keep.sum() < 8:
        raise ExtractionError(
            f"{active.rows.source}: the substrate current does not rise clear of its leakage, "
            f"{format_quantity(abs(leak), 'A', 2)}. Sweep the emitter further"
        )
    terms = [1, np.log(active.substrate[keep] - leak), active.ib[keep], active.ic[keep]]
    offset, n_vt, by_ib, rel = regress(terms, active.veb[keep], active.error[keep]).values
    if n_vt <= 0:
        raise ExtractionError(f"{active.rows.source}: the substrate current does not rise with VEB")
    rev = rel / 2
    shared = by_ib - rev * np.median((active.substrate / active.ib)[keep])
    emitter = [-offset / n_vt, 0.0, n_vt / active.vt, shared, rel, rev]
    return np.array([*emitter, 0.0, 0.0, leak, _MORE_LEAKAGE[0]])


def _find_window(saturated: _Gummel, x: Floats, least_ratio: float) -> None:
    """Keep the points where Ip stands out; some of them must carry a collector current."""
    ratio = saturated.beyond_emitter(x) / saturated.emitter_part(x)
    saturated.rows.drop(~(ratio >= least_ratio), _SMALL_IP)
    if np.sum(saturated.rows.keep & (saturated.ic > 0)) < 4:
        raise ExtractionError(
            f"{saturated.rows.source}: there is no window in which the lateral transistor conducts "
            f"and the collector parasitic's current is over {least_ratio:.0%} of the emitter "
            "parasitic's. Bias the collector further forward, or sweep the emitter further"
        )
    require_points(saturated.rows, 6)


def _start_collector(saturated: _Gummel, x: Floats) -> Floats:
    """Add start values for Ip, by regressing the parasitic's inner voltage on IC and IB."""
    keep, n_vt = saturated.rows.keep, x[_N] * saturated.vt
    ip = saturated.beyond_emitter(x)[keep]
    voltage = n_vt * np.log(ip) - saturated.vcb[keep]
    terms = [n_vt, -saturated.ib[keep], saturated.ic[keep]]
    start = x.copy()
    start[[_IP0, _RB, _RC]] = regress(terms, voltage, saturated.substrate[keep] / ip).values
    return start


def _fit_both(active: _Gummel, saturated: _Gummel, start: Floats, given: dict[int, float]) -> Fit:
    sweeps = (active, saturated)
    keep = np.concatenate([sweep.rows.keep for sweep in sweeps])

    def residuals(x: Floats) -> Floats:
        # With fixed errors, the fit would pick resistances whose drops cancel the noise in IS.
        return np.concatenate([sweep.misfit(x) / sweep.misfit_error(x) for sweep in sweeps])[keep]

    # The sweeps can barely tell REV from RB, so REV is expected to be of the order of REL.
    priors = {_REV: (abs(start[_REL]) / 2, abs(start[_REL]) + 10 * _CONTACT), _MORE: _MORE_LEAKAGE}
    priors |= {i: (value, _GIVEN_ERROR * value + _CONTACT) for i, value in given.items()}
    lower = [-np.inf, -np.inf, 0.1, -np.inf, -np.inf, -np.inf, 0.0, 0.0, -np.inf, -np.inf]
    # The fit steps each unknown as if it were near 1, so the leakage is counted in the least IS.
    unit = np.ones(len(start))
    unit[_LEAK] = active.substrate[active.rows.keep].min()
    # Self-heating can pass for a huge RB and raise RC with it. But both parasitics lie behind much
    # the same base resistance, and the active sweep shows the whole drop that goes with IB.
    whole_drop = start[_R] + start[_REV] * np.median(
        (active.substrate / active.ib)[active.rows.keep]
    )
    upper = np.full(len(start), np.inf)
    upper[_RB] = 2 * abs(whole_drop) + 10 * _CONTACT
    fit, spikes = fit_curve(lambda x: residuals(x * unit), start / unit, (lower, upper), priors)
    for sweep, rows in zip(sweeps, np.split(among(keep, spikes), [len(active.veb)]), strict=True):
        sweep.rows.drop(rows, SPIKE)
    return replace(fit, values=fit.values * unit, covariance=fit.covariance * np.outer(unit, unit))


def _check_given(settings: Mapping[str, float], free: Fit) -> tuple[dict[int, float], list[str]]:
    """Return the given resistances that the sweeps allow, and a warning for each other one."""
    given, contradictions = {}, []
    for name in sorted(settings.keys() & _GIVEN):
        i, value = _GIVEN[name], settings[name]
        if value < 0:
            raise UsageError(f"setting '{name}' must not be negative")
        # The papers' own estimates are a quarter off, and a base resistance varies by as much.
        if abs(free.values[i] - value) < 4 * free.sigmas[i] + value / 3 + _CONTACT:
            given[i] = value
        else:
            stated, found = (format_quantity(v, "ohm", 3) for v in (value, free.values[i]))
            contradictions.append(f"'{name}' = {stated} is not used: the sweeps show {found}.")
    return given, contradictions


def _plain_difference(active: _Gummel, saturated: _Gummel) -> Floats:
    """Return the paper's Ip (equation 8): the difference of IS at equal terminal VEB."""
    keep = active.rows.keep
    order = np.argsort(active.veb[keep])
    veb, logarithm = active.veb[keep][order], np.log(active.substrate[keep][order])
    return saturated.substrate - np.exp(np.interp(saturated.veb, veb, logarithm, right=np.nan))


def _paper_points(saturated: _Gummel, difference: Floats) -> list[int]:
    """Return two rows with the proportions of the paper's table 1, or none."""
    clear: Mask = difference > _LEAST_RATIO * saturated.substrate
    rows = np.flatnonzero(saturated.rows.keep & clear & (saturated.ic > 0))
    if len(rows) < 2:
        return []
    ic = saturated.ic[rows]
    pair = [rows[np.argmin(np.abs(ic - ic.max() * 273 / 641))], rows[np.argmax(ic)]]
    return pair if pair[0] != pair[1] else []


def _whole_path(saturated: _Gummel) -> float:
    """Return the least VEC/IC, which no resistance between those terminals can exceed."""
    conducts = saturated.rows.keep & (saturated.ic > 0)
    return float(np.min(((saturated.veb - saturated.vcb) / saturated.ic)[conducts], initial=np.inf))


def _check_estimate(rc: Parameter, ceiling: float, source: str) -> list[str]:
    sigma = rc.sigma or 0.0
    cause = (
        "the drop across it is too small, or the substrate current does not follow the model. "
        "Bias the collector further forward, sweep the emitter further, or give 'rb'"
    )
    if sigma > _USELESS * rc.value or rc.value > ceiling:
        raise ExtractionError(f"{source} does not determine RC: {cause}")
    if sigma > _DOUBTFUL * rc.value:
        return [f"RC is uncertain by {sigma / rc.value:.0%}: {cause}."]
    return []


def _plots(active: _Gummel, saturated: _Gummel, x: Floats, difference: Floats) -> tuple[Plot, ...]:
    rows, veb, ic = saturated.rows, saturated.veb, saturated.ic
    keep = rows.keep
    ip = saturated.beyond_emitter(x)
    currents = (
        *active.rows.series("|IS|, active", active.veb, active.substrate),
        *rows.series("|IS|, saturated", veb, saturated.substrate),
        Series("Ip, at equal inner voltage", veb[keep], ip[keep], "measured", "Ip"),
        Series("Ip, fit", veb[keep], saturated.collector_part(x)[keep], "fit", "Ip"),
        Series("Ip, plain difference", veb, np.where(difference > 0, difference, np.nan), "paper"),
    )
    residuals = tuple(
        Series(label, s.veb[s.rows.keep], 100 * s.misfit(x)[s.rows.keep], "measured", label)
        for label, s in (("|IS|, active", active), ("|IS|, saturated", saturated))
    )
    n_vt = x[_N] * saturated.vt
    drop = n_vt * (np.log(ip) - x[_IP0]) - saturated.vcb + x[_RB] * saturated.ib
    error = n_vt * saturated.misfit_error(x) * saturated.substrate / ip
    shown = keep & (ic > 0) & (error < 0.1 * x[_RC] * ic)  # the ratio diverges at IC = 0
    resistance = (
        Series("drop over |IC|", ic[shown], (drop / ic)[shown], error=(error / ic)[shown]),
        Series("RC", ic[shown], np.full(shown.sum(), x[_RC]), "fit"),
    )
    return (
        Plot(
            "substrate_currents",
            "Substrate currents",
            Axis("|VEB|", "V"),
            Axis("Current", "A", log=True),
            currents,
            window=(float(veb[keep].min()), float(veb[keep].max())),
            residuals=residuals,
        ),
        Plot(
            "collector_resistance",
            "Collector resistance at each point",
            Axis("|IC|", "A"),
            Axis("RC", "ohm"),
            resistance,
        ),
    )


METHOD = Method(
    "lateral-collector-resistance",
    "RC of a lateral transistor, from the substrate currents of two Gummel plots",
    _run,
    required=_ROLES,
    settings={
        "rb": Setting("ohm", "the base resistance, if it is known", positive=False),
        "rev": Setting("ohm", "the vertical emitter resistance, if it is known", positive=False),
        "rel": Setting("ohm", "the lateral emitter resistance, if it is known", positive=False),
        "veb_min": Setting("V", "the least |VEB| to fit"),
        "veb_max": Setting("V", "the greatest |VEB| to fit"),
        "least_ratio": Setting("", "the least ratio of the two parasitics' currents to fit"),
    },
    parameters={"RC": "ohm", "RC_paper": "ohm"},
)
