"""The unit that follows from a result's arithmetic."""

import re
from collections import Counter
from collections.abc import Mapping

from ...measurements.errors import UsageError
from ...measurements.units import unit_factor
from .arithmetic import MAX_POWER, NAMED_UNITS, Expression, Name, Number, Operation

_SYMBOL = re.compile(r"[^\W\d_]+")


def unit_of(tree: Expression, units: Mapping[str, str], swept: str | None) -> str | None:
    """Return a value's unit from those of its names; None for a bare number, which suits any.

    `swept` is the unit of the swept column, against which ``slope`` goes unless it is told another.
    """
    if isinstance(tree, Number):
        return tree.unit
    if isinstance(tree, Name):
        return units[tree.name]
    found = [unit_of(operand, units, swept) for operand in tree.operands]
    first = found[0]
    match tree.operator, tree.operands:
        case "*" | "/", _:
            return _product(first, found[1], 1 if tree.operator == "*" else -1)
        case "^", (_, Number(power)):
            if first and power % 1:
                raise UsageError(f"a value in {first} can only be raised to a whole power")
            return _product(None, first, int(power))
        case "slope", _:
            return _product(first, found[1] if len(found) > 1 else swept, -1)
        case "log", _:
            return ""
        case "exp", _:
            if first:
                raise UsageError(f"exp() takes a plain number, not a value in {first}")
            return ""
    stated = list(dict.fromkeys(unit for unit in found if unit is not None))
    if len(stated) > 1:
        one, other = (f"a value in {unit}" if unit else "a plain number" for unit in stated[:2])
        raise UsageError(f"'{tree.operator}' cannot combine {one} with {other}")
    return stated[0] if stated else None


def si_unit(written: str) -> str:
    """Return the unit that a result is stored in: ``V`` for ``mV``, and ``V/K`` for ``mV/K``."""
    if written == "%":
        return written
    return _SYMBOL.sub(lambda symbol: _named(symbol[0]), _named(written))


def has_prefix(written: str) -> bool:
    """Return whether a unit is a multiple of its SI unit, as ``mV`` and ``mV/dec`` are."""
    factors = (unit_factor(symbol, _named(symbol)) for symbol in _SYMBOL.findall(written))
    return any(factor not in (None, 1) for factor in factors)


def bare_factor(tree: Expression) -> float:
    """Return the product of the bare numbers by which a whole value is multiplied."""
    match tree:
        case Number(value, None) if value:
            return value
        case Operation("*", (first, second)):
            return bare_factor(first) * bare_factor(second)
        case Operation("/", (first, second)):
            return bare_factor(first) / (bare_factor(second) or 1.0)
    return 1.0


def _named(written: str) -> str:
    return next((u for u in ("", *NAMED_UNITS) if unit_factor(written, u) is not None), written)


def _product(first: str | None, second: str | None, power: int) -> str | None:
    """Return the unit of ``first * second ^ power``."""
    if first is None and second is None:
        return None
    exponents = Counter[str]()
    for unit, times in ((first, 1), (second, power)):
        for operator, symbol, exponent in re.findall(r"([*/]?)([^*/^]+)(?:\^(-?\d))?", unit or ""):
            exponents[symbol] += times * int(exponent or 1) * (-1 if operator == "/" else 1)
    if any(abs(exponent) > MAX_POWER for exponent in exponents.values()):
        raise UsageError(f"its unit would have a power beyond {MAX_POWER}")
    above = [_raised(symbol, n) for symbol, n in exponents.items() if n > 0]
    if above:
        below = [_raised(symbol, -n) for symbol, n in exponents.items() if n < 0]
        text = "/".join(["*".join(above), *below])
    else:
        text = "*".join(_raised(symbol, n) for symbol, n in exponents.items() if n)
    return next((unit for unit in ("", *NAMED_UNITS) if unit_factor(text, unit) == 1), text)


def _raised(symbol: str, exponent: int) -> str:
    return symbol if exponent == 1 else f"{symbol}^{exponent}"
