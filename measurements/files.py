"""Reading and writing any data file."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from .atomic import write_atomic
from .errors import DataError, UsageError, suggest
from .folders import bias_table, survey
from .formats.catalog import WRITERS, format_of
from .formats.column_map import ColumnMap
from .formats.data_file import DataFile
from .formats.derived_columns import add_constants, add_voltages
from .formats.easyexpert import is_easyexpert, records
from .formats.real_columns import bias_of, warn
from .formats.tables.reader import OtherDataError
from .formats.touchstone.bias_folder import read_table_or_list, write_folder
from .formats.touchstone.s2p_file import format_touchstone
from .types import Measurement, NetworkSweep

_RECIPROCAL = 0.02  # |S21 - S12| of a passive structure stays under it, noise included


def read(
    path: str | PathLike[str], *, columns: Mapping[str, str] | None = None, sheet: str | None = None
) -> Measurement:
    """Read a data file, or a folder of Touchstone files with a bias table.

    `columns` gives our names for the file's, by heading or by position from 1, with any sign and
    unit: ``{"V3": "vc", "4": "-ic:mA"}``. `sheet` picks a workbook's sheet or an EasyEXPERT record.
    """
    reader = Reader(columns, None if sheet is None else str(sheet))
    (measurement,) = reader.read(Path(path))
    bias = warn(bias_of(measurement), *reader.finish())
    return replace(measurement, bias=bias) if isinstance(measurement, NetworkSweep) else bias


class Reader:
    """Reads one or `several` files under the user's options, and remembers what came of them."""

    def __init__(
        self,
        columns: Mapping[str, str] | None = None,
        sheets: str | Iterable[str] | None = None,
        *,
        several: bool = False,
    ) -> None:
        self._column_map = ColumnMap(columns, several_files=several)
        self.columns = None if columns is None else {str(k): str(v) for k, v in columns.items()}
        self.sheets = [sheets] if isinstance(sheets, str) else list(map(str, sheets or ()))
        self._missing_sheets = dict.fromkeys(self.sheets)
        self._sheets_seen: list[str] = []
        self._paths: dict[str, Path] = {}
        self._passed_over: list[str] = []

    def read_all(self, path: Path) -> list[Measurement]:
        """Read a data file, or every measurement in a folder."""
        if not path.is_dir():
            return self.read(path)
        files, others = survey(path, self._column_map)
        found, refusals = [], []
        for file in files:
            try:
                found += self.read(file)
            except OtherDataError as error:
                refusals.append(error)
        if not found and refusals:
            raise refusals[0]
        passed_over = [f"Passed over {error}" for error in refusals]
        if others:
            names = ", ".join(other.name for other in others)
            passed_over.append(
                f"Passed over {names:.400} in {path}: no columns of a transistor were found "
                "there. To see why, name such a file by itself."
            )
        if not found:
            raise UsageError(" ".join([f"{path}: no data files in this folder.", *passed_over]))
        self._passed_over += passed_over
        return found

    def read(self, path: Path) -> list[Measurement]:
        """Read one measurement, or one from each chosen sheet that the file has."""
        try:
            with np.errstate(all="ignore"):  # a damaged file's numbers may overflow
                found = [self._read_folder(path)] if path.is_dir() else self._read_file(path)
        except OSError as error:
            raise DataError(f"{path}: cannot be read: {error.strerror}") from None
        return [self._with_bias(measurement) for measurement in found]

    def path_of(self, source: str) -> Path:
        """Return the file of a measurement, whose name may also hold a sheet's."""
        return self._paths.get(source, Path(source))

    def finish(self) -> list[str]:
        """Return warnings of the files and the ``--column`` options that were not used.

        A ``--sheet`` that no file had is refused.
        """
        self._check_sheets()
        return self._passed_over + self._column_map.unused_warnings()

    def _check_sheets(self) -> None:
        for sheet in self._missing_sheets:
            if not self._sheets_seen:
                raise UsageError(f"--sheet {sheet}: no workbook or EasyEXPERT file is being read")
            advice = suggest(sheet, self._sheets_seen)
            raise UsageError(f"--sheet {sheet}: there is no such sheet. {advice}")

    def _read_folder(self, folder: Path) -> Measurement:
        table = bias_table(folder)
        if table is None:
            raise DataError(
                f"{folder}: a folder is one measurement only with .s2p files and 'bias.csv'"
            )
        return read_table_or_list(self._parts(table)[0], must_list_files=True)

    def _read_file(self, path: Path) -> list[Measurement]:
        suffix = DataFile(path).suffix
        if re.fullmatch(r"\.s\d+p", suffix) and suffix != ".s2p":
            raise DataError(f"{path}: bjtbench reads two-port Touchstone files (.s2p) only")
        if suffix in (".xlsb", ".ods"):
            raise DataError(f"{path}: {suffix} files cannot be read. Save it as .xlsx or .csv.")
        return [format_of(file).read(file) for file in self._parts(path)]

    def _parts(self, path: Path) -> list[DataFile]:
        """Return the file once for each chosen sheet that it has, by name or by number from 1."""
        file = DataFile(path, self._column_map)
        if not self.sheets:
            return [file]
        names = list(file.sheets)
        if not file.is_workbook and is_easyexpert(file):
            names = list(records(file))
        self._sheets_seen += names
        known = {str(number): name for number, name in enumerate(names, 1)}
        known |= {name.strip().lower(): name for name in names}
        chosen = []
        for sheet in self.sheets:
            if name := sheet if sheet in names else known.get(sheet.strip().lower()):
                self._missing_sheets.pop(sheet, None)
                chosen.append(name)
        if not self._column_map.several_files:
            self._check_sheets()
        parts = [replace(file, sheet=name) for name in dict.fromkeys(chosen)]
        self._paths |= {part.source: path for part in parts}
        return parts or [file]

    def _with_bias(self, measurement: Measurement) -> Measurement:
        """Give S-parameters the user's constants. Among several files, a dummy gets none."""
        if not isinstance(measurement, NetworkSweep) or not self._column_map.constants:
            return measurement
        is_passive = (
            np.median(abs(measurement.s[..., 1, 0] - measurement.s[..., 0, 1])) < _RECIPROCAL
        )
        if is_passive and self._column_map.several_files:
            return measurement
        bias = add_voltages(add_constants(measurement.bias, self._column_map))
        return replace(measurement, bias=bias) if len(bias) == len(measurement) else measurement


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
    sheet: str | None = None,
) -> Path:
    """Write `source` in the format of `target`'s suffix, and return the path that was written.

    What one .s2p file cannot hold goes to a Touchstone folder of that name without the suffix.
    """
    return write_converted(read(source, columns=columns, sheet=sheet), Path(source), Path(target))


def write_converted(measurement: Measurement, source: Path, target: Path) -> Path:
    """Write what was read from `source`, but never over that or over a run's data."""
    is_network = isinstance(measurement, NetworkSweep)
    if is_network and target.suffix.lower() == ".s2p" and not _fits_one_file(measurement):
        target = target.with_name(target.stem.replace(".", "_"))
    # A Touchstone folder's files are part of the source, whether it is named or its table is.
    whole = source.parent if measurement.name == str(source.parent) else source
    if target.exists() and any(map(whole.samefile, (target, target.resolve().parent))):
        raise UsageError(f"{target}: this would overwrite the source. Choose another name.")
    if target.exists() and any((f / "run.json").exists() for f in target.resolve().parents[:2]):
        raise UsageError(f"{target}: this would overwrite a run's data. Choose another name.")
    write(measurement, target)
    return target
