"""A wafer's or a lot's sites as a table, with statistics."""

import csv
import io
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..measurements.atomic import write_atomic
from ..measurements.text import spreadsheet_safe
from .folder import FORMAT, RunFolder, write_results
from .wafer_map import chuck_label

TABLE = "parameters.csv"
STATISTICS = "statistics.csv"
STATUSES = ("pass", "fail", "refused", "bad contact")

_Row = dict[str, Any]

_PLACE = ("site", "wafer", "x", "y", "subsite", "chuck")
_FIGURES = ("count", "mean", "std", "median", "min", "max")
_NAMED_SITES = 10  # in a warning; the table has them all


def status_of(record: Mapping[str, Any], results: Mapping[str, Any]) -> str:
    """Return a site's verdict, one of `STATUSES`."""
    if record.get("bad_contact"):
        return "bad contact"
    return "refused" if results["errors"] else "pass" if results["pass"] else "fail"


def tabulate(folder: RunFolder) -> dict[str, Any]:
    """Write the table, the statistics and ``results.json`` of a folder of sites."""
    rows, kinds = _rows(folder)
    simulated = any(row["simulated"] for row in rows)
    numbers = [column for name in kinds for column in (name, f"{name}_sigma")]
    _write_csv(folder.path / TABLE, (*_PLACE, "status", *numbers, "simulated", "reason"), rows)
    figures = _statistics(rows, kinds)
    columns = ("parameter", "subsite", "chuck", "unit", *_FIGURES, "simulated")
    _write_csv(folder.path / STATISTICS, columns, (f | {"simulated": simulated} for f in figures))

    varying = [key for key in ("subsite", "chuck") if len({row[key] for row in rows}) > 1]
    parameters = {
        _label(f, varying): {"value": f["mean"], "sigma": f["std"], **kinds[f["parameter"]]}
        for f in figures
    }
    names = {s: [row["site"] for row in rows if row["status"] == s] for s in STATUSES}
    warnings = [_listed(s, names[s], len(rows)) for s in STATUSES[1:] if names[s]]
    if warned := sum(row["status"] == "pass" and bool(row["reason"]) for row in rows):
        warnings.append(f"{warned} passing sites have warnings: see 'reason' in {TABLE}")
    usable = names["pass"] or names["fail"]
    results = {
        "format": FORMAT,
        "parameters": parameters,
        "warnings": [*folder.record.get("warnings", ()), *warnings],
        "errors": [] if usable else [f"no site gave a result: see 'reason' in {TABLE}"],
        "pass": bool(rows) and len(names["pass"]) == len(rows),
        "simulated": simulated,
        "sites": {status: len(sites) for status, sites in names.items()},
        "statistics": figures,
    }
    write_results(folder.path, results)
    return results


def _rows(folder: RunFolder) -> tuple[list[_Row], dict[str, dict[str, str]]]:
    """Return a row for each extracted site, and each parameter's unit and method."""
    rows, kinds = [], {}
    for site in folder.sites():
        if (results := site.results) is None:
            continue
        row: _Row = {key: site.record["site"].get(key) for key in _PLACE}
        row |= {"site": site.path.name, "status": status_of(site.record, results)}
        row["simulated"] = results["simulated"]
        row["reason"] = "; ".join((*results["errors"], *results["warnings"]))
        for name, entry in results["parameters"].items():
            row |= {name: entry["value"], f"{name}_sigma": entry["sigma"]}
            kinds[name] = {"unit": entry["unit"], "method": entry["method"]}
        rows.append(row)
    return rows, kinds


def _statistics(rows: Sequence[_Row], kinds: Mapping[str, Mapping[str, str]]) -> list[_Row]:
    """Return each parameter's figures. Other devices and other temperatures are not pooled."""
    groups: dict[tuple[str, str | None, float | None], list[float]] = defaultdict(list)
    for row in rows:
        for name in kinds:
            if name in row:
                groups[name, row["subsite"], row["chuck"]].append(row[name])
    return [
        {"parameter": name, "subsite": subsite, "chuck": chuck, "unit": kinds[name]["unit"]}
        | _figures(values)
        for (name, subsite, chuck), values in groups.items()
    ]


def _label(figures: _Row, varying: Sequence[str]) -> str:
    """Return ``IS``, or ``IS@small@85C`` where a run has several devices and temperatures."""
    parts = {
        "subsite": figures["subsite"],
        "chuck": figures["chuck"] and chuck_label(figures["chuck"]),
    }
    return "@".join([figures["parameter"], *(parts[key] for key in varying if parts[key])])


def _listed(status: str, names: Sequence[str], total: int) -> str:
    more = ", ..." if len(names) > _NAMED_SITES else ""
    return f"{status} at {len(names)} of {total} sites: {', '.join(names[:_NAMED_SITES])}{more}"


def _figures(values: Sequence[float]) -> dict[str, Any]:
    spread = statistics.stdev(values) if len(values) > 1 else None
    mean, median = statistics.fmean(values), statistics.median(values)
    return dict(
        zip(_FIGURES, (len(values), mean, spread, median, min(values), max(values)), strict=True)
    )


def _write_csv(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for cells in (columns, *([row.get(column) for column in columns] for row in rows)):
        writer.writerow(spreadsheet_safe(c) if isinstance(c, str) else c for c in cells)
    write_atomic(path, text.getvalue())
