"""Leakage and breakdown in the built-in devices, against Miller's law."""

import numpy as np
import pytest
from bench import config, hold, spot, station

from bjtbench.models import ForceCurrent, ForceVoltage

KEYS = {"BVCBO": 18.0, "NBVCBO": 3.0, "BVEBO": 5.5, "ICBO": 2e-11, "IEBO": 5e-11}
GROUND, OPEN = ForceVoltage(0, 0.02), ForceCurrent(0, -20, 20)


def test_the_test_chip_breaks_down_where_its_config_says():
    chip = config("test_chip")
    truth, (_, dc) = chip.parameters(), station("HP4156C", device=chip)
    for forces, reading, expected in [
        ({"vb": 0, "ic": 1e-5, "ie": 0}, "vc", truth["BVCBO"]),
        ({"vb": 0, "ie": 1e-5, "ic": 0}, "ve", 5.5),
        ({"vb": 0, "vc": 3}, "ic", 20e-12),
        ({"vb": 0, "ve": 1}, "ie", 50e-12),
    ]:
        hold(dc, **forces)
        assert spot(dc, reading) == pytest.approx(expected, rel=2e-3, abs=0)


@pytest.mark.parametrize("polarity", ["npn", "pnp"])
def test_an_open_base_breaks_down_where_alpha_times_the_multiplication_is_one(polarity):
    ideal = {"polarity": polarity, "parameters": KEYS | {"BF": 124.0, "IEBO": 0}}  # a flat gain
    device = config().device().model_copy(update=ideal)
    circuit, sign = device.circuit([], 300.15), device.sign
    sweep = ForceVoltage(sign * np.linspace(0, 30, 31), 1e-4)
    point = circuit.solve({"collector": sweep, "base": OPEN, "emitter": GROUND})
    assert point.limited["collector"].tolist() == [False] * 5 + [True] * 26
    vcb = point.voltage["collector"] - point.voltage["base"]
    assert sign * vcb[5:] == pytest.approx(18 / 125 ** (1 / 3), rel=2e-3)


@pytest.mark.parametrize("name", ["integrated_npn", "lateral_pnp", "high_voltage_npn"])
def test_every_kind_converges_in_breakdown_with_a_terminal_open(name):
    device = config(name).device().with_parameters(KEYS)
    circuit, sign = device.circuit([], 300.15), device.sign
    current = ForceCurrent(sign * np.geomspace(1e-7, 1e-4, 4), -40, 40)
    for driven, grounded, floating, low, high in [
        ("collector", "emitter", "base", 3, 18),
        ("collector", "base", "emitter", 17.9, 18.1),
        ("emitter", "base", "collector", 5.45, 5.6),
    ]:
        volts = (
            sign
            * circuit.solve({driven: current, grounded: GROUND, floating: OPEN}).voltage[driven]
        )
        assert low < volts.min() and volts.max() < high


def test_nothing_breaks_down_unless_the_config_asks():
    _, dc = station("HP4156C")
    hold(dc, vb=0, vc=20, ve=20)
    assert abs(spot(dc, "ib")) < 1e-13
