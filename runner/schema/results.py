"""Checking a sequence's ``results`` before anything is measured: names, units and limits."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from ...extraction import methods
from ...measurements.errors import UsageError, suggest
from ...measurements.units import format_quantity, parse_quantity, unit_factor
from .arithmetic import Expression, Name, Operation, names_in, parse, parts
from .decisions import Search
from .fields import DIFFERENCES
from .result_units import bare_factor, has_prefix, si_unit, unit_of
from .sequence import Bias, ResultEntry, Sequence, Span, Step

COLUMN_UNITS = {
    **dict.fromkeys(("vb", "vc", "ve", "vs", *DIFFERENCES), "V"),
    **dict.fromkeys(("ib", "ic", "ie", "is"), "A"),
    "c": "F",
    "g": "S",
}
JUNCTION_COLUMN = {"base-emitter": "vbe", "base-collector": "vbc", "substrate-collector": "vsc"}
_TABLE_COLUMNS = ("site", "wafer", "x", "y", "subsite", "chuck", "status", "simulated", "reason")


class ResultError(UsageError):
    """A fault in the result `name`, at the keys `below` it."""

    def __init__(self, name: str, message: str, *below: str) -> None:
        super().__init__(message)
        self.name, self.below = name, below


@dataclass(frozen=True)
class Known:
    """A result's unit, and the steps that must be measured before it has a value."""

    unit: str
    steps: frozenset[str]


def method_results(sequence: Sequence) -> dict[str, Known]:
    """Return every result that the sequence's methods may give."""
    return {
        prefixed(entry.prefix, name): Known(unit, frozenset(entry.steps or ()))
        for entry in sequence.extract
        for name, unit in methods()[entry.method].parameters.items()
    }


def prefixed(prefix: str | None, name: str) -> str:
    """Return ``before_HFE``."""
    return f"{prefix}_{name}" if prefix else name


def known_results(sequence: Sequence) -> dict[str, Known]:
    """Return the results of a checked sequence, those of its methods included."""
    known = method_results(sequence)
    for name in in_order({name: entry.value for name, entry in sequence.results.items()}):
        known[name] = _known(sequence.results[name], known)
    return known


def in_order(values: Mapping[str, str]) -> list[str]:
    """Return the names of results so that each follows those that its value uses."""
    needs = {}
    for name, value in values.items():
        try:
            needs[name] = [used for used in names_in(parse(value)) if used in values]
        except UsageError as error:
            raise ResultError(name, str(error), "value") from None
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        message = f"it depends on itself ({' needs '.join(circle):.200})"
        raise ResultError(circle[0], message, "value") from None


def checked_results(
    sequence: Sequence, others: Mapping[str, Known] | None = None
) -> dict[str, ResultEntry]:
    """Return a flat sequence's results with their units, and every number in SI units.

    `others` are results from elsewhere that they may use.
    """
    known, checked = method_results(sequence) | dict(others or {}), {}
    for name in sequence.results:
        if name in COLUMN_UNITS or name in known:
            taken = "a column" if name in COLUMN_UNITS else "another result"
            raise ResultError(name, f"'{name}' is the name of {taken}. Choose another.")
        if name in _TABLE_COLUMNS or name.endswith(("_sigma", "_bound")):
            raise ResultError(name, f"a wafer's table keeps '{name}' for itself. Choose another.")
    steps = {step.name: step for step in sequence.steps if step.name and not step.prompt}
    for name in in_order({name: entry.value for name, entry in sequence.results.items()}):
        checked[name] = _checked(name, sequence.results[name], steps, known)
        known[name] = _known(checked[name], known)
    return {name: checked[name] for name in sequence.results}


def _known(entry: ResultEntry, known: Mapping[str, Known]) -> Known:
    used = [known[name].steps for name in names_in(parse(entry.value)) if name in known]
    return Known(entry.unit or "", frozenset([entry.step] if entry.step else []).union(*used))


def _checked(
    name: str, entry: ResultEntry, steps: Mapping[str, Step], known: Mapping[str, Known]
) -> ResultEntry:
    if entry.step is not None and entry.step not in steps:
        message = f"there is no step {entry.step!r:.60}. {suggest(entry.step, steps)}"
        raise ResultError(name, message, "step")
    step = steps[entry.step] if entry.step else None
    columns, swept = (_columns(step), _swept(step)) if step else ([], [])

    def require_column(column: str, *below: str) -> None:
        if column in columns:
            return
        if column not in COLUMN_UNITS:
            choices = [*columns, *known] if below == ("value",) else columns
            message = f"there is no column or result {column!r:.60}. {suggest(column, choices)}"
        elif step is None:
            message = f"'{column}' is a column. Add 'step:', to say of which step."
        else:
            message = f"the step '{step.name}' does not give '{column}'. {suggest(column, columns)}"
        raise ResultError(name, message, *below)

    def number(value: object, unit: str, *below: str) -> float:
        try:
            return _in_unit(value, unit)
        except UsageError as error:
            raise ResultError(name, str(error), *below) from None

    tree = parse(entry.value)
    for used in names_in(tree):
        if used not in known:
            require_column(used, "value")
    at = {}
    for column, level in entry.at.items():
        require_column(column, "at", column)
        at[column] = number(level, COLUMN_UNITS[column], "at", column)
    for column, target in _search_targets(step).items():  # every point is already there
        if column in at and not math.isclose(abs(at.pop(column)), abs(target)):
            held = format_quantity(target, COLUMN_UNITS[column])
            raise ResultError(name, f"the step's search holds {column} at {held}", "at", column)
    try:
        _require_one_value(tree, len(swept), len(at))
        units = COLUMN_UNITS | {other: found.unit for other, found in known.items()}
        unit = unit_of(tree, _as_fractions(units), swept[0] if swept else None) or ""
    except UsageError as error:
        raise ResultError(name, str(error), "value") from None
    if entry.unit is not None:
        _refuse_double_scaling(name, entry, tree, unit)
        unit = si_unit(entry.unit)
    low = None if entry.min is None else number(entry.min, unit, "min")
    high = None if entry.max is None else number(entry.max, unit, "max")
    if low is not None and high is not None and low > high:
        raise ResultError(name, "'min' is above 'max'", "min")
    return entry.model_copy(update={"at": at, "unit": unit, "min": low, "max": high})


def _refuse_double_scaling(name: str, entry: ResultEntry, tree: Expression, derived: str) -> None:
    """Refuse numbers that are meant in ``unit: mV`` or in percent, and would be taken as SI."""
    written = entry.unit or ""
    factor = unit_factor(written, derived)
    if factor not in (None, 1) and math.isclose(abs(bare_factor(tree)) * factor, 1):
        message = f"'unit: {written}' converts by itself. Remove the factor of {1 / factor:g}."
        raise ResultError(name, message, "value")
    for key, limit in (("min", entry.min), ("max", entry.max)):
        if has_prefix(written) and limit and str(limit)[-1:].isdigit():
            bare = str(limit).removesuffix(".0")
            message = f"a bare number is in {si_unit(written)}. Write '{bare} {written}'."
            raise ResultError(name, message, key)


def _search_targets(step: Step | None) -> dict[str, float]:
    bias = _bias(step) if step else None
    levels = [x for s in bias.sources.values() for x in (s.voltage, s.current)] if bias else []
    return next((level.search for level in levels if isinstance(level, Search)), {})


def _as_fractions(units: Mapping[str, str]) -> dict[str, str]:
    """A result in percent enters other values as the plain fraction."""
    return {name: "" if unit == "%" else unit for name, unit in units.items()}


def _in_unit(value: object, unit: str) -> float:
    """Read a number in a result's unit, which may be the user's own, such as ``dB``."""
    try:
        return parse_quantity(value, unit)
    except UsageError as error:
        try:
            return float(parse_quantity(str(value).removesuffix(unit), ""))
        except UsageError:
            raise error from None


def _bias(step: Step) -> Bias | None:
    return step.dc or (step.s_parameters.bias if step.s_parameters else None)


def _columns(step: Step) -> list[str]:
    if step.cv:
        return [JUNCTION_COLUMN[step.cv.junction], "c", "g"]
    bias = _bias(step)
    letters = {terminal[0] for terminal in bias.sources} if bias else set()
    if letters:
        letters.add("e")  # a station may ground it
    return [name for name in COLUMN_UNITS if len(name) > 1 and set(name[1:]) <= letters]


def _swept(step: Step) -> list[str]:
    """Return the unit of each level that the step sweeps, the inner sweep's first."""
    if step.cv:
        return ["V"] if _is_sweep(step.cv.voltage) else []
    bias, found = _bias(step), []
    for source in bias.sources.values() if bias else ():
        for level, unit in ((source.voltage, "V"), (source.current, "A")):
            if isinstance(level, Span) and _is_sweep(level):
                found.append((level.outer, unit))
    return [unit for _, unit in sorted(found)]


def _is_sweep(span: Span[float]) -> bool:
    return len(span.values) > 1 if span.values else span.start != span.to


def _require_one_value(tree: Expression, sweeps: int, levels: int) -> None:
    if levels < sweeps and _has_rows(tree):
        choose = "a point with 'at: {ic: 1 mA}'"
        if sweeps > 1:
            choose = "a curve and a point with 'at: {ib: 10 uA, vce: 2 V}'"
        raise UsageError(
            f"the step is a sweep, so this has many values. Choose {choose}, or use min(), max(), "
            "mean() or slope()."
        )
    for part in parts(tree):
        if isinstance(part, Operation) and part.reduces:
            if not all(map(_has_rows, part.operands)):
                raise UsageError(f"{part.operator}() needs a column of a step here")
            if part.operator == "slope" and not sweeps:
                raise UsageError("slope() needs a step that is a sweep")
            if part.operator == "slope" and sweeps > 1 and not levels:
                raise UsageError("slope() needs one curve. Choose it with 'at: {ib: 10 uA}'.")


def _has_rows(tree: Expression) -> bool:
    if isinstance(tree, Operation):
        return not tree.reduces and any(map(_has_rows, tree.operands))
    return isinstance(tree, Name) and tree.name in COLUMN_UNITS
