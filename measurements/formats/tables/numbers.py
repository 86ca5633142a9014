"""The numbers in a table's cells: decimal commas, units on the values, and marks for no reading."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import chain, islice

import numpy as np

from ...errors import DataError
from ...size_limits import MAX_VALUES, check_limit
from ...types import Floats
from ...units import unit_factor
from ..column_names import si_unit

_NO_READING = {"", "-", "--", "---", "na", "n/a", "#n/a", "#nv", "none", "null", "#div/0!", "#num!"}
_NO_READING |= {"#ref", "#ref!"}  # Keithley's formulas give it where they have no value
_CELL = re.compile(
    r"'?([-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eEdD][-+]?[0-9]+)?) ?([^\W\d_]{0,7})"
)
# As in SPICE's "1.2u". An M is left out: it is mega on a display and milli in SPICE.
_PREFIXES = {p: unit_factor(p + "V", "V") or 1.0 for p in ("", *"fpnu\u00b5\u03bcmk")}
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_TO_PYTHON = str.maketrans(",dD", ".ee")


def _parts(cell: str) -> tuple[str, str, float] | None:
    """Return a cell's number as written, its SI unit if it has one, and the factor to that."""
    if cell.lower().lstrip("+-") in ("nan", "inf", "infinity"):
        return cell, "", 1.0
    match = _CELL.fullmatch(cell)
    if match and match[2] in _PREFIXES:
        return match[1], "", _PREFIXES[match[2]]
    unit = si_unit(match[2]) if match else None
    return (match[1], unit[0], unit[1]) if match and unit else None


def is_number(cell: str) -> bool:
    """Tell whether a cell holds a number, with or without a unit."""
    return _parts(cell) is not None


def is_reading(cell: str) -> bool:
    """Tell whether a cell holds a number, or a mark for a reading that was not taken."""
    return cell.lower() in _NO_READING or is_number(cell)


class CellReader:
    """Reads one table's cells, and sees that they agree on the decimal mark and on units."""

    def __init__(self, source: str) -> None:
        self._source = source
        # The first use of "." and of ",": where it must mark decimals, and where it need not.
        self._clear: dict[str, tuple[int, str]] = {}
        self._unclear: dict[str, tuple[int, str]] = {}
        self._bare: set[str] = set()
        self.units: dict[str, str] = {}  # of the columns whose cells carry them

    def column(self, heading: str, cells: Sequence[str], lines: Sequence[int]) -> Floats:
        """Return the numbers in some cells of one column."""
        return np.array([self._cell(heading, *pair) for pair in zip(cells, lines, strict=True)])

    def _cell(self, heading: str, cell: str, line: int) -> float:
        parts = _parts(cell)
        if parts is None:
            if cell.lower() in _NO_READING:
                return math.nan
            raise DataError(
                f"{self._source}:{line}: {cell!r:.40} under '{heading}' is not a number"
            )
        number, unit, factor = parts
        if mark := number.strip("+-0123456789eEdD"):
            uses = self._unclear if _MAYBE_THOUSANDS.fullmatch(number) else self._clear
            uses.setdefault(mark, (line, cell))
        value = float(number.translate(_TO_PYTHON))
        if unit and self.units.setdefault(heading, unit) != unit:
            raise DataError(f"{self._source}:{line}: {cell!r:.40} is not in {self.units[heading]}")
        if not unit and factor == 1 and abs(value) > 0:
            self._bare.add(heading)
        return value * factor

    def check(self) -> None:
        """Refuse a table whose numbers can be read in two ways."""
        has_commas = "," in self._clear or "," in self._unclear
        for mark, (line, cell) in self._unclear.items():
            if has_commas and mark not in self._clear:
                raise DataError(
                    f"{self._source}:{line}: the '{mark}' in {cell!r} may mark decimals or "
                    "thousands. Save it with decimal points and no thousands separator."
                )
        if mixed := sorted(self._bare & self.units.keys()):
            raise DataError(f"{self._source}: only some values under '{mixed[0]}' have a unit")


def all_numbers(lines: Iterable[str], source: str) -> Floats:
    """Return the numbers in lines that a row may run over. Any other word raises `ValueError`."""
    words = chain.from_iterable(map(str.split, lines))
    numbers = np.fromiter(map(float, islice(words, MAX_VALUES + 1)), dtype=np.float64)
    check_limit(source, len(numbers), MAX_VALUES, "values")
    return numbers


def setup_number(text: str, name: str, source: str) -> float:
    """Return the finite number, in SI units, that a file states for `name` outside its rows."""
    value = float(CellReader(source).column(name, [text], [0])[0]) if is_number(text) else math.nan
    if not math.isfinite(value):
        raise DataError(f"{source}: {name} is {text!r:.40} in the set-up, which is not a number")
    return value
