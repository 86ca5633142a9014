from dataclasses import replace

import numpy as np
import pytest
import rf
from non_ideal import QUICK_CASES, result_of, truth_of
from places import needs_ngspice
from pytest import approx
from rf import bounds, edited, known, part, values, warned
from skrf.network import h2s

from bjtbench.extraction import ExtractionError, extract
from bjtbench.measurements import NetworkSweep

METHOD = "reverse-transit-time"
DATA = [known(name) for name in ("reverse_s", "open", "short")]
DEVICE = DATA[0]


def with_bias(**columns):
    return extract(METHOD, [replace(DEVICE, bias=edited(DEVICE.bias, **columns)), *DATA[1:]])


def test_the_papers_worked_example():
    """h21(0) = 2.88 and a pole at 30 MHz give sqrt(2)/g = 1.336 and TR = 2.8 ns."""
    f = np.geomspace(3e5, 3e9, 201)
    h21 = 2.88 * (1 + 1j * f / (2.88 * 30e6)) / (1 + 1j * f / 30e6)
    assert 2.88 / abs(h21[100]) == approx(1.336, abs=5e-4)
    h = np.zeros((len(f), 2, 2), dtype=complex)
    h[:, 0, 0], h[:, 1, 0], h[:, 1, 1] = 500, -h21, 1e-4
    result = extract(METHOD, [NetworkSweep(f, h2s(h)[None])])
    for name in ("TR", "TR_paper"):
        assert f"{values(result)[name]:.2g}" == "2.8e-09"
    assert (values(result)["BR"], values(result)["BR_paper"]) == approx((1.88, 1.88), rel=2e-3)
    assert bounds(result) == {"TR": "upper", "BR": "lower"}
    assert warned(result, "upper bound")


def test_known_answers():
    result = extract(METHOD, DATA)
    found = values(result)
    assert found["TR"] / rf.TRUTH["TR"] == approx(1, abs=0.03)
    assert found["BR"] == approx(rf.TRUTH["BR"], rel=0.03)
    assert 1.04 < found["TR_paper"] / rf.TRUTH["TR"] < 1.07
    assert not result.warnings


def test_what_is_left_is_the_early_effect():
    found = values(extract(METHOD, DATA, {"vaf": rf.TRUTH["VAF"], "var": rf.TRUTH["VAR"]}))
    assert found["TR"] / rf.TRUTH["TR"] == approx(1, abs=0.003)
    assert found["BR"] == approx(rf.TRUTH["BR"], rel=0.005)


@needs_ngspice
@pytest.mark.parametrize("factor", [1, 8, 1 / 8])
@pytest.mark.parametrize("seed", range(8))
def test_random_devices(seed, factor):
    device = rf.random_device(seed)
    device["TR"] *= factor
    data = rf.s_parameters(device, rf.REVERSE, (-1) ** seed, seed=seed)
    found = extract(METHOD, data).parameters
    tr, br = found["TR"], found["BR"]
    assert tr.bound is None
    assert br.value < device["BR"] if br.bound else abs(br.value - device["BR"]) < 2 * br.sigma
    assert br.bound == ("lower" if device["NC"] < 1.3 else None)
    assert abs(tr.value - device["TR"]) < min(0.05 * device["TR"], 2 * tr.sigma)


@needs_ngspice
@pytest.mark.parametrize("changes", [{}, {"BR": 30.0}, {"BR": 0.3}])
def test_a_noisy_analyzer_behind_bias_tees(changes):
    device = rf.TRUTH | changes
    result = extract(METHOD, rf.s_parameters(device, rf.REVERSE, stop=6e9, noise=1e-3, lead=3.0))
    assert values(result)["TR"] / device["TR"] == approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("frequencies", "cause"), [(slice(0, 24), "no pole"), (slice(32, None), "no plateau")]
)
def test_a_band_that_misses_the_response_is_refused(frequencies, cause):
    with pytest.raises(ExtractionError, match=cause):
        extract(METHOD, [part(network, frequencies=frequencies) for network in DATA])


def test_biases_can_be_chosen_and_come_in_any_order_or_several_files():
    clean = values(extract(METHOD, DATA))
    halves = [part(DEVICE, slice(7, 3, -1)), part(DEVICE, slice(0, 4))]
    assert values(extract(METHOD, [*halves, *DATA[1:]])) == approx(clean, abs=0)
    result = extract(METHOD, DATA, {"vbc_min": 0.78, "vbc_max": 0.82})
    assert result.selections[0].used == (2, 3)
    assert warned(result, "upper bound")


def test_a_sweep_there_and_back_that_ends_at_its_minimum_gives_a_value():
    result = extract(METHOD, [part(DEVICE, np.r_[0:4, 3:-1:-1]), *DATA[1:]])
    assert result.parameters["TR"].bound is None
    assert values(result)["TR"] == approx(rf.TRUTH["TR"], rel=0.03)


def test_the_substrate_is_watched():
    ic = DEVICE.bias["ic"]
    assert warned(with_bias(vs=0 * ic), "substrate diode is on")
    assert warned(with_bias(**{"is": -0.2 * ic}), "substrate diode is on")
    assert warned(with_bias(**{"is": 0.2 * ic}), "parasitic transistor")
    assert not with_bias(vs=0 * ic, **{"is": 0 * ic}).warnings


def test_h21_is_checked_against_the_dc_currents():
    assert warned(with_bias(ib=0.7 * DEVICE.bias["ib"]), "the DC currents give")


@pytest.mark.parametrize(
    ("case", "bound", "text"),
    [
        ("tr_hicum", None, "Beyond it, high injection rules"),
        ("tr_tcad_thick_epi", "lower", "only part of the stored charge"),
        ("tr_tcad_light_epi_low_bias", "lower", "never flattens"),
    ],
)
def test_the_result_says_what_it_is_on_a_real_structure(case, bound, text):
    result = result_of(QUICK_CASES / case)
    assert result.parameters["TR"].bound == bound
    assert text in " ".join(result.warnings + result.notes)


def test_a_parasitic_transistor_is_corrected_for():
    case = QUICK_CASES / "tr_vbic_parasitic"
    found = values(result_of(case))
    assert found["TR"] == approx(truth_of(case)["truth"]["TR"], rel=0.08)
    assert found["TR_paper"] > 1.3 * found["TR"]


@needs_ngspice
def test_a_sweep_that_ends_in_depletion_charge_gives_an_upper_bound():
    biases = [(0.0, -vbc) for vbc in np.arange(0.62, 0.73, 0.02)]
    result = extract(METHOD, rf.s_parameters(rf.TRUTH | {"TR": 1e-10}, biases))
    assert result.parameters["TR"].bound == "upper"
    assert warned(result, "never flattens")


def test_the_loss_of_most_biases_is_told():
    ib = DEVICE.bias["ib"]
    limited = replace(DEVICE, bias=replace(DEVICE.bias, compliance={"ib": ib[3]}))
    assert warned(extract(METHOD, [limited, *DATA[1:]]), "3 of 8 points usable (5 in compliance)")


def test_a_refusal_keeps_its_warnings():
    with pytest.raises(ExtractionError, match="no pole") as refusal:
        extract(METHOD, [part(DEVICE, frequencies=slice(0, 24))])
    assert any("No open or short dummy" in warning for warning in refusal.value.warnings)
