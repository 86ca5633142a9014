"""FLEX's output buffer: the values in it, and their ASCII and binary forms."""

from dataclasses import dataclass

from ....measurements.types import Floats
from ..smu import Meter, Trace

OVERFLOW, OTHER_COMPLIANCE, COMPLIANCE, INVALID, END_OF_DATA = 1, 4, 8, 64, 128
RANGES = {
    "v": {0: 0.0, 11: 2.0, 12: 20.0, 13: 40.0, 14: 100.0},
    "i": {0: 0.0, **{code: float(f"1e{code - 20}") for code in range(9, 20)}},
}

_CODES = {full_scale: code for table in RANGES.values() for code, full_scale in table.items()}
_NO_CODE = 31  # in the range or channel field
_NO_NUMBER = 9.999999e99


@dataclass(frozen=True)
class Datum:
    """One value. A source value's status is 1, or 2 on the last step."""

    status: int
    channel: int
    quantity: str
    value: float
    range: float
    measured: bool = True

    def text(self, header: bool) -> str:
        """Return 13 characters, after 5 of status, channel and type if there is a `header`."""
        if self.measured:
            value = _NO_NUMBER if self.status & (OVERFLOW | INVALID) else self.value
            status, kind = f"{self.status:03d}", self.quantity.upper()
        else:
            value, status, kind = self.value, f"{'WE'[self.status - 1]:>3}", self.quantity
        prefix = f"{status}{'ZABCD'[self.channel]}{kind}" if header else ""
        return f"{prefix}{value:+.6E}"

    def binary(self) -> bytes:
        """Return six bytes."""
        fields = (
            (self.measured, 1),
            ({"v": 0, "i": 1, "z": 7}[self.quantity], 3),
            (_CODES.get(self.range, _NO_CODE), 5),
            (round(self.value / self.range * (1e6 if self.measured else 2e4)), 26),
            (self.status, 8),
            (self.channel or _NO_CODE, 5),
        )
        word = 0
        for value, bits in fields:
            word = word << bits | value % (1 << bits)
        return word.to_bytes(6, "big")


ABORTED = Datum(INVALID, 0, "z", 0.0, 1.0)


def measured_column(meter: Meter, trace: Trace) -> list[Datum]:
    """Return a meter's value at each step."""
    status = COMPLIANCE * trace.limited + OTHER_COMPLIANCE * trace.other_limited
    status += OVERFLOW * trace.overflow
    readings = zip(status.tolist(), trace.values.tolist(), trace.ranges.tolist(), strict=True)
    return [Datum(s, meter.channel, meter.quantity, value, r) for s, value, r in readings]


def source_column(channel: int, quantity: str, levels: Floats, ranges: Floats) -> list[Datum]:
    """Return a sweep source's value at each step."""
    status = [1] * (len(levels) - 1) + [2]
    steps = zip(status, levels.tolist(), ranges.tolist(), strict=True)
    return [Datum(s, channel, quantity, level, r, measured=False) for s, level, r in steps]


def encode(data: list[Datum], form: int) -> bytes:
    """Return values in the format that ``FMT`` numbers."""
    if form in (3, 4):
        payload = b"".join(datum.binary() for datum in data)
    else:
        payload = ",".join(datum.text(header=form != 2) for datum in data).encode("ascii")
    return payload + (b"," if form == 5 else b"\n")
