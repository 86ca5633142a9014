"""Bytes to and from a PyVISA resource, alike on a vendor VISA, PyVISA-py and a Prologix adapter."""

import math
import select
import socket
from contextlib import suppress
from typing import Any

ADAPTER_PATIENCE = 3.0  # the longest that a Prologix adapter will wait for a talker
_ADAPTER_SLACK = 0.5  # on top of that, so that the adapter has surely given up
# Where a line end is optional and no EOI gets through, only silence ends a reply. The wait is
# long, since a network may stall, unless the last reply showed that none is to be expected.
_SILENCE_AFTER_LINE_END, _SILENCE = 2.0, 0.25


def is_timeout(error: BaseException) -> bool:
    """Tell a time-out from a broken link, without importing PyVISA."""
    return isinstance(error, TimeoutError) or getattr(error, "abbreviation", "") == "VI_ERROR_TMO"


def is_socket(address: str) -> bool:
    """Whether an address is a raw TCP link, which has no EOI, serial poll or device clear."""
    return address.upper().endswith("::SOCKET")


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
    """One resource, and the Prologix `interface` in front of it if there is one.

    Backends cut a reply at LF, at EOI, at a count, or wherever a packet ends. So what arrives is
    buffered here, and handed out by lines or by count.
    """

    def __init__(self, resource: Any, interface: Any = None) -> None:
        self._resource = resource
        self._interface = interface
        self._carrier = resource if interface is None else interface
        self._timeout: float | None = None
        self._has_eoi = interface is None and not is_socket(resource.resource_name)
        self._unread = b""
        self._silence = _SILENCE_AFTER_LINE_END
        self._in_reply = self._eoi_after_each_line = False
        self._by_lines: bool | None = None
        if stream := _socket(self._carrier):
            # Otherwise the second of two short writes waits for a delayed acknowledgement.
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def write(self, data: bytes, timeout: float) -> None:
        """Send `data`, terminator included."""
        self._prepare(timeout)
        self._forget_reply()
        # An adapter keeps the last line end for itself, and an HP4145 needs one too.
        self._resource.write_raw(data if self._interface is None else data + b"\n")

    def read_bytes(self, count: int, timeout: float) -> bytes:
        """Read exactly `count` bytes."""
        if not (self._unread or self._in_reply):
            self._unread = self._await_adapter(timeout)
        if (missing := count - len(self._unread)) > 0:
            self._unread += self._receive(missing, timeout)
        return self._take(count)

    def read_line(self, timeout: float, line_end_optional: bool = False) -> bytes:
        """Read up to LF or EOI, or up to a silence if the line end is optional."""
        if not self._unread:
            self._unread = self._await_adapter(timeout)
        if line_end_optional and not self._has_eoi:
            self._receive_until_silence(timeout)
        else:
            while b"\n" not in self._unread:
                self._unread += self._receive(None, timeout)
                if self._has_eoi:  # so the backend stopped at LF or at the reply's end
                    break
        return self._take(self._unread.find(b"\n") + 1 or len(self._unread))

    def poll(self, timeout: float) -> int:
        """Return the status byte."""
        if is_socket(self._resource.resource_name):
            raise ConnectionError(
                "a raw socket has no serial poll. Reach this instrument as GPIB0::17::INSTR, or "
                "through a gateway as TCPIP0::host::gpib0,17::INSTR"
            )
        self._prepare(timeout)
        # PyVISA-py would also address the instrument to talk, which is a query error.
        self._let_adapter_read(False)
        return int(self._resource.read_stb())

    def clear(self, timeout: float) -> None:
        """Send a device clear and drop unread input."""
        self._prepare(timeout)
        self._forget_reply()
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

    def _forget_reply(self) -> None:
        self._unread = b""
        self._in_reply = self._eoi_after_each_line = False

    def _take(self, count: int) -> bytes:
        taken, self._unread = self._unread[:count], self._unread[count:]
        return taken

    def _receive(self, count: int | None, timeout: float) -> bytes:
        """Return `count` bytes, or if it is None, as many as the backend gives in one piece."""
        # Text may come without EOI, and binary data would be cut into many transfers. Behind an
        # adapter the setting is refused, and reads always end at LF.
        if self._interface is None and (by_lines := count is None) != self._by_lines:
            self._resource.read_termination = "\n" if by_lines else None
            self._by_lines = by_lines
        self._prepare(timeout)
        return self._resource.read_raw() if count is None else self._resource.read_bytes(count)

    def _receive_until_silence(self, timeout: float) -> None:
        """Go byte by byte, since a read that times out loses what it had."""
        self._unread = self._unread or self._receive(1, timeout)
        try:
            while b"\n" not in self._unread:
                self._unread += self._receive(1, self._silence)
        except Exception as error:
            if not is_timeout(error):
                raise
        self._silence = _SILENCE_AFTER_LINE_END if b"\n" in self._unread else _SILENCE

    def _await_adapter(self, timeout: float) -> bytes:
        """Return the next byte from an adapter, asking again each time that it stops reading.

        It stops when its patience ends, and at EOI, which some replies have after every line.
        """
        if self._interface is None:
            return b""
        ask = self._eoi_after_each_line or not self._in_reply
        attempts = math.ceil(timeout / ADAPTER_PATIENCE)
        while True:
            self._let_adapter_read(ask)
            try:
                first = self._receive(1, min(timeout, ADAPTER_PATIENCE) + _ADAPTER_SLACK)
            except Exception as error:
                attempts -= 1
                if attempts <= 0 or not is_timeout(error):
                    raise
                ask, self._eoi_after_each_line = True, self._in_reply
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


def link_to(resource: Any, interface: Any) -> Link:
    """Return the link to a resource. A replay's resource is a link already."""
    return resource if isinstance(resource, Link) else Link(resource, interface)
