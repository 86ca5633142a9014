"""A run as it happens, on standard error: site, step, time left and the latest results."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from ..measurements import BjtbenchError, Measurement, UsageError
from ..measurements.units import format_quantity
from ..reports.quantities import marked
from ..runner import Observer, UnsafeError, open_run
from ..runner.execution.contact import PolarityError
from ..runner.storage.records import Results
from .terminal import SIMULATED, clock_time, console, say

if TYPE_CHECKING:
    from ..reports.live import Watcher

_SHOWN = 4  # results on a site's line


def _report_so_far(folder: Path) -> None:
    from ..reports import write_report

    with suppress(BjtbenchError, OSError):  # the disk may be full
        if open_run(folder).data_paths() or any(open_run(folder).sites()):
            write_report(folder)


class Display(Observer):
    """A progress bar on a terminal, and a line a step or site in a log."""

    def __init__(
        self, *, watch: bool = False, measuring: bool = True, report: bool = False
    ) -> None:
        self._watch, self._measuring, self._report = watch, measuring, report
        self._stack = ExitStack()
        self._watcher: Watcher | None = None
        self._folder: Path | None = None
        self._step = ""
        stream = console(stderr=True)
        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TextColumn("{task.fields[left]}"),
            console=stream,
            transient=True,
            refresh_per_second=4,
            redirect_stdout=False,
            disable=not stream.is_terminal,
        )
        self._task = self._bar.add_task("connecting", total=None, left="")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._stack.close()
        resumable = not isinstance(error, UsageError | PolarityError)
        if error and self._folder and self._measuring and resumable:
            error.add_note(f"Finished steps are saved. To go on: bjtbench resume {self._folder}")
            if (
                self._report
                and isinstance(error, BjtbenchError)
                and not isinstance(error, UnsafeError)
            ):
                _report_so_far(self._folder)  # an interrupt or a live output must not wait for it

    def started(self, folder: Path, simulated: bool) -> None:
        self._folder = folder
        if simulated and self._measuring:
            self.tell(f"Dry run. {SIMULATED}")
        if self._watch:
            from ..reports.live import Watcher

            self._watcher = self._stack.enter_context(Watcher(folder))
            self.tell(f"Watch it at {self._watcher.page.resolve().as_uri()}")
        if not self._bar.disable:
            self._stack.enter_context(self._bar)

    def progress(self, site: str, step: str, done: float, total: float) -> None:
        left = f"{clock_time(max(total - done, 0.0))} left" if self._measuring else ""
        where = f"{site} {step}".strip()
        self._bar.update(self._task, description=where, completed=done, total=total, left=left)
        if self._bar.disable and self._measuring and where != self._step:
            self.tell(f"{where} ({left})")
        self._step = where

    def measured(self, site: str, step: str, so_far: Callable[[], Measurement]) -> None:
        if self._watcher:
            self._watcher.offer(site, step, so_far)

    def extracted(self, site: str, results: Mapping[str, Any]) -> None:
        found = Results.from_json(results, site)
        best = [(n, p) for n, p in found.parameters.items() if not n.endswith("_paper")]
        values = [
            f"{n} {marked(format_quantity(p.value, p.unit), p.bound)}"
            for n, p in best[:_SHOWN]
            if p.value is not None
        ]
        verdict = found.errors or (["pass"] if found.passed else ["FAIL"])
        self.tell(f"{site}: {', '.join([*values, *verdict])}")

    def tell(self, text: str) -> None:
        with suppress(OSError, SystemExit):  # a closed terminal must not end a night's run
            say(text, stream=self._bar.console)

    def prompt(self, text: str) -> None:
        if self._bar.disable:
            return super().prompt(text)
        self._bar.stop()
        super().prompt(text)
        self._bar.start()
