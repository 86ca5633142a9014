"""The HP8753A to ES. It is never preset, and a calibration is never knowingly spoilt."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...measurements.errors import UsageError, suggest
from ...measurements.types import Complexes, Floats
from ...measurements.units import format_quantity
from ..driver import Driver, read_errors
from ..errors import BusError, InstrumentError
from ..protocols import RfSweep
from ..transport.bus import TIMEOUT, Bus, number
from .limits import ATTENUATIONS, SOURCE_POWER, RfLimits
from .triggers import PARAMETERS, why_stale, why_unequal

_ERROR_QUEUED, _REPLY_WAITING, _EVENT_SUMMARY = 0x08, 0x10, 0x20
_REFLECTIONS = {"A": "an open", "B": "a short", "C": "a load"}
_SAME_POWER = 0.051  # dB; the source is set in steps of up to 0.1 dB
_SAME_FREQUENCY = 1.0  # Hz, the source's resolution
_COMPUTING = 60.0  # for error terms, on the slowest processor
_AFTER_CLEAR = 0.25  # seconds, as HP8753-Companion waits
_LINE_TIME = 0.05  # a generous time for it to format one line of text
_RECALIBRATE = "Calibrate for this sweep ('bjtbench calibrate'), or recall a calibration for it"


def _switch(reply: str) -> bool:
    if (value := number(reply)) not in (0, 1):
        raise ValueError(reply)
    return bool(value)


def _frequency(line: str) -> float:
    return number(line.split(",")[0])


def _same_axis(one: RfSweep | None, other: RfSweep) -> bool:
    return (
        one is not None
        and (one.points, one.log) == (other.points, other.log)
        and abs(one.start - other.start) <= _SAME_FREQUENCY
        and abs(one.stop - other.stop) <= _SAME_FREQUENCY
    )


def _describe(sweep: RfSweep | None) -> str:
    if sweep is None:
        return "a list, power or CW sweep"
    return (
        f"{format_quantity(sweep.start, 'Hz', 10)} to {format_quantity(sweep.stop, 'Hz', 10)} in "
        f"{sweep.points} {'logarithmic' if sweep.log else 'linear'} points"
    )


class HP8753(Driver):
    """An HP8753A, B, C, D, E or ES with an S-parameter test set."""

    def __init__(self, bus: Bus, model: str, options: Mapping[str, Any]) -> None:
        super().__init__(bus, model)
        self._limits = RfLimits(model)
        self._options = options
        self._loss = self._limits.test_set_loss(options)
        self._trigger_each = options.get("triggers") == "four"
        self.trigger_fault: str | None = None
        """Why one trigger does not serve for all four parameters: empty if it does, or None."""
        self._arrays: list[bytes] = []  # of the last measurement
        self._can_trip = self._limits.is_early
        self._sweep: RfSweep | None = None
        self._sweep_time = 0.0
        self._axis: tuple[RfSweep, Floats] | None = None

    def configure(self, sweep: RfSweep) -> Floats:
        """Set the stimulus, check that two-port correction is on, and return the frequencies."""
        self._limits.check(sweep, self._options)
        self._sweep = None
        with self._guarded():
            self._switch_off()
            self._require_correction("two-port correction is off")
            present = self._stimulus()
            if not _same_axis(present, sweep) and not self._interpolates(present, sweep):
                raise self._refusal(
                    f"it is calibrated for {_describe(present)}, not for {_describe(sweep)}"
                )
            self._set_stimulus(sweep, present, calibrated=True)
            self._require_correction("setting the stimulus turned two-port correction off")
            frequencies = self._frequencies(sweep)
            self._sweep, self._confirmed_off = sweep, True
        return frequencies

    def measure(self) -> Complexes:
        """Return corrected S-parameters with the shape (frequencies, 2, 2)."""
        if (sweep := self._sweep) is None:
            raise UsageError(f"the {self._model} has no stimulus. Call configure() first.")
        with self._guarded():
            self._source_on()
            self._send(*self._changed({"format": "FORM2"}))
            self._arrays = arrays = self._fresh_arrays(sweep)
            self._check_errors(self._bus.poll())
            self._check_trip()
            if not self._bus.ask("CORR?;", _switch):
                raise self._refusal("correction went off during the measurement")
            s = np.frombuffer(b"".join(arrays), ">c8").reshape(2, 2, -1)
            if not np.isfinite(s).all():
                raise self._bus.garbled("an array with values that are not numbers")
        return np.moveaxis(s, -1, 0).astype(np.complex128)

    def calibration(self) -> RfSweep | None:
        """Return the present stimulus if two-port correction is on. Changes nothing."""
        if not self._in_step:
            self.connect()
        self._in_step = False  # in case this is cut short
        stimulus = self._stimulus() if self._corrected() else None
        self._in_step = True
        return stimulus

    def calibrate(self, sweep: RfSweep, kit: str, prompt: Callable[[str], None]) -> None:
        """Lead the operator through a short-open-load-thru calibration, without isolation."""
        kits = self._limits.kits
        if kit not in kits:
            raise UsageError(f"there is no calibration kit {kit!r:.40}. {suggest(kit, kits)}")
        self._limits.check(sweep, self._options)
        self._sweep = None
        with self._guarded():
            self._switch_off()
            prompt("Take the probes off the device: the present calibration will be replaced.")
            self._send("CORROFF")
            self._set_stimulus(sweep, self._stimulus(), calibrated=False)
            self._source_on()
            self._check_trip()
            self._send(kits[kit], "CALIFUL2", "REFL")
            for letter, standard in _REFLECTIONS.items():
                prompt(f"Connect {standard} to each port.")
                for port in ("11", "22"):
                    self._measure_class(f"CLASS{port}{letter}", sweep)
            self._send("REFD", "TRAN")
            prompt("Connect the thru between the ports.")
            for path in ("FWDT", "FWDM", "REVT", "REVM"):
                self._measure_class(path, sweep)
            self._send("TRAD", "OMII")
            self._complete("SAV2", 0.0, _COMPUTING)
            self._require_correction("the calibration did not turn two-port correction on")
            self._switch_off()
            self._confirmed_off = True

    def _synchronise(self) -> None:
        """Clear the analyzer, but a model before the HP8753D only after a fault or a lost reply.

        Device clears are known to have upset an HP8753B.
        """
        bus, identity = self._bus, None
        if self._limits.is_early and not self._identity and not bus.poll() & _REPLY_WAITING:
            identity = bus.ask_if_known("OUTPIDEN;")
        if identity is None or "8753" not in identity:
            self._clear()
            identity = bus.ask("OUTPIDEN;")
        self._require("8753", identity)
        read_errors(bus, "OUTPERRO;")  # old screen messages

    def _clear(self) -> None:
        self._bus.clear()  # also ends a wait for a sweep, and resets the syntax error bit
        self._bus.sleep(_AFTER_CLEAR)

    def _check_trip(self) -> None:
        """After an overload, a model before the HP8753D cuts its power but still gives data."""
        if not self._can_trip:
            return
        if (reply := self._bus.ask_if_known("POWT?;")) is None:
            self._can_trip = False
            self._clear()
            read_errors(self._bus, "OUTPERRO;")
        elif self._bus.parse(reply, _switch):
            raise self._bus.error(
                "its source has tripped after an overload. Remove the cause, such as a device "
                "that oscillates, and reset the power trip in the POWER menu"
            )

    def _switch_off(self) -> None:
        self._sent.pop("source", None)
        if self._limits.is_early:
            self._bus.ask("HOLD;OPC?;NOOP;", _switch)
        elif self._bus.ask("HOLD;SOUPOFF;SOUP?;", _switch):
            raise self._bus.error("the RF source stays on")

    def _source_on(self) -> None:
        if not self._limits.is_early:
            self._send(*self._changed({"source": "SOUPON"}))

    def _send(self, *commands: str) -> None:
        if commands:
            self._bus.write(";".join(commands) + ";")

    def _value(self, name: str) -> float:
        return self._bus.ask(f"{name}?;", number)

    def _is_on(self, name: str) -> bool:
        return self._bus.ask(f"{name}?;", _switch)

    def _refusal(self, cause: str) -> InstrumentError:
        return InstrumentError(f"{cause}. {_RECALIBRATE}.", instrument=self._bus.name)

    def _check_errors(self, status: int) -> None:
        if status & _ERROR_QUEUED:
            failed = self._bus.error("")
            if errors := read_errors(self._bus, "OUTPERRO;"):
                raise InstrumentError(errors, instrument=failed.instrument, command=failed.command)

    def _corrected(self) -> bool:
        return self._is_on("CORR") and (
            self._is_on("CALIFUL2") or (not self._limits.is_early and self._is_on("CALITRL2"))
        )

    def _require_correction(self, cause: str) -> None:
        if not self._corrected():
            raise self._refusal(cause)

    def _interpolates(self, present: RfSweep | None, sweep: RfSweep) -> bool:
        linear = present is not None and not present.log and not sweep.log
        return linear and self._model != "HP8753A" and self._is_on("CORI")

    def _path_loss(self) -> float:
        """Return the dB from the source's setting to the stronger port."""
        if self._loss is None:
            return 0.0
        return self._loss + min(self._value("ATTP1"), self._value("ATTP2"))

    def _stimulus(self) -> RfSweep | None:
        """Return what is set, or None if it is no plain frequency sweep."""
        log = self._is_on("LOGFREQ")
        if not log and not self._is_on("LINFREQ"):
            return None
        return RfSweep(
            self._value("STAR"),
            self._value("STOP"),
            round(self._value("POIN")),
            log,
            self._value("POWE") - self._path_loss(),
            self._value("IFBW"),
            round(self._value("AVERFACT")) if self._is_on("AVERO") else 1,
        )

    def _set_stimulus(self, sweep: RfSweep, present: RfSweep | None, calibrated: bool) -> None:
        """Send what differs, and read it back, since values are clipped without an error."""
        read_errors(self._bus, "OUTPERRO;")  # the operator's, from the front panel
        if self._loss is None:
            self._send(*self._changed({"ports": "PORTPCPLD"}))  # or port 2 keeps its own power
        commands = []
        if not _same_axis(present, sweep):
            # The range comes first: under two octaves a logarithmic sweep turns linear.
            commands += ["LINFREQ", f"STAR {sweep.start:.0f}", f"STOP {sweep.stop:.0f}"]
            commands += [f"POIN {sweep.points}", *["LOGFREQ"] * sweep.log]
        if not present or present.if_bandwidth != sweep.if_bandwidth:
            commands.append(f"IFBW {sweep.if_bandwidth:.0f}")
        if not present or present.averages != sweep.averages:
            averaged = sweep.averages > 1
            commands += [f"AVERFACT {sweep.averages}", "AVEROON"] if averaged else ["AVEROOFF"]
        if not (calibrated and present and abs(present.power - sweep.power) <= _SAME_POWER):
            commands += self._power_commands(sweep.power, calibrated)
        if commands:
            self._send(*commands)
            self._check_errors(self._bus.poll())
            self._verify(sweep, present if calibrated else None)
        self._sweep_time = self._value("SWET")

    def _power_commands(self, power: float, calibrated: bool) -> list[str]:
        """Set the port power. A calibration holds only while the step attenuator stays put."""
        if self._loss is None:
            setting = f"POWE {power:.2f}"
            return ["PWRRPMAN", setting] if calibrated else ["PWRRPAUTO", setting, "PWRRPMAN"]
        if calibrated:
            return [f"POWE {power + self._path_loss():.2f}"]
        source = power + self._loss
        step = next(step for step in ATTENUATIONS if source + step >= SOURCE_POWER[0])
        return [f"ATTP1 {step}", f"ATTP2 {step}", f"POWE {source + step:.2f}"]

    def _verify(self, sweep: RfSweep, calibrated_for: RfSweep | None) -> None:
        found = self._stimulus()
        if found is None or not _same_axis(found, sweep):
            raise self._bus.error(
                f"asked for {_describe(sweep)}, it set {_describe(found)}. "
                "Above 3 GHz it needs option 006, and an 85047A test set must be on its 6 GHz range"
            )
        if abs(found.power - sweep.power) > _SAME_POWER and calibrated_for:
            self._send(*self._power_commands(calibrated_for.power, calibrated=True))
            raise self._refusal(
                f"it is calibrated at {calibrated_for.power:g} dBm, and {sweep.power:g} dBm needs "
                "another attenuator setting"
            )
        for name, wanted, got in (
            ("dBm", sweep.power, found.power),
            ("Hz of IF bandwidth", sweep.if_bandwidth, found.if_bandwidth),
            ("averages", sweep.averages, found.averages),
        ):
            if abs(wanted - got) > _SAME_POWER:
                raise self._bus.error(f"asked for {wanted:g} {name}, it set {got:g}")

    def _frequencies(self, sweep: RfSweep) -> Floats:
        if not sweep.log:
            return np.linspace(sweep.start, sweep.stop, sweep.points)
        if self._axis is None or not _same_axis(self._axis[0], sweep):
            self._send(*self._changed({"format": "FORM4"}), "OUTPLIML")
            timeout = TIMEOUT + _LINE_TIME * sweep.points  # some backends take all lines at once
            axis = np.array([self._bus.read(_frequency, timeout) for _ in range(sweep.points)])
            # The steps may be rounded, but never by a tenth of one.
            ideal = np.geomspace(sweep.start, sweep.stop, sweep.points)
            if not np.allclose(axis, ideal, rtol=0.1 * math.log(ideal[1] / ideal[0]), atol=0):
                raise self._bus.garbled(f"frequencies from {axis[0]:g} to {axis[-1]:g} Hz")
            self._axis = sweep, axis
        return self._axis[1].copy()

    def _complete(self, command: str, shortest: float, limit: float) -> None:
        """Run a slow command. Here OPC goes before it, and polling works through any adapter."""
        self._send("CLES", "ESE 1", "OPC", command)
        done = _EVENT_SUMMARY | _ERROR_QUEUED
        status = self._bus.wait(lambda status: status & done, shortest, limit)
        self._check_errors(status)
        if not status & _EVENT_SUMMARY:
            raise self._bus.garbled(f"status byte {status:#04x} with an empty error queue")

    def _sweep_limit(self, sweep: RfSweep) -> float:
        """Allow thrice the time for both directions, whose overheads are little known."""
        return TIMEOUT + 3 * max(
            self._limits.duration(sweep), 2 * sweep.averages * self._sweep_time
        )

    def _fresh_arrays(self, sweep: RfSweep) -> list[bytes]:
        """Use one trigger for as long as it proves to serve. The first time, try both ways."""
        if self._trigger_each or self.trigger_fault:
            return self._acquire(sweep, trigger_each=True)
        if self.trigger_fault is None:
            arrays = self._acquire(sweep, trigger_each=True)
            self.trigger_fault = why_unequal(self._acquire(sweep, trigger_each=False), arrays)
            return arrays
        arrays = self._acquire(sweep, trigger_each=False)
        self.trigger_fault = why_stale(arrays, self._arrays)
        return self._acquire(sweep, trigger_each=True) if self.trigger_fault else arrays

    def _acquire(self, sweep: RfSweep, trigger_each: bool) -> list[bytes]:
        arrays = []
        for parameter in PARAMETERS:
            if trigger_each or not arrays:
                self._send(parameter, *(["AVERREST"] if sweep.averages > 1 else []))
                trigger = f"NUMG {sweep.averages}" if sweep.averages > 1 else "SING"
                shortest = 2 * sweep.averages * self._sweep_time
                self._complete(trigger, shortest, self._sweep_limit(sweep))
                self._send("OUTPDATA")
            else:
                self._send(parameter, "OUTPDATA")
            size = 8 * sweep.points
            if (header := self._bus.read_bytes(4)) != b"#A" + size.to_bytes(2, "big"):
                raise self._bus.garbled(header)
            arrays.append(self._bus.read_bytes(size))  # no line end follows
        return arrays

    def _measure_class(self, command: str, sweep: RfSweep) -> None:
        limit = self._sweep_limit(sweep)
        try:
            self._complete(command, self._sweep_time, limit)
        except BusError:
            # A class with several standards only opens a menu. The first is the broadband one.
            self._complete("STANA", self._sweep_time, limit)
            self._send("DONE")
