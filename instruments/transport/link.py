"""Bytes to and from a PyVISA resource, alike on a vendor VISA, PyVISA-py and a Prologix adapter."""

import math
import select
import socket
from contextlib import suppress
from typing import Any

ADAPTER_PATIENCE = 3.0  # the longest that a Prologix adapter will wait for a talker
_ADAPTER_SLACK = 0.5  # on top of that, so that the adapter has surely given up


def is_timeout(error: BaseException) -> bool:
    """Tell a time-out from a broken link, without importing PyVISA."""
    return isinstance(error, TimeoutError) or getattr(error, "abbreviation", "") == "VI_ERROR_TMO"


def _session(resource: Any) -> Any:
    """Return PyVISA-py's own session object, or None on another backend."""
    with suppress(AttributeError, KeyError):
        return resource.visalib.sessions[resource.session]
    return None


def _socket(resource: Any) -> socket.socket | None:
    found = getattr(_session(resource), "interface", None)
    return found if isinstance(found, socket.socket) else None


def hung_up(resource: Any) -> bool:
    """Whether the other end has closed this resource's socket.

    PyVISA-py 0.8 spins for ever when it drains such a socket, so it must never get to try.
    """
    stream = _socket(resource)
    try:
        return bool(
            stream and select.select([stream], [], [], 0)[0] and not stream.recv(1, socket.MSG_PEEK)
        )
    except OSError:
        return True


class Link:
    """One resource, and the Prologix `interface` in front of it if there is one."""

    def __init__(self, resource: Any, interface: Any = None) -> None:
        self._resource = resource
        self._interface = interface
        self._carrier = resource if interface is None else interface
        self._timeout: float | None = None
        self._in_reply = False
        self._by_lines: bool | None = None
        if stream := _socket(self._carrier):
            # Otherwise the second of two short writes waits for a delayed acknowledgement.
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def write(self, data: bytes, timeout: float) -> None:
        """Send `data`, terminator included."""
        self._prepare(timeout)
        self._in_reply = False
        # An adapter keeps the last line end for itself, and an HP4145 needs one too.
        self._resource.write_raw(data if self._interface is None else data + b"\n")

    def read(self, count: int | None, timeout: float) -> bytes:
        """Read `count` bytes, or a line if it is None."""
        first = b""
        if self._interface is None:  # behind an adapter this is refused, and reads end at LF
            self._end_reads_at_line_feed(count is None)
        elif not self._in_reply:
            first = self._await_reply(timeout)
            if count is None and first == b"\n":
                return first
        self._prepare(timeout)
        if count is None:
            return first + self._resource.read_raw()
        return first + self._resource.read_bytes(count - len(first))

    def poll(self, timeout: float) -> int:
        """Return the status byte."""
        self._prepare(timeout)
        # PyVISA-py would also address the instrument to talk, which is a query error.
        self._let_adapter_read(False)
        return int(self._resource.read_stb())

    def clear(self, timeout: float) -> None:
        """Send a device clear and drop unread input."""
        self._prepare(timeout)
        self._resource.clear()
        if self._interface is not None:
            # The adapter may still be passing on an old reply. It answers in order, so whatever
            # comes before the answer to this is stale.
            self._interface.write_raw(b"++ver\n")
            self._let_adapter_read(False)
            while b"ver" not in self._interface.read_raw().lower():
                pass

    def close(self) -> None:
        """Close the resource, even if it is broken."""
        with suppress(Exception):
            self._resource.close()

    def _end_reads_at_line_feed(self, wanted: bool) -> None:
        """Text may come without EOI; binary data would be cut into many transfers."""
        if wanted != self._by_lines:
            self._resource.read_termination = "\n" if wanted else None
            self._by_lines = wanted

    def _await_reply(self, timeout: float) -> bytes:
        """Return a reply's first byte, asking again each time that the adapter gives up."""
        attempts = math.ceil(timeout / ADAPTER_PATIENCE)
        while True:
            self._prepare(min(timeout, ADAPTER_PATIENCE) + _ADAPTER_SLACK)
            self._let_adapter_read(True)
            try:
                first = self._resource.read_bytes(1)
            except Exception as error:
                attempts -= 1
                if attempts <= 0 or not is_timeout(error):
                    raise
            else:
                self._in_reply = True
                return first

    def _let_adapter_read(self, allowed: bool) -> None:
        if self._interface is not None:
            _session(self._interface).plus_plus_read = allowed

    def _prepare(self, timeout: float) -> None:
        if hung_up(self._carrier):
            raise ConnectionError("the other end closed the connection")
        # An adapter's time-out is shared with the other instruments behind it.
        if timeout != self._timeout or self._interface is not None:
            self._carrier.timeout = math.ceil(timeout * 1e3)
            self._timeout = timeout
