"""Curves that stand side by side in a table, put one under another.

Their columns are numbered (``IC(1)``, ``IC(2)``), carry the stepped source (``IC @ IB=10uA``), or
repeat the same headings. A column that appears once, such as VCE, serves every curve.
"""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ...errors import DataError
from ...size_limits import check_table
from ...types import Floats
from ..column_map import ColumnMap, column_option
from ..column_names import CurveHeading, our_name, parse_heading, split_curve
from .numbers import setup_number
from .text_table import Table


@dataclass
class _Curve:
    columns: dict[str, str] = field(default_factory=dict)  # the table's heading, by its base
    step: CurveHeading | None = None  # the stepped source, where a label states it


def stack_curves(table: Table, column_map: ColumnMap, source: str) -> list[int]:
    """Leave the table with one column for each quantity, and return the rows in each curve."""
    named = column_map.named(list(table.numbers), table.order)
    curves, singled_out = _labelled(table, column_map), named
    if not curves:  # a repeated heading stands for every curve, so only a position picks one
        curves = _repeated(table, column_map)
        singled_out = named - column_map.named(list(table.numbers))
    chosen = [curve for curve in curves if singled_out & set(curve.columns.values())]
    lengths = [table.rows]
    if curves and len(chosen) < 2:
        for curve in curves if chosen else ():
            if curve is not chosen[0]:
                table.warnings.append("--column names one of its curves. The others are left out")
                for heading in curve.columns.values():
                    del table.numbers[heading]
        lengths = _stack(table, chosen or curves, singled_out, column_map, source)
    _merge_repeats(table, named, column_map, source)
    return lengths


def _labelled(table: Table, column_map: ColumnMap) -> list[_Curve]:
    """Return the curves whose columns carry a number or the stepped source."""
    plain = {parse_heading(heading).ours for heading in table.numbers} - {None}
    curves: dict[tuple[str, str], _Curve] = {}
    for heading in table.numbers:
        part = split_curve(heading)
        base = part.base
        if part.stepped and base[:1] in " ([" and our_name(part.stepped) in ("ib", "vb", "vbe"):
            base = "IC" + base  # under "IB=10uA" alone stands an output curve
            table.warnings.append("the columns that name only a base drive are taken as IC")
        # Beside IC itself, IC2 is another quantity and not another curve.
        if base and part.label and parse_heading(base).ours not in plain:
            curve = curves.setdefault((part.stepped, part.label), _Curve())
            curve.columns[base] = heading
            curve.step = part if part.stepped else None
    bases = {base for curve in curves.values() for base in curve.columns}
    if plain and not any(map(column_map.meaning, bases)):
        return []
    if any(stepped for stepped, _ in curves):
        return list(curves.values())
    numbered = {int(label): curve for (_, label), curve in curves.items()}
    # IC_25 and IC_85 are more likely two temperatures than two curves.
    if sorted(numbered) not in (list(range(len(curves))), list(range(1, len(curves) + 1))):
        return []
    if len(curves) > 1 and not any(heading.endswith("(1)") for heading in table.numbers):
        table.warnings.append(
            f"its numbered columns are taken as {len(curves)} curves of one device"
        )
    return [numbered[number] for number in sorted(numbered)]


def _repeated(table: Table, column_map: ColumnMap) -> list[_Curve]:
    """Return the curves under repeated headings, if something tells one curve from the next."""
    curves: list[_Curve] = []
    seen: Counter[str] = Counter()
    repeated = set(table.repeats.values())
    for heading in table.numbers:
        if (base := table.repeats.get(heading, heading)) in repeated:
            if seen[base] == len(curves):
                curves.append(_Curve())
            curves[seen[base]].columns[base] = heading
            seen[base] += 1
    for row in table.title[-3:]:  # as in "IB=10uA,,IB=20uA," above the headings
        steps = [part for part in map(split_curve, row) if part.stepped]
        if len(steps) == len(curves):
            for curve, step in zip(curves, steps, strict=True):
                curve.step = step
    in_blocks = len(seen) > 1 and len(set(seen.values())) == 1
    told_apart = in_blocks or any(curve.step for curve in curves)
    return curves if told_apart and any(map(column_map.meaning, seen)) else []


def _stack(
    table: Table, curves: list[_Curve], kept: set[str], column_map: ColumnMap, source: str
) -> list[int]:
    """Stack the curves under their base headings. Those in `kept` stay as they are written."""
    own = {heading for curve in curves for heading in curve.columns.values()}
    shared = {heading: values for heading, values in table.numbers.items() if heading not in own}
    bases = {base for curve in curves for base in curve.columns}
    check_table(source, table.rows * len(curves), len(shared) + len(bases) + len(curves[0].columns))
    parts: list[dict[str, Floats]] = []
    for curve in curves:
        part = {}
        for base, heading in curve.columns.items():
            name = heading if heading in kept else base
            part[name] = table.numbers[heading]
            table.units[name] = table.units.get(heading, "")
            table.in_si |= {name} if heading in table.in_si else set()
        taken = ~np.isnan(list(part.values())).all(axis=0)  # a short curve ends in empty cells
        part |= shared
        if curve.step and our_name(curve.step.stepped) not in map(column_map.meaning, part):
            name, label = curve.step.stepped, curve.step.label.strip(" ,")
            part[name] = np.full(table.rows, setup_number(label, name, source))
            table.forced.append(name)
        parts.append({name: values[taken] for name, values in part.items()})
    lengths = [len(next(iter(part.values()))) for part in parts]
    names = dict.fromkeys(name for part in parts for name in part)
    check_table(source, sum(lengths), len(names))
    table.numbers = {
        name: np.concatenate(
            [part.get(name, np.full(n, np.nan)) for part, n in zip(parts, lengths, strict=True)]
        )
        for name in names
    }
    return lengths


def _merge_repeats(table: Table, named: set[str], column_map: ColumnMap, source: str) -> None:
    """Drop a column that repeats another with its numbers, as ngspice repeats the sweep."""
    for name, first in table.repeats.items():
        if name in named or name not in table.numbers or first not in table.numbers:
            continue
        position = table.order.index(name) + 1
        if np.array_equal(table.numbers[name], table.numbers[first], equal_nan=True):
            del table.numbers[name]
        elif ours := column_map.meaning(first):
            picked = {table.repeats.get(heading, heading) for heading in named}
            if first not in picked or column_map.named([first]):
                raise DataError(
                    f"{source}: two columns are named '{first:.40}'. Choose one by its position, "
                    f"as in {column_option(str(position), ours)}."
                )
