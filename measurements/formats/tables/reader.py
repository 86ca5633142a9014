"""From a table, ours or another program's, to a measurement in our names and SI units."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...errors import DataError
from ...text import NUMBER, ends_inside_a_number
from ...types import Floats, Provenance, Sweep
from ...units import ZERO_CELSIUS
from ..column_names import UNITS, Column, ColumnMap, is_channel_name
from ..derived_columns import add_constants, add_current, add_voltages, ground_emitter
from ..metadata import Comments, parse_comments
from ..real_columns import COMPLEX_HEADING, note, to_sweep, warn
from .analyzer_exports import add_4155_sweeps, is_easyexpert, parse_easyexpert
from .text_table import Table, parse_table

_NO_READING = 1e37  # analyzers fill the points that they did not measure with 9.91E+37 or more
_TEMPERATURE = re.compile(
    rf"\b(?:temperature|temp|t)\b[ :=]*({NUMBER}) ?(?:deg ?|\u00b0)?([CK])\b", re.IGNORECASE
)


def read_table(
    lines: Sequence[str], column_map: ColumnMap, source: str
) -> tuple[Sweep, list[str], float]:
    """Return the flat table in the lines, the Touchstone files that it lists, and its impedance."""
    comments = parse_comments("#", lines, source)
    parse = parse_easyexpert if is_easyexpert(lines) else parse_table
    table = parse(lines, column_map, source)
    if comments:
        comments.check_whole(lines, table.rows)
        return _ours(table, comments, column_map), table.files, comments.z0
    add_4155_sweeps(table, source)
    if ends_inside_a_number(lines) and _last_value_jumps(table):
        table.warnings.append("the last number has no line end after it, and looks truncated")
    return foreign_sweep(table, column_map, source), table.files, 50.0


def _last_value_jumps(table: Table) -> bool:
    """A number that has lost its exponent is far larger than the ones above it."""
    last = np.abs(next(reversed(table.numbers.values()), np.zeros(0)))
    return len(last) > 1 and last[-1] > 10 * last[:-1].max()


def _flat_name(heading: str) -> str:
    if match := COMPLEX_HEADING.fullmatch(heading):
        return f"{match[4][0].upper()}:{match[1]}({match[2]},{match[3]})"
    return heading


def _in_si(table: Table, names: Mapping[str, Column]) -> dict[str, Floats]:
    return {
        _flat_name(column.name): table.numbers[name] * (1 if name in table.in_si else column.factor)
        for name, column in names.items()
    }


def _ours(table: Table, comments: Comments, column_map: ColumnMap) -> Sweep:
    source = comments.source
    table.numbers = {name: np.where(np.isinf(v), np.nan, v) for name, v in table.numbers.items()}
    columns = _in_si(table, column_map.resolve(table.numbers, source, table.units))
    sweep = comments.describe(to_sweep(comments.restore_names(columns), source))
    return add_voltages(add_constants(warn(sweep, *table.warnings), column_map.constants))


def foreign_sweep(table: Table, column_map: ColumnMap, source: str) -> Sweep:
    """Return another program's table in our names and SI units."""
    blanked = {n: np.where(np.abs(v) < _NO_READING, v, np.nan) for n, v in table.numbers.items()}
    table.numbers = {name: values for name, values in blanked.items() if not np.isnan(values).all()}
    names = column_map.resolve(table.numbers, source, table.units)
    unknown = [name for name, column in names.items() if column.name not in UNITS]
    channels = [name for name in unknown if is_channel_name(name)]
    example = (*channels, *unknown, "V3")[0]
    ours = "ic" if example.lower().startswith(("i", "c")) else "vc"
    advice = f"Say what each is, as in --column '{example:.40}={ours}'."
    if len(unknown) == len(names):
        raise DataError(
            f"{source}: no column is a terminal's voltage or current (it has: "
            f"{', '.join(names) or 'none':.200}). {advice}"
        )
    if channels:
        table.warnings.append(f"no terminal is known for {', '.join(channels)}. {advice}")
    sweep = replace(
        to_sweep(_in_si(table, names), source),
        forced=tuple(dict.fromkeys(names[name].name for name in table.forced if name in names)),
        compliance={names[n].name: limit for n, limit in table.compliance.items() if n in names},
        provenance=_provenance(table, source),
    )
    if stated := [c.name for name, c in names.items() if c.unit_stated or name in table.in_si]:
        sweep = note(sweep, units_stated=" ".join(stated))
    sweep = add_voltages(add_constants(warn(sweep, *table.warnings), column_map.constants))
    # A channel with no terminal may be the very emitter or substrate that seems to be missing.
    return sweep if channels else add_current(ground_emitter(sweep))


def _provenance(table: Table, source: str) -> Provenance:
    title = " / ".join(filter(None, (" ".join(filter(None, row)) for row in table.title)))
    stated = _TEMPERATURE.search(re.sub(r"(?<=\d),(?=\d)", ".", title))
    kelvin = stated and round(float(stated[1]) + (ZERO_CELSIUS if stated[2] in "cC" else 0), 9)
    return Provenance(source, kelvin, notes={"title": title} if title else {})
