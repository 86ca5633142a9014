"""Numbers and units as a page or a plot shows them."""

import math
from collections.abc import Mapping

from ..measurements.units import ZERO_CELSIUS, format_quantity

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def power_of_ten(power: int) -> str:
    """Return text such as ``10⁻⁶``."""
    return "10" + str(power).translate(_SUPERSCRIPTS)


def prefixed(size: float, unit: str) -> tuple[float, str]:
    """Return the factor and the unit to write numbers of this size in: ``(1e-9, "ns")``."""
    power = 3 * math.floor(math.log10(abs(size)) / 3 + 1e-9) if size else 0
    # Coulombs take the prefixes of amperes. Files have no such unit: there, "C" is Celsius.
    known = "A" if unit == "C" else unit
    number, _, written = format_quantity(10.0**power, known).partition(" ")
    unit = unit.replace("ohm", "Ω")
    if number == "1":
        return 10.0**power, written.removesuffix(known).replace("u", "µ") + unit
    if 1e-4 <= abs(size) < 1e6:
        return 1.0, unit
    return 10.0**power, f"×{power_of_ten(power)} {unit}".strip()


def quantity(value: float | None, unit: str, digits: int = 4) -> str:
    """Return text such as ``2.8 µA``; nothing for no value."""
    if value is None:
        return ""
    factor, written = prefixed(float(f"{value:.{digits}g}"), unit)
    return f"{float(f'{value / factor:.{digits}g}') + 0:.10g} {written}".strip()


def to_resolution(value: float, sigma: float | None, unit: str) -> str:
    """Return a value down to the second digit of its uncertainty or spread."""
    if not sigma or not value:
        return quantity(value, unit)
    if sigma > 10 * abs(value):  # it would be rounded to zero
        return quantity(value, unit, 2)
    return _in_step(value, value, sigma, unit)


def uncertainty(value: float, sigma: float | None, unit: str) -> str:
    """Return an uncertainty with the prefix and the decimals of its value."""
    if not sigma or not 1e-5 * abs(value) <= sigma <= 10 * abs(value):
        return quantity(sigma, unit, 2)
    return _in_step(sigma, value, sigma, unit)


def _in_step(number: float, value: float, sigma: float, unit: str) -> str:
    factor, written = prefixed(max(abs(value), sigma), unit)
    resolution = max(sigma, 1e-5 * abs(value))  # seven digits at most
    decimals = max(1 - math.floor(math.log10(resolution / factor)), 0)
    return f"{number / factor:z.{decimals}f} {written}".strip()


def marked(text: str, bound: str | None) -> str:
    """Return a number's text with the sign of its bound: ``> 15 V``."""
    return {"lower": f"> {text}", "upper": f"< {text}"}.get(bound or "", text)


def relative(value: float, sigma: float | None) -> str:
    """Return an uncertainty or a spread in percent."""
    return f"{float(f'{100 * sigma / abs(value):.2g}'):g} %" if sigma and value else ""


def limits_text(limits: Mapping[str, float], unit: str) -> str:
    """Return pass limits, of which there may be a ``min`` and a ``max``."""
    low, high = (quantity(limits.get(key), unit, 6) for key in ("min", "max"))
    if low and high:
        return f"{low} to {high}"
    return f"≥ {low}" if low else f"≤ {high}" if high else ""


def celsius(kelvin: float) -> str:
    """Return text such as ``27 °C``."""
    return f"{round(kelvin - ZERO_CELSIUS, 2) + 0:g} °C"


def listed(*words: str | None) -> str:
    """Join the words that are not empty with commas."""
    return ", ".join(filter(None, words))
