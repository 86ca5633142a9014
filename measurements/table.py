"""A table of named columns in a text file."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .errors import DataError
from .names import ColumnMap
from .types import Floats


@dataclass(frozen=True)
class Table:
    """Columns under the file's own headings."""

    numbers: dict[str, Floats]
    texts: dict[str, list[str]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)


def parse_table(lines: Sequence[str], column_map: ColumnMap, source: str) -> Table:
    """Find the table in a file's lines."""
    headings, *rows = csv.reader(line for line in lines if line and not line.startswith("#"))
    table = Table({})
    try:
        for heading, cells in zip(headings, zip(*rows, strict=True), strict=True):
            if heading == "file":
                table.texts[heading] = list(cells)
            else:
                table.numbers[heading] = np.array([float(cell or "nan") for cell in cells])
    except ValueError as error:
        raise DataError(f"{source}: {error}") from None
    return table
