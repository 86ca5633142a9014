"""The HP4155 and HP4156, B and C, in FLEX: outputs switch in a set order, and data is binary."""

import math
from collections.abc import Sequence

import numpy as np

from ...measurements.types import Floats, Status
from ..dc_analyzer import OTHER, SmuAnalyzer, Trace, patience, text, trace, translate
from ..dc_limits import ramps, sources
from ..protocols import DcSweep, Force, Integration, Quantity
from .common import SLOW, check_emergency, measuring_range, reset, return_to_scpi

_Column = tuple[int, Quantity, bool]  # channel, quantity, and whether it is measured or forced

_MEASURING = 0x02
_INVALID = 32 | 64
_POINT_STATUS = {
    1: Status.OVERFLOW,
    2: Status.OSCILLATION,
    4 | 16: Status.OTHER_COMPLIANCE,
    8: Status.COMPLIANCE,
    _INVALID: Status.INVALID,
}
_ERRORS = {
    500: "a value is out of range",
    501: "no such channel",
    502: "the unit is not installed",
    512: "the data buffer is full",
    517: "the compliance is out of range",
    520: "the measuring range is above the compliance",
    523: "a unit cannot be switched above 40 V",
    **dict.fromkeys((524, 597), "the interlock must be closed above 40 V, forced or as compliance"),
    554: "a logarithmic sweep cannot have these ends",
    569: "the pulse period is too short",
}
_INTEGRATION = {"short": "SLI 1", "medium": "SLI 2", "long": "SLI 3"}
_VOLTAGE_CODES = {2.0: 11, 20.0: 12, 40.0: 13, 100.0: 14}
# Full scale by quantity (0 volts, 1 amps) and range code. It is a whole number of 1e-11 V or A,
# so that one exact division gives the same number as the instrument's text would.
_FULL_SCALE = np.full((8, 32), np.nan)
_FULL_SCALE[0, list(_VOLTAGE_CODES.values())] = [volts * 1e11 for volts in _VOLTAGE_CODES]
_FULL_SCALE[1, 9:21] = [10**power for power in range(12)]
_LOWEST_PULSE_RANGE = 1e-7
_CARRY_ON, _STOP_AT_COMPLIANCE = "WM 1,1", "WM 12,1"  # 4 for another unit's, 8 for its own
_RECORD = 6  # bytes


def _code(quantity: Quantity, full_scale: float) -> int:
    return _VOLTAGE_CODES[full_scale] if quantity == "v" else round(math.log10(full_scale)) + 20


def _list(channels: Sequence[int]) -> str:
    return ",".join(map(str, channels))


def _decode(data: bytes, columns: Sequence[_Column]) -> list[Trace]:
    """Split binary records into a trace for each column.

    High bit first, a record has 1 bit measured, 3 quantity, 5 range, 26 count, 8 status and
    5 channel. One that is not of its column raises a `ValueError`.
    """
    octets = np.frombuffer(data, np.uint8).reshape(-1, len(columns), _RECORD).astype(np.int64)
    records = octets @ (1 << np.arange(40, -1, -8, dtype=np.int64))
    traces = []
    for record, (channel, quantity, measured) in zip(records.T, columns, strict=True):
        kind, status = record >> 44 & 7, (record >> 5 & 0xFF) * measured
        count = ((record >> 13 & 0x3FFFFFF) ^ 0x2000000) - 0x2000000
        values = count * _FULL_SCALE[kind, record >> 39 & 31] / (1e17 if measured else 2e15)
        expected = (record >> 47 == measured) & (kind == (quantity == "i")) & ~np.isnan(values)
        if not np.all(expected & (record & 31 == channel) | (status & _INVALID != 0)):
            raise ValueError(data)
        traces.append(trace(values, translate(status, _POINT_STATUS)))
    return traces


class HP4155Flex(SmuAnalyzer):
    """An HP4155B, HP4155C, HP4156B or HP4156C."""

    def _synchronise(self) -> None:
        bus = self._bus
        self._require("415", return_to_scpi(bus, has_flex=True, known=bool(self._identity)))
        reset(bus)
        bus.termination = "\n"

    def _enter_flex(self) -> None:
        if "mode" not in self._sent:
            self._sent["mode"] = "FLEX"
            self._bus.write("US")
            if (language := self._bus.ask("CMD?", timeout=SLOW)) != "1":
                raise self._bus.garbled(language)
            # All switches open; no self-calibration to stall a run; binary data with the ramp's
            # levels; long integration as on the front panel; sweeps carry on in compliance.
            self._send("CL", "CM 0", "FMT 4,1", "SIT 3,0.32", _CARRY_ON)
            self._sent["WM"] = _CARRY_ON

    def _send(self, *commands: str) -> None:
        for command in commands:  # FLEX takes one a line
            self._bus.write(command)

    def _check_errors(self, what: str, timeout: float = SLOW) -> None:
        codes = self._bus.ask("ERR?", lambda reply: list(map(int, reply.split(","))), timeout)
        if errors := [f"error {n}, {_ERRORS.get(n, 'see the manual')}" for n in codes if n]:
            raise self._bus.error(f"{what} was refused: {'; '.join(dict.fromkeys(errors))}")

    def _apply(self, forces: Sequence[Force]) -> None:
        self._enter_flex()
        if new := [force.channel for force in forces if force.channel not in self._held]:
            self._send(f"CN {_list(new)}")
        self._send(*map(self._force, forces))
        self._check_errors("the bias")

    def _force(self, force: Force) -> str:
        code = _code(force.quantity, self._limits.range_for(force.quantity, force.level))
        head = f"D{force.quantity.upper()} {force.channel}"
        return f"{head},{code},{text(force.level)},{text(force.compliance)}"

    def _release(self, channels: Sequence[int]) -> None:
        # No switch opens before all are at 0 V: an open base lowers the breakdown voltage.
        self._send(*(f"DZ {channel}" for channel in channels))
        self._send(f"CL {_list(channels)}" if self._held else "CL")
        self._sent.pop("MM", None)
        self._check_errors("switching off")

    def _ranges(self, forces: Sequence[Force], fixed: bool) -> dict[str, str]:
        settings = {}
        for force in forces:
            quantity = OTHER[force.quantity]
            code = _code(quantity, measuring_range(self._limits, force, fixed))
            head = f"R{quantity.upper()} {force.channel}"
            settings[head] = f"{head},{-code if fixed else code}"
        return settings

    def _spot(self, integration: Integration) -> dict[int, Trace]:
        forces = list(self._held.values())
        settings = self._ranges(forces, fixed=False) | {"SLI": _INTEGRATION[integration]}
        self._send(*self._changed(settings | {"MM": f"MM 1,{_list(list(self._held))}"}), "XE")
        timeout = patience(self._limits.spot_duration(len(forces), integration))
        self._check_errors("the reading", timeout)  # this is answered once it is taken
        return dict(zip(self._held, self._fetch(forces), strict=True))

    def _sweep(self, sweep: DcSweep) -> tuple[Floats, dict[int, Trace]]:
        self._enter_flex()
        ramp, pulse, forces = sweep.ramp, sweep.pulse, sources(sweep)
        self._send(f"CN {_list(list(forces))}", *self._program(sweep))
        self._held = dict(forces)
        self._send(*map(self._force, sweep.constants))
        self._send(*self._changed(self._ranges(list(forces.values()), fixed=bool(pulse))))
        if pulse:
            self._send(f"FL 0,{ramp.channel}")
        levels, traces = np.empty(0), {}
        # A pulse keeps its width only if a single SMU is measured.
        for channels in [[channel] for channel in forces] if pulse else [list(forces)]:
            self._send(*self._changed({"MM": f"MM {4 if pulse else 2},{_list(channels)}"}))
            self._run(sweep)
            *measured, (levels, _) = self._fetch([forces[n] for n in channels], sweep)
            traces |= dict(zip(channels, measured, strict=True))
        if pulse:
            self._send(f"FL 1,{ramp.channel}")  # the output filter damps overshoot
        return levels, traces

    def _program(self, sweep: DcSweep) -> list[str]:
        """Return the commands that describe the swept sources and their timing."""
        ramp, pulse, limits = sweep.ramp, sweep.pulse, self._limits
        kind, spacing = ramp.quantity.upper(), 2 if ramp.per_decade else 1
        lowest = limits.range_for(ramp.quantity, _LOWEST_PULSE_RANGE if pulse else 0)
        code = _code(ramp.quantity, lowest)
        ends = [",".join(map(text, limits.levels(each)[[0, -1]])) for each in ramps(sweep)]
        steps = f"{ends[0]},{ramp.points},{text(ramp.compliance)}"
        # Unless told, it keeps one range throughout, and small currents would be rounded away.
        ranging = ramp.per_decade and ramp.quantity == "i"
        if pulse:
            commands = [
                f"PW{kind} {ramp.channel},{spacing},{code},{text(pulse.base)},{steps}"
                + (",1" if ranging else "")
            ]
            settings = {"PT": f"PT {sweep.hold:.2f},{pulse.width:.4f},{pulse.period:.4f}"}
        else:
            # The 2 W is the SMU's own limit, and only fills the place before the ranging mode.
            commands = [
                f"W{kind} {ramp.channel},{spacing},{code},{steps}{',2,1' if ranging else ''}"
            ]
            settings = {"WT": f"WT {sweep.hold:.2f},{sweep.delay:.4f}"}
            settings["SLI"] = _INTEGRATION[sweep.integration]
        settings["WM"] = _STOP_AT_COMPLIANCE if sweep.stop_at_compliance else _CARRY_ON
        if follower := sweep.follower:
            commands.append(
                f"WS{kind} {follower.channel},{code},{ends[1]},{text(follower.compliance)}"
            )
        return self._changed(settings) + commands

    def _run(self, sweep: DcSweep) -> None:
        bus = self._bus
        shortest, limit = self._time_bounds(sweep)
        self._check_errors("the set-up")
        bus.write("XE")
        bus.wait(lambda status: not check_emergency(bus, status) & _MEASURING, shortest, limit)
        self._check_errors("the sweep", limit)  # if the poll came too early, this waits instead

    def _fetch(self, measured: Sequence[Force], sweep: DcSweep | None = None) -> list[Trace]:
        """Return a trace for each measured SMU, and then the ramp's levels if there is one."""
        columns: list[_Column] = [(f.channel, OTHER[f.quantity], True) for f in measured]
        if sweep:
            columns.append((sweep.ramp.channel, sweep.ramp.quantity, False))
        count = len(columns) * (sweep.ramp.points if sweep else 1)
        if sweep and sweep.stop_at_compliance:  # asking for more than there is would hang it
            waiting = self._bus.ask("NUB?", int)
            if not len(columns) <= waiting <= count + 1:
                raise self._bus.garbled(f"{waiting} values for {sweep.ramp.points} points")
            count = waiting
        self._bus.write(f"RMD? {count}")
        data = self._bus.read_bytes(_RECORD * count, end=b"\n")
        whole = _RECORD * (count - count % len(columns))  # without the dummy that ends an abort
        return self._bus.parse(data[:whole], lambda data: _decode(data, columns))
