"""Arithmetic on numbers that have an uncertainty, and that may be only a bound or unknown."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from uncertainties import nominal_value, std_dev, ufloat, umath

from ...extraction import ExtractionError, Parameter

SIGNIFICANT = 3.0  # sigmas; closer to zero than this, a divisor's sign is in doubt


@dataclass(frozen=True, eq=False)
class Estimate:
    """`number` carries the uncertainty and its correlations. Apart from that uncertainty, the
    truth lies from `low` to `high`, which are equal unless a reading was only a bound.

    `reason` says why it is a bound, or unknown.
    """

    number: Any
    low: float
    high: float
    reason: str = ""

    @property
    def value(self) -> float:
        """The number without its uncertainty."""
        return nominal_value(self.number)

    @property
    def sigma(self) -> float:
        """The standard uncertainty."""
        return std_dev(self.number)

    @property
    def is_known(self) -> bool:
        """Whether it is a value or a bound."""
        return not math.isnan(self.value)

    @property
    def is_plain(self) -> bool:
        """Whether it is a value, and no bound."""
        return self.low == self.high

    def parameter(self, unit: str) -> Parameter:
        """Return a value or a bound, or raise `ExtractionError` with the reason for neither."""
        try:
            sigma = self.sigma
        except OverflowError:
            sigma = math.inf
        if not self.is_known or not math.isfinite(sigma):
            raise ExtractionError(self.reason or "the arithmetic overflows")
        if self.is_plain:
            return Parameter(self.value, sigma or None, unit)
        if self.value not in (self.low, self.high):
            raise ExtractionError(f"{self.reason}, which limits this value on neither side")
        return Parameter(
            self.value, sigma or None, unit, "lower" if self.value == self.low else "upper"
        )


def error_term(sigma: float | None) -> Any:
    """Return a new error, independent of all others, with the mean zero."""
    return ufloat(0.0, sigma) if sigma else 0.0


def plain(number: Any) -> Estimate:
    """Return a number that is no bound."""
    value = nominal_value(number)
    return Estimate(number, value, value) if math.isfinite(value) else unknown("it is not finite")


def at_least(number: Any, reason: str) -> Estimate:
    """Return a lower bound."""
    return Estimate(number, nominal_value(number), math.inf, reason)


def at_most(number: Any, reason: str) -> Estimate:
    """Return an upper bound."""
    return Estimate(number, -math.inf, nominal_value(number), reason)


def unknown(reason: str) -> Estimate:
    """Return the absence of a number."""
    return Estimate(math.nan, -math.inf, math.inf, reason)


def from_parameter(name: str, parameter: Parameter) -> Estimate:
    """Return a method's or another device's result. One in percent gives the plain fraction."""
    number = parameter.value + error_term(parameter.sigma)
    if parameter.unit == "%":
        number /= 100
    if parameter.bound is None:
        return plain(number)
    bounded = at_least if parameter.bound == "lower" else at_most
    return bounded(number, f"{name} is only a bound")


def apply(function: str, *operands: Estimate) -> Estimate:
    """Return the result of an operator or function of `arithmetic` on single numbers."""
    for operand in operands:
        if not operand.is_known:
            return operand
    try:
        return _OPERATIONS[function](*operands)
    except OverflowError:
        return unknown("the arithmetic overflows")


def _monotonic(function: Callable[..., Any], *operands: Estimate) -> Estimate:
    """Apply a function that has its extremes where each operand is at an end of its range."""
    number = function(*(operand.number for operand in operands))
    value = nominal_value(number)
    if not math.isfinite(value):
        return unknown("the arithmetic overflows")
    if all(operand.is_plain for operand in operands):
        return plain(number)
    corners: list[tuple[float, ...]] = [()]
    for operand in operands:
        corners = [(*corner, end) for corner in corners for end in (operand.low, operand.high)]
    ends = [end for corner in corners if not math.isnan(end := function(*corner))]
    reason = next(operand.reason for operand in operands if not operand.is_plain)
    return Estimate(number, min(value, *ends), max(value, *ends), reason)


def _may_be_zero(x: Estimate) -> bool:
    return abs(x.value) <= SIGNIFICANT * x.sigma or x.low < 0 < x.high


def _divide(x: Estimate, y: Estimate) -> Estimate:
    if _may_be_zero(y):
        return unknown(y.reason or "it divides by a number that is zero within its uncertainty")

    def quotient(a: Any, b: Any) -> Any:
        return a / b if nominal_value(b) else a * math.copysign(math.inf, y.value)

    return _monotonic(quotient, x, y)


def _abs(x: Estimate) -> Estimate:
    if x.low < 0 < x.high:
        return unknown(x.reason)
    return apply("-", plain(0.0), x) if x.value < 0 else x


def _log(x: Estimate) -> Estimate:
    if x.value < 0 or _may_be_zero(x):
        return unknown(x.reason or "it takes log() of a number that is not clearly above zero")
    return _monotonic(lambda a: umath.log(a) if nominal_value(a) else -math.inf, x)  # type: ignore[attr-defined]


def _power(x: Estimate, exponent: Estimate) -> Estimate:
    power = exponent.value
    if power < 0:
        return apply("/", plain(1.0), _power(x, plain(-power)))
    if x.low < 0 < x.high:
        return unknown(x.reason)
    if power % 1 and (x.value < 0 or _may_be_zero(x)):
        return unknown("it takes a root of a number that is not clearly above zero")
    return _monotonic(lambda a: a**power, x)


def largest(*operands: Estimate) -> Estimate:
    """Return the largest. Among noisy values, the one that is most surely large is taken."""
    sure = [x for x in operands if x.value == x.low]  # these are not less than they read
    highest = max(operands, key=lambda x: x.high)
    if highest.value == highest.high and not highest.is_plain:  # no other can be more
        return highest
    if not sure:
        return unknown(highest.reason)
    best = max(sure, key=lambda x: (x.value - 2 * x.sigma, x.high))
    if above := [x for x in operands if not x.is_plain and x.high > best.value]:
        return at_least(best.number, above[0].reason)
    return best


def smallest(*operands: Estimate) -> Estimate:
    """Return the smallest."""
    zero = plain(0.0)
    return apply("-", zero, largest(*(apply("-", zero, x) for x in operands)))


def _mean(*operands: Estimate) -> Estimate:
    total = plain(0.0)
    for operand in operands:
        total = apply("+", total, operand)
    return apply("/", total, plain(float(len(operands))))


_OPERATIONS: dict[str, Callable[..., Estimate]] = {
    "+": lambda x, y: _monotonic(operator.add, x, y),
    "-": lambda x, y: _monotonic(operator.sub, x, y),
    "*": lambda x, y: _monotonic(operator.mul, x, y),
    "/": _divide,
    "^": _power,
    "abs": _abs,
    "exp": lambda x: _monotonic(umath.exp, x),  # type: ignore[attr-defined]
    "log": _log,
    "max": largest,
    "mean": _mean,
    "min": smallest,
}
