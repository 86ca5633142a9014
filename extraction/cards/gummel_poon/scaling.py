"""How the Gummel-Poon parameters follow temperature and size."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from ....models.gummel_poon import DRIFTS, Parameters, Value, absent
from ....models.transistor import at_temperature
from ...fitting.engine.card_method import CompactModel
from ...fitting.engine.equations import Equations, Law
from ...fitting.engine.readings import Readings
from ...fitting.engine.residuals import Problem
from ...fitting.engine.selection import Fitted
from ...fitting.engine.unknowns import Unknown
from ...fitting.scaling.model import drift
from ...fitting.scaling.sizes import CONSTANT, KNEE, Gain, Powers, Shares, SizeLaw, by_name
from .equations import GummelPoonEquations
from .method import TEMPERATURE, GummelPoon, model_remarks, statements
from .parameters import PARASITICS

# How much real processes drift in a kelvin. Resistances go as up to T^2; idealities hardly move.
_SPREADS = dict.fromkeys(DRIFTS, 5e-3) | {"NF": 2e-4, "NR": 2e-4, "NE": 1e-3, "NC": 1e-3}
_SPREADS |= {"VAF": 1e-3, "VAR": 1e-3}
_CURVING = 300.0  # K; a power of the temperature bends by about its slope over this


class GummelPoonScaling:
    """The `Scaling` of ngspice's Gummel-Poon model."""

    laws: Mapping[str, SizeLaw] = by_name(
        {
            "VAF VAR TF TR": CONSTANT,
            "IKF IKR ITF": KNEE,
            "IRB": Powers(-1, 1, 1),  # crowding sets in when the inner base drops VT
            "RB": Powers(0, -1, spread=0.7),  # the link goes as 1/l and the inner base as w/l
            "RBM": Powers(0, -1),
            "RC": Powers(-0.5, -0.5, -1),  # between the area and the distance to the contact
            "RE": Powers(-1, -1),
            "BR": Gain(0.5, shared=True),
            "BF": Gain(0.2),
            "ISE ISPE": Shares(0.7),  # where the junction meets the surface
            "ISC ISP ISPC CJC CJS": Shares(0.5, shared=True),
            "IS CJE": Shares(0.2),
        }
    )
    reach = math.inf
    series: Sequence[str] = ("RE", "RB", "RC")
    hidden: Sequence[str] = ("ISE NE ISC NC", "VAR IKF IKR RB RE", "RBM IRB")
    exponents: Mapping[str, Sequence[str]] = {"XTI": ("EG",)}

    def __init__(self, model: GummelPoon) -> None:
        self.model: CompactModel = model

    def coefficients(self, coldest: float, hottest: float) -> dict[str, Unknown]:
        found = {}
        for name, (first, second) in DRIFTS.items():
            spread = _SPREADS[name]
            found[second] = drift(first, spread / _CURVING, 0.0, max(-coldest, hottest) ** 2)
            found[first] = drift(name, spread, coldest, hottest)
        return found | TEMPERATURE

    def at(self, p: Parameters, nominal: float, temperature: Value) -> Parameters:
        """The parasitics are ideal diodes, so their share of IS and of the base current holds."""
        complete = GummelPoonEquations().complete(p)
        found = at_temperature(complete, nominal, temperature)
        for name in p.keys() & PARASITICS:
            found[name] = p[name] * (found["IS"] / complete["IS"])
        if "ISP" in p:
            lost = p["ISP"] / complete["IS"]
            found["BR"] = 1 / ((1 - lost * complete["BR"]) / found["BR"] + lost)
        return {name: found[name] for name in (*p, "IS", "BF", "BR")}

    def for_equations(self, p: Parameters, nominal: float, temperature: Value) -> Parameters:
        return p if absent(temperature, nominal) else self.at(p, nominal, temperature)

    def equations(self, own: Equations, nominal: float, *, several: bool) -> Equations:
        return own

    def problem(self, readings: Readings, law: Law) -> Problem:
        return Problem(readings, law)

    def is_physical(self, values: Mapping[str, float]) -> bool:
        return values.get("RBM", 0.0) <= values.get("RB", 0.0)

    def remarks(self, fitted: Fitted, readings: Readings) -> Iterator[str]:
        yield from model_remarks(fitted)
        if drifts := [name for pair in DRIFTS.values() for name in pair if name in fitted.values]:
            yield f"Not every simulator has ngspice's temperature coefficients {', '.join(drifts)}."
        if any(fitted.values.get(name) for name in PARASITICS):
            yield "The errors are those of the subcircuit, which has the substrate current."

    def text(self, fitted: Fitted, readings: Readings, sizing: Sequence[str]) -> str:
        values = dict(fitted.values)
        if "RBM" not in values and "TRB1" in values:  # ngspice would hold RBM at its nominal value
            pairs = zip(("RBM", *DRIFTS["RBM"]), ("RB", *DRIFTS["RB"]), strict=True)
            values |= {least: values[whole] for least, whole in pairs if whole in values}
        return statements(replace(fitted, values=values), readings, sizing)
