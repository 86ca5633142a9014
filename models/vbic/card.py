"""A VBIC transistor's parameters, and the subcircuit that makes them work in any ngspice."""

import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass

from ...measurements.errors import UsageError, suggest
from ...measurements.units import DEFAULT_TEMPERATURE, ZERO_CELSIUS
from . import equations

# Beyond VBIC's own: the bulk silicon's capacitance across RS, and the inductance of the wiring
# that de-embedding leaves at the base, the collector and the emitter.
LEADS = ("LB", "LC", "LE")
DEFAULTS = equations.DEFAULTS | dict.fromkeys(("CSUB", *LEADS), 0.0)
_NAMES_BY_UNIT = {
    "A": "IS IKF IKR IBEI IBEN IBCI IBCN ISP IKP IBEIP IBENP IBCIP IBCNP ITF",
    "V": "VEF VER VO PE PC PS VTF",
    "ohm": "RE RBX RBI RCX RCI RBP RS",
    "F": "CJE CJC CJEP CJCP CBEO CBCO CCSO CSUB",
    "s": "TF TR",
    "H": "LB LC LE",
    "A*s": "QCO",
    "K/W": "RTH",
}
UNITS = dict.fromkeys(DEFAULTS, "") | {
    name: unit for unit, names in _NAMES_BY_UNIT.items() for name in names.split()
}

HOT = "DUT_HOT"  # the subcircuit for analyses in which the charges feel the heat
MOST_RISE = 100.0  # K from TNOM; ngspice before 43 does not converge beyond it
_SIGNED = ("XIS", "XII", "XIN", "XISR", "DEAR", "XVO", "XIKF", "TNF", "TAVC")
_POSITIVE = ("IS", "PE", "PC", "PS", "RBI", "RCI", "RBP", "HRCF")
_BELOW_ONE = ("FC", "ME", "MC", "MS")
_THERMAL_TIME = 1e-6  # s, where CTH is not known: slow against any radio frequency
_NO_HEATING = 1e-6  # K/W; ngspice has a thermal node only while RTH is above zero


@dataclass(frozen=True)
class Vbic:
    """A VBIC model: parameters by their upper-case names, in SI units. An NPN has `polarity` +1."""

    parameters: Mapping[str, float]
    polarity: int = 1
    nominal_temperature: float = DEFAULT_TEMPERATURE

    def __post_init__(self) -> None:
        for name, value in self.parameters.items():
            if name not in DEFAULTS:
                raise UsageError(
                    f"'{name}' is no VBIC parameter known here. {suggest(name, DEFAULTS)}"
                )
            if not math.isfinite(value) and value != DEFAULTS[name]:
                raise UsageError(f"{name} must be a finite number, not {value}")
            signed = name in _SIGNED or name.startswith("XR")
            positive = name in _POSITIVE or name.startswith("N")
            if (value < 0 and not signed) or (value == 0 and positive):
                raise UsageError(f"{name} must be positive, not {value:g}")
            if value >= 1 and name in _BELOW_ONE:
                raise UsageError(f"{name} must be below 1, not {value:g}")

    def complete(self) -> dict[str, float]:
        """Return every parameter. As in a card, VEF = 0 and its like mean none."""
        return DEFAULTS | {k: v for k, v in self.parameters.items() if v or DEFAULTS[k] != math.inf}


def subcircuit_text(model: Vbic, name: str = "DUT") -> str:
    """Return ``.subckt NAME c b e s``, which goes round the defects of ngspice 39.

    That version applies the circuit's temperature twice, so the transistor stays at TNOM and its
    thermal node is raised instead. It leaves CBEO and CBCO out of AC analysis, so they stand
    outside. It hangs on a PNP that heats itself, so a PNP's heat is worked out at the terminals.
    """
    p = {key: value for key, value in model.parameters.items() if math.isfinite(value)}
    tnom = f"{model.nominal_temperature - ZERO_CELSIUS:.7g}"
    parts, node = [], {pin: pin for pin in "cbes"}

    def in_series(pin: str, *elements: tuple[str, float]) -> None:
        """Put elements, in parallel with each other, between a pin and the transistor."""
        outer, node[pin] = node[pin], node[pin] + "i"
        parts.extend(f"{key} {outer} {node[pin]} {value:.7g}" for key, value in elements)

    rth, ambient = p.get("RTH"), f"temper-({tnom})"
    p |= {"CTH": p.get("CTH") or _THERMAL_TIME / rth} if rth else {"RTH": _NO_HEATING}
    if not rth:
        parts.append(f"BT t 0 V={ambient}")
    elif model.polarity > 0:
        parts += [f"BT 0 t I=({ambient})/{rth:.7g}", "RT t 0 1e15"]
    else:
        for pin in "cbs":
            in_series(pin, (f"V{pin.upper()}", 0))
        power = f"V(c,e)*I(VC)+V(b,e)*I(VB)+(V(s,e)-{p.get('RS', 0):.7g}*I(VS))*I(VS)"
        parts += [f"BP 0 heat I={power}", f"RT heat 0 {rth:.7g}", f"CT heat 0 {p.pop('CTH'):.7g}"]
        # Newton's first steps give any power at all, and a negative temperature hangs ngspice.
        parts.append(f"BT t 0 V={ambient}+min(max(V(heat),-1),{equations.HOTTEST:g})")
    for key in filter(p.get, LEADS):
        in_series(key[1].lower(), (key, p[key]))
    if p.get("CSUB") and p.get("RS"):
        in_series("s", ("RS", p.pop("RS")), ("CSUB", p["CSUB"]))
    for key, other in (("CBEO", "e"), ("CBCO", node["c"])):
        if value := p.pop(key, 0.0):
            parts.append(f"{key} {node['b']} {other} {value:.7g}")
    inside = [key for key in equations.DEFAULTS if key in p]
    cells = " ".join(["LEVEL=9", f"TNOM={tnom}", *(f"{key}={p[key]:.7g}" for key in inside)])
    return "\n".join(
        [
            f".subckt {name} c b e s",
            f"Q1 {' '.join(node.values())} t {name}_VBIC TEMP={tnom}",
            *parts,
            f".model {name}_VBIC {'NPN' if model.polarity > 0 else 'PNP'}",
            *textwrap.wrap(cells, 96, initial_indent="+ ", subsequent_indent="+ "),
            f".ends {name}",
        ]
    )
