"""From a sequence file to one flat sequence: parameters filled in and includes expanded."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...extraction import Method, methods
from ...measurements.errors import UsageError, suggest
from ...measurements.units import parse_quantity
from ...measurements.yaml_file import MAX_NODES, Document, Place, load_yaml
from .search_path import find
from .sequence import Bounds, Extraction, Sequence, Step
from .wafer_map import chuck_label

MAX_INCLUDE_DEPTH = 8
MAX_INCLUDES = 100
MAX_STEPS = 1000

_REFERENCE = re.compile(r"\$\{?([A-Za-z_]\w*)\}?")
_FOLDER_NAMES = ("sites", "dummies", "plots", "parameters", "statistics")  # a run's own


@dataclass(frozen=True)
class Origin:
    """Where in which file something was written, and for which polarity."""

    document: Document
    place: Place
    written_for: str | None = None

    def below(self, key: str | int) -> "Origin":
        """Return the origin of one of its keys."""
        return Origin(self.document, (*self.place, key), self.written_for)

    def error(self, message: str, *below: str | int) -> UsageError:
        """Return an error that points there."""
        return self.document.error((*self.place, *below), message)


@dataclass(frozen=True)
class Resolved:
    """A flat sequence in SI units, with the origin of each step."""

    sequence: Sequence
    origins: tuple[Origin, ...]


@dataclass
class _Expansion:
    steps: list[tuple[Step, Origin]] = field(default_factory=list)
    extractions: list[Extraction] = field(default_factory=list)
    values_left: int = MAX_NODES
    includes_left: int = MAX_INCLUDES

    def fill(self, value: Any, parameters: Mapping[str, Any] | None, at: Origin) -> Any:
        """Return `value` with each ``$name`` replaced, but not inside a parameter's value."""
        self.values_left -= 1
        if self.values_left < 0:
            raise at.error(f"with its parameters and includes this exceeds {MAX_NODES} values")
        if isinstance(value, dict | list):
            items = value.items() if isinstance(value, dict) else enumerate(value)
            filled = {key: self.fill(item, parameters, at.below(key)) for key, item in items}
            return filled if isinstance(value, dict) else list(filled.values())
        if parameters is not None and (match := _REFERENCE.fullmatch(str(value))):
            if match[1] not in parameters:
                advice = suggest(match[1], parameters)
                raise at.error(f"'{match[1]}' is not under 'parameters'. {advice}")
            return self.fill(parameters[match[1]], None, at)
        return value

    def add(
        self,
        document: Document,
        given: Mapping[str, Any],
        stack: tuple[Path, ...],
        written_for: str | None = None,
    ) -> Sequence:
        """Append a file's steps and extractions. `written_for` is its parent's, as a default."""
        defaults = declared(document)
        parameters = defaults | {k: _shaped(v, defaults[k]) for k, v in given.items()}
        data = {
            key: self.fill(value, parameters, Origin(document, (key,)))
            for key, value in document.data.items()
            if key != "parameters"
        }
        sequence = document.validate(Sequence, data)
        first = len(self.steps)
        for index, step in enumerate(sequence.steps):
            origin = Origin(document, ("steps", index), sequence.written_for or written_for)
            if step.include is None:
                self.steps.append((step, origin))
            else:
                self._include(step.include, step.arguments or {}, origin, stack)
            if len(self.steps) > MAX_STEPS:
                raise origin.error(f"a sequence may have at most {MAX_STEPS} steps")
        names = tuple(step.name for step, _ in self.steps[first:] if step.name)
        for index, request in enumerate(sequence.extract):
            self.extractions.append(_checked(request, names, Origin(document, ("extract", index))))
        return sequence

    def _include(
        self, reference: str, given: Mapping[str, Any], at: Origin, stack: tuple[Path, ...]
    ) -> None:
        try:
            path = find("sequence", reference, at.document.path.parent)
        except UsageError as error:
            raise at.error(str(error), "include") from None
        self.includes_left -= 1
        if path.resolve() in stack:
            raise at.error(f"{path} includes itself. Break the circle.", "include")
        if len(stack) > MAX_INCLUDE_DEPTH or self.includes_left < 0:
            limits = f"{MAX_INCLUDES} includes, {MAX_INCLUDE_DEPTH} deep"
            raise at.error(f"a sequence may have at most {limits}", "include")
        document = load_yaml(path)
        for name in given:
            if name not in declared(document):
                advice = suggest(name, declared(document))
                raise at.error(f"{path.name} has no such parameter. {advice}", "with", name)
        if self.add(document, given, (*stack, path.resolve()), at.written_for).chuck_temperatures:
            raise at.error(f"move chuck_temperatures from {path.name} to this file", "include")


def declared(document: Document) -> dict[str, Any]:
    """Return a sequence file's parameters with their defaults."""
    parameters = document.data.get("parameters") or {}
    if not isinstance(parameters, dict):
        raise document.error(("parameters",), "expected 'name: default' pairs")
    return parameters


def _shaped(value: Any, default: Any) -> Any:
    """Split ``1 uA, 2 uA`` from the command line where the default is a list."""
    if isinstance(default, list) and isinstance(value, str):
        return [item.strip() for item in value.strip("[] ").split(",") if item.strip()]
    return list(value) if isinstance(value, tuple) else value


def setting_units(method: Method) -> dict[str, str]:
    """Return the unit of each setting that a method takes."""
    return {name: setting.unit for name, setting in method.settings.items()} | {"temperature": "K"}


def _checked(request: Extraction, steps: tuple[str, ...], at: Origin) -> Extraction:
    """Return the request with every name checked and every number in SI."""

    def among(name: str, choices: Any, what: str, *below: str | int) -> None:
        if name not in choices:
            raise at.error(f"there is no {what} {name!r:.60}. {suggest(name, choices)}", *below)

    def number(value: object, unit: str, *below: str) -> float | None:
        try:
            return None if value is None else parse_quantity(value, unit)
        except UsageError as error:
            raise at.error(str(error), *below) from None

    among(request.method, methods(), "method", "method")
    method = methods()[request.method]
    for index, step in enumerate(request.steps or ()):
        among(step, steps, "step", "steps", index)
    for role, step in request.roles.items():
        among(role, (*method.required, *method.optional), "role", "roles", role)
        among(step, steps, "step", "roles", role)
    settings, limits = {}, {}
    for name, value in request.settings.items():
        among(name, setting_units(method), "setting", "settings", name)
        if value is not None:
            settings[name] = number(value, setting_units(method)[name], "settings", name)
    for name, bounds in request.limits.items():
        among(name, method.parameters, "result", "limits", name)
        low = number(bounds.min, method.parameters[name], "limits", name, "min")
        high = number(bounds.max, method.parameters[name], "limits", name, "max")
        if (low is None and high is None) or (low is not None and high is not None and low > high):
            raise at.error("give 'min', 'max', or both with min below max", "limits", name)
        limits[name] = Bounds(min=low, max=high)
    update = {"steps": request.steps or steps, "settings": settings, "limits": limits}
    return request.model_copy(update=update)


def resolve(document: Document, given: Mapping[str, Any]) -> Resolved:
    """Flatten a sequence. `given` overrides its parameters."""
    expansion = _Expansion()
    sequence = expansion.add(document, given, (document.path.resolve(),))
    taken = set[str](_FOLDER_NAMES)
    for step, origin in expansion.steps:
        if step.name and step.name.lower() in taken:
            message = f"'{step.name}' is taken by another step, or by the run folder. Rename it."
            raise origin.error(message, "name")
        taken.add((step.name or "").lower())
    labels = [chuck_label(kelvin) for kelvin in sequence.chuck_temperatures]
    if len(set(labels)) < len(labels):
        raise document.error(("chuck_temperatures",), "a temperature is listed twice")
    update = {
        "steps": tuple(step for step, _ in expansion.steps),
        "extract": tuple(expansion.extractions),
    }
    return Resolved(sequence.model_copy(update=update), tuple(o for _, o in expansion.steps))
