"""The station's limits, checked against everything that a step can force."""

from collections.abc import Iterable

import numpy as np

from ...measurements.units import format_quantity
from ..schema.expansion import Origin
from ..schema.station import TEED, Station
from .levels import Drive

_MARGIN = 1 + 1e-9  # rounding in a product must not refuse a level that is at the limit


def extremes(drive: Drive) -> tuple[float, float]:
    """Return the largest voltage and current that a source can deliver."""
    peak = float(np.abs(drive.levels).max())
    return (peak, drive.compliance) if drive.quantity == "v" else (drive.compliance, peak)


def check_terminal(terminal: str, drive: Drive, station: Station, at: Origin) -> None:
    """Refuse a source whose level or compliance passes a terminal's or a bias tee's limit."""
    volts, amperes = extremes(drive)
    voltage_key = "voltage" if drive.quantity == "v" else "compliance"
    current_key = "current" if drive.quantity == "i" else "compliance"
    limit, owner = station.limits[terminal], f"limits.{terminal}"  # type: ignore[index]
    checks = [
        (volts, limit.voltage, "V", voltage_key, f"{owner}.voltage"),
        (amperes, limit.current, "A", current_key, f"{owner}.current"),
        (volts * amperes, limit.power, "W", "compliance", f"{owner}.power"),
    ]
    if (tees := station.bias_tees) and terminal in TEED:
        checks.append((volts, tees.max_voltage, "V", voltage_key, "bias_tees.max_voltage"))
        checks.append((amperes, tees.max_current, "A", current_key, "bias_tees.max_current"))
    for value, most, unit, key, name in checks:
        if most is not None and value > most * _MARGIN:
            raise at.error(limit_message(value, most, unit, name), terminal, key)


def check_ground(
    terminal: str, others: Iterable[Drive], compliance: float | None, station: Station, at: Origin
) -> list[str]:
    """A grounded terminal has no compliance, and can carry all that the others deliver.

    Refuse if that passes its limit, and return a note if it passes the step's own compliance.
    """
    amperes = sum(extremes(drive)[1] for drive in others)
    can = f"the grounded {terminal} can carry {format_quantity(amperes, 'A')} from the others"
    limit = station.limits.get(terminal)  # type: ignore[call-overload]
    if limit and amperes > limit.current * _MARGIN:
        refusal = limit_message(amperes, limit.current, "A", f"limits.{terminal}.current")
        raise at.error(f"{can}. {refusal}", terminal)
    return (
        [f"No compliance acts on a ground: {can}."] if compliance and amperes > compliance else []
    )


def limit_message(value: float, most: float, unit: str, name: str) -> str:
    """Return the refusal of a value above the station's limit `name`."""
    return (
        f"{format_quantity(value, unit)} is beyond the station's {name} of "
        f"{format_quantity(most, unit)}. Lower it, or raise the limit if the device can take it."
    )
