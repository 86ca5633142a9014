"""Where the table is in a text file: its delimiter, its headings and its row of units."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, islice

from ...size_limits import MAX_COLUMNS
from ..column_map import ColumnMap
from ..column_names import si_unit
from .numbers import is_number, is_reading

_MAX_TITLE_LINES = 1000
_MAX_TITLE_LENGTH = 200_000
_DELIMITERS = ("\t", ";", ",", "|", " ")
_COMMENT = re.compile(r'\s*"?[#!%]')
_DESCRIPTION = re.compile(r"[\s#!%*]*col(?:umn|\.)? *(\d{1,4}) *[:=](.*)", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """The top of a table."""

    delimiter: str
    headings: list[str]  # empty for a column that has no name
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
    return cell != "NA" and is_number(f"{before} {cell}")  # which is no reading, and not nA


def _units(cells: Sequence[str]) -> list[str] | None:
    """Return the units if the cells are a row of them, in which a dash stands for none."""
    units = [cell.strip("()[] ").rstrip("-") for cell in cells]
    stated = [unit.removeprefix("-") for unit in units if unit]
    mostly = 2 * sum(si_unit(unit) is not None for unit in stated) >= len(stated)
    return units if mostly and not any(map(is_number, cells)) else None


def _top(lines: Sequence[str]) -> list[int]:
    """Return the lines, other than comments and empty ones, among which the table must start."""
    filled = (i for i, line in enumerate(lines) if line.strip('\t;, "') and not is_comment(line))
    top = list(islice(filled, _MAX_TITLE_LINES))
    above = accumulate((len(lines[index]) for index in top), initial=0)
    short = sum(length <= _MAX_TITLE_LENGTH for length in above)
    return top[: short + 2]


def _candidates(top: Sequence[int]) -> Iterator[tuple[int, Sequence[int]]]:
    """Yield each line that may hold the headings, with the next two that are not empty."""
    for position, index in enumerate(top):
        yield index, top[position + 1 : position + 3]
    if top and top[0] > 0:  # as numpy.savetxt writes them: in the last comment
        yield top[0] - 1, top[:2]


def _layout(
    lines: Sequence[str], index: int, below: Sequence[int], delimiter: str
) -> Layout | None:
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


def _bare_width(line: str, delimiter: str) -> int:
    """Return how many cells a row of nothing but two or more numbers has, or else 0."""
    cells = split_cells(line, delimiter)
    return len(cells) if all(map(is_reading, cells)) and sum(map(is_number, cells)) > 1 else 0


def _without_headings(lines: Sequence[str], top: Sequence[int]) -> Layout | None:
    """Return the first run of rows of numbers, with any names from ``Column 2: base current``."""
    for position, start in enumerate(top):
        for delimiter in _DELIMITERS:
            rows = (lines[index] for index in top[position : position + 3])
            width = _bare_width(next(rows), delimiter)
            if width and all(_bare_width(row, delimiter) for row in rows):
                above = split_cells(lines[top[position - 1]], delimiter) if position else []
                if len(above) == width and sum(map(is_number, above)) >= max(2, width - 1):
                    start = top[position - 1]  # a damaged row, which must not pass for a title
                matches = filter(None, (_DESCRIPTION.match(line[:300]) for line in lines[:start]))
                names = {int(match[1]): match[2].strip("\t;, ") for match in matches}
                first = 0 if 0 in names else 1
                headings = [names.get(first + number, "") for number in range(width)]
                return Layout(delimiter, headings, [], start, start)
    return None


def _is_title(lines: Sequence[str], named: Layout, bare: Layout) -> bool:
    """Tell whether headings that name nothing of ours are only words near the rows."""
    if any(bare.headings) or bare.start < named.heading_line:
        return True
    headings = split_cells(lines[named.heading_line].lstrip("#!%").rstrip("\t;, "), named.delimiter)
    row = split_cells(lines[bare.start].rstrip("\t;, "), bare.delimiter)
    return len(headings) < len(row) or (
        is_comment(lines[named.heading_line]) and len(headings) > len(row)
    )


def find_layout(lines: Sequence[str], column_map: ColumnMap) -> Layout | None:
    """Return the first headings that name two quantities above numbers, or else the likeliest."""
    best, best_score, top = None, (0, 0), _top(lines)
    for index, below in _candidates(top):
        for delimiter in _DELIMITERS:
            if delimiter not in lines[index] and delimiter != " ":
                continue
            if _DESCRIPTION.match(lines[index]):
                continue
            if layout := _layout(lines, index, below, delimiter):
                known = sum(column_map.meaning(name) is not None for name in layout.headings)
                score = known, sum(map(is_number, split_cells(lines[layout.start], delimiter)))
                if known >= 2:
                    return layout
                if score > best_score:
                    best, best_score = layout, score
    bare = _without_headings(lines, top)
    if bare and (best is None or _is_title(lines, best, bare)):
        return bare
    return best
