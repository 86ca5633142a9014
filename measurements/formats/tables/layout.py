"""Where the table is in a text file: its delimiter, its headings and its row of units."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, islice

from ...size_limits import MAX_COLUMNS
from ..column_names import ColumnMap, is_known, si_unit
from .numbers import is_number

_MAX_TITLE_LINES = 1000
_MAX_TITLE_LENGTH = 200_000
_DELIMITERS = ("\t", ";", ",", "|", " ")
_COMMENT = re.compile(r'\s*"?[#!%]')


@dataclass(frozen=True)
class Layout:
    """The top of a table."""

    delimiter: str
    headings: list[str]
    units: list[str]
    heading_line: int  # an index into the lines, as is `start`
    start: int


def is_comment(line: str) -> bool:
    """Tell a comment line from a row, which may start with a spreadsheet's ``#N/A``."""
    return bool(_COMMENT.match(line)) and not line.startswith(("#N/A", "#NV", "#DIV", "#NUM"))


def split_cells(line: str, delimiter: str) -> list[str]:
    """Return a line's cells without quotes and padding; of too many, only enough to refuse."""
    if not line.isascii():
        line = unicodedata.normalize("NFKC", line[: csv.field_size_limit()])  # full-width forms
    if delimiter == " ":
        line = " ".join(line.split(None, 3 * MAX_COLUMNS))
    cells = line.split(delimiter, 3 * MAX_COLUMNS)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    if delimiter != " ":
        return cells
    joined: list[str] = []
    for cell in cells:  # a unit belongs to the heading or the number before it
        if joined and not cell[-1:].isdigit() and _is_unit_of(joined[-1], cell):
            joined[-1] += " " + cell
        else:
            joined.append(cell)
    return joined


def _is_unit_of(before: str, cell: str) -> bool:
    if cell.startswith(("(", "[")):
        return not before.startswith(("(", "["))
    return is_number(f"{before} {cell}")


def _units(cells: Sequence[str]) -> list[str] | None:
    """Return the units if the cells are a row of them, in which a dash stands for none."""
    units = [cell.strip("()[]- ") for cell in cells]
    stated = [unit for unit in units if unit]
    mostly = 2 * sum(si_unit(unit) is not None for unit in stated) >= len(stated)
    return units if mostly and not any(map(is_number, cells)) else None


def _candidates(lines: Sequence[str]) -> Iterator[tuple[int, list[int]]]:
    """Yield each line that may hold the headings, with the next two that are not empty."""
    filled = (i for i, line in enumerate(lines) if line.strip('\t;, "') and not is_comment(line))
    top = list(islice(filled, _MAX_TITLE_LINES))
    above = accumulate((len(lines[index]) for index in top), initial=0)
    for position, index in enumerate(top):
        if next(above) > _MAX_TITLE_LENGTH:
            break
        yield index, top[position + 1 : position + 3]
    if top and top[0] > 0:  # as numpy.savetxt writes them: in the last comment
        yield top[0] - 1, top[:2]


def _layout(lines: Sequence[str], index: int, below: list[int], delimiter: str) -> Layout | None:
    headings = split_cells(lines[index].lstrip("#!%"), delimiter)
    if any(map(is_number, headings)):
        return None
    rows = [split_cells(lines[i], delimiter) for i in below]
    units = (_units(rows[0]) if len(rows) == 2 else None) or []
    if units:
        rows, below = rows[1:], below[1:]
        if delimiter == " ":  # the index column's empty unit leaves no trace between spaces
            units = [""] * (len(headings) - len(units)) + units
        if len(units) > len(headings) and any(units[len(headings) :]):
            return None
    if not rows or not any(map(is_number, rows[0])):
        return None
    return Layout(delimiter, headings, units, index, below[0])


def find_layout(lines: Sequence[str], column_map: ColumnMap) -> Layout | None:
    """Return the first headings that name two quantities above numbers, or else the likeliest."""
    best, best_score = None, (0, 0)
    for index, below in _candidates(lines):
        for delimiter in _DELIMITERS:
            if delimiter not in lines[index] and delimiter != " ":
                continue
            if layout := _layout(lines, index, below, delimiter):
                known = sum(is_known(name) or name in column_map for name in layout.headings)
                score = known, sum(map(is_number, split_cells(lines[layout.start], delimiter)))
                if known >= 2:
                    return layout
                if score > best_score:
                    best, best_score = layout, score
    return best
