"""Recording what crosses the bus, and playing it back in place of the instruments."""

import base64
import json
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ...measurements.errors import DataError
from ..errors import InstrumentError
from .link import Link, is_timeout

# Goes up when a release changes what a run sends. The first release wrote none.
_REVISION = 2
_HEADER = {"format": 1, "content": "bus transcript", "revision": _REVISION}
_OUTDATED = (
    "this run cannot be replayed: an earlier version of bjtbench recorded it, and what the "
    "drivers send has been corrected since. Its data and results are not affected."
)
_TEXT = re.compile(rb"[ -~\r\n]*")
_FAILURES = {"timeout": TimeoutError, "link": ConnectionError, "interrupt": KeyboardInterrupt}
_RESULTS = {"write": bytes, "read": bytes, "poll": int, "clear": type(None)}
_RESULTS |= dict.fromkeys(("open", "sleep"), type(None))  # recorded only when they fail


class Transcript:
    """Appends one JSON line for each bus operation, as it happens.

    Recording must never keep an output from being switched off. So a failure to write, such as a
    full disk, raises nothing: recording stops, and the failure is kept in `error`.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.error: OSError | None = None
        self._file = None
        try:
            self._file = self.path.open("ab")
        except OSError as error:
            self.error = error
        else:
            if self._file.seekable() and not self._file.tell():
                self._append(_HEADER)

    def record(
        self,
        time: float,
        address: str,
        operation: str,
        data: bytes | int | None,
        error: BaseException | None,
    ) -> None:
        """Add an operation with the bytes or the status that it carried, and how it failed."""
        entry: dict[str, object] = {"t": time, "address": address, "op": operation}
        if isinstance(data, int):
            entry["status"] = data
        elif data is not None and _TEXT.fullmatch(data):
            entry["text"] = data.decode("ascii")
        elif data is not None:
            entry["base64"] = base64.b64encode(data).decode("ascii")
        if error is not None:
            broken = "link" if isinstance(error, Exception) else "interrupt"
            entry |= {"error": "timeout" if is_timeout(error) else broken, "detail": str(error)}
        self._append(entry)

    def close(self) -> None:
        """Stop recording."""
        file, self._file = self._file, None
        if file:
            with suppress(OSError):  # every line was flushed, or its failure is in `error`
                file.close()

    def _append(self, entry: dict[str, object]) -> None:
        if self._file:
            try:
                self._file.write(json.dumps(entry).encode("ascii") + b"\n")
                self._file.flush()
            except OSError as error:
                self.error = error
                self.close()


@dataclass(frozen=True)
class _Entry:
    line: int
    time: float
    address: str
    operation: str
    data: Any
    failure: BaseException | None


def _entry(line: int, text: bytes) -> _Entry:
    fields = json.loads(text)
    operation, data, failure = fields["op"], fields.get("status"), None
    if "text" in fields:
        data = fields["text"].encode("ascii")
    elif "base64" in fields:
        data = base64.b64decode(fields["base64"], validate=True)
    if "error" in fields:
        failure = _FAILURES[fields["error"]](fields.get("detail", ""))
    if not isinstance(data, _RESULTS[operation]) and failure is None:
        raise ValueError(data)
    return _Entry(line, float(fields["t"]), str(fields["address"]), operation, data, failure)


def _load(path: Path) -> tuple[list[_Entry], bool]:
    """Return the operations, and whether earlier drivers recorded them."""
    try:
        first, *lines = path.read_bytes().split(b"\n")
        header = json.loads(first)
    except OSError as error:
        raise DataError(f"{path}: cannot be read: {error.strerror}") from error
    except (ValueError, RecursionError):
        header, lines = None, []
    if not isinstance(header, dict) or header.get("content") != _HEADER["content"]:
        raise DataError(f"{path}, line 1: this is not a bus transcript")
    if header.get("format") != _HEADER["format"]:
        raise DataError(f"{path}, line 1: format {header.get('format')!r} needs a newer bjtbench")
    entries = []
    for line, text in enumerate(lines, 2):
        try:
            entries.append(_entry(line, text))
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
            # What follows the last line end is empty, or was torn by a kill.
            if text.strip() and line <= len(lines):
                raise DataError(f"{path}, line {line}: not a bus operation") from None
    revision = header.get("revision", 1)
    return entries, isinstance(revision, int) and revision < _REVISION


def _describe(address: str, operation: str, sent: bytes | None) -> str:
    return f"{operation} {sent!r:.200} to {address}" if sent else f"{operation} on {address}"


class Replay:
    """Stands in for the instruments of a recorded run, failures included.

    Give `resource_manager` and `clock` to a `Connection`. From the first operation that differs
    from the recording, every operation raises an `InstrumentError` that names that line.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.resource_manager = self.clock = _Player(self.path, *_load(self.path))

    @property
    def refusal(self) -> str:
        """Why it cannot be replayed, once a corrected driver has departed from it; else empty."""
        return self.clock.departure if self.clock.outdated else ""

    @property
    def remaining(self) -> int:
        """How many recorded operations have not been played."""
        return len(self.clock.entries)


class _Player:
    """A resource manager and a clock, both driven by the recording."""

    def __init__(self, path: Path, entries: list[_Entry], outdated: bool) -> None:
        self.outdated = outdated
        self.departure = ""
        self.entries = entries[::-1]
        self._path = path
        self._time = entries[0].time if entries else 0.0

    def now(self) -> float:
        return self._time

    def sleep(self, seconds: float) -> None:
        self._fail_if_recorded("sleep")

    def open_resource(self, address: str) -> "_RecordedLink":
        self._fail_if_recorded("open", address)
        return _RecordedLink(self, address)

    def play(self, address: str, operation: str, sent: bytes | None = None) -> Any:
        if not self.departure and (difference := self._compare(address, operation, sent)):
            # A recording that only ends early is that of a killed run, whatever its version.
            self.outdated = self.outdated and bool(self.entries)
            self.departure = f"{_OUTDATED}\n{difference}" if self.outdated else difference
        if self.departure:
            raise InstrumentError(self.departure)
        entry = self.entries.pop()
        self._time = entry.time
        if entry.failure is not None:
            raise entry.failure
        return entry.data

    def _fail_if_recorded(self, operation: str, address: str | None = None) -> None:
        if self.entries and (entry := self.entries[-1]).operation == operation:
            self.play(address or entry.address, operation)

    def _compare(self, *attempt: Any) -> str:
        if not self.entries:
            return f"{self._path}: the recording ends before the driver's {_describe(*attempt)}"
        entry = self.entries[-1]
        recorded = (
            entry.address,
            entry.operation,
            entry.data if entry.operation == "write" else None,
        )
        if attempt == recorded:
            return ""
        return (
            f"{self._path}, line {entry.line}: the recording has {_describe(*recorded)}, "
            f"but the driver tried {_describe(*attempt)}"
        )


class _RecordedLink(Link):
    """Gives each read what it gave then, however the backend had cut it."""

    def __init__(self, player: _Player, address: str) -> None:
        self.resource_name = address
        self._play = partial(player.play, address)

    def write(self, data: bytes, timeout: float) -> None:
        self._play("write", data)

    def read_bytes(self, count: int, timeout: float) -> bytes:
        return self._play("read")

    def read_line(self, timeout: float, line_end_optional: bool = False) -> bytes:
        return self._play("read")

    def poll(self, timeout: float) -> int:
        return self._play("poll")

    def clear(self, timeout: float) -> None:
        self._play("clear")

    def close(self) -> None:
        pass
