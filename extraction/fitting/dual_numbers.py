"""Arrays that carry their exact derivatives, so one set of equations also gives the Jacobian."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

# For each function, its derivative by each argument, from the result and the arguments; None is 1.
_RULES: dict[Any, tuple[Callable[..., Any] | None, ...]] = {
    np.add: (None, None),
    np.subtract: (None, lambda r, a, b: -1.0),
    np.negative: (lambda r, a: -1.0,),
    np.multiply: (lambda r, a, b: b, lambda r, a, b: a),
    np.true_divide: (lambda r, a, b: 1 / b, lambda r, a, b: -r / b),
    np.power: (lambda r, a, b: b * r / a, lambda r, a, b: r * np.log(a)),
    np.exp: (lambda r, a: r,),
    np.log: (lambda r, a: 1 / a,),
    np.sqrt: (lambda r, a: 0.5 / r,),
    np.tan: (lambda r, a: 1 + r * r,),
}
ONE = 1.0  # the slope of a variable by itself. It is recognised, which saves a multiplication


def _scaled(slopes: dict[str, Any], factor: Any) -> dict[str, Any]:
    return {name: factor if s is ONE else s * factor for name, s in slopes.items()}


def _added(slopes: dict[str, Any], terms: dict[str, Any]) -> dict[str, Any]:
    """Add `terms` into `slopes`, and return it."""
    for name, term in terms.items():
        slopes[name] = slopes[name] + term if name in slopes else term
    return slopes


class Dual(NDArrayOperatorsMixin):
    """A value and its derivatives by name. Most quantities depend on few, so this is cheap."""

    __slots__ = ("slopes", "value")

    def __init__(self, value: Any, slopes: dict[str, Any]) -> None:
        self.value, self.slopes = value, slopes

    # The commonest operations go round numpy's dispatch, which costs more than their arithmetic.
    def __add__(self, other: Any) -> "Dual":
        if type(other) is not Dual:
            return Dual(self.value + other, self.slopes)
        return Dual(self.value + other.value, _added(dict(self.slopes), other.slopes))

    def __mul__(self, other: Any) -> "Dual":
        if type(other) is not Dual:
            return Dual(self.value * other, _scaled(self.slopes, other))
        slopes = _added(_scaled(self.slopes, other.value), _scaled(other.slopes, self.value))
        return Dual(self.value * other.value, slopes)

    def __sub__(self, other: Any) -> "Dual":
        if type(other) is not Dual:
            return Dual(self.value - other, self.slopes)
        slopes = dict(self.slopes)
        for name, term in other.slopes.items():
            slopes[name] = slopes[name] - term if name in slopes else -term
        return Dual(self.value - other.value, slopes)

    def __truediv__(self, other: Any) -> "Dual":
        if type(other) is not Dual:
            return self * (1 / other)
        inverse = 1 / other.value
        ratio = self.value * inverse
        slopes = _added(_scaled(self.slopes, inverse), _scaled(other.slopes, -ratio * inverse))
        return Dual(ratio, slopes)

    def __rtruediv__(self, other: Any) -> "Dual":
        ratio = other / self.value
        return Dual(ratio, _scaled(self.slopes, -ratio / self.value))

    def __rsub__(self, other: Any) -> "Dual":
        return Dual(other - self.value, {name: -slope for name, slope in self.slopes.items()})

    __radd__, __rmul__ = __add__, __mul__

    def __array_ufunc__(self, function: np.ufunc, method: str, *arguments: Any) -> "Dual":
        values = [a.value if type(a) is Dual else a for a in arguments]
        result = function(*values)
        slopes: dict[str, Any] = {}
        for argument, rule in zip(arguments, _RULES[function], strict=True):
            if type(argument) is not Dual:
                continue
            terms = argument.slopes
            if rule is not None:
                terms = _scaled(terms, rule(result, *values))
            _added(slopes, terms)
        return Dual(result, slopes)

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        if function is np.real:  # the equations take it only to compare
            return np.real(self.value)
        if function is not np.where:
            return NotImplemented
        condition, *choices = arguments
        yes, no = (choice.slopes if isinstance(choice, Dual) else {} for choice in choices)
        slopes = {k: np.where(condition, yes.get(k, 0.0), no.get(k, 0.0)) for k in yes | no}
        return Dual(np.where(condition, *map(value_of, choices)), slopes)


def value_of(quantity: Any) -> Any:
    """Return a quantity without its derivatives."""
    return quantity.value if isinstance(quantity, Dual) else quantity


def real_part(quantity: Any, row: int) -> Any:
    """Return the real part of one row of a complex quantity that has rows of biases."""
    return _mapped(quantity, lambda x: x[row].real if np.ndim(x) == 2 else x)


def imaginary_part(quantity: Any, row: int, step: float) -> Any:
    """Return the derivative that a complex `step` left in one row, with its own derivatives."""
    return _mapped(quantity, lambda x: x[row].imag / step if np.ndim(x) == 2 else 0.0)


def _mapped(quantity: Any, linear: Callable[[Any], Any]) -> Any:
    if not isinstance(quantity, Dual):
        return linear(quantity)
    return Dual(linear(quantity.value), {n: linear(slope) for n, slope in quantity.slopes.items()})


def dense(
    quantities: Sequence[Any], names: Sequence[str], shape: tuple[int, ...], kind: type = float
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the values (quantity, *shape) and the derivatives (name, quantity, *shape)."""
    values = np.empty((len(quantities), *shape), dtype=kind)
    slopes = np.zeros((len(names), *values.shape), dtype=kind)
    column = {name: k for k, name in enumerate(names)}
    for k, quantity in enumerate(quantities):
        values[k] = value_of(quantity)
        for name, slope in quantity.slopes.items() if isinstance(quantity, Dual) else ():
            slopes[column[name], k] = slope
    return values, slopes
