"""``until``, ``stop_on_fail`` and ``once_per_wafer``, through check, run, resume and replay."""

import numpy as np
import pytest
from stations import Quiet, benches, finished_files, put, shipped_config

from bjtbench.extraction import Parameter, Result
from bjtbench.measurements import Sweep, UsageError, read
from bjtbench.runner import RunFolder, check, replay, resume, run
from bjtbench.runner.analysis.precision import Pursuit
from bjtbench.runner.storage.added import Pass, Repeats
from bjtbench.runner.storage.decisions import read_decisions

GUMMEL = """\
name: gain
parameters: {target: 0.25 %, limit: 20 s, name: BETA_MAX}
steps:
  - name: gummel
    dc:
      emitter: {voltage: {from: -0.5 V, to: -0.89 V, step: 10 mV}, compliance: 20 mA}
      base: {voltage: 0 V, compliance: 20 mA}
      collector: {voltage: 0 V, compliance: 20 mA}
extract:
  - {method: gummel, until: {BETA_MAX: $target}, time_limit: $limit}
"""
SCREEN = """\
name: screen
stop_on_fail: true
parameters: {least: 1}
steps:
  - name: spot
    dc: &spot
      base: {voltage: 0.75 V, compliance: 1 mA}
      collector: {voltage: 1 V, compliance: 10 mA}
      emitter: {voltage: 0 V, compliance: 20 mA}
  - {name: same, dc: *spot, once_per_wafer: true}
  - include: forward_gummel
results:
  HFE: {step: spot, value: ic / ib, min: $least}
  SAME: {step: same, value: ic}
"""


@pytest.fixture
def files(tmp_path):
    def write(text=GUMMEL, config="bicmos_npn", **changes):
        sim = put(tmp_path / "config.yaml", shipped_config(config) | {"noise": 40} | changes)
        return {"sequence": put(tmp_path / "sequence.yaml", text), "sim": sim}

    return write


def added(folder):
    return sorted(folder.path.glob("_added/*/*"), key=lambda path: int(path.stem))


def test_until_adds_files_where_they_help_and_meets_its_target(files, tmp_path):
    plain = run(**files(), settings={"target": "50 %"}, out=tmp_path / "plain", observer=Quiet())
    folder = run(**files(), out=tmp_path / "run", observer=Quiet())
    before, after = (f.parsed_results.parameters["BETA_MAX"] for f in (plain, folder))
    assert not added(plain)
    assert after.sigma / after.value <= 0.0025 < before.sigma / before.value
    assert read_decisions(folder.path).until["0"].met
    first = read(folder.path / "gummel.csv")
    assert first["ic"].tolist() == read(plain.path / "gummel.csv")["ic"].tolist()
    counts = Repeats.read(folder.path / "gummel.csv").counts
    assert counts[np.argmax(first["ic"] / first["ib"])] > counts[0] + 1
    again = replay(folder.path, out=tmp_path / "again", observer=Quiet())
    assert again.results["parameters"] == folder.results["parameters"]


def test_the_time_limit_holds_and_check_gives_both_ends(files, tmp_path):
    given = files() | {"settings": {"target": "0.05 %", "limit": "0.1 min"}}
    with benches() as made:
        folder = run(**given, out=tmp_path / "run", observer=Quiet())
    shortest, longest = check(**given).duration_range
    assert longest - shortest == pytest.approx(6)
    assert longest - 2 < made[0].clock.now() < longest + 0.5
    assert any("the time limit of 6 s is reached" in text for text in folder.results["warnings"])


def test_it_says_when_the_methods_own_error_rules(files, tmp_path):
    given = files(GUMMEL.replace("BETA_MAX: $", "NF: $"), noise=1)
    folder = run(**given, settings={"target": "0.01 %"}, out=tmp_path / "run", observer=Quiet())
    assert len(added(folder)) == 1
    assert any("the method's own error" in text for text in folder.results["warnings"])


class StopAfter(Quiet):
    def __init__(self, folder, passes):
        super().__init__()
        self.folder, self.passes = RunFolder(folder), passes

    def progress(self, *_):
        if len(added(self.folder)) >= self.passes:
            raise KeyboardInterrupt


def test_a_stopped_pursuit_resumes_and_replays_and_damage_is_measured_again(files, tmp_path):
    out = tmp_path / "run"
    with pytest.raises(KeyboardInterrupt):
        run(**files(), out=out, observer=StopAfter(out, 2))
    kept = finished_files(out)
    folder = resume(out, observer=Quiet())
    assert kept.items() < finished_files(out).items()
    assert read_decisions(out).until["0"].met
    again = replay(out, out=tmp_path / "again", observer=Quiet())
    assert again.results["parameters"] == folder.results["parameters"]
    resume(out, observer=Quiet())
    assert not (out / "bus-3.jsonl").exists()

    added(folder)[0].write_text("torn", encoding="utf-8")
    assert resume(out, observer=Quiet()).results["errors"] == []
    assert (out / "_set_aside/3/_added/gummel/1.csv").read_text(encoding="utf-8") == "torn"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("BETA_MAX: $", "BETA: $", "Did you mean 'BETA_MAX'"),
        ("BETA_MAX: $target", "IS: 0.03", "such as '3 %'"),
        ("0.25 %", "0 %", "above 0"),
        ("20 s", "20 V", "such as 30 s, 5 min or 1 h"),
        ("until: {BETA_MAX: $target}, ", "", "'time_limit' goes with 'until'"),
        ("    dc:\n", "    dc:\n      stop_when: compliance\n", "no step to measure again"),
    ],
)
def test_a_faulty_until_is_refused_with_its_line(files, old, new, message):
    with pytest.raises(UsageError, match=rf"sequence.yaml:\d+(?s:.*){message}"):
        check(**files(GUMMEL.replace(old, new)))


def test_no_step_before_a_prompt_is_repeated(files):
    step = GUMMEL[GUMMEL.index("  - name: gummel") : GUMMEL.index("extract")]
    text = GUMMEL.replace(step, step.replace("gummel", "early") + "  - prompt: Heat it\n" + step)
    assert {part.task.name for part in check(**files(text)).goals[0].parts} == {"gummel"}


def test_a_mean_keeps_a_coarse_step_and_leaves_flagged_readings_out():
    def sweep(vc, ib, flags=(0, 0)):
        return Sweep({"vb": [0.7, 0.8], "vc": vc, "ib": ib}, {"ib": flags}, ("vb",))

    later = [sweep([0.102, 0.201], [3.0, 9.0], (0, 1)), sweep([0.101, 0.201], [5.0, 4.0])]
    mean = Repeats(sweep([0.101, 0.201], [1.0, 2.0]), [Pass(s, [0, 1], 1) for s in later]).mean()
    assert mean["ib"].tolist() == [3.0, 3.0]
    assert mean["vc"] == pytest.approx([0.101, 0.201], abs=1e-9)


def test_a_result_that_drifts_ends_the_pursuit(files):
    goal, first = check(**files()).goals[0], Sweep({"ib": np.ones(40)})
    steps = {"gummel": Repeats(first, [Pass(Sweep({"ib": np.full(40, 2.0)}), [*range(40)], 1)])}

    def extractor(data):
        return Result({"BETA_MAX": Parameter(data["gummel"]["ib"].mean(), 1e-4, "")})

    stop = Pursuit(goal, extractor).next_round(steps)
    assert not stop.met
    assert "BETA_MAX drifts" in stop.text


def test_a_failed_device_is_left_and_stays_left(files, tmp_path):
    out = tmp_path / "run"
    folder = run(**files(SCREEN, noise=1), settings={"least": 1000}, out=out, observer=Quiet())
    assert list(folder.data_paths()) == ["spot"]
    assert (folder.results["pass"], folder.results["errors"]) == (False, [])
    assert "Not measured, after a failed limit: same, forward_gummel." in folder.results["warnings"]
    resume(out, observer=Quiet())
    assert not (out / "bus-2.jsonl").exists()


def test_a_wafer_skips_failed_dies_and_copies_from_the_first_sound_one(files, tmp_path):
    dies = {"name": "five", "dies": [[0, 0], [1, 0], [2, 0], [0, 1], [1, 1]]}
    given = files(SCREEN, "wafer", noise=1) | {"wafer": put(tmp_path / "map.yaml", dies)}
    whole = run(**given, out=tmp_path / "all", observer=Quiet())
    gains = {s.path.name: s.results["parameters"]["HFE"]["value"] for s in whole.sites()}
    assert len({s.results["parameters"]["SAME"]["value"] for s in whole.sites()}) == 1
    shortest, longest = check(**given).duration_range
    assert shortest == check(**given).duration < longest

    least = np.median(list(gains.values())) - 0.1
    folder = run(**given, settings={"least": least}, out=tmp_path / "run", observer=Quiet())
    assert folder.results["sites"] == {"pass": 3, "fail": 2, "refused": 0, "bad contact": 0}
    sources = set()
    for site in folder.sites():
        data = site.measurements()
        assert len(data) == (3 if gains[site.path.name] > least else 1)
        if "same" in data:
            sources.add(data["same"].provenance.notes.get("copied_from", site.path.name))
    (source,) = sources
    assert gains[source] > least
    kept = finished_files(folder.path)
    assert finished_files(resume(folder.path, observer=Quiet()).path) == kept
    again = replay(folder.path, out=tmp_path / "again", observer=Quiet())
    assert again.results["parameters"] == folder.results["parameters"]
