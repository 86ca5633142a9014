"""Three unrelated prober languages, Velox, Nucleus and SENTIO, over one chuck."""

import inspect
import math
import re
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import ClassVar

from ...measurements.units import ZERO_CELSIUS
from ..chuck import Chuck
from ..config import Die
from ..link import CommandError, Emulator, Link

# SENTIO's error numbers, which also stand in where the others' are not known.
_UNKNOWN, _BAD_PARAMETER, _OUT_OF_BOUNDS, _END_OF_ROUTE, _NOT_NOW = 4, 6, 8, 11, 12
_LIFT_SECONDS, _STEP_SECONDS = 0.3, 0.7
_PITCH, _CONTACT_HEIGHT, _SEPARATION = 5000.0, 10_000.0, 500.0  # micrometres

Handler = Callable[..., object]


def _integer(text: str) -> int:
    if not re.fullmatch(r"[-+]?\d{1,9}", text):
        raise CommandError(_BAD_PARAMETER, f"{text!r} is not a whole number")
    return int(text)


def _expect(text: str, *choices: str) -> str:
    if text.lower() not in [choice.lower() for choice in choices]:
        raise CommandError(_BAD_PARAMETER, f"expected {' or '.join(choices)}")
    return text.lower()


class Prober(Emulator):
    """An aligned wafer with its contact height set and a map loaded."""

    commands: ClassVar[dict[str, Handler]]

    def __init__(self, link: Link, chuck: Chuck) -> None:
        super().__init__(link)
        self.chuck = chuck
        self._seconds = 0.0  # that the present command takes

    @abstractmethod
    def success(self, values: object) -> str | None:
        """Return the reply to a command that worked."""

    def reply(self, text: str) -> None:
        """These are PCs, and speak UTF-8."""
        self.link.replies.append(text.encode() + self.terminator)

    def split(self, message: str) -> list[str]:
        """A line is one command."""
        return [message.strip()] if message.strip() else []

    def call(self, name: str, arguments: Sequence[str]) -> None:
        """Run a command of the table, and answer when the chuck has stopped."""
        if name not in self.commands:
            raise CommandError(_UNKNOWN, "unknown command")
        try:
            inspect.signature(self.commands[name]).bind(self, *arguments)
        except TypeError:
            raise CommandError(7, "wrong number of parameters") from None
        self._seconds = 0.0
        answer = self.success(self.commands[name](self, *arguments))
        self.link.start(
            self._seconds, lambda: self.reply(answer) if answer else None, measuring=False
        )

    @cached_property
    def route(self) -> list[Die]:
        """The dies within the wafer's radius, row by row."""
        radius = self.chuck.wafer.radius
        span = range(-math.floor(radius), math.floor(radius) + 1)
        return [(x, y) for y in span for x in span if math.hypot(x, y) <= radius]

    @property
    def index(self) -> int:
        """The die's place on the route, from 1; 0 off the route."""
        return self.route.index(self.chuck.die) + 1 if self.chuck.die in self.route else 0

    @property
    def position(self) -> tuple[float, float, float]:
        """X, Y and Z in micrometres."""
        x, y = self.chuck.die
        return x * _PITCH, y * _PITCH, _CONTACT_HEIGHT - _SEPARATION * (not self.chuck.in_contact)

    @property
    def site(self) -> tuple[int, int, int]:
        """Column, row and sub-site."""
        return *self.chuck.die, self.chuck.subsite

    def lift(self, contact: bool) -> None:
        """Go to contact or to separation."""
        self._seconds += _LIFT_SECONDS
        (self.chuck.contact if contact else self.chuck.separate)()

    def step(self, x: str | int, y: str | int, subsite: str | int) -> None:
        """Go to a site. Asked in contact, the prober lands there."""
        die, site = (_integer(str(x)), _integer(str(y))), _integer(str(subsite))
        if math.hypot(*die) > self.chuck.wafer.radius and die not in self.chuck.mapped:
            raise CommandError(_OUT_OF_BOUNDS, "the die is not on the wafer")
        if not 0 <= site <= self.chuck.last_subsite:
            raise CommandError(_OUT_OF_BOUNDS, "no such sub-site")
        self._seconds += _STEP_SECONDS
        self.chuck.move(die, site)

    def step_on_route(self, index: int, subsite: str | int = 0) -> None:
        """Go to a die by its place on the route."""
        if not 1 <= index <= len(self.route):
            raise CommandError(_END_OF_ROUTE, "end of the wafer map")
        self.step(*self.route[index - 1], subsite)

    def heat(self, celsius: str) -> float:
        """Start for a temperature, and return the seconds that it will take."""
        if not re.fullmatch(r"[-+]?\d+\.?\d*", celsius) or not -65 <= float(celsius) <= 300:
            raise CommandError(_OUT_OF_BOUNDS, "the chuck's range is -65 to 300 °C")
        return self.chuck.heat_to(float(celsius) + ZERO_CELSIUS)

    def celsius(self, *, target: bool = False) -> str:
        """Return the chuck's temperature, or its target."""
        return f"{(self.chuck.target if target else self.chuck.temperature) - ZERO_CELSIUS:.2f}"

    def thermal_state(self) -> str:
        """Return one word."""
        rest = self.chuck.target - self.chuck.temperature
        return "Heating" if rest > 0 else "Cooling" if rest < 0 else "Controlling"


def _joined(values: object, separator: str) -> str:
    return separator.join(map(str, values)) if isinstance(values, tuple) else str(values)


class Velox(Prober):
    """FormFactor Velox: plain lines on GPIB, numbered messages on a socket."""

    _registered = False
    _id = "0"

    def execute(self, command: str) -> None:
        """Carry out one command."""
        if self.link.socket:
            match = re.fullmatch(r"(FCN|Cmd)=(\d{1,3}):([\w*?]+)(?::(.*))?", command, re.IGNORECASE)
            if not match:
                raise CommandError(5, "bad format")
            self._id, command = match[2], f"{match[3]} {match[4] or ''}"
            if (match[1].upper(), match[3]) == ("FCN", "RegisterProberApp"):
                self._registered = True
                return self.reply(f"Rsp={self._id}:0:1")
            if not self._registered:
                raise CommandError(_NOT_NOW, "the application is not registered")
        elif command == "*IDN?":
            return self.reply("FormFactor,Velox,0,3.4")
        name, *arguments = command.split()
        self.call(name, arguments)

    def success(self, values: object) -> str:
        """Return ``0: values``."""
        return self._line(0, "" if values is None else _joined(values, " "))

    def report(self, error: CommandError) -> None:
        """Answer with a code and a text."""
        self.reply(self._line(703 if error.code == _END_OF_ROUTE else error.code, str(error)))

    def _line(self, code: int, text: str) -> str:
        return f"Rsp={self._id}:{code}:{text}" if self.link.socket else f"{code}: {text}".strip()

    def _step_first(self, clear_bins: str = "1", new_route: str = "1") -> object:
        self.step_on_route(1)
        return *self.site, self.chuck.last_subsite

    def _step_next(self, x: str = "", y: str = "", subsite: str = "0") -> object:
        if x:
            self.step(x, y, subsite)
        else:
            self.step_on_route(self.index + 1)
        return *self.site, self.chuck.last_subsite

    def _step_subsite(self, subsite: str) -> object:
        self.step(*self.chuck.die, subsite)
        return self.chuck.subsite, self.chuck.last_subsite

    def _map_position(self) -> object:
        sites = self.chuck.subsite, self.chuck.last_subsite
        return *self.chuck.die, *self.position[:2], *sites, self.index, len(self.route), 0, 0

    def _status(self) -> object:
        return 7, 16 + 2, 0, 0, "C", 1, "C" if self.chuck.in_contact else "S", 0, 0, 0, 0

    def _set_temperature(self, celsius: str, unit: str = "C") -> object:
        _expect(unit, "C")
        self.heat(celsius)
        return self.celsius(target=True), "C"

    def _heat_and_wait(self, celsius: str, unit: str = "C") -> object:
        _expect(unit, "C")
        self._seconds = self.heat(celsius)
        return self.celsius(target=True), "C"

    commands: ClassVar[dict[str, Handler]] = {
        "MoveChuckContact": lambda self, speed="100": self.lift(True),
        "MoveChuckSeparation": lambda self, speed="100": self.lift(False),
        "MoveChuckAlign": lambda self, speed="100": self.lift(False),
        "StepFirstDie": _step_first,
        "StepNextDie": _step_next,
        "StepNextSubDie": _step_subsite,
        "ReadMapPosition2": _map_position,
        "ReadChuckPosition": lambda self, unit="Y", reference="H": self.position,
        "ReadChuckHeights": lambda self, unit="Y": (_CONTACT_HEIGHT, 0.0, 100.0, _SEPARATION, 50.0),
        "ReadChuckStatus": _status,
        "SetHeaterTemp": _set_temperature,
        "HeatChuck": _heat_and_wait,
        "GetHeaterTemp": lambda self, unit="C": (self.celsius(), "C", self.thermal_state()),
        "GetTargetTemp": lambda self, unit="C": (self.celsius(target=True), "C"),
        "StopHeatChuck": lambda self: self.chuck.settle_at(self.chuck.temperature),
        "SetHeaterSoak": lambda self, seconds: None,
        "EnableMotorQuiet": lambda self, on: None,
    }


class Nucleus(Prober):
    """Cascade Nucleus. Actions answer only once responses are on, and run only in remote mode."""

    _responds = False
    _remote = False

    def execute(self, command: str) -> None:
        """Carry out one command. A node counts by its first letters."""
        name, *arguments = command.lower().split()
        if name == "$:set:resp":
            self._responds = _expect(" ".join(arguments), "on", "off") == "on"
        elif name == "$:set:mode":
            _expect(" ".join(arguments), "summit")
        else:
            short = {"move": "mov", "absolute": "abs", "separate": "sep", "index": "ind"}
            nodes = [short.get(node, node[:4]) for node in name.strip(":?").split(":")]
            name = ":".join(nodes) + ("?" if name.endswith("?") else "")
            if name.startswith("mov") and not name.endswith("?") and not self._remote:
                raise CommandError(_NOT_NOW, "the station is in local mode")
            self.call(name, arguments)

    def success(self, values: object) -> str | None:
        """Return the value, or ``COMPLETE``."""
        if values is None:
            return "COMPLETE" if self._responds else None
        return _joined(values, " ")

    def report(self, error: CommandError) -> None:
        """A failure starts with ``@``."""
        if self._responds:
            self.reply(f"@{error}")

    def _set_mode(self, mode: str) -> None:
        self._remote = _expect(mode, "remote", "local") == "remote"

    def _lift(self, device: str, contact: bool) -> None:
        _expect(device, "2")
        self.lift(contact)

    def _set_temperature(self, celsius: str) -> None:
        self.heat(celsius)

    def _die_at(self, index: str) -> Die:
        if not 1 <= _integer(index) <= len(self.route):
            raise CommandError(_OUT_OF_BOUNDS, "no such die")
        return self.route[int(index) - 1]

    commands: ClassVar[dict[str, Handler]] = {
        "*idn?": lambda self: "Cascade Microtech,Nucleus,0,4.1",
        "syst:oper:mode": _set_mode,
        "set:unit": lambda self, device, unit: None,
        **dict.fromkeys(("mov:cont", "mov:up"), lambda self, device: self._lift(device, True)),
        **dict.fromkeys(("mov:sep", "mov:down"), lambda self, device: self._lift(device, False)),
        "mov:cont?": lambda self, device: str(self.chuck.in_contact).upper(),
        "mov:abs?": lambda self, device: self.position,
        "mov:prob:firs:die": lambda self: self.step_on_route(1),
        "mov:prob:next:die": lambda self: self.step_on_route(self.index + 1),
        "mov:prob:firs:subs": lambda self: self.step(*self.chuck.die, 0),
        "mov:prob:next:site": lambda self: self.step(*self.chuck.die, self.chuck.subsite + 1),
        "mov:prob:abs:loc": Prober.step,
        "mov:prob:abs:ind:subs": lambda self, index, site: self.step(*self._die_at(index), site),
        "mov:prob:abs:die?": lambda self: self.chuck.die,
        "mov:prob:abs:subs?": lambda self: self.chuck.subsite,
        "mov:prob:abs:ind?": lambda self: self.index,
        "prob:ntes?": lambda self, device: len(self.route),
        "prob:die:loc?": _die_at,
        "prob:subs:tot?": lambda self: self.chuck.last_subsite + 1,
        "prob:subs:lab?": lambda self, subsite: "COMPLETE",
        "ther:temp:sett": _set_temperature,
        "ther:temp:curr?": lambda self: self.celsius(),
        "ther:temp:targ?": lambda self: self.celsius(target=True),
        "ther:temp:wind": lambda self, window: None,
        **dict.fromkeys(("ther:acti", "ther:deac"), lambda self: None),
    }


class Sentio(Prober):
    """MPI SENTIO. Until told otherwise it lands the probes after every step."""

    _native = False
    _stepping = "backtocontact"

    def execute(self, command: str) -> None:
        """Carry out one command."""
        name, _, rest = command.partition(" ")
        if name == "*IDN?":
            self.reply("MPI Corporation,SENTIO,0,25.1")
        elif name == "*RCS":
            self._native = rest.strip() == "1"
        elif not self._native:
            raise CommandError(_UNKNOWN, "the native command set is not selected")
        else:
            self.call(name, [text.strip() for text in rest.split(",")] if rest else [])

    def success(self, values: object) -> str:
        """Return ``code,0,values``; after a step, the code tells the last die and sub-site."""
        code = 0
        if values == self.site:
            code += 1024 * (self.chuck.die == self.route[-1])
            code += 2048 * (self.chuck.subsite == self.chuck.last_subsite)
        return f"{code},0,{'ok' if values is None else _joined(values, ',')}"

    def report(self, error: CommandError) -> None:
        """Answer with a code and a text."""
        self.reply(f"{error.code},0,{error}")

    def _lift(self, contact: bool) -> float:
        self.lift(contact)
        return self.position[2]

    def _move_z(self, reference: str, offset: str) -> float:
        _expect(offset, "0", "0.0")
        return self._lift(_expect(reference, "contact", "separation") == "contact")

    def _step(self, x: str | int, y: str | int, subsite: str | int = 0) -> object:
        if self._stepping == "lockcontact" and self.chuck.in_contact:
            raise CommandError(38, "stepping at the wrong height")
        self.step(x, y, subsite)
        if self._stepping != "lockcontact":
            self.lift(self._stepping == "backtocontact")
        return self.site

    def _step_next(self, subsite: str = "") -> object:
        if self.index == len(self.route):
            raise CommandError(_END_OF_ROUTE, "end of route")
        return self._step(*self.route[self.index], subsite or self.chuck.subsite)

    def _set_stepping(self, mode: str) -> None:
        self._stepping = _expect(mode, "BackToContact", "StepToSeparation", "LockContact")

    def _set_temperature(self, celsius: str, may_lift: str = "False") -> None:
        _expect(may_lift, "True", "False")
        self.heat(celsius)

    commands: ClassVar[dict[str, Handler]] = {
        "move_chuck_contact": lambda self: self._lift(True),
        "move_chuck_separation": lambda self: self._lift(False),
        "chuck:move_z": _move_z,
        "map:step_first_die": lambda self, subsite="0": self._step(*self.route[0], subsite),
        "map:step_next_die": _step_next,
        "map:step_die": _step,
        "map:subsite:step": lambda self, subsite: self._step(*self.chuck.die, subsite),
        "map:subsite:step_next": lambda self: self._step(*self.chuck.die, self.chuck.subsite + 1),
        "set_stepping_contact_mode": _set_stepping,
        "get_chuck_site_status": lambda self, site="Wafer": "1,1,0,1",
        "status:set_chuck_temp": _set_temperature,
        "status:get_chuck_temp": lambda self: self.celsius(),
        "status:get_chuck_temp_setpoint": lambda self: self.celsius(target=True),
        "status:get_chuck_thermo_state": Prober.thermal_state,
        "status:get_version": lambda self: "SENTIO Version: 25.1.0",
    }
