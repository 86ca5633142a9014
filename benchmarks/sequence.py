"""Whole sequences on the simulated bench's virtual clock, against the instruments' own time."""

import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

from harness import Row, show

from bjtbench.runner import Observer, run
from bjtbench.runner.execution import instrument_control

RUNS = (
    ("forward_gummel", "bicmos_npn"),
    ("forward_gummel", "integrated_npn"),
    ("substrate_gummel", "integrated_npn"),
    ("floating_voltage", "lateral_pnp"),
    ("delta_isub", "lateral_pnp"),
    ("quasi_saturation", "high_voltage_npn"),
    ("gummel_poon", "bicmos_npn"),
    ("ft_sweep", "bicmos_npn"),
    ("reverse_h21", "bicmos_npn"),
)
TARGET = 1.05


class Silent(Observer):
    def tell(self, text: str) -> None:
        pass


def timed_run(sequence: str | Path, config: str | Path) -> tuple[float, float, Any]:
    """Return the time from first to last bus operation, the measuring in it, and the results."""
    benches, make = [], instrument_control.make_bench

    def keep(*arguments: object) -> object:
        benches.append(make(*arguments))
        return benches[-1]

    with (
        tempfile.TemporaryDirectory() as out,
        mock.patch.object(instrument_control, "make_bench", keep),
    ):
        results = run(sequence, sim=config, out=out, observer=Silent()).results
    return benches[0].clock.now(), benches[0].instrument_time, results


def measure() -> list[Row]:
    """The virtual clock is deterministic, so each sequence runs once."""
    rows = []
    for sequence, config in RUNS:
        total, own, _ = timed_run(sequence, config)
        work, ratio = f"`{sequence}` on `{config}`, virtual clock", total / own
        cells = (f"{total:.1f} s", f"instrument time {own:.1f} s", f"{ratio:.3f}")
        rows.append(Row(work, *cells, f"at most {TARGET}", ratio <= TARGET))
    return rows


if __name__ == "__main__":
    show(measure())
