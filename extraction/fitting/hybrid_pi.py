"""A small-signal circuit fitted to the S-parameters at one bias, to find RB, RC and gm."""

from dataclasses import dataclass

import numpy as np

from ...measurements.types import Complexes, Floats, NetworkSweep
from ..result import ExtractionError
from ..screening.biases import Rows, middle
from ..screening.deembed import admittance
from .least_squares import minimise


@dataclass(frozen=True)
class HybridPi:
    """A fitted circuit. `gm` and `rb` include the emitter resistance."""

    gm: float
    rb: float
    rb_sigma: float
    c_bc: float
    rc_delay: float  # RC times `c_bc`
    rc_delay_sigma: float
    misfit: float  # RMS, as a part of |S|

    def series_resistance(self, ic: float, vt: float) -> float:
        """Return r in 1/gm = VT/IC + r: the emitter resistance and high injection together."""
        return max(1 / self.gm - vt / ic, 0.0)


def _scattering(w: Floats, z0: float, p: Floats) -> Complexes:
    """Return S of a hybrid-pi circuit. An emitter resistance only rescales its elements."""
    rb, rc, gm, g_pi, c_pi, c_mu, c_outer, c_sub, g_out, phase_delay = p
    jw = 1j * w
    y_mu = jw * c_mu
    y11 = g_pi + jw * c_pi + y_mu
    y12 = jw * g_out * c_pi / gm - y_mu  # the stored charge follows IC, so the Early effect too
    y21 = gm * np.exp(-jw * phase_delay) - y_mu
    y22 = g_out + y_mu
    divider = 1 + rb * y11
    outer = jw * c_outer
    y22 = y22 - rb * y12 * y21 / divider + outer + jw * c_sub
    y11, y12, y21 = y11 / divider + outer, y12 / divider - outer, y21 / divider - outer
    divider = 1 + rc * y22
    y11 = y11 - rc * y12 * y21 / divider
    y = z0 * np.array([[y11, y12 / divider], [y21 / divider, y22 / divider]]).transpose(2, 0, 1)
    return 2 * np.linalg.inv(np.eye(2) + y).astype(np.complex128) - np.eye(2)


def fit_biases(network: NetworkSweep, rows: Rows, *, bare: bool) -> dict[int, HybridPi]:
    """Return the circuit at each of `rows` that it describes, by row.

    A calibrated analyzer on a real transistor leaves a misfit of 1 to 4 %. So does a package,
    whose inductance is taken for resistance. Data that is not known to be `bare` must fit closely.
    """
    most_misfit = 0.05 if bare else 0.005
    y, fits = admittance(network), {}
    for row in rows.tolist():
        try:
            fit = fit_hybrid_pi(network.frequency, network.s[row], y[row], network.z0)
        except ExtractionError:
            continue
        if fit.misfit < most_misfit:
            fits[row] = fit
    return fits


def fit_hybrid_pi(frequency: Floats, s: Complexes, y: Complexes, z0: float) -> HybridPi:
    """Fit a hybrid-pi circuit to de-embedded `s`, starting from its admittances `y`."""
    w = 2 * np.pi * frequency
    (y11, y12), (y21, _) = y.transpose(1, 2, 0)
    gm = middle(np.abs(y21[:5]))
    # These ratios are free of the base resistance, which divides all three admittances alike.
    delay, c_mu = middle((y11 / y21).imag / w), middle(np.abs(y12 / y21) / w) * gm
    g_pi = max(middle((y11 / y21).real), 1e-4) * gm
    rb = max((1 / y11[-1]).real, 1.0)
    scale = np.array([rb, rb / 4, gm, g_pi, delay * gm, c_mu, c_mu, c_mu, gm * 1e-3, delay])
    start = [1, 1, 1, 1, 1, 0.7, 0.3, 0.5, 0.5, 0.05]

    def residuals(p: Floats) -> Floats:
        return (_scattering(w, z0, p * scale) - s).ravel().view(np.float64)

    fit = minimise(residuals, start, (0.0, np.inf))
    rc, capacitance = fit.values[1] * scale[1], float(fit.values[5:7] @ scale[5:7])
    gradient = np.zeros(len(scale))
    gradient[1], gradient[5:7] = capacitance, rc
    misfit = np.linalg.norm(fit.residuals) / np.linalg.norm(s)
    sigma = fit.propagate(gradient * scale)
    return HybridPi(
        fit.values[2] * gm,
        fit.values[0] * rb,
        fit.sigmas[0] * rb,
        capacitance,
        rc * capacitance,
        sigma,
        float(misfit),
    )
