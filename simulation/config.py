"""A simulation config: the device under the probes, its wafer, and what goes wrong."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from ..measurements.errors import UsageError, suggest
from ..measurements.types import Terminal
from ..measurements.units import DEFAULT_TEMPERATURE, parse_quantity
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
from ..models import Transistor
from ..models.gummel_poon import DEFAULTS
from .faults import Fault

Kind = Literal["gummel_poon", "integrated", "lateral", "high_voltage"]
Die = tuple[int, int]

_NAMES_BY_UNIT = {
    "A": "IS ISE ISC ISS IKF IKR IRB ITF",
    "V": "VAF VAR VJE VJC VJS VTF",
    "ohm": "RB RBM RE RC",
    "F": "CJE CJC CJS",
    "s": "TF TR",
}
_CARD_UNITS = dict.fromkeys(DEFAULTS, "") | {
    name: unit for unit, names in _NAMES_BY_UNIT.items() for name in names.split()
}
_LATERAL_UNITS = dict.fromkeys(("REV", "REL", "REB"), "ohm")
_HIGH_VOLTAGE_UNITS = {
    "TAU_V": "s",
    "collector_width": "m",
    "collector_area": "m^2",
    "collector_resistance": "ohm",
    "gummel_number": "s/m^4",
    "diffusion_coefficient": "m^2/s",
}
_EXTRA_UNITS = {"lateral": _LATERAL_UNITS, "high_voltage": _HIGH_VOLTAGE_UNITS}
_PARASITICS = {
    "integrated": ("parasitic",),
    "lateral": ("emitter_parasitic", "collector_parasitic"),
}
_CARDS = ("parameters", "parasitic", "emitter_parasitic", "collector_parasitic")


def _parse_card(
    section: str, card: Mapping[str, Any], units: Mapping[str, str]
) -> dict[str, float]:
    values = {}
    for name, text in card.items():
        if name not in units:
            raise problem(f"unknown parameter. {suggest(name, units)}", section, name)
        try:
            values[name] = value = parse_quantity(text, units[name])
            if name in DEFAULTS:
                Transistor({name: value})
            elif value < 0 or (value == 0 and name in _HIGH_VOLTAGE_UNITS):
                raise UsageError(f"{name} must be positive, not {value:g}")
        except UsageError as error:
            raise problem(str(error), section, name) from None
    return values


class Device(Schema):
    """A transistor: SPICE parameters at 27 degC, and those that its `kind` adds."""

    kind: Kind = "gummel_poon"
    polarity: Literal["npn", "pnp"]
    parameters: dict[str, float]
    parasitic: dict[str, float] = Field(default_factory=dict)
    emitter_parasitic: dict[str, float] = Field(default_factory=dict)
    collector_parasitic: dict[str, float] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _parse_cards(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        kind = str(data.get("kind", "gummel_poon"))
        if kind not in get_args(Kind):
            raise problem(f"{kind!r:.60} is not allowed. {suggest(kind, get_args(Kind))}", "kind")
        units = {"parameters": _CARD_UNITS | _EXTRA_UNITS.get(kind, {})}
        return data | {
            section: _parse_card(section, data[section], units.get(section, _CARD_UNITS))
            for section in _CARDS
            if isinstance(data.get(section), dict)
        }

    @model_validator(mode="after")
    def _complete_for_its_kind(self) -> Self:
        for section in _CARDS[1:]:
            wanted = section in _PARASITICS.get(self.kind, ())
            if wanted != bool(getattr(self, section)):
                verb = "needs" if wanted else "has no"
                raise problem(f"a device of the kind '{self.kind}' {verb} '{section}'", section)
        for name in _HIGH_VOLTAGE_UNITS if self.kind == "high_voltage" else ():
            if name not in self.parameters:
                raise problem(f"'{name}' is missing. Add it here.", "parameters")
        return self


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
    open: tuple[Die, ...] = ()
    shorted: tuple[Die, ...] = ()
    first_touchdown_fails: tuple[Die, ...] = ()


class _File(Schema):
    format: Literal[1]
    description: str = ""
    temperature: Annotated[Kelvin, Field(ge=200, le=600)] = DEFAULT_TEMPERATURE
    seed: int = Field(default=0, ge=0)
    noise: Annotated[Number, Field(ge=0)] = 1.0
    device: Device
    pads: Pads = Field(default_factory=Pads)
    lead_resistors: dict[Terminal, Annotated[Ohms, Field(ge=0)]] = Field(default_factory=dict)
    stray_capacitance: Annotated[Farads, Field(ge=0)] = 0.0
    wafer: Wafer = Field(default_factory=Wafer)
    faults: tuple[Fault, ...] = ()
    station: dict[str, Any] | None = None  # the runner checks it

    @model_validator(mode="after")
    def _varies_known_parameters(self) -> Self:
        for section in ("gradient", "scatter"):
            for name in getattr(self.wafer, section):
                if name not in self.device.parameters:
                    advice = suggest(name, self.device.parameters)
                    raise problem(
                        f"the device has no such parameter. {advice}", "wafer", section, name
                    )
        return self


@dataclass(frozen=True)
class SimConfig:
    """A checked config. `contents` has the file's keys as attributes, in SI units."""

    document: Document
    contents: _File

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

    def parameters(self, x: int = 0, y: int = 0) -> dict[str, float]:
        """Return the true parameters of the device on a die. They depend on nothing else."""
        wafer, values = self.contents.wafer, dict(self.contents.device.parameters)
        for name, share in wafer.gradient.items():
            values[name] *= (1 + share) ** min(math.hypot(x, y) / wafer.radius, 10)
        random = np.random.default_rng([self.contents.seed, x % 2**32, y % 2**32])
        for name, share in sorted(wafer.scatter.items()):
            values[name] *= math.exp(share * random.standard_normal())
        return values


def parse_config(document: Document) -> SimConfig:
    """Check a parsed config, or raise a `UsageError` that names the file and the line."""
    return SimConfig(document, document.validate(_File, document.data))


def load_config(path: str | Path) -> SimConfig:
    """Read and check a config file."""
    return parse_config(load_yaml(Path(path)))
