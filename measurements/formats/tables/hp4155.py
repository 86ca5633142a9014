"""The HP4155's spreadsheet text, which states its stepped source above the rows and not in them."""

import re

import numpy as np

from ...errors import DataError
from ..column_map import ColumnMap
from .numbers import setup_number
from .text_table import Table

_SWEEP_LINE = re.compile(r"(\w+) ?= ?(.+?) to (.+?) in (.+?) step")


def add_4155_sweeps(table: Table, column_map: ColumnMap, source: str) -> None:
    """Add VAR2 from the second of the lines ``"IB=",1E-6,"to",5E-6,"in",1E-6,"step"``."""
    found = (_SWEEP_LINE.fullmatch(" ".join(filter(None, row))) for row in table.title)
    sweeps = [match.groups() for match in found if match]
    if not sweeps:
        return
    table.numbers.pop("NO.", None)
    table.forced += [sweep[0] for sweep in sweeps]
    if len(sweeps) < 2 or sweeps[1][0] in table.numbers:
        return
    name = sweeps[1][0]
    start, stop, step = (setup_number(text, name, source) for text in sweeps[1][1:])
    count = round(min(abs((stop - start) / step), table.rows)) + 1 if step else 1
    inner = table.numbers.get(sweeps[0][0], np.zeros(table.rows))
    if table.rows % count or np.ptp(inner.reshape(count, -1), axis=0).any():
        raise DataError(
            f"{source}: truncated or stopped early: its {table.rows} rows are not {count} equal "
            f"sweeps, one for each {name}"
        )
    table.add_source(name, np.linspace(start, stop, count), column_map)
