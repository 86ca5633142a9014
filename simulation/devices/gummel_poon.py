"""The plain Gummel-Poon transistor, and what the kinds that build on it share."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...measurements.errors import UsageError
from ...measurements.units import DEFAULT_TEMPERATURE
from ...measurements.yaml_file import Kelvin
from ...models import Bjt, Circuit, Element, Resistor, Transistor
from ...models.elements import Part
from ...models.gummel_poon import DEFAULTS, crowding
from .breakdown import BREAKDOWN_UNITS, Breakdown
from .device import Device, Solver
from .sizes import Laws, Scale, by_name

BASE, COLLECTOR, EMITTER = "inner base", "inner collector", "inner emitter"
SUBSTRATE = "inner substrate"

_NAMES_BY_UNIT = {
    "A": "IS ISE ISC ISS IKF IKR IRB ITF",
    "V": "VAF VAR VJE VJC VJS VTF",
    "ohm": "RB RBM RE RC",
    "F": "CJE CJC CJS",
    "s": "TF TR",
}
CARD_UNITS = dict.fromkeys(DEFAULTS, "") | {
    name: unit for unit, names in _NAMES_BY_UNIT.items() for name in names.split()
}
MAIN_UNITS = CARD_UNITS | BREAKDOWN_UNITS
# The perimeter's shares are typical of a narrow stripe, and are no process's in particular.
CARD_SCALING = by_name(
    {
        "IS": lambda s: s.mixed(0.1),
        "BF": lambda s: s.mixed(0.1) / s.mixed(0.25),  # the sidewall injects more base current
        "BR": lambda s: s.mixed(0.1) / s.mixed(0.5),
        "ISE IEBO": lambda s: s.mixed(0.8),  # recombination where the junction meets the surface
        "CJE": lambda s: s.mixed(0.25),
        "ISC ISS ICBO CJC CJS": lambda s: s.mixed(0.5),  # these junctions reach beyond the emitter
        "IKF IKR ITF": lambda s: s.area,
        "RE": lambda s: 1 / s.area,
        "RC": lambda s: 1 / s.mixed(0.5),
        "RB RBM": lambda s: 1 / s.length,  # the link to the base contact
        "IRB": lambda s: s.length / s.width,
    }
)

_SERIES = ("RB", "RBM", "IRB", "RE", "RC")


class _Crowding(Element):
    """SPICE's current-dependent base resistance, as a drop in a resistor of zero ohms."""

    def __init__(self, resistor: Resistor, card: Mapping[str, float]) -> None:
        self.ports = (resistor,)
        self._card = card

    def response(self, inputs: NDArray[Any]) -> Sequence[Any]:
        (current,) = inputs
        p, magnitude = self._card, np.where(current.real < 0, -current, current)
        return [current * (p["RBM"] + (p["RB"] - p["RBM"]) * crowding(magnitude / p["IRB"])[0])]


class Core(NamedTuple):
    """A transistor on the inner nodes, and the resistors from the terminals to them."""

    parts: list[Part]
    resistors: Mapping[str, Resistor]  # by terminal


class GummelPoonDevice(Device):
    """A device whose first `Bjt` is its main transistor. No parameter of its own is negative."""

    CARDS: ClassVar[Mapping[str, Mapping[str, str]]] = {"parameters": MAIN_UNITS}
    SCALING: ClassVar[Laws] = CARD_SCALING

    nominal_temperature: Kelvin = DEFAULT_TEMPERATURE

    @classmethod
    def check_parameter(cls, name: str, value: float) -> None:
        if name in DEFAULTS:
            Transistor({name: value})
        elif value < 0:
            raise UsageError(f"{name} must be positive, not {value:g}")

    def scaled(self, card: Mapping[str, float], scale: Scale) -> dict[str, float]:
        values = super().scaled(
            {name: DEFAULTS[name] for name in ("IS", "BF", "BR")} | {**card}, scale
        )
        if "RB" in values and "RBM" in values:  # what lies under the emitter grows with its width
            values["RB"] = values["RBM"] + (values["RB"] - values["RBM"]) * scale.width
        return values

    def transistor(self, *, lateral: bool = False, without: Sequence[str] = ()) -> Transistor:
        """Return the main transistor's model."""
        card = {k: v for k, v in self.parameters.items() if k in DEFAULTS and k not in without}
        return Transistor(card, self.sign, self.nominal_temperature, lateral)

    def core(self, temperature: float, *, lateral: bool = False) -> Core:
        """Return the transistor with its series resistances outside, for other parts to share."""
        series = self.transistor().at(temperature)
        resistors = {
            "base": Resistor("base", BASE, 0.0),
            "collector": Resistor("collector", COLLECTOR, series["RC"]),
            "emitter": Resistor("emitter", EMITTER, series["RE"]),
            "substrate": Resistor("substrate", SUBSTRATE, 0.0),
        }
        model = self.transistor(lateral=lateral, without=_SERIES)
        main = Bjt(COLLECTOR, BASE, EMITTER, SUBSTRATE, model, temperature)
        return Core([*resistors.values(), _Crowding(resistors["base"], series), main], resistors)

    def circuit(self, wiring: Sequence[Part], temperature: float) -> Solver:
        parts = self.netlist(temperature)
        if any(self.parameters.get(name) for name in BREAKDOWN_UNITS):
            main = next(part for part in parts if isinstance(part, Bjt))
            parts.append(Breakdown(main, self.transistor(), self.parameters, temperature))
        return Circuit([*parts, *wiring])

    def substrate_transistor(
        self, base: str, emitter: str, card: Mapping[str, float], sign: int, temperature: float
    ) -> Bjt:
        """Return a parasitic whose collector is the substrate."""
        model = Transistor(card, sign, self.nominal_temperature)
        return Bjt(SUBSTRATE, base, emitter, SUBSTRATE, model, temperature)


class GummelPoon(GummelPoonDevice):
    """SPICE's transistor and nothing else."""

    substrate_junction: Literal["collector", "base"] = "collector"

    def netlist(self, temperature: float) -> list[Part]:
        model = self.transistor(lateral=self.substrate_junction == "base")
        return [Bjt("collector", "base", "emitter", "substrate", model, temperature)]
