"""The `parametric` sequence against ngspice, on seeded random cards and a VBIC subcircuit.

As a command, it prints the largest errors:
    python tests/support/parametric_figures.py [CARDS]
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from gp_devices import random_transistor, spice
from stations import Quiet, put, station

from bjtbench.models.card import model_text
from bjtbench.models.ngspice import simulate
from bjtbench.runner import run
from bjtbench.simulation.emulators.catalog import smu_resistance

ANALYZERS = ("HP4145B", "HP4155A", "HP4156C")
VBIC = """\
.subckt part c b e s
q1 c b e s t vbic
.model vbic npn level=4 is=2e-17 ibei=2e-19 iben=1e-15 nen=2 ibci=5e-18 vef=40 ver=6 ikf=20m
+ re=3 rbx=20 rbi=60 rcx=10 rci=30 avc1=2.4 avc2={avc2} pc=0.7 mc=0.33 rth=2000
.ends
"""


def _results(folder, sim, analyzer, **settings):
    where = station(analyzer, bias_tees=None, network_analyzer=None, c_meter=None)
    where["dc_analyzer"]["lead_resistance"] = smu_resistance(analyzer)
    found = run(
        "parametric",
        sim=sim,
        station=put(folder / "station.yaml", where),
        settings=settings,
        out=folder / "out",
        observer=Quiet(),
    )
    return {n: p["value"] for n, p in found.results["parameters"].items() if not p.get("bound")}


def card_errors(folder, seed):
    """Return the errors on one card: VBE_ON's in volts, and the others' relative."""
    rng, card = np.random.default_rng(seed), random_transistor(seed)
    wider = {"IS": 10 ** rng.uniform(-1, 3), "BF": rng.uniform(0.5, 4), "IKF": rng.uniform(1, 10)}
    card = replace(card, parameters={k: v * wider.get(k, 1) for k, v in card.parameters.items()})
    current, volts, sign = rng.choice([1e-5, 1e-4, 1e-3, 5e-3]), rng.uniform(1, 4), card.polarity
    path = put(folder / "part.lib", model_text(card))
    found = _results(folder, path, ANALYZERS[seed % 3], hfe_current=current, hfe_voltage=volts)

    def columns(**forces):
        solved = spice(card, {name: sign * level for name, level in {**forces, "ve": 0}.items()})
        return {name: sign * values for name, values in solved.items()}

    active = columns(ib=current * np.geomspace(1e-3, 1, 150), vc=volts, vs=-1)
    log_ib, vbe = (
        np.interp(np.log(current), np.log(active["ic"]), column)
        for column in (np.log(active["ib"]), active["vb"])
    )
    early = columns(vb=vbe - 0.1, vc=np.array([1.0, 2.0]), vs=-1)
    slope = np.diff(early["ic"]).item()
    errors = {
        "HFE": found["HFE"] / (current / np.exp(log_ib)) - 1,
        "VBE_ON": found["VBE_ON"] - vbe,
        "VAF": found["VAF"] / (early["ic"][0] / slope - (1 - vbe + 0.1)) - 1,
    }
    if columns(ib=current / 10, vc=2, vs=-1)["ic"].item() < current:  # too little gain to saturate
        assert "VCE_SAT" not in found
        return errors
    saturated = columns(ib=current / 10, ic=current, vs=-1)
    return errors | {"VCE_SAT": found["VCE_SAT"] / saturated["vc"].item() - 1}


def bvceo_error(folder, avc2, analyzer, current=1e-4):
    """With the base open, ngspice's BVCEO is where IB passes through 0 at this emitter current."""
    text = VBIC.format(avc2=avc2)
    device = {"kind": "ngspice", "polarity": "npn", "library": "part.lib", "subcircuit": "part"}
    put(folder / "part.lib", text)
    pins = ["collector", "base", "emitter", "substrate"]
    config = put(folder / "config.yaml", {"format": 1, "device": device | {"pins": pins}})
    found = _results(folder, config, analyzer, breakdown_current=current)
    sources = f"vb b 0 0\nvc c 0 1\nie e 0 {current}\nvs s 0 -2\n.nodeset all=0\n.dc vc 0 15 0.02"
    (sweep,) = simulate(f"{text}x1 c b e s part\n{sources}", partial=True)
    turn = np.flatnonzero(sweep["i(vb)"] > 0)[0]
    around = slice(turn - 1, turn + 1)
    truth = np.interp(0, sweep["i(vb)"][around], (sweep["v(c)"] - sweep["v(e)"])[around])
    return found["BVCEO"] / truth - 1


def main(cards):
    def fresh(work, *arguments):
        with tempfile.TemporaryDirectory() as folder:
            return work(Path(folder), *arguments)

    errors = [fresh(card_errors, seed) for seed in range(cards)]
    for name in ("HFE", "VBE_ON", "VCE_SAT", "VAF"):
        sizes = [abs(error[name]) for error in errors if name in error]
        worst = f"{max(sizes) * 1e3:.2f} mV" if name == "VBE_ON" else f"{max(sizes):.2%}"
        print(f"{name}: {worst} on {len(sizes)} cards")
    for avc2, analyzer in zip((12, 20, 28), ANALYZERS, strict=True):
        print(f"BVCEO, AVC2 = {avc2}, {analyzer}: {fresh(bvceo_error, avc2, analyzer):+.2%}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 60)
