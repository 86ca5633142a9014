"""A plot description as a PNG."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...extraction.result import Axis, Plot, Series
from ...measurements.errors import DataError
from ...measurements.types import Floats, Mask
from . import smith
from .axis_scales import Scale, drawable, scale_for
from .curve_styles import CurveStyles
from .figure import FRAME, GRID, INK, WIDTH, CurveStyle, Legend, Panel, PlotFigure

WINDOW_COLOUR = "#f0e44238"

_HEIGHT, _RESIDUAL_HEIGHT, _GAP = 540, 128, 21  # pixels
_RESIDUAL = Axis("Model error", "%")
_LAYERS = {"masked": 0, "measured": 1}  # lines go on top

Stroke = tuple[Floats, Floats, CurveStyle]  # x, y and how they are drawn


@dataclass(frozen=True)
class Layout:
    """A plot's scales, legend and strokes, whatever they are then drawn on."""

    x: Scale
    y: Scale
    residual: Scale | None
    window: tuple[float, float] | None
    legend: Legend
    strokes: list[Stroke]
    residual_strokes: list[Stroke]


def lay_out(plot: Plot, *, thin: bool = False) -> Layout:
    """Return how a plot is to be drawn. `thin` joins points by faint lines, to overlay many."""
    plot = replace(
        plot,
        series=tuple(_placed(series, plot.x, plot.y) for series in plot.series),
        residuals=tuple(_placed(s, plot.x, _RESIDUAL) for s in plot.residuals if len(s.x)),
    )
    styles = CurveStyles(plot, thin=thin)
    if plot.smith:
        x = y = smith.SCALE
    else:
        x = scale_for(plot.x, _joined([series.x for series in plot.series]))
        y = scale_for(plot.y, _y_extent(plot))
    window, legend = _window(plot, x), styles.legend()
    residual = None if plot.smith else _residual_scale(plot.residuals)
    if window:
        legend += (("fit window", CurveStyle(WINDOW_COLOUR, "s", size=10)),)
    if any(_beyond(series, y).any() for series in plot.series):
        legend += (("off the scale", CurveStyle(INK, "^", face="none")),)
    strokes = list(_strokes(plot.series, styles, y))
    below = list(_strokes(plot.residuals, styles, residual)) if residual else []
    return Layout(x, y, residual, window, legend, strokes, below)


def draw(plot: Plot, simulated: bool, *, thin: bool = False) -> bytes:
    """Return a plot as a PNG."""
    layout = lay_out(plot, thin=thin)
    figure = PlotFigure(plot.title, _HEIGHT, layout.legend, simulated)
    if plot.smith:
        panels = [(_smith_panel(figure), layout.strokes)]
    else:
        height = _HEIGHT - (_RESIDUAL_HEIGHT + _GAP if layout.residual else 0)
        panels = [(upper := figure.panel(layout.x, layout.y, 0, height), layout.strokes)]
        figure.axes(upper, label_x=layout.residual is None)
        if layout.residual:
            lower = figure.panel(layout.x, layout.residual, height + _GAP, _RESIDUAL_HEIGHT)
            figure.axes(lower)
            figure.draw(lower.pixels([layout.x.low, layout.x.high], 0).round(), FRAME)
            panels.append((lower, layout.residual_strokes))
    for panel, strokes in panels:
        if layout.window:
            left, right = panel.pixels(layout.window, panel.y.low)[:, 0]
            figure.rectangle(left, panel.bottom, right - left, panel.height, WINDOW_COLOUR)
        for x, y, style in strokes:
            figure.draw(panel.pixels(x, y), style, panel)
    return figure.png()


def _smith_panel(figure: PlotFigure) -> Panel:
    side = _HEIGHT + 80  # it has no labels below it
    panel = figure.panel(smith.SCALE, smith.SCALE, 0, side, (WIDTH - side) // 2, side)
    for line, style in ((smith.grid(), GRID), (smith.rim(), FRAME)):
        figure.draw(panel.pixels(line.real, line.imag), style)
    for label, place in smith.labels():
        x, y = panel.pixels(place.real, place.imag)[0]
        figure.text(label, x, y, 8, align=0.5, colour="#595959")
    return panel


def _placed(series: Series, x_axis: Axis, y_axis: Axis) -> Series:
    """Return a series in which a point without a place on either axis is NaN on both."""
    shapes = {np.shape(a) for a in (series.x, series.y, series.error) if a is not None}
    if len(shapes) > 1 or len(shapes.pop()) != 1:
        raise DataError(f"the series '{series.label}' needs x, y and errors of one length")
    x, y = drawable(series.x, x_axis), drawable(series.y, y_axis)
    missing = np.isnan(x + y)
    rows = slice(0) if missing.all() else slice(None)
    error = None if series.error is None else np.abs(drawable(series.error, Axis("")))[rows]
    x, y = (np.where(missing, np.nan, values)[rows] for values in (x, y))
    return replace(series, x=x, y=y, error=error)


def _joined(arrays: Sequence[Floats]) -> Floats:
    values = np.concatenate([np.empty(0), *arrays])
    return values[np.isfinite(values)]


def _y_extent(plot: Plot) -> Floats:
    """Return the values to make room for: the points in use, and whatever else lies near them."""
    every = _joined([series.y for series in plot.series if series.kind != "extrapolated"])
    used = _joined([series.y for series in plot.series if series.kind == "measured"])
    if not used.size:
        return every
    lines = [s.y for s in plot.series if s.kind in ("fit", "paper") and len(s.y)]
    middles = np.array([np.nanmedian(line) for line in lines])  # no line is lost altogether
    low, high = used.min(), used.max()
    if plot.y.log:
        reach = max(high / low, 1e3) ** 2  # a Gummel plot's noise lies decades below its window
        low, high = low / reach, high * reach
    else:
        reach = max(high - low, np.abs(used).max() / 4)
        bars = [(s.y, np.minimum(s.error, reach / 4)) for s in plot.series if s.error is not None]
        every = _joined([every, *(y + side * error for y, error in bars for side in (-1, 1))])
        low, high = low - reach, high + reach
    return _joined([every[(every >= low) & (every <= high)], middles])


def _residual_scale(residuals: Sequence[Series]) -> Scale | None:
    sizes = np.abs(_joined([series.y for series in residuals if series.kind != "masked"]))
    if not sizes.size:
        return None
    top = min(sizes.max(), 4 * np.quantile(sizes, 0.95))  # a few wild points must not hide the rest
    stops = np.outer(10.0 ** np.arange(-2, 6), [1, 2, 5]).ravel()
    top = stops[min(np.searchsorted(stops, top), len(stops) - 1)]
    labels = (f"−{top:g}", "0", f"{top:g}")
    return Scale("Model error (%)", -1.2 * top, 1.2 * top, (-top, 0.0, top), labels)


def _window(plot: Plot, x: Scale) -> tuple[float, float] | None:
    edges = np.array(plot.window or (np.nan, np.nan), dtype=float)
    points = _joined([series.x for series in plot.series if series.kind in _LAYERS])
    if not np.any((points < edges.min()) | (points > edges.max())):
        return None  # shading all of the plot would say nothing
    return tuple(edges.clip(x.low, x.high))


def _beyond(series: Series, y: Scale) -> Mask:
    """Return which points lie above or below the axes."""
    return ((series.y < y.low) | (series.y > y.high)) & (series.kind in _LAYERS)


def _strokes(curves: Sequence[Series], styles: CurveStyles, y: Scale) -> Iterator[Stroke]:
    for series in sorted(curves, key=lambda series: _LAYERS.get(series.kind, 2)):
        style = styles.of(series)
        if series.error is not None:
            ends = np.add(series.y, np.outer([-1, 1, np.nan], series.error)).clip(y.low, y.high)
            bars = CurveStyle(style.colour[:7] + "80", line="-")
            yield np.repeat(series.x, 3), ends.T.ravel(), bars
        yield series.x, series.y, style
        if (beyond := _beyond(series, y)).any():
            yield from _pointers(series.x[beyond], series.y[beyond], style, y)


def _pointers(x: Floats, values: Floats, style: CurveStyle, y: Scale) -> Iterator[Stroke]:
    """Mark at the frame the points that lie beyond it."""
    inset = np.geomspace(y.low, y.high, 60) if y.log else np.linspace(y.low, y.high, 60)
    for marker, rows, edge in (("v", values < y.low, inset[1]), ("^", values > y.high, inset[-2])):
        pointer = CurveStyle(style.colour, marker, size=4.5, face="none")
        yield x[rows], np.full(rows.sum(), edge), pointer
