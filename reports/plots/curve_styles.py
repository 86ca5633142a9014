"""The colour and marker of each curve, and a legend that stays short."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex, to_rgb

from ...extraction.result import Plot, Series
from .figure import COLOURS, INK, CurveStyle, Legend

_MARKERS = "osD^vP"  # so that groups differ on a grey print too
_MOST_ENTRIES = 9
_KINDS = {
    "measured": "measured",
    "fit": "fit",
    "paper": "the paper's method",
}
_LINES: dict[str, Literal["--", ":"]] = {"paper": "--", "extrapolated": ":"}
_LEFT_OUT = "left out"


def _group(series: Series) -> str:
    return series.group or series.label


def _is_family(groups: Sequence[str]) -> bool:
    """Return whether the groups are steps of one bias, which a colour ramp shows best."""
    stems = {re.sub(r"\W+\d.*", "", group) for group in groups}
    return len(groups) > len(COLOURS) or (len(groups) > 2 and len(stems) == 1)


class CurveStyles:
    """The colours and markers of one plot's series."""

    def __init__(self, plot: Plot, *, thin: bool = False) -> None:
        self._thin = thin
        self._series = [series for series in plot.series if len(series.x)]
        groups = list(dict.fromkeys(map(_group, (*self._series, *plot.residuals))))
        points = sum(
            len(series.x) for series in self._series if series.kind in ("measured", "masked")
        )
        size = 5.0 if points < 50 else 3.8 if points < 400 else 2.6
        if _is_family(groups):
            ramp = colormaps["viridis"](np.linspace(0, 0.84, len(groups)))  # short of its yellow
            styles = [CurveStyle(to_hex(colour), "o", size=size) for colour in ramp]
        else:
            styles = [CurveStyle(c, m, size=size) for c, m in zip(COLOURS, _MARKERS, strict=True)]
        self._groups = dict(zip(groups, styles, strict=False))

    def of(self, series: Series) -> CurveStyle:
        """Return a series' style: its group's colour, as points, hollow points or a line."""
        style = self._groups.get(_group(series), CurveStyle(INK, "o"))
        if self._thin:
            return CurveStyle(style.colour + "90", line="-", width=0.6)
        if series.kind == "masked":
            return replace(style, colour=style.colour + "c8", face="none")
        if series.kind == "measured":
            return style
        red, green, blue = to_rgb(style.colour)
        darker = to_hex((0.65 * red, 0.65 * green, 0.65 * blue))  # or dense points would hide it
        return CurveStyle(darker, line=_LINES.get(series.kind, "-"))

    def legend(self) -> Legend:
        """Name every label if they are few; or else some groups, and each kind of series once."""
        if len(self._series) == 1 and self._series[0].error is None:
            return ()  # the axis names it
        drawn = [series for series in self._series if series.kind not in ("masked", "extrapolated")]
        by_label: dict[tuple[str, str], set[CurveStyle]] = defaultdict(set)
        for series in drawn:
            by_label[series.label, series.kind].add(self.of(series))
        if len(by_label) <= _MOST_ENTRIES:
            entries = [
                (label, next(iter(styles)) if len(styles) == 1 else _neutral(kind))
                for (label, kind), styles in sorted(by_label.items(), key=lambda e: len(e[1]))
                if label
            ]
        else:
            entries = self._by_group(drawn)
        if any(series.kind == "extrapolated" for series in self._series):
            entries.append(("beyond the fitted range", _neutral("extrapolated")))
        if masked := {series.label for series in self._series if series.kind == "masked"}:
            entries.append((masked.pop() if len(masked) == 1 else _LEFT_OUT, _neutral("masked")))
        return tuple((label, replace(style, size=5.0, width=1.2)) for label, style in entries)

    def _by_group(self, drawn: Sequence[Series]) -> list[tuple[str, CurveStyle]]:
        firsts: dict[str, Series] = {}
        for series in sorted(drawn, key=lambda series: series.kind != "measured"):
            firsts.setdefault(_group(series), series)
        leaders = list(firsts.values())
        count = len(leaders) if len(leaders) <= _MOST_ENTRIES else 6
        picks = np.linspace(0, len(leaders) - 1, count).round().astype(int)
        entries = [(leaders[pick].label, self.of(leaders[pick])) for pick in picks]
        if count < len(leaders):
            entries.append((f"{len(leaders) - count} more between", CurveStyle("none")))
        for kind, word in _KINDS.items():
            labels = {s.label for s in drawn if s.kind == kind}
            if labels and kind != leaders[0].kind:
                entries.append((labels.pop() if len(labels) == 1 else word, _neutral(kind)))
        return entries


def _neutral(kind: str) -> CurveStyle:
    if kind in ("measured", "masked"):
        return CurveStyle(INK, "o", face="none" if kind == "masked" else None)
    return CurveStyle(INK, line=_LINES.get(kind, "-"))
