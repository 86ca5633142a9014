import json
import os
import re
import select
import threading

import numpy as np
import pytest
from places import ROOT
from stations import (
    BIASED_S,
    OUTPUT_CURVES,
    TWO_SWEEPS,
    Quiet,
    benches,
    put,
    shipped_config,
    station,
)

from bjtbench.measurements import BjtbenchError, UsageError
from bjtbench.runner import Observer, calibrate, check, doctor, new, open_run, replay, resume, run
from bjtbench.runner.schema.search_path import named_files
from bjtbench.simulation import Fault


@pytest.mark.parametrize("tr", [2.8e-9, 1e-9, 6e-9])
def test_the_dry_run_finds_the_configs_reverse_transit_time(tmp_path, tr):
    text = (ROOT / "sim_configs" / "bicmos_npn.yaml").read_text(encoding="utf-8")
    config = put(tmp_path / "config.yaml", text.replace("TR: 2.8 ns", f"TR: {tr}"))
    with benches() as made:
        folder = run("reverse_h21", sim=config, out=tmp_path / "out")
    found = folder.results["parameters"]["TR"]
    assert found["value"] == pytest.approx(tr, rel=0.05)
    assert 0 < found["sigma"] < 0.05 * tr
    assert folder.results["simulated"]
    assert not (made[0].violations or made[0].refusals or made[0].outputs_on())
    assert check("reverse_h21", sim=config).duration == pytest.approx(made[0].clock.now(), rel=0.3)


@pytest.mark.parametrize("analyzer", ["HP4145A", "HP4155A", "HP4156C"])
def test_rf_sequences_run_on_every_analyzer(tmp_path, analyzer):
    where = put(tmp_path / "station.yaml", station(analyzer))
    for name, key, truth in (("reverse_h21", "TR", 2.8e-9), ("ft_sweep", "TF", 16e-12)):
        results = run(name, sim="bicmos_npn", station=where, out=tmp_path / name).results
        assert results["parameters"][key]["value"] == pytest.approx(truth, rel=0.05)
        assert results["warnings"] == []


@pytest.mark.parametrize("config", list(named_files("config")))
def test_forward_gummel_runs_on_every_config(tmp_path, config):
    results = run("forward_gummel", sim=config, out=tmp_path).results
    assert results["parameters"]["NF"]["value"] == pytest.approx(1.0, abs=0.02)


@pytest.mark.parametrize("config", ["bicmos_npn", "integrated_npn"])
def test_output_curves_run_unchanged_on_both_analyzers(tmp_path, config):
    folder = run(put(tmp_path / "seq.yaml", OUTPUT_CURVES), sim=config, out=tmp_path / "out")
    sweep = folder.measurements()["output"]
    assert list(sweep.columns) == ["vb", "vc", "ve", "vs", "ib", "ic", "ie", "is"]
    np.testing.assert_allclose(sweep["vc"], np.tile(np.linspace(0, 3, 61), 4), atol=1e-9)
    np.testing.assert_allclose(sweep["ib"][::61], [1e-6, 2e-6, 5e-6, 1e-5])
    gain = sweep["ic"][60::61] / sweep["ib"][60::61]
    assert ((gain > 30) & (gain < 200)).all()
    assert sweep.provenance.simulated


def test_a_grounded_emitter_and_an_unwired_substrate(tmp_path):
    data = station()
    data["dc_analyzer"]["wiring"] = {"emitter": "ground", "base": 1, "collector": 2}
    where = put(tmp_path / "station.yaml", data)
    folder = run("ft_sweep", sim="bicmos_npn", station=where, out=tmp_path / "out")
    bias = folder.measurements()["forward_s"].bias
    assert not bias["ve"].any()
    assert np.isnan(bias["ie"]).all()
    assert folder.results["parameters"]["TF"]["value"] == pytest.approx(16e-12, rel=0.05)


def test_stated_lead_resistance_is_simulated_and_taken_out_again(tmp_path):
    def emitter_volts(ohms):
        data = station("HP4155A")
        data["dc_analyzer"]["lead_resistance"] = ohms
        where = put(tmp_path / "station.yaml", data)
        sequence = put(tmp_path / "seq.yaml", OUTPUT_CURVES)
        folder = run(sequence, sim="integrated_npn", station=where, out=tmp_path / str(ohms))
        sweep = folder.measurements()["output"]
        inner = sweep.at_device()
        return sweep["vb"][-1], (inner["vb"] - inner["ve"])[-1]

    (raw_short, short), (raw_long, long) = emitter_volts(0.3), emitter_volts(20)
    assert raw_long - raw_short > 0.01
    assert long == pytest.approx(short, abs=2e-4)


def test_compliance_is_reported_even_with_no_extraction(tmp_path):
    sequence = put(tmp_path / "seq.yaml", OUTPUT_CURVES.replace("20 mA", "300 uA"))
    results = run(sequence, sim="bicmos_npn", out=tmp_path / "out").results
    assert re.fullmatch(r"step 'output': \d+ of 244 points are in compliance", *results["warnings"])


def test_pass_limits(tmp_path):
    limits = "limits: {NF: {max: 1.1}, BETA_MAX: {min: 500}}}"
    sequence = put(tmp_path / "seq.yaml", TWO_SWEEPS.replace("[first]}", f"[first], {limits}"))
    results = run(sequence, sim="bicmos_npn", out=tmp_path / "out").results
    assert results["parameters"]["NF"]["pass"]
    assert not results["parameters"]["BETA_MAX"]["pass"]
    assert not results["pass"]
    assert any("below its limit of 500" in warning for warning in results["warnings"])


def test_data_is_never_overwritten(tmp_path):
    run("forward_gummel", sim="bicmos_npn", out=tmp_path)
    before = (tmp_path / "forward_gummel.csv").read_bytes()
    with pytest.raises(UsageError, match="never overwritten"):
        run("forward_gummel", sim="integrated_npn", out=tmp_path)
    assert (tmp_path / "forward_gummel.csv").read_bytes() == before


def faulty(tmp_path, *faults):
    return put(tmp_path / "config.yaml", shipped_config("bicmos_npn") | {"faults": list(faults)})


def test_a_refusal_keeps_the_raw_data(tmp_path):
    config = faulty(tmp_path, {"kind": "open_probe", "terminal": "base"})
    unchecked = {"contact_check": "off"}
    folder = run("forward_gummel", sim=config, settings=unchecked, out=tmp_path / "out")
    assert folder.results["parameters"] == {}
    assert folder.results["errors"][0].startswith("gummel: ")
    assert len(folder.measurements()["forward_gummel"]) == 71


def test_a_lost_calibration_stops_the_run_before_any_step(tmp_path):
    config = faulty(tmp_path, {"kind": "calibration_off"})
    with pytest.raises(BjtbenchError, match=r"correction|calibrat"):
        run("gummel_poon", sim=config, out=tmp_path / "out")
    assert open_run(tmp_path / "out").measurements() == {}
    assert open_run(tmp_path / "out").record["state"] == "stopped"
    failed = [finding for finding in doctor(sim=config) if not finding.ok]
    assert [finding.subject for finding in failed] == ["calibration"]
    assert "bjtbench calibrate" in failed[0].remedy


class StopAt(Quiet):
    def __init__(self, step):
        super().__init__()
        self.step = step

    def progress(self, site, step, done, total):
        if step == self.step:
            raise KeyboardInterrupt


@pytest.fixture
def half_run(tmp_path):
    sequence, where = put(tmp_path / "seq.yaml", TWO_SWEEPS), put(tmp_path / "st.yaml", station())
    with pytest.raises(KeyboardInterrupt):
        run(
            sequence,
            sim="bicmos_npn",
            station=where,
            out=tmp_path / "out",
            observer=StopAt("second"),
        )
    return tmp_path / "out"


def test_resume_measures_only_what_is_missing(half_run):
    first = (half_run / "first.csv").stat().st_mtime_ns
    (half_run.parent / "seq.yaml").unlink()
    folder = resume(half_run)
    assert list(folder.measurements()) == ["first", "second"]
    assert (half_run / "first.csv").stat().st_mtime_ns == first
    assert folder.record["state"] == "complete"
    with benches() as made:
        assert resume(half_run).results == folder.results
    assert not made


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("seq.yaml", "-0.9 V", "-0.8 V", "'steps' has changed"),
        ("st.yaml", "HP4145B", "HP4155A", "'dc_analyzer' has changed"),
        ("out/run.json", "-0.9", "-0.8", "was edited"),
        ("out/run.json", '"dc_analyzer": "HP4145B', '"dc_analyzer": "other', "is now"),
    ],
)
def test_resume_refuses_a_changed_sequence_or_instrument(half_run, file, old, new, words):
    path = half_run.parent / file
    put(path, path.read_text(encoding="utf-8").replace(old, new))
    with pytest.raises(BjtbenchError, match=words):
        resume(half_run)
    assert not (half_run / "second.csv").exists()


def test_a_second_frequency_grid_is_calibrated_for_and_resumed(tmp_path):
    second = BIASED_S.split("steps:\n")[1].replace("forward_s", "wide").replace("1 GHz", "2 GHz")
    sequence = put(tmp_path / "seq.yaml", BIASED_S + second)
    with pytest.raises(BjtbenchError, match="calibrated for"):
        run(sequence, sim="bicmos_npn", out=tmp_path / "out", observer=Quiet())
    calibrate(sequence, sim="bicmos_npn", step="wide", observer=Quiet())
    wide = resume(tmp_path / "out", observer=Quiet()).measurements()["wide"]
    assert wide.frequency[-1] == 2e9


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_a_stray_enter_does_not_answer_the_next_prompt(monkeypatch):
    keyboard, terminal = os.openpty()
    with open(terminal, encoding="utf-8") as stdin:
        monkeypatch.setattr("sys.stdin", stdin)
        os.write(keyboard, b"\n")
        select.select([stdin], [], [], 5)
        prompt = threading.Thread(target=Observer().prompt, args=("Move the probes.",))
        prompt.start()
        prompt.join(0.2)
        waited = prompt.is_alive()
        while prompt.is_alive():
            os.write(keyboard, b"\n")
            prompt.join(0.05)
    os.close(keyboard)
    assert waited


def test_resume_finds_the_probes_again(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run("reverse_h21", sim="bicmos_npn", out=tmp_path, observer=StopAt("reverse_s"))
    with benches(lambda bench: bench.place_probes("short")):
        results = resume(tmp_path).results
    assert results["parameters"]["TR"]["value"] == pytest.approx(2.8e-9, rel=0.05)


def test_a_transcript_stands_in_for_the_instruments_faults_included(tmp_path):
    late = Fault(kind="late_reply", instrument="dc_analyzer", command="TI")
    with benches(lambda bench: bench.inject(late)):
        first = run("reverse_h21", sim="bicmos_npn", out=tmp_path / "a", observer=Quiet())
    assert any("Tried again" in warning for warning in first.results["warnings"])
    with benches() as made:
        again = replay(first.path, out=tmp_path / "b", observer=Quiet())
    assert not made
    assert again.results == first.results


def test_a_resumed_run_replays_through_all_its_transcripts(tmp_path):
    sequence = put(tmp_path / "seq.yaml", TWO_SWEEPS)

    class LoseTheLink(Quiet):
        def progress(self, site, step, done, total):
            if step == "second":
                made[0].inject(Fault(kind="unreachable", after=3))

    with benches() as made, pytest.raises(BjtbenchError):
        run(sequence, sim="bicmos_npn", out=tmp_path / "a", observer=LoseTheLink())
    whole = resume(tmp_path / "a")
    again = replay(tmp_path / "a", out=tmp_path / "b", observer=Quiet())
    assert again.results["parameters"] == whole.results["parameters"]
    assert list(again.measurements()) == ["first", "second"]


def test_the_starter_files_run_together(tmp_path):
    files = {kind: new(kind, tmp_path / kind) for kind in ("sequence", "station", "wafer")}
    folder = run(
        files["sequence"],
        station=files["station"],
        wafer=files["wafer"],
        sim="wafer",
        out=tmp_path / "out",
    )
    assert folder.results["sites"]["pass"] == 4
    schema = json.loads((tmp_path / "bjtbench-sequence.schema.json").read_text(encoding="utf-8"))
    assert {"from", "to", "step"} <= next(
        set(rule["properties"]) for name, rule in schema["$defs"].items() if "Span" in name
    )
    with pytest.raises(UsageError, match="not overwritten"):
        new("station", files["station"])


def test_doctor_names_each_failure_and_forces_nothing(tmp_path):
    def prepare(bench):
        bench.inject(Fault(kind="unreachable", instrument="c_meter"))
        bench.on_operation = lambda *_: live.extend(x for x in bench.outputs_on() if "SMU" in x)

    live = []
    with benches(prepare):
        findings = doctor(sim="bicmos_npn")
    assert [f.ok for f in findings] == [True, True, False, True, True]
    assert "c_meter.address" in findings[2].remedy
    assert not live


def test_calibrate_leads_through_the_standards(tmp_path):
    observer = Quiet()
    with benches() as made:
        calibrate(put(tmp_path / "seq.yaml", BIASED_S), sim="bicmos_npn", observer=observer)
    told = " ".join(observer.told).lower()
    assert all(word in told for word in ("open", "short", "load", "thru"))
    assert not (made[0].refusals or made[0].outputs_on())
    with pytest.raises(UsageError, match="no S-parameter step"):
        calibrate("forward_gummel", sim="bicmos_npn")
