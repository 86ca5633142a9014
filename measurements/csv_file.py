"""Tables of measurements: our own CSV, and other programs' under their names and units."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .comments import format_comments, parse_comments
from .derive import add_current, add_voltages, ground_emitter
from .errors import DataError
from .flat import COMPLEX_PART, bias_of, flatten, to_sweep, unflatten
from .names import ColumnMap
from .table import Table, parse_table
from .text import ends_inside_a_number, read_lines, spreadsheet_safe
from .types import Measurement, NetworkSweep, Status, Sweep

_COMPLEX_HEADING = re.compile(r"(.+)_([1-9])([1-9])_(re|im)")
_LEGEND = "0 ok, else the sum of " + ", ".join(f"{s.value} {str(s.name).lower()}" for s in Status)


def _heading(name: str) -> str:
    if match := COMPLEX_PART.fullmatch(name):
        name = f"{match[2]}_{match[3]}{match[4]}_{'re' if match[1] == 'R' else 'im'}"
    return spreadsheet_safe(name)


def _flat_name(heading: str) -> str:
    if match := _COMPLEX_HEADING.fullmatch(heading):
        return f"{match[4][0].upper()}:{match[1]}({match[2]},{match[3]})"
    return heading


def _cells(values: NDArray[Any]) -> list[str]:
    if values.dtype.kind == "U":
        return values.tolist()
    if len(values) and (values == values[0]).all():  # as most of a sweep's columns are
        return [repr(values[0].item())] * len(values)
    cells = list(map(repr, values.tolist()))
    for row in np.flatnonzero(np.isnan(values)):
        cells[row] = ""
    return cells


def format_table(
    flat: Mapping[str, NDArray[Any]], sweep: Sweep, *more: tuple[str, str, object]
) -> str:
    """Return flat columns as CSV, under comments that describe `sweep`."""
    rows = list(map(",".join, zip(*map(_cells, flat.values()), strict=True)))
    legend = [("status", "", _LEGEND)] if sweep.status else []
    text = io.StringIO()
    text.write(format_comments("#", sweep, ("rows", "", len(rows)), *more, *legend))
    csv.writer(text, lineterminator="\n").writerow(map(_heading, flat))
    return text.getvalue() + "\n".join(row or '""' for row in rows) + "\n"


def format_csv(measurement: Measurement) -> str:
    """Return the text of our CSV file."""
    more = [("z0", "", measurement.z0)] if isinstance(measurement, NetworkSweep) else []
    return format_table(flatten(measurement), bias_of(measurement), *more)


def named_sweep(table: Table, column_map: ColumnMap, source: str) -> Sweep:
    """Return a table's numbers under our names, in SI units."""
    names = column_map.resolve(table.numbers, source, table.units)
    columns = {_flat_name(c.name): table.numbers[name] * c.factor for name, c in names.items()}
    return to_sweep(columns, source)


def read_table(
    lines: Sequence[str], column_map: ColumnMap, source: str
) -> tuple[Sweep, Table, float]:
    """Return the sweep in a text table, the table itself, and the reference impedance."""
    comments = parse_comments("#", lines, source)
    table = parse_table(lines, column_map, source)
    sweep = named_sweep(table, column_map, source)
    if comments is None:
        return add_current(ground_emitter(add_voltages(sweep))), table, 50.0
    rows = max(map(len, (*table.numbers.values(), *table.texts.values())))
    if rows < comments.number("rows", 0) or ends_inside_a_number(lines):
        raise DataError(f"{source}: truncated")
    return comments.describe(sweep), table, comments.number("z0", 50.0)


def read_csv(path: Path, column_map: ColumnMap) -> Measurement:
    """Read a table of text."""
    sweep, _, z0 = read_table(read_lines(path), column_map, str(path))
    return unflatten(sweep, z0)
