"""Several devices in a die: their sizes, their truth, and which one the probes reach."""

import numpy as np
import pytest
from bench import config, hold, spot, station

from bjtbench.measurements import UsageError

SIZED = {
    "unit": {"width": 1e-6, "length": 2e-6},
    "two": {"width": 1e-6, "length": 2e-6, "count": 2, "set": {"ignored": 1}},
    "wide": {"width": 2e-6, "length": 2e-6, "polarity": "pnp"},
    "far": {"number": 4, "width": 3e-6, "length": 7e-6},
}


@pytest.mark.parametrize(
    "name", ["bicmos_npn", "integrated_npn", "lateral_pnp", "high_voltage_npn"]
)
def test_two_stripes_are_two_devices_side_by_side(name):
    sized = config(name).with_subsites(SIZED)
    bench, dc = station("HP4156C", device=sized)
    sign, readings = sized.device().sign, []
    for subsite, stripes in (("unit", 1), ("two", 2)):
        bench.connect_device(subsite)
        hold(dc, ve=0, ib=sign * stripes * 1e-5, vc=sign * 2)
        readings.append([spot(dc, "vb"), spot(dc, "ic") / stripes])
        dc.write("CL")
    assert readings[1] == pytest.approx(readings[0], rel=2e-3)
    assert sized.parameters() == pytest.approx(sized.parameters() | config(name).parameters())
    assert not bench.violations


def test_currents_and_capacitances_are_sums_of_an_area_and_a_perimeter():
    sized = config().with_subsites(SIZED)
    sizes = [(s["width"], s["length"], s.get("count", 1)) for s in SIZED.values()]
    measures = np.array([[w * x * n / 2e-12, (w + x) * n / 3e-6] for w, x, n in sizes])
    for key, edge in (("IS", 0.1), ("ISE", 0.8), ("CJE", 0.25), ("CJC", 0.5)):
        values = np.array([sized.parameters(subsite=name)[key] for name in SIZED])
        assert values / values[0] == pytest.approx(measures @ [1 - edge, edge])
    wide = sized.parameters(subsite="wide")
    assert (wide["RE"], wide["RB"] - wide["RBM"], wide["TF"]) == pytest.approx((1.6, 180, 16e-12))


def test_the_probes_reach_the_device_of_their_subsite_with_its_polarity():
    bench, dc = station("HP4156C", device=config().with_subsites(SIZED, {5: "short"}))
    bench.connect_device("wide")
    hold(dc, ve=0, ib=-1e-5, vc=-2)
    assert spot(dc, "ic") < -5e-4
    bench.connect_device("unit")
    assert "under bias" in bench.violations[0]
    volts = {}
    for number in (0, 3, 4, 5):
        bench.move_by_hand(0, 0, number)
        hold(dc, ve=0, ib=1e-5, vc=0)
        volts[number] = spot(dc, "vb")
    assert volts[5] < 0.01 and 0.5 < volts[4] < volts[0] < 0.9 and volts[3] > 19
    with pytest.raises(UsageError, match="0 to 5, not 6"):
        bench.move_by_hand(0, 0, 6)


def test_mismatch_falls_with_the_root_of_the_area():
    chip = config("test_chip")
    truth = {n: [chip.parameters(x, 0, n)["IS"] for x in range(300)] for n in chip.layout.devices}
    spread = {
        name: np.log(np.divide(values, truth["medium"])).std() for name, values in truth.items()
    }
    assert spread["twin"] == pytest.approx(0.005 * np.sqrt(2), rel=0.12)
    assert spread["large"] == pytest.approx(0.005 * np.sqrt(1.25), rel=0.12)


def test_a_config_keeps_its_own_parameters_for_a_device_that_a_map_names():
    own = config(extra="subsites: {a: 0, b: {count: 2, parameters: {BF: 7, RE: 9 ohm}}}")
    mapped = own.with_subsites({"b": {"number": 3, "width": None}}).parameters()
    assert (mapped["BF"], mapped["RE"], mapped["IKF"]) == pytest.approx((7, 9, 0.024))
    with pytest.raises(UsageError, match="no device 'c'"):
        own.parameters(subsite="c")


@pytest.mark.parametrize(
    ("subsite", "message"),
    [
        ("{width: 1 um}", r"yaml:\d+: subsites.a: give both"),
        ("{parameters: {BFF: 1}}", "subsites.a.parameters.BFF: .*Did you mean 'BF'"),
        ("{pins: {bsae: 1}}", "Did you mean 'base'"),
    ],
)
def test_a_faulty_subsite_is_refused_with_its_place(subsite, message):
    with pytest.raises(UsageError, match=message):
        config(extra=f"subsites: {{a: {subsite}}}")
