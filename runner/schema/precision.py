"""The precision that ``until`` asks of a result, and its limit on time."""

import re
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, WithJsonSchema

from ...measurements.errors import UsageError
from ...measurements.units import format_quantity, parse_quantity

_LONG_TIME = re.compile(r"(.{1,30}?)\s*(min|h)")
_SECONDS_IN = {"min": 60.0, "h": 3600.0}


@dataclass(frozen=True)
class Precision:
    """The largest standard uncertainty: in the result's unit, or as a share of its value."""

    size: float
    relative: bool

    def sigma_at(self, value: float) -> float:
        """Return the largest sigma for a result of this value."""
        return self.size * abs(value) if self.relative else self.size

    def text(self, sigma: float, value: float, unit: str) -> str:
        """Return a sigma as this precision was written."""
        if self.relative and value:
            return f"{float(f'{100 * sigma / abs(value):.3g}'):g} %"
        return format_quantity(sigma, unit, 3)


def checked_precision(written: float | str, unit: str) -> float | str:
    """Return a precision as it is stored: a percentage as text, and anything else in SI units."""
    relative = str(written).rstrip().endswith("%")
    size = parse_quantity(written, "%" if relative else unit)
    if not size > 0:
        raise UsageError("a precision must be above 0")
    if unit and not relative and str(written).rstrip()[-1].isdigit():
        raise UsageError(f"write a percentage such as '3 %', or give the unit ({unit})")
    return f"{size!r} %" if relative else size


def precision_of(stored: float | str) -> Precision:
    """Return the precision that `checked_precision` stored."""
    return Precision(parse_quantity(stored, ""), isinstance(stored, str))


def _seconds(value: Any) -> float:
    try:
        if match := _LONG_TIME.fullmatch(str(value).strip()):
            return parse_quantity(match[1], "") * _SECONDS_IN[match[2]]
        return parse_quantity(value, "s")
    except UsageError:
        raise ValueError(f"expected a time such as 30 s, 5 min or 1 h, got {value!r:.60}") from None


TimeLimit = Annotated[
    float, BeforeValidator(_seconds), Field(gt=0), WithJsonSchema({"type": ["number", "string"]})
]
