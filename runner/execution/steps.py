"""Measuring one step: from its plan, through the drivers, to a measurement."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...extraction import ExtractionError, Parameter
from ...instruments.catalog import models
from ...instruments.protocols import CapacitanceMeter, DcSweep, NetworkAnalyzer, Readings, RfSweep
from ...measurements import Measurement, NetworkSweep, Provenance, Status, Sweep
from ...measurements.types import DC_COLUMNS, Complexes, Floats
from ...measurements.units import format_quantity
from ..planning.bias_plan import BiasPlan, Point
from ..planning.decisions import SearchPlan, result_levels
from ..planning.integration import LENGTHS, stretches
from ..planning.levels import scaled, with_levels
from ..planning.plan import Task, meter_sign
from ..schema.decisions import column_unit
from ..schema.results import JUNCTION_COLUMN
from .held_bias import HeldBias, held_bias
from .instrument_control import Instruments
from .search import Range, Target, Trial, search

Report = Callable[[int, Callable[[], Measurement]], None]  # a finished part, and the data so far
Earlier = Callable[[str], Parameter]  # a result, from the steps measured so far

_LIMITED = Status.COMPLIANCE | Status.OTHER_COMPLIANCE


def measure(
    task: Task,
    instruments: Instruments,
    polarity: str,
    origin: Provenance,
    report: Report,
    earlier: Earlier | None = None,
) -> Measurement:
    """Run a task. The caller turns the outputs off."""
    bias = task.bias
    if bias and earlier and result_levels(bias.bias):
        try:
            bias = bias.replan(with_levels(bias.bias, _levels_from_results(bias, earlier)))
        except ExtractionError as error:
            return _not_measured(task, bias, instruments, _warned(origin, f"not measured: {error}"))
        report = _spread(report, len(bias.segments), len(task.durations))
    if task.rf:
        return _s_parameters(task.rf, bias, instruments, origin, report, task.sweeps)
    if bias:
        return measure_dc(bias, instruments, origin, report)
    return _capacitance(task, instruments["c_meter"], meter_sign(polarity), origin, report)


def _levels_from_results(bias: BiasPlan, earlier: Earlier) -> dict[str, float]:
    levels = {}
    for terminal, wanted in result_levels(bias.bias).items():
        result = earlier(wanted.result)
        if result.bound:
            raise ExtractionError(f"the {terminal} needs {wanted.result}, which is only a bound")
        levels[terminal] = level = float(scaled(wanted, result.value))
        if not wanted.min <= level <= wanted.max:
            values = (level, wanted.min, wanted.max)
            found, low, high = (format_quantity(value, result.unit) for value in values)
            raise ExtractionError(
                f"{wanted.result} puts the {terminal} at {found}, outside {low} to {high}"
            )
    return levels


def _spread(report: Report, parts: int, planned: int) -> Report:
    """Report the `planned` parts as `parts` others finish: a level can change how a step is cut."""

    def spread(part: int, so_far: Callable[[], Measurement]) -> None:
        for index in range(part * planned // parts, (part + 1) * planned // parts):
            report(index, so_far)

    return spread


def _not_measured(
    task: Task, bias: BiasPlan, instruments: Instruments, origin: Provenance
) -> Measurement:
    """Return one empty row. Its file marks the step as done, and says why it has no data."""
    blank = {channel: np.array([np.nan]) for channel in bias.channels.values()}
    status = dict.fromkeys(blank, np.zeros(1, np.uint8))
    table = _invalid_at(_table(bias, [Readings(blank, blank, status)], origin), [0])
    if task.rf is None:
        return table
    # A Touchstone file cannot be empty, so the row gets the S-parameters without any bias.
    return replace(_s_parameters(task.rf, None, instruments, origin, lambda *_: None), bias=table)


def measure_dc(
    bias: BiasPlan, instruments: Instruments, origin: Provenance, report: Report
) -> Sweep:
    """Force a bias and read it. The caller turns the outputs off."""
    rows, ended = _Rows(bias, instruments, origin), None
    with held_bias(bias, instruments) as held:
        for index, (segment, curve) in enumerate(zip(bias.segments, bias.curves, strict=True)):
            if curve != ended:
                if isinstance(segment, Point):
                    rows.take_point(segment, held)
                else:
                    rows.take_sweep(segment, held)
                if _must_stop(bias, segment, rows.parts[-1], origin):
                    ended = curve
            report(index, rows.table)
    return rows.table()


def _must_stop(
    bias: BiasPlan, segment: DcSweep | Point, part: Readings, origin: Provenance
) -> bool:
    if not (stop := bias.stop_when):
        return False
    table = _table(bias, [part], origin).at_device()
    if isinstance(stop, str):
        aborted = isinstance(segment, DcSweep) and len(table) < segment.ramp.points
        return aborted or bool(table.flagged(_LIMITED).any())
    # A reading in compliance may show a little less than a threshold that equals the compliance.
    return any(
        abs(_reading(table, column)) >= magnitude
        or (column in table.status and table.status[column][0] & Status.COMPLIANCE)
        for column, magnitude in stop.items()
    )


def _reading(table: Sweep, column: str) -> float:
    """Return a one-row table's ``ic`` or ``vb``, or a difference such as ``vbe``."""
    value = float(table[column[:2]][0])
    return value - float(table["v" + column[2]][0]) if column[2:] else value


class _Rows:
    """The readings of a step so far."""

    def __init__(self, bias: BiasPlan, instruments: Instruments, origin: Provenance) -> None:
        self.parts: list[Readings] = []
        self._bias, self._origin = bias, origin
        self._analyzer = instruments.station.dc_analyzer
        self._failures: dict[int, str] = {}  # by row
        self._lengths: list[int] = []

    def table(self) -> Sweep:
        origin = self._origin
        if self._bias.is_auto:
            runs = stretches(np.array(self._lengths))
            text = ", ".join(f"{stop - start} {LENGTHS[length]}" for start, stop, length in runs)
            origin = replace(origin, notes={**origin.notes, "integration": text})
        if not self._failures:
            return _table(self._bias, self.parts, origin)
        first, *others = self._failures.values()
        origin = _warned(origin, f"{first} So did {len(others)} more." if others else first)
        return _invalid_at(_table(self._bias, self.parts, origin), list(self._failures))

    def take_point(self, point: Point, held: HeldBias) -> None:
        """Read one point, and leave its bias on."""
        plan = self._bias.search
        part = self._search(plan, point, held) if plan else held.read(point.forces, point.wait)
        self.parts.append(part)
        self._lengths += held.lengths.tolist()

    def take_sweep(self, sweep: DcSweep, held: HeldBias) -> None:
        """Read one of the analyzer's own sweeps."""
        self.parts.append(held.sweep(sweep))
        self._lengths += held.lengths.tolist()

    def _search(self, plan: SearchPlan, point: Point, held: HeldBias) -> Readings:
        assert self._analyzer is not None
        bias, seen = self._bias, dict[float, Readings]()
        quantity = bias.drives[plan.terminal].quantity

        def read(level: float) -> Trial:
            wait = bias.bias.delay if seen else point.wait
            seen[level] = held.read(plan.forces(point.forces, level), wait)
            table = _table(bias, [seen[level]], self._origin).at_device()
            return Trial(level, _reading(table, plan.column), bool(table.flagged(_LIMITED)[0]))

        settable = partial(models()[self._analyzer.model].limits.settable, quantity)
        within = Range(plan.start, plan.stop, quantity == "i", settable)
        outcome = search(read, within, Target(plan.target, plan.column.startswith("i")))
        best, unit = outcome.best, column_unit(plan.column)
        held.hold(plan.forces(point.forces, best.level))
        if not outcome.failure:
            return seen[best.level]
        level = format_quantity(best.level, "V" if quantity == "v" else "A")
        self._failures[len(self.parts)] = (
            f"the search for {plan.column} = {format_quantity(plan.target, unit)} failed: "
            f"{outcome.failure}. The closest was {format_quantity(best.value, unit)}, with the "
            f"{plan.terminal} at {level}{' and an SMU in compliance' if best.limited else ''}."
        )
        return seen[best.level]


def _invalid_at(table: Sweep, rows: list[int]) -> Sweep:
    """Mark rows, their levels too, as not the points that were asked for."""
    invalid = np.zeros(len(table), np.uint8)
    invalid[rows] = Status.INVALID
    names = (*table.status, *table.forced)
    return replace(table, status={name: invalid | table.status.get(name, 0) for name in names})


def _warned(origin: Provenance, text: str) -> Provenance:
    return replace(origin, warnings=(*origin.warnings, f"{origin.source}: {text}"))


def _table(bias: BiasPlan, parts: Sequence[Readings], origin: Provenance) -> Sweep:
    rows = sum(len(next(iter(part.forced.values()))) for part in parts)
    columns = {name: np.full(rows, np.nan) for name in DC_COLUMNS}
    status, compliance = {}, {}
    forced = [f"v{terminal[0]}" for terminal in bias.grounded]
    columns |= {name: np.zeros(rows) for name in forced}
    for terminal, channel in bias.channels.items():
        drive = bias.drives[terminal]
        source = drive.quantity + terminal[0]
        reading = ("i" if drive.quantity == "v" else "v") + terminal[0]
        columns[source] = np.concatenate([part.forced[channel] for part in parts])
        columns[reading] = np.concatenate([part.measured[channel] for part in parts])
        status[reading] = np.concatenate([part.status[channel] for part in parts])
        compliance[reading] = drive.compliance
        forced.append(source)
    return Sweep(columns, status, tuple(forced), compliance, origin)


def _s_parameters(
    rf: RfSweep,
    bias: BiasPlan | None,
    instruments: Instruments,
    origin: Provenance,
    report: Report,
    sweeps: int = 1,
) -> NetworkSweep:
    analyzer: NetworkAnalyzer = instruments["network_analyzer"]
    frequency: Floats = analyzer.configure(rf)
    if bias is None:
        mean = np.mean([analyzer.measure() for _ in range(sweeps)], axis=0)
        sweep = NetworkSweep(frequency, mean[None], Sweep({}, provenance=origin))
        report(0, lambda: sweep)
        return sweep
    rows = _Rows(bias, instruments, origin)
    matrices: list[Complexes] = []

    def so_far() -> NetworkSweep:
        return NetworkSweep(frequency, np.array(matrices), rows.table())

    with held_bias(bias, instruments) as held:
        for index, point in enumerate(bias.segments):
            assert isinstance(point, Point)
            rows.take_point(point, held)
            matrices.append(analyzer.measure())
            report(index, so_far)
    return so_far()


def _capacitance(
    task: Task, meter: CapacitanceMeter, sign: float, origin: Provenance, report: Report
) -> Sweep:
    assert task.cv is not None and task.junction is not None
    found, column = meter.sweep(task.cv), JUNCTION_COLUMN[task.junction]
    columns = {column: sign * found.voltage + 0.0, "c": found.capacitance, "g": found.conductance}
    columns["freq"] = np.full(len(found.voltage), found.frequency)
    sweep = Sweep(columns, {"c": found.status}, (column,), provenance=origin)
    report(0, lambda: sweep)
    return sweep
