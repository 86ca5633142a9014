"""Working out a sequence's ``results`` from its steps' readings and its methods' results."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...extraction import ExtractionError, Parameter, Result
from ...extraction.screening.biases import bias_table, has
from ...measurements import Measurement, Sweep
from ...measurements.units import format_quantity
from ..schema.arithmetic import Expression, Name, Number, Operation, names_in, parse, parts
from ..schema.results import COLUMN_UNITS, in_order, prefixed
from ..storage.method_results import OWN_RESULTS, MethodResult
from ..storage.records import RunRecord, StoredResult
from .estimates import Estimate, apply, error_term, from_parameter, plain, unknown
from .interpolation import is_at, value_at
from .step_readings import Column, StepReadings


def own_results(
    record: RunRecord, data: Mapping[str, Measurement], found: Mapping[str, Parameter]
) -> list[MethodResult]:
    """Return the sequence's ``results``, if it has any. `found` is what its methods gave.

    A sequence that asks for nothing gets the readings of its one-point steps.
    """
    entries = record.sequence.results
    if not entries and not record.sequence.extract:
        entries = _single_readings(data)
    if not entries:
        return []
    estimates = evaluate(record, entries, data, found)
    parameters, warnings, notes, limits = {}, [], [], {}
    for name, entry in entries.items():
        if name not in estimates:
            continue
        if entry.limits:
            limits[name] = entry.limits
        notes.append(f"{name} = {_definition(entry)}.")
        try:
            parameters[name] = as_parameter(estimates[name], entry)
        except ExtractionError as error:
            warnings.append(f"{name} is left out: {str(error).rstrip('.')}.")
            continue
        if parameters[name].bound:
            warnings.append(f"{name} is only a bound: {estimates[name].reason}.")
    result = Result(parameters, tuple(warnings), notes=tuple(notes))
    return [MethodResult(OWN_RESULTS, result, limits=limits)]


def as_parameter(estimate: Estimate, entry: StoredResult) -> Parameter:
    """Return a result in its unit, or raise `ExtractionError` with the reason."""
    if entry.unit == "%":
        estimate = apply("*", estimate, plain(100.0))
    return estimate.parameter(entry.unit)


def evaluate(
    record: RunRecord,
    entries: Mapping[str, StoredResult],
    data: Mapping[str, Measurement],
    found: Mapping[str, Parameter],
) -> dict[str, Estimate]:
    """Return the results by name, but for those whose steps the station skips."""
    known = {name: from_parameter(name, parameter) for name, parameter in found.items()}
    steps = {step.name: step for step in record.sequence.steps}
    readings: dict[tuple[str, float], StepReadings] = {}  # shared, to keep errors correlated
    skipped: set[str] = set()
    for name in in_order({name: entry.value for name, entry in entries.items()}):
        entry = entries[name]
        tree, step = parse(entry.value), entry.step
        if (step and step not in record.files) or skipped.intersection(names_in(tree)):
            skipped.add(name)
        elif step is None:
            known[name] = _Rows(known).single(tree)
        elif step not in data:
            known[name] = unknown(f"the step '{step}' is not measured")
        else:
            sign = 1.0 if entry.written_for in (None, record.polarity) else -1.0
            if (step, sign) not in readings:
                table = bias_table(data[step])
                readings[step, sign] = StepReadings(table, sign, steps[step].integration)
            whole = _Rows(known, readings[step, sign], swept=steps[step].swept)
            known[name] = _on_step(tree, entry.at, whole)
    return {name: known[name] for name in entries if name not in skipped}


def _single_readings(data: Mapping[str, Measurement]) -> dict[str, StoredResult]:
    return {
        prefixed(step, column.upper()): StoredResult(step=step, value=column, unit=unit)
        for step, sweep in data.items()
        if isinstance(sweep, Sweep) and len(sweep) == 1
        for column, unit in COLUMN_UNITS.items()
        if has(sweep, column) and column not in sweep.forced
    }


def _definition(entry: StoredResult) -> str:
    text = f"{entry.value} in the step '{entry.step}'" if entry.step else entry.value
    return f"{text}, at {_levels(entry.at)}" if entry.at else text


def _levels(at: Mapping[str, float]) -> str:
    texts = (f"{name} = {format_quantity(level, COLUMN_UNITS[name])}" for name, level in at.items())
    return " and ".join(texts)


def _on_step(tree: Expression, at: Mapping[str, float], whole: "_Rows") -> Estimate:
    """Levels that several rows share choose those rows. One more level is interpolated."""
    readings = whole.readings
    assert readings is not None
    rows, left = list(range(len(readings.sweep))), dict(at)
    for name, level in at.items():
        if _is_programmed(name, readings.sweep):
            levels = readings.programmed(name)
            matching = [row for row in rows if is_at(plain(levels[row]), level)]
            if len(matching) > 1 or (matching and len(left) > 1):
                rows = matching
                del left[name]
    chosen = replace(whole, rows=rows)
    if not left:
        return chosen.single(tree)
    moves = np.diff(readings.sweep[chosen.swept_column()][rows])
    if len(left) > 1 or ((moves > 0).any() and (moves < 0).any()):
        return unknown(f"no single curve of the step has {_levels(at)}")
    ((name, level),) = left.items()
    ys = replace(chosen, local_slopes=True).values(tree)
    if isinstance(ys, Estimate):
        return ys
    # One current or voltage runs one way along a sweep. A ratio, such as the gain, may turn.
    bounds = sum(isinstance(part, Name) and part.name in COLUMN_UNITS for part in parts(tree)) == 1
    bounds &= not any(isinstance(p, Operation) and p.operator == "slope" for p in parts(tree))
    return value_at(chosen.column(name), ys, level, _levels(left), bounds=bounds)


def _is_programmed(name: str, sweep: Sweep) -> bool:
    return name in sweep.forced or (
        name[0] == "v" and all(f"v{t}" in sweep.forced for t in name[1:])
    )


@dataclass(frozen=True)
class _Rows:
    """Evaluates arithmetic over some rows of a step. A column gives a list, a result one number."""

    known: Mapping[str, Estimate]
    readings: StepReadings | None = None
    rows: list[int] | None = None
    swept: str | None = None  # the column that the sequence sweeps
    local_slopes: bool = False  # slope() gives the slope at each row, for `at` to interpolate

    def single(self, tree: Expression) -> Estimate:
        found = self.values(tree)
        if isinstance(found, Estimate):
            return found
        if len(found) > 1:
            return unknown(f"{len(found)} points fit, and it needs one. Add a level under 'at'")
        return found[0]

    def column(self, name: str) -> Column:
        assert self.readings is not None and self.rows is not None
        whole = self.readings[name]
        return [whole[row] for row in self.rows]

    def values(self, tree: Expression) -> Estimate | Column:
        if isinstance(tree, Number):
            return plain(tree.value)
        if isinstance(tree, Name):
            if tree.name in COLUMN_UNITS:
                return self.column(tree.name)
            return self._result(tree.name)
        operands = [self.values(operand) for operand in tree.operands]
        lists = [operand for operand in operands if isinstance(operand, list)]
        if not lists:
            return apply(tree.operator, *(x for x in operands if isinstance(x, Estimate)))
        if tree.operator == "slope":
            xs = lists[1] if len(lists) > 1 else self.column(self.swept_column())
            return _local_slopes(xs, lists[0]) if self.local_slopes else _slope(xs, lists[0])
        if tree.reduces:
            return _reduced(tree.operator, lists[0])
        count = len(lists[0])
        spread = [x if isinstance(x, list) else [x] * count for x in operands]
        return [apply(tree.operator, *row) for row in zip(*spread, strict=True)]

    def _result(self, name: str) -> Estimate:
        found = self.known.get(name)
        return found if found and found.is_known else unknown(f"{name} has no value")

    def swept_column(self) -> str:
        """Return the swept column, or else the forced one that changes most often."""
        assert self.readings is not None
        sweep = self.readings.sweep
        if self.swept in sweep.forced:
            return self.swept
        return max(sweep.forced, key=lambda c: np.count_nonzero(np.diff(sweep[c])))


def _reduced(function: str, column: Column) -> Estimate:
    """Return a column's mean or extreme. An extreme beside a point with no value is a bound."""
    usable = [x for x in column if x.is_known]
    if function == "mean" or not usable:
        return apply(function, *column)
    extreme = apply(function, *usable)
    if not extreme.is_plain:
        return extreme
    row = next(row for row, x in enumerate(column) if x.value == extreme.value)
    for neighbour in column[max(row - 1, 0) : row + 2]:
        if not neighbour.is_known:
            end = {"high": np.inf} if function == "max" else {"low": -np.inf}
            return replace(extreme, **end, reason=neighbour.reason)
    return extreme


def _slope(xs: Column, ys: Column) -> Estimate:
    """Return the slope of the least-squares line."""
    for point in (*ys, *xs):
        if not point.is_plain:
            return unknown(point.reason)
    x_mean, y_mean = (sum(p.number for p in points) / len(points) for points in (xs, ys))
    across = sum((x.number - x_mean) * (y.number - y_mean) for x, y in zip(xs, ys, strict=True))
    along = sum((x.number - x_mean) * (x.number - x_mean) for x in xs)
    return apply("/", plain(across), plain(along))


def _local_slopes(xs: Column, ys: Column) -> Column:
    """Return the slope at each row, of the parabola through it and its neighbours."""
    slopes = []
    for row in range(len(xs)):
        first = max(min(row - 1, len(xs) - 3), 0)
        x, y = xs[first : first + 3], ys[first : first + 3]
        if len(x) < 3:
            slopes.append(_slope(x, y))
            continue
        before, after = _slope(x[:2], y[:2]), _slope(x[1:], y[1:])
        if not (before.is_known and after.is_known) or x[0].value == x[2].value:
            slopes.append(unknown(before.reason or after.reason or "the sweep turns back"))
            continue
        share = (2 * xs[row].value - x[0].value - x[1].value) / (x[2].value - x[0].value)
        change = after.number - before.number
        # The next term of the series, where each step changes the slope by a like factor.
        scale = abs(before.value) + abs(after.value)
        error = error_term(plain(change).value ** 2 / scale / 3 if scale else 0.0)
        slopes.append(plain(before.number + share * change + error))
    return slopes
