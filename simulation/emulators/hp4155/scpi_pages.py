"""The SCPI set-up pages of the HP4155 and HP4156, and the measurement that they describe."""

import re
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ....measurements.types import Floats
from ...link import CommandError, Link
from ..scpi import (
    Entry,
    Request,
    Scpi,
    Setting,
    choice,
    conflict,
    integer,
    number,
    out_of_range,
    parse_arguments,
    switch,
)
from ..smu import (
    CHANNELS,
    GROUNDED,
    LINE_CYCLE,
    OTHER,
    Meter,
    Output,
    Smus,
    log_staircase,
    staircase,
)
from .mainframe import can_pulse, period_fits, power_limited

_MOST_STEPS, _MOST_NAMES = 1001, 8
SMU, SWEEP = "PAGE:CHAN:SMU#", "PAGE:MEAS"
_LEVEL = number(-100, 100)
_RESET_CHANNELS = {  # an output-curve set-up
    1: ("VE", "IE", "COMM", "CONS"),
    2: ("VB", "IB", "I", "VAR2"),
    3: ("VC", "IC", "V", "VAR1"),
    4: ("VSUB", "ISUB", "V", "CONS"),
}
_RESET_OTHER_UNITS = {(unit, n): f"{unit}{n}" for unit in ("VSU", "VMU") for n in (1, 2)}


def parse_name(text: str) -> str:
    """Return a variable's name without its quotes."""
    if not re.fullmatch(r"""'[^']*'|"[^"]*\"""", text):
        raise CommandError(-104, "Data type error")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]{0,5}", text[1:-1]):
        raise CommandError(-151, "Invalid string data")
    return text[1:-1]


def unknown_name() -> CommandError:
    """Return the error for a name that no unit has."""
    return CommandError(12, "Syntax error. Unknown variable name.")


def _series_resistance(text: str) -> str:
    if text.upper() != "0OHM":  # the others are in a resistor box
        raise CommandError(-241, "Hardware missing")
    return "0OHM"


def _settings() -> dict[str, Entry]:
    smu, sweep = "PAGE:CHANnels[:CDEFinition]:SMU#", "PAGE:MEASure[:SWEep]"
    sampling, setup = "PAGE:MEASure:SAMPling", "PAGE:MEASure:MSETup"
    settings: dict[str, Entry] = {
        "PAGE:CHANnels[:CDEFinition]:MODE": Setting(choice("SWEep SAMPling"), "SWE"),
        f"{smu}:VNAMe": Setting(parse_name, ""),
        f"{smu}:INAMe": Setting(parse_name, ""),
        f"{smu}:MODE": Setting(choice("V I VPULse IPULse COMMon"), ""),
        f"{smu}:FUNCtion": Setting(choice("VAR1 VAR2 VARD CONStant"), ""),
        f"{smu}:STANdby": Setting(switch, False),
        f"{smu}:SRESistance": Setting(_series_resistance, "0OHM"),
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
        "PAGE:DISPlay[:SETup]:GRAPhics:X:NAME": Setting(parse_name, ""),
        "PAGE:DISPlay[:SETup]:GRAPhics:Y1:NAME": Setting(parse_name, ""),
        "PAGE:DISPlay[:SETup]:GRAPhics:Y2:NAME": Setting(parse_name, ""),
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


class Pages(Scpi):
    """Channel definition, measurement set-up and display set-up."""

    def __init__(self, link: Link, smus: Smus) -> None:
        super().__init__(link)
        self.smus = smus

    @abstractmethod
    def _leave_standby(self) -> None:
        """Go to the idle state, as any change of a source does."""

    def _reset_pages(self) -> None:
        self.values = {("PAGE:DISP:GRAP:X:NAME", 0): "VC", ("PAGE:DISP:GRAP:Y1:NAME", 0): "IC"}
        for n, row in _RESET_CHANNELS.items():
            for field, value in zip(("VNAM", "INAM", "MODE", "FUNC"), row, strict=True):
                self.values[f"{SMU}:{field}", n] = value
        self._other_units = dict(_RESET_OTHER_UNITS)
        self._shown: dict[str, list[str]] = {"LIST": [], "DVAR": []}

    def check(self, request: Request, value: Any) -> Any:
        """Refuse a value that does not fit the channel definitions."""
        key, n = request.key, request.n
        page, part, item = [*key.split(":"), "", "", ""][1:4]
        if "#" in key and n not in CHANNELS:
            raise CommandError(-241, "Hardware missing")
        if "CONS" in (part, item):
            channel = self._channels().get(n)
            if not channel or channel.function != "CONS" or channel.mode == "COMM":
                raise conflict(f"SMU{n} is not a constant source")
            self._check_level(channel, key, value)
        elif part.startswith("VAR"):
            if not (channels := self._with_function(part)):
                raise conflict(f"no unit is {part}")
            if (part, item) == ("VAR1", "STEP") and self.setting(f"{SWEEP}:VAR1:SPAC") != "LIN":
                raise conflict("a logarithmic sweep has no step")
            if item in ("STAR", "STOP", "COMP"):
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
            n: [self.setting(f"{SMU}:{field}", n) for field in ("VNAM", "INAM", "MODE", "FUNC")]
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
            if key.startswith(SMU) and (unit == "ALL" or (unit, request.n) == ("SMU", n)):
                del self.values[key, n]
        self._other_units.pop((unit, request.n), None)
        if unit == "ALL":
            self._other_units.clear()

    def _voltage_unit_function(self, request: Request) -> str:
        """Nothing is wired to a VSU, so it is a constant 0 V until it is disabled."""
        return "CONS" if ("VSU", request.n) in self._other_units else "DIS"

    def _show(self, request: Request) -> str | None:
        kind = request.key.split(":")[2].rstrip("?")
        if request.key.endswith("?"):
            return ",".join(self._shown[kind])
        if request.key.endswith("ALL"):
            self._shown[kind] = []
            return None
        names = [parse_name(text) for text in request.arguments]
        if not names or not set(names) <= {*self._names(), "@TIME"}:
            raise unknown_name()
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
            self.setting(f"{SWEEP}:VAR1:{field}") for field in ("SPAC", "STAR", "STOP", "STEP")
        )
        if spacing == "LIN":
            levels = staircase(start, stop, step)
        else:
            levels = log_staircase(start, stop, int(spacing[1:]))
        if not 1 <= len(levels) <= _MOST_STEPS:
            raise conflict(f"VAR1 must have 2 to {_MOST_STEPS} steps")
        if len(levels) == 1 or self.setting(f"{SWEEP}:VAR1:MODE") == "DOUB":
            return np.r_[levels, levels[::-1]]
        return levels

    def _outputs(self) -> tuple[dict[int, Output], int, int]:
        """Return the programmed outputs, the steps in one curve and the number of curves."""
        self._check_channels()
        sampling = self._sampling
        first = np.zeros(self.setting(f"{SWEEP}:SAMP:POIN")) if sampling else self._var1()
        curves = self.setting(f"{SWEEP}:VAR2:POIN") if self._with_function("VAR2") else 1
        start, step, ratio, offset = (
            self.setting(f"{SWEEP}:{key}")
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
            key = f"{SWEEP}{':SAMP' if self._sampling else ''}:CONS:SMU#"
            return Output(
                channel.quantity, self.setting(key, n), abs(self.setting(f"{key}:COMP", n))
            )
        key = f"{SWEEP}:{channel.function}"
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
            raise unknown_name()
        meters = {}
        for n, channel in self._channels().items():
            quantity = OTHER[channel.quantity]
            if channel.mode != "COMM" and channel.names[quantity] in shown:
                mode = self.setting(f"{SWEEP}:MSET:SMU#:RANG:MODE", n)
                lowest = 0.0 if mode == "AUTO" else self.setting(f"{SWEEP}:MSET:SMU#:RANG", n)
                meters[channel.names[quantity]] = Meter(n, quantity, lowest, mode == "FIX")
        if not meters:
            raise conflict("the display page names nothing that can be measured")
        return meters

    def _integration(self) -> float:
        mode, short, cycles = (
            self.setting(f"{SWEEP}:MSET:ITIM{k}") for k in ("", ":SHOR", ":LONG")
        )
        return {"SHOR": short, "MED": LINE_CYCLE, "LONG": cycles * LINE_CYCLE}[mode]

    def _pulse_period(self, outputs: dict[int, Output]) -> float | None:
        """Return the period if a unit is pulsed."""
        width, period, base = (self.setting(f"{SWEEP}:PULS:{k}") for k in ("WIDT", "PER", "BASE"))
        for n, channel in self._channels().items():
            if channel.mode.endswith("PUL"):
                if not (period_fits(width, period) and can_pulse(outputs[n], base)):
                    raise conflict("the pulse's period, base or compliance does not fit")
                return period
        return None

    def _duration(self, measuring: float, steps: int, curves: int, period: float | None) -> float:
        if self._sampling:
            interval = self.setting(f"{SWEEP}:SAMP:IINT")
            return self.setting(f"{SWEEP}:SAMP:HTIM") + max(measuring, steps * interval)
        holding = curves * self.setting(f"{SWEEP}:HTIM")
        if period:
            return holding + max(measuring, steps * period)
        return holding + measuring + steps * self.setting(f"{SWEEP}:DEL")

    commands: ClassVar[dict[str, Entry]] = {
        **_settings(),
        "PAGE:CHANnels[:CDEFinition]:ALL:DISable": _disable,
        "PAGE:CHANnels[:CDEFinition]:SMU#:DISable": _disable,
        "PAGE:CHANnels[:CDEFinition]:VSU#:DISable": _disable,
        "PAGE:CHANnels[:CDEFinition]:VSU#:FUNCtion?": _voltage_unit_function,
        "PAGE:CHANnels[:CDEFinition]:VMU#:DISable": _disable,
        "PAGE:DISPlay[:SETup]:LIST[:SELect]": _show,
        "PAGE:DISPlay[:SETup]:LIST[:SELect]?": _show,
        "PAGE:DISPlay[:SETup]:LIST:DELete:ALL": _show,
        "PAGE:DISPlay[:SETup]:DVARiables[:SELect]": _show,
        "PAGE:DISPlay[:SETup]:DVARiables[:SELect]?": _show,
        "PAGE:DISPlay[:SETup]:DVARiables:DELete:ALL": _show,
    }
