import errno
import os

import pytest

from bjtbench.measurements import DataError
from bjtbench.measurements.atomic import write_atomic


def test_text_is_utf_8_with_its_own_line_ends(tmp_path):
    write_atomic(tmp_path / "a", b"old")
    write_atomic(tmp_path / "a", "1 µA\n")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"1 \xc2\xb5A\n"]


@pytest.mark.parametrize("durable", [True, False])
def test_the_content_is_synced_before_it_gets_its_name(tmp_path, monkeypatch, durable):
    named_at_sync = []
    monkeypatch.setattr(os, "fsync", lambda _: named_at_sync.append((tmp_path / "a").exists()))
    write_atomic(tmp_path / "a", "text", durable=durable)
    file_then_folder = [False] if os.name == "nt" else [False, True]
    assert named_at_sync == (file_then_folder if durable else [])


@pytest.mark.parametrize("call", ["fsync", "replace"])
@pytest.mark.parametrize(
    ("fault", "raised"),
    [(OSError(errno.ENOSPC, "No space left"), DataError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_leaves_the_old_file_alone(tmp_path, monkeypatch, call, fault, raised):
    def fail(*_):
        raise fault

    write_atomic(tmp_path / "a", "old")
    monkeypatch.setattr(os, call, fail)
    with pytest.raises(raised):
        write_atomic(tmp_path / "a", "new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]
