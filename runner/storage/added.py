"""Readings that ``until`` added to a step: a file for each pass, and their mean.

The step's own file is never touched. ``_added/STEP/1.csv`` and so on hold later readings of some
of its rows, and say which in a note.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...extraction.fitting.dc_readings import read_step
from ...extraction.screening.biases import bias_table
from ...measurements import DataError, Measurement, NetworkSweep, Status, read
from ...measurements.types import Floats

ADDED = "_added"  # no step's name can start so
COPIED_FROM = "copied_from"  # the note that names the site where a step was really measured
_S = "S-parameters"  # no column's name


def added_paths(first: Path) -> list[Path]:
    """Return the files added to the step whose own file is `first`, in the order measured."""
    found = (first.parent / ADDED / first.stem).glob("[0-9]*")
    return sorted((path for path in found if path.stem.isdecimal()), key=lambda p: int(p.stem))


def next_added_path(first: Path) -> Path:
    """Return where the next pass of a step goes."""
    last = max((int(path.stem) for path in added_paths(first)), default=0)
    return first.parent / ADDED / first.stem / f"{last + 1}{first.suffix}"


def pass_notes(rows: Sequence[range], seconds: float) -> dict[str, str]:
    """Return the notes of an added file: the step's rows that it repeats, from 1, and its time."""
    return {"rows": " ".join(f"{r.start + 1}-{r.stop}" for r in rows), "seconds": f"{seconds:.2f}"}


def with_notes(measurement: Measurement, notes: Mapping[str, str]) -> Measurement:
    """Return a measurement with more notes, unless it has them already."""
    origin = replace(measurement.provenance, notes={**notes, **measurement.provenance.notes})
    if isinstance(measurement, NetworkSweep):
        return replace(measurement, bias=replace(measurement.bias, provenance=origin))
    return replace(measurement, provenance=origin)


@dataclass(frozen=True, eq=False)
class Pass:
    """One added file."""

    measurement: Measurement
    rows: list[int]
    seconds: float


def _read_pass(path: Path, first: Measurement) -> Pass:
    measurement = read(path)
    notes = measurement.provenance.notes
    try:
        ends = [[int(end) for end in part.split("-")] for part in notes["rows"].split()]
        rows = [row for low, high in ends for row in range(len(first))[low - 1 : high]]
        ours, theirs = _readings(first), _readings(measurement)
        if all(values[rows].shape == theirs[name].shape for name, values in ours.items()):
            return Pass(measurement, rows, float(notes["seconds"]))
    except (KeyError, ValueError):
        pass
    raise DataError(f"{path}: it does not repeat rows of {first.name}. Resume, or remove it.")


def _readings(measurement: Measurement) -> dict[str, Floats]:
    """Return what was read rather than forced, as real numbers by row."""
    table = bias_table(measurement)
    found = {name: values for name, values in table.columns.items() if name not in table.forced}
    if isinstance(measurement, NetworkSweep):
        found[_S] = np.ascontiguousarray(measurement.s).view(np.float64)
    return found


@dataclass(frozen=True, eq=False)
class Repeats:
    """A step's first reading, and those that were added."""

    first: Measurement
    passes: Sequence[Pass] = ()

    @classmethod
    def read(cls, path: Path) -> "Repeats":
        """Read a step's file and all that was added to it."""
        first = read(path)
        return cls(first, [_read_pass(added, first) for added in added_paths(path)])

    def with_latest(self, path: Path) -> "Repeats":
        """Return the same with the pass that was just added to the step's file at `path`."""
        return replace(self, passes=[*self.passes, _read_pass(added_paths(path)[-1], self.first)])

    @cached_property
    def counts(self) -> NDArray[np.intp]:
        """How often each row was measured."""
        rows = np.array([row for added in self.passes for row in added.rows], dtype=np.intp)
        return 1 + np.bincount(rows, minlength=len(self.first))

    @cached_property
    def _statistics(self) -> Mapping[str, tuple[Floats, Floats]]:
        """The mean of each reading and its standard error. A flagged row counts for neither."""
        first, anything = _readings(self.first), ~Status.OK
        sound = ~bias_table(self.first).flagged(anything)
        sums = {name: np.zeros((3, *values.shape)) for name, values in first.items()}
        for added in self.passes:
            use = sound[added.rows] & ~bias_table(added.measurement).flagged(anything)
            rows, again = np.array(added.rows)[use], _readings(added.measurement)
            for name, values in first.items():
                change = again[name][use] - values[rows]
                sums[name][:, rows] += np.nan_to_num([np.isfinite(change), change, change**2])
        found = {}
        for name, (more, total, squares) in sums.items():
            variance = (squares - total**2 / (more + 1)).clip(min=0) / np.maximum(more, 1)
            found[name] = first[name] + total / (more + 1), np.sqrt(variance / (more + 1))
        return found

    def mean(self, scatter: Callable[[Floats], Floats] = np.zeros_like) -> Measurement:
        """Return the step with each reading averaged, plus `scatter` of its standard errors."""
        if not self.passes:
            return self.first
        table = bias_table(self.first)
        values = {name: mean + scatter(error) for name, (mean, error) in self._statistics.items()}
        for name in values:
            # A coarse step does not average out, and the methods tell it from the readings.
            if name.startswith("v") and (step := read_step(table[name])):
                values[name] = step * np.round(values[name] / step)
        s = values.pop(_S, None)
        table = replace(table, columns={**table.columns, **values})
        if s is None or not isinstance(self.first, NetworkSweep):
            return table
        return replace(self.first, s=np.ascontiguousarray(s).view(np.complex128), bias=table)
