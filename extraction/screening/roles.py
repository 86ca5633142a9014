"""What a measurement is for, told from its biases and never from its name.

A measurement has traits. A role needs some of them, and data that lacks one contradicts the role.
It usually has others too, and is recognised unaided only when it has those as well.
"""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from ...measurements.types import Floats, Measurement, NetworkSweep, Sweep
from .biases import (
    JUNCTION_ON,
    as_npn,
    completed,
    has,
    is_stepped,
    middle,
    peak,
    polarity,
    transistor_action,
    typical_step,
)

__all__ = ["ROLES", "objection", "polarity", "roles"]


class _Trait(Enum):
    """Each value says what is wrong with data that lacks the trait."""

    DC = "it is no DC sweep with terminal voltages and currents"
    CV = "it has no capacitance column"
    NETWORK = "it holds no S-parameters"
    CV_BE = "its voltage column is not vbe"
    CV_BC = "its voltage column is not vbc"
    CV_CS = "its voltage column is not vsc"
    FORWARD = "the emitter junction is never the one that is forward biased"
    REVERSE = "the collector junction is never the one that is forward biased"
    COLLECTOR_FLOATS = "the collector was not floating (forced to 0 A, with its voltage read)"
    COLLECTOR_DRIVEN = "the collector was floating"
    SUBSTRATE_FLOATS = "the substrate was not floating (forced to 0 A, with its voltage read)"
    SUBSTRATE_HELD = "the substrate was floating"
    EMITTER_HELD = "the emitter was not held at one voltage"
    VBE_SWEPT = "VBE is not swept at a fixed VBC or VCE"
    VBC_SWEPT = "VBC is not swept at a fixed VBE or VEC"
    OUTPUT = "VCE is not swept at a fixed base voltage or current"
    VCE_HELD = "the base is not swept at a fixed VCE"
    VBC_HELD = "VBC is not held fixed"
    SATURATED = "the collector junction is not forward biased"
    UNSATURATED = "the collector junction is forward biased"
    ACTIVE = "S21 equals S12, so no transistor is conducting: a probe is open or the device is dead"
    PASSIVE = "S21 differs from S12, so a transistor is conducting"
    BIASED = "it has no bias sweep"
    UNBIASED = "it was measured under bias"
    OPEN = "its ports do not reflect like an open"
    SHORT = "its ports do not reflect like a short"


@dataclass(frozen=True)
class _Role:
    needs: tuple[_Trait, ...]
    usually: tuple[_Trait, ...] = ()


T = _Trait
_FORWARD_DC = (T.DC, T.COLLECTOR_DRIVEN, T.FORWARD)
_REVERSE_DC = (T.DC, T.COLLECTOR_DRIVEN, T.REVERSE)
_FLOATING = (T.DC, T.COLLECTOR_FLOATS)
_PAIRED_GUMMEL = (T.VBE_SWEPT, T.VBC_HELD, T.SUBSTRATE_HELD)
_ROLES = {  # of the roles that one measurement fits, the likelier comes first
    "both_floating": _Role((*_FLOATING, T.SUBSTRATE_FLOATS)),
    "substrate_floating": _Role((T.DC, T.COLLECTOR_DRIVEN, T.SUBSTRATE_FLOATS), (T.VCE_HELD,)),
    "flyback": _Role(_FLOATING, (T.EMITTER_HELD,)),
    "collector_floating": _Role((*_FLOATING, T.SUBSTRATE_HELD), (T.EMITTER_HELD,)),
    "substrate_gummel": _Role((*_FLOATING, T.SUBSTRATE_HELD)),
    "forward_gummel": _Role((*_FORWARD_DC, T.VBE_SWEPT)),
    "reverse_gummel": _Role((*_REVERSE_DC, T.VBC_SWEPT)),
    "forward_output": _Role(_FORWARD_DC, (T.OUTPUT,)),
    "reverse_output": _Role(_REVERSE_DC, (T.OUTPUT,)),
    "gummel_active": _Role((*_FORWARD_DC, T.UNSATURATED), _PAIRED_GUMMEL),
    "gummel_saturated": _Role((T.DC, T.COLLECTOR_DRIVEN, T.SATURATED), _PAIRED_GUMMEL),
    "quasi_saturation": _Role(_FORWARD_DC, (T.VCE_HELD,)),
    "cv_be": _Role((T.CV,), (T.CV_BE,)),
    "cv_bc": _Role((T.CV,), (T.CV_BC,)),
    "cv_cs": _Role((T.CV,), (T.CV_CS,)),
    "open": _Role((T.NETWORK, T.PASSIVE, T.OPEN), (T.UNBIASED,)),
    "short": _Role((T.NETWORK, T.PASSIVE, T.SHORT), (T.UNBIASED,)),
    "forward_s": _Role((T.NETWORK, T.ACTIVE, T.FORWARD)),
    "reverse_s": _Role((T.NETWORK, T.ACTIVE, T.REVERSE)),
    "cold_s": _Role((T.NETWORK, T.PASSIVE, T.OPEN), (T.BIASED,)),
}
ROLES = tuple(_ROLES)

_VOLTAGE_NOISE = 5e-3  # V; the coarsest analyzer reads a held voltage to within this


def roles(measurement: Measurement) -> tuple[str, ...]:
    """Return every role that a measurement fits, the likeliest first."""
    traits = _traits(measurement)
    return tuple(name for name, role in _ROLES.items() if traits >= {*role.needs, *role.usually})


def objection(measurement: Measurement, role: str, *, stated: bool = False) -> str | None:
    """Return why a measurement does not fit a role, or None if it does.

    A role that the user `stated` stands unless the data contradicts it.
    """
    traits = _traits(measurement)
    wanted = _ROLES[role].needs + (() if stated else _ROLES[role].usually)
    if role.startswith("cv_") and traits & {T.CV_BE, T.CV_BC, T.CV_CS}:
        wanted += _ROLES[role].usually
    lacking = next((trait for trait in wanted if trait not in traits), None)
    is_network = isinstance(measurement, NetworkSweep)
    if lacking is T.FORWARD and is_network and not has(measurement.bias, "vc"):
        return (
            "its gain has the sign of reverse operation. If it was measured in forward operation, "
            "the S21 and S12 columns or the two ports are swapped (port 1 must be the base)"
        )
    if lacking in (T.FORWARD, T.REVERSE) and not is_network and _has_no_base(measurement):
        return (
            "it has neither a base voltage nor a base current. Name the column, or give a "
            "constant as in --column ib=10uA"
        )
    return lacking.value if lacking else None


def _has_no_base(sweep: Sweep) -> bool:
    bias = completed(sweep)
    return not has(bias, "vb") and not has(bias, "ib")


def _traits(measurement: Measurement) -> set[_Trait]:
    if isinstance(measurement, NetworkSweep):
        found = _network_traits(measurement)
    elif "c" in measurement:
        voltages = {T.CV_BE: "vbe", T.CV_BC: "vbc", T.CV_CS: "vsc"}
        found = {T.CV: True} | {trait: name in measurement for trait, name in voltages.items()}
    else:
        found = _dc_traits(measurement)
    return {trait for trait, present in found.items() if present}


def _network_traits(network: NetworkSweep) -> dict[_Trait, bool]:
    if not network.s.size:
        return {}
    action = transistor_action(network)
    lowest = network.s[:, np.argmin(network.frequency)]
    reflections = [middle(lowest[:, port, port].real) for port in (0, 1)]
    bias = completed(network.bias)
    biased = max(peak(bias["vbe"]), peak(bias["vbc"])) > _VOLTAGE_NOISE
    # The biases say which junction conducts. Without them the sign of the gain does.
    direction = polarity(network) * bias["vce"] if has(network.bias, "vc") else action
    forward = bool(action.any()) and middle(direction[action != 0]) > 0
    return {
        T.NETWORK: True,
        T.ACTIVE: bool(action.any()),
        T.PASSIVE: bool(np.mean(action != 0) < 0.25),  # a cold sweep may end just into conduction
        T.FORWARD: forward,
        T.REVERSE: not forward,
        T.BIASED: biased,
        T.UNBIASED: not biased,
        # A reflection of 0.5 is 150 ohm, and one of -0.5 is 17 ohm.
        T.OPEN: min(reflections) > 0.5,
        T.SHORT: max(reflections) < -0.5,
    }


def _dc_traits(sweep: Sweep) -> dict[_Trait, bool]:
    voltages, currents = ("vb", "vc", "ve"), ("ib", "ic", "ie")
    if len(sweep) < 2 or not all(any(has(sweep, n) for n in ns) for ns in (voltages, currents)):
        return {}
    bias = as_npn(sweep, at_device=False)
    collector, substrate = _collector_floats(bias), _floats(bias, "s")
    saturated = middle(bias["vbc"]) > 0.1  # V; well clear of the drop along a lead
    return _shape_traits(bias) | {
        T.DC: True,
        T.COLLECTOR_FLOATS: collector,
        T.COLLECTOR_DRIVEN: not collector,
        T.SUBSTRATE_FLOATS: substrate,
        T.SUBSTRATE_HELD: not substrate,
        T.EMITTER_HELD: _is_constant(bias["ve"]),
        T.SATURATED: saturated,
        T.UNSATURATED: not saturated,
    }


def _is_constant(voltage: Floats) -> bool:
    return peak(voltage - middle(voltage)) < _VOLTAGE_NOISE


def _floats(bias: Sweep, terminal: str) -> bool:
    voltage, current = "v" + terminal, "i" + terminal
    if voltage in bias.forced or not has(bias, voltage):
        return False
    # 0.2 % of IB allows for a current that is the difference of two readings.
    idle = peak(bias[current]) <= 2e-3 * peak(bias["ib"])
    if current in bias.forced:
        return idle
    follows_base = has(bias, "vb") and _is_constant(bias[voltage] - bias["vb"])
    return idle and not follows_base and not _is_constant(bias[voltage])


def _collector_floats(bias: Sweep) -> bool:
    if "ic" in bias.forced or "vc" in bias.forced:
        return _floats(bias, "c")
    # A floating collector settles near the emitter. One that is swept but open does not.
    return _floats(bias, "c") and middle(np.abs(bias["vce"])) < 2 * JUNCTION_ON


def _shape_traits(bias: Sweep) -> dict[_Trait, bool]:
    """Return what is swept and what is held, for a sweep with the signs of an NPN."""
    vbe, vbc, vce = bias["vbe"], bias["vbc"], bias["vce"]
    steps = np.array([typical_step(v) for v in (vbe, vbc, vce)])
    # Held, up to read-back noise and the drop along a lead.
    vbe_held, vbc_held, vce_held = steps <= 0.2 * peak(steps)
    base_held = has(bias, "ib") and is_stepped(bias["ib"]) and middle(bias["ib"]) > 0
    if not has(bias, "vb"):
        vce_held = _is_constant(vce) or is_stepped(vce)
    output = not vce_held and (
        (vbe_held and _stays_below(vbc, vbe))
        or (vbc_held and _stays_below(vbe, vbc))
        or (base_held and not has(bias, "vb"))
    )
    if output or vce_held:
        forward, reverse = middle(vce) > _VOLTAGE_NOISE, middle(vce) < -_VOLTAGE_NOISE
    else:
        forward = bool(np.any(vbe > np.fmax(vbc, 0.0) + _VOLTAGE_NOISE))
        reverse = bool(np.any(vbc > np.fmax(vbe, 0.0) + _VOLTAGE_NOISE))
    gummel = not output and has(bias, "vb")
    return {
        T.FORWARD: forward,
        T.REVERSE: reverse,
        T.OUTPUT: bool(output),
        T.VBE_SWEPT: gummel and not vbe_held,
        T.VBC_SWEPT: gummel and not vbc_held and bool(vbe_held or reverse > forward),
        T.VCE_HELD: bool(vce_held) and forward and not base_held,
        T.VBC_HELD: bool(vbc_held),
    }


def _stays_below(swept: Floats, held: Floats) -> bool:
    """Return whether one junction is held on while the other is swept off, as in output curves.

    These may start a little past VCE = 0. A Gummel plot in saturation goes far past it.
    """
    excess = swept - held
    above, below = peak(np.fmax(excess, 0.0)), peak(np.fmin(excess, 0.0))
    return middle(held) > JUNCTION_ON and above < 0.2 * below
