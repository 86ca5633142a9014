import json
import shutil

import numpy as np
import pytest
from places import KNOWN
from report_pages import Page, X, line_plot, make_device, share_of

from bjtbench import runner
from bjtbench.extraction import Axis, Parameter, Plot, Result, Selection, Series
from bjtbench.extraction.result import CurveError
from bjtbench.measurements import DataError, UsageError
from bjtbench.reports import write_report
from bjtbench.runner.storage.method_results import MethodResult

BANNER = "#6b2d8f"
TWO_STEPS = """
name: two_steps
steps:
  - name: gummel
    dc:
      base: {voltage: {from: 0.4 V, to: 0.9 V, step: 20 mV}, compliance: 10 mA}
      collector: {voltage: 1 V, compliance: 20 mA}
      emitter: {voltage: 0 V, compliance: 50 mA}
  - name: output
    dc:
      collector: {voltage: {from: 0 V, to: 2 V, step: 0.2 V}, compliance: 20 mA}
      base: {current: {values: [1 uA, 2 uA], outer: true}, compliance: 1.2 V}
      emitter: {voltage: 0 V, compliance: 50 mA}
extract:
  - {method: gummel, steps: [gummel]}
"""


@pytest.fixture
def sequence(tmp_path):
    path = tmp_path / "two_steps.yaml"
    path.write_text(TWO_STEPS, encoding="utf-8")
    return path


def report_of(folder, result, **outcome):
    return Page(write_report(make_device(folder, [MethodResult("made", result, **outcome)])))


def test_the_table_has_uncertainty_paper_estimate_limits_and_verdict(tmp_path):
    parameters = {
        "TR": Parameter(2.8312e-9, 4.2e-11, "s"),
        "TR_paper": Parameter(2.95e-9, None, "s"),
        "RB": Parameter(1234.5, 25.0, "ohm"),
        "IK_paper": Parameter(5e-6, None, "A"),
    }
    limits = {"TR": {"min": 2e-9, "max": 3e-9}, "RB": {"max": 500.0}, "BF": {"min": 50.0}}
    page = report_of(tmp_path, Result(parameters), limits=limits)
    expected = ["2.831 ns", "± 0.042 ns", "1.5 %", "2.95 ns", "2 ns to 3 ns", "pass", "made"]
    assert page.row("TR")[1:] == expected
    assert page.row("RB")[1:7] == ["1.234 kΩ", "± 0.025 kΩ", "2 %", "", "≤ 500 Ω", "fail"]
    assert page.row("IK")[1:5] == ["", "", "", "5 µA"]
    assert page.row("BF")[1:7] == ["not determined", "", "", "", "≥ 50", "fail"]


def test_a_cards_page_has_the_verdict_then_warnings_the_card_and_the_details(tmp_path):
    selection = Selection(
        "C:\\lab\\g.csv", "forward_gummel", (3, 4), {"in the noise": (0, 1, 2, 7)}
    )
    result = Result(
        {"NF": Parameter(1.0, 0.01, "")},
        warnings=("Too warm.",),
        selections=(selection,),
        notes=("From C:\\lab\\g.csv.",),
        card=".model DUT NPN",
        curve_errors=(CurveError("Output curves", "IC", 31.0, "%", 9),),
        plots=(line_plot(construction=True),),
    )
    page = report_of(tmp_path, result)
    places = [
        page.text.index(t)
        for t in ("Output curves", "Too warm.", ".model DUT", "Standard unc", "From g.csv.")
    ]
    assert page.row("Output curves")[1:] == ["IC", "31 %", "poor", "9"]
    assert page.html.index("<details><summary>The papers") < page.html.index("<img")
    assert all(f'id="{link[1:]}"' in page.html for link in page.links if link[0] == "#")
    assert places == sorted(places)
    assert page.row("g.csv")[1:] == ["forward_gummel", "2 of 6", "in the noise: 4 (1–3, 8)"]


def test_real_data_has_no_banner(tmp_path):
    page = report_of(tmp_path, Result({}, plots=(line_plot(),)))
    assert "SIMULATED" not in page.text
    assert share_of(page.pictures["A line"], BANNER) == 0


def test_a_dry_run_is_marked_and_a_step_without_a_method_is_plotted(tmp_path, sequence):
    folder = runner.run(sequence, sim="integrated_npn", out=tmp_path / "run").path
    page = Page(write_report(folder))
    assert "SIMULATED" in page.text and "unfinished" not in page.text
    assert [title for title in page.pictures if ": " in title] == ["output: output curves"]
    saved = [path.read_bytes() for path in (folder / "plots").iterdir()]
    assert sorted(saved) == sorted(page.pictures.values()) and len(saved) > 1
    assert all(share_of(png, BANNER) > 0.002 for png in saved)
    assert page.row("Instruments")[1] in json.dumps(runner.open_run(folder).record)
    assert all((folder / link).exists() for link in page.links)


def test_a_stopped_run_says_so_and_shows_what_there_is(tmp_path, sequence):
    class Interrupter(runner.Observer):
        def progress(self, site, step, done, total):
            if step == "output":
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        runner.run(sequence, sim="integrated_npn", out=tmp_path / "run", observer=Interrupter())
    page = Page(write_report(tmp_path / "run"))
    assert "This run is unfinished" in page.text and "Not measured: output." in page.text
    assert list(page.pictures) == ["gummel: Gummel plot"]


def test_a_refusal_plots_the_inputs_that_are_still_there(tmp_path):
    files = [shutil.copy(KNOWN / "npn" / name, tmp_path) for name in ("cv_be.csv", "cv_bc.csv")]
    folder = runner.extract_files("gummel", files, out=tmp_path / "out")
    (tmp_path / "cv_bc.csv").unlink()
    page = Page(write_report(folder.path))
    assert folder.results["errors"][0] in page.text
    assert list(page.pictures) == ["cv_be.csv: capacitance"]
    assert "No plot of cv_bc.csv" in page.text


def test_text_stays_text_and_names_stay_inside_the_folder(tmp_path):
    text = r'<script>x</script><b a="{{ 7 * 7 }}"> $\frac$ ' + "\0 温"
    axis = Axis(text, text)
    plots = [
        Plot(name, text, axis, axis, (Series(text, X, X), Series("_", X, 2 * X)))
        for name in ("../../up", "..\\..\\UP", "/root/" + "long" * 100)
    ]
    result = Result(
        {text: Parameter(1.0, 0.1, text)},
        (text,),
        tuple(plots),
        (Selection(text, text, (0,), {text: (1,)}),),
        (text,),
        text,
    )
    folder = tmp_path / "a" / "b"
    record = {"method": text, "inputs": [text], "instruments": {"0": text}}
    page = Page(write_report(make_device(folder, [MethodResult("../" + text, result)], **record)))
    assert "script" not in page.tags and "<b a=" not in page.html
    assert page.row(text) and text in page.pictures
    assert [path.parent for path in tmp_path.rglob("*.png")] == [folder / "plots"] * 3


def test_drawing_again_removes_our_old_plots_and_no_one_elses(tmp_path):
    report_of(tmp_path, Result({}, plots=(line_plot("old"),)))
    theirs = tmp_path / "plots" / "made_new.png"
    theirs.write_bytes(b"a photograph of the die")
    report_of(tmp_path, Result({}, plots=(line_plot("new"),)))
    assert {path.name for path in theirs.parent.iterdir()} == {"made_new.png", "made_new_2.png"}
    assert theirs.read_bytes() == b"a photograph of the die"


def test_a_faulty_plot_costs_only_itself(tmp_path):
    faulty = Plot("faulty", "Faulty", Axis("x"), Axis("y"), (Series("a", X, np.ones(2)),))
    page = report_of(tmp_path, Result({}, plots=(faulty, line_plot())))
    assert "the plot 'faulty' cannot be drawn" in page.text
    assert list(page.pictures) == ["A line"]


def test_other_and_damaged_folders_are_refused_by_name(tmp_path):
    with pytest.raises(UsageError, match="not a run folder"):
        write_report(tmp_path)
    (make_device(tmp_path, []) / "extraction.json").write_text("{", encoding="utf-8")
    with pytest.raises(DataError, match=r"extraction\.json"):
        write_report(tmp_path)
