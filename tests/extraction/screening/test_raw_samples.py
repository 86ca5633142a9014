"""A curve tracer's samples give the curves that they were taken from, and sweeps are left alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bjtbench.extraction.screening.raw_samples import averaged
from bjtbench.extraction.screening.roles import roles
from bjtbench.measurements import Sweep


def collector_current(vce, ib):
    return 150 * ib * np.tanh(vce / 0.15) * (1 + vce / 60)


def samples(count, cycles, *, staircase, sign=1):
    """Five steps under a rectified sine of 10 V, with a capacitive loop and noise on everything."""
    rng, time = np.random.default_rng(0), np.arange(count) / count
    phase = time * 5 * cycles
    vce = 10 * np.abs(np.sin(np.pi * phase))
    ib = 1e-5 * (1 + (phase % 5 if staircase else time * 5).astype(int))
    ic = collector_current(vce, ib) + 3e-5 * np.cos(np.pi * (phase % 1))
    noisy = {"vc": (vce, 0.02), "ib": (ib, 3e-7), "ic": (ic, 2e-5)}
    return Sweep({name: sign * rng.normal(*pair) for name, pair in noisy.items()})


@pytest.mark.parametrize(
    ("count", "cycles", "staircase", "sign"),
    [(200_000, 10, False, 1), (200_000, 10, True, -1), (50_000, 100, True, 1)],
)
def test_the_curves_come_out_of_the_noise(count, cycles, staircase, sign):
    curves = averaged(samples(count, cycles, staircase=staircase, sign=sign))
    vce, ib, ic = (sign * curves[name] for name in ("vc", "ib", "ic"))
    assert_allclose(np.unique(ib), 1e-5 * np.arange(1, 6), rtol=0.002)
    active = vce > 1
    assert np.std((ic - collector_current(vce, ib))[active]) < 1e-5  # half a sample's noise
    assert np.median(np.abs(ic / collector_current(vce, ib) - 1)) < 0.005
    assert "forward_output" in roles(curves)
    assert f"{count:,} raw samples are averaged into 5 curves" in curves.provenance.warnings[0]


def test_a_gummel_plot_s_samples():
    rng = np.random.default_rng(0)
    vbe = 0.65 + 0.15 * np.sin(np.linspace(0, 60, 50_000))
    ic = 1e-15 * np.exp(vbe / 0.026)
    noisy = {
        "vb": rng.normal(vbe, 2e-3),
        "vc": rng.normal(2, 0.01, len(ic)),
        "ib": ic / 100,
        "ic": ic,
    }
    curves = averaged(Sweep(noisy))
    assert_allclose(curves["ic"][2:-2], 1e-15 * np.exp(curves["vb"][2:-2] / 0.026), rtol=0.02)


def test_long_programmed_sweeps_are_left_as_they_are():
    rng = np.random.default_rng(0)
    vce, ib = np.tile(np.linspace(0, 5, 1000), 4), np.repeat([1e-5, 2e-5, 3e-5, 4e-5], 1000)
    family = Sweep({"vc": rng.normal(vce, 1e-4), "ib": ib, "ic": collector_current(vce, ib)})
    vbe = np.linspace(0.3, 0.9, 4000)
    ic = 1e-17 * np.exp(vbe / 0.026)
    gummel = Sweep({"vb": vbe, "vc": rng.normal(2, 1e-3, 4000), "ib": ic / 100, "ic": ic})
    for sweep in (family, gummel):
        assert averaged(sweep) is sweep
