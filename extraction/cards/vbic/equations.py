"""VBIC's branches joined into a transistor, as the fit takes a compact model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ....measurements.types import Floats
from ....models.gummel_poon import Parameters, Value, absent, depletion
from ....models.vbic.card import LEADS
from ....models.vbic.equations import HOTTEST, KELVIN, AtTemperature, Branches
from ...fitting.dual_numbers import imaginary_part, real_part
from ...fitting.engine.equations import PortState
from ...fitting.engine.operating_points import junction_overshoot
from .parameters import LEFT_OUT

_LONGEST_RISE = 40.0  # K in one Newton step
_LONGEST_SWING = 2.0  # V in one Newton step, of a junction that is off
_STEP = 1e-30  # a complex step has no rounding error


class _Circuit(NamedTuple):
    """The small-signal circuit. ``_e`` is by VBEI or VBEP, ``_c`` by VBCI and ``_s`` by VBCP."""

    gbe: Value
    gbex: Value
    gt_e: Value  # of the transport current
    gt_c: Value
    gbc_e: Value
    gbc_c: Value
    epi_c: Value  # of RCI times the current in it
    epi_x: Value  # by VBCX
    rbi: Value
    rbi_e: Value  # of the drop in RBI at a constant current
    rbi_c: Value
    gbep: Value
    gbcp: Value
    gtp_e: Value  # of the parasitic transport current
    gtp_c: Value
    gtp_s: Value
    rbp: Value
    rbp_e: Value
    rbp_c: Value
    cbe_e: Value
    cbe_c: Value
    cbex: Value
    cbc: Value
    cbcx: Value
    cbep_e: Value
    cbep_c: Value
    cbcp: Value
    re: Value
    rbx: Value
    rcx: Value
    rci: Value
    rs: Value
    csub: Value
    cbeo: Value
    cbco: Value
    lb: Value
    lc: Value
    le: Value


@dataclass(frozen=True)
class VbicEquations:
    """The `Equations` of VBIC, with its parameters stated at the temperature `nominal`.

    With `cold_charges`, capacitances are taken at that temperature however hot the device is, as
    in the AC analysis of ngspice before 43.
    """

    nominal: float
    cold_charges: bool = False
    states: ClassVar[tuple[str, ...]] = ("vbei", "vbci", "vbcx", "vbep", "vbcp", "rise")

    def complete(self, given: Parameters) -> Parameters:
        saturation = given.get("IS", LEFT_OUT["IS"])
        return {**LEFT_OUT, "IBEI": saturation / 100, "IBCI": saturation, **given}

    def first_states(self, vbe: Floats, vbc: Floats, vsc: Floats) -> Floats:
        return np.array([vbe, vbc, vbc, vbc, np.minimum(vsc, 0.5), 0 * vbe])

    def limited(self, states: Floats, step: Floats, vt: Value) -> Floats:
        swing = np.abs(step[:-1]) / np.maximum(np.abs(states[:-1]), _LONGEST_SWING)
        overshoot = np.maximum(junction_overshoot(states[:-1], step[:-1], vt), swing.max(axis=0))
        step = step / np.maximum(overshoot, np.abs(step[-1]) * (KELVIN / _LONGEST_RISE))
        # Far from the solution the linearised heat can be anything, but a transistor never cools.
        step[-1] = np.maximum(step[-1], -states[-1] - 1 / KELVIN)
        return step

    def _heated(self, p: Parameters, temperature: Value, rise: Value) -> AtTemperature:
        heated = temperature if absent(p["RTH"]) else rise * KELVIN + temperature
        return AtTemperature(p, self.nominal, heated)

    def terminals(
        self, p: Parameters, states: Sequence[Value], vsc: Floats, temperature: Value
    ) -> list[Value]:
        """The balances are those of RCI, RBP, the substrate's voltage and the heat."""
        vbei, vbci, vbcx, vbep, vbcp, rise = states
        q = self._heated(p, temperature, rise)
        b = Branches(q, vbei, vbci, vbcx, vbep, vbcp)
        irbi, irci, irbp = b.ibe + b.ibc, b.transport - b.ibc, b.ibep + b.ibcp
        base_drop = irbi * (q["RBI"] / b.qb)
        ibex = b.ibex(vbei + base_drop)
        ib, ic, substrate = irbi + (ibex + b.ibep + b.iccp), irci - irbp, b.ibcp - b.iccp
        ie = -(b.transport + (b.ibe + ibex))
        outer_drop = base_drop + q["RBX"] * ib
        vbe, vbc = vbei + outer_drop - q["RE"] * ie, vbcx + outer_drop - q["RCX"] * ic
        vce, parasitic_drop = vbe - vbc, irbp * (q["RBP"] / b.qbp)
        heat = 0.0
        if not absent(p["RTH"]):
            vsi = vce + vsc - q["RS"] * substrate  # as in ngspice, RS adds no heat
            heat = (vbe * ib + vce * ic + vsi * substrate) * (p["RTH"] / KELVIN)
            heat = np.where(np.real(heat) < HOTTEST / KELVIN, heat, HOTTEST / KELVIN)
        return [
            *(vbe, vbc, vce, ib, ic, ie, substrate),
            b.epi_drive - q["RCI"] * irci,
            vbcx + base_drop - vbep - parasitic_drop,
            vbcp + parasitic_drop + q["RS"] * substrate - q["RCX"] * ic - vsc,
            rise - heat,
        ]

    def capacitance(
        self, p: Parameters, junction: str, voltage: Floats, temperature: float
    ) -> Value:
        q = AtTemperature(p, self.nominal, temperature)
        size, overlap = {
            "E": (q["CJE"], q["CBEO"]),
            "C": (q["CJC"] + q["CJEP"], q["CBCO"]),
            "S": (q["CJCP"], q["CCSO"]),
        }[junction]
        return depletion(voltage, size, q["P" + junction], q["M" + junction], q["FC"]) + overlap

    def circuit(
        self, p: Parameters, dc: Mapping[str, Value], vsc: Floats, temperature: Value
    ) -> list[Value]:
        """Differentiate the branches by complex steps. The heat is too slow to follow the signal.

        The elements are those of `_Circuit`, in its order.
        Three steps are enough, since no branch depends on two of VBEI, VBEX, VBCX and VBEP.
        """
        by_e, by_c, by_s = 1j * _STEP * np.eye(3)[..., None]
        steps = zip(self.states, (by_e, by_c, by_e, by_e, by_s), strict=False)
        voltages = [dc[name] + step for name, step in steps]
        q = self._heated(p, temperature, dc["rise"])
        b = charges = Branches(q, *voltages)
        if self.cold_charges:
            charges = Branches(AtTemperature(p, self.nominal, self.nominal), *voltages)
        rbi, rbp = q["RBI"] / b.qb, q["RBP"] / b.qbp
        irbi, irbp = real_part(b.ibe + b.ibc, 0), real_part(b.ibep + b.ibcp, 0)
        vbex = voltages[0] + irbi * real_part(rbi, 0)

        def slopes(branch: Value, by: str) -> list[Value]:
            return [imaginary_part(branch, "ecs".index(k), _STEP) for k in by]

        return [
            *slopes(b.ibe, "e"),
            *slopes(b.ibex(vbex), "e"),
            *slopes(b.transport, "ec"),
            *slopes(b.ibc, "ec"),
            *slopes(b.epi_drive, "ce"),
            real_part(rbi, 0),
            *slopes(rbi * irbi, "ec"),
            *slopes(b.ibep, "e"),
            *slopes(b.ibcp, "s"),
            *slopes(b.iccp, "ecs"),
            real_part(rbp, 0),
            *slopes(rbp * irbp, "ec"),
            *slopes(charges.qbe, "ec"),
            *slopes(charges.qbex(vbex), "e"),
            *slopes(charges.qbc, "c"),
            *slopes(charges.qbcx, "e"),
            *slopes(charges.qbep, "ec"),
            *slopes(charges.qbcp, "s"),
            *(q[name] for name in ("RE", "RBX", "RCX", "RCI", "RS", "CSUB", "CBEO", "CBCO")),
            *(q[name] for name in LEADS),
        ]

    def two_port(self, elements: Sequence[Value], omega: Floats) -> list[PortState]:
        """Unit VBEI and unit VBCI each give the terminals, once VBEP and VBCP are solved for."""
        h, jw = _Circuit(*elements), 1j * omega
        ybep, ybcp = h.gbep + jw * h.cbep_e, h.gbcp + jw * h.cbcp
        zs = h.rs / (1 + jw * (h.rs * h.csub))
        # The drop in RBP, and the voltage of si over the substrate's impedance.
        a, b = 1 + h.rbp_e + h.rbp * ybep, h.rbp * ybcp
        c, d = -1 - zs * h.gtp_e, 1 + zs * (ybcp - h.gtp_s)
        inverse = 1 / (a * d - b * c)
        cases = []
        for vbei, vbci, ibe, transport, ibc, rbi_drop in (
            (1, 0, h.gbe + jw * h.cbe_e, h.gt_e, h.gbc_e, h.rbi_e),
            (0, 1, jw * h.cbe_c, h.gt_c, h.gbc_c + jw * h.cbc, h.rbi_c),
        ):
            ibep, iccp, rbp_drop, epi = (
                (jw * h.cbep_c, h.gtp_c, h.rbp_c, h.epi_c) if vbci else (0,) * 4
            )
            vbcx = (h.rci * (transport - ibc) - epi) / h.epi_x
            ibc = ibc + jw * h.cbcx * vbcx
            base_drop = h.rbi * (ibe + ibc) + rbi_drop
            ibe = ibe + (h.gbex + jw * h.cbex) * (base_drop + vbei)
            vbi = (h.re + jw * h.le) * (ibe + transport) + vbei
            vbx = vbi + base_drop
            first, second = vbcx + base_drop - h.rbp * ibep - rbp_drop, zs * iccp - vbx
            vbep, vbcp = (d * first - b * second) * inverse, (a * second - c * first) * inverse
            ibep, iccp = ibep + ybep * vbep, iccp + h.gtp_e * vbep + h.gtp_s * vbcp
            ib, ic = ibe + ibc + ibep + iccp, transport - ibc - ibep - ybcp * vbcp
            v1, v2 = vbx + h.rbx * ib, vbi - vbcx + h.rcx * ic
            across = jw * h.cbco * (v1 - v2)
            ib, ic = ib + jw * h.cbeo * v1 + across, ic - across
            cases.append((v1 + jw * h.lb * ib, v2 + jw * h.lc * ic, ib, ic))
        return cases
