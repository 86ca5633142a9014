"""Saving sweeps beside QCoDeS, reading a large MDM file beside DMT-core, and how reading scales.

The files go in the system's temporary folder. Point TMPDIR at a real disk if that is in memory.
"""

import tempfile
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import REPEATS, Row, median_time, peer, show

from bjtbench.measurements import Provenance, Sweep, convert, read, write

SWEEPS, POINTS = 100, 100
FREQUENCIES = np.linspace(1e8, 2.01e10, 201)
BIASES = 500


def gummel_plots() -> list[Sweep]:
    """Return sweeps as a run saves them: four forced voltages and four seven-digit currents."""
    rng, zeros = np.random.default_rng(0), np.zeros(POINTS)
    ve = np.linspace(-0.3, -0.993, POINTS).round(6)
    sweeps = []
    for _ in range(SWEEPS):
        exact = 1e-17 * np.exp(-ve / 0.026) * rng.normal(1, 0.01, (4, POINTS))
        currents = dict(zip(("ib", "ic", "ie", "is"), np.char.mod("%.6e", exact), strict=True))
        columns = {"vb": zeros, "vc": zeros, "ve": ve, "vs": zeros, **currents}
        origin = Provenance(temperature=300.15, instruments=("HEWLETT-PACKARD,4155C",))
        status = dict.fromkeys(columns, zeros)
        limits = dict.fromkeys(currents, 0.05)
        sweeps.append(Sweep(columns, status, ("vb", "vc", "ve", "vs"), limits, origin))
    return sweeps


def saving(folder: Path) -> Row:
    """Time a file a sweep, with and without the sync to disk."""
    sweeps, points = gummel_plots(), SWEEPS * POINTS

    def microseconds(durable: bool) -> float:
        def save() -> None:
            run = Path(tempfile.mkdtemp(dir=folder))
            for number, sweep in enumerate(sweeps):
                write(sweep, run / f"{number}.csv", durable=durable)

        return median_time(save) / points * 1e6

    synced, unsynced = microseconds(True), microseconds(False)
    arrays = [list(sweep.columns.values()) for sweep in sweeps]
    np.savez(
        folder / "sweeps.npz", names=[f"x_{name}" for name in sweeps[0].columns], sweeps=arrays
    )
    seconds = peer("qcodes_save.py", folder / "sweeps.npz", REPEATS)
    theirs = {way: time / points * 1e6 for way, time in seconds.items()}
    return Row(
        f"Saving {points:,} points of eight readings in {SWEEPS} sweeps, durably",
        f"{synced:.1f} us a point, of which the sync to disk is {synced - unsynced:.1f}",
        f"QCoDeS: {theirs['arrays']:.1f} us a point as an array a sweep, "
        f"{theirs['whole']:.1f} as one array, {theirs['points']:.0f} one by one",
        f"{theirs['arrays'] / synced:.2f} times as fast as an array a sweep "
        f"({theirs['arrays'] / unsynced:.2f} without the sync)",
        "Faster than its arrays",
        synced < theirs["arrays"],
    )


def write_mdm(path: Path, biases: int) -> Path:
    """Write S-parameters against bias as IC-CAP does, and the bare rows beside them."""
    names = " ".join(f"{part}:S({i},{j})" for i in "12" for j in "12" for part in "RI")
    text = [
        "! VERSION = 6.00\nBEGIN_HEADER\n ICCAP_INPUTS",
        f"  freq F LIN 1 1e8 2.01e10 {len(FREQUENCIES)} 1e8",
        f"  vb V B GROUND SMU_B 0.01 LIN 2 0 {(biases - 1) / 1000} {biases} 0.001",
        "  vc V C GROUND SMU_C 0.1 CON 1\n ICCAP_OUTPUTS",
        "  ic I C GROUND SMU_C M\n  S S B C GROUND NWA M\nEND_HEADER",
    ]
    rng, bare = np.random.default_rng(0), []
    for bias in range(biases):
        s = rng.normal(size=(len(FREQUENCIES), 8))
        rows = np.column_stack([FREQUENCIES, np.full(len(s), bias * 1e-6), s])
        bare.append("\n".join("  " + "%-15.6g " * len(row) % tuple(row) for row in rows))
        text += [f"\nBEGIN_DB\n ICCAP_VAR vb {bias / 1000}\n ICCAP_VAR vc 1\n"]
        text += [f" #freq ic {names}", bare[-1], "END_DB"]
    path.write_text("\n".join([*text, ""]), encoding="ascii")
    path.with_suffix(".bare").write_text("\n".join([*bare, ""]), encoding="ascii")
    return path


def reading(path: Path) -> Iterator[Row]:
    """Time one large MDM file."""
    megabytes = path.stat().st_size / 1e6
    ours = median_time(lambda: read(path))
    bare = median_time(lambda: np.loadtxt(path.with_suffix(".bare")))
    theirs = peer("dmt_read.py", path, REPEATS)
    assert theirs["rows"] == read(path).s.size / 4
    work, speed = (
        f"Reading a {megabytes:.0f} MB MDM file, header kept",
        f"{megabytes / ours:.0f} MB/s",
    )
    faster, dmt = theirs["seconds"] / ours, f"DMT-core: {megabytes / theirs['seconds']:.0f} MB/s"
    yield Row(work, speed, dmt, f"{faster:.1f} times as fast", "Faster", faster > 1)
    numpy = f"numpy.loadtxt on the bare numbers: {megabytes / bare:.0f} MB/s"
    yield Row(
        work, speed, numpy, f"{ours / bare:.2f} times its time", "At most 2", ours <= 2 * bare
    )


def cost(path: Path) -> tuple[float, float]:
    """Return the milliseconds and the peak megabytes that reading takes."""
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return median_time(lambda: read(path)) * 1e3, peak / 1e6


def scaling(small: Path, large: Path) -> Row:
    """Compare a file with one of ten times the size."""
    (time, memory), (long_time, large_memory) = cost(small), cost(large)
    ratios = long_time / time, large_memory / memory
    return Row(
        f"Reading {large.suffix[1:].upper()} at ten times the size",
        f"{long_time:.0f} ms, {large_memory:.0f} MB",
        f"A tenth of the file: {time:.0f} ms, {memory:.1f} MB",
        f"{ratios[0]:.1f} times the time, {ratios[1]:.1f} times the memory",
        "Linear: at most 15 times",  # the small file fits the processor's cache
        max(ratios) <= 15,
    )


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        small = write_mdm(folder / "small.mdm", BIASES // 10)
        large = write_mdm(folder / "large.mdm", BIASES)
        tables = [convert(path, path.with_suffix(".csv")) for path in (small, large)]
        return [saving(folder), *reading(large), scaling(small, large), scaling(*tables)]


if __name__ == "__main__":
    show(measure())
