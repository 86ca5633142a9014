"""What a page says of its folder: a title, whether the run is finished, and where it came from."""

from collections.abc import Mapping
from typing import Any

from ..runner.folder import CARD, DETAILS, RECORD, RESULTS, RunFolder
from ..runner.table import STATISTICS, TABLE
from .quantities import celsius

_MOST_INPUTS = 40  # run.json has them all


def heading(run: RunFolder) -> dict[str, Any]:
    """Return what every report's template needs."""
    record, results = run.record, run.results or {}
    sequence = record.get("sequence", {})
    name = sequence.get("name") or record.get("method", "")
    is_site = record["kind"] == "site"
    files = (RESULTS, CARD, TABLE, STATISTICS, DETAILS, RECORD)
    return {
        "title": f"{name} at {run.path.name}".removeprefix(" at ") if is_site else name,
        "description": sequence.get("description", ""),
        "is_site": is_site,
        "simulated": bool(record.get("simulated") or results.get("simulated")),
        "unfinished": _unfinished(record),
        "errors": list(results.get("errors", ())),
        "warnings": list(results.get("warnings", record.get("warnings", ()))),
        "facts": {label: value for label, value in _facts(record).items() if value},
        "files": [name for name in files if (run.path / name).exists()],
    }


def _unfinished(record: Mapping[str, Any]) -> str:
    state = record.get("state", "complete")
    if state == "complete":
        return ""
    if state == "stopped":
        return f"It stopped: {str(record.get('error')).replace('KeyboardInterrupt', 'interrupted')}"
    return f"It is still {state}, or it was killed."


def _facts(record: Mapping[str, Any]) -> dict[str, list[str]]:
    site, request = record.get("site", {}), record.get("request", {})
    temperature, inputs = record.get("temperature"), list(record.get("inputs", ()))
    if len(inputs) > _MOST_INPUTS:
        inputs[_MOST_INPUTS:] = [f"and {len(inputs) - _MOST_INPUTS} more"]
    chucks = record.get("sequence", {}).get("chuck_temperatures") if not site else None
    kelvins = chucks or ([temperature] if temperature else [])
    facts = {
        "Started": _time(record.get("started")),
        "Finished": _time(record.get("finished")),
        "Sequence": request.get("sequence"),
        "Settings": [f"{name} = {value}" for name, value in request.get("settings", {}).items()],
        "Station": record.get("station", {}).get("name"),
        "Simulated device": request.get("sim"),
        "Wafer map": request.get("wafer"),
        "Wafer": site.get("wafer"),
        "Die": site.get("x") is not None and f"x = {site['x']}, y = {site['y']}",
        "Sub-site": site.get("subsite"),
        "Polarity": record.get("polarity", "").upper(),
        "Temperature": [f"{celsius(kelvin)} ({kelvin:g} K)" for kelvin in kelvins],
        "Instruments": list((record.get("instruments") or {}).values()),
        "Inputs": inputs,
        "Replay of": record.get("replay_of"),
        "Written by": f"bjtbench {record.get('bjtbench', '')}",
    }
    return {label: [v] if v and isinstance(v, str) else v for label, v in facts.items()}


def _time(stamp: str | None) -> str:
    return (stamp or "").replace("T", " ")
