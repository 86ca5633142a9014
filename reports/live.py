"""A page that shows a run's curves as they come, drawn where it cannot hold up the instruments."""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Self

from ..measurements import BjtbenchError, Measurement
from ..measurements.atomic import PARTIAL_SUFFIX
from ..runner.storage.folder import LIVE
from .page import Picture, write_page

_INTERVAL = 0.5  # seconds between two frames of one step; the page reloads every two

Frames = dict[str, tuple[str, Measurement]]  # the site and the data, by step


class Watcher:
    """Keeps ``live.html`` in a run folder current. No failure of it reaches the caller."""

    def __init__(self, folder: str | Path) -> None:
        self.page = Path(folder) / LIVE
        self._process: subprocess.Popen[bytes] | None = None
        self._sender = threading.Thread(target=self._send, daemon=True)
        self._news = threading.Condition()
        self._frames: Frames = {}
        self._open = False
        self._simulated = False
        self._latest, self._due = ("", ""), 0.0
        self._dropped: Callable[[], Measurement] | None = None

    def __enter__(self) -> Self:
        with suppress(OSError, BjtbenchError):
            _show(self.page, "waiting")
            # Not multiprocessing: on Windows that would run the user's script a second time.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, self.page],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                # Out of the reach of Ctrl-C, on POSIX and on Windows.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            self._open = True
            self._sender.start()
        return self

    def offer(self, site: str, step: str, so_far: Callable[[], Measurement]) -> None:
        """Pass on a step's data, or drop it if the last was only just taken. Never waits."""
        if not self._open:
            return
        if (site, step) == self._latest and time.monotonic() < self._due:
            self._dropped = so_far
            return
        if self._dropped and step != self._latest[1]:  # so that a finished step is shown whole
            self._post(*self._latest, self._dropped)
        self._post(site, step, so_far)
        self._latest, self._due, self._dropped = (site, step), time.monotonic() + _INTERVAL, None

    def _post(self, site: str, step: str, so_far: Callable[[], Measurement]) -> None:
        with suppress(Exception):
            data = so_far()
            self._simulated = data.provenance.simulated
            with self._news:
                self._frames.pop(step, None)
                self._frames[step] = site, data
                self._news.notify()

    def _send(self) -> None:
        """Each time that the drawing process asks, give it the newest frame of each step."""
        assert self._process and self._process.stdin and self._process.stdout
        with suppress(Exception), self._process.stdin as to, self._process.stdout as asks:
            while asks.read(1):
                with self._news:
                    self._news.wait_for(lambda: self._frames or not self._open)
                    frames, self._frames = self._frames, {}
                pickle.dump(frames, to)
                to.flush()
        self._open = False

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        with self._news:
            self._open = False
            self._news.notify()
        with suppress(OSError, BjtbenchError):
            if self._process:
                self._process.kill()
                self._process.wait()
                self._sender.join()
            for leftover in self.page.parent.glob(f".{LIVE}.*{PARTIAL_SUFFIX}"):
                leftover.unlink()
            _show(self.page, "stopped" if error else "finished", self._simulated)


def _show(page: Path, state: str, simulated: bool = False, *pictures: Picture) -> None:
    content = {"title": page.resolve().parent.name, "time": time.strftime("%H:%M:%S")}
    write_page(page, "live.html", **content, state=state, simulated=simulated, pictures=pictures)


def _serve(page: Path) -> None:
    """Draw frames from standard input until it closes, as it does when the run's process dies."""
    if hasattr(os, "nice"):
        os.nice(10)
    from .plots.drawing import draw
    from .plots.raw_data import plots_of

    shown: dict[str, list[Picture]] = {}
    simulated = False
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while os.write(sys.stdout.fileno(), b"?"):
            frames: Frames = pickle.load(sys.stdin.buffer)
            for step, (site, data) in frames.items():
                simulated = data.provenance.simulated
                with suppress(Exception):  # the next frame may do better
                    plots = plots_of(f"{site} {step}".strip(), data)
                    pictures = [Picture(p.name, p.title, draw(p, simulated)) for p in plots]
                    shown = {step: pictures} | {s: old for s, old in shown.items() if s != step}
                    _show(page, "running", simulated, *(p for old in shown.values() for p in old))
    _show(page, "stopped", simulated)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
