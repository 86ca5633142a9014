"""From a table, ours or another program's, to a measurement in our names and SI units."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from textwrap import shorten

import numpy as np

from ...errors import DataError
from ...text import NUMBER, ends_inside_a_number
from ...types import Floats, Provenance, Sweep
from ...units import ZERO_CELSIUS
from ..column_map import Column, ColumnMap, column_option
from ..column_names import UNITS, is_channel_name, magnitude_of, our_name, parse_heading
from ..derived_columns import add_constants, add_current, add_voltages, ground_emitter
from ..metadata import Comments, parse_comments
from ..real_columns import COMPLEX_HEADING, note, to_sweep, warn
from .hp4155 import add_4155_sweeps
from .side_by_side import stack_curves
from .text_table import Table, parse_table

_NO_READING = 1e37  # analyzers fill the points that they did not measure with 9.91E+37 or more
_OVERFLOW = 1e21  # a Keithley 4200 gives 1E+22 and more for a reading that is out of range
_NO_READING_WORDS = re.compile(r"\b(?:setting|nominal|limit|flag|time|index)", re.IGNORECASE)
_TEMPERATURE = re.compile(
    rf"\b(?:temperature|temp|t)\b[ :=]*({NUMBER}) ?(?:deg ?|\u00b0)?([CK])\b", re.IGNORECASE
)


class OtherDataError(DataError):
    """A file that may be whole, but holds no transistor's columns. A folder's reader skips it."""


def read_table(
    lines: Sequence[str], column_map: ColumnMap, source: str
) -> tuple[Sweep, list[str], float]:
    """Return the flat table in the lines, the Touchstone files that it lists, and its impedance."""
    comments = parse_comments("#", lines, source)
    table = parse_table(lines, column_map, source)
    if comments:
        comments.check_whole(lines, table.rows)
        return _ours(table, comments, column_map), table.files, comments.z0
    warn_if_cut(table, lines)
    add_4155_sweeps(table, column_map, source)
    return foreign_sweep(table, column_map, source), table.files, 50.0


def warn_if_cut(table: Table, lines: Sequence[str]) -> None:
    """A number that has lost its exponent is far larger than the ones above it."""
    last = np.abs(next(reversed(table.numbers.values()), np.zeros(0)))
    if ends_inside_a_number(lines) and len(last) > 1 and last[-1] > 10 * last[:-1].max():
        table.warnings.append("the last number has no line end after it, and looks truncated")


def _flat_name(heading: str) -> str:
    if match := COMPLEX_HEADING.fullmatch(heading):
        return f"{match[4][0].upper()}:{match[1]}({match[2]},{match[3]})"
    return heading


def _in_si(table: Table, names: Mapping[str, Column]) -> dict[str, Floats]:
    columns = {}
    for heading, column in names.items():
        factor = np.sign(column.factor) if heading in table.in_si else column.factor
        values = table.numbers[heading] * factor
        columns[_flat_name(column.name)] = values + 0.0 if factor < 0 else values  # no -0.0
    return columns


def _ours(table: Table, comments: Comments, column_map: ColumnMap) -> Sweep:
    source = comments.source
    if table.repeats:
        raise DataError(f"{source}: two columns are named '{min(table.repeats.values()):.40}'")
    table.numbers = {name: np.where(np.isinf(v), np.nan, v) for name, v in table.numbers.items()}
    names = column_map.resolve(table.numbers, source, table.units, order=table.order)
    sweep = comments.describe(to_sweep(comments.restore_names(_in_si(table, names)), source))
    return add_voltages(add_constants(warn(sweep, *table.warnings), column_map))


def foreign_sweep(table: Table, column_map: ColumnMap, source: str) -> Sweep:
    """Return another program's table in our names and SI units."""
    stack_curves(table, column_map, source)
    for heading, values in list(table.numbers.items()):
        taken = np.abs(values) < (_OVERFLOW if column_map.meaning(heading) else _NO_READING)
        table.numbers[heading] = np.where(taken, values, np.nan)
        if not taken.any():
            del table.numbers[heading]
    names = column_map.resolve(table.numbers, source, table.units, order=table.order)
    channels = _unnamed_channels(table, names, source)
    sweep = replace(
        to_sweep(_in_si(table, names), source),
        forced=tuple(dict.fromkeys(names[name].name for name in table.forced if name in names)),
        compliance={names[n].name: limit for n, limit in table.compliance.items() if n in names},
        provenance=_provenance(table, source),
    )
    if stated := [c.name for name, c in names.items() if c.unit_stated or name in table.in_si]:
        sweep = note(sweep, units_stated=" ".join(stated))
    sweep = add_voltages(add_constants(warn(sweep, *table.warnings), column_map))
    # A channel with no terminal may be the very emitter or substrate that seems to be missing.
    return sweep if channels else add_current(ground_emitter(sweep))


def _unnamed_channels(table: Table, names: Mapping[str, Column], source: str) -> list[str]:
    """Return the columns that need ``--column``, and warn of them. Refuse a table of only such."""
    ours = {column.name for column in names.values() if column.name in UNITS}
    unknown = [heading for heading, column in names.items() if column.name not in UNITS]
    channels = [heading for heading in unknown if is_channel_name(heading)]
    if not ours and (not table.order or table.order[0] != "column 1" or channels):
        listed = shorten(", ".join(names) or "none", 400, placeholder=" ...")
        raise OtherDataError(
            f"{source}: no column is a terminal's voltage or current (it has: {listed}). "
            + _advice(table, channels or unknown, ours)
        )
    if not ours:
        raise OtherDataError(
            f"{source}: its {len(table.order)} columns have no row of column names. Name them by "
            "position, as in --column 1=vb --column 2=ib --column 3=ic."
        )
    has_voltage = any(name.startswith("v") for name in ours)
    for heading in unknown:  # such as ngspice's "v-sweep"
        is_source = "sweep" in heading.lower() or not has_voltage
        if is_source and heading.lower().startswith("v") and heading not in channels:
            channels.append(heading)
    known = [table.numbers[heading] for heading in names if heading not in unknown]
    channels = [h for h in channels if not _repeats(h, table.numbers[h], known)]
    if channels:
        advice = _advice(table, channels, ours)
        table.warnings.append(f"no terminal is known for {', '.join(channels):.200}. {advice}")
    return channels


def _repeats(heading: str, values: Floats, known: Sequence[Floats]) -> bool:
    """Tell whether a column that varies is one of the `known`, to a simulator's tolerance.

    A simulator writes a source beside the node that it drives, and its current with either sign.
    """
    if not heading.lower().startswith("v"):
        values, known = np.abs(values), [np.abs(other) for other in known]
    slack = 1e-3 * (np.nanmax(values) - np.nanmin(values))
    return bool(slack) and any(np.allclose(values, other, 0, slack) for other in known)


def _advice(table: Table, headings: Sequence[str], ours: set[str]) -> str:
    """Return the options that the first few headings are likeliest to need."""
    options, taken = [], set(ours) | {name[:2] for name in ours}
    readings = [heading for heading in headings if not _NO_READING_WORDS.search(heading)]
    for heading in (readings or headings)[:3]:
        parsed = parse_heading(heading)
        inner = magnitude_of(heading)
        name, size = (inner or parsed.name).lower(), np.nanmax(np.abs(table.numbers[heading]))
        if inner and (meant := our_name(inner)):
            choices = [meant]
        elif re.match(r"i\(v|v\w*#branch", name):  # SPICE counts it into the source's + end
            sign = "-" if parsed.sign > 0 and not inner else ""
            choices = [sign + ("ib" if re.search("vb", name) else "ic")]
        elif name.startswith("i") or name.endswith("i") or "curr" in name:
            choices = ["ic", "ib", "ie"]
        else:  # the base is not driven beyond about 1.5 V, and the collector usually is
            choices = ["vb", "vc", "ve"] if size <= 1.5 else ["vc", "vb", "ve"]
        if guess := next((choice for choice in choices if choice.lstrip("-") not in taken), None):
            taken.add(guess.lstrip("-"))
            options.append(column_option(heading if inner else parsed.name, guess))
    if not options:
        return "If one is a terminal's voltage or current, name it with --column."
    return f"Say what each is, as in {' '.join(options)}."


def _provenance(table: Table, source: str) -> Provenance:
    title = " / ".join(filter(None, (" ".join(filter(None, row)) for row in table.title)))
    stated = _TEMPERATURE.search(re.sub(r"(?<=\d),(?=\d)", ".", title))
    kelvin = stated and round(float(stated[1]) + (ZERO_CELSIUS if stated[2] in "cC" else 0), 9)
    return Provenance(source, kelvin, notes={"title": title} if title else {})
