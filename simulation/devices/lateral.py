"""A lateral transistor with a vertical parasitic under its emitter and its collector."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from numpy.typing import NDArray

from ...models import Element, Resistor
from ...models.elements import Part
from .gummel_poon import (
    BASE,
    CARD_SCALING,
    CARD_UNITS,
    COLLECTOR,
    EMITTER,
    MAIN_UNITS,
    GummelPoonDevice,
)
from .sizes import Laws

_SHARES = {"collector": "REL", "substrate": "REV", "base": "REB"}


class _SharedEmitterDrop(Element):
    """Berkner's emitter: one inner node whose drop is REL |IC| + REV |IS| + REB |IB|."""

    def __init__(self, emitter: Resistor, weights: Mapping[Resistor, float]) -> None:
        self.ports = (emitter, *weights)
        self._weights = list(weights.values())

    def response(self, inputs: NDArray[Any]) -> Sequence[Any]:
        drop = -sum(ohms * current for ohms, current in zip(self._weights, inputs[1:], strict=True))
        return [drop, *[0.0] * len(self._weights)]


class Lateral(GummelPoonDevice):
    """Both parasitics have the main transistor's base, and the substrate as their collector."""

    CARDS: ClassVar[Mapping[str, Mapping[str, str]]] = {
        "parameters": MAIN_UNITS | dict.fromkeys(_SHARES.values(), "ohm"),
        "emitter_parasitic": CARD_UNITS,
        "collector_parasitic": CARD_UNITS,
    }
    SCALING: ClassVar[Laws] = {
        **CARD_SCALING,
        **dict.fromkeys(_SHARES.values(), CARD_SCALING["RE"]),
    }

    emitter_parasitic: dict[str, float]
    collector_parasitic: dict[str, float]

    def netlist(self, temperature: float) -> list[Part]:
        parts, resistors = self.core(temperature, lateral=True)
        shares = {resistors[t]: self.parameters.get(name, 0.0) for t, name in _SHARES.items()}
        cards = {EMITTER: self.emitter_parasitic, COLLECTOR: self.collector_parasitic}
        return [
            *parts,
            _SharedEmitterDrop(resistors["emitter"], shares),
            *(
                self.substrate_transistor(BASE, node, card, self.sign, temperature)
                for node, card in cards.items()
            ),
        ]
