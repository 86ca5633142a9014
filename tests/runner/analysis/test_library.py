"""A library from a wafer run, and from a file that lists the devices."""

import json
import shutil

import pytest
from library_devices import bench_errors, tight_chip
from places import needs_ngspice
from stations import Quiet, put

from bjtbench.measurements import UsageError
from bjtbench.runner import extract_files, library, run, verify_card
from bjtbench.runner.analysis.typical_die import typical_die
from bjtbench.runner.storage.folder import RunFolder

SUBSITES = {
    "small": {"pins": {"base": 1, "collector": 2, "emitter": 3}, "width": "1 um", "length": "4 um"},
    "medium": {
        "pins": {"base": 4, "collector": 5, "emitter": 6},
        "width": "1 um",
        "length": "10 um",
    },
}
SEQUENCE = {
    "name": "s",
    "chuck_temperatures": ["85 degC", "0 degC"],
    "steps": [{"include": "forward_gummel"}],
    "extract": [{"method": "gummel-poon", "settings": {"XTI": 3}}],
}


@pytest.fixture(scope="module")
def wafer(tmp_path_factory):
    folder = tmp_path_factory.mktemp("library")
    dies = {"name": "m", "dies": [[0, 0], [2, 0], [4, 0]], "subsites": SUBSITES}
    files = put(folder / "s.yaml", SEQUENCE), put(folder / "m.yaml", dies)
    return run(
        files[0], sim=tight_chip(folder), wafer=files[1], out=folder / "run", observer=Quiet()
    )


def test_a_run_ends_in_the_library_of_its_middle_die(wafer):
    card = (wafer.path / "model.lib").read_text(encoding="utf-8")
    assert "at x = 2 and y = 0" in card
    assert ".subckt DUT c b e s w=" in card
    found = wafer.results["parameters"]
    assert found["EG"]["value"] == pytest.approx(1.11, rel=0.01)
    assert found["IS@small@0C"]["value"] < found["IS"]["value"] < found["IS@small@85C"]["value"]
    site = (wafer.path / "sites" / "0C_x0_y0_small" / "model.lib").read_text(encoding="utf-8")
    assert "no other temperature" not in site


@needs_ngspice
def test_that_library_follows_the_bench(wafer):
    errors = bench_errors(wafer.path)
    assert len(errors) == 4
    assert max(errors.values()) < 3


def test_a_die_with_a_bad_contact_is_not_the_typical_one(wafer, tmp_path):
    copy = shutil.copytree(wafer.path, tmp_path / "run")
    record = copy / "sites" / "0C_x2_y0_small" / "run.json"
    record.write_text(json.dumps(json.loads(record.read_bytes()) | {"bad_contact": "open"}))
    assert {site.place.x for site in typical_die(RunFolder(copy))} in ({0}, {4})


def test_a_list_of_sites_gives_what_the_run_gave(wafer, tmp_path):
    devices = [
        {
            "name": name,
            "data": f"{wafer.path}/sites/*_x2_y0_{name}",
            "width": "1 um",
            "length": own["length"],
        }
        for name, own in SUBSITES.items()
    ]
    listed = library(
        "gummel-poon",
        put(tmp_path / "d.yaml", {"devices": devices}),
        settings={"XTI": 3},
        out=tmp_path / "a",
    )
    again = library("gummel-poon", wafer.path, out=tmp_path / "b")
    for name in ("IS", "EG", "IS_CORNER"):
        first = wafer.results["parameters"][name]["value"]
        assert listed.results["parameters"][name]["value"] == pytest.approx(first, rel=1e-3)
        assert again.results["parameters"][name]["value"] == pytest.approx(first, rel=1e-3)
    assert listed.results["simulated"]


def test_sites_at_two_temperatures_give_one_card(wafer, tmp_path):
    sites = sorted(wafer.path.glob("sites/*_x0_y0_small"))
    card = extract_files("gummel-poon", sites, out=tmp_path).path / "model.lib"
    assert "model for 0 degC to 85 degC" in card.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("device", "message"),
    [
        ({"data": "nowhere"}, r"d\.yaml:\d+: devices\[0\]\.data: there is no file or folder"),
        ({"width": 2}, "2 m is no emitter's size"),
        ({"count": 0}, r"devices\[0\]\.count"),
        ({"lenght": "1 um"}, "length"),
        ({}, "has many devices"),
    ],
)
def test_a_bad_list_is_refused_at_its_line(wafer, tmp_path, device, message):
    entry = {"data": str(wafer.path), "width": "1 um", "length": "2 um"} | device
    with pytest.raises(UsageError, match=message):
        library("gummel-poon", put(tmp_path / "d.yaml", {"devices": [entry]}), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_only_cards_and_sized_runs_make_libraries(wafer, tmp_path):
    with pytest.raises(UsageError, match=r"'gummel' makes no library\. These methods do: gummel-p"):
        library("gummel", wafer.path)
    with pytest.raises(UsageError, match="no wafer run"):
        library("gummel-poon", tmp_path)
    with pytest.raises(UsageError, match="this is a library over sizes"):
        verify_card(wafer.path / "model.lib")
