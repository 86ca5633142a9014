"""What every benchmark shares: timing, the peers' environment, and the result table."""

import json
import os
import statistics
import subprocess
import sys
import time
import venv
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# One thread, as the command line sets it. It takes effect only if numpy is not yet imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

REPEATS = 5
HERE = Path(__file__).resolve().parent
PEERS = Path(os.environ.get("BJTBENCH_PEERS", HERE.parent / ".venv-peers"))


@dataclass(frozen=True)
class Row:
    """One line of the table."""

    work: str
    ours: str
    peer: str
    ratio: str
    target: str
    met: bool


def median_time(work: Callable[[], object], repeats: int = REPEATS) -> float:
    """Return the median wall time of `work` in seconds, after one run that warms caches."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def peer_python() -> Path:
    """Return the interpreter of the peers' own environment, making it on first use."""
    python = PEERS / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    ready = PEERS / "ready"
    if not ready.exists():
        print(f"Installing the peers in {PEERS}", file=sys.stderr)
        venv.create(PEERS, with_pip=True)
        requirements = HERE / "peers" / "requirements.txt"
        subprocess.run([python, "-m", "pip", "install", "-q", "-r", requirements], check=True)
        ready.touch()
    return python


def peer(script: str, *arguments: object) -> Any:
    """Run ``peers/<script>`` in the peers' environment; its last line of output is JSON."""
    command = [peer_python(), HERE / "peers" / script, *map(str, arguments)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(output.splitlines()[-1])


def show(rows: Iterable[Row]) -> None:
    """Print rows as a Markdown table, each as soon as it is measured."""
    print("| Work | bjtbench | Compared with | Ratio | Target | Met |\n|---|---|---|---|---|---|")
    for row in rows:
        cells = (row.work, row.ours, row.peer, row.ratio, row.target, "yes" if row.met else "no")
        print(f"| {' | '.join(cells)} |", flush=True)
