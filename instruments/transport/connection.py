"""Opening instruments by address, on a real VISA backend or on a stand-in."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ...measurements.errors import BjtbenchError
from ..errors import BusError, InstrumentError
from .bus import Bus, Clock, SystemClock
from .link import ADAPTER_PATIENCE, hung_up

if TYPE_CHECKING:
    from .transcript import Transcript

_BACKEND_REMEDY = "Install a vendor VISA (NI, Keysight), or set the station's visa backend to '@py'"
_ADAPTER_REMEDY = (
    "Check the adapter's power and address, and that no other program is connected to it. "
    "A USB adapter needs 'pip install pyserial'"
)
_GPIB_REMEDY = (
    "Check the board number. GPIB needs a vendor VISA, or linux-gpib or gpib-ctypes under '@py', "
    "or a Prologix adapter named as the station's visa interface"
)
_ADDRESS_REMEDY = (
    "Check the cable, the power and the address, which should look like GPIB0::17::INSTR, "
    "TCPIP0::host::gpib0,17::INSTR or TCPIP0::host::port::SOCKET"
)


class Connection:
    """A VISA backend and the buses opened on it. Nothing is loaded until it is first needed.

    `interface` is the resource name of a Prologix adapter. With `manager` (a simulated bench or a
    replay), `backend` and `interface` are ignored and no real bus is touched.
    """

    def __init__(
        self,
        backend: str = "",
        interface: str | None = None,
        *,
        manager: Any = None,
        clock: Clock | None = None,
        transcript: Transcript | None = None,
    ) -> None:
        self._stand_in = manager is not None
        self._manager = manager
        self._backend = backend or ("@py" if interface else "")  # only PyVISA-py knows Prologix
        self._adapter_name = None if self._stand_in else interface
        self._adapter: Any = None
        self._clock = clock or SystemClock()
        self._transcript = transcript
        self._buses: list[Bus] = []

    def open(self, address: str, name: str) -> Bus:
        """Return the bus to the instrument at `address`, which errors will call `name`."""
        try:
            resource, adapter = self._open(address, name)
        except InstrumentError as error:
            if self._transcript:
                self._transcript.record(self._clock.now(), address, "open", None, error)
            raise
        bus = Bus(
            resource,
            name,
            clock=self._clock,
            transcript=self._transcript,
            interface=adapter,
            reopen=lambda: self._open(address, name),
        )
        bus.address = address  # as the station spells it, which is how a replay will ask for it
        self._buses.append(bus)
        return bus

    def describe(self) -> str:
        """Say which VISA backend is in use, loading it if need be."""
        if self._stand_in:
            return "a stand-in for the instruments (no real bus)"
        library = self._load().visalib
        if type(library).__module__.startswith("pyvisa_py"):
            through = f" through {self._adapter_name}" if self._adapter_name else ""
            return f"PyVISA-py{through}"
        return f"the VISA library {library.library_path}"

    def close(self) -> None:
        """Close every bus. Never raises, and switches nothing off."""
        while self._buses:
            self._buses.pop().close()
        # The manager stays open: PyVISA shares it with the rest of the process.
        self._close_adapter()

    def _load(self) -> Any:
        if self._manager is None:
            import pyvisa

            try:
                self._manager = pyvisa.ResourceManager(self._backend)
            except Exception as error:
                which = repr(self._backend) if self._backend else "(the default)"
                raise InstrumentError(
                    f"the VISA backend {which} did not load: {_brief(error)}. {_BACKEND_REMEDY}."
                ) from error
        return self._manager

    def _open(self, address: str, name: str) -> tuple[Any, Any]:
        on_gpib = address.upper().startswith("GPIB")
        adapter = self._open_adapter(name) if on_gpib else None
        remedy = _GPIB_REMEDY if on_gpib and not self._stand_in else _ADDRESS_REMEDY
        return self._open_resource(address, name, remedy), adapter

    def _open_adapter(self, name: str) -> Any:
        if self._adapter is not None and hung_up(self._adapter):
            self._close_adapter()
        if self._adapter is None and self._adapter_name:
            greeting = b"++read_tmo_ms %d\n" % (ADAPTER_PATIENCE * 1e3)
            self._adapter = self._open_resource(self._adapter_name, name, _ADAPTER_REMEDY, greeting)
        return self._adapter

    def _close_adapter(self) -> None:
        if self._adapter is not None:
            with suppress(Exception):
                self._adapter.close()
        self._adapter = None

    def _open_resource(self, address: str, name: str, remedy: str, greeting: bytes = b"") -> Any:
        try:
            resource = self._load().open_resource(address)
            if hung_up(resource):  # PyVISA-py takes a refused connection for an open one
                resource.close()
                raise ConnectionError("the connection was refused")
            if greeting:
                resource.write_raw(greeting)
        except BjtbenchError:
            raise
        except Exception as error:  # PyVISA-py raises plain Exception
            raise BusError(
                f"cannot open {address}: {_brief(error)}. {remedy}.", instrument=name
            ) from error
        return resource


def _brief(error: Exception) -> str:
    return " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
