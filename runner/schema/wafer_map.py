"""The schema of a wafer map, and the sites that a run visits."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, JsonValue, Tag, model_validator

from ...measurements.types import Terminal
from ...measurements.units import ZERO_CELSIUS
from ...measurements.yaml_file import Amperes, Schema, Volts, problem, quantity
from .fields import Identifier, Name
from .sequence import ResultEntry

MAX_SITES = 100_000

Index = Annotated[int, Field(ge=-9999, le=9999)]
Die = tuple[Index, Index]
Subsite = Annotated[int, Field(ge=0, le=9999)]
Pin = Annotated[int, Field(ge=1, le=9999)]


def _distinct_pins(pins: dict[Terminal, int]) -> dict[Terminal, int]:
    taken: dict[int, str] = {}
    for terminal, pin in pins.items():
        if (other := taken.setdefault(pin, terminal)) != terminal:
            raise problem(f"pin {pin} is the {other}'s too, which would join two sources", terminal)
    return pins


def _plausible_size(metres: float) -> float:
    if not 0 < metres < 0.1:
        raise ValueError(f"{metres:g} m is no emitter's size. Give the unit, as in '2 um'.")
    return metres


Pins = Annotated[dict[Terminal, Pin], AfterValidator(_distinct_pins)]
Length = Annotated[float, *quantity("m"), AfterValidator(_plausible_size)]


class Device(Schema):
    """One of a die's devices, with what sets it apart from the others."""

    number: Subsite = Field(default=0, description="The prober's sub-site")
    pins: Pins | None = Field(default=None, description="The probe card's pin for each terminal")
    width: Length | None = Field(default=None, description="Of one emitter stripe")
    length: Length | None = None
    count: Annotated[int, Field(ge=1)] | None = Field(default=None, description="Of the stripes")
    polarity: Literal["npn", "pnp"] | None = None
    settings: dict[str, JsonValue] | None = Field(
        default=None, alias="set", description="Its own values for the sequence's parameters"
    )

    @model_validator(mode="after")
    def _whole_size(self) -> Self:
        if (self.width is None) != (self.length is None):
            raise problem("give both 'width' and 'length', or neither")
        return self


def _form(value: Any) -> str:
    return "<device>" if isinstance(value, dict | Device) else "<number>"


NumberOrDevice = Annotated[
    Annotated[Subsite, Tag("<number>")] | Annotated[Device, Tag("<device>")], Discriminator(_form)
]


class Dummies(Schema):
    """Where the open and the short are. They are measured once at each temperature."""

    die: Die
    open: Subsite | None = None
    short: Subsite | None = None


class ContactCheck(Schema):
    """One reading in the forward active region, which needs all three probes to be down."""

    enabled: bool = True
    base_current: Amperes = Field(default=5e-6, gt=0)
    collector_voltage: Volts = Field(default=1.0, gt=0)
    collector_compliance: Amperes = Field(default=10e-3, gt=0)
    # A silicon or SiGe junction at a few microamperes, from -50 to 150 degC.
    min_vbe: Volts = Field(default=0.2, ge=0)
    max_vbe: Volts = Field(default=1.2, gt=0)
    min_gain: float = Field(default=0.05, ge=0)  # a substrate PNP has a gain near 1


class WaferMap(Schema):
    """A bjtbench wafer map. Dies and sub-sites have the prober's own numbers."""

    format: Literal[1] = 1
    name: Name
    description: str = ""
    dies: tuple[Die, ...] = Field(min_length=1, description="[x, y] pairs, in the order of travel")
    subsites: dict[Name, NumberOrDevice] = Field(default={"device": 0}, min_length=1)
    dummies: Dummies | None = None
    contact_check: ContactCheck = ContactCheck()
    results: dict[Identifier, ResultEntry] | None = Field(
        default=None, description="Between a die's devices, such as left.VBE_ON - right.VBE_ON"
    )

    @property
    def devices(self) -> dict[str, Device]:
        """The sub-sites by name, bare numbers included."""
        return {
            name: subsite if isinstance(subsite, Device) else Device(number=subsite)
            for name, subsite in self.subsites.items()
        }

    @model_validator(mode="after")
    def _distinct_sites(self) -> Self:
        first: dict[Die, int] = {}
        for index, die in enumerate(self.dies):
            if first.setdefault(die, index) != index:
                raise problem(f"the die {list(die)} is listed twice. Remove one.", "dies", index)
        if len({name.lower() for name in self.subsites}) < len(self.subsites):
            raise problem("two names differ only in case, and would share a folder", "subsites")
        if dummies := self.dummies:
            taken = {d.number: f"the device '{name}'" for name, d in self.devices.items()}
            taken = taken if dummies.die in first else {}
            for name, number in (("open", dummies.open), ("short", dummies.short)):
                if number in taken:
                    raise problem(f"sub-site {number} is {taken[number]} too", "dummies", name)
                if number is not None:
                    taken[number] = f"the {name} dummy"
        return self


@dataclass(frozen=True)
class Site:
    """One device at one temperature. A run at a single place and temperature has the name ''."""

    name: str = ""
    x: int | None = None
    y: int | None = None
    subsite: str | None = None
    chuck: float | None = None  # kelvin
    pins: tuple[int, ...] = ()  # of the probe card; none where all devices share the probes


def chuck_label(kelvin: float) -> str:
    """Return ``85C`` or ``m40C``, for the names of folders and results."""
    return f"{round(kelvin - ZERO_CELSIUS, 1):g}C".replace("-", "m").replace(".", "p")


def sites_at(wafer: WaferMap | None, chuck: float | None) -> Iterator[Site]:
    """Yield the sites at one chuck temperature, in the order of travel."""
    prefix = [] if chuck is None else [chuck_label(chuck)]
    if wafer is None:
        yield Site("_".join(prefix), chuck=chuck)
        return
    pins = {name: tuple(sorted((d.pins or {}).values())) for name, d in wafer.devices.items()}
    for x, y in wafer.dies:
        for subsite in wafer.subsites:
            name = "_".join([*prefix, f"x{x}", f"y{y}", subsite])
            yield Site(name, x, y, subsite, chuck, pins[subsite])
