"""Files as the first release wrote and read them. The samples must never change."""

import shutil

import pytest
from places import DATA
from stations import Quiet, put

from bjtbench.instruments import Replay
from bjtbench.measurements import DataError
from bjtbench.reports import write_report
from bjtbench.runner import check, extract_files, open_run, resume, run


@pytest.fixture
def samples(tmp_path):
    return shutil.copytree(DATA / "format-1" / "runner", tmp_path / "samples")


def test_users_files_still_run(samples, tmp_path):
    files = {"station": samples / "station.yaml", "wafer": samples / "wafer.yaml"}
    folder = run(
        samples / "every_key.yaml", sim="wafer", out=tmp_path / "out", observer=Quiet(), **files
    )
    assert folder.results["sites"]["pass"] == 4
    steps = ["gummel", "output", "pulsed", "listed", "open", "biased"]
    assert list(next(folder.sites()).measurements()) == steps
    assert check(samples / "every_key.yaml").tasks[-1].cv.voltages == (-1, -0.5, 0)


def test_a_wafer_run_opens_whole(samples, tmp_path):
    folder = open_run(samples / "wafer_run")
    assert list(folder.to_pandas().status) == ["pass", "bad contact"]
    good = next(folder.sites())
    assert len(good.measurements()["forward_gummel"]) == 36
    assert Replay(folder.path / "bus.jsonl").remaining > 100
    assert "BETA_MAX" in write_report(good.path).read_text(encoding="utf-8")
    again = extract_files("gummel", [folder.path], out=tmp_path / "again").results["parameters"]
    assert again["NF"]["value"] == pytest.approx(
        good.results["parameters"]["NF"]["value"], rel=0.01
    )


def test_a_stopped_run_resumes(samples):
    results = resume(samples / "stopped_run").results
    assert results["parameters"]["TR"]["value"] == pytest.approx(2.8e-9, rel=0.05)


def test_a_later_format_is_refused_by_name(samples):
    record = samples / "stopped_run" / "run.json"
    put(record, record.read_text(encoding="utf-8").replace('"format": 1', '"format": 2', 1))
    with pytest.raises(DataError, match=r"run\.json: format 2 needs a newer"):
        resume(record.parent)
