"""Sequences that decide, on each analyzer: searches, early stops, ratios and earlier results."""

import numpy as np
import pytest
from places import ROOT
from stations import Quiet, benches, put, shipped_config

from bjtbench.instruments.protocols import DcSweep
from bjtbench.measurements import Status, UsageError, read
from bjtbench.runner import check, replay, resume, run
from bjtbench.simulation.emulators.catalog import smu_resistance
from bjtbench.simulation.emulators.smu import Smus

INCOMING = ROOT / "tests" / "data" / "incoming.yaml"
ANALYZERS = ["HP4145B", "HP4155A", "HP4156C"]


@pytest.fixture
def chip(tmp_path):
    """Return the test chip's config, with another analyzer or polarity."""

    def make(analyzer="HP4156C", polarity="npn", **station):
        config = shipped_config("test_chip")
        config["device"]["polarity"] = polarity
        config["station"]["dc_analyzer"]["model"] = analyzer
        config["station"]["dc_analyzer"]["lead_resistance"] = smu_resistance(analyzer)
        config["station"] |= station
        return put(tmp_path / "chip.yaml", config)

    return make


def values(folder):
    return {name: entry["value"] for name, entry in folder.results["parameters"].items()}


def edited(tmp_path, old, new):
    text = INCOMING.read_text().replace("step: 100 mV", "step: 3 V")  # fewer points to solve
    assert old in text
    return put(tmp_path / "seq.yaml", text.replace(old, new, 1))


@pytest.mark.parametrize(
    ("analyzer", "polarity"), [("HP4145B", "npn"), ("HP4155A", "pnp"), ("HP4156C", "npn")]
)
def test_one_file_serves_every_analyzer_and_polarity(chip, tmp_path, analyzer, polarity):
    config = chip(analyzer, polarity, junction_limits={"veb": 2, "vcb": 15, "vce": 15})
    with benches() as made:
        folder = run(INCOMING, sim=config, out=tmp_path / "out", observer=Quiet())
    assert (made[0].violations, made[0].refusals, folder.results["pass"]) == ([], [], True)
    found, sign = values(folder), 1 if polarity == "npn" else -1
    expected = {"VBE_ON": 0.7866, "HFE": 100.8, "VCE_SAT": 0.097, "BVCEO": 7.67}
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.02)
    active, early, saturation, breakdown = (
        read(folder.path / f"{name}.csv") for name in ("active", "early", "saturation", "breakdown")
    )
    assert sign * active["ic"].item() == pytest.approx(
        1e-3, rel=0.02 if "45" in analyzer else 0.005
    )
    np.testing.assert_allclose(sign * early["vb"], found["VBE_ON"], atol=5e-4)
    np.testing.assert_allclose(saturation["ib"], saturation["ic"] / 10)
    assert (sign * breakdown["ic"] >= 50e-6).tolist() == [False] * (len(breakdown) - 1) + [True]


@pytest.mark.parametrize("analyzer", ANALYZERS)
def test_each_curve_stops_at_compliance(chip, tmp_path, monkeypatch, analyzer):
    bias = {
        "collector": {"voltage": {"from": 0, "to": 0.6, "step": "10 mV"}, "compliance": "1 mA"},
        "base": {"current": {"values": [2e-4, 1e-4], "outer": True}, "compliance": 2},
        "emitter": {"voltage": 0, "compliance": "10 mA"},
        "stop_when": "compliance",
    }
    sequence = put(tmp_path / "seq.yaml", {"name": "a", "steps": [{"name": "s", "dc": bias}]})
    segment = check(sequence, sim=chip(analyzer)).tasks[0].bias.segments[0]
    assert isinstance(segment, DcSweep) == (analyzer != "HP4145B")
    forced, show = [], Smus.show_sweep

    def count_steps(smus, steps, **how):
        forced.append(steps)
        show(smus, steps, **how)

    monkeypatch.setattr(Smus, "show_sweep", count_steps)
    folder = run(sequence, sim=chip(analyzer), out=tmp_path / "out", observer=Quiet())
    sweep = read(folder.path / "s.csv")
    for base in (2e-4, 1e-4):
        limited = sweep.take(sweep["ib"] == base).flagged(Status.COMPLIANCE)
        assert 3 < len(limited) < 20
        assert limited.tolist() == [False] * (len(limited) - 1) + [True]
    assert sum(steps for steps in forced if steps > 1) == len(sweep) * isinstance(segment, DcSweep)


def test_a_search_at_each_point_with_a_follower_and_s_parameters(chip, tmp_path):
    search = {"search": {"ic": "-1 mA"}, "from": "-0.5 V", "to": "-1 V"}
    bias = {
        "base": {"voltage": search, "compliance": "1 mA"},
        "collector": {"voltage": {"follow": "base", "offset": "-1 V"}, "compliance": "10 mA"},
        "emitter": {"voltage": {"values": [0, "-100 mV"]}, "compliance": "20 mA"},
    }
    step = {"frequency": {"from": 1e6, "to": 1e9, "points": 3}, "power": -30, "bias": bias}
    steps = [{"name": "s", "s_parameters": step}]
    sequence = put(tmp_path / "seq.yaml", {"name": "a", "written_for": "pnp", "steps": steps})
    data = read(run(sequence, sim=chip(), out=tmp_path / "out", observer=Quiet()).path / "s")
    np.testing.assert_allclose(data.bias["ic"], 1e-3, rtol=0.005)
    np.testing.assert_allclose(data.bias["vc"] - data.bias["vb"], 1, atol=1e-3)
    assert np.diff(data.bias["vb"]).item() == pytest.approx(0.1, abs=3e-4)
    np.testing.assert_allclose(data.s[0], data.s[1], atol=0.03)


@pytest.mark.parametrize(
    ("old", "new", "missing", "words"),
    [
        ("to: 1 V}", "to: 0.7 V}", {"VBE_ON", "HFE", "ALPHA", "IC_TOP"}, "not within the range"),
        ("max: 1 V}", "max: 0.7 V}", {"IC_TOP"}, "at 786.6 mV, outside 500 mV to 700 mV"),
    ],
)
def test_what_cannot_be_decided_is_left_out_with_its_reason(
    chip, tmp_path, old, new, missing, words
):
    folder = run(edited(tmp_path, old, new), sim=chip(), out=tmp_path / "out", observer=Quiet())
    assert set(values(folder)) == {"VBE_ON", "HFE", "ALPHA", "IC_TOP", "VCE_SAT", "BVCEO"} - missing
    assert any(
        "IC_TOP is left out" in text and words in text for text in folder.results["warnings"]
    )
    assert np.isnan(read(folder.path / "early.csv")["vb"]).all()


def test_s_parameters_without_their_level_are_left_out(chip, tmp_path):
    step = """  - name: rf
    s_parameters:
      frequency: {from: 1 MHz, to: 1 GHz, points: 3}
      power: -30 dBm
      bias:
        base: {voltage: {result: VBE_ON, min: 0.5 V, max: 0.6 V}, compliance: 1 mA}
        emitter: {voltage: 0 V, compliance: 1 mA}
results:"""
    sequence = edited(tmp_path, "results:", step)
    folder = run(sequence, sim=chip(), out=tmp_path / "out", observer=Quiet())
    assert "HFE" in values(folder)
    assert "outside 500 mV to 600 mV" in " ".join(folder.results["warnings"])


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("to: 1 V}", "to: 50 V}", 6, "limits.base.voltage of 40 V"),
        ("max: 1 V}", "max: 50 V}", 11, "limits.base.voltage of 40 V"),
        ("min: 0.5 V", "min: -3 V", 11, "VEB of 3 V"),
        ("ratio: 0.1", "ratio: 30", 17, "limits.base.current of 100 mA"),
        ("{ic: 1 mA}", "{ic: 10 mA}", 6, "compliance of 10 mA keeps ic from reaching this"),
        ("{ic: 1 mA}", "{ic: 20 mA}", 6, "compliance of 10 mA keeps ic from reaching this"),
        ("{ic: 1 mA}", "{ic: 1 mV}", 6, "unit of another kind"),
        ("{ic: 1 mA}", "{icc: 1 mA}", 6, "Did you mean 'ic'"),
        ("{ic: 1 mA}", "{vce: 2 V}", 6, "forces vce"),
        ("{ic: 1 mA}", "{is: 1 mA}", 6, "no SMU is on the substrate"),
        ("{ic: 1 mA}", "{ic: 1 mA, ib: 1 uA}", 6, "one target"),
        (", to: 1 V}", "}", 6, "'to' is missing"),
        (", min: 0.5 V", "", 11, "'min' is missing"),
        ("result: VBE_ON", "result: VBEON", 11, "Did you mean 'VBE_ON'"),
        ("result: VBE_ON", "result: HFE", 11, "HFE is a plain number"),
        ("result: VBE_ON", "result: VCE_SAT", 11, "'saturation', which is not measured before"),
        ("when: {ic: 50 uA}", "when: {ic: 1 mA}", 24, "compliance of 200 uA"),
        ("when: {ic: 50 uA}", "when: complience", 24, "write 'compliance'"),
        ("stop_when", "pulse: {width: 1 ms, period: 0.1 s}\n      stop_when", 24, "pulses go with"),
    ],
)
def test_the_worst_case_is_checked_before_anything_opens(chip, tmp_path, old, new, line, words):
    with pytest.raises(UsageError, match=rf"seq\.yaml:{line}: ") as refusal:
        check(edited(tmp_path, old, new), sim=chip(junction_limits={"veb": 2}))
    assert words in str(refusal.value)


@pytest.mark.parametrize(("analyzer", "step"), [("HP4145B", "active"), ("HP4156C", "early")])
def test_resume_and_replay(chip, tmp_path, analyzer, step):
    class Watches(Quiet):
        began = None

        def progress(self, site, name, done, total):
            if name == step and not self.began:
                self.began = made[0].operations

    def prepare(bench):
        def hook(address, operation, data):
            if observer.began and bench.operations == observer.began + 15:
                raise KeyboardInterrupt

        bench.on_operation = hook

    observer, sequence = Watches(), edited(tmp_path, "when: {ic: 50 uA}", "when: compliance")
    with benches(prepare) as made, pytest.raises(KeyboardInterrupt):
        run(sequence, sim=chip(analyzer, "pnp"), out=tmp_path / "out", observer=observer)
    assert not (tmp_path / "out" / f"{step}.csv").exists()
    resumed = resume(tmp_path / "out", observer=Quiet())
    assert values(resumed)["IC_TOP"] == pytest.approx(1.04e-3, rel=0.03)
    assert values(replay(resumed.path, out=tmp_path / "again", observer=Quiet())) == values(resumed)
