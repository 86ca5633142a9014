"""Print the Gummel-Poon figures of docs/validation.md: ``python tests/support/gp_figures.py``."""

import numpy as np
from gp_devices import TOLERANCES, TRUTH, random_trials
from gp_real import DEVICES, ft_errors, gummel_errors
from places import KNOWN, REAL

from bjtbench.extraction import extract
from bjtbench.measurements import data_files, read


def card_of(paths):
    return extract("gummel-poon", map(read, paths), pick=True)


def simulated():
    known = card_of(data_files(KNOWN / "npn")).parameters
    errors, sigmas, _ = random_trials()
    print("| Parameter | Limit | Known | Worst of 20 | Median error | Median sigma | In 2σ |")
    print("|---|---|---|---|---|---|---|")
    for name, limit in TOLERANCES.items():
        error, sigma = np.abs(errors[name]), sigmas[name]
        cells = (
            limit,
            abs(known[name].value / TRUTH[name] - 1),
            error.max(),
            *np.median([error, sigma], 1),
        )
        texts = " | ".join(f"{100 * cell:.2g} %" for cell in cells)
        print(f"| {name} | {texts} | {np.sum(error < 2 * sigma)} |")
    inside = [np.abs(errors[name]) < 2 * sigmas[name] for name in errors]
    print(f"\nAll {len(inside)} parameters: {np.mean(inside):.1%} within two sigma\n")


def real():
    print("| Device | Foundry IC, IB | Ours | With that Gummel plot left out |\n|---|---|---|---|")
    for name, device in DEVICES.items():
        others = [path for path in device.files() if device.gummel not in path.name]
        if name.startswith("1668"):  # no other file has its base current: take its twin's card
            others = DEVICES["1668_1_2_3" if name == "1668_1_4_5" else "1668_1_4_5"].files()
        fits = [device.files()] if name == "sky130_npn" else [device.files(), others]
        errors = [device.foundry, *(gummel_errors(card_of(paths).card, device) for paths in fits)]
        print(f"| {name} | " + " | ".join("{:.1f} %, {:.1f} %".format(*e) for e in errors) + " |")
    print("\n| Device | File | Worst fT error at equal VBE | At equal IC |\n|---|---|---|---|")
    for folder in sorted(REAL.glob("ihp*/HBT/*")):
        card = card_of(data_files(folder)).card
        for path in sorted(folder.glob("spar_vc[be]*")):
            if "S_deemb" not in read(path).extra:
                continue
            errors = " | ".join(f"{abs(e).max():.1f} %" for e in ft_errors(card, path))
            print(f"| {folder.name} | {path.stem} | {errors} |")


if __name__ == "__main__":
    simulated()
    if REAL.is_dir():
        real()
