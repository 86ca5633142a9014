"""Writing IC-CAP MDM files: under the measurement's own header if it still fits, or a new one."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import DataError
from ...types import DC_COLUMNS, Measurement, NetworkSweep, Sweep
from ...units import ZERO_CELSIUS
from ..column_map import ColumnMap
from ..column_names import DIFFERENCES
from ..metadata import format_comments, plain_names
from ..real_columns import COMPLEX_PART, bias_of, flatten
from .header import Header, Variable, parse_header
from .reader import ROW_NUMBER, assemble, describe, resolve_names

Flat = Mapping[str, NDArray[Any]]


def format_mdm(measurement: Measurement) -> str:
    """Return the text of an MDM file."""
    sweep, flat = bias_of(measurement), flatten(measurement)
    z0 = measurement.z0 if isinstance(measurement, NetworkSweep) else 50.0
    if kept := _under_kept_header(sweep, flat, z0):
        return kept
    flat, renamed = plain_names(flat)
    rows = len(measurement.frequency) if isinstance(measurement, NetworkSweep) else None
    flat, inputs = _inputs(sweep, flat, rows)
    lines = ["BEGIN_HEADER", " ICCAP_INPUTS"]
    lines += [f"  {_declare(name, sweep, is_input=True)} {how}" for name, how in inputs.items()]
    lines += [" ICCAP_OUTPUTS", *(f"  {line}" for line in _outputs(sweep, flat, inputs))]
    lines += [*_values(sweep), "END_HEADER"]
    comments = format_comments("!", sweep, *renamed, *([("z0", "", z0)] if rows else []))
    body = _format_blocks(flat, parse_header(lines, sweep.name))
    return "! VERSION = 6.00\n" + comments + "\n".join(lines) + "\n" + body


def _under_kept_header(sweep: Sweep, flat: Flat, z0: float) -> str | None:
    """Return the file under its first header, if reading that would give the same measurement."""
    text = sweep.provenance.header
    if not text or z0 != 50.0:
        return None
    try:
        header = parse_header(text.split("\n"), sweep.name)
        names = resolve_names(header, ColumnMap(), sweep.name)
        theirs = _their_columns(flat, {column.name: name for name, column in names.items()}, header)
        again = assemble(describe(theirs, header, names, sweep.name), header)
        follows = all(_follows(theirs, variable, header) for variable in header.inputs)
    except (DataError, ValueError):  # a sweep in the header may be too damaged to compare with
        return None
    other, other_flat = bias_of(again), flatten(again)
    same = (
        replace(sweep.provenance, header="", warnings=()) == replace(other.provenance, warnings=())
        and (sweep.forced, sweep.compliance) == (other.forced, other.compliance)
        and flat.keys() == other_flat.keys()
        and all(np.array_equal(flat[name], other_flat[name], equal_nan=True) for name in flat)
        and follows
    )
    return f"{text}\n{_format_blocks(theirs, header)}" if same else None


def _their_columns(flat: Flat, their_names: Mapping[str, str], header: Header) -> Flat:
    """Return the columns that the header announces, under its names and in its order."""
    by_variable: dict[str, dict[str, NDArray[Any]]] = {v.name: {} for v in header.variables}
    for name, values in flat.items():
        if match := COMPLEX_PART.fullmatch(name):
            by_variable.get(match[2], {})[name] = values
        elif name in their_names:
            by_variable[their_names[name]][their_names[name]] = values
    return {name: values for group in by_variable.values() for name, values in group.items()}


def _follows(flat: Flat, variable: Variable, header: Header) -> bool:
    """Tell whether an input's column still has the size and the values that the header states."""
    if variable.name not in flat:
        return False
    values, rows = flat[variable.name], _block_length(flat, header)
    if len(values) % rows or len(values) // rows != (header.blocks or len(values) // rows):
        return False
    kind, *arguments = variable.sweep
    stated = {"CON": arguments[:1], "LIN": arguments[1:3], "LIST": arguments[2:]}.get(kind)
    # Rows are printed with fewer digits than the header: five at the least.
    return not stated or np.allclose(
        values[[0, -1]], [float(stated[0]), float(stated[-1])], rtol=1e-4, atol=1e-15
    )


def _block_length(flat: Flat, header: Header) -> int:
    if header.rows:
        return header.rows
    inner = next(variable.name for variable in header.inputs if variable.order == 1)
    return _period(flat[inner]) if inner in flat else 1


def _period(values: NDArray[Any]) -> int:
    """Return after how many rows the values repeat, or their length."""
    for period in np.flatnonzero(values == values[0])[1:]:
        if len(values) % period == 0 and (values[period:] == values[:-period]).all():
            return int(period)
    return len(values)


def _is_constant(values: NDArray[Any], rows: int) -> bool:
    blocks = values.reshape(-1, rows)
    return bool((blocks == blocks[:, :1]).all())


def _listed(order: int, values: NDArray[Any]) -> str:
    return f"LIST {order} {len(values)} {' '.join(map(repr, values.tolist()))}"


def _inputs(sweep: Sweep, flat: Flat, rows: int | None) -> tuple[Flat, dict[str, str]]:
    """Choose the inputs and their sweeps. `rows` is the number of frequencies, if there are any."""
    total = len(next(iter(flat.values())))
    voltages = (name for name in flat if name in (*DC_COLUMNS[:4], *DIFFERENCES))
    sources = [name for name in sweep.forced or voltages if name in flat]
    sources = [name for name in sources if np.isfinite(flat[name]).all()]
    moving = [name for name in sources if not _is_constant(flat[name], total)]
    inputs = {name: f"CON {flat[name][0]}" for name in sources if name not in moving}
    if rows:
        inner, length = "freq", rows
    else:
        inner = min(moving, key=lambda name: _period(flat[name]), default=ROW_NUMBER)
        length = _period(flat[inner]) if moving else total
    outer = next((n for n in moving if n != inner and _is_constant(flat[n], length)), ROW_NUMBER)
    if not rows and outer == ROW_NUMBER:
        length = total
    if inner == ROW_NUMBER or (outer == ROW_NUMBER and length < total):
        flat = {**flat, ROW_NUMBER: np.arange(total) // (rows or 1) + 1}
    masters = {inner: _listed(1, flat[inner][:length])}
    if length < total:
        masters[outer] = _listed(2, flat[outer][::length])
    for name in moving:
        for master in masters:
            offset = flat[name] - flat[master]
            if name not in masters and np.ptp(offset) < 1e-9 * np.ptp(flat[name]):
                inputs[name] = f"SYNC 1 {offset[0]:.12g} {master}"
    return flat, masters | inputs


def _declare(name: str, sweep: Sweep, *, is_input: bool) -> str:
    """Return the start of a header line: the name, the mode and, for a source, how it is wired."""
    if name in (*DC_COLUMNS, *DIFFERENCES):
        terminal, low = name[1].upper(), name[2:].upper() or "GROUND"
        limit = sweep.compliance.get({"v": "i", "i": "v"}[name[0]] + name[1], 0)
        return (
            f"{name} {name[0].upper()} {terminal} {low} SMU_{terminal} {limit if is_input else 'M'}"
        )
    if is_input:
        return f"{name} F" if name == "freq" else f"{name} P {name} DEFAULT"
    if name == "c":
        junction = next((other for other in DIFFERENCES if other in sweep), "")
        return f"c C {' '.join(junction[1:].upper()) or 'DEFAULT DEFAULT'} CM M"
    return f"{name} U"


def _outputs(sweep: Sweep, flat: Flat, inputs: Mapping[str, str]) -> Iterator[str]:
    for name in flat:
        match = COMPLEX_PART.fullmatch(name)
        if not match and name not in inputs:
            yield _declare(name, sweep, is_input=False)
        elif match and name == f"R:{match[2]}(1,1)":
            scattering = match[2][0] in "Ss" and f"R:{match[2]}(2,2)" in flat
            yield f"{match[2]} S B C GROUND NWA M" if scattering else f"{match[2]} U"


def _values(sweep: Sweep) -> list[str]:
    """Return the ICCAP_VALUES section: the temperature, and the notes that it can hold."""
    values = {
        key: text
        for key, text in sweep.provenance.notes.items()
        if re.fullmatch(r"\w+", key, re.ASCII) and re.fullmatch(r"[ !#-~]*", text)
    }
    if sweep.provenance.temperature is not None:
        values["TEMP"] = f"{sweep.provenance.temperature - ZERO_CELSIUS:.10g}"
    lines = [f'  {key} "{text}"' for key, text in values.items()]
    return [" ICCAP_VALUES", *lines] if lines else []


def _format_blocks(flat: Flat, header: Header) -> str:
    rows = _block_length(flat, header)
    inner = [variable.name for variable in header.inputs if variable.order == 1]
    constants = [
        variable.name
        for variable in header.inputs
        if variable.order != 1
        and variable.sweep[-1] not in inner
        and _is_constant(flat[variable.name], rows)
    ]
    names = list(dict.fromkeys([*inner, *(name for name in flat if name not in constants)]))
    cells = (map(repr, flat[name].tolist()) for name in names)
    table = list(map(" ".join, zip(*cells, strict=True)))
    parts = []
    for start in range(0, len(table), rows):
        parts += ["", "BEGIN_DB", *(f" ICCAP_VAR {n} {flat[n][start]}" for n in constants)]
        parts += ["", " #" + " ".join(names), *("  " + row for row in table[start : start + rows])]
        parts.append("END_DB")
    return "\n".join(parts) + "\n"
