"""Running a sequence's extractions on the data in its folder."""

from collections.abc import Iterable, Mapping
from typing import Any

from ..extraction import ExtractionError, Parameter, Result, extract
from ..measurements import DataError, Measurement, NetworkSweep, Status, UsageError
from . import outcomes
from .folder import RunFolder
from .outcomes import Outcome

Data = list[Measurement | tuple[str, Measurement]]


def chosen(request: Mapping[str, Any], data: Mapping[str, Measurement]) -> Data:
    """Return the steps that a recorded ``extract`` entry names, with the roles that it gives."""
    roles = {role: step for role, step in request.get("roles", {}).items() if step in data}
    steps = [s for s in request.get("steps", data) if s in data and s not in roles.values()]
    return [*((role, data[step]) for role, step in roles.items()), *(data[s] for s in steps)]


def with_units(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return settings that are already in SI, marked so that a low temperature is not doubted."""
    return {k: f"{v!r} K" if k == "temperature" else v for k, v in settings.items()}


def attempt(request: Mapping[str, Any], data: Data, **options: Any) -> Outcome:
    """Run one method. A refusal is an outcome too."""
    method, settings = request["method"], request.get("settings", {})
    result, refusal = Result({}), None
    try:
        result = extract(method, data, with_units(settings), **options)
    except (ExtractionError, DataError) as error:
        refusal = str(error)
    return Outcome(method, result, refusal, settings, request.get("limits", {}))


def analyse(folder: RunFolder, start: Mapping[str, Parameter] | None = None) -> dict[str, Any]:
    """Extract what a run or site's own sequence asks for, and save it."""
    record, found = folder.record, []
    try:
        data = {} if record.get("bad_contact") else folder.measurements()
    except DataError as error:  # one damaged site must not keep the others from finishing
        return conclude(folder, [Outcome("reading", Result({}), str(error))])
    known: dict[str, Parameter] = {}
    for request in record["sequence"]["extract"] if data else ():
        try:
            outcome = attempt(
                request, chosen(request, data), known=known, start=start or {}, pick=True
            )
        except Exception as error:  # a fault in one method must not end a night's measuring
            cause = str(error) if isinstance(error, UsageError) else f"the method failed: {error!r}"
            outcome = Outcome(request["method"], Result({}), cause)
        known |= outcome.result.parameters
        found.append(outcome)
    examined = {name for request in record["sequence"]["extract"] for name in request["steps"]}
    unexamined = {name: m for name, m in data.items() if name not in examined}
    return conclude(folder, found, _flag_warnings(unexamined))


def conclude(
    folder: RunFolder, found: list[Outcome], warnings: Iterable[str] = (), simulated: bool = False
) -> dict[str, Any]:
    """Save outcomes in a folder whose record is written, and return ``results.json``."""
    record = folder.record
    fault = record.get("bad_contact")
    results = outcomes.summarise(
        found,
        simulated=simulated or record["simulated"],
        warnings=[*record.get("warnings", ()), *warnings],
        errors=[f"bad contact: {fault}"] if fault else [],
    )
    outcomes.save(folder.path, found, results, durable="files" in record)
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
