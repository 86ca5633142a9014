"""Which parameters the data reaches, and where their fit starts."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...fitting.engine.capacitances import capacitances, cold_curves
from ...fitting.engine.readings import Readings
from ...fitting.engine.unknowns import Unknown, colder
from ...result import ExtractionError, Plot
from ...screening.biases import JUNCTION_ON, middle, peak
from . import direct_ac, direct_dc
from .direct_dc import FORWARD, REVERSE, Estimate, Names

_USUAL = {"IS": 1e-16, "NF": 1.0, "BF": 100.0, "NR": 1.0, "BR": 1.0, "VAF": 100.0, "VAR": 30.0}
_USUAL |= {"RB": 50.0, "RE": 2.0, "RC": 10.0, "TF": 1e-11, "TR": 1e-9, "NE": 1.8, "NC": 1.8}
_USUAL |= {"NKF": 0.5, "XTF": 0.0, "VTF": 1e6, "PTF": 0.0, "XCJC": 1.0, "RLEAD": 0.0}
_USUAL |= {n + j: v for j in "ECS" for n, v in (("VJ", 0.75), ("MJ", 0.33), ("CP", 0.0))}


@dataclass(eq=False)
class Direct:
    """What the direct methods found. One that the data cannot support adds nothing."""

    values: dict[str, float] = field(default_factory=dict)
    plots: dict[str, Plot] = field(default_factory=dict)

    def add(self, method: Callable[..., Estimate], *arguments: Any) -> None:
        """Run a method, and keep those of its values that are physical and not yet known."""
        with suppress(ExtractionError):
            found = method(*arguments)
            physical = {n: float(v) for n, v in found.values.items() if 0 < v < np.inf}
            self.values = physical | self.values
            self.plots = {plot.name: plot for plot in found.plots} | self.plots


def run_direct_methods(readings: Readings, strays: dict[str, float]) -> Direct:
    """Run each direct method that has data, in the order in which they need each other."""
    found, vt = Direct(), readings.vt
    found.add(direct_dc.early_voltages, readings.dc)
    for dc in readings.dc:
        if dc.role == "flyback":
            found.add(direct_dc.flyback, dc)
    for names, resistance in (
        (FORWARD, direct_dc.ning_tang),
        (REVERSE, direct_dc.collector_resistance),
    ):
        with suppress(ExtractionError):
            gummel = direct_dc.choose_gummel(readings.dc, names, found.values)
            # Each direction's own intercept, since IS trades off against the ideality.
            own = direct_dc.saturation_current(gummel, vt)
            found.add(lambda estimate: estimate, own)
            found.add(direct_dc.gain_and_knee, gummel)
            p = {names.beta: 1 / gummel.inverse_gain[gummel.peak]} | found.values | own.values
            found.add(direct_dc.recombination, gummel, p, vt)
            found.add(resistance, gummel, p, vt)
    cold = [cv for rf in readings.rf if rf.role == "cold_s" for cv in cold_curves(rf)]
    for cv in (*readings.cv, *cold):
        found.add(direct_ac.junction_law, cv, strays.get("CP" + cv.junction, 0.0))
    forward = [rf for rf in readings.rf if rf.role == "forward_s" and rf.screen.keep.any()]
    for rf in sorted(forward, key=lambda rf: -rf.ft.max()):
        found.add(direct_ac.forward_transit_time, rf)
    found.plots = dict(reversed(found.plots.items()))
    return found


def _moves(voltage: np.ndarray) -> bool:
    return bool(voltage.size and np.ptp(voltage) > JUNCTION_ON)


def reachable(readings: Readings) -> set[str]:
    """Return the parameters that belong to the regions which the readings visit.

    Any other could be moved only to mimic something else, and would come out plausible but wrong.
    """
    vbe, vbc, vce = (readings.stacked(name) for name in ("vbe", "vbc", "vce"))
    vbe = np.where(np.isnan(vbe), 0.75 + np.minimum(vce, 0.0), vbe)  # the base current was forced
    vbc = np.where(np.isnan(vbc), vbe - vce, vbc)
    forward, reverse = vbe > JUNCTION_ON, vbc > JUNCTION_ON
    roles = {rf.role for rf in readings.rf if rf.screen.keep.any()}
    names = {"IS"} if len(vbe) or roles - {"cold_s"} else set()
    if len(vbe) or roles:
        names |= {"RB", "RE"}
    if forward.any() or "forward_s" in roles:
        names |= {"NF", "BF", "ISE", "NE", "IKF", "NKF", "VAR", "RBM", "IRB"}
    if reverse.any() or "reverse_s" in roles:
        names |= {"NR", "BR", "ISC", "NC", "IKR", "RC", "RBM", "IRB"}
    if _moves(vbc[forward & (vce > JUNCTION_ON)]) or "forward_s" in roles:
        names.add("VAF")
    if _moves(vbe[reverse & (vce < -JUNCTION_ON)]):
        names.add("VAR")
    junctions = "ECS" if roles else [cv.junction for cv in readings.cv if cv.screen.keep.any()]
    names |= {name + junction for junction in junctions for name in ("CJ", "VJ", "MJ")}
    if roles:
        names |= {"RC", "XCJC"}
    if "forward_s" in roles:
        names |= {"TF", "XTF", "ITF", "VTF", "PTF", "RLEAD"}
    if "reverse_s" in roles:
        names.add("TR")
    parasitics = {
        "integrated": {"ISP"},
        "lateral": {"ISPE"} | ({"ISPC"} if reverse.any() else set()),
    }
    return names | parasitics.get(readings.parasitic, set())


def start_values(readings: Readings, found: Direct) -> dict[str, float]:
    """Return a value for every parameter: the direct one, else one that suits the readings."""
    cold = {"IS": _USUAL["IS"] ** colder(readings.temperature)}
    p = _USUAL | cold | _from_s_parameters(readings) | found.values
    for names in (FORWARD, REVERSE):
        p |= _anchored(readings, names, p, found.values)
    largest_ib = max(peak(readings.stacked("ib")), 1e-6)
    # No resistance can drop more than the sweep rose above the junction's own voltage.
    p["RB"] = min(max(p["RB"], 1.0), 0.3 / largest_ib)
    p["RE"] = min(p["RE"], 0.3 / max(peak(readings.stacked("ie")), 1e-6))
    p["RC"] = min(p["RC"], 0.5 / max(peak(readings.stacked("ic")), 1e-6))
    p |= {"RB": 1.5 * p["RB"], "RBM": 0.5 * p["RB"], "IRB": 0.2 * largest_ib}
    p |= {"ISP": 0.3 * p["IS"] / p["BR"], "ISPE": 0.1 * p["IS"], "ISPC": 0.1 * p["IS"]}
    for cv in readings.cv:
        p.setdefault("CJ" + cv.junction, middle(cv.capacitance[cv.screen.keep]))
    return p


def suited(
    unknowns: Mapping[str, Unknown], readings: Readings, start: Mapping[str, float], early: set[str]
) -> dict[str, Unknown]:
    """Return the unknowns with the steps and the usual values of a device of this size and gain."""
    found = dict(unknowns)
    for name, unknown in unknowns.items():
        if unknown.unit == "ohm":
            found[name] = replace(unknown, step=max(unknown.step, 2 * start[name]))
        if name in early:  # one curve's slope shows it better than a family that the model misses
            found[name] = replace(unknown, usual=(start[name], 0.2 / start[name]))
        if name in ("BF", "BR"):
            found[name] = replace(unknown, usual=(start[name], 1.0))
    if "RC" in found and (largest := peak(readings.stacked("ic"))):
        found["RC"] = replace(found["RC"], usual=(0.0, 2.0 / largest))  # no sweep drops many volts
    vbe, vbc, ie = (readings.stacked(name) for name in ("vbe", "vbc", "ie"))
    active = np.flatnonzero((vbc < JUNCTION_ON) & (ie < 0) & (vbe > 0))
    if "RB" in found and active.size:
        # DC curves hardly tell RB from hFE RE. All of the excess voltage at the highest current
        # gives the most that RE can be, and RB is seldom more than some tens of times that.
        top = active[np.argmin(ie[active])]
        ideal = start["NF"] * readings.vt * np.log(-ie[top] / start["IS"])
        most = max(vbe[top] - ideal, readings.vt) / -ie[top]
        found["RB"] = replace(found["RB"], usual=(0.0, 10 * most))
    return found


def _anchored(
    readings: Readings, names: Names, p: dict[str, float], direct_values: dict[str, float]
) -> dict[str, float]:
    """Return what the direct methods missed, such that each term just shows in the readings."""
    drive, current, ib = (readings.stacked(name) for name in (names.drive, names.current, "ib"))
    active = (current > 0) & (drive > readings.stacked(names.other) + JUNCTION_ON / 2)
    guess = {names.knee: 2 * max(peak(current), 1e-3)}
    n_vt = p[names.n] * readings.vt
    if active.any() and "IS" not in direct_values and names is FORWARD:
        guess["IS"] = peak(current[active] * np.exp(-drive[active] / n_vt))
    if (gain := peak(current[active] / ib[active])) > 0:
        guess[names.beta] = gain
    lowest = drive[active].min() if active.any() else 0.5
    ideal = p["IS"] / guess.get(names.beta, p[names.beta]) * np.exp(lowest / n_vt)
    n_leak = _USUAL[names.n_leak]
    guess = {name: value for name, value in guess.items() if name not in direct_values}
    if names.leak not in direct_values or not 1.0 < p[names.n_leak] < 4.0:  # a line through noise
        guess[names.leak] = 0.3 * ideal * np.exp(-lowest / (n_leak * readings.vt))
        guess[names.n_leak] = n_leak
    return guess


def _from_s_parameters(readings: Readings) -> dict[str, float]:
    p = {}
    for rf in sorted(readings.rf, key=lambda rf: rf.role != "reverse_s"):
        if not (keep := rf.screen.keep).any():
            continue
        found = capacitances(rf, rf.network.s[keep])
        size = max(np.abs(found["C"]).min(), 1e-16)
        p |= {"CJ" + j: float(np.clip(c.min(), size / 3, size * 3)) for j, c in found.items()}
        if rf.role == "forward_s":
            p |= {"TF": 0.6 / (2 * np.pi * rf.ft.max()), "ITF": peak(rf.bias["ic"][keep]) or 1e-2}
        if rf.role == "reverse_s" and (tr := direct_ac.rough_reverse_transit_time(rf)) > 0:
            p["TR"] = tr
    return p
