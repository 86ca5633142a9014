"""A number that remembers how it was calculated, as an expression that ngspice can evaluate."""

from collections.abc import Callable
from operator import add, mul, sub, truediv


class Formula(float):
    """A value, and its `text` in terms of a subcircuit's parameters.

    It formats as ``{text}``, so code that writes a card from numbers also writes a scalable one.
    """

    text: str
    is_sum: bool

    def __new__(cls, value: float, text: str, *, is_sum: bool = False) -> "Formula":
        self = super().__new__(cls, value)
        self.text, self.is_sum = text, is_sum
        return self

    def __format__(self, specification: str) -> str:
        return f"{{{self.text}}}"

    def __add__(self, other: float) -> float:
        return self if _is(other, 0) else _joined(self, "+", other)

    def __sub__(self, other: float) -> float:
        return _joined(self, "-", other)

    def __rsub__(self, other: float) -> float:
        return _joined(other, "-", self)

    def __mul__(self, other: float) -> float:
        if _is(other, 0):
            return 0.0
        return self if _is(other, 1) else _joined(other, "*", self)

    def __truediv__(self, other: float) -> float:
        return _joined(self, "/", other)

    def __rtruediv__(self, other: float) -> float:
        return _joined(other, "/", self)

    def __pow__(self, exponent: float, modulus: None = None) -> float:
        if exponent in (0, 1):
            return self if exponent else 1.0
        return Formula(float(self) ** exponent, f"pow({self.text},{exponent:.7g})")

    __radd__, __rmul__ = __add__, __mul__


_OPERATIONS: dict[str, Callable[[float, float], float]] = {
    "+": add,
    "-": sub,
    "*": mul,
    "/": truediv,
}


def _is(value: float, constant: float) -> bool:
    return not isinstance(value, Formula) and value == constant


def _joined(left: float, sign: str, right: float) -> Formula:
    def term(value: float, divisor: bool = False) -> str:
        if not isinstance(value, Formula):
            return f"({value:.7g})" if value < 0 else f"{value:.7g}"
        bracketed = (value.is_sum and sign != "+") or (divisor and not value.text.isidentifier())
        return f"({value.text})" if bracketed else value.text

    text = term(left) + sign + term(right, divisor=sign == "/")
    return Formula(_OPERATIONS[sign](float(left), float(right)), text, is_sum=sign in "+-")
