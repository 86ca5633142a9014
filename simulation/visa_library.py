"""The VISA library of the simulated bench: pyvisa-sim's sessions, on virtual time."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pyvisa import rname
from pyvisa.constants import VI_TMO_INFINITE, ResourceAttribute, StatusCode
from pyvisa.errors import VisaIOError
from pyvisa_sim.devices import Device, Devices
from pyvisa_sim.highlevel import SimVisaLibrary

from ..measurements.errors import UsageError
from .faults import Faults, Role
from .link import Link, VirtualClock

# An 8753's sister models send 1.6 kB in 0.10 s and 10 kB in 0.54 s. The latency is an estimate.
SECONDS_AN_OPERATION = 1e-3
SECONDS_A_BYTE = 50e-6

_LATENESS = 0.5  # seconds after the time-out at which a late reply arrives
_GARBAGE = b"\xff?~\x7f"
_serial_numbers = itertools.count()  # PyVISA shares one library among all users of a name

Observer = Callable[[str, str, bytes], None]


def canonical(address: str) -> str:
    """Return the one spelling of a VISA address, such as ``GPIB0::17::INSTR``."""
    try:
        return str(rname.parse_resource_name(address))
    except rname.InvalidResourceName:
        raise UsageError(f"{address!r} is not a VISA address like 'GPIB0::17::INSTR'") from None


class _Port(Device):
    """An instrument's connector. `sending` is the rest of a reply that is on its way."""

    def __init__(self, address: str, role: Role, link: Link) -> None:
        super().__init__(address, b"")
        for kind in ("GPIB INSTR", "TCPIP INSTR", "TCPIP SOCKET", "ASRL INSTR", "USB INSTR"):
            self.add_eom(kind, "\n", "\n")
        self.role: Role = role
        self.link = link
        self.sending = b""
        self.late: tuple[float, bytes] | None = None  # when it arrives, and what


class Bus(SimVisaLibrary):
    """Carries bytes to and from the emulators, counts time and injects the bus faults.

    pyvisa-sim reads a byte at a time and waits on the wall clock, so transfers are done here.
    """

    clock: VirtualClock
    faults: Faults
    observer: Observer

    @classmethod
    def create(cls, clock: VirtualClock, faults: Faults, observer: Observer) -> "Bus":
        """Return a new, empty bus. `observer` is told of each operation before it runs."""
        bus: Any = cls(f"bjtbench-{next(_serial_numbers)}")
        bus.clock, bus.faults, bus.observer = clock, faults, observer
        return bus

    def _init(self) -> None:
        self.sessions = {}
        self.devices = Devices()

    def attach(self, address: str, role: Role, link: Link) -> None:
        """Put an instrument on the bus."""
        name = canonical(address)
        if name in self.devices.list_resources():
            raise UsageError(f"two instruments have the address {name}")
        self.devices.add_device(name, _Port(name, role, link))

    def open(self, session: Any, resource_name: str, *args: Any, **kwargs: Any) -> Any:
        """Open an address, or fail if nothing is there."""
        if (name := canonical(resource_name)) not in self.devices.list_resources():
            raise VisaIOError(StatusCode.error_resource_not_found)
        port = self.devices[name]
        if isinstance(port, _Port) and port.link.socket:  # replies went to the old connection
            port.sending, port.late = b"", None
            port.link.replies.clear()
        return super().open(session, resource_name, *args, **kwargs)

    def write(self, session: Any, data: bytes) -> tuple[int, StatusCode]:
        """Send bytes to an instrument."""
        with self._operation(session, "write", bytes(data)) as port:
            self.clock.sleep(len(data) * SECONDS_A_BYTE)
            if port.sending and not port.link.socket:  # the instrument still holds the rest
                port.link.replies.appendleft(port.sending)
                port.sending = b""
            port.link.write(bytes(data))
        return len(data), StatusCode.success

    def read(self, session: Any, count: int) -> tuple[bytes, StatusCode]:
        """Read up to `count` bytes, the termination character or the end of a reply."""
        with self._operation(session, "read") as port:
            deadline = self._deadline(session)
            if not port.sending:
                port.sending = self._await_reply(port, deadline)
            size, status = self._extent(session, port.sending, count)
            chunk, port.sending = port.sending[:size], port.sending[size:]
            self.clock.sleep(size * SECONDS_A_BYTE)
            if status is StatusCode.success and size < count and port.link.socket:  # it has no EOI
                raise self._time_out(deadline)
        return chunk, status

    def read_stb(self, session: Any) -> tuple[int, StatusCode]:
        """Do a serial poll."""
        with self._operation(session, "poll") as port:
            if port.link.socket:
                raise VisaIOError(StatusCode.error_nonsupported_operation)
            return port.link.emulator.poll(), StatusCode.success

    def clear(self, session: Any) -> StatusCode:
        """Do a device clear. On a socket that only drops what has already arrived."""
        with self._operation(session, "clear") as port:
            port.sending = b""
            if not port.link.socket:
                port.late = None
                port.link.clear()
            elif port.late is None or port.late[0] <= self.clock.now():
                port.late = None
                port.link.replies.clear()
        return StatusCode.success

    @contextmanager
    def _operation(self, session: Any, name: str, data: bytes = b"") -> Iterator[_Port]:
        port = getattr(self.sessions.get(session), "device", None)
        if not isinstance(port, _Port):
            raise VisaIOError(StatusCode.error_invalid_object)
        self.observer(port.name, name, data)
        try:
            self.clock.sleep(SECONDS_AN_OPERATION)
            if self.faults.strikes("unreachable", port.role):
                if name == "write":
                    raise VisaIOError(StatusCode.error_no_listeners)
                raise self._time_out(self._deadline(session))
            if self.faults.strikes("timeout", port.role):
                if name == "read":  # the reply is lost
                    port.sending = b""
                    port.link.replies.clear()
                raise self._time_out(self._deadline(session))
            yield port
        finally:
            self.faults.count_operation(port.role, data)

    def _await_reply(self, port: _Port, deadline: float) -> bytes:
        link = port.link
        if port.late:
            arrival, reply = port.late
            if arrival > deadline:
                raise self._time_out(deadline)
            self.clock.sleep(arrival - self.clock.now())
            port.late = None
            return reply
        while not link.replies and link.busy and link.due <= deadline:
            self.clock.run_until(link.due)
        if not link.replies:
            if not link.busy:
                link.emulator.nothing_to_say()
            raise self._time_out(deadline)
        reply = link.replies.popleft()
        if port.role == "prober" and self.faults.present("no_line_end"):
            reply = reply.removesuffix(b"\n")
        if deadline < math.inf and self.faults.strikes("late_reply", port.role):
            port.late = (deadline + _LATENESS, reply)
            raise self._time_out(deadline)
        if self.faults.strikes("garbled_reply", port.role):
            size = min(len(_GARBAGE), len(reply.rstrip(b"\r\n")))
            return _GARBAGE[:size] + reply[size:]
        return reply

    def _extent(self, session: Any, reply: bytes, count: int) -> tuple[int, StatusCode]:
        """Return how many bytes one read takes, and why it stops there."""
        if self._attribute(session, ResourceAttribute.termchar_enabled):
            end = reply.find(self._attribute(session, ResourceAttribute.termchar), 0, count)
            if end >= 0:
                return end + 1, StatusCode.success_termination_character_read
        if len(reply) > count:
            return count, StatusCode.success_max_count_read
        return len(reply), StatusCode.success

    def _attribute(self, session: Any, attribute: ResourceAttribute) -> int:
        return self.sessions[session].get_attribute(attribute)[0]

    def _deadline(self, session: Any) -> float:
        timeout = self._attribute(session, ResourceAttribute.timeout_value)
        return math.inf if timeout == VI_TMO_INFINITE else self.clock.now() + timeout / 1000

    def _time_out(self, deadline: float) -> VisaIOError:
        if deadline < math.inf:  # else a real bus would hang for ever
            self.clock.sleep(deadline - self.clock.now())
        return VisaIOError(StatusCode.error_timeout)
