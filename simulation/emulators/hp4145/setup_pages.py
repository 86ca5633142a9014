"""The HP4145's arguments, and the measurement that its system-mode pages describe."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...link import CommandError
from ..smu import CHANNELS, GROUNDED, OTHER, Meter, Output, staircase

SYNTAX_ERROR, ILLEGAL_PROGRAM = 2, 8  # bits of the status byte
VAR1, VAR2, CONSTANT, FOLLOWER = 1, 2, 3, 4
COMMON = 3

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(E[-+]?\d{1,2})?", re.IGNORECASE)


def syntax_error(text: str) -> CommandError:
    """Return the error for a command that cannot be parsed here."""
    return CommandError(SYNTAX_ERROR, text)


def illegal(text: str) -> CommandError:
    """Return the error for a set-up that the instrument refuses."""
    return CommandError(ILLEGAL_PROGRAM, text)


def parse_numbers(arguments: Sequence[str], count: int) -> list[float]:
    """Return exactly `count` numbers."""
    if len(arguments) != count:
        raise syntax_error(f"expected {count} numbers")
    for text in arguments:
        if len(text) > 12 or not _NUMBER.fullmatch(text):
            raise syntax_error(f"{text!r} is not a number of at most 12 characters")
    return [float(text) for text in arguments]


def parse_choice(arguments: Sequence[str], choices: Sequence[int]) -> int:
    """Return the one argument, which must be among `choices`."""
    (number,) = parse_numbers(arguments, 1)
    if number not in choices:
        raise syntax_error(f"expected one of {list(choices)}")
    return int(number)


def parse_within(arguments: Sequence[str], low: float, high: float) -> float:
    """Return the one argument, which must lie between `low` and `high`."""
    (number,) = parse_numbers(arguments, 1)
    if not low <= number <= high:
        raise illegal(f"outside {low:g} to {high:g}")
    return number


def parse_name(text: str) -> str:
    """Return a name without its quotes."""
    if not re.fullmatch(r"'[A-Z][A-Z0-9]{0,5}'", text):
        raise syntax_error(f"{text} is not a quoted name of 1 to 6 capitals and digits")
    return text[1:-1]


@dataclass(frozen=True)
class Unit:
    """A row of the channel definition page. A voltmeter has no function."""

    names: dict[str, str]
    quantity: str = "v"
    function: int | None = None
    common: bool = False


def _power_on_units() -> dict[str, Unit]:
    return {
        "CH1": Unit({"v": "V1", "i": "I1"}, "v", CONSTANT, common=True),
        "CH2": Unit({"v": "V2", "i": "I2"}, "i", VAR2),
        "CH3": Unit({"v": "V3", "i": "I3"}, "v", VAR1),
        "CH4": Unit({"v": "V4", "i": "I4"}, "v", CONSTANT),
        **{f"VS{n}": Unit({"v": f"VS{n}"}, "v", CONSTANT) for n in (1, 2)},
        **{f"VM{n}": Unit({"v": f"VM{n}"}) for n in (1, 2)},
    }


@dataclass
class Program:
    """Everything on the system mode's pages."""

    listable: int  # names on the list page
    units: dict[str, Unit] = field(default_factory=_power_on_units)
    var1: Output = field(default_factory=lambda: Output("v", staircase(0, 1, 0.01), 0.1))
    var2: Output = field(default_factory=lambda: Output("i", staircase(2e-5, 1e-4, 2e-5), 2.0))
    constants: dict[int, Output] = field(default_factory=dict)
    ratio: float = 1.0
    offset: float = 0.0
    hold: float = 0.0
    delay: float = 0.0
    wait: float = 0.0
    interval: float = 0.01
    readings: int = 1
    display: int = 1
    axes: dict[str, str] = field(default_factory=lambda: {"XN": "V3", "YA": "I3"})
    listed: list[str] = field(default_factory=list)

    def with_function(self, function: int) -> list[Unit]:
        """Return the units that have a sweep function."""
        return [unit for unit in self.units.values() if unit.function == function]

    def smus(self) -> dict[int, Unit]:
        """Return the SMUs that are in use."""
        return {n: self.units[f"CH{n}"] for n in CHANNELS if f"CH{n}" in self.units}

    def names(self) -> list[str]:
        """Return every name that is defined."""
        return [name for unit in self.units.values() for name in unit.names.values()]

    def check_units(self) -> None:
        """Refuse a channel definition page that makes no sense."""
        if len(set(self.names())) != len(self.names()):
            raise illegal("duplicate name")
        first, second, follower = map(self.with_function, (VAR1, VAR2, FOLLOWER))
        if max(len(first), len(second), len(follower)) > 1 or ((second or follower) and not first):
            raise illegal("illegal function")
        if follower and follower[0].quantity != first[0].quantity:
            raise illegal("VAR1 and VAR1' force different quantities")

    def outputs(self) -> tuple[dict[int, Output], int]:
        """Return each SMU's levels, with VAR1 running fastest, and the number of steps."""
        inner = np.size(self.var1.level) if self.with_function(VAR1) else self.readings
        outer = np.size(self.var2.level) if self.with_function(VAR2) else 1
        first, second = np.tile(self.var1.level, outer), np.repeat(self.var2.level, inner)
        swept = {
            VAR1: Output(self.var1.quantity, first, self.var1.compliance),
            VAR2: Output(self.var2.quantity, second, self.var2.compliance),
            FOLLOWER: Output(
                self.var1.quantity, first * self.ratio + self.offset, self.var1.compliance
            ),
        }
        outputs = {}
        for n, unit in self.smus().items():
            unset = Output(unit.quantity, 0.0, 0.1 if unit.quantity == "v" else 2.0)
            constant = GROUNDED if unit.common else self.constants.get(n, unset)
            outputs[n] = swept.get(unit.function or CONSTANT, constant)
            if outputs[n].quantity != unit.quantity:
                raise illegal(f"illegal set up: SMU{n} has no levels of the kind that it forces")
        return outputs, int(inner * outer)

    def meters(self) -> dict[str, Meter]:
        """Return the meters by name. Only what the display page names is measured."""
        shown = self.listed if self.display == 2 else list(self.axes.values())
        if not set(shown) <= set(self.names()):
            raise illegal("no name: the display page lists one that no unit has")
        meters = {
            unit.names[OTHER[unit.quantity]]: Meter(n, OTHER[unit.quantity], 1e-9)
            for n, unit in self.smus().items()
            if not unit.common and unit.names[OTHER[unit.quantity]] in shown
        }
        if not meters:
            raise illegal("no monitor channel")
        return meters

    def define(self, header: str, arguments: list[str]) -> None:
        """Carry out a command of the channel definition page."""
        n = parse_choice(arguments[:1], CHANNELS if header == "CH" else (1, 2))
        units, key = self.units, f"{header}{n}"
        if len(arguments) == 1:
            units.pop(key, None)
        elif header == "VM" and len(arguments) == 2:
            units[key] = Unit({"v": parse_name(arguments[1])})
        elif header == "VS" and len(arguments) == 3:
            units[key] = Unit(
                {"v": parse_name(arguments[1])}, "v", parse_choice(arguments[2:], range(1, 5))
            )
        elif header == "CH" and len(arguments) == 5:
            mode, function = (
                parse_choice(arguments[3:4], (1, 2, 3)),
                parse_choice(arguments[4:], range(1, 5)),
            )
            if mode == COMMON and function != CONSTANT:
                raise illegal("a common SMU must be constant")
            names = {"v": parse_name(arguments[1]), "i": parse_name(arguments[2])}
            units[key] = Unit(names, "i" if mode == 2 else "v", function, mode == COMMON)
        else:
            raise syntax_error("wrong number of arguments")

    def show(self, header: str, arguments: list[str]) -> None:
        """Carry out a command of the display page."""
        if header == "DM":
            self.display = parse_choice(arguments, (1, 2, 3, 4))
        elif self.display != (2 if header == "LI" else 1):
            raise syntax_error("this command belongs to another display mode")
        elif header == "LI":
            if not 1 <= len(arguments) <= self.listable:
                raise syntax_error(f"the list takes 1 to {self.listable} names")
            self.listed = [self._defined(text) for text in arguments]
        elif header == "XT":
            parse_numbers(arguments, 2)
            self.axes.pop("XN", None)
        elif header == "YB" and not arguments:
            self.axes.pop("YB", None)
        else:
            parse_numbers(arguments[1:], 3)
            self.axes[header] = self._defined(arguments[0])

    def _defined(self, text: str) -> str:
        if parse_name(text) not in self.names():
            raise illegal(f"no unit has the name {text}")
        return parse_name(text)
