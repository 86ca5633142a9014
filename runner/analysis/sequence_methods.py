"""Running a sequence's extractions on the data in its folder."""

from collections.abc import Iterable, Mapping
from typing import Any

from ...extraction import ExtractionError, Parameter, Result, extract
from ...measurements import DataError, Measurement, NetworkSweep, Status, UsageError
from ..storage import method_results
from ..storage.folder import RunFolder
from ..storage.method_results import MethodResult
from ..storage.records import Results, StoredExtraction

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
        refusal = str(error)
    return MethodResult(entry.method, result, refusal, entry.settings, entry.limits)


def analyse(folder: RunFolder, start: Mapping[str, Parameter] | None = None) -> Results:
    """Extract what a run or site's own sequence asks for, and save it."""
    record, found = folder.parsed_record, []
    try:
        data = {} if record.bad_contact else folder.measurements()
    except DataError as error:  # one damaged site must not keep the others from finishing
        return save_results(folder, [MethodResult("reading", Result({}), str(error))])
    known: dict[str, Parameter] = {}
    for entry in record.sequence.extract if data else ():
        try:
            outcome = run_method(
                entry, selected_data(entry, data), known=known, start=start or {}, pick=True
            )
        except Exception as error:  # a fault in one method must not end a night's measuring
            cause = str(error) if isinstance(error, UsageError) else f"the method failed: {error!r}"
            outcome = MethodResult(entry.method, Result({}), cause)
        known |= outcome.result.parameters
        found.append(outcome)
    examined = {name for entry in record.sequence.extract for name in entry.steps or ()}
    unexamined = {name: m for name, m in data.items() if name not in examined}
    return save_results(folder, found, _flag_warnings(unexamined))


def save_results(
    folder: RunFolder,
    found: list[MethodResult],
    warnings: Iterable[str] = (),
    simulated: bool = False,
) -> Results:
    """Save what the methods found in a folder whose record is written."""
    record = folder.parsed_record
    results = method_results.summarise(
        found,
        simulated=simulated or record.simulated,
        warnings=[*record.warnings, *warnings],
        errors=[f"bad contact: {record.bad_contact}"] if record.bad_contact else [],
    )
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
