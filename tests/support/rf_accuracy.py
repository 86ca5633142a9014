"""Print the errors of three methods on 20 random ngspice devices, half of them PNP."""

import tempfile
from pathlib import Path

import numpy as np
import rf

from bjtbench.extraction import extract
from bjtbench.verification import verify

SEEDS = range(20)
NOISY = {"stop": 6e9, "noise": 1e-3, "lead": 3.0}


def row(method, name, case, measure, factor=1.0, changes=None, early=False):
    errors, sigmas = [], []
    for seed in SEEDS:
        device = rf.random_device(seed, **(changes or {}))
        device["TR"] *= factor
        settings = {"vaf": device["VAF"], "var": device["VAR"]} if early else {}
        found = extract(method, measure(device, (-1) ** seed, seed), settings).parameters[name]
        truth = device[name.removesuffix("_paper")]
        if found.bound:
            assert (found.value < truth) == (found.bound == "lower"), (name, seed)
            continue
        errors.append(100 * (found.value / truth - 1))
        sigmas.append(100 * (found.sigma or np.nan) / truth)
    if bounds := len(SEEDS) - len(errors):
        case += f"{'; ' if case else ''}{bounds} more are bounds, each on its right side"
    size = np.abs(errors)
    honest = f"{np.median(sigmas):.2f} % | {np.sum(size < 2 * np.array(sigmas))}"
    honest = " | " if name.endswith("_paper") else honest
    spread = f"{min(errors):+.1f} to {max(errors):+.1f} %"
    print(f"| {name} | {case} | {spread} | {np.median(size):.2f} % | {honest} |", flush=True)


def gummel(device, sign, seed):
    return [rf.gummel(device, sign, seed=seed)]


def network(biases, **bench):
    return lambda device, sign, seed: rf.s_parameters(device, biases, sign, seed=seed, **bench)


def circuits(card):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "card.lib").write_text(card, encoding="utf-8")
        return rf.values(verify(Path(folder, "card.lib")))


if __name__ == "__main__":
    print("| Result | Case | Error | Median error | Median sigma | Within 2 sigma |")
    print("|---|---|---|---|---|---|")
    row("gummel", "IS", "", gummel)
    row("gummel", "NF", "", gummel)
    row("gummel", "NF", "`vaf` and `var` given", gummel, early=True)
    method, reverse = "reverse-transit-time", network(rf.REVERSE)
    row(method, "TR", "", reverse)
    row(method, "TR", "8 times larger", reverse, factor=8)
    row(method, "TR", "8 times smaller", reverse, factor=1 / 8)
    row(method, "TR", "noisy bench", network(rf.REVERSE, **NOISY))
    row(method, "TR", "`vaf` and `var` given", reverse, early=True)
    row(method, "TR_paper", "", reverse)
    row(method, "BR", "", reverse)
    method, past = "transit-frequency", rf.PAST_THE_PEAK
    row(method, "TF", "", network(rf.FORWARD))
    row(method, "TF", "XTF = 10, ITF = 20 mA", network(past), changes=rf.PEAKED)
    row(method, "TF", "the same, noisy bench", network(past, **NOISY), changes=rf.PEAKED)
    row(method, "TF_paper", "", network(rf.FORWARD))
    print("\nThe known NPN in circuits:", circuits(rf.card(rf.TRUTH)))
    folder = [rf.known(path.stem) for path in (rf.KNOWN / "npn").glob("*.[cms]*")]
    print("Its extracted card:", circuits(extract("gummel-poon", folder).card))
    for tr in (1e-9, 5e-9):
        print(f"With TR = {tr}:", circuits(rf.card(rf.TRUTH | {"TR": tr})))
