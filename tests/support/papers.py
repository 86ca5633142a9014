"""Devices for the DC papers, with known answers, and a noisy instrument to read them.

ngspice solves the integrated and the lateral transistor. SPICE has no model of Kumar and Bhat's
transistor, which follows their equation. The nominal devices reproduce tests/data/known-answers.

``python tests/support/papers.py 300`` prints each method's errors on 300 random devices.
"""

import json
import sys
from collections import defaultdict
from dataclasses import replace

import numpy as np
from places import KNOWN

from bjtbench.extraction import extract
from bjtbench.measurements import read
from bjtbench.measurements.types import Provenance, Sweep
from bjtbench.models.ngspice import simulate

TEMPERATURE = 300.15
SPREAD = 0.35

INTEGRATED = {
    **{"RB": 189.5, "RBM": 46.98, "IRB": 4.013e-4, "RE": 4.988},
    **{"IS": 2.402e-17, "BF": 90.0, "BR": 3.279, "VAF": 45.0, "VAR": 3.403, "IKF": 9.464e-3},
    **{"ISP": 5.382e-18, "BFP": 0.8614, "VAFP": 113.9},
}
LATERAL = {
    **{"REV": 9.197, "REL": 20.0, "RC": 127.2, "RB": 32.71, "R": 10.0},
    **{"IS": 8.281e-17, "BF": 8.968, "BR": 4.424, "VAF": 39.36, "IKF": 2.09e-3},
    **{"ISE": 4.870e-18, "BFE": 2.325, "BRE": 0.02756},  # the emitter's vertical parasitic
    **{"ISC": 1.769e-17, "BFC": 1.793, "BRC": 0.06629},  # the collector's
    "VAFP": 137.0,
}
HIGH_VOLTAGE = {
    **{"TAU_V": 1.091e-5, "I0": 8.827e-5, "hfe0": 75.87, "collector_width": 3e-4},
    **{"collector_area": 6.25e-8, "gummel_number": 1e20, "diffusion_coefficient": 2.4e-3},
}

_OPTIONS = ".options reltol=1e-7 abstol=1e-16 vntol=1e-10 gmin=1e-16 itl1=500 itl2=500"


def scattered(nominal, rng):
    """Return a device with every parameter up to 35 % from the nominal one."""
    return {name: value * rng.uniform(1 - SPREAD, 1 + SPREAD) for name, value in nominal.items()}


def known(folder, *roles):
    """Return sweeps from the known answers, at their temperature, and the true values."""
    sweeps = [read(KNOWN / folder / f"{role}.csv") for role in roles]
    truth = json.loads((KNOWN / folder / "truth.json").read_text(encoding="utf-8"))
    dated = [replace(s, provenance=replace(s.provenance, temperature=TEMPERATURE)) for s in sweeps]
    return dated, truth


def values(result):
    return {name: parameter.value for name, parameter in result.parameters.items()}


def plotted(result, plot, label):
    """Return one series of a result."""
    (figure,) = (p for p in result.plots if p.name == plot)
    return next(series for series in figure.series if series.label == label)


def sweep_of(columns, source="sweep.csv"):
    arrays = np.broadcast_arrays(*columns.values())
    provenance = Provenance(source, TEMPERATURE)
    return Sweep(dict(zip(columns, arrays, strict=True)), provenance=provenance)


def changed(sweep, **columns):
    """Return the sweep with columns replaced, or removed by None. ``is_`` stands for ``is``."""
    merged = {**sweep.columns, **{name.rstrip("_"): v for name, v in columns.items()}}
    kept = {name: v + np.zeros(len(sweep)) for name, v in merged.items() if v is not None}
    return replace(sweep, columns=kept)


def mirrored(sweep):
    """Return the same measurement on the complementary transistor."""
    return changed(sweep, **{name: -column for name, column in sweep.columns.items()})


def noisy(sweep, rng, voltage_step=None):
    """Add the noise of the known answers to whatever was not forced, then round voltages."""
    columns = {name: v for name, v in sweep.columns.items() if name not in sweep.forced}
    for name in columns:
        first, second = rng.standard_normal((2, len(sweep)))
        if name.startswith("i"):
            columns[name] = columns[name] * (1 + 2e-4 * first) + 2e-13 * second
        else:
            columns[name] = columns[name] + 1e-5 * first
            if voltage_step:
                columns[name] = np.round(columns[name] / voltage_step) * voltage_step
    return replace(changed(sweep, **columns), forced=())


def _measure(device, role, forces):
    """Solve `device` under `forces`, by column; one of them is a (start, stop, step) sweep."""
    lines = [device, _OPTIONS]
    for column, force in forces.items():
        t = column[1]
        ends = f"p{t} 0" if column[0] == "v" else f"0 p{t}"
        swept = isinstance(force, tuple)
        lines += [f"{column} {ends} {force[0] if swept else force}", f"vm{t} p{t} {t} 0"]
        if swept:
            start, stop, step = force
            lines.append(f".dc {column} {start} {stop + step / 2} {step}")
    (found,) = simulate("\n".join(lines))
    columns = {f"v{t}": found[f"v({t})"] for t in "bces"}
    columns |= {f"i{t}": found[f"i(vm{t})"] for t in "bces"}
    for column, force in forces.items():
        exact = not isinstance(force, tuple)
        columns[column] = force if exact else np.round(columns[column], 9)
    return replace(sweep_of(columns, f"{role}.csv"), forced=tuple(forces))


def substrate_gummel(p, *, pnp=False, added=0.0, parasitic="", stop=1.2, collector=("ic", 0.0)):
    """Sweep the emitter of a transistor that shares its base resistance with its parasitic."""
    main, other, sign = ("pnp", "npn", -1) if pnp else ("npn", "pnp", 1)
    device = f"""
.func z(x) {{(sqrt(1 + 144*x/pi^2) - 1)/(24/pi^2*sqrt(x))}}
.func crowding(z) {{3*(tan(z) - z)/(z*tan(z)^2)}}
.func rbb(i) {{{p["RBM"]} + {p["RB"] - p["RBM"]}*crowding(z(abs(i)/{p["IRB"]} + 1e-7))}}
bb b bi v = i(vmb)*({added} + rbb(i(vmb)))
qmain c bi e main
qparasitic s c bi parasitic
.model main {main} is={p["IS"]} bf={p["BF"]} br={p["BR"]} vaf={p["VAF"]} var={p["VAR"]}
+ ikf={p["IKF"]} re={p["RE"]}
.model parasitic {other} is={p["ISP"]} bf={p["BFP"]} vaf={p["VAFP"]} {parasitic}
"""
    emitter = (-0.4 * sign, -stop * sign, -0.005 * sign)
    forces = {"vb": 0.0, collector[0]: collector[1], "ve": emitter, "vs": -3.0 * sign}
    return _measure(device, "substrate_gummel", forces)


def _lateral(p, main, parasitics):
    return f"""
be e ei v = -({p["REL"]}*i(vmc) + {p["REV"]}*i(vms) + {p["R"]}*i(vmb))
rb b bi {p["RB"]}
rc c ci {p["RC"]}
qlateral ci bi ei lateral
qemitter s bi ei emitter
qcollector s bi ci collector
.model lateral pnp is={p["IS"]} bf={p["BF"]} br={p["BR"]} vaf={p["VAF"]} ikf={p["IKF"]} {main}
.model emitter pnp is={p["ISE"]} bf={p["BFE"]} br={p["BRE"]} vaf={p["VAFP"]} {parasitics}
.model collector pnp is={p["ISC"]} bf={p["BFC"]} br={p["BRC"]} vaf={p["VAFP"]} {parasitics}
"""


def floating_voltages(p, *, main="", parasitics=""):
    """Return the three floating-voltage sweeps of a lateral PNP, by role."""
    device, common = _lateral(p, main, parasitics), {"ve": 0.0, "ib": (-5e-5, -4e-3, -5e-5)}
    forces = {
        "both_floating": {"ic": 0.0, "is": 0.0},
        "collector_floating": {"ic": 0.0, "vs": -3.0},
        "substrate_floating": {"vc": -3.0, "is": 0.0},
    }
    return {role: _measure(device, role, common | force) for role, force in forces.items()}


def lateral_gummels(p, *, main="", parasitics="", collector=0.65):
    """Return the active and the saturated Gummel sweep of a lateral PNP, by role."""
    device, common = _lateral(p, main, parasitics), {"vb": 0.0, "vs": -3.0}
    return {
        role: _measure(device, role, common | {"vc": vc, "ve": (0.5, 0.85, 0.005)})
        for role, vc in (("gummel_active", 0.0), ("gummel_saturated", collector))
    }


def quasi_saturation(p, low=2e-4, high=3e-2, points=60, onset_fall=0.0):
    """Return hFE against IC at 5 V, from equation 1 of the paper.

    `onset_fall` is the share of I0 that is lost with each decade of IC, as VBE takes up VCE.
    """
    width, diffusion = p["collector_width"], p["diffusion_coefficient"]
    ic = np.geomspace(low, high, points)
    onset = p["I0"] * (1 - onset_fall * np.log10(ic / p["I0"]))
    modulated = width * np.maximum(1 - onset / ic, 0)
    recombination = (1 + p["hfe0"]) / (4 * diffusion * p["TAU_V"])
    injection = ic / (4 * 1.602176634e-19 * diffusion**2 * p["collector_area"] * p["gummel_number"])
    ib = ic / p["hfe0"] * (1 + (recombination + injection) * modulated**2)
    sweep = sweep_of({"vc": 5.0, "ve": 0.0, "ib": ib, "ic": ic}, "quasi_saturation.csv")
    return replace(sweep, forced=("vc", "ve", "ib"))


def random_case(method, seed, *, voltage_step=None, **device):
    """Return noisy sweeps of a scattered device, the method's settings, and the true values.

    Odd seeds give the complementary transistor.
    """
    rng, settings = np.random.default_rng(seed), {}
    if method == "base-resistance":
        truth = scattered(INTEGRATED, rng)
        sweeps = [substrate_gummel(truth, **device)]
    elif method == "collector-lifetime":
        truth = scattered(HIGH_VOLTAGE, rng)
        sweeps = [quasi_saturation(truth, **device)]
        settings = {name: value for name, value in truth.items() if name.islower()}
        settings["profile"] = "linear"
    else:
        truth = scattered(LATERAL, rng)
        measure = floating_voltages if "emitter" in method else lateral_gummels
        sweeps = measure(truth, **device).values()
        settings = {} if "emitter" in method else {"rb": truth["RB"]}
    sweeps = [noisy(sweep, rng, voltage_step) for sweep in sweeps]
    return [mirrored(sweep) if seed % 2 else sweep for sweep in sweeps], settings, truth


def survey(method, devices, *, without=(), **options):
    """Return each parameter's relative errors and uncertainties on random devices, and warnings."""
    found, warnings = defaultdict(list), []
    for seed in range(devices):
        sweeps, settings, truth = random_case(method, seed, **options)
        result = extract(method, sweeps, {k: v for k, v in settings.items() if k not in without})
        warnings += result.warnings
        for name, parameter in result.parameters.items():
            if true := truth.get(name.removesuffix("_paper")):
                found[name].append((parameter.value / true - 1, (parameter.sigma or 0) / true))
    return {name: np.array(pairs).T for name, pairs in found.items()}, warnings


if __name__ == "__main__":
    for method, options in (
        ("base-resistance", {}),
        ("base-resistance", {"voltage_step": 1e-3}),
        ("lateral-emitter-resistance", {}),
        ("lateral-emitter-resistance", {"voltage_step": 1e-3}),
        ("lateral-collector-resistance", {}),
        ("lateral-collector-resistance", {"without": ["rb"]}),
        ("collector-lifetime", {}),
        ("collector-lifetime", {"without": ["hfe0"], "low": 1e-5}),
    ):
        found, warnings = survey(method, int(sys.argv[1]), **options)
        print(f"{method} {options}: {len(warnings)} warnings")
        for name, (errors, sigmas) in found.items():
            size = np.abs(errors)
            line = f"  {name:12} {len(size)} devices, error {np.median(size):.2%} median, "
            line += f"{size.max():.2%} worst"
            if sigmas.any():
                line += (
                    f"; sigma {np.median(sigmas):.2%}, {np.mean(size < 2 * sigmas):.0%} within 2"
                )
            print(line)
