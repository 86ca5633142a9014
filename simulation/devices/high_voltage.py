"""A transistor with a lightly doped collector, which goes into quasi-saturation."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from ...measurements.errors import UsageError
from ...measurements.yaml_file import problem
from ...models import Element
from ...models.elements import Part
from ...models.gummel_poon import diode
from ...models.physics import CHARGE, thermal_voltage
from .gummel_poon import BASE, CARD_SCALING, COLLECTOR, EMITTER, MAIN_UNITS, GummelPoonDevice
from .sizes import Laws

_UNITS = {
    "TAU_V": "s",
    "collector_width": "m",
    "collector_area": "m^2",
    "collector_resistance": "ohm",
    "gummel_number": "s/m^4",
    "diffusion_coefficient": "m^2/s",
}


class _QuasiSaturation(Element):
    """The base current that feeds a conductivity-modulated collector, after Kumar and Bhat.

    hFE0/hFE = 1 + (Q'/tau + IC/Q) (1 - I0/IC)^2 above I0 = VCE / collector_resistance.
    """

    def __init__(self, p: Mapping[str, float], sign: int, temperature: float) -> None:
        self.ports = [(BASE, n) if sign > 0 else (n, BASE) for n in (EMITTER, COLLECTOR)]
        self._saturation, self._gain = p["IS"], p["BF"]
        self._n_vt = [p[name] * thermal_voltage(temperature) for name in ("NF", "NR")]
        self.junctions = {k: (p["IS"], n_vt) for k, n_vt in enumerate(self._n_vt)}
        width, diffusion = p["collector_width"], p["diffusion_coefficient"]
        self._resistance = p["collector_resistance"]
        self._recombination = (1 + p["BF"]) * width**2 / (4 * diffusion * p["TAU_V"])
        self._knee = (
            4 * CHARGE * p["gummel_number"] * p["collector_area"] * (diffusion / width) ** 2
        )

    def response(self, inputs: NDArray[Any]) -> Sequence[Any]:
        vbe, vbc = inputs
        forward, reverse = (
            diode(v, self._saturation, n_vt)[0] for v, n_vt in zip(inputs, self._n_vt, strict=True)
        )
        current, onset = forward - reverse, (vbe - vbc) / self._resistance
        modulated = (onset.real > 0) & (current.real > onset.real)
        width = np.where(modulated, 1 - onset / np.where(modulated, current, 1.0), 0.0)
        return [current / self._gain * (self._recombination + current / self._knee) * width**2, 0.0]


class HighVoltage(GummelPoonDevice):
    """A Gummel-Poon transistor and the collector that its `parameters` describe."""

    CARDS: ClassVar[Mapping[str, Mapping[str, str]]] = {"parameters": MAIN_UNITS | _UNITS}
    SCALING: ClassVar[Laws] = {
        **CARD_SCALING,
        "collector_area": lambda s: s.area,
        "collector_resistance": lambda s: 1 / s.area,
    }

    @classmethod
    def check_parameter(cls, name: str, value: float) -> None:
        if name in _UNITS and value <= 0:
            raise UsageError(f"{name} must be positive, not {value:g}")
        super().check_parameter(name, value)

    @model_validator(mode="after")
    def _has_its_collector(self) -> Self:
        for name in _UNITS:
            if name not in self.parameters:
                raise problem(f"'{name}' is missing. Add it here.", "parameters")
        return self

    def netlist(self, temperature: float) -> list[Part]:
        warm = {**self.parameters, **self.transistor().at(temperature)}
        return [*self.core(temperature).parts, _QuasiSaturation(warm, self.sign, temperature)]
