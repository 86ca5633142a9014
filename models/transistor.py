"""A transistor's SPICE parameters, checked, and scaled to a temperature."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..measurements.errors import UsageError, suggest
from ..measurements.units import DEFAULT_TEMPERATURE
from .gummel_poon import DEFAULTS, DRIFTS, Parameters, Value, absent
from .physics import thermal_voltage

_SIGNED = ("XTI", "XTB", "PTF", *(name for pair in DRIFTS.values() for name in pair))
_POSITIVE = ("IS", "NF", "BF", "NE", "NR", "BR", "NC", "NS", "NKF", "VJE", "VJC", "VJS")
_REFERENCE = 300.15  # kelvin; SPICE refers junction potentials to it, whatever TNOM is


@dataclass(frozen=True)
class Transistor:
    """A Gummel-Poon model: SPICE parameters by their upper-case names, in SI units.

    `polarity` is +1 for an NPN and -1 for a PNP. The substrate junction of a `lateral` device
    is on the base, that of a vertical one on the collector.
    """

    parameters: Mapping[str, float]
    polarity: int = 1
    nominal_temperature: float = DEFAULT_TEMPERATURE
    lateral: bool = False

    def __post_init__(self) -> None:
        for name, value in self.parameters.items():
            if name not in DEFAULTS:
                raise UsageError(f"'{name}' is no Gummel-Poon parameter. {suggest(name, DEFAULTS)}")
            if not math.isfinite(value) and value != DEFAULTS[name]:
                raise UsageError(f"{name} must be a finite number, not {value}")
            if (value < 0 and name not in _SIGNED) or (value == 0 and name in _POSITIVE):
                raise UsageError(f"{name} must be positive, not {value:g}")
        if self.parameters.get("FC", 0) >= 1 or self.parameters.get("XCJC", 0) > 1:
            raise UsageError("FC must be below 1, and XCJC at most 1")

    def at(self, temperature: float) -> dict[str, float]:
        """Return every parameter, with SPICE's defaults and its scaling to `temperature`."""
        p = at_temperature(complete(self.parameters), self.nominal_temperature, temperature)
        return {name: float(value) for name, value in p.items()}


def at_temperature(
    nominal_values: Parameters, nominal: float, temperature: Value
) -> dict[str, Value]:
    """Return a complete set of parameters at another temperature, as ngspice scales them."""
    p, ratio, rise = dict(nominal_values), temperature / nominal, temperature - nominal
    growth = (ratio - 1) / thermal_voltage(temperature) * p["EG"] + p["XTI"] * np.log(ratio)
    gain, saturation = ratio ** p["XTB"], np.exp(growth)
    for name, factor in (("IS", saturation), ("ISS", saturation), ("BF", gain), ("BR", gain)):
        if not absent(p[name]):
            p[name] = p[name] * factor
    for name, ideality in (("ISE", "NE"), ("ISC", "NC")):
        if not absent(p[name]):
            p[name] = p[name] * np.exp(growth / p[ideality]) / gain
    for name, (first, second) in DRIFTS.items():
        if not (absent(p[first]) and absent(p[second])):
            p[name] = p[name] * (1 + (p[first] + p[second] * rise) * rise)
    for j in "ECS":
        p["CJ" + j], p["VJ" + j] = _scale_junction(
            p["CJ" + j], p["VJ" + j], p["MJ" + j], nominal, temperature
        )
    return p


def complete(parameters: Mapping[str, float]) -> dict[str, float]:
    """Return `parameters` with SPICE's defaults. As in a card, VAF = 0 and its like mean none."""
    given = {k: v for k, v in parameters.items() if DEFAULTS[k] != math.inf or v != 0}
    return {**DEFAULTS, "RBM": given.get("RB", 0.0), **given}


def _scale_junction(
    cj: Value, vj: Value, mj: Value, nominal: float, temperature: Value
) -> tuple[Value, Value]:
    reference = (vj - _potential_shift(nominal)) * _REFERENCE / nominal
    scaled = reference * temperature / _REFERENCE + _potential_shift(temperature)

    def factor(kelvin: Value, potential: Value) -> Value:
        return 1 + mj * (4e-4 * (kelvin - _REFERENCE) - (potential / reference - 1))

    return cj * factor(temperature, scaled) / factor(nominal, vj), scaled


def _potential_shift(temperature: Value) -> Value:
    """Return the part of a junction's potential that follows silicon's intrinsic density."""
    gap = 1.16 - 7.02e-4 * temperature**2 / (temperature + 1108)
    ratio = temperature / _REFERENCE
    return gap - 1.1150877 * ratio - 3 * thermal_voltage(temperature) * np.log(ratio)
