"""How a run tells its caller what is happening, and asks the operator."""

import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ..measurements import BjtbenchError, Measurement


def _discard_typing() -> None:
    """Drop keys pressed earlier, or a stray Enter would put bias on while the probes are moving."""
    if not (sys.stdin and sys.stdin.isatty()):
        return
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        termios.tcflush(sys.stdin, termios.TCIFLUSH)


class Observer:
    """Subclass this and override what you need. Calls should return quickly: instruments wait."""

    def started(self, folder: Path, simulated: bool) -> None:
        """The run folder exists."""

    def progress(self, site: str, step: str, done: float, total: float) -> None:
        """`done` of the `total` expected seconds are over. On a wafer, both follow the pace."""

    def measured(self, site: str, step: str, so_far: Callable[[], Measurement]) -> None:
        """A step has more data. `so_far` builds it, which costs time only if called."""

    def extracted(self, site: str, results: Mapping[str, Any]) -> None:
        """A site of a wafer has its ``results.json``."""

    def tell(self, text: str) -> None:
        """Something that the operator should know now."""
        print(text, file=sys.stderr)

    def prompt(self, text: str) -> None:
        """Ask the operator to do something, and return when it is done. No output is on."""
        _discard_typing()
        print(f"\n{text}\nPress Enter when done. ", end="", file=sys.stderr, flush=True)
        if not sys.stdin or not sys.stdin.readline():
            raise BjtbenchError(f"the operator is needed, but standard input is closed: {text}")
