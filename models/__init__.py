"""Device equations, a small circuit solver, and SPICE cards."""

from .bjt import Bjt
from .card import card_text, read_card
from .circuit import Circuit, ForceCurrent, ForceVoltage, OperatingPoint, SolverError
from .elements import Capacitor, Element, Inductor, Resistor
from .transistor import Transistor

__all__ = [
    "Bjt",
    "Capacitor",
    "Circuit",
    "Element",
    "ForceCurrent",
    "ForceVoltage",
    "Inductor",
    "OperatingPoint",
    "Resistor",
    "SolverError",
    "Transistor",
    "card_text",
    "read_card",
]
