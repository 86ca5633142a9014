"""A wafer run at 50 and at 500 dies, and its re-extraction on one core and on two."""

import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import REPEATS, Row, show

# Each run is a process of its own, so that its peak memory is its own. Imports are not timed.
# The peak is Linux's VmHWM: getrusage would report this process's, which a child inherits.
CHILD = """
import json, sys, time
from bjtbench.runner import extract_files, run
work, source, out = sys.argv[1:]
run("forward_gummel", sim="wafer", out=out + "-warm")
start = time.perf_counter()
if work == "run":
    run("forward_gummel", sim="wafer", wafer=source, out=out)
else:
    extract_files("gummel", [source], out=out, jobs=int(work))
peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024
print(json.dumps([time.perf_counter() - start, peak]))
"""


def child(work: str, source: Path, out: Path) -> list[float]:
    command = [sys.executable, "-c", CHILD, work, source, out]
    return json.loads(subprocess.check_output(command))


def medians(jobs: dict[str, tuple[str, Path]], folder: Path) -> list[list[float]]:
    """Return each job's median seconds and megabytes. They take turns, to share any drift."""
    rounds = [
        [child(*job, folder / f"{name}-{repeat}") for name, job in jobs.items()]
        for repeat in range(REPEATS)
    ]
    return [
        list(map(statistics.median, zip(*runs, strict=True))) for runs in zip(*rounds, strict=True)
    ]


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        dies = [(x, y) for x in range(-13, 14) for y in range(-13, 14)]
        dies.sort(key=lambda die: die[0] ** 2 + die[1] ** 2)
        for count in (50, 500):
            (folder / f"{count}.yaml").write_text(json.dumps({"name": "m", "dies": dies[:count]}))
        small, large = medians({n: ("run", folder / f"{n}.yaml") for n in ("50", "500")}, folder)
        one, two = medians({n: (n, folder / "500-0") for n in ("1", "2")}, folder)
    time, memory, speed = large[0] / small[0], large[1] / small[1], one[0] / two[0]
    return [
        Row(
            "Dry run of 500 dies: time",
            f"{large[0]:.1f} s",
            f"50 dies: {small[0]:.2f} s",
            f"{time:.1f}",
            "linear (at most 11)",
            time <= 11,
        ),
        Row(
            "Dry run of 500 dies: peak memory",
            f"{large[1]:.0f} MB",
            f"50 dies: {small[1]:.0f} MB",
            f"{memory:.2f}",
            "flat (at most 1.1)",
            memory <= 1.1,
        ),
        Row(
            "Re-extracting 500 dies on two cores",
            f"{two[0]:.2f} s",
            f"one process: {one[0]:.2f} s",
            f"{speed:.2f} times faster",
            "1.7",
            speed >= 1.7,
        ),
    ]


if __name__ == "__main__":
    show(measure())
