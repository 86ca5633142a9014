"""What every picture shares: size, type, title, legend, and becoming a PNG.

Positions are worked out in inches, since a layout engine would double the time of drawing.
"""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from numpy.typing import NDArray
from PIL import Image, PngImagePlugin

from ..page import SIGNATURE
from .axis_scales import Scale

WIDTH, LEFT, RIGHT, TOP = 6.4, 0.92, 0.28, 0.42  # inches
_BOTTOM, _LEGEND_ROW = 0.56, 0.2
_DPI = 150
_LEGEND_POINTS, _TITLE_POINTS = 9, 11

# Okabe and Ito's colours, without the yellow that white paper swallows.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
INK = "#333333"

_STYLE = {
    "text.parse_math": False,
    "font.size": 10,
    "axes.edgecolor": "#777777",
    "axes.axisbelow": True,
    "grid.color": "#dadada",
    "xtick.color": "#777777",
    "ytick.color": "#777777",
    "xtick.labelcolor": "black",
    "ytick.labelcolor": "black",
}


@dataclass(frozen=True)
class CurveStyle:
    """How a curve or a mark is drawn."""

    colour: str
    marker: str = ""
    line: Literal["", "-", "--"] = ""
    size: float = 5.0  # of the marker, in points
    face: str | None = None  # of the marker, if not `colour`

    def artist(self, x: object = (), y: object = ()) -> Line2D:
        """Return the points or the line, belonging to no axes yet."""
        return Line2D(
            np.asarray(x),
            np.asarray(y),
            color=self.colour,
            marker=self.marker,
            linestyle=self.line,
            linewidth=1.2,
            markersize=self.size,
            markerfacecolor=self.face or self.colour,
            markeredgecolor=self.colour,
            markeredgewidth=self.size / 7,
        )


Legend = tuple[tuple[str, CurveStyle], ...]
Packed = tuple[NDArray[np.uint32], NDArray[np.intp]]  # runs of pixels: colours and lengths


@contextmanager
def house_style() -> Iterator[None]:
    """Draw without the user's matplotlibrc, and with every label as plain text."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


def _inches(text: str, points: float, weight: str = "normal") -> float:
    font = FontProperties(size=points, weight=weight)
    return RendererAgg(1, 1, _DPI).get_text_width_height_descent(text, font, False)[0] / _DPI


def fitted(text: str, inches: float, points: float = 10, weight: str = "normal") -> str:
    """Return one printable line that is no longer than `inches`."""
    text = "".join(c if c.isprintable() else " " for c in text[:200])
    while (length := _inches(text, points, weight)) > inches:
        text = text[: int(len(text) * inches / length) - 2] + "…"
    return text


class PlotFigure:
    """A figure with its title above and its legend below `height` inches for the axes."""

    def __init__(self, title: str, height: float, legend: Legend, simulated: bool) -> None:
        handle = 0.58  # inches, with the gaps around it
        labels = [fitted(label, WIDTH / 2 - handle - 0.1, _LEGEND_POINTS) for label, _ in legend]
        widest = max((_inches(label, _LEGEND_POINTS) for label in labels), default=0) + handle
        rows = math.ceil(len(labels) / ((WIDTH - 0.1) // widest))
        self._height = round(TOP + height + _BOTTOM + _LEGEND_ROW * rows + 0.06, 1)
        self.figure = Figure((WIDTH, self._height), dpi=_DPI)
        self._heading(title, simulated)
        if legend:
            self._legend(labels, [style for _, style in legend], math.ceil(len(labels) / rows))

    def _heading(self, title: str, simulated: bool) -> None:
        y, edge = 1 - 0.27 / self._height, 0.14 / WIDTH
        room = WIDTH - (1.45 if simulated else 0.3)
        points = _TITLE_POINTS if len(title) < 11 * room else _LEGEND_POINTS  # letters an inch
        self.figure.text(edge, y, fitted(title, room, points, "bold"), size=points, weight="bold")
        if simulated:
            box = {"facecolor": "#6b2d8f", "edgecolor": "none", "pad": 3}
            self.figure.text(
                1 - edge, y, "SIMULATED", size=9, weight="bold", c="white", ha="right", bbox=box
            )

    def _legend(self, labels: Sequence[str], styles: Sequence[CurveStyle], columns: int) -> None:
        self.figure.legend(
            [style.artist() for style in styles],
            [f" {label}" for label in labels],  # matplotlib hides a label that starts with "_"
            loc="lower center",
            ncols=columns,
            frameon=False,
            fontsize=_LEGEND_POINTS,
            handlelength=1.8,
            handletextpad=0.2,
            columnspacing=1.4,
            borderaxespad=0.1,
        )

    def axes(
        self, top: float, height: float, left: float = LEFT, width: float = WIDTH - LEFT - RIGHT
    ) -> Axes:
        """Add axes that start `top` inches into the room below the title."""
        bottom = 1 - (TOP + top + height) / self._height
        return self.figure.add_axes((left / WIDTH, bottom, width / WIDTH, height / self._height))

    def draw(self) -> RendererAgg:
        """Return the figure's pixels."""
        renderer = RendererAgg(round(WIDTH * _DPI), round(self._height * _DPI), _DPI)
        self.figure.draw(renderer)
        return renderer


def set_scales(axes: Axes, x: Scale, y: Scale, *, label_x: bool = True) -> None:
    """Give axes their limits, ticks, labels and grid."""
    axes.set(xscale="log" if x.log else "linear", yscale="log" if y.log else "linear")
    axes.set(xlim=(x.low, x.high), ylim=(y.low, y.high))
    _, _, width, height = axes.bbox.bounds
    for axis, scale, room in ((axes.xaxis, x, width), (axes.yaxis, y, height)):
        labelled = label_x or axis is axes.yaxis
        axis.set_ticks(scale.ticks, scale.tick_labels if labelled else [""] * len(scale.ticks))
        axis.set_ticks([], minor=True)
        axis.set_label_text(fitted(scale.label, room / _DPI + 0.3) if labelled else "")
    # Fixed places and plain lines: matplotlib's own minor ticks and label search are slow.
    axes.yaxis.set_label_coords(-0.69 * _DPI / width, 0.5)
    axes.xaxis.set_label_coords(0.5, -0.3 * _DPI / height)
    axes.set_title("", y=1.0)
    faint = {"color": "#ececec", "linewidth": 0.6, "zorder": 0}
    axes.vlines(x.minor_ticks, y.low, y.high, **faint)
    axes.hlines(y.minor_ticks, x.low, x.high, **faint)
    axes.grid(True)


def _pixels(renderer: RendererAgg) -> NDArray[np.uint32]:
    return np.frombuffer(renderer.buffer_rgba(), dtype=np.uint32)


def pack(renderer: RendererAgg) -> Packed:
    """Return a picture in a fraction of its memory."""
    pixels = _pixels(renderer)
    starts = np.flatnonzero(np.append(True, pixels[1:] != pixels[:-1]))
    return pixels[starts], np.diff(starts, append=len(pixels))


def unpack(packed: Packed) -> RendererAgg:
    """Return a packed picture, to draw more on."""
    pixels, width = np.repeat(*packed), round(WIDTH * _DPI)
    renderer = RendererAgg(width, len(pixels) // width, _DPI)
    _pixels(renderer)[:] = pixels
    return renderer


def png(renderer: RendererAgg, *, gradients: bool = False) -> bytes:
    """Return a PNG. Without `gradients` a palette will do, which is smaller and quicker."""
    image = Image.fromarray(np.asarray(renderer.buffer_rgba())).convert("RGB")
    if not gradients:
        image = image.quantize(256, Image.Quantize.FASTOCTREE)
        # The paper's white was averaged with the palest greys.
        image.putpalette([255 if level > 251 else level for level in image.getpalette() or ()])
    notes, file = PngImagePlugin.PngInfo(), io.BytesIO()
    notes.add_text(*SIGNATURE)
    image.save(file, "png", pnginfo=notes, compress_level=4)
    return file.getvalue()
