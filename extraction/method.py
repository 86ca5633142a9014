"""The shape of every extraction method: what it needs, and what it is given."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from ..measurements.types import Measurement, NetworkSweep, Sweep
from .result import ExtractionError, Parameter, Result


@dataclass(frozen=True)
class Setting:
    """A number that the user may give with ``--set``, or a word if there are `choices`."""

    unit: str
    help: str
    positive: bool = True
    choices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Inputs:
    """Measurements sorted by role, with checked settings in SI units."""

    data: Mapping[str, tuple[Measurement, ...]]
    temperature: float
    settings: Mapping[str, float] = field(default_factory=dict)  # only those that were given
    known: Mapping[str, Parameter] = field(default_factory=dict)  # other methods' results, to keep
    start: Mapping[str, Parameter] = field(default_factory=dict)  # a like device's, to start from
    words: Mapping[str, str] = field(default_factory=dict)  # the settings that take a word

    def sweeps(self, role: str) -> tuple[Sweep, ...]:
        """Return the DC or C-V measurements in a role."""
        return tuple(m for m in self.data.get(role, ()) if isinstance(m, Sweep))

    def networks(self, role: str) -> tuple[NetworkSweep, ...]:
        """Return the S-parameter measurements in a role."""
        return tuple(m for m in self.data.get(role, ()) if isinstance(m, NetworkSweep))

    def sweep(self, role: str) -> Sweep:
        """Return the one DC or C-V measurement in a role; none or several is a refusal."""
        found = self.sweeps(role)
        if len(found) != 1:
            names = ", ".join(sweep.name for sweep in found) or "none"
            raise ExtractionError(f"the role '{role}' needs exactly one sweep; found: {names}")
        return found[0]


@dataclass(frozen=True)
class Size:
    """An emitter of `count` stripes, each of this width and length in metres."""

    width: float
    length: float
    count: int = 1

    def __str__(self) -> str:
        stripe = f"{self.width * 1e6:.4g} x {self.length * 1e6:.4g} um"
        return stripe if self.count == 1 else f"{self.count} of {stripe}"


@dataclass(frozen=True)
class Sample:
    """One device at one temperature, among several that are to share a model."""

    inputs: Inputs
    device: str = ""
    size: Size | None = None


@dataclass(frozen=True)
class Method:
    """An extraction method. `run` is a pure function that raises `ExtractionError` to refuse."""

    name: str
    summary: str
    run: Callable[[Inputs], Result]
    required: tuple[str, ...] = ()  # roles
    optional: tuple[str, ...] = ()
    settings: Mapping[str, Setting] = field(default_factory=dict)
    parameters: Mapping[str, str] = field(default_factory=dict)  # the unit of each result
    # One model for several temperatures or sizes. Without it, mixed temperatures are refused.
    run_jointly: Callable[[Sequence[Sample]], Result] | None = None
