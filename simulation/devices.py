"""The netlists of the simulated devices, between nodes that are named after the terminals."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..models import Bjt, Element, Resistor, Transistor
from ..models.elements import Part
from ..models.gummel_poon import DEFAULTS, crowding, diode
from ..models.physics import CHARGE, thermal_voltage
from ..models.transistor import complete
from .config import Device

_SERIES = ("RB", "RBM", "IRB", "RE", "RC")
_BASE, _COLLECTOR, _EMITTER = "inner base", "inner collector", "inner emitter"


class _Crowding(Element):
    """SPICE's current-dependent base resistance, as a drop in a resistor of zero ohms."""

    def __init__(self, resistor: Resistor, card: Mapping[str, float]) -> None:
        self.ports = (resistor,)
        self._card = card

    def response(self, inputs: NDArray[Any]) -> Sequence[Any]:
        (current,) = inputs
        p, magnitude = self._card, np.where(current.real < 0, -current, current)
        return [current * (p["RBM"] + (p["RB"] - p["RBM"]) * crowding(magnitude / p["IRB"])[0])]


class _SharedEmitterDrop(Element):
    """Berkner's emitter: one inner node whose drop is REL |IC| + REV |IS| + REB |IB|."""

    def __init__(self, emitter: Resistor, weights: Mapping[Resistor, float]) -> None:
        self.ports = (emitter, *weights)
        self._weights = list(weights.values())

    def response(self, inputs: NDArray[Any]) -> Sequence[Any]:
        drop = -sum(ohms * current for ohms, current in zip(self._weights, inputs[1:], strict=True))
        return [drop, *[0.0] * len(self._weights)]


class _QuasiSaturation(Element):
    """The base current that feeds a conductivity-modulated collector, after Kumar and Bhat.

    hFE0/hFE = 1 + (Q'/tau + IC/Q) (1 - I0/IC)^2 above I0 = VCE / collector_resistance.
    """

    def __init__(self, p: Mapping[str, float], sign: int, temperature: float) -> None:
        self.ports = [(_BASE, n) if sign > 0 else (n, _BASE) for n in (_EMITTER, _COLLECTOR)]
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


def netlist(device: Device, parameters: Mapping[str, float], temperature: float) -> list[Part]:
    """Return a device's parts. `parameters` are those of its main transistor on one die."""
    sign = 1 if device.polarity == "npn" else -1
    card = {name: value for name, value in parameters.items() if name in DEFAULTS}

    def transistor(c: str, b: str, e: str, s: str, model: Transistor) -> Bjt:
        return Bjt(c, b, e, s, model, temperature=temperature)

    def parasitic(base: str, emitter: str, card: Mapping[str, float], polarity: int) -> Bjt:
        return transistor(
            "inner substrate", base, emitter, "inner substrate", Transistor(card, polarity)
        )

    if device.kind == "gummel_poon":
        return [transistor("collector", "base", "emitter", "substrate", Transistor(card, sign))]

    # The series resistances stand outside the transistor, so that other parts can share them.
    series = complete(card)
    inner = {name: value for name, value in card.items() if name not in _SERIES}
    main = Transistor(inner, sign, lateral=device.kind == "lateral")
    base = Resistor("base", _BASE, 0.0)
    collector = Resistor("collector", _COLLECTOR, series["RC"])
    emitter = Resistor("emitter", _EMITTER, series["RE"])
    substrate = Resistor("substrate", "inner substrate", 0.0)
    parts: list[Part] = [base, collector, emitter, substrate, _Crowding(base, series)]
    parts.append(transistor(_COLLECTOR, _BASE, _EMITTER, "inner substrate", main))
    if device.kind == "integrated":
        return [*parts, parasitic(_COLLECTOR, _BASE, device.parasitic, -sign)]
    if device.kind == "high_voltage":
        return [*parts, _QuasiSaturation({**parameters, **main.at(temperature)}, sign, temperature)]
    shares = {collector: "REL", substrate: "REV", base: "REB"}
    return [
        *parts,
        _SharedEmitterDrop(emitter, {r: parameters.get(name, 0.0) for r, name in shares.items()}),
        parasitic(_BASE, _EMITTER, device.emitter_parasitic, sign),
        parasitic(_BASE, _COLLECTOR, device.collector_parasitic, sign),
    ]
