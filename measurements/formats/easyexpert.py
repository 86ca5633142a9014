"""The CSV files of Keysight's EasyEXPERT: test records, each a set-up and then rows of data.

A source need not be among the columns, so the constant, stepped and synchronous ones are rebuilt
from the set-up.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..errors import DataError
from ..size_limits import MAX_FILES, check_limit
from ..types import Floats, Measurement
from .column_map import ColumnMap
from .column_names import is_channel_name
from .data_file import DataFile, choose_sheet
from .real_columns import unflatten
from .tables.layout import split_cells
from .tables.numbers import is_number, setup_number
from .tables.reader import OtherDataError, foreign_sweep, warn_if_cut
from .tables.text_table import Table, parse_table

_DATA_NAME = re.compile(r'"?DataName"?([,;\t])')
_DATA_TAG = re.compile(r'^ *"? *Data[a-z]+ *"?[,;\t]', re.IGNORECASE)
_SET_UP = re.compile(r'"?(?:SetupTitle|PrimitiveTest|ApplicationTest|TestParameter|Dimension1)\b')
_GROUPS = {"CONST": "Bias", "VAR1": "Primary", "VAR2": "Secondary", "VAR1'": "Synchronous"}


@dataclass(frozen=True)
class Record:
    """One test in a file. Its places are indices into the file's lines."""

    start: int
    heading_line: int
    end: int
    delimiter: str
    headings: list[str]


def is_easyexpert(file: DataFile) -> bool:
    """Tell whether this is an EasyEXPERT export."""
    return any(map(_DATA_NAME.match, islice(file.lines, 5000)))


def records(file: DataFile) -> dict[str, Record]:
    """Return a file's test records by their titles, which are numbered where they repeat."""
    lines, found, start = file.lines, {}, 0
    marks = [(i, match[1]) for i, line in enumerate(lines) if (match := _DATA_NAME.match(line))]
    check_limit(file.path, len(marks), MAX_FILES, "test records")
    for number, (at, delimiter) in enumerate(marks, 1):
        last = marks[number][0] if number < len(marks) else len(lines)
        end = next((i for i in range(at + 1, last) if _SET_UP.match(lines[i])), last)
        title = _set_up(lines[start:at], delimiter).get("setuptitle", [])[:1] or ["record"]
        name = f"{title[0]} ({number})" if title[0] in found else title[0]
        found[name] = Record(start, at, end, delimiter, split_cells(lines[at], delimiter)[1:])
        start = end
    return found


def read_easyexpert(file: DataFile) -> Measurement:
    """Read the record that the user chose, or the only one that may be a transistor's."""
    column_map, source, found = file.column_map, file.source, records(file)
    known = [name for name, record in found.items() if column_map.known(record.headings)]
    channels = [name for name, r in found.items() if any(map(is_channel_name, r.headings))]
    if file.sheet in found and not file.is_workbook:
        record = found[file.sheet]
    elif known or channels or len(found) == 1:
        record = found[choose_sheet(known or channels or list(found), "test records", source)]
    else:
        raise OtherDataError(f"{source}: none of its test records has a transistor's columns")
    rows = file.lines[record.heading_line : record.end]
    lines = [""] * record.heading_line + [_DATA_TAG.sub("", row, count=1) for row in rows]
    table = parse_table(lines, column_map, source)
    warn_if_cut(table, [*rows, ""] if record.end < len(file.lines) else rows)
    set_up = _set_up(file.lines[record.start : record.heading_line], record.delimiter)
    table.title = [set_up.get(key, []) for key in ("setuptitle", "testrecord.remarks")]
    _Sources(set_up, table, column_map, source).add()
    return unflatten(foreign_sweep(table, column_map, source))


def _set_up(lines: Sequence[str], delimiter: str) -> dict[str, list[str]]:
    """Return the rows above the data: by key, one value or one value a channel."""
    set_up: dict[str, list[str]] = {}
    for line in lines:
        kind, *cells = split_cells(line, delimiter)
        if kind.lower() in ("dimension1", "dimension2", "setuptitle"):
            set_up[kind.lower()] = cells
        elif kind.lower() in ("testparameter", "metadata") and cells:
            set_up[cells[0].lower()] = cells[1:]
    return set_up


@dataclass(frozen=True)
class _Sources:
    """Completes a table from its record's set-up."""

    set_up: dict[str, list[str]]
    table: Table
    column_map: ColumnMap
    source: str

    def text(self, key: str, at: int = 0) -> str:
        values = self.set_up.get(key.lower(), [])
        return values[at] if at < len(values) else ""

    def number(self, key: str, at: int = 0) -> float:
        return setup_number(self.text(key, at), key, self.source)

    def add(self) -> None:
        """Check the number of rows, and add each channel's source and compliance."""
        curves = 1.0
        if self.text("Dimension1") and self.text("Dimension2"):
            curves = self.number("Dimension2")
            if self.table.rows != (expected := self.number("Dimension1") * curves):
                raise DataError(
                    f"{self.source}: truncated or damaged: it has {self.table.rows} rows, and its "
                    f"Dimension lines announce {expected:.0f}"
                )
        functions = [text.upper() for text in self.set_up.get("channel.func", [])[:100]]
        for channel, function in enumerate(functions):
            forced, limited = self.names(channel)
            if self.text("Channel.Mode", channel).upper() == "COMMON" and forced:
                self.table.add_source(forced, [0.0], self.column_map)
            elif forced and function in _GROUPS:
                # A multi-channel sweep lists the settings of its VAR1 channels in their order.
                at = channel if function == "CONST" else functions[:channel].count(function)
                limit = f"Measurement.{_GROUPS[function]}.Compliance"
                if self.text(limit, at):
                    self.table.compliance[limited] = abs(self.number(limit, at))
                self.add_source(forced, function, at, functions)
            elif forced or function == "VAR2":
                self.table.warnings.append(
                    f"the set-up does not say what channel {channel + 1} ({function:.20}) forced"
                )
        if curves > 1 and not functions:
            self.table.warnings.append(
                f"it holds {curves:g} curves and no channels' set-up, so a stepped source is "
                "known only if it is a column"
            )

    def names(self, channel: int) -> tuple[str, str]:
        """Return the names of what a channel forces and of what it limits."""
        voltage, current = (self.text(f"Channel.{kind}Name", channel) for kind in "VI")
        mode = self.text("Channel.Mode", channel).upper()
        if not mode:
            return "", ""
        return (current, voltage) if mode.startswith("I") else (voltage, current)

    def add_source(self, name: str, function: str, at: int, functions: list[str]) -> None:
        if self.table.column_for(name, self.column_map):
            values = [0.0]  # not used: the source is only marked as forced
        elif function == "CONST":
            stated = self.text("Measurement.Bias.Source", at)
            values = [self.number("Measurement.Bias.Source", at)] if stated else None
        elif function == "VAR2":
            values = self.steps(name)
        else:
            values = self.follower(function, at, functions)
        if values is None:
            self.table.warnings.append(f"neither the data nor the set-up gives {name:.40}")
        else:
            self.table.add_source(name, values, self.column_map)

    def steps(self, name: str) -> Floats:
        start, step, count = (
            self.number(f"Measurement.Secondary.{key}") for key in ("Start", "Step", "Count")
        )
        if count < 1 or count % 1 or self.table.rows % count:
            raise DataError(
                f"{self.source}: truncated or stopped early: its {self.table.rows} rows are not "
                f"{count:g} equal sweeps, one for each {name}"
            )
        return start + step * np.arange(count)

    def follower(self, function: str, at: int, functions: list[str]) -> Floats | None:
        """Return a source that runs in step with a VAR1 that is among the columns."""
        swept = [self.names(channel)[0] for channel, f in enumerate(functions) if f == "VAR1"]
        columns = [self.table.column_for(name, self.column_map) for name in swept]
        lead, heading = next(((n, h) for n, h in enumerate(columns) if h), (0, None))
        if heading is None:
            return None
        primary = self.table.numbers[heading]
        if function == "VAR1'":
            keys = [(f"Measurement.Synchronous.{key}", at) for key in ("Ratio", "Offset")]
        else:
            keys = [(f"Measurement.Primary.{k}", n) for n in (lead, at) for k in ("Start", "Stop")]
        if not all(is_number(self.text(*key)) for key in keys):
            return None
        numbers = [self.number(*key) for key in keys]
        if function == "VAR1'":
            return numbers[0] * primary + numbers[1]
        first, last, start, stop = numbers
        if first == last or self.text("Measurement.Primary.Scale").upper().startswith("LOG"):
            return None
        return start + (primary - first) * (stop - start) / (last - first)
