"""The SCPI language of the HP4155 and HP4156: measuring, standby and read-out."""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from ....measurements.types import Floats
from ...link import CommandError
from ..scpi import (
    STANDARD,
    Request,
    Scpi,
    Setting,
    Tree,
    block,
    choice,
    conflict,
    integer,
    out_of_range,
    parse_arguments,
    switch,
)
from ..smu import CHANNELS, ZERO, Output
from .mainframe import FLEX, HP4145_SYNTAX, SCPI, Mainframe, long_form
from .scpi_pages import SMU, SWEEP, Pages, parse_name, unknown_name

NO_DATA = 9.91e307
OVERFLOW, OTHER_COMPLIANCE, COMPLIANCE = 16, 64, 128

_MOST_DATA = 8000


class Hp4155Scpi(Pages):
    """The language that the instrument wakes up in."""

    immediate: ClassVar[frozenset[str]] = Scpi.immediate | {"PAGE:SCON:STOP", "PAGE:SCON:STAT?"}

    def __init__(self, mainframe: Mainframe) -> None:
        super().__init__(mainframe.link, mainframe.smus)
        self.mainframe = mainframe
        self._reset()

    def _reset(self, request: Request | None = None) -> None:
        self.link.cancel()
        self._reset_pages()
        self._data: dict[str, tuple[Floats, Floats]] = {}
        self._bits = 0  # of a binary number; 0 is ASCII
        self._standby = False
        self.mainframe.idle()

    def summary(self) -> int:
        """Bit 0 tells of an emergency if its mask lets it. Bit 1 is set while measuring."""
        emergency = self.smus.has_fault("emergency") and self.setting("STAT:EMER:ENAB")
        return super().summary() | (1 if emergency else 0) | (2 if self.link.busy else 0)

    def format(self, value: float) -> str:
        """Return a number with a three-digit exponent."""
        return "+9.91E+307" if value == NO_DATA else long_form(value)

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
        self.smus.show_sweep(done, in_sequence=True)
        self._discard_from(done)
        self.link.start(self._duration(seconds, steps, curves, period) * done / steps, self._rest)

    def _steps_before_stop(self, steps: int) -> int:
        stop = "OFF" if self._sampling else self.setting(f"{SWEEP}:SST")
        powered = any(self.setting(f"{SWEEP}:{v}:PCOM:STAT") for v in ("VAR1", "VAR2", "VARD"))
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
            if self.setting(f"{SMU}:STAN", n):
                held = outputs.get(n, ZERO).at(0)
                if channel.mode.endswith("PUL"):
                    held = replace(held, level=self.setting(f"{SWEEP}:PULS:BASE"))
                self.smus.outputs[n] = held

    def _set_standby(self, request: Request) -> None:
        (on,) = parse_arguments(request.arguments, switch)
        if not on:
            return self._leave_standby()
        if not any(self.setting(f"{SMU}:STAN", n) for n in CHANNELS):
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
        (name,) = parse_arguments(request.arguments, parse_name)
        if name not in self._data:
            raise unknown_name()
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
            **Pages.commands,
            "*RST": _reset,
            "*IDN?": lambda self, _: self.mainframe.identity,
            "*OPT?": lambda self, _: "0,0,0,0",
            "CMD?": lambda self, _: str(SCPI),
            "STATus:EMERgency:ENABle": Setting(integer(0, 32767), 0),
            "US": _change_language,
            "SYSTem:LANGuage": _change_language,
            "PAGE": lambda self, _: None,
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
