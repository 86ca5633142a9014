"""An HP4155 that takes no time and solves nothing, for timing drivers. Standard library only."""

POINTS = 71
_CURRENTS = ",".join(f"{1e-12 * 1.38**n:+.6E}" for n in range(POINTS))


def _record(measured: int, amps: int, count: int, channel: int) -> bytes:
    fields = measured << 47 | amps << 44 | 11 << 39 | count << 13 | channel
    return fields.to_bytes(6, "big")


_FLEX_DATA = POINTS * b"".join(
    [*(_record(1, 1, 12345, n) for n in (2, 3, 4, 1)), _record(0, 0, 1, 1)]
)


class Instant4155:
    """Remembers each setting, gives it back when asked, and has canned data."""

    def __init__(self, model: str = "4155A") -> None:
        self.writes = 0
        self._reply = b""
        self._answers = {
            "*IDN": f"HEWLETT-PACKARD,{model},0,01.00:01.00:01.00",
            "*OPC": "1",
            "CMD": "0",
            "ERR": "0,0,0,0,0,0,0",
            "SYST:ERR": '+0,"No error"',
            "PAGE:SCON:STAT": "IDLE",
            "DATA": _CURRENTS,
            "DATA:STAT": ",".join("0" * POINTS),
        }

    def write(self, line: str) -> None:
        """Take one line of commands."""
        self.writes += 1
        for command in line.split(";"):
            head, _, argument = command.strip().lstrip(":").partition(" ")
            if head == "RMD?":
                self._reply = _FLEX_DATA
            elif head.endswith("?"):
                self._reply = self._answers.get(head[:-1], "").encode() + b"\n"
            elif head == "US":
                self._answers["CMD"] = "1"
            elif head == "PAGE:DISP:LIST":
                listed = self._answers.get(head)
                self._answers[head] = f"{listed},{argument[1:-1]}" if listed else argument[1:-1]
            elif argument:
                self._answers[head] = argument

    def read(self) -> bytes:
        """Return the last reply."""
        return self._reply
