"""The HP4145A/B, and the same syntax as an HP4155 or HP4156 speaks it."""

import math
import re
from collections.abc import Callable, Mapping
from typing import ClassVar

import numpy as np

from ....measurements.types import Floats
from ...link import CommandError, Emulator, Link
from ..smu import CHANNELS, LINE_CYCLE, Meter, Output, Smus, Trace, log_staircase, staircase
from .setup_pages import (
    CONSTANT,
    FOLLOWER,
    SYNTAX_ERROR,
    VAR1,
    VAR2,
    Program,
    illegal,
    parse_choice,
    parse_name,
    parse_numbers,
    parse_within,
    syntax_error,
)

DATA_READY, END, BUSY, RQS, EMERGENCY = 1, 4, 16, 64, 128
LID_OPEN = EMERGENCY | SYNTAX_ERROR

_INTEGRATION = {1: 1e-3, 2: LINE_CYCLE, 3: 16 * LINE_CYCLE}
_CALIBRATION_SECONDS = 4.0
_PER_DECADE = {2: 10, 3: 25, 4: 50}
_PAGES = {
    "DE": ("CH", "VS", "VM"),
    "SS": ("VR", "IR", "VP", "IP", "VC", "IC", "SC", "RT", "FS", "HT", "DT"),
    "SM": ("DM", "LI", "XN", "YA", "YB", "WT", "IN", "NR", "XT"),
    "MD": ("ME",),
    "US": ("DV", "DI", "DS", "TI", "TV"),
}
_PAGE_OF = {command: page for page, commands in _PAGES.items() for command in commands}
# Two letters, then arguments up to the next letters that are neither quoted nor an exponent.
_COMMAND = re.compile(
    r"\*?[A-Z]{3,}\??|[A-Z]{2}(?:'[^']*'|(?<=[\d.])[Ee]|[^A-Za-z;\r*])*|[^;\s][^;]*"
)


def engineering(value: float) -> str:
    """Return a reading as an HP4145 prints it: sign or blank, five digits, exponent in threes."""
    mantissa, exponent = f"{abs(value):.4e}".split("e")
    shift, digits = int(exponent) % 3, mantissa.replace(".", "")
    sign = "-" if value < 0 else " "
    return f"{sign}{digits[: shift + 1]}.{digits[shift + 1 :]}E{int(exponent) - shift:+03d}"


def _letters(trace: Trace) -> list[str]:
    conditions = [trace.overflow, trace.limited, trace.other_limited]
    return np.select(conditions, list("VCT"), "N").tolist()


class Hp4145(Emulator):
    """System mode, with its pages, and user mode."""

    terminator = b"\r\n"
    listable: ClassVar[int] = 6
    range_codes: Mapping[str, Mapping[int, float]] = {
        "v": {0: 0.0, 1: 20.0, 2: 40.0, 3: 100.0},
        "i": {0: 0.0, **{code: float(f"1e{code - 10}") for code in range(1, 10)}},
    }

    def __init__(self, link: Link, smus: Smus, model: str) -> None:
        super().__init__(link)
        self.smus = smus
        self.model = model
        self.most_steps, self.most_data = (512, 575) if model == "HP4145A" else (1024, 1140)
        self.delimiter = ","
        self._reset()

    def _reset(self) -> None:
        self.link.cancel()
        self.smus.outputs = {}
        self.program = Program(self.listable)
        self._page = ""
        self._status = 0
        self._service_request = False
        self._integration = _INTEGRATION[1]
        self._data: dict[str, tuple[list[str], Floats]] = {}

    def clear(self) -> None:
        """Go back to the menu page and the initial settings, with the outputs off."""
        self.smus.stick_if("bias_stays_after_clear")
        self._reset()

    def is_complete(self, text: str) -> bool:
        """EOI alone ends no command."""
        return text.endswith((";", "\r"))

    def split(self, message: str) -> list[str]:
        """Commands need no separator: ``MD ME1`` is two."""
        return [command.strip() for command in _COMMAND.findall(message)]

    def waits(self, command: str) -> bool:
        """Only a stop gets through during a sweep."""
        return command.replace(" ", "") not in ("MD", "ME4")

    def report(self, error: CommandError) -> None:
        """The status byte is the only report."""
        self._status |= error.code | RQS

    def poll(self) -> int:
        """A poll clears every bit, Data Ready too: the harsher of the reported behaviours."""
        status, self._status = self._status, 0
        return status | (BUSY if self.link.busy else 0)

    def execute(self, command: str) -> None:
        """Carry out one command, if it belongs on the present page."""
        header, rest = command[:2], command[2:].strip()
        arguments = [text.strip() for text in rest.split(",")] if rest else []
        if header in _PAGES and not arguments:
            return self._turn_to(header)
        if _PAGE_OF.get(header, self._page) != self._page:
            raise syntax_error(f"this command belongs after {_PAGE_OF[header]}")
        if header not in self._HANDLERS:
            raise syntax_error("unknown command")
        self._HANDLERS[header](self, header, arguments)

    def format(self, value: float) -> str:
        """Return a reading as text."""
        return engineering(value)

    def identity(self) -> str:
        """Return the reply to ``ID``."""
        return f"{self.model} 1.0,1.0 "

    def set_follower(self, ratio: float | None, offset: float | None) -> None:
        """Set VAR1', which has a ratio or an offset but never both."""
        self.program.ratio, self.program.offset = ratio or 1.0, offset or 0.0

    def sweep_levels(self, levels: Floats) -> Floats:
        """Return the levels that are run for a programmed staircase."""
        return levels

    def takes_negative_step(self) -> bool:
        """Return whether a descending sweep needs a negative step, or else refuses one."""
        return not self.smus.has_fault("unsigned_step")

    def source_data(self, outputs: dict[int, Output], steps: int) -> dict[str, Floats]:
        """Return the forced values that ``DO`` gives: none."""
        return {}

    def locked_out(self, output: Output) -> bool:
        """Return whether the open lid forbids an output in system mode."""
        return self.smus.locked_out(output)

    def _turn_to(self, page: str) -> None:
        if (page == "US") != (self._page == "US"):
            self.smus.outputs = {}
        if self._page == "DE" and page not in ("DE", "US"):
            self.program.check_units()
        self._page = page

    def _general(self, header: str, arguments: list[str]) -> None:
        if header == "IT":
            self._integration = _INTEGRATION[parse_choice(arguments, (1, 2, 3))]
        elif header == "DR":
            self._service_request = bool(parse_choice(arguments, (0, 1)))
        elif header == "CA":
            if parse_choice(arguments, (0, 1)) and self._page == "US":
                self.link.start(_CALIBRATION_SECONDS, lambda: None, measuring=False)
        elif arguments:
            raise syntax_error("this command takes no argument")
        elif header == "ID":
            self.reply(self.identity())
        elif header == "SF":
            self.link.start(_CALIBRATION_SECONDS, lambda: self._signal(END), measuring=False)
        else:
            self.link.replies.clear()
            self._status &= ~DATA_READY

    def _signal(self, bit: int) -> None:
        self._status |= bit | (RQS if self._service_request else 0)

    def _checked(
        self, header: str, levels: float | Floats, compliance: float, function: int
    ) -> Output:
        """Return the output of a source set-up command, for the unit that has that function."""
        output = Output(header[0].lower(), levels, abs(compliance))
        if not any(
            unit.quantity == output.quantity for unit in self.program.with_function(function)
        ):
            raise illegal("no unit has this function and forces this quantity")
        if not self.smus.can_supply(output):
            raise illegal("level or compliance out of range")
        return output

    def _set_var1(self, header: str, arguments: list[str]) -> None:
        spacing = parse_choice(arguments[:1], (1, 2, 3, 4))
        if spacing == 1:
            start, stop, step, compliance = parse_numbers(arguments[1:], 4)
            if not self.takes_negative_step():
                step = math.copysign(parse_within(arguments[3:4], 0, 200), stop - start)
            levels = staircase(start, stop, step)
        else:
            start, stop, compliance = parse_numbers(arguments[1:], 3)
            levels = log_staircase(start, stop, _PER_DECADE[spacing])
            if self.smus.has_fault("coarse_log_levels"):
                levels = np.array([float(f"{level:.1e}") for level in levels])
        if not 1 <= len(levels) <= self.most_steps:
            raise illegal("step overflow, or a sweep that cannot reach its stop")
        self.program.var1 = self._checked(header, self.sweep_levels(levels), compliance, VAR1)

    def _set_var2(self, header: str, arguments: list[str]) -> None:
        start, step, _, compliance = parse_numbers(arguments, 4)
        levels = start + step * np.arange(parse_choice(arguments[2:3], range(1, 129)), dtype=float)
        self.program.var2 = self._checked(header, levels, compliance, VAR2)

    def _set_constant(self, header: str, arguments: list[str]) -> None:
        n = parse_choice(arguments[:1], CHANNELS)
        level, compliance = parse_numbers(arguments[1:], 2)
        output, unit = (
            self._checked(header, level, compliance, CONSTANT),
            self.program.smus().get(n),
        )
        if not unit or unit.common or (unit.function, unit.quantity) != (CONSTANT, output.quantity):
            raise illegal(f"SMU{n} is not a constant source of this quantity")
        self.program.constants[n] = output

    def _set_source(self, header: str, arguments: list[str]) -> None:
        """Accept a level for VS1 or VS2, to which nothing is wired."""
        n = parse_choice(arguments[:1], (1, 2))
        if header == "SC" and f"VS{n}" not in self.program.units:
            raise illegal(f"VS{n} is not in use")
        if header == "SC" or arguments[1:]:
            parse_within(arguments[1:], -20, 20)

    def _set_follower(self, header: str, arguments: list[str]) -> None:
        if not self.program.with_function(FOLLOWER):
            raise illegal("no unit is VAR1'")
        if header == "FS":
            return self.set_follower(None, parse_within(arguments, -100, 100))
        if abs(ratio := parse_within(arguments, -10, 10)) < 0.01:
            raise illegal("the ratio is below 0.01")
        self.set_follower(ratio, None)

    def _set_time(self, header: str, arguments: list[str]) -> None:
        key, low, high = {
            "HT": ("hold", 0, 655.35),
            "DT": ("delay", 0, 6.5),
            "WT": ("wait", 0, 100),
            "IN": ("interval", 0.01, 10),
            "NR": ("readings", 1, self.most_steps),
        }[header]
        if _PAGE_OF[header] == "SM" and self.program.with_function(VAR1):
            raise illegal("a time-domain setting while a unit is VAR1")
        value = parse_within(arguments, low, high)
        setattr(self.program, key, math.floor(value) if header == "NR" else value)

    def _measure(self, header: str, arguments: list[str]) -> None:
        action = parse_choice(arguments, (1, 2, 3, 4))
        if action == 4:
            self.link.cancel()
            self.smus.outputs = {}
            return
        earlier = self._data if action == 3 else {}
        self._status &= ~DATA_READY
        program = self.program
        program.check_units()
        outputs, steps = program.outputs()
        meters = program.meters()
        if steps + max((len(v) for _, v in earlier.values()), default=0) > self.most_data:
            raise illegal("buffer full")
        if not all(map(self.smus.can_supply, outputs.values())):
            raise illegal("illegal set up: a level or compliance is out of range")
        if any(map(self.locked_out, outputs.values())):
            raise CommandError(LID_OPEN, "close the fixture lid")
        self.smus.outputs, self._data = outputs, {}
        self.smus.show_sweep(steps, in_sequence=True)
        traces, seconds = self.smus.measure(list(meters.values()), steps, self._integration)
        data = {name: (["N"] * steps, v) for name, v in self.source_data(outputs, steps).items()}
        data |= {name: (_letters(t), t.values) for name, t in zip(meters, traces, strict=True)}
        for name in earlier.keys() & data.keys():
            data[name] = (earlier[name][0] + data[name][0], np.r_[earlier[name][1], data[name][1]])
        if program.with_function(VAR1):
            seconds += program.hold * steps / np.size(program.var1.level) + program.delay * steps
        else:
            seconds = program.wait + max(seconds, program.interval * steps)

        def finish() -> None:
            self._data = data
            if action != 2:  # a repeated sweep runs until it is stopped
                self.smus.outputs = {}
                self._signal(DATA_READY)

        self.link.start(seconds, finish)

    def _send_data(self, header: str, arguments: list[str]) -> None:
        if self._page == "US" or len(arguments) != 1:
            raise syntax_error("DO takes one name, in system mode")
        if (name := parse_name(arguments[0])) not in self._data:
            raise illegal(f"{name} was not measured")
        letters, values = self._data[name]
        fields = [a + self.format(b) for a, b in zip(letters, values.tolist(), strict=True)]
        self.reply(self.delimiter.join(fields))

    def _force(self, header: str, arguments: list[str]) -> None:
        n, quantity = parse_choice(arguments[:1], CHANNELS), header[1].lower()
        if len(arguments) == 1:
            self.smus.outputs.pop(n, None)
            return
        codes = self.range_codes[quantity]
        full_scale = codes[parse_choice(arguments[1:2], list(codes))]
        level, compliance = parse_numbers(arguments[2:], 2)
        output = Output(quantity, level, abs(compliance), full_scale)
        if not self.smus.can_supply(output) or abs(level) > (full_scale or math.inf):
            raise illegal("level or compliance out of range")
        if self.smus.locked_out():
            raise CommandError(LID_OPEN, "close the fixture lid")
        self.smus.outputs[n] = output

    def _spot(self, header: str, arguments: list[str]) -> None:
        n, quantity = parse_choice(arguments, CHANNELS), header[1].lower()
        if self.smus.locked_out():
            raise CommandError(LID_OPEN, "close the fixture lid")
        if n not in self.smus.outputs:
            raise illegal(f"SMU{n} is off")
        (trace,), seconds = self.smus.measure([Meter(n, quantity, 1e-9)], 1, self._integration)

        def finish() -> None:
            number = self.format(float(trace.values[0]))
            self.reply(f"{_letters(trace)[0]}{'ABCD'[n - 1]}{header[1]}{number}")
            self._signal(DATA_READY)

        self.link.start(seconds, finish)

    _HANDLERS: ClassVar[dict[str, Callable[["Hp4145", str, list[str]], None]]] = {
        **dict.fromkeys(("IT", "DR", "CA", "ID", "SF", "BC"), _general),
        **dict.fromkeys(("CH", "VS", "VM"), lambda self, *command: self.program.define(*command)),
        **dict.fromkeys(("VR", "IR"), _set_var1),
        **dict.fromkeys(("VP", "IP"), _set_var2),
        **dict.fromkeys(("VC", "IC"), _set_constant),
        **dict.fromkeys(("SC", "DS"), _set_source),
        **dict.fromkeys(("RT", "FS"), _set_follower),
        **dict.fromkeys(("HT", "DT", "WT", "IN", "NR"), _set_time),
        **dict.fromkeys(
            ("DM", "LI", "XN", "YA", "YB", "XT"), lambda self, *command: self.program.show(*command)
        ),
        **dict.fromkeys(("DV", "DI"), _force),
        **dict.fromkeys(("TI", "TV"), _spot),
        "ME": _measure,
        "DO": _send_data,
    }
