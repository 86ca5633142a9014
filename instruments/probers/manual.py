"""The prober that is an operator."""

from collections.abc import Callable

from ...measurements.units import ZERO_CELSIUS
from .prober import require_separated


class ManualProber:
    """An operator at a manual station. `prompt` shows a request and returns once it is done."""

    def __init__(self, prompt: Callable[[str], None]) -> None:
        self._prompt = prompt
        self._separated = False

    def connect(self) -> str:
        """Return an identity."""
        return "manual prober"

    def off(self) -> None:
        """Do nothing."""

    def recover(self) -> None:
        """Do nothing."""

    def separate(self) -> None:
        """Ask for the probes to be lifted, unless they are."""
        if not self._separated:
            self._prompt("Lift the probes off the wafer.")
        self._separated = True

    def contact(self) -> None:
        """Ask for the probes to be landed."""
        self._separated = False
        self._prompt("Land the probes.")

    def move_to(self, x: int, y: int, subsite: int) -> None:
        """Ask for a move. Refuses unless the probes were lifted."""
        require_separated(self._separated, "manual prober", "move")
        self._prompt(f"Move to die ({x}, {y}), sub-site {subsite}.")

    def set_temperature(self, kelvin: float) -> float:
        """Ask for a chuck temperature, and take the operator's word for it."""
        require_separated(self._separated, "manual prober", "change the temperature")
        self._prompt(f"Bring the chuck to {kelvin - ZERO_CELSIUS:g} degC and let it settle.")
        return kelvin
