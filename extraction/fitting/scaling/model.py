"""What a compact model must tell a joint fit, and the devices that the fit is given."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from ....measurements.units import ZERO_CELSIUS
from ....models.gummel_poon import Parameters, Value
from ...method import Sample
from ..engine.card_method import CompactModel
from ..engine.equations import Equations, Law
from ..engine.readings import Readings
from ..engine.residuals import Problem
from ..engine.selection import SIGNIFICANT, Fitted
from ..engine.unknowns import Unknown
from .sizes import SizeLaw


class Scaling(Protocol):
    """How a compact model's parameters follow temperature and size."""

    model: CompactModel
    laws: Mapping[str, SizeLaw]
    reach: float  # K from TNOM within which ngspice can simulate it
    series: Sequence[str]  # the outer resistances of the emitter, the base and the collector
    # Groups of parameters that one sample may hide and others show, such as leakage in the cold.
    hidden: Sequence[str]
    # Each exponent of temperature, and the energies from which two temperatures cannot tell it.
    exponents: Mapping[str, Sequence[str]]

    def coefficients(self, coldest: float, hottest: float) -> dict[str, Unknown]:
        """Return the temperature parameters, for a range in kelvin from the nominal temperature.

        Those that are refinements stay in the card only if they are significant.
        """
        ...

    def at(self, p: Parameters, nominal: float, temperature: Value) -> Parameters:
        """Return the given parameters at another temperature."""
        ...

    def for_equations(self, p: Parameters, nominal: float, temperature: Value) -> Parameters:
        """Return the parameters as the equations take them for a curve at `temperature`."""
        ...

    def equations(self, own: Equations, nominal: float, *, several: bool) -> Equations:
        """Return a sample's `own` equations for a fit at one temperature or `several`."""
        ...

    def problem(self, readings: Readings, law: Law) -> Problem:
        """Return the readings as the model's fit weighs them."""
        ...

    def is_physical(self, values: Mapping[str, float]) -> bool:
        """Return whether a transistor can have these values."""
        ...

    def remarks(self, fitted: Fitted, readings: Readings) -> Iterable[str]:
        """Yield what a user of the card must know."""
        ...

    def text(self, fitted: Fitted, readings: Readings, sizing: Sequence[str]) -> str:
        """Return the card's statements; a subcircuit if there are `sizing` lines to open it."""
        ...


def energy(needs: str, default: float) -> Unknown:
    """Return an activation energy in eV. Germanium, heavy doping and traps all move it."""
    return Unknown("", "linear", 0.4, 1.8, 0.1, needs, (1.15, 0.15), default)


def exponent(needs: str) -> Unknown:
    """Return the power of the temperature in a saturation current."""
    return Unknown("", "linear", -10.0, 15.0, 4.0, needs, (3.0, 3.0), 3.0)


def drift(needs: str, spread: float, lowest: float, highest: float) -> Unknown:
    """Return c in 1 + c x, bounded to keep that above 0.1 from the `lowest` x to the `highest`."""
    low = -min(0.9 / max(highest, 1.0), 10 * spread)
    high = min(0.9 / max(-lowest, 1.0), 10 * spread)
    return Unknown(
        "", "linear", low, high, 2 * spread, needs, (0.0, spread), 0.0, True, SIGNIFICANT
    )


@dataclass(frozen=True, eq=False)
class Member:
    """A sample with its screened readings."""

    sample: Sample
    readings: Readings
    label: str

    @property
    def temperature(self) -> float:
        """In kelvin."""
        return self.sample.inputs.temperature

    @property
    def roles(self) -> set[str]:
        """The kinds of curve that it has."""
        return {screen.role for screen in self.readings.screens() if screen.keep.any()}


def joined(members: Sequence[Member], nominal: float) -> Readings:
    """Return the members' readings as one set."""
    parts = [member.readings for member in members]
    return replace(
        parts[0],
        dc=[dc for part in parts for dc in part.dc],
        cv=[cv for part in parts for cv in part.cv],
        rf=[rf for part in parts for rf in part.rf],
        polarity=next((part.polarity for part in parts if part.polarity), None),
        parasitic=next((part.parasitic for part in parts if part.parasitic), ""),
        temperature=nominal,
    )


def celsius(kelvin: float) -> str:
    """Return a temperature as a card's comments give it."""
    return f"{round(kelvin - ZERO_CELSIUS, 1) + 0.0:g} degC"
