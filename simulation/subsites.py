"""What lies in a die: its devices and dummies."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from ..measurements.types import Terminal
from ..measurements.yaml_file import Schema, problem
from .devices.sizes import Metres, Size

Die = tuple[int, int]
Structure = Literal["device", "open", "short"]


class Subsite(Schema):
    """A device of the die, with the keys of a wafer map's.

    `parameters` replace those that the config's device has at this size.
    """

    number: int = Field(default=0, ge=0)
    pins: dict[Terminal, int] = Field(default_factory=dict)
    width: Metres | None = None
    length: Metres | None = None
    count: int = Field(default=1, ge=1)
    polarity: Literal["npn", "pnp"] | None = None
    parameters: dict[str, Any] = Field(default_factory=dict)  # the device's kind checks them

    @model_validator(mode="before")
    @classmethod
    def _bare_number(cls, data: Any) -> Any:
        return {"number": data} if isinstance(data, int) else data

    @model_validator(mode="after")
    def _whole_size(self) -> Self:
        if (self.width is None) != (self.length is None):
            raise problem("give both 'width' and 'length', or neither")
        return self

    def size(self, reference: Size) -> Size:
        """Return its emitter. Without a size of its own, it is `count` times the reference."""
        if self.width and self.length:
            return Size(width=self.width, length=self.length, count=self.count)
        return reference.model_copy(update={"count": reference.count * self.count})


@dataclass(frozen=True)
class Layout:
    """The devices of every die by name, and the dummies by number.

    A device hides a dummy of the same number, except on `dummy_die`.
    """

    devices: Mapping[str, Subsite] = field(default_factory=lambda: {"device": Subsite()})
    dummies: Mapping[int, Structure] = field(default_factory=lambda: {1: "open", 2: "short"})
    dummy_die: Die | None = None

    @property
    def last_number(self) -> int:
        """The highest sub-site number."""
        return max([*self.dummies, *(device.number for device in self.devices.values())])

    def devices_at(self, number: int) -> dict[str, Subsite]:
        """Return the devices that one touchdown reaches."""
        return {name: device for name, device in self.devices.items() if device.number == number}

    def structure(self, die: Die, number: int) -> Structure:
        """Return what lies at a site. Bare pads are as good as an open dummy."""
        if self.devices_at(number) and not (die == self.dummy_die and number in self.dummies):
            return "device"
        return self.dummies.get(number, "open")


def reference_size(subsites: Iterable[Subsite]) -> Size:
    """Return the size to assume for a device that states none: that of the first sized sub-site."""
    any_size = Size(width=1e-6, length=1e-6)  # if none is sized, only their counts matter
    return next((s.size(any_size) for s in subsites if s.width), any_size)
