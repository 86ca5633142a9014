"""Extracting again gives the run's own answer, and loses nothing."""

import json

import pytest
from places import KNOWN
from stations import put

from bjtbench.measurements import UsageError, convert
from bjtbench.runner import extract_files, open_run, replay, run

GUMMEL = KNOWN / "npn" / "forward_gummel.csv"
TWO_DIES = {"name": "two", "dies": [[0, 0], [1, 0]]}


def values(folder):
    return {name: entry["value"] for name, entry in folder.results["parameters"].items()}


def test_the_last_entry_of_a_method_stands_again(tmp_path):
    own = {"method": "gummel", "settings": {"vaf": 52, "var": 5.5}, "limits": {"NF": {"max": 0.5}}}
    sequence = {"name": "mine", "steps": [{"include": "forward_gummel"}], "extract": [own]}
    first = run(put(tmp_path / "seq.yaml", sequence), sim="bicmos_npn", out=tmp_path / "a")
    again = extract_files("gummel", [first.path], out=tmp_path / "b")
    assert values(again) == values(first)
    assert not again.results["pass"]


def test_what_earlier_methods_found_is_kept_again(tmp_path):
    steps = [{"include": "forward_gummel"}, {"include": "reverse_h21", "with": {"points": 26}}]
    extract = [{"method": "gummel-poon", "steps": ["forward_gummel"]}]
    sequence = put(tmp_path / "seq.yaml", {"name": "mine", "steps": steps, "extract": extract})
    first = run(sequence, sim="bicmos_npn", out=tmp_path / "a")
    again = extract_files("gummel-poon", [first.path], out=tmp_path / "b")
    assert values(again)["TR"] == values(first)["TR"]


def test_a_merged_dry_run_marks_the_result_and_its_polarity_is_checked(tmp_path):
    other = run("substrate_gummel", sim="vertical_pnp", out=tmp_path / "pnp")
    merged = extract_files("gummel-poon", [GUMMEL], merge=[other.path], out=tmp_path / "card")
    assert merged.results["simulated"]
    assert "simulated" in (merged.path / "model.lib").read_text(encoding="utf-8").lower()
    assert any("is no NPN" in warning for warning in merged.results["warnings"])


def test_a_lot_keeps_temperatures_apart_and_is_no_output_folder(tmp_path):
    lot = tmp_path / "lot"
    for celsius in (27, 85):
        settings = {"temperature": f"{celsius} degC"}
        run("forward_gummel", sim="wafer", settings=settings, out=lot / f"w{celsius}")
    found = values(extract_files("gummel", [lot], out=tmp_path / "out"))
    assert found["IS@85C"] > 100 * found["IS@27C"]
    with pytest.raises(UsageError, match="the lot itself"):
        extract_files("gummel", [lot], out=lot)


def test_a_slip_in_place_is_undone_and_the_table_follows_its_sites(tmp_path):
    wafer = put(tmp_path / "map.yaml", TWO_DIES)
    out = run("forward_gummel", sim="wafer", wafer=wafer, out=tmp_path / "out").path
    assert extract_files("base-resistance", [out], out=out).results["errors"]
    assert extract_files("gummel", [out], out=out).results["sites"]["pass"] == 2
    site = out / "sites" / "x0_y0_device"
    hot = extract_files("gummel", [site], settings={"temperature": 310}, out=site)
    assert open_run(out).to_pandas().NF[0] == pytest.approx(values(hot)["NF"])


def test_reusing_an_output_folder_loses_no_data_and_no_card(tmp_path):
    out = extract_files("gummel-poon", [GUMMEL], out=tmp_path / "out").path
    card = (out / "model.lib").read_bytes()
    put(out / "report.html", "of the old results")
    extract_files("gummel", [GUMMEL], out=out)
    assert (out / "previous-model.lib").read_bytes() == card
    assert not (out / "report.html").exists()

    inside = run("forward_gummel", sim="wafer", out=out / "sites" / "die")
    before = (inside.path / "forward_gummel.csv").read_bytes()
    for attempt in (
        lambda: extract_files("gummel", [GUMMEL], out=out),
        lambda: extract_files("gummel", [GUMMEL], out=inside.path / "forward_gummel.csv"),
        lambda: convert(GUMMEL, inside.path / "forward_gummel.csv"),
        lambda: replay(inside.path, out=inside.path),
    ):
        with pytest.raises(UsageError):
            attempt()
    assert (inside.path / "forward_gummel.csv").read_bytes() == before


def test_a_run_does_not_replace_another_programs_files(tmp_path):
    put(tmp_path / "run.json", {"mine": 1})
    with pytest.raises(UsageError, match="not empty"):
        run("forward_gummel", sim="wafer", out=tmp_path)
    assert json.loads((tmp_path / "run.json").read_bytes()) == {"mine": 1}
