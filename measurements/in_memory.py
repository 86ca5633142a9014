"""Measurements from a pandas DataFrame or from scikit-rf networks, named as a file's would be."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from .errors import DataError, UsageError
from .formats.column_map import ColumnMap
from .formats.derived_columns import add_constants, add_voltages
from .formats.real_columns import bias_of, reference_resistance, unflatten, warn
from .formats.tables.reader import OtherDataError, foreign_sweep
from .formats.tables.text_table import Table, unique_headings
from .formats.touchstone.stated_bias import stated_bias
from .formats.two_port import same_frequencies
from .types import Measurement, NetworkSweep, Provenance, Sweep

if TYPE_CHECKING:
    import pandas
    import skrf

_S_COLUMN = re.compile(r"s([12])([12])", re.IGNORECASE)


def as_measurement(
    data: object, *, columns: Mapping[str, str] | None = None, name: str = ""
) -> Measurement:
    """Return a DataFrame, a Network, or a NetworkSet or list of networks, as one measurement.

    A DataFrame's headings, and the biases in the networks' ``params``, are understood as a file's
    columns are, and `columns` is as for `read`. `name` is what messages call the result. A
    measurement is returned as it is.
    """
    if isinstance(data, Sweep | NetworkSweep):
        return data
    column_map = ColumnMap(columns)
    # By their modules' names, so that neither library is imported for the other's sake.
    kinds = {f"{kind.__module__.partition('.')[0]}.{kind.__name__}" for kind in type(data).__mro__}
    with np.errstate(all="ignore"):
        if "pandas.DataFrame" in kinds:
            found = _from_frame(data, column_map, name or "the DataFrame")  # pyright: ignore[reportArgumentType]
        else:
            found = _from_networks(_networks(data), column_map, name)
    bias = warn(bias_of(found), *column_map.unused_warnings())
    return replace(found, bias=bias) if isinstance(found, NetworkSweep) else bias


def _from_frame(frame: pandas.DataFrame, column_map: ColumnMap, source: str) -> Measurement:
    """Take the columns, and then any named index. Complex ``s11`` to ``s22`` are S-parameters."""
    levels = [level for level in frame.index.names if level is not None and level not in frame]
    series = [column for _, column in frame.items()]
    series += [frame.index.get_level_values(level) for level in levels]
    headings, repeats = unique_headings([str(label) for label in (*frame.columns, *levels)])
    table = Table(order=headings, repeats=repeats)
    if frame.empty:
        raise DataError(f"{source}: it is empty")
    known = column_map.known(headings)
    for heading, values in zip(headings, series, strict=True):
        try:
            if values.dtype.kind == "c":
                element = _S_COLUMN.fullmatch(heading)
                label = f"S({element[1]},{element[2]})" if element else f"{heading}(1,1)"
                numbers = np.array(values, dtype=np.complex128)
                table.numbers |= {f"R:{label}": numbers.real, f"I:{label}": numbers.imag}
            else:
                table.numbers[heading] = values.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError):
            if heading in known:
                raise DataError(f"{source}: the column '{heading}' holds text") from None
            table.warnings.append(f"the column '{heading:.40}' holds text and is left out")
    units = frame.attrs.get("units")
    table.units = {str(k): str(v) for k, v in units.items()} if isinstance(units, dict) else {}
    return unflatten(foreign_sweep(table, column_map, source))


def _networks(data: object) -> list[skrf.Network]:
    import skrf
    from skrf.networkSet import NetworkSet

    if isinstance(data, NetworkSet):
        data = data.ntwk_set
    networks = list(data) if isinstance(data, list | tuple) else [data]
    if not networks or not all(isinstance(network, skrf.Network) for network in networks):
        raise UsageError(
            "expected a measurement, a pandas DataFrame, or one or more scikit-rf networks, "
            f"got {data!r:.60}"
        )
    return networks  # pyright: ignore[reportReturnType]


def _from_networks(
    networks: Sequence[skrf.Network], column_map: ColumnMap, name: str
) -> NetworkSweep:
    """Take each network for one bias point."""
    first = networks[0]
    source = name or (first.name if len(networks) == 1 and first.name else "the networks")
    for number, network in enumerate(networks, 1):
        if not hasattr(network, "s") or not len(network):
            raise DataError(f"{source}: network {number} is empty")
        if network.nports != 2 or not np.isfinite(network.s).all():
            raise DataError(f"{source}: network {number} is no two-port with finite S-parameters")
        if not same_frequencies(network.f, first.f):
            raise DataError(f"{source}: network {number} has other frequencies than the first")
    impedances = [z for network in networks for z in np.unique(network.z0).tolist()]
    z0 = reference_resistance(impedances, source)
    s = np.array([network.s for network in networks])
    return NetworkSweep(first.f, s, _bias(networks, column_map, source), z0)


def _commented_bias(network: skrf.Network) -> dict[str, float]:
    comments = [f"!{line}" for line in str(network.comments or "").splitlines()]
    return stated_bias(comments, network.s)


def _bias(networks: Sequence[skrf.Network], column_map: ColumnMap, source: str) -> Sweep:
    points = [network.params or _commented_bias(network) for network in networks]
    numbers = {
        str(key): np.array([point[key] for point in points], dtype=float)
        for key in points[0]
        if all(isinstance(point.get(key), Real) for point in points)
    }
    try:
        return foreign_sweep(Table(numbers, list(numbers)), column_map, source)
    except OtherDataError:
        # Several networks need a column of some kind to be rows of one measurement.
        rows = {"network": np.arange(len(points), dtype=np.float64)} if len(points) > 1 else {}
        bias = Sweep(numbers or rows, provenance=Provenance(source))
        return add_voltages(add_constants(bias, column_map))
