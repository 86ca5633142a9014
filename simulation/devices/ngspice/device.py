"""The device of the kind ``ngspice``: a subcircuit of the user's library."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, PrivateAttr

from ....measurements.errors import DataError, UsageError, suggest
from ....measurements.types import Terminal
from ....measurements.units import ZERO_CELSIUS, parse_quantity
from ....measurements.yaml_file import Document, problem
from ....models.elements import Part
from ....models.ngspice import require_ngspice
from ....models.spice_text import spice_number
from ..device import Device, Solver
from ..sizes import Size
from .circuit import SpiceCircuit
from .library import Subcircuit, read_subcircuit
from .vbic import MOST_HEATING, corrected_lines, heats_itself, transformer

_USUAL_PINS = ("collector", "base", "emitter", "substrate")
_USUAL_SIZE = {"width": "w", "length": "l", "count": "nx"}


@dataclass(frozen=True)
class _Library:
    """Read when it is first needed, since a replay does without it."""

    path: Path
    section: str | None
    name: str
    polarity: str

    @cached_property
    def subcircuit(self) -> Subcircuit:
        return read_subcircuit(self.path, self.section, self.name)

    @cached_property
    def _texts(self) -> dict[float, str]:
        return {}

    def text(self, temperature: float) -> str:
        if temperature not in self._texts:
            lines = corrected_lines(self.subcircuit.statements, temperature)
            self._texts[temperature] = "\n".join(
                [*lines, f".temp {temperature - ZERO_CELSIUS:.9g}"]
            )
        return self._texts[temperature]


class Ngspice(Device):
    """`pins` says what each of the subcircuit's pins is, and `parameters` go to its instance."""

    CARDS: ClassVar[Mapping[str, Mapping[str, str]]] = {"parameters": {}}

    library: str
    section: str | None = None
    subcircuit: str
    pins: tuple[Terminal | Literal["open", "ground"], ...] = ()
    parameters: dict[str, float] = Field(default_factory=dict)
    sized_by: dict[Literal["width", "length", "count"], str] | None = None
    _library: _Library = PrivateAttr()
    _copies: float = PrivateAttr(default=1.0)

    def model_post_init(self, context: Any) -> None:
        self._library = _Library(Path(self.library), self.section, self.subcircuit, self.polarity)

    @classmethod
    def parse_card(cls, section: str, card: Mapping[str, Any], *place: str) -> dict[str, float]:
        values = {}
        for name, text in card.items():
            try:
                number = spice_number(str(text))
                values[name] = parse_quantity(text, "m") if number is None else number
            except UsageError:
                message = f"expected a number such as 4, 0.9u or 0.9 um, got {text!r:.60}"
                raise problem(message, *place, section, name) from None
        return values

    def check_files(self, document: Document) -> tuple[str, ...]:
        try:
            found = self._library.subcircuit
        except DataError as error:
            raise document.error(("device", "library"), str(error)) from None
        if len(self._pins) != len(found.pins):
            raise document.error(
                ("device", "pins"),
                f"{found.name} has the pins {' '.join(found.pins)}. List a terminal for each, "
                "or 'open' or 'ground' for one such as a thermal node.",
            )
        if missing := [terminal for terminal in _USUAL_PINS[:3] if terminal not in self._pins]:
            raise document.error(("device", "pins"), f"one of the pins must be the {missing[0]}")
        places = {name: ("device", "parameters", name) for name in self.parameters}
        places |= {name: ("device", "sized_by", key) for key, name in (self.sized_by or {}).items()}
        for key, subsite in (document.data.get("subsites") or {}).items():
            names = subsite.get("parameters", ()) if isinstance(subsite, dict) else ()
            places |= {name: ("subsites", key, "parameters", name) for name in names}
        for name, place in places.items():
            if name.lower() not in found.parameters:
                advice = suggest(name.lower(), sorted(found.parameters)) if found.parameters else ""
                raise document.error(place, f"{found.name} has no such parameter. {advice}".strip())
        kinds = {s.words()[2].text.lower() for s in found.statements if s.keyword == ".model"}
        if self.polarity not in kinds and kinds & {"npn", "pnp"}:
            raise document.error(("device", "polarity"), f"{found.name} holds no {self.polarity}")
        require_ngspice()
        if heats_itself(found.statements):
            return *found.notes, f"{found.name}: a dry run caps self-heating at {MOST_HEATING} K."
        return found.notes

    @property
    def _pins(self) -> Sequence[str]:
        return self.pins or _USUAL_PINS[: len(self._library.subcircuit.pins)]

    def resized(self, size: Size, reference: Size) -> Self:
        """Set the subcircuit's own size parameters. A measure without one scales all currents."""
        declared = self._library.subcircuit.parameters
        usual = {key: name for key, name in _USUAL_SIZE.items() if name in declared}
        names: Mapping[Any, str] = usual if self.sized_by is None else self.sized_by
        sized = self.with_parameters({name: getattr(size, key) for key, name in names.items()})
        for key in _USUAL_SIZE.keys() - names.keys():
            sized._copies *= getattr(size, key) / getattr(reference, key)
        return sized

    def circuit(self, wiring: Sequence[Part], temperature: float) -> Solver:
        return SpiceCircuit(self._library.text(temperature), self._instance, wiring)

    def _instance(self, copy: str) -> list[str]:
        """Return its lines. Another polarity or more copies stand behind ideal transformers."""
        sign = 1 if self.polarity == self._library.polarity else -1
        direct = sign * self._copies == 1
        nodes, lines = [], []
        for k, pin in enumerate(self._pins):
            outer, inner = f"{pin}{copy}", f"pin{k}{copy}"
            nodes.append("0" if pin == "ground" else outer if direct and pin != "open" else inner)
            if pin == "open":
                lines.append(f"r{inner} {inner} 0 1e15")
            elif pin != "ground" and not direct:
                lines += transformer(outer, inner, sign, self._copies)
        values = {name.lower(): value for name, value in self.parameters.items()}
        known = self._library.subcircuit.parameters  # so no other text reaches ngspice
        cells = " ".join(f"{name}={value:.15g}" for name, value in values.items() if name in known)
        return [*lines, f"xdut{copy} {' '.join(nodes)} {self._library.subcircuit.name} {cells}"]
