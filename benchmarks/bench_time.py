"""Bench time and sigmas of the shipped sequences, against the first release's files.

Both run on today's emulators and extractors. The clock is virtual and the noise is seeded, so the
figures do not depend on the host.
"""

import statistics
import subprocess
import tempfile
from pathlib import Path

import yaml
from harness import HERE, Row, show
from sequence import timed_run

FIRST_RELEASE = "6a18260"
RUNS = (
    ("substrate_gummel", "integrated_npn", ("HP4155C", "HP4155A", "HP4145B")),
    ("reverse_h21", "bicmos_npn", ("HP4145B",)),
    ("ft_sweep", "bicmos_npn", ("HP4145B",)),
    ("gummel_poon", "bicmos_npn", ("HP4145B", "HP4155A", "HP4155C")),
    ("gummel_poon", "vertical_pnp", ("HP4155C",)),  # DC alone
)
NOISES = (1, 3)
SEEDS = range(8)  # a sigma is itself estimated from the scatter, so one run is not enough
MOST_TIME, MOST_SIGMA = 0.5, 1.2
_MOST_NAMED = 3  # results; a card's are given as their median


def first_release_file(sequence: str, folder: Path) -> Path:
    """Write a sequence as the first release shipped it."""
    command = ["git", "-C", HERE, "show", f"{FIRST_RELEASE}:sequences/{sequence}.yaml"]
    path = folder / f"{sequence}.yaml"
    path.write_bytes(subprocess.run(command, check=True, capture_output=True).stdout)
    return path


def figures(sequence: str | Path, configs: list[Path]) -> tuple[float, dict[str, float]]:
    """Return the mean bench time, and the mean relative sigma of each result of all the runs."""
    times, runs = [], []
    for config in configs:
        seconds, _, results = timed_run(sequence, config)
        found = results["parameters"].items()
        times.append(seconds)
        runs.append({name: p["sigma"] / abs(p["value"]) for name, p in found if p["sigma"]})
    names = [name for name in runs[0] if all(name in run for run in runs)]
    return statistics.mean(times), {n: statistics.mean(run[n] for run in runs) for n in names}


def compare(sequence: str, config: str, analyzer: str, noise: int, folder: Path) -> Row:
    content = yaml.safe_load((HERE.parent / "sim_configs" / f"{config}.yaml").read_bytes())
    content["station"]["dc_analyzer"]["model"] = analyzer
    configs = [folder / f"seed{seed}.yaml" for seed in SEEDS]
    for seed, path in zip(SEEDS, configs, strict=True):
        path.write_text(yaml.safe_dump(content | {"seed": seed, "noise": noise}), encoding="utf-8")
    old_time, old = figures(first_release_file(sequence, folder), configs)
    new_time, new = figures(sequence, configs)
    ratios = {name: new.get(name, float("inf")) / sigma for name, sigma in old.items()}
    cells = [f"{new_time:.0f} s", f"{old_time:.0f} s"]
    if len(ratios) > _MOST_NAMED:
        judged, worst = statistics.median(ratios.values()), max(ratios, key=ratios.__getitem__)
        text = f"median sigma {judged:.2f} (worst {ratios[worst]:.2f}, {worst})"
    else:
        judged = max(ratios.values())
        text = f"worst sigma {judged:.2f}"
        for index, sigmas in enumerate((new, old)):
            cells[index] += "".join(f", {name} {100 * s:.2f} %" for name, s in sigmas.items())
    return Row(
        f"`{sequence}` on `{config}`, {analyzer}, noise x{noise}",
        cells[0],
        f"first release's file {cells[1]}",
        f"time {new_time / old_time:.2f}, {text}",
        f"at most {MOST_TIME} and {MOST_SIGMA}",
        new_time <= MOST_TIME * old_time and judged <= MOST_SIGMA,
    )


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        return [
            compare(sequence, config, analyzer, noise, Path(folder))
            for sequence, config, analyzers in RUNS
            for analyzer in analyzers
            for noise in NOISES
        ]


if __name__ == "__main__":
    show(measure())
