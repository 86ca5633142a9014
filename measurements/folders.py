"""Which files in a folder are measurements, and which of them is a bias table."""

import re
from os import PathLike
from pathlib import Path

from .analyzer_exports import is_easyexpert
from .citi import is_citi
from .errors import DataError
from .layout import find_layout, is_comment
from .names import ColumnMap, is_channel_name, is_known
from .text import read_lines
from .touchstone_folder import EXTRA_TABLE
from .workbook import workbook_lines

WORKBOOKS = (".xlsx", ".xlsm")
TOUCHSTONES = (".s2p", ".ts")
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".prn", *WORKBOOKS)
_ALWAYS_DATA = (".mdm", ".s2p", ".cti", ".citi")
_RESULTS = "parameters.csv"  # a wafer's results, whose IS and CJE would pass for readings


def table_lines(path: Path, column_map: ColumnMap) -> list[str]:
    """Return the lines of a text file or of a workbook's sheet."""
    if path.suffix.lower() in WORKBOOKS:
        return workbook_lines(path, column_map)
    return read_lines(path)


def _entries(folder: Path) -> list[Path]:
    """Return a folder's content without hidden files, unfinished writes and Excel's lock files."""
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    except OSError as error:
        raise DataError(f"{folder}: cannot be read: {error.strerror}") from None


def _words(table: Path) -> str:
    """Return a table's rows in lower case, or nothing if it cannot be read."""
    try:
        lines = table_lines(table, ColumnMap())
    except DataError:
        return ""
    return "\n".join(line for line in lines if not is_comment(line)).lower()


def bias_table(folder: Path) -> Path | None:
    """Return the table that makes a folder one measurement: ``bias.*``, or one that lists files."""
    entries = _entries(folder)
    tables = [path for path in entries if path.suffix.lower() in _TABLES]
    if named := [path for path in tables if path.stem.lower() == "bias"]:
        return named[0]
    if sum(path.suffix.lower() == ".s2p" for path in entries) < 2:
        return None
    listing = [path for path in tables if ".s2p" in _words(path) and _is_measurement(path, 1)]
    return listing[0] if len(listing) == 1 else None


def _is_measurement(path: Path, columns: int = 2) -> bool:
    suffix = path.suffix.lower()
    if suffix in _ALWAYS_DATA:
        return True
    if path.name == _RESULTS or not (suffix in _TABLES or re.fullmatch(r"\.d\d", suffix)):
        return False
    try:
        lines = table_lines(path, ColumnMap())
    except DataError:
        return suffix in (".csv", *WORKBOOKS)  # so that reading it names the damage
    if lines[0].startswith("# bjtbench format") or is_citi(lines) or is_easyexpert(lines):
        return True
    layout = find_layout(lines, ColumnMap())
    headings = layout.headings if layout else []
    return sum(is_known(name) or is_channel_name(name) for name in headings) >= columns


def _is_listed(path: Path, rows: str) -> bool:
    """Tell whether a Touchstone file is one of a bias table's, and not a dummy beside them."""
    name = re.escape(path.stem.lower())
    return bool(re.search(rf"(?<![\w.-]){name}(\.s2p)?(?![\w.-])", rows))


def data_files(folder: str | PathLike[str]) -> list[Path]:
    """Return the measurements in a folder, sorted by name. Other files are passed over.

    A folder of Touchstone files with a bias table is one measurement, whether it is inside
    `folder` or `folder` itself.
    """
    folder = Path(folder)
    entries, found = _entries(folder), []
    if table := bias_table(folder):
        rows, found = _words(table), [folder]
        entries = [
            path
            for path in entries
            if path.name not in (table.name, EXTRA_TABLE)
            and not (path.suffix.lower() == ".s2p" and _is_listed(path, rows))
        ]
    return found + [p for p in entries if (bias_table(p) if p.is_dir() else _is_measurement(p))]
