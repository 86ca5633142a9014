"""Measuring one step: from its plan, through the drivers, to a measurement."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ...instruments.protocols import CapacitanceMeter, DcAnalyzer, NetworkAnalyzer, Readings
from ...measurements import Measurement, NetworkSweep, Provenance, Sweep
from ...measurements.types import DC_COLUMNS, Complexes, Floats
from ..planning.bias_plan import BiasPlan, Point
from ..planning.plan import Task, meter_sign
from .instrument_control import Instruments

Report = Callable[[int, Callable[[], Measurement]], None]  # a finished part, and the data so far

_JUNCTION_COLUMN = {"base-emitter": "vbe", "base-collector": "vbc", "substrate-collector": "vsc"}


def measure(
    task: Task, instruments: Instruments, polarity: str, origin: Provenance, report: Report
) -> Measurement:
    """Run a task. The caller turns the outputs off."""
    if task.rf:
        return _s_parameters(task, instruments, origin, report)
    if task.bias:
        return measure_dc(task.bias, instruments, origin, report)
    return _capacitance(task, instruments["c_meter"], meter_sign(polarity), origin, report)


def measure_dc(
    bias: BiasPlan, instruments: Instruments, origin: Provenance, report: Report
) -> Sweep:
    """Force a bias and read it. The caller turns the outputs off."""
    analyzer: DcAnalyzer = instruments["dc_analyzer"]
    parts: list[Readings] = []
    holding = False
    for index, segment in enumerate(bias.segments):
        if isinstance(segment, Point):
            parts.append(_hold_and_read(segment, bias, instruments))
        else:
            if holding:
                analyzer.off()
            parts.append(analyzer.sweep(segment))
        holding = isinstance(segment, Point)
        report(index, partial(_table, bias, parts, origin))
    return _table(bias, parts, origin)


def _hold_and_read(point: Point, bias: BiasPlan, instruments: Instruments) -> Readings:
    analyzer: DcAnalyzer = instruments["dc_analyzer"]
    analyzer.hold(point.forces)
    if point.wait:
        instruments.clock.sleep(point.wait)
    return analyzer.spot(bias.integration)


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
    task: Task, instruments: Instruments, origin: Provenance, report: Report
) -> NetworkSweep:
    assert task.rf is not None
    analyzer: NetworkAnalyzer = instruments["network_analyzer"]
    frequency: Floats = analyzer.configure(task.rf)
    readings: list[Readings] = []
    matrices: list[Complexes] = []

    def so_far() -> NetworkSweep:
        bias = _table(task.bias, readings, origin) if task.bias else Sweep({}, provenance=origin)
        return NetworkSweep(frequency, np.array(matrices), bias)

    for index, point in enumerate(task.bias.segments if task.bias else [None]):
        if task.bias and isinstance(point, Point):
            readings.append(_hold_and_read(point, task.bias, instruments))
        matrices.append(analyzer.measure())
        report(index, so_far)
    return so_far()


def _capacitance(
    task: Task, meter: CapacitanceMeter, sign: float, origin: Provenance, report: Report
) -> Sweep:
    assert task.cv is not None and task.junction is not None
    found, column = meter.sweep(task.cv), _JUNCTION_COLUMN[task.junction]
    columns = {column: sign * found.voltage + 0.0, "c": found.capacitance, "g": found.conductance}
    columns["freq"] = np.full(len(found.voltage), found.frequency)
    sweep = Sweep(columns, {"c": found.status}, (column,), provenance=origin)
    report(0, lambda: sweep)
    return sweep
