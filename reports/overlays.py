"""The curves of a wafer's dies laid over each other, and how its parameters go together."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

import numpy as np

from ..extraction.result import Axis, Plot, Series
from ..measurements import DataError
from ..measurements.types import Floats
from ..runner.storage.folder import RunFolder
from .device import site_plots
from .page import Picture
from .plots.drawing import draw
from .quantities import listed
from .sites import Site

_MOST_DIES = 200  # more only fill the same band
_MOST_OVERLAYS = 8
_MOST_CORRELATED = 12  # parameters, so that the table fits on paper
_LEAST_SITES = 8  # below it, chance alone gives a rank correlation of 0.8 too often
_SCATTER_PLOTS = 2


def draw_overlays(label: str, folders: Sequence[Path], simulated: bool) -> list[Picture]:
    """Draw the measured curves of like sites in one frame for each of their plots."""
    picks = np.unique(np.linspace(0, len(folders) - 1, _MOST_DIES).round().astype(int))
    alike: dict[str, list[Plot]] = {}
    for pick in picks:
        try:
            plots = site_plots(RunFolder(folders[pick]))
        except DataError:  # the site's own report names the damage
            continue
        for plot in plots:
            if any(series.kind == "measured" for series in plot.series):
                alike.setdefault(plot.name, []).append(plot)
    pictures = []
    for plots in [plots for plots in alike.values() if len(plots) > 1][:_MOST_OVERLAYS]:
        title = f"{listed(plots[0].title, label)}: {len(plots)} sites"
        overlay = replace(plots[0], title=title, series=_joined(plots), window=None, residuals=())
        name = f"overlay_{listed(plots[0].name, label)}"
        pictures.append(Picture(name, title, draw(overlay, simulated, thin=True)))
    return pictures


def _joined(plots: Sequence[Plot]) -> tuple[Series, ...]:
    """Return one series for each curve of a site, which holds that curve of all sites."""
    curves: dict[int, list[Series]] = {}
    for plot in plots:  # by position, since a label may hold a bias that differs from die to die
        for index, series in enumerate(_whole_curves(plot)):
            curves.setdefault(index, []).append(series)
    joined = []
    for like in curves.values():
        x, y = np.concatenate([_broken(series) for series in like], axis=1)
        joined.append(Series(like[0].label, x, y, group=like[0].group))
    return tuple(joined)


def _whole_curves(plot: Plot) -> Iterator[Series]:
    """Yield each measured curve, with the points that its method left out put back in order."""
    for series in plot.series:
        if series.kind != "measured":
            continue
        own = [
            s for s in plot.series if s.group == series.group and s.kind in ("measured", "masked")
        ]
        steps = np.diff(series.x[np.isfinite(series.x)])
        is_one_curve = sum(s.kind == "measured" for s in own) == 1 and len(set(np.sign(steps))) < 2
        if series.group and is_one_curve:
            x, y = np.concatenate([(s.x, s.y) for s in own], axis=1)
            series = replace(series, x=np.sort(x), y=y[np.argsort(x)])
        yield series


def _broken(series: Series) -> Floats:
    """Return x and y with a NaN at the end, and wherever a sweep jumps back to start again."""
    steps = np.diff(series.x)
    usual = np.nanmedian(steps) if np.isfinite(steps).any() else 0.0
    restarts = np.flatnonzero((steps * usual < 0) & (np.abs(steps) > 3 * abs(usual))) + 1
    return np.insert(
        np.array([series.x, series.y], dtype=float),
        np.append(restarts, len(series.x)),
        np.nan,
        axis=1,
    )


@dataclass(frozen=True)
class Correlations:
    """Spearman's rank correlation between parameters, which no single odd die can sway."""

    label: str
    names: list[str]
    pairs: dict[tuple[str, str], float]  # the first name comes earlier in `names`


def correlations(label: str, sites: Sequence[Site], names: Sequence[str]) -> Correlations | None:
    """Return how the first parameters that vary go together, if there are enough sites."""
    varying = [name for name in names if len({site.value(name) for site in sites} - {None}) > 2]
    pairs = {}
    for first, second in combinations(varying[:_MOST_CORRELATED], 2):
        x, y = _paired(sites, first, second)
        if len(x) >= _LEAST_SITES and np.ptp(x) and np.ptp(y):
            pairs[first, second] = float(np.corrcoef(_ranks(x), _ranks(y))[0, 1])
    return Correlations(label, varying[:_MOST_CORRELATED], pairs) if pairs else None


def scatter_plots(
    found: Correlations, sites: Sequence[Site], units: Mapping[str, str]
) -> Iterator[Plot]:
    """Yield the most strongly correlated pairs, one point a site."""
    strongest = sorted(found.pairs, key=lambda pair: -abs(found.pairs[pair]))
    for first, second in strongest[:_SCATTER_PLOTS]:
        title = listed(f"{second} against {first}", found.label)
        axes = Axis(first, units[first]), Axis(second, units[second])
        yield Plot(
            f"correlation_{title}", title, *axes, (Series("sites", *_paired(sites, first, second)),)
        )


def _paired(sites: Sequence[Site], first: str, second: str) -> tuple[Floats, Floats]:
    values = np.array([(site.value(first), site.value(second)) for site in sites], dtype=float)
    x, y = values[~np.isnan(values).any(axis=1)].T
    return x, y


def _ranks(values: Floats) -> Floats:
    """Return each value's rank; equal values share the mean of theirs."""
    ordered = np.sort(values)
    return (
        np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")
    ) / 2
