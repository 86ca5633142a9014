"""Seeded random VBIC devices with every effect on, measured in ngspice."""

from contextlib import suppress

import numpy as np
from gp_devices import measure, spice

from bjtbench.extraction import extract
from bjtbench.models.ngspice import SpiceError
from bjtbench.models.vbic.card import Vbic, subcircuit_text

OPTIONS = ".options gmin=1e-18 reltol=1e-7 abstol=1e-14 vntol=1e-8 itl1=500\n.nodeset all=0"
TYPICAL = {
    **{"IS": 2e-17, "NF": 1.005, "NR": 1.01, "VEF": 40, "VER": 5, "IKF": 15e-3, "IKR": 8e-3},
    **{"IBEI": 2e-19, "NEI": 1.01, "IBEN": 2e-15, "NEN": 1.9, "IBCI": 2e-18, "NCI": 1.01},
    **{"IBCN": 3e-15, "NCN": 1.8, "AVC1": 0.8, "AVC2": 14},
    **{"RE": 4, "RBX": 30, "RBI": 70, "RCX": 20, "RCI": 120, "RBP": 25, "RS": 200},
    **{"GAMM": 2e-11, "VO": 2, "HRCF": 2, "QCO": 2e-15, "ISP": 5e-18, "IKP": 1e-3, "IBEIP": 5e-19},
    **{"CJE": 55e-15, "PE": 0.9, "ME": 0.36, "CJC": 15e-15, "CJEP": 25e-15, "PC": 0.7, "MC": 0.33},
    **{"CJCP": 70e-15, "PS": 0.6, "MS": 0.3, "TF": 12e-12, "XTF": 5, "ITF": 30e-3, "TR": 3e-10},
    **{"RTH": 600, "EA": 1.12, "EAIE": 1.12, "XRE": 0.2, "XRBI": 0.8, "XRCI": 1.5, "XRCX": 0.5},
}
JUDGED = ("IS", "NF", "RE", "RCX", "RBX + RBI", "RTH", "TF")


def random_vbic(seed, **extra):
    """Up to 35 % from `TYPICAL` (idealities and energies: 2 %). Odd seeds are PNP."""
    rng = np.random.default_rng(seed)
    narrow = ("NF", "NR", "NEI", "NCI", "EA", "EAIE")
    spread = {name: 0.02 if name in narrow else 0.1 if name == "PE" else 0.35 for name in TYPICAL}
    parameters = {name: v * (1 + spread[name] * rng.uniform(-1, 1)) for name, v in TYPICAL.items()}
    return Vbic(parameters | extra, polarity=-1 if seed % 2 else 1)


def in_groups(card, forces, frequency=None):
    """Like `spice`, a few DC biases at a time: many heated transistors settle slowly or never."""
    if frequency:
        return spice(card, forces, frequency, options=OPTIONS)
    forces = dict(zip(forces, np.broadcast_arrays(*forces.values()), strict=True))
    count = len(forces["ve"])
    if count == 1:
        return spice(card, forces, options=OPTIONS)
    if count <= 16:
        with suppress(SpiceError):
            return spice(card, forces, options=OPTIONS)
    halves = [{name: np.array_split(x, 2)[k] for name, x in forces.items()} for k in (0, 1)]
    first, second = (in_groups(card, half) for half in halves)
    return {name: np.append(first[name], second[name]) for name in first}


def measure_vbic(device, seed=0):
    card = subcircuit_text(device)
    return measure(device, seed, cold=True, solve=lambda _, *given: in_groups(card, *given))


def relative_errors(result, truth):
    """Return the error and the sigma of each judged value, as fractions of the truth."""
    found = {}
    for name in JUDGED:
        parts = name.split(" + ")
        true = sum(truth[part] for part in parts)
        fitted = [result.parameters[part] for part in parts if part in result.parameters]
        value, sigma = sum(p.value for p in fitted), np.linalg.norm([p.sigma for p in fitted])
        found[name] = value / true - 1, sigma / true
    return found


def random_trial(seed):
    device = random_vbic(seed)
    return relative_errors(extract("vbic", measure_vbic(device, seed).values()), device.parameters)
