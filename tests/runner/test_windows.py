"""What only Windows does, against stand-ins for it. None of this has run on Windows itself."""

import ctypes
import os
import threading
import time
from types import SimpleNamespace

import pytest
from stations import Quiet

from bjtbench.instruments import Force
from bjtbench.measurements import DataError, atomic
from bjtbench.runner.execution import signals
from bjtbench.runner.execution.instrument_control import open_instruments, run_with_safe_shutdown
from bjtbench.runner.planning.job import load_setup

WINDOWS = SimpleNamespace(platform="win32")
CTRL_C, CLOSE = 0, 2


@pytest.fixture
def console(monkeypatch):
    """The console's handlers, as kernel32 keeps them."""
    handlers = []
    kernel32 = SimpleNamespace(
        SetConsoleCtrlHandler=lambda f, add: handlers.append(f) if add else handlers.remove(f)
    )
    monkeypatch.setattr(signals, "sys", WINDOWS)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel32), raising=False)
    monkeypatch.setattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE, raising=False)
    return handlers


def test_closing_the_console_turns_the_bias_off_before_the_process_ends(console):
    on_at_the_end = []

    def close():  # as Windows does: on a new thread, and the process ends when it returns
        console[-1](CLOSE)
        on_at_the_end.append(bench.outputs_on())

    def hold():
        instruments["dc_analyzer"].hold([Force(3, "v", 2.0, 0.01)])
        assert bench.outputs_on()
        assert not console[-1](CTRL_C)
        windows.start()
        for _ in range(1000):
            time.sleep(0.01)

    windows = threading.Thread(target=close)
    with open_instruments(load_setup(None, "bicmos_npn"), Quiet()) as instruments:
        bench = instruments.operator._bench
        with pytest.raises(KeyboardInterrupt):
            run_with_safe_shutdown(instruments, {"dc_analyzer"}, hold)
    windows.join()
    assert on_at_the_end == [[]]
    assert not console


@pytest.fixture
def held(monkeypatch):
    """Another program, which holds every file for `held.seconds`."""
    held, replace = SimpleNamespace(seconds=0.0), os.replace

    def refuse(source, target):
        if held.seconds > 0:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    def sleep(seconds):
        held.seconds -= seconds

    monkeypatch.setattr(atomic, "sys", WINDOWS)
    monkeypatch.setattr(atomic, "time", SimpleNamespace(sleep=sleep))
    monkeypatch.setattr(os, "replace", refuse)
    return held


def test_a_rename_waits_for_a_virus_scanner(held, tmp_path):
    held.seconds = 2
    atomic.write_atomic(tmp_path / "run.json", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["new"]


def test_a_file_that_stays_open_elsewhere_is_kept_and_named(held, tmp_path):
    (tmp_path / "wafer.csv").write_text("old")
    held.seconds = 3600
    with pytest.raises(DataError, match=r"wafer\.csv: cannot be written.*Excel"):
        atomic.write_atomic(tmp_path / "wafer.csv", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
