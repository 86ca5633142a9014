"""Help with writing files: what is there already, commented starters, and JSON Schemas."""

import json
from pathlib import Path
from typing import Any

from ...extraction import methods
from ...measurements.atomic import write_atomic
from ...measurements.errors import UsageError, suggest
from ...measurements.yaml_file import Schema, load_yaml
from .search_path import named_files
from .sequence import Sequence
from .station import Station
from .wafer_map import WaferMap

_SCHEMAS: dict[str, type[Schema]] = {"sequence": Sequence, "station": Station, "wafer": WaferMap}
_PARAMETER = {"type": "string", "pattern": r"^\$"}


def available() -> dict[str, dict[str, str]]:
    """Return the sequences, configs, wafer maps and methods by name, with a line about each."""
    found = {
        f"{kind}s": {name: _description(path) for name, path in named_files(kind).items()}
        for kind in ("sequence", "config", "wafer map")
    }
    return found | {"methods": {name: method.summary for name, method in methods().items()}}


def _description(path: Path) -> str:
    try:
        return " ".join(str(load_yaml(path).data.get("description", "")).split())
    except UsageError as error:
        return f"unreadable: {error}"


def json_schema(kind: str) -> dict[str, Any]:
    """Return the JSON Schema of a ``sequence``, ``station`` or ``wafer`` file, for editors."""
    if kind not in _SCHEMAS:
        raise UsageError(f"there is no kind of file '{kind}'. {suggest(kind, _SCHEMAS)}")
    schema = _SCHEMAS[kind].model_json_schema()
    if kind == "sequence":  # any value may be a $parameter
        for definition in (schema, *schema["$defs"].values()):
            for key, rule in definition["properties"].items():
                about = {"description": rule["description"]} if "description" in rule else {}
                definition["properties"][key] = {"anyOf": [rule, _PARAMETER], **about}
    return schema


def new(kind: str, path: str | Path | None = None) -> Path:
    """Write a commented starter file, and beside it the schema that its first line points to."""
    schema = json.dumps(json_schema(kind), indent=1)
    target = Path(path or f"{kind}.yaml")
    target = target if target.suffix else target.with_suffix(".yaml")
    if target.exists():
        raise UsageError(f"{target}: it exists, and is not overwritten. Name another file.")
    beside = target.with_name(f"bjtbench-{kind}.schema.json")
    text = Path(__file__).with_name(f"starter_{kind}.yaml").read_text(encoding="utf-8")
    write_atomic(target, f"# yaml-language-server: $schema={beside.name}\n{text}")
    write_atomic(beside, schema + "\n")
    return target
