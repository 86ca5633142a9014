from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from report_pages import X, line_plot, pixels, share_of

from bjtbench.extraction import Axis, Plot, Series
from bjtbench.reports.plots import drawing, figure
from bjtbench.reports.plots.axis_scales import drawable, scale_for
from bjtbench.reports.plots.curve_styles import CurveStyles
from bjtbench.reports.plots.drawing import draw
from bjtbench.reports.plots.figure import COLOURS
from bjtbench.reports.quantities import quantity, to_resolution, uncertainty


@pytest.mark.parametrize(
    ("axis", "values", "label", "ticks"),
    [
        (Axis("TR", "s"), [2.1e-9, 3.4e-9], "TR (ns)", ("2.2", "3.4")),
        (Axis("VBE", "V"), [-0.9, -0.3], "VBE (V)", ("−0.9", "−0.3")),
        (Axis("RB", "ohm"), [100, 400], "RB (Ω)", ("100", "400")),
        (Axis("G", "s/m^4"), [1e18, 5e18], "G (×10¹⁸ s/m^4)", ("1.0", "5.0")),
        (Axis("IC", "A", log=True), [1e-9, 1e-3], "IC", ("1 nA", "1 mA")),
        (Axis("1/IC", "1/A", log=True), [1e2, 1e6], "1/IC (1/A)", ("100", "10⁶")),
    ],
)
def test_axes_have_engineering_units(axis, values, label, ticks):
    scale = scale_for(axis, np.array(values, dtype=float))
    assert scale.label == label
    assert (scale.tick_labels[0], scale.tick_labels[-1]) == ticks


@given(st.lists(st.floats(), max_size=4), st.booleans())
def test_a_scale_holds_any_values_with_distinct_ticks(values, log):
    axis = Axis("I", "A", log)
    values = drawable(np.array(values, dtype=float), axis)
    scale = scale_for(axis, values)
    assert not np.any((values < scale.low) | (values > scale.high))
    assert 2 <= len(set(scale.tick_labels)) == len(scale.ticks) <= 12
    assert scale.low <= scale.ticks[0] and scale.ticks[-1] <= scale.high


def test_numbers_keep_the_digits_that_their_uncertainty_supports():
    assert quantity(999.99e-6, "A") == "1 mA"
    assert quantity(1.2e-11, "C") == "12 pC"
    assert quantity(0.0, "ohm") == "0 Ω"
    assert to_resolution(1.00234, 0.0021, "") == "1.0023"
    assert to_resolution(0.45, 0.02, "") == "0.450"
    assert to_resolution(2.5e-17, 8e-16, "A") == "25 aA"
    assert uncertainty(2.5e-17, 8e-16, "A") == "800 aA"
    assert uncertainty(100.0, 1e-9, "V") == "1 nV"


def test_a_point_is_drawn_where_the_axes_put_it():
    ends = Series("ends", np.array([0.0, 1.0]), np.array([1e-9, 1e-3]))
    point = Series("point", np.array([0.25]), np.array([1e-5]))
    plot = Plot("p", "", Axis("V", "V"), Axis("I", "A", log=True), (ends, point))
    image = pixels(draw(plot, False))[:620]  # without the legend
    blue, red = (
        np.argwhere(np.abs(image - list(bytes.fromhex(c[1:]))).max(axis=2) < 10)
        for c in COLOURS[:2]
    )
    low, high = blue[blue[:, 1] < 480].mean(axis=0), blue[blue[:, 1] > 480].mean(axis=0)
    assert (red.mean(axis=0) - low) / (high - low) == pytest.approx([4 / 6, 0.25], abs=0.005)


def test_a_picture_shows_nothing_of_the_plot_before():
    first = line_plot()
    second = replace(first, series=tuple(replace(s, y=s.y[::-1]) for s in first.series))
    figure._lettering.cache_clear()
    fresh = draw(second, False)
    assert draw(first, False) != fresh
    assert draw(second, False) == fresh


def test_a_smith_chart_puts_a_match_at_its_centre_and_an_open_at_its_right():
    match, opened = Series("a", np.zeros(1), np.zeros(1)), Series("b", np.ones(1), np.zeros(1))
    image = pixels(draw(Plot("p", "", Axis(""), Axis(""), (match, opened), smith=True), False))[
        :620
    ]
    centre, right = (
        np.argwhere(np.abs(image - list(bytes.fromhex(c[1:]))).max(axis=2) < 10).mean(axis=0)
        for c in COLOURS[:2]
    )
    assert centre[1] == pytest.approx(480, abs=2) and right - centre == pytest.approx(
        [0, 277], abs=2
    )


def test_window_masks_error_bars_and_residuals_each_show():
    plain = line_plot()
    points, fit = plain.series
    variants = [
        plain,
        replace(plain, window=(0.6, 0.8)),
        replace(plain, series=(replace(points, kind="masked"), fit)),
        replace(plain, series=(replace(points, error=np.full(len(X), 1e-5)), fit)),
        replace(plain, series=(points, replace(fit, kind="extrapolated"))),
        replace(plain, residuals=(Series("IC", X, X - 0.7),)),
    ]
    pictures = [draw(plot, False) for plot in variants]
    assert len(set(pictures)) == len(variants)
    assert share_of(pictures[1], "#fcf9d5") > 0.2 > share_of(pictures[0], "#fcf9d5")


def test_a_wild_masked_point_does_not_flatten_the_rest():
    plot = line_plot()
    plot = replace(plot, series=(*plot.series, Series("x", X[:1], np.array([50.0]), "masked")))
    assert drawing._y_extent(plot).max() == pytest.approx(0.9e-3)


def test_a_large_family_has_a_short_legend_with_both_ends():
    series = [
        Series(f"IB = {n} uA", X, n * X, kind, str(n))
        for n in range(60)
        for kind in ("measured", "masked", "fit")
    ]
    labels = [
        label for label, _ in CurveStyles(replace(line_plot(), series=tuple(series))).legend()
    ]
    assert len(labels) <= 10
    assert {"IB = 0 uA", "IB = 59 uA", "54 more between", "fit", "left out"} <= set(labels)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("y", [[], [np.nan, np.inf], [0.0, -1.0], [3.0], [1e-300, 1e300]])
def test_empty_and_extreme_data_still_gives_a_picture(y):
    series = (Series("a", np.arange(len(y), dtype=float), np.array(y), error=np.array(y)),)
    plot = Plot("p", "", Axis("x"), Axis("y", "A", log=True), series, (None, 1.0), series)
    assert pixels(draw(plot, False)).shape[1] == 960


def test_the_users_matplotlib_settings_neither_count_nor_change():
    plot = line_plot(title="$x^$")
    expected = draw(plot, False)
    figure._lettering.cache_clear()
    with matplotlib.rc_context({"text.usetex": True, "figure.facecolor": "black"}):
        assert draw(plot, False) == expected
        assert matplotlib.rcParams["text.usetex"]
