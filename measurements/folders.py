"""Which files in a folder are measurements, and which of them is a bias table."""

import re
from os import PathLike
from pathlib import Path

from .errors import DataError
from .formats.catalog import FORMATS, TABLE, format_of
from .formats.column_map import ColumnMap
from .formats.column_names import is_channel_name, loose, parse_heading, split_curve
from .formats.data_file import WORKBOOKS, DataFile
from .formats.easyexpert import is_easyexpert, records
from .formats.keithley import is_keithley
from .formats.tables.layout import find_layout, is_comment
from .formats.tables.reader import OtherDataError
from .formats.touchstone.bias_folder import EXTRA_TABLE

_TABLES = (".csv", ".tsv", ".txt", ".dat", ".prn", ".raw", *WORKBOOKS)
_ALWAYS_DATA = [suffix for known in FORMATS for suffix in known.suffixes]
_UNREADABLE_DATA = re.compile(r"\.(?:s\d+p|mat|ods|xlsb)")
_FET = re.compile(r"[vi](?:[dg]s?|drain|gate)|(?:drain|gate)(?:[vi]|voltage|current)")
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
        if ".s2p" in words and _is_measurement(path, ColumnMap(), 1):
            listing.append(path)
    return listing[0] if len(listing) == 1 else None


def _is_measurement(path: Path, column_map: ColumnMap, columns: int = 2) -> bool | None:
    """Tell whether a file has at least `columns` of ours. None means that it is no data at all."""
    file = DataFile(path, column_map)
    if file.suffix in _ALWAYS_DATA:
        return True
    if path.name == _RESULTS or not (file.suffix in _TABLES or re.fullmatch(r"\.d\d", file.suffix)):
        return False if _UNREADABLE_DATA.fullmatch(file.suffix) else None
    try:
        lines = file.lines
    except OtherDataError:
        return None
    except DataError:
        return True if file.suffix in (".csv", *WORKBOOKS) else None  # reading names the damage
    if is_easyexpert(file):  # whose other columns come from its set-up
        return any(_count(record.headings, column_map) for record in records(file).values())
    if _is_ours(lines) or not (format_of(file) is TABLE or is_keithley(file)):
        return True
    layout = find_layout(lines, column_map)
    return None if layout is None else _count(layout.headings, column_map) >= columns


def _count(headings: list[str], column_map: ColumnMap) -> int:
    """Return how many headings are, or may be, a terminal's voltage or current."""
    names = [loose(parse_heading(split_curve(name).base).name) for name in headings]
    is_fet = any(_FET.fullmatch(name) for name in names)
    if is_fet and not {"ic", "ie"} & set(map(column_map.meaning, headings)):
        return 0  # its IS and VB are those of a source and a bulk
    channels = {name for name in headings if is_channel_name(split_curve(name).base)}
    return len(channels | set(column_map.known(headings)))


def _is_listed(path: Path, rows: str) -> bool:
    """Tell whether a Touchstone file is one of a bias table's, and not a dummy beside them."""
    name = re.escape(path.stem.lower())
    return bool(re.search(rf"(?<![\w.-]){name}(\.s2p)?(?![\w.-])", rows))


def data_files(folder: str | PathLike[str]) -> list[Path]:
    """Return the measurements in a folder, sorted by name. Other files are passed over.

    A folder of Touchstone files with a bias table is one measurement, whether it is inside
    `folder` or `folder` itself.
    """
    return survey(Path(folder), ColumnMap())[0]


def survey(folder: Path, column_map: ColumnMap) -> tuple[list[Path], list[Path]]:
    """Return the measurements in a folder, and the files that hold other data."""
    entries, found = _entries(folder), []
    if table := bias_table(folder):
        rows, found = _words(_lines(DataFile(table))), [folder]
        entries = [
            path
            for path in entries
            if path.name not in (table.name, EXTRA_TABLE)
            and not (path.suffix.lower() == ".s2p" and _is_listed(path, rows))
        ]
    others = []
    for path in entries:
        if path.is_dir():
            found += [path] if bias_table(path) else []
        elif (is_measurement := _is_measurement(path, column_map)) is not None:
            (found if is_measurement else others).append(path)
    return found, others
