"""The colour and marker of each curve, and a legend that stays short."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex, to_rgb

from ..extraction.result import Plot, Series
from .sheet import COLOURS, INK, Legend, Look

_MARKERS = "osD^vP"  # so that groups differ on a grey print too
_MOST_ENTRIES = 9
_KINDS = {"measured": "measured", "fit": "fit", "paper": "the paper's method"}
_LEFT_OUT = "left out"


def _group(series: Series) -> str:
    return series.group or series.label


def _is_family(groups: Sequence[str]) -> bool:
    """Return whether the groups are steps of one bias, which a colour ramp shows best."""
    stems = {re.sub(r"\W+\d.*", "", group) for group in groups}
    return len(groups) > len(COLOURS) or (len(groups) > 2 and len(stems) == 1)


class Looks:
    """The looks of one plot's series."""

    def __init__(self, plot: Plot) -> None:
        self._series = [series for series in plot.series if len(series.x)]
        groups = list(dict.fromkeys(map(_group, (*self._series, *plot.residuals))))
        points = sum(
            len(series.x) for series in self._series if series.kind in ("measured", "masked")
        )
        size = 5.0 if points < 50 else 3.8 if points < 400 else 2.6
        if _is_family(groups):
            ramp = colormaps["viridis"](np.linspace(0, 0.84, len(groups)))  # short of its yellow
            looks = [Look(to_hex(colour), "o", size=size) for colour in ramp]
        else:
            looks = [Look(c, m, size=size) for c, m in zip(COLOURS, _MARKERS, strict=True)]
        self._groups = dict(zip(groups, looks, strict=False))

    def of(self, series: Series) -> Look:
        """Return a series' look: its group's colour, as points, hollow points or a line."""
        look = self._groups.get(_group(series), Look(INK, "o"))
        if series.kind == "masked":
            return replace(look, colour=look.colour + "c8", face="none")
        if series.kind == "measured":
            return look
        red, green, blue = to_rgb(look.colour)
        darker = to_hex((0.65 * red, 0.65 * green, 0.65 * blue))  # or dense points would hide it
        return Look(darker, line="--" if series.kind == "paper" else "-")

    def legend(self) -> Legend:
        """Name every label if they are few; or else some groups, and each kind of series once."""
        if len(self._series) == 1 and self._series[0].error is None:
            return ()  # the axis names it
        drawn = [series for series in self._series if series.kind != "masked"]
        by_label: dict[tuple[str, str], set[Look]] = defaultdict(set)
        for series in drawn:
            by_label[series.label, series.kind].add(self.of(series))
        if len(by_label) <= _MOST_ENTRIES:
            entries = [
                (label, next(iter(looks)) if len(looks) == 1 else _neutral(kind))
                for (label, kind), looks in sorted(by_label.items(), key=lambda e: len(e[1]))
                if label
            ]
        else:
            entries = self._by_group(drawn)
        if masked := {series.label for series in self._series if series.kind == "masked"}:
            entries.append((masked.pop() if len(masked) == 1 else _LEFT_OUT, _neutral("masked")))
        return tuple((label, replace(look, size=5.0)) for label, look in entries)

    def _by_group(self, drawn: Sequence[Series]) -> list[tuple[str, Look]]:
        firsts: dict[str, Series] = {}
        for series in sorted(drawn, key=lambda series: series.kind != "measured"):
            firsts.setdefault(_group(series), series)
        leaders = list(firsts.values())
        count = len(leaders) if len(leaders) <= _MOST_ENTRIES else 6
        picks = np.linspace(0, len(leaders) - 1, count).round().astype(int)
        entries = [(leaders[pick].label, self.of(leaders[pick])) for pick in picks]
        if count < len(leaders):
            entries.append((f"{len(leaders) - count} more between", Look("none")))
        for kind, word in _KINDS.items():
            labels = {s.label for s in drawn if s.kind == kind}
            if labels and kind != leaders[0].kind:
                entries.append((labels.pop() if len(labels) == 1 else word, _neutral(kind)))
        return entries


def _neutral(kind: str) -> Look:
    if kind in ("measured", "masked"):
        return Look(INK, "o", face="none" if kind == "masked" else None)
    return Look(INK, line="--" if kind == "paper" else "-")
