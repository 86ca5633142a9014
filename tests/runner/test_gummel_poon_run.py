"""The gummel_poon sequence, through the drivers and the emulated instruments."""

import re

import numpy as np
import pytest
import yaml
from gp_devices import TOLERANCES, spice
from places import ROOT, needs_ngspice

from bjtbench.extraction import Parameter, extract, methods
from bjtbench.measurements.units import parse_quantity
from bjtbench.models import read_card
from bjtbench.runner import run


@pytest.mark.parametrize(("meter", "polarity"), [(True, "npn"), (False, "pnp")])
def test_the_run_ends_in_the_configs_own_card(tmp_path, meter, polarity):
    text = (ROOT / "sim_configs" / "bicmos_npn.yaml").read_text(encoding="utf-8")
    text = text.replace("polarity: npn", f"polarity: {polarity}")
    sim = tmp_path / "sim.yaml"
    sim.write_text(text if meter else re.sub(r" *c_meter:.*\n", "", text), encoding="utf-8")
    folder = run("gummel_poon", sim=sim, out=tmp_path / "run")
    assert (folder.results["errors"], folder.results["warnings"]) == ([], [])
    assert ("cv_be" in folder.data_paths()) == meter
    library = (folder.path / "model.lib").read_text(encoding="utf-8")
    assert "SIMULATED" in library and f".model DUT {polarity.upper()}" in library
    card, truth = read_card(library).parameters, yaml.safe_load(text)["device"]["parameters"]
    for name, limit in TOLERANCES.items():
        true = parse_quantity(truth[name], methods()["gummel-poon"].parameters[name])
        assert card[name] == pytest.approx(true, rel=limit, abs=0), name


def assert_subcircuit_follows(card, sweep):
    sweep = sweep.at_device().take(slice(25, None, 5))
    model = spice(card, {name: sweep[name] for name in ("vb", "vc", "ve", "vs")})
    for name in ("ib", "ic", "ie", "is"):
        least = 1e-3 * abs(sweep["ib"]) + 1e-11
        assert np.all(abs(model[name] - sweep[name]) < 0.03 * abs(sweep[name]) + least), name


@needs_ngspice
@pytest.mark.parametrize("config", ["integrated_npn", "vertical_pnp"])
def test_an_integrated_transistors_subcircuit_gives_the_substrate_current(tmp_path, config):
    folder = run("gummel_poon", sim=config, out=tmp_path / "run")
    card = (folder.path / "model.lib").read_text(encoding="utf-8")
    assert "DUT_SUB" in card
    for step in ("forward_gummel", "reverse_gummel"):
        assert_subcircuit_follows(card, folder.measurements()[step])


@needs_ngspice
def test_a_lateral_subcircuit_keeps_the_resistances_of_the_other_methods(tmp_path):
    folder = run("gummel_poon", sim="lateral_pnp", settings={"substrate": 3}, out=tmp_path / "run")
    known = {name: Parameter(v, 1.0, "ohm") for name, v in (("REV", 12), ("REL", 20), ("RC", 112))}
    result = extract("gummel-poon", folder.measurements().values(), known=known)
    assert [result.parameters[name].value for name in ("REV", "RE", "RC")] == [12, 20, 112]
    for step in ("forward_gummel", "reverse_gummel"):
        assert_subcircuit_follows(result.card, folder.measurements()[step])
