"""The three prober languages: FormFactor Velox, Cascade Nucleus and MPI SENTIO."""

import re
from collections.abc import Callable
from typing import TypeVar

from ..transport.bus import number
from .prober import MOVE_TIMEOUT, RemoteProber

T = TypeVar("T")

_VELOX_GPIB = re.compile(r"(-?\d+)(?::|\s|$)\s*(.*)")  # old versions leave the colon out
_VELOX_TCP = re.compile(r"Rsp=(\d+):(-?\d+):?(.*)")
_SENTIO_REPLY = re.compile(r"(\d+),\d+,(.*)")
_SENTIO_ERRORS = {
    8: "out of bounds",
    11: "end of route",
    14: "the sub-site is not routable",
    15: "no project is loaded",
    18: "the home position is not set",
    23: "the contact height is not set",
    38: "stepping at the wrong height",
    60: "the front door is open",
    68: "the vacuum failed",
}


def _fields(text: str) -> list[str]:
    return text.replace(",", " ").split() or [""]


def _site(text: str) -> tuple[int, int, int]:
    x, y, subsite = map(int, _fields(text)[:3])
    return x, y, subsite


def _first_number(text: str) -> float:
    return number(_fields(text.replace("°", " "))[0])


class Velox(RemoteProber):
    """FormFactor Velox or Suss ProberBench, on GPIB or on TCP port 1412."""

    _message = 1  # the id of the last TCP message; registration has the first

    def _greet(self) -> str:
        bus = self._bus
        bus.line_end_optional = True  # the maker's own client does not count on one
        if bus.is_socket:
            bus.ask("FCN=1:RegisterProberApp:bjtbench bjtbench 0")
            identity = "Velox message server"  # it has no identity query
        else:
            bus.write("*IDN?")
            identity = self._read_until(lambda reply: not _VELOX_GPIB.fullmatch(reply))
        self._call("ReadChuckStatus")  # the maker's name has changed often, but not this answer
        return identity

    def _call(self, name: str, arguments: str = "", parse: Callable[[str], T] = str) -> T:
        bus = self._bus
        if bus.is_socket:
            self._message = self._message + 1 if self._message < 999 else 2
            bus.write(f"Cmd={self._message}:{name}:{arguments}")
            reply = self._read_until(self._is_no_other_answer)
            match = _VELOX_TCP.fullmatch(reply)
        else:
            reply = bus.ask(f"{name} {arguments}".strip(), timeout=MOVE_TIMEOUT)
            match = _VELOX_GPIB.fullmatch(reply)
        if not match:
            raise bus.garbled(reply)
        *_, code, values = match.groups()
        if int(code):
            raise bus.error(f"error {code}, {values}")
        return bus.parse(values, parse)

    def _is_no_other_answer(self, reply: str) -> bool:
        match = _VELOX_TCP.fullmatch(reply)
        return int(match[1]) == self._message if match else bool(reply)  # a late LF is no reply

    def _move_z(self, contact: bool) -> None:
        self._call("MoveChuckContact" if contact else "MoveChuckSeparation")

    def _step(self, x: int, y: int, subsite: int) -> tuple[int, ...]:
        return self._call("StepNextDie", f"{x:d} {y:d} {subsite:d}", _site)

    def _heat(self, celsius: float) -> None:
        self._call("SetHeaterTemp", f"{celsius:.2f} C")

    def _celsius(self) -> float:
        return self._call("GetHeaterTemp", "C", _first_number)


class Nucleus(RemoteProber):
    """Cascade Nucleus on GPIB. The chuck is device 2."""

    def _greet(self) -> str:
        bus = self._bus
        bus.write("$:set:mode summit")
        bus.write("$:set:resp on")  # or moves would not say when they end
        bus.write(":mov:cont? 2")
        self._read_until(lambda reply: reply in ("TRUE", "FALSE"))
        self._act(":SYST:OPER:MODE REMOTE")
        # One working driver asks this. A version that lacks it gives an error, or nothing.
        if (identity := bus.ask_if_known("*idn?")) is None:
            bus.clear()
        known = identity and not identity.startswith("@")
        return f"Cascade Nucleus: {identity}" if known else "Cascade Nucleus"

    def _call(self, command: str, parse: Callable[[str], T] = str) -> T:
        reply = self._bus.ask(command, timeout=MOVE_TIMEOUT)
        if reply.startswith("@"):
            raise self._bus.error(reply[1:].strip())
        return self._bus.parse(reply, parse)

    def _act(self, command: str) -> None:
        if (reply := self._call(command)) != "COMPLETE":
            raise self._bus.garbled(reply)

    def _move_z(self, contact: bool) -> None:
        self._act(":mov:cont 2" if contact else ":mov:sep 2")
        if bool(self._call(":mov:cont? 2", ("FALSE", "TRUE").index)) != contact:
            raise self._bus.error(f"the chuck did not {'reach' if contact else 'leave'} contact")

    def _step(self, x: int, y: int, subsite: int) -> tuple[int, ...]:
        self._act(f":mov:prob:abs:loc {x:d} {y:d} {subsite:d}")
        die = self._call(":mov:prob:abs:die?", lambda reply: _site(f"{reply} 0")[:2])
        return (*die, self._call(":mov:prob:abs:subs?", int))

    def _heat(self, celsius: float) -> None:
        self._act(f":ther:temp:sett {celsius:.2f}")
        self._act(":ther:acti")

    def _celsius(self) -> float:
        return self._call(":ther:temp:curr?", _first_number)


class Sentio(RemoteProber):
    """MPI SENTIO, on TCP port 35555 or on GPIB."""

    def _greet(self) -> str:
        self._bus.write("*RCS 1")
        self._bus.write("*IDN?")
        identity = self._read_until(lambda reply: not _SENTIO_REPLY.fullmatch(reply))
        self._call("status:get_version")  # only SENTIO answers this in its form
        return identity

    def _call(self, command: str, parse: Callable[[str], T] = str) -> T:
        reply = self._bus.ask(command, timeout=MOVE_TIMEOUT)
        if not (match := _SENTIO_REPLY.fullmatch(reply)):
            raise self._bus.garbled(reply)
        if code := int(match[1]) & 1023:  # the higher bits only tell of the last die or sub-site
            meaning = ": ".join(filter(None, (_SENTIO_ERRORS.get(code), match[2])))
            raise self._bus.error(f"error {code}, {meaning}")
        return self._bus.parse(match[2], parse)

    def _move_z(self, contact: bool) -> None:
        self._call("move_chuck_contact" if contact else "move_chuck_separation", _first_number)

    def _step(self, x: int, y: int, subsite: int) -> tuple[int, ...]:
        self._call("set_stepping_contact_mode StepToSeparation")  # or it may land by itself
        return self._call(f"map:step_die {x:d}, {y:d}, {subsite:d}", _site)

    def _heat(self, celsius: float) -> None:
        self._call(f"status:set_chuck_temp {celsius:.2f}, False")

    def _celsius(self) -> float:
        return self._call("status:get_chuck_temp", _first_number)
