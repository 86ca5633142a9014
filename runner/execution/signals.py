"""Turning Ctrl-C and SIGTERM into one exception, and none while the outputs are going off."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # each platform has some of them


class Interrupts:
    """The first signal raises `KeyboardInterrupt`. After it, or once shielded, none does."""

    shielded = False
    deferred = False

    def __call__(self, number: int, frame: object) -> None:
        if self.shielded:
            self.deferred = True
        else:
            self.shielded = True
            raise KeyboardInterrupt


@contextmanager
def interrupts() -> Iterator[Interrupts]:
    """Handle the signals for the length of the block. Only the main thread gets any."""
    handler, previous = Interrupts(), {}
    try:
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
                ignored = signal.getsignal(number) == signal.SIG_IGN
                if not (ignored and number.name == "SIGHUP"):  # nohup means to survive a logout
                    previous[number] = signal.signal(number, handler)
        yield handler
    finally:
        for number, old in previous.items():
            signal.signal(number, signal.SIG_DFL if old is None else old)
    if handler.deferred:
        raise KeyboardInterrupt
