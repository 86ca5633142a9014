"""The HP4284A LCR meter, for junction C-V. It is never reset: that sets a test signal of 1 V."""

from dataclasses import dataclass

import numpy as np

from ..measurements.errors import UsageError
from ..measurements.types import Status
from ..measurements.units import format_quantity
from .driver import Driver, read_errors
from .protocols import CvReadings, CvSweep
from .transport.bus import TIMEOUT, Bus, number

_APERTURE = {"short": "SHOR", "medium": "MED", "long": "LONG"}
_TIMED_AT = (100.0, 1e3, 1e4)  # Hz; no faster above
_READING_TIME = {
    "short": (0.27, 0.04, 0.03),
    "medium": (0.4, 0.19, 0.18),
    "long": (1.04, 0.83, 0.82),
}
_LOWEST_LEVEL = 5e-3
_BIAS_WITHOUT_OPTION = (0.0, 1.5, 2.0)
_FINE_BIAS = 4.0  # up to here the bias is set to the millivolt; above, the meter is asked
# An overloaded source (3) and unregulated level (4) give numbers that look real.
_STATUS = {0: Status.OK, 1: Status.OVERFLOW, **dict.fromkeys((-1, 2, 3, 4), Status.INVALID)}
_NO_NUMBER = 9e37
_BIAS_SETTLING = 0.03  # seconds. The meter is said not to wait for its own bias, which takes 20 ms


@dataclass(frozen=True)
class CvLimits:
    """The meter's limits with option 001. `check` raises a `UsageError` with a suggestion."""

    def check(self, sweep: CvSweep) -> None:
        """Refuse settings outside the meter's ranges."""
        for name, values, low, high, unit in (
            ("a bias", sweep.voltages, -40, 40, "V"),
            ("a frequency", [sweep.frequency], 20, 1e6, "Hz"),
            ("a test signal", [sweep.level], _LOWEST_LEVEL, 2, "V"),
            ("a delay", [sweep.delay], 0, 60, "s"),
            ("an average count", [sweep.averages], 1, 256, ""),
        ):
            for value in values:
                if not low <= value <= high:
                    raise UsageError(
                        f"the HP4284A cannot take {name} of {format_quantity(value, unit)}. "
                        f"Use {format_quantity(low, unit)} to {format_quantity(high, unit)}."
                    )

    def duration(self, sweep: CvSweep) -> float:
        """Estimate a sweep's time."""
        return len(sweep.voltages) * _point_time(sweep)


def _delay(sweep: CvSweep) -> float:
    return max(sweep.delay, _BIAS_SETTLING)


def _point_time(sweep: CvSweep) -> float:
    times = _READING_TIME[sweep.integration]
    reading = float(np.interp(np.log(sweep.frequency), np.log(_TIMED_AT), times))
    return _delay(sweep) + sweep.averages * reading * max(1.0, _TIMED_AT[0] / sweep.frequency)


def _reading(reply: str) -> tuple[float, float, int]:
    """Parse ``C,G,status``, which the comparator may follow with a bin."""
    capacitance, conductance, code = map(number, reply.split(",")[:3])
    if code not in _STATUS:
        raise ValueError(reply)
    if code or max(abs(capacitance), abs(conductance)) > _NO_NUMBER:
        return np.nan, np.nan, _STATUS[int(code)] or Status.INVALID
    return capacitance, conductance, Status.OK


class HP4284(Driver):
    """An HP4284A. Its cable length and open and short corrections are left as they stand."""

    def __init__(self, bus: Bus, model: str) -> None:
        super().__init__(bus, model)
        self._has_bias_option = False

    def sweep(self, sweep: CvSweep) -> CvReadings:
        """Run a C-V sweep. No bias remains afterwards."""
        CvLimits().check(sweep)
        bus = self._bus
        with self._guarded():
            self._set_up(sweep)
            frequency = bus.ask("FREQ?", number)  # the nearest of its fixed values
            timeout = TIMEOUT + 3 * _point_time(sweep)  # ranging takes a reading or two more
            bus.write("BIAS:STAT 1")
            rows = [
                (self._bias(voltage), *bus.ask("*TRG", _reading, timeout))
                for voltage in sweep.voltages
            ]
            self._check_errors("the sweep")
            self._switch_off()
            self._confirmed_off = True
        voltage, capacitance, conductance, status = np.array(rows).reshape(-1, 4).T
        return CvReadings(voltage, capacitance, conductance, status.astype(np.uint8), frequency)

    def _synchronise(self) -> None:
        self._bus.clear()
        self._require("4284A", self._bus.ask("*IDN?"))
        self._bus.write("ABOR")
        self._bus.write("*CLS")
        self._has_bias_option = self._bus.ask("*OPT?", lambda x: int(x.split(",")[0]) != 0)

    def _switch_off(self) -> None:
        # The test signal has no switch, and comes up at 1 V: turn it right down.
        quiet = {"ALC": "AMPL:ALC OFF", "VOLT": f"VOLT {_LOWEST_LEVEL}"}
        for command in ("BIAS:VOLT 0", "BIAS:STAT 0", *self._changed(quiet)):
            self._bus.write(command)
        if self._bus.ask("BIAS:STAT?", number):
            raise self._bus.error("the bias stays on")

    def _set_up(self, sweep: CvSweep) -> None:
        if not self._has_bias_option and not set(sweep.voltages) <= set(_BIAS_WITHOUT_OPTION):
            raise self._bus.error(
                "this meter lacks option 001, so its only biases are 0, 1.5 and 2 V. Take it out "
                "of the station, and capacitances will come from S-parameters"
            )
        settings = {
            "page": "DISP:PAGE MEAS",
            "format": "FORM ASC",
            "function": "FUNC:IMP CPG",
            "range": "FUNC:IMP:RANG:AUTO ON",
            **({"power": "OUTP:HPOW 1"} if self._has_bias_option else {}),
            "FREQ": f"FREQ {sweep.frequency:.6E}",
            "ALC": "AMPL:ALC OFF",
            "VOLT": f"VOLT {sweep.level:.3f}",
            "APER": f"APER {_APERTURE[sweep.integration]},{sweep.averages:d}",
            "delay": f"TRIG:DEL {_delay(sweep):.3f}",
            "trigger": "TRIG:SOUR BUS",
            "arm": "INIT:CONT ON",
        }
        for command in (*self._changed(settings), "BIAS:VOLT 0"):
            self._bus.write(command)
        self._check_errors("the set-up")

    def _bias(self, voltage: float) -> float:
        self._bus.write(f"BIAS:VOLT {voltage:.3f}")
        if abs(voltage) <= _FINE_BIAS:
            return round(voltage, 3)
        return self._bus.ask("BIAS:VOLT?", number)

    def _check_errors(self, what: str) -> None:
        if errors := read_errors(self._bus, "SYST:ERR?"):
            raise self._bus.error(f"{what} was refused: {errors}")
