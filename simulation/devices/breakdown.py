"""Leakage and avalanche in a Gummel-Poon transistor's junctions, which SPICE's model lacks."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...models import Bjt, Element, Transistor
from ...models.gummel_poon import DEFAULTS, Static
from ...models.physics import thermal_voltage

BREAKDOWN_UNITS = {"BVCBO": "V", "NBVCBO": "", "BVEBO": "V", "ICBO": "A", "IEBO": "A"}

_EXPONENT = 4.0  # Miller's, which is 3 to 6 in silicon
_SPACE_CHARGE_CURRENT = 0.1  # amperes; at 100 uA the voltage is then within 0.03 % of BV
# Amperes that set in over the last few percent below BV. Without them the knee is narrower than the
# solver's tolerance, which then takes it for a solution.
_KNEE_SEED = 1e-9
_DEPLETED = 0.15  # volts of reverse bias, over which generation sets in


def avalanche(reverse: NDArray[Any], seed: Any, voltage: float, exponent: float) -> NDArray[Any]:
    """Return the current that `seed` adds as it crosses a junction at a reverse voltage.

    Miller's I = x (seed + I), with x = (V/BV)^n, has no solution beyond BV. The carriers' own
    charge lowers x by I/I0, which leaves a quadratic whose positive root holds at any voltage.
    """
    ratio = np.where(np.real(reverse) > 0, reverse / voltage, 0.0)
    below = (
        np.real(ratio) < 1
    )  # beyond BV a straight line, on which Newton's method comes back quickly
    x = np.where(below, np.where(below, ratio, 1.0) ** exponent, 1 + exponent * (ratio - 1))
    seed = seed + _KNEE_SEED * np.where(below, x, 1.0) ** 100
    total = np.sqrt((1 - x) ** 2 + 4 * x * seed / _SPACE_CHARGE_CURRENT)
    total = total + np.where(below, 1 - x, x - 1)
    return np.where(below, 2 * x * seed / total, _SPACE_CHARGE_CURRENT * total / 2)


class Breakdown(Element):
    """The extra reverse currents of `main`'s inner junctions. An absent or zero key adds none."""

    def __init__(
        self, main: Bjt, model: Transistor, keys: Mapping[str, float], temperature: float
    ) -> None:
        self.ports = main.ports[:2]
        self.junctions = {k: main.junctions[k] for k in (0, 1)}
        self._card, self._vt = model.at(temperature), thermal_voltage(temperature)
        self._keys = {name: keys.get(name, 0.0) for name in BREAKDOWN_UNITS}
        # Generation follows the intrinsic density, and IS its square.
        self._warming = math.sqrt(self._card["IS"] / model.parameters.get("IS", DEFAULTS["IS"]))

    def response(self, inputs: NDArray[Any]) -> Sequence[Any]:
        vbe, vbc = inputs
        keys, state = self._keys, Static(self._card, vbe, vbc, self._vt)
        exponent = max(keys["NBVCBO"] or _EXPONENT, 1.0)
        return [
            -self._current(-vbe, -state.transport - state.ibe, "EBO", _EXPONENT),
            -self._current(-vbc, state.transport - state.ibc, "CBO", exponent),
        ]

    def _current(self, reverse: NDArray[Any], crossing: Any, junction: str, exponent: float) -> Any:
        # Under forward bias it goes on straight. Newton's method circles round a kink or a bend.
        x = reverse / _DEPLETED
        depleted = np.where(np.real(x) > 0, -np.expm1(-np.where(np.real(x) > 0, x, 0.0)), x)
        leakage = self._keys[f"I{junction}"] * self._warming * depleted
        if not (voltage := self._keys[f"BV{junction}"]):
            return leakage
        seed = sum(np.where(x.real > 0, x, 0.0) for x in (leakage, crossing)) + self._card["IS"]
        return leakage + avalanche(reverse, seed, voltage, exponent)
