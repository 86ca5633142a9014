"""A file that is being read, with what the user has said about it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from ..errors import DataError
from ..text import as_text, read_bytes, split_lines
from .column_map import ColumnMap
from .tables.layout import find_layout
from .tables.reader import OtherDataError
from .tables.workbook import is_xls, read_sheets

WORKBOOKS = (".xlsx", ".xlsm", ".xls")


def choose_sheet(names: Sequence[str], kind: str, source: str) -> str:
    """Return the only one of a file's sheets or records that holds a measurement."""
    if len(names) > 1:
        raise DataError(
            f"{source}: the {len(names)} {kind} {', '.join(map(repr, names)):.400} each hold a "
            f"measurement. Choose with --sheet {names[0]!r:.60}."
        )
    return names[0]


@dataclass(frozen=True)
class DataFile:
    """What a format's reader is given."""

    path: Path
    column_map: ColumnMap = field(default_factory=ColumnMap)
    sheet: str | None = None  # a sheet or a test record that the user chose

    @property
    def suffix(self) -> str:
        """The suffix in lower case; of ``a.csv.gz``, the one before ``.gz``."""
        return Path(self.path.name.lower().removesuffix(".gz")).suffix

    @property
    def source(self) -> str:
        """What messages call the measurement."""
        return str(self.path) if self.sheet is None else f"{self.path} [{self.sheet}]"

    @cached_property
    def _content(self) -> str | dict[str, list[str]]:
        raw = read_bytes(self.path)
        # Many programs write text, or the newer format, under the name .xls.
        is_zip = self.suffix == ".xls" and raw.startswith(b"PK")
        if is_xls(raw) or is_zip or self.suffix in (".xlsx", ".xlsm"):
            return read_sheets(raw, self.path)
        return as_text(raw, self.path)

    @property
    def is_workbook(self) -> bool:
        """Whether the file has sheets."""
        return not isinstance(self._content, str)

    @property
    def sheets(self) -> dict[str, list[str]]:
        """A workbook's sheets as lines, with tabs between the cells."""
        return {} if isinstance(self._content, str) else self._content

    @cached_property
    def sheet_name(self) -> str:
        """The sheet that the user chose, or else the only one that holds a measurement."""
        if self.sheet is not None:
            return self.sheet
        # A Keithley 4200 adds these two to its sheets of data.
        extras = ("Calc", "Settings") if {"Calc", "Settings"} <= self.sheets.keys() else ()
        known = {
            name: len(self.column_map.known(layout.headings))
            for name, lines in self.sheets.items()
            if name not in extras and (layout := find_layout(lines, self.column_map))
        }
        if not known:
            raise OtherDataError(f"{self.path}: none of its sheets holds a table of numbers")
        measured = [name for name, count in known.items() if count >= 2]
        return choose_sheet(measured or [max(known, key=known.__getitem__)], "sheets", self.source)

    @cached_property
    def lines(self) -> list[str]:
        """The lines of a text file, or of a workbook's sheet, within the size limits."""
        if isinstance(self._content, str):
            return split_lines(self._content, self.path)
        return self._content[self.sheet_name]

    @property
    def text(self) -> str:
        """The same as one text, for a reader that splits it piece by piece."""
        return self._content if isinstance(self._content, str) else "\n".join(self.lines)
