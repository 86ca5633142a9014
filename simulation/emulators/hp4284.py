"""The HP4284A LCR meter, with option 001: single readings, list sweeps, bias and correction."""

import math
from typing import Any, ClassVar

import numpy as np

from ...measurements.types import Complexes, Floats
from ..fixture import Fixture
from ..link import CommandError, Link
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

_LIST_DONE, _READING_DONE = 8, 16
_BIAS = number(-40, 40, "V")
_LOW_POWER_BIAS = (0.0, 1.5, 2.0)
_BIAS_SETTLING = 0.02  # seconds, from memory. An earlier reading sees the bias from before
_SPOTS = (1, 2, 3)
_DECADES = np.log10([100, 1e3, 1e4, 1e6])
_SECONDS = {
    "SHOR": (0.27, 0.04, 0.03, 0.03),
    "MED": (0.40, 0.19, 0.18, 0.18),
    "LONG": (1.04, 0.83, 0.82, 0.82),
}
# Estimates for a medium reading: 0.02 fF at 1 MHz and 20 mV, and a share of the value.
_CURRENT_NOISE, _RELATIVE_NOISE = 2.5e-12, 1e-4
_NOISE_FACTOR = {"SHOR": 4.0, "MED": 1.0, "LONG": 0.5}
_FUNCTIONS = "CPD CPQ CPG CPRP CSD CSQ CSRS RX GB ZTD ZTR YTD YTR"


def _frequency(text: str) -> float:
    """Take the nearest of the test frequencies, which are sparse at the top."""
    wanted = number(20, 1e6, "HZ")(text)
    if wanted < 1e4:
        return wanted
    grid = np.array([base / n for base in (3.84e6, 4e6, 4.8e6) for n in range(4, 500)])
    return float(grid[np.argmin(np.abs(grid - wanted))])


def _bias_as_set(volts: float) -> float:
    step = next(
        step for top, step in ((4, 1e-3), (8, 2e-3), (20, 5e-3), (41, 1e-2)) if abs(volts) <= top
    )
    return round(volts / step) * step


def _pair(function: str, y: Complexes, omega: float) -> tuple[Floats, Floats]:
    """Return the two numbers that a measurement function shows."""
    z = 1 / y
    if function[0] == "C":
        loss = y.real / y.imag
        second = {"D": loss, "Q": 1 / loss, "G": y.real, "RP": 1 / y.real, "RS": z.real}
        return y.imag / omega if function[1] == "P" else -1 / (omega * z.imag), second[function[2:]]
    value = z if function[0] in "RZ" else y
    if function in ("RX", "GB"):
        return value.real, value.imag
    return np.abs(value), np.angle(value, deg=function.endswith("D"))


def _settings() -> dict[str, Entry]:
    off = Setting(switch, False)
    return {
        "FUNCtion:IMPedance[:TYPE]": Setting(choice(_FUNCTIONS), "CPD"),
        "FUNCtion:IMPedance:RANGe": Setting(number(1, 1e5, "OHM"), 1e5),
        "FUNCtion:IMPedance:RANGe:AUTO": Setting(switch, True),
        "FREQuency[:CW]": Setting(_frequency, 1e3),
        "VOLTage[:LEVel]": Setting(number(5e-3, 20, "V"), 1.0),
        "BIAS:VOLTage[:LEVel]": Setting(_BIAS, 0.0),
        "TRIGger:SOURce": Setting(choice("INTernal EXTernal BUS HOLD"), "INT"),
        "TRIGger:DELay": Setting(number(0, 60, "S"), 0.0),
        "DISPlay:PAGE": Setting(choice("MEASurement LIST MSETup CSETup LSETup"), "MEAS"),
        "LIST:MODE": Setting(choice("SEQuence"), "SEQ"),
        "CORRection:LENGth": Setting(number(0, 1, "M"), 0.0),
        "CORRection:METHod": Setting(choice("SINGle"), "SING"),
        "CORRection:SPOT#:FREQuency": Setting(_frequency, 1e3),
        **dict.fromkeys(("BIAS:STATe", "OUTPut:HPOWer", "OUTPut:DC:ISOLation"), off),
        **dict.fromkeys(("AMPLitude:ALC", "INITiate:CONTinuous", "COMParator[:STATe]"), off),
        **{f"CORRection:{kind}:STATe": off for kind in ("OPEN", "SHORt", "LOAD", "SPOT#")},
    }


class Hp4284(Scpi):
    """Its bias stays on until it is switched off."""

    immediate: ClassVar[frozenset[str]] = Scpi.immediate | {"ABOR", "STAT:OPER?"}

    def __init__(self, link: Link, fixture: Fixture) -> None:
        super().__init__(link)
        self.fixture = fixture
        self._open_capacitance = 0.0
        self._reset()

    def _reset(self, request: Request | None = None) -> None:
        self.link.cancel()
        self.values = {}
        self._aperture: tuple[str, int] = ("MED", 1)
        self._list: list[float] = []
        self._last_bias, self._settled_at = 0.0, 0.0
        self._binary = False
        self._armed = False
        self._operation = 0
        self._reading: list[tuple[float, ...]] = []

    def outputs_on(self) -> list[str]:
        """Name the bias if it is on and not zero."""
        return ["bias"] if self._biases().any() else []

    def check(self, request: Request, value: Any) -> Any:
        """Without the high-power mode there are only three biases and a 2 V signal."""
        if "#" in request.key and request.n not in _SPOTS:
            raise CommandError(-113, "Undefined header")
        if request.key == "BIAS:VOLT":
            self._last_bias = self.setting("BIAS:VOLT")
            self._settled_at = self.link.clock.now() + _BIAS_SETTLING
            return self._checked_bias(value)
        if request.key == "VOLT" and value > 2 and not self.setting("OUTP:HPOW"):
            raise out_of_range()
        return value

    def _checked_bias(self, volts: float) -> float:
        if not self.setting("OUTP:HPOW") and volts not in _LOW_POWER_BIAS:
            raise out_of_range()
        return _bias_as_set(volts)

    def _set_aperture(self, request: Request) -> None:
        parsers = choice("SHORt MEDium LONG"), integer(1, 128)
        time, averages = parse_arguments(request.arguments, *parsers, optional=1)
        self._aperture = (time, averages or self._aperture[1])

    def _set_list(self, request: Request) -> None:
        volts = parse_arguments(request.arguments, *[_BIAS] * 10, optional=9)
        self._list = [self._checked_bias(value) for value in volts if value is not None]

    def _set_format(self, request: Request) -> None:
        form, _ = parse_arguments(
            request.arguments, choice("ASCii REAL"), integer(64, 64), optional=1
        )
        self._binary = form == "REAL"

    def _biases(self) -> Floats:
        volts = self._list if self.setting("DISP:PAGE") == "LIST" else [self.setting("BIAS:VOLT")]
        return np.array(volts) * self.setting("BIAS:STAT")

    def _arm(self, request: Request) -> None:
        self._armed = request.key == "INIT"
        if request.key == "ABOR":
            self.link.cancel()
            self._reading = []

    def _trigger(self, request: Request) -> None:
        by_bus = request.key == "*TRG"
        armed = self._armed or self.setting("INIT:CONT")
        if not armed or (by_bus and self.setting("TRIG:SOUR") != "BUS"):
            raise CommandError(-211, "Trigger ignored")
        reading = self._read()
        decade, (time, averages) = math.log10(self.setting("FREQ")), self._aperture
        seconds = self.setting("TRIG:DEL") + averages * float(
            np.interp(decade, _DECADES, _SECONDS[time])
        )

        def finish() -> None:
            self._reading = reading
            self._operation |= _READING_DONE | _LIST_DONE * (self.setting("DISP:PAGE") == "LIST")
            if by_bus:
                self.reply(self._fetch(request))

        self._armed, self._reading = False, []
        self.link.start(seconds * len(reading), finish)

    def _read(self) -> list[tuple[float, ...]]:
        page, biases = self.setting("DISP:PAGE"), self._biases()
        if page not in ("MEAS", "LIST") or not len(biases):
            raise conflict("this page has nothing to measure")
        if page == "MEAS" and self.link.clock.now() + self.setting("TRIG:DEL") < self._settled_at:
            biases = np.array([self._last_bias * self.setting("BIAS:STAT")])
        frequency, (time, averages) = self.setting("FREQ"), self._aperture
        omega = 2 * np.pi * frequency
        y = self.fixture.meter_admittance(biases, frequency)
        sigma = _CURRENT_NOISE / self.setting("VOLT") + _RELATIVE_NOISE * np.abs(y)
        sigma *= _NOISE_FACTOR[time] / math.sqrt(averages)
        y = y + self.fixture.noise(sigma) + 1j * self.fixture.noise(sigma)
        y -= 1j * omega * self._open_capacitance * self.setting("CORR:OPEN:STAT")
        with np.errstate(all="ignore"):
            pair = np.clip(
                np.nan_to_num(_pair(self.setting("FUNC:IMP"), y, omega)), -9.9e37, 9.9e37
            )
        flags = (0, 0) if page == "LIST" or self.setting("COMP") else (0,)
        return [(first, second, *flags) for first, second in pair.T.tolist()]

    def _fetch(self, request: Request) -> str:
        if self.setting("TRIG:SOUR") == "INT" and self.setting("INIT:CONT"):
            self._reading = self._read()
        if not self._reading:
            raise CommandError(-230, "Data corrupt or stale")
        fields = [field for point in self._reading for field in point]
        if self._binary:
            return block(np.array(fields, dtype=">f8").tobytes())
        return ",".join(f"{x:+d}" if isinstance(x, int) else self.format(x) for x in fields)

    def _correct(self, request: Request) -> None:
        """Measure a standard: whatever is connected is taken for it."""
        if request.key.endswith("OPEN"):
            (y,) = self.fixture.meter_admittance(np.zeros(1), 1e6)
            self._open_capacitance = float(y.imag) / (2 * np.pi * 1e6)

        def finish() -> None:
            self._operation |= 1

        self.link.start(2.0 if request.n else 90.0, finish)

    def _read_operation(self, request: Request) -> str:
        events, self._operation = self._operation, 0
        return str(events)

    tree = Tree(
        {
            **STANDARD,
            **_settings(),
            "*RST": _reset,
            "*IDN?": lambda self, _: "HEWLETT-PACKARD,4284A,0,REV01.20",
            "*OPT?": lambda self, _: "001,0,0,0,0",
            "APERture": _set_aperture,
            "APERture?": lambda self, _: "{},{}".format(*self._aperture),
            "LIST:BIAS:VOLTage": _set_list,
            "LIST:BIAS:VOLTage?": lambda self, _: ",".join(map(self.format, self._list)),
            "FORMat[:DATA]": _set_format,
            **dict.fromkeys(("INITiate[:IMMediate]", "ABORt"), _arm),
            **dict.fromkeys(("TRIGger[:IMMediate]", "*TRG"), _trigger),
            "FETCh[:IMPedance]?": _fetch,
            **dict.fromkeys(("CORRection:OPEN", "CORRection:SPOT#:OPEN"), _correct),
            **dict.fromkeys(("CORRection:SHORt", "CORRection:SPOT#:SHORt"), _correct),
            "STATus:OPERation[:EVENt]?": _read_operation,
        }
    )
