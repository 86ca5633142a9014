import os
import re

import pytest
from report_pages import Page, make_device, make_sites, pixels

from bjtbench import runner
from bjtbench.extraction import Parameter, Result
from bjtbench.reports import wafer, write_report
from bjtbench.runner.storage.method_results import MethodResult

ROW = {
    f"x{x}": ({"x": x, "y": 0}, value)
    for x, value in enumerate((90.0, 100.0, 110.0, None), start=-1)
}


def test_statistics_bad_sites_and_links(tmp_path):
    page = Page(write_report(make_sites(tmp_path, ROW, {"BF": {"min": 95.0}})))
    assert page.row("BF")[1:] == ["3", "100", "10", "10 %", "100", "90", "110", "≥ 95", "1"]
    assert list(page.pictures) == ["Map of BF"]  # three values make no histogram
    assert page.row("x2")[1:] == ["bad contact", "", "the base is open"]
    assert [row[0] for row in page.rows if row[0] in ROW] == ["x-1", "x2", "x0", "x1"]
    for name in ROW:
        assert page.links.count(f"sites/{name}/report.html") == 2  # on the map and in the table
    assert "the base is open" in Page(tmp_path / "sites" / "x2" / "report.html").text


def test_each_link_lies_on_the_die_of_its_colour(tmp_path):
    places = {"low": (0, 0, 50.0), "high": (0, 1, 150.0), "dead": (1, 0, None)}
    sites = {name: ({"x": x, "y": y}, value) for name, (x, y, value) in places.items()}
    page = Page(write_report(make_sites(tmp_path, sites)))
    image = pixels(page.pictures["Map of BF"])
    boxes = re.findall(r'<title>(\w+),[^<]*</title><rect x="(\d+)" y="(\d+)"', page.html)
    corner = {name: (int(y), int(x)) for name, x, y in boxes}
    colour = {name: image[y + 20, x + 20] for name, (y, x) in corner.items()}
    assert colour["low"].sum() < 200 < 450 < colour["high"].sum()  # dark violet, bright yellow
    assert colour["dead"].tolist() == [228] * 3
    assert corner["high"][0] < corner["low"][0] and corner["low"][1] < corner["dead"][1]


def test_sub_sites_and_wafers_are_kept_apart(tmp_path):
    sites = {
        f"{w}_{x}_{subsite}": ({"wafer": w, "x": x, "y": 0, "subsite": subsite}, value + x)
        for w in ("w1", "w2")
        for x in (0, 1, 2)
        for subsite, value in (("big", 200.0), ("small", 20.0))
    }
    page = Page(write_report(make_sites(tmp_path, sites)))
    assert list(page.pictures)[:3] == [
        "Map of BF, big, w1",
        "Map of BF, big, w2",
        "Histogram of BF, big",
    ]
    figures = {row[1]: row[2:4] for row in page.rows if row[0] in ("BF", "")}
    assert figures["big"] == ["6", "201.00"] and figures["small, w2"] == ["3", "21.0"]


def test_a_temperature_series_is_plotted_against_temperature(tmp_path):
    sites = {"85C": ({"chuck": 358.15}, 120.0), "m40C": ({"chuck": 233.15}, 70.0)}
    page = Page(write_report(make_sites(tmp_path, sites)))
    assert list(page.pictures) == ["BF against temperature"]
    assert page.row("Parameter")[1:] == ["-40 °C", "85 °C"]  # no statistics of one value
    assert page.row("BF")[1:] == ["70.00 ± 0.10", "120.00 ± 0.10"]


def test_only_changed_sites_are_drawn_again(tmp_path):
    write_report(make_sites(tmp_path, ROW))
    for path in tmp_path.glob("sites/*/*"):
        os.utime(path, (0, 2000 if path.suffix == ".html" else 1000))
    found = [MethodResult("made", Result({"BF": Parameter(55.0, 0.1, "")}))]
    make_device(tmp_path / "sites" / "x0", found, kind="site", site=ROW["x0"][0])
    write_report(tmp_path)
    redrawn = [path for path in tmp_path.glob("sites/*/report.html") if path.stat().st_mtime > 2000]
    assert [Page(path).row("BF")[1] for path in redrawn] == ["55.00"]


def test_worker_processes_report_every_site_and_survive_a_damaged_one(tmp_path, monkeypatch):
    monkeypatch.setattr(wafer, "_JOBS_A_PROCESS", 2)
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    make_sites(tmp_path, ROW | {"a b#&'": ({"x": 5, "y": 0}, 100.0)})
    (tmp_path / "sites" / "x0" / "results.json").write_text("", encoding="utf-8")
    page = Page(write_report(tmp_path))
    assert "The site x0 has no report" in page.text and page.row("x0")[1] == "no result"
    assert "sites/a%20b%23%26%27/report.html" in page.links
    assert len(list(tmp_path.glob("sites/*/report.html"))) == 4


def test_a_stopped_wafer_shows_the_sites_so_far(tmp_path):
    class Interrupter(runner.Observer):
        def progress(self, site, step, done, total):
            if site == "x0_y-3_device":
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        runner.run(
            "forward_gummel", sim="wafer", wafer="demo_wafer", out=tmp_path, observer=Interrupter()
        )
    page = Page(write_report(tmp_path))
    assert "This run is unfinished" in page.text and "3 sites" in page.text
    assert page.row("x0_y-4_device")[1] == "pass"
    assert all((tmp_path / link).exists() for link in page.links if link[0] != "#")


def test_a_wafers_page_has_its_labels_overlays_correlations_and_progress(tmp_path):
    wafer = tmp_path / "w.yaml"
    wafer.write_text(f"name: w\ndies: {[[x, 0] for x in range(-4, 5)]}", encoding="utf-8")
    labels = {"lot": "A17", "wafer": 4, "operator": "night shift", "ve_step": "25 mV"}
    run = runner.run(
        "forward_gummel", sim="wafer", wafer=wafer, settings=labels, out=tmp_path / "r"
    )
    seen = []
    page = Page(write_report(run.path, progress=lambda *counts: seen.append(counts)))
    assert seen == [(done, len(seen)) for done in range(1, len(seen) + 1)] and len(seen) > 9
    assert "Lot A17 · Wafer 4 · Operator night shift" in page.text
    assert "Lot A17" in Page(next(run.sites()).path / "report.html").text
    assert {"Forward Gummel plot: 9 sites", "BETA_MAX against IS"} <= set(page.pictures)
    table = run.to_pandas()
    expected = table["IS"].corr(table["BETA_MAX"], method="spearman")
    assert [row for row in page.rows if row[0] == "BETA_MAX"][-1][1] == f"{expected:+.2f}"
