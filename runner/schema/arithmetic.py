"""The arithmetic of a sequence's results: parsed into a tree, and never run as code."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from ...measurements.errors import UsageError, suggest
from ...measurements.units import parse_quantity, unit_factor

MAX_LENGTH = 500  # characters
MAX_DEPTH = 20
MAX_POWER = 9

# With one argument, min, max, mean and slope turn a sweep into one value.
FUNCTIONS = {  # the least and the most arguments
    "abs": (1, 1),
    "exp": (1, 1),
    "log": (1, 1),
    "max": (1, 9),
    "mean": (1, 9),
    "min": (1, 9),
    "slope": (1, 2),
}
NAMED_UNITS = ("V", "A", "ohm", "S", "W", "F", "H", "s", "Hz", "K", "m")

_NAME = r"[A-Za-z_][A-Za-z0-9_]*(?:\.[A-Za-z_][A-Za-z0-9_]*)?"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(
    rf"\s*(?:(?P<number>{_NUMBER})(?:\s*(?P<unit>[^\W\d_]+|%))?|(?P<name>{_NAME})|(?P<sign>\*\*|\S))"
)


@dataclass(frozen=True)
class Number:
    """A constant in SI units. A bare number has the unit None, and suits any."""

    value: float
    unit: str | None = None


@dataclass(frozen=True)
class Name:
    """A column or another result."""

    name: str


@dataclass(frozen=True)
class Operation:
    """One of ``+ - * / ^``, or one of `FUNCTIONS`."""

    operator: str
    operands: tuple["Expression", ...]

    @property
    def reduces(self) -> bool:
        """Whether it turns a sweep into one value."""
        over_rows = self.operator in ("min", "max", "mean") and len(self.operands) == 1
        return over_rows or self.operator == "slope"


Expression = Number | Name | Operation


def parse(text: str) -> Expression:
    """Return the tree of a value, or raise `UsageError` with the cause."""
    if len(text) > MAX_LENGTH:
        raise UsageError(f"a value may have at most {MAX_LENGTH} characters. Split it in two.")
    parser = _Parser(text)
    tree = parser.sum(0)
    if parser.tokens:
        raise parser.unexpected("an operator")
    return tree


def parts(tree: Expression) -> Iterator[Expression]:
    """Yield a tree and everything in it."""
    yield tree
    for operand in tree.operands if isinstance(tree, Operation) else ():
        yield from parts(operand)


def names_in(tree: Expression) -> list[str]:
    """Return the columns and results that a value uses, each once."""
    return list(dict.fromkeys(part.name for part in parts(tree) if isinstance(part, Name)))


def renamed(text: str, names: Mapping[str, str]) -> str:
    """Return a value's text with some of its names replaced."""

    def replacement(token: re.Match[str]) -> str:
        name = token["name"]
        return token[0].replace(name, names[name]) if name in names else token[0]

    return _TOKEN.sub(replacement, text)


class _Parser:
    """Recursive descent. Python's own parser would refuse the column ``is``, and ``1 mA``."""

    def __init__(self, text: str) -> None:
        self.tokens = list(_TOKEN.finditer(text.replace("\u2212", "-")))

    def unexpected(self, wanted: str) -> UsageError:
        if not self.tokens:
            return UsageError(f"the value ends where {wanted} should follow")
        token = self.tokens[0]
        found = token[0].lstrip()
        return UsageError(
            f"expected {wanted} at character {token.end() - len(found) + 1}, got {found!r:.40}"
        )

    def take(self, *signs: str) -> str | None:
        if self.tokens and self.tokens[0]["sign"] in signs:
            return self.tokens.pop(0)["sign"]
        return None

    def sum(self, depth: int) -> Expression:
        tree = self.product(depth)
        while sign := self.take("+", "-"):
            tree = Operation(sign, (tree, self.product(depth)))
        return tree

    def product(self, depth: int) -> Expression:
        tree = self.signed(depth)
        while sign := self.take("*", "/"):
            tree = Operation(sign, (tree, self.signed(depth)))
        return tree

    def signed(self, depth: int) -> Expression:
        if depth > MAX_DEPTH:
            raise UsageError(f"a value may be nested at most {MAX_DEPTH} levels deep")
        if sign := self.take("+", "-"):
            operand = self.signed(depth + 1)
            if sign == "+":
                return operand
            if isinstance(operand, Number):
                return Number(-operand.value, operand.unit)
            return Operation("-", (Number(0.0), operand))
        base = self.atom(depth)
        if not self.take("^", "**"):
            return base
        power = self.signed(depth + 1)
        if not isinstance(power, Number) or power.unit or abs(power.value) > MAX_POWER:
            raise UsageError(f"a power must be a plain number from -{MAX_POWER} to {MAX_POWER}")
        return Operation("^", (base, power))

    def atom(self, depth: int) -> Expression:
        if self.take("("):
            tree = self.sum(depth + 1)
            self.close()
            return tree
        if not self.tokens or self.tokens[0]["sign"]:
            raise self.unexpected("a number, a name or '('")
        token = self.tokens.pop(0)
        if token["number"]:
            return _number(token["number"], token["unit"])
        return self.call(token["name"], depth) if self.take("(") else Name(token["name"])

    def call(self, function: str, depth: int) -> Operation:
        if function not in FUNCTIONS:
            advice = suggest(function, FUNCTIONS)
            raise UsageError(f"there is no function {function!r:.40}. {advice}")
        operands = [self.sum(depth + 1)]
        while self.take(","):
            operands.append(self.sum(depth + 1))
        self.close()
        least, most = FUNCTIONS[function]
        if not least <= len(operands) <= most:
            raise UsageError(f"{function}() takes at most {most}, not {len(operands)} arguments")
        return Operation(function, tuple(operands))

    def close(self) -> None:
        if not self.take(")"):
            raise self.unexpected("')'")


def _number(digits: str, written: str | None) -> Number:
    if written is None:
        return Number(parse_quantity(digits, ""))
    for unit in ("", *NAMED_UNITS):
        if unit_factor(written, unit) is not None:
            if unit == "m":  # SPICE users mean milli
                break
            return Number(parse_quantity(f"{digits} {written}", unit), unit)
    raise UsageError(
        f"{written!r:.40} after {digits:.40} is not an electrical unit. Write a whole unit such "
        "as 'mA', or put '*' between a number and a name."
    )
