"""A parameter as the fit sees it, and the settings that fix or bound one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

from ....measurements.errors import UsageError
from ....measurements.units import DEFAULT_TEMPERATURE
from ...method import Setting


@dataclass(frozen=True)
class Unknown:
    """A parameter as the fit sees it: a coordinate in which 1 is a long step.

    The scale is the one on which the curves are most nearly linear in it.
    """

    unit: str
    scale: Literal["log", "linear", "inverse"]
    low: float
    high: float
    step: float = 2.0  # in ln(value), value or 1/value
    needs: str = ""  # the parameter without which it has no effect
    # A value that transistors have, and their spread about it in ln(value), value or 1/value.
    # Where the model cannot follow the data, this keeps it from buying a better fit with nonsense.
    usual: tuple[float, float] = (1.0, math.inf)
    # What stands in its place when it is left out: a value, or the name of another parameter.
    default: float | str = 0.0
    # A refinement is tried only after the plain model, and kept only if the data insists.
    refinement: bool = False
    worth: float = 4.0  # the chi-squared that it must gain to stay if it is vague: two sigma
    # It switches on a whole effect, which could mimic what the model lacks. However well it seems
    # determined, it stays only if it removes a good share of the misfit.
    effect: bool = False

    def coordinate(self, value: float) -> float:
        """Return where a value lies."""
        if self.scale == "linear":
            return value / self.step
        return (math.log(value) if self.scale == "log" else 1 / value) / self.step

    def value(self, coordinate: float) -> tuple[float, float]:
        """Return the value at a coordinate, and its derivative."""
        x = coordinate * self.step
        if self.scale == "linear":
            return x, self.step
        value = math.exp(x) if self.scale == "log" else 1 / x
        return value, self.step * (value if self.scale == "log" else -value * value)

    def uncertainty(self, coordinate: float, sigma: float) -> float:
        """Return a coordinate's uncertainty as the value's. A logarithm's is its wider side."""
        value, slope = self.value(coordinate)
        if self.scale == "log":
            return value * math.expm1(min(sigma * self.step, 20.0))
        return sigma * abs(slope)

    def clip(self, value: float) -> float:
        """Return the nearest value within the bounds."""
        return min(max(value, self.low), self.high)


# The kinds of parameter that every model has.
SATURATION = Unknown("A", "log", 1e-40, 1e-4, 8.0)
IDEALITY = Unknown("", "inverse", 0.5, 3.0, 0.3, usual=(1.0, 0.03))
LEAK_IDEALITY = Unknown("", "inverse", 1.1, 6.0, 0.3, usual=(1.7, 0.15))
KNEE = Unknown("A", "log", 1e-9, 1e3)
RESISTANCE = Unknown("ohm", "linear", 0.0, 1e6, 10.0)
TIME = Unknown("s", "log", 1e-15, 1e-3)
CAPACITANCE = Unknown("F", "log", 1e-18, 1e-6)
POTENTIAL = Unknown("V", "log", 0.2, 2.0, 1.0, usual=(0.7, 1.0))
GRADING = Unknown("", "linear", 0.0, 0.95, 0.5, usual=(0.33, 0.3))


def parameter_settings(unknowns: Mapping[str, Unknown]) -> dict[str, Setting]:
    """Return the settings that fix or bound each parameter."""
    settings = {}
    for name, unknown in unknowns.items():
        # As in a card, zero switches off whatever can be switched off.
        positive = unknown.low > 0 and unknown.default not in (0.0, math.inf)
        settings[name] = Setting(unknown.unit, f"fix {name} at this value", positive)
        for suffix, side in (("_min", "lowest"), ("_max", "highest")):
            text = f"the {side} value that {name} may take"
            settings[name + suffix] = Setting(unknown.unit, text, unknown.low > 0)
    return settings


def colder(temperature: float) -> float:
    """Return the power that takes a saturation current from room temperature to a lower one.

    ln IS goes as 1/T. The limit keeps IS squared within the range of a float.
    """
    return float(min(max(DEFAULT_TEMPERATURE / temperature, 1.0), 3.5))


def bounded(
    unknowns: Mapping[str, Unknown], settings: Mapping[str, float], temperature: float
) -> dict[str, Unknown]:
    """Return the unknowns at a temperature, with the user's bounds in place of their own."""
    found = {}
    for name, unknown in unknowns.items():
        low, high = settings.get(f"{name}_min"), settings.get(f"{name}_max")
        if min(low or 0.0, high or 0.0, settings.get(name, 0.0)) < 0 <= unknown.low:
            raise UsageError(f"the settings for {name} may not be negative")
        if name in settings and (low is not None or high is not None):
            raise UsageError(f"{name} is both fixed and bounded: give one or the other")
        if unknown.low == SATURATION.low:
            power = colder(temperature)
            unknown = replace(unknown, low=unknown.low**power, step=unknown.step * power)
        low, high = unknown.low if low is None else low, unknown.high if high is None else high
        if low >= high:
            raise UsageError(f"{name} cannot be both above {low:g} and below {high:g}")
        found[name] = replace(unknown, low=low, high=high)
    return found
