"""The VBIC card, on devices that ngspice and the simulated bench computed."""

from functools import cache

import numpy as np
import pytest
from places import KNOWN, needs_ngspice
from vbic_devices import TYPICAL, measure_vbic, random_vbic, relative_errors

from bjtbench.extraction import Inputs, Parameter, extract
from bjtbench.extraction.cards.vbic.equations import VbicEquations
from bjtbench.extraction.cards.vbic.fit import problem
from bjtbench.extraction.cards.vbic.method import VbicModel
from bjtbench.extraction.cards.vbic.parameters import UNKNOWNS
from bjtbench.extraction.fitting.engine.descent import Trial
from bjtbench.extraction.fitting.engine.readings import prepare
from bjtbench.measurements import data_files, read
from bjtbench.models.vbic.reader import read_vbic
from bjtbench.runner import run

PLAIN = {path.stem: read(path) for path in data_files(KNOWN / "npn")}
ROOM = {"temperature": 300.15}


@cache
def measured(seed):
    return measure_vbic(random_vbic(seed), seed)


def models(result):
    return read_vbic(result.card.splitlines(), "model.lib")


@needs_ngspice
def test_a_random_pnp_with_every_effect_on():
    truth = random_vbic(1).parameters
    result = extract("vbic", measured(1).values())
    found = relative_errors(result, truth)
    assert {name: error for name, (error, _) in found.items() if abs(error) > 0.02} == {}
    assert all(abs(error) < 4 * sigma for error, sigma in found.values())
    card = models(result)["DUT"]
    assert card.polarity == -1
    for name in ("AVC2", "RCI", "GAMM", "ISP", "RTH"):
        assert card.parameters[name] == pytest.approx(truth[name], rel=0.05, abs=0), name


@pytest.mark.parametrize("cold", [False, True])
def test_the_jacobian_is_exact(cold):
    roles = ("forward_output", "reverse_gummel", "flyback", "cv_bc", "forward_s")
    readings = prepare(Inputs({role: (PLAIN[role],) for role in roles}, 300.15), VbicModel.scope)
    values = TYPICAL | {"WBE": 0.8, "WSP": 0.7, "NKF": 0.6, "FC": 0.8, "VTF": 3.0, "QTF": 0.2}
    values |= {"CSUB": 1e-14, "CBEO": 2e-15, "CBCO": 2e-15, "LB": 1e-11, "LE": 1e-11, "TAVC": 1e-3}
    free = {name: UNKNOWNS[name] for name in values}
    trial = Trial(problem(readings), VbicEquations(300.15, cold), values, free)
    step = np.random.default_rng(0).normal(0, 1e-5, len(values))
    up, down = (trial.at(trial.coordinates + sign * step).residuals for sign in (1, -1))
    assert (up - down) / 2 == pytest.approx(step @ trial.slopes, rel=5e-3, abs=2e-7)


def test_the_shipped_sequence_recovers_the_shipped_device(tmp_path):
    """The bench's charges feel the heat, so its device is the card's DUT_HOT."""
    run("vbic", sim="vbic_npn", out=tmp_path / "run")
    both = read_vbic((tmp_path / "run" / "model.lib").read_text("utf-8").splitlines(), "card")
    truth = {"IS": 2.1e-17, "RCI": 110, "AVC2": 14, "ISP": 5e-18, "RTH": 600, "TF": 16e-12}
    hot, cold = both["DUT_HOT"].parameters, both["DUT"].parameters
    assert {name: hot[name] for name in truth} == pytest.approx(truth, rel=0.03, abs=0)
    assert (cold["IS"], cold["RTH"]) == (hot["IS"], hot["RTH"])
    assert cold["XTF"] > hot["XTF"]


def test_effects_that_the_data_does_not_show_stay_off():
    output = PLAIN["forward_output"]
    result = extract("vbic", [PLAIN["forward_gummel"], output.take(output["vc"] > 1)], ROOM)
    assert not {"RTH", "AVC1", "GAMM", "ISP"} & result.parameters.keys()
    assert any("self-heating, quasi-saturation, avalanche" in note for note in result.notes)
    assert models(result).keys() == {"DUT"}


def test_cv_curves_alone():
    found = extract("vbic", [PLAIN["cv_be"], PLAIN["cv_bc"]], ROOM).parameters
    theirs = extract("gummel-poon", [PLAIN["cv_be"], PLAIN["cv_bc"]], ROOM).parameters
    for ours, name in {"CJE": "CJE", "PE": "VJE", "CJC": "CJC", "MC": "MJC"}.items():
        assert found[ours].value == pytest.approx(theirs[name].value, rel=0.01, abs=0)


def test_settings_and_other_methods_values_stay_in_the_card():
    known = {"RB": Parameter(150.0, 2.0, "ohm"), "RBM": Parameter(50.0, 1.0, "ohm")}
    known |= {"TR": Parameter(1e-9, None, "s", "lower")}
    settings = ROOM | {"RE_max": "3 ohm", "RTH": "200 K/W", "XRE": -0.5, "VER": 0}
    result = extract("vbic", [PLAIN["forward_gummel"]], settings, known=known)
    card = models(result)["DUT"].parameters
    assert [card[name] for name in ("RBX", "RBI", "RE", "RTH", "XRE")] == [50, 100, 3, 200, -0.5]
    assert not {"TR", "VER"} & card.keys()
    assert any("RE stopped at its bound" in text for text in result.warnings)
