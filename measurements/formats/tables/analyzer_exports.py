"""Tables that parameter analyzers save: the 4155's spreadsheet text, and EasyEXPERT's CSV.

Both may leave the stepped and the constant sources out of the rows and state them above.
"""

import math
import re
from collections.abc import Sequence

import numpy as np

from ...errors import DataError
from ..column_names import ColumnMap
from .layout import split_cells
from .numbers import CellReader, is_number
from .text_table import Table, parse_table

_SWEEP_LINE = re.compile(r"(\w+) ?= ?(.+?) to (.+?) in (.+?) step")
_DATA_NAME = re.compile(r'"?DataName"?([,;\t])')
_DATA_VALUE = re.compile(r'"?DataValue"?[,;\t]')


def _number(text: str, name: str, source: str) -> float:
    value = float(CellReader(source).column(name, [text], [0])[0]) if is_number(text) else math.nan
    if not math.isfinite(value):
        raise DataError(f"{source}: {name} is {text!r:.40} in the set-up, which is not a number")
    return value


def _add_source(table: Table, name: str, values: Sequence[float] | np.ndarray) -> None:
    """Add a source that is not a column, with an equal share of the rows for each value."""
    if name.lower() not in map(str.lower, table.numbers):
        table.numbers[name] = np.repeat(values, table.rows // len(values))
        table.in_si.add(name)
    table.forced.append(name)


def add_4155_sweeps(table: Table, source: str) -> None:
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
    start, stop, step = (_number(text, name, source) for text in sweeps[1][1:])
    count = round(min(abs((stop - start) / step), table.rows)) + 1 if step else 1
    inner = table.numbers.get(sweeps[0][0], np.zeros(table.rows))
    if table.rows % count or np.ptp(inner.reshape(count, -1), axis=0).any():
        raise DataError(
            f"{source}: truncated or stopped early: its {table.rows} rows are not {count} equal "
            f"sweeps, one for each {name}"
        )
    _add_source(table, name, np.linspace(start, stop, count))


def is_easyexpert(lines: Sequence[str]) -> bool:
    """Tell whether the lines are an EasyEXPERT export."""
    return any(_DATA_NAME.match(line) for line in lines[:5000])


def parse_easyexpert(lines: Sequence[str], column_map: ColumnMap, source: str) -> Table:
    """Read an EasyEXPERT export of one test record."""
    marks = [(i, match[1]) for i, line in enumerate(lines) if (match := _DATA_NAME.match(line))]
    if len(marks) > 1:
        raise DataError(f"{source}: holds {len(marks)} test records. Export each to its own file.")
    start, delimiter = marks[0]
    rows = [_DATA_VALUE.sub("", line, count=1) for line in lines[start + 1 :]]
    headings = _DATA_NAME.sub("", lines[start], count=1)
    table = parse_table([""] * start + [headings, *rows], column_map, source)
    setup: dict[str, list[str]] = {}
    for line in lines[:start]:
        kind, *cells = split_cells(line, delimiter)
        if kind.lower() in ("dimension1", "dimension2", "setuptitle"):
            setup[kind.lower()] = cells
        elif kind.lower() in ("testparameter", "metadata") and cells:
            setup[cells[0].lower()] = cells[1:]
    table.title = [setup.get(key, []) for key in ("setuptitle", "testrecord.remarks")]
    _EasyExpertSetup(setup, source).complete(table)
    return table


class _EasyExpertSetup:
    """The rows above the data: a key, then one value or one value a channel."""

    def __init__(self, setup: dict[str, list[str]], source: str) -> None:
        self._setup, self._source = setup, source

    def text(self, key: str, channel: int = 0) -> str:
        values = self._setup.get(key.lower(), [])
        return values[channel] if channel < len(values) else ""

    def number(self, key: str, channel: int = 0) -> float:
        return _number(self.text(key, channel), key, self._source)

    def complete(self, table: Table) -> None:
        """Check the number of rows, and add each channel's source and compliance."""
        if self.text("Dimension1") and self.text("Dimension2"):
            expected = self.number("Dimension1") * self.number("Dimension2")
            if table.rows != expected:
                raise DataError(
                    f"{self._source}: truncated or damaged: it has {table.rows} rows, and its "
                    f"Dimension lines announce {expected:.0f}"
                )
        for channel, function in enumerate(self._setup.get("channel.func", [])[:100]):
            mode = self.text("Channel.Mode", channel).upper()
            names = [self.text(f"Channel.{kind}Name", channel) for kind in "VI"]
            forced, limited = names[::-1] if mode.startswith("I") else names
            if mode == "COMMON" and forced:
                _add_source(table, forced, [0.0])
            elif mode and forced:
                self._add_channel(table, channel, function, forced, limited)
            elif function == "VAR2":
                table.warnings.append("the set-up does not name the stepped source (VAR2)")

    def _add_channel(
        self, table: Table, channel: int, function: str, forced: str, limited: str
    ) -> None:
        group = {"CONST": "Bias", "VAR1": "Primary", "VAR2": "Secondary"}.get(function)
        at = channel if function == "CONST" else 0
        if self.text(f"Measurement.{group}.Compliance", at):
            table.compliance[limited] = abs(self.number(f"Measurement.{group}.Compliance", at))
        if forced in table.numbers:
            table.forced.append(forced)
        elif function == "CONST" and self.text("Measurement.Bias.Source", channel):
            _add_source(table, forced, [self.number("Measurement.Bias.Source", channel)])
        elif function == "VAR2":
            start, step, count = (
                self.number(f"Measurement.Secondary.{key}") for key in ("Start", "Step", "Count")
            )
            if count < 1 or count % 1 or table.rows % count:
                raise DataError(
                    f"{self._source}: truncated or stopped early: its {table.rows} rows are not "
                    f"{count:g} equal sweeps, one for each {forced}"
                )
            _add_source(table, forced, start + step * np.arange(count))
