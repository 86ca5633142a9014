"""The SPICE Gummel-Poon equations as ngspice evaluates them, for any number of biases at once.

Voltages are those of the inner junctions, positive when forward, so a PNP is an NPN here.
Everything is plain numpy arithmetic on `Value`, so the fit can pass numbers that carry their
own derivatives through the same equations.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

Value = Any  # a float, an array, or anything else that numpy can calculate with
Parameters = Mapping[str, Value]

_DRIFTING = "NF NR NE NC VAF VAR IKF IKR RB RBM IRB RE RC TF ITF TR"
# ngspice multiplies each of these by 1 + T1 dT + T2 dT^2, where dT is the rise above TNOM.
DRIFTS = {
    name: (f"T{name}1", f"T{name}2") if name != "RBM" else ("TRM1", "TRM2")
    for name in _DRIFTING.split()
}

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
    **{coefficient: 0.0 for pair in DRIFTS.values() for coefficient in pair},
}

_LARGEST_EXPONENT = 200.0  # far beyond any real current, and its square still fits a float


def absent(value: Value, off: float = 0.0) -> bool:
    """Return whether a parameter stands at the value that switches its effect off."""
    return isinstance(value, int | float) and value == off


def _diode_current(voltage: Value, saturation: Value, n_vt: Value) -> Value:
    if absent(saturation):
        return 0.0
    x = voltage / n_vt
    conducting = np.real(x) >= -3
    if np.max(np.real(x), initial=0.0) > _LARGEST_EXPONENT:
        x = np.where(np.real(x) < _LARGEST_EXPONENT, x, _LARGEST_EXPONENT)
    tail = (-3 / math.e) / np.where(conducting, -3.0, x)
    return saturation * (np.where(conducting, np.exp(x), tail * tail * tail) - 1)


def _diode_conductance(voltage: Value, current: Value, saturation: Value, n_vt: Value) -> Value:
    if absent(saturation):
        return 0.0
    conducting = np.real(voltage) >= -3 * np.real(n_vt)
    return (current + saturation) / np.where(conducting, n_vt, voltage / -3)


def diode(voltage: Value, saturation: Value, n_vt: Value) -> tuple[Value, Value]:
    """Return a junction's current and conductance; below -3 n VT, SPICE's cubic tail."""
    current = _diode_current(voltage, saturation, n_vt)
    return current, _diode_conductance(voltage, current, saturation, n_vt)


class Conductances(NamedTuple):
    """Derivatives of the DC state: ``x_e`` is dx/dVBE and ``x_c`` is dx/dVBC."""

    forward_e: Value
    reverse_c: Value
    qb_e: Value
    qb_c: Value
    transport_e: Value
    transport_c: Value
    ib_e: Value
    ib_c: Value


class Static:
    """The inner transistor's DC state.

    The transport current is (IF - IR)/qb, with qb = (1 + (1 + 4 IF/IKF + 4 IR/IKR)^NKF)/(2 X)
    and X = 1 - VBC/VAF - VBE/VAR.
    """

    def __init__(self, p: Parameters, vbe: Value, vbc: Value, vt: float) -> None:
        self._p = p
        laws = (vbe, "IS", "NF"), (vbc, "IS", "NR"), (vbe, "ISE", "NE"), (vbc, "ISC", "NC")
        diodes = [(v, p[saturation], p[n] * vt) for v, saturation, n in laws]
        currents = [_diode_current(*one) for one in diodes]
        self._diodes = list(zip(diodes, currents, strict=True))
        self.forward, self.reverse, leak_be, leak_bc = currents
        self._early = 1 - vbc / p["VAF"] - vbe / p["VAR"]
        self._injection = 1 + self.forward * (4 / p["IKF"]) + self.reverse * (4 / p["IKR"])
        self._root = self._injection ** p["NKF"]
        self.qb = (1 + self._root) / (2 * self._early)
        self.transport = (self.forward - self.reverse) / self.qb
        self.ibe = self.forward / p["BF"] + leak_be
        self.ibc = self.reverse / p["BR"] + leak_bc
        self.ib = self.ibe + self.ibc

    @cached_property
    def slopes(self) -> Conductances:
        """The derivatives by the junction voltages."""
        p, qb = self._p, self.qb
        forward, reverse, leak_be, leak_bc = (
            _diode_conductance(v, current, saturation, n_vt)
            for (v, saturation, n_vt), current in self._diodes
        )
        root = 2 * p["NKF"] * self._root / self._injection
        qb_e = (qb / p["VAR"] + root * forward / p["IKF"]) / self._early
        qb_c = (qb / p["VAF"] + root * reverse / p["IKR"]) / self._early
        return Conductances(
            forward_e=forward,
            reverse_c=reverse,
            qb_e=qb_e,
            qb_c=qb_c,
            transport_e=(forward - self.transport * qb_e) / qb,
            transport_c=-(reverse + self.transport * qb_c) / qb,
            ib_e=forward / p["BF"] + leak_be,
            ib_c=reverse / p["BR"] + leak_bc,
        )


def crowding(x: Value) -> tuple[Value, Value]:
    """Return 3 (tan z - z)/(z tan^2 z), the share of RB - RBM left at x = IB/IRB, and its slope."""
    step = 1e-30  # a complex step has no rounding error
    share = _crowding(x + 1j * step)
    return share.real, share.imag / step


def _crowding(x: Value) -> Value:
    x = np.where(np.real(x) > 1e-9, x, 1e-9)  # SPICE's floor; then its 144/pi^2 and 24/pi^2
    z = 14.59025 / 2.4317 * np.sqrt(x) / (1 + np.sqrt(1 + 14.59025 * x))
    cot = 1 / np.tan(z)
    return 3 * cot * (1 / z - cot)


def base_resistance(p: Parameters, state: Static) -> Value:
    """Return what falls from RB to RBM with `crowding` where IRB is given, and else as 1/qb."""
    share = 1 / state.qb if absent(p["IRB"], math.inf) else _crowding(state.ib / p["IRB"])
    return p["RBM"] + (p["RB"] - p["RBM"]) * share


def base_resistance_slopes(p: Parameters, state: Static) -> tuple[Value, Value]:
    """Return the derivatives of `base_resistance` by VBE and by VBC."""
    span, g = p["RB"] - p["RBM"], state.slopes
    if absent(p["IRB"], math.inf):
        return -span / state.qb**2 * g.qb_e, -span / state.qb**2 * g.qb_c
    slope = crowding(state.ib / p["IRB"])[1] * (span / p["IRB"])
    return slope * g.ib_e, slope * g.ib_c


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
    s = Static(p, vbe, vbc, vt)
    g = s.slopes
    on = np.real(vbe) > 0
    w = 1.0 if absent(p["ITF"]) else s.forward / (np.where(on, s.forward, 0.0) + p["ITF"])
    excess = p["XTF"] * np.exp(vbc / 1.44 / p["VTF"]) * w * w
    stored = s.forward * (1 + excess) / s.qb
    stored_e = (g.forward_e * (1 + excess * (3 - 2 * w)) - stored * g.qb_e) / s.qb
    stored_c = (s.forward * excess / 1.44 / p["VTF"] - stored * g.qb_c) / s.qb
    collector = p["CJC"], p["VJC"], p["MJC"], p["FC"]
    return HybridPi(
        rb=base_resistance(p, s),
        gpi=g.ib_e,
        gmu=g.ib_c,
        gm=g.transport_e,
        gr=g.transport_c,
        delay=p["PTF"] * p["TF"] * (math.pi / 180),
        cbe=p["TF"] * np.where(on, stored_e, g.forward_e)
        + depletion(vbe, p["CJE"], p["VJE"], p["MJE"], p["FC"]),
        cbe_c=p["TF"] * np.where(on, stored_c, 0.0),
        cbc=p["TR"] * g.reverse_c + p["XCJC"] * depletion(vbc, *collector),
        cbx=(1 - p["XCJC"]) * depletion(vbx, *collector),
        csub=depletion(vsub, p["CJS"], p["VJS"], p["MJS"], 0.0),
    )
