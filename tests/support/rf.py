"""Seeded random transistors measured in ngspice, and small edits to measurements."""

import json
from dataclasses import replace

import numpy as np
from places import KNOWN, REAL
from skrf.network import s2y, s2z, y2s, z2s

from bjtbench.measurements import Lead, NetworkSweep, Provenance, Sweep, read
from bjtbench.measurements.types import DC_COLUMNS
from bjtbench.models.ngspice import simulate

TRUTH = json.loads((KNOWN / "npn" / "truth.json").read_text(encoding="utf-8"))
FORWARD = [(vb, 2.0) for vb in np.arange(0.74, 0.921, 0.015)]
REVERSE = [(0.0, -vbc) for vbc in np.arange(0.70, 0.981, 0.04)]
PAST_THE_PEAK = [(vb, 2.0) for vb in np.arange(0.74, 1.001, 0.02)]
PEAKED = {"XTF": 10.0, "ITF": 0.02}  # makes fT fall at high current


def random_device(seed, **changes):
    """Every parameter up to 35 % from the known NPN; NF and NR, which are exponents, 2 %."""
    rng = np.random.default_rng(seed)
    device = {name: value * rng.uniform(0.65, 1.35) for name, value in TRUTH.items()}
    return device | {name: rng.uniform(1.0, 1.02) for name in ("NF", "NR")} | changes


def card(device, sign=1):
    values = " ".join(f"{name}={value:.9g}" for name, value in device.items())
    return f".model DUT {'npn' if sign > 0 else 'pnp'} ({values})\n"


def _bench(device, sign, biases, lead, analysis):
    """Two transistors a bias, one driven at each port. The lead carries DC only."""
    lines = [card(device, sign), ".options gmin=1e-18 reltol=1e-7 abstol=1e-16 vntol=1e-9"]
    lines.append(f"vs s 0 {-3 * sign}")
    for k, (vb, vc) in enumerate(biases):
        for port in (0, 1):
            n = f"{k}_{port}"
            lines += [
                f"vb{n} bb{n} 0 dc {sign * vb} ac {1 - port}",
                f"vc{n} cc{n} 0 dc {sign * vc} ac {port}",
                f"q{n} {'' if lead else 'c'}c{n} {'' if lead else 'b'}b{n} 0 s DUT",
            ]
            if lead:
                lines += [f"r{t}{n} {t}{t}{n} {t}{n} {lead} ac=1e-6" for t in "bc"]
    return simulate("\n".join([*lines, analysis]))


def _readings(solution, sign, biases, rng, lead, name):
    vb, vc = sign * np.array(biases).T
    columns = {"vb": vb, "vc": vc, "ve": 0 * vb, "vs": 0 * vb - 3 * sign}
    for t in "bc":
        exact = np.array([-solution[f"i(v{t}{k}_0)"][0] for k in range(len(biases))])
        columns["i" + t] = exact * rng.normal(1, 2e-4, len(vb)) + rng.normal(0, 2e-13, len(vb))
    leads = dict.fromkeys(("base", "collector"), Lead(lead)) if lead else {}
    return Sweep(columns, provenance=Provenance(name, 300.15, leads=leads))


def gummel(device, sign=1, *, seed=0, lead=0.0, vbe=None):
    biases = [(v, v) for v in (np.arange(0.3, 1.101, 0.01) if vbe is None else vbe)]
    (solution,) = _bench(device, sign, biases, lead, ".op")
    return _readings(solution, sign, biases, np.random.default_rng(seed), lead, "gummel")


def s_parameters(device, biases, sign=1, *, seed=0, stop=3e9, noise=1e-4, lead=0.0):
    """Return the device in its pads, the open dummy and the short dummy."""
    rng = np.random.default_rng(seed)
    plots = _bench(device, sign, biases, lead, f".op\n.ac dec 15 300k {stop}")
    ac, op = sorted(plots, key=lambda plot: "frequency" not in plot)
    f = ac["frequency"]
    jw = 2j * np.pi * f[:, None, None]
    pads = jw * np.array([[45e-15, -5e-15], [-5e-15, 50e-15]])
    leads = np.array([[1.5, 0.3], [0.3, 1.4]]) + jw * np.array([[40e-12, 8e-12], [8e-12, 45e-12]])

    def measured(y):
        s = y2s(pads + y)
        return s + noise * (rng.normal(size=s.shape) + 1j * rng.normal(size=s.shape))

    def in_leads(k):
        y = -np.array([[ac[f"i(v{t}{k}_{port})"] for port in (0, 1)] for t in "bc"])
        return s2y(z2s(s2z(y2s(y.transpose(2, 0, 1))) + leads))

    def dummy(name, y):
        return NetworkSweep(f, measured(y)[None], Sweep({}, provenance=Provenance(name)))

    s = np.array([measured(in_leads(k)) for k in range(len(biases))])
    bias = _readings(op, sign, biases, rng, lead, "device")
    return [NetworkSweep(f, s, bias), dummy("open", 0), dummy("short", np.linalg.inv(leads))]


def edited(sweep, **columns):
    """Return the sweep with columns replaced, or removed where None is given."""
    merged = {**sweep.columns, **columns}
    return replace(sweep, columns={k: v for k, v in merged.items() if v is not None})


def noted(sweep, **provenance):
    if isinstance(sweep, NetworkSweep):
        return replace(sweep, bias=noted(sweep.bias, **provenance))
    return replace(sweep, provenance=replace(sweep.provenance, **provenance))


def other_polarity(measurement):
    if isinstance(measurement, NetworkSweep):
        return replace(measurement, bias=other_polarity(measurement.bias))
    return edited(measurement, **{n: -measurement[n] for n in DC_COLUMNS if n in measurement})


def part(network, biases=slice(None), frequencies=slice(None)):
    bias = network.bias.take(biases) if network.bias.columns else network.bias
    s = network.s[biases] if network.bias.columns else network.s
    return NetworkSweep(network.frequency[frequencies], s[:, frequencies], bias)


def known(name, device="npn"):
    (path,) = (KNOWN / device).glob(f"{name}.*")
    return noted(read(path), temperature=300.15)


def real(pattern):
    (path,) = REAL.glob(pattern)
    return read(path)


def values(result):
    return {name: parameter.value for name, parameter in result.parameters.items()}


def warned(result, text):
    return any(text in warning for warning in result.warnings)


def packaged(network, seed):
    """Return the device in a random package, as a vendor's file has it: no dummies, 4 decimals."""
    rng = np.random.default_rng(seed)
    base, collector, emitter = rng.uniform(0.2e-9, 1.2e-9, 3) * [1, 1, 0.5]
    c_be, c_ce, c_bc = rng.uniform(20e-15, 300e-15, 3) * [1, 1, 0.2]
    jw = 2j * np.pi * network.frequency[:, None, None]
    leads = jw * (np.diag([base, collector]) + emitter)
    pads = jw * np.array([[c_be + c_bc, -c_bc], [-c_bc, c_ce + c_bc]])
    s = [y2s(pads + np.linalg.inv(s2z(one) + leads)) for one in network.s]
    return replace(network, s=np.round(s, 4))


def bounds(result):
    return {name: p.bound for name, p in result.parameters.items() if not name.endswith("_paper")}
