"""Plots and HTML from a run folder."""

from collections.abc import Callable
from pathlib import Path

__all__ = ["write_report"]


def write_report(folder: str | Path, *, progress: Callable[[int, int], None] | None = None) -> Path:
    """Write ``report.html`` and ``plots/*.png`` in a run's or an extraction's folder.

    Return the page's path. A wafer's sites get their own reports too, in several processes, so on
    Windows and macOS a script must call this under ``if __name__ == "__main__":``.
    `progress` is told how many of how many drawings are done.
    """
    from ..runner.storage.folder import SITES, open_run
    from .device import write_device_report
    from .wafer import write_wafer_report

    run = open_run(folder)
    write = write_wafer_report if (run.path / SITES).is_dir() else write_device_report
    return write(run, progress)
