"""The chuck: which site is under the probes, whether they touch it, and how warm it is."""

import math
from collections import Counter
from collections.abc import Callable

from .config import Wafer
from .link import VirtualClock
from .subsites import Die, Layout, Structure

_KELVIN_A_SECOND = 0.2


class Chuck:
    """Does whatever it is told, and notes in `violations` what would have done harm."""

    def __init__(
        self, wafer: Wafer, layout: Layout, temperature: float, clock: VirtualClock
    ) -> None:
        self.wafer = wafer
        self.layout = layout
        self.die: Die = (0, 0)
        self.subsite = next(iter(layout.devices.values())).number
        self.mapped: set[Die] = set()  # in the prober's map, besides those within the radius
        self.in_contact = True
        self.target = temperature
        self.violations: list[str] = []
        self.bias: Callable[[], list[str]] = list  # names the DC outputs that are on
        self._clock = clock
        self._settled_at = 0.0
        self._heating = 1.0
        self._touchdowns = Counter[Die]([self.die])  # on the devices whose first one fails

    @property
    def structure(self) -> Structure:
        """What lies under the probes."""
        return self.layout.structure(self.die, self.subsite)

    @property
    def last_subsite(self) -> int:
        """The highest sub-site number in a die."""
        return self.layout.last_number

    @property
    def touches(self) -> bool:
        """Whether the probes make electrical contact."""
        return self.in_contact and not (self._is_dirty and self._touchdowns[self.die] < 2)

    @property
    def _is_dirty(self) -> bool:
        return self.structure == "device" and self.die in self.wafer.first_touchdown_fails

    @property
    def temperature(self) -> float:
        """The present temperature in kelvin."""
        remaining = max(self._settled_at - self._clock.now(), 0.0)
        return self.target - self._heating * _KELVIN_A_SECOND * remaining

    def forbid_bias(self, action: str) -> None:
        """Note a violation if any DC output is on."""
        if outputs := self.bias():
            self.violations.append(f"{action} under bias ({', '.join(outputs)})")

    def contact(self) -> None:
        """Land the probes."""
        if not self.in_contact:
            self.forbid_bias(f"contact on die {self.die}")
            self.in_contact = True
            if self._is_dirty:
                self._touchdowns[self.die] += 1

    def separate(self) -> None:
        """Lift the probes."""
        if self.in_contact:
            self.forbid_bias(f"separation from die {self.die}")
            self.in_contact = False

    def move(self, die: Die, subsite: int) -> None:
        """Go to another site."""
        if self.in_contact:
            self.violations.append(f"move in contact from die {self.die} to {die}")
        self.forbid_bias(f"move from die {self.die} to {die}")
        self.die, self.subsite = die, subsite

    def heat_to(self, kelvin: float) -> float:
        """Start for a temperature, and return the seconds that it will take."""
        change = kelvin - self.temperature
        if self.in_contact and abs(change) > 1:  # the chuck expands into the probes
            self.violations.append(f"temperature change of {change:+.0f} K in contact")
        seconds = abs(change) / _KELVIN_A_SECOND
        self.target, self._heating = kelvin, math.copysign(1, change)
        self._settled_at = self._clock.now() + seconds
        return seconds

    def settle_at(self, kelvin: float) -> None:
        """Be at a temperature at once."""
        self.target, self._settled_at = kelvin, 0.0
