"""LTspice's text export of a stepped sweep. Without steps, its export is an ordinary table."""

import re
from itertools import pairwise

import numpy as np

from ..errors import DataError
from ..size_limits import check_table
from ..text import NUMBER
from ..types import Measurement
from .data_file import DataFile
from .tables.reader import foreign_sweep, warn_if_cut
from .tables.text_table import parse_table

_STEP = "Step Information"
_VALUE = re.compile(rf"(\w+)=({NUMBER})(meg|[fpnu\u00b5\u03bcmkgt])?", re.IGNORECASE)
_RUN = re.compile(r"\((?:Run|Step): *(\d{1,9})/(\d{1,9})\)")
_POWERS = {"f": -15, "p": -12, "n": -9, "u": -6, "\u00b5": -6, "\u03bc": -6, "m": -3, "": 0}
_POWERS |= {"k": 3, "meg": 6, "g": 9, "t": 12}


def _is_step(line: str) -> bool:
    return line.lstrip('"').startswith(_STEP)


def is_ltspice(file: DataFile) -> bool:
    """Tell whether a table has lines such as ``Step Information: Ib=5u  (Run: 1/4)``."""
    return any(map(_is_step, file.lines[:20]))


def read_ltspice(file: DataFile) -> Measurement:
    """Read the curves one under another, with a column for each stepped quantity."""
    column_map, source, lines = file.column_map, file.source, list(file.lines)
    starts = [index for index, line in enumerate(lines) if _is_step(line)]
    labels = [lines[index][:300] for index in starts]
    for index in starts:
        lines[index] = ""
    table = parse_table(lines, column_map, source)
    warn_if_cut(table, lines)
    lengths = [
        sum(bool(line.strip("\t;, ")) for line in lines[start:end])
        for start, end in pairwise([*starts, len(lines)])
    ]
    last = _RUN.search(labels[-1])
    stops_early = last and len(labels) > 1 and int(last[1]) == len(labels) < int(last[2])
    if stops_early or sum(lengths) != table.rows or not all(lengths):
        raise DataError(f"{source}: truncated or damaged: some of its steps' rows are missing")
    steps = [_values(label) for label in labels]
    check_table(source, table.rows, len(table.numbers) + len(steps[0]))
    for name in steps[0]:
        values = np.repeat([step.get(name, np.nan) for step in steps], lengths)
        table.add_source(name, values, column_map)
        if not column_map.meaning(name) and len(steps) > 1:
            table.warnings.append(f"its curves differ in {name}, which is no terminal's source")
    return foreign_sweep(table, column_map, source)


def _values(label: str) -> dict[str, float]:
    """Return the stepped quantities, whose suffixes are SPICE's: M is milli, and Meg is mega."""
    return {
        name: float(number) * float(f"1e{_POWERS.get(suffix.lower(), 0)}")
        for name, number, suffix in _VALUE.findall(label)
    }
