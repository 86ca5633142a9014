"""A card as the checks take it: written anew from its numbers, for the ngspice at hand."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

from ..measurements.errors import DataError
from ..models.card import model_text, read_card
from ..models.ngspice import simulate
from ..models.transistor import Transistor
from ..models.vbic.card import HOT, MOST_RISE, Vbic, subcircuit_text
from ..models.vbic.reader import read_vbic

# A thermal node diverges from ngspice's own start, and cannot settle as finely as a voltage.
_START = ".nodeset all=0\n.options abstol=1e-13 vntol=1e-6"


@dataclass(frozen=True)
class Card:
    """`text` defines DUT for DC and AC analysis, and `transient` for transients."""

    text: str
    transient: str
    letter: str  # of an instance's name
    transistor: Transistor  # the card itself, or a likeness to choose time steps by
    notes: tuple[str, ...] = ()
    rth: float = 0.0
    # In K from TNOM: how far this ngspice can go, and how far its capacitances follow.
    most_rise: float = math.inf
    most_rise_in_ac: float = math.inf


class Defects(NamedTuple):
    """What the installed ngspice gets wrong in VBIC."""

    temperature_twice: bool  # until version 41
    cold_charges: bool  # until 43, together with the limit on the thermal node


@cache
def vbic_defects() -> Defects:
    """Heat one transistor by the circuit's temperature and one by its thermal node, and compare."""
    lines = [".model m npn level=9 tnom=27 rth=1e-6 tf=1n", ".temp 77", "vt t 0 50", _START]
    lines += ["vb b 0 0.6 ac 1", "vc1 c1 0 1", "q1 c1 b 0 0 m", "vc2 c2 0 1", "vb2 b b2 0"]
    (ac,) = simulate("\n".join([*lines, "q2 c2 b2 0 0 t m temp=27", ".ac lin 1 1meg 1meg"]))
    by_circuit, by_node = ac["i(vc1)"][0], ac["i(vc2)"][0]
    transit_time = abs(ac["i(vb2)"][0].imag / by_node) / (2 * math.pi * 1e6)
    return Defects(abs(by_circuit / by_node - 1) > 0.1, abs(transit_time / 1e-9 - 1) > 0.1)


def load_card(lines: Sequence[str], source: str) -> Card:
    """Return the Gummel-Poon or VBIC card in a file's lines."""
    text = "\n".join(lines)
    models = read_vbic(lines, source)
    ours = "DUT" in models and re.search(r"(?im)^\s*\.subckt\s+dut\s", text)
    kinds = "control|inc|lib" if ours else "control|inc|lib|subckt"
    ignored = sorted(set(re.findall(rf"(?m)^\s*(\.(?:{kinds})\w*)", text.lower())))
    notes = (f"Only the .model is used, not {' or '.join(ignored)}.",) if ignored else ()
    if not models:
        transistor = read_card(text, source)
        return Card(model_text(transistor), model_text(transistor), "q", transistor, notes)
    if "DUT" not in models and len(models) > 1:
        names = ", ".join(models)
        raise DataError(f"{source}: expected one VBIC model, or one called DUT; found {names:.200}")
    cold = models.get("DUT") or next(iter(models.values()))
    return _vbic_card(cold, models.get(HOT, cold), notes)


def _vbic_card(cold: Vbic, hot: Vbic, notes: tuple[str, ...]) -> Card:
    defects = vbic_defects()
    if defects.temperature_twice:
        notes += (
            "This ngspice applies the temperature to a VBIC model twice. The transistor is kept at "
            "TNOM and heated through its thermal node instead.",
        )
    if hot is not cold:
        used = "The circuits use" if defects.cold_charges else "All checks use"
        notes += (f"{used} {HOT}.",)
    switching = hot
    if defects.cold_charges and hot.parameters.get("QCO"):
        notes += ("The circuits run without QCO, on which this ngspice's transients stall.",)
        switching = replace(hot, parameters={**hot.parameters, "QCO": 0.0})
    text = f"{subcircuit_text(cold if defects.cold_charges else hot)}\n{_START}"
    transient = f"{subcircuit_text(switching)}\n{_START}"
    p = hot.complete()
    likeness = {"RB": p["RBX"] + p["RBI"], "RC": p["RCX"] + p["RCI"], "CJS": p["CJCP"] + p["CCSO"]}
    likeness |= {"CJE": p["CJE"] + p["CBEO"], "CJC": p["CJC"] + p["CJEP"] + p["CBCO"]}
    likeness |= {name: p[name] for name in ("RE", "TF", "TR")}
    transistor = Transistor(likeness, hot.polarity, hot.nominal_temperature)
    # Capacitances that stay at TNOM are 3 % off for each kelvin.
    limits = (MOST_RISE, 1.0) if defects.cold_charges else (math.inf, math.inf)
    return Card(text, transient, "x", transistor, notes, p["RTH"], *limits)
