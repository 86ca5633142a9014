import pytest
from parametric_figures import bvceo_error, card_errors
from places import ROOT, needs_ngspice
from stations import Quiet, benches, put

from bjtbench.runner import check, run


def test_it_finds_the_test_chips_leakage_and_breakdown(tmp_path):
    settings = {"measure_bvebo": "true"}
    folder = run("parametric", sim="test_chip", settings=settings, out=tmp_path, observer=Quiet())
    found = {name: entry["value"] for name, entry in folder.results["parameters"].items()}
    expected = {"ICBO": 20e-12, "IEBO": 50e-12, "BVCBO": 18, "BVEBO": 5.5, "BVCEO": 7.5}
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.03)
    assert check("parametric", settings=settings).tasks[-1].name == "bvebo"


def test_on_the_starter_a_breakdown_is_a_bound_at_its_limit(tmp_path):
    starter = ROOT / "runner" / "schema" / "starter_station.yaml"
    with benches() as made:
        folder = run("parametric", sim="test_chip", station=starter, out=tmp_path, observer=Quiet())
    found = folder.results["parameters"]
    assert (made[0].violations, "BVEBO" in found) == ([], False)
    for name in ("BVCEO", "BVCBO"):
        assert (found[name]["value"], found[name]["bound"]) == (pytest.approx(5, abs=0.01), "lower")


def test_avalanche_is_not_taken_for_the_early_effect(tmp_path):
    card = put(tmp_path / "part.lib", ".model q npn is=1e-16 bf=200 vaf=80 bvcbo=5 nbvcbo=4\n")
    found = run("parametric", sim=card, out=tmp_path / "out", observer=Quiet()).results
    assert found["parameters"]["VAF"]["value"] == pytest.approx(80, rel=0.05)


@needs_ngspice
@pytest.mark.parametrize("seed", range(3))
def test_it_agrees_with_ngspice_on_a_random_card(tmp_path, seed):
    errors = card_errors(tmp_path, seed)
    for name, most in {"HFE": 0.01, "VBE_ON": 1e-3, "VCE_SAT": 0.03, "VAF": 0.05}.items():
        assert abs(errors[name]) < most, name


@needs_ngspice
def test_bvceo_of_a_vbic_subcircuit_with_avalanche_and_self_heating(tmp_path):
    assert abs(bvceo_error(tmp_path, 20, "HP4156C")) < 0.05
