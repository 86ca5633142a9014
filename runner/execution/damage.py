"""Checking the files that a resumed run would skip, and setting damaged data aside."""

import csv
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from ...measurements import DataError, NetworkSweep, read
from ...measurements.atomic import rename, write_atomic
from ..planning.plan import Plan, Task
from ..schema.wafer_map import sites_at
from ..storage import method_results
from ..storage.added import added_paths, next_added_path
from ..storage.decisions import DECISIONS, read_decisions
from ..storage.folder import (
    CARD,
    DETAILS,
    RECORD,
    REPORT,
    RESULTS,
    SET_ASIDE,
    SITES,
    STATISTICS,
    TABLE,
    RunFolder,
    is_run,
    make_folder,
)
from ..storage.records import RunRecord
from .remaining import dummy_folder, site_folder

_DERIVED = (REPORT, RESULTS, DETAILS, CARD)


def checksum(path: Path) -> str:
    """Return the CRC-32 of a data file, or of a Touchstone folder's table and networks."""
    value = 0
    files = [path / "bias.csv", *sorted(path.glob("[0-9]*.s2p"))] if path.is_dir() else [path]
    for file in files:
        try:
            # A copy through Windows or git may change the line ends, and no number.
            value = zlib.crc32(file.read_bytes().replace(b"\r\n", b"\n"), value)
        except OSError as error:
            raise DataError(f"{file}: cannot be read: {error.strerror}") from None
    return f"{value:08x}"


def damaged_data(plan: Plan, root: Path, record: RunRecord) -> dict[str, str]:
    """Return what is wrong with each raw file that is damaged or lost, by its path in `root`."""
    found: dict[Path, str] = {}
    complete = record.state == "complete"
    for chuck in plan.chucks:
        shared = (task for task in plan.tasks if plan.shared(task))
        found |= _damaged_steps(shared, dummy_folder(root, chuck), root, record.checksums, False)
        for site in sites_at(plan.job.wafer, chuck):
            folder, tasks = site_folder(root, site), plan.of(site.subsite).tasks
            if not site.name:
                found |= _damaged_steps(tasks, root, root, record.checksums, complete)
                continue
            own = None
            if is_run(folder):
                try:
                    own = RunFolder(folder).parsed_record
                except DataError as error:
                    found[folder / RECORD] = str(error)
            elif complete:
                found[folder] = f"{folder}: its {RECORD} is missing"
                continue
            if not (own and own.bad_contact):
                sums = own.checksums if own else {}
                found |= _damaged_steps(tasks, folder, folder, sums, own is not None)
    return {path.relative_to(root).as_posix(): reason for path, reason in found.items()}


def suspect_data(root: Path, record: RunRecord) -> dict[str, str]:
    """Return the files during whose measurement a probe may have broken.

    A step is cleared by a method that examined it, at a site that passed with no warning.
    """
    found = {}
    for name in record.suspect:
        site = RunFolder((root / name).parent)
        with suppress(DataError):
            results, extract = site.parsed_results, site.parsed_record.sequence.extract
            examined = any(e.steps is None or Path(name).stem in e.steps for e in extract)
            if examined and results and results.passed and not results.warnings:
                continue
        found[name] = f"{root / name}: the probe may have broken while it was measured"
    return found


def _damaged_steps(
    tasks: Iterable[Task], folder: Path, base: Path, checksums: Mapping[str, str], finished: bool
) -> Iterator[tuple[Path, str]]:
    """`checksums` are by the path from `base`. A killed run did not get to save its last ones."""
    skipped, is_sound = [], True
    try:
        skipped = read_decisions(folder).skipped
    except DataError as error:
        yield folder / DECISIONS, str(error)
    measured = [task for task in tasks if not task.prompt and task.name not in skipped]
    files = [
        (i, t, p) for i, t in enumerate(measured) for p in _files(folder / t.file, base, checksums)
    ]
    for index, task, path in files:
        stated = checksums.get(path.relative_to(base).as_posix())
        if cause := _damage(path, task, stated, finished):
            later = [t for t in measured[index + 1 :] if t.probes == "device"]
            if task.probes == "device" and any((folder / t.file).exists() for t in later):
                # Measured again after a stress, a "before" would hide the drift.
                first = cause.split(". ")[0].rstrip(".")
                cause = f"{first} (the steps after it have run, and may have changed the device)"
            is_sound = False
            yield path, cause
    if not is_sound and (folder / DECISIONS).exists():
        yield folder / DECISIONS, f"{folder / DECISIONS}: it may rest on damaged data"


def _files(first: Path, base: Path, checksums: Mapping[str, str]) -> list[Path]:
    """Return a step's own file, and those that were added to it, lost ones included."""
    place = f"{next_added_path(first).parent.relative_to(base).as_posix()}/"
    known = (base / name for name in checksums if name.startswith(place))
    return list(dict.fromkeys([first, *added_paths(first), *known]))


def _damage(path: Path, task: Task, stated: str | None, finished: bool) -> str | None:
    try:
        if not path.exists():
            return f"{path}: it is missing" if finished or stated else None
        if stated is None or stated != checksum(path):
            _require_whole(path, task)
            return f"{path}: it has changed since it was measured" if stated else None
    except DataError as error:
        return str(error)
    return None


def _require_whole(path: Path, task: Task) -> None:
    data = read(path)
    if "step" not in data.provenance.notes:
        raise DataError(f"{path}: the comments that the run wrote at its top are gone")
    if task.rf and not (isinstance(data, NetworkSweep) and len(data.frequency) == task.rf.points):
        raise DataError(f"{path}: truncated: it does not have its {task.rf.points} frequencies")


def set_aside(root: Path, names: Iterable[str], attempt: int) -> None:
    """Move raw files out of the way, keeping them, so that the run measures them again."""
    for name in names:
        path = root / name
        if not path.resolve().is_relative_to(root.resolve()) or path.resolve() == root.resolve():
            raise DataError(f"{root / RECORD}: '{name}' is not a file of this run")
        forget_results(root)
        parts = Path(name).parts
        if parts[0] == SITES and len(parts) > 2:  # the record first: it marks the site done
            _move(root, Path(*parts[:2], RECORD), attempt)
            forget_results(root.joinpath(*parts[:2]))
        _move(root, Path(name), attempt)


def _move(root: Path, name: Path, attempt: int) -> None:
    source, target = root / name, root / SET_ASIDE / str(attempt) / name
    if not source.exists():
        return
    while target.exists():
        target = target.with_name(f"{target.name}_")
    make_folder(target.parent)
    try:
        rename(source, target)
    except OSError as error:
        raise DataError(f"{source}: cannot be set aside: {error.strerror}") from None


def forget_results(folder: Path) -> None:
    """Remove what was derived from a folder's data, so that it is made again."""
    for name in (*_DERIVED, TABLE, STATISTICS):
        (folder / name).unlink(missing_ok=True)


def forget_damaged_results(run: RunFolder, has_sites: bool) -> list[str]:
    """Remove the derived files of each folder in which one is damaged, and return the causes."""
    causes = []
    for folder in (*run.sites(), run):
        try:
            if has_sites and folder is run:
                _require_tables(run)
            else:
                causes += _check_results(folder)
        except DataError as error:
            causes.append(str(error).removesuffix(" Extract again to remake it."))
            forget_results(folder.path)
            forget_results(run.path)
        with suppress(OSError):
            if b"</html>" not in (folder.path / REPORT).read_bytes()[-100:]:
                (folder.path / REPORT).unlink()
    return causes


def _check_results(folder: RunFolder) -> list[str]:
    """Raise for damaged results. A card that differs may be the user's own work, so it is kept."""
    if folder.parsed_results is None:
        return []
    if not (folder.path / DETAILS).exists():
        raise DataError(f"{folder.path / DETAILS}: it is missing")
    cards = [found.result.card for found in method_results.load(folder.path) if found.result.card]
    card = folder.path / CARD
    if not cards or (card.exists() and _text(card) in cards):
        return []
    cause = f"{card}: it is missing"
    if card.exists():
        write_atomic(card.with_name(f"previous-{CARD}"), card.read_bytes())
        cause = f"{card}: it is not the extracted card, and is kept as previous-{CARD}"
    write_atomic(card, cards[-1])
    return [cause]


def _require_tables(run: RunFolder) -> None:
    if (results := run.parsed_results) is None:
        return
    counts = {TABLE: sum((results.sites or {}).values()), STATISTICS: len(results.statistics)}
    for name, count in counts.items():
        text, rows = _text(run.path / name), []
        with suppress(csv.Error):
            rows = list(csv.reader(text.splitlines(keepends=True)))
        if len(rows) != count + 1 or len(set(map(len, rows))) != 1 or not text.endswith("\n"):
            raise DataError(f"{run.path / name}: it does not have its {count} rows")


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError as error:
        raise DataError(f"{path}: cannot be read: {error.strerror}") from None
