"""Devices at several temperatures and sizes, measured in ngspice, and a card's error on them.

Run it for the figures: ``python tests/support/library_devices.py [gp] [drift] [vbic] [sizes]
[wafer]``.
"""

import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import vbic_devices
from gp_devices import random_transistor
from places import REAL, ROOT

from bjtbench.extraction import extract
from bjtbench.extraction.method import Size
from bjtbench.extraction.pipeline import SizedDevice, extract_library
from bjtbench.measurements import Provenance, Sweep, read
from bjtbench.models.card import model_text
from bjtbench.models.ngspice import simulate
from bjtbench.runner import open_run, run
from bjtbench.simulation.config import load_config

OPTIONS = ".options gmin=1e-18 reltol=1e-8 abstol=1e-14 vntol=1e-10 itl1=500"
CELSIUS = (-40, 27, 85, 125)
PNP_SIZES = {"DUT1": (2, 10), "DUT2": (1, 10), "DUT6": (2, 2), "DUT7": (1, 2), "DUT10": (1, 1)}
VBIC = {
    **{"IS": 1e-15, "NF": 1.005, "IBEI": 8e-18, "NEI": 1.01, "IBEN": 2e-14, "NEN": 1.9},
    **{"IBCI": 3e-16, "IBCN": 2e-14, "VEF": 50, "VER": 6, "IKF": 0.012, "IKR": 0.01},
    **{"RE": 4, "RBX": 30, "RBI": 90, "RCX": 20, "RCI": 10, "RTH": 900},
    **{"XIS": 3.4, "XII": 2.8, "XIN": 2.5, "XRE": 0.6, "XRBX": 0.9, "XRBI": 1.2, "XRCX": 1.0},
}


def currents(card, celsius, size="", **forces):
    """Return IB, IC and IE of a card's DUT, or of a `thermal_node` device, at forced voltages."""
    forces = dict(zip(forces, np.broadcast_arrays(*forces.values()), strict=True))
    rows = range(len(forces["vb"]))
    name = "DUT_SUB" if ".subckt DUT_SUB" in card else "DUT"
    letter = "x" if ".subckt" in card else "q"
    lines = [
        card,
        vbic_devices.OPTIONS if "LEVEL=9" in card else OPTIONS,
        f".temp {celsius}",
        ".op",
    ]
    for row in rows:
        lines.append(f"{letter}{row} c{row} b{row} e{row} s{row} {name} {size}")
        lines += [f"{v}{row} {v[1]}{row} 0 {forces[v][row]:.12g}" for v in forces]
    (op,) = simulate("\n".join(lines), timeout=8)
    return forces | {f"i{t}": np.array([-op[f"i(v{t}{row})"][0] for row in rows]) for t in "bce"}


def measure(card, sign, celsius, seed, size="", outputs=True):
    """Return noisy Gummel plots and output curves, at voltages that follow the temperature."""
    rng, shift = np.random.default_rng([seed, celsius + 300]), -1.6e-3 * (celsius - 27)
    gummel = np.arange(0.4, 1.0, 0.01) + shift
    vb, vc = np.repeat(np.array([0.72, 0.78, 0.84]) + shift, 16), np.tile(np.linspace(0, 3, 16), 3)
    sweeps = {"forward_gummel": (gummel, gummel, 0, 0)}
    if outputs:
        sweeps |= {"reverse_gummel": (gummel, 0, gummel, -3), "forward_output": (vb, vc, 0, 0)}
    data = []
    for name, levels in sweeps.items():
        forces = {v: sign * x for v, x in zip(("vb", "vc", "ve", "vs"), levels, strict=True)}
        columns = currents(card, celsius, size, **forces)
        for key in ("ib", "ic", "ie"):
            gain, offset = rng.normal(size=(2, len(columns[key])))
            columns[key] = columns[key] * (1 + 2e-4 * gain) + 2e-13 * offset
        data.append(Sweep(columns, provenance=Provenance(f"{name}_{celsius}", celsius + 273.15)))
    return data


def warm_transistor(seed, drifting=False):
    rng = np.random.default_rng([seed, 2])
    extra = {"EG": rng.uniform(1.05, 1.22), "XTI": rng.uniform(2, 5), "XTB": rng.uniform(0.8, 2.2)}
    if drifting:
        extra |= {"TNF1": rng.uniform(-1e-4, 1e-4), "TNE1": rng.uniform(-5e-4, 5e-4)}
        extra |= {name: rng.uniform(1e-3, 5e-3) for name in ("TRE1", "TRB1", "TRM1", "TRC1")}
        extra |= {"TRB2": rng.uniform(0, 1e-5), "TIKF1": rng.uniform(-3e-3, 0)}
    return random_transistor(seed, **extra)


def thermal_node(seed):
    """Return a random VBIC NPN whose temperature is forced through its thermal node.

    ngspice 39 hangs more than 100 K above TNOM, so that is 50 degC.
    """
    rng = np.random.default_rng([seed, 3])
    spread = {
        name: 0.005 if name in ("NF", "NEI") else 0.1 if name == "NEN" else 0.3 for name in VBIC
    }
    p = {name: value * (1 + spread[name] * rng.uniform(-1, 1)) for name, value in VBIC.items()}
    p |= {name: rng.uniform(1.08, 1.2) for name in ("EA", "EAIE", "EAIC", "EANE", "EANC")}
    p["TNF"] = rng.uniform(-1e-4, 1e-4)
    cells = " ".join(f"{name}={value:.7g}" for name, value in p.items())
    return p, (
        ".subckt DUT c b e s\nq1 c b e s t M TEMP=50\n"
        f"bt 0 t I=(temper-50)/{p['RTH']:.7g}\nrt t 0 1e15\n"
        f".model M NPN LEVEL=9 TNOM=50 {cells}\n.ends"
    )


def prediction_error(card, truth, sign, celsius, size="", most=1e-3):
    """Return the worst error of IC and IB in percent, for IC from 100 nA to the `most`."""
    vb = sign * (np.arange(0.45, 0.95, 0.02) - 1.6e-3 * (celsius - 27))
    true = currents(truth, celsius, vb=vb, vc=vb, ve=0, vs=0)
    inside = (abs(true["ic"]) > 1e-7) & (abs(true["ic"]) < most)
    model = currents(card, celsius, size, vb=vb[inside], vc=vb[inside], ve=0, vs=0)
    return 100 * max(np.abs(model[i] / true[i][inside] - 1).max() for i in ("ic", "ib"))


def left_out_temperature(method, truth, sign, seed):
    """Leave out one of five temperatures, each in turn by the seed, and predict it."""
    others = [-40, 0, 27, 85, 125]
    left = others.pop(seed % 5)
    result = extract(method, [m for t in others for m in measure(truth, sign, t, seed)])
    return left, prediction_error(result.card, truth, sign, left), result


def pnp(name):
    width, length = PNP_SIZES[name]
    files = sorted(REAL.glob(f"ihp*/pnpMPA/*_{name}.mdm"))
    return SizedDevice(name, Size(width * 1e-6, length * 1e-6), files)


def pnp_errors(card, name):
    """Return the RMS errors of IC and IB in percent, from 0.62 V up to 0.8 V and up to 1 V."""
    device = pnp(name)
    sweep = read(next(path for path in device.data if "fg_vcb0" in path.name))
    sweep = sweep.take(sweep["ve"] - sweep["vb"] > 0.619)
    forces = {v: sweep[v] for v in ("vb", "vc", "ve")} | {"vs": sweep["vc"]}
    model = currents(card, 27, f"w={device.size.width} l={device.size.length}", **forces)
    return [
        100
        * np.sqrt(np.mean((model[i] / sweep[i] - 1)[sweep["ve"] - sweep["vb"] < top + 1e-3] ** 2))
        for top in (0.8, 1.0)
        for i in ("ic", "ib")
    ]


def tight_chip(folder):
    """Write the config 'test_chip' without what its card lacks: leakage and pad resistance."""
    text = (ROOT / "sim_configs" / "test_chip.yaml").read_text(encoding="utf-8")
    text = text.replace("resistance: 0.1 ohm", "resistance: 0 ohm")
    path = Path(folder, "chip.yaml")
    path.write_text(re.sub(r"(?m)^ +I[CE]BO:.*\n", "", text), encoding="utf-8")
    return path


def bench_errors(folder):
    """Return the worst error in percent of a dry run's library, by sub-site and temperature.

    The truth is the bench's own device on the die that the library names.
    """
    card, errors = (folder / "model.lib").read_text(encoding="utf-8"), {}
    x, y = map(int, re.search(r"at x = (\S+) and y = (\S+)\.", card).groups())
    config = load_config(ROOT / "sim_configs" / "test_chip.yaml")
    for site in open_run(folder).sites():
        place = site.parsed_record.site
        if (place.x, place.y) == (x, y):
            truth = model_text(config.device(x, y, place.subsite).transistor())
            size = f"w={place.width} l={place.length} nx={place.count or 1}"
            celsius = round(place.chuck - 273.15)
            errors[place.subsite, celsius] = prediction_error(card, truth, 1, celsius, size, 2e-2)
    return errors


def _wafer_figures():
    with tempfile.TemporaryDirectory() as out:
        done = run("library", sim=tight_chip(out), wafer="three_sizes", out=Path(out, "run"))
        for (subsite, celsius), error in bench_errors(done.path).items():
            print(f"{subsite} at {celsius} degC: within {error:.2f} % from 100 nA to 20 mA")


def _plain_figures():
    rows = []
    for seed in range(20):
        device = warm_transistor(seed)
        data = [m for t in CELSIUS for m in measure(model_text(device), device.polarity, t, seed)]
        found = extract("gummel-poon", data).parameters
        pairs = [(found[name], device.parameters[name]) for name in ("EG", "XTI", "XTB")]
        rows.append([(p.value / true - 1, (p.value - true) / p.sigma) for p, true in pairs])
    for name, (errors, scores) in zip(
        ("EG", "XTI", "XTB"), np.transpose(rows, (1, 2, 0)), strict=True
    ):
        print(
            f"{name}: worst {100 * abs(errors).max():.3f} %, error over sigma "
            f"{np.sqrt(np.mean(scores**2)):.2f} RMS and {abs(scores).max():.2f} at worst"
        )


def _drift_figures():
    for seed in range(20):
        device = warm_transistor(seed, drifting=True)
        left, error, _ = left_out_temperature(
            "gummel-poon", model_text(device), device.polarity, seed
        )
        print(f"Gummel-Poon {seed}: {left} degC is predicted within {error:.2f} %", flush=True)


def _vbic_figures():
    for seed in range(5):
        left, error, _ = left_out_temperature("vbic", thermal_node(seed)[1], 1, seed)
        print(f"VBIC {seed}: {left} degC is predicted within {error:.2f} %", flush=True)


def _size_figures():
    for name in PNP_SIZES:
        card = extract_library(
            "gummel-poon", [pnp(other) for other in PNP_SIZES if other != name]
        ).card
        errors = "IC {:.1f} % and IB {:.1f} % up to 0.8 V, {:.1f} % and {:.1f} % up to 1 V"
        print(
            f"{name} {PNP_SIZES[name]} left out: {errors.format(*pnp_errors(card, name))}",
            flush=True,
        )


if __name__ == "__main__":
    FIGURES = {
        "gp": _plain_figures,
        "drift": _drift_figures,
        "vbic": _vbic_figures,
        "sizes": _size_figures,
        "wafer": _wafer_figures,
    }
    for wanted in sys.argv[1:] or FIGURES:
        FIGURES[wanted]()
