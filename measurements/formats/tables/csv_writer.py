"""Writing our own CSV: comment lines, a row of names, then numbers that read back exactly."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from ...types import Measurement, NetworkSweep, Status, Sweep
from ..metadata import Entry, format_comments, plain_names
from ..real_columns import COMPLEX_PART, bias_of, flatten

_LEGEND = "0 ok, else the sum of " + ", ".join(f"{s.value} {str(s.name).lower()}" for s in Status)


def _heading(name: str) -> str:
    if match := COMPLEX_PART.fullmatch(name):
        return f"{match[2]}_{match[3]}{match[4]}_{'re' if match[1] == 'R' else 'im'}"
    return name


def _cells(values: NDArray[Any]) -> list[str]:
    numbers = values.tolist()
    if numbers.count(numbers[0]) == len(numbers):  # as most of a sweep's columns are
        return [repr(numbers[0])] * len(numbers)
    return [repr(number) if number == number else "" for number in numbers]


def format_table(
    flat: Mapping[str, NDArray[Any]], sweep: Sweep, *more: Entry, files: list[str] | None = None
) -> str:
    """Return flat columns as CSV, under comments that describe `sweep`."""
    flat, renamed = plain_names(flat)
    columns = {_heading(name): _cells(values) for name, values in flat.items()}
    rows = list(map(",".join, zip(*columns.values(), strict=True)))
    if (empty := "," * (len(columns) - 1)) in rows:  # it would be taken for a gap between rows
        rows = ["nan" + row if row == empty else row for row in rows]
    headings = list(columns)
    if files:
        headings.append("file")
        rows = list(map(",".join, zip(rows, files, strict=True)))
    legend = [("status", "", _LEGEND)] if sweep.status else []
    comments = format_comments("#", sweep, ("rows", "", len(rows)), *more, *renamed, *legend)
    return comments + "\n".join([",".join(headings), *rows, ""])


def format_csv(measurement: Measurement) -> str:
    """Return the text of our CSV file."""
    more = [("z0", "", measurement.z0)] if isinstance(measurement, NetworkSweep) else []
    return format_table(flatten(measurement), bias_of(measurement), *more)
