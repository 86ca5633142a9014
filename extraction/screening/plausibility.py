"""Checks that the numbers in a file can have come from a transistor, in the units assumed."""

from collections.abc import Sequence

import numpy as np

from ...measurements.errors import DataError
from ...measurements.types import DC_COLUMNS, Measurement, NetworkSweep, Sweep
from ...measurements.units import DEFAULT_TEMPERATURE, ZERO_CELSIUS, format_quantity
from ...models.physics import thermal_voltage
from .biases import JUNCTION_ON, as_npn, completed, curves, has, middle, peak
from .noise import has_signal, noise_floor
from .roles import roles

_CURRENTS = DC_COLUMNS[4:]
_SMU_CURRENT = 0.12  # A; a parameter analyzer stops at 100 mA
_PULSED_CURRENT = 1.0  # A; its high-power unit, which a quasi-saturation sweep may need
_SMU_VOLTAGE = 200.0  # V
_LARGEST_JUNCTION = 1e-6  # F
_SURELY_CELSIUS = 60.0  # K; colder than liquid nitrogen, and just where room temperatures lie
_LEAST_IDEALITY = 0.88  # no transistor's NF is below about 0.95; the rest allows for noise
SAME_TEMPERATURE = 2.0  # K; IS changes by a third over it
_SIGN_RULE = (
    "Currents are positive into a terminal: in forward operation IB and IC are positive for an "
    "NPN and negative for a PNP, and IE has the other sign"
)


def check(measurement: Measurement, role: str) -> tuple[str, ...]:
    """Raise `DataError` for implausible signs or sizes, and return warnings for lesser doubts."""
    if isinstance(measurement, NetworkSweep):
        if not np.isfinite(measurement.s).all():
            raise DataError(f"{measurement.name}: some S-parameters are not numbers")
        if role not in ("forward_s", "reverse_s"):
            return ()
    sweep = measurement.bias if isinstance(measurement, NetworkSweep) else measurement
    _check_sizes(sweep, role)
    if "c" in sweep or not len(sweep):
        return ()
    if role in ("forward_gummel", "reverse_gummel"):
        _check_base_is_contacted(sweep)
    _check_signs(sweep, as_npn(measurement, at_device=False))
    warnings = _check_sum(sweep)
    if isinstance(measurement, Sweep) and not has(sweep, "vc"):
        warnings += (f"{sweep.name} has no collector voltage, so VBC = 0 is assumed.",)
    return warnings


def _check_sizes(sweep: Sweep, role: str) -> None:
    current = _PULSED_CURRENT if role == "quasi_saturation" else _SMU_CURRENT
    limits = {"A": (current, "mA"), "V": (_SMU_VOLTAGE, "mV"), "F": (_LARGEST_JUNCTION, "pF")}
    for name, unit in sweep.units.items():
        if unit not in limits or _unit_was_stated(sweep, name):
            continue
        size, (limit, likely) = peak(sweep[name]), limits[unit]
        if size > limit:
            raise DataError(
                f"{sweep.name}: '{name}' reaches {size:.3g} with no unit stated, which is "
                f"implausible in {unit}. State the unit in its header, as '{name} ({likely})', or "
                f"as '{name} ({unit})' if that is right, or with --column {name}={name}:{likely}"
            )


def _unit_was_stated(sweep: Sweep, column: str) -> bool:
    origin = sweep.provenance
    stated = origin.notes.get("units_stated", "").split()
    return bool(origin.instruments or origin.header or column in stated)


def _check_base_is_contacted(sweep: Sweep) -> None:
    bias = completed(sweep)
    through = max(peak(bias["ic"]), peak(bias["ie"]))
    highest_gain = 1e4  # a current that no super-beta transistor could pass on so little IB
    if has(bias, "ib") and not has_signal(bias["ib"]) and through > highest_gain * peak(bias["ib"]):
        raise DataError(
            f"{sweep.name}: the base current is only noise while "
            f"{format_quantity(through, 'A', 2)} flows through the device. It is diode-connected, "
            "shorted from collector to emitter, or its base is not contacted"
        )


def _check_signs(sweep: Sweep, bias: Sweep) -> None:
    """Where each current is largest, it must flow the way that the voltages push it."""
    drive = np.fmax(bias["vbe"], bias["vbc"])
    # Out of saturation, where the collector and emitter currents can go either way.
    active = (np.abs(bias["vce"]) > JUNCTION_ON) & ~(drive < JUNCTION_ON)
    pushed = {
        # Avalanche reverses IB, but only with volts across the other junction.
        "ib": np.where((drive > JUNCTION_ON) & (np.fmin(bias["vbe"], bias["vbc"]) > -0.7), 1, 0),
        "ic": np.where(active, np.sign(bias["vce"]), 0),
        "ie": np.where(active, -np.sign(bias["vce"]), 0),
    }
    largest = max(peak(bias[name]) for name in pushed)
    wrong = []
    for name, direction in pushed.items():
        if has(sweep, name) and has_signal(sweep[name]):
            along = np.nan_to_num(bias[name] * direction)
            # Against a far larger current, this one may be leakage or an offset.
            if -along.min() > max(10 * along.max(), 1e-4 * largest, 1e-7):
                wrong.append(name)
    if wrong and "ib" not in wrong and middle(bias["ib"][drive > JUNCTION_ON]) < 0:
        wrong.insert(0, "ib")  # in such a file it is no avalanche
    if wrong:
        raise DataError(
            f"{sweep.name}: the sign of {' and '.join(wrong)} is implausible: the current flows "
            f"against the voltages. {_SIGN_RULE}. {_reversal(wrong[0])}"
        )


def _reversal(column: str) -> str:
    return f"Multiply the column by -1, as --column {column}=-{column} does"


def _check_sum(sweep: Sweep) -> tuple[str, ...]:
    """The currents into all four terminals add up to zero."""
    if not all(has(sweep, name) for name in _CURRENTS):
        return ()
    currents = np.array([sweep[name] for name in _CURRENTS])
    size = np.abs(currents).max(axis=0)
    strong = size > max(0.1 * peak(size), 1e-6)  # clear of noise and of a bias tee's bleed
    total = currents.sum(axis=0)
    imbalance = middle(np.abs(total[strong]) / size[strong])
    if not imbalance > 0.05:
        return ()
    for name, current in zip(_CURRENTS, currents, strict=True):
        if middle(np.abs(total - 2 * current)[strong] / size[strong]) < 0.05 * imbalance:
            raise DataError(
                f"{sweep.name}: the sign of {name} is implausible: the four currents add up to "
                f"zero only with it reversed. {_SIGN_RULE}. {_reversal(name)}"
            )
    return (
        f"{sweep.name}: the currents miss adding up to zero by {imbalance:.0%} of the largest. "
        "Check each column's unit, and look for a path to ground that no SMU measures.",
    )


def temperature_of(
    measurements: Sequence[Measurement], setting: float | None
) -> tuple[float, tuple[str, ...]]:
    """Return the setting, else the data's own temperature, else the default; and any warning.

    One that a Gummel plot rules out is refused, unless it is the user's setting.
    """
    kelvin, warnings = _stated_temperature(measurements, setting)
    for sweep in (m for m in measurements if isinstance(m, Sweep)):
        if (warmest := _warmest(sweep)) < _LEAST_IDEALITY * kelvin and _is_gummel(sweep):
            cause = (
                f"{sweep.name}: IC rises too steeply for {kelvin:g} K, where NF would be "
                f"{warmest / kelvin:.2f}. The device was at about {warmest:.0f} K or colder"
            )
            if setting is None:
                raise DataError(f"{cause}. {_temperature_advice(sweep, warmest)}")
            warnings += (f"{cause}.",)
    return kelvin, warnings


def _is_gummel(sweep: Sweep) -> bool:
    return "forward_gummel" in roles(sweep)


def _warmest(sweep: Sweep) -> float:
    """Return the temperature at which the slope of IC would give NF = 1; or infinity.

    It is the median slope of two decades or more, so neither noise nor a jump makes it. They lie
    clear of an offset at the foot of the curve, and of self-heating at its top.
    """
    if not has(sweep, "ib") and not has(sweep, "ic"):
        return np.inf
    bias = as_npn(sweep)
    rows = max(curves(sweep), key=len)
    rows = rows[np.argsort(bias["vbe"][rows])]
    vbe, ic = bias["vbe"][rows], bias["ic"][rows]
    clear = np.isfinite(vbe) & (ic > max(100 * noise_floor(ic), 1e-8)) & (ic < 0.1 * peak(ic))
    vbe, log_ic = vbe[clear], np.log(ic[clear])
    if len(vbe) < 4 or np.ptp(log_ic) < np.log(100):
        return np.inf
    apart = len(vbe) // 4
    slope = middle((log_ic[apart:] - log_ic[:-apart]) / (vbe[apart:] - vbe[:-apart]))
    return 1 / (slope * thermal_voltage(1.0)) if slope > 0 else np.inf


def _temperature_advice(sweep: Sweep, warmest: float) -> str:
    celsius = (sweep.provenance.temperature or 0.0) - ZERO_CELSIUS
    if sweep.provenance.header and 0 < _LEAST_IDEALITY * celsius < warmest:
        return (
            f"Its TEMP of {celsius:g} was taken as Celsius, as IC-CAP has it. If it is in kelvin, "
            f"give --set temperature={celsius:g}K"
        )
    return "Give its temperature with the setting 'temperature'"


def _stated_temperature(
    measurements: Sequence[Measurement], setting: float | None
) -> tuple[float, tuple[str, ...]]:
    stated = {m.name: t for m in measurements if (t := m.provenance.temperature) is not None}
    listed = ", ".join(f"{name} at {kelvin:g} K" for name, kelvin in stated.items())
    if setting is not None:
        if any(abs(kelvin - setting) > SAME_TEMPERATURE for kelvin in stated.values()):
            return setting, (f"The temperature is set to {setting:g} K, against {listed}.",)
        return setting, ()
    if not stated:
        return DEFAULT_TEMPERATURE, (
            f"The data states no temperature, so {DEFAULT_TEMPERATURE} K is assumed. "
            "Give the true one with the setting 'temperature'.",
        )
    coldest, hottest = min(stated.values()), max(stated.values())
    if coldest < _SURELY_CELSIUS:
        raise DataError(
            f"implausible temperature: {listed}. Give the setting 'temperature' as "
            f"'{coldest:g} degC', or as '{coldest:g} K' if the device really was that cold"
        )
    if hottest - coldest > SAME_TEMPERATURE:
        raise DataError(f"the measurements are at different temperatures: {listed}")
    return (coldest + hottest) / 2, ()
