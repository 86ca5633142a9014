"""`extract` and its `Result` in a script or a notebook."""

import io

import matplotlib
import numpy as np
import pandas
import pytest
from places import KNOWN
from stations import Quiet

from bjtbench.extraction import Parameter, Result, extract
from bjtbench.measurements import UsageError, read
from bjtbench.runner import run

GUMMEL = KNOWN / "npn" / "forward_gummel.csv"
WARM = {"temperature": "27 degC"}


@pytest.fixture(scope="module")
def card():
    return extract("gummel-poon", KNOWN / "npn", WARM)


@pytest.mark.parametrize(
    "form",
    [
        lambda: GUMMEL,
        lambda: str(GUMMEL),
        lambda: [GUMMEL],
        lambda: read(GUMMEL),
        lambda: ("forward_gummel", GUMMEL),
        lambda: {"mine": read(GUMMEL)},
        lambda: {"forward_gummel": [GUMMEL]},
        lambda: (sweep for sweep in [read(GUMMEL)]),
        lambda: pandas.read_csv(GUMMEL, comment="#"),
        lambda: [read(GUMMEL).to_pandas()],
    ],
)
def test_every_form_of_one_sweep_gives_the_same_result(form):
    expected = extract("gummel", [read(GUMMEL)], WARM).parameters["NF"].value
    assert extract("gummel", form(), WARM).parameters["NF"].value == pytest.approx(expected)


def test_a_run_and_its_networks_give_the_runs_own_result(tmp_path):
    folder = run("reverse_h21", sim="bicmos_npn", out=tmp_path, observer=Quiet())
    expected, data = folder.results["parameters"]["TR"]["value"], folder.measurements()
    for form in (folder, data, folder.path):
        assert extract("reverse-transit-time", form).parameters["TR"].value == expected
    networks = {step: measurement.to_networks() for step, measurement in data.items()}
    found = extract("reverse-transit-time", networks, WARM).parameters["TR"]
    assert abs(found.value - expected) < found.sigma


@pytest.mark.parametrize(
    "data",
    [
        None,
        3,
        b"x",
        [1.0, 2.0],
        np.zeros((3, 3)),
        {"vb": [0.7]},
        "nowhere.csv",
        "",
        io.StringIO("vb,ic"),
        [[]],
        pandas.Series([1.0]),
    ],
)
def test_anything_else_gets_our_error(data):
    with pytest.raises(UsageError, match=r"expected|no such file"):
        extract("gummel", data)


def test_other_arguments_of_the_wrong_kind_get_our_error(card):
    for call in (
        lambda: extract(pandas.DataFrame(), "gummel"),
        lambda: extract("gummel", GUMMEL, "temperature=27degC"),
        lambda: card.plot(["gain"]),
        lambda: card.plot(ax=np.zeros(2)),
    ):
        with pytest.raises(UsageError, match="expected"):
            call()


def test_a_result_prints_one_line_and_becomes_a_table(card):
    assert repr(card).startswith("<Result: IS = ") and len(repr(card)) < 200
    assert card.to_pandas().loc["BF", "value"] == card.parameters["BF"].value
    assert "Forward Gummel plot" in card._repr_html_()
    bounded = Result({"RB": Parameter(50.0, 1.0, "ohm", "lower")}, ("<b>",))
    assert "RB > 50 ohm" in repr(bounded) and bounded.to_pandas()["bound"]["RB"] == "lower"
    assert "&gt; 50.0" in bounded._repr_html_() and "&lt;b&gt;" in bounded._repr_html_()


def test_a_result_draws_itself(card):
    matplotlib.use("agg")
    from matplotlib import pyplot

    axes = card.plot("forward_s_s11").axes[0]
    smith = next(plot for plot in card.plots if plot.name == "forward_s_s11")
    assert any(np.array_equal(line.get_xdata(), smith.series[0].x) for line in axes.lines)
    gummel = extract("gummel", GUMMEL, WARM)
    assert len(gummel.plot().axes) == len(gummel.plots)
    own = pyplot.subplots()[1]
    assert gummel.plot(ax=own) is own.figure and own.get_yscale() == "log"
    pyplot.close("all")
    with pytest.raises(UsageError, match="no plot"):
        card.plot("smith")


def test_a_card_has_the_plots_and_the_errors_that_an_engineer_looks_for(card):
    names = {plot.name for plot in card.plots if not plot.construction}
    assert {"forward_gummel_gain", "forward_s_s22", "forward_s_phase", "forward_s_fmax"} <= names
    errors = {(error.curves, error.quantity): error.rms for error in card.curve_errors}
    assert f"forward_gummel.csv: IC {errors['Forward Gummel plot', 'IC']:.2f} %" in card.card
    assert errors["S-parameters", "Y21"] < 5


def test_the_model_is_drawn_beyond_the_fitted_range():
    plot = extract("gummel-poon", GUMMEL, {**WARM, "vbe_max": "0.8 V"}).plots[0]
    reach = {s.kind: s.x[np.isfinite(s.y)].max() for s in plot.series}
    assert reach["fit"] == pytest.approx(0.8) and reach["extrapolated"] == reach["masked"] > 0.85
