"""A wafer's or a lot's sites as a table, with statistics."""

import csv
import io
import statistics
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

from ...measurements.atomic import write_atomic
from ...measurements.text import spreadsheet_safe
from ..schema.wafer_map import chuck_label
from . import method_results
from .folder import STATISTICS, TABLE, RunFolder, write_results
from .records import FORMAT, Results, RunRecord, SitePlace, Statistic, StoredParameter, Verdict

VERDICTS: tuple[Verdict, ...] = get_args(Verdict)

_Group = tuple[str, str | None, float | None]  # a parameter, a sub-site and a chuck temperature

_FEW_BOUNDS = 0.1  # of the sites: odd dies. More are one tail of the spread, and shift its mean
_NAMED_SITES = 10  # in a warning; the table has them all


@dataclass(frozen=True)
class _Row:
    name: str
    place: SitePlace
    status: Verdict
    results: Results

    @property
    def reason(self) -> str:
        return "; ".join((*self.results.errors, *self.results.warnings))


def status_of(record: RunRecord, results: Results) -> Verdict:
    """Return a site's verdict."""
    if record.bad_contact:
        return "bad contact"
    if results.errors or (record.sequence.results and not results.parameters):
        return "refused"
    return "pass" if results.passed else "fail"


def tabulate(folder: RunFolder) -> Results:
    """Write the table, the statistics and ``results.json`` of a folder of sites."""
    rows = _rows(folder)
    samples = {name: entry for row in rows for name, entry in row.results.parameters.items()}
    simulated = any(row.results.simulated for row in rows)
    parameters, figures = {}, []
    for group, entries in _groups(rows, samples).items():
        if figure := _statistic(group, entries):
            figures.append(figure)
        if figure and has_a_mean(entries):
            parameters[_label(group, rows)] = StoredParameter(
                value=figure.mean, sigma=figure.std, unit=figure.unit, method=entries[-1].method
            )
        elif bound := bound_of_mean(entries):
            parameters[_label(group, rows)] = bound
    _write_table(folder.path / TABLE, rows, list(samples))
    _write_csv(
        folder.path / STATISTICS,
        [*Statistic.model_fields, "simulated"],
        ([*figure.to_json().values(), simulated] for figure in figures),
    )

    names = {verdict: [row.name for row in rows if row.status == verdict] for verdict in VERDICTS}
    warnings = [_listed(v, names[v], len(rows)) for v in VERDICTS if v != "pass" and names[v]]
    if warned := sum(row.status == "pass" and bool(row.reason) for row in rows):
        warnings.append(f"{warned} passing sites have warnings: see 'reason' in {TABLE}")
    for name in samples:
        if count := len(_bounds(rows, name)):
            warnings.append(
                f"{name} is only a bound at {count} of {len(rows)} sites; statistics omit those"
            )
    if names["pass"] and not samples:
        warnings.append(
            "No site has a value, so 'pass' only says that it was measured. Add 'results' to the "
            "sequence."
        )
    # The model of several temperatures or sizes. Its names are free: those above have an @.
    joint = method_results.summarise(method_results.load(folder.path), simulated=simulated)
    parameters |= joint.parameters
    warnings += [*joint.warnings, *(f"no one model of all sites: {text}" for text in joint.errors)]
    usable = names["pass"] or names["fail"]
    results = Results(
        format=FORMAT,
        parameters=parameters,
        warnings=[*folder.parsed_record.warnings, *warnings],
        errors=[] if usable else [f"no site gave a result: see 'reason' in {TABLE}"],
        passed=bool(rows) and len(names["pass"]) == len(rows),
        simulated=simulated,
        sites={verdict: len(names[verdict]) for verdict in VERDICTS},
        statistics=figures,
    )
    write_results(folder.path, results)
    return results


def _rows(folder: RunFolder) -> list[_Row]:
    """Return a row for each extracted site."""
    rows = []
    for site in folder.sites():
        if (results := site.parsed_results) is not None:
            record = site.parsed_record
            place = record.site or SitePlace()
            rows.append(_Row(site.path.name, place, status_of(record, results), results))
    return rows


def _write_table(path: Path, rows: Sequence[_Row], names: Sequence[str]) -> None:
    bounded = {name for name in names if _bounds(rows, name)}

    def cells(row: _Row) -> list[object]:
        place, numbers = row.place, []
        for name in names:
            entry = row.results.parameters.get(name)
            numbers += [entry.value, entry.sigma] if entry else [None, None]
            if name in bounded:
                numbers.append(entry.bound if entry else None)
        where = [row.name, place.wafer, place.x, place.y, place.subsite, place.chuck]
        return [*where, row.status, *numbers, row.results.simulated, row.reason]

    where = ["site", "wafer", "x", "y", "subsite", "chuck"]
    numbers = []
    for name in names:
        numbers += [name, f"{name}_sigma"]
        if name in bounded:
            numbers.append(f"{name}_bound")
    _write_csv(path, [*where, "status", *numbers, "simulated", "reason"], map(cells, rows))


def _bounds(rows: Iterable[_Row], name: str) -> list[StoredParameter]:
    entries = (row.results.parameters.get(name) for row in rows)
    return [entry for entry in entries if entry and entry.bound]


def has_a_mean(entries: Sequence[StoredParameter]) -> bool:
    """Return whether so few sites have only a bound that the others can stand for them all."""
    return sum(bool(entry.bound) for entry in entries) <= _FEW_BOUNDS * len(entries)


def bound_of_mean(entries: Sequence[StoredParameter]) -> StoredParameter | None:
    """Return the mean of values and bounds, which is a bound itself if they are all on one side."""
    bounds = [entry for entry in entries if entry.bound]
    if len({entry.bound for entry in bounds}) != 1:
        return None
    mean = statistics.fmean(entry.value for entry in entries if entry.value is not None)
    last = bounds[-1]
    return StoredParameter(
        value=mean, sigma=None, unit=last.unit, bound=last.bound, method=last.method
    )


def _groups(rows: Sequence[_Row], names: Iterable[str]) -> dict[_Group, list[StoredParameter]]:
    """Return each parameter's entries. Other devices and other temperatures are not pooled."""
    groups: dict[_Group, list[StoredParameter]] = defaultdict(list)
    for row in rows:
        for name in names:
            if entry := row.results.parameters.get(name):
                groups[name, row.place.subsite, row.place.chuck].append(entry)
    return groups


def _statistic(group: _Group, entries: Sequence[StoredParameter]) -> Statistic | None:
    """Return the figures of the entries that are values, and no bounds."""
    values = [entry.value for entry in entries if entry.value is not None and not entry.bound]
    if not values:
        return None
    name, subsite, chuck = group
    return Statistic(
        parameter=name,
        subsite=subsite,
        chuck=chuck,
        unit=entries[-1].unit,
        count=len(values),
        mean=statistics.fmean(values),
        std=statistics.stdev(values) if len(values) > 1 else None,
        median=statistics.median(values),
        min=min(values),
        max=max(values),
    )


def _label(group: _Group, rows: Sequence[_Row]) -> str:
    """Return ``IS``, or ``IS@small@85C`` where a run has several devices and temperatures."""
    name, subsite, chuck = group
    parts = [name]
    if subsite and any(row.place.subsite != subsite for row in rows):
        parts.append(subsite)
    if chuck and any(row.place.chuck != chuck for row in rows):
        parts.append(chuck_label(chuck))
    return "@".join(parts)


def _listed(status: str, names: Sequence[str], total: int) -> str:
    more = ", ..." if len(names) > _NAMED_SITES else ""
    return f"{status} at {len(names)} of {total} sites: {', '.join(names[:_NAMED_SITES])}{more}"


def _write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for cells in (columns, *rows):
        writer.writerow(spreadsheet_safe(c) if isinstance(c, str) else c for c in cells)
    write_atomic(path, text.getvalue())
