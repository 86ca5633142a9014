"""A `Result` in a notebook: as an HTML table, and on matplotlib's own axes."""

import math
from typing import Any

from ..extraction.result import Plot, Result
from ..measurements.errors import UsageError, suggest
from ..runner.storage.method_results import MethodResult
from .device import curve_error_rows, parameter_rows
from .page import render
from .plots import smith
from .plots.axis_scales import Scale
from .plots.drawing import WINDOW_COLOUR, lay_out
from .plots.figure import FRAME, GRID, CurveStyle

_INCHES = (6.0, 4.2)  # of each plot


def result_html(result: Result) -> str:
    """Return the warnings, the parameters and a card's errors."""
    rows = list(parameter_rows(MethodResult("", result)))
    return render("result.html", result=result, rows=rows, curve_errors=curve_error_rows(result))


def plot_result(result: Result, name: str | None, ax: Any) -> Any:
    """Draw one plot or all of them, and return the figure."""
    from matplotlib import pyplot
    from matplotlib.axes import Axes

    if not isinstance(name, str | None) or not isinstance(ax, Axes | None):
        raise UsageError("expected one plot's name and one matplotlib axes: plot('gain', ax=axes)")
    by_name = {plot.name: plot for plot in result.plots}
    if not by_name:
        raise UsageError("this result has no plots")
    if name is not None and name not in by_name:
        raise UsageError(f"there is no plot {name!r:.60}. {suggest(name, by_name)}")
    main = [plot for plot in result.plots if not plot.construction] or result.plots
    plots = main if name is None else [by_name[name]]
    if ax is not None:
        _draw(plots[0], ax)
        return ax.figure
    columns = min(len(plots), 2)
    rows = math.ceil(len(plots) / columns)
    figure = pyplot.figure(figsize=(_INCHES[0] * columns, _INCHES[1] * rows), layout="constrained")
    for number, plot in enumerate(plots, 1):
        _draw(plot, figure.add_subplot(rows, columns, number))
    return figure


def _draw(plot: Plot, axes: Any) -> None:
    from matplotlib.lines import Line2D

    layout = lay_out(plot)
    if plot.smith:
        for line, style in ((smith.grid(), GRID), (smith.rim(), FRAME)):
            axes.plot(line.real, line.imag, **_properties(style))
        for label, place in smith.labels():
            axes.text(place.real, place.imag, label, size=7, ha="center", va="center")
        axes.set(
            aspect="equal", xlim=(layout.x.low, layout.x.high), ylim=(layout.y.low, layout.y.high)
        )
        axes.set_axis_off()
    else:
        axes.set(
            xscale="log" if layout.x.log else "linear", yscale="log" if layout.y.log else "linear"
        )
        axes.set(xlim=(layout.x.low, layout.x.high), ylim=(layout.y.low, layout.y.high))
        _label(axes.xaxis, layout.x)
        _label(axes.yaxis, layout.y)
        axes.grid(True, color=GRID.colour)
    if layout.window:
        axes.axvspan(*layout.window, facecolor=WINDOW_COLOUR)
    for x, y, style in layout.strokes:
        axes.plot(x, y, **_properties(style))
    axes.set_title(plot.title, parse_math=False)
    if layout.legend:
        handles = [Line2D([], [], **_properties(style)) for _, style in layout.legend]
        legend = axes.legend(
            handles, [f" {label}" for label, _ in layout.legend], fontsize="x-small"
        )
        for text in legend.get_texts():
            text.set_parse_math(False)


def _label(axis: Any, scale: Scale) -> None:
    axis.set_ticks(scale.ticks, scale.tick_labels)
    axis.set_ticks([], minor=True)
    axis.set_label_text(scale.label, parse_math=False)


def _properties(style: CurveStyle) -> dict[str, Any]:
    return {
        "color": style.colour,
        "linestyle": style.line,
        "linewidth": style.width,
        "marker": style.marker,
        "markersize": style.size,
        "markerfacecolor": style.face or style.colour,
        "markeredgewidth": style.size / 7,
    }
