"""The whole card, on devices that ngspice computed."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from gp_devices import TOLERANCES, TRUTH, measure, random_transistor, random_trials, spice
from places import KNOWN, needs_ngspice

from bjtbench.extraction import ExtractionError, Inputs, Parameter, extract
from bjtbench.extraction.cards.gummel_poon.equations import GummelPoonEquations
from bjtbench.extraction.cards.gummel_poon.parameters import UNKNOWNS
from bjtbench.extraction.fitting.engine.descent import Trial
from bjtbench.extraction.fitting.engine.readings import Scope, prepare
from bjtbench.extraction.fitting.engine.residuals import Problem
from bjtbench.measurements import Provenance, Status, Sweep, UsageError, data_files, read
from bjtbench.models import read_card
from bjtbench.models.physics import thermal_voltage

FILES = {path.stem: read(path) for path in data_files(KNOWN / "npn")}
DC = ("forward_gummel", "reverse_gummel", "forward_output", "reverse_output", "flyback")


def fit(roles=DC, method="gummel-poon", known=(), swap=(), **settings):
    data = [(FILES | dict(swap))[role] for role in roles]
    return extract(method, data, {"temperature": 300.15, **settings}, known=dict(known))


@cache
def whole():
    return fit(FILES)


def errors(result, truth=TRUTH):
    found = result.parameters
    return {name: abs(found[name].value / truth[name] - 1) for name in truth if name in found}


def test_known_answers():
    found = errors(whole())
    assert {name: found[name] for name, limit in TOLERANCES.items() if found[name] > limit} == {}
    assert read_card(whole().card).parameters.keys() == TRUTH.keys()
    assert whole().warnings == ()


@needs_ngspice
def test_twenty_random_devices_with_honest_error_bars():
    error, sigma, warnings = random_trials()
    assert [name for name, limit in TOLERANCES.items() if abs(error[name]).max() > limit] == []
    z = np.abs([error[name] / sigma[name] for name in error])
    assert np.mean(z < 2) >= 0.85
    assert np.median(z) > 0.4  # 0.67 if exact; padding would lower it
    assert warnings == []


def test_the_direct_methods():
    paper = {name[:-6]: p.value for name, p in whole().parameters.items() if "_paper" in name}
    for name in ("IS", "NF", "BF", "ISE", "NE", "NR", "BR", "VAF", "VAR", "CJE", "VJC", "MJS"):
        assert paper[name] == pytest.approx(TRUTH[name], rel=0.03, abs=0), name
    # The paper's X IC in place of IC/X lowers the knee by about X squared.
    assert paper["IK"] == pytest.approx(TRUTH["IKF"] * (1 - 0.9 / TRUTH["VAR"]) ** 2, rel=0.05)
    intercept = TRUTH["TF"] + 0.7 * TRUTH["CJC"] * (TRUTH["RC"] + TRUTH["RE"])
    assert paper["TF"] == pytest.approx(intercept, rel=0.15, abs=0)
    assert paper["RE"] == pytest.approx(TRUTH["RE"], rel=0.5)


def test_plots_have_names_of_their_own_and_residuals():
    plots = {plot.name: plot for plot in whole().plots}
    assert len(plots) == len(whole().plots)
    for name in (
        "forward_gummel",
        "forward_output_ic",
        "cv_be_cbe",
        "forward_s_s21",
        "forward_s_ft",
    ):
        assert all(np.median(abs(series.y)) < 0.5 for series in plots[name].residuals)
        assert {"measured", "fit"} <= {series.kind for series in plots[name].series}
    assert {"forward_gain", "ning_tang", "flyback_line", "transit_time"} <= plots.keys()


@pytest.mark.parametrize("lateral", [False, True])
def test_the_jacobian_is_exact(lateral):
    readings = prepare(Inputs({role: (m,) for role, m in FILES.items()}, 300.15), Scope())
    values = TRUTH | {"XTF": 3.0, "ITF": 0.01, "VTF": 4.0, "PTF": 20.0, "XCJC": 0.6, "NKF": 0.6}
    values |= {"RLEAD": 0.3, "ISP": 1e-18, "ISPE": 1e-18, "CPE": 1e-15}
    free = {name: UNKNOWNS[name] for name in values}
    trial = Trial(Problem(readings), GummelPoonEquations(lateral), values, free)
    step = np.random.default_rng(0).normal(0, 1e-5, len(values))
    up, down = (trial.at(trial.coordinates + sign * step).residuals for sign in (1, -1))
    assert (up - down) / 2 == pytest.approx(step @ trial.slopes, rel=1e-3, abs=1e-8)


def test_what_the_data_does_not_reach_is_left_out_and_said():
    result = fit(["forward_gummel"])
    assert not {"BR", "VAF", "RC", "CJE", "TF"} & read_card(result.card).parameters.keys()
    assert any("left out of the card" in note and "VAF" in note for note in result.notes)
    assert errors(result)["NF"] < 0.003
    assert "one kind of curve" in result.warnings[0]
    assert "Uncertain by more than their value: RB." in result.warnings[1]
    assert "Warning: Uncertain by more" in result.card


def test_a_card_says_when_most_rf_biases_were_dropped():
    network = FILES["forward_s"]
    status = {"ic": np.where(np.arange(len(network)) > 2, Status.COMPLIANCE, 0)}
    result = fit(
        FILES, swap={"forward_s": replace(network, bias=replace(network.bias, status=status))}
    )
    assert any("Most biases of forward_s" in text for text in result.warnings)
    assert "Warning: Most biases" in result.card


def test_a_device_at_77_kelvin():
    vt, ic = thermal_voltage(77.0), np.geomspace(1e-9, 1e-2, 80)
    vb = 1.05 * vt * np.log(ic / 3e-62) + 2.0 * ic * (1 + 1 / 600)
    sweep = Sweep({"vb": vb, "vc": vb, "ic": ic, "ib": ic / 600})
    result = extract("gummel-poon", [sweep], {"temperature": "77 K"})
    assert max(errors(result, {"IS": 3e-62, "NF": 1.05, "BF": 600, "RE": 2}).values()) < 0.03


def test_cv_curves_alone():
    result = fit(["cv_be", "cv_cs"])
    assert errors(result).keys() == {"CJE", "VJE", "MJE", "CJS", "VJS", "MJS"}
    assert max(errors(result).values()) < 0.01


def test_a_stray_capacitance_is_fitted_on_request():
    sweep = FILES["cv_be"]
    swap = {"cv_be": replace(sweep, columns={**sweep.columns, "c": sweep["c"] + 20e-15})}
    result = fit(["cv_be"], swap=swap, CPE_max="50 fF")
    assert result.parameters["CPE"].value == pytest.approx(20e-15, rel=0.1, abs=0)
    assert errors(result)["CJE"] < 0.03


@needs_ngspice
def test_capacitances_from_s_parameters_and_the_refinements_that_the_data_calls_for():
    device = random_transistor(2, XTF=4.0, ITF=0.02, XCJC=0.4)
    result = extract("gummel-poon", measure(device, cold=True).values())
    found = errors(result, device.parameters)
    assert max(found[name] for name in ("CJE", "CJC", "CJS", "TF", "XCJC")) < 0.02
    assert max(found["XTF"], found["ITF"]) < 0.1
    assert "PTF" not in result.parameters


@needs_ngspice
def test_output_curves_with_the_base_current_forced():
    device = random_transistor(1)
    ib, vc = np.repeat([1e-6, 1e-5, 3e-5, 1e-4], 41), np.tile(np.linspace(0, 4, 41), 4)
    columns = spice(device, {"ib": -ib, "vc": -vc, "ve": 0, "vs": 0})
    found = errors(extract("gummel-poon", [Sweep(columns)]), device.parameters)
    assert max(found[name] for name in ("VAF", "RC", "RE")) < 0.05


def test_fixing_and_bounding():
    result = fit(BF=90, VAF=0, RE_max="3.5 ohm", emitter_area="1 um^2", collector_area="4 um^2")
    card = read_card(result.card).parameters
    assert (card["BF"], card["RE"], card["XCJC"]) == (90, 3.5, 0.25)
    assert "VAF" not in card
    assert any("RE stopped at its bound" in text for text in result.warnings)


def test_the_bias_range_narrows_the_fit_and_its_statement():
    result = fit(vbe_min="0.5 V", vbe_max=0.9, ic_max="2 mA")
    gummel = next(s for s in result.selections if s.role == "forward_gummel")
    used = FILES["forward_gummel"].take(list(gummel.used))
    assert used["vb"].min() == 0.5 and used["ic"].max() < 2e-3
    assert "outside the window" in gummel.left_out
    assert "holds within 10 % for VBE 500 mV to 870 mV" in result.card


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"BF": 90, "BF_max": 100}, "both fixed and bounded"),
        ({"RB_min": 20, "RB_max": 10}, "cannot be both above"),
        ({"RE": -1}, "negative"),
        ({"emitter_area": 1e-12}, "needs both"),
        ({"RB": "3 V"}, "another kind"),
    ],
)
def test_bad_settings(settings, cause):
    with pytest.raises(UsageError, match=cause):
        fit(["cv_be"], **settings)


def test_other_methods_results_stay_in_the_card():
    known = {"RB": Parameter(150.0, 2.0, "ohm"), "TR": Parameter(2.6e-9, 1e-10, "s")}
    others = {"IS": Parameter(1e-15, 1e-17, "A"), "RC": Parameter(90.0, None, "ohm", "upper")}
    result = fit(known=known | others)
    card = read_card(result.card).parameters
    assert (card["RB"], card["TR"]) == (150, 2.6e-9)
    assert result.parameters["RB"] == known["RB"]
    assert max(errors(result)["IS"], errors(result)["RC"]) < 0.01


def test_a_neighbours_card_as_the_start_gives_the_same_result():
    start = {name: Parameter(value * 1.02, None, "") for name, value in TRUTH.items()}
    result = extract("gummel-poon", [FILES[role] for role in DC], start=start)
    assert max(errors(result)[name] for name in ("IS", "BF", "RB", "IKF")) < 2e-3


def test_compliance_and_outliers_do_not_bend_the_card():
    sweep = FILES["forward_gummel"]
    ic = np.minimum(sweep["ic"], 0.01) * np.where(np.arange(len(sweep)) == 40, 1.2, 1.0)
    status = {"ic": np.where(ic == 0.01, Status.COMPLIANCE, 0)}
    spoilt = replace(
        sweep, columns={**sweep.columns, "ic": ic, "ie": -ic - sweep["ib"]}, status=status
    )
    result = fit(swap={"forward_gummel": spoilt})
    assert max(errors(result)[name] for name in ("IS", "BF", "IKF", "RE")) < 2e-3
    assert any("in compliance" in note for note in result.notes)


def test_sigma_grows_with_the_misfit():
    def sigma(ripple):
        swap = {}
        for role in DC[:4]:
            bent, columns = 1 + ripple * np.sin(20 * FILES[role]["vb"]), FILES[role].columns
            columns = {name: v * bent if name.startswith("i") else v for name, v in columns.items()}
            swap[role] = replace(FILES[role], columns=columns)
        return fit(DC[:4], swap=swap).parameters["IS"].sigma

    clean, slight, strong = map(sigma, (0.0, 0.005, 0.05))
    assert 3 * clean < slight < strong / 3


def test_curves_of_two_devices_are_refused():
    sweep = FILES["cv_be"]
    other = replace(sweep, columns={**sweep.columns, "c": 1000 * sweep["c"]})
    with pytest.raises(ExtractionError, match="not of one working transistor"):
        extract("gummel-poon", [sweep, other])


def test_nothing_usable_is_refused():
    with pytest.raises(ExtractionError, match="81 outside the window"):
        fit(["reverse_gummel"], vbe_min=2)


def test_ebers_moll_has_no_high_injection_and_says_where_it_holds():
    result = fit(FILES, "ebers-moll")
    card = read_card(result.card).parameters
    assert not {"IKF", "IKR", "IRB", "RBM"} & card.keys()
    assert max(errors(result)[name] for name in ("VAF", "BF", "CJE", "TF", "TR")) < 0.15
    assert "does not follow every curve" in result.warnings[0]
    assert fit(method="ebers-moll", ic_max="200 uA", roles=DC[:4]).warnings == ()


def test_a_file_name_stays_a_comment_and_simulated_data_is_named():
    origin = Provenance("x\n.control\nshell ls\n.endc", 350.0, simulated=True)
    card = extract("gummel-poon", [replace(FILES["cv_be"], provenance=origin)]).card
    assert [line[:6] for line in card.splitlines() if line[0] not in "*+"] == [".model"]
    assert "SIMULATED" in card and "TNOM=76.85" in card
