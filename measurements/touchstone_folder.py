"""S-parameters against bias as a folder: one Touchstone file a bias point, and a table of them."""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np

from .atomic import PARTIAL_SUFFIX, sync_folder, write_atomic
from .csv_file import format_csv, format_table, read_csv, read_table
from .errors import DataError
from .flat import flatten
from .names import ColumnMap
from .text import read_lines
from .touchstone import format_touchstone, read_touchstone
from .types import NetworkSweep, Provenance, Sweep

BIAS_TABLE = "bias.csv"
EXTRA_TABLE = "extra.csv"


def bias_table(folder: Path) -> Path | None:
    """Return the folder's bias table, if it is a Touchstone folder."""
    return folder / BIAS_TABLE if (folder / BIAS_TABLE).is_file() else None


def read_folder(table_path: Path, column_map: ColumnMap) -> NetworkSweep:
    """Read the Touchstone files that a bias table lists."""
    folder = table_path.parent
    bias, table, _ = read_table(read_lines(table_path), column_map, str(table_path))
    networks = [read_touchstone(folder / name) for name in table.texts["file"]]
    bias = replace(bias, provenance=replace(bias.provenance, source=str(folder)))
    s = np.concatenate([network.s for network in networks])
    extra = read_csv(folder / EXTRA_TABLE, column_map) if (folder / EXTRA_TABLE).exists() else None
    more = extra.extra if isinstance(extra, NetworkSweep) else {}
    return NetworkSweep(networks[0].frequency, s, bias, networks[0].z0, more)


def write_folder(network: NetworkSweep, folder: Path, *, durable: bool) -> None:
    """Write a new folder beside its place, then rename it, so that it appears whole."""
    partial = folder.with_name(f".{folder.name}.{os.getpid()}{PARTIAL_SUFFIX}")
    try:
        if folder.exists():
            if not folder.is_dir() or any(folder.iterdir()):
                raise DataError(f"{folder}: already exists. Remove it, or choose another name.")
            folder.rmdir()
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir()
        _fill(partial, network, durable)
        partial.rename(folder)
    except OSError as error:
        raise DataError(f"{folder}: cannot be written: {error.strerror or error}") from error
    finally:
        shutil.rmtree(partial, ignore_errors=True)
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
    table = {**flatten(network.bias), "file": np.array(names)}
    write_atomic(folder / BIAS_TABLE, format_table(table, network.bias), durable=durable)
