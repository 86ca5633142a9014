from dataclasses import replace

import numpy as np
import pytest
import rf
from places import DATA as TEST_DATA
from places import REAL, needs_ngspice, needs_real_data
from pytest import approx
from rf import bounds, edited, known, part, real, values, warned

from bjtbench.extraction import ExtractionError, extract
from bjtbench.extraction.screening.deembed import deembed
from bjtbench.measurements import NetworkSweep, Sweep, data_files, read
from bjtbench.models.ngspice import simulate

METHOD = "transit-frequency"
DATA = [known(name) for name in ("forward_s", "open", "short")]
PACKAGED = TEST_DATA / "ft-packaged"


def spice_ft(device, ic):
    """fT of the bare transistor at a forced current, with no pads, leads or noise."""
    lines = [
        f"ie e 0 {ic}",
        "ce e 0 1",
        "vb b 0 0 ac 1",
        "vc c 0 1.1",
        "vs s 0 -3.9",
        "q1 c b e s DUT",
    ]
    (ac,) = simulate("\n".join([rf.card(device), *lines, ".ac lin 1 1g 1g"]))
    return 1e9 / (ac["i(vb)"][0] / ac["i(vc)"][0]).imag


def test_known_answers():
    result = extract(METHOD, DATA)
    found = values(result)
    assert found["TF"] / rf.TRUTH["TF"] == approx(1, abs=0.03)
    assert found["TF_paper"] > 1.1 * rf.TRUTH["TF"]
    assert found["IC_AT_FT_MAX"] == DATA[0].bias["ic"].max()
    assert len(result.warnings) == 1
    assert warned(result, "still rising")
    assert bounds(result) == {"FT_MAX": "lower", "IC_AT_FT_MAX": "lower", "TF": None}


@needs_ngspice
@pytest.mark.parametrize("seed", range(8))
def test_random_devices_on_an_analyzer_that_stops_below_ft(seed):
    device = rf.random_device(seed, **rf.PEAKED)
    bench = {"stop": 6e9, "noise": 1e-3, "lead": 3.0} if seed >= 4 else {}
    result = extract(
        METHOD, rf.s_parameters(device, rf.PAST_THE_PEAK, (-1) ** seed, seed=seed, **bench)
    )
    found, tf = values(result), result.parameters["TF"]
    assert abs(tf.value - device["TF"]) < min(0.15 * device["TF"], 2.5 * tf.sigma)
    assert not warned(result, "rising")
    if seed % 2 == 0:  # ngspice puts a PNP's substrate capacitance elsewhere
        assert found["FT_MAX"] == approx(spice_ft(device, found["IC_AT_FT_MAX"]), rel=0.015)


def test_the_spot_frequency():
    fitted = values(extract(METHOD, DATA))["FT_MAX"]
    assert values(extract(METHOD, DATA, {"spot_frequency": "2 GHz"}))["FT_MAX"] == approx(
        fitted, rel=0.015
    )
    assert warned(extract(METHOD, DATA, {"spot_frequency": "100 MHz"}), "20 dB a decade")
    with pytest.raises(ExtractionError, match="outside the measured band"):
        extract(METHOD, DATA, {"spot_frequency": "30 GHz"})


def test_a_band_with_no_roll_off_is_refused():
    with pytest.raises(ExtractionError, match="no roll-off"):
        extract(METHOD, [part(network, frequencies=slice(0, 15)) for network in DATA])


def test_a_dead_device_is_refused():
    dead = replace(DATA[0], s=np.repeat(DATA[1].s, len(DATA[0]), axis=0))
    with pytest.raises(ExtractionError, match="no transistor is conducting"):
        extract(METHOD, [("forward_s", dead), *DATA[1:]])


def test_without_currents_or_biases_there_is_only_ft():
    clean = values(extract(METHOD, DATA))
    no_currents = replace(DATA[0], bias=edited(DATA[0].bias, ib=None, ic=None))
    for network in (no_currents, NetworkSweep(DATA[0].frequency, DATA[0].s[-1:])):
        result = extract(METHOD, [network, *DATA[1:]])
        assert set(result.parameters) == {"FT_MAX", "FT_MAX_paper"}
        assert values(result)["FT_MAX"] == approx(clean["FT_MAX"])
        assert warned(result, "There is no TF")


def test_descending_and_double_sweeps_and_a_set_window():
    clean = values(extract(METHOD, DATA))
    rows = np.arange(len(DATA[0]))
    for order in (rows[::-1], np.r_[rows, rows[::-1]]):
        assert values(extract(METHOD, [part(DATA[0], order), *DATA[1:]])) == approx(clean, abs=0)
    low, high = extract(METHOD, DATA, {"ic_min": "0.2 mA", "ic_max": "3 mA"}).plots[-1].window
    assert 1 / 3e-3 < low < high < 1 / 0.2e-3


def test_a_vendors_library_with_its_bias_table():
    result = extract(METHOD, [read(PACKAGED)])
    assert values(result)["FT_MAX"] == approx(16.74e9, rel=0.01)
    assert values(result)["IC_AT_FT_MAX"] == approx(60e-3)
    assert bounds(result) == {"FT_MAX": None, "IC_AT_FT_MAX": None, "TF": "upper"}


def test_loose_files_make_one_sweep_in_any_order():
    files = [read(path) for path in sorted(PACKAGED.glob("*.s2p"))]
    assert values(extract(METHOD, files[::-1])) == approx(values(extract(METHOD, PACKAGED)))
    files = [replace(file, bias=Sweep({})) for file in files]  # with no bias in their comments
    result = extract(METHOD, [files[5], *files[:5], files[6]])
    assert values(result)["FT_MAX"] == approx(16.74e9, rel=0.01)
    assert bounds(result) == {"FT_MAX": None}
    assert [selection.used for selection in result.selections] == [(0,)] * 7
    assert bounds(extract(METHOD, files[4::-1])) == {"FT_MAX": "lower"}


def test_the_spot_frequency_holds_whatever_the_fit_finds():
    one = [read(PACKAGED / "q_60mA.s2p")]
    result = extract(METHOD, one, {"spot_frequency": "1 GHz"})
    assert values(result)["FT_MAX"] == approx(17.03e9, rel=1e-3)
    result = extract(METHOD, one, {"spot_frequency": "1 GHz", "frequency_min": "6 GHz"})
    assert values(result)["FT_MAX"] == approx(17.03e9, rel=1e-3)
    assert warned(result, "No band shows one pole")


@needs_ngspice
@pytest.mark.parametrize("seed", range(100, 103))
def test_random_packages(seed):
    device = rf.random_device(seed, **rf.PEAKED)
    bare = deembed(*rf.s_parameters(device, rf.PAST_THE_PEAK, stop=12e9, seed=seed))
    bare = part(bare, frequencies=slice(32, None, 1 + seed % 3))  # from 40 MHz
    found = extract(METHOD, [rf.packaged(bare, seed)]).parameters
    low = extract(METHOD, [rf.packaged(bare, seed)], {"frequency_max": "300 MHz"}).parameters
    assert found["FT_MAX"].value == approx(low["FT_MAX"].value, rel=0.02)
    tf = found["TF"]
    assert tf.value > device["TF"] if tf.bound else abs(tf.value - device["TF"]) < 2 * tf.sigma


def test_a_sweep_that_is_mostly_in_compliance_says_so():
    bias = replace(DATA[0].bias, compliance={"ic": DATA[0].bias["ic"][2]})
    result = extract(METHOD, [replace(DATA[0], bias=bias), *DATA[1:]])
    assert bounds(result) == {"FT_MAX": "lower", "IC_AT_FT_MAX": "lower"}
    assert warned(result, f"2 of {len(bias)} points usable")
    assert warned(result, "The next is left out as a point in compliance")


@needs_real_data
def test_the_foundrys_own_figure():
    data = [real(f"ihp*/HBT/*T04/{name}*") for name in ("spar_vcb025", "dummy_open", "dummy_short")]
    found = values(extract(METHOD, data, {"spot_frequency": "30 GHz"}))
    assert found["FT_MAX"] == approx(334.3e9, rel=1e-3)
    assert found["IC_AT_FT_MAX"] == approx(44.2e-3, rel=5e-3)
    assert values(extract(METHOD, data))["FT_MAX"] == approx(334.3e9, rel=0.02)


@needs_real_data
@pytest.mark.parametrize(("device", "ft"), [("npn13g2_T03", 355.0e9), ("npn13g2l_T04", 335.0e9)])
def test_a_whole_device_folder(device, ft):
    folder = [read(path) for path in data_files(REAL / "ihp-sg13g2/HBT" / device)]
    result = extract(METHOD, folder, {"spot_frequency": 30e9}, pick=True)
    assert values(result)["FT_MAX"] == approx(ft, rel=1e-3)
