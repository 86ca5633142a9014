"""Holding one bias after another, with ramps in stages wherever the junction limits need them."""

import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress

from ...instruments.protocols import DcAnalyzer, Force, Readings
from ...measurements.errors import BjtbenchError
from ..planning.bias_plan import BiasPlan
from ..planning.junctions import Sources
from .instrument_control import Instruments
from .signals import Interrupts


class HeldBias:
    """The analyzer, and what it holds for one step."""

    def __init__(self, plan: BiasPlan, instruments: Instruments) -> None:
        self._plan, self._clock = plan, instruments.clock
        self._analyzer: DcAnalyzer = instruments["dc_analyzer"]
        self._held: Sources = {}

    def read(self, forces: Sequence[Force], wait: float) -> Readings:
        """Go to these levels, wait, and read every SMU."""
        self.hold(forces)
        if wait:
            self._clock.sleep(wait)
        with self._on_the_bus(self._held):
            return self._analyzer.spot(self._plan.integration)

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
