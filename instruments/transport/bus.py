"""The one place through which every write, read, poll and clear goes."""

from __future__ import annotations

import re
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from ...measurements.errors import BjtbenchError
from ..errors import BusError, InstrumentError
from .link import is_socket, is_timeout, link_to

if TYPE_CHECKING:
    from .transcript import Transcript

R = TypeVar("R")
T = TypeVar("T")

TIMEOUT = 10.0  # for a command that starts nothing slow; linux-gpib has this step exactly
_GUESS = 3.0  # for a query that may get no reply
# Polls are spaced by this share of the time gone, so the end is seen half of it late on average.
_POLL_SHARE = 0.02
_SHORTEST_POLL = 0.002  # about what a serial poll takes
_EARLY_POLLS = 5  # before the work can have ended, polls only look for faults
_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?\s*")


class Clock(Protocol):
    """All waiting and all deadlines go through a clock, so that a dry run takes no time."""

    def now(self) -> float:
        """Return seconds from an arbitrary origin."""
        ...

    def sleep(self, seconds: float) -> None:
        """Let time pass."""
        ...


class SystemClock:
    """Real time."""

    def now(self) -> float:
        """Return seconds from an arbitrary origin."""
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        """Let time pass."""
        time.sleep(seconds)


def number(text: str) -> float:
    """Parse a number as instruments write it. Unlike `float`, refuse ``nan`` and ``1_0``."""
    if not _NUMBER.fullmatch(text):
        raise ValueError(text)
    return float(text)


class Bus:
    """A conversation with one instrument over a PyVISA resource. Times are in seconds.

    `interface` is the Prologix adapter's resource, if the instrument is behind one. `reopen`
    returns a new resource and interface after the link is lost.
    """

    def __init__(
        self,
        resource: Any,
        name: str,
        *,
        clock: Clock = SystemClock(),  # noqa: B008 (it has no state)
        transcript: Transcript | None = None,
        interface: Any = None,
        reopen: Callable[[], tuple[Any, Any]] | None = None,
    ) -> None:
        self.name = name
        self.address = str(resource.resource_name)
        self.termination = "\n"
        self.line_end_optional = False  # in replies
        # When the last operation ended. Deadlines are judged by this alone, and it is in the
        # transcript, so a replay makes the same decisions.
        self.time = clock.now()
        self._link = link_to(resource, interface)
        self._clock = clock
        self._transcript = transcript
        self._reopen = reopen
        self._lost = False
        self._command = ""
        self._took: dict[tuple[str, float], float] = {}

    @property
    def is_socket(self) -> bool:
        """Whether this is a raw TCP link, which has no serial poll and no device clear."""
        return is_socket(self.address)

    def write(self, command: str, timeout: float = TIMEOUT) -> None:
        """Send one line."""
        self._command = command
        data = (command + self.termination).encode("ascii")
        self._operate("write", lambda: self._link.write(data, timeout), data)

    def read(self, parse: Callable[[str], T] = str, timeout: float = TIMEOUT) -> T:
        """Read one line, strip it and parse it."""
        data = self._operate("read", lambda: self._link.read_line(timeout, self.line_end_optional))
        return self.parse(data, lambda data: parse(data.decode().strip()))

    def parse(self, reply: R, parse: Callable[[R], T]) -> T:
        """Return `parse(reply)`, turning its `ValueError` into the error for a garbled reply."""
        try:
            return parse(reply)
        except ValueError:
            raise self.garbled(reply) from None

    def read_bytes(self, count: int, timeout: float = TIMEOUT, *, end: bytes = b"") -> bytes:
        """Read exactly `count` bytes, whatever they are, and drop the `end` that follows them."""
        data = self._operate("read", lambda: self._link.read_bytes(count + len(end), timeout))
        # Early transcripts hold the bytes without their end.
        if len(data) < count or data[count:] not in (end, b""):
            raise self.garbled(data)
        return data[:count]

    def ask(self, command: str, parse: Callable[[str], T] = str, timeout: float = TIMEOUT) -> T:
        """Send a query and return its parsed reply."""
        self.write(command, timeout)
        return self.read(parse, timeout)

    def ask_if_known(self, command: str) -> str | None:
        """Send a query that the instrument may not have. Without a reply, return None.

        The caller then clears the instrument, in case the reply is only late.
        """
        self.write(command)
        try:
            return self.read(timeout=_GUESS)
        except BusError:
            if self._lost:
                raise
            return None

    def poll(self) -> int:
        """Return the status byte, by serial poll."""
        return self._operate("poll", lambda: self._link.poll(TIMEOUT))

    def clear(self) -> None:
        """Send a device clear, over a new link if the old one is lost.

        A raw socket in use is opened anew: nothing else stops a reply that is still to come.
        """

        def clear() -> None:
            if self._reopen and (self._lost or (self.is_socket and used)):
                self._link.close()
                self._link = link_to(*self._reopen())
                self._lost = False
            self._link.clear(TIMEOUT)

        used, self._command = bool(self._command), "device clear"
        self._operate("clear", clear)

    def sleep(self, seconds: float) -> None:
        """Let time pass."""
        try:
            self._clock.sleep(seconds)
        except BaseException as error:
            self._record("sleep", None, error)
            raise

    def wait(self, done: Callable[[int], object], shortest: float, limit: float) -> int:
        """Poll until `done(status byte)`, and return that byte.

        The work that the last command started takes at least `shortest`, or nearly what it took
        the last time, and is given up after `limit`.
        """
        work, start = (self._command, shortest), self.time
        earliest = max(shortest, 0.9 * self._took.get(work, 0.0))
        while not done(status := self.poll()):
            gone = self.time - start
            if gone > limit:
                raise self.error(f"timed out: not finished after {gone:.3g} s", BusError)
            early = min(earliest - gone, earliest / _EARLY_POLLS)
            self.sleep(max(early, _POLL_SHARE * gone, _SHORTEST_POLL))
        self._took[work] = self.time - start
        return status

    def error(self, cause: str, kind: type[InstrumentError] = InstrumentError) -> InstrumentError:
        """Return an error that names this instrument and the last command."""
        return kind(cause, instrument=self.name, command=self._command)

    def garbled(self, reply: object) -> InstrumentError:
        """Return the error for a reply that makes no sense."""
        return self.error(f"garbled reply {reply!r:.80}", BusError)

    def close(self) -> None:
        """Let go of the resource. Never raises, and switches nothing off."""
        self._reopen = None
        self._link.close()

    def _operate(self, operation: str, action: Callable[[], T], sent: bytes | None = None) -> T:
        try:
            result = action()
        except BaseException as error:
            self._record(operation, sent, error)
            if isinstance(error, BjtbenchError) or not isinstance(error, Exception):
                raise
            # Backends raise anything from OSError to ValueError when a link breaks.
            if is_timeout(error):
                raise self.error(f"the {operation} timed out", BusError) from error
            self._lost = True
            raise self.error(f"the {operation} failed: {error}", BusError) from error
        self._record(operation, sent or result, None)
        return result

    def _record(self, operation: str, data: Any, error: BaseException | None) -> None:
        self.time = self._clock.now()
        if self._transcript:
            self._transcript.record(self.time, self.address, operation, data, error)
