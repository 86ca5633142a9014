"""Forcing and reading a step's biases, with ramps in stages where the junction limits need them."""

import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace

import numpy as np

from ...instruments.catalog import models
from ...instruments.protocols import DcAnalyzer, DcSweep, Force, Readings
from ...measurements.errors import BjtbenchError
from ...measurements.types import Status
from ..planning.bias_plan import BiasPlan
from ..planning.integration import LENGTHS, Lengths, needed_lengths, part_of, stretches
from ..planning.junctions import Sources
from .instrument_control import Instruments
from .signals import Interrupts


class HeldBias:
    """The analyzer, and what it holds for one step."""

    def __init__(self, plan: BiasPlan, instruments: Instruments) -> None:
        self._plan, self._clock = plan, instruments.clock
        self._analyzer: DcAnalyzer = instruments["dc_analyzer"]
        self._held: Sources = {}
        assert instruments.station.dc_analyzer is not None
        self._limits = models()[instruments.station.dc_analyzer.model].limits
        self.lengths: Lengths = np.zeros(0, np.intp)  # how each of the latest points was read

    def read(self, forces: Sequence[Force], wait: float) -> Readings:
        """Go to these levels, wait, and read every SMU."""
        self.hold(forces)
        if wait:
            self._clock.sleep(wait)
        with self._on_the_bus(self._held):
            first = self._analyzer.spot(self._plan.integration)
            self.lengths = self._lengths(first)
            if (needed := LENGTHS[self.lengths[0]]) == self._plan.integration:
                return first
            return self._analyzer.spot(needed)

    def sweep(self, sweep: DcSweep) -> Readings:
        """Run one of the analyzer's own sweeps, and again the stretches that need longer."""
        self.off()
        readings = self._analyzer.sweep(sweep)
        self.lengths = self._lengths(readings)
        for start, stop, length in stretches(self.lengths):
            if LENGTHS[length] == sweep.integration:
                continue
            longer = replace(sweep, integration=LENGTHS[length])
            # A sweep needs two points, so a lone one takes a neighbour with it.
            low = min(start, sweep.ramp.points - 2)
            part = part_of(longer, low, max(stop, low + 2), self._limits)
            again, offset = self._analyzer.sweep(part or longer), low if part else 0
            if _count(again) >= stop - offset:
                readings = _with_rows(readings, again, range(start, stop), offset)
            else:  # a compliance ended it sooner this time
                self.lengths[start:stop] = LENGTHS.index(sweep.integration)
        return readings

    def _lengths(self, first: Readings) -> Lengths:
        plan = self._plan
        lengths = np.full(_count(first), LENGTHS.index(plan.integration))
        if not plan.is_auto:
            return lengths
        read = {n: plan.drives[terminal].quantity == "v" for terminal, n in plan.channels.items()}
        currents = [(first.measured if is_read else first.forced)[n] for n, is_read in read.items()]
        needed = needed_lengths(np.array(currents), np.array(list(read.values())))
        # A point in compliance would gain nothing, and may strain the device.
        limited = np.any([bits & Status.COMPLIANCE for bits in first.status.values()], axis=0)
        return np.where(limited, lengths, np.maximum(lengths, needed))

    def hold(self, forces: Sequence[Force]) -> None:
        """Go to these levels, which are in the plan's order."""
        new = dict(zip(self._plan.channels, forces, strict=True))
        stages = self._stages(new)
        with self._on_the_bus(new):
            for stage in (*stages, new):
                self._analyzer.hold(tuple(stage.values()))

    def off(self) -> None:
        """Ramp down and turn off, if anything is held."""
        if self._held:
            stages = self._stages({})
            with self._on_the_bus({}):
                for stage in stages:
                    self._analyzer.hold(tuple(stage.values()))
                self._analyzer.off()

    def _stages(self, new: Sources) -> list[Sources]:
        junctions = self._plan.junctions
        return junctions.device.stages(self._held, new) if junctions.staged else []

    @contextmanager
    def _on_the_bus(self, afterwards: Sources) -> Iterator[None]:
        """A driver that is cut short clears its analyzer, which drops the bias in its own order.

        So in a staged step, a signal waits until the driver has returned.
        """
        with _uninterrupted() if self._plan.junctions.staged else nullcontext():
            self._held = {}
            yield
            self._held = afterwards


def _count(readings: Readings) -> int:
    return len(next(iter(readings.forced.values())))


def _with_rows(readings: Readings, again: Readings, rows: range, offset: int) -> Readings:
    """Return `readings` with some rows from `again`, whose first is the row `offset`."""
    tables = {}
    for name, columns in vars(readings).items():
        tables[name] = {channel: values.copy() for channel, values in columns.items()}
        for channel, values in tables[name].items():
            values[rows] = getattr(again, name)[channel][np.array(rows) - offset]
    return Readings(**tables)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold a signal back until the block ends."""
    handler = signal.getsignal(signal.SIGINT)
    if not isinstance(handler, Interrupts) or handler.shielded:
        yield
        return
    handler.shielded = True
    try:
        yield
    finally:
        handler.shielded = handler.deferred
        if handler.deferred:
            handler.deferred = False
            raise KeyboardInterrupt


@contextmanager
def held_bias(plan: BiasPlan, instruments: Instruments) -> Iterator[HeldBias]:
    """However the block ends, a staged bias is ramped down. The caller turns the outputs off."""
    held = HeldBias(plan, instruments)
    try:
        yield held
    except BaseException:
        if plan.junctions.staged:
            with suppress(BjtbenchError):
                held.off()
        raise
    if plan.junctions.staged:
        held.off()
