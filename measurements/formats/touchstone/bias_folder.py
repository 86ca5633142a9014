"""S-parameters against bias as a folder: one Touchstone file a bias point, and a table of them."""

import os
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np

from ...atomic import PARTIAL_SUFFIX, rename, sync_folder, write_atomic
from ...errors import DataError
from ...size_limits import MAX_FILES, check_limit, check_table
from ...text import read_lines
from ...types import Measurement, NetworkSweep, Provenance, Sweep
from ..column_map import ColumnMap
from ..data_file import DataFile
from ..real_columns import flatten, unflatten
from ..tables.csv_writer import format_csv, format_table
from ..tables.reader import read_table
from ..two_port import same_frequencies
from .s2p_file import format_touchstone, read_s2p

BIAS_TABLE = "bias.csv"
EXTRA_TABLE = "extra.csv"


def listed_files(table: Path, names: Sequence[str]) -> list[Path]:
    """Return the files that a bias table names. They are looked for beside it, and nowhere else."""
    check_limit(table, len(names), MAX_FILES, "Touchstone files")
    present = {path.name: path for path in table.parent.iterdir()}
    present = {name.lower(): path for name, path in present.items()} | present
    paths: dict[Path, None] = {}
    for written in names:
        name = PureWindowsPath(written).name  # it takes either kind of slash
        name += "" if name.lower().endswith(".s2p") else ".s2p"
        path = present.get(name) or present.get(name.lower())
        if path is None or path in paths:
            fault = "twice" if path else "but it is not in the folder"
            raise DataError(f"{table}: lists {name!r:.100}, {fault}")
        paths[path] = None
    return list(paths)


def read_table_or_list(file: DataFile, *, must_list_files: bool = False) -> Measurement:
    """Read a table. One with a column ``file`` lists the Touchstone file of each bias."""
    sweep, files, z0 = read_table(file.lines, file.column_map, file.source)
    if files:
        return _read_listed(file.path, sweep, files)
    if must_list_files:
        raise DataError(f"{file.path}: needs a column 'file' that names each row's Touchstone file")
    return unflatten(sweep, z0)


def _read_listed(table: Path, bias: Sweep, names: Sequence[str]) -> NetworkSweep:
    """Read the Touchstone files that a bias table lists, one for each of its rows."""
    paths = listed_files(table, names)
    first = read_s2p(DataFile(paths[0]))
    check_table(table, len(paths) * len(first.frequency), 9)
    s, doubts = [first.s[0]], first.provenance.warnings[:1]
    for network in (read_s2p(DataFile(path)) for path in paths[1:]):
        if not same_frequencies(network.frequency, first.frequency) or network.z0 != first.z0:
            raise DataError(
                f"{network.name}: truncated, or on another frequency grid or reference impedance "
                f"than {first.name} ({len(network.frequency)} and {len(first.frequency)} points)"
            )
        s.append(network.s[0])
    origin = bias.provenance
    origin = replace(origin, source=str(table.parent), warnings=origin.warnings + doubts)
    bias = replace(bias, provenance=origin)
    return _with_extra(NetworkSweep(first.frequency, np.array(s), bias, first.z0), table)


def _with_extra(network: NetworkSweep, table: Path) -> NetworkSweep:
    path = table.with_name(EXTRA_TABLE)
    if not path.exists():
        return network
    whole = unflatten(read_table(read_lines(path), ColumnMap(), str(path))[0])
    if not isinstance(whole, NetworkSweep) or not np.array_equal(whole.s, network.s):
        raise DataError(f"{path}: no longer matches the files in {table.name}. Remove it.")
    return replace(network, extra=whole.extra)


def write_folder(network: NetworkSweep, folder: Path, *, durable: bool) -> None:
    """Write a new folder beside its place, then rename it, so that it appears whole."""
    check_limit(folder, len(network), MAX_FILES, "Touchstone files")
    if not network.bias.columns:
        raise DataError(f"{folder}: {network.name} has no bias. Write it as .s2p, .csv or .mdm.")
    try:
        if folder.exists() and (not folder.name or not folder.is_dir() or any(folder.iterdir())):
            raise DataError(f"{folder}: already exists. Remove it, or choose another name.")
        partial = folder.with_name(f".{folder.name}.{os.getpid()}{PARTIAL_SUFFIX}")
        try:
            partial.mkdir(exist_ok=True)
            _fill(partial, network, durable)
            if folder.exists():
                folder.rmdir()
            rename(partial, folder)
        finally:
            shutil.rmtree(partial, ignore_errors=True)
    except OSError as error:
        raise DataError(f"{folder}: cannot be written: {error.strerror or error}") from error
    if durable:
        sync_folder(folder.parent)


def _fill(folder: Path, network: NetworkSweep, durable: bool) -> None:
    names = [f"{row + 1:0{max(3, len(str(len(network))))}}.s2p" for row in range(len(network))]
    origin = network.provenance
    brief = Provenance(temperature=origin.temperature, simulated=origin.simulated)
    bias = Sweep(network.bias.columns, network.bias.status, provenance=brief)
    for row, name in enumerate(names):
        rows = slice(row, row + 1)
        point = NetworkSweep(network.frequency, network.s[rows], bias.take(rows), network.z0)
        write_atomic(folder / name, format_touchstone(point), durable=durable)
    if network.extra:
        write_atomic(folder / EXTRA_TABLE, format_csv(replace(network, bias=bias)), durable=durable)
    table = format_table(flatten(network.bias), network.bias, files=names)
    write_atomic(folder / BIAS_TABLE, table, durable=durable)
