"""Reading and writing any data file."""

import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import numpy as np

from .atomic import write_atomic
from .errors import DataError, UsageError
from .folders import bias_table
from .formats.catalog import WRITERS, format_of
from .formats.column_names import ColumnMap
from .formats.data_file import DataFile
from .formats.real_columns import bias_of
from .formats.touchstone.bias_folder import read_table_or_list, write_folder
from .formats.touchstone.s2p_file import format_touchstone
from .types import Measurement, NetworkSweep


def read(path: str | PathLike[str], *, columns: Mapping[str, str] | None = None) -> Measurement:
    """Read a data file, or a folder of Touchstone files with a bias table.

    `columns` gives our names for the file's, and any unit: ``{"V3": "vc", "I2": "ic:mA"}``.
    """
    path, column_map = Path(path), ColumnMap(columns)
    try:
        with np.errstate(all="ignore"):  # a damaged file's numbers may overflow
            return _read_folder(path, column_map) if path.is_dir() else _read(path, column_map)
    except OSError as error:
        raise DataError(f"{path}: cannot be read: {error.strerror}") from None


def _read_folder(folder: Path, column_map: ColumnMap) -> Measurement:
    table = bias_table(folder)
    if table is None:
        raise DataError(
            f"{folder}: a folder is one measurement only with .s2p files and 'bias.csv'"
        )
    return read_table_or_list(DataFile(table, column_map), must_list_files=True)


def _read(path: Path, column_map: ColumnMap) -> Measurement:
    suffix = path.suffix.lower()
    if re.fullmatch(r"\.s\d+p", suffix) and suffix != ".s2p":
        raise DataError(f"{path}: bjtbench reads two-port Touchstone files (.s2p) only")
    if suffix in (".xls", ".xlsb", ".ods"):
        raise DataError(f"{path}: {suffix} files cannot be read. Save it as .xlsx or .csv.")
    file = DataFile(path, column_map)
    return format_of(file).read(file)


def _fits_one_file(network: NetworkSweep) -> bool:
    return len(network) == 1 and not network.extra


def write(measurement: Measurement, path: str | PathLike[str], *, durable: bool = True) -> None:
    """Write a .csv, .mdm or .s2p file; or, with no suffix, a new folder of Touchstone files.

    It appears whole or not at all. With `durable` it is also on the disk when this returns.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    is_network = isinstance(measurement, NetworkSweep)
    if not (measurement.s.size if is_network else len(measurement)):
        raise DataError(f"{path}: {bias_of(measurement).name} has no readings to write")
    if suffix in WRITERS:
        write_atomic(path, WRITERS[suffix](measurement), durable=durable)
    elif not is_network:
        raise UsageError(f"{path}: DC and C-V readings are written as .csv or .mdm")
    elif not suffix:
        write_folder(measurement, path, durable=durable)
    elif suffix == ".s2p" and _fits_one_file(measurement):
        write_atomic(path, format_touchstone(measurement), durable=durable)
    else:
        raise UsageError(
            f"{path}: S-parameters are written as .csv, as .mdm, as a folder (no suffix), or, "
            "with one bias point and nothing else against frequency, as .s2p"
        )


def convert(
    source: str | PathLike[str],
    target: str | PathLike[str],
    *,
    columns: Mapping[str, str] | None = None,
) -> Path:
    """Write `source` in the format of `target`'s suffix, and return the path that was written.

    What one .s2p file cannot hold goes to a Touchstone folder of that name without the suffix.
    """
    source, target = Path(source), Path(target)
    measurement = read(source, columns=columns)
    is_network = isinstance(measurement, NetworkSweep)
    if is_network and target.suffix.lower() == ".s2p" and not _fits_one_file(measurement):
        target = target.with_name(target.stem.replace(".", "_"))
    # A Touchstone folder's files are part of the source, whether it is named or its table is.
    whole = Path(measurement.provenance.source)
    if target.exists() and any(map(whole.samefile, (target, target.resolve().parent))):
        raise UsageError(f"{target}: this would overwrite the source. Choose another name.")
    if target.exists() and any((f / "run.json").exists() for f in target.resolve().parents[:2]):
        raise UsageError(f"{target}: this would overwrite a run's data. Choose another name.")
    write(measurement, target)
    return target
