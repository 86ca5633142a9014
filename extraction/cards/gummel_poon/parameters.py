"""The parameters that can be fitted: their units, bounds, and the scale on which each is varied."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

from ....measurements.errors import UsageError
from ....models import gummel_poon
from ...method import Setting

# Beyond SPICE's: the saturation currents of the substrate parasitics (an integrated transistor's,
# and those under a lateral one's emitter and collector), the emitter resistance that the substrate
# current sees, the resistance in each DC lead, and the stray capacitance in each C-V curve.
PARASITICS = ("ISP", "ISPE", "ISPC")
EXTRAS = dict.fromkeys((*PARASITICS, "REV", "RLEAD", "CPE", "CPC", "CPS"), 0.0)
DEFAULTS = gummel_poon.DEFAULTS | EXTRAS


@dataclass(frozen=True)
class Unknown:
    """A parameter as the fit sees it: a coordinate in which 1 is a long step.

    The scale is the one on which the curves are most nearly linear in it.
    """

    unit: str
    scale: Literal["log", "linear", "inverse"]
    low: float
    high: float
    step: float = 2.0  # in ln(value), value or 1/value
    needs: str = ""  # the parameter without which it has no effect
    # A value that transistors have, and their spread about it in ln(value), value or 1/value.
    # Where the model cannot follow the data, this keeps it from buying a better fit with nonsense.
    usual: tuple[float, float] = (1.0, math.inf)

    def coordinate(self, value: float) -> float:
        """Return where a value lies."""
        if self.scale == "linear":
            return value / self.step
        return (math.log(value) if self.scale == "log" else 1 / value) / self.step

    def value(self, coordinate: float) -> tuple[float, float]:
        """Return the value at a coordinate, and its derivative."""
        x = coordinate * self.step
        if self.scale == "linear":
            return x, self.step
        value = math.exp(x) if self.scale == "log" else 1 / x
        return value, self.step * (value if self.scale == "log" else -value * value)

    def uncertainty(self, coordinate: float, sigma: float) -> float:
        """Return a coordinate's uncertainty as the value's. A logarithm's is its wider side."""
        value, slope = self.value(coordinate)
        if self.scale == "log":
            return value * math.expm1(min(sigma * self.step, 20.0))
        return sigma * abs(slope)

    def clip(self, value: float) -> float:
        """Return the nearest value within the bounds."""
        return min(max(value, self.low), self.high)


def _junction(letter: str) -> dict[str, Unknown]:
    return {
        f"CP{letter}": Unknown("F", "linear", 0.0, 1e-6, 1e-14, f"CJ{letter}"),
        f"VJ{letter}": Unknown("V", "log", 0.2, 2.0, 1.0, f"CJ{letter}", (0.7, 1.0)),
        f"MJ{letter}": Unknown("", "linear", 0.0, 0.95, 0.5, f"CJ{letter}", (0.33, 0.3)),
        f"CJ{letter}": Unknown("F", "log", 1e-18, 1e-6),
    }


_SATURATION = Unknown("A", "log", 1e-40, 1e-4, 8.0)
_IDEALITY = Unknown("", "inverse", 0.5, 3.0, 0.3, usual=(1.0, 0.03))
_LEAK_IDEALITY = Unknown("", "inverse", 1.1, 6.0, 0.3, usual=(1.7, 0.15))
# Below 1.5 V, SPICE's base charge can go negative.
_EARLY = Unknown("V", "inverse", 1.5, 1e6, 0.2, usual=(30.0, 0.1))
_KNEE = Unknown("A", "log", 1e-9, 1e3)
_RESISTANCE = Unknown("ohm", "linear", 0.0, 1e6, 10.0)
_TIME = Unknown("s", "log", 1e-15, 1e-3)

# The least essential come first: that is the order in which undetermined ones are given up.
UNKNOWNS: dict[str, Unknown] = {
    "PTF": Unknown("", "linear", 0.0, 180.0, 60.0, "TF", (20.0, 25.0)),
    "VTF": Unknown("V", "inverse", 0.1, 1e6, 1.0, "XTF"),
    "ITF": replace(_KNEE, needs="XTF"),
    "XTF": Unknown("", "linear", 0.0, 1e4, 20.0, "TF"),
    "XCJC": Unknown("", "linear", 0.0, 1.0, 1.0, "CJC"),
    "RLEAD": Unknown("ohm", "linear", 0.0, 100.0, 1.0),
    "NKF": Unknown("", "linear", 0.1, 1.0, 0.3, usual=(0.5, 0.15)),
    "ISPC": _SATURATION,
    "ISPE": _SATURATION,
    "ISP": _SATURATION,
    "IRB": replace(_KNEE, needs="RBM"),
    "RBM": replace(_RESISTANCE, needs="RB"),
    "NC": replace(_LEAK_IDEALITY, needs="ISC"),
    "ISC": _SATURATION,
    "NE": replace(_LEAK_IDEALITY, needs="ISE"),
    "ISE": _SATURATION,
    "IKR": _KNEE,
    "VAR": _EARLY,
    "VAF": _EARLY,
    "IKF": _KNEE,
    "RB": _RESISTANCE,
    "RC": _RESISTANCE,
    "RE": _RESISTANCE,
    "NR": _IDEALITY,
    "BR": Unknown("", "log", 1e-5, 1e4),
    "NF": _IDEALITY,
    "BF": Unknown("", "log", 1e-3, 1e5),
    "TR": _TIME,
    "TF": _TIME,
    **_junction("S"),
    **_junction("C"),
    **_junction("E"),
    "IS": _SATURATION,
}
HIGH_INJECTION = ("IKF", "IKR", "NKF", "RBM", "IRB", "XTF", "ITF", "VTF")


def parameter_settings(names: list[str]) -> dict[str, Setting]:
    """Return the settings that fix or bound each of `names`."""
    settings = {}
    for name in names:
        unknown = UNKNOWNS[name]
        # As in a card, zero switches off whatever can be switched off.
        positive = unknown.low > 0 and (name == "IS" or DEFAULTS[name] not in (0.0, math.inf))
        settings[name] = Setting(unknown.unit, f"fix {name} at this value", positive)
        for suffix, side in (("_min", "lowest"), ("_max", "highest")):
            text = f"the {side} value that {name} may take"
            settings[name + suffix] = Setting(unknown.unit, text, unknown.low > 0)
    return settings


def bounded(settings: Mapping[str, float]) -> dict[str, Unknown]:
    """Return the unknowns with the user's bounds in place of their own."""
    unknowns = {}
    for name, unknown in UNKNOWNS.items():
        low, high = settings.get(f"{name}_min"), settings.get(f"{name}_max")
        if min(low or 0.0, high or 0.0, settings.get(name, 0.0)) < 0:
            raise UsageError(f"the settings for {name} may not be negative")
        if name in settings and (low is not None or high is not None):
            raise UsageError(f"{name} is both fixed and bounded: give one or the other")
        low, high = unknown.low if low is None else low, unknown.high if high is None else high
        if low >= high:
            raise UsageError(f"{name} cannot be both above {low:g} and below {high:g}")
        unknowns[name] = replace(unknown, low=low, high=high)
    return unknowns
