"""A file that is being read, with what the user has said about it."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from ..text import read_lines
from .column_names import ColumnMap
from .tables.workbook import workbook_lines

WORKBOOKS = (".xlsx", ".xlsm")


@dataclass(frozen=True)
class DataFile:
    """What a format's reader is given."""

    path: Path
    column_map: ColumnMap = field(default_factory=ColumnMap)

    @property
    def suffix(self) -> str:
        """The suffix, in lower case."""
        return self.path.suffix.lower()

    @cached_property
    def lines(self) -> list[str]:
        """The lines of a text file, or of a workbook's sheet, within the size limits."""
        if self.suffix in WORKBOOKS:
            return workbook_lines(self.path, self.column_map)
        return read_lines(self.path)
