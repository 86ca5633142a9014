"""The VBIC transistor as a circuit element."""

from collections.abc import Sequence
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...measurements.types import Complexes, Floats
from ...measurements.units import DEFAULT_TEMPERATURE
from ..elements import GROUND, Capacitor, Element, Inductor, Resistor
from ..physics import thermal_voltage
from .card import Vbic
from .equations import HOTTEST, KELVIN, AtTemperature, Branches

# The resistors that VBIC varies, each from its outer node to its inner one.
_RESISTORS = {
    "RCX": ("c", "cx"),
    "RBX": ("b", "bx"),
    "RE": ("e", "ei"),
    "RS": ("s", "si"),
    "RBI": ("bx", "bi"),
    "RBP": ("cx", "bp"),
}
_PAIRS = ("bi", "ei"), ("bi", "ci"), ("bi", "cx"), ("bx", "bp"), ("si", "bp"), ("bx", "ei")
_serial = count()


class VbicElement(Element):
    """A self-heating transistor between four nodes in SPICE's order.

    Its heat follows the bias, and is too slow to follow a small signal.
    """

    def __init__(
        self, nodes: Sequence[str], model: Vbic, temperature: float = DEFAULT_TEMPERATURE
    ) -> None:
        p = self._p = model.complete()
        self._nominal, self._temperature = model.nominal_temperature, temperature
        node = f"V{next(_serial)}.{{}}".format
        resistors = [Resistor(node(a), node(b), 0.0) for a, b in _RESISTORS.values()]
        pairs = [
            (node(a), node(b)) if model.polarity > 0 else (node(b), node(a)) for a, b in _PAIRS
        ]
        heat = node("t"), GROUND
        self.ports = [*pairs, *resistors, heat]
        self.parts = [
            *resistors,
            Resistor(*heat, 1.0),
            *(
                Inductor(outer, node(pin), p.get("L" + pin.upper(), 0.0))
                for outer, pin in zip(nodes, "cbes", strict=True)
            ),
            Capacitor(node("b"), nodes[2], p["CBEO"]),
            Capacitor(node("b"), node("c"), p["CBCO"]),
            Capacitor(node("s"), node("si"), p["CSUB"]),
        ]
        cold = AtTemperature(p, self._nominal, temperature)
        junction = cold["IS"], p["NF"] * thermal_voltage(temperature)
        self.junctions = dict.fromkeys(range(len(_PAIRS)), junction)

    def _branches(self, inputs: NDArray[Any]) -> Branches:
        rise = np.where(np.real(inputs[-1]) > 0, inputs[-1] * KELVIN, 0.0)
        rise = np.where(np.real(rise) < HOTTEST, rise, HOTTEST)
        return Branches(
            AtTemperature(self._p, self._nominal, self._temperature + rise), *inputs[:5]
        )

    def response(self, inputs: NDArray[Any]) -> Sequence[Any]:
        """Return the currents across the junctions, the resistors' drops and the heat."""
        b = self._branches(inputs)
        irci = b.epi_drive / b.p["RCI"]
        currents = [b.ibe + b.transport, b.ibc - b.transport + irci, -irci]
        currents += [b.ibep + b.iccp, b.ibcp - b.iccp, b.ibex(inputs[5])]
        modulation = {"RBI": b.qb, "RBP": b.qbp}
        drops = [
            current * b.p[name] / modulation.get(name, 1.0)
            for name, current in zip(_RESISTORS, inputs[len(_PAIRS) :], strict=False)
        ]
        power = sum(x * y for x, y in zip(inputs, (*currents, *drops), strict=False))
        bulk = list(_RESISTORS).index("RS")  # as in ngspice, it adds no heat
        heat = (power - inputs[len(_PAIRS) + bulk] * drops[bulk]) * (b.p["RTH"] / KELVIN)
        return [
            *currents,
            *drops,
            -np.where(np.real(heat) < HOTTEST / KELVIN, heat, HOTTEST / KELVIN),
        ]

    def small_signal(self, inputs: Floats, omega: Floats) -> Complexes:
        """Return the conductances at a constant temperature, and the capacitances."""
        conductances = self.linearise(inputs)[1]
        conductances[-1] = 0.0
        step = 1e-40
        stepped = inputs[:, None, :] + 1j * step * np.eye(len(inputs))[:, :, None]
        b = self._branches(stepped)
        capacitances = np.zeros(conductances.shape)
        for port, charge in enumerate((b.qbe, b.qbc, b.qbcx, b.qbep, b.qbcp, b.qbex(stepped[5]))):
            capacitances[port] = np.imag(charge) / step
        return conductances[..., None] + 1j * omega * capacitances[..., None]
