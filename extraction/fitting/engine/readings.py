"""The measurements as the fit takes them: with the signs of an NPN, and screened."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ....measurements.types import Floats, Mask, NetworkSweep, Sweep
from ....measurements.units import format_quantity
from ....models.physics import thermal_voltage
from ...method import Inputs
from ...result import ExtractionError, Selection
from ...screening.biases import (
    CV_VOLTAGES,
    JUNCTION_ON,
    as_npn,
    completed,
    curves,
    has,
    middle,
    polarity,
)
from ...screening.deembed import current_gain, rising, unlike_the_others, without_pads
from ...screening.masks import JUMP, MISSING, NOISE, OUTSIDE, Screen, screen, within
from .equations import Conditions

DC_ROLES = ("forward_gummel", "reverse_gummel", "forward_output", "reverse_output", "flyback")
CV_ROLES = {"cv_be": "E", "cv_bc": "C", "cv_cs": "S"}
S_ROLES = ("forward_s", "reverse_s", "cold_s")

_CV_FORWARD_MOST = 0.2  # V; beyond it a meter also sees the junction conduct
_COLD_FORWARD_MOST = 0.45  # V; at radio frequencies, conduction shows later
_AVALANCHE_LOSS = 0.05  # of IB, which Gummel-Poon holds constant against VCB
_SUBSTRATE_SHARE = 0.02  # of the other currents; less is not worth a parasitic transistor
_PAST_PEAK = 0.7  # of the highest fT; the collapse beyond it is base push-out
_LEAST_FORCED = 1e-8  # A; less charges the cable slowly, and is lost beside any avalanche
_ACROSS = {"ib": "vce", "ic": "vbe", "ie": "vbc"}  # the voltage forced together with a current


@dataclass(frozen=True)
class Scope:
    """The regions that a model can follow. Readings in any other are left out."""

    avalanche: bool = False
    high_current: bool = False  # self-heating and quasi-saturation, in which fT collapses
    parasitics: tuple[str, ...] = ("integrated", "lateral")  # whose substrate current it has


@dataclass(frozen=True, eq=False)
class Dc:
    """One DC measurement. Two quantities were forced, and each of `screens` was read."""

    role: str
    bias: Sweep
    forced: tuple[str, str]
    screens: dict[str, Screen]
    curves: list[np.ndarray]
    conditions: Conditions

    @property
    def used(self) -> Mask:
        """The rows that have any reading in use."""
        return np.any([found.keep for found in self.screens.values()], axis=0)

    @property
    def saturated(self) -> Mask:
        """The rows of an output curve that are not yet in the active region."""
        both_on = np.fmin(self.bias["vbe"], self.bias["vbc"]) > JUNCTION_ON
        return (both_on | (np.abs(self.bias["vce"]) < JUNCTION_ON)) & self.role.endswith("output")

    def drop(self, rows: Mask, reason: str) -> None:
        """Leave out every reading of `rows`."""
        for found in self.screens.values():
            found.drop(rows, reason)

    def selection(self) -> Selection:
        """Return the rows in use; any other is listed under its first reading's reason."""
        first = next(iter(self.screens.values()))
        left_out = {reason: rows & ~self.used for reason, rows in first.left_out.items()}
        left_out = {reason: rows for reason, rows in left_out.items() if rows.any()}
        return replace(first, keep=self.used, left_out=left_out).selection()


@dataclass(frozen=True, eq=False)
class Cv:
    """One junction's capacitance against its forward voltage."""

    junction: str  # E, C or S, as in CJE
    voltage: Floats
    capacitance: Floats
    screen: Screen
    conditions: Conditions


@dataclass(frozen=True, eq=False)
class Rf:
    """De-embedded S-parameters against bias. `spot` is the frequency's index for fT."""

    role: str
    bias: Sweep
    forced: tuple[str, str]
    screen: Screen
    network: NetworkSweep
    spot: int
    ft: Floats
    dummies: bool
    conditions: Conditions


@dataclass(frozen=True, eq=False)
class Readings:
    """Everything that a fit is given."""

    dc: list[Dc]
    cv: list[Cv]
    rf: list[Rf]
    polarity: int | None  # C-V curves alone may not tell
    temperature: float  # K, the nominal one: each curve has its own
    parasitic: str  # "integrated", "lateral", or empty when the substrate carries no current

    @property
    def vt(self) -> float:
        """The thermal voltage at the nominal temperature."""
        return thermal_voltage(self.temperature)

    def stacked(self, name: str) -> Floats:
        """Return one column of all the DC rows in use."""
        return np.concatenate([[], *(dc.bias[name][dc.used] for dc in self.dc)])

    def thinned(self, dc: int, rf: int) -> "Readings":
        """Return the readings with about `dc` points on a curve and `rf` biases in a sweep.

        An output curve bends most in saturation, so that part counts as a curve of its own.
        """
        curves = []
        for one in self.dc:
            chosen = np.zeros(len(one.bias), dtype=bool)
            for rows, part in product(one.curves, (one.saturated, ~one.saturated)):
                chosen[_spread(rows[(one.used & part)[rows]], dc)] = True
            screens = {n: replace(s, keep=s.keep & chosen) for n, s in one.screens.items()}
            curves.append(replace(one, screens=screens))
        sweeps = []
        for one in self.rf:
            chosen = np.isin(np.arange(len(one.bias)), _spread(np.flatnonzero(one.screen.keep), rf))
            sweeps.append(replace(one, screen=replace(one.screen, keep=chosen)))
        return replace(self, dc=curves, rf=sweeps)

    def screens(self) -> list[Screen]:
        """Return the screen of every quantity that was read."""
        direct = [found for dc in self.dc for found in dc.screens.values()]
        return direct + [other.screen for other in (*self.cv, *self.rf)]


def _spread(rows: np.ndarray, most: int) -> np.ndarray:
    """Return at most `most` of the rows, evenly spaced and with the last among them."""
    return rows[:: -max(-(-len(rows) // most), 1)]


def prepare(inputs: Inputs, scope: Scope, device: Mapping[str, float] | None = None) -> Readings:
    """Return the screened readings of one device at one temperature, or refuse if none is left."""
    where, sign = Conditions(inputs.temperature, device or {}), _device_polarity(inputs)
    sweeps = [(role, sweep) for role in DC_ROLES for sweep in inputs.sweeps(role)]
    tables = [network.bias for network in inputs.networks("forward_s")]
    if tables and not sweeps and not any(has(table, "vb") or has(table, "ib") for table in tables):
        raise ExtractionError(
            f"{tables[0].name} states no bias of the base, so no model can be fitted to it alone. "
            "Add a Gummel plot, or use 'transit-frequency'"
        )
    for way in ("forward", "reverse"):
        # The bias table of the S-parameters stands in for a missing DC measurement.
        if not any(role.startswith(way) for role, _ in sweeps):
            tables = [network.bias for network in inputs.networks(f"{way}_s")]
            sweeps += [(f"{way}_gummel", table) for table in tables if has(table, "ic")]
    parasitic = _parasitic([as_npn(sweep) for _, sweep in sweeps])
    dc = [_dc(role, sweep, where, parasitic, scope) for role, sweep in sweeps]
    dc = [one for one in dc if one.screens]
    cv = [_cv(role, sweep, where) for role in CV_ROLES for sweep in inputs.sweeps(role)]
    networks = [(role, network) for role in S_ROLES for network in inputs.networks(role)]
    rf = [_rf(role, network, inputs, sign or 1, where, scope) for role, network in networks]
    onset = np.inf if scope.avalanche or "vcb_max" in inputs.settings else _avalanche_onset(dc)
    for one in dc:
        one.drop(_outside(one.bias, one.role, inputs.settings), OUTSIDE)
        reason = f"above VCB = {format_quantity(onset, 'V', 2)}, where avalanche sets in"
        one.drop(-one.bias["vbc"] > onset, reason)
    if scope.high_current:
        collapse = _gain_collapse(dc)
        for one in dc:
            one.drop(one.bias["vbe"] > collapse, "where the gain has collapsed")
    found = Readings(dc, cv, rf, sign, inputs.temperature, parasitic)
    if not any(one.keep.sum() >= 3 for one in found.screens()):
        causes = "; ".join(dict.fromkeys(f"{s.source}: {s.summary()}" for s in found.screens()))
        raise ExtractionError(f"too few usable points for a model. {causes}")
    return found


def _device_polarity(inputs: Inputs) -> int | None:
    for role in (*DC_ROLES, *S_ROLES):
        for measurement in inputs.data.get(role, ()):
            return polarity(measurement)
    # A curve that rises toward negative VBE or VBC is a PNP's. Any other may be either.
    junctions = (*inputs.sweeps("cv_be"), *inputs.sweeps("cv_bc"))
    return -1 if any(polarity(sweep) < 0 for sweep in junctions) else None


def _outside(bias: Sweep, role: str, settings: Mapping[str, float]) -> Mask:
    """Return the rows beyond the user's range. In reverse operation, VBC and IE take the limits."""
    voltage, current = ("vbc", "ie") if role.startswith("reverse") else ("vbe", "ic")
    inside = within(bias[voltage], settings, "vbe") & within(np.abs(bias[current]), settings, "ic")
    return ~(inside & within(-bias["vbc"], settings, "vcb"))


def _substrate_share(bias: Sweep) -> Floats:
    others = np.fmax(np.abs(bias["ib"]), np.abs(bias["ic"]))
    return np.where(others > 1e-7, bias["is"] / others, np.nan)  # clear of any analyzer's noise


def _parasitic(biases: list[Sweep]) -> str:
    """A lateral device's substrate collects in forward operation; an integrated one's drains the
    base once the collector junction is on."""
    for bias in biases:
        active = (bias["vbe"] > JUNCTION_ON) & (bias["vbc"] < JUNCTION_ON)
        if middle(_substrate_share(bias)[active]) > _SUBSTRATE_SHARE:
            return "lateral"
    shares = [middle(_substrate_share(bias)[bias["vbc"] > JUNCTION_ON]) for bias in biases]
    return "integrated" if any(share < -_SUBSTRATE_SHARE for share in shares) else ""


def _forced(role: str, sweep: Sweep) -> tuple[str, str]:
    if role == "flyback":
        return "ib", "ic"
    bias = completed(sweep)
    currents = [name for name in _ACROSS if name in sweep.forced]
    if not sweep.forced and has(bias, "ib"):
        # What is forced repeats exactly from row to row, and what is read does not.
        stepped = role.endswith("output") and len(set(bias["ib"])) < len(set(bias["vb"])) / 2
        currents = ["ib"] if stepped or not has(bias, "vb") else []
    if not currents:
        return "vbe", "vbc"
    return currents[0], currents[1] if len(currents) > 1 else _ACROSS[currents[0]]


def _dc(role: str, sweep: Sweep, where: Conditions, parasitic: str, scope: Scope) -> Dc:
    bias, forced = as_npn(sweep), _forced(role, sweep)
    if role == "flyback":
        bias = replace(bias, columns={**bias.columns, "ic": np.zeros(len(bias))})
    reverse = role.startswith("reverse")
    collecting = [c for c in (("ie", "ic") if reverse else ("ic", "ie")) if has(bias, c)]
    read = [*collecting[:1], "ib", *(["is"] if parasitic in scope.parasitics else [])]
    if forced[0].startswith("i"):
        if role == "flyback":
            read.append("vce")
        read.append("vbc" if reverse else "vbe")
    screens = {
        name: screen(sweep, role, (name,) if name.startswith("i") else ())
        for name in read
        if name not in forced and has(bias, name)
    }
    dc = Dc(role, bias, forced, screens, curves(sweep), where)
    for name, found in screens.items():
        found.drop(~np.isfinite(bias[name] + bias[forced[0]] + bias[forced[1]]), MISSING)
        dc.drop(found.left_out.get(JUMP, np.zeros(len(bias), dtype=bool)), JUMP)
    _drop_what_is_no_transistor_action(dc, parasitic, scope)
    return dc


def _drop_what_is_no_transistor_action(dc: Dc, parasitic: str, scope: Scope) -> None:
    bias, vt = dc.bias, thermal_voltage(dc.conditions.temperature)
    dc.drop(np.fmax(bias["vbe"], bias["vbc"]) < JUNCTION_ON - 1e-3, "with both junctions off")
    if parasitic != "lateral":
        dc.drop(_substrate_share(bias) > _SUBSTRATE_SHARE, "with the substrate diode on")
    if "ib" in dc.forced:
        dc.drop(bias["ib"] <= 0, "with no base current")
        if scope.avalanche:
            dc.drop(bias["ib"] < _LEAST_FORCED, "with too little base current forced to settle")
    elif "ib" in dc.screens:
        # Avalanche takes a share of IC. Far more than any weak avalanche is leakage or breakdown.
        multiplied = scope.avalanche & (bias["vbc"] < 0) & (-bias["ib"] < 0.2 * bias["ic"])
        dc.screens["ib"].drop((bias["ib"] <= 0) & ~multiplied, "with the base current reversed")
    if "is" in dc.screens:
        dc.screens["is"].drop(~(np.abs(_substrate_share(bias)) > _SUBSTRATE_SHARE / 4), NOISE)
    if dc.role.endswith("gummel") and dc.forced == ("vbe", "vbc"):
        drive, other = (bias[v] for v in dc.forced[:: -1 if dc.role.startswith("reverse") else 1])
        beyond = drive < JUNCTION_ON if scope.high_current else True
        dc.drop((other > drive) & beyond, "with the other junction further on")
        for name, found in dc.screens.items():
            leaking = np.zeros(len(bias), dtype=bool)
            for rows in dc.curves:
                rows = rows[drive[rows] >= JUNCTION_ON - 1e-3]
                leaking[rows] = _near_leakage(drive[rows], np.abs(bias[name][rows]), vt)
            found.drop(leaking, "near a leakage floor")


def _near_leakage(drive: Floats, current: Floats, vt: float) -> Mask:
    """Return the foot of a Gummel curve that starts flatter than any junction current."""
    foot = np.argsort(drive)[:4]
    if len(foot) < 4 or not np.nanmax(current) > 1e3 * current[foot].max():
        return np.zeros(len(drive), dtype=bool)
    flattest = 6.0  # ideality
    if np.log(current[foot[-1]] / current[foot[0]]) > np.ptp(drive[foot]) / (flattest * vt):
        return np.zeros(len(drive), dtype=bool)
    return current < 20 * middle(current[foot])


def _avalanche_onset(measurements: list[Dc]) -> float:
    """Return the VCB up to which IB holds at equal VBE; infinite if it always does."""
    forward = [dc for dc in measurements if dc.role.startswith("forward") and "ib" in dc.screens]
    if not forward:
        return np.inf
    clear = np.concatenate(
        [np.abs(dc.bias["ib"]) > 100 * dc.screens["ib"].floor["ib"] for dc in forward]
    )
    vbe, vbc, ib = (np.concatenate([dc.bias[n] for dc in forward]) for n in ("vbe", "vbc", "ib"))
    clear &= (vbe > JUNCTION_ON) & (vbc < 1e-3)
    vbe, vcb, ib = np.round(vbe[clear], 4), -vbc[clear], ib[clear]
    order = np.lexsort((vcb, vbe))
    onsets = []
    for rows in np.split(order, np.flatnonzero(np.diff(vbe[order])) + 1):
        if len(rows) and ib[rows[0]] > 0 and np.ptp(vcb[rows]) > JUNCTION_ON:
            holding = np.flatnonzero(ib[rows] > (1 - _AVALANCHE_LOSS) * ib[rows[0]])[-1]
            # A slow decline is the collector junction leaving saturation, or leakage.
            collapses = ib[rows[-1]] < 0.7 * ib[rows[0]]
            onsets.append((vcb[rows[holding]] + 1e-3 if collapses else np.inf, len(rows)))
    onset, weight = np.array(onsets or [(np.inf, 1)]).T
    # Self-heating hides the loss at high current, so the lower third of the curves decides.
    return float(np.quantile(onset, 1 / 3, weights=weight, method="inverted_cdf"))


def _gain_collapse(measurements: list[Dc]) -> float:
    """Return the VBE beyond which the gain near VBC = 0 is under a twentieth of its peak."""
    gummels = [dc for dc in measurements if dc.role == "forward_gummel" and "ib" in dc.screens]
    rows = [dc.screens["ib"].keep & (np.abs(dc.bias["vbc"]) < JUNCTION_ON / 2) for dc in gummels]
    vbe, ib, ic = (
        np.concatenate([[], *(dc.bias[n][kept] for dc, kept in zip(gummels, rows, strict=True))])
        for n in ("vbe", "ib", "ic")
    )
    gain = np.nan_to_num(ic / ib)
    holding = gain > np.quantile(gain, 0.9) / 20 if len(gain) else gain > 0
    return np.inf if not holding.any() or holding[np.argmax(vbe)] else vbe[holding].max() + 1e-3


def _cv(role: str, sweep: Sweep, where: Conditions) -> Cv:
    column = next((name for name in CV_VOLTAGES if has(sweep, name)), None)
    if column is None:
        raise ExtractionError(f"{sweep.name} has no junction voltage: {', '.join(CV_VOLTAGES)}")
    voltage, found = polarity(sweep) * sweep[column], screen(sweep, role)
    found.drop(~(sweep["c"] > 0), "not a capacitance")
    found.drop(voltage > _CV_FORWARD_MOST + 1e-6, f"more than {_CV_FORWARD_MOST} V forward")
    return Cv(CV_ROLES[role], voltage, sweep["c"], found, where)


def _rf(
    role: str, network: NetworkSweep, inputs: Inputs, sign: int, where: Conditions, scope: Scope
) -> Rf:
    if not network.bias.columns:
        raise ExtractionError(f"{network.name} states no bias, so no model can be fitted to it")
    bias = as_npn(network)
    if polarity(network) != sign:  # an off-state sweep alone can only guess its polarity
        bias = replace(bias, columns={name: -values for name, values in bias.columns.items()})
    bare = rising(without_pads(network, inputs))
    # The current fixes the operating point whatever resistance the leads add.
    # Where fT collapses at high current, IC has stopped rising and only the voltage will do.
    current = {"forward_s": "ic", "reverse_s": "ie"}.get(role, "")
    by_voltage = scope.high_current and role == "forward_s" and has(bias, "vb")
    forced = (current, "vce") if has(bias, current) and not by_voltage else ("vbe", "vbc")
    found = screen(network, role)
    if reason := unlike_the_others(network, inputs):
        found.drop(found.keep, reason)
    found.drop(~np.isfinite(bias[forced[0]] + bias[forced[1]]), MISSING)
    found.drop(np.full(len(bias), len(bare.frequency) < 3), "at too few frequencies")
    if forced[0] == current:
        found.drop(~(bias[current] > 1e-7), "with the transistor off")
    if role == "cold_s":
        found.drop(np.fmax(bias["vbe"], bias["vbc"]) > _COLD_FORWARD_MOST, "with a junction on")
    else:
        found.drop(_outside(bias, role, inputs.settings), OUTSIDE)
    product = bare.frequency * np.abs(current_gain(bare))
    # A tenth of the highest fT is past the corner of h21, and short of its feed-through.
    highest = np.median(product[:, -len(bare.frequency) // 4 :], axis=1).max()
    spot = int(np.argmin(np.abs(bare.frequency - highest / 10)))
    ft = product[:, spot]
    if role == "forward_s" and found.keep.any() and not scope.high_current:
        drive = bias["vbe"] if has(bias, "vbe") else bias["ic"]
        top = np.argmax(np.where(found.keep, ft, 0.0))
        found.drop((drive > drive[top]) & (ft < _PAST_PEAK * ft[top]), "far past the peak of fT")
    return Rf(role, bias, forced, found, bare, spot, ft, "open" in inputs.data, where)
