"""How long ``bjtbench --help`` takes."""

import shutil
import subprocess
import sys
from pathlib import Path

from harness import Row, median_time, peer_python, show

TARGET = 2.5


def seconds(*command: object) -> float:
    return median_time(
        lambda: subprocess.run(list(map(str, command)), check=True, capture_output=True)
    )


def measure() -> list[Row]:
    ours = seconds(shutil.which("bjtbench", path=Path(sys.executable).parent), "--help")
    numpy = seconds(sys.executable, "-c", "import numpy")
    peer = seconds(peer_python(), "-c", "import pymeasure.instruments.agilent.agilent4156")
    others = f"`import numpy` {numpy:.3f} s; PyMeasure's driver {peer:.2f} s"
    cells = (f"{ours:.3f} s", others, f"{ours / numpy:.2f} of numpy", f"at most {TARGET}")
    return [Row("`bjtbench --help`", *cells, ours <= TARGET * numpy)]


if __name__ == "__main__":
    show(measure())
