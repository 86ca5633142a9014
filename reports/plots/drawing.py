"""A plot description as a PNG.

Nearly all of matplotlib's time goes into ticks and text. So the empty frame is drawn once and kept
as pixels, and the next site of a wafer only adds its curves.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from matplotlib.artist import Artist
from matplotlib.patches import Polygon
from matplotlib.transforms import BboxBase, TransformNode

from ...extraction.result import Axis, Plot, Series
from ...measurements.errors import DataError
from ...measurements.types import Floats, Mask
from .axis_scales import Scale, drawable, scale_for
from .curve_styles import CurveStyles
from .figure import (
    INK,
    CurveStyle,
    Legend,
    Packed,
    PlotFigure,
    house_style,
    pack,
    png,
    set_scales,
    unpack,
)

_HEIGHT, _RESIDUAL_HEIGHT, _GAP = 3.6, 0.85, 0.14  # inches
_WINDOW = "#f0e44238"
_RESIDUAL = Axis("Model error", "%")
_LAYERS = {"masked": 0, "measured": 1}  # lines go on top
_FRAMES = 300  # kept, at about 0.3 MB each: the variants of a whole model's plots across a wafer


@dataclass(frozen=True)
class _Frame:
    """All of a picture but its data."""

    title: str
    x: Scale
    y: Scale
    residual: Scale | None
    legend: Legend
    simulated: bool


@dataclass(frozen=True)
class _Panel:
    """Where in a frame the data goes."""

    y: Scale
    to_pixels: TransformNode
    box: BboxBase


def draw(plot: Plot, simulated: bool) -> bytes:
    """Return a plot as a PNG."""
    plot = replace(
        plot,
        series=tuple(_placed(series, plot.x, plot.y) for series in plot.series),
        residuals=tuple(_placed(s, plot.x, _RESIDUAL) for s in plot.residuals if len(s.x)),
    )
    styles = CurveStyles(plot)
    x = scale_for(plot.x, _joined([series.x for series in plot.series]))
    y = scale_for(plot.y, _y_extent(plot))
    window = _window(plot, x)
    legend = styles.legend()
    if window:
        legend += (("fit window", CurveStyle(_WINDOW, "s", size=10)),)
    if any(_beyond(series, y).any() for series in plot.series):
        legend += (("off the scale", CurveStyle(INK, "^", face="none")),)
    frame = _Frame(plot.title, x, y, _residual_scale(plot.residuals), legend, simulated)
    background, panels = _empty(frame)
    renderer = unpack(background)
    for panel, curves in zip(panels, (plot.series, plot.residuals), strict=False):
        for artist in _artists(curves, styles, panel.y, window):
            artist.set(transform=panel.to_pixels, clip_box=panel.box)
            artist.draw(renderer)
    return png(renderer)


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
    every = _joined([series.y for series in plot.series])
    used = _joined([series.y for series in plot.series if series.kind == "measured"])
    if not used.size:
        return every
    lines = [s.y for s in plot.series if s.kind not in _LAYERS and len(s.y)]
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


@lru_cache(maxsize=_FRAMES)
@house_style()
def _empty(frame: _Frame) -> tuple[Packed, list[_Panel]]:
    canvas = PlotFigure(frame.title, _HEIGHT, frame.legend, frame.simulated)
    height = _HEIGHT - (_RESIDUAL_HEIGHT + _GAP if frame.residual else 0)
    panels = [(upper := canvas.axes(0, height), frame.y)]
    set_scales(upper, frame.x, frame.y, label_x=frame.residual is None)
    if frame.residual:
        panels.append((lower := canvas.axes(height + _GAP, _RESIDUAL_HEIGHT), frame.residual))
        set_scales(lower, frame.x, frame.residual)
        lower.axhline(0, color="#999999", linewidth=0.8)
    background = pack(canvas.draw())
    return background, [_Panel(y, a.transData.frozen(), a.bbox.frozen()) for a, y in panels]


def _artists(
    curves: Sequence[Series], styles: CurveStyles, y: Scale, window: tuple[float, float] | None
) -> Iterator[Artist]:
    if window:
        corners = np.column_stack([np.repeat(window, 2), [y.low, y.high, y.high, y.low]])
        yield Polygon(corners, facecolor=_WINDOW, edgecolor="none")
    for series in sorted(curves, key=lambda series: _LAYERS.get(series.kind, 2)):
        style = styles.of(series)
        if series.error is not None:
            ends = np.add(series.y, np.outer([-1, 1, np.nan], series.error)).clip(y.low, y.high)
            bars = CurveStyle(style.colour[:7] + "80", line="-")
            yield bars.artist(np.repeat(series.x, 3), ends.T.ravel())
        yield style.artist(series.x, series.y)
        if (beyond := _beyond(series, y)).any():
            yield from _pointers(series.x[beyond], series.y[beyond], style, y)


def _pointers(x: Floats, values: Floats, style: CurveStyle, y: Scale) -> Iterator[Artist]:
    """Mark at the frame the points that lie beyond it."""
    inset = np.geomspace(y.low, y.high, 60) if y.log else np.linspace(y.low, y.high, 60)
    for marker, rows, edge in (("v", values < y.low, inset[1]), ("^", values > y.high, inset[-2])):
        pointer = CurveStyle(style.colour, marker, size=4.5, face="none")
        yield pointer.artist(x[rows], np.full(rows.sum(), edge))
