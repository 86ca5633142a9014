"""The measured foundry devices, and a card's error on them as their data's README defines it."""

from typing import NamedTuple

import numpy as np
from gp_devices import spice
from places import REAL

from bjtbench.measurements import read


class Device(NamedTuple):
    pattern: str  # of its DC files
    gummel: str  # in the name of its forward Gummel plot at VCB = 0
    window: tuple[float, float]  # of |VBE|
    foundry: tuple[float, float]  # its card's IC and IB errors there, in percent

    def files(self):
        return sorted(REAL.glob(self.pattern))


DEVICES = {
    "npn13g2_T03": Device("ihp*/HBT/*T03/*_RF.mdm", "fg_vcb0_", (0.60, 0.96), (11.8, 12.1)),
    "npn13g2l_T04": Device("ihp*/HBT/*T04/*_RF.mdm", "fg_vcb0_", (0.60, 0.96), (10.7, 13.3)),
    "DUT2": Device("ihp*/pnpMPA/*DUT2.mdm", "fg_vcb0_", (0.62, 1.0), (13.2, 9.6)),
    "DUT7": Device("ihp*/pnpMPA/*DUT7.mdm", "fg_vcb0_", (0.62, 1.0), (8.8, 7.0)),
    "DUT10": Device("ihp*/pnpMPA/*DUT10.mdm", "fg_vcb0_", (0.62, 1.0), (23.8, 22.6)),
    "1668_1_4_5": Device("sky130/pnp/*1668_1_4_5*", "fgummel", (0.72, 1.0), (9.5, 43.4)),
    "1668_1_2_3": Device("sky130/pnp/*1668_1_2_3*", "fgummel", (0.72, 1.0), (15.9, 48.7)),
    "sky130_npn": Device("sky130/npn/*.mdm", "fgummel", (0.68, 0.79), (20.6, 18.9)),
}


def gummel_errors(card, device):
    """Return the RMS errors of IC and IB in percent, with the card in ngspice."""
    sweep = read(next(path for path in device.files() if device.gummel in path.name))
    vbe = np.sign(sweep["ic"][np.argmax(abs(sweep["ic"]))]) * (sweep["vb"] - sweep["ve"])
    sweep = sweep.take((vbe > device.window[0] - 1e-6) & (vbe < device.window[1] + 1e-6))
    forces = {name: sweep[name] for name in ("vb", "vc", "ve")} | {"vs": 0}
    model = spice(card, forces, options=".options gmin=1e-15 reltol=1e-6")
    return tuple(100 * np.sqrt(np.mean((model[i] / sweep[i] - 1) ** 2)) for i in ("ic", "ib"))


def ft_errors(card, path):
    """Return the card's error in percent in 30 GHz |h21| up to its peak: at equal VBE, equal IC.

    The judge is the foundry's own de-embedding.
    """
    network = read(path)
    bias, at = network.bias, np.argmin(abs(network.frequency - 30e9))
    measured = _gain(network.extra["S_deemb"][:, at])
    forces = {name: bias[name] for name in ("vb", "vc", "ve", "vs")}
    columns, s = spice(card, forces, "lin 1 30e9 30e9", options=".options gmin=1e-15 reltol=1e-6")
    model = _gain(s[:, 0])
    by_current = np.interp(np.log(bias["ic"]), np.log(columns["ic"]), model)
    rising = slice(np.argmax(measured) + 1)
    return 100 * (model / measured - 1)[rising], 100 * (by_current / measured - 1)[rising]


def _gain(s):
    (s11, s12), (s21, s22) = np.moveaxis(s, 0, -1)
    return abs(2 * s21 / ((1 - s11) * (1 + s22) + s12 * s21))
