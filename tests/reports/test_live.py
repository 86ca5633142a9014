import os
import signal
import subprocess
import sys
import threading
import time

import pytest
from places import KNOWN
from report_pages import Page

from bjtbench.measurements import read
from bjtbench.reports.live import Watcher

REFRESH = 'http-equiv="refresh"'


@pytest.fixture(scope="module")
def gummel():
    return read(KNOWN / "npn" / "forward_gummel.csv")


def wait_for(page, text):
    deadline = time.monotonic() + 180  # only so that a failure ends
    while text not in page.read_text(encoding="utf-8"):
        assert time.monotonic() < deadline, f"the page never showed {text!r}"
        time.sleep(0.1)


def test_the_page_shows_the_curves_then_points_to_the_report(tmp_path, gummel):
    threads = set()

    def so_far():
        threads.add(threading.current_thread())
        return gummel

    with Watcher(tmp_path) as watcher:
        assert REFRESH in Page(watcher.page).html
        watcher.offer("<i>", "broken", lambda: 1 / 0)
        watcher.offer("<i>", "first", so_far)
        watcher.offer("<i>", "second", so_far)
        wait_for(watcher.page, "second")
        page = Page(watcher.page)
        assert list(page.pictures) == ["<i> second: Gummel plot", "<i> first: Gummel plot"]
        assert REFRESH in page.html
    page = Page(watcher.page)
    assert REFRESH not in page.html and page.links == ["report.html"]
    assert threads == {threading.current_thread()}
    assert os.listdir(tmp_path) == ["live.html"]


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs POSIX signals")
def test_a_hung_or_dead_drawing_process_holds_up_nothing(tmp_path, gummel):
    built = []
    with pytest.raises(KeyboardInterrupt), Watcher(tmp_path) as watcher:
        assert os.getpgid(watcher._process.pid) != os.getpgid(0)  # Ctrl-C goes to a group
        watcher._process.send_signal(signal.SIGSTOP)
        for _ in range(1000):
            watcher.offer("", "step", lambda: built.append(1) or gummel)
        for site in range(1000):  # far more than a pipe holds
            watcher.offer(str(site), "step", lambda: gummel)
        watcher._process.kill()
        watcher.offer("", "after", lambda: gummel)
        raise KeyboardInterrupt
    assert 0 < len(built) < 100
    assert "The run stopped" in Page(watcher.page).text


def test_a_page_that_cannot_be_written_raises_nothing(tmp_path, gummel):
    with Watcher(tmp_path / "gone") as watcher:
        watcher.offer("", "step", lambda: gummel)
    assert not watcher.page.exists()


def test_the_drawing_process_ends_the_page_when_the_run_is_killed(tmp_path):
    script = "import os, sys; from bjtbench.reports.live import Watcher\n"
    script += "with Watcher(sys.argv[1]): os._exit(9)"
    assert subprocess.run([sys.executable, "-c", script, tmp_path], check=False).returncode == 9
    wait_for(tmp_path / "live.html", "The run stopped")
    assert REFRESH not in Page(tmp_path / "live.html").html
