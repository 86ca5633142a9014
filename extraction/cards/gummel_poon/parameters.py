"""The parameters that can be fitted: their units, bounds, and the scale on which each is varied."""

from dataclasses import replace

from ....models import gummel_poon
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

# Beyond SPICE's: the saturation currents of the substrate parasitics (an integrated transistor's,
# and those under a lateral one's emitter and collector), the emitter resistance that the substrate
# current sees, the resistance in each DC lead, and the stray capacitance in each C-V curve.
PARASITICS = ("ISP", "ISPE", "ISPC")
EXTRAS = dict.fromkeys((*PARASITICS, "REV", "RLEAD", "CPE", "CPC", "CPS"), 0.0)
DEFAULTS = gummel_poon.DEFAULTS | EXTRAS


def _junction(letter: str) -> dict[str, Unknown]:
    return {
        f"CP{letter}": Unknown("F", "linear", 0.0, 1e-6, 1e-14, f"CJ{letter}"),
        f"VJ{letter}": replace(POTENTIAL, needs=f"CJ{letter}"),
        f"MJ{letter}": replace(GRADING, needs=f"CJ{letter}"),
        f"CJ{letter}": CAPACITANCE,
    }


# Below 1.5 V, SPICE's base charge can go negative.
_EARLY = Unknown("V", "inverse", 1.5, 1e6, 0.2, usual=(30.0, 0.1))

# The least essential come first: that is the order in which undetermined ones are given up.
_TABLE: dict[str, Unknown] = {
    "PTF": Unknown("", "linear", 0.0, 180.0, 60.0, "TF", (20.0, 25.0)),
    "VTF": Unknown("V", "inverse", 0.1, 1e6, 1.0, "XTF"),
    "ITF": replace(KNEE, needs="XTF"),
    "XTF": Unknown("", "linear", 0.0, 1e4, 20.0, "TF"),
    "XCJC": Unknown("", "linear", 0.0, 1.0, 1.0, "CJC"),
    "RLEAD": Unknown("ohm", "linear", 0.0, 100.0, 1.0),
    "NKF": Unknown("", "linear", 0.1, 1.0, 0.3, usual=(0.5, 0.15)),
    "ISPC": SATURATION,
    "ISPE": SATURATION,
    "ISP": SATURATION,
    "IRB": replace(KNEE, needs="RBM"),
    "RBM": replace(RESISTANCE, needs="RB"),
    "NC": replace(LEAK_IDEALITY, needs="ISC"),
    "ISC": SATURATION,
    "NE": replace(LEAK_IDEALITY, needs="ISE"),
    "ISE": SATURATION,
    "IKR": KNEE,
    "VAR": _EARLY,
    "VAF": _EARLY,
    "IKF": KNEE,
    "RB": RESISTANCE,
    "RC": RESISTANCE,
    "RE": RESISTANCE,
    "NR": IDEALITY,
    "BR": Unknown("", "log", 1e-5, 1e4),
    "NF": IDEALITY,
    "BF": Unknown("", "log", 1e-3, 1e5),
    "TR": TIME,
    "TF": TIME,
    **_junction("S"),
    **_junction("C"),
    **_junction("E"),
    "IS": SATURATION,
}
HIGH_INJECTION = ("IKF", "IKR", "NKF", "RBM", "IRB", "XTF", "ITF", "VTF")
AC_REFINEMENTS = ("XTF", "ITF", "VTF", "PTF", "XCJC")
# Chi-squared overrates what S-parameters say, since all biases share the dummies' noise.
_WORTH: dict[str, float] = dict.fromkeys(("NKF", "RBM", "IRB"), SIGNIFICANT)
_WORTH |= dict.fromkeys((*AC_REFINEMENTS, "RLEAD"), 4 * SIGNIFICANT)

UNKNOWNS = {
    name: replace(
        unknown,
        default="RB" if name == "RBM" else DEFAULTS[name],
        refinement=name in (*AC_REFINEMENTS, "NKF", "RLEAD"),
        worth=_WORTH.get(name, unknown.worth),
    )
    for name, unknown in _TABLE.items()
}
