"""The files of a Keithley 4200, from KITE or Clarius: a table of readings, and their settings.

The settings are a sheet of a workbook, or stand under the rows of a text file. They have a column
for each terminal, from which the sources that were not recorded are rebuilt.
"""

from collections.abc import Sequence

import numpy as np

from ..types import Measurement
from .column_map import ColumnMap
from .data_file import DataFile
from .real_columns import unflatten
from .tables.layout import split_cells
from .tables.numbers import is_number, setup_number
from .tables.reader import foreign_sweep
from .tables.side_by_side import stack_curves
from .tables.text_table import Table, parse_table

_TERMINALS = "Device Terminal"
_FIRST_SETTINGS = ("===", "Test Name", _TERMINALS)
_LONGEST_SETTINGS = 500  # lines; a test's settings take about 50
# KITE's names for the rows, and then Clarius's.
_FUNCTION = ("forcing function", "operation mode")
_LEVEL = ("start/level", "level", "start/bias", "bias")


def is_keithley(file: DataFile) -> bool:
    """Tell whether a file has a Keithley 4200's settings."""
    lines = file.sheets.get("Settings", []) if file.is_workbook else file.lines[-_LONGEST_SETTINGS:]
    return any(line.lstrip('"').startswith(_TERMINALS) for line in lines)


def read_keithley(file: DataFile) -> Measurement:
    """Read the table, and complete it from the settings."""
    column_map, source, lines = file.column_map, file.source, file.lines
    if file.is_workbook:
        settings = _settings_of(file.sheets["Settings"], file.sheet_name)
    else:
        start = next(i for i, line in enumerate(lines) if _starts_settings(line))
        lines, settings = [*lines[:start], ""], lines[start:]
    table = parse_table(lines, column_map, source)
    lengths = stack_curves(table, column_map, source)
    for terminal in _terminals(settings):
        _add_terminal(table, terminal, lengths, column_map, source)
    return unflatten(foreign_sweep(table, column_map, source))


def _starts_settings(line: str) -> bool:
    return line.lstrip('"').startswith(_FIRST_SETTINGS)


def _settings_of(lines: Sequence[str], sheet: str) -> Sequence[str]:
    """Return one run's part of the settings. Each is headed by its sheet's name between rules."""
    firsts = [line.partition("\t")[0].strip() for line in lines]
    rules = [first.startswith("===") for first in firsts]
    starts = [i for i in range(len(lines) - 2) if rules[i] and rules[i + 2] and not rules[i + 1]]
    names = [firsts[i + 1].replace(" ", "").lower() for i in starts]
    # KITE calls the sheet of the first run "Data", and its settings "Initial Run".
    wanted = "initialrun" if sheet == "Data" and "data" not in names else sheet
    wanted = wanted.replace(" ", "").lower()
    if wanted in names:
        return lines[starts[names.index(wanted)] : [*starts, len(lines)][names.index(wanted) + 1]]
    return lines if firsts.count(_TERMINALS) == 1 else []


def _terminals(settings: Sequence[str]) -> list[dict[str, str]]:
    """Return each terminal's settings, by the names of their rows in lower case."""
    start = next((i for i, line in enumerate(settings) if _TERMINALS in line[:20]), None)
    if start is None:
        return []
    delimiter = settings[start].replace('"', "")[len(_TERMINALS) :][:1] or "\t"
    rows = [split_cells(line, delimiter) for line in settings[start : start + _LONGEST_SETTINGS]]
    return [
        {row[0].lower(): row[column] for row in reversed(rows) if len(row) > column}
        for column in range(1, min(len(rows[0]), 20))
        if rows[0][column]
    ]


def _add_terminal(
    table: Table, terminal: dict[str, str], lengths: list[int], column_map: ColumnMap, source: str
) -> None:
    """Add what one terminal forced, such as a "Current Step", and its compliance."""

    def number(*rows: str) -> float | None:
        text = next((terminal[row] for row in rows if is_number(terminal.get(row, ""))), None)
        return None if text is None else setup_number(text, rows[0], source)

    function = next((terminal[row] for row in _FUNCTION if row in terminal), "").lower()
    is_common = function.startswith(("common", "ground"))
    if not is_common and not function.startswith(("voltage", "current")):
        return
    kind, other = ("I", "V") if function.startswith("current") else ("V", "I")
    place, name = terminal[_TERMINALS.lower()], terminal.get("name", "")
    name = place + kind if name.upper() in ("", "N/A") else name
    limited, limit = table.column_for(place + other, column_map), number("compliance")
    if limited and limit:
        table.compliance[limited] = abs(limit)
    level, step = 0.0 if is_common else number(*_LEVEL), number("step")
    if table.column_for(name, column_map):
        table.add_source(name, [0.0], column_map)  # which only marks it as forced
    elif level is not None and (is_common or "bias" in function):
        table.add_source(name, [level], column_map)
    elif level is not None and step and "step" in function and len(lengths) > 1:
        levels = level + step * np.arange(len(lengths))
        table.add_source(name, np.repeat(levels, lengths), column_map)
    else:
        table.warnings.append(f"neither the data nor the settings give {name:.40}")
