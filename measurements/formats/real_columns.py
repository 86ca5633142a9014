"""A measurement as one flat table of real columns, which is how CSV, MDM and CITIfile hold it.

Status is the column ``<name>_status``. S-parameters take one row a bias point and frequency, and
a complex matrix takes the columns ``R:<name>(i,j)`` and ``I:<name>(i,j)``.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import DataError
from ..types import DC_COLUMNS, Floats, Measurement, NetworkSweep, Provenance, Sweep

STATUS = "_status"
COMPLEX_PART = re.compile(r"([RI]):(.+)\(([1-9]),([1-9])\)")
COMPLEX_HEADING = re.compile(r"(.+)_([1-9])([1-9])_(re|im)")  # the same in a CSV file


def bias_of(measurement: Measurement) -> Sweep:
    """Return the part of a measurement that holds its DC readings and provenance."""
    return measurement.bias if isinstance(measurement, NetworkSweep) else measurement


def warn(sweep: Sweep, *warnings: str) -> Sweep:
    """Return `sweep` with more warnings, each under its file's name."""
    named = (f"{sweep.name}: {warning}" for warning in warnings)
    every = tuple(dict.fromkeys((*sweep.provenance.warnings, *named)))
    return replace(sweep, provenance=replace(sweep.provenance, warnings=every))


def note(sweep: Sweep, **notes: str) -> Sweep:
    """Return `sweep` with more notes."""
    origin = sweep.provenance
    return replace(sweep, provenance=replace(origin, notes={**origin.notes, **notes}))


def flatten(measurement: Measurement) -> dict[str, NDArray[Any]]:
    """Return the measurement's flat table, with the DC columns first, in their usual order."""
    sweep = bias_of(measurement)
    names = [*(name for name in DC_COLUMNS if name in sweep), *sweep.columns]
    flat: dict[str, NDArray[Any]] = {name: sweep[name] for name in names}
    flat |= {name + STATUS: sweep.status[name] for name in names if name in sweep.status}
    if isinstance(measurement, Sweep):
        return flat
    flat = {name: np.repeat(values, len(measurement.frequency)) for name, values in flat.items()}
    flat["freq"] = np.tile(measurement.frequency, len(measurement))
    for name, values in {"S": measurement.s, **measurement.extra}.items():
        if values.shape[:2] != measurement.s.shape[:2] or values.ndim not in (2, 4):
            raise DataError(f"{sweep.name}: '{name}' is not given against bias and frequency")
        flat |= _split(name, values.reshape(-1, *values.shape[2:]))
    return flat


def _split(name: str, values: NDArray[Any]) -> dict[str, Floats]:
    if values.ndim == 1 and not np.iscomplexobj(values):
        return {name: values}
    matrices = values if values.ndim == 3 else values[:, None, None]
    return {
        f"{part}:{name}({i + 1},{j + 1})": take(matrices[:, i, j])
        for i, j in np.ndindex(matrices.shape[1:])
        for part, take in (("R", np.real), ("I", np.imag))
    }


def _join(columns: Mapping[str, Floats], source: str) -> dict[str, NDArray[Any]]:
    """Return the complex quantities: a matrix a row, or a number a row where it is 1 by 1."""
    sizes: dict[str, int] = {}
    for match in filter(None, map(COMPLEX_PART.fullmatch, columns)):
        sizes[match[2]] = max(sizes.get(match[2], 1), int(match[3]), int(match[4]))
    joined = {}
    for name, size in sizes.items():
        wanted = _split(name, np.empty((0, size, size), complex))
        if missing := [part for part in wanted if part not in columns]:
            raise DataError(f"{source}: the column {missing[0]} is missing")
        values = np.stack([columns[part] for part in wanted], axis=1).view(complex)
        joined[name] = values.reshape(-1, size, size) if size > 1 else values[:, 0]
    return joined


def to_sweep(columns: Mapping[str, Floats], source: str) -> Sweep:
    """Return the sweep in a flat table."""
    status = {}
    for name in columns:
        if (codes := columns.get(name + STATUS)) is not None:
            codes = np.where(np.isnan(codes), 0, codes)
            status[name] = codes.astype(np.uint8)
            if (status[name] != codes).any():
                raise DataError(f"{source}: the column {name}{STATUS} holds no status codes")
    flags = {name + STATUS for name in status}
    readings = {name: values for name, values in columns.items() if name not in flags}
    return Sweep(readings, status, provenance=Provenance(source))


def reference_resistance(impedances: Iterable[complex], source: str) -> float:
    """Return the one resistance that the ports are referred to; 50 ohm if none is stated."""
    z0, *others = set(impedances) or [50.0]
    if others or z0.imag or not z0.real > 0:
        raise DataError(f"{source}: both ports must have the same positive reference resistance")
    return z0.real


def unflatten(table: Sweep, z0: float = 50.0, s_name: str = "S") -> Measurement:
    """Return `table` as S-parameters against bias if it holds the matrix `s_name`, else as is."""
    if "freq" not in table or f"R:{s_name}(2,2)" not in table:
        return table
    real = {name: v for name, v in table.columns.items() if not COMPLEX_PART.fullmatch(name)}
    rows = _grid(real.pop("freq"), table.name)
    extra = {name: values[rows] for name, values in _join(table.columns, table.name).items()}
    s = extra.pop("S") if s_name == "S" else extra[s_name]
    if not np.isfinite(s).all():
        raise DataError(f"{table.name}: some S-parameters are missing or not finite")
    bias = {}
    for name, values in real.items():
        grid = values[rows]
        if np.array_equal(grid, np.broadcast_to(grid[:, :1], grid.shape), equal_nan=True):
            bias[name] = grid[:, 0].copy()
            continue
        extra[name] = grid
        if name in DC_COLUMNS:  # read again at each frequency
            bias[name] = np.median(grid, axis=1)
    status = {name: np.bitwise_or.reduce(bits[rows], axis=1) for name, bits in table.status.items()}
    sweep = replace(table, columns=bias, status=status)
    return NetworkSweep(table["freq"][rows[0]], s, sweep, z0, extra)


def _grid(frequency: Floats, source: str) -> NDArray[np.intp]:
    """Return the row of each bias point and frequency, whichever of them was swept faster."""
    index = np.arange(len(frequency))
    count = len(np.unique(frequency))
    if np.isfinite(frequency).all() and len(frequency) % count == 0:
        for rows in (index.reshape(-1, count), index.reshape(count, -1).T):
            if (frequency[rows] == frequency[rows[0]]).all():
                return rows
    raise DataError(
        f"{source}: the bias points do not all have the same frequencies; is the file truncated?"
    )
