"""What a page says of its folder: a title, whether the run is finished, and where it came from."""

from typing import Any

from ..runner.storage.folder import (
    CARD,
    DETAILS,
    RECORD,
    RESULTS,
    STATISTICS,
    TABLE,
    RunFolder,
    is_run,
)
from ..runner.storage.records import RunRecord, SitePlace
from .quantities import celsius

_MOST_INPUTS = 40  # run.json has them all


def heading(run: RunFolder) -> dict[str, Any]:
    """Return what every report's template needs."""
    record, results = run.parsed_record, run.parsed_results
    sequence = record.sequence
    name = sequence.name or record.method
    is_site = record.kind == "site"
    files = (RESULTS, CARD, TABLE, STATISTICS, DETAILS, RECORD)
    return {
        "title": f"{name} at {run.path.name}".removeprefix(" at ") if is_site else name,
        "description": sequence.description,
        "is_site": is_site,
        "labels": _labels(run),
        "simulated": record.simulated or bool(results and results.simulated),
        "unfinished": _unfinished(record),
        "errors": list(results.errors if results else ()),
        "warnings": list(results.warnings if results else record.warnings),
        "facts": {label: value for label, value in _facts(record).items() if value},
        "files": [name for name in files if (run.path / name).exists()],
    }


def _labels(run: RunFolder) -> str:
    """Return the lot, the wafer and the operator, as ``--set`` gave them to the run."""
    record, wafer = run.parsed_record, run.path.resolve().parent.parent
    if record.kind == "site" and is_run(wafer):
        record = RunFolder(wafer).parsed_record
    return " · ".join(f"{name.capitalize()} {value}" for name, value in record.labels.items())


def _unfinished(record: RunRecord) -> str:
    state = record.state
    if state == "complete":
        return ""
    if state == "stopped":
        return f"It stopped: {str(record.error).replace('KeyboardInterrupt', 'interrupted')}"
    return f"It is still {state}, or it was killed."


def _facts(record: RunRecord) -> dict[str, list[str]]:
    site, request = record.site or SitePlace(), record.request
    temperature, inputs = record.temperature, list(record.inputs or ())
    if len(inputs) > _MOST_INPUTS:
        inputs[_MOST_INPUTS:] = [f"and {len(inputs) - _MOST_INPUTS} more"]
    chucks = record.sequence.chuck_temperatures if record.site is None else None
    kelvins = chucks or ([temperature] if temperature else [])
    facts = {
        "Started": _time(record.started),
        "Finished": _time(record.finished),
        "Sequence": request.sequence,
        "Settings": [f"{name} = {value}" for name, value in request.settings.items()],
        "Station": record.station.name,
        "Simulated device": request.sim,
        "Wafer map": request.wafer,
        "Wafer": site.wafer,
        "Die": site.x is not None and f"x = {site.x}, y = {site.y}",
        "Sub-site": site.subsite,
        "Polarity": (record.polarity or "").upper(),
        "Temperature": [f"{celsius(kelvin)} ({kelvin:g} K)" for kelvin in kelvins],
        "Instruments": list((record.instruments or {}).values()),
        "Inputs": inputs,
        "Replay of": record.replay_of,
        "Written by": f"bjtbench {record.bjtbench}",
    }
    return {label: [v] if v and isinstance(v, str) else v for label, v in facts.items()}


def _time(stamp: str | None) -> str:
    return (stamp or "").replace("T", " ")
