"""The E5250A (with E5252A cards), B2200A and B2201A switch matrices.

Outputs are numbered from 1 across the slots, twelve a card. The driver uses the normal
configuration, which unlike the automatic one takes any mix of cards.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass

from ..measurements.errors import UsageError
from .driver import Driver, read_errors
from .errors import InstrumentError
from .protocols import Route
from .transport.bus import Bus

_SLOTS = (1, 2, 3, 4)
_CARD_OUTPUTS = 12
_CARDS = ("E5252A", "B2210A", "B2211A")  # the matrix cards; an E5255A is a multiplexer


@dataclass(frozen=True)
class MatrixLimits:
    """One model's ports. The inputs of each group in `shared` reach a card through one path."""

    model: str
    inputs: int
    shared: tuple[tuple[int, ...], ...] = ()
    leaky: tuple[int, ...] = ()  # inputs whose offset current may reach 1 nA
    outputs: int = len(_SLOTS) * _CARD_OUTPUTS

    def check_inputs(self, inputs: Collection[int]) -> None:
        """Refuse inputs that do not exist, or that cannot be used together."""
        for number in inputs:
            if not 1 <= number <= self.inputs:
                raise UsageError(f"the {self.model} has the inputs 1 to {self.inputs}")
        for group in self.shared:
            if len(used := sorted(set(inputs) & set(group))) > 1:
                raise UsageError(
                    f"the inputs {used[0]} and {used[1]} of the {self.model} share a path, which "
                    f"would join them. Use only one of {', '.join(map(str, group))}."
                )

    def check(self, routes: Collection[Route]) -> None:
        """Refuse routes that do not exist, or that would join two inputs."""
        self.check_inputs({source for source, _ in routes})
        taken: dict[int, int] = {}
        for source, output in routes:
            if not 1 <= output <= self.outputs:
                raise UsageError(f"the {self.model} has the outputs 1 to {self.outputs}")
            if (other := taken.setdefault(output, source)) != source:
                raise UsageError(f"output {output} would join the inputs {other} and {source}")


MATRIX_LIMITS = {
    "E5250A": MatrixLimits("E5250A", 10, ((5, 7, 9), (6, 8, 10)), leaky=(3, 4, 5, 6)),
    "B2200A": MatrixLimits("B2200A", 14),
    "B2201A": MatrixLimits("B2201A", 14),
}


def _slot(output: int) -> int:
    return (output - 1) // _CARD_OUTPUTS + 1


def _channel(source: int, output: int) -> str:
    return f"{_slot(output)}{source:02}{(output - 1) % _CARD_OUTPUTS + 1:02}"


def _routes(reply: str) -> set[Route]:
    """Parse ``@10101,10202``. Card 0 is the automatic configuration's, and may be left out."""
    text = reply.strip("()").removeprefix("@")
    if not re.fullmatch(r"( *\d{3,5}( *, *\d{3,5})*)?", text):
        raise ValueError(reply)
    return {
        (number // 100 % 100, max(number // 10000 - 1, 0) * _CARD_OUTPUTS + number % 100)
        for number in map(int, re.findall(r"\d+", text))
    }


def _card_model(reply: str) -> str:
    _, model, _, _ = reply.split(",")
    return model.strip()


def _complete(reply: str) -> None:
    if int(reply) != 1:
        raise ValueError(reply)


def _listed(routes: Collection[Route]) -> str:
    return ", ".join(f"input {i} to output {o}" for i, o in sorted(routes)) or "nothing"


class Matrix(Driver):
    """Its relays have no rating under bias. Only `close` and `off` move them."""

    def __init__(self, bus: Bus, model: str) -> None:
        super().__init__(bus, model)
        self._cards: dict[int, str] = {}  # by slot; empty until it is set up
        self._closed: set[Route] | None = None  # as read back

    def connect(self) -> str:
        """Check and return the identity. Switches nothing."""
        if not self._in_step:
            self.recover()
        if f",{self._model}," not in self._identity.replace(" ", ""):
            raise InstrumentError(
                f"the station says {self._model}, but {self._bus.address} answers "
                f"{self._identity!r}. Correct the model or the address.",
                instrument=self._bus.name,
            )
        return self._identity

    def close(self, routes: Collection[Route]) -> None:
        """Open everything, close `routes`, and read them back. The sources must be off."""
        if self._in_step and set(routes) == self._closed:
            return
        MATRIX_LIMITS[self._model].check(routes)
        with self._guarded():
            self._switch(set(routes))

    def closed(self) -> set[Route]:
        """Read which routes are closed. Switches nothing."""
        if not self._in_step:
            self.recover()
        self._in_step = False  # in case this is cut short
        automatic = self._bus.ask(":ROUT:FUNC?", ("NCON", "ACON").index)
        found = self._read_back([0] if automatic else self._cards or self._read_cards())
        self._in_step = True
        return found

    def _synchronise(self) -> None:
        bus, self._closed = self._bus, None
        bus.clear()
        self._require("E5250" if self._model == "E5250A" else "B220", bus.ask("*IDN?"))
        bus.write("*CLS")
        self._cards = {}

    def _switch_off(self) -> None:
        self._switch(set())

    def _set_up(self) -> None:
        """A change of configuration resets the modes, so it goes first.

        The modes go before any opening: with one on, an opened output joins the bias or ground
        port, and a closed one takes its neighbour along.
        """
        bus = self._bus
        bus.write(":ROUT:FUNC NCON")
        cards = self._read_cards()
        bus.write(":ROUT:BIAS ALL,OFF")
        bus.write(":ROUT:COUP ALL,OFF")
        for slot in cards if self._model != "E5250A" else ():
            bus.write(f":ROUT:AGND {slot},0")
        self._cards = cards

    def _read_cards(self) -> dict[int, str]:
        cards = {slot: self._bus.ask(f":SYST:CTYP? {slot}", _card_model) for slot in _SLOTS}
        return {slot: model for slot, model in cards.items() if model != "NONE"}

    def _switch(self, routes: set[Route]) -> None:
        bus, self._closed = self._bus, None
        if not self._cards:
            self._set_up()
        for _, output in routes:
            if (card := self._cards.get(_slot(output), "no card")) not in _CARDS:
                message = f"output {output} needs a matrix card in slot {_slot(output)}"
                raise bus.error(f"{message}, which has {card}. Correct the pins.")
        bus.write(":ROUT:OPEN:CARD ALL")
        if routes:
            # The single route rule has the matrix guard too, but a ground may serve two pins.
            rule = "SROU" if len({source for source, _ in routes}) == len(routes) else "FREE"
            for command in self._changed({"rule": f":ROUT:CONN:RULE ALL,{rule}"}):
                bus.write(command)
            bus.ask("*OPC?", _complete)  # break before make
            bus.write(f":ROUT:CLOS (@{','.join(_channel(*route) for route in sorted(routes))})")
        bus.ask("*OPC?", _complete)
        if errors := read_errors(bus, ":SYST:ERR?"):
            raise bus.error(f"switching was refused: {errors}")
        if (found := self._read_back(self._cards)) != routes:
            raise bus.error(f"it has closed {_listed(found)}, and should have {_listed(routes)}")
        self._closed = routes

    def _read_back(self, cards: Collection[int]) -> set[Route]:
        return set().union(*(self._bus.ask(f":ROUT:CLOS:CARD? {card}", _routes) for card in cards))
