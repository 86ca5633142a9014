"""The FLEX language of the B and C models of the HP4155 and HP4156."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from ..measurements.types import Floats
from .hp4155 import FLEX, SCPI, ZERO, Mainframe, can_pulse, period_fits, power_limited
from .link import CommandError
from .scpi import COMMON, Ieee4882, Request
from .smu import CHANNELS, LINE_CYCLE, OTHER, Meter, Output, Trace

OVERFLOW, OTHER_COMPLIANCE, COMPLIANCE, INVALID, END_OF_DATA = 1, 4, 8, 64, 128
SPOT, SWEEP, PULSED_SPOT, PULSED_SWEEP, SWEEP_WITH_PULSED_BIAS = 1, 2, 3, 4, 5

_RANGES = {
    "v": {0: 0.0, 11: 2.0, 12: 20.0, 13: 40.0, 14: 100.0},
    "i": {0: 0.0, **{code: float(f"1e{code - 20}") for code in range(9, 20)}},
}
_BUFFER = 1500
_PULSE_INTEGRATION = 80e-6
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(E[-+]?\d{1,2})?")
_ERRORS = {
    500: "Improper parameter value.",
    501: "Improper channel number.",
    502: "A unit is not installed on the specified channel.",
    512: "Output data buffer full.",
    517: "Compliance out of range.",
    520: "The measurement range exceeds the compliance.",
    523: "Cannot open or close a switch above 40 V.",
    524: "The interlock is open.",
    525: "The unit is not connected.",
    526: "The filter of a pulsed unit is on.",
    532: "Too many channels for a pulsed measurement.",
    534: "No measurement mode or source is set.",
    547: "The follower needs a sweep source first.",
    554: "Improper ends of a logarithmic sweep.",
    569: "The pulse period is too short.",
}


def _error(code: int) -> CommandError:
    return CommandError(code, _ERRORS[code])


def _pad(values: Sequence[float], least: int, *defaults: float) -> list[float]:
    """Return the arguments with the missing optional ones filled in."""
    if not least <= len(values) <= least + len(defaults):
        raise _error(500)
    return [*values, *defaults[len(values) - least :]]


def _one_of(value: float, choices: Collection[int]) -> int:
    if value not in choices:
        raise _error(500)
    return int(value)


def _within(value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise _error(500)
    return value


def _channel(value: float) -> int:
    if value not in CHANNELS:
        raise _error(502 if value in (5, 6, 26, 27, 28) else 501)
    return int(value)


@dataclass(frozen=True)
class _Datum:
    """One value in the output buffer. A source value's status is 1, or 2 on the last step."""

    status: int
    channel: int
    quantity: str
    value: float
    range: float
    measured: bool = True

    def text(self, header: bool) -> str:
        number = f"{9.999999e99 if self.status & (OVERFLOW | INVALID) and self.measured else self.value:+.6E}"
        status = f"{self.status:03d}" if self.measured else f"{'WE'[self.status - 1]:>3}"
        kind = self.quantity.upper() if self.measured else self.quantity
        return f"{status}{'ZABCD'[self.channel]}{kind}{number}" if header else number

    def binary(self) -> bytes:
        codes = {full_scale: code for code, full_scale in _RANGES.get(self.quantity, {}).items()}
        count = round(self.value / self.range * (1e6 if self.measured else 2e4))
        word = self.measured << 3 | {"v": 0, "i": 1, "z": 7}[self.quantity]
        word = (word << 5 | codes.get(self.range, 31)) << 26 | count & (1 << 26) - 1
        return ((word << 8 | self.status) << 5 | (self.channel or 31)).to_bytes(6, "big")


_ABORTED = _Datum(INVALID, 0, "z", 0.0, 1.0)


@dataclass(frozen=True)
class _Source:
    """A sweep or pulse source. It has a `base` if it is pulsed."""

    channel: int
    output: Output
    base: float | None = None


@dataclass
class _Settings:
    mode: int = 0
    measured: Sequence[int] = ()
    sweep: _Source | None = None
    follower: _Source | None = None
    pulse: _Source | None = None
    shape: Callable[[float, float], Floats] | None = None  # the sweep's levels between two ends
    hold: float = 0.0
    delay: float = 0.0
    abort: int = 0  # the status bits that end a sweep
    rests_at: int = 0  # the step whose level stays after a sweep
    pulse_timing: Sequence[float] = (0.0, 1e-3, 10e-3)
    stretches: bool = False
    unfiltered: set[int] = field(default_factory=set)
    sides: dict[int, int] = field(default_factory=dict)
    ranges: dict[tuple[str, int], tuple[float, bool]] = field(default_factory=dict)
    integration: int = 1
    times: dict[int, float] = field(
        default_factory=lambda: {1: 640e-6, 2: LINE_CYCLE, 3: 16 * LINE_CYCLE}
    )
    averages: int = 1
    format: int = 1
    sends_source: int = 0


class Hp4155Flex(Ieee4882):
    """Direct control of the SMUs. Nothing but ``CL`` or a reset takes a bias away."""

    def __init__(self, mainframe: Mainframe) -> None:
        super().__init__(mainframe.link)
        self.mainframe = mainframe
        self.smus = mainframe.smus
        self._reset()

    def _reset(self) -> None:
        self.link.cancel()
        self.mainframe.idle()
        self._set = _Settings()
        self._buffer: list[_Datum] = []
        self._remembered: dict[int, Output] = {}
        self._postponed: list[str] = []
        self._abort: Callable[[], None] | None = None

    def clear(self) -> None:
        """A device clear resets the settings and leaves every switch closed at 0 V."""
        super().clear()
        self._reset()

    def summary(self) -> int:
        """Return the bits for measuring, a waiting reply and waiting data."""
        waiting = 16 if self._buffer or self.link.replies else 0
        return (2 if self.link.busy else 0) | (8 if self.link.replies else 0) | waiting

    def split(self, message: str) -> list[str]:
        """A line is one command. One that ends in a semicolon waits for the next line."""
        line = message.strip()
        self._postponed += [line.removesuffix(";")] if line else []
        if line.endswith(";"):
            return []
        commands, self._postponed = self._postponed, []
        return commands

    def waits(self, command: str) -> bool:
        """Everything queues behind a measurement, and an ``AB`` behind whatever is queued."""
        return command.upper() not in ("AB", "*STB?", "*OPC")

    def execute(self, command: str) -> None:
        """Carry out one command."""
        header, _, rest = command.upper().partition(" ")
        texts = [text.strip() for text in rest.split(",")] if rest.strip() else []
        if header in COMMON:
            answer = self.common(Request(header, 0, texts))
        elif header not in self._HANDLERS or ";" in rest:
            raise CommandError(-113, "Undefined header")
        elif not all(map(_NUMBER.fullmatch, texts)):
            raise _error(500)
        else:
            answer = self._HANDLERS[header](self, header, [float(text) for text in texts])
        if answer is not None:
            self.reply(answer)

    def _general(self, header: str, values: list[float]) -> str | None:
        _pad(values, 0)
        if header == "ERR?":
            codes = [error.code for error in self.errors] + [0] * 7
            self.errors.clear()
            return ",".join(map(str, codes[:7]))
        if header in ("*RST", "US"):
            self._reset()
        elif header == ":PAGE":
            self.mainframe.speak(SCPI)
        elif header == "BC":
            self._buffer.clear()
            self.link.replies.clear()
        elif header == "AB" and self.link.busy and self._abort:
            self._abort()
        answers = {"*IDN?": self.mainframe.identity, "*OPT?": "0,0,0,0", "CMD?": str(FLEX)}
        return {**answers, "NUB?": str(len(self._buffer))}.get(header)

    def _switch(self, header: str, values: list[float]) -> None:
        outputs = self.smus.outputs
        channels = [_channel(value) for value in values] or CHANNELS
        high = any(output.peak["v"] > 40 for output in outputs.values())
        if high and (header == "CN" or (header == "CL" and values)):
            raise _error(523)
        for n in channels:
            if header == "CN":
                outputs.setdefault(n, ZERO)
            elif header == "CL":
                outputs.pop(n, None)
                self._remembered.pop(n, None)
            elif header == "DZ" and n in outputs:
                self._remembered.setdefault(n, outputs[n])
                outputs[n] = ZERO
            elif header == "RZ" and n in self._remembered:
                outputs[n] = self._remembered.pop(n)

    def _connected(self, value: float) -> int:
        if _channel(value) not in self.smus.outputs:
            raise _error(525)
        return int(value)

    def _range(self, quantity: str, code: float) -> float:
        full_scale = _RANGES[quantity][_one_of(code, _RANGES[quantity])]
        if full_scale and full_scale not in self.smus.specification.ranges[quantity]:
            raise _error(500)
        return full_scale

    def _output(
        self, header: str, n: int, code: float, level: float | Floats, compliance: float
    ) -> Output:
        """Return a checked output. A compliance of NaN keeps the one that the SMU has."""
        quantity, present = header[-1].lower(), self.smus.outputs.get(n, ZERO)
        if math.isnan(compliance):
            compliance = present.peak[OTHER[quantity]] if present.quantity == quantity else 0.0
        output = Output(quantity, level, abs(compliance), self._range(quantity, code))
        _within(output.peak[quantity], 0, self.smus.specification.ranges[quantity][-1] + 1e-12)
        if not compliance or not self.smus.can_supply(output):
            raise _error(517)
        if self.smus.locked_out(output):
            raise _error(524)
        return output

    def _force(self, header: str, values: list[float]) -> None:
        channel, code, level, compliance, as_given = _pad(values, 3, math.nan, 0)
        n = self._connected(channel)
        sign = (-1 if compliance < 0 else 1) * _one_of(as_given, (0, 1))
        output = self._output(header, n, code, level, compliance)
        self.smus.outputs[n] = replace(output, compliance_sign=sign)

    def _ramp(self, header: str, values: list[float]) -> _Source:
        """Return a source from channel, range, start, stop, compliance, power and range mode."""
        channel, code, start, stop, compliance, watts, ranging = _pad(
            values, 4, math.nan, math.nan, 0
        )
        assert self._set.shape
        n = _channel(channel)
        output = self._output(header, n, code, self._set.shape(start, stop), compliance)
        if not _one_of(ranging, (0, 1)):  # one range for the whole sweep
            lowest = max(output.lowest_range, output.peak[output.quantity])
            output = replace(output, lowest_range=lowest)
        return _Source(
            n, power_limited(output, None if math.isnan(watts) else _within(watts, 1e-3, 2))
        )

    def _set_sweep(self, header: str, values: list[float]) -> None:
        base = None
        if header.startswith("P"):
            *first, base, start, stop, count, compliance, ranging = _pad(values, 7, math.nan, 0)
            values = [*first, start, stop, count, compliance, math.nan, ranging]
        channel, mode, code, start, stop, count, *rest = _pad(values, 6, math.nan, math.nan, 0)
        points = _one_of(count, range(1 if start == stop else 2, 1002))
        log, double = _one_of(mode, (1, 2, 3, 4)) % 2 == 0, mode > 2

        def shape(first: float, last: float) -> Floats:
            if log and first * last <= 0:
                raise _error(554)
            levels = np.geomspace(first, last, points) if log else np.linspace(first, last, points)
            return np.r_[levels, levels[::-1]] if double else levels

        self._set.shape, self._set.sweep, self._set.follower = shape, None, None
        self._set.sweep = replace(
            self._ramp(header, [channel, code, start, stop, *rest]), base=base
        )

    def _set_follower(self, header: str, values: list[float]) -> None:
        sweep = self._set.sweep
        if sweep is None or sweep.output.quantity != header[-1].lower():
            raise _error(547)
        follower = self._ramp(header, values)
        if follower.channel == sweep.channel:
            raise _error(501)
        self._set.follower = follower

    def _set_pulse(self, header: str, values: list[float]) -> None:
        channel, code, base, peak, compliance = _pad(values, 4, math.nan)
        n = _channel(channel)
        self._set.pulse = _Source(n, self._output(header, n, code, peak, compliance), base)

    def _set_timing(self, header: str, values: list[float]) -> None:
        if header == "WT":
            hold, delay, step_delay = _pad(values, 2, 0)
            self._set.hold = _within(hold, 0, 655.35)
            self._set.delay = _within(delay, 0, 65.535) + _within(step_delay, 0, 1)
            return
        hold, width, period, _, priority = _pad(values, 2, 10e-3, 0, 0)
        timing = (_within(hold, 0, 655.35), _within(width, 0.5e-3, 0.1), _within(period, 5e-3, 1))
        if not period_fits(width, period):
            raise _error(569)
        self._set.pulse_timing, self._set.stretches = timing, bool(_one_of(priority, (0, 1)))

    def _set_option(self, header: str, values: list[float]) -> None:
        settings = self._set
        first, second = _pad(
            values, 1, *{"FMT": [0], "AV": [0], "WM": [1], "SIT": [0]}.get(header, [])
        ) + [0] * (header in ("SLI", "AZ", "CM"))
        if header == "FMT":
            settings.format = _one_of(first, (1, 2, 3, 4, 5))
            settings.sends_source = _one_of(second, (0, 1, 2))
            self._buffer.clear()
        elif header == "WM":
            causes = 60 if first == 2 else _one_of(first, (1, *range(4, 61, 4))) & ~1
            settings.abort = causes & (OTHER_COMPLIANCE | COMPLIANCE) | bool(causes & 16) * OVERFLOW
            settings.rests_at = 1 - _one_of(second, (1, 2))
        elif header == "SIT":
            low, high = (80e-6, 10.16e-3) if first == 1 else (16.7e-3, 2)
            settings.times[_one_of(first, (1, 3))] = _within(second, low, high)
        elif header == "SLI":
            settings.integration = _one_of(first, (1, 2, 3))
        elif header == "AV":
            settings.averages = _one_of(first, range(1, 1024))
        else:
            _one_of(first, (0, 1))

    def _set_channels(self, header: str, values: list[float]) -> None:
        first, *channels = values or [math.nan]
        if header == "MM":
            mode = _one_of(first, range(SPOT, SWEEP_WITH_PULSED_BIAS + 1))
            _within(len(channels), 1, 8)
            self._set.mode, self._set.measured = mode, [_channel(n) for n in channels]
            return
        chosen = {_channel(n) for n in channels} or set(CHANNELS)
        filtered = _one_of(first, (0, 1))
        self._set.unfiltered = (
            self._set.unfiltered - chosen if filtered else self._set.unfiltered | chosen
        )

    def _set_meter(self, header: str, values: list[float]) -> None:
        channel, code = _pad(values, 2)
        if header == "CMM":
            self._set.sides[_channel(channel)] = _one_of(code, (0, 1, 2, 3))
        else:
            quantity = header[1].lower()
            self._set.ranges[quantity, _channel(channel)] = (
                self._range(quantity, abs(code)),
                code < 0,
            )

    def _meter(self, n: int, output: Output) -> Meter:
        quantity = (OTHER[output.quantity], "i", "v", output.quantity)[self._set.sides.get(n, 0)]
        default = (1e-9 * (quantity == "i"), False)
        return self._checked(
            Meter(n, quantity, *self._set.ranges.get((quantity, n), default)), output
        )

    def _checked(self, meter: Meter, output: Output) -> Meter:
        if meter.quantity != output.quantity:
            highest = self.smus.range_for(meter.quantity, output.peak[meter.quantity], 1e-9)
            if meter.lowest_range > highest:
                raise _error(520)
        return meter

    def _spot(self, header: str, values: list[float]) -> None:
        channel, code = _pad(values, 1, 0)
        n, quantity = self._connected(channel), header[1].lower()
        meter = Meter(n, quantity, self._range(quantity, abs(code)), code < 0)
        meters = [self._checked(meter, self.smus.outputs[n])]
        traces, seconds = self.smus.measure(meters, 1, self._integration())
        (row,) = _rows(meters, traces)

        def finish() -> None:
            if header.endswith("?"):
                self._send(row)
            else:
                self._store(row)

        self._abort = None
        self.link.start(seconds, finish)

    def _integration(self) -> float:
        return self._set.times[self._set.integration] * self._set.averages

    def _sources(self) -> list[_Source]:
        """Return the sweep and pulse sources that the measurement mode uses, checked."""
        settings = self._set
        sweep, mode = settings.sweep, settings.mode
        needed = [sweep] * (mode in (SWEEP, PULSED_SWEEP, SWEEP_WITH_PULSED_BIAS))
        if not mode or (needed and sweep and (sweep.base is not None) != (mode == PULSED_SWEEP)):
            raise _error(534)
        needed += [settings.follower] * bool(needed and settings.follower)
        needed += [settings.pulse] * (mode in (PULSED_SPOT, SWEEP_WITH_PULSED_BIAS))
        sources = [source for source in needed if source]
        if len(sources) < len(needed):
            raise _error(534)
        for n in (*settings.measured, *(source.channel for source in sources)):
            self._connected(n)
        for source in sources:
            if source.base is None:
                continue
            if source.channel not in settings.unfiltered:
                raise _error(526)
            if len(settings.measured) > 1 and not settings.stretches:
                raise _error(532)
            if not can_pulse(source.output, source.base):
                raise _error(517)
        return sources

    def _run(self, header: str, values: list[float]) -> None:
        _pad(values, 0)
        settings, sources = self._set, self._sources()
        outputs = self.smus.outputs | {source.channel: source.output for source in sources}
        steps = max(np.size(output.level) for output in outputs.values())
        meters = [self._meter(n, outputs[n]) for n in settings.measured]
        if len(self._buffer) + steps * (len(meters) + bool(settings.sends_source)) > _BUFFER:
            raise _error(512)
        pulsed = settings.mode >= PULSED_SPOT
        integration = self._integration()
        if pulsed and not settings.stretches:
            integration = _PULSE_INTEGRATION
            meters = [
                m
                if m.fixed
                else Meter(m.channel, m.quantity, outputs[m.channel].peak[m.quantity], True)
                for m in meters
            ]
        self.smus.outputs = outputs
        traces, seconds = self.smus.measure(meters, steps, integration)
        if pulsed:
            seconds = settings.pulse_timing[0] + max(seconds, steps * settings.pulse_timing[2])
        elif settings.mode == SWEEP:
            seconds += settings.hold + steps * settings.delay
        rows = _rows(meters, traces)
        faults = (k for k, row in enumerate(rows) if any(d.status & settings.abort for d in row))
        done = next(faults, steps - 1) + 1
        self._add_source_values(rows, sources)

        def end(done: int) -> None:
            self.link.cancel()
            for source in sources:
                rest = source.output.at(settings.rests_at if done == steps else 0)
                outputs[source.channel] = (
                    rest if source.base is None else replace(rest, level=source.base)
                )
            self._store(
                [datum for row in rows[:done] for datum in row] + [_ABORTED] * (done < steps)
            )

        self._abort = lambda: end(math.floor(done * self.link.progress))
        self.link.start(seconds * done / steps, lambda: end(done))

    def _add_source_values(self, rows: list[list[_Datum]], sources: list[_Source]) -> None:
        source = (None, self._set.sweep, self._set.follower)[self._set.sends_source]
        if source is None or source not in sources:
            return
        output = source.output
        levels = self.smus.levels(output, len(rows))
        ranges = self.smus.range_for(output.quantity, levels, output.lowest_range)
        for row, level, full_scale in zip(rows, levels.tolist(), ranges.tolist(), strict=True):
            status = 2 if row is rows[-1] else 1
            row.append(_Datum(status, source.channel, output.quantity, level, full_scale, False))

    def _store(self, data: list[_Datum]) -> None:
        if data[-1].measured:
            data[-1] = replace(data[-1], status=data[-1].status | END_OF_DATA)
        self._buffer += data

    def _fetch(self, header: str, values: list[float]) -> None:
        count = _one_of(_pad(values, 0, 0)[0], range(20_003)) or len(self._buffer)
        if not 0 < count <= len(self._buffer):  # it waits for data that never come
            self._abort = None
            self.link.start(1e9, lambda: None, measuring=False)
            return
        data, self._buffer = self._buffer[:count], self._buffer[count:]
        self._send(data)

    def _send(self, data: list[_Datum]) -> None:
        form = self._set.format
        if form in (3, 4):
            payload = b"".join(datum.binary() for datum in data)
        else:
            payload = ",".join(datum.text(header=form != 2) for datum in data).encode("ascii")
        self.link.replies.append(payload + {4: b"", 5: b","}.get(form, b"\n"))

    _HANDLERS: ClassVar[dict[str, Callable[["Hp4155Flex", str, list[float]], str | None]]] = {
        **dict.fromkeys(("*RST", "*IDN?", "*OPT?", "US", ":PAGE", "CMD?"), _general),
        **dict.fromkeys(("ERR?", "NUB?", "BC", "AB"), _general),
        **dict.fromkeys((":SYST:ERR?", ":SYSTEM:ERROR?"), lambda self, *_: self.next_error()),
        **dict.fromkeys(("CN", "CL", "DZ", "RZ"), _switch),
        **dict.fromkeys(("DV", "DI"), _force),
        **dict.fromkeys(("TI", "TV", "TI?", "TV?"), _spot),
        **dict.fromkeys(("WV", "WI", "PWV", "PWI"), _set_sweep),
        **dict.fromkeys(("WSV", "WSI"), _set_follower),
        **dict.fromkeys(("PV", "PI"), _set_pulse),
        **dict.fromkeys(("WT", "PT"), _set_timing),
        **dict.fromkeys(("FMT", "WM", "SIT", "SLI", "AV", "AZ", "CM"), _set_option),
        **dict.fromkeys(("MM", "FL"), _set_channels),
        **dict.fromkeys(("CMM", "RI", "RV"), _set_meter),
        "XE": _run,
        "RMD?": _fetch,
    }


def _rows(meters: list[Meter], traces: list[Trace]) -> list[list[_Datum]]:
    """Return the readings step by step."""
    columns = []
    for meter, trace in zip(meters, traces, strict=True):
        status = (
            COMPLIANCE * trace.limited + OTHER_COMPLIANCE * trace.other_limited + trace.overflow
        )
        readings = zip(status.tolist(), trace.values.tolist(), trace.ranges.tolist(), strict=True)
        columns.append([_Datum(s, meter.channel, meter.quantity, v, r) for s, v, r in readings])
    return [list(row) for row in zip(*columns, strict=True)]
