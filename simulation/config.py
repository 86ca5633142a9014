"""A simulation config: the device under the probes, its wafer, and what goes wrong."""

import math
import os
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ..measurements.errors import UsageError, suggest
from ..measurements.types import TERMINALS, Terminal
from ..measurements.units import DEFAULT_TEMPERATURE
from ..measurements.yaml_file import (
    Document,
    Farads,
    Kelvin,
    Number,
    Ohms,
    Schema,
    load_yaml,
    problem,
    quantity,
)
from .devices.catalog import parse_device
from .devices.device import Device
from .devices.sizes import Scale
from .faults import Fault
from .subsites import Die, Layout, Structure, Subsite, reference_size
from .vendor_card import card_as_config, is_card

# It allows all that its analyzer can force, since nothing is known of the device.
_DEFAULT_STATION = {
    "name": "default simulated station",
    "dc_analyzer": {
        "model": "HP4156C",
        "address": "GPIB0::17::INSTR",
        "wiring": {"emitter": 1, "base": 2, "collector": 3, "substrate": 4},
    },
    "network_analyzer": {"model": "HP8753D", "address": "GPIB0::16::INSTR"},
    "c_meter": {"model": "HP4284A", "address": "GPIB0::18::INSTR"},
    "bias_tees": {"max_voltage": 100, "max_current": 0.1},
    "limits": {terminal: {"voltage": 100, "current": 0.1} for terminal in TERMINALS},
}


class Pads(Schema):
    """The probe pads and their lines to the device. The dummies have the same ones."""

    base: Annotated[Farads, Field(ge=0)] = 0.0
    collector: Annotated[Farads, Field(ge=0)] = 0.0
    coupling: Annotated[Farads, Field(ge=0)] = 0.0
    resistance: Annotated[Ohms, Field(ge=0)] = 0.0
    inductance: Annotated[float, *quantity("H"), Field(ge=0)] = 0.0


class Wafer(Schema):
    """How the device varies from die to die. Shares are of the value on the centre die."""

    radius: Annotated[Number, Field(ge=1, le=1000)] = 4.0
    gradient: dict[str, Annotated[Number, Field(gt=-1, le=10)]] = Field(default_factory=dict)
    scatter: dict[str, Annotated[Number, Field(ge=0, le=1)]] = Field(default_factory=dict)
    mismatch: dict[str, Annotated[Number, Field(ge=0, le=1)]] = Field(default_factory=dict)
    open: tuple[Die, ...] = ()
    shorted: tuple[Die, ...] = ()
    first_touchdown_fails: tuple[Die, ...] = ()


class _File(Schema):
    format: Literal[1]
    description: str = ""
    temperature: Annotated[Kelvin, Field(ge=200, le=600)] = DEFAULT_TEMPERATURE
    seed: int = Field(default=0, ge=0)
    noise: Annotated[Number, Field(ge=0)] = 1.0
    device: Annotated[Device, BeforeValidator(parse_device)]
    subsites: dict[str, Subsite] = Field(default_factory=dict)
    pads: Pads = Field(default_factory=Pads)
    lead_resistors: dict[Terminal, Annotated[Ohms, Field(ge=0)]] = Field(default_factory=dict)
    stray_capacitance: Annotated[Farads, Field(ge=0)] = 0.0
    wafer: Wafer = Field(default_factory=Wafer)
    faults: tuple[Fault, ...] = ()
    station: dict[str, Any] | None = None  # the runner checks it

    @model_validator(mode="after")
    def _varies_known_parameters(self) -> Self:
        for section in ("gradient", "scatter", "mismatch"):
            for name in getattr(self.wafer, section):
                if name not in self.device.parameters:
                    advice = suggest(name, self.device.parameters)
                    raise problem(
                        f"the device has no such parameter. {advice}", "wafer", section, name
                    )
        for name, subsite in self.subsites.items():
            self.device.parse_card("parameters", subsite.parameters, "subsites", name)
        return self


@dataclass(frozen=True)
class SimConfig:
    """A checked config. `contents` has the file's keys as attributes, in SI units."""

    document: Document
    contents: _File
    notes: tuple[str, ...] = ()
    """What the dry run leaves out of the user's model."""
    _mapped: Layout | None = None

    @property
    def description(self) -> str:
        """One line on what is simulated."""
        return self.contents.description

    @property
    def polarity(self) -> Literal["npn", "pnp"]:
        """The polarity of the device."""
        return self.contents.device.polarity

    @property
    def temperature(self) -> float:
        """The chuck's temperature at the start, in kelvin."""
        return self.contents.temperature

    @property
    def dead_dies(self) -> frozenset[Die]:
        """The dies whose device is open or shorted."""
        return frozenset((*self.contents.wafer.open, *self.contents.wafer.shorted))

    @property
    def layout(self) -> Layout:
        """The devices and dummies in a die."""
        own = self.contents.subsites
        return self._mapped or (Layout(own) if own else Layout())

    def with_subsites(
        self,
        subsites: Mapping[str, Mapping[str, Any] | int],
        dummies: Mapping[int, Structure] | None = None,
        dummy_die: Die | None = None,
    ) -> "SimConfig":
        """Return the config with a wafer map's devices in its dies, and its dummies by number.

        A device that the config also names keeps whatever the map does not state.
        """
        devices = {}
        for name, keys in subsites.items():
            stated = {"number": keys} if isinstance(keys, int) else keys
            known = {k: v for k, v in stated.items() if k in Subsite.model_fields and v is not None}
            own = self.contents.subsites.get(name, Subsite()).model_dump()
            devices[name] = self.document.validate(Subsite, own | known, ("subsites", name))
        return replace(self, _mapped=Layout(devices, dummies or Layout().dummies, dummy_die))

    def device(self, x: int = 0, y: int = 0, subsite: str | None = None) -> Device:
        """Return a die's device of that name, or its first. It depends on nothing else."""
        devices = self.layout.devices
        name = subsite or next(iter(devices))
        if name not in devices:
            raise UsageError(f"a simulated die has no device {name!r}. {suggest(name, devices)}")
        device, own, wafer = self.contents.device, devices[name], self.contents.wafer
        reference = device.size or reference_size(
            [*self.contents.subsites.values(), *devices.values()]
        )
        size = own.size(reference)
        if own.width or own.count > 1:
            device = device.resized(size, reference)
        values = device.parameters | device.parse_card("parameters", own.parameters)
        for key, share in wafer.gradient.items():
            values[key] *= (1 + share) ** min(math.hypot(x, y) / wafer.radius, 10)
        die = [self.contents.seed, x % 2**32, y % 2**32]
        _scatter(values, wafer.scatter, die, 1.0)
        pelgrom = Scale.between(size, reference).area ** -0.5
        _scatter(values, wafer.mismatch, [*die, zlib.crc32(name.encode())], pelgrom)
        polarity = own.polarity or device.polarity
        return device.model_copy(update={"parameters": values, "polarity": polarity})

    def parameters(self, x: int = 0, y: int = 0, subsite: str | None = None) -> dict[str, float]:
        """Return the true parameters of a die's device of that name, or of its first."""
        return self.device(x, y, subsite).parameters


def _scatter(
    values: dict[str, float], shares: Mapping[str, float], seed: list[int], factor: float
) -> None:
    random = np.random.default_rng(seed)
    for name, share in sorted(shares.items()):
        values[name] *= math.exp(factor * share * random.standard_normal())


def parse_config(document: Document) -> SimConfig:
    """Check a parsed config, or raise a `UsageError` that names the file and the line.

    The config's `document` is made to stand alone, as a run folder keeps it: it has a station,
    and a library's whole path.
    """
    data = document.data | {"station": document.data.get("station") or _DEFAULT_STATION}
    if isinstance(device := data.get("device"), dict) and isinstance(device.get("library"), str):
        library = os.path.abspath(document.path.parent / os.path.expanduser(device["library"]))
        data["device"] = device | {"library": library}
    return SimConfig(replace(document, data=data), document.validate(_File, data))


def load_config(path: str | Path, model: str | None = None) -> SimConfig:
    """Read and check a config, or a SPICE card. `model` chooses among a card file's models."""
    if model or is_card(Path(path)):
        document, notes = card_as_config(Path(path), model)
        return replace(parse_config(document), notes=notes)
    config = parse_config(load_yaml(Path(path)))
    return replace(config, notes=config.contents.device.check_files(config.document))
