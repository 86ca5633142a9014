"""Hold the shipped ``gummel_poon`` sequence to the card's accuracy limits, on 20 random devices.

``python tests/support/card_on_bench.py [NOISE]``. Half are PNP, and the analyzers take turns.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from gp_devices import TOLERANCES, random_transistor
from stations import Quiet, put, shipped_config

from bjtbench.runner import run

ANALYZERS = ("HP4145B", "HP4155A", "HP4155C")


def errors_and_sigmas(seed, noise):
    truth = random_transistor(seed).parameters
    config = shipped_config("bicmos_npn") | {"seed": seed, "noise": noise}
    config["device"] |= {"parameters": truth, "polarity": "pnp" if seed % 2 else "npn"}
    config["station"]["dc_analyzer"]["model"] = ANALYZERS[seed % 3]
    with tempfile.TemporaryDirectory() as folder:
        sim = put(Path(folder, "config.yaml"), config)
        done = run("gummel_poon", sim=sim, out=Path(folder, "run"), observer=Quiet())
        found = done.parsed_results.parameters
    return [(found[n].value / truth[n] - 1, found[n].sigma / truth[n]) for n in TOLERANCES]


if __name__ == "__main__":
    noise = float(sys.argv[1]) if sys.argv[1:] else 1.0
    errors, sigmas = np.abs([errors_and_sigmas(seed, noise) for seed in range(20)]).T
    print("| Parameter | Limit | Worst of 20 | Within two sigma |\n|---|---|---|---|")
    for (name, limit), error, sigma in zip(TOLERANCES.items(), errors, sigmas, strict=True):
        print(
            f"| {name} | {100 * limit:g} % | {100 * error.max():.2g} % | {sum(error < 2 * sigma)} |"
        )
