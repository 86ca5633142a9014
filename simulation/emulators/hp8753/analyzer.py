"""The HP8753 network analyzers: stimulus, triggering, correction, arrays and status."""

import re
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ....measurements.types import Complexes
from ...fixture import Fixture
from ...link import CommandError, Emulator, Link
from .arguments import SYNTAX, nearest, parse_number, parse_switch, syntax_error
from .calibration import STANDARDS, STEPS, Dialogue, out_of_turn
from .rf_hardware import (
    PARAMETERS,
    TEST_SET_LOSS,
    Source,
    Stimulus,
    encode,
    error_terms,
    formatted,
    measure,
    text,
)

_NO_DATA, _NOTHING_TO_SAY, _CALIBRATION_REQUIRED = 30, 31, 63
_CORRECTION_OFF, _LOG_SPAN = 66, 150
_COMPLETE, _QUERY_ERROR, _EXECUTION_ERROR, _SYNTAX_ERROR = 1, 4, 16, 32
_FIRMWARE = {"A": "1.00", "B": "3.00", "C": "4.13", "D": "6.14", "E": "7.48", "ES": "7.74"}
_POINTS = (3, 11, 26, 51, 101, 201, 401, 801, 1601)
_BANDWIDTHS = (10, 30, 100, 300, 1000, 3000)
_DEAF_AFTER_CLEAR = 0.2  # seconds, before the HP8753D: HP8753-Companion upset an HP8753B
_RETRACE = 0.02  # seconds between sweeps
# Above this a transistor is far from small signal: 0.2 V peak on a high-impedance base.
_SAFE_POWER = -10.0

_COMPLETING = {"SING", "NUMG", "PRES", "WAIT", "NOOP", "SAV2", *STANDARDS}
_CHOICES = {  # settings of which one is on
    "format": ("FORM4", "FORM1", "FORM2", "FORM3", "FORM5"),
    "display": ("LOGM", "PHAS", "LINM", "REAL", "IMAG", "SMIC", "POLA"),
    "channel": ("CHAN1", "CHAN2"),
    "trigger": ("CONT", "HOLD"),
    "kit": ("CALK7MM", "CALK35MM", "CALK35MD", "CALKN50", "CALKN75", "CALKUSED"),
}
_CHOICE_OF = {name: group for group, names in _CHOICES.items() for name in names}
_POWER_RANGES, _ATTENUATORS = ("PWRR", "PRAN"), ("ATTP1", "ATTP2")
_LATER = ("SOUP", "PORTP", "OUTPOPTS", "OUTPSERN")  # early models may lack these, so here do


class Hp8753(Emulator):
    """An HP8753A to HP8753C with an external test set, or a later model with its own."""

    def __init__(
        self, link: Link, fixture: Fixture, model: str, options: Mapping[str, Any]
    ) -> None:
        super().__init__(link)
        self.fixture = fixture
        self.series = model.removeprefix("HP8753")
        self._early = self.series in ("A", "B", "C")
        external = self._early or options.get("test_set") == "external"
        loss = float(options.get("test_set_loss_db", TEST_SET_LOSS))
        self._preset_source = Source(external, 10.0 * external, loss=loss)
        self._lacks = {*(_POWER_RANGES if external else _ATTENUATORS), *_LATER * self._early}
        self._band = (3e5 if self._early else 3e4, 3e9 if self.series == "A" else 6e9)
        self._errors: deque[CommandError] = deque(maxlen=20)
        self._in_use = False
        self._overdriven = False
        self._listens_from = 0.0
        self._preset()
        self.source = self.source.giving(-30.0)  # as an operator would leave it

    def _preset(self) -> None:
        self.stimulus = Stimulus(*self._band)
        self.source = self._preset_source
        self._bandwidth = 3000
        self._least_sweep_time = 0.0
        self._averages = 16
        self._screen = {"REFV": 0.0, "SCAL": 10.0}
        self._switches = {"SOUP": True, "AVERO": False, "CORI": False, "COUC": True, "CORR": False}
        self._chosen = {group: names[0] for group, names in _CHOICES.items()}
        self._parameters = {"CHAN1": "S11", "CHAN2": "S21"}
        self._calibrated: tuple[Stimulus, Source] | None = None
        self._dialogue: Dialogue | None = None
        self._sweep: tuple[Complexes, Complexes] | None = None  # raw and corrected
        self._swept: set[str] = set()
        self._events = {"ESR": 0, "ESB": 0}
        self._masks = {"ESE": 0, "ESNB": 0, "SRE": 0}
        self._watch = ""  # OPC or OPC?, while it waits for the next command

    def calibrate(self, stimulus: Stimulus, power: float, bandwidth: float) -> None:
        """Set up and calibrate from the front panel."""
        start, stop = np.clip([stimulus.start, stimulus.stop], *self._band).tolist()
        self.stimulus = Stimulus(start, stop, self._points(stimulus.points), stimulus.log)
        self.source = self.source.giving(power)
        self._bandwidth = self._if_bandwidth(bandwidth)
        self._save_calibration()

    def outputs_on(self) -> list[str]:
        """Name the source if the controller has used it and left it on."""
        on = self._switches["SOUP"]
        if self._early:  # the source has no switch, and all that can be done is to stop
            on = self.link.busy or self._chosen["trigger"] == "CONT"
        return ["RF source"] if on and self._in_use else []

    def check_power(self) -> None:
        """Note a violation when too much power first reaches a contacted device."""
        chuck, power = self.fixture.chuck, self.source.at_port
        exposed = chuck.in_contact and chuck.structure == "device" and self._dialogue is None
        overdriven = exposed and self._switches["SOUP"] and power > _SAFE_POWER + 1e-6
        if overdriven and not self._overdriven:
            chuck.violations.append(f"{power:+.1f} dBm of RF power on die {chuck.die}")
        self._overdriven = overdriven

    def report(self, error: CommandError) -> None:
        """Queue an error and set its event bit."""
        self._errors.append(error)
        bits = {SYNTAX: _SYNTAX_ERROR, _NOTHING_TO_SAY: _QUERY_ERROR}
        self._events["ESR"] |= bits.get(error.code, _EXECUTION_ERROR)

    def nothing_to_say(self) -> None:
        """A read without a query is an error."""
        self.report(CommandError(_NOTHING_TO_SAY, "ADDRESSED TO TALK WITH NOTHING TO SAY"))

    def reply(self, text: str) -> None:
        """The output queue holds one reply."""
        self.link.replies.clear()
        super().reply(text)

    def poll(self) -> int:
        """Return the status byte."""
        status = super().poll() | 8 * bool(self._errors)
        status |= 4 * bool(self._events["ESB"] & self._masks["ESNB"])
        status |= 32 * bool(self._events["ESR"] & self._masks["ESE"])
        return status | 64 * bool(status & self._masks["SRE"])

    def clear(self) -> None:
        """A device clear abandons the pending command, and clears the syntax-error bit."""
        self.link.cancel()
        self._listens_from = self.link.clock.now() + _DEAF_AFTER_CLEAR * self._early
        self._watch = ""
        self._events["ESR"] &= ~_SYNTAX_ERROR

    def execute(self, command: str) -> None:
        """Carry out one command. Blanks do not count."""
        if self.link.clock.now() < self._listens_from:
            return
        compact = command.upper().replace(" ", "")
        prefixes = (compact[:size] for size in range(8, 2, -1))
        name = next((prefix for prefix in prefixes if prefix in self._HANDLERS), "")
        if not name or name in self._lacks:
            raise syntax_error()
        if name not in _COMPLETING:
            self._watch = ""
        if self.fixture.faults.present("calibration_off"):
            self._switches["CORR"], self._calibrated = False, None
        answer = self._HANDLERS[name](self, name, compact[len(name) :])
        if isinstance(answer, bytes):
            self.link.replies.clear()
            self.link.replies.append(answer)
        elif isinstance(answer, bool):
            self.reply(str(int(answer)))
        elif answer is not None:
            self.reply(answer if isinstance(answer, str) else text(answer))
        if name in _COMPLETING and not self.link.busy:
            self._complete()

    def _complete(self) -> None:
        if self._watch == "OPC?":
            self.reply("1")
        self._events["ESR"] |= _COMPLETE * bool(self._watch)
        self._watch = ""

    def _identify(self, name: str, argument: str) -> str:
        if argument:
            raise syntax_error()
        others = {"OUTPOPTS": "006", "OUTPSERN": "0"}
        return others.get(name, f"HEWLETT PACKARD,8753{self.series},0,{_FIRMWARE[self.series]}")

    def _status(self, name: str, argument: str) -> str | None:
        if name in self._masks:
            if argument == "?":
                return str(self._masks[name])
            self._masks[name] = int(parse_number(argument)) & 255
        elif argument:
            raise syntax_error()
        elif name in ("OPC", "OPC?"):
            self._watch = name
        elif name == "OUTPERRO":
            error = self._errors.popleft() if self._errors else CommandError(0, "NO ERRORS")
            return f'{error.code},"{error}"'
        elif name == "CLES":
            self._events = {"ESR": self._events["ESR"] & _SYNTAX_ERROR, "ESB": 0}
            self._masks = dict.fromkeys(self._masks, 0)
        elif name in ("ESR?", "ESB?"):
            events = self._events[name[:3]]
            self._events[name[:3]] &= _SYNTAX_ERROR
            return str(events)
        elif name == "PRES":
            watch, self._in_use = self._watch, True
            self._preset()
            self._watch = watch
        return str(self.poll()) if name in ("OUTPSTAT", "STB?") else None

    def _nothing(self, name: str, argument: str) -> bool | None:
        """Asked as a query, a command that has no value answers 0."""
        if argument not in ("", "?"):
            raise syntax_error()
        return False if argument else None

    def _set_screen(self, name: str, argument: str) -> float | None:
        if argument == "?":
            return self._screen[name]
        self._screen[name] = parse_number(argument)
        return None

    def _is_tripped(self, name: str, argument: str) -> bool:
        if argument != "?":
            raise syntax_error()
        return bool(self.fixture.faults.present("source_trip"))

    def _choose(self, name: str, argument: str) -> bool | None:
        table, key = self._chosen, _CHOICE_OF.get(name, "")
        if name in PARAMETERS:
            table, key = self._parameters, self._chosen["channel"]
        if argument:
            if argument != "?":
                raise syntax_error()
            return table[key] == name
        table[key] = name
        self._in_use |= name == "CONT"
        return None

    def _set_switch(self, name: str, argument: str) -> bool | None:
        if argument == "?":
            return self._switches[name]
        on = parse_switch(argument)
        if name == "CORI" and self.series == "A":
            raise syntax_error()
        if name == "CORR" and on and not self._correctable():
            raise CommandError(_CALIBRATION_REQUIRED, "CALIBRATION REQUIRED")
        self._switches[name] = on
        self._in_use |= name == "SOUP"
        self._check_correction()
        return None

    def _points(self, value: float) -> int:
        return nearest(value, _POINTS if self._early else (*_POINTS, 21))

    def _if_bandwidth(self, value: float) -> int:
        return nearest(value, (*_BANDWIDTHS, *(3700, 6000) * self.series.startswith("E")))

    def _set_stimulus(self, name: str, argument: str) -> float | bool | None:
        old = self.stimulus
        centre, span = (old.start + old.stop) / 2, old.stop - old.start
        if argument == "?":
            values = {"STAR": old.start, "STOP": old.stop, "CENT": centre, "SPAN": span}
            return {**values, "POIN": old.points, "LOGFREQ": old.log, "LINFREQ": not old.log}[name]
        if name in ("LINFREQ", "LOGFREQ") and not argument:
            new = replace(old, log=name == "LOGFREQ")
        elif name == "POIN":
            new = replace(old, points=self._points(parse_number(argument)))
        else:
            value = parse_number(argument)
            ends = {
                "STAR": (value, max(value, old.stop)),
                "STOP": (min(value, old.start), value),
                "CENT": (value - span / 2, value + span / 2),
                "SPAN": (centre - abs(value) / 2, centre + abs(value) / 2),
            }.get(name)
            if ends is None:
                raise syntax_error()
            start, stop = np.clip(np.round(ends), *self._band).tolist()
            new = replace(old, start=start, stop=stop)
        if new.log and new.stop < 4 * new.start:
            new = replace(new, log=False)
            self.report(CommandError(_LOG_SPAN, "LOG SWEEP REQUIRES 2 OCTAVE MINIMUM SPAN"))
        if new != old:
            self.stimulus, self._sweep = new, None
            self._dialogue = None
            self._check_correction()
        return None

    def _set_receiver(self, name: str, argument: str) -> float | None:
        if argument == "?":
            values = {"IFBW": self._bandwidth, "AVERFACT": self._averages}
            return values.get(name, self._sweep_time())
        if name in ("SWEA", "AVERREST") and not argument:
            self._least_sweep_time *= name != "SWEA"
        elif name == "IFBW":
            self._bandwidth = self._if_bandwidth(parse_number(argument))
        elif name == "SWET":
            self._least_sweep_time = parse_number(argument)
        else:
            self._averages = int(np.clip(parse_number(argument), 1, 999))
        return None

    def _set_source(self, name: str, argument: str) -> float | bool | None:
        source = self.source
        if argument == "?":
            values = {"POWE": source.setting, "PWRR": not source.locked, "PORTP": True}
            return values.get(name, source.attenuation / (10 if name == "PRAN" else 1))
        if name == "POWE":
            self.source = source.set_to(parse_number(argument))
        elif name == "PWRR" and argument in ("PAUTO", "PMAN"):
            self.source = replace(source, locked=argument == "PMAN").set_to(source.setting)
        elif name == "PRAN" or name.startswith("ATTP"):
            step = parse_number(argument) / (1 if name == "PRAN" else 10)
            attenuation = 10.0 * int(np.clip(round(step), 0, 7))
            if name != "ATTP2" and (source.locked or source.external):
                self.source = replace(source, attenuation=attenuation).set_to(source.setting)
        elif (name, argument) != ("PORTP", "CPLD"):
            raise syntax_error()
        return None

    def _correctable(self) -> bool:
        if self._calibrated is None:
            return False
        now, then = self.stimulus, self._calibrated[0]
        inside = then.start <= now.start and now.stop <= then.stop
        return now == then or (self._switches["CORI"] and inside and not (now.log or then.log))

    def _check_correction(self) -> None:
        if self._switches["CORR"] and not self._correctable():
            self._switches["CORR"] = False
            self.report(CommandError(_CORRECTION_OFF, "CORRECTION TURNED OFF"))

    def _save_calibration(self) -> None:
        self._calibrated, self._dialogue, self._sweep = (self.stimulus, self.source), None, None
        self._switches["CORR"] = True

    def _calibration_step(self, name: str, argument: str) -> bool | None:
        if argument == "?" and name.startswith("CALI"):
            return name == "CALIFUL2" and self._calibrated is not None
        if argument or (name.startswith("CALI") and name != "CALIFUL2"):
            raise syntax_error()
        if name == "CALIFUL2":
            self._dialogue, self._switches["CORR"] = Dialogue(), False
        elif self._dialogue is None:
            raise out_of_turn()
        else:
            self._dialogue.take(name)
        if name == "SAV2":
            self._save_calibration()
        elif name in STANDARDS:
            self._start(1, lambda: None)
        return None

    def _sweep_time(self) -> float:
        return max(self.stimulus.points * (1 / self._bandwidth + 3e-4), self._least_sweep_time)

    def _start(self, sweeps: int, then: Callable[[], None]) -> None:
        def finish() -> None:
            then()
            self._events["ESB"] |= 1
            self._complete()

        self._in_use = True
        self.link.start(sweeps * (self._sweep_time() + _RETRACE), finish)

    def _trigger(self, name: str, argument: str) -> None:
        groups = int(np.clip(parse_number(argument), 1, 999)) if name == "NUMG" else 1
        if argument and name != "NUMG":
            raise syntax_error()
        self._chosen["trigger"] = "HOLD"
        self._start(groups * (2 if self._switches["CORR"] else 1), lambda: self._acquire(groups))

    def _acquire(self, groups: int) -> None:
        """Take the data, under the bias that stands when the sweep ends."""
        averages = min(groups, self._averages) if self._switches["AVERO"] else 1
        stepped = self._calibrated and self._calibrated[1].attenuation != self.source.attenuation
        on = self._switches["SOUP"] and not self.fixture.faults.present("source_trip")
        power, before = self.source.at_port if on else None, self._sweep
        frequency = self.stimulus.frequency
        self._sweep = measure(
            self.fixture, frequency, power, self._bandwidth / averages, bool(stepped)
        )
        if before and self.fixture.faults.present("one_way_trigger"):
            undriven = 1 - PARAMETERS[self._parameters[self._chosen["channel"]]][1]
            for new, old in zip(self._sweep, before, strict=True):
                new[:, :, undriven] = old[:, :, undriven]
        self._swept = set(PARAMETERS if self._switches["CORR"] else self._parameters.values())

    def _send_array(self, name: str, argument: str) -> bytes:
        frequency = self.stimulus.frequency
        if name in ("OUTPCALC", "OUTPICAL"):
            if not re.fullmatch(r"0[1-9]|1[0-2]", argument):
                raise syntax_error()
            if self._calibrated is None:
                raise CommandError(_NO_DATA, "REQUESTED DATA NOT CURRENTLY AVAILABLE")
            frequency = self._calibrated[0].frequency if name == "OUTPCALC" else frequency
            return encode(error_terms(frequency)[int(argument) - 1], self._chosen["format"])
        if argument not in (("1", "2", "3", "4") if name == "OUTPRAW" else ("",)):
            raise syntax_error()
        if name == "OUTPLIML":
            return "".join(
                f"{text(f)},{text(-1)},{text(0)},{text(0)}\n" for f in frequency
            ).encode()
        return encode(self._trace(name, argument), self._chosen["format"])

    def _trace(self, name: str, argument: str) -> Complexes:
        if self._chosen["trigger"] == "CONT":
            self._acquire(1)
        corrected, parameter = self._switches["CORR"], self._parameters[self._chosen["channel"]]
        if argument and (corrected or argument != "1"):
            parameter = list(PARAMETERS)[int(argument) - 1] if corrected else ""
        if self._sweep is None or parameter not in self._swept:
            raise CommandError(_NO_DATA, "REQUESTED DATA NOT CURRENTLY AVAILABLE")
        trace = self._sweep[corrected and name != "OUTPRAW"][:, *PARAMETERS[parameter]]
        return formatted(trace, self._chosen["display"]) if name == "OUTPFORM" else trace

    _HANDLERS: ClassVar[dict[str, Callable[["Hp8753", str, str], str | bytes | float | None]]] = {
        **dict.fromkeys(("OUTPIDEN", "IDN?", "*IDN?", "OUTPOPTS", "OUTPSERN"), _identify),
        **dict.fromkeys(("OPC", "OPC?", "CLES", "ESR?", "ESB?", "ESE", "ESNB", "SRE"), _status),
        **dict.fromkeys(("OUTPSTAT", "STB?", "OUTPERRO", "PRES"), _status),
        **dict.fromkeys(("NOOP", "WAIT"), _nothing),
        **dict.fromkeys(("REFV", "SCAL"), _set_screen),
        "POWT": _is_tripped,
        **dict.fromkeys((*_CHOICE_OF, *PARAMETERS), _choose),
        **dict.fromkeys(("SOUP", "AVERO", "CORI", "COUC", "CORR"), _set_switch),
        **dict.fromkeys(("STAR", "STOP", "CENT", "SPAN", "POIN"), _set_stimulus),
        **dict.fromkeys(("LINFREQ", "LOGFREQ"), _set_stimulus),
        **dict.fromkeys(("IFBW", "SWET", "SWEA", "AVERFACT", "AVERREST"), _set_receiver),
        **dict.fromkeys(("POWE", "PWRR", "PRAN", "PORTP", "ATTP1", "ATTP2"), _set_source),
        **dict.fromkeys(STEPS, _calibration_step),
        **dict.fromkeys(("CALIFUL2", "CALITRL2"), _calibration_step),
        **dict.fromkeys(("SING", "NUMG"), _trigger),
        **dict.fromkeys(("OUTPDATA", "OUTPFORM", "OUTPRAW", "OUTPLIML"), _send_array),
        **dict.fromkeys(("OUTPCALC", "OUTPICAL"), _send_array),
    }
