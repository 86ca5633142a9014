"""The DC papers' shipped sequences, through the drivers and the emulated analyzers."""

import re

import pytest
from places import ROOT

from bjtbench.measurements.errors import UsageError
from bjtbench.runner import run

ANALYZERS = ("HP4155C", "HP4155A", "HP4145B")


@pytest.fixture
def dry_run(tmp_path):
    """Run on a shipped config, with another analyzer or with text in it replaced."""

    def go(sequence, config, analyzer="HP4155C", edits=(), **settings):
        text = (ROOT / "sim_configs" / f"{config}.yaml").read_text(encoding="utf-8")
        for pattern, new in (*edits, (r"model: HP41\w+", f"model: {analyzer}")):
            text, count = re.subn(pattern, new, text, flags=re.MULTILINE)
            assert count, pattern
        number = len(list(tmp_path.glob("*.yaml")))
        sim = tmp_path / f"{number}.yaml"
        sim.write_text(text, encoding="utf-8")
        results = run(sequence, sim=sim, settings=settings, out=tmp_path / str(number)).results
        assert (results["errors"], results["warnings"]) == ([], [])
        return results["parameters"]

    return go


def assert_finds(parameters, rel, **truth):
    for name, true in truth.items():
        assert parameters[name]["value"] == pytest.approx(true, rel=rel), name
        assert abs(parameters[name]["value"] - true) < 2.5 * parameters[name]["sigma"], name


@pytest.mark.parametrize(
    ("sequence", "config", "rel", "truth", "coarser"),
    [
        ("substrate_gummel", "integrated_npn", 0.05, {"RB": 300, "RBM": 60}, 3),
        ("substrate_gummel", "vertical_pnp", 0.05, {"RB": 220, "RBM": 45}, 3),
        ("floating_voltage", "lateral_pnp", 0.05, {"REV": 12, "REL": 20}, 1),
        ("delta_isub", "lateral_pnp", 0.01, {"RC": 112}, 1),
        ("quasi_saturation", "high_voltage_npn", 0.005, {"TAU_V": 13.2e-6, "HFE0": 100}, 1),
        ("quasi_saturation", "high_voltage_npn_b", 0.005, {"TAU_V": 13.2e-6, "HFE0": 52}, 1),
    ],
)
def test_one_sequence_on_every_analyzer(dry_run, sequence, config, rel, truth, coarser):
    found = {analyzer: dry_run(sequence, config, analyzer) for analyzer in ANALYZERS}
    for parameters in found.values():
        assert_finds(parameters, rel, **truth)
        assert f"{next(iter(truth))}_paper" in parameters
    for name in truth:
        assert found["HP4145B"][name]["sigma"] > coarser * found["HP4155C"][name]["sigma"]


def test_27_ohm_in_the_base_lead_adds_27_ohm(dry_run):
    plain = dry_run("substrate_gummel", "integrated_npn")
    added = dry_run("substrate_gummel", "integrated_npn", edits=[("^# (lead_resistors)", r"\1")])
    assert added["RBM"]["value"] - plain["RBM"]["value"] == pytest.approx(27, abs=0.3)
    assert added["RB"]["value"] - plain["RB"]["value"] == pytest.approx(27, abs=1.5)


def test_one_plain_shared_resistor_gives_its_value_twice(dry_run):
    edits = [(r"^ +RE[VL]: .*\n", ""), (r"REB: 10 ohm", "RE: 15 ohm")]
    assert_finds(dry_run("floating_voltage", "lateral_pnp", edits=edits), 0.05, REV=15, REL=15)


@pytest.mark.parametrize(
    ("sequence", "config", "polarity", "truth"),
    [
        ("floating_voltage", "lateral_pnp", "npn", {"REV": 12, "REL": 20}),
        ("delta_isub", "lateral_pnp", "npn", {"RC": 112}),
        ("quasi_saturation", "high_voltage_npn", "pnp", {"TAU_V": 13.2e-6}),
    ],
)
def test_sequences_are_mirrored_for_the_other_polarity(dry_run, sequence, config, polarity, truth):
    edits = [(r"polarity: \w+", f"polarity: {polarity}")]
    assert_finds(dry_run(sequence, config, edits=edits), 0.05, **truth)


@pytest.mark.parametrize("config", ["high_voltage_npn", "high_voltage_npn_b"])
def test_vce_moves_the_onset_but_not_the_lifetime(dry_run, config):
    for vce in (3, 10):
        parameters = dry_run("quasi_saturation", config, vce=f"{vce} V")
        assert_finds(parameters, 0.005, TAU_V=13.2e-6, I0=vce / 60e3)


@pytest.mark.parametrize("analyzer", ["HP4155C", "HP4155A"])
def test_pulses_give_the_lifetime_with_the_noise_of_a_fixed_range(dry_run, analyzer):
    steady = dry_run("quasi_saturation", "high_voltage_npn", analyzer)
    pulsed = dry_run("quasi_saturation", "high_voltage_npn", analyzer, pulse_width="1 ms")
    assert_finds(pulsed, 0.03, TAU_V=13.2e-6)
    assert pulsed["I0"]["sigma"] > 1.5 * steady["I0"]["sigma"]


def test_a_4145_is_refused_pulses_before_anything_is_measured(dry_run, tmp_path):
    with pytest.raises(UsageError, match="HP4145B cannot pulse"):
        dry_run("quasi_saturation", "high_voltage_npn", "HP4145B", pulse_width="1 ms")
    assert not (tmp_path / "0").exists()


def test_the_geometry_is_a_parameter(dry_run):
    parameters = dry_run(
        "quasi_saturation", "high_voltage_npn", collector_width="150 um", gummel_number=2.5e19
    )
    assert_finds(parameters, 0.005, TAU_V=13.2e-6 / 4)
