"""Recording and replay, and the bus's polling."""

import json
from pathlib import Path
from types import SimpleNamespace

import pytest
from drivers import VirtualClock, Wire
from places import DATA

from bjtbench.instruments import (
    Bus,
    BusError,
    Connection,
    Force,
    InstrumentError,
    Replay,
    Transcript,
    models,
)
from bjtbench.measurements import DataError

ADDRESS = "GPIB0::17::INSTR"
SAMPLE = DATA / "transcript-1.jsonl"


def wire(reading=bytes.fromhex("95 00 00 C0 90 01 0A")):  # noqa: B008
    replies = {"CMD?": [b"0\n", b"1\n"], ":PAGE:SCON:STAT?": b"IDLE\n", "ERR?": b"0,0,0,0,0,0,0\n"}
    return Wire(replies | {"*IDN?": b"HEWLETT-PACKARD,4156C,0,0\n", "RMD? 1": reading})


def recording(resource, transcript):
    manager = SimpleNamespace(open_resource=lambda address: resource)
    return Connection(manager=manager, clock=resource.clock, transcript=transcript)


def replaying(replay):
    return Connection(manager=replay.resource_manager, clock=replay.clock)


def take_reading(connection, level=1.0):
    driver = models()["HP4156C"].make(connection.open(ADDRESS, "HP4156C"), {})
    driver.hold([Force(1, "v", level, 1e-3)])
    found = driver.spot("short")
    driver.off()
    return found.measured[1][0]


def test_a_recording_replays_binary_data(tmp_path):
    transcript = Transcript(tmp_path / "bus.jsonl")
    recorded = take_reading(recording(wire(), transcript))
    replay = Replay(transcript.path)  # not yet closed: every line is flushed
    assert take_reading(replaying(replay)) == recorded
    assert replay.remaining == 0
    transcript.close()


def test_the_first_format_still_loads():
    bus = replaying(Replay(SAMPLE)).open(ADDRESS, "HP4156C")
    bus.clear()
    bus.write("RMD? 1")
    assert bus.read_bytes(6) == bytes.fromhex("95 00 00 C0 90 01")
    assert bus.poll() == 2
    with pytest.raises(BusError, match="timed out"):
        bus.read()
    with pytest.raises(InstrumentError, match="the recording ends"):
        bus.poll()


@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        (TimeoutError(), BusError),
        (OSError("gone"), BusError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_failures_replay_too(tmp_path, fault, kind):
    transcript = Transcript(tmp_path / "bus.jsonl")
    with pytest.raises(kind) as recorded:
        take_reading(recording(wire(fault), transcript))
    transcript.close()
    replay = Replay(transcript.path)
    with pytest.raises(kind) as replayed:
        take_reading(replaying(replay))
    assert (str(replayed.value), replay.remaining) == (str(recorded.value), 0)


def test_an_address_that_did_not_open_does_not_open_in_the_replay(tmp_path):
    transcript = Transcript(tmp_path / "bus.jsonl")
    empty = SimpleNamespace(open_resource={}.__getitem__)
    with pytest.raises(BusError, match=r"HP4156C: cannot open GPIB0::17::INSTR.*Check the cable"):
        Connection(manager=empty, transcript=transcript).open(ADDRESS, "HP4156C")
    transcript.close()
    with pytest.raises(BusError, match="cannot open"):
        replaying(Replay(transcript.path)).open(ADDRESS, "HP4156C")


def test_a_departure_names_its_line_and_a_torn_end_is_tolerated(tmp_path):
    transcript = Transcript(tmp_path / "bus.jsonl")
    take_reading(recording(wire(), transcript))
    transcript.close()
    text = transcript.path.read_text("ascii")
    line = text[: text.index("DV 1")].count("\n") + 1
    transcript.path.write_text(text[:-9], "ascii")
    with pytest.raises(InstrumentError, match=rf"line {line}: .*1\.0000E\+00.*tried.*2\.0000E\+00"):
        take_reading(replaying(Replay(transcript.path)), level=2.0)


@pytest.mark.parametrize(
    ("old", "new", "text"),
    [
        ("bus transcript", "poem", "line 1: this is not"),
        ('"format": 1', '"format": 2', "format 2 needs a newer"),
        ('"status": 2', '"status": "2"', "line 5"),
        ('"op": "clear"}', '"op": "cl', "line 2"),
    ],
)
def test_damage_is_named(tmp_path, old, new, text):
    path = tmp_path / "bus.jsonl"
    path.write_text(SAMPLE.read_text("ascii").replace(old, new), "ascii")
    with pytest.raises(DataError, match=text):
        Replay(path)


def test_appending_keeps_one_header(tmp_path):
    for time in (1.0, 2.0):
        transcript = Transcript(tmp_path / "bus.jsonl")
        transcript.record(time, ADDRESS, "clear", None, None)
        transcript.close()
    lines = transcript.path.read_text("ascii").splitlines()
    assert [json.loads(line).get("t") for line in lines] == [None, 1.0, 2.0]


@pytest.mark.parametrize("where", ["/dev/full", "no/such/folder"])
def test_a_failing_disk_never_reaches_the_driver(tmp_path, where):
    if where == "/dev/full" and not Path(where).exists():
        pytest.skip("this system has no device that is always full")
    transcript, resource = Transcript(tmp_path / where), wire()
    take_reading(recording(resource, transcript))
    transcript.close()
    assert isinstance(transcript.error, OSError)
    assert resource.log[-2:] == ["CL", "ERR?"]


@pytest.mark.parametrize("duration", [0.5, 7.0, 600.0])
def test_polling_sees_the_end_soon_with_few_polls(duration):
    clock, polls = VirtualClock(), []
    resource = SimpleNamespace(resource_name=ADDRESS)
    resource.read_stb = lambda: polls.append(clock.now()) or clock.now() >= end
    bus = Bus(resource, "analyzer", clock=clock)
    for most_polls in (45, 15):  # the second time, it knows how long the first took
        end, polls[:] = clock.now() + duration, []
        bus.wait(bool, shortest=duration / 2, limit=10 * duration)
        assert 0 <= clock.now() - end <= 0.02 * duration
        assert len(polls) <= most_polls
