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
from ...models.physics import thermal_voltage
from ...models.quasi_saturation import (
    SILICON_PERMITTIVITY,
    QuasiSaturation,
    knee_current,
    mobility_ratio,
)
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


class _FloodedCollector(Element):
    """The base current that feeds a flooded collector, above I0 = VCE / collector_resistance."""

    def __init__(self, p: Mapping[str, float], sign: int, temperature: float) -> None:
        self.ports = [(BASE, n) if sign > 0 else (n, BASE) for n in (EMITTER, COLLECTOR)]
        self._saturation = p["IS"]
        self._n_vt = [p[name] * thermal_voltage(temperature) for name in ("NF", "NR")]
        self.junctions = {k: (p["IS"], n_vt) for k, n_vt in enumerate(self._n_vt)}
        width, area = p["collector_width"], p["collector_area"]
        diffusion, active = p["diffusion_coefficient"], 1 / p["BF"]
        # q N of the collector, from its resistance.
        doping = (
            width * thermal_voltage(temperature) / (diffusion * area * p["collector_resistance"])
        )
        self._at_one_volt = QuasiSaturation(
            active,
            recombination=(1 + active) * width**2 / (4 * diffusion * p["TAU_V"]),
            injection=active / knee_current(width, area, p["gummel_number"], diffusion),
            onset=1 / p["collector_resistance"],
            space_charge=SILICON_PERMITTIVITY / (doping * width**2),
            mobility_ratio=mobility_ratio(sign),
        )

    def response(self, inputs: NDArray[Any]) -> Sequence[Any]:
        vbe, vbc = inputs
        forward, reverse = (
            diode(v, self._saturation, n_vt)[0] for v, n_vt in zip(inputs, self._n_vt, strict=True)
        )
        conducts = ((vbe - vbc).real > 0) & ((forward - reverse).real > 0)
        current, vce = (np.where(conducts, v, 1.0) for v in (forward - reverse, vbe - vbc))
        unit = self._at_one_volt
        model = unit._replace(onset=unit.onset * vce, space_charge=unit.space_charge * vce)
        return [conducts * current * model.excess(current, model.modulated(current)), 0.0]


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
        return [*self.core(temperature).parts, _FloodedCollector(warm, self.sign, temperature)]
