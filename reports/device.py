"""The report of one device: a run, a site or an extraction."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count, takewhile
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from ..extraction.result import CurveError, Plot, Result, Selection
from ..measurements import BjtbenchError, DataError, Measurement
from ..measurements.files import Reader
from ..models.physics import thermal_voltage
from ..runner.storage import method_results
from ..runner.storage.folder import REPORT, RunFolder, is_run
from ..runner.storage.method_results import OWN_RESULTS, MethodResult, prefixed
from ..runner.storage.records import StoredParameter
from .page import Picture, Progress, save_pictures, write_page
from .plots.drawing import draw
from .plots.raw_data import plots_of, single_reading
from .provenance import heading
from .quantities import limits_text, marked, quantity, relative, to_resolution, uncertainty
from .sites import grouped

PAPER = "_paper"
CONSTRUCTION = "The papers' construction lines"
# RMS errors in percent. A voltage counts as the change of current that it makes in a junction.
_GRADES = ((5.0, "good"), (20.0, "fair"))
_MOST_INPUTS = 24  # plotted after a refusal; a folder may hold hundreds
_MOST_RANGES = 6  # of left-out points, named for one reason


def write_device_report(run: RunFolder, progress: Progress | None = None) -> Path:
    """Write one device's page and plots."""
    page, found = heading(run), method_results.load(run.path)
    problems: list[str] = page["warnings"]
    data = list(_unplotted_data(run, found, problems))
    groups = [(prefixed(one.prefix, one.method), one.result.plots) for one in found]
    groups.append(("data", tuple(p for name, m in data for p in plots_of(name, m))))
    total, done = sum(len(plots) for _, plots in groups), count(1)

    def pictures(prefix: str, plots: Iterable[Plot]) -> Iterator[Picture]:
        for plot in plots:
            try:
                png = draw(plot, page["simulated"])
            except DataError as error:
                problems.append(f"{prefix}: the plot '{plot.name}' cannot be drawn: {error}")
            else:
                yield Picture(f"{prefix}_{plot.name}", plot.title, png, section=_heading_of(plot))
            if progress:
                progress(next(done), total)

    drawn = [list(pictures(*group)) for group in groups]
    save_pictures(run.path, [picture for group in drawn for picture in group])
    missing = [step for step in run.parsed_record.files if step not in run.data_paths()]
    return write_page(
        run.path / REPORT,
        "device.html",
        **page,
        **findings(found, drawn),
        readings=drawn[-1],
        single_readings={name: rows for name, m in data if (rows := single_reading(m))},
        missing=missing if page["unfinished"] else [],
    )


def findings(found: Sequence[MethodResult], drawn: Sequence[Sequence[Picture]]) -> dict[str, Any]:
    """Return what ``methods.html`` shows: the card, and each method with its `drawn` plots."""
    methods = [
        _section(one) | {"sections": grouped(own, lambda picture: picture.section)}
        for one, own in zip(found, drawn, strict=False)
    ]
    fit = next((one.result for one in reversed(found) if one.result.card), Result({}))
    lines = (fit.card or "").splitlines()
    comments = list(takewhile(lambda line: line.startswith("*"), lines))
    return {
        "methods": methods,
        "card": "\n".join(lines[len(comments) :]),
        "card_comments": "\n".join(comments),
        "curve_errors": curve_error_rows(fit),
        "construction": CONSTRUCTION,
    }


def _heading_of(plot: Plot) -> str:
    return CONSTRUCTION if plot.construction else plot.section


def curve_error_rows(result: Result) -> list[dict[str, Any]]:
    """Return the rows of a card's verdict."""
    return [_curve_error(error) for error in result.curve_errors]


def _curve_error(error: CurveError) -> dict[str, Any]:
    text = f"{error.rms:.2g} %" if error.rms < 10 else f"{error.rms:.0f} %"
    if error.unit == "%":
        percent = error.rms
    else:
        text, percent = quantity(error.rms, error.unit, 2), 100 * error.rms / thermal_voltage(300.0)
    grade = next((word for most, word in _GRADES if percent <= most), "poor")
    return vars(error) | {"text": text, "grade": grade}


def site_plots(run: RunFolder) -> list[Plot]:
    """Return a device's plots that are worth laying over those of other devices."""
    found = method_results.load(run.path)
    plots = [
        replace(plot, name=f"{prefixed(outcome.prefix, outcome.method)}_{plot.name}")
        for outcome in found
        for plot in outcome.result.plots
        if not plot.construction
    ]
    return [*plots, *(p for name, m in _unplotted_data(run, found, []) for p in plots_of(name, m))]


def _file_name(source: str) -> str:
    return PureWindowsPath(source).name  # which knows both separators


def _short_names(selections: Sequence[Selection]) -> dict[str, str]:
    """Return each source without its folder, unless two would then have one name."""
    names = {selection.source: _file_name(selection.source) for selection in selections}
    return names if len(set(names.values())) == len(names) else {name: name for name in names}


def _section(outcome: MethodResult) -> dict[str, Any]:
    selections, notes = outcome.result.selections, list(outcome.result.notes)
    names = _short_names(selections)
    for source, name in names.items():
        notes = [note.replace(source, name) for note in notes]
    if settings := [
        f"{name} = {value}" if isinstance(value, str) else f"{name} = {value:g}"
        for name, value in outcome.settings.items()
    ]:
        notes.append(f"Settings, in SI units: {', '.join(settings)}.")
    return {
        "name": outcome.title,
        "refusal": outcome.refusal,
        "rows": list(parameter_rows(outcome)),
        "notes": notes,
        "selections": [_selection(s) | {"source": names[s.source]} for s in selections],
    }


def parameter_rows(outcome: MethodResult) -> Iterator[dict[str, Any]]:
    """Yield the parameter table's rows, with the paper's estimate beside the best one."""
    entries = method_results.summarise([outcome], simulated=False).parameters
    entries = {name: entry for name, entry in entries.items() if entry.value is not None}
    blank = dict.fromkeys(("value", "sigma", "relative", "paper", "limits", "verdict"), "")
    for name, entry in entries.items():
        best = name.removesuffix(PAPER)
        if best != name and entry.passed is None:
            if best not in entries:
                yield blank | {"name": best, "paper": _paper(entry)}
            continue
        value, sigma, unit = entry.value, entry.sigma, entry.unit
        assert value is not None
        yield {
            "name": name,
            "value": marked(to_resolution(value, sigma, unit), entry.bound),
            "sigma": uncertainty(value, sigma, unit),
            "relative": relative(value, sigma),
            "paper": _paper(entries.get(name + PAPER)),
            "limits": limits_text(entry.limits, unit),
            "verdict": {True: "pass", False: "fail", None: ""}[entry.passed],
        }
    for own_name, limits in outcome.limits.items():
        if (name := prefixed(outcome.prefix, own_name)) not in entries:
            row = {"name": name, "value": "not determined", "limits": limits_text(limits, "")}
            yield blank | row | {"verdict": "fail"}


def _paper(entry: StoredParameter | None) -> str:
    return quantity(entry.value, entry.unit) if entry else ""


def _selection(selection: Selection) -> dict[str, Any]:
    left_out = {reason: rows for reason, rows in selection.left_out.items() if rows}
    return {
        "role": selection.role,
        "used": len(selection.used),
        "total": len({*selection.used}.union(*left_out.values())),
        "left_out": [(len(rows), reason, _ranges(rows)) for reason, rows in left_out.items()],
    }


def _ranges(rows: Sequence[int]) -> str:
    """Return rows, counted from 1, as ``1-12, 40``."""
    points = np.unique(rows) + 1
    runs = np.split(points, np.flatnonzero(np.diff(points) > 1) + 1)
    texts = [f"{r[0]}–{r[-1]}" if len(r) > 1 else f"{r[0]}" for r in runs[:_MOST_RANGES]]
    return ", ".join(texts) + (", …" if len(runs) > _MOST_RANGES else "")


def _unplotted_data(
    run: RunFolder, found: Sequence[MethodResult], problems: list[str]
) -> Iterator[tuple[str, Measurement]]:
    """Yield the data that no method has plotted."""
    record = run.parsed_record
    reader = Reader(record.columns, record.sheets, several=len(record.inputs or ()) > 1)
    for name, path in _unplotted_files(run, found):
        try:
            yield from ((name, data) for data in reader.read(path))
        except BjtbenchError as error:
            problems.append(f"No plot of {name}: {error}")


def _unplotted_files(run: RunFolder, found: Sequence[MethodResult]) -> list[tuple[str, Path]]:
    record, plotted = run.parsed_record, [o.result for o in found if o.result.plots]
    all_well = bool(found) and all(o.result.plots or o.method == OWN_RESULTS for o in found)
    if record.files:
        shown = {_file_name(s.source) for result in plotted for s in result.selections}
        steps = record.sequence.steps
        # A dummy is worth a look when something failed, or when it is all that there is.
        dummies = {s.name for s in steps if all_well and s.probes != "device"}
        paths = run.data_paths().items()
        return [(step, p) for step, p in paths if p.name not in shown and step not in dummies]
    if all_well or record.method == "verify":
        return []
    data: list[tuple[str, Path]] = []
    for path in map(Path, (record.inputs or [])[:_MOST_INPUTS]):
        data += RunFolder(path).data_paths().items() if is_run(path) else [(path.name, path)]
    return data
