"""The direct methods for the capacitances and transit times."""

import numpy as np

from ...fitting.engine.readings import Cv, Rf
from ...result import Axis, ExtractionError
from ...screening.biases import middle
from ...screening.deembed import s_to_y
from .direct_dc import Estimate, line

_POTENTIALS = np.linspace(0.3, 1.5, 121)  # V; what silicon and SiGe junctions have


def junction_law(cv: Cv, stray: float = 0.0) -> Estimate:
    """ln C = ln(CJ VJ^MJ) - MJ ln(VJ - V), with the VJ that makes the line straightest."""
    keep = cv.screen.keep & (cv.capacitance > stray)
    voltage, y = cv.voltage[keep], np.log(cv.capacitance[keep] - stray)
    if len(voltage) < 4:
        raise ExtractionError("a C-V curve needs four points")
    x = np.log(_POTENTIALS[:, None] - voltage)
    x -= x.mean(axis=1, keepdims=True)
    vj = _POTENTIALS[np.argmax(np.nan_to_num((x @ (y - y.mean())) ** 2 / (x * x).sum(axis=1)))]
    j = cv.junction
    labels = f"junction_law_{j.lower()}", f"CJ{j}, VJ{j} and MJ{j}"
    axes = Axis(f"ln(VJ{j} - V in V)"), Axis("ln(C in F)")
    fit, plot = line(*labels, *axes, np.log(vj - voltage), y, voltage < vj)
    mj = -fit.values[1]
    return Estimate({f"CJ{j}": np.exp(fit.values[0]) / vj**mj, f"VJ{j}": vj, f"MJ{j}": mj}, (plot,))


def forward_transit_time(rf: Rf) -> Estimate:
    """1/(2 pi fT) = TF + CJC (RC + RE) + (CJE + CJC) VT/IC, up to the knee IKA where fT peaks.

    The paper takes the whole intercept as TF.
    """
    keep = rf.screen.keep
    ic, ft = rf.bias["ic"][keep], rf.ft[keep]
    top = np.argmax(ft)
    # Far below the peak, h21 at the spot frequency has not yet settled on its slope.
    window = (ic <= ic[top]) & (ft >= min(0.4 * ft[top], np.sort(ft)[-3:][0]))
    axes = Axis("1/IC", "1/A"), Axis("1/(2 pi fT)", "s")
    fit, plot = line("transit_time", "TF from fT", *axes, 1 / ic, 1 / (2 * np.pi * ft), window)
    values = {"TF": fit.values[0]}
    return Estimate(values | ({"IKA": ic[top]} if ic[top] < ic.max() else {}), (plot,))


def rough_reverse_transit_time(rf: Rf) -> float:
    """Return TR from the corner of 1/(-h21 - 1) = 1/BR + j omega TR, well enough to start from."""
    y = s_to_y(rf.network.s[rf.screen.keep], rf.network.z0)
    inverse = -y[..., 0, 0] / (y[..., 1, 0] + y[..., 0, 0])
    corner = np.argmin(np.abs(np.angle(inverse) - np.pi / 4), axis=1)
    omega = 2 * np.pi * rf.network.frequency[corner]
    return middle(inverse[np.arange(len(corner)), corner].imag / omega)


def inner_share(emitter_area: float, collector_area: float) -> float:
    """Return XCJC = AE/AC, which is the paper's 1 - RATBC."""
    if emitter_area > collector_area:
        raise ExtractionError("the emitter's area cannot exceed the collector junction's")
    return emitter_area / collector_area
