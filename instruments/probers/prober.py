"""The rules that every prober keeps, whatever its language."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ...measurements.errors import UsageError
from ...measurements.units import ZERO_CELSIUS
from ..errors import BusError, InstrumentError
from ..transport.bus import Bus

MOVE_TIMEOUT = 120.0  # twice what the vendors allow for a move to contact
_TOLERANCE = 0.5  # kelvin: 1 mV in VBE
SOAK = 60.0  # long enough that an overshoot passing through does not count as settled
_TEMPERATURE_POLL = 5.0
_TEMPERATURE_LIMIT = 7200.0  # a large chuck cools across its whole range in less
_STALE_REPLIES = 8  # more than the failed commands that can precede a recovery


def require_separated(separated: bool, name: str, what: str) -> None:
    """Refuse to do `what` with the probes down."""
    if not separated:
        raise InstrumentError(
            f"refused to {what}: the probes are not known to be off the wafer", instrument=name
        )


class RemoteProber(ABC):
    """A prober on a bus, with the wafer aligned, the contact height set and a map loaded."""

    def __init__(self, bus: Bus, options: Mapping[str, Any]) -> None:
        self._bus = bus
        self._tolerance = float(options.get("temperature_tolerance", _TOLERANCE))
        if not 0 < self._tolerance < ZERO_CELSIUS:  # "1 degC" reads as a temperature, 274 K
            raise UsageError(
                "option 'temperature_tolerance' is a difference. Write it like '0.5 K'."
            )
        self._soak = float(options.get("soak", SOAK))
        self._identity = ""
        self._in_step = False
        self._separated = False
        self._stepped = False  # since the last separation; a prober may land by itself afterwards

    @abstractmethod
    def _greet(self) -> str:
        """Set the dialogue up, pass over late replies, and return the identity."""

    @abstractmethod
    def _move_z(self, contact: bool) -> None:
        """Go to the contact or the separation height."""

    @abstractmethod
    def _step(self, x: int, y: int, subsite: int) -> tuple[int, ...]:
        """Go to a site, and return the one reached."""

    @abstractmethod
    def _heat(self, celsius: float) -> None:
        """Set the chuck's target, without waiting."""

    @abstractmethod
    def _celsius(self) -> float:
        """Read the chuck's temperature."""

    def connect(self) -> str:
        """Check and return the identity. Moves nothing."""
        with self._talking():
            return self._identity

    def off(self) -> None:  # noqa: B027 (a prober has no output)
        """Do nothing: the probes may only be lifted once the bias is off."""

    def recover(self) -> None:
        """Drop late replies. A move that was under way is waited for."""
        self._in_step = False
        self._bus.clear()
        self._identity = self._greet()
        self._in_step = True

    def separate(self) -> None:
        """Lift the probes off the wafer."""
        self._separated = False
        with self._talking():
            self._move_z(contact=False)
        self._separated, self._stepped = True, False

    def contact(self) -> None:
        """Land the probes."""
        self._separated = False
        with self._talking():
            self._move_z(contact=True)

    def move_to(self, x: int, y: int, subsite: int) -> None:
        """Step to a die and sub-site and check the arrival. Refuses unless known separated."""
        self._stay_clear("move")
        self._stepped = True
        with self._talking():
            reached = self._step(x, y, subsite)
        if reached != (x, y, subsite):
            raise self._bus.error(f"sent to (x, y, sub-site) {x, y, subsite}, it is at {reached}")

    def set_temperature(self, kelvin: float) -> float:
        """Bring the chuck to a temperature and return its reading. Refuses unless separated."""
        self._stay_clear("change the temperature")
        bus, target = self._bus, kelvin - ZERO_CELSIUS
        with self._talking():
            self._heat(target)
            start = unsettled = bus.time
            while True:
                reading = self._celsius()
                if abs(reading - target) > self._tolerance:
                    unsettled = bus.time
                elif bus.time - unsettled >= self._soak:
                    return reading + ZERO_CELSIUS
                if unsettled - start > _TEMPERATURE_LIMIT:
                    raise bus.error(
                        f"the chuck is at {reading:g} degC after two hours, not at {target:g}. "
                        "Check its controller and chiller"
                    )
                bus.sleep(_TEMPERATURE_POLL)

    def _stay_clear(self, what: str) -> None:
        require_separated(self._separated, self._bus.name, what)
        if self._stepped:
            self.separate()

    @contextmanager
    def _talking(self) -> Iterator[None]:
        """Surround an exchange. If it is cut short, the next one recovers first."""
        if not self._in_step:
            self.recover()
        self._in_step = False
        yield
        self._in_step = True

    def _read_until(self, wanted: Callable[[str], object]) -> str:
        """Return the first reply that is `wanted`. Those before it answer earlier commands."""
        for _ in range(_STALE_REPLIES):
            if wanted(reply := self._bus.read(timeout=MOVE_TIMEOUT)):
                return reply
        raise self._bus.error("its replies are not those of this kind of prober", BusError)
