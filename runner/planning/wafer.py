"""What a wafer map must offer a sequence, and what it adds for each of a die's devices."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from difflib import get_close_matches

from ...measurements.errors import UsageError, suggest
from ..schema.arithmetic import names_in, parse
from ..schema.expansion import Origin
from ..schema.results import ResultError, checked_results, known_results
from ..schema.sequence import ResultEntry, Step
from ..schema.wafer_map import MAX_SITES
from .bias_plan import located
from .job import Job
from .switching import pins_differ, routed_job, switches_meter, switching_notes


def device_jobs(job: Job) -> dict[str, Job]:
    """Return each sub-site's job where they differ, or else the one job under the name ''."""
    wafer, at = job.wafer, job.wafer_origin
    if wafer is None or at is None:
        return {"": routed_job(job, None)}
    if not (job.devices or wafer.results or job.setup.station.switch_matrix):
        return {"": job}
    jobs = {name: job.devices.get(name, job) for name in wafer.subsites}
    for name, own in jobs.items():
        _require_comparable(job, own, next(iter(jobs.values())), at.below("subsites").below(name))
        jobs[name] = replace(own, notes=job.notes)
    for name, entry in (wafer.results or {}).items():
        jobs |= _with_die_result(jobs, name, entry, at.below("results").below(name))
    for name in job.devices:
        values = (wafer.devices[name].settings or {}).items()
        own = ", ".join([jobs[name].polarity.upper(), *(f"{k} = {value}" for k, value in values)])
        jobs[name] = _with_note(jobs[name], f"The sub-site '{name}' has steps of its own: {own}.")
    return {name: routed_job(own, name) for name, own in jobs.items()}


def _with_note(job: Job, note: str) -> Job:
    return replace(job, notes=(*job.notes, note))


def _require_comparable(job: Job, own: Job, first: Job, at: Origin) -> None:
    def on_dummies(job: Job) -> list[Step]:
        return [step for step in job.sequence.steps if step.probes != "device"]

    if own.polarity != job.polarity and own.sequence.steps == job.sequence.steps:
        message = "the sequence is not mirrored for it. Add 'written_for: npn' (or pnp) there."
        raise at.error(message, "polarity")
    if own.sequence.chuck_temperatures != job.sequence.chuck_temperatures:
        raise at.error("the chuck's temperatures are the same for all devices", "set")
    if on_dummies(own) != on_dummies(first):
        raise at.error("all devices share the dummies, so their steps cannot differ", "set")


def _with_die_result(
    jobs: Mapping[str, Job], name: str, entry: ResultEntry, at: Origin
) -> dict[str, Job]:
    """Return the job of the last device that a result uses, which is the one that reports it."""
    if entry.step or entry.at:
        raise at.error("a map's result is made of the sequence's results, not of a step's columns")
    with located(at, "value"):
        used = [text.partition(".") for text in names_in(parse(entry.value))]
    if not used or not all(result for _, _, result in used):
        example = f"{next(iter(jobs))}.VBE_ON"
        raise at.error(f"give each result with its sub-site, as in {example}", "value")
    for subsite, _, _ in used:
        if subsite not in jobs:
            raise at.error(f"there is no sub-site '{subsite}'. {suggest(subsite, jobs)}", "value")
    last = max((subsite for subsite, _, _ in used), key=list(jobs).index)
    job = jobs[last]
    known = known_results(job.sequence)
    for subsite, _, result in used:
        theirs = known_results(jobs[subsite].sequence)
        if result in theirs:
            known[f"{subsite}.{result}"] = theirs[result]
        elif get_close_matches(result, theirs, cutoff=0.85):
            raise at.error(f"there is no result '{result}'. {suggest(result, theirs)}", "value")
        else:  # one map serves many sequences
            note = f"The map's {name} is left out: this sequence gives no {result}."
            return {last: _with_note(job, note)}
    try:
        added = checked_results(job.sequence.model_copy(update={"results": {name: entry}}), known)
    except ResultError as error:
        raise at.error(str(error), *error.below) from None
    sequence = job.sequence.model_copy(update={"results": job.sequence.results | added})
    return {last: replace(job, resolved=replace(job.resolved, sequence=sequence))}


@contextmanager
def for_subsite(name: str) -> Iterator[None]:
    """Say which sub-site a refusal is about."""
    try:
        yield
    except UsageError as error:
        raise (UsageError(f"{error}\n(for the sub-site '{name}')") if name else error) from None


def check_wafer(job: Job, steps: Sequence[Step]) -> list[str]:
    """Refuse a map on which `steps` cannot run, and return notes for the operator."""
    wafer, at, station = job.wafer, job.wafer_origin, job.setup.station
    notes = [*job.notes, *switching_notes(station)]
    if wafer is None or at is None:
        return notes
    count = len(wafer.dies) * len(wafer.subsites) * (len(job.sequence.chuck_temperatures) or 1)
    if count > MAX_SITES:
        raise at.error(f"this is {count} sites; a run may have {MAX_SITES}", "dies")
    for step in steps:
        if step.probes != "device" and getattr(wafer.dummies, step.probes, None) is None:
            example = "dummies: {die: [0, 0], open: 1, short: 2}"
            message = f"the step '{step.name}' needs the {step.probes} dummy. Add '{example}'."
            raise at.error(message, "dummies")
    if pins_differ(job) and not station.switch_matrix:
        notes.append("With no switch matrix, the operator is asked to connect each device's pins.")
    if any(step.prompt or (step.cv and not switches_meter(station)) for step in steps):
        notes.append("A prompt or a C-V step will wait for the operator at every site.")
    return notes
