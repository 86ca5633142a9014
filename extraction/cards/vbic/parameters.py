"""The VBIC parameters that can be fitted: their bounds, scales and usual values."""

from dataclasses import replace

from ....models.vbic.card import DEFAULTS, LEADS, UNITS
from ...fitting.engine.selection import SIGNIFICANT
from ...fitting.engine.unknowns import (
    CAPACITANCE,
    GRADING,
    IDEALITY,
    KNEE,
    LEAK_IDEALITY,
    POTENTIAL,
    RESISTANCE,
    SATURATION,
    TIME,
    Unknown,
)

# These three cannot be zero. ngspice's 0.1 ohm in their place is too much for a power device, and
# far less would turn the rounding of a voltage into picoamperes.
LEAST_RESISTANCE = dict.fromkeys(("RBI", "RCI", "RBP"), 0.01)
LEFT_OUT = DEFAULTS | LEAST_RESISTANCE

_INNER_RESISTANCE = replace(RESISTANCE, low=LEAST_RESISTANCE["RBI"])
_OVERLAP = Unknown("F", "linear", 0.0, 1e-6, 1e-14)
_EARLY = Unknown("V", "inverse", 0.5, 1e6, 0.2, usual=(30.0, 0.1))


def _energy() -> Unknown:
    """Silicon's band gap, which germanium and heavy doping narrow by up to 0.15 eV."""
    return Unknown("", "linear", 0.95, 1.3, 0.2, "RTH", (1.12, 0.015))


def _exponent(usual: float, spread: float) -> Unknown:
    """Mobility goes as up to T^-2.4 in pure silicon, and hardly changes in heavily doped."""
    return Unknown("", "linear", -3.0, 4.0, 2.0, "RTH", (usual, spread))


# At one temperature these show only through self-heating, so they are held near physical values.
THERMAL = {
    "TAVC": Unknown("", "linear", -5e-3, 5e-3, 3e-3, "RTH", (0.0, 1e-3)),
    "XIKF": _exponent(0.0, 0.3),
    "XVO": _exponent(0.0, 0.3),
    "XRBI": _exponent(0.5, 0.3),
    "XRBX": _exponent(0.5, 0.3),
    "XRCX": _exponent(0.5, 0.3),
    "XRCI": _exponent(1.0, 0.3),
    "XRE": _exponent(0.0, 0.2),
    "EAIC": _energy(),
    "EAIE": _energy(),
    "EA": _energy(),
}
CHARGES = {
    **dict.fromkeys(LEADS, Unknown("H", "linear", 0.0, 1e-7, 1e-11)),
    "QTF": Unknown("", "linear", 0.0, 100.0, 2.0, "TF", (0.0, 0.3)),
    "QCO": Unknown("", "linear", 0.0, 1e-3, 1e-15, "GAMM"),
    "VTF": Unknown("V", "inverse", 0.1, 1e6, 1.0, "XTF"),
    "ITF": replace(KNEE, needs="XTF"),
    "XTF": Unknown("", "linear", 0.0, 1e4, 20.0, "TF"),
    "FC": Unknown("", "linear", 0.3, 0.98, 0.3, "CJE", (0.9, 0.2)),
    "CSUB": replace(_OVERLAP, needs="RS"),
    "CCSO": replace(_OVERLAP, needs="CJCP"),
    "CBCO": replace(_OVERLAP, needs="CJC"),
    "CBEO": replace(_OVERLAP, needs="CJE"),
    "CJEP": replace(_OVERLAP, needs="CJC"),
    "TR": Unknown("s", "linear", 0.0, 1e-3, 1e-10),
    "TF": TIME,
    "PS": replace(POTENTIAL, needs="CJCP"),
    "MS": replace(GRADING, needs="CJCP"),
    "CJCP": CAPACITANCE,
    "PC": replace(POTENTIAL, needs="CJC"),
    "MC": replace(GRADING, needs="CJC"),
    "CJC": CAPACITANCE,
    "PE": replace(POTENTIAL, needs="CJE"),
    "ME": replace(GRADING, needs="CJE"),
    "CJE": CAPACITANCE,
}
# The least essential come first: that is the order in which undetermined ones are given up.
_TABLE = {
    **THERMAL,
    **CHARGES,
    "RTH": Unknown("", "linear", 0.0, 1e7, 1e3),
    "AVC2": Unknown("", "log", 5.0, 1e3, 0.5, "AVC1"),
    "AVC1": Unknown("", "log", 1e-4, 1e8, usual=(1.0, 3.0)),
    "HRCF": Unknown("", "log", 1e-3, 1e4, needs="VO"),
    "VO": Unknown("V", "inverse", 0.05, 1e6, 1.0, "RCI"),
    "GAMM": Unknown("", "log", 1e-40, 1e-4, 3.0, "RCI", (1e-11, 5.0)),
    "RCI": _INNER_RESISTANCE,
    "RS": Unknown("ohm", "log", 1e-2, 1e6),
    "WSP": Unknown("", "linear", 0.0, 1.0, 1.0, "ISP"),
    "IKP": replace(KNEE, needs="ISP"),
    "NFP": replace(IDEALITY, needs="ISP"),
    "ISP": SATURATION,
    "RBP": _INNER_RESISTANCE,
    "IBENP": SATURATION,
    "IBEIP": SATURATION,
    "WBE": Unknown("", "linear", 0.0, 1.0, 1.0, usual=(1.0, 0.5)),
    "ISRR": Unknown("", "log", 1e-3, 1e3, 1.0, usual=(1.0, 3.0)),
    "NKF": Unknown("", "linear", 0.1, 1.0, 0.3, usual=(0.5, 0.15)),
    "NCN": LEAK_IDEALITY,
    "IBCN": SATURATION,
    "NEN": replace(LEAK_IDEALITY, needs="IBEN"),
    "IBEN": SATURATION,
    "IKR": KNEE,
    "VER": _EARLY,
    "VEF": _EARLY,
    "IKF": KNEE,
    "RBI": _INNER_RESISTANCE,
    "RBX": RESISTANCE,
    "RCX": RESISTANCE,
    "RE": RESISTANCE,
    "NR": replace(IDEALITY, usual=(1.0, 0.1)),
    "NCI": replace(IDEALITY, usual=(1.0, 0.05)),
    "IBCI": SATURATION,
    "NF": IDEALITY,
    "NEI": replace(IDEALITY, usual=(1.0, 0.05)),
    "IBEI": SATURATION,
    "IS": SATURATION,
}
_REFINEMENTS = (
    *LEADS,
    "WBE",
    "QTF",
    "QCO",
    "VTF",
    "ITF",
    "XTF",
    "FC",
    "CSUB",
    "CCSO",
    "WSP",
    "ISRR",
    "NKF",
    "ISP",
    "NFP",
    "IKP",
)
# The parameter that switches each effect on. The data must show it clearly.
EFFECTS = {
    "RTH": "self-heating",
    "GAMM": "quasi-saturation",
    "AVC1": "avalanche",
    "ISP": "the substrate transistor",
}

UNKNOWNS = {
    name: replace(
        unknown,
        unit=UNITS[name],
        default=LEFT_OUT[name],
        refinement=name in (*_REFINEMENTS, *THERMAL),
        worth=SIGNIFICANT if name in EFFECTS else 2.0,
        effect=name in EFFECTS,
    )
    for name, unknown in _TABLE.items()
}
