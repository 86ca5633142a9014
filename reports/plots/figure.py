"""What every picture shares: size, type, title, axes, legend, and becoming a PNG.

Pictures are drawn straight on matplotlib's Agg renderer. Its figures and axes would take ten times
as long, nearly all of it for ticks and text, and would follow the user's matplotlibrc.
"""

import io
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Literal

import numpy as np
from matplotlib import get_data_path
from matplotlib.backend_bases import GraphicsContextBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba
from matplotlib.markers import MarkerStyle
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, Bbox
from numpy.typing import ArrayLike, NDArray
from PIL import Image, ImageDraw, ImageFont, PngImagePlugin

from ...measurements.types import Floats
from ..page import SIGNATURE
from .axis_scales import Scale

# Lengths are in pixels, at 150 an inch. Type and markers are in points.
WIDTH, LEFT, RIGHT, TOP = 960, 138, 42, 63
_BOTTOM, _LEGEND_ROW, _LEGEND_HANDLE, _TICK = 84, 30, 50, 7
_DPI = 150
_LEGEND_POINTS, _TITLE_POINTS = 9, 11
_FAR = 1e5  # a point is moved in to this distance, beyond which Agg's integers overflow
_PIXELS = Affine2D()

# Okabe and Ito's colours, without the yellow that white paper swallows.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
INK = "#333333"
_DASHES = {"--": (4.4, 1.9), ":": (1.2, 2.0)}


@dataclass(frozen=True)
class CurveStyle:
    """How a curve or a mark is drawn."""

    colour: str
    marker: str = ""
    line: Literal["", "-", "--", ":"] = ""
    size: float = 5.0  # of the marker
    face: str | None = None  # of the marker, if not `colour`
    width: float = 1.2  # of the line


Legend = tuple[tuple[str, CurveStyle], ...]

FRAME = CurveStyle("#777777", line="-", width=0.8)
GRID = CurveStyle("#dadada", line="-", width=0.8)
_MINOR_GRID = CurveStyle("#ececec", line="-", width=0.6)


@dataclass(frozen=True)
class Panel:
    """A rectangle of the picture, counted from its bottom left, and the scales of its sides."""

    left: int
    bottom: int
    width: int
    height: int
    x: Scale
    y: Scale

    @property
    def box(self) -> Bbox:
        """The rectangle, for clipping."""
        return Bbox.from_bounds(self.left, self.bottom, self.width, self.height)

    def pixels(self, x: ArrayLike, y: ArrayLike) -> Floats:
        """Return the places of points, a row each."""
        across = self.left + self.width * _share(self.x, x)
        up = self.bottom + self.height * _share(self.y, y)
        return np.column_stack(np.broadcast_arrays(across, up)).clip(-_FAR, _FAR)


def _share(scale: Scale, values: ArrayLike) -> Floats:
    values = np.atleast_1d(np.asarray(values, dtype=float))
    if scale.log:
        return (np.log(values) - math.log(scale.low)) / math.log(scale.high / scale.low)
    return (values - scale.low) / (scale.high - scale.low)


@lru_cache(maxsize=2000)
def _lettering(
    text: str, points: float, bold: bool = False, colour: str = "black"
) -> NDArray[np.uint8]:
    """Return one line of text as pixels, bottom row first. Tick labels recur, so they are kept."""
    font, height = _font(points, bold), round(1.3 * points * _DPI / 72)
    coverage = Image.new("L", (math.ceil(font.getlength(text)) + 2, height))
    ImageDraw.Draw(coverage).text((1, round(0.77 * height)), text, 255, font, anchor="ls")
    image = Image.new("RGBA", coverage.size, colour)
    image.putalpha(coverage)
    return np.asarray(image)[::-1].copy()


@cache
def _font(points: float, bold: bool) -> ImageFont.FreeTypeFont:
    """Return the font that comes with matplotlib. Pillow sets it several times as fast."""
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    path = os.path.join(get_data_path(), "fonts", "ttf", name)
    return ImageFont.truetype(path, points * _DPI / 72, layout_engine=ImageFont.Layout.BASIC)


def fitted(text: str, room: float, points: float = 10, bold: bool = False) -> str:
    """Return one printable line that is no longer than `room`."""
    text = "".join(c if c.isprintable() else " " for c in text[:200])
    while (length := _font(points, bold).getlength(text)) > room:
        text = text[: max(int(len(text) * room / length) - 2, 0)] + "…"
    return text


class PlotFigure:
    """A picture with its title above and its legend below `height` pixels for the axes."""

    def __init__(self, title: str, height: int, legend: Legend, simulated: bool) -> None:
        room = WIDTH // 2 - _LEGEND_HANDLE - 40
        labels = [fitted(label, room, _LEGEND_POINTS) for label, _ in legend]
        widths = [
            round(_font(_LEGEND_POINTS, False).getlength(label)) + _LEGEND_HANDLE + 26
            for label in labels
        ]
        rows = math.ceil(len(labels) / ((WIDTH - 15) // max(widths, default=1)))
        self.height = TOP + height + _BOTTOM + _LEGEND_ROW * rows + 9
        self._renderer = RendererAgg(WIDTH, self.height, _DPI)
        self._pixels()[:] = 0xFFFFFFFF
        self._heading(title, simulated)
        if legend:
            self._legend(labels, [style for _, style in legend], widths, rows)

    def _pixels(self) -> NDArray[np.uint32]:
        return np.frombuffer(self._renderer.buffer_rgba(), dtype=np.uint32)

    def _heading(self, title: str, simulated: bool) -> None:
        y, edge = self.height - 32, 21
        room = WIDTH - (218 if simulated else 45)
        fits = _font(_TITLE_POINTS, True).getlength(title[:200]) <= room
        points = _TITLE_POINTS if fits else _LEGEND_POINTS
        self.text(fitted(title, room, points, True), edge, y, points, bold=True)
        if simulated:
            self.rectangle(WIDTH - edge - 130, y - 15, 136, 30, "#6b2d8f")
            self.text("SIMULATED", WIDTH - edge - 62, y, 9, align=0.5, bold=True, colour="white")

    def _legend(
        self, labels: Sequence[str], styles: Sequence[CurveStyle], widths: Sequence[int], rows: int
    ) -> None:
        columns = [max(widths[first : first + rows]) for first in range(0, len(widths), rows)]
        lefts = (WIDTH - sum(columns) + 26) / 2 + np.cumsum([0, *columns])
        for index, (label, style) in enumerate(zip(labels, styles, strict=True)):
            x, y = lefts[index // rows], 24 + _LEGEND_ROW * (rows - 1 - index % rows)
            handle = [(x, y), (x + 38, y)] if style.line else [(x + 19, y)]
            self.draw(np.array(handle), style)
            self.text(label, x + _LEGEND_HANDLE, y, _LEGEND_POINTS)

    def text(
        self,
        text: str,
        x: float,
        y: float,
        points: float = 10,
        *,
        align: float = 0.0,
        upright: bool = True,
        bold: bool = False,
        colour: str = "black",
    ) -> None:
        """Write a line whose middle height is at `y`. `align` is 0 for left and 1 for right."""
        image = _lettering(text, points, bold, colour)
        if not upright:
            image, align = np.ascontiguousarray(np.rot90(image, -1)), 0.5
        corner = round(x - align * image.shape[1]), round(y - image.shape[0] / 2)
        self._renderer.draw_image(self._renderer.new_gc(), *corner, image)

    def _pen(self, colour: str, width: float, clip: Panel | None) -> GraphicsContextBase:
        pen = self._renderer.new_gc()
        pen.set_foreground(to_rgba(colour), isRGBA=True)
        pen.set_linewidth(width)
        if clip:
            pen.set_clip_rectangle(clip.box)
        return pen

    def draw(self, places: Floats, style: CurveStyle, clip: Panel | None = None) -> None:
        """Draw points or a line at places in pixels. A NaN breaks the line."""
        path = Path(places)
        path.should_simplify, path.simplify_threshold = len(places) > 128, 0.1
        if style.line and len(places):
            pen = self._pen(style.colour, style.width, clip)
            if style.line in _DASHES:
                pen.set_dashes(0, _DASHES[style.line])
            self._renderer.draw_path(pen, path, _PIXELS)
        if style.marker and len(places):
            shape = MarkerStyle(style.marker)
            sized = shape.get_transform() + Affine2D().scale(style.size * _DPI / 72)
            face = None if style.face == "none" else to_rgba(style.face or style.colour)
            pen = self._pen(style.colour, style.size / 7, clip)
            pen.set_snap(False)
            self._renderer.draw_markers(pen, shape.get_path(), sized, path, _PIXELS, face)

    def rectangle(
        self, left: float, bottom: float, width: float, height: float, colour: str
    ) -> None:
        """Fill a rectangle, in pixels."""
        place = Affine2D().scale(width, height).translate(left, bottom)
        pen = self._pen(colour, 0, None)
        self._renderer.draw_path(pen, Path.unit_rectangle(), place, to_rgba(colour))

    def rules(
        self, starts: Floats, ends: Floats, style: CurveStyle, clip: Panel | None = None
    ) -> None:
        """Draw a straight line from each start to its end."""
        places = np.stack([starts, ends, np.full_like(starts, np.nan)], axis=1)
        self.draw(places.reshape(-1, 2), style, clip)

    def panel(
        self,
        x: Scale,
        y: Scale,
        top: int,
        height: int,
        left: int = LEFT,
        width: int = WIDTH - LEFT - RIGHT,
    ) -> Panel:
        """Return a panel that starts `top` pixels into the room below the title."""
        return Panel(left, self.height - TOP - top - height, width, height, x, y)

    def axes(self, panel: Panel, *, label_x: bool = True, grid: bool = True) -> None:
        """Draw a panel's grid, frame, ticks and labels."""
        x, y = panel.x, panel.y
        lines = (
            ((x.minor_ticks, y.minor_ticks, _MINOR_GRID), (x.ticks, y.ticks, GRID)) if grid else ()
        )
        for xs, ys, style in (*lines, ((x.low, x.high), (y.low, y.high), FRAME)):
            self.rules(_crisp(panel, xs, y.low), _crisp(panel, xs, y.high), style)
            self.rules(_crisp(panel, x.low, ys), _crisp(panel, x.high, ys), style)
        below, beside = _crisp(panel, x.ticks, y.low), _crisp(panel, x.low, y.ticks)
        self.rules(below, below - (0, _TICK), FRAME)
        self.rules(beside, beside - (_TICK, 0), FRAME)
        for label, (across, up) in zip(y.tick_labels, beside, strict=True):
            self.text(label, across - 2 * _TICK, up, align=1)
        middle = panel.bottom + panel.height / 2
        self.text(fitted(y.label, panel.height + 45), panel.left - 116, middle, upright=False)
        if label_x:
            for label, (across, up) in zip(x.tick_labels, below, strict=True):
                self.text(label, across, up - 25, align=0.5)
            middle = panel.left + panel.width / 2
            self.text(fitted(x.label, panel.width + 45), middle, panel.bottom - 57, align=0.5)

    def png(self) -> bytes:
        """Return the picture with a palette of 256 colours, which is smaller and quicker."""
        pixels = self._pixels()
        inked = np.flatnonzero(pixels != 0xFFFFFFFF)  # most of it is white, and needs no search
        ink = Image.frombytes("RGBA", (len(inked), 1), pixels[inked].tobytes()).convert("RGB")
        ink = ink.quantize(255, Image.Quantize.FASTOCTREE)
        numbers = np.full(len(pixels), 255, dtype=np.uint8)
        numbers[inked] = np.asarray(ink)[0]
        image = Image.frombytes("P", (WIDTH, self.height), numbers.tobytes())
        image.putpalette(bytes(ink.getpalette() or ())[: 3 * 255].ljust(3 * 256, b"\xff"))
        notes, file = PngImagePlugin.PngInfo(), io.BytesIO()
        notes.add_text(*SIGNATURE)
        image.save(file, "png", pnginfo=notes, compress_level=3)
        return file.getvalue()


def _crisp(panel: Panel, x: ArrayLike, y: ArrayLike) -> Floats:
    """Return places on whole pixels, where an upright or level line is sharp."""
    return panel.pixels(x, y).round()
