"""However a run ends, the outputs end off, or the error says that they may not have."""

import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
from places import ROOT
from pyvisa import VisaIOError
from pyvisa.constants import StatusCode
from stations import BIASED_S, Quiet, benches, put, remembered_solutions, station

from bjtbench.instruments.transport.transcript import Transcript
from bjtbench.measurements import BjtbenchError
from bjtbench.runner import UnsafeError, check, off, run
from bjtbench.runner.execution import run as running
from bjtbench.runner.execution.locks import station_lock
from bjtbench.runner.planning.job import load_setup
from bjtbench.simulation import Fault

ANALYZERS = ["HP4145B", "HP4155A", "HP4156C"]  # three command languages
ERRORS = {
    "exception": lambda: RuntimeError("injected"),
    "time-out": lambda: VisaIOError(StatusCode.error_timeout),
    "interrupt": KeyboardInterrupt,
}


@pytest.fixture(autouse=True)
def no_bookkeeping(monkeypatch, request):
    """Thousands of runs: those of a `Trial` keep their data, and write nothing else."""
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    if "analyzer" in request.fixturenames:
        for name in ("write_record", "analyse"):
            monkeypatch.setattr(running, name, lambda *_: None)
        monkeypatch.setattr(Transcript, "_append", lambda *_: None)
    with remembered_solutions():
        yield


class LastData(Quiet):
    def measured(self, site, step, so_far):
        self.so_far = so_far


class Trial:
    """One biased S-parameter run, repeated under different faults."""

    def __init__(self, folder, analyzer, retries=2, contact_check=False):
        self.folder, self.count = folder, 0
        self.sequence = put(folder / "seq.yaml", BIASED_S)
        self.station = put(
            folder / "station.yaml", station(analyzer, c_meter=None, retries=retries)
        )
        settings = {"contact_check": contact_check}  # each operation more is one more run
        self.plan = check(self.sequence, station=self.station, sim="bicmos_npn", settings=settings)
        bench, self.clean = self.run(lambda bench: None)
        self.operations = bench.operations

    def run(self, prepare):
        """Return the bench, and the data or else the error."""
        self.count += 1
        out, observer = self.folder / str(self.count), LastData()
        with benches(prepare) as made:
            try:
                running.run_plan(self.plan, out, observer)
                assert (out / "forward_s" / "bias.csv").exists()
            except (BjtbenchError, KeyboardInterrupt) as error:
                return made[0], error
            finally:
                shutil.rmtree(out)
        return made[0], observer.so_far()

    def assert_sound(self, data, where):
        np.testing.assert_allclose(data.s, self.clean.s, atol=0.02, err_msg=where)
        for column in ("ib", "ic", "ie"):
            np.testing.assert_allclose(
                data.bias[column], self.clean.bias[column], rtol=0.02, err_msg=where
            )


def raising(error, *at):
    def prepare(bench):
        def hook(address, operation, data):
            if bench.operations in at:
                raise error()

        bench.on_operation = hook

    return prepare


@pytest.mark.parametrize("kind", ERRORS)
@pytest.mark.parametrize("analyzer", ANALYZERS)
def test_a_fault_at_every_bus_operation(tmp_path, analyzer, kind):
    retries = 2 if kind == "time-out" else 0
    trial, ended = Trial(tmp_path, analyzer, retries, contact_check=kind == "interrupt"), 0
    assert trial.operations > 50
    for index in range(1, trial.operations + 1):
        bench, outcome = trial.run(raising(ERRORS[kind], index))
        where = f"operation {index}: {outcome}"
        assert (bench.outputs_on(), bench.violations) == ([], []), where
        if kind == "interrupt":
            assert isinstance(outcome, KeyboardInterrupt), where
        elif isinstance(outcome, BaseException):
            assert kind == "exception", where
            assert "injected" in str(outcome), where
            ended += 1
        else:
            trial.assert_sound(outcome, where)
    assert ended > 50 or kind != "exception"


@pytest.mark.parametrize("kind", ["late_reply", "garbled_reply"])
@pytest.mark.parametrize("analyzer", ANALYZERS)
def test_a_late_or_garbled_reply_never_becomes_data(tmp_path, analyzer, kind):
    trial = Trial(tmp_path, analyzer)
    for index in range(0, trial.operations, 4):
        bench, outcome = trial.run(lambda b, i=index: b.inject(Fault(kind=kind, after=i)))
        where = f"operation {index}: {outcome}"
        assert bench.outputs_on() == [], where
        assert not isinstance(outcome, BaseException), where
        trial.assert_sound(outcome, where)


@pytest.mark.parametrize("lost", ["dc_analyzer", "network_analyzer"])
@pytest.mark.parametrize("analyzer", ANALYZERS[::2])
def test_an_unreachable_instrument_is_said_loudly_and_the_other_goes_off(tmp_path, analyzer, lost):
    trial, loud = Trial(tmp_path, analyzer), 0
    model = analyzer if lost == "dc_analyzer" else "HP8753D"
    for index in range(trial.operations):
        fault = Fault(kind="unreachable", instrument=lost, after=index)
        bench, outcome = trial.run(lambda bench, fault=fault: bench.inject(fault))
        if not isinstance(outcome, BaseException):  # it had finished its part
            assert bench.outputs_on() == []
            break
        assert all(output.startswith(model) for output in bench.outputs_on()), index
        if bench.outputs_on():
            assert isinstance(outcome, UnsafeError), index
            assert "OUTPUTS MAY STILL BE ON" in str(outcome)
            assert model in str(outcome)
            loud += 1
    assert loud > 5


@pytest.mark.parametrize("analyzer", ANALYZERS)
def test_a_second_interrupt_during_teardown(tmp_path, analyzer):
    trial, biased = Trial(tmp_path, analyzer), []

    def watch(bench):
        bench.on_operation = lambda *_: biased.append(len(bench.outputs_on()))

    trial.run(watch)
    first = int(np.argmax(biased)) + 1
    last = trial.run(raising(KeyboardInterrupt, first))[0].operations
    for second in range(first + 1, last + 1):
        bench, outcome = trial.run(raising(KeyboardInterrupt, first, second))
        assert isinstance(outcome, KeyboardInterrupt)
        assert bench.outputs_on() == [], second


CHILD = """
import sys, time
from stations import benches
from bjtbench.cli import main

def prepare(bench):
    def hook(address, operation, data):
        if any("SMU" in output for output in bench.outputs_on()) and len(pauses) < 2:
            pauses.append(1)
            print("live", flush=True)
            sys.stdin.readline()
    pauses = []
    bench.on_operation = hook

with benches(prepare) as made:
    try:
        main()
    finally:
        print("on:", made[0].outputs_on(), flush=True)
"""


@pytest.mark.skipif(os.name == "nt", reason="POSIX signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_real_process_signalled_twice_under_bias(tmp_path, number):
    arguments = ["run", put(tmp_path / "seq.yaml", BIASED_S), "--sim", "wafer", "--out", "out"]
    with subprocess.Popen(
        [sys.executable, "-c", CHILD, *arguments],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT / "tests" / "support")},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as child:
        for _ in ("while measuring", "while turning off"):
            assert child.stdout.readline() == "live\n"
            child.send_signal(number)
        output, errors = child.communicate("\n", timeout=60)
    assert output == "on: []\n"
    assert child.returncode == 1
    assert "interrupted" in errors
    assert "bjtbench resume out" in errors
    assert "Traceback" not in errors


def leave_biased(bench):
    analyzer = bench.resource_manager.open_resource("GPIB0::17::INSTR")
    for command in ("US", "DV 3,0,2,0.01"):
        analyzer.write(command)
    meter = bench.resource_manager.open_resource("GPIB0::18::INSTR", write_termination="\n")
    for command in ("OUTP:HPOW 1", "BIAS:VOLT -1", "BIAS:STAT 1"):
        meter.write(command)
    assert len(bench.outputs_on()) >= 2


def test_off_and_every_run_clear_what_a_killed_run_left(tmp_path):
    class AtFirstStep(Quiet):
        def progress(self, *_):
            seen.append(made[-1].outputs_on())

    seen = []
    with benches(leave_biased) as made:
        assert len(off(sim="bicmos_npn")) == 3
        assert made[0].outputs_on() == []
        run("forward_gummel", sim="bicmos_npn", out=tmp_path, observer=AtFirstStep())
    assert seen[0] == []


def test_an_instrument_that_the_run_does_not_need_may_be_switched_off(tmp_path):
    with benches(lambda bench: bench.inject(Fault(kind="unreachable", instrument="c_meter"))):
        results = run("forward_gummel", sim="bicmos_npn", out=tmp_path, observer=Quiet()).results
    assert "NF" in results["parameters"]
    assert "not confirmed off: HP4284A" in results["warnings"][0]


def test_two_runs_cannot_share_an_instrument(tmp_path, monkeypatch):
    monkeypatch.setenv("PROGRAMDATA", str(tmp_path))
    monkeypatch.setattr("pyvisa.ResourceManager", lambda *_: pytest.fail("a bus was opened"))
    first, other = put(tmp_path / "a.yaml", station()), station(network_analyzer=None, c_meter=None)
    other["dc_analyzer"]["address"] = "gpib::17"
    with station_lock(load_setup(first, None)), pytest.raises(BjtbenchError, match="in use"):
        run("forward_gummel", station=put(tmp_path / "b.yaml", other), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
    with station_lock(load_setup(first, None)):  # raises unless it was released
        pass
