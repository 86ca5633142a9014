"""Quantities as people write them (``50 mV``, ``27 degC``, ``1e12 s/cm^4``), to and from SI.

A general units library would take longer to import than the whole command line takes to start.
"""

import math
import re
from decimal import Decimal
from functools import lru_cache
from numbers import Real

from .errors import UsageError

ZERO_CELSIUS = 273.15
DEFAULT_TEMPERATURE = 300.15

_Dimension = tuple[int, ...]  # exponents of volt, ampere, second, metre, kelvin, dBm
_UNITS: dict[str, _Dimension] = {
    "V": (1, 0, 0, 0, 0, 0),
    "A": (0, 1, 0, 0, 0, 0),
    "s": (0, 0, 1, 0, 0, 0),
    "m": (0, 0, 0, 1, 0, 0),
    "K": (0, 0, 0, 0, 1, 0),
    "dBm": (0, 0, 0, 0, 0, 1),
    "W": (1, 1, 0, 0, 0, 0),
    "Hz": (0, 0, -1, 0, 0, 0),
    "F": (-1, 1, 1, 0, 0, 0),
    "H": (1, -1, 1, 0, 0, 0),
    "S": (-1, 1, 0, 0, 0, 0),
    **dict.fromkeys(("ohm", "Ohm", "ohms", "Ohms", "\u03a9", "\u2126"), (1, -1, 0, 0, 0, 0)),
}
_PREFIXES = {"a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "": 0}
_PREFIXES |= {"k": 3, "M": 6, "G": 9, "T": 12}
_PREFIX_OF = {power: prefix for prefix, power in _PREFIXES.items()}
_PREFIXES |= {"c": -2, "\u00b5": -6, "\u03bc": -6}
# SPICE's suffixes that mean the same in SI. Its "M" is milli, so that one is never guessed.
_SUFFIXES = {name: _PREFIXES[name] for name in "fpnu\u00b5\u03bcmkG"}
_SUFFIXES |= dict.fromkeys(("meg", "Meg", "MEG"), 6)
_CELSIUS = ("degC", "\u00b0C", "\u2103", "C")
_QUANTITY = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(.{0,24})")
_LONGEST = 100  # characters; it keeps the pattern's backtracking short
_FACTOR = re.compile(r"([^\W\d_]+)(?:\^?(-?\d))?")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u00b2": "2", "\u00b3": "3", "\u2074": "4"})


@lru_cache(maxsize=256)
def _analyse(unit: str) -> tuple[int, _Dimension] | None:
    """Return a unit's power of ten and dimension, or None if it is no unit."""
    decade, dimension = 0, (0,) * 6
    if unit in ("", "%"):
        return (-2 if unit else 0), dimension
    for operator, text in re.findall(r"([*/])([^*/]*)", "*" + unit):
        match = _FACTOR.fullmatch(text.strip())
        if not match:
            return None
        prefix, name = ("", match[1]) if match[1] in _UNITS else (match[1][0], match[1][1:])
        if prefix not in _PREFIXES or name not in _UNITS or (prefix and name == "dBm"):
            return None
        power = int(match[2] or 1) * (-1 if operator == "/" else 1)
        decade += _PREFIXES[prefix] * power
        dimension = tuple(a + b * power for a, b in zip(dimension, _UNITS[name], strict=True))
    return decade, dimension


def unit_factor(written: str, unit: str) -> float | None:
    """Return what turns numbers in `written` (``mA``) into `unit` (``A``), or None if nothing."""
    given, wanted = _analyse(written.translate(_TYPOGRAPHY)), _analyse(unit)
    if given is None or wanted is None or given[1] != wanted[1]:
        return None
    decades = given[0] - wanted[0]
    return float(f"1e{decades}") if abs(decades) < 300 else None


def parse_quantity(value: object, unit: str) -> float:
    """Return `value` in the SI `unit`. A bare number is SI; a unit of another kind is an error.

    A SPICE suffix may stand for the prefix and the unit, as in ``25m``.
    """
    wanted = f"a value in {unit}" if unit else "a plain number"
    match = None
    if isinstance(value, int) and value.bit_length() > 1024:
        raise UsageError(f"expected {wanted}, got too large a number")
    if isinstance(value, Real | str) and not isinstance(value, bool):
        text = " ".join(str(value).translate(_TYPOGRAPHY).split())
        match = _QUANTITY.fullmatch(text) if len(text) <= _LONGEST else None
    if not match:
        raise UsageError(f"expected {wanted}, got {value!r:.60}")
    number, written = match.groups()
    if unit == "K" and written in _CELSIUS:
        result = float(Decimal(number) + Decimal(str(ZERO_CELSIUS)))
    elif (factor := unit_factor(written or unit, unit)) is not None:
        # Decimal, so that "50 mV" is exactly 0.05.
        result = float(Decimal(number) * Decimal(str(factor)))
    elif match.string == number + written and written in _SUFFIXES and _takes_prefix(unit):
        result = float(Decimal(number).scaleb(_SUFFIXES[written]))
    else:
        raise UsageError(f"expected {wanted}, got {value!r:.60}: {_advice(number, written, unit)}")
    if not math.isfinite(result):
        raise UsageError(f"{value!r:.60} is too large a number")
    return result


def _takes_prefix(unit: str) -> bool:
    """Not so an area, where ``10u`` could be square micrometres, nor a temperature or dBm."""
    return unit in ("", *_UNITS) and unit not in ("K", "dBm")


def _advice(number: str, written: str, unit: str) -> str:
    """Say how to write a value. The number is repeated only where its size is kept."""
    if written.startswith(","):
        return "write the decimal mark as a point"
    if spellings := _spellings(written, unit):
        examples = " or ".join(f"'{number} {text}'" for text in spellings)
        return f"'{written}' is not a unit here. Write it like {examples}"
    known = _analyse(written) is not None or written in _CELSIUS
    fault = f"'{written:.20}' is " + ("a unit of another kind" if known else "not a unit")
    if not unit:
        return f"{fault}. Give the number alone"
    if unit == "K":
        return f"{fault}. Give it in K or degC"
    if _takes_prefix(unit):
        return f"{fault}. Give it in {unit}, with a prefix if it needs one (m{unit}, k{unit})"
    return f"{fault}. Give it in {unit}"


def _spellings(written: str, unit: str) -> list[str]:
    """Return what a unit in the wrong case, or a prefix alone, can stand for."""
    if written.lower() == unit.lower():
        return [unit]
    if not (unit and _takes_prefix(unit)):
        return []
    if written.lower().endswith(unit.lower()):
        written = written[: -len(unit)]
    if written == "m" and unit not in ("Hz", "ohm"):  # only these two come in millions
        return [f"m{unit}"]
    if written.lower() == "m":
        return [f"m{unit}", f"M{unit}"]
    for suffix, power in _SUFFIXES.items():
        if suffix.lower() == written.lower():
            return [_PREFIX_OF[power] + unit]
    return []


def format_quantity(value: float, unit: str, digits: int = 4) -> str:
    """Return text such as ``2.8 ns`` that `parse_quantity` reads back."""
    rounded = float(f"{value:.{digits}g}") + 0.0  # never "-0"
    if unit in _UNITS and unit not in ("K", "dBm") and rounded and math.isfinite(rounded):
        power = 3 * math.floor(math.log10(abs(rounded)) / 3)
        if power in _PREFIX_OF:
            return f"{rounded / 10.0**power:.{max(digits, 3)}g} {_PREFIX_OF[power]}{unit}"
    return f"{rounded:.{max(digits, 6)}g} {unit}".strip()
