"""The FLEX language of the B and C models of the HP4155 and HP4156."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

import numpy as np

from ...link import CommandError
from ..scpi import COMMON, Ieee4882, Request
from ..smu import CHANNELS, ZERO, Output
from .flex_data import ABORTED, END_OF_DATA, Datum, encode, measured_column, source_column
from .flex_setup import OMITTED, Setup, Source, channel, error, one_of, padded
from .mainframe import FLEX, SCPI, Mainframe

_BUFFER = 1500  # values
_SWITCHING_VOLTAGE = 40.0
_FOR_EVER = 1e9  # seconds
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(E[-+]?\d{1,2})?")


def _numbers(texts: list[str]) -> list[float]:
    if not all(map(_NUMBER.fullmatch, texts)):
        raise error(500)
    return [float(text) for text in texts]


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
        self._setup = Setup(self.smus)
        self._buffer: list[Datum] = []
        self._remembered: dict[int, Output] = {}
        self._postponed: list[str] = []
        self._abort: Callable[[], None] | None = None

    def clear(self) -> None:
        """A device clear resets the settings and leaves every switch closed at 0 V."""
        super().clear()
        self.smus.stick_if("bias_stays_after_clear")
        self._reset()

    def summary(self) -> int:
        """Return the bits for an emergency, measuring, a waiting reply and waiting data."""
        waiting = 16 if self._buffer or self.link.replies else 0
        state = (1 if self.smus.has_fault("emergency") else 0) | (2 if self.link.busy else 0)
        return state | (8 if self.link.replies else 0) | waiting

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
        elif header in Setup.HANDLERS:
            answer = Setup.HANDLERS[header](self._setup, header, _numbers(texts))
        elif header in self._HANDLERS:
            answer = self._HANDLERS[header](self, header, _numbers(texts))
        else:
            raise CommandError(-113, "Undefined header")
        if answer is not None:
            self.reply(answer)

    def _general(self, header: str, values: list[float]) -> str | None:
        padded(values, 0)
        if header == "ERR?":
            codes = [queued.code for queued in self.errors] + [0] * 7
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
        channels = [channel(value) for value in values] or CHANNELS
        high = any(output.peak["v"] > _SWITCHING_VOLTAGE for output in outputs.values())
        if high and (header == "CN" or (header == "CL" and values)):
            raise error(523)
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

    def _force(self, header: str, values: list[float]) -> None:
        n, code, level, compliance, as_given = padded(values, 3, OMITTED, 0)
        output = self._setup.output(header, self._setup.connected(n), code, level, compliance)
        # The manual both allows and forbids a compliance against the output's sign.
        if one_of(as_given, (0, 1)) and (compliance < 0) != (level < 0):
            raise error(551)
        self.smus.outputs[int(n)] = output

    def _spot(self, header: str, values: list[float]) -> None:
        setup, (n, code) = self._setup, padded(values, 1, 0)
        meter = setup.meter(header, setup.connected(n), code)
        setup.check_range(meter, self.smus.outputs[meter.channel])
        (trace,), seconds = self.smus.measure([meter], 1, setup.integration(spot=True))
        deliver = self._send if header.endswith("?") else self._store
        self._abort = None
        self.link.start(seconds, lambda: deliver(measured_column(meter, trace)))

    def _run(self, header: str, values: list[float]) -> None:
        padded(values, 0)
        setup, sources = self._setup, self._setup.sources()
        outputs = self.smus.outputs | {source.channel: source.output for source in sources}
        steps = max(int(np.size(output.level)) for output in outputs.values())
        meters = setup.meters(outputs)
        if len(self._buffer) + steps * (len(meters) + bool(setup.sends_source)) > _BUFFER:
            raise error(512)
        self.smus.outputs = outputs
        traces, seconds = self.smus.measure(meters, steps, setup.integration())
        columns = [*map(measured_column, meters, traces), *self._source_columns(sources, steps)]
        rows = list(zip(*columns, strict=True))
        faults = [any(d.measured and d.status & setup.abort for d in row) for row in rows]
        taken = faults.index(True) + 1 if any(faults) else steps
        self.smus.show_sweep(taken, in_sequence=False)

        def end(done: int) -> None:
            self.link.cancel()
            step = setup.rests_at if done == steps else 0
            outputs.update({source.channel: source.at_rest(step) for source in sources})
            readings = [reading for row in rows[:done] for reading in row]
            self._store([*readings, ABORTED] if done < steps else readings)

        self._abort = lambda: end(math.floor(taken * self.link.progress))
        self.link.start(setup.duration(seconds, steps) * taken / steps, lambda: end(taken))

    def _source_columns(self, sources: list[Source], steps: int) -> list[list[Datum]]:
        """Return the levels of the source that ``FMT`` asked for, if any."""
        source = (None, self._setup.sweep, self._setup.follower)[self._setup.sends_source]
        if source is None or source not in sources:
            return []
        output = source.output
        levels = self.smus.levels(output, steps)
        ranges = self.smus.range_for(output.quantity, levels, output.lowest_range)
        return [source_column(source.channel, output.quantity, levels, ranges)]

    def _store(self, data: list[Datum]) -> None:
        if data[-1].measured:
            data[-1] = replace(data[-1], status=data[-1].status | END_OF_DATA)
        self._buffer += data

    def _fetch(self, header: str, values: list[float]) -> None:
        count = one_of(padded(values, 0, 0)[0], range(20_003)) or len(self._buffer)
        if 0 < count <= len(self._buffer):
            self._send(self._buffer[:count])
            del self._buffer[:count]
        else:  # it waits for data that never come, until a device clear
            self._abort = None
            self.link.start(_FOR_EVER, lambda: None, measuring=False)

    def _send(self, data: list[Datum]) -> None:
        self.link.replies.append(encode(data, self._setup.format))

    _HANDLERS: ClassVar[dict[str, Callable[["Hp4155Flex", str, list[float]], str | None]]] = {
        **dict.fromkeys(("*RST", "*IDN?", "*OPT?", "US", ":PAGE", "CMD?"), _general),
        **dict.fromkeys(("ERR?", "NUB?", "BC", "AB"), _general),
        **dict.fromkeys((":SYST:ERR?", ":SYSTEM:ERROR?"), lambda self, *_: self.next_error()),
        **dict.fromkeys(("CN", "CL", "DZ", "RZ"), _switch),
        **dict.fromkeys(("DV", "DI"), _force),
        **dict.fromkeys(("TI", "TV", "TI?", "TV?"), _spot),
        "XE": _run,
        "RMD?": _fetch,
    }
