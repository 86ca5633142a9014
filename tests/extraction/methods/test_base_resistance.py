from dataclasses import replace

import numpy as np
import papers
import pytest
import rf
from non_ideal import QUICK_CASES, result_of, truth_of
from papers import INTEGRATED, changed, plotted, values
from places import needs_ngspice
from rf import bounds, warned

from bjtbench.extraction import ExtractionError, extract
from bjtbench.measurements import read

(SWEEP,), TRUTH = papers.known("integrated_npn", "substrate_gummel")


def run(sweep=SWEEP, **settings):
    return extract("base-resistance", [sweep], settings)


def measured(device=INTEGRATED, **options):
    return papers.noisy(papers.substrate_gummel(device, **options), np.random.default_rng(1))


def test_known_answers():
    result = run()
    found = values(result)
    for name, best, paper in (("RB", 0.005, 0.02), ("RBM", 0.005, 0.02), ("IRB", 0.02, 0.1)):
        assert found[name] == pytest.approx(TRUTH[name], rel=best)
        assert found[f"{name}_paper"] == pytest.approx(TRUTH[name], rel=paper)
    assert result.warnings == ()
    assert bounds(result) == {"RB": None, "RBM": None, "IRB": None}


def test_each_point_has_an_error_that_diverges_at_low_current():
    result = run()
    points, law = (plotted(result, "base_resistance", n) for n in ("Rbb", "Rbb, SPICE's law"))
    assert points.error[0] > 100 * points.error[-1]
    assert 0.3 < np.std((points.y - law.y) / points.error) < 1.5


def test_the_small_signal_resistance_is_the_slope_of_the_drop():
    result = run()
    labels = ("Rbb, SPICE's law", "rbb, SPICE's law", "rbb")
    law, small, points = (plotted(result, "base_resistance", label) for label in labels)
    slope = np.gradient(law.x * law.y, law.x)
    assert small.y[1:-1] == pytest.approx(slope[1:-1], rel=0.01)
    high = points.x > 1e-4
    assert points.y[high] == pytest.approx(small.y[small.x > 1e-4], rel=0.02)


@needs_ngspice
def test_27_ohm_in_the_base_lead_adds_27_ohm_at_high_current():
    plain, added = (plotted(run(measured(added=r)), "base_resistance", "Rbb") for r in (0, 27))
    high = added.x > 5e-4
    rise = added.y[high] - np.interp(added.x[high], plain.x, plain.y)
    assert rise == pytest.approx(27, abs=0.2)


@needs_ngspice
def test_a_vertical_pnp_works_with_all_signs_reversed():
    sweep = measured(pnp=True)
    assert sweep["ib"].max() < 0
    found = values(run(sweep))
    assert {name: found[name] for name in TRUTH} == pytest.approx(TRUTH, rel=0.01)


@pytest.mark.parametrize("leakage", [1e-9, (SWEEP["vc"] + 3) / 3e9], ids=["constant", "ohmic"])
def test_substrate_leakage_does_not_bend_the_result(leakage):
    found = values(run(changed(SWEEP, is_=SWEEP["is"] - leakage)))
    assert {name: found[name] for name in TRUTH} == pytest.approx(TRUTH, rel=0.01)


def test_a_glitch_and_a_missing_reading_are_left_out_by_name():
    vc = SWEEP["vc"].copy()
    vc[85] += 0.01
    vc[100] = np.nan
    result = run(changed(SWEEP, vc=vc))
    assert result.selections[0].left_out == {"a lone outlier": (85,), "not measured": (100,)}
    assert values(result)["RB"] == pytest.approx(TRUTH["RB"], rel=0.005)


def test_settings_override_the_windows():
    result = run(ib_min="1 nA", ib_max="2 mA", ideal_ib_max="10 uA")
    used = SWEEP["ib"][list(result.selections[0].used)]
    assert 1e-9 < used.min() < 1.3e-9 and 1.9e-3 < used.max() < 2e-3
    assert values(result)["RB"] == pytest.approx(TRUTH["RB"], rel=0.005)
    assert values(result)["RB_paper"] < 0.95 * TRUTH["RB"]  # that line takes in 2 mV of drop


def test_a_short_sweep_gives_only_a_bound_of_rb():
    result = run(ib_max="50 uA")
    assert values(result).keys() == {"RB", "RB_paper"}
    assert result.parameters["RB"].bound == "lower"
    assert 0.9 < values(result)["RB"] / TRUTH["RB"] < 1
    assert "ends too soon to give RBM" in result.warnings[0]


@needs_ngspice
def test_a_constant_resistance_is_rbm_and_a_lower_bound_of_rb():
    result = run(measured(INTEGRATED | {"RBM": INTEGRATED["RB"]}))
    assert values(result)["RB"] == pytest.approx(INTEGRATED["RB"], rel=0.005)
    assert values(result)["RBM"] == pytest.approx(INTEGRATED["RB"], rel=0.005)
    assert bounds(result) == {"RB": "lower", "RBM": None}
    assert "does not change with IB" in result.warnings[0]


@needs_ngspice
def test_a_rising_resistance_is_doubted():
    assert "rises with IB" in run(measured(INTEGRATED | {"RBM": 250})).warnings[0]


def test_a_wrong_temperature_shows_in_the_ideality():
    assert any("ideality" in warning for warning in run(temperature="85 degC").warnings)


def test_a_resistance_that_breaks_the_law_is_doubted():
    bump = 5e-3 * np.exp(-(np.log(SWEEP["ib"] / 1e-3) ** 2) / 0.1)
    result = run(changed(SWEEP, vc=SWEEP["vc"] - bump))
    assert "not shown to follow SPICE's law" in result.warnings[0]
    assert result.parameters["RBM"].sigma > 10 * run().parameters["RBM"].sigma


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"is_": None}, "no substrate current"),
        ({"is_": 0.0}, "no substrate current"),
        ({"is_": np.random.default_rng(0).normal(-3e-9, 2e-13, 161)}, "no substrate current"),
        ({"ic": 0.1 * SWEEP["ib"]}, "collector was not floating"),
        ({"ib": np.minimum(SWEEP["ib"], 1.3e-6)}, "most points are in compliance"),
        ({"vc": np.maximum(SWEEP["vc"], -0.6)}, "most points are in compliance"),
    ],
)
def test_unfit_data_is_refused_by_its_cause(columns, cause):
    with pytest.raises(ExtractionError, match=cause):
        run(changed(SWEEP, ie=None, **columns))


@needs_ngspice
def test_a_grounded_collector_is_refused_even_with_its_role_stated():
    with pytest.raises(ExtractionError, match="collector was not floating"):
        run(("substrate_gummel", measured(collector=("vc", 0.0), stop=1.0)))


def test_a_sweep_with_no_measurable_drop_is_refused():
    with pytest.raises(ExtractionError, match="too small to measure"):
        run(ib_max="1 uA")


@pytest.mark.parametrize(
    ("case", "rbm_bound", "cause"),
    [
        ("rb_hicum", None, "lies outside the intrinsic base"),
        ("rb_vbic_knee_only", "upper", "imitates crowding"),
        ("rb_ladder_outside30", "upper", "not shown to follow SPICE's law"),
    ],
)
def test_the_result_says_which_resistance_the_sweep_has_seen(case, rbm_bound, cause):
    result = result_of(QUICK_CASES / case)
    assert bounds(result) == {"RB": "lower", "RBM": rbm_bound}
    assert values(result)["RBM"] == pytest.approx(
        truth_of(QUICK_CASES / case)["truth"]["RBM"], 0.03
    )
    assert warned(result, cause)


def test_coarse_readings_do_not_pass_a_distributed_base_for_spices_law():
    sweep = read(QUICK_CASES / "rb_ladder_outside30" / "substrate_gummel.csv")
    result = run(changed(sweep, vc=np.round(sweep["vc"], 3)))
    assert result.parameters["RB"].bound == "lower"
    assert result.parameters["IRB_paper"].value > 0


def both_routes(sweep, **device):
    return extract("base-resistance", [sweep, *rf.s_parameters(rf.TRUTH | device, rf.FORWARD)])


@needs_ngspice
def test_s_parameters_that_agree_leave_the_result_alone():
    result = both_routes(SWEEP, **TRUTH)
    assert result.parameters["RB"] == run().parameters["RB"]
    assert values(result)["RB_AC"] == pytest.approx(TRUTH["RB"], rel=0.05)
    assert not result.warnings
    assert any("routes agree" in note for note in result.notes)


@needs_ngspice
@pytest.mark.parametrize("extrinsic_only", [False, True])
def test_s_parameters_give_the_base_that_the_parasitic_misses(extrinsic_only):
    sweep = read(QUICK_CASES / "rb_hicum" / "substrate_gummel.csv") if extrinsic_only else SWEEP
    result = both_routes(sweep, RB=400.0)
    assert values(result)["RB"] == pytest.approx(400, rel=0.05)
    assert bounds(result) == {"RB": None, "RBM": None, "RB_AC": None}
    assert warned(result, "sees only part of the base")


@needs_ngspice
def test_s_parameters_of_a_smaller_resistance_are_doubted():
    result = both_routes(SWEEP, RB=80.0)
    assert result.parameters["RB"] == run().parameters["RB"]
    assert warned(result, "routes disagree")


def test_unusable_s_parameters_do_not_cost_the_dc_result():
    network, dummy = rf.known("forward_s"), rf.known("open")
    off_grid = replace(dummy, frequency=2 * dummy.frequency)
    result = extract("base-resistance", [SWEEP, network, off_grid])
    assert result.parameters == run().parameters
    assert warned(result, "another frequency grid")
