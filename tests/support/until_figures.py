"""Print how ``until`` does on random devices: ``python tests/support/until_figures.py``.

Each device is run with the target and without it, on the same seed. The bench is made noisy, so
that the first reading seldom suffices. A count of devices, and then sequences, may be given.
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import yaml
from places import ROOT
from stations import Quiet, benches, put, shipped_config

from bjtbench.measurements.units import parse_quantity
from bjtbench.runner import run
from bjtbench.runner.storage.decisions import read_decisions

CASES = (  # sequence, config, noise, result, target in percent
    ("reverse_h21", "bicmos_npn", 1, "TR", 3.0),
    ("reverse_h21", "bicmos_npn", 1, "TR", 0.5),
    ("reverse_h21", "bicmos_npn", 30, "TR", 3.0),
    ("ft_sweep", "bicmos_npn", 10, "TF", 4.0),
    ("substrate_gummel", "integrated_npn", 30, "RB", 0.7),
    ("gummel_poon", "vertical_pnp", 10, "VAF", 0.15),
)
VARIED = ("IS", "BF", "BR", "RB", "RC", "VAF", "TF", "TR", "CJE", "CJC")


def random_config(name, noise, seed):
    config, random = shipped_config(name), np.random.default_rng(seed)
    parameters = config["device"]["parameters"]
    units = {"IS": "A", "RB": "ohm", "RC": "ohm", "VAF": "V", "T": "s", "C": "F"}
    for key in (key for key in VARIED if key in parameters):
        value = parse_quantity(parameters[key], units.get(key, units.get(key[0], "")))
        parameters[key] = value * float(np.exp(random.uniform(-0.4, 0.4)))
    return config | {"noise": noise, "seed": seed}


def measure(sequence, config, name, until):
    content = yaml.safe_load((ROOT / "sequences" / f"{sequence}.yaml").read_bytes())
    content["extract"][0] |= until
    with tempfile.TemporaryDirectory() as folder, benches() as made:
        files = put(Path(folder, "s.yaml"), content), put(Path(folder, "c.yaml"), config)
        done = run(files[0], sim=files[1], out=Path(folder, "run"), observer=Quiet())
        found, outcome = done.parsed_results.parameters.get(name), read_decisions(done.path).until
    if found is None or found.bound:
        return made[0].clock.now(), np.nan, np.nan, outcome.get("0")
    pull = (found.value - config["device"]["parameters"][name]) / found.sigma
    return made[0].clock.now(), 100 * found.sigma / found.value, pull, outcome.get("0")


def summary(runs):
    seconds, sigmas, pulls = np.array([one[:3] for one in runs]).T
    inside = f"{np.sum(np.abs(pulls) < 2)} of {np.sum(np.isfinite(pulls))}"
    cost = f"{np.median(seconds):.0f} s, {np.nanmedian(sigmas):.2f} %"
    return f"{cost}, {inside}, {np.nanmean(pulls):+.2f}"


def main(count, chosen):
    print("Each cell: median time, median sigma, truth within two sigma, mean error in sigmas.\n")
    print("| Sequence | Target | Without | With `until` | How it ended |\n|---|---|---|---|---|")
    for sequence, config, noise, name, percent in CASES:
        if chosen and sequence not in chosen:
            continue
        configs = [random_config(config, noise, seed) for seed in range(count)]
        plain = [measure(sequence, c, name, {}) for c in configs]
        asked = [measure(sequence, c, name, {"until": {name: f"{percent} %"}}) for c in configs]
        ends = Counter()
        for _, sigma, _, outcome in asked:
            assert outcome.met == (sigma <= percent), (sigma, outcome)
            causes = ("time limit", "own error", "drifts", "bound", "not determined")
            ends["met" if outcome.met else next(c for c in causes if c in outcome.text)] += 1
        ended = ", ".join(f"{n} {cause}" for cause, n in ends.most_common())
        cells = (f"{name} {percent:g} %", summary(plain), summary(asked), ended)
        print(f"| `{sequence}`, noise x{noise} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20, sys.argv[2:])
