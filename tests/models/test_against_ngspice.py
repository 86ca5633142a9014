"""The solver against ngspice, over seeded random cards in all four operating regions."""

from dataclasses import replace

import numpy as np
import pytest
from gp_devices import FREQUENCY, random_transistor, spice
from places import needs_ngspice

from bjtbench.models import Bjt, Circuit, ForceCurrent, ForceVoltage

pytestmark = needs_ngspice

OPTIONAL = {"XTF": 4.0, "VTF": 3.0, "ITF": 0.01, "PTF": 25.0, "XCJC": 0.5, "FC": 0.7}
OPTIONAL |= {"ISS": 1e-17, "NS": 1.1, "NKF": 0.6, "XTB": 1.5, "EG": 1.15, "XTI": 3.5}
DISPENSABLE = ("IRB", "RBM", "IKF", "IKR", "VAF", "VAR", "ISE", "ISC", "RE", "RC", "TF", "CJS")


def random_case(seed):
    rng = np.random.default_rng(seed)
    extra = {k: v * rng.uniform(0.7, 1.3) for k, v in OPTIONAL.items() if rng.random() < 0.6}
    card = random_transistor(seed, **extra)
    kept = {k: v for k, v in card.parameters.items() if k not in DISPENSABLE or rng.random() < 0.8}
    nominal, temperature = (
        (300.15, 300.15) if seed % 3 else (rng.uniform(280, 320), rng.uniform(230, 400))
    )
    card = replace(card, parameters=kept, lateral=rng.random() < 0.5, nominal_temperature=nominal)
    on, off = rng.uniform(0.55, 0.95, (2, 12)), rng.uniform(-2, 0.3, (2, 12))
    vbe = np.concatenate([on[0, :8], off[0, :8]])  # forward, saturated, reverse, off
    vbc = np.concatenate([off[1, :4], on[1, :8], off[1, 8:]])
    vs = np.maximum(vbe, 0) + 1 if card.lateral else np.minimum(vbe - vbc, 0) - 1
    vs[-1] = vbe[-1] - 0.6 if card.lateral else vbe[-1] - vbc[-1] + 0.6  # the substrate diode on
    volts = {"vb": vbe, "vc": vbe - vbc, "ve": 0 * vbe, "vs": vs}
    return card, temperature, {name: card.polarity * v for name, v in volts.items()}


def deviations(seed):
    """Return the largest relative error of a DC current, and the largest error of S."""
    card, temperature, volts = random_case(seed)
    expected, s = spice(card, volts, "dec 15 3e5 3e9", temperature)
    circuit = Circuit([Bjt("c", "b", "e", "s", card, temperature)])
    point = circuit.solve({name[1]: ForceVoltage(v) for name, v in volts.items()})
    # ngspice's own currents are up to 0.2 pA off, so those below 0.5 nA are judged absolutely. In
    # saturation IC and IE pass through zero, and are there judged against a twentieth of IB.
    least = 5e-10 + abs(expected["ib"]) / 20
    errors = {t: abs(point.current[t] - expected["i" + t]) for t in "bces"}
    dc = [error / np.maximum(abs(expected["i" + t]), least) for t, error in errors.items()]
    return np.max(dc), abs(circuit.scattering(point, ("b", "c"), FREQUENCY) - s).max()


@pytest.mark.parametrize("seed", range(24))
def test_currents_and_s_parameters(seed):
    dc, s = deviations(seed)
    assert dc < 1e-3
    assert s < 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_forced_base_current_with_the_collector_open(seed):
    card = random_transistor(seed)
    ib = card.polarity * np.geomspace(1e-9, 1e-2, 15)
    expected = spice(card, {"ib": ib, "ic": 0, "ve": 0, "vs": 0})
    point = Circuit([Bjt("c", "b", "0", "0", card)]).solve({"b": ForceCurrent(ib)})
    assert point.voltage["b"] == pytest.approx(expected["vb"], rel=1e-5)
    assert point.voltage["c"] == pytest.approx(expected["vc"], rel=1e-4)
