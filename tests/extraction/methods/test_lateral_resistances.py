import re
from dataclasses import replace

import numpy as np
import papers
import pytest
from non_ideal import QUICK_CASES, result_of
from papers import LATERAL, changed, plotted, values
from places import needs_ngspice

from bjtbench.extraction import ExtractionError, extract
from bjtbench.extraction.methods.lateral_collector_resistance import two_point_resistance
from bjtbench.measurements.errors import UsageError
from bjtbench.measurements.types import Status
from bjtbench.models.physics import thermal_voltage

FLOATING, TRUTH = papers.known(
    "lateral_pnp", "both_floating", "collector_floating", "substrate_floating"
)
BOTH, COLLECTOR, SUBSTRATE = FLOATING
GUMMELS, _ = papers.known("lateral_pnp", "gummel_active", "gummel_saturated")


def emitter(sweeps=FLOATING, **settings):
    return extract("lateral-emitter-resistance", sweeps, settings)


def collector(sweeps=GUMMELS, **settings):
    return extract("lateral-collector-resistance", sweeps, settings)


def measured(sweeps):
    rng = np.random.default_rng(1)
    return [papers.noisy(sweep, rng) for sweep in sweeps.values()]


def limited(sweep, rows):
    flags = np.zeros(len(sweep), dtype=np.uint8)
    flags[rows] = Status.COMPLIANCE
    return replace(sweep, status={"ie": flags})


def test_emitter_known_answers():
    result = emitter()
    found = values(result)
    for name in ("REV", "REL"):
        assert found[name] == pytest.approx(TRUTH[name], rel=0.01)
    assert result.warnings == ()


def test_the_papers_estimates_are_the_ratios_at_the_highest_current():
    result = emitter()
    rev = (COLLECTOR["vc"] - BOTH["vc"]) / COLLECTOR["is"]
    rel = (SUBSTRATE["vs"] - BOTH["vs"]) / SUBSTRATE["ic"]
    assert values(result)["REV_paper"] == pytest.approx(rev[-1])
    assert values(result)["REL_paper"] == pytest.approx(rel[-1])
    assert plotted(result, "ratios", "shift of VC against IS").y == pytest.approx(rev)
    assert values(emitter(ib_max="2 mA"))["REL_paper"] == pytest.approx(rel[39])


@needs_ngspice
def test_one_plain_shared_resistor_gives_its_value_twice():
    shared = LATERAL | dict.fromkeys(("REV", "REL", "R"), 15.0)
    sweeps = measured(papers.floating_voltages(shared))
    for settings, bound in (({}, "upper"), ({"rb_spread": 40}, "upper"), ({"rb_spread": 2}, None)):
        for name in ("REV", "REL"):
            found = emitter(sweeps, **settings).parameters[name]
            assert (found.value, found.bound) == (pytest.approx(15, rel=0.01), bound)


def test_resistances_that_differ_stay_bounds_whatever_the_base():
    result = emitter(rb_spread=0)
    assert [result.parameters[name].bound for name in ("REV", "REL")] == ["upper", "upper"]
    assert "they differ" in result.notes[0]


def test_a_substrate_voltage_that_does_not_shift_loses_only_rel():
    result = emitter([BOTH, COLLECTOR, changed(SUBSTRATE, vs=BOTH["vs"] - 0.015)])
    assert "REL" not in result.parameters
    assert any(text.startswith("REL is left out") for text in result.warnings)
    rev = result.parameters["REV"]
    assert abs(rev.value - TRUTH["REV"]) < 2 * rev.sigma


def test_the_base_voltage_need_not_have_been_read():
    found = values(emitter([changed(sweep, vb=None) for sweep in FLOATING]))
    assert [found["REV"], found["REL"]] == pytest.approx([TRUTH["REV"], TRUTH["REL"]], rel=0.03)


def test_voltmeter_offsets_cancel():
    offset = [changed(s, vc=s["vc"] - 5e-3, vs=s["vs"] + 4e-3) for s in FLOATING]
    found = values(emitter(offset))
    assert [found["REV"], found["REL"]] == pytest.approx([TRUTH["REV"], TRUTH["REL"]], rel=0.02)


def test_a_row_that_one_sweep_loses_is_left_out_of_all():
    both, _, substrate = emitter([BOTH, COLLECTOR, limited(SUBSTRATE, [78, 79])]).selections
    assert substrate.left_out == {"in compliance": (78, 79)}
    assert both.left_out == {"left out of another sweep": (78, 79)}


def test_a_glitch_at_the_highest_current_reaches_neither_estimate():
    glitch = changed(COLLECTOR, vc=COLLECTOR["vc"] - 0.01 * (np.arange(80) == 79))
    result = emitter([BOTH, glitch, SUBSTRATE])
    assert result.selections[1].left_out == {"a lone outlier": (79,)}
    assert values(result) == pytest.approx(values(emitter()), rel=0.02)


def test_small_shifts_are_doubted():
    assert "REV is uncertain" in emitter(ib_max="400 uA").warnings[0]


@pytest.mark.parametrize(
    ("sweep", "cause"),
    [
        (changed(COLLECTOR, ib=1.05 * COLLECTOR["ib"], ie=None), "different base currents"),
        (COLLECTOR.take(slice(40)), "different base currents"),
        (changed(COLLECTOR, is_=0.0, ie=None), "no substrate current"),
        (changed(COLLECTOR, ic=COLLECTOR["ib"], ie=None), "collector was not floating"),
        (limited(COLLECTOR, slice(20, None)), "most points are in compliance"),
        (changed(COLLECTOR, vc=BOTH["vc"] - 1e-3), "does not shift"),
    ],
)
def test_unfit_floating_sweeps_are_refused_by_their_cause(sweep, cause):
    with pytest.raises(ExtractionError, match=cause):
        emitter([BOTH, sweep, SUBSTRATE])


def test_the_papers_table():
    ip, ic = np.array([14.4e-9, 75e-9]), np.array([273e-6, 641e-6])
    assert round(two_point_resistance(ip, ic, 0.025)) == 112
    assert round(two_point_resistance(ip, ic, thermal_voltage(300.15))) == 116


@pytest.mark.parametrize(
    "given", [{}, {"rb": 32.71}, {"rb": 32.71, "rev": "10.9 ohm", "rel": "24 ohm"}]
)
def test_collector_known_answers(given):
    result = collector(**given)
    assert values(result)["RC"] == pytest.approx(TRUTH["RC"], rel=0.005)
    assert 0.75 < values(result)["RC_paper"] / TRUTH["RC"] < 0.9  # it omits the base drop
    assert plotted(result, "collector_resistance", "drop over |IC|").y[-15:] == pytest.approx(
        TRUTH["RC"], rel=0.01
    )
    assert result.warnings == ()


def test_rc_is_a_lower_bound_and_the_note_gives_an_upper_one():
    result = result_of(QUICK_CASES / "rc_mesh")  # 125 ohm, of which the parasitic shares 78
    rc = result.parameters["RC"]
    assert (rc.value, rc.bound) == (pytest.approx(78.3, rel=0.02), "lower")
    assert 125 < float(re.search(r"below (\S+) ohm", result.notes[0])[1]) < 300


@pytest.mark.parametrize("leak", [-3e-10, 2e-9, 2e-7])
def test_leakage_and_offsets_in_the_substrate_current_are_taken_out(leak):
    sign = np.sign(GUMMELS[0]["is"][-1])
    result = collector([changed(s, is_=s["is"] + sign * leak, ie=None) for s in GUMMELS])
    assert values(result)["RC"] == pytest.approx(TRUTH["RC"], rel=0.01)
    assert "leakage or offset" in result.notes[1]


def test_given_resistances_tighten_a_short_sweep():
    alone = collector(veb_max=0.75).parameters["RC"]
    helped = collector(veb_max=0.75, rb=32.71, rev=9.197, rel=20).parameters["RC"]
    assert helped.sigma < 0.7 * alone.sigma
    assert abs(helped.value - TRUTH["RC"]) < 3 * helped.sigma


@pytest.mark.parametrize("rb", [0, 100])
def test_a_base_resistance_that_the_sweeps_contradict_is_not_used(rb):
    result = collector(rb=rb)
    assert values(result) == values(collector())
    assert f"'rb' = {rb} ohm is not used" in result.warnings[0]


def test_a_negative_resistance_is_bad_usage():
    with pytest.raises(UsageError, match="'rb' must not be negative"):
        collector(rb=-5)


def test_wild_readings_are_refused():
    shuffled = np.random.default_rng(3).permutation(GUMMELS[0]["ve"])
    with pytest.raises(ExtractionError):
        collector([("gummel_active", changed(GUMMELS[0], ve=shuffled)), GUMMELS[1]])


def test_the_two_sweeps_may_have_different_steps():
    found = values(collector([GUMMELS[0].take(slice(None, None, 2)), GUMMELS[1]]))
    assert found == pytest.approx(values(collector()), rel=0.01)


def test_the_ratio_of_the_parasitics_sets_the_window():
    result = collector(least_ratio=0.6)
    assert "Ip is small beside the emitter parasitic's" in result.selections[1].left_out
    assert values(result)["RC"] == pytest.approx(TRUTH["RC"], rel=0.01)


@needs_ngspice
def test_a_collector_parasitic_that_never_stands_out_is_refused():
    with pytest.raises(ExtractionError, match="no window"):
        collector(measured(papers.lateral_gummels(LATERAL, collector=0.3)))


@pytest.mark.parametrize(
    ("sweep", "cause"),
    [
        (changed(GUMMELS[1], is_=0.0, ie=None), "no substrate current"),
        (limited(GUMMELS[1], slice(20, None)), "most points are in compliance"),
    ],
)
def test_unfit_gummel_plots_are_refused_by_their_cause(sweep, cause):
    with pytest.raises(ExtractionError, match=cause):
        collector([GUMMELS[0], sweep])
