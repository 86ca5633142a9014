"""Simulation configs: the shipped ones, the wafer's truth, and refusals."""

from pathlib import Path

import numpy as np
import pytest
from bench import CONFIGS, config, hold, send, station

from bjtbench.measurements.errors import UsageError
from bjtbench.simulation import load_config


def test_format_1_still_loads():
    sample = load_config(Path(__file__).parents[1] / "data/simulation/config_format_1.yaml")
    assert (sample.polarity, sample.temperature, sample.description) == ("pnp", 358.15, "A sample.")
    assert (sample.parameters()["RB"], sample.parameters()["TR"]) == (200, 2.8e-9)
    assert sample.document.data["station"] == {"name": "sample"}


@pytest.mark.parametrize("name", sorted(path.stem for path in CONFIGS.glob("*.yaml")))
def test_every_config_works_under_instruments_that_it_does_not_list(name):
    device = config(name)
    bench, dc, rf, meter = station("HP4156C", "HP8753ES", "HP4284A", device=device)
    sign = 1 if device.polarity == "npn" else -1
    bench.calibrate(1e5, 1e9, 3, True, -30, 100)
    hold(dc, ve=0, ib=sign * 1e-5, vc=sign * 2)
    assert float(rf.query("S21;SING;OUTPDATA").split(",")[0]) < 0  # it inverts
    dc.write("CL")
    bench.connect_meter("base", "collector")
    send(meter, "FREQ 1E6", "TRIG:SOUR BUS", "INIT")
    capacitance = meter.query_ascii_values("*TRG")[0]
    both = device.parameters()["CJC"] + device.parameters().get("CJEP", 0.0)  # VBIC has two
    assert capacitance == pytest.approx(both, rel=1e-3, abs=0)


def test_a_die_has_the_same_device_whenever_it_is_asked_for():
    first, second = config("wafer"), config("wafer")
    dies = [(x, y) for x in range(-12, 13) for y in range(-12, 13)]
    values = [first.parameters(*die)["IS"] for die in dies]
    assert values[::-1] == [second.parameters(*die)["IS"] for die in reversed(dies)]
    scatter = np.log(values / (2.1e-17 * 1.2 ** (np.hypot(*np.transpose(dies)) / 4)))
    assert (scatter.mean(), scatter.std()) == pytest.approx((0, 0.01), abs=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("TR: 2.8 ns", "TR: 2.8 nF", r"yaml:\d+: device.parameters.TR: .*unit of another kind"),
        ("TR: 2.8 ns", "TR: -2.8 ns", "TR must be positive"),
        ("VAF:", "VAFF:", "device.parameters.VAFF: unknown parameter. Did you mean 'VAF'"),
        ("RE:", "REV:", "unknown parameter"),
        ("kind: gummel_poon", "kind: laterl", "Did you mean 'lateral'"),
        ("kind: gummel_poon", "kind: integrated", "needs 'parasitic'"),
        ("kind: gummel_poon", "kind: high_voltage", "'TAU_V' is missing"),
        ("format: 1", "format: 2", r"yaml:3: format"),
        ("seed: 1", "wafer: {gradient: {BFF: 1 %}}", "wafer.gradient.BFF: .*Did you mean 'BF'"),
        ("seed: 1", "faults: [{kind: time_out}]", r"yaml:6: faults\[0\].kind: .*mean 'timeout'"),
        ("seed: 1", "faults: [{kind: timeout, afer: 1}]", "Did you mean 'after'"),
        ("seed: 1", "faults: [{kind: open_probe}]", "needs its 'terminal'"),
        ("seed: 1", "faults: [{kind: interlock, count: 2}]", "takes no count"),
        ("seed: 1", "lead_resistors: {bsae: 1}", "Did you mean 'base'"),
    ],
)
def test_mistakes_are_refused_with_their_place(old, new, message):
    with pytest.raises(UsageError, match=message):
        config(replace=[(old, new)])
