"""Running a circuit in ngspice and reading its vectors back."""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..measurements.errors import BjtbenchError

Vectors = dict[str, NDArray[Any]]

_TIMEOUT = 120.0  # seconds; the slowest check takes a few
_NO_SOLUTION = r"(?i)stepping|convergence|timestep too small|iteration limit|singular matrix"
_INSTALL = (
    "ngspice is not installed, or not on PATH. Get it with 'apt install ngspice' (Debian, "
    "Ubuntu), 'brew install ngspice' (macOS) or from https://ngspice.sourceforge.io (Windows). "
    "Measuring and extraction do not need it."
)


class SpiceError(BjtbenchError):
    """ngspice is missing, or could not simulate the circuit."""


class NoConvergence(SpiceError):
    """ngspice took the circuit, and found no solution."""


def find_ngspice() -> str | None:
    """Return the path of ngspice; on Windows, of its console build."""
    return shutil.which("ngspice_con") or shutil.which("ngspice")


def require_ngspice() -> str:
    """Return the path of ngspice, or say how to get it."""
    if program := find_ngspice():
        return program
    raise SpiceError(_INSTALL)


def simulate(circuit: str, *, timeout: float = _TIMEOUT, partial: bool = False) -> list[Vectors]:
    """Run the dot-analyses in `circuit` (no title, no ``.end``) and return one dict for each.

    Vector names are ngspice's, in lower case: ``v(c)``, ``i(vb)``, ``frequency``, ``time``.
    With `partial`, a sweep that fails on the way gives the points that it had solved.
    """
    program = require_ngspice()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "deck.cir").write_text(f"bjtbench\n{circuit}\n.end\n", encoding="utf-8")
        try:
            done = subprocess.run(
                [program, "-n", "-b", "-r", "out.raw", "deck.cir"],
                cwd=folder,
                # Its worker threads spin, which is slower than one thread on these small circuits.
                env={**os.environ, "OMP_THREAD_LIMIT": "1"},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=timeout,
            )
        except subprocess.TimeoutExpired:
            raise SpiceError(f"ngspice did not finish within {timeout:g} s") from None
        raw = Path(folder, "out.raw")
        usable = raw.exists() and (partial or not done.returncode)
        plots = _read_raw(raw.read_bytes()) if usable else []
    if not plots or not all(len(vector) for vector in plots[0].values()):
        output = (done.stderr or done.stdout).strip()
        kind = NoConvergence if re.search(_NO_SOLUTION, output) else SpiceError
        raise kind(f"ngspice failed: {output[-600:]}")
    return plots


def _read_raw(raw: bytes) -> list[Vectors]:
    plots = []
    start = 0
    while marker := re.compile(rb"Binary:\r?\n").search(raw, start):
        header = raw[start : marker.start()].decode(errors="replace")
        names = re.findall(r"^\t\d+\t(\S+)", header, re.MULTILINE)
        points = int(re.findall(r"No\. Points:\s*(\d+)", header)[0])
        kind = np.complex128 if re.search(r"Flags:.*complex", header) else np.float64
        if not points:  # a failed analysis leaves its count unwritten
            points = (len(raw) - marker.end()) // (len(names) * np.dtype(kind).itemsize)
        table = np.frombuffer(raw, kind, points * len(names), marker.end())
        plots.append(dict(zip(names, table.reshape(points, len(names)).T, strict=True)))
        if "frequency" in names:  # its imaginary part is uninitialised memory
            plots[-1]["frequency"] = plots[-1]["frequency"].real
        start = marker.end() + table.nbytes
    return plots
