"""The data blocks of an MDM file, as one table.

A file can be large, so its text is split into lines a block at a time. That is faster than
holding all of its lines at once.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, filterfalse

import numpy as np

from ...errors import DataError
from ...size_limits import MAX_COLUMNS, MAX_LINES, check_limit, check_table
from ...text import split_lines
from ...types import Floats
from .header import Header


@dataclass(frozen=True)
class _Block:
    """The values of a block's variables, and where its names and rows stand in the file's text."""

    constants: dict[str, float]
    text: str
    start: int
    end: int
    source: str

    def lines(self) -> list[str]:
        """Return the line of names and the rows, without comments and empty lines."""
        body = self.text[self.start : self.end]
        lines = split_lines(body, self.source)
        if "!" in body:
            lines = [line.partition("!")[0] for line in lines]
        lines = list(filterfalse(str.isspace, filter(None, lines)))
        if len(lines) < 2 or not lines[0].lstrip().startswith("#"):
            place = _place(self.text, self.start, self.source)
            raise DataError(f"{place}: expected '#' with the column names, then rows")
        return lines

    def place_of(self, line: str) -> str:
        """Return the file's name and the number of one of `lines`."""
        before = self.text.count("\n", 0, self.start)
        lines = [row.partition("!")[0] for row in self.text[self.start : self.end].split("\n")]
        return f"{self.source}:{before + lines.index(line) + 1}"


def _place(text: str, position: int, source: str) -> str:
    number = text.count("\n", 0, position) + 1
    return f"{source}:{number}"


def keyword_lines(text: str, start: int, source: str) -> Iterator[tuple[list[str], int, int]]:
    """Yield the first words, the start and the end of each line that may hold a keyword."""
    # Every keyword has an underscore, and no row of numbers has one.
    count = 0
    while (found := text.find("_", start)) >= 0:
        check_limit(source, count := count + 1, MAX_LINES, "lines")
        first, start = text.rfind("\n", 0, found) + 1, text.find("\n", found) + 1 or len(text)
        keyword, *words = text[first:start].split(None, 3)
        yield [keyword.upper(), *words], first, start


def _blocks(text: str, start: int, source: str) -> Iterator[_Block]:
    constants: dict[str, float] | None = None
    for (keyword, *words), first, end in keyword_lines(text, start, source):
        if keyword == "BEGIN_DB":
            if constants is not None:
                raise DataError(f"{_place(text, first, source)}: the block above has no END_DB")
            constants, start = {}, end
        elif keyword in ("ICCAP_VAR", "USER_VAR") and constants is not None:
            try:
                constants[words[0]], start = float(words[1]), end
            except (ValueError, IndexError):
                place = _place(text, first, source)
                raise DataError(f"{place}: expected {keyword}, a name and a number") from None
            check_limit(source, len(constants), MAX_COLUMNS, "columns")
        elif keyword == "END_DB":
            if constants is None:
                raise DataError(f"{_place(text, first, source)}: END_DB has no BEGIN_DB")
            yield _Block(constants, text, start, first, source)
            constants = None
    if constants is not None:
        raise DataError(f"{source}: truncated: the last block has no END_DB")


def _names(line: str) -> list[str]:
    return line.lstrip()[1:].split()


def _rows(block: _Block, first: _Block, names: Sequence[str], rows: int) -> list[str]:
    """Return a block's rows, if it is shaped as the first one is."""
    heading, *lines = block.lines()
    if len(lines) != rows:
        raise DataError(
            f"{block.place_of(heading)}: truncated or damaged: this block has {len(lines)} rows, "
            f"and the header announces {rows}"
        )
    if _names(heading) != names or block.constants.keys() != first.constants.keys():
        place = block.place_of(heading)
        raise DataError(f"{place}: this block's variables differ from the first's")
    return lines


def _bad_row(blocks: Sequence[_Block], width: int, source: str) -> DataError:
    for block in blocks:
        for row in block.lines()[1:]:
            try:
                if np.loadtxt([row], comments=None).size == width:
                    continue
            except ValueError:
                pass
            place = block.place_of(row)
            return DataError(f"{place}: expected {width} numbers, got {row.strip()!r:.80}")
    return DataError(f"{source}: the rows are not numbers")


def read_blocks(text: str, start: int, header: Header, source: str) -> dict[str, Floats]:
    """Return the columns of the blocks after `start`, and then the variables that they hold."""
    blocks, expected = list(_blocks(text, start, source)), header.blocks
    if not blocks or (expected is not None and len(blocks) != expected):
        cause = "damaged" if len(blocks) > (expected or 0) else "truncated"
        raise DataError(
            f"{source}: {cause}: it has {len(blocks)} data blocks, and the header announces "
            f"{expected or 'some'}"
        )
    first = blocks[0]
    heading, *lines = first.lines()
    names, rows = _names(heading), header.rows or len(lines)
    check_table(source, rows * len(blocks), len(names) + len(first.constants))
    if len({*names, *first.constants}) < len(names) + len(first.constants):
        raise DataError(f"{first.place_of(heading)}: a column name is used twice")
    if len(_rows(first, first, names, rows)[0].split()) != len(names):
        raise _bad_row(blocks, len(names), source)
    try:
        every_row = chain.from_iterable(_rows(block, first, names, rows) for block in blocks)
        values = np.loadtxt(every_row, comments=None, ndmin=2, max_rows=rows * len(blocks))
    except ValueError:
        raise _bad_row(blocks, len(names), source) from None
    return dict(zip(names, values.T, strict=True)) | {
        name: np.repeat([block.constants[name] for block in blocks], rows)
        for name in first.constants
    }
