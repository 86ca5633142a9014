"""SCPI: headers in long and short form, compound messages, settings, and IEEE 488.2 status."""

import itertools
import re
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from ..link import CommandError, Emulator, Link

Parser = Callable[[str], Any]

_END_OF_MESSAGE = "\n"
_ERROR_QUEUE_DEPTH = 30
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?)\s*([A-Z]*)")
_MULTIPLIERS = {"": 1.0, "P": 1e-12, "N": 1e-9, "U": 1e-6, "M": 1e-3, "K": 1e3}
_OPERATION_COMPLETE = 1
_EVENT_OF_ERROR_CLASS = {1: 32, 2: 16, 4: 4}  # command, execution and query errors
_DEVICE_ERROR = 8


def conflict(why: str) -> CommandError:
    """Return the error for settings that do not go together."""
    return CommandError(-221, f"Settings conflict; {why}")


def out_of_range() -> CommandError:
    """Return the error for a value that the instrument cannot take."""
    return CommandError(-222, "Data out of range")


def short_form(mnemonic: str) -> str:
    """Return ``MEAS`` for ``MEASure``."""
    return mnemonic.rstrip("abcdefghijklmnopqrstuvwxyz")


def number(low: float, high: float, unit: str = "") -> Parser:
    """Return a parser of numbers from `low` to `high`, which may carry `unit`."""

    def parse(text: str) -> float:
        match = _NUMBER.fullmatch(text.upper())
        if not match:
            raise CommandError(-104, "Data type error")
        suffix, prefix = match[2], match[2].removesuffix(unit)
        if suffix and (prefix == suffix or prefix not in _MULTIPLIERS):
            raise CommandError(-131, "Invalid suffix")
        value = float(match[1]) * (1e6 if suffix == "MHZ" else _MULTIPLIERS[prefix])
        if not low - 1e-9 * abs(low) <= value <= high + 1e-9 * abs(high):
            raise out_of_range()
        return value

    return parse


def integer(low: int, high: int) -> Parser:
    """Return a parser of whole numbers from `low` to `high`."""
    return lambda text: round(number(low, high)(text))


def choice(mnemonics: str) -> Parser:
    """Return a parser of the blank-separated words, which gives their short forms."""
    forms = {form: short_form(m) for m in mnemonics.split() for form in (m.upper(), short_form(m))}

    def parse(text: str) -> str:
        if _NUMBER.fullmatch(text):
            raise CommandError(-128, "Numeric data not allowed")
        if text.upper() not in forms:
            raise CommandError(-141, "Invalid character data")
        return forms[text.upper()]

    return parse


def switch(text: str) -> bool:
    """Parse ``ON``, ``OFF``, ``1`` or ``0``."""
    return text == "1" or (text != "0" and choice("ON OFF")(text) == "ON")


def parse_arguments(arguments: Sequence[str], *parsers: Parser, optional: int = 0) -> list[Any]:
    """Parse each argument. The last `optional` may be missing, and are then None."""
    if len(arguments) > len(parsers):
        raise CommandError(-108, "Parameter not allowed")
    if len(arguments) < len(parsers) - optional:
        raise CommandError(-109, "Missing parameter")
    values = [parse(text) for parse, text in zip(parsers, arguments, strict=False)]
    return values + [None] * (len(parsers) - len(values))


def block(payload: bytes) -> str:
    """Return an IEEE 488.2 definite-length block."""
    return f"#{len(str(len(payload)))}{len(payload)}{payload.decode('latin-1')}"


@dataclass(frozen=True)
class Setting:
    """A stored value with a set and a query form."""

    parse: Parser
    default: Any


@dataclass(frozen=True)
class Request:
    """A parsed command. `key` is its short form without optional nodes; `n` fills its ``#``."""

    key: str
    n: int
    arguments: list[str]


Entry = Setting | Callable[[Any, Request], str | None]


class Tree:
    """Headers such as ``PAGE:MEASure[:SWEep]:CONStant:SMU#``, each with its setting or handler."""

    def __init__(self, entries: Mapping[str, Entry]) -> None:
        self.entries: dict[str, Entry] = {}
        self._keys: dict[str, str] = {}
        self._short: dict[str, str] = {}
        for pattern, entry in entries.items():
            nodes = re.findall(r"(\[?):?([*\w]+)(#?)", pattern)
            self._short |= {
                f: short_form(m) for _, m, _ in nodes for f in (m.upper(), short_form(m))
            }
            forms = [(short_form(m) + mark, *[""] * len(bracket)) for bracket, m, mark in nodes]
            query = "?" if pattern.endswith("?") else ""
            spellings = [":".join(filter(None, path)) + query for path in itertools.product(*forms)]
            self.entries[spellings[-1]] = entry
            for spelling in spellings:
                self._keys[spelling] = spellings[-1]
                if isinstance(entry, Setting):
                    self._keys[spelling + "?"] = spellings[-1]

    def find(self, header: str) -> tuple[str, int] | None:
        """Return a header's key and numeric suffix, or None if there is no such command."""
        path, n = [], 0
        for node in header.upper().lstrip(":").removesuffix("?").split(":"):
            stem = node.rstrip("0123456789")
            if node in self._short or stem not in self._short:
                path.append(self._short.get(node, "unknown"))
            else:
                path.append(self._short[stem] + "#")
                n = int(node[len(stem) :][:9])
        key = self._keys.get(":".join(path) + ("?" if header.endswith("?") else ""))
        return None if key is None else (key, n)


class Ieee4882(Emulator):
    """The error queue and status registers, which SCPI and FLEX share."""

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self.errors: deque[CommandError] = deque(maxlen=_ERROR_QUEUE_DEPTH)
        self._events = 0
        self._enabled = {"*ESE": 0, "*SRE": 0}
        self._completion_wanted = False

    def report(self, error: CommandError) -> None:
        """Queue an error and set its event bit."""
        self.errors.append(error)
        self._events |= _EVENT_OF_ERROR_CLASS.get(-error.code // 100, _DEVICE_ERROR)

    def nothing_to_say(self) -> None:
        """A read without a query is an error."""
        self.report(CommandError(-420, "Query UNTERMINATED"))

    def next_error(self) -> str:
        """Return the reply to ``:SYST:ERR?``."""
        error = self.errors.popleft() if self.errors else CommandError(0, "No error")
        return f'{error.code:+d},"{error}"'

    def summary(self) -> int:
        """Return the status bits that are the instrument's own."""
        return super().poll()

    def poll(self) -> int:
        """Return the status byte."""
        self._note_completion()
        status = self.summary() | (32 if self._events & self._enabled["*ESE"] else 0)
        return status | (64 if status & self._enabled["*SRE"] else 0)

    def clear(self) -> None:
        """A device clear cancels a pending ``*OPC``."""
        self._completion_wanted = False

    def common(self, request: Request) -> str | None:
        """Carry out one of `COMMON`."""
        key = request.key
        if key in self._enabled:
            (self._enabled[key],) = parse_arguments(request.arguments, integer(0, 255))
            return None
        parse_arguments(request.arguments)
        self._note_completion()
        if key == "*ESR?":
            events, self._events = self._events, 0
            return str(events)
        if key == "*CLS":
            self.errors.clear()
            self._events, self._completion_wanted = 0, False
        elif key == "*OPC":
            self._completion_wanted = True
            self._note_completion()
        answers = {f"{name}?": mask for name, mask in self._enabled.items()}
        answers |= {"*OPC?": 1, "*STB?": self.poll(), "*TST?": 0}
        return str(answers[key]) if key in answers else None

    def _note_completion(self) -> None:
        if self._completion_wanted and not self.link.busy:
            self._events |= _OPERATION_COMPLETE
            self._completion_wanted = False


COMMON = (
    "*CLS",
    "*ESE",
    "*ESE?",
    "*ESR?",
    "*SRE",
    "*SRE?",
    "*STB?",
    "*OPC",
    "*OPC?",
    "*WAI",
    "*TST?",
)
STANDARD: dict[str, Entry] = {
    **dict.fromkeys(COMMON, Ieee4882.common),
    "SYSTem:ERRor?": lambda self, _: self.next_error(),
}


class Scpi(Ieee4882):
    """An instrument with a SCPI tree. Only the `immediate` keys get through while it is busy."""

    tree: ClassVar[Tree]
    immediate: ClassVar[frozenset[str]] = frozenset({*COMMON, "*RST"} - {"*OPC?", "*WAI", "*TST?"})

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self.values: dict[tuple[str, int], Any] = {}
        self._answers: list[str] = []

    def setting(self, key: str, n: int = 0) -> Any:
        """Return a setting's value."""
        entry = self.tree.entries[key]
        assert isinstance(entry, Setting)
        return self.values.get((key, n), entry.default)

    def check(self, request: Request, value: Any) -> Any:
        """Return the value to store for a setting, or refuse it."""
        return value

    def format(self, value: float) -> str:
        """Return a number as the instrument prints it."""
        return f"{value:+.5E}"

    def clear(self) -> None:
        """A device clear also drops half a response."""
        super().clear()
        self._answers.clear()

    def split(self, message: str) -> list[str]:
        """Give each command its whole path. An unread reply is lost to the new message."""
        if self.link.replies and message.strip():
            self.link.replies.clear()
            self.report(CommandError(-410, "Query INTERRUPTED"))
        commands, path = [], ""
        for part in re.findall(r"""(?:'[^']*'|"[^"]*"|[^;])+""", message):
            command = part.strip()
            if command and not command.startswith("*"):
                command = command if command.startswith(":") else path + command
                path = command.split()[0].rpartition(":")[0] + ":"
            commands += [command] if command else []
        return [*commands, _END_OF_MESSAGE]

    def waits(self, command: str) -> bool:
        """Return whether `command` has to wait for the measurement."""
        found = command.strip() and self.tree.find(command.split()[0])
        return bool(found) and found[0] not in self.immediate

    def execute(self, command: str) -> None:
        """Carry out one command. The answers to one message form one reply."""
        if command == _END_OF_MESSAGE:
            if self._answers:
                self.reply(";".join(self._answers))
                self._answers.clear()
            return
        header, *rest = command.split(maxsplit=1)
        if (found := self.tree.find(header)) is None:
            raise CommandError(-113, "Undefined header")
        request = Request(*found, [text.strip() for text in rest[0].split(",")] if rest else [])
        entry = self.tree.entries[request.key]
        if not isinstance(entry, Setting):
            answer = entry(self, request)
            self._answers += [] if answer is None else [answer]
        elif header.endswith("?"):
            self._answers.append(self._describe(self.setting(request.key, request.n)))
        else:
            (value,) = parse_arguments(request.arguments, entry.parse)
            self.values[request.key, request.n] = self.check(request, value)

    def _describe(self, value: Any) -> str:
        if isinstance(value, float):
            return self.format(value)
        return str(int(value) if isinstance(value, bool) else value)
