"""`resume` checks the files that it skips."""

import json
import shutil

import pytest
from places import DATA
from stations import BIASED_S, TWO_SWEEPS, Quiet, benches, finished_files, put

from bjtbench.measurements import DataError
from bjtbench.runner import replay, resume, run
from bjtbench.runner.storage.folder import numeric_order

OPEN = "  - {name: open, probes: open, s_parameters: {power: -30 dBm, if_bandwidth: 3 kHz,\n"
OPEN += "      frequency: {from: 1 MHz, to: 1 GHz, points: 3}}}\n"
SEQUENCE = TWO_SWEEPS.replace("extract:", BIASED_S.split("steps:\n")[1] + OPEN + "extract:")
MAP = {"name": "two", "dies": [[0, 0], [1, 0]], "dummies": {"die": [0, 0], "open": 1}}
DAMAGE = {
    "cut": lambda data: data[: len(data) // 2],
    "last line lost": lambda data: b"".join(data.splitlines(keepends=True)[:-1]),
    "emptied": lambda data: b"",
    "zeroed": lambda data: bytes(len(data)),
    "one digit": lambda data: data[::-1].replace(b"7", b"8", 1)[::-1],
}


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    root = tmp_path_factory.mktemp("whole")
    sequence = put(root / "seq.yaml", SEQUENCE)
    run(sequence, sim="wafer", out=root / "device")
    run(sequence, sim="wafer", wafer=put(root / "map.yaml", MAP), out=root / "wafer")
    return root


def damaged(originals, tmp_path, name, how):
    kind, _, name = name.partition("/")
    path = shutil.copytree(originals / kind, tmp_path / "run") / name
    path.write_bytes(DAMAGE[how](path.read_bytes()))
    return tmp_path / "run", path


@pytest.mark.parametrize(
    ("name", "how"),
    [
        *(("device/first.csv", how) for how in ("cut", "emptied")),
        ("device/open.s2p", "last line lost"),
        ("device/forward_s/002.s2p", "one digit"),
        ("wafer/sites/x1_y0_device/first.csv", "cut"),
        ("wafer/sites/x1_y0_device/run.json", "cut"),
        ("wafer/dummies/open.s2p", "zeroed"),
    ],
)
def test_damaged_data_is_named_kept_and_measured_again(originals, tmp_path, name, how):
    root, path = damaged(originals, tmp_path, name, how)
    broken, observer, relative = path.read_bytes(), Quiet(), path.relative_to(root)
    others = {p: p.read_bytes() for p in root.rglob("second.csv")}
    folder = resume(root, observer=observer)
    assert (root / "_set_aside" / "2" / relative).read_bytes() == broken
    assert path.read_bytes() != broken
    assert all(p.read_bytes() == content for p, content in others.items())
    assert str(relative).removesuffix("/002.s2p") in observer.told[0]
    assert observer.told[0] in folder.results["warnings"]
    assert ("may have changed the device" in observer.told[0]) == name.endswith("first.csv")
    assert folder.results["pass"]
    with benches() as made:
        assert resume(root).results == folder.results
    assert not made
    again = replay(root, out=tmp_path / "again", observer=Quiet())
    assert again.results["parameters"] == folder.results["parameters"]


@pytest.mark.parametrize("name", ["first.csv", "open.s2p"])
def test_data_that_has_no_checksum_is_read(originals, tmp_path, name):
    root, _ = damaged(originals, tmp_path, f"device/{name}", "last line lost")
    record = json.loads((root / "run.json").read_bytes())
    del record["checksums"]
    put(root / "run.json", record)
    resume(root, observer=Quiet())
    assert [path.name for path in (root / "_set_aside" / "2").iterdir()] == [name]


@pytest.mark.parametrize(
    "name",
    [
        "device/results.json",
        "device/extraction.json",
        "wafer/sites/x0_y0_device/results.json",
        "wafer/parameters.csv",
        "wafer/statistics.csv",
        "wafer/results.json",
    ],
)
def test_damaged_results_are_made_again_with_no_instrument(originals, tmp_path, name):
    root, path = damaged(originals, tmp_path, name, "cut")
    with benches() as made:
        resume(root, observer=(observer := Quiet()))
    assert not made
    assert path.name in observer.told[0]
    whole = (originals / name).read_text(encoding="utf-8")
    assert path.read_text(encoding="utf-8") == whole.replace(str(originals / "device"), str(root))


def test_a_changed_card_is_kept_and_made_again(originals, tmp_path):
    root = shutil.copytree(originals / "device", tmp_path / "run")
    details = json.loads((root / "extraction.json").read_bytes())
    details["outcomes"][0]["result"]["card"] = card = ".model DUT npn\n"
    put(root / "extraction.json", details)
    put(root / "model.lib", "* tuned\n")
    resume(root, observer=Quiet())
    texts = [
        (root / name).read_text(encoding="utf-8") for name in ("model.lib", "previous-model.lib")
    ]
    assert texts == [card, "* tuned\n"]


def test_a_cut_result_does_not_block_an_unfinished_wafer(originals, tmp_path):
    root, _ = damaged(originals, tmp_path, "wafer/sites/x0_y0_device/results.json", "cut")
    shutil.rmtree(root / "sites" / "x1_y0_device")
    assert resume(root, observer=Quiet()).results["sites"]["pass"] == 2
    assert replay(root, out=tmp_path / "again", observer=Quiet()).results["sites"]["pass"] == 2


def test_a_run_that_stopped_just_before_a_file_still_replays(tmp_path):
    class Stops(Quiet):
        def measured(self, site, step, so_far):
            if step == "second":
                raise KeyboardInterrupt

    files = {"sequence": put(tmp_path / "seq.yaml", TWO_SWEEPS), "out": tmp_path / "run"}
    with pytest.raises(KeyboardInterrupt):
        run(**files, sim="wafer", wafer=put(tmp_path / "map.yaml", MAP), observer=Stops())
    whole = resume(files["out"], observer=Quiet()).results
    assert replay(files["out"], out=tmp_path / "again", observer=Quiet()).results == whole


def test_a_sound_folder_of_the_first_release_is_left_alone(tmp_path):
    root = shutil.copytree(DATA / "format-1" / "runner" / "wafer_run", tmp_path / "run")
    before, record = finished_files(root), (root / "run.json").read_bytes()
    resume(root)
    assert (finished_files(root), (root / "run.json").read_bytes()) == (before, record)


def test_a_record_cannot_have_other_files_moved(originals, tmp_path):
    root = shutil.copytree(originals / "device", tmp_path / "run")
    record = json.loads((root / "run.json").read_bytes())
    put(root / "run.json", record | {"set_aside": {"2": ["../mine.txt"]}})
    mine = put(tmp_path / "mine.txt", "mine")
    with pytest.raises(DataError, match="not a file of this run"):
        resume(root)
    assert mine.exists()


def test_temperatures_are_listed_in_numeric_order(tmp_path):
    text = "name: t\nchuck_temperatures: [27 degC, 125 degC, -40 degC, 0 degC, 85 degC]\n"
    sequence = put(tmp_path / "seq.yaml", TWO_SWEEPS.replace("name: two\n", text))
    folder = run(sequence, sim="wafer", out=tmp_path / "out")
    order = ["m40C", "0C", "27C", "85C", "125C"]
    assert list(folder.to_pandas().site) == order
    assert [name[3:] for name in folder.results["parameters"] if name.startswith("NF@")] == order


def test_sites_sort_by_their_numbers():
    names = ["w2_m40C_x1_y0_d", "w2_m5p5C_x-10_y0_d", "w2_m5p5C_x-2_y-1_d", "w2_m5p5C_x-2_y0_q2"]
    names += ["w2_m5p5C_x-2_y0_q10", "w2_m5p5C_x3_y0_d", "w2_m5p5C_x10_y0_d", "w10_m40C_x0_y0_d"]
    assert sorted(set(names), key=numeric_order) == names
