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


def _lines(path: Path) -> list[str] | None:
    """Return a table's lines, or None if it cannot be read."""
    try:
        return table_lines(path, ColumnMap())
    except DataError:
        return None


def _words(lines: list[str] | None) -> str:
    return "\n".join(line for line in lines or () if not is_comment(line)).lower()


def _is_ours(lines: list[str] | None) -> bool:
    return lines is not None and lines[0].startswith("# bjtbench format")


def bias_table(folder: Path) -> Path | None:
    """Return the table that makes a folder one measurement: ``bias.*``, or one that lists files."""
    entries = _entries(folder)
    if not any(path.suffix.lower() == ".s2p" for path in entries):
        return None
    listing = []
    for path in (path for path in entries if path.suffix.lower() in _TABLES):
        lines = _lines(path)
        words = _words(lines)
        is_step = _is_ours(lines) and words and "file" not in words  # of a run, and named bias
        if path.stem.lower() == "bias" and not is_step:
            return path
        if ".s2p" in words and _is_measurement(path, 1):
            listing.append(path)
    return listing[0] if len(listing) == 1 else None


def _is_measurement(path: Path, columns: int = 2) -> bool:
    suffix = path.suffix.lower()
    if suffix in _ALWAYS_DATA:
        return True
    if path.name == _RESULTS or not (suffix in _TABLES or re.fullmatch(r"\.d\d", suffix)):
        return False
    lines = _lines(path)
    if lines is None:
        return suffix in (".csv", *WORKBOOKS)  # so that reading it names the damage
    if _is_ours(lines) or is_citi(lines) or is_easyexpert(lines):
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
        rows, found = _words(_lines(table)), [folder]
        entries = [
            path
            for path in entries
            if path.name not in (table.name, EXTRA_TABLE)
            and not (path.suffix.lower() == ".s2p" and _is_listed(path, rows))
        ]
    return found + [p for p in entries if (bias_table(p) if p.is_dir() else _is_measurement(p))]
