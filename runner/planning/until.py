"""What ``until`` may measure again, in which parts, and for how long."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise, takewhile
from typing import Any

import numpy as np

from ...instruments.catalog import models
from ...instruments.protocols import DcSweep
from ...measurements.units import format_quantity
from ..schema.precision import Precision, precision_of
from ..schema.sequence import Extraction
from ..schema.station import Station
from .bias_plan import BiasPlan, Point
from .decisions import result_levels
from .integration import part_of
from .job import Job
from .task import Task

_USUAL_LIMIT = 10  # times the steps' own duration, which takes their noise down to 0.3
_PARTS = 12  # of all steps together: each costs four extractions to weigh
# A dummy's noise is in every bias, and the probes do not go back to it. So it is read this often.
_DUMMY_SWEEPS = 8


@dataclass(frozen=True, eq=False)
class Part:
    """Neighbouring rows of a step, which are measured again together."""

    task: Task  # of these rows alone
    rows: range


@dataclass(frozen=True, eq=False)
class Goal:
    """The ``until`` of one ``extract`` entry. It is pursued right after the step `after`."""

    entry: int
    after: str
    wanted: Mapping[str, Precision]
    time_limit: float
    parts: tuple[Part, ...]

    def describe(self) -> str:
        """Return what it may add to a run."""
        steps = ", ".join(dict.fromkeys(part.task.name for part in self.parts))
        limit = format_quantity(self.time_limit, "s", 3)
        return f"For {', '.join(self.wanted)}, up to {limit} a device may be added to {steps}."


def plan_goals(job: Job, tasks: Sequence[Task]) -> tuple[list[Task], list[Goal]]:
    """Return the tasks as ``until`` needs them, and the goals."""
    entries = job.sequence.extract
    tasks = _with_quiet_dummies(tasks, entries)
    goals = [_goal(index, entry, tasks, job) for index, entry in enumerate(entries) if entry.until]
    return [
        replace(task, goals=tuple(goal.entry for goal in goals if goal.after == task.name))
        for task in tasks
    ], goals


def _with_quiet_dummies(tasks: Sequence[Task], entries: Sequence[Extraction]) -> list[Task]:
    """Return the tasks, with more sweeps of the dummies that an ``until`` rests on."""
    used = {name for entry in entries if entry.until for name in _steps(entry)}
    return [
        replace(task, sweeps=_DUMMY_SWEEPS, durations=(_DUMMY_SWEEPS * task.duration,))
        if task.name in used and task.probes != "device" and task.rf and not task.bias
        else task
        for task in tasks
    ]


def _steps(entry: Extraction) -> set[str]:
    return {*(entry.steps or ()), *entry.roles.values()}


def _goal(index: int, entry: Extraction, tasks: Sequence[Task], job: Job) -> Goal:
    """Return what an entry may repeat, and refuse if that is nothing.

    A prompt, or a step that is not the entry's, may have changed the device. So no step before
    one is repeated.
    """
    own = [task for task in tasks if task.name in _steps(entry) and not task.prompt]
    end = tasks.index(own[-1]) + 1 if own else 0
    before = [t for t in tasks[:end] if t.probes == "device" or t.prompt]
    latest = takewhile(lambda task: task in own, reversed(before))
    steps = [task for task in latest if _is_repeatable(task)][::-1]
    if not steps:
        names = [step.name for step in job.sequence.steps]
        raise job.resolved.origins[names.index(own[-1].name) if own else 0].error(
            f"the 'until' of '{entry.method}' has no step to measure again. It needs one on the "
            "device without 'search', 'result', 'stop_when' or 'once_per_wafer'."
        )
    count = max(_PARTS // len(steps), 1)
    parts = [part for task in steps for part in _parts(task, count, job.setup.station)]
    wanted = {name: precision_of(value) for name, value in (entry.until or {}).items()}
    limit = entry.time_limit or _USUAL_LIMIT * sum(task.duration for task in steps)
    return Goal(index, own[-1].name, wanted, limit, tuple(parts))


def _is_repeatable(task: Task) -> bool:
    """Return whether measuring it again gives the same points."""
    bias = task.bias
    decides = bias and (bias.search or bias.stop_when or result_levels(bias.bias))
    return not (decides or task.once_per_wafer) and bool(bias or task.cv)


def _parts(task: Task, count: int, station: Station) -> Iterator[Part]:
    if not task.bias:
        yield Part(task, range(task.points))
        return
    assert station.dc_analyzer is not None
    limits, bias = models()[station.dc_analyzer.model].limits, task.bias
    pieces = [
        (piece, curve, seconds * _size(piece) / _size(segment))
        for segment, curve, seconds in zip(bias.segments, bias.curves, task.durations, strict=True)
        for piece in _cut(segment, count // len(bias.segments), limits)
    ]
    rows = [0, *accumulate(_size(piece) for piece, _, _ in pieces)]
    for start, stop in _spans(len(pieces), count):
        segments, curves, durations = zip(*pieces[start:stop], strict=True)
        own = replace(bias, segments=_with_hold(segments, bias), curves=curves)
        yield Part(replace(task, bias=own, durations=durations), range(rows[start], rows[stop]))


def _spans(length: int, count: int) -> list[tuple[int, int]]:
    """Return the starts and stops of at most `count` nearly equal spans."""
    return list(
        pairwise(np.linspace(0, length, min(count, length) + 1).round().astype(int).tolist())
    )


def _size(segment: DcSweep | Point) -> int:
    return segment.ramp.points if isinstance(segment, DcSweep) else 1


def _cut(segment: DcSweep | Point, count: int, limits: Any) -> Sequence[DcSweep | Point]:
    """Cut a linear sweep. A logarithmic one would be rounded to other levels from another start."""
    if isinstance(segment, Point) or segment.ramp.per_decade or count < 2:
        return [segment]
    points = segment.ramp.points
    pieces = [part_of(segment, *span, limits) for span in _spans(points, min(count, points // 2))]
    cut = [piece for piece in pieces if piece]
    levels = [level for piece in cut for level in limits.levels(piece.ramp).tolist()]
    return cut if levels == limits.levels(segment.ramp).tolist() else [segment]


def _with_hold(segments: Sequence[DcSweep | Point], bias: BiasPlan) -> tuple[DcSweep | Point, ...]:
    first, *others = segments
    if isinstance(first, Point):
        first = replace(first, wait=bias.bias.hold + bias.bias.delay)
    return first, *others


def joined(parts: Sequence[Part]) -> Task:
    """Return one task that measures these parts of one step."""
    task, biases = parts[0].task, [part.task.bias for part in parts if part.task.bias]
    if not task.bias:
        return task
    segments = tuple(segment for bias in biases for segment in bias.segments)
    curves = tuple(curve for bias in biases for curve in bias.curves)
    durations = tuple(seconds for part in parts for seconds in part.task.durations)
    return replace(
        task, bias=replace(task.bias, segments=segments, curves=curves), durations=durations
    )
