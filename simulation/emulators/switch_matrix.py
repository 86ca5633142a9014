"""The E5250A, B2200A and B2201A switch matrices, each with four matrix cards.

Where the manuals are silent it takes the harsher reading: paths that conflict across two commands
are closed without complaint, and a refused list is applied as far as the bad channel.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

from ..fixture import Fixture
from ..link import CommandError, Link
from .scpi import STANDARD, Entry, Request, Scpi, Tree, choice, parse_arguments, switch

_SLOTS = (1, 2, 3, 4)
_CARD_OUTPUTS = 12
_LONGEST_LIST = 120  # channels of one card
_RELAY_TIME = 0.02  # s, an estimate
_SHARED = ({5, 7, 9}, {6, 8, 10})  # on an E5252A card
_IDENTITIES = {  # the maker, the card, and the number of inputs
    "E5250A": ("HEWLETT-PACKARD", "E5252A", 10),
    "B2200A": ("AGILENT", "B2210A", 14),
    "B2201A": ("AGILENT", "B2211A", 14),
}
_MODES = {  # the parser and the default of each card's settings
    "CONN:RULE": (choice("FREE SROUte"), "FREE"),
    "CONN:SEQ": (choice("BBM MBBR NSEQ"), "BBM"),
    "BIAS": (switch, False),
    "COUP": (switch, False),
    "AGND": (switch, False),
}
_MODE_PORTS = {"BIAS": 10, "AGND": 12}  # the input that such a mode puts on every idle output


class _Channel(NamedTuple):
    card: int
    input: int
    output: int


class SwitchMatrix(Scpi):
    """Its relays stay as they are until they are told otherwise."""

    tree: ClassVar[Tree]

    def __init__(self, link: Link, fixture: Fixture, model: str) -> None:
        super().__init__(link)
        self._chuck, self._faults, self._model = fixture.chuck, fixture.faults, model
        self._maker, self._card, self._inputs = _IDENTITIES[model]
        self._closed: set[_Channel] = set()
        self._modes: dict[tuple[str, int], object] = {}
        self._automatic = model != "E5250A"

    def routes(self) -> set[tuple[int, int]]:
        """Return each input and output that are joined. Outputs count on across the cards."""
        routes = {(c.input, self._offset(c.card) + c.output) for c in self._closed}
        used = {output for _, output in routes}
        for (mode, card), on in self._modes.items():
            if mode in _MODE_PORTS and on:
                idle = {self._offset(card) + n for n in range(1, self._outputs + 1)} - used
                routes |= {(_MODE_PORTS[mode], output) for output in idle}
        return routes

    def execute(self, command: str) -> None:
        """Carry out one command, and note what its relays would have harmed."""
        before, closed = self.routes(), set(self._closed)
        try:
            super().execute(command)
        finally:
            if self._faults.present("stuck_relays"):
                self._closed = closed
            if (after := self.routes()) != before:
                self._chuck.forbid_bias("switching")
                self._chuck.violations += self._joined_inputs(after)
                self.link.start(_RELAY_TIME, lambda: None, measuring=False)

    def _joined_inputs(self, routes: set[tuple[int, int]]) -> Iterator[str]:
        groups: dict[str, set[int]] = defaultdict(set)
        for source, output in routes:
            groups[f"output {output}"].add(source)
            for shared in _SHARED if self._model == "E5250A" else ():
                if source in shared:
                    groups[f"the path of input {min(shared)}"].add(source)
        return (f"inputs {sorted(s)} joined on {name}" for name, s in groups.items() if len(s) > 1)

    @property
    def _cards(self) -> tuple[int, ...]:
        return (0,) if self._automatic else _SLOTS

    @property
    def _outputs(self) -> int:
        return _CARD_OUTPUTS * len(_SLOTS) // len(self._cards)

    def _offset(self, card: int) -> int:
        return max(card - 1, 0) * _CARD_OUTPUTS

    def _mode(self, key: str, card: int) -> object:
        return self._modes.get((key, card), _MODES[key][1])

    def _one_card(self, text: str) -> int:
        if text not in map(str, self._cards):
            raise CommandError(2000, "Invalid card number")
        return int(text)

    def _some_cards(self, text: str) -> tuple[int, ...]:
        return self._cards if text.upper() == "ALL" else (self._one_card(text),)

    def _channel(self, text: str) -> _Channel:
        if not re.fullmatch(r"[0-9]{1,5}", text):
            raise CommandError(2001, "Invalid channel number")
        card, source, output = int(text) // 10000, int(text) // 100 % 100, int(text) % 100
        self._one_card(str(card))
        if not (1 <= source <= self._inputs and 1 <= output <= self._outputs):
            raise CommandError(2001, "Invalid channel number")
        return _Channel(card, source, output)

    def _channels(self, request: Request) -> Iterator[_Channel]:
        if not (match := re.fullmatch(r"\(@(.*)\)", ",".join(request.arguments))):
            raise CommandError(-104, "Data type error")
        if not match[1].strip():
            raise CommandError(2011, "Empty channel list")
        inputs, outputs = range(1, self._inputs + 1), range(1, self._outputs + 1)
        counts: dict[int, int] = defaultdict(int)
        for item in match[1].split(","):
            first, _, last = item.strip().partition(":")
            ends = self._channel(first), self._channel(last or first)
            if ends[0] > ends[1]:
                raise CommandError(2012, "Invalid channel range")
            every = (_Channel(c, i, o) for c in self._cards for i in inputs for o in outputs)
            for channel in (c for c in every if ends[0] <= c <= ends[1]) if last else ends[:1]:
                counts[channel.card] += 1
                if counts[channel.card] > _LONGEST_LIST * self._outputs // _CARD_OUTPUTS:
                    raise CommandError(2009, "Too many channels in channel list")
                yield channel

    def _with_partner(self, channel: _Channel) -> set[_Channel]:
        """In the couple mode, an odd input takes the next input and output along."""
        card, source, output = channel
        for mode, port in _MODE_PORTS.items():
            if self._mode(mode, card) and source == port:
                raise CommandError(3014, "Cannot directly specify Bias Port channel")
        if self._mode("COUP", card) and source % 2 and output < self._outputs:
            return {channel, _Channel(card, source + 1, output + 1)}
        return {channel}

    def _close(self, request: Request) -> None:
        listed: list[_Channel] = []
        for channel in self._channels(request):
            same_card = [other for other in listed if other.card == channel.card]
            inputs = {channel.input, *(other.input for other in same_card)}
            if self._model == "E5250A" and any(len(inputs & shared) > 1 for shared in _SHARED):
                raise CommandError(3015, "Bad channel number combination on E5252A card")
            closing = self._with_partner(channel)
            if self._mode("CONN:RULE", channel.card) == "SROU":
                if any(_share_a_port(channel, other) for other in same_card):
                    raise CommandError(3013, "Cannot connect multiple channels in SROUte mode")
                self._closed -= {c for c in self._closed if _share_a_port(channel, c)}
            self._closed |= closing
            listed.append(channel)

    def _open(self, request: Request) -> None:
        for channel in self._channels(request):
            self._closed -= self._with_partner(channel)

    def _states(self, request: Request) -> str:
        wanted = request.key == "CLOS?"
        return ",".join(str(int((c in self._closed) == wanted)) for c in self._channels(request))

    def _open_cards(self, request: Request) -> None:
        (cards,) = parse_arguments(request.arguments, self._some_cards)
        self._closed = {channel for channel in self._closed if channel.card not in cards}

    def _closed_on_card(self, request: Request) -> str:
        (card,) = parse_arguments(request.arguments, self._one_card)
        own = sorted(channel for channel in self._closed if channel.card == card)
        return "@" + ",".join(f"{c.card}{c.input:02}{c.output:02}" for c in own)

    def _card_type(self, request: Request) -> str:
        parse_arguments(request.arguments, self._one_card)
        return f"{self._maker},{self._card},0,A.01.00"

    def _configure(self, request: Request) -> None:
        (word,) = parse_arguments(request.arguments, choice("ACONfig NCONfig"))
        if (word == "ACON") != self._automatic:
            self._closed, self._modes, self._automatic = set(), {}, word == "ACON"

    def _reset(self, request: Request) -> str | None:
        parse_arguments(request.arguments)
        self._closed, self._modes, self._automatic = set(), {}, self._model != "E5250A"
        return "0" if request.key == "*TST?" else None

    def _card_setting(self, request: Request) -> str | None:
        key = request.key.removesuffix("?")
        if key == "AGND" and self._model == "E5250A":
            raise CommandError(-113, "Undefined header")
        if key != request.key:
            return self._describe(
                self._mode(key, *parse_arguments(request.arguments, self._one_card))
            )
        cards, value = parse_arguments(request.arguments, self._some_cards, _MODES[key][0])
        self._modes |= {(key, card): value for card in cards}
        return None

    def next_error(self) -> str:
        """Only the B2200 signs a positive code."""
        reply = super().next_error()
        return reply.removeprefix("+") if self._model == "E5250A" else reply

    _SETTINGS = ("CONNection:RULE", "CONNection:SEQuence", "BIAS[:STATe]", "COUPle[:STATe]")
    _ROUTE: ClassVar[dict[str, Entry]] = {
        "FUNCtion": _configure,
        "FUNCtion?": lambda self, _: "ACON" if self._automatic else "NCON",
        "CLOSe[:LIST]": _close,
        "OPEN[:LIST]": _open,
        "CLOSe[:LIST]?": _states,
        "OPEN[:LIST]?": _states,
        "OPEN:CARD": _open_cards,
        "CLOSe:CARD?": _closed_on_card,
        **dict.fromkeys(
            (name + mark for name in (*_SETTINGS, "AGND[:STATe]") for mark in ("", "?")),
            _card_setting,
        ),
    }
    tree = Tree(
        {
            **STANDARD,
            "*IDN?": lambda self, _: f"{self._maker},{self._model},0,A.01.00",
            "*RST": _reset,
            "*TST?": _reset,
            "SYSTem:CTYPe?": _card_type,
            **{f"[:ROUTe]:{pattern}": entry for pattern, entry in _ROUTE.items()},
        }
    )


def _share_a_port(one: _Channel, other: _Channel) -> bool:
    return one.card == other.card and (one.input == other.input or one.output == other.output)
