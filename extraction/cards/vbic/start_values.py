"""Which VBIC parameters the data reaches, and where their fit starts.

The direct methods of Gummel-Poon give all that the two models share.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ....models.vbic.card import LEADS
from ...fitting.engine.readings import Readings
from ...fitting.engine.unknowns import Unknown
from ...screening.biases import JUNCTION_ON, middle, peak
from ..gummel_poon import start_values as gummel_poon
from .parameters import LEFT_OUT, THERMAL

# The VBIC parameters that stand for each of Gummel-Poon's. The first takes its start value.
_COUNTERPARTS = {
    **{name: name for name in ("IS", "NF", "NR", "IKF", "IKR", "NKF", "RE", "TR", "XTF", "ITF")},
    **{
        "BF": "IBEI NEI WBE",
        "ISE": "IBEN",
        "NE": "NEN",
        "VAF": "VEF",
        "VAR": "VER",
        "VTF": "VTF",
    },
    **{"BR": "IBCI NCI IBEIP RBP ISRR", "ISC": "IBCN IBENP", "NC": "NCN", "TF": "TF QTF FC"},
    **{"RB": "RBI RBX", "RC": "RCX", "CJE": "CJE CBEO", "VJE": "PE", "MJE": "ME"},
    **{"CJC": "CJC CBCO", "VJC": "PC", "MJC": "MC", "XCJC": "CJEP RBP RS CSUB LB LC LE"},
    **{"CJS": "CJCP CCSO", "VJS": "PS", "MJS": "MS"},
}
_FIRST_RISE = 30.0  # K at the highest power
_MOST_RTH = 3e4  # K/W, of the smallest transistors


def reachable(readings: Readings) -> set[str]:
    """Return the parameters that belong to the regions which the readings visit."""
    shared = gummel_poon.reachable(readings)
    names = {name for theirs in shared for name in _COUNTERPARTS.get(theirs, "").split()}
    # Only a change of VCE tells heat from resistance, and shows avalanche.
    if "VAF" in shared and not _base_current_holds(readings):
        names |= {"RTH", "AVC1", "AVC2", *THERMAL}
    if {"BF", "RC"} <= shared and ("BR" in shared or "TF" in shared):
        names |= {"RCI", "GAMM", "VO", "HRCF"}
    if "TF" in shared:
        names |= {"QCO", "TR"}
    if "BR" in shared and any("is" in dc.screens for dc in readings.dc):
        names |= {"ISP", "NFP", "IKP", "WSP"}
    return names


def _base_current_holds(readings: Readings) -> bool:
    """Return whether IB holds to 0.1 % along the output curves, up to the highest VCE and power.

    Heat would raise it and avalanche lower it. Without this test, either could mimic a slope of IC.
    """
    curves = [
        dc.bias.take(rows[(dc.screens["ib"].keep & (dc.bias["vbc"] < 0))[rows]])
        for dc in readings.dc
        if dc.role == "forward_output" and "ib" in dc.screens
        for rows in dc.curves
    ]
    if not (curves := [curve for curve in curves if len(curve) >= 6]):
        return False
    vce, power = max(peak(c["vce"]) for c in curves), max(peak(c["vce"] * c["ic"]) for c in curves)
    covered = 2 * vce > peak(readings.stacked("vce")) and 10 * power > highest_power(readings)
    curves.sort(key=lambda curve: middle(curve["ic"]))
    changes = [middle(curve["ib"][-3:]) / middle(curve["ib"][:3]) - 1 for curve in curves]
    # At a high current, the Early effect lowers IB a little through the drop in RE.
    return covered and max(changes) < 1e-3 and changes[0] > -1e-3 and min(changes) > -0.02


def start_values(readings: Readings) -> dict[str, float]:
    """Return a value for every parameter."""
    direct = gummel_poon.run_direct_methods(readings, {})
    if not 0.8 < direct.values.get("NF", 1.0) < 1.5:  # a line through heated output curves
        direct.values = {n: v for n, v in direct.values.items() if n not in ("IS", "NF", "ISE")}
    theirs = gummel_poon.start_values(readings, direct)
    p = LEFT_OUT | {_COUNTERPARTS[n].split()[0]: v for n, v in theirs.items() if n in _COUNTERPARTS}
    p |= {name: unknown.usual[0] for name, unknown in THERMAL.items()}
    p |= {"IBEI": p["IS"] / theirs["BF"], "NEI": p["NF"], "NCI": p["NR"], "NFP": p["NR"]}
    # The reverse base current is shared by the inner junction, the outer one and the substrate.
    p |= dict.fromkeys(("IBCI", "IBEIP", "ISP"), 0.3 * p["IS"] / theirs["BR"])
    p |= {"IBENP": p["IBCN"], "IKP": 0.1 * p["IKR"]}
    p |= {"RBX": theirs["RBM"], "RBI": theirs["RB"] - theirs["RBM"]}
    resistance = _saturation_resistance(readings) or theirs["RC"]
    p |= {"RCX": 0.3 * resistance, "RCI": 0.7 * resistance, "RBP": 0.3 * resistance}
    p |= {"GAMM": 1e-11 ** (300 / readings.temperature), "VO": 3.0, "HRCF": 10.0}
    p |= {"RTH": min(_FIRST_RISE / highest_power(readings), _MOST_RTH / 10)}
    p |= _avalanche(readings, p)
    if any(rf.screen.keep.any() for rf in readings.rf):
        p |= {"CJC": p["CJC"] / 3, "CJEP": p["CJC"] / 3, "CBCO": p["CJC"] / 3, "CSUB": p["CJCP"]}
        p["RS"] = 1 / (
            2 * np.pi * max(rf.network.frequency.max() for rf in readings.rf) * p["CJCP"]
        )
    else:
        p["CJEP"] = 0.0
    if not any(rf.role == "reverse_s" for rf in readings.rf):
        p["TR"] = p["TF"]
    return p | {"XTF": 1.0, "VTF": 10.0}


def highest_power(readings: Readings) -> float:
    """Return the highest IC VCE among the DC readings in use."""
    biases = [dc.bias.take(dc.used) for dc in readings.dc]
    return max([1e-6, *(peak(bias["ic"] * bias["vce"]) for bias in biases)])


def _saturation_resistance(readings: Readings) -> float:
    """Return VCE/IC where the highest output curve reaches 80 % of its current, or 0."""
    outputs = [dc for dc in readings.dc if dc.role == "forward_output"]
    curves = [dc.bias.take(rows[dc.used[rows]]) for dc in outputs for rows in dc.curves]
    if not (curves := [curve for curve in curves if len(curve) > 3 and middle(curve["ic"]) > 0]):
        return 0.0
    top = max(curves, key=lambda curve: middle(curve["ic"]))
    knee = 0.8 * middle(top["ic"])
    offset = 0.15  # V that the junctions themselves need to leave saturation
    return max(float(top["vce"][top["ic"] >= knee].min()) - offset, 0.05) / knee


def _avalanche(readings: Readings, p: Mapping[str, float]) -> dict[str, float]:
    """Return AVC1 and AVC2 that explain the base current missing at the highest VCB."""
    vbe, vcb, ib, ic = (readings.stacked(n) for n in ("vbe", "vbc", "ib", "ic"))
    vcb = -vcb
    active = np.isfinite(vbe + vcb + ib) & (ic > 1e-7) & (vcb > -JUNCTION_ON)
    highest, share = max(peak(vcb[active]), 1.0), 0.0
    low, high = active & (vcb < highest / 3) & (ib > 0), active & (vcb > 0.95 * highest)
    if low.any() and high.any():
        order = np.argsort(vbe[low])
        usual = np.interp(vbe[high], vbe[low][order], (ib / ic)[low][order])
        share = float(np.quantile(usual - (ib / ic)[high], 0.7))
    share = float(np.clip(share, min(0.01 * p["IBEI"] / p["IS"], 1e-3), 0.3))
    across = highest + p["PC"]
    return {"AVC1": 1.0, "AVC2": np.log(across / share) * across ** (1 - p["MC"])}


def suited(
    unknowns: Mapping[str, Unknown], readings: Readings, start: Mapping[str, float]
) -> dict[str, Unknown]:
    """Return the unknowns with the steps and the usual values of a device of this size."""
    found = dict(unknowns)
    steps = {name: 2 * start[name] for name in ("RE", "RBX", "RBI", "RCX", "RCI", "RBP", "RTH")}
    steps |= dict.fromkeys(("CBCO", "CJEP"), 2 * start["CJC"])
    steps |= {"CBEO": start["CJE"], "CCSO": start["CJCP"], "CSUB": 3 * start["CJCP"]}
    steps |= {"TR": 10 * start["TR"], "QCO": start["CJC"]}
    if top := max((rf.network.frequency.max() for rf in readings.rf), default=0.0):
        steps |= dict.fromkeys(LEADS, 10 / (2 * np.pi * top))  # 10 ohm
    for name in steps.keys() & found.keys():
        found[name] = replace(found[name], step=steps[name] or found[name].step)
    # Each of these could be mimicked: by an overlap capacitance, or by a junction near its limit.
    for name, spread in {"CJC": 0.7, "CJCP": 0.7, "CJE": 0.3, "TF": 0.3}.items():
        if name in found:
            found[name] = replace(found[name], usual=(start[name], spread))
    if not readings.rf:  # DC curves hardly tell the base resistance from hFE RE
        for name in {"RBX", "RBI"} & found.keys():
            like = gummel_poon.suited({"RB": found[name]}, readings, {**start, "RB": 0.0}, set())
            found[name] = like["RB"]
    if "ITF" in found:  # far below the measured currents, XTF would only repeat TF
        found["ITF"] = replace(found["ITF"], usual=(start["ITF"], 1.5))
    return found
