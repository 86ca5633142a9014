"""Running a sequence's extractions on the data in its folder."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from ...extraction import ExtractionError, Parameter, Result, extract, methods
from ...measurements import DataError, Measurement, NetworkSweep, Status, UsageError
from ..schema.arithmetic import names_in, parse
from ..schema.results import prefixed
from ..storage import method_results
from ..storage.added import COPIED_FROM
from ..storage.decisions import Decisions, read_decisions
from ..storage.folder import RunFolder, is_run
from ..storage.method_results import MethodResult
from ..storage.records import Results, RunRecord, StoredExtraction
from .sequence_results import as_parameter, evaluate, own_results

Data = list[Measurement | tuple[str, Measurement]]


def selected_data(entry: StoredExtraction, data: Mapping[str, Measurement]) -> Data:
    """Return the steps that an ``extract`` entry names, with the roles that it gives."""
    roles = {role: step for role, step in entry.roles.items() if step in data}
    named = data if entry.steps is None else entry.steps
    others = [step for step in named if step in data and step not in roles.values()]
    return [*((role, data[step]) for role, step in roles.items()), *(data[s] for s in others)]


def with_units(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return settings that are already in SI, marked so that a low temperature is not doubted."""
    return {k: f"{v!r} K" if k == "temperature" else v for k, v in settings.items()}


def run_method(entry: StoredExtraction, data: Data, **options: Any) -> MethodResult:
    """Run one method. A refusal is returned, not raised."""
    result, refusal = Result({}), None
    try:
        result = extract(entry.method, data, with_units(entry.settings), **options)
    except (ExtractionError, DataError) as error:
        result, refusal = Result({}, error.warnings), str(error)
    return MethodResult(entry.method, result, refusal, entry.settings, entry.limits, entry.prefix)


def analyse(folder: RunFolder, start: Mapping[str, Parameter] | None = None) -> Results:
    """Extract what a run or site's own sequence asks for, and save it."""
    record = folder.parsed_record
    try:
        data = {} if record.bad_contact else folder.measurements()
        skipped = set(read_decisions(folder.path).skipped)
    except DataError as error:  # one damaged site must not keep the others from finishing
        return save_results(folder, [MethodResult("reading", Result({}), str(error))])
    if not data:
        return save_results(folder, [])
    entries = [e for e in extract_entries(record) if not steps_of(e, record) & skipped]
    record = record.replace(files={s: f for s, f in record.files.items() if s not in skipped})
    found = run_methods(entries, data, start)
    found += own_results(record, data, parameters_in(found) | partner_results(folder))
    examined = {name for entry in record.sequence.extract for name in entry.steps or ()}
    examined |= {entry.step for entry in record.sequence.results.values()}
    unexamined = {name: m for name, m in data.items() if name not in examined}
    told = [text for measured in data.values() for text in measured.provenance.warnings]
    told += [
        f"step '{name}' is measured once per wafer: its readings are those of {site}"
        for name, measured in data.items()
        if (site := measured.provenance.notes.get(COPIED_FROM))
    ]
    return save_results(folder, found, [*told, *_flag_warnings(unexamined)])


def extract_entries(record: RunRecord) -> list[StoredExtraction]:
    """Return a run's ``extract`` entries.

    Where a method runs again on other steps, the later results would replace the earlier. So the
    earlier entry takes its first step's name as a prefix.
    """
    entries = list(record.sequence.extract)
    for index, entry in enumerate(entries):
        same = [
            e for e in entries[index + 1 :] if (e.method, e.prefix) == (entry.method, entry.prefix)
        ]
        if entry.steps and same and not set(entry.steps) & set(same[-1].steps or entry.steps):
            entries[index] = entry.replace(prefix=entry.steps[0])
    return entries


def parameters_in(found: Iterable[MethodResult]) -> dict[str, Parameter]:
    """Return all results by name. Of two with one name, the later stands."""
    return {name: parameter for one in found for name, parameter in one.parameters.items()}


def known_to(entry: StoredExtraction, earlier: Iterable[MethodResult]) -> dict[str, Parameter]:
    """Return the earlier results that a method may use: those without a prefix, or with its own."""
    usable = (found.result.parameters for found in earlier if found.prefix in (None, entry.prefix))
    return {name: parameter for parameters in usable for name, parameter in parameters.items()}


def steps_of(entry: StoredExtraction, record: RunRecord) -> set[str]:
    """Return the steps that an entry reads."""
    return {*(record.files if entry.steps is None else entry.steps), *entry.roles.values()}


def names_given_by(entry: StoredExtraction) -> set[str]:
    """Return the results that an entry may give."""
    return {prefixed(entry.prefix, own) for own in methods()[entry.method].parameters}


def run_methods(
    entries: Iterable[StoredExtraction],
    data: Mapping[str, Measurement],
    start: Mapping[str, Parameter] | None = None,
    known: Mapping[str, Parameter] | None = None,
) -> list[MethodResult]:
    """Run entries in order, each with the results before it. A refusal is returned, not raised."""
    found: list[MethodResult] = []
    for entry in entries:
        options = {"known": {**(known or {}), **known_to(entry, found)}, "start": start or {}}
        try:
            found.append(run_method(entry, selected_data(entry, data), pick=True, **options))
        except Exception as error:  # a fault in one method must not end a night's measuring
            cause = str(error) if isinstance(error, UsageError) else f"the method failed: {error!r}"
            found.append(MethodResult(entry.method, Result({}), cause, prefix=entry.prefix))
    return found


def earlier_result(record: RunRecord, data: Mapping[str, Measurement], name: str) -> Parameter:
    """Return one result from the steps that are measured so far, or raise `ExtractionError`."""
    entries, needed, waiting = record.sequence.results, set[str](), [name]
    while waiting:
        if (used := waiting.pop()) not in needed:
            needed.add(used)
            waiting += names_in(parse(entries[used].value)) if used in entries else []
    planned = extract_entries(record)
    giving = [index for index, entry in enumerate(planned) if names_given_by(entry) & needed]
    found = run_methods(planned[: max(giving, default=-1) + 1], data)
    parameters = parameters_in(found)
    estimates = evaluate(
        record, {n: e for n, e in entries.items() if n in needed}, data, parameters
    )
    if name in estimates:
        return as_parameter(estimates[name], entries[name])
    if name not in parameters:
        refusal = next((one.refusal for one in reversed(found) if one.refusal), None)
        raise ExtractionError(refusal or "the data did not determine it")
    return parameters[name]


def partners(site: RunFolder) -> dict[str, RunFolder]:
    """Return the site behind each name such as ``small.VBE_ON`` in a site's ``results``."""
    record = site.parsed_record
    if record.site is None or not record.site.subsite:
        return {}
    die = record.site.name.removesuffix(record.site.subsite)
    return {
        name: RunFolder(site.path.with_name(die + name.partition(".")[0]))
        for entry in record.sequence.results.values()
        for name in names_in(parse(entry.value))
        if "." in name
    }


def partner_results(site: RunFolder) -> dict[str, Parameter]:
    """Return those results, from the raw data, so that the order of extraction does not matter."""
    found = {}
    for name, other in partners(site).items():
        with suppress(DataError, ExtractionError):  # that site's own results give the reason
            if is_run(other.path) and not other.parsed_record.bad_contact:
                own = name.partition(".")[2]
                found[name] = earlier_result(other.parsed_record, other.measurements(), own)
    return found


def save_results(
    folder: RunFolder,
    found: list[MethodResult],
    warnings: Iterable[str] = (),
    simulated: bool = False,
) -> Results:
    """Save what the methods found in a folder whose record is written."""
    record = folder.parsed_record
    try:
        decisions = read_decisions(folder.path)
    except DataError as error:
        decisions, warnings = Decisions(), [*warnings, str(error)]
    results = method_results.summarise(
        found,
        simulated=simulated or record.simulated,
        warnings=[*record.warnings, *warnings, *decisions.warnings],
        errors=[f"bad contact: {record.bad_contact}"] if record.bad_contact else [],
    )
    if decisions.skipped:
        results = results.replace(passed=False)
    method_results.save(folder.path, found, results, durable=bool(record.files))
    return results


def _flag_warnings(data: Mapping[str, Measurement]) -> Iterable[str]:
    """Say what the instruments flagged in steps that no method looks at."""
    faults = {
        "in compliance": Status.COMPLIANCE,
        "overflowed or invalid": Status.OVERFLOW | Status.INVALID,
        "oscillating": Status.OSCILLATION,
    }
    for name, measurement in data.items():
        sweep = measurement.bias if isinstance(measurement, NetworkSweep) else measurement
        for what, flags in faults.items():
            if count := int(sweep.flagged(flags).sum()):
                yield f"step '{name}': {count} of {len(sweep)} points are {what}"
