"""Turning Ctrl-C, SIGTERM or a closed console into one exception, and none while turning off."""

import ctypes
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # each platform has some of them
_CONSOLE_ENDS = (2, 5, 6)  # Windows' events for a closed console, a log-off and a shutdown
_CONSOLE_GRACE = 20.0  # seconds. Windows ends the process by then, and after 5 for a closed console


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
def _console_close_interrupts() -> Iterator[None]:
    """On Windows, make closing the console act as Ctrl-C, and wait for the block to end.

    Windows calls the handler on a thread of its own, and ends the process when it returns. Left
    to Python, that is before any signal handler has run.
    """
    if sys.platform != "win32":
        yield
        return
    ended = threading.Event()

    @ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)
    def on_event(event: int) -> bool:
        if event not in _CONSOLE_ENDS:
            return False  # Ctrl-C and Ctrl-Break go on to Python's own handler
        signal.raise_signal(signal.SIGINT)
        ended.wait(_CONSOLE_GRACE)
        return True

    set_handler = ctypes.windll.kernel32.SetConsoleCtrlHandler
    set_handler(on_event, True)
    try:
        yield
    finally:
        ended.set()  # first, since removing a handler may wait for it to return
        set_handler(on_event, False)


@contextmanager
def interrupts() -> Iterator[Interrupts]:
    """Handle the signals for the length of the block. Only the main thread gets any."""
    handler = Interrupts()
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
                ignored = signal.getsignal(number) == signal.SIG_IGN
                if not (ignored and number.name == "SIGHUP"):  # nohup means to survive a logout
                    old = signal.signal(number, handler)
                    stack.callback(signal.signal, number, signal.SIG_DFL if old is None else old)
            stack.enter_context(_console_close_interrupts())
        yield handler
    if handler.deferred:
        raise KeyboardInterrupt
