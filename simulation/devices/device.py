"""What every kind of device has: checked parameters, a size, and a circuit."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, Protocol, Self

from numpy.typing import ArrayLike
from pydantic import model_validator

from ...measurements.errors import UsageError, suggest
from ...measurements.types import Complexes
from ...measurements.units import parse_quantity
from ...measurements.yaml_file import Document, Schema, problem
from ...models import Circuit, ForceCurrent, ForceVoltage, OperatingPoint
from ...models.elements import Part
from .sizes import Laws, Scale, Size


class Solver(Protocol):
    """What the bench needs of a `Circuit`."""

    def solve(self, forces: Mapping[str, ForceVoltage | ForceCurrent]) -> OperatingPoint: ...

    def admittance(
        self, point: OperatingPoint, ports: Sequence[str], frequency: ArrayLike
    ) -> Complexes: ...


class Device(Schema):
    """A transistor between nodes that are named after the terminals. A kind is a subclass."""

    CARDS: ClassVar[Mapping[str, Mapping[str, str]]] = {}
    """For each key that holds parameters, their names and units."""
    SCALING: ClassVar[Laws] = {}

    kind: str
    polarity: Literal["npn", "pnp"]
    parameters: dict[str, float]
    size: Size | None = None

    @model_validator(mode="before")
    @classmethod
    def _parse_cards(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        cards = (section for section in cls.CARDS if isinstance(data.get(section), dict))
        return data | {section: cls.parse_card(section, data[section]) for section in cards}

    @classmethod
    def parse_card(cls, section: str, card: Mapping[str, Any], *place: str) -> dict[str, float]:
        """Return the values in SI units. `place` is where `section` stands, for the errors."""
        values, units = {}, cls.CARDS[section]
        for name, text in card.items():
            if name not in units:
                raise problem(f"unknown parameter. {suggest(name, units)}", *place, section, name)
            try:
                values[name] = parse_quantity(text, units[name])
                cls.check_parameter(name, values[name])
            except UsageError as error:
                raise problem(str(error), *place, section, name) from None
        return values

    @classmethod
    def check_parameter(cls, name: str, value: float) -> None:
        """Raise a `UsageError` for a value that the parameter cannot have."""

    def check_files(self, document: Document) -> tuple[str, ...]:
        """Check the files that it names in the config `document`, and return notes on them."""
        return ()

    @property
    def sign(self) -> int:
        """+1 for an NPN and -1 for a PNP."""
        return 1 if self.polarity == "npn" else -1

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        """Return the device with some of its `parameters` changed."""
        return self.model_copy(update={"parameters": {**self.parameters, **values}})

    def resized(self, size: Size, reference: Size) -> Self:
        """Return the device with an emitter of `size`, given that its own is `reference`."""
        scale = Scale.between(size, reference)
        cards = {section: self.scaled(getattr(self, section), scale) for section in self.CARDS}
        return self.model_copy(update={**cards, "size": size})

    def scaled(self, card: Mapping[str, float], scale: Scale) -> dict[str, float]:
        """Return one of its cards at another size."""
        laws = self.SCALING
        return {name: x * laws[name](scale) if name in laws else x for name, x in card.items()}

    def netlist(self, temperature: float) -> list[Part]:
        """Return its parts."""
        raise NotImplementedError

    def circuit(self, wiring: Sequence[Part], temperature: float) -> Solver:
        """Return it with the parts that lead to its terminals."""
        return Circuit([*self.netlist(temperature), *wiring])
