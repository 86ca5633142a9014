"""A table of named columns in lines of text, as spreadsheets, instruments and people write it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import PureWindowsPath

import numpy as np
from numpy.typing import ArrayLike

from ...errors import DataError
from ...size_limits import MAX_VALUES, check_table
from ...types import Floats
from ..column_map import ColumnMap
from ..column_names import is_file_heading
from .layout import Layout, find_layout, is_comment, split_cells
from .numbers import CellReader, is_number

_CHUNK = MAX_VALUES // 100  # cells that are held as text at one time


@dataclass
class Table:
    """Columns under the file's own headings, with what the file says about them."""

    numbers: dict[str, Floats] = field(default_factory=dict)
    order: list[str] = field(default_factory=list)  # every heading, at its position in the file
    repeats: dict[str, str] = field(default_factory=dict)  # for a renamed column, its heading
    units: dict[str, str] = field(default_factory=dict)
    in_si: set[str] = field(default_factory=set)  # whatever their headings say
    files: list[str] = field(default_factory=list)  # a bias table's Touchstone files
    title: list[list[str]] = field(default_factory=list)  # the rows above the headings
    forced: list[str] = field(default_factory=list)
    compliance: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def rows(self) -> int:
        """How many rows it has."""
        return max(map(len, [self.files, *self.numbers.values()]))

    def column_for(self, name: str, column_map: ColumnMap) -> str | None:
        """Return the heading that is `name`, or that means the same."""
        ours = column_map.meaning(name)
        for heading in self.numbers:
            if heading.lower() == name.lower() or (ours and column_map.meaning(heading) == ours):
                return heading
        return None

    def add_source(self, name: str, values: ArrayLike, column_map: ColumnMap) -> None:
        """Mark a source as forced. If it has no column, each value gets an equal share of rows."""
        heading = self.column_for(name, column_map)
        if heading is None:
            self.numbers[name] = np.repeat(values, self.rows // np.size(values))
            self.in_si.add(name)
        self.forced.append(heading or name)


def parse_table(lines: Sequence[str], column_map: ColumnMap, source: str) -> Table:
    """Find and read the table in a file's lines."""
    layout = find_layout(lines, column_map)
    if layout is None:
        raise DataError(
            f"{source}: found no rows of numbers, and no row of column names above them, such as "
            "'vb,vc,ve,ib,ic'"
        )
    filled = [i for i in range(layout.start, len(lines)) if lines[i].strip("\t;, ")]
    check_table(source, len(filled), len(layout.headings))
    headings, repeats = unique_headings(layout.headings)
    title = (line for line in lines[: layout.heading_line][:100] if line.strip("\t;, "))
    table = Table(
        order=headings,
        repeats=repeats,
        units=dict(zip(headings, layout.units, strict=False)),
        title=[split_cells(line[:1000], layout.delimiter) for line in title],
    )
    plain = _plain_numbers([lines[i] for i in filled], layout)
    if plain is not None:
        table.numbers = dict(zip(headings, plain, strict=True))
    else:
        known = set(column_map.known(headings))
        needed = [name for name in headings if name in known or repeats.get(name) in known]
        width = max(map(headings.index, needed), default=-1) + 1
        rows = _rows(lines, filled, layout, width, table, source)
        _read_cells(rows, headings, needed, table, source)
    for name, heading in zip(headings, layout.headings, strict=True):
        if not heading and name in table.numbers and np.isnan(table.numbers[name]).all():
            del table.numbers[name]  # a separator at each line's end, or an empty first column
    return table


def unique_headings(written: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """Return a name of its own for each column, and the heading that each renamed one repeats."""
    headings: dict[str, None] = {}
    repeats = {}
    for number, heading in enumerate(written, 1):
        name = heading or f"column {number}"
        while name in headings:
            name = f"column {number}: {name}"
            repeats[name] = heading
        headings[name] = None
    return list(headings), repeats


def _plain_numbers(rows: Sequence[str], layout: Layout) -> Floats | None:
    """Read a table of nothing but numbers at numpy's speed."""
    delimiter = layout.delimiter.strip(" ") or None
    if len(rows[0].split(delimiter)) != len(layout.headings):
        return None
    if delimiter and not layout.headings[-1] and all(row.endswith(delimiter) for row in rows):
        rows = [row + "nan" for row in rows]  # a separator at each line's end
    try:
        return np.loadtxt(rows, delimiter=delimiter, comments=None, ndmin=2).T
    except ValueError:
        return None


def _rows(
    lines: Sequence[str],
    filled: Sequence[int],
    layout: Layout,
    needed: int,
    table: Table,
    source: str,
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line number and cells. A row may lack the cells after the `needed` first."""
    width, footer = len(layout.headings), None
    top = {lines[i] for i in range(layout.heading_line, layout.start)}  # repeated above each curve
    for index in filled:
        line, place = lines[index], f"{source}:{index + 1}"
        if is_comment(line) or line in top or not any(cells := split_cells(line, layout.delimiter)):
            continue
        if not any(map(is_number, cells)):
            footer = footer or index + 1
            continue
        if footer:
            raise DataError(f"{source}:{footer}: {lines[footer - 1]!r:.60} is not a row of numbers")
        if any(cells[width:]):
            hint = (
                ". With decimal commas, separate by semicolons" if layout.delimiter == "," else ""
            )
            raise DataError(f"{place}: more values than the {width} column names{hint}")
        if len(cells) < needed:
            cause = "truncated" if index == filled[-1] else "damaged"
            raise DataError(f"{place}: {cause}: {len(cells)} values under {width} column names")
        yield index + 1, (cells + [""] * width)[:width]
    if footer:
        table.warnings.append(f"the text from line {footer} on is left out")


def _read_cells(
    rows: Iterator[tuple[int, list[str]]],
    headings: Sequence[str],
    needed: Sequence[str],
    table: Table,
    source: str,
) -> None:
    reader, others = CellReader(source), CellReader(source)
    parts: dict[str, list[Floats]] = {name: [] for name in headings}
    file_heading = None
    while chunk := list(islice(rows, _CHUNK // len(headings))):
        lines, cells = zip(*chunk, strict=True)
        for name, column in zip(headings, zip(*cells, strict=True), strict=True):
            if name == file_heading or (not file_heading and _names_files(name, column[0])):
                file_heading = name
                table.files += column
                parts.pop(name, None)
            elif name in needed:
                parts[name].append(reader.column(name, column, lines))
            elif name in parts:
                try:
                    parts[name].append(others.column(name, column, lines))
                except DataError:
                    table.warnings.append(f"the column '{name:.40}' holds text and is left out")
                    del parts[name]
    reader.check()
    table.numbers = {name: np.concatenate(values) for name, values in parts.items() if values}
    table.units |= reader.units
    table.in_si = set(reader.units)


def _names_files(heading: str, cell: str) -> bool:
    suffix = PureWindowsPath(cell).suffix.lower()
    return suffix == ".s2p" or (is_file_heading(heading) and not suffix[1:].isalpha())
