"""Results, plans and errors as terminal text. A user's text is never read as markup."""

from __future__ import annotations

import json
import re
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn
from rich.table import Table

from ..measurements.units import ZERO_CELSIUS, format_quantity
from ..reports.quantities import marked, quantity, to_resolution, uncertainty

if TYPE_CHECKING:
    from ..runner import Finding, Plan, RunFolder
    from ..runner.storage.records import Results

SIMULATED = "SIMULATED: no real instrument or device stands behind this."

_LOG_INTERVAL = 5.0  # seconds
_ASCII = str.maketrans(
    {"µ": "u", "Ω": "ohm", **dict(zip("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789", strict=True))}
)


def console(*, stderr: bool = False) -> Console:
    """Return a console that prints text as it is."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def say(text: str, style: str = "", *, stderr: bool = False, stream: Console | None = None) -> None:
    """Print unwrapped lines."""
    stream = stream or console(stderr=stderr)
    stream.print(_printable(text, stream), style=style, soft_wrap=True)


def _printable(text: str, stream: Console) -> str:
    """Replace the control characters that a file might carry, and what the stream cannot hold."""
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)
    return text.encode(stream.encoding, "replace").decode(stream.encoding)


def complain(message: str, error: BaseException) -> None:
    """Print an error, then the advice that was added to it on the way up."""
    say(f"error: {message}", "bold red", stderr=True)
    for note in getattr(error, "__notes__", ()):
        say(note, stderr=True)


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    stream = console()
    table = Table(box=None, pad_edge=False, header_style="bold")
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*(_printable(cell, stream) for cell in row))
    stream.print(table)


def clock_time(seconds: float) -> str:
    """Return a duration as ``12 s`` or ``1:02:03``."""
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes else f"{seconds:.2g} s"


def show_and_exit(folder: RunFolder, *, as_json: bool, report: bool) -> None:
    """Print a folder's results, draw its report, and exit with 1 if a method refused."""
    results = folder.parsed_results
    assert results is not None
    if as_json:
        print(json.dumps(folder.results, indent=1), flush=True)
    else:
        _show_results(results)
    for warning in results.warnings:
        say(f"warning: {warning}", "yellow", stderr=True)
    for error in results.errors:
        say(f"error: {error}", "bold red", stderr=True)
    say(f"Saved in {folder.path}", stderr=as_json)
    if report:
        say(f"Report: {draw_report(folder.path)}", stderr=as_json)
    raise typer.Exit(1 if results.errors else 0)


def draw_report(folder: Path) -> Path:
    """Write a report. A terminal gets a progress bar, and a log a line if it takes long."""
    from ..reports import write_report

    stream, due = console(stderr=True), time.monotonic() + _LOG_INTERVAL
    columns = TextColumn("drawing the report"), BarColumn(), MofNCompleteColumn()
    # No thread of its own refreshes it, since the drawing forks worker processes.
    bar = Progress(*columns, console=stream, transient=True, auto_refresh=False)
    task = bar.add_task("", total=None)

    def progress(done: int, total: int) -> None:
        nonlocal due
        if stream.is_terminal:
            bar.update(task, completed=done, total=total, refresh=True)
        elif time.monotonic() > due:
            due = time.monotonic() + _LOG_INTERVAL
            say(f"drawing the report: {done} of {total}", stderr=True)

    with bar if stream.is_terminal else nullcontext():
        return write_report(folder, progress=progress)


def _ascii(text: str) -> str:
    """Return a report's number in ASCII, which every console and log can hold."""
    return text.replace(" ×10", "e").translate(_ASCII)


def _show_results(results: Results) -> None:
    if results.simulated:
        say(SIMULATED, "bold magenta")
    parameters, rows = results.parameters, []
    for name, entry in parameters.items():
        if name.endswith("_paper") and name.removesuffix("_paper") in parameters:
            continue
        value, sigma, unit = entry.value, entry.sigma, entry.unit
        paper = parameters[f"{name}_paper"].value if f"{name}_paper" in parameters else None
        if value is None:
            continue
        error = "" if sigma is None else f"+/- {uncertainty(value, sigma, unit)}"
        numbers = map(
            _ascii,
            (marked(to_resolution(value, sigma, unit), entry.bound), error, quantity(paper, unit)),
        )
        verdict = {True: "pass", False: "FAIL", None: ""}[entry.passed]
        rows.append((name, *numbers, entry.method, verdict))
    value, spread = ("Mean", "Spread") if results.sites else ("Value", "Uncertainty")
    headings = ("Parameter", value, spread, "Paper's", "Method", "Limits")
    if filled := [any(column) for column in zip(*rows, strict=True)]:
        _table(list(compress(headings, filled)), (list(compress(row, filled)) for row in rows))
    if any(row[3] for row in rows):
        say("Paper's: what the published method gives on the same data, for comparison only.")
    if any(entry.bound for entry in results.parameters.values()):
        say("> and < mark a bound: the true value lies on that side. The report says why.")
    if results.sites:
        say("Sites: " + ", ".join(f"{n} {status}" for status, n in results.sites.items() if n))


def show_plan(plan: Plan) -> None:
    """Print the steps, the most that each terminal gets, and the duration."""
    job = plan.job
    say(f"{plan.name}, for {'an NPN' if job.polarity == 'npn' else 'a PNP'}", "bold")
    if plan.simulated:
        say(SIMULATED, "bold magenta")
    steps = ((t.name, str(t.points), clock_time(t.duration), t.describe()) for t in plan.tasks)
    _table(("Step", "Points", "Time", "What it does"), steps)
    rows = []
    for terminal, peaks in plan.peaks().items():
        limit = job.setup.station.limits[terminal]  # type: ignore[index]
        stated = (limit.voltage, limit.current, limit.power) if plan.has_station else (None,) * 3
        cells = (
            format_quantity(peak, unit) + (f" of {format_quantity(most, unit)}" if most else "")
            for peak, most, unit in zip(peaks, stated, "VAW", strict=True)
        )
        rows.append((terminal, *cells))
    if rows:
        say("")
        _table(("At most", "Voltage", "Current", "Power"), rows)
    say("")
    _table(("At most", "At the points", "At any moment", "Limit", "Step"), _junction_rows(plan))
    say("")
    for note in plan.notes:
        say(note, "yellow")
    if methods := [request.method for request in job.sequence.extract]:
        say(f"Then extracts: {', '.join(methods)}")
    if plan.settling:
        celsius = ", ".join(f"{kelvin - ZERO_CELSIUS:g}" for kelvin in plan.settling)
        settling = clock_time(sum(plan.settling.values()))
        say(f"Chuck: {celsius} degC. Its settling, about {settling}, is in the duration.")
    sites = f" for {plan.site_count} sites" if plan.has_sites else ""
    say(f"Duration: about {clock_time(plan.duration)} of instrument time{sites}")
    shortest, longest = map(clock_time, plan.duration_range)
    if shortest != longest:
        say(f"The readings decide: from {shortest} at the shortest to {longest} at the longest.")


def _junction_rows(plan: Plan) -> Iterator[Sequence[str]]:
    steps, at_points, at_any_moment = zip(*plan.stresses(), strict=True)
    for name in ("veb", "vcb", "vce"):
        points, moments = ([getattr(s, name) for s in each] for each in (at_points, at_any_moment))
        limit = getattr(plan.job.setup.station.junction_limits, name, None)
        yield (
            name.upper(),
            *(format_quantity(round(max(volts), 6), "V") for volts in (points, moments)),
            format_quantity(limit, "V") if limit else "none stated",
            steps[moments.index(max(moments))] if max(moments) else "",
        )


def show_available(found: Mapping[str, Mapping[str, str]]) -> None:
    """Print what can be named on the command line."""
    width = max(len(name) for entries in found.values() for name in entries)
    for kind, entries in found.items():
        _table((kind.capitalize().ljust(width), ""), entries.items())
        say("")


def show_findings(findings: Sequence[Finding], *, simulated: bool) -> None:
    """Print each check, with the remedy of a failed one."""
    if simulated:
        say(SIMULATED, "bold magenta")
    for finding in findings:
        mark, style = ("ok  ", "green") if finding.ok else ("FAIL", "bold red")
        if not finding.checked:
            mark, style = "n/a ", "yellow"
        say(f"{mark} {finding.subject}: {finding.detail}", style)
        if finding.remedy:
            say(f"     {finding.remedy}")
