"""Transcripts of the first release, whose drivers have been corrected since."""

import shutil

import pytest
from places import DATA
from stations import Quiet

from bjtbench.measurements import UsageError
from bjtbench.runner import open_run, replay, resume, run

SAMPLES = DATA / "format-1" / "runner"


def test_one_that_no_correction_touches_still_replays(tmp_path):
    again = replay(SAMPLES / "wafer_run", out=tmp_path / "again", observer=Quiet())
    assert list(again.to_pandas().status) == ["pass", "bad contact"]


def test_one_that_a_correction_touches_is_refused_and_its_folder_left_whole(tmp_path):
    old = shutil.copytree(SAMPLES / "stopped_run", tmp_path / "old")
    before = {path: path.read_bytes() for path in old.rglob("*") if path.is_file()}
    with pytest.raises(UsageError, match=r"(?s)earlier version.*corrected.*bus\.jsonl, line \d+"):
        replay(old, out=tmp_path / "again", observer=Quiet())
    assert not (tmp_path / "again").exists()
    assert {path: path.read_bytes() for path in before} == before
    assert open_run(old).parsed_record.state != "complete"


def test_a_run_that_knew_a_nucleus_by_name_alone_resumes(tmp_path):
    station = tmp_path / "station.yaml"
    text = (SAMPLES / "station.yaml").read_text(encoding="utf-8")
    station.write_text(f"{text}prober: {{model: nucleus, address: 'GPIB0::28::INSTR'}}\n")

    class Stops(Quiet):
        def measured(self, site, step, so_far):
            raise KeyboardInterrupt

    where = {"station": station, "sim": "wafer", "wafer": SAMPLES / "wafer.yaml"}
    (sequence := tmp_path / "s.yaml").write_text(
        "name: s\nsteps: [{name: s, dc: {base: {voltage: 0.7, compliance: 1 mA}}}]\n"
    )
    with pytest.raises(KeyboardInterrupt):
        run(sequence, out=tmp_path / "out", observer=Stops(), **where)
    record = tmp_path / "out" / "run.json"
    text = record.read_text(encoding="utf-8")
    answer = ": Cascade Microtech,Nucleus,0,4.1"
    assert answer in text
    record.write_text(text.replace(answer, ""), encoding="utf-8")
    assert resume(record.parent, observer=Quiet()).parsed_record.state == "complete"
