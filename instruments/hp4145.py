"""The HP4145A and B: sweeps in system mode, held bias in user mode."""

import math
import re
from collections.abc import Sequence
from functools import partial

from ..measurements.types import Floats, Status
from .dc_analyzer import OTHER, SmuAnalyzer, Trace, patience, text, trace
from .dc_limits import sources
from .errors import InstrumentError
from .protocols import DcSweep, Force, Integration, Ramp
from .transport.bus import TIMEOUT, Bus, number

_DATA_READY, _SYNTAX_ERROR, _ILLEGAL_PROGRAM, _BUSY = 0x01, 0x02, 0x08, 0x10
_SELF_TEST_FAILED, _EMERGENCY = 0x20, 0x80
_FAULTS = {
    _SYNTAX_ERROR: "syntax error",
    _ILLEGAL_PROGRAM: "illegal program. The screen gives the reason; an open fixture lid "
    "(interlock) refuses every held bias, and sweeps above 42 V",
    _SELF_TEST_FAILED: "the self-test failed",
}
_EMERGENCIES = {
    _SYNTAX_ERROR: "the fixture lid (interlock) is open",
    _ILLEGAL_PROGRAM: "an SMU shut down",
    _SELF_TEST_FAILED: "the power failed",
}
_LETTERS = {
    "N": Status.OK,
    "C": Status.COMPLIANCE,
    "T": Status.OTHER_COMPLIANCE,
    "V": Status.OVERFLOW,
    "X": Status.OSCILLATION,
    **dict.fromkeys("LPDAS", Status.INVALID),
}
_INTEGRATION = {"short": "IT1", "medium": "IT2", "long": "IT3"}
_VOLTAGE_RANGES = {2.0: -1, 20.0: 1, 40.0: 2, 100.0: 3}  # only an HP4155 has the first
_LOG_MODES = {10: 2, 25: 3, 50: 4}
_RESTART = 30.0  # a device clear keeps it busy for some seconds


class _Refusal(InstrumentError):
    """The analyzer did not take a command, and nothing else is wrong."""


def _fault(status: int) -> str:
    """Return what a status byte says is wrong. An emergency changes the other bits' meaning."""
    meanings = _EMERGENCIES if status & _EMERGENCY else _FAULTS
    found = ", ".join(meaning for mask, meaning in meanings.items() if status & mask)
    return f"emergency: {found or 'see the screen'}" if status & _EMERGENCY else found


def _reading(field: str) -> tuple[float, int]:
    if field[:1] not in _LETTERS:
        raise ValueError(field)
    return number(field[1:]), _LETTERS[field[0]]


def _spot_reading(source: str, reply: str) -> tuple[float, int]:
    """Parse ``NAI 7.6543E-03``, whose second and third letters must name the `source` asked."""
    if reply[1:3] != source:
        raise ValueError(reply)
    return _reading(reply[0] + reply[3:])


def _reading_list(line: str) -> list[tuple[float, int]]:
    return [_reading(field.strip()) for field in line.removesuffix(",").split(",")]


class UserMode(SmuAnalyzer):
    """Held bias and spot readings in the HP4145's language, which an HP4155A also speaks."""

    def _enter_user_mode(self) -> None:
        if self._sent.get("mode") != "US":
            self._sent = {"mode": "US"}
            self._command("US")  # a change of mode also stops the automatic calibration

    def _check(self, status: int) -> int:
        if fault := _fault(status):
            kind = InstrumentError if status & (_EMERGENCY | _SELF_TEST_FAILED) else _Refusal
            raise self._bus.error(f"{fault} (status byte {status:#04x})", kind)
        return status

    def _command(self, *commands: str) -> None:
        """Send commands one by one: an HP4145A refuses lists, and only a poll tells of errors."""
        for command in commands:
            self._bus.write(command)
            self._check(self._bus.poll())

    def _apply(self, forces: Sequence[Force]) -> None:
        self._enter_user_mode()
        for force in forces:
            full = self._limits.range_for(force.quantity, force.level)
            code = _VOLTAGE_RANGES[full] if force.quantity == "v" else round(math.log10(full)) + 10
            self._command(
                f"D{force.quantity.upper()}{force.channel},{code},"
                f"{text(force.level)},{text(force.compliance)}"
            )

    def _release(self, channels: Sequence[int]) -> None:
        # What "off" does to the terminal is not documented, so discharge it first.
        self._command(*(f"DV{channel},1,0,1.0000E-04" for channel in channels))
        self._command(*(f"DV{channel}" for channel in channels))

    def _spot(self, integration: Integration) -> dict[int, Trace]:
        self._command(*self._changed({"IT": _INTEGRATION[integration]}))
        timeout = patience(self._limits.spot_duration(1, integration))
        traces = {}
        for channel, force in self._held.items():
            quantity = OTHER[force.quantity].upper()
            parse = partial(_spot_reading, "ABCD"[channel - 1] + quantity)
            value, flag = self._bus.ask(f"T{quantity}{channel}", parse, timeout)
            traces[channel] = trace([value], [flag])
        self._check(self._bus.poll())
        return traces


class HP4145(UserMode):
    """An HP4145A or B."""

    def __init__(self, bus: Bus, model: str) -> None:
        super().__init__(bus, model)
        bus.termination = "\r\n"
        self._signs_step = True

    def connect(self) -> str:
        """Check and return the identity, and get ready. Turns nothing on."""
        if not self._in_step:
            self.recover()
        # No real reply has been seen, and the A and the B are driven alike: take either.
        return self._identity if "4145" in self._identity else super().connect()

    def _synchronise(self) -> None:
        bus = self._bus
        bus.clear()
        bus.wait(lambda status: not status & _BUSY, 1.0, _RESTART)
        identity = bus.ask("ID")
        self._require("415" if re.search("415[56]", identity) else "4145", identity)
        # The clear should have switched everything off, but no manual says so. These may be
        # refused, since nothing runs or since the lid is open, but must be understood.
        for command in ("MD", "ME4", "US", "DV1", "DV2", "DV3", "DV4", "DS1,0", "DS2,0"):
            bus.write(command)
            status = bus.poll()
            if not status & _EMERGENCY:
                self._check(status & _SYNTAX_ERROR)
        self._sent["mode"] = "US"

    def _sweep(self, sweep: DcSweep) -> tuple[Floats, dict[int, Trace]]:
        """Sources differ on the sign of a descending sweep's step, so a refusal tries the other."""
        try:
            return self._run(sweep)
        except _Refusal as refusal:
            if sweep.ramp.per_decade or sweep.ramp.stop > sweep.ramp.start:
                raise
            self._sent.clear()
            self._signs_step = not self._signs_step
            try:
                return self._run(sweep)
            except _Refusal:
                self._signs_step = not self._signs_step
                raise refusal from None

    def _run(self, sweep: DcSweep) -> tuple[Floats, dict[int, Trace]]:
        forces = sources(sweep)
        names = {n: f"'{OTHER[force.quantity].upper()}{n}'" for n, force in sorted(forces.items())}
        self._define(sweep, list(names.values()))
        settings = {"ramp": self._ramp(sweep.ramp)}
        for force in sweep.constants:
            head = f"{force.quantity.upper()}C{force.channel}"
            settings[head] = f"{head},{text(force.level)},{text(force.compliance)}"
        settings |= {"HT": f"HT {sweep.hold:.2f}", "DT": f"DT {sweep.delay:.3f}"}
        if commands := self._changed(settings):
            self._command("SS", *commands)
        self._command(*self._changed({"IT": _INTEGRATION[sweep.integration]}), "BC", "MD")
        self._bus.write("ME1")
        self._bus.wait(lambda s: self._check(s) & _DATA_READY, *self._time_bounds(sweep))
        traces = {channel: self._fetch(name, sweep.ramp) for channel, name in names.items()}
        return self._limits.levels(sweep.ramp), traces

    def _define(self, sweep: DcSweep, names: list[str]) -> None:
        """Fill in the channel and display pages, unless they stand as needed."""
        forces = sources(sweep)
        channels = []
        for n, force in sorted(forces.items()):
            mode, function = 1 + (force.quantity == "i"), 1 if n == sweep.ramp.channel else 3
            channels.append(f"CH{n},'V{n}','I{n}',{mode},{function}")
        if self._sent.get("mode") == str(channels):
            return
        self._sent = {"mode": str(channels)}
        # Every unit comes up defined, and a name or function that is left might clash.
        unused = [f"CH{n}" for n in self._limits.channels] + ["VS1", "VS2", "VM1", "VM2"]
        self._command("DE", *unused, *channels, "SM", "DM2", f"LI {','.join(names)}")

    def _ramp(self, ramp: Ramp) -> str:
        levels = self._limits.levels(ramp)
        if ramp.per_decade:
            mode, values = _LOG_MODES[ramp.per_decade], [levels[0], self._limits.log_stop(ramp)]
        else:
            step = (ramp.stop - ramp.start) / (ramp.points - 1)
            stop = levels[0] + step * (ramp.points - 1)
            mode, values = 1, [levels[0], stop, step if self._signs_step else abs(step)]
        return f"{ramp.quantity.upper()}R{mode},{','.join(map(text, [*values, ramp.compliance]))}"

    def _fetch(self, name: str, ramp: Ramp) -> Trace:
        timeout = TIMEOUT + 0.02 * ramp.points  # it formats numbers slowly
        readings = self._bus.ask(f"DO {name}", _reading_list, timeout)
        if len(readings) == 1:  # the rear switch is set to one value a line
            for _ in range(ramp.points - 1):
                readings += self._bus.read(_reading_list)
        if len(readings) != ramp.points:
            raise self._bus.garbled(f"{len(readings)} values for {ramp.points} points")
        return trace(*zip(*readings, strict=True))
