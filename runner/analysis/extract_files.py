"""Extraction from files that already exist: one device's, a wafer's or a lot's."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from shutil import rmtree
from typing import Any

from ...extraction import parse_settings
from ...measurements import UsageError, data_files
from ...measurements.atomic import rename
from ...measurements.files import Reader
from ..observer import Observer
from ..storage.folder import (
    CARD,
    DETAILS,
    REPORT,
    RESULTS,
    SITES,
    STATISTICS,
    TABLE,
    RunFolder,
    is_run,
    named_folder,
    new_folder,
    now,
    numeric_order,
    write_record,
)
from ..storage.method_results import OWN_RESULTS, MethodResult
from ..storage.records import LABELS, RunRecord, RunRequest
from ..storage.wafer_table import tabulate
from .lot import SiteJob, extract_sites
from .request import Request, measurements_in, read_merged, with_earlier_results
from .sequence_methods import Data, save_results, selected_data
from .typical_die import conclude

Source = str | Path | tuple[str, str | Path]


def extract_files(
    method: str,
    sources: Iterable[Source],
    *,
    settings: Mapping[str, object] | None = None,
    out: str | Path | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | Iterable[str] | None = None,
    merge: Iterable[str | Path] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    observer: Observer | None = None,
) -> RunFolder:
    """Run a method on data files, folders of them, or run folders, and return the output folder.

    A source is a path or ``(role, path)``. `columns` and `sheet` are as for `read`, and several
    sheets may be named. `merge` names other extractions whose results the method should keep.
    Wafer runs, or a folder of runs, are extracted site by site: in `jobs` processes, or on the
    Dask cluster at `scheduler`. A refusal stands under ``errors`` in the folder's `results`. The
    method ``results`` works out only a run's own ``results`` again.
    """
    given = [(s[0], Path(s[1])) if isinstance(s, tuple) else (None, Path(s)) for s in sources]
    if method == OWN_RESULTS and settings:
        raise UsageError("a sequence's 'results' have no settings")
    request = Request(
        method,
        {} if method == OWN_RESULTS else parse_settings(method, settings or {}),
        tuple(read_merged(Path(path)) for path in merge),
    )
    if not given:
        raise UsageError("name at least one data file or folder")
    paths = [existing(path) for _, path in given]
    reader = Reader(columns, sheet, several=len(paths) > 1 or paths[0].is_dir())
    in_place = out is not None and len(paths) == 1 and _is_measured(Path(out), paths[0])
    if not any(map(_has_sites, paths)):
        unused = [
            f"{flag} has no effect on the files of one device"
            for flag, value in (("--jobs", jobs), ("--scheduler", scheduler))
            if value
        ]
        return _one_device(request, given, reader, unused, out, in_place)
    for role, path in given:
        if role or not _has_sites(path):
            raise UsageError(f"{path}: wafer runs take no ROLE=, and do not mix with other files")
    return _many_sites(
        request,
        paths,
        reader.finish(),
        out,
        in_place,
        jobs,
        scheduler,
        observer or Observer(),
    )


def existing(path: Path) -> Path:
    """Return a path that the user named, if there is something at it."""
    if not os.path.exists(path):
        raise UsageError(f"{path}: no such file or folder")
    return path


def with_warnings(outcome: MethodResult, warnings: Iterable[str]) -> MethodResult:
    """Return a method's result with more warnings."""
    result = replace(outcome.result, warnings=(*outcome.result.warnings, *warnings))
    return replace(outcome, result=result)


def _is_measured(out: Path, source: Path) -> bool:
    return is_run(out) and out.samefile(source) and bool(RunFolder(out).parsed_record.files)


def _runs_in(path: Path) -> list[Path]:
    """Return the measured runs directly inside a lot's folder."""
    if not path.is_dir() or is_run(path):
        return []
    runs = sorted(filter(is_run, path.iterdir()), key=lambda run: numeric_order(run.name))
    return [child for child in runs if RunFolder(child).parsed_record.files]


def _has_sites(path: Path) -> bool:
    return (is_run(path) and (path / SITES).is_dir()) or bool(
        _runs_in(path) and not data_files(path)
    )


def output_folder(out: str | Path | None, method: str, record: RunRecord) -> Path:
    """Return a folder with the record of an extraction, replacing an earlier extraction only."""
    folder = new_folder(method) if out is None else named_folder(out)
    if is_run(folder):
        _clear_extraction(folder, method)
    elif clash := [n for n in (RESULTS, CARD, TABLE, SITES, REPORT) if (folder / n).exists()]:
        raise UsageError(f"{folder / clash[0]}: would be overwritten. Choose another --out.")
    write_record(
        folder, record.replace(kind="extraction", state="complete", method=method, started=now())
    )
    return folder


def _clear_extraction(folder: Path, method: str) -> None:
    """Remove what an earlier extraction derived, and nothing else. Its card is set aside."""
    old = RunFolder(folder).parsed_record
    sites = [RunFolder(path) for path in folder.glob(f"{SITES}/*")]
    ours = old.kind == "extraction" and (old.method == "verify") == (method == "verify")
    if not ours or any(site.parsed_record.inputs is None for site in sites):
        raise UsageError(f"{folder}: it holds another run. Choose another --out.")
    rmtree(folder / SITES, ignore_errors=True)
    for name in (RESULTS, DETAILS, TABLE, STATISTICS):
        (folder / name).unlink(missing_ok=True)
    if (folder / CARD).exists():
        rename(folder / CARD, folder / f"previous-{CARD}")


def _one_device(
    request: Request,
    given: Sequence[tuple[str | None, Path]],
    reader: Reader,
    warnings: list[str],
    out: str | Path | None,
    in_place: bool,
) -> RunFolder:
    data: Data = []
    run, pick = None, False
    for role, path in given:
        if role is None and is_run(path) and RunFolder(path).parsed_record.files:
            run = RunFolder(path)
            data += selected_data(request.entries(run)[-1], run.measurements())
            pick = True
        else:
            data += [(role, m) if role else m for m in reader.read_all(path)]
            pick |= role is None and path.is_dir()
    warnings = warnings + reader.finish()
    if run and len(given) == 1:
        found = request.run_on_folder(run)
    elif request.method == OWN_RESULTS:
        raise UsageError("'results' takes one run folder, whose sequence defines them")
    else:
        found = [request.run(request.entries(run)[-1], run, data, pick=pick)]
    found[-1] = with_warnings(found[-1], warnings)
    if in_place:
        folder = RunFolder(given[0][1])
        save_results(folder, with_earlier_results(folder, found), simulated=request.simulated)
        wafer = RunFolder(folder.path.resolve().parent.parent)
        if folder.parsed_record.kind == "site" and (wafer.path / TABLE).exists():
            tabulate(wafer)
        return folder
    origins = [measurement.provenance for measurement in measurements_in(data)]
    stated = (origin.temperature for origin in origins if origin.temperature)
    identities = sorted({identity for origin in origins for identity in origin.instruments})
    record = RunRecord(
        inputs=list(dict.fromkeys(os.path.abspath(reader.path_of(o.source)) for o in origins)),
        columns=reader.columns,
        sheets=reader.sheets,
        simulated=request.simulated or any(origin.simulated for origin in origins),
        instruments={str(number): identity for number, identity in enumerate(identities)},
        temperature=float(found[0].settings.get("temperature", 0)) or next(stated, None),
    )
    folder = RunFolder(output_folder(out, request.method, record))
    save_results(folder, found)
    return folder


def _labels_of(runs: Sequence[RunFolder]) -> dict[str, Any]:
    """Return the lots, wafers and operators of several runs, each listed once."""
    given = [run.parsed_record.labels for run in runs]
    values = {name: dict.fromkeys(one[name] for one in given if name in one) for name in LABELS}
    return {name: ", ".join(found) for name, found in values.items() if found}


def _many_sites(
    request: Request,
    paths: list[Path],
    warnings: list[str],
    out: str | Path | None,
    in_place: bool,
    jobs: int | None,
    scheduler: str | None,
    observer: Observer,
) -> RunFolder:
    runs = [RunFolder(run.resolve()) for path in paths for run in _runs_in(path) or [path]]
    names = [run.path.name for run in runs]
    if len(set(names)) < len(names):
        raise UsageError("two of these runs have the same folder name, which must tell them apart")
    if not in_place and out is not None and Path(out).resolve() in map(Path.resolve, paths):
        raise UsageError(f"{out}: this is the lot itself. Choose another --out.")
    work, mixed = [], len({run.parsed_record.temperature for run in runs}) > 1
    for run in runs:
        for site in list(run.sites()) if (run.path / SITES).is_dir() else [run]:
            parts = [run.path.name] if len(runs) > 1 and site is not run else []
            target = Path("_".join([*parts, site.path.name]))
            chuck = run.parsed_record.temperature if mixed else None
            work.append(SiteJob(site.path, target, run.path.name, chuck))
    record = RunRecord(
        inputs=[str(path) for path in paths],
        request=RunRequest(settings=_labels_of(runs)),
        simulated=request.simulated or any(run.parsed_record.simulated for run in runs),
        warnings=warnings
        + [
            f"{run.path.name}: the run is unfinished, so sites are missing"
            for run in runs
            if run.parsed_record.state != "complete"
        ],
    )
    if not all(run.parsed_record.files for run in runs):
        raise UsageError(f"{paths[0]}: this holds results only. Name the run that has the data.")
    folder = paths[0] if in_place else output_folder(out, request.method, record)
    observer.started(folder, record.simulated)
    work = [replace(job, target=folder.resolve() / SITES / job.target) for job in work]
    for done in extract_sites(request, work, jobs, scheduler):
        observer.progress("", request.method, done, len(work))
    conclude(RunFolder(folder), request)
    return RunFolder(folder)
