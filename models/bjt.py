"""The Gummel-Poon transistor as a circuit element."""

from itertools import count

import numpy as np

from ..measurements.types import Complexes, Floats
from ..measurements.units import DEFAULT_TEMPERATURE
from .elements import Element, Port, Resistor
from .gummel_poon import Static, base_resistance, base_resistance_slopes, diode, hybrid_pi
from .physics import thermal_voltage
from .transistor import Transistor

_BE, _BC, _RB, _SUB, _BX = range(5)
_serial = count()


class Bjt(Element):
    """A transistor with its series resistances, between four nodes in SPICE's order."""

    def __init__(
        self,
        collector: str,
        base: str,
        emitter: str,
        substrate: str,
        transistor: Transistor,
        temperature: float = DEFAULT_TEMPERATURE,
    ) -> None:
        p = self._p = transistor.at(temperature)
        vt = self._vt = thermal_voltage(temperature)
        sign = transistor.polarity
        name = f"Q{next(_serial)}"
        c = f"{name}.c" if p["RC"] else collector
        e = f"{name}.e" if p["RE"] else emitter
        b = f"{name}.b"

        def forward(first: str, second: str) -> tuple[str, str]:
            return (first, second) if sign > 0 else (second, first)

        rb = Resistor(base, b, 0.0)  # its drop is this element's response
        leads = Resistor(collector, c, p["RC"]), Resistor(emitter, e, p["RE"])
        tub = forward(b, substrate) if transistor.lateral else forward(substrate, c)
        ports: list[Port] = [forward(b, e), forward(b, c), rb, tub, forward(base, c)]
        self.ports = ports
        self.parts = [rb, *(lead for lead in leads if lead.resistance)]
        junctions = {_BE: (p["IS"], p["NF"] * vt), _BC: (p["IS"], p["NR"] * vt)}
        self.junctions = junctions | ({_SUB: (p["ISS"], p["NS"] * vt)} if p["ISS"] else {})

    def linearise(self, inputs: Floats) -> tuple[Floats, Floats]:
        """Return the junction currents and the base drop, with their derivatives."""
        p = self._p
        s = Static(p, inputs[_BE], inputs[_BC], self._vt)
        g, rb, (rb_e, rb_c) = s.slopes, base_resistance(p, s), base_resistance_slopes(p, s)
        y, dy = np.zeros(inputs.shape), np.zeros((len(inputs), *inputs.shape))
        y[_BE], y[_BC], y[_RB] = s.ibe + s.transport, s.ibc - s.transport, rb * inputs[_RB]
        dy[_BE, _BE], dy[_BE, _BC] = g.ib_e + g.transport_e, g.transport_c
        dy[_BC, _BE], dy[_BC, _BC] = -g.transport_e, g.ib_c - g.transport_c
        dy[_RB, _BE], dy[_RB, _BC], dy[_RB, _RB] = rb_e * inputs[_RB], rb_c * inputs[_RB], rb
        y[_SUB], dy[_SUB, _SUB] = diode(inputs[_SUB], p["ISS"], p["NS"] * self._vt)
        return y, dy

    def small_signal(self, inputs: Floats, omega: Floats) -> Complexes:
        """Return the hybrid-pi admittances. As in ngspice, the substrate diode adds none."""
        vbe, vbc, _, vsub, vbx = inputs[..., None]
        h = hybrid_pi(self._p, vbe, vbc, vbx, vsub, self._vt)
        y = np.zeros((len(inputs), *inputs.shape, len(omega)), dtype=complex)
        (y[_BE, _BE], y[_BE, _BC]), (y[_BC, _BE], y[_BC, _BC]) = h.admittances(omega)
        y[_RB, _RB], y[_SUB, _SUB], y[_BX, _BX] = h.rb, 1j * omega * h.csub, 1j * omega * h.cbx
        return y
