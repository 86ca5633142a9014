"""What ngspice's ``print`` writes, and ASCII raw files. Its ``wrdata`` writes an ordinary table."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..errors import DataError
from ..size_limits import MAX_COLUMNS, check_limit, check_table
from ..text import cut_short
from ..types import Floats, Measurement
from .column_names import our_name
from .data_file import DataFile
from .tables.numbers import all_numbers
from .tables.reader import foreign_sweep
from .tables.text_table import Table

_ROW = re.compile(r"\d+\s+[-+.\d]")


def is_printed(file: DataFile) -> bool:
    """Tell whether a file has the row of names that ``print`` writes between two rules."""
    return any(
        line.startswith("Index ") and below.startswith("-----")
        for line, below in pairwise(file.lines[:1000])
    )


def read_printed(file: DataFile) -> Measurement:
    """Read the tables in a log. ngspice breaks a long one into pages and a wide one into parts."""
    source, lines = file.source, file.lines
    parts: dict[tuple[str, ...], list[str]] = {}
    rows = None
    for number, line in enumerate(lines, 1):
        if line.startswith("Index "):
            rows = parts.setdefault(tuple(line.split(None, MAX_COLUMNS + 1)[1:]), [])
            check_limit(source, len(parts), MAX_COLUMNS, "columns")
        elif rows is not None and _ROW.match(line):
            if line.split(None, 1)[0] != str(len(rows)):
                raise DataError(
                    f"{source}:{number}: expected row {len(rows)}. Rows are missing, or the file "
                    "holds more than one analysis."
                )
            if number == len(lines):
                raise cut_short(source, lines)
            rows.append(line)
    check_table(source, max(map(len, parts.values())), sum(map(len, parts)))
    if len(set(map(len, parts.values()))) > 1:
        raise DataError(f"{source}: truncated: its tables do not have the same number of rows")
    numbers = {}
    for names, rows in parts.items():
        numbers |= _columns(rows, names, len(rows), source)
    return _sweep(numbers, file)


def is_raw(file: DataFile) -> bool:
    """Tell whether this is a SPICE raw file."""
    top = file.lines[:20]
    return top[0].startswith("Title:") and any(line.startswith("No. Variables:") for line in top)


def read_raw(file: DataFile) -> Measurement:
    """Read an ASCII raw file of one DC analysis."""
    source, lines = file.source, file.lines
    marks = [i for i, line in enumerate(lines) if line.startswith(("Variables:", "Values:"))]
    if len(marks) > 2:
        raise DataError(f"{source}: holds more than one analysis. Write each to its own file.")
    try:
        names_at, values_at = marks
        header = {
            key: value for key, _, value in (line.partition(":") for line in lines[:names_at])
        }
        points = int(header["No. Points"])
        names = [line.split()[1] for line in lines[names_at + 1 : values_at] if line.strip()]
    except (ValueError, KeyError, IndexError):
        raise DataError(f"{source}: truncated or damaged: this is no whole raw file") from None
    check_table(source, points, len(names))
    if lines[-1].strip():
        raise cut_short(source, lines)
    return _sweep(_columns(lines[values_at + 1 :], names, points, source), file)


def _columns(
    lines: Sequence[str], names: Sequence[str], rows: int, source: str
) -> dict[str, Floats]:
    """Return the columns of rows that each start with their index, and may take several lines."""
    try:
        table = all_numbers(lines, source).reshape(rows, len(names) + 1)
        if rows > 0 and (table[:, 0] == np.arange(rows)).all():
            return dict(zip(names, table.T[1:], strict=True))
    except ValueError:
        pass
    raise DataError(
        f"{source}: truncated, damaged or not a DC analysis: expected {rows} rows of "
        f"{len(names)} real numbers"
    )


def _sweep(numbers: dict[str, Floats], file: DataFile) -> Measurement:
    # ngspice names a node's voltage by the node alone, so its "c" is no capacitance.
    nodes = {name: f"v({name})" for name in numbers if name.isalpha() and _is_terminal(name)}
    numbers = {nodes.get(name, name): values for name, values in numbers.items()}
    return foreign_sweep(Table(numbers, list(numbers)), file.column_map, file.source)


def _is_terminal(node: str) -> bool:
    return our_name("v" + node) in ("vb", "vc", "ve", "vs")
