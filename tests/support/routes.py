"""Stand-ins for what lies below PyVISA-py, one for each way that it has to reach an instrument.

Servers listen on the loopback interface. Each route is a context manager that takes instruments by
GPIB address, and gives the arguments of a `Connection` and the form of a VISA address.
"""

import importlib
import os
import re
import socket
import struct
import sys
import threading
from contextlib import contextmanager, suppress
from types import SimpleNamespace
from unittest.mock import patch

GPIB = "GPIB0::{}::INSTR"


class Connector:
    """An emulator's GPIB connector. It can put EOI after every line, or leave the last LF out."""

    def __init__(self, bench, address, *, eoi_each_line=False, line_end=True):
        self.link = bench.resource_manager.visalib.devices[address].link
        self.eoi_each_line, self.line_end = eoi_each_line, line_end
        self.pending = b""

    def write_raw(self, data):
        self.link.clock.sleep(1e-3)
        self.link.write(data)

    def read_stb(self):
        self.link.clock.sleep(1e-3)
        return self.link.emulator.poll()

    def clear(self):
        self.pending = b""
        self.link.clear()

    def talk(self, count=10**9, end=None):
        """Return up to `count` bytes or the character `end`, and whether EOI came with the last."""
        link = self.link
        while not (self.pending or link.replies) and link.busy:
            link.clock.run_until(link.due)
        if not self.pending and link.replies:
            self.pending = link.replies.popleft().removesuffix(b"" if self.line_end else b"\n")
        by_lines = self.eoi_each_line and self.pending.isascii()
        if stop := self.pending.find(b"\n" if by_lines else end) + 1 if by_lines or end else 0:
            count = min(count, stop)
        data, self.pending = self.pending[:count], self.pending[count:]
        return data, bool(data) and (not self.pending or (by_lines and data.endswith(b"\n")))


class Server:
    """Serves each connection on a thread of its own, and sends in pieces of `piece` bytes."""

    def __init__(self, piece=10**9):
        self.piece = piece
        self.server = socket.create_server(("127.0.0.1", 0))
        self.port = self.server.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with suppress(OSError):
            self.server.shutdown(socket.SHUT_RDWR)
        self.server.close()

    def hang_up(self):
        self.client.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with suppress(OSError):
            while True:
                self.client, _ = self.server.accept()
                threading.Thread(target=self._serve, args=[self.client], daemon=True).start()

    def _serve(self, client):
        def send(data):
            for start in range(0, len(data), self.piece):
                client.sendall(data[start : start + self.piece])

        with suppress(OSError), client:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.converse(client.recv, send)


class Adapter(Server):
    """A Prologix adapter. It passes lines to the instrument addressed, with escapes taken out."""

    LINE = re.compile(rb"((?:\x1b.|[^\x1b\r\n])*)[\r\n]", re.DOTALL)

    def __init__(self, instruments, piece=10**9):
        self.instruments = instruments
        self.commands = []
        self.idle_reads = 0  # an instrument that is addressed with nothing to say logs an error
        self.reads_to_miss = 0
        super().__init__(piece)
        self.name = f"PRLGX-TCPIP0::127.0.0.1::{self.port}::INTFC"

    def converse(self, receive, send):
        buffer = b""
        while data := receive(4096):
            buffer += data
            while match := self.LINE.match(buffer):
                buffer = buffer[match.end() :]
                send(self._answer(match[1]) or b"")

    def _answer(self, line):
        if not line.startswith(b"++"):
            return line and self.addressed.write_raw(re.sub(rb"(?s)\x1b(.)", rb"\1", line))
        self.commands.append(line.decode())
        name, _, argument = line[2:].partition(b" ")
        if name == b"addr":
            self.addressed = self.instruments[int(argument)]
        elif name == b"clr":
            self.addressed.clear()
        elif name == b"ver":
            return b"Prologix GPIB-ETHERNET Controller version 01.06.06.00\r\n"
        elif name == b"spoll":
            return b"%d\r\n" % self.addressed.read_stb()
        elif name == b"read" and self.reads_to_miss:
            self.reads_to_miss -= 1
        elif name == b"read":
            reply, _ = self.addressed.talk()
            self.idle_reads += not reply
            return reply
        return None


class Gateway(Server):
    """A VXI-11 gateway's core channel. A read gives at most `most` bytes."""

    CREATE, WRITE, READ, POLL, CLEAR = 10, 11, 12, 13, 15
    TIMED_OUT, STOP_AT_CHARACTER = 15, 128

    def __init__(self, instruments, most, stops_at_character):
        self.instruments, self.most, self.stops_at_character = instruments, most, stops_at_character
        super().__init__()

    def converse(self, receive, send):
        while header := receive(4, socket.MSG_WAITALL):
            call = receive(int.from_bytes(header) & 0x7FFFFFFF, socket.MSG_WAITALL)
            reply = call[:4] + struct.pack(">5I", 1, 0, 0, 0, 0)  # accepted, and a success
            reply += self._answer(int.from_bytes(call[20:24]), call[40:])
            send((len(reply) | 0x80000000).to_bytes(4) + reply)

    def _answer(self, procedure, body):
        words = struct.unpack(">6I", body.ljust(24, b"\0")[:24])
        if procedure == self.CREATE:  # the link's number is the GPIB address
            return struct.pack(">4I", 0, int(body[16 : 16 + words[3]].split(b",")[1]), 0, 4096)
        instrument = self.instruments[words[0]]
        if procedure == self.WRITE:
            instrument.write_raw(body[20 : 20 + words[4]])
            return struct.pack(">2I", 0, words[4])
        if procedure == self.READ:
            stops = self.stops_at_character and words[4] & self.STOP_AT_CHARACTER
            end = bytes([words[5]]) if stops else None
            data, eoi = instrument.talk(min(words[1], self.most), end)
            reason = (len(data) == words[1]) + 2 * (data[-1:] == end) + 4 * eoi
            head = struct.pack(">3I", 0 if data else self.TIMED_OUT, reason, len(data))
            return head + data + bytes(-len(data) % 4)
        if procedure == self.POLL:
            return struct.pack(">2I", 0, instrument.read_stb())
        if procedure == self.CLEAR:
            instrument.clear()
        return bytes(4)


class Port(Server):
    """An instrument's own TCP port."""

    def __init__(self, instrument, piece):
        self.instrument = instrument
        super().__init__(piece)

    def converse(self, receive, send):
        while data := receive(4096):
            self.instrument.write_raw(data)
            while reply := self.instrument.talk()[0]:
                send(reply)


@contextmanager
def prologix_ethernet(instruments):
    with Adapter(instruments, piece=97) as adapter:
        yield {"interface": adapter.name}, GPIB


@contextmanager
def prologix_usb(instruments):
    import tty

    near, far = os.openpty()
    tty.setraw(far)

    def serve():
        with suppress(OSError), open(near, "r+b", buffering=0) as terminal:
            adapter.converse(terminal.read, terminal.write)

    with Adapter(instruments) as adapter, open(far, "rb", buffering=0):
        threading.Thread(target=serve, daemon=True).start()
        yield {"interface": f"PRLGX-ASRL0::{os.ttyname(far)}::INTFC"}, GPIB


@contextmanager
def vxi11(instruments, most=61, stops_at_character=True):
    with Gateway(instruments, most, stops_at_character) as gateway:
        yield {"backend": "@py"}, f"TCPIP0::127.0.0.1,{gateway.port}::gpib0,{{}}::INSTR"


def vxi11_to_eoi(instruments):
    return vxi11(instruments, most=10**9, stops_at_character=False)


@contextmanager
def raw_socket(instruments):
    (instrument,) = instruments.values()
    with Port(instrument, piece=3) as port:
        yield {"backend": "@py"}, f"TCPIP0::127.0.0.1::{port.port}::SOCKET"


@contextmanager
def linux_gpib(instruments):
    """PyVISA-py's own GPIB session, over stand-ins for the modules `gpib` and `Gpib`."""
    from pyvisa_py.prologix import _PrologixIntfcSession
    from pyvisa_py.sessions import Session

    class GpibError(Exception):
        pass

    class Gpib:
        def __init__(self, name, pad=None, **settings):
            self.instrument, self.status, self.count = instruments.get(pad), 0, 0

        def write(self, data):
            self.instrument.write_raw(data)
            self.count = len(data)

        def read(self, count):
            data, eoi = self.instrument.talk(count)
            self.status = 0x2000 * eoi if data else 0x4000
            if not data:
                raise GpibError("read() failed: timed out")
            return data

        def clear(self):
            self.instrument.clear()

        def serial_poll(self):
            return self.instrument.read_stb()

        def ibsta(self):
            return self.status

        def ibcnt(self):
            return self.count

        timeout = close = lambda self, *_: None

    bindings = {
        "gpib": SimpleNamespace(GpibError=GpibError),
        "Gpib": SimpleNamespace(Gpib=Gpib),
        "gpib_ctypes": None,  # so that a real board is never found
    }
    with (
        patch.dict(sys.modules, bindings),
        patch.dict(Session._session_classes),
        patch.dict(_PrologixIntfcSession.boards, clear=True),  # one that failed to open stays
    ):
        sys.modules.pop("pyvisa_py.gpib", None)
        importlib.import_module("pyvisa_py.gpib")
        yield {"backend": "@py"}, GPIB
