"""The SCPI language of the HP4155 and HP4156: set-up pages, sweeps, sampling and standby."""

import math
import re
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..measurements.types import Floats
from .hp4155 import (
    FLEX,
    HP4145_SYNTAX,
    SCPI,
    ZERO,
    Mainframe,
    can_pulse,
    long_form,
    period_fits,
    power_limited,
)
from .link import CommandError
from .scpi import (
    STANDARD,
    Entry,
    Request,
    Scpi,
    Setting,
    Tree,
    block,
    choice,
    conflict,
    integer,
    number,
    out_of_range,
    parse_arguments,
    switch,
)
from .smu import CHANNELS, GROUNDED, LINE_CYCLE, OTHER, Meter, Output, log_staircase, staircase

NO_DATA = 9.91e307
OVERFLOW, OTHER_COMPLIANCE, COMPLIANCE = 16, 64, 128

_MOST_STEPS, _MOST_DATA, _MOST_NAMES = 1001, 8000, 8
_SMU, _SWEEP = "PAGE:CHAN:SMU#", "PAGE:MEAS"
_LEVEL = number(-100, 100)
_RESET_CHANNELS = {  # an output-curve set-up
    1: ("VE", "IE", "COMM", "CONS"),
    2: ("VB", "IB", "I", "VAR2"),
    3: ("VC", "IC", "V", "VAR1"),
    4: ("VSUB", "ISUB", "V", "CONS"),
}
_RESET_OTHER_UNITS = {(unit, n): f"{unit}{n}" for unit in ("VSU", "VMU") for n in (1, 2)}


def _name(text: str) -> str:
    if not re.fullmatch(r"""'[^']*'|"[^"]*\"""", text):
        raise CommandError(-104, "Data type error")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]{0,5}", text[1:-1]):
        raise CommandError(-151, "Invalid string data")
    return text[1:-1]


def _unknown_name() -> CommandError:
    return CommandError(12, "Syntax error. Unknown variable name.")


def _settings() -> dict[str, Entry]:
    smu, sweep = "PAGE:CHANnels[:CDEFinition]:SMU#", "PAGE:MEASure[:SWEep]"
    sampling, setup = "PAGE:MEASure:SAMPling", "PAGE:MEASure:MSETup"
    settings: dict[str, Entry] = {
        "PAGE:CHANnels[:CDEFinition]:MODE": Setting(choice("SWEep SAMPling"), "SWE"),
        f"{smu}:VNAMe": Setting(_name, ""),
        f"{smu}:INAMe": Setting(_name, ""),
        f"{smu}:MODE": Setting(choice("V I VPULse IPULse COMMon"), ""),
        f"{smu}:FUNCtion": Setting(choice("VAR1 VAR2 VARD CONStant"), ""),
        f"{smu}:STANdby": Setting(switch, False),
        f"{sweep}:VAR1:MODE": Setting(choice("SINGle DOUBle"), "SING"),
        f"{sweep}:VAR1:SPACing": Setting(choice("LINear L10 L25 L50"), "LIN"),
        f"{sweep}:VAR1:STARt": Setting(_LEVEL, 0.0),
        f"{sweep}:VAR1:STOP": Setting(_LEVEL, 1.0),
        f"{sweep}:VAR1:STEP": Setting(number(-200, 200), 0.01),
        f"{sweep}:VAR2:STARt": Setting(_LEVEL, 20e-6),
        f"{sweep}:VAR2:STEP": Setting(number(-200, 200), 20e-6),
        f"{sweep}:VAR2:POINts": Setting(integer(1, 128), 5),
        f"{sweep}:VARD:RATio": Setting(number(-1000, 1000), 1.0),
        f"{sweep}:VARD:OFFSet": Setting(number(-200, 200), 0.0),
        f"{sweep}:HTIMe": Setting(number(0, 655.35, "S"), 0.0),
        f"{sweep}:DELay": Setting(number(0, 65.535, "S"), 0.0),
        f"{sweep}:SSTop": Setting(choice("OFF COMPliance ABNormal"), "OFF"),
        f"{sweep}:PULSe:PERiod": Setting(number(5e-3, 1, "S"), 10e-3),
        f"{sweep}:PULSe:WIDTh": Setting(number(0.5e-3, 0.1, "S"), 1e-3),
        f"{sweep}:PULSe:BASE": Setting(_LEVEL, 0.0),
        f"{sampling}:MODE": Setting(choice("LINear"), "LIN"),
        f"{sampling}:IINTerval": Setting(number(60e-6, 65.535, "S"), 2e-3),
        f"{sampling}:POINts": Setting(integer(1, 10001), 1001),
        f"{sampling}:HTIMe": Setting(number(0, 655.35, "S"), 0.0),
        f"{setup}:ITIMe[:MODE]": Setting(choice("SHORt MEDium LONG"), "SHOR"),
        f"{setup}:ITIMe:SHORt": Setting(number(80e-6, 1.92e-3, "S"), 640e-6),
        f"{setup}:ITIMe:LONG": Setting(integer(2, 100), 16),
        f"{setup}:SMU#:RANGe:MODE": Setting(choice("AUTO LIMited FIXed"), "LIM"),
        f"{setup}:SMU#:RANGe": Setting(number(0, 100), 1e-9),
        "PAGE:DISPlay[:SETup]:MODE": Setting(choice("GRAPhics LIST"), "GRAP"),
        "PAGE:DISPlay[:SETup]:GRAPhics:X:NAME": Setting(_name, ""),
        "PAGE:DISPlay[:SETup]:GRAPhics:Y1:NAME": Setting(_name, ""),
        "PAGE:DISPlay[:SETup]:GRAPhics:Y2:NAME": Setting(_name, ""),
        "FORMat:BORDer": Setting(choice("NORMal SWAPped"), "NORM"),
        "CALibration:AUTO": Setting(switch, True),
        "DISPlay[:WINDow][:STATe]": Setting(switch, True),
    }
    for page in (sweep, sampling):
        settings[f"{page}:CONStant:SMU#[:SOURce]"] = Setting(_LEVEL, 0.0)
        settings[f"{page}:CONStant:SMU#:COMPliance"] = Setting(_LEVEL, 0.1)
    for variable, compliance in (("VAR1", 0.1), ("VAR2", 2.0), ("VARD", 0.1)):
        settings[f"{sweep}:{variable}:COMPliance"] = Setting(_LEVEL, compliance)
        settings[f"{sweep}:{variable}:PCOMpliance"] = Setting(number(1e-3, 2), 2.0)
        settings[f"{sweep}:{variable}:PCOMpliance:STATe"] = Setting(switch, False)
    return settings


@dataclass(frozen=True)
class _Channel:
    names: dict[str, str]
    mode: str
    function: str

    @property
    def quantity(self) -> str:
        return "i" if self.mode.startswith("I") else "v"


class Hp4155Scpi(Scpi):
    """The language that the instrument wakes up in."""

    immediate: ClassVar[frozenset[str]] = Scpi.immediate | {"PAGE:SCON:STOP", "PAGE:SCON:STAT?"}

    def __init__(self, mainframe: Mainframe) -> None:
        super().__init__(mainframe.link)
        self.mainframe = mainframe
        self.smus = mainframe.smus
        self._reset()

    def _reset(self, request: Request | None = None) -> None:
        self.link.cancel()
        self.values = {("PAGE:DISP:GRAP:X:NAME", 0): "VC", ("PAGE:DISP:GRAP:Y1:NAME", 0): "IC"}
        for n, row in _RESET_CHANNELS.items():
            for field, value in zip(("VNAM", "INAM", "MODE", "FUNC"), row, strict=True):
                self.values[f"{_SMU}:{field}", n] = value
        self._other_units = dict(_RESET_OTHER_UNITS)
        self._shown: dict[str, list[str]] = {"LIST": [], "DVAR": []}
        self._data: dict[str, tuple[Floats, Floats]] = {}
        self._bits = 0  # of a binary number; 0 is ASCII
        self._standby = False
        self.mainframe.idle()

    def summary(self) -> int:
        """Bit 1 is set while measuring."""
        return super().summary() | (2 if self.link.busy else 0)

    def format(self, value: float) -> str:
        """Return a number with a three-digit exponent."""
        return "+9.91E+307" if value == NO_DATA else long_form(value)

    def check(self, request: Request, value: Any) -> Any:
        """Refuse a value that does not fit the channel definitions."""
        key, n = request.key, request.n
        page, part, *rest = [*key.split(":")[1:], "", ""]
        if "#" in key and n not in CHANNELS:
            raise CommandError(-241, "Hardware missing")
        if "CONS" in (part, rest[0]):
            channel = self._channels().get(n)
            if not channel or channel.function != "CONS" or channel.mode == "COMM":
                raise conflict(f"SMU{n} is not a constant source")
            self._check_level(channel, key, value)
        elif part.startswith("VAR"):
            if not (channels := self._with_function(part)):
                raise conflict(f"no unit is {part}")
            if (part, rest[0]) == ("VAR1", "STEP") and self.setting(f"{_SWEEP}:VAR1:SPAC") != "LIN":
                raise conflict("a logarithmic sweep has no step")
            if rest[0] in ("STAR", "STOP", "COMP"):
                self._check_level(channels[0], key, value)
        elif key.endswith("RANG") and value < self.smus.specification.ranges["i"][0]:
            raise out_of_range()
        changes_bias = page == "CHAN" or part.startswith("VAR") or "CONS" in key
        if changes_bias and value != self.setting(key, n):
            self._leave_standby()
        return value

    def _check_level(self, channel: _Channel, key: str, value: float) -> None:
        is_compliance = key.endswith("COMP")
        if (channel.quantity == "i") != is_compliance:
            least = self.smus.specification.least_compliance if is_compliance else 0.0
            if not least <= abs(value) <= 0.1:
                raise out_of_range()

    def _channels(self) -> dict[int, _Channel]:
        rows = {
            n: [self.setting(f"{_SMU}:{field}", n) for field in ("VNAM", "INAM", "MODE", "FUNC")]
            for n in CHANNELS
        }
        return {
            n: _Channel({"v": voltage, "i": current}, mode, function)
            for n, (voltage, current, mode, function) in rows.items()
            if voltage or current or mode or function
        }

    def _with_function(self, function: str) -> list[_Channel]:
        return [channel for channel in self._channels().values() if channel.function == function]

    def _names(self) -> list[str]:
        names = [name for c in self._channels().values() for name in c.names.values() if name]
        return [*names, *self._other_units.values()]

    def _disable(self, request: Request) -> None:
        parse_arguments(request.arguments)
        unit = request.key.split(":")[2].rstrip("#")
        if unit != "ALL" and request.n not in (CHANNELS if unit == "SMU" else (1, 2)):
            raise CommandError(-241, "Hardware missing")
        self._leave_standby()
        for key, n in list(self.values):
            if key.startswith(_SMU) and (unit == "ALL" or (unit, request.n) == ("SMU", n)):
                del self.values[key, n]
        self._other_units.pop((unit, request.n), None)
        if unit == "ALL":
            self._other_units.clear()

    def _show(self, request: Request) -> str | None:
        kind = request.key.split(":")[2].rstrip("?")
        if request.key.endswith("?"):
            return ",".join(self._shown[kind])
        if request.key.endswith("ALL"):
            self._shown[kind] = []
            return None
        names = [_name(text) for text in request.arguments]
        if not names or not set(names) <= {*self._names(), "@TIME"}:
            raise _unknown_name()
        shown = list(dict.fromkeys([*self._shown[kind], *names]))
        if len(shown) > (_MOST_NAMES if kind == "LIST" else 2):
            raise CommandError(-223, "Too much data")
        self._shown[kind] = shown
        return None

    def _check_channels(self) -> None:
        channels = self._channels().values()
        if not all(c.mode and c.function and any(c.names.values()) for c in channels):
            raise conflict("a unit lacks its name, mode or function")
        if len(set(self._names())) != len(self._names()):
            raise conflict("a name is used twice")
        if any(c.mode == "COMM" and c.function != "CONS" for c in channels):
            raise conflict("a common unit must be constant")
        if sum(c.mode.endswith("PUL") for c in channels) > (0 if self._sampling else 1):
            raise conflict("too many pulsed units")
        first, second, follower = map(self._with_function, ("VAR1", "VAR2", "VARD"))
        most = 0 if self._sampling else 1
        if len(first) != most or len(second) > most or len(follower) > most:
            raise conflict("a sweep needs one VAR1, and sampling only constants")
        if follower and follower[0].quantity != first[0].quantity:
            raise conflict("VAR1 and VAR1' force different quantities")

    @property
    def _sampling(self) -> bool:
        return self.setting("PAGE:CHAN:MODE") == "SAMP"

    def _var1(self) -> Floats:
        spacing, start, stop, step = (
            self.setting(f"{_SWEEP}:VAR1:{field}") for field in ("SPAC", "STAR", "STOP", "STEP")
        )
        if spacing == "LIN":
            levels = staircase(start, stop, step)
        else:
            levels = log_staircase(start, stop, int(spacing[1:]))
        if not 1 <= len(levels) <= _MOST_STEPS:
            raise conflict(f"VAR1 must have 2 to {_MOST_STEPS} steps")
        if len(levels) == 1 or self.setting(f"{_SWEEP}:VAR1:MODE") == "DOUB":
            return np.r_[levels, levels[::-1]]
        return levels

    def _outputs(self) -> tuple[dict[int, Output], int, int]:
        """Return the programmed outputs, the steps in one curve and the number of curves."""
        self._check_channels()
        sampling = self._sampling
        first = np.zeros(self.setting(f"{_SWEEP}:SAMP:POIN")) if sampling else self._var1()
        curves = self.setting(f"{_SWEEP}:VAR2:POIN") if self._with_function("VAR2") else 1
        start, step, ratio, offset = (
            self.setting(f"{_SWEEP}:{key}")
            for key in ("VAR2:STAR", "VAR2:STEP", "VARD:RAT", "VARD:OFFS")
        )
        levels = {
            "VAR1": np.tile(first, curves),
            "VAR2": np.repeat(start + step * np.arange(curves), len(first)),
            "VARD": np.tile(first, curves) * ratio + offset,
        }
        outputs = {n: self._output(n, c, levels) for n, c in self._channels().items()}
        if not all(map(self.smus.can_supply, outputs.values())):
            raise conflict("the compliance is too high for the level")
        if any(map(self.smus.locked_out, outputs.values())):
            raise conflict("the interlock is open")
        return outputs, len(first), curves

    def _output(self, n: int, channel: _Channel, levels: dict[str, Floats]) -> Output:
        if channel.mode == "COMM":
            return GROUNDED
        if channel.function == "CONS":
            key = f"{_SWEEP}{':SAMP' * self._sampling}:CONS:SMU#"
            return Output(
                channel.quantity, self.setting(key, n), abs(self.setting(f"{key}:COMP", n))
            )
        key = f"{_SWEEP}:{channel.function}"
        output = Output(
            channel.quantity, levels[channel.function], abs(self.setting(f"{key}:COMP"))
        )
        watts = self.setting(f"{key}:PCOM") if self.setting(f"{key}:PCOM:STAT") else None
        return power_limited(output, watts)

    def _meters(self) -> dict[str, Meter]:
        """Only what the display page names is measured."""
        axes = [self.setting(f"PAGE:DISP:GRAP:{axis}:NAME") for axis in ("X", "Y1", "Y2")]
        shown = self._shown["LIST"] if self.setting("PAGE:DISP:MODE") == "LIST" else axes
        shown = [name for name in (*shown, *self._shown["DVAR"]) if name]
        if not set(shown) <= set(self._names()):
            raise _unknown_name()
        meters = {}
        for n, channel in self._channels().items():
            quantity = OTHER[channel.quantity]
            if channel.mode != "COMM" and channel.names[quantity] in shown:
                mode = self.setting(f"{_SWEEP}:MSET:SMU#:RANG:MODE", n)
                lowest = 0.0 if mode == "AUTO" else self.setting(f"{_SWEEP}:MSET:SMU#:RANG", n)
                meters[channel.names[quantity]] = Meter(n, quantity, lowest, mode == "FIX")
        if not meters:
            raise conflict("the display page names nothing that can be measured")
        return meters

    def _integration(self) -> float:
        mode, short, cycles = (
            self.setting(f"{_SWEEP}:MSET:ITIM{k}") for k in ("", ":SHOR", ":LONG")
        )
        return {"SHOR": short, "MED": LINE_CYCLE, "LONG": cycles * LINE_CYCLE}[mode]

    def _pulse_period(self, outputs: dict[int, Output]) -> float | None:
        """Return the period if a unit is pulsed."""
        width, period, base = (self.setting(f"{_SWEEP}:PULS:{k}") for k in ("WIDT", "PER", "BASE"))
        for n, channel in self._channels().items():
            if channel.mode.endswith("PUL"):
                if not (period_fits(width, period) and can_pulse(outputs[n], base)):
                    raise conflict("the pulse's period, base or compliance does not fit")
                return period
        return None

    def _duration(self, measuring: float, steps: int, curves: int, period: float | None) -> float:
        if self._sampling:
            interval = self.setting(f"{_SWEEP}:SAMP:IINT")
            return self.setting(f"{_SWEEP}:SAMP:HTIM") + max(measuring, steps * interval)
        holding = curves * self.setting(f"{_SWEEP}:HTIM")
        if period:
            return holding + max(measuring, steps * period)
        return holding + measuring + steps * self.setting(f"{_SWEEP}:DEL")

    def _measure(self, request: Request) -> None:
        parse_arguments(request.arguments)
        outputs, inner, curves = self._outputs()
        meters, steps, period = self._meters(), inner * curves, self._pulse_period(outputs)
        if steps * len(meters) > _MOST_DATA:
            raise CommandError(7, "Data buffer full.")
        self.smus.outputs = outputs
        traces, seconds = self.smus.measure(list(meters.values()), steps, self._integration())
        self._data = {
            channel.names[channel.quantity]: (self.smus.levels(outputs[n], steps), np.zeros(steps))
            for n, channel in self._channels().items()
        }
        for name, trace in zip(meters, traces, strict=True):
            status = COMPLIANCE * trace.limited + OTHER_COMPLIANCE * trace.other_limited
            values = np.where(trace.overflow, NO_DATA, trace.values)
            self._data[name] = (values, status + OVERFLOW * trace.overflow * 1.0)
        done = self._steps_before_stop(steps)
        self._discard_from(done)
        self.link.start(self._duration(seconds, steps, curves, period) * done / steps, self._rest)

    def _steps_before_stop(self, steps: int) -> int:
        stop = "OFF" if self._sampling else self.setting(f"{_SWEEP}:SST")
        powered = any(self.setting(f"{_SWEEP}:{v}:PCOM:STAT") for v in ("VAR1", "VAR2", "VARD"))
        least = OVERFLOW if stop == "ABN" else OTHER_COMPLIANCE
        worst = np.max([status for _, status in self._data.values()], axis=0)
        faults = np.flatnonzero(worst >= least)
        return int(faults[0]) + 1 if len(faults) and (stop != "OFF" or powered) else steps

    def _discard_from(self, step: int) -> None:
        for values, status in self._data.values():
            values[step:], status[step:] = NO_DATA, 0

    def _stop(self, request: Request) -> None:
        if self.link.busy:
            steps = len(next(iter(self._data.values()))[0])
            self._discard_from(math.floor(steps * self.link.progress))
            self.link.cancel()
            self._rest()

    def _rest(self) -> None:
        """Go to idle or standby, in which an unmarked current source keeps its last value."""
        last = self.smus.outputs
        self.mainframe.idle()
        if self._standby:
            self.smus.outputs |= {n: o.at(-1) for n, o in last.items() if o.quantity == "i"}
            self._hold_marked(last)

    def _hold_marked(self, outputs: dict[int, Output]) -> None:
        for n, channel in self._channels().items():
            if self.setting(f"{_SMU}:STAN", n):
                held = outputs.get(n, ZERO).at(0)
                if channel.mode.endswith("PUL"):
                    held = Output(
                        held.quantity, self.setting(f"{_SWEEP}:PULS:BASE"), held.compliance
                    )
                self.smus.outputs[n] = held

    def _set_standby(self, request: Request) -> None:
        (on,) = parse_arguments(request.arguments, switch)
        if not on:
            return self._leave_standby()
        if not any(self.setting(f"{_SMU}:STAN", n) for n in CHANNELS):
            raise conflict("no unit is marked for standby")
        self._hold_marked(self._outputs()[0])
        self._standby = True

    def _leave_standby(self) -> None:
        self._standby = False
        self.mainframe.idle()

    def _state(self, request: Request) -> str:
        return "MEAS" if self.link.busy else "STAN" if self._standby else "IDLE"

    def _set_format(self, request: Request) -> None:
        form, bits = parse_arguments(
            request.arguments, choice("ASCii REAL"), integer(0, 64), optional=1
        )
        if form == "REAL" and bits not in (None, 32, 64):
            raise out_of_range()
        self._bits = (bits or 64) if form == "REAL" else 0

    def _send_data(self, request: Request) -> str:
        (name,) = parse_arguments(request.arguments, _name)
        if name not in self._data:
            raise _unknown_name()
        is_status = request.key.endswith("STAT?")
        values = self._data[name][is_status]
        if not self._bits:
            return ",".join(f"{v:.0f}" if is_status else self.format(v) for v in values.tolist())
        if self._bits == 32:
            values = np.where(values == NO_DATA, 9.91e37, values)
        order = ">" if self.setting("FORM:BORD") == "NORM" else "<"
        return block(
            values.astype(order + ("i2" if is_status else f"f{self._bits // 8}")).tobytes()
        )

    def _change_language(self, request: Request) -> None:
        if request.key == "SYST:LANG":
            if parse_arguments(request.arguments, choice("SCPI COMPatibility")) == ["COMP"]:
                self.mainframe.speak(HP4145_SYNTAX)
        elif self.mainframe.model.endswith("A"):
            raise CommandError(-113, "Undefined header")
        else:
            self.mainframe.speak(FLEX)

    tree = Tree(
        {
            **STANDARD,
            **_settings(),
            "*RST": _reset,
            "*IDN?": lambda self, _: self.mainframe.identity,
            "*OPT?": lambda self, _: "0,0,0,0",
            "CMD?": lambda self, _: str(SCPI),
            "US": _change_language,
            "SYSTem:LANGuage": _change_language,
            "PAGE": lambda self, _: None,
            "PAGE:CHANnels[:CDEFinition]:ALL:DISable": _disable,
            "PAGE:CHANnels[:CDEFinition]:SMU#:DISable": _disable,
            "PAGE:CHANnels[:CDEFinition]:VSU#:DISable": _disable,
            "PAGE:CHANnels[:CDEFinition]:VMU#:DISable": _disable,
            "PAGE:DISPlay[:SETup]:LIST[:SELect]": _show,
            "PAGE:DISPlay[:SETup]:LIST[:SELect]?": _show,
            "PAGE:DISPlay[:SETup]:LIST:DELete:ALL": _show,
            "PAGE:DISPlay[:SETup]:DVARiables[:SELect]": _show,
            "PAGE:DISPlay[:SETup]:DVARiables:DELete:ALL": _show,
            "PAGE:SCONtrol[:MEASurement]:SINGle": _measure,
            "PAGE:SCONtrol:STOP": _stop,
            "PAGE:SCONtrol:STANdby": _set_standby,
            "PAGE:SCONtrol:STANdby?": lambda self, _: str(int(self._standby)),
            "PAGE:SCONtrol:STATe?": _state,
            "FORMat[:DATA]": _set_format,
            "FORMat[:DATA]?": lambda self, _: f"REAL,{self._bits}" if self._bits else "ASC",
            **dict.fromkeys(("DATA?", "TRACe?", "DATA:STATus?", "TRACe:STATus?"), _send_data),
            "DATA:CATalog?": lambda self, _: ",".join(self._data),
        }
    )
