"""A parameter across a wafer: its map and its histogram."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize, to_rgba
from matplotlib.ticker import MaxNLocator

from ...extraction.result import Axis
from ...measurements.types import Floats
from ..page import Link, Picture
from ..quantities import listed, quantity
from .axis_scales import Scale, scale_for
from .figure import COLOURS, INK, CurveStyle, PlotFigure, fitted, house_style, png, set_scales

NOT_MEASURED = "not measured"

_SIDE, _MAP_LEFT = 3.6, 1.15  # inches
_NO_VALUE = "#e4e4e4"
_FAULT = "#b23c00"
_MARKS = {
    "bad contact": CurveStyle(INK, "X", size=8, face="white"),
    "refused": CurveStyle(INK, "D", size=6, face="white"),
    "fail": CurveStyle(_FAULT, "o", size=6, face="white"),
    NOT_MEASURED: CurveStyle("#888888", ".", size=6),
}


@dataclass(frozen=True)
class Die:
    """One square of a map. A die that has no folder yet has no `site`."""

    x: int
    y: int
    status: str
    value: float | None = None
    site: str = ""


def _usual_range(values: Floats) -> Floats:
    """Return the values that are no outliers, so that one bad die does not take all the colours."""
    low, high = np.quantile(values, [0.25, 0.75])
    reach = 3 * (high - low)  # Tukey's outer fences
    return values[(values >= low - reach) & (values <= high + reach)] if reach else values


def draw_map(
    title: str, axis: Axis, dies: Sequence[Die], peers: Floats, simulated: bool
) -> Picture:
    """Draw dies in the colours of their values, on a scale that suits all of `peers`."""
    statuses = {die.status for die in dies}
    legend = tuple((status, style) for status, style in _MARKS.items() if status in statuses)
    with house_style():
        canvas = PlotFigure(f"Map of {title}", _SIDE, legend, simulated)
        axes = canvas.axes(0, _SIDE, _MAP_LEFT, _SIDE)
        places = np.array([(die.x, die.y) for die in dies], dtype=float)
        across = _square_limits(axes, places)
        values = np.array([die.value for die in dies], dtype=float)
        colours = np.tile(to_rgba(_NO_VALUE), (len(dies), 1))
        if peers.size:
            colouring = _colour_bar(canvas, axis, peers)
            colours[~np.isnan(values)] = colouring.to_rgba(values[~np.isnan(values)])
        squares = places[:, None] + 0.47 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
        axes.add_collection(PolyCollection(list(squares), facecolors=colours, edgecolors="none"))
        for status, style in legend:
            marks = style.artist(*places[[die.status == status for die in dies]].T)
            marks.set_markersize(style.size * min(1.5, 17 / across))
            axes.add_line(marks)
        image = png(canvas.draw(), gradients=True)
    links = tuple(_link(die, axis.unit, axes, canvas) for die in dies if die.site)
    return Picture(f"map_{title}", f"Map of {title}", image, links)


def _square_limits(axes: Axes, places: Floats) -> float:
    """Make dies square, and return how many would fit across."""
    across = float(np.ptp(places, axis=0).max()) + 1.4
    x, y = (places.min(axis=0) + places.max(axis=0)) / 2
    axes.set(xlim=(x - across / 2, x + across / 2), ylim=(y - across / 2, y + across / 2))
    axes.set(xlabel="Die x", ylabel="Die y")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(10, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    return across


def _colour_bar(canvas: PlotFigure, axis: Axis, values: Floats) -> ScalarMappable:
    scale = scale_for(axis, _usual_range(values))
    colouring = ScalarMappable(Normalize(scale.low, scale.high), "viridis")
    below, above = values.min() < scale.low, values.max() > scale.high
    extend = ("neither", "min", "max", "both")[below + 2 * above]
    strip = canvas.axes(0, _SIDE, _MAP_LEFT + _SIDE + 0.2, 0.18)
    bar = canvas.figure.colorbar(colouring, strip, extend=extend, label=fitted(scale.label, _SIDE))
    bar.set_ticks(scale.ticks, labels=scale.tick_labels)
    return colouring


def _link(die: Die, unit: str, axes: Axes, canvas: PlotFigure) -> Link:
    corners = [(die.x - 0.5, die.y + 0.5), (die.x + 0.5, die.y - 0.5)]
    (left, top), (right, bottom) = axes.transData.transform(corners).round().astype(int).tolist()
    box = (left, round(canvas.figure.bbox.height) - top, right - left, top - bottom)
    return Link(die.site, listed(die.site, quantity(die.value, unit, 5), die.status), box)


def draw_histogram(
    title: str, axis: Axis, values: Floats, limits: Mapping[str, float], simulated: bool
) -> Picture:
    """Draw how often each value occurs, with the median and any pass limits that lie near."""
    median, span = float(np.median(values)), float(np.ptp(values))
    near = [limit for limit in limits.values() if abs(limit - median) <= 2 * span]
    x = scale_for(axis, np.concatenate([values, near]))
    bins = int(np.clip(2 * np.sqrt(len(values)), 5, 40))
    edges = np.histogram_bin_edges(values, bins) if span > 1e-5 * abs(median) else None
    counts, edges = np.histogram(values, np.linspace(x.low, x.high, 22) if edges is None else edges)
    ticks = MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]).tick_values(0, counts.max())
    y = Scale("Sites", 0, 1.05 * ticks[-1], tuple(ticks), tuple(f"{t:.0f}" for t in ticks))
    lines = {
        "median": ([median], CurveStyle(INK, line="-")),
        "limit": (near, CurveStyle(_FAULT, line="--")),
    }
    legend = tuple((label, style) for label, (places, style) in lines.items() if places)
    with house_style():
        canvas = PlotFigure(f"Histogram of {title}", _SIDE, legend, simulated)
        axes = canvas.axes(0, _SIDE)
        set_scales(axes, x, y)
        axes.stairs(counts, edges, fill=True, color=COLOURS[5])
        axes.vlines(edges, 0, np.append(counts, 0), color="white", linewidth=1)
        for places, style in lines.values():
            for place in places:
                axes.add_line(style.artist([place, place], [y.low, y.high]))
        return Picture(f"histogram_{title}", f"Histogram of {title}", png(canvas.draw()))
