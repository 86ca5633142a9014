"""Cards from the incomplete or very cold data that other people's files hold."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from rf import known

from bjtbench.extraction import ExtractionError, extract
from bjtbench.measurements import Sweep

COLD = {"temperature": "77 K"}


def test_a_cold_hbt_whose_gain_never_peaks_keeps_its_emitter_resistance():
    inner = np.linspace(0.88, 1.0, 60)
    ideal = 1.5e-6 * np.exp((inner - 0.915) / 7.1e-3)
    ic, ib = ideal / (1 + ideal / 1e-4) ** 0.15, 3e-8 * np.exp((inner - 0.915) / 12.8e-3)
    ic *= 1 + 0.03 * np.sin(150 * inner)  # as no model follows a real one exactly
    vb = inner + 0.45 * ic
    card = extract("gummel-poon", Sweep({"vb": vb, "vc": vb, "ib": ib, "ic": ic}), COLD)
    assert max(error.rms for error in card.curve_errors) < 10
    assert card.parameters["RE"].value == approx(0.45, rel=0.5)


def test_cold_output_curves_with_no_base_voltage_give_the_gain():
    vc, ib = (a.ravel() for a in np.meshgrid(np.linspace(0.2, 3, 29), [5e-6, 1e-5, 2e-5]))
    card = extract("gummel-poon", Sweep({"vc": vc, "ib": ib, "ic": 900 * ib * (1 + vc / 40)}), COLD)
    assert card.parameters["BF"].value == approx(900, rel=0.05)


def test_s_parameters_with_no_bias_of_the_base_give_no_card():
    network = known("forward_s")
    bias = Sweep({name: network.bias[name] for name in ("vc", "ic")})
    with pytest.raises(ExtractionError, match="no bias of the base"):
        extract("gummel-poon", replace(network, bias=bias))
