"""The VBIC 1.2 equations (McAndrew and others, 1996), for any number of biases at once.

Voltages are positive when forward, so a PNP is an NPN here. The inner nodes are the published
ones: bx and bi (outer and inner base), ei, cx and ci (either end of the epitaxial collector), bp
(the parasitic transistor's base) and si. As in `gummel_poon`, everything is plain numpy arithmetic,
so numbers that carry derivatives and complex steps both pass through.

Left out are excess phase (TD), emitter breakdown, reach-through and the smoothed depletion charge.
"""

import math
from functools import cached_property

import numpy as np

from ..gummel_poon import Parameters, Value, absent
from ..physics import BOLTZMANN, CHARGE

# ngspice's defaults. An infinite value switches its effect off, as 0 does in a card.
DEFAULTS: dict[str, float] = {
    **{"IS": 1e-16, "NF": 1.0, "NR": 1.0, "ISRR": 1.0, "VEF": math.inf, "VER": math.inf},
    **{"IKF": math.inf, "IKR": math.inf, "NKF": 0.5, "QBM": 0.0},
    **{"IBEI": 1e-18, "NEI": 1.0, "IBEN": 0.0, "NEN": 2.0, "WBE": 1.0},
    **{"IBCI": 1e-16, "NCI": 1.0, "IBCN": 0.0, "NCN": 2.0, "AVC1": 0.0, "AVC2": 0.0},
    **{"RE": 0.0, "RBX": 0.0, "RBI": 0.1, "RCX": 0.0, "RCI": 0.1, "RBP": 0.1, "RS": 0.0},
    **{"GAMM": 0.0, "VO": math.inf, "HRCF": 1.0, "QCO": 0.0},
    **{"ISP": 0.0, "NFP": 1.0, "WSP": 1.0, "IKP": math.inf, "IBEIP": 0.0, "IBENP": 0.0},
    **{"IBCIP": 0.0, "NCIP": 1.0, "IBCNP": 0.0, "NCNP": 2.0},
    **{"CJE": 0.0, "PE": 0.75, "ME": 0.33, "CJC": 0.0, "CJEP": 0.0, "PC": 0.75, "MC": 0.33},
    **{"CJCP": 0.0, "PS": 0.75, "MS": 0.33, "FC": 0.9, "CBEO": 0.0, "CBCO": 0.0, "CCSO": 0.0},
    **{"TF": 0.0, "QTF": 0.0, "XTF": 0.0, "VTF": math.inf, "ITF": 0.0, "TR": 0.0},
    **{"RTH": 0.0, "CTH": 0.0, "XIS": 3.0, "XII": 3.0, "XIN": 3.0, "XISR": 0.0, "DEAR": 0.0},
    **dict.fromkeys(("EA", "EAIE", "EAIC", "EAIS", "EANE", "EANC", "EANS", "EAP"), 1.12),
    **dict.fromkeys(("XRE", "XRBX", "XRBI", "XRCX", "XRCI", "XRBP", "XRS", "XVO", "XIKF"), 0.0),
    **{"TNF": 0.0, "TAVC": 0.0},
}

# For solvers. A kelvin does about as much as a millivolt, so the rise is counted in these.
KELVIN = 1000.0
HOTTEST = 400.0  # K of self-heating, so that a bias in thermal runaway still has a solution

# Each saturation current's exponent of temperature, activation energy and ideality.
_SATURATION_LAWS = {
    "IS": ("XIS", "EA", "NF"),
    "ISP": ("XIS", "EAP", "NFP"),
    "IBEI": ("XII", "EAIE", "NEI"),
    "IBEN": ("XIN", "EANE", "NEN"),
    "IBCI": ("XII", "EAIC", "NCI"),
    "IBCN": ("XIN", "EANC", "NCN"),
    "IBEIP": ("XII", "EAIC", "NCI"),
    "IBENP": ("XIN", "EANC", "NCN"),
    "IBCIP": ("XII", "EAIS", "NCIP"),
    "IBCNP": ("XIN", "EANS", "NCNP"),
}
_POWER_LAWS = ("RE", "RBX", "RBI", "RCX", "RCI", "RBP", "RS", "VO", "IKF")
_POTENTIAL_ENERGIES = {"PE": "EAIE", "PC": "EAIC", "PS": "EAIS"}
_JUNCTIONS = {"CJE": ("PE", "ME"), "CJC": ("PC", "MC"), "CJEP": ("PC", "MC"), "CJCP": ("PS", "MS")}
_LARGEST_EXPONENT = 300.0  # beyond any real current at 77 K, and its square still fits a float


class AtTemperature(dict[str, Value]):
    """The parameters at the device's own temperature. Each is scaled when it is first read."""

    def __init__(self, p: Parameters, nominal: float, temperature: Value) -> None:
        self._p = p
        self.vt = temperature * (BOLTZMANN / CHARGE)
        self._nominal_vt = nominal * (BOLTZMANN / CHARGE)
        self._rise, self._ratio = temperature - nominal, temperature * (1 / nominal)
        self._log_ratio = np.log(self._ratio)
        self._activation = 1 / self._nominal_vt - 1 / self.vt

    def __missing__(self, name: str) -> Value:
        value = self._p[name]
        if not (absent(self._rise) or absent(value) or absent(value, math.inf)):
            value = self._scaled(name, value)
        self[name] = value
        return value

    def _growth(self, exponent: str, energy: str) -> Value:
        return self._p[exponent] * self._log_ratio + self._p[energy] * self._activation

    def _scaled(self, name: str, value: Value) -> Value:
        p = self._p
        if name in _SATURATION_LAWS:
            exponent, energy, ideality = _SATURATION_LAWS[name]
            return value * np.exp(self._growth(exponent, energy) * (1 / p[ideality]))
        if name == "ISRR" and not (absent(p["XISR"]) and absent(p["DEAR"])):
            return value * np.exp(self._growth("XISR", "DEAR") * (1 / p["NR"]))
        if name == "GAMM":
            return value * np.exp(self._growth("XIS", "EA"))
        if name in _POWER_LAWS and not absent(p["X" + name]):
            return value * np.exp(p["X" + name] * self._log_ratio)
        if name in ("NF", "NR", "AVC2"):
            drift = p["TAVC" if name == "AVC2" else "TNF"]
            return value if absent(drift) else value * (1 + drift * self._rise)
        if name in _POTENTIAL_ENERGIES:
            return self._potential(value, p[_POTENTIAL_ENERGIES[name]])
        if name in _JUNCTIONS:
            potential, grading = _JUNCTIONS[name]
            return value * (p[potential] / self[potential]) ** p[grading]
        return value

    def _potential(self, nominal: Value, energy: Value) -> Value:
        """Scale a built-in potential in such a way that it stays above zero."""
        half = np.exp(nominal * (0.5 / self._nominal_vt))
        x = 2 * np.log(half - 1 / half) - 3 * self._log_ratio - energy * self._activation
        return self.vt * (x + 2 * np.log(0.5 + np.sqrt(0.25 + np.exp(-x))))


def _exp(x: Value) -> Value:
    if np.real(x).max(initial=0.0) > _LARGEST_EXPONENT:
        x = np.where(np.real(x) < _LARGEST_EXPONENT, x, _LARGEST_EXPONENT)
    return np.exp(x)


def depletion_charge(voltage: Value, potential: Value, grading: Value, fc: Value) -> Value:
    """Return the integral of 1/(1 - V/P)^M, which is continued as a straight line above FC P."""
    x, rest = voltage / potential, 1 - grading
    curved = np.real(x) < np.real(fc)
    if curved.all():
        return (1 - (1 - x) ** rest) * (potential / rest)
    left = 1 - np.where(curved, x, fc)
    power, beyond = left**rest, (x - 1) / left + 1
    return potential * ((1 - power) / rest + power * beyond * (1 + (0.5 * grading) * beyond))


class Branches:
    """The currents and charges at given junction voltages. Each is worked out when first read.

    `vbei` and `vbci` are the inner junctions, `vbcx` is from bi to cx, and `vbep` (bx to bp) and
    `vbcp` (si to bp) are the parasitic transistor's.
    """

    def __init__(
        self, p: AtTemperature, vbei: Value, vbci: Value, vbcx: Value, vbep: Value, vbcp: Value
    ) -> None:
        self.p = p
        self._vbei, self._vbci, self._vbcx, self._vbep, self._vbcp = vbei, vbci, vbcx, vbep, vbcp
        self._per_vt = 1 / p.vt

    def _diodes(self, voltage: Value, *laws: tuple[str, str]) -> Value:
        """Return the sum of diode currents, each named by its saturation current and ideality."""
        p, total = self.p, 0.0
        if laws := tuple(law for law in laws if not absent(p[law[0]])):
            x = voltage * self._per_vt
            for saturation, ideality in laws:
                total = p[saturation] * (_exp(x * (1 / p[ideality])) - 1) + total
        return total

    @cached_property
    def _forward(self) -> Value:
        return self._diodes(self._vbei, ("IS", "NF"))

    @cached_property
    def _reverse(self) -> Value:
        current = self._diodes(self._vbci, ("IS", "NR"))
        return current if absent(self.p["ISRR"], 1.0) else current * self.p["ISRR"]

    @cached_property
    def _emitter_depletion(self) -> Value:
        return depletion_charge(self._vbei, self.p["PE"], self.p["ME"], self.p["FC"])

    @cached_property
    def _collector_depletion(self) -> Value:
        return depletion_charge(self._vbci, self.p["PC"], self.p["MC"], self.p["FC"])

    @cached_property
    def _q1(self) -> Value:
        """The Early effect: 1 + qje/VER + qjc/VEF, kept above 1e-4."""
        p, above = self.p, 1 - 1e-4
        if not absent(p["VER"], math.inf):
            above = self._emitter_depletion * (1 / p["VER"]) + above
        if not absent(p["VEF"], math.inf):
            above = self._collector_depletion * (1 / p["VEF"]) + above
        if np.min(np.real(above)) > 0.2:  # the smoothing is then below 1e-7
            return above + 1e-4
        return 0.5 * (np.sqrt(above * above + 1e-8) + above) + 1e-4

    @cached_property
    def qb(self) -> Value:
        """The base charge over its value at zero bias."""
        p, q1 = self.p, self._q1
        injection = self._forward * (4 / p["IKF"]) + self._reverse * (4 / p["IKR"])
        if p["QBM"] >= 0.5:
            return 0.5 * q1 * (1 + (1 + injection) ** p["NKF"])
        return 0.5 * (q1 + (q1 ** (1 / p["NKF"]) + injection) ** p["NKF"])

    @cached_property
    def transport(self) -> Value:
        """The current from ci to ei."""
        return (self._forward - self._reverse) / self.qb

    @cached_property
    def ibe(self) -> Value:
        """The current from bi to ei."""
        current = self._diodes(self._vbei, ("IBEI", "NEI"), ("IBEN", "NEN"))
        return current if absent(self.p["WBE"], 1.0) else current * self.p["WBE"]

    def ibex(self, vbex: Value) -> Value:
        """Return the current from bx to ei, at the emitter's edge."""
        if absent(self.p["WBE"], 1.0):
            return 0.0
        return self._diodes(vbex, ("IBEI", "NEI"), ("IBEN", "NEN")) * (1 - self.p["WBE"])

    @cached_property
    def ibc(self) -> Value:
        """The current from bi to ci: the junction's own, less that of weak avalanche."""
        p = self.p
        junction = self._diodes(self._vbci, ("IBCI", "NCI"), ("IBCN", "NCN"))
        if absent(p["AVC1"]):
            return junction
        across = p["PC"] - self._vbci
        across = 0.5 * (np.sqrt(across * across + 0.01) + across)
        multiplication = p["AVC1"] * across * np.exp(across ** (p["MC"] - 1) * -p["AVC2"])
        return junction - (self.transport - junction) * multiplication

    @cached_property
    def _kull(self) -> tuple[Value, Value]:
        """Kull's K at ci and at cx, which grows with the holes injected there."""
        if absent(gamma := self.p["GAMM"]):
            return 1.0, 1.0
        inner, outer = (_exp(v * self._per_vt) for v in (self._vbci, self._vbcx))
        return np.sqrt(1 + gamma * inner), np.sqrt(1 + gamma * outer)

    @cached_property
    def epi_drive(self) -> Value:
        """RCI times the current from cx to ci, with quasi-saturation and velocity saturation."""
        p, (inner, outer) = self.p, self._kull
        drive = drop = self._vbci - self._vbcx
        if not absent(p["GAMM"]):
            drive = drop + p.vt * (inner - outer - np.log((inner + 1) / (outer + 1)))
        if absent(p["VO"], math.inf):
            return drive
        saturation = drive / (p["VO"] + np.sqrt(drop * drop + 0.01) * (0.5 / p["HRCF"]))
        return drive / np.sqrt(1 + saturation * saturation)

    @cached_property
    def _parasitic_forward(self) -> Value:
        share, current = self.p["WSP"], self._diodes(self._vbep, ("ISP", "NFP"))
        if absent(share, 1.0):
            return current
        return current * share + self._diodes(self._vbci, ("ISP", "NFP")) * (1 - share)

    @cached_property
    def qbp(self) -> Value:
        """The parasitic transistor's base charge."""
        if absent(self.p["IKP"], math.inf):
            return 1.0
        return 0.5 + np.sqrt(0.25 + self._parasitic_forward * (1 / self.p["IKP"]))

    @cached_property
    def iccp(self) -> Value:
        """The parasitic transistor's transport current, from bx to si."""
        return (self._parasitic_forward - self._diodes(self._vbcp, ("ISP", "NFP"))) / self.qbp

    @cached_property
    def ibep(self) -> Value:
        """The current from bx to bp."""
        return self._diodes(self._vbep, ("IBEIP", "NCI"), ("IBENP", "NCN"))

    @cached_property
    def ibcp(self) -> Value:
        """The current from si to bp."""
        return self._diodes(self._vbcp, ("IBCIP", "NCIP"), ("IBCNP", "NCNP"))

    @property
    def qbe(self) -> Value:
        """The charge between bi and ei.

        The transit time is TF (1 + QTF q1) (1 + XTF w^2 exp(VBCI/(1.44 VTF))), w = IF/(IF + ITF).
        """
        p, forward = self.p, self._forward
        stored = forward * p["TF"] / self.qb
        if not absent(p["QTF"]):
            stored = stored * (1 + p["QTF"] * self._q1)
        if not absent(p["XTF"]):
            on = np.real(forward) > 0
            w = on if absent(p["ITF"]) else forward * on / (forward * on + p["ITF"])
            stored = stored * (1 + np.exp(self._vbci * (1 / 1.44 / p["VTF"])) * p["XTF"] * w * w)
        return stored + self._emitter_depletion * (p["CJE"] * p["WBE"])

    def qbex(self, vbex: Value) -> Value:
        """Return the charge between bx and ei."""
        p = self.p
        if absent(p["WBE"], 1.0):
            return 0.0
        return depletion_charge(vbex, p["PE"], p["ME"], p["FC"]) * (p["CJE"] * (1 - p["WBE"]))

    @property
    def qbc(self) -> Value:
        """The charge between bi and ci."""
        p = self.p
        stored = self._reverse * p["TR"] + self._kull[0] * p["QCO"]
        return self._collector_depletion * p["CJC"] + stored

    @property
    def qbcx(self) -> Value:
        """The charge between bi and cx."""
        return self._kull[1] * self.p["QCO"]

    @property
    def qbep(self) -> Value:
        """The charge between bx and bp."""
        p = self.p
        depletion = depletion_charge(self._vbep, p["PC"], p["MC"], p["FC"]) * p["CJEP"]
        return depletion + self._parasitic_forward * p["TR"]

    @property
    def qbcp(self) -> Value:
        """The charge between si and bp."""
        p = self.p
        depletion = depletion_charge(self._vbcp, p["PS"], p["MS"], p["FC"]) * p["CJCP"]
        return depletion + self._vbcp * p["CCSO"]
