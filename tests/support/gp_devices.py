"""Seeded random Gummel-Poon devices, measured in ngspice like those of known-answers/npn."""

import json
import re
from dataclasses import replace

import numpy as np
from places import KNOWN

from bjtbench.extraction import extract
from bjtbench.measurements import NetworkSweep, Provenance, Sweep
from bjtbench.models import Transistor
from bjtbench.models.card import model_text
from bjtbench.models.ngspice import simulate

TRUTH = json.loads((KNOWN / "npn" / "truth.json").read_text(encoding="utf-8"))
TOLERANCES = {"NF": 0.003, "CJE": 0.02, "CJC": 0.02, "CJS": 0.02, "IS": 0.03, "BF": 0.03}
TOLERANCES |= dict.fromkeys(("BR", "VAF", "VAR", "IKF", "TF", "TR"), 0.05)
TOLERANCES |= {"RE": 0.1, "RC": 0.1, "RB": 0.15}
FREQUENCY = np.geomspace(3e5, 3e9, 61)
OPTIONS = ".options gmin=1e-18 reltol=1e-9 abstol=1e-18 vntol=1e-12 itl1=1000"


def random_transistor(seed, **extra):
    """Every parameter up to 35 % from known-answers (NF and NR: 2 %). Odd seeds are PNP."""
    rng = np.random.default_rng(seed)
    spread = {name: 0.02 if name in ("NF", "NR") else 0.35 for name in TRUTH}
    parameters = {name: v * (1 + spread[name] * rng.uniform(-1, 1)) for name, v in TRUTH.items()}
    return Transistor(parameters | extra, polarity=-1 if seed % 2 else 1)


def spice(card, forces, frequency=None, temperature=300.15, options=OPTIONS):
    """Return ngspice's columns, and S if asked, under forces such as {"ib": ..., "vc": ...}.

    `card` is a Transistor or the text of a model.lib; one with a subcircuit is used through it.
    `frequency` is the arguments of an ``.ac`` line. Each bias has its own copy of the device.
    """
    text = card if isinstance(card, str) else model_text(card)
    device = "q{0} c{0} b{0} e{0} s{0} DUT"
    if subcircuit := re.search(r"(?m)^\.subckt (\w+)", text):
        device = "x{0} c{0} b{0} e{0} s{0} " + subcircuit[1]
    forces = dict(
        zip(forces, np.broadcast_arrays(*map(np.atleast_1d, forces.values())), strict=True)
    )
    rows = range(len(next(iter(forces.values()))))
    lines = [text, options, f".temp {temperature - 273.15}", ".op"]
    for copy in "bc" if frequency else "b":  # one copy driven at each port
        for row in rows:
            tag = f"{copy}{row}"
            lines.append(device.format(tag))
            for (kind, t), values in forces.items():
                source = f"v{t}{tag} {t}{tag} 0" if kind == "v" else f"i{t}{tag} 0 {t}{tag}"
                lines.append(f"{source} dc {values[row]:.15g} ac {int(t == copy)}")
    plots = simulate("\n".join([*lines, f".ac {frequency}" if frequency else ""]), timeout=20)
    op = next(plot for plot in plots if "frequency" not in plot)
    columns = {}
    for t in "bces":
        columns["v" + t] = np.array([op[f"v({t}b{row})"][0] for row in rows])
        if "v" + t in forces:
            columns["i" + t] = np.array([-op[f"i(v{t}b{row})"][0] for row in rows])
    columns |= {name: np.array(values, dtype=float) for name, values in forces.items()}
    if not frequency:
        return columns
    ac = next(plot for plot in plots if "frequency" in plot)
    y = np.array([[[-ac[f"i(v{i}{j}{row})"] for j in "bc"] for i in "bc"] for row in rows])
    return columns, y_to_s(np.moveaxis(y, -1, 1))


def y_to_s(y):
    return np.linalg.solve(np.eye(2) + 50 * y, np.eye(2) - 50 * y)


def _with_pads(s):
    """Return S behind series leads and shunt pads; None is the short dummy."""
    jw = 2j * np.pi * FREQUENCY[:, None, None]
    leads = np.array([[1.5, 0.3], [0.3, 1.4]]) + jw * np.array([[40, 8], [8, 36]]) * 1e-12
    pads = jw * np.array([[30, -3], [-3, 27]]) * 1e-15
    if s is None:
        return y_to_s(pads + np.linalg.inv(leads))[None]
    y = y_to_s(s / 50) / 50
    return y_to_s(pads + np.linalg.solve(np.eye(2) + y @ leads, y))


def _family(outer, inner):
    return np.repeat(outer, len(inner)), np.tile(inner, len(outer))


def measure(transistor, seed=0, density=1, cold=False, solve=spice):
    """Return a whole set of measurements by role. `density` multiplies the number of biases."""
    rng = np.random.default_rng([seed, 1])
    sign = transistor.polarity

    def line(start, stop, points):
        return np.linspace(start, stop, (points - 1) * density + 1)

    def noisy(name, columns, forced):
        for key in sorted(columns.keys() - forced.keys()):
            gain, offset = rng.normal(size=(2, len(columns[key])))
            error = 1e-5 * offset if key[0] == "v" else 2e-4 * gain * columns[key] + 2e-13 * offset
            columns[key] = columns[key] + error
        return Sweep(columns, provenance=Provenance(name, 300.15))

    def dc(name, **forces):
        forces = {key: sign * np.asarray(value) for key, value in forces.items()}
        return noisy(name, solve(transistor, forces), forces)

    def network(name, s, bias=None):
        noise = rng.normal(0, 1e-4, (2, *s.shape))
        bias = bias or Sweep({}, provenance=Provenance(name, 300.15))
        return NetworkSweep(FREQUENCY, s + noise[0] + 1j * noise[1], bias)

    def rf(name, **forces):
        forces = {key: sign * np.asarray(value) for key, value in forces.items()}
        columns, s = solve(transistor, forces, "dec 15 3e5 3e9")
        return network(name, _with_pads(s), noisy(name, columns, forces))

    def cv(name, column, junction, top):
        v = line(-3, top, round((top + 3) / 0.05) + 1)
        cj, vj, mj = (transistor.parameters[key + junction] for key in ("CJ", "VJ", "MJ"))
        c = cj * (1 - v / vj) ** -mj * (1 + rng.normal(0, 5e-4, len(v)))
        return Sweep({column: v, "c": c}, provenance=Provenance(name, 300.15))

    gummel, steps = line(0.3, 1.1, 81), [0.7, 0.75, 0.8, 0.85]
    vb, vc = _family(steps, line(0, 4, 81))
    vb_reverse, ve = _family(steps, line(0, 2, 41))
    data = [
        dc("forward_gummel", vb=gummel, vc=gummel, ve=0, vs=0),
        dc("reverse_gummel", vb=gummel, vc=0, ve=gummel, vs=-3),
        dc("forward_output", vb=vb, vc=vc, ve=0, vs=0),
        dc("reverse_output", vb=vb_reverse, vc=0, ve=ve, vs=-3),
        dc("flyback", ib=line(5e-5, 5e-3, 100), ic=0, ve=0, vs=0),
        rf("forward_s", vb=line(0.74, 0.92, 13), vc=2, ve=0, vs=-3),
        rf("reverse_s", vb=0, vc=-line(0.7, 0.98, 8), ve=0, vs=-3),
        network("open", _with_pads(np.tile(np.eye(2), (1, len(FREQUENCY), 1, 1)))),
        network("short", _with_pads(None)),
    ]
    if cold:
        data.append(rf("cold_base", vb=line(-2, 0.4, 13), vc=0, ve=0, vs=0))
        data.append(rf("cold_collector", vb=0, vc=line(0, 3, 13), ve=0, vs=0))
    else:
        data += [
            cv("cv_be", "vbe", "E", 0.3),
            cv("cv_bc", "vbc", "C", 0.3),
            cv("cv_cs", "vsc", "S", 0),
        ]
    return {measurement.name: measurement for measurement in data}


def random_trials():
    """Extract 20 devices; return the relative errors and sigmas by name, and all warnings.

    Half are PNP, and half of those have the substrate on the base, as ngspice has by default.
    """
    errors, sigmas, warnings = [], [], []
    for seed in range(20):
        device = replace(random_transistor(seed), lateral=seed % 4 == 3)
        result = extract("gummel-poon", measure(device, seed).values())
        found = [(result.parameters[name], true) for name, true in device.parameters.items()]
        errors.append([parameter.value / true - 1 for parameter, true in found])
        sigmas.append([parameter.sigma / true for parameter, true in found])
        warnings += result.warnings
    return *(dict(zip(TRUTH, np.transpose(t), strict=True)) for t in (errors, sigmas)), warnings
