"""A vertical transistor whose parasitic substrate transistor shares its base resistance."""

from collections.abc import Mapping
from typing import ClassVar

from ...models.elements import Part
from .gummel_poon import BASE, CARD_UNITS, COLLECTOR, MAIN_UNITS, GummelPoonDevice


class Integrated(GummelPoonDevice):
    """The parasitic's emitter is the inner base, and its base is the inner collector."""

    CARDS: ClassVar[Mapping[str, Mapping[str, str]]] = {
        "parameters": MAIN_UNITS,
        "parasitic": CARD_UNITS,
    }

    parasitic: dict[str, float]

    def netlist(self, temperature: float) -> list[Part]:
        return [
            *self.core(temperature).parts,
            self.substrate_transistor(COLLECTOR, BASE, self.parasitic, -self.sign, temperature),
        ]
