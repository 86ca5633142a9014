"""The HP4155A and HP4156A: sweeps in SCPI, held bias in the HP4145's user mode.

SCPI's own standby is not used for holding, since a change of set-up may end it.
"""

from collections.abc import Iterable

import numpy as np

from ...measurements.types import Floats, Status
from ..dc_analyzer import OTHER, Trace, text, trace, translate
from ..dc_limits import sources
from ..driver import read_errors
from ..hp4145 import UserMode
from ..protocols import DcSweep, Force, Ramp
from ..transport.bus import number
from .common import SLOW, check_emergency, measuring_range, reset, return_to_scpi

_EVENT_SUMMARY = 0x20
_POINT_STATUS = {
    1 | 2 | 4: Status.INVALID,
    16: Status.OVERFLOW,
    32: Status.OSCILLATION,
    64: Status.OTHER_COMPLIANCE,
    128: Status.COMPLIANCE,
}
_INTEGRATION = {"short": "SHOR", "medium": "MED", "long": "LONG"}
_LONGEST_LINE = 240  # stays inside an input buffer of 256 bytes


def _numbers(reply: str) -> Floats:
    return np.array([number(field) for field in reply.split(",")])


def _name(force: Force) -> str:
    """Return the quoted name of what an SMU measures."""
    return f"'{OTHER[force.quantity].upper()}{force.channel}'"


class HP4155Scpi(UserMode):
    """An HP4155A or HP4156A."""

    def _synchronise(self) -> None:
        self._require("415", return_to_scpi(self._bus, has_flex=False, known=bool(self._identity)))
        reset(self._bus)

    def _enter_user_mode(self) -> None:
        if self._sent.get("mode") != "US":
            self._bus.write(":SYST:LANG COMP")
            if "415" not in (identity := self._bus.ask("ID", timeout=SLOW)):
                raise self._bus.garbled(identity)
            self._bus.write("DP1")  # seven digits; early firmware gives them unasked
            self._bus.poll()  # and may call this a syntax error
        super()._enter_user_mode()

    def _sweep(self, sweep: DcSweep) -> tuple[Floats, dict[int, Trace]]:
        if self._sent.get("mode") == "US":
            self._sent.clear()
            self._bus.write("*RST")
            self._bus.ask("*OPC?", number, SLOW)
        forces = [force for _, force in sorted(sources(sweep).items())]
        commands = self._define(sweep, forces) + self._set(self._settings(sweep, forces))
        traces = {}
        # A pulse keeps its width only if a single SMU is measured.
        for measured in [[force] for force in forces] if sweep.pulse else [forces]:
            listed = self._changed({"list": f":PAGE:DISP:LIST {','.join(map(_name, measured))}"})
            self._run(sweep, commands + ([":PAGE:DISP:LIST:DEL:ALL", *listed] if listed else []))
            traces |= {force.channel: self._fetch(force, sweep.ramp) for force in measured}
            commands = []
        return self._levels(sweep.ramp), traces

    def _define(self, sweep: DcSweep, forces: list[Force]) -> list[str]:
        """Return the commands for the channel page, unless it stands as needed."""
        functions = {sweep.ramp.channel: "VAR1"}
        if sweep.follower:
            functions[sweep.follower.channel] = "VARD"
        commands = [":PAGE:CHAN:MODE SWEEP", ":PAGE:CHAN:ALL:DIS"]
        for force in forces:
            n, function = force.channel, functions.get(force.channel, "CONS")
            mode = force.quantity.upper() + ("PULSE" if sweep.pulse and function == "VAR1" else "")
            unit = f":PAGE:CHAN:SMU{n}"
            commands += [f"{unit}:VNAM 'V{n}'", f"{unit}:INAM 'I{n}'"]
            commands += [f"{unit}:MODE {mode}", f"{unit}:FUNC {function}"]
        if self._sent.get("mode") == str(commands):
            return []
        self._sent = {"mode": str(commands)}
        # Self-calibration wants open terminals, and would start in the middle of a run.
        # An emergency shows in the status byte only as far as its mask lets it.
        general = [":CAL:AUTO OFF", ":STAT:EMER:ENAB 32767", ":FORM:DATA ASC"]
        return [*general, *commands, ":PAGE:DISP:MODE LIST"]

    def _settings(self, sweep: DcSweep, forces: list[Force]) -> dict[str, str]:
        settings = {f"VAR1:{key}": value for key, value in self._ramp(sweep.ramp).items()}
        if follower := sweep.follower:
            settings |= {"VARD:RAT": "1", "VARD:OFFS": text(follower.offset)}
            settings["VARD:COMP"] = text(follower.compliance)
        for force in sweep.constants:
            settings[f"CONS:SMU{force.channel}"] = text(force.level)
            settings[f"CONS:SMU{force.channel}:COMP"] = text(force.compliance)
        settings |= {"HTIM": f"{sweep.hold:.2f}", "DEL": f"{sweep.delay:.4f}"}
        settings["SST"] = "COMPLIANCE" if sweep.stop_at_compliance else "OFF"
        if pulse := sweep.pulse:
            settings |= {"PULS:PER": f"{pulse.period:.4f}", "PULS:WIDT": f"{pulse.width:.4f}"}
            settings["PULS:BASE"] = text(pulse.base)
        settings["MSET:ITIM"] = "SHOR" if pulse else _INTEGRATION[sweep.integration]
        settings |= {"MSET:ITIM:SHOR": "8E-5" if pulse else "6.4E-4", "MSET:ITIM:LONG": "16"}
        for force in forces:
            head = f"MSET:SMU{force.channel}:RANG"
            if pulse or force.quantity == "v":
                settings[f"{head}:MODE"] = "FIX" if pulse else "LIM"
                settings[head] = text(measuring_range(self._limits, force, fixed=bool(pulse)))
            else:
                settings[f"{head}:MODE"] = "AUTO"
        return settings

    def _ramp(self, ramp: Ramp) -> dict[str, str]:
        start = float(self._limits.levels(ramp)[0])
        settings = {"MODE": "SING", "SPAC": f"L{ramp.per_decade or 'IN'}", "STAR": text(start)}
        if ramp.per_decade:  # a step is an error here
            settings["STOP"] = text(self._limits.log_stop(ramp))
            self._sent.pop("VAR1:STEP", None)
        else:
            step = (ramp.stop - ramp.start) / (ramp.points - 1)
            settings |= {"STOP": text(start + ramp.stop - ramp.start), "STEP": text(step)}
        return settings | {"COMP": text(ramp.compliance)}

    def _set(self, settings: dict[str, str]) -> list[str]:
        return self._changed({key: f":PAGE:MEAS:{key} {value}" for key, value in settings.items()})

    def _run(self, sweep: DcSweep, commands: list[str]) -> None:
        bus = self._bus
        if commands:
            for line in _joined(commands):
                bus.write(line)
            self._check_errors("the set-up")
        bus.write("*CLS;*ESE 1;:PAGE:SCON:SING;*OPC")
        bus.wait(lambda s: check_emergency(bus, s) & _EVENT_SUMMARY, *self._time_bounds(sweep))
        self._check_errors("the sweep")  # a conflict in the set-up shows only now, and silently

    def _check_errors(self, what: str) -> None:
        if errors := read_errors(self._bus, ":SYST:ERR?"):
            raise self._bus.error(f"{what} was refused: {errors}")

    def _column(self, query: str, ramp: Ramp) -> Floats:
        values = self._bus.ask(query, _numbers, SLOW)
        if len(values) != ramp.points:
            raise self._bus.garbled(f"{len(values)} values for {ramp.points} points")
        return values

    def _fetch(self, force: Force, ramp: Ramp) -> Trace:
        values = self._column(f":DATA? {_name(force)}", ramp)
        words = self._column(f":DATA:STAT? {_name(force)}", ramp)
        words = np.where(np.abs(words) < 256, words, 1).astype(np.int64)  # padding is invalid too
        return trace(values, translate(words, _POINT_STATUS))

    def _levels(self, ramp: Ramp) -> Floats:
        """Return the ramp's levels, the instrument's own where we cannot be sure of them."""
        expected = self._limits.levels(ramp)
        if not ramp.per_decade:
            return expected
        levels = self._column(f":DATA? '{ramp.quantity.upper()}{ramp.channel}'", ramp)
        levels, missing = trace(levels, [0] * ramp.points)
        return np.where(missing, expected, levels)


def _joined(commands: Iterable[str]) -> list[str]:
    lines: list[str] = []
    for command in commands:
        if lines and len(lines[-1]) + len(command) < _LONGEST_LINE:
            lines[-1] += ";" + command
        else:
            lines.append(command)
    return lines
