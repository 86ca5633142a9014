"""A parameter across a wafer: its map and its histogram."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from ...extraction.result import Axis
from ...measurements.types import Floats
from ..page import Link, Picture
from ..quantities import listed, marked, quantity
from .axis_scales import Scale, scale_for
from .figure import COLOURS, FRAME, INK, WIDTH, CurveStyle, PlotFigure, fitted

NOT_MEASURED = "not measured"

_SIDE, _MAP_LEFT = 540, 172  # pixels
_NO_VALUE = "#e4e4e4"
_FAULT = "#b23c00"
_RAMP = [to_hex(colour) for colour in colormaps["viridis"](np.linspace(0, 1, 128))]
_MARKS = {
    "bad contact": CurveStyle(INK, "X", size=8, face="white"),
    "refused": CurveStyle(INK, "D", size=6, face="white"),
    "fail": CurveStyle(_FAULT, "o", size=6, face="white"),
    "lower bound": CurveStyle(INK, ">", size=7, face="white"),
    "upper bound": CurveStyle(INK, "<", size=7, face="white"),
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
    bound: str | None = None


def _usual_range(values: Floats) -> Floats:
    """Return the values that are no outliers, so that one bad die does not take all the colours."""
    low, high = np.quantile(values, [0.25, 0.75])
    reach = 3 * (high - low)  # Tukey's outer fences
    return values[(values >= low - reach) & (values <= high + reach)] if reach else values


def draw_map(
    title: str, axis: Axis, dies: Sequence[Die], peers: Floats, simulated: bool
) -> Picture:
    """Draw dies in the colours of their values, on a scale that suits all of `peers`."""
    marks = {name: [die for die in dies if _mark_of(die) == name] for name in _MARKS}
    legend = tuple((name, style) for name, style in _MARKS.items() if marks[name])
    figure = PlotFigure(f"Map of {title}", _SIDE, legend, simulated)
    xs, ys = [die.x for die in dies], [die.y for die in dies]
    across = max(max(xs) - min(xs), max(ys) - min(ys)) + 1.4  # so that dies are square
    x, y = _die_scale("Die x", xs, across), _die_scale("Die y", ys, across)
    panel, pitch = figure.panel(x, y, 0, _SIDE, _MAP_LEFT, _SIDE), _SIDE / across
    figure.axes(panel, grid=False)
    scale = _colour_bar(figure, axis, peers) if peers.size else None
    links = []
    for die, (left, bottom) in zip(dies, panel.pixels(xs, ys) - pitch / 2, strict=True):
        colour = _NO_VALUE
        if scale and die.value is not None and not die.bound:
            colour = _colour((die.value - scale.low) / (scale.high - scale.low))
        gap = 0.03 * pitch
        figure.rectangle(left + gap, bottom + gap, pitch - 2 * gap, pitch - 2 * gap, colour)
        if die.site:
            text = listed(
                die.site, marked(quantity(die.value, axis.unit, 5), die.bound), die.status
            )
            box = (round(left), round(figure.height - bottom - pitch), round(pitch), round(pitch))
            links.append(Link(die.site, text, box))
    for name, style in legend:
        places = panel.pixels([die.x for die in marks[name]], [die.y for die in marks[name]])
        figure.draw(places, replace(style, size=style.size * min(1.5, 17 / across)))
    return Picture(f"map_{title}", f"Map of {title}", figure.png(), tuple(links))


def _mark_of(die: Die) -> str:
    return f"{die.bound} bound" if die.bound and die.status == "pass" else die.status


def _die_scale(label: str, numbers: Sequence[int], across: float) -> Scale:
    low = (min(numbers) + max(numbers) - across) / 2
    locator = MaxNLocator(10, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    ticks = tuple(t for t in locator.tick_values(low, low + across) if low < t < low + across)
    return Scale(
        label, low, low + across, ticks, tuple(f"{t:z.0f}".replace("-", "−") for t in ticks)
    )


def _colour(share: float) -> str:
    return _RAMP[round(min(max(share, 0.0), 1.0) * (len(_RAMP) - 1))]


def _colour_bar(figure: PlotFigure, axis: Axis, values: Floats) -> Scale:
    """Draw the colours' scale. A triangle at an end says that some values lie beyond it."""
    scale = scale_for(axis, _usual_range(values))
    bar = figure.panel(scale, scale, 16, _SIDE - 32, _MAP_LEFT + _SIDE + 30, 27)
    step, middle = bar.height / len(_RAMP), bar.left + bar.width / 2
    for number, colour in enumerate(_RAMP):
        figure.rectangle(bar.left, bar.bottom + number * step, bar.width, step + 1, colour)
    if values.min() < scale.low:
        figure.draw(np.array([[middle, bar.bottom - 11]]), CurveStyle(_RAMP[0], "v", size=9))
    if values.max() > scale.high:
        top = bar.bottom + bar.height
        figure.draw(np.array([[middle, top + 12]]), CurveStyle(_RAMP[-1], "^", size=9))
    places = bar.pixels(scale.high, scale.ticks).round()
    figure.rules(places, places + np.array([7, 0]), FRAME)
    for label, (x, y) in zip(scale.tick_labels, places, strict=True):
        figure.text(label, x + 13, y)
    figure.text(fitted(scale.label, _SIDE), WIDTH - 60, bar.bottom + bar.height / 2, upright=False)
    return scale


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
    figure = PlotFigure(f"Histogram of {title}", _SIDE, legend, simulated)
    figure.axes(panel := figure.panel(x, y, 0, _SIDE))
    corners, rights = panel.pixels(edges[:-1], counts), panel.pixels(edges[1:], 0)[:, 0]
    for (left, top), right in zip(corners, rights, strict=True):
        figure.rectangle(left + 1, panel.bottom, right - left - 2, top - panel.bottom, COLOURS[5])
    for places, style in lines.values():
        figure.rules(panel.pixels(places, y.low), panel.pixels(places, y.high), style, panel)
    return Picture(f"histogram_{title}", f"Histogram of {title}", figure.png())
