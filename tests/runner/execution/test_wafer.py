import csv
import errno
import multiprocessing
import os
import random
import shutil
import signal
import sys
from unittest import mock

import numpy as np
import probe_card
import pytest
from places import ROOT
from stations import (
    BIASED_S,
    TWO_SWEEPS,
    Quiet,
    benches,
    finished_files,
    put,
    remembered_solutions,
    shipped_config,
)

from bjtbench.measurements import DataError, UsageError
from bjtbench.runner import check, extract_files, replay, resume, run
from bjtbench.simulation import Fault, load_config

WAFER = load_config(ROOT / "sim_configs" / "wafer.yaml")
SMALL = {"name": "small", "dies": [[0, 0], [1, 2], [3, 0]]}  # the second is shorted


def with_prober(tmp_path, prober):
    return put(tmp_path / "station.yaml", shipped_config("wafer")["station"] | {"prober": prober})


@pytest.fixture(scope="module", autouse=True)
def quickly():
    """The same dies are measured again and again. A killed process loses no unsynced write."""
    with remembered_solutions(), mock.patch.object(os, "fsync", lambda descriptor: None):
        yield


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    return run("forward_gummel", sim="wafer", wafer="demo_wafer", out=tmp_path_factory.mktemp("w"))


def assert_demo_wafer(table):
    assert len(table) == 49
    bad = table[table.status != "pass"]
    assert set(zip(bad.x, bad.y, strict=True)) == WAFER.dead_dies
    assert set(bad.status) == {"bad contact"}
    good = table[table.status == "pass"]
    # With NF fixed, since IS and NF trade off: the current at 0.6 V.
    current = good.IS * np.exp(0.6 / (good.NF * 0.025865))
    slope = np.polyfit(np.hypot(good.x, good.y) / 4, np.log(current), 1)[0]
    assert np.expm1(slope) == pytest.approx(WAFER.contents.wafer.gradient["IS"], abs=0.02)
    truth = [WAFER.parameters(x, y)["BF"] for x, y in zip(good.x, good.y, strict=True)]
    assert np.std(good.BETA_MAX / truth) < 0.02 * np.mean(good.BETA_MAX / truth)


def test_the_gradient_is_recovered_and_exactly_the_dead_sites_are_flagged(demo):
    table = demo.to_pandas()
    assert_demo_wafer(table)
    assert demo.results["sites"] == {"pass": 46, "fail": 0, "refused": 0, "bad contact": 3}
    assert demo.results["parameters"]["NF"]["sigma"] == pytest.approx(table.NF.std())
    assert "shorted" in table.set_index("site").reason["x1_y2_device"]
    assert "open" in table.set_index("site").reason["x-3_y1_device"]


@pytest.mark.parametrize(
    "prober",
    [
        {"model": "velox", "address": "TCPIP0::prober::1412::SOCKET"},
        {"model": "nucleus", "address": "GPIB0::28::INSTR"},
        {"model": "sentio", "address": "TCPIP0::prober::35555::SOCKET"},
        {"model": "manual"},
    ],
    ids=lambda prober: prober["model"],
)
def test_every_prober_moves_only_when_it_is_safe(tmp_path, prober):
    where = with_prober(tmp_path, prober)
    with benches() as made:
        folder = run(
            "forward_gummel", sim="wafer", station=where, wafer="demo_wafer", out=tmp_path / "out"
        )
    assert_demo_wafer(folder.to_pandas())
    assert made[0].violations == made[0].refusals == made[0].outputs_on() == []


@pytest.mark.parametrize("kind", ["timeout", "late_reply", "garbled_reply"])
@pytest.mark.parametrize("model", ["velox", "nucleus", "sentio"])
def test_a_prober_fault_is_retried_safely(tmp_path, model, kind):
    where = with_prober(tmp_path, {"model": model, "address": "GPIB0::28::INSTR"})
    files = {"station": where, "wafer": put(tmp_path / "map.yaml", SMALL)}
    for after in (6, 9, 12, 15):
        fault = Fault(kind=kind, instrument="prober", after=after)
        with benches(lambda bench, fault=fault: bench.inject(fault)) as made:
            out = tmp_path / str(after)
            folder = run("forward_gummel", sim="wafer", out=out, observer=Quiet(), **files)
        assert list(folder.to_pandas().status) == ["pass", "bad contact", "pass"]
        assert made[0].violations == []


def test_temperature_is_the_outer_loop_and_dummies_are_measured_once_in_each(tmp_path):
    text = "name: hot\nchuck_temperatures: [-20 degC, 85 degC]\nsteps:\n"
    text += "- include: forward_gummel\n- {include: reverse_h21, with: {points: 26}}\n"
    dummies = {"dummies": {"die": [0, 0], "open": 1, "short": 2}}
    sequence = put(tmp_path / "seq.yaml", text)
    with pytest.raises(UsageError, match="needs the open dummy"):
        check(sequence, sim="wafer", wafer=put(tmp_path / "map.yaml", SMALL))
    with benches() as made:
        wafer = put(tmp_path / "map.yaml", SMALL | dummies)
        folder = run(sequence, sim="wafer", wafer=wafer, out=tmp_path / "out")
    assert made[0].violations == []
    found = folder.results["parameters"]
    assert found["IS@85C"]["value"] > 1e5 * found["IS@m20C"]["value"]
    assert found["NF@85C"]["value"] == pytest.approx(found["NF@m20C"]["value"], abs=0.01)
    assert found["TR@85C"]["value"] == pytest.approx(2.8e-9, rel=0.05)
    shared = (folder.path / "dummies" / "85C" / "open.s2p").read_bytes()
    assert (folder.path / "sites" / "85C_x3_y0_device" / "open.s2p").read_bytes() == shared


def test_the_time_left_follows_the_real_pace(tmp_path):
    class Forecasts(Quiet):
        def progress(self, site, step, done, total):
            if site.startswith("x2_"):
                ends.append(made[0].clock.now() + total - done)

    ends, wafer = (
        [],
        put(tmp_path / "map.yaml", {"name": "row", "dies": [[x, 0] for x in range(5)]}),
    )
    with benches() as made:
        run("forward_gummel", sim="wafer", wafer=wafer, out=tmp_path / "out", observer=Forecasts())
    assert ends[0] == pytest.approx(made[0].clock.now(), rel=0.05)


def test_progress_ends_at_its_total(tmp_path):
    class Last(Quiet):
        def progress(self, site, step, done, total):
            self.share = done / total

    observer = Last()
    run(put(tmp_path / "seq.yaml", BIASED_S), sim="wafer", out=tmp_path / "out", observer=observer)
    assert observer.share == pytest.approx(1)


def test_temperatures_without_a_map(tmp_path):
    text = "name: hot\nchuck_temperatures: [300, 350]\nsteps: [{include: forward_gummel}]"
    with benches() as made:
        folder = run(put(tmp_path / "seq.yaml", text), sim="integrated_npn", out=tmp_path / "out")
    assert [site.record["temperature"] for site in folder.sites()] == [300, 350]
    assert made[0].violations == []


def test_flagged_sites_are_tried_again_on_request(tmp_path):
    wafer = put(tmp_path / "map.yaml", {"name": "row", "dies": [[0, 0], [1, 0]]})
    broken = Fault(kind="open_probe", terminal="base")
    with benches(lambda bench: bench.inject(broken)):
        lost = run("forward_gummel", sim="wafer", wafer=wafer, out=tmp_path / "a", observer=Quiet())
    assert "--retry-bad" in lost.results["warnings"][0]
    assert resume(lost.path).results["sites"]["bad contact"] == 2
    assert resume(lost.path, retry_bad=True).results["sites"]["pass"] == 2
    assert replay(lost.path, out=tmp_path / "b", observer=Quiet()).results["sites"]["pass"] == 2


def test_names_stay_text_and_inside_the_folder(tmp_path):
    wafer = put(tmp_path / "map.yaml", SMALL | {"subsites": {"../../up": 0}})
    with pytest.raises(UsageError, match="becomes a file name"):
        check("forward_gummel", sim="wafer", wafer=wafer)
    run("forward_gummel", sim="wafer", wafer=put(wafer, SMALL), out=tmp_path / "lot" / "=1+1")
    table = (
        extract_files("gummel", [tmp_path / "lot"], out=tmp_path / "out").path / "parameters.csv"
    )
    with table.open(encoding="utf-8", newline="") as file:
        assert {row["wafer"] for row in csv.DictReader(file)} == {"'=1+1"}


def run_and_count(arguments, kill_at, counted):
    """Count bus and file operations, and die at one of them as in a power cut."""

    def tick(*_):
        counted.value += 1
        if counted.value == kill_at:
            os.kill(os.getpid(), signal.SIGKILL)

    def audit(event, details):
        if event in ("open", "os.rename", "os.mkdir") and str(arguments["out"]) in str(details[0]):
            tick()

    def prepare(bench):
        bench.on_operation = lambda *_: bench.operations % 4 or tick()

    sys.addaudithook(audit)
    with benches(prepare):
        run(**arguments)


@pytest.mark.skipif(os.name == "nt", reason="needs fork and SIGKILL")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(("matrix", "kills"), [(False, 50), (True, 10)], ids=["probes", "matrix"])
def test_a_run_killed_at_random_moments_resumes_whole(tmp_path, matrix, kills):
    context = multiprocessing.get_context("fork")
    arguments = {
        "sequence": put(tmp_path / "seq.yaml", TWO_SWEEPS),
        "wafer": put(tmp_path / "map.yaml", SMALL),
        "sim": "wafer",
    }
    if matrix:
        arguments = probe_card.files(tmp_path, results={"D": {"value": "small.VBE - large.VBE"}})

    def start(name, kill_at):
        counted = context.RawValue("i", 0)
        own = arguments | {"out": tmp_path / name}
        child = context.Process(target=run_and_count, args=(own, kill_at, counted))
        child.start()
        child.join(60)
        return child.exitcode, counted.value

    whole = run(**arguments, out=tmp_path / "whole")
    expected = {site.path.name: list(site.measurements()) for site in whole.sites()}
    moments = random.Random(5).sample(range(1, start("counted", 0)[1]), kills)
    for moment in moments:
        out = tmp_path / f"killed-{moment}"
        assert start(out.name, moment)[0] == -signal.SIGKILL
        before = finished_files(out)
        folder = resume(out) if (out / "run.json").exists() else run(**arguments, out=out)
        assert before.items() <= finished_files(out).items(), moment
        assert {site.path.name: list(site.measurements()) for site in folder.sites()} == expected
        assert folder.results["sites"] == whole.results["sites"]
        assert folder.results["parameters"].keys() == whole.results["parameters"].keys()
        assert len(folder.to_pandas()) == 3
        assert not list(out.rglob("*.partial"))


@pytest.mark.parametrize("room", [3, 6, 9, 14, 22, 30])
def test_a_full_disk_stops_the_run_cleanly_and_it_resumes(tmp_path, monkeypatch, room):
    syncs = iter(range(1000))

    def sync(descriptor):
        if next(syncs) > room:
            raise OSError(errno.ENOSPC, "No space left on device")

    files = put(tmp_path / "seq.yaml", TWO_SWEEPS), put(tmp_path / "map.yaml", SMALL)
    with monkeypatch.context() as patch, benches() as made:
        patch.setattr(os, "fsync", sync)
        with pytest.raises(DataError, match="No space left"):
            run(files[0], sim="wafer", wafer=files[1], out=tmp_path / "out")
    assert made[0].outputs_on() == made[0].violations == []
    assert not list(tmp_path.rglob("*.partial"))
    before = finished_files(tmp_path / "out")
    assert resume(tmp_path / "out").results["sites"]["pass"] == 2
    assert before.items() <= finished_files(tmp_path / "out").items()


def test_a_wafer_is_extracted_again_on_all_cores(demo, tmp_path):
    before = finished_files(demo.path)
    again = extract_files("gummel", [demo.path], out=tmp_path, jobs=2)
    columns = ["site", "x", "y", "status", "IS", "NF", "BETA_MAX"]
    assert again.to_pandas()[columns].equals(demo.to_pandas()[columns])
    assert finished_files(demo.path) == before


def test_a_lot_survives_one_damaged_file(demo, tmp_path):
    for name in ("w01", "w02"):
        shutil.copytree(demo.path, tmp_path / "lot" / name)
    put(tmp_path / "lot" / "w02" / "sites" / "x0_y0_device" / "forward_gummel.csv", "vb,ic\n1,")
    table = extract_files("gummel", [tmp_path / "lot"], out=tmp_path / "out").to_pandas()
    assert table.groupby("wafer").size().to_dict() == {"w01": 49, "w02": 49}
    assert list(table[table.status == "refused"].site) == ["w02_x0_y0_device"]


def test_a_wafer_is_extracted_on_a_dask_cluster(demo, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        again = extract_files(
            "gummel", [demo.path], out=tmp_path, scheduler=cluster.scheduler_address
        )
    assert again.results["parameters"] == demo.results["parameters"]
