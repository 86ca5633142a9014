"""Starting, resuming and replaying a run."""

import os
from collections import deque
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from shutil import rmtree
from typing import Any

from ...extraction import Parameter
from ...instruments.transport.transcript import Replay
from ...measurements.atomic import PARTIAL_SUFFIX
from ...measurements.errors import BjtbenchError, DataError, UsageError
from ..analysis.sequence_methods import analyse, partners
from ..analysis.typical_die import conclude
from ..observer import Observer
from ..planning.job import checked_against_files, load_job, load_setup, recorded_job
from ..planning.plan import Plan, make_plan
from ..storage.folder import (
    LIVE,
    RECORD,
    REPORT,
    RESULTS,
    SET_ASIDE,
    RunFolder,
    is_run,
    named_folder,
    new_folder,
    now,
    open_run,
    write_record,
)
from ..storage.method_results import parameters_of
from ..storage.records import Results, RunRecord
from .damage import damaged_data, forget_damaged_results, forget_results, set_aside, suspect_data
from .instrument_control import UnsafeError, open_instruments, run_with_safe_shutdown
from .locks import FOLDER_LOCK, folder_lock, station_lock
from .probe_watch import BAD_IN_A_ROW
from .remaining import has_unmeasured_sites, next_files, next_sweep
from .site_loop import SiteLoop


def run(
    sequence: str | Path,
    *,
    station: str | Path | None = None,
    sim: str | Path | None = None,
    wafer: str | Path | None = None,
    settings: Mapping[str, object] | None = None,
    out: str | Path | None = None,
    observer: Observer | None = None,
) -> RunFolder:
    """Check a sequence, measure it, extract what it asks for, and return its folder.

    `sequence`, `sim` and `wafer` are paths or names. With `sim`, no real bus is opened. A method's
    refusal raises nothing: it stands under ``errors`` in the folder's `results`.
    """
    job = load_job(sequence, load_setup(station, sim), wafer, settings or {})
    return run_plan(make_plan(job), out, observer)


def run_plan(plan: Plan, out: str | Path | None, observer: Observer | None) -> RunFolder:
    """Carry a plan out in a new folder."""
    with station_lock(plan.job.setup):
        folder = prepare_empty_folder(out, plan.name)
        with folder_lock(folder):
            _RunAttempt(plan, folder, _new_record(plan), observer).work()
    return RunFolder(folder)


def resume(
    folder: str | Path, *, retry_bad: bool = False, observer: Observer | None = None
) -> RunFolder:
    """Continue a run from its first unfinished step. Sound data is left as it is.

    Damaged data is set aside and measured again, and damaged results are made again.
    With `retry_bad`, sites that were flagged as bad contacts are tried again.
    """
    old = _whole_run(folder)
    plan = make_plan(checked_against_files(recorded_job(old.parsed_record, old.path / RECORD)))
    with station_lock(plan.job.setup), folder_lock(old.path):
        record = RunFolder(old.path).parsed_record  # as it stands now that no one else can write it
        attempt, observer = len(_transcripts(old.path)) + 1, observer or Observer()
        _set_aside_unsound_data(plan, old.path, record, attempt, observer)
        for cause in forget_damaged_results(old, plan.has_sites):
            observer.tell(f"{cause.rstrip('.')}. It is made again.")
        if retry_bad and _forget_bad_contacts(old):
            record.retried_bad_in = [*record.retried_bad_in, attempt]
        extracted = all((folder.path / RESULTS).exists() for folder in (old, *old.sites()))
        if record.state != "complete" or not extracted or has_unmeasured_sites(plan, old.path):
            record.diagnoses_from = record.diagnoses_from or attempt
            # Enough for the site that was under way, and the bad ones that were not flagged yet.
            sites = 1 + BAD_IN_A_ROW * (len(plan.job.wafer.subsites) if plan.job.wafer else 0)
            record.resumed_at = record.resumed_at | {
                str(attempt): next_files(plan, old.path, sites)
            }
            _RunAttempt(plan, old.path, record, observer).work(resumed=True)
    return RunFolder(old.path)


def _set_aside_unsound_data(
    plan: Plan, root: Path, record: RunRecord, attempt: int, observer: Observer
) -> None:
    """The record is written first. So a kill loses no name, and `replay` can do the same."""
    found = suspect_data(root, record) | damaged_data(plan, root, record)
    listed = record.set_aside.get(str(attempt), [])
    if found:
        record.set_aside = record.set_aside | {str(attempt): list(dict.fromkeys([*listed, *found]))}
        record.checksums = {k: value for k, value in record.checksums.items() if k not in found}
        for name, cause in found.items():
            kept = f"kept under {SET_ASIDE}/{attempt} and " if (root / name).exists() else ""
            # The reader's advice, after its first sentence, is for files that cannot be measured.
            text = f"{cause.removeprefix(f'{root}{os.sep}').split('. ')[0].rstrip('.')}."
            record.warnings = [*record.warnings, f"{text} It is {kept}measured again."]
            observer.tell(record.warnings[-1])
        record.state, record.suspect = "stopped", []
        write_record(root, record)
    elif record.suspect:
        record.suspect = []
    set_aside(root, dict.fromkeys([*listed, *found]), attempt)


def _forget_bad_contacts(run: RunFolder) -> int:
    bad = [site.path for site in run.sites() if site.parsed_record.bad_contact]
    for site in bad:
        forget_results(site)
        (site / RECORD).unlink()  # last: it marks the site done
    return len(bad)


def replay(
    folder: str | Path, *, out: str | Path | None = None, observer: Observer | None = None
) -> RunFolder:
    """Run a folder's sequence again, with its bus transcripts in place of the instruments."""
    old = _whole_run(folder)
    plan = make_plan(recorded_job(old.parsed_record, old.path / RECORD))
    if not (recordings := _transcripts(old.path)):
        raise UsageError(f"{old.path}: it has no bus transcript to replay")
    if out is not None and Path(out).resolve() == old.path.resolve():
        raise UsageError(f"{out}: this is the run to replay. Choose another --out.")
    target = prepare_empty_folder(out, plan.name)
    repeated = {"diagnoses_from", "set_aside", "resumed_at", "retried_bad_in"}
    record = _new_record(plan).replace(
        replay_of=str(old.path), **old.parsed_record.model_dump(include=repeated)
    )
    for number, recording in enumerate(recordings, 1):
        # A run may have stopped between a step's last reading and its file. A replay does not.
        for names in (record.set_aside, record.resumed_at):
            set_aside(target, names.get(str(number), ()), number)
        if number in record.retried_bad_in:
            _forget_bad_contacts(RunFolder(target))
        played = Replay(recording)
        try:
            _RunAttempt(plan, target, record, observer).work(resumed=number > 1, recording=played)
        except (BjtbenchError, KeyboardInterrupt):
            # Earlier ones end where the run was cut short.
            if recording == recordings[-1] and not played.refusal:
                raise
        if played.refusal:
            rmtree(target, ignore_errors=True)
            raise UsageError(played.refusal)
    return RunFolder(target)


def _whole_run(folder: str | Path) -> RunFolder:
    found = open_run(folder)
    if found.parsed_record.kind != "run":
        raise UsageError(
            f"{folder}: this is the folder of a {found.parsed_record.kind}, not of a run"
        )
    return found


def _transcript(folder: Path, number: int) -> Path:
    return folder / ("bus.jsonl" if number == 1 else f"bus-{number}.jsonl")


def _transcripts(folder: Path) -> list[Path]:
    found: list[Path] = []
    while (path := _transcript(folder, len(found) + 1)).exists():
        found.append(path)
    return found


def prepare_empty_folder(out: str | Path | None, name: str) -> Path:
    """Return a folder that holds no data. What a run left that measured nothing may be replaced."""
    if out is None:
        return new_folder(name)
    folder = named_folder(out)
    spare = {folder / FOLDER_LOCK}
    if _is_our_run(folder):
        spare.update([folder / RECORD, folder / REPORT, folder / LIVE, *_transcripts(folder)])
    if any(path not in spare and path.suffix != PARTIAL_SUFFIX for path in folder.iterdir()):
        raise UsageError(
            f"{folder}: not empty, and data is never overwritten. Choose another --out, or "
            f"continue an unfinished run with 'bjtbench resume {folder}'."
        )
    with folder_lock(folder):
        for path in _transcripts(folder):
            path.unlink()
    return folder


def _is_our_run(folder: Path) -> bool:
    try:
        return RunFolder(folder).parsed_record.kind == "run"
    except DataError:
        return False


def _new_record(plan: Plan) -> RunRecord:
    files = {task.name: task.file for task in plan.tasks if not task.prompt}
    return plan.job.record().replace(
        kind="run",
        state="running",
        started=now(),
        finished=None,
        instruments={},
        warnings=[],
        files=files,
        diagnoses_from=1,
    )


def _lacks_partners(site: Path) -> bool:
    return not all(is_run(other.path) for other in partners(RunFolder(site)).values())


class _RunAttempt:
    """One start or resumption of a run, until it is complete or stops."""

    def __init__(
        self, plan: Plan, folder: Path, record: RunRecord, observer: Observer | None
    ) -> None:
        self._plan, self._folder, self._record = plan, folder, record
        self._observer = observer or Observer()
        # One site is extracted while the next is measured, starting from the last one's result.
        self._extractor = ThreadPoolExecutor(1)
        self._queue: deque[tuple[str, Future[Results]]] = deque()
        self._waiting: list[Path] = []  # for another device of their die
        self._neighbours: dict[str | None, Mapping[str, Parameter]] = {}  # by sub-site

    def _update_record(self, **changes: Any) -> None:
        for key, value in changes.items():
            setattr(self._record, key, value)
        write_record(self._folder, self._record)

    def work(self, *, resumed: bool = False, recording: Replay | None = None) -> None:
        plan, folder = self._plan, self._folder
        for leftover in list(folder.rglob(f".*{PARTIAL_SUFFIX}")):  # of a killed process
            rmtree(leftover) if leftover.is_dir() else leftover.unlink(missing_ok=True)
        self._update_record(state="running", error=None)
        self._observer.started(folder, plan.simulated)
        for note in plan.notes:
            self._observer.tell(note)
        try:
            for site in RunFolder(folder).sites():
                if _lacks_partners(site.path):  # one is to be measured again
                    forget_results(site.path)
                if not (site.path / RESULTS).exists():
                    self._extract_later(site.path)
            if has_unmeasured_sites(plan, folder):
                self._measure(resumed, recording)
            self._collect(wait=True)
            if self._record.warnings:  # results.json takes them from the record
                self._update_record()
            (conclude if plan.has_sites else analyse)(RunFolder(folder))
        except BaseException as error:
            self._extractor.shutdown(cancel_futures=True)
            with suppress(BjtbenchError):  # the disk may be full
                self._update_record(state="stopped", error=str(error) or type(error).__name__)
            raise
        self._extractor.shutdown()
        self._update_record(state="complete", finished=now())

    def _measure(self, resumed: bool, recording: Replay | None) -> None:
        plan, folder, observer = self._plan, self._folder, self._observer
        attempt = len(_transcripts(folder)) + 1
        transcript = _transcript(folder, attempt)
        bench = {"calibration": next_sweep(plan, folder), "temperature": plan.job.temperature}
        bench["wafer"] = plan.job.wafer
        instruments = None
        try:
            with open_instruments(
                plan.job.setup, observer, transcript=transcript, replay=recording, **bench
            ) as instruments:
                sites = SiteLoop(
                    plan, instruments, folder, self._record, observer, self._extract_later, attempt
                )

                def work() -> None:
                    self._require_same_instruments(instruments.identities)
                    sites.run(resumed=resumed)

                try:
                    run_with_safe_shutdown(instruments, plan.kinds, work)
                except UnsafeError:
                    raise
                except BaseException:
                    sites.lift()
                    raise
        finally:
            self._record.warnings += instruments.warnings if instruments else []

    def _require_same_instruments(self, identities: Mapping[str, str]) -> None:
        for kind, before in (self._record.instruments or {}).items():
            # The first release knew a Nucleus by its name alone, without what follows the colon.
            if not f"{identities.get(kind)}:".startswith(f"{before}:"):
                raise BjtbenchError(
                    f"{self._folder}: the {kind} was '{before}' and is now "
                    f"'{identities.get(kind)}'. Put the first one back, or start a new run."
                )
        self._update_record(instruments=dict(identities))

    def _extract_later(self, site: Path) -> None:
        self._waiting.append(site)
        for ready in [path for path in self._waiting if not _lacks_partners(path)]:
            self._waiting.remove(ready)
            self._queue.append((ready.name, self._extractor.submit(self._extract, ready)))
        self._collect(wait=False)

    def _extract(self, site: Path) -> Results:
        folder = RunFolder(site)
        subsite = folder.parsed_record.site and folder.parsed_record.site.subsite
        results = analyse(folder, self._neighbours.get(subsite))
        if not results.errors:
            self._neighbours[subsite] = parameters_of(results)
        return results

    def _collect(self, *, wait: bool) -> None:
        while self._queue and (wait or self._queue[0][1].done()):
            name, future = self._queue.popleft()
            self._observer.extracted(name, future.result().to_json())
