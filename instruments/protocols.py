"""What the runner asks of each kind of instrument. SI units throughout, powers in dBm."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

from ..measurements.types import Complexes, Flags, Floats

Quantity = Literal["v", "i"]
Integration = Literal["short", "medium", "long"]
Route = tuple[int, int]  # a switch matrix's input and output


@dataclass(frozen=True)
class Force:
    """An SMU at a constant level. `compliance` is the magnitude of the other quantity's limit.

    Its current need not be read on a range below `lowest_range`, where that is slower.
    """

    channel: int
    quantity: Quantity
    level: float
    compliance: float
    lowest_range: float = 0.0


@dataclass(frozen=True)
class Ramp:
    """The swept SMU: `points` (two or more) from `start` to `stop`, both included.

    A logarithmic ramp has `per_decade` 10, 25 or 50, and `stop` lies on that grid.
    """

    channel: int
    quantity: Quantity
    start: float
    stop: float
    points: int
    compliance: float
    per_decade: int | None = None


@dataclass(frozen=True)
class Follower:
    """An SMU that forces the level of a linear ramp plus `offset`."""

    channel: int
    offset: float
    compliance: float


@dataclass(frozen=True)
class Pulse:
    """The ramp's SMU rests at `base` and takes each level for `width`, once a `period`."""

    width: float
    period: float
    base: float = 0.0


@dataclass(frozen=True)
class DcSweep:
    """One sweep that an analyzer runs by itself. Every SMU in it is measured; others are unused.

    With `stop_at_compliance` its readings end with the first at which any SMU is in compliance.
    That is asked only of an analyzer whose limits have `aborts`.
    """

    ramp: Ramp
    constants: tuple[Force, ...] = ()
    follower: Follower | None = None
    integration: Integration = "medium"
    hold: float = 0.0
    delay: float = 0.0
    pulse: Pulse | None = None
    stop_at_compliance: bool = False


@dataclass(frozen=True, eq=False)
class Readings:
    """By channel: the level as the instrument can set it, the other quantity, and its `Status`."""

    forced: Mapping[int, Floats]
    measured: Mapping[int, Floats]
    status: Mapping[int, Flags]


@dataclass(frozen=True)
class RfSweep:
    """A network analyzer's stimulus. `power` is at the test port."""

    start: float
    stop: float
    points: int
    log: bool
    power: float
    if_bandwidth: float = 300.0
    averages: int = 1


@dataclass(frozen=True)
class CvSweep:
    """Capacitance at each of `voltages`, High against Low. `level` is the rms test signal."""

    voltages: tuple[float, ...]
    frequency: float = 1e6
    level: float = 0.02
    integration: Integration = "medium"
    averages: int = 1
    delay: float = 0.0


@dataclass(frozen=True, eq=False)
class CvReadings:
    """The bias as set, the parallel capacitance and conductance, and each reading's `Status`."""

    voltage: Floats
    capacitance: Floats
    conductance: Floats
    status: Flags
    frequency: float


class Instrument(Protocol):
    """Any driver. Making one sends nothing; every failure is an `InstrumentError`."""

    def connect(self) -> str:
        """Check and return the identity, and get ready. Turns nothing on."""
        ...

    def off(self) -> None:
        """Turn every output off from any state, even before `connect`; raise if unconfirmed."""
        ...

    def recover(self) -> None:
        """After a time-out or a garbled reply: drop late replies and forget cached settings."""
        ...


class DcAnalyzer(Instrument, Protocol):
    """A parameter analyzer."""

    def sweep(self, sweep: DcSweep) -> Readings:
        """Run a sweep. No bias remains afterwards."""
        ...

    def hold(self, forces: Sequence[Force]) -> None:
        """Apply and keep these levels, in this order. `off` removes them in reverse order."""
        ...

    def spot(self, integration: Integration) -> Readings:
        """Take one reading of every held SMU."""
        ...


class NetworkAnalyzer(Instrument, Protocol):
    """A two-port network analyzer."""

    def configure(self, sweep: RfSweep) -> Floats:
        """Set the stimulus, check that two-port correction is on, and return the frequencies."""
        ...

    def measure(self) -> Complexes:
        """Return corrected S-parameters with the shape (frequencies, 2, 2)."""
        ...

    def calibration(self) -> RfSweep | None:
        """Return the present stimulus if two-port correction is on. Changes nothing."""
        ...

    def calibrate(self, sweep: RfSweep, kit: str, prompt: Callable[[str], None]) -> None:
        """Lead the operator through a full two-port calibration."""
        ...


class CapacitanceMeter(Instrument, Protocol):
    """An LCR meter with a bias source."""

    def sweep(self, sweep: CvSweep) -> CvReadings:
        """Run a C-V sweep. No bias remains afterwards."""
        ...


class Prober(Instrument, Protocol):
    """A wafer prober. Its `off` moves nothing: the runner separates once the bias is off."""

    def separate(self) -> None:
        """Lift the probes off the wafer."""
        ...

    def contact(self) -> None:
        """Land the probes."""
        ...

    def move_to(self, x: int, y: int, subsite: int) -> None:
        """Step to a die and sub-site and check the arrival. Refuses unless known separated."""
        ...

    def set_temperature(self, kelvin: float) -> float:
        """Bring the chuck to a temperature and return its reading. Refuses unless separated."""
        ...


class SwitchMatrix(Instrument, Protocol):
    """A switch matrix. Its `off` opens everything; `connect` and `recover` move no relay."""

    def close(self, routes: Collection[Route]) -> None:
        """Open everything, close `routes`, and read them back. The runner has the sources off."""
        ...

    def closed(self) -> set[Route]:
        """Read which routes are closed."""
        ...
