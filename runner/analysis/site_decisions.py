"""What is decided between a site's steps: to measure more, to copy a step, or to skip the rest."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from ...extraction import Result
from ...measurements import DataError, Measurement, read, write
from ..planning.task import Task
from ..planning.until import Goal, Part, joined
from ..schema.arithmetic import names_in, parse
from ..schema.results import COLUMN_UNITS, in_order
from ..storage.added import COPIED_FROM, Repeats, with_notes
from ..storage.decisions import GoalOutcome, add_decisions, read_decisions
from ..storage.folder import RunFolder, is_run
from ..storage.method_results import limit_failures
from ..storage.records import RunRecord
from .precision import Pursuit, Stop
from .sequence_methods import (
    extract_entries,
    known_to,
    names_given_by,
    parameters_in,
    run_methods,
    steps_of,
)
from .sequence_results import own_results

AddPass = Callable[[Task, Sequence[range]], None]  # measures these rows of a step, and saves them


def steps_in(folder: Path, record: RunRecord) -> dict[str, Repeats]:
    """Return the readings of the steps that a site has so far."""
    paths = {step: folder / file for step, file in record.files.items()}
    return {step: Repeats.read(path) for step, path in paths.items() if path.exists()}


def means_in(folder: Path, record: RunRecord) -> dict[str, Measurement]:
    """Return those steps as the methods take them."""
    return {name: step.mean() for name, step in steps_in(folder, record).items()}


def pursue(goal: Goal, folder: Path, record: RunRecord, add_pass: AddPass) -> str:
    """Add readings until the goal is met or given up. Save how it ended; return that if met."""
    if str(goal.entry) in read_decisions(folder).until:
        return ""
    *earlier, entry = extract_entries(record)[: goal.entry + 1]
    steps = steps_in(folder, record)
    if next(reversed(steps)) != goal.after:  # resumed after later steps, which may have aged it
        goal = replace(goal, parts=())
    known = known_to(entry, run_methods(earlier, means_in(folder, record)))

    def extractor(data: Mapping[str, Measurement]) -> Result:
        return run_methods([entry], data, known=known)[0].result

    pursuit = Pursuit(goal, extractor)
    while not isinstance(more := pursuit.next_round(steps), Stop):
        # Step by step, so that cables are moved as seldom as can be.
        for name, group in groupby(more, lambda part: part.task.name):
            own = list(group)
            for turn in range(max(more[part] for part in own)):
                parts: list[Part] = []
                for part in own:
                    if more[part] > turn and pursuit.has_time_for([*parts, part], steps):
                        parts.append(part)
                if parts:
                    add_pass(joined(parts), [part.rows for part in parts])
                    steps[name] = steps[name].with_latest(folder / record.files[name])
    outcome = {str(goal.entry): GoalOutcome(met=more.met, text=more.text)}
    add_decisions(folder, until=read_decisions(folder).until | outcome)
    return more.text if more.met else ""


def _decidable(record: RunRecord, measured: Collection[str]) -> tuple[list[int], list[str]]:
    """Return the ``extract`` entries and the ``results`` that need no step but these."""
    missing = set(record.files) - set(measured)
    entries, results = extract_entries(record), record.sequence.results
    ready = [i for i, entry in enumerate(entries) if not steps_of(entry, record) & missing]
    names = {*COLUMN_UNITS, *(name for i in ready for name in names_given_by(entries[i]))}
    names -= {n for i, e in enumerate(entries) if i not in ready for n in names_given_by(e)}
    for name in in_order({name: entry.value for name, entry in results.items()}):
        entry = results[name]
        if entry.step not in missing and names.issuperset(names_in(parse(entry.value))):
            names.add(name)
    return ready, [name for name in results if name in names]


def skip_after_failure(
    folder: Path, record: RunRecord, previous: Task | None, left: Sequence[Task]
) -> bool:
    """If the site has failed a limit by now, save that the tasks `left` are skipped."""
    steps = [task for task in left if not task.prompt]
    if not steps or any((folder / task.file).exists() for task in steps):  # a resumed ``until``
        return False
    if previous and not previous.prompt and not _completes_a_limit(record, previous.name):
        return False
    if failure := failed_limit(folder, record):
        add_decisions(folder, skipped=[task.name for task in steps], failure=failure)
    return bool(failure)


def _completes_a_limit(record: RunRecord, step: str) -> bool:
    """Return whether some limit can be judged after this step, and could not before it."""
    order = list(record.files)

    def limited(measured: Collection[str]) -> int:
        entries, results = _decidable(record, measured)
        judged = [record.sequence.extract[index].limits for index in entries]
        judged += [record.sequence.results[name].limits for name in results]
        return sum(map(bool, judged))

    return limited(order[: order.index(step) + 1]) > limited(order[: order.index(step)])


def failed_limit(folder: Path, record: RunRecord) -> str | None:
    """Return the first limit that a site fails, among those whose steps are all measured."""
    data = means_in(folder, record)
    ready, names = _decidable(record, data)
    entries = [extract_entries(record)[i] for i in ready]
    results = {name: record.sequence.results[name] for name in names}
    if not any(entry.limits for entry in (*entries, *results.values())):
        return None
    found = run_methods(entries, data)
    if results:
        part = record.replace(sequence=record.sequence.replace(results=results))
        found += own_results(part, data, parameters_in(found))
    return next((text for one in found for text in limit_failures(one).values() if text), None)


class OncePerWafer:
    """Copies ``once_per_wafer`` steps from the first finished site that fails no limit."""

    def __init__(self) -> None:
        self._verdicts: dict[Path, bool] = {}

    def copy(self, folders: Iterable[Path], target: Path) -> bool:
        """Write `target` from one of these sites, or return False if none has it."""
        for folder in folders:
            if folder not in self._verdicts and is_run(folder):
                self._verdicts[folder] = _is_sound(folder)
            if self._verdicts.get(folder) and (folder / target.name).exists():
                write(with_notes(read(folder / target.name), {COPIED_FROM: folder.name}), target)
                return True
        return False


def _is_sound(folder: Path) -> bool:
    try:
        record = RunFolder(folder).parsed_record
        return not (record.bad_contact or failed_limit(folder, record))
    except DataError:
        return False
