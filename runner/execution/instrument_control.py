"""A station's open instruments, and the guarantee that their outputs end off."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from ...instruments.catalog import models
from ...instruments.errors import BusError, InstrumentError
from ...instruments.protocols import RfSweep, Route
from ...instruments.transport.bus import SystemClock
from ...instruments.transport.connection import Connection
from ...instruments.transport.transcript import Transcript
from ..observer import Observer
from ..planning.job import Setup
from ..schema.station import METER_CABLES
from ..schema.wafer_map import WaferMap
from .operator import Operator, SimulatedOperator, make_bench
from .signals import interrupts

if TYPE_CHECKING:
    from ...instruments.transport.transcript import Replay

T = TypeVar("T")

_MATRIX = "switch_matrix"
_OFF_ATTEMPTS = 3  # one may be lost to the fault itself, and one to a late reply
_SECOND_TRY = "an instrument was slow to confirm that its outputs are off. They are off now."


class UnsafeError(InstrumentError):
    """An instrument did not confirm that its outputs are off."""


class Instruments:
    """Drivers by kind, opened on first use."""

    def __init__(
        self,
        setup: Setup,
        connection: Connection,
        clock: Any,
        operator: Operator,
        observer: Observer,
    ) -> None:
        self.station = setup.station
        self.connection = connection
        self.clock = clock
        self.operator = operator
        self.identities: dict[str, str] = {}
        self.warnings: list[str] = []
        self._observer = observer
        self._drivers: dict[str, Any] = {}
        self._unconfirmed = {"dc_analyzer", "c_meter"} & set(self.station.instruments)

    def __getitem__(self, kind: str) -> Any:
        if kind not in self._drivers:
            instrument = self.station.instruments[kind]
            model = models()[instrument.model]
            bus = self.connection.open(instrument.address, instrument.model)
            self._drivers[kind] = model.make(bus, model.parse_options(instrument.options))
        return self._drivers[kind]

    def warn(self, text: str) -> None:
        """Tell the operator now, and keep it for the record."""
        if text not in self.warnings:
            self.warnings.append(text)
        self._observer.tell(text)

    def warn_of_triggers(self) -> None:
        """Say so if the network analyzer's own check found that one trigger does not serve."""
        if fault := getattr(self._drivers.get("network_analyzer"), "trigger_fault", None):
            self.warn(
                f"One trigger did not refresh all four S-parameters ({fault}), so each got its "
                "own. The data is sound. Set the network analyzer's option 'triggers: four'."
            )

    def start(self, kinds: Collection[str]) -> None:
        """Turn everything off, as a killed run may have left it on, and connect to `kinds`."""
        sources = [kind for kind in self.station.instruments if kind != "prober"]
        failures, interrupt = self._try_turning_off(sources)
        if interrupt:
            raise interrupt
        for kind in [kind for kind in failures if kind not in kinds]:
            self.warn(f"Not needed here, and not confirmed off: {failures.pop(kind)}")
        for kind in [kind for kind in self.station.instruments if kind in kinds]:
            self.identities[kind] = self.retry(lambda kind=kind: self[kind].connect(), [kind])
        self.turn_off(failures)

    def retry(self, work: Callable[[], T], kinds: Collection[str]) -> T:
        """Do `work` on the instruments `kinds`; after a bus fault, clear them and start again."""
        for _ in range(self.station.retries):
            try:
                return work()
            except BusError as error:
                self.turn_off(kinds, error)
                self.warn(f"Tried again after: {error}")
                for kind in kinds:
                    with suppress(BusError):  # the next attempt finds out
                        self[kind].recover()
        return work()

    def route(self, routes: Collection[Route]) -> None:
        """Have the switch matrix close `routes` and nothing else, with the sources off."""
        self.turn_off(set(self.identities) - {_MATRIX})
        self.retry(lambda: self[_MATRIX].close(routes), [_MATRIX])

    def turn_off(self, kinds: Collection[str], cause: BaseException | None = None) -> None:
        """Turn off `kinds`, each whatever becomes of the others, or raise `UnsafeError`."""
        sources = [k for k in self.station.instruments if k in kinds and k != "prober"]
        failures, interrupt = self._try_turning_off(sources)
        if not failures:
            if interrupt:
                raise interrupt
            return
        cause = cause or interrupt
        lines = [
            "OUTPUTS MAY STILL BE ON. Do not touch the probes or move the chuck. Switch the "
            "outputs off at the front panel, or mend the link and run 'bjtbench off'.",
            *(f"  {failure}" for failure in failures.values()),
        ]
        if set(failures) == {_MATRIX} and not self._unconfirmed:
            lines[0] = (
                "The outputs are off, but THE SWITCH MATRIX MAY STILL BE CLOSED. Mend it or its "
                "link, and run 'bjtbench off'."
            )
        if cause is not None:
            lines.append(f"This followed: {_text(cause)}")
        raise UnsafeError("\n".join(lines)) from cause

    def _try_turning_off(
        self, kinds: Collection[str]
    ) -> tuple[dict[str, str], BaseException | None]:
        """Return why each unconfirmed instrument failed, and any interrupt that was held back.

        Every instrument gets its first attempt before any gets a second, so that a dead one
        delays the others as little as possible.
        """
        failures = dict.fromkeys(kinds, "")
        interrupt = None
        for attempt in range(_OFF_ATTEMPTS):
            for kind in list(failures):
                try:
                    if attempt:
                        with suppress(Exception):
                            self[kind].recover()
                    if kind == _MATRIX:
                        self._require_no_live_route()
                    self[kind].off()
                    self._unconfirmed.discard(kind)
                    del failures[kind]
                except BaseException as error:
                    self._unconfirmed |= {kind} & {"dc_analyzer", "c_meter"}
                    interrupt = interrupt if isinstance(error, Exception) else error
                    instrument = self.station.instruments[kind]
                    failures[kind] = f"{instrument.model} at {instrument.address}: {_text(error)}"
        return failures, interrupt

    def _require_no_live_route(self) -> None:
        """Relays that open under bias can weld, and an arc can pass any compliance."""
        live = {
            number
            for cable, number in self.station.matrix_inputs.items()
            if ("c_meter" if cable in METER_CABLES else "dc_analyzer") in self._unconfirmed
        }
        if live and any(source in live for source, _ in self[_MATRIX].closed()):
            raise InstrumentError("it is left closed, since it must not switch under bias")


def _text(error: BaseException) -> str:
    return str(error) or type(error).__name__


@contextmanager
def open_instruments(
    setup: Setup,
    observer: Observer,
    *,
    transcript: Path | None = None,
    replay: Replay | None = None,
    calibration: RfSweep | None = None,
    temperature: float | None = None,
    wafer: WaferMap | None = None,
) -> Iterator[Instruments]:
    """Reach a station's bus: a recording's, a simulated one, or else the real one.

    `calibration`, `temperature` and `wafer` are how a simulated bench is found.
    """
    with ExitStack() as stack:
        bench = None
        if replay is not None:
            manager, clock, operator = (
                replay.resource_manager,
                replay.clock,
                Operator(lambda text: None),
            )
        elif setup.config is not None:
            bench = make_bench(setup, calibration, temperature, wafer)
            stack.callback(bench.close)
            manager, clock, operator = bench.resource_manager, bench.clock, SimulatedOperator(bench)
        else:
            manager, clock, operator = None, SystemClock(), Operator(observer.prompt)
        log = transcript and Transcript(transcript)
        if log:
            stack.callback(log.close)
        visa = setup.station.visa
        connection = Connection(
            visa.backend, visa.interface, manager=manager, clock=clock, transcript=log
        )
        stack.callback(connection.close)
        instruments = Instruments(setup, connection, clock, operator, observer)
        yield instruments
        instruments.warn_of_triggers()
        for violation in dict.fromkeys(bench.violations if bench else ()):
            instruments.warn(f"On the simulated bench: {violation}")
        if log and log.error:
            instruments.warn(f"{transcript}: the bus transcript is incomplete: {log.error}")


def run_with_safe_shutdown(
    instruments: Instruments, kinds: Collection[str], work: Callable[[], T]
) -> T:
    """Connect to `kinds` and do `work`. The outputs end off, or the error says otherwise."""
    with interrupts() as handler:
        try:
            try:
                instruments.start(kinds)
                result = work()
            finally:
                # A signal that lands before this line sets the shield itself.
                handler.shielded = True
        except UnsafeError as error:
            instruments.turn_off(kinds, error.__cause__)
            raise error.__cause__ or InstrumentError(_SECOND_TRY) from None
        except BaseException as error:
            instruments.turn_off(kinds, error)
            raise
        instruments.turn_off(kinds)
        return result
