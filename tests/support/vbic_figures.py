"""Print the VBIC figures of the README and docs/validation.md, in some minutes.

    python tests/support/vbic_figures.py [real] [left-out] [random]

The measured devices are judged in ngspice by all_curves.py, which lies beside their data. With
IHP_LIBRARY set to the foundry's cornerHBT.lib, its cards are judged too.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from places import REAL
from vbic_devices import JUDGED, random_trial

from bjtbench.extraction import extract
from bjtbench.measurements import read

# The highest VBE that is judged, and the foundry's instance.
DEVICES = {
    "npn13g2_T00": (0.96, None),  # its stated size does not match its currents
    "npn13g2_T03": (0.96, "npn13G2 Nx=8"),
    "npn13g2l_T04": (0.96, "npn13G2l Nx=4 le=5u"),
    "npn13g2v_T02": (0.90, None),
    **{f"DUT{k}": (np.inf, None) for k in (1, 2, 6, 7, 10)},
}
COLUMNS = {
    "Gummel IC/IB": ("gummel ic", "gummel ib"),
    "Forced VB: IC/IB": ("out_vb ic", "out_vb ib"),
    "Forced IB: IC/VBE": ("out_ib ic", "out_ib vb"),
    "Saturation IC/IB": ("saturation ic", "saturation ib"),
    "Reverse IB": ("reverse ib",),
    "fT": ("hot ft",),
    "Worst biased Y": ("hot y",),
}
KINDS = {
    "Gummel plots": "fg_",
    "forced VB": "fo_vb",
    "forced IB": "fo_ib",
    "VCB = 0.5 V RF": "vcb05.",
}


def files_of(name):
    return sorted([*REAL.glob(f"ihp*/HBT/{name}/*"), *REAL.glob(f"ihp*/pnpMPA/*{name}.mdm")])


def judged(name, paths, library, instance=None):
    """Return one table row's cells, and the count of points that ngspice did not reach."""
    sys.path.append(str(REAL.parent / "tools"))
    import all_curves

    # Where a second file corrects a de-embedded result, it alone counts.
    paths = [path for path in paths if not path.with_stem(path.stem + "_deemb").exists()]
    device = all_curves.device_text(library, instance, instance and "hbt_typ")
    errors = all_curves.errors(device, *all_curves.load(paths, DEVICES[name][0], 0.05))
    rms = {family: all_curves.rms_percent(e) for family, e in errors.items()}
    if hot := [value for family, value in rms.items() if family.startswith("hot y")]:
        rms["hot y"] = max(hot)
    if name.startswith("npn"):  # there, "reverse" is the substrate diode
        rms.pop("reverse ib", None)
    cells = ["/".join(f"{rms[f]:.1f}" for f in pair if f in rms) for pair in COLUMNS.values()]
    return [*cells, str(sum(np.isnan(e).sum() for e in errors.values()))]


def fit_and_judge(method, name, fitted, judged_on):
    data, start = list(map(read, fitted)), time.process_time()
    card = extract(method, data, pick=True).card
    seconds = time.process_time() - start
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.lib").write_text(card, encoding="utf-8")
        return [*judged(name, judged_on, Path(folder, "model.lib")), f"{seconds:.1f} s"]


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def head(*first):
    cells = (*first, *COLUMNS, "Unsolved", "Time")
    row(*cells)
    row(*["---"] * len(cells))


def real():
    head("Device", "Card")
    for name, (_, instance) in DEVICES.items():
        paths = files_of(name)
        if instance and (library := os.environ.get("IHP_LIBRARY")):
            row(name, "foundry", *judged(name, paths, library, f"x1 c b e s {instance}"), "")
        for method in ("gummel-poon", "vbic"):
            row(name, method, *fit_and_judge(method, name, paths, paths))


def left_out(name="npn13g2_T03"):
    head(f"Left out of {name}")
    paths = files_of(name)
    for kind, part in KINDS.items():
        rest = [path for path in paths if part not in path.name]
        # The judge needs a DC curve to tell the polarity by.
        unseen = [
            path for path in paths if path not in rest or ("RF" in kind and "fg_vcb0_" in path.name)
        ]
        row(kind, *fit_and_judge("vbic", name, rest, unseen))


def random():
    trials = [random_trial(seed) for seed in range(20)]
    row("Parameter", "Worst of 20", "Median error", "Median sigma", "In 2σ")
    row(*["---"] * 5)
    for name in JUDGED:
        error, sigma = np.abs([trial[name] for trial in trials]).T
        cells = (f"{100 * x:.2g} %" for x in (error.max(), np.median(error), np.median(sigma)))
        row(name, *cells, str(np.sum(error < 2 * sigma)))


if __name__ == "__main__":
    tables = {"real": real, "left-out": left_out, "random": random}
    for table in sys.argv[1:] or tables:
        if table == "random" or REAL.is_dir():
            tables[table]()
            print()
