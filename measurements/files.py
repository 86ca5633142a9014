"""Reading and writing any data file, with the format told by its suffix."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from .atomic import write_atomic
from .csv_file import format_csv, read_csv
from .errors import DataError, UsageError
from .mdm import read_mdm
from .mdm_writer import format_mdm
from .names import ColumnMap
from .touchstone import format_touchstone, read_touchstone
from .touchstone_folder import bias_table, read_folder, write_folder
from .types import Measurement, NetworkSweep

_READERS = {".csv": read_csv, ".mdm": read_mdm, ".s2p": lambda path, _: read_touchstone(path)}


def read(path: str | PathLike[str], *, columns: Mapping[str, str] | None = None) -> Measurement:
    """Read a data file, or a folder of Touchstone files with a bias table."""
    path, column_map = Path(path), ColumnMap(columns)
    if table := bias_table(path):
        return read_folder(table, column_map)
    return _READERS.get(path.suffix.lower(), read_csv)(path, column_map)


def write(measurement: Measurement, path: str | PathLike[str], *, durable: bool = True) -> None:
    """Write a measurement in the format of the suffix; with none, as a Touchstone folder."""
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix in (".csv", ".mdm"):
        text = format_csv(measurement) if suffix == ".csv" else format_mdm(measurement)
        write_atomic(path, text, durable=durable)
    elif not isinstance(measurement, NetworkSweep):
        raise UsageError(f"{path}: write DC and C-V data as .csv or .mdm")
    elif not suffix:
        write_folder(measurement, path, durable=durable)
    elif suffix == ".s2p" and len(measurement) == 1 and not measurement.extra:
        write_atomic(path, format_touchstone(measurement), durable=durable)
    else:
        raise UsageError(f"{path}: write this as .csv, .mdm or a folder")


def convert(
    source: str | PathLike[str],
    target: str | PathLike[str],
    *,
    columns: Mapping[str, str] | None = None,
) -> Path:
    """Write `source` in the format of `target`'s suffix, and return what was written."""
    source, target = Path(source), Path(target)
    measurement = read(source, columns=columns)
    many = isinstance(measurement, NetworkSweep) and (len(measurement) > 1 or measurement.extra)
    if many and target.suffix.lower() == ".s2p":
        target = target.with_suffix("")
    if target.exists() and target.samefile(source):
        raise UsageError(f"{target}: this is the source. Choose another name.")
    write(measurement, target)
    return target


def data_files(folder: str | PathLike[str]) -> list[Path]:
    """Return the measurements in a folder, by name."""
    folder = Path(folder)
    if bias_table(folder):
        return [folder]
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise DataError(f"{folder}: cannot be read: {error.strerror}") from None
    return [
        p
        for p in paths
        if bias_table(p) or (p.suffix.lower() in _READERS and p.name != "parameters.csv")
    ]
