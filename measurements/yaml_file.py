"""YAML files that people edit: loaded safely, checked by a schema, refused with a line number."""

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import yaml
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    WithJsonSchema,
    model_validator,
)
from pydantic.fields import FieldInfo
from pydantic_core import PydanticCustomError

from .errors import UsageError, suggest
from .units import parse_quantity

MAX_BYTES = 1_000_000
MAX_DEPTH = 32
MAX_NODES = 50_000  # after aliases are expanded

Place = tuple[str | int, ...]


def quantity(unit: str) -> tuple[BeforeValidator, WithJsonSchema]:
    """Return the annotations of a field that takes ``0.05`` or ``50 mV`` and holds SI."""

    def parse(value: object) -> float:
        try:
            return parse_quantity(value, unit)
        except UsageError as error:
            raise ValueError(str(error)) from None

    schema = {"type": ["number", "string"], "description": f"In {unit}" if unit else "A number"}
    return BeforeValidator(parse), WithJsonSchema(schema)


Number = Annotated[float, *quantity("")]
Volts = Annotated[float, *quantity("V")]
Amperes = Annotated[float, *quantity("A")]
Watts = Annotated[float, *quantity("W")]
Ohms = Annotated[float, *quantity("ohm")]
Farads = Annotated[float, *quantity("F")]
Seconds = Annotated[float, *quantity("s")]
Hertz = Annotated[float, *quantity("Hz")]
Kelvin = Annotated[float, *quantity("K")]
Dbm = Annotated[float, *quantity("dBm")]


def problem(message: str, *below: str | int) -> PydanticCustomError:
    """Return an error for a validator to raise about a key `below` the value that it checks."""
    return PydanticCustomError("problem", "{message}", {"message": message, "below": below})


class Schema(BaseModel):
    """A frozen mapping of a YAML file. It refuses an unknown key and suggests the right one."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, defer_build=True, coerce_numbers_to_str=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            fields = {field.alias or name: field for name, field in cls.model_fields.items()}
            for key in data:
                if key not in fields:
                    raise problem(f"unknown key. {suggest(key, fields)}", key)
            return {key: _as_meant(value, fields[key]) for key, value in data.items()}
        return data


def _as_meant(value: Any, field: FieldInfo) -> Any:
    """Take ``NPN`` for the choice ``npn``, and an empty value for an empty default."""
    if value is None and field.default in ("", (), {}):
        return field.default
    if isinstance(value, str):
        for kind in (field.annotation, *get_args(field.annotation)):
            for choice in get_args(kind) if get_origin(kind) is Literal else ():
                if str(choice).lower() == value.lower():
                    return choice
    return value


M = TypeVar("M", bound=BaseModel)


@dataclass(frozen=True)
class Document:
    """Plain data from a YAML file, with the line of every key and list item."""

    path: Path
    data: Any
    lines: dict[Place, int]

    def where(self, place: Sequence[str | int]) -> str:
        """Return ``file:line: a.b[2]`` for a place, using the nearest line that is known."""
        known: Place = ()
        for part in place:
            if (*known, part) in self.lines:  # pydantic adds parts that the file does not have
                known = (*known, part)
        trail = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in known).lstrip(".")
        return f"{self.path}:{self.lines.get(known, 1)}" + (f": {trail}" if trail else "")

    def error(self, place: Sequence[str | int], message: str) -> UsageError:
        """Return an error that points at `place`."""
        return UsageError(f"{self.where(place)}: {message}")

    def validate(self, schema: type[M], data: Any, place: Place = ()) -> M:
        """Check `data`, which stands at `place` in this file, and report each fault by line."""
        try:
            return schema.model_validate(data)
        except ValidationError as error:
            faults = []
            # A list whose items are all faulty is also reported as too short.
            causes = [item for item in error.errors() if item["type"] != "too_short"]
            for item in (causes or error.errors())[:10]:
                below = item.get("ctx", {}).get("below", ())
                faults.append(f"{self.where((*place, *item['loc'], *below))}: {_explain(item)}")
            raise UsageError("\n".join(faults)) from None


def _explain(item: Any) -> str:
    kind = item["type"]
    if kind == "missing":
        return f"'{item['loc'][-1]}' is missing. Add it here."
    if kind == "literal_error":
        choices = [choice.strip("'") for choice in re.split(", | or ", item["ctx"]["expected"])]
        return f"{item['input']!r:.60} is not allowed. {suggest(item['input'], choices)}"
    if kind in ("model_type", "dict_type"):
        return f"expected 'key: value' pairs, got {item['input']!r:.60}"
    if kind in ("tuple_type", "list_type"):
        return f"expected a list, got {item['input']!r:.60}"
    return item["msg"].removeprefix("Value error, ").replace("Input should", "the value should")


class _Loader(yaml.SafeLoader):
    """Composes nodes only, and stops at a depth or size that no real file reaches."""

    depth = 0
    count = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        self.count += 1
        if self.count > MAX_NODES:
            raise _refusal(f"the file exceeds {MAX_NODES} values", self.get_mark())
        if self.depth > MAX_DEPTH:
            raise _refusal(f"nested more than {MAX_DEPTH} levels deep", self.get_mark())
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


def _refusal(message: str, mark: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=message, problem_mark=mark)


def _scalar(node: yaml.ScalarNode) -> object:
    """Read a scalar by YAML 1.2's rules: ``1e-3`` is a number, ``off`` text and ``010`` ten."""
    text = node.value.encode(errors="replace").decode()  # an escape can spell half a character
    if node.style or node.tag == "tag:yaml.org,2002:binary":
        return text
    if re.fullmatch(r"[-+]?[0-9]{1,18}", text):
        return int(text)
    if re.fullmatch(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?", text):
        return float(text)
    return {"true": True, "false": False, "null": None, "~": None, "": None}.get(text.lower(), text)


def _build(node: yaml.Node, place: Place, lines: dict[Place, int], budget: list[int]) -> Any:
    budget[0] -= 1
    if len(place) > MAX_DEPTH or budget[0] < 0:
        limits = f"{MAX_NODES} values or {MAX_DEPTH} levels"
        raise _refusal(f"the file, with its aliases expanded, exceeds {limits}", node.start_mark)
    if not re.fullmatch(r"tag:yaml\.org,2002:[a-z]+", node.tag):
        raise _refusal(f"tags such as {node.tag!r:.60} are not supported", node.start_mark)
    if isinstance(node, yaml.ScalarNode):
        return _scalar(node)
    if isinstance(node, yaml.SequenceNode):
        lines.update({(*place, i): item.start_mark.line + 1 for i, item in enumerate(node.value)})
        return [_build(item, (*place, i), lines, budget) for i, item in enumerate(node.value)]
    merged: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode):
            raise _refusal("a key must be plain text", key.start_mark)
        if key.value == "<<":
            parts = _build(value, (*place, "<<"), lines, budget)
            for part in parts if isinstance(parts, list) else [parts]:
                if not isinstance(part, dict):
                    raise _refusal("'<<' merges only 'key: value' pairs", key.start_mark)
                merged = part | merged
        elif key.value in own:
            first = lines[(*place, key.value)]
            raise _refusal(f"'{key.value}' is given twice (first on line {first})", key.start_mark)
        else:
            lines[(*place, key.value)] = key.start_mark.line + 1
            own[key.value] = _build(value, (*place, key.value), lines, budget)
    return merged | own


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        # The micro and degree signs, the only non-ASCII characters that carry meaning here,
        # are the same bytes in the Windows code pages.
        return raw.decode("cp1252")


def parse_yaml(text: str, path: Path) -> Document:
    """Parse `text`; `path` is what errors call it."""
    lines: dict[Place, int] = {}
    try:
        root = yaml.compose(text.replace("\u00a0", " "), Loader=_Loader)
        if not isinstance(root, yaml.MappingNode):
            raise UsageError(f"{path}:1: expected 'key: value' lines; the file has none")
        return Document(path, _build(root, (), lines, [MAX_NODES]), lines)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        hint = ". Indent with spaces, not tabs" if "'\\t'" in str(error.problem) else ""
        raise UsageError(f"{path}:{line}: {error.problem}{hint}") from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise UsageError(f"{path}: not a YAML text file: {str(error).splitlines()[0]}") from None


def read_yaml_text(path: Path) -> str:
    """Return the text of a YAML file, however an editor saved it."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
        if len(raw) > MAX_BYTES:
            raise UsageError(f"{path}: larger than the limit of {MAX_BYTES} bytes for a YAML file")
        return _decode(raw)
    except OSError as error:
        raise UsageError(f"{path}: cannot be read: {error.strerror}") from None
    except UnicodeDecodeError as error:
        raise UsageError(f"{path}: byte {error.start} is not text. Save it as UTF-8.") from None


def load_yaml(path: Path) -> Document:
    """Read and parse a YAML file."""
    return parse_yaml(read_yaml_text(path), path)
