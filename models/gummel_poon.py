"""The SPICE Gummel-Poon equations as ngspice evaluates them, for any number of biases at once.

Voltages are those of the inner junctions, positive when forward, so a PNP is an NPN here.
Everything is plain numpy arithmetic on `Value`, so the fit can pass numbers that carry their
own derivatives through the same equations.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

Value = Any  # a float, an array, or anything else that numpy can calculate with
Parameters = Mapping[str, Value]

# An infinite value switches its effect off, as leaving it out of a card does. RBM defaults to RB.
DEFAULTS: dict[str, float] = {
    **{"IS": 1e-16, "NF": 1.0, "BF": 100.0, "ISE": 0.0, "NE": 1.5},
    **{"NR": 1.0, "BR": 1.0, "ISC": 0.0, "NC": 2.0},
    **{"VAF": math.inf, "VAR": math.inf, "IKF": math.inf, "IKR": math.inf, "NKF": 0.5},
    **{"RB": 0.0, "RBM": 0.0, "IRB": math.inf, "RE": 0.0, "RC": 0.0},
    **{"CJE": 0.0, "VJE": 0.75, "MJE": 0.33, "CJC": 0.0, "VJC": 0.75, "MJC": 0.33},
    **{"XCJC": 1.0, "FC": 0.5, "CJS": 0.0, "VJS": 0.75, "MJS": 0.0, "ISS": 0.0, "NS": 1.0},
    **{"TF": 0.0, "XTF": 0.0, "VTF": math.inf, "ITF": 0.0, "PTF": 0.0, "TR": 0.0},
    **{"EG": 1.11, "XTI": 3.0, "XTB": 0.0},
}

_LARGEST_EXPONENT = 200.0  # far beyond any real current, and its square still fits a float


class Static(NamedTuple):
    """The inner transistor's DC state. ``x_e`` is dx/dVBE and ``x_c`` is dx/dVBC."""

    forward: Value  # the ideal diode current of the emitter junction
    forward_e: Value
    reverse: Value
    reverse_c: Value
    qb: Value  # the normalised base charge
    qb_e: Value
    qb_c: Value
    transport: Value  # from collector to emitter
    transport_e: Value
    transport_c: Value
    ibe: Value  # base current into the emitter junction
    ibe_e: Value
    ibc: Value
    ibc_c: Value

    @property
    def ib(self) -> Value:
        """The current into the base."""
        return self.ibe + self.ibc

    @property
    def ic(self) -> Value:
        """The current into the collector."""
        return self.transport - self.ibc


def absent(value: Value, off: float = 0.0) -> bool:
    """Return whether a parameter stands at the value that switches its effect off."""
    return isinstance(value, int | float) and value == off


def diode(voltage: Value, saturation: Value, n_vt: Value) -> tuple[Value, Value]:
    """Return a junction's current and conductance; below -3 n VT, SPICE's cubic tail."""
    if absent(saturation):
        return 0.0, 0.0
    x = voltage / n_vt
    conducting = np.real(x) >= -3
    growth = np.exp(np.where(np.real(x) < _LARGEST_EXPONENT, x, _LARGEST_EXPONENT))
    inverse = 1 / np.where(conducting, -3.0, x)
    tail = inverse * inverse * inverse * (3 / math.e) ** 3
    current = np.where(conducting, growth, -tail) - 1
    slope = np.where(conducting, growth, 3 * tail * inverse)
    return saturation * current, saturation / n_vt * slope


def static(p: Parameters, vbe: Value, vbc: Value, vt: float) -> Static:
    """Return the currents and conductances.

    ICT = (IF - IR)/qb, with qb = (1 + (1 + 4 IF/IKF + 4 IR/IKR)^NKF)/(2 X) and
    X = 1 - VBC/VAF - VBE/VAR.
    """
    forward, forward_e = diode(vbe, p["IS"], p["NF"] * vt)
    reverse, reverse_c = diode(vbc, p["IS"], p["NR"] * vt)
    leak_be, leak_be_e = diode(vbe, p["ISE"], p["NE"] * vt)
    leak_bc, leak_bc_c = diode(vbc, p["ISC"], p["NC"] * vt)
    q1 = 1 / (1 - vbc / p["VAF"] - vbe / p["VAR"])
    injection = 1 + forward * (4 / p["IKF"]) + reverse * (4 / p["IKR"])
    root = injection ** p["NKF"]
    root_slope = 2 * p["NKF"] * root / injection
    qb = q1 * (1 + root) / 2
    qb_e = q1 * (qb / p["VAR"] + root_slope * forward_e / p["IKF"])
    qb_c = q1 * (qb / p["VAF"] + root_slope * reverse_c / p["IKR"])
    transport = (forward - reverse) / qb
    return Static(
        forward=forward,
        forward_e=forward_e,
        reverse=reverse,
        reverse_c=reverse_c,
        qb=qb,
        qb_e=qb_e,
        qb_c=qb_c,
        transport=transport,
        transport_e=(forward_e - transport * qb_e) / qb,
        transport_c=-(reverse_c + transport * qb_c) / qb,
        ibe=forward / p["BF"] + leak_be,
        ibe_e=forward_e / p["BF"] + leak_be_e,
        ibc=reverse / p["BR"] + leak_bc,
        ibc_c=reverse_c / p["BR"] + leak_bc_c,
    )


def crowding(x: Value) -> tuple[Value, Value]:
    """Return 3 (tan z - z)/(z tan^2 z), the share of RB - RBM left at x = IB/IRB, and its slope."""
    flowing = np.real(x) > 1e-9  # SPICE's own floor, and its rounding of 144/pi^2 and 24/pi^2
    x = np.where(flowing, x, 1e-9)
    root = np.sqrt(1 + 14.59025 * x)
    z = 14.59025 / 2.4317 * np.sqrt(x) / (1 + root)
    cot = 1 / np.tan(z)
    by_z = 3 * ((1 + cot * cot) * (2 * cot - 1 / z) - cot / (z * z))
    return 3 * cot * (1 / z - cot), np.where(flowing, by_z * z / (2 * x * root), 0.0)


def base_resistance(p: Parameters, state: Static) -> tuple[Value, Value, Value]:
    """Return the base resistance and its derivatives by VBE and VBC.

    It falls from RB to RBM with `crowding` where IRB is given, and otherwise as 1/qb.
    """
    span = p["RB"] - p["RBM"]
    if absent(p["IRB"], math.inf):
        slope = -span / (state.qb * state.qb)
        return p["RBM"] + span / state.qb, slope * state.qb_e, slope * state.qb_c
    share, slope = crowding(state.ib / p["IRB"])
    slope = slope * (span / p["IRB"])
    return p["RBM"] + span * share, slope * state.ibe_e, slope * state.ibc_c


def depletion(voltage: Value, cj: Value, vj: Value, mj: Value, fc: Value) -> Value:
    """Return CJ/(1 - V/VJ)^MJ, continued as a straight line above FC VJ."""
    if absent(cj):
        return 0.0 * voltage
    x = voltage / vj
    curved = np.where(np.real(x) < np.real(fc), x, fc)
    return cj * (1 - curved) ** -mj * (1 + mj * (x - curved) / (1 - fc))


class HybridPi(NamedTuple):
    """The small-signal circuit at one bias. As in SPICE, `rb` is the DC resistance."""

    rb: Value
    gpi: Value
    gmu: Value
    gm: Value  # of the transport current by VBE
    gr: Value  # and by VBC
    delay: Value  # of `gm`
    cbe: Value
    cbe_c: Value  # of the emitter junction's charge by VBC
    cbc: Value
    cbx: Value  # from the base terminal to the inner collector
    csub: Value

    def admittances(self, omega: Value) -> tuple[tuple[Value, Value], tuple[Value, Value]]:
        """Return the currents from base to emitter and to collector, for unit VBE and unit VBC."""
        jw = 1j * omega
        gm = self.gm * np.exp(-jw * self.delay)
        return (
            (self.gpi + gm + jw * self.cbe, self.gr + jw * self.cbe_c),
            (-gm, self.gmu - self.gr + jw * self.cbc),
        )


def hybrid_pi(
    p: Parameters, vbe: Value, vbc: Value, vbx: Value, vsub: Value, vt: float
) -> HybridPi:
    """Return the small-signal circuit.

    The forward charge is TF (1 + XTF w^2 exp(VBC/(1.44 VTF))) IF/qb, with w = IF/(IF + ITF).
    """
    s = static(p, vbe, vbc, vt)
    on = np.real(vbe) > 0
    w = 1.0 if absent(p["ITF"]) else s.forward / (np.where(on, s.forward, 0.0) + p["ITF"])
    excess = p["XTF"] * np.exp(vbc / 1.44 / p["VTF"]) * w * w
    stored = s.forward * (1 + excess) / s.qb
    stored_e = (s.forward_e * (1 + excess * (3 - 2 * w)) - stored * s.qb_e) / s.qb
    stored_c = (s.forward * excess / 1.44 / p["VTF"] - stored * s.qb_c) / s.qb
    collector = p["CJC"], p["VJC"], p["MJC"], p["FC"]
    return HybridPi(
        rb=base_resistance(p, s)[0],
        gpi=s.ibe_e,
        gmu=s.ibc_c,
        gm=s.transport_e,
        gr=s.transport_c,
        delay=p["PTF"] * p["TF"] * (math.pi / 180),
        cbe=p["TF"] * np.where(on, stored_e, s.forward_e)
        + depletion(vbe, p["CJE"], p["VJE"], p["MJE"], p["FC"]),
        cbe_c=p["TF"] * np.where(on, stored_c, 0.0),
        cbc=p["TR"] * s.reverse_c + p["XCJC"] * depletion(vbc, *collector),
        cbx=(1 - p["XCJC"]) * depletion(vbx, *collector),
        csub=depletion(vsub, p["CJS"], p["VJS"], p["MJS"], 0.0),
    )
