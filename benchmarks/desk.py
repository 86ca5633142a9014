"""The wait at the desk as the user meets it: whole commands, with their reports."""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from itertools import count
from pathlib import Path

from harness import HERE, REPEATS, Row, show

BJTBENCH = shutil.which("bjtbench", path=Path(sys.executable).parent)
KNOWN = HERE.parent / "tests" / "data" / "known-answers" / "npn"


def in_turns(*commands: list[object]) -> list[float]:
    """Return each command's median time. They take turns, to share any drift."""
    rounds, numbers = [], count()
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(1 + REPEATS):  # the first round warms the caches
            rounds.append([])
            for command in commands:
                out = ["--out", Path(folder, str(next(numbers)))] if command[0] == BJTBENCH else []
                start = time.perf_counter()
                subprocess.run(list(map(str, command + out)), check=True, capture_output=True)
                rounds[-1].append(time.perf_counter() - start)
    return [statistics.median(times) for times in zip(*rounds[1:], strict=True)]


def measure() -> list[Row]:
    wafer = [BJTBENCH, "run", "forward_gummel", "--sim", "wafer", "--wafer", "demo_wafer"]
    card, scipy, drawn, bare = in_turns(
        [BJTBENCH, "extract", "gummel-poon", KNOWN],
        [sys.executable, "-c", "import scipy.optimize"],
        wafer,
        [*wafer, "--no-report"],
    )
    return [
        Row(
            "`extract gummel-poon` on 12 files, with its report",
            f"{card:.2f} s",
            f"`import scipy.optimize`: {scipy:.2f} s",
            f"{card / scipy:.1f}",
            "at most 5",
            card <= 5 * scipy,
        ),
        Row(
            "A dry run of 49 dies, with its report",
            f"{drawn:.2f} s",
            f"without the report: {bare:.2f} s",
            f"{drawn / bare:.2f}",
            "at most 2",
            drawn <= 2 * bare,
        ),
    ]


if __name__ == "__main__":
    show(measure())
