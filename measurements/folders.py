"""Which files in a folder are measurements, and which of them is a bias table."""

import re
from os import PathLike
from pathlib import Path

from .errors import DataError
from .formats.catalog import FORMATS, TABLE, format_of
from .formats.column_names import ColumnMap, is_channel_name, is_known
from .formats.data_file import WORKBOOKS, DataFile
from .formats.tables.analyzer_exports import is_easyexpert
from .formats.tables.layout import find_layout, is_comment
from .formats.touchstone.bias_folder import EXTRA_TABLE

_TABLES = (".csv", ".tsv", ".txt", ".dat", ".prn", *WORKBOOKS)
_ALWAYS_DATA = [suffix for known in FORMATS for suffix in known.suffixes]
_RESULTS = "parameters.csv"  # a wafer's results, whose IS and CJE would pass for readings


def _entries(folder: Path) -> list[Path]:
    """Return a folder's content without hidden files, unfinished writes and Excel's lock files."""
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    except OSError as error:
        raise DataError(f"{folder}: cannot be read: {error.strerror}") from None


def _lines(file: DataFile) -> list[str] | None:
    """Return a table's lines, or None if it cannot be read."""
    try:
        return file.lines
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
        lines = _lines(DataFile(path))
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
    file = DataFile(path)
    lines = _lines(file)
    if lines is None:
        return suffix in (".csv", *WORKBOOKS)  # so that reading it names the damage
    if _is_ours(lines) or format_of(file) is not TABLE or is_easyexpert(lines):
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
        rows, found = _words(_lines(DataFile(table))), [folder]
        entries = [
            path
            for path in entries
            if path.name not in (table.name, EXTRA_TABLE)
            and not (path.suffix.lower() == ".s2p" and _is_listed(path, rows))
        ]
    return found + [p for p in entries if (bias_table(p) if p.is_dir() else _is_measurement(p))]
