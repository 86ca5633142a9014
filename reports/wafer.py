"""The report of a wafer, a lot or a temperature series, and those of its sites."""

import os
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from itertools import chain
from operator import call
from pathlib import Path
from typing import Any

import numpy as np

from ..extraction.result import Axis, Plot, Series
from ..measurements import DataError
from ..measurements.types import Floats
from ..measurements.units import ZERO_CELSIUS
from ..runner.storage import method_results
from ..runner.storage.folder import DETAILS, RECORD, REPORT, RESULTS, RunFolder, numeric_order
from ..runner.storage.records import StoredParameter
from ..runner.storage.wafer_table import bound_of_mean, has_a_mean
from ..runner.workers import process_pool
from .device import PAPER, findings, write_device_report
from .overlays import correlations, draw_overlays, scatter_plots
from .page import Picture, Progress, save_pictures, write_page
from .plots.drawing import draw
from .plots.wafer_maps import NOT_MEASURED, Die, draw_histogram, draw_map
from .provenance import heading
from .quantities import limits_text, listed, marked, quantity, relative, to_resolution, uncertainty
from .sites import Site, grouped, populations, read_site, values_of

_MOST_COLUMNS = 6  # of parameters in the table of sites, so that it fits on paper
_FEWEST_FOR_HISTOGRAM = 5  # fewer values have no shape, and the map shows each of them
_JOBS_A_PROCESS = 12  # fewer are drawn before another process has imported matplotlib

DrawingJob = Callable[[], Picture]
Kinds = Mapping[str, StoredParameter]  # any site's entry, for the unit and the limits


def write_wafer_report(run: RunFolder, progress: Progress | None = None) -> Path:
    """Write the page of a folder of sites, and the page of each site that has changed."""
    page, folders = heading(run), list(run.sites())
    sites = sorted(map(read_site, folders), key=_by_place)
    kinds = {name: entry for site in sites for name, entry in site.parameters.items()}
    planned = run.parsed_record.wafer.dies if run.parsed_record.wafer else []
    joint = method_results.load(run.path)
    with_law = {plot.name for one in joint for plot in one.result.plots}
    drawings = [
        (name, job)
        for name, kind in (
            kinds or {"Dies": StoredParameter(value=None, sigma=None, unit="")}
        ).items()
        if not name.endswith(PAPER)
        for job in _drawing_jobs(name, kind, sites, planned, with_law, page["simulated"])
    ]
    paths, simulated = {folder.path.name: folder.path for folder in folders}, page["simulated"]
    overlays, correlated, scatter = [], [], []
    for label, population in populations(sites).items():
        if len(population) > 1:
            members = [paths[site.name] for site in population]
            overlays.append(partial(draw_overlays, label, members, simulated))
        if found := correlations(label, population, [n for n in kinds if not n.endswith(PAPER)]):
            correlated.append(found)
            plots = scatter_plots(found, population, {n: kind.unit for n, kind in kinds.items()})
            scatter += [partial(_picture, plot, simulated) for plot in plots]
    stale = [partial(_site_report, path) for path in paths.values() if not _up_to_date(path)]
    laws = [
        [
            partial(_picture, plot, simulated, f"{one.prefix or 'model'}_")
            for plot in one.result.plots
        ]
        for one in joint
    ]
    jobs = [*chain(*laws), *overlays, *scatter, *(job for _, job in drawings), *stale]
    done = iter(_on_all_cores(jobs, progress))
    modelled = [[next(done) for _ in own] for own in laws]
    overlaid = [picture for _ in overlays for picture in next(done)]
    scattered = [next(done) for _ in scatter]
    galleries: dict[str, list[Picture]] = {}
    for name, _ in drawings:
        galleries.setdefault(name, []).append(next(done))
    page["warnings"] += filter(None, done)
    save_pictures(run.path, [*chain(*modelled, *galleries.values()), *overlaid, *scattered])
    columns = _columns(kinds)
    return write_page(
        run.path / REPORT,
        "wafer.html",
        **page,
        **findings(joint, modelled),
        by_site=_by_site(kinds, sites),
        counts=Counter(site.status for site in sites),
        statistics=list(_statistics(kinds, sites)),
        galleries=galleries,
        overlays=overlaid,
        correlations=correlated,
        scatter_plots=scattered,
        columns=columns,
        more_columns=len(kinds) > len(columns),
        rows=list(_site_rows(sites, columns)),
    )


def _by_place(site: Site) -> tuple[Any, ...]:
    wafer, name = numeric_order(site.wafer or ""), numeric_order(site.name)
    return wafer, site.chuck or 0, site.x or 0, site.y or 0, name


def _up_to_date(site: Path) -> bool:
    def written(name: str) -> int:
        return (site / name).stat().st_mtime_ns if (site / name).exists() else 0

    return written(REPORT) > max(map(written, (RECORD, RESULTS, DETAILS)))


def _site_report(site: Path) -> str | None:
    """Write a site's report, or return why not: one damaged site must not cost the wafer's."""
    try:
        write_device_report(RunFolder(site))
    except DataError as error:
        return f"The site {site.name} has no report: {error}"
    return None


def _on_all_cores(jobs: Sequence[Callable[[], Any]], progress: Progress | None) -> list[Any]:
    workers, done = min(os.cpu_count() or 1, len(jobs) // _JOBS_A_PROCESS), []
    with process_pool(workers) if workers > 1 else nullcontext() as pool:
        for outcome in pool.map(call, jobs, chunksize=4) if pool else map(call, jobs):
            done.append(outcome)
            if progress:
                progress(len(done), len(jobs))
    return done


def _drawing_jobs(
    name: str,
    kind: StoredParameter,
    sites: Sequence[Site],
    planned: Sequence[Sequence[int]],
    with_law: Collection[str],
    simulated: bool,
) -> Iterator[DrawingJob]:
    """Yield what draws one parameter's pictures, but for those drawn `with_law` already."""
    axis = Axis(name, kind.unit)
    for label, population in populations(sites).items():
        title, values = listed(name, label), values_of(population, name)
        wafers = grouped((site for site in population if site.x is not None), lambda s: s.wafer)
        for wafer, members in wafers.items():
            where = f"{title}, {wafer}" if len(wafers) > 1 else title
            yield partial(draw_map, where, axis, _dies(name, members, planned), values, simulated)
        if len(values) >= _FEWEST_FOR_HISTOGRAM:
            yield partial(draw_histogram, title, axis, values, kind.limits, simulated)
    chucks = {site.chuck for site in sites if site.chuck and site.value(name) is not None}
    if len(chucks) > 1 and f"temperature_{name}" not in with_law:
        yield partial(_picture, _against_temperature(axis, sites), simulated)


def _dies(name: str, sites: Sequence[Site], planned: Sequence[Sequence[int]]) -> list[Die]:
    dies = {(x, y): Die(x, y, NOT_MEASURED) for x, y in planned}
    for site in sites:
        x, y = site.x or 0, site.y or 0
        entry = site.parameters.get(name)
        dies[x, y] = Die(x, y, site.status, entry and entry.value, site.name, entry and entry.bound)
    return list(dies.values())


def _picture(plot: Plot, simulated: bool, prefix: str = "") -> Picture:
    return Picture(prefix + plot.name, plot.title, draw(plot, simulated), section=plot.section)


def _against_temperature(axis: Axis, sites: Sequence[Site]) -> Plot:
    name, series = axis.label, []
    known = [site for site in sites if site.chuck and site.value(name) is not None]
    for subsite, members in grouped(known, lambda site: site.subsite).items():
        by_chuck = grouped(members, lambda site: site.chuck or 0.0)
        chucks = np.array(list(by_chuck)) - ZERO_CELSIUS
        samples = [values_of(group, name) for group in by_chuck.values()]
        if single := max(map(len, samples)) == 1:
            errors = [site.parameters[name].sigma for site in members]
        else:
            errors = [sample.std(ddof=1) if len(sample) > 1 else None for sample in samples]
        label = f"{subsite or name}: " + ("value and uncertainty" if single else "mean and spread")
        means = np.array([sample.mean() for sample in samples])
        series.append(Series(label, chucks, means, error=np.array(errors, dtype=float)))
    values = values_of(known, name)
    y = Axis(name, axis.unit, log=0 < 10 * values.min() < values.max())  # IS rises by decades
    x = Axis("Chuck temperature", "°C")
    return Plot(f"temperature_{name}", f"{name} against temperature", x, y, tuple(series))


def _by_site(kinds: Kinds, sites: Sequence[Site]) -> dict[str, Any] | None:
    """Return a column for each temperature or device, if each has one site and so no statistics."""
    groups = populations(sites)
    if not kinds or len(groups) < 2 or len(groups) < len(sites):
        return None

    def cell(entry: StoredParameter | None) -> tuple[str, str, bool]:
        if entry is None or entry.value is None:
            return "", "", False
        numbers = entry.value, entry.sigma, entry.unit
        return (
            marked(to_resolution(*numbers), entry.bound),
            uncertainty(*numbers),
            entry.passed is False,
        )

    names = [n for n in kinds if not (n.endswith(PAPER) and n.removesuffix(PAPER) in kinds)]
    rows = {
        name: [cell(site.parameters.get(name)) for (site,) in groups.values()] for name in names
    }
    return {"labels": list(groups), "rows": rows}


def _statistics(kinds: Kinds, sites: Sequence[Site]) -> Iterator[dict[str, Any]]:
    """Yield a row for each parameter and population, and in a lot for each wafer too."""
    groups = {}
    for label, population in populations(sites).items():
        groups[label] = population
        wafers = grouped(population, lambda site: site.wafer)
        if 1 < len(wafers) < len(population):
            groups[label or "all wafers"] = groups.pop(label)
            groups |= {listed(label, w): part for w, part in wafers.items()}
    for name, kind in kinds.items():
        for label, members in groups.items():
            entries = [site.parameters[name] for site in members if name in site.parameters]
            if not entries:
                continue
            row = {
                "name": name,
                "group": label,
                "count": len(values := values_of(members, name)),
                "bounds": sum(bool(entry.bound) for entry in entries),
                "failed": sum(entry.passed is False for entry in entries),
                "limits": limits_text(kind.limits, kind.unit),
            }
            if values.size and has_a_mean(entries):
                yield row | _figures(values, kind.unit)
            else:
                bound = bound_of_mean(entries)
                text = marked(quantity(bound.value, kind.unit), bound.bound) if bound else ""
                blank = dict.fromkeys(("median", "min", "max", "spread", "relative"), "")
                yield row | blank | {"mean": text}


def _figures(values: Floats, unit: str) -> dict[str, Any]:
    mean, spread = values.mean(), values.std(ddof=1) if len(values) > 1 else None
    centres = {"mean": mean, "median": np.median(values), "min": values.min(), "max": values.max()}
    return {key: to_resolution(value, spread, unit) for key, value in centres.items()} | {
        "spread": uncertainty(mean, spread, unit),
        "relative": relative(mean, spread),
    }


def _columns(kinds: Kinds) -> list[str]:
    """Return the parameters for the table of sites: first those with limits, last the papers'."""
    order = sorted(kinds, key=lambda name: (not kinds[name].limits, name.endswith(PAPER)))
    return order[:_MOST_COLUMNS]


def _site_rows(sites: Sequence[Site], columns: Sequence[str]) -> Iterator[dict[str, Any]]:
    for site in sorted(sites, key=lambda site: (site.status == "pass", not site.reasons)):
        entries = [site.parameters.get(name) for name in columns]
        cells = [
            (marked(quantity(entry.value, entry.unit), entry.bound), entry.passed is False)
            if entry
            else ("", False)
            for entry in entries
        ]
        yield {"name": site.name, "status": site.status, "cells": cells, "reasons": site.reasons}
