"""The Gummel-Poon model and its parasitics, as the fit takes a compact model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ....measurements.types import Floats
from ....models.gummel_poon import (
    HybridPi,
    Parameters,
    Static,
    Value,
    absent,
    base_resistance,
    depletion,
    hybrid_pi,
)
from ....models.physics import thermal_voltage
from ...fitting.engine.equations import PortState
from ...fitting.engine.operating_points import junction_overshoot
from .parameters import DEFAULTS, PARASITICS


@dataclass(frozen=True)
class GummelPoonEquations:
    """The `Equations` of a transistor whose substrate junction is on the base if `lateral`."""

    lateral: bool = False
    states: ClassVar[tuple[str, ...]] = ("inner_vbe", "inner_vbc")

    def complete(self, given: Parameters) -> Parameters:
        return {**DEFAULTS, "RBM": given.get("RB", 0.0), **given}

    def first_states(self, vbe: Floats, vbc: Floats, vsc: Floats) -> Floats:
        return np.array([vbe, vbc])

    def limited(self, states: Floats, step: Floats, vt: Value) -> Floats:
        return step / junction_overshoot(states, step, vt)

    def terminals(
        self, p: Parameters, states: Sequence[Value], vsc: Floats, temperature: Value
    ) -> list[Value]:
        """The substrate parasitics follow the main transistor's two ideal diode currents."""
        vbe, vbc = states
        s = Static(p, vbe, vbc, thermal_voltage(temperature))
        ib, ic, substrate = s.ib, s.transport - s.ibc, 0.0
        if not all(absent(p[name]) for name in PARASITICS):
            from_emitter = s.forward * (p["ISPE"] / p["IS"])
            from_collector = s.reverse * ((p["ISPC"] - p["ISP"]) / p["IS"])
            ic, substrate = ic - from_collector, from_emitter + from_collector
        emitter_drop = p["RE"] * (ib + ic) + (p["REV"] or p["RE"]) * substrate
        base_drop = base_resistance(p, s) * ib
        outer_be, outer_bc = vbe + base_drop + emitter_drop, vbc + base_drop - p["RC"] * ic
        ie = -(ib + ic + substrate)
        if not absent(p["RLEAD"]):
            outer_be, outer_bc = (
                outer_be + p["RLEAD"] * (ib - ie),
                outer_bc + p["RLEAD"] * (ib - ic),
            )
        return [outer_be, outer_bc, outer_be - outer_bc, ib, ic, ie, substrate]

    def capacitance(
        self, p: Parameters, junction: str, voltage: Floats, temperature: float
    ) -> Value:
        cj, vj, mj, stray = (p[name + junction] for name in ("CJ", "VJ", "MJ", "CP"))
        return depletion(voltage, cj, vj, mj, 0.0 if junction == "S" else p["FC"]) + stray

    def circuit(
        self, p: Parameters, dc: Mapping[str, Value], vsc: Floats, temperature: Value
    ) -> Sequence[Value]:
        vbe, vbc = (dc[name] for name in self.states)
        collector_drop = p["RC"] * dc["ic"]
        vsub = vbc - collector_drop - vsc if self.lateral else vsc + collector_drop
        vbx, vt = dc["vbc"] + collector_drop, thermal_voltage(temperature)
        return [*hybrid_pi(p, vbe, vbc, vbx, vsub, vt), p["RE"], p["RC"]]

    def two_port(self, elements: Sequence[Value], omega: Floats) -> list[PortState]:
        """Unit inner VBE and unit inner VBC each give the terminals with nothing to solve."""
        h, (re, rc) = HybridPi(*elements[:-2]), elements[-2:]
        to_emitter, to_collector = h.admittances(omega)
        y_outer, y_substrate = 1j * omega * h.cbx, 1j * omega * h.csub
        cases = []
        for vbe, vbc, ibe, ibc in zip((1, 0), (0, 1), to_emitter, to_collector, strict=True):
            base = re * ibe + vbe
            collector = base - vbc
            ib = ibe + ibc + y_substrate * base if self.lateral else ibe + ibc
            v1 = base + h.rb * ib
            outer = y_outer * (v1 - collector)
            i2 = -(ibc + outer) if self.lateral else y_substrate * collector - ibc - outer
            cases.append((v1, collector + rc * i2, ib + outer, i2))
        return cases
