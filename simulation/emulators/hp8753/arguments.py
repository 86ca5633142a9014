"""The numbers and switches that follow an HP8753's commands."""

import re

from ...link import CommandError

SYNTAX = 33  # the error's number

_UNITS = {"": 1.0, "HZ": 1.0, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9, "DB": 1.0, "S": 1.0, "MS": 1e-3}
_NUMBER = re.compile(rf"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d{{1,2}})?)({'|'.join(_UNITS)})")


def syntax_error() -> CommandError:
    """Return the error for a command that cannot be parsed."""
    return CommandError(SYNTAX, "SYNTAX ERROR")


def parse_number(argument: str) -> float:
    """Return a number, which may carry a unit, in SI units."""
    if not (match := _NUMBER.fullmatch(argument)):
        raise syntax_error()
    return float(match[1]) * _UNITS[match[2]]


def parse_switch(argument: str) -> bool:
    """Parse ``ON``, ``OFF``, ``1`` or ``0``."""
    if argument not in ("ON", "OFF", "1", "0"):
        raise syntax_error()
    return argument in ("ON", "1")


def nearest(value: float, choices: tuple[int, ...]) -> int:
    """Return the choice that the analyzer takes for `value`, without an error."""
    return min(choices, key=lambda choice: abs(choice - value))
