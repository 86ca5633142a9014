"""From a sequence file to one flat sequence: parameters, includes and repeats expanded."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...extraction import Method, methods, parse_settings
from ...measurements.errors import UsageError, suggest
from ...measurements.units import parse_quantity
from ...measurements.yaml_file import MAX_NODES, Document, Place, load_yaml
from .arithmetic import names_in, parse
from .precision import checked_precision
from .prefixes import renamed_extraction, renamed_result, renamed_step
from .results import COLUMN_UNITS, ResultError, checked_results, in_order, method_results, prefixed
from .search_path import find
from .sequence import Bounds, Extraction, Repeated, ResultEntry, Sequence, Step
from .wafer_map import chuck_label

MAX_INCLUDE_DEPTH = 8
MAX_INCLUDES = 100
MAX_STEPS = 1000
MAX_RESULTS = 1000
_LONGEST_NAME = 64

_REFERENCE = re.compile(r"\$\{?([A-Za-z_]\w*)\}?")
_REPEATED = ("steps", "extract", "results")  # the keys of a repeat that are filled in for each turn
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
    document: Document | None = None  # the outermost file


@dataclass
class _Part:
    """What a file, or one turn of a ``repeat``, adds to the sequence."""

    steps: list[tuple[Step, Origin]] = field(default_factory=list)
    extractions: list[Extraction] = field(default_factory=list)
    results: dict[str, tuple[ResultEntry, Origin]] = field(default_factory=dict)

    def extend(self, other: "_Part") -> None:
        self.steps += other.steps
        self.extractions += other.extractions
        for name, (entry, at) in other.results.items():
            self.add_result(name, entry, at)

    def add_result(self, name: str, entry: ResultEntry, at: Origin) -> None:
        if name in self.results:
            raise at.error(f"there are two results '{name}'. Rename one, or include it with 'as'.")
        if len(self.results) >= MAX_RESULTS:
            raise at.error(f"a sequence may have at most {MAX_RESULTS} results")
        self.results[name] = (entry, at)

    def under(self, prefix: str | None, at: Origin) -> "_Part":
        """Return the same with `prefix` before every name that it defines."""
        if prefix is None:
            return self
        steps = {step.name: prefixed(prefix, step.name) for step, _ in self.steps if step.name}
        from_methods = [
            prefixed(entry.prefix, name)
            for entry in self.extractions
            for name in methods()[entry.method].parameters
        ]
        results = {name: prefixed(prefix, name) for name in (*self.results, *from_methods)}
        for name in (*steps.values(), *results.values()):
            if len(name) > _LONGEST_NAME:
                raise at.error(f"'{name}' is longer than {_LONGEST_NAME} characters", "as")
        return _Part(
            [(renamed_step(step, steps, results), origin) for step, origin in self.steps],
            [renamed_extraction(entry, prefix, steps) for entry in self.extractions],
            {
                results[name]: (renamed_result(entry, steps, results), origin)
                for name, (entry, origin) in self.results.items()
            },
        )


@dataclass
class _Expansion:
    values_left: int = MAX_NODES
    includes_left: int = MAX_INCLUDES

    def fill(self, value: Any, parameters: Mapping[str, Any] | None, at: Origin) -> Any:
        """Return `value` with each ``$name`` replaced, but not inside a parameter's value."""
        self.values_left -= 1
        if self.values_left < 0:
            raise at.error(f"with its parameters and includes this exceeds {MAX_NODES} values")
        if isinstance(value, dict):
            later = _REPEATED if "repeat" in value and parameters is not None else ()
            return {
                key: item if key in later else self.fill(item, parameters, at.below(key))
                for key, item in value.items()
            }
        if isinstance(value, list):
            return [self.fill(item, parameters, at.below(i)) for i, item in enumerate(value)]
        if parameters is None:
            return value

        def parameter(match: re.Match[str]) -> Any:
            if match[1] not in parameters:
                advice = suggest(match[1], parameters)
                raise at.error(f"'{match[1]}' is not under 'parameters'. {advice}")
            return self.fill(parameters[match[1]], None, at)

        if match := _REFERENCE.fullmatch(str(value)):
            return parameter(match)
        if isinstance(value, str) and at.place[-3::2] == ("results", "value"):
            return _REFERENCE.sub(lambda match: f"({parameter(match)!s:.100})", value)
        return value

    def file(
        self,
        document: Document,
        given: Mapping[str, Any],
        stack: tuple[Path, ...],
        written_for: str | None = None,
    ) -> tuple[Sequence, _Part]:
        """Expand a file. `written_for` is its parent's, as a default."""
        defaults = declared(document)
        parameters = defaults | {k: _shaped(v, defaults[k]) for k, v in given.items()}
        data = {key: value for key, value in document.data.items() if key != "parameters"}
        sequence = document.validate(Sequence, self.fill(data, parameters, Origin(document, ())))
        at = Origin(document, (), sequence.written_for or written_for)
        return sequence, self._part(sequence, parameters, at, stack)

    def _part(
        self,
        body: Sequence | Repeated,
        parameters: Mapping[str, Any],
        at: Origin,
        stack: tuple[Path, ...],
    ) -> _Part:
        part = _Part()
        for index, step in enumerate(body.steps):
            origin = at.below("steps").below(index)
            if step.include is not None:
                added = self._include(step, origin, stack)
            elif step.repeat is not None:
                added = self._repeat(step, parameters, origin, stack)
            else:
                added = _Part([(step, origin)])
            if step.when is False:  # kept until the end, so that what names it is still checked
                added.steps = [(s.model_copy(update={"when": False}), o) for s, o in added.steps]
            if step.once_per_wafer:
                once = {"once_per_wafer": True}
                added.steps = [(s.model_copy(update=once), o) for s, o in added.steps]
            part.extend(added)
            if len(part.steps) > MAX_STEPS:
                raise origin.error(f"a sequence may have at most {MAX_STEPS} steps")
        names = tuple(step.name for step, _ in part.steps if step.name)
        for index, request in enumerate(body.extract):
            part.extractions.append(_checked(request, names, at.below("extract").below(index)))
        for name, entry in body.results.items():
            entry = entry.model_copy(update={"written_for": entry.written_for or at.written_for})
            part.add_result(name, entry, at.below("results").below(name))
        return part

    def _repeat(
        self, step: Step, parameters: Mapping[str, Any], at: Origin, stack: tuple[Path, ...]
    ) -> _Part:
        """Expand each turn under a prefix: ``vce1``, ``vce2`` and so on."""
        turns, part = step.repeat or {}, _Part()
        written = step.model_dump(include=set(_REPEATED), exclude_none=True, mode="json")
        for number, values in enumerate(zip(*turns.values(), strict=True), 1):
            inner = {**parameters, **dict(zip(turns, values, strict=True))}
            body = at.document.validate(Repeated, self.fill(written, inner, at), at.place)
            prefix = f"{step.prefix or next(iter(turns))}{number}"
            part.extend(self._part(body, inner, at, stack).under(prefix, at))
            if len(part.steps) > MAX_STEPS:
                raise at.error(f"a sequence may have at most {MAX_STEPS} steps")
        return part

    def _include(self, step: Step, at: Origin, stack: tuple[Path, ...]) -> _Part:
        given = step.arguments or {}
        try:
            path = find("sequence", step.include or "", at.document.path.parent)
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
        sequence, part = self.file(document, given, (*stack, path.resolve()), at.written_for)
        for key in ("chuck_temperatures", "stop_on_fail"):
            if getattr(sequence, key):
                raise at.error(f"move {key} from {path.name} to this file", "include")
        return part.under(step.prefix, at)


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
        if value is not None and name in method.settings and method.settings[name].choices:
            try:
                settings |= parse_settings(request.method, {name: value})
            except UsageError as error:
                raise at.error(str(error), "settings", name) from None
        elif value is not None:
            settings[name] = number(value, setting_units(method)[name], "settings", name)
    for name, bounds in request.limits.items():
        among(name, method.parameters, "result", "limits", name)
        low = number(bounds.min, method.parameters[name], "limits", name, "min")
        high = number(bounds.max, method.parameters[name], "limits", name, "max")
        if (low is None and high is None) or (low is not None and high is not None and low > high):
            raise at.error("give 'min', 'max', or both with min below max", "limits", name)
        limits[name] = Bounds(min=low, max=high)
    update = {"steps": request.steps or steps, "settings": settings, "limits": limits}
    until = {}
    for name, value in (request.until or {}).items():
        among(name, method.parameters, "result", "until", name)
        try:
            until[name] = checked_precision(value, method.parameters[name])
        except UsageError as error:
            raise at.error(str(error), "until", name) from None
    if request.time_limit and request.until is None:
        raise at.error("'time_limit' goes with 'until'", "time_limit")
    return request.model_copy(update=update | {"until": until or None})


def resolve(document: Document, given: Mapping[str, Any]) -> Resolved:
    """Flatten a sequence. `given` overrides its parameters."""
    sequence, part = _Expansion().file(document, given, (document.path.resolve(),))
    taken = set[str](_FOLDER_NAMES)
    for step, origin in part.steps:
        if step.name and step.name.lower() in taken:
            message = f"'{step.name}' is taken by another step, or by the run folder. Rename it."
            raise origin.error(message, "name")
        taken.add((step.name or "").lower())
    labels = [chuck_label(kelvin) for kelvin in sequence.chuck_temperatures]
    if len(set(labels)) < len(labels):
        raise document.error(("chuck_temperatures",), "a temperature is listed twice")
    flat = sequence.model_copy(
        update={
            "steps": tuple(step for step, _ in part.steps),
            "extract": tuple(part.extractions),
            "results": {name: entry for name, (entry, _) in part.results.items()},
        }
    )
    try:
        flat = flat.model_copy(update={"results": checked_results(flat)})
    except ResultError as error:
        raise part.results[error.name][1].error(str(error), *error.below) from None
    origins = tuple(origin for step, origin in part.steps if step.when is not False)
    if not origins:
        raise document.error(("steps",), "'when' leaves every step out")
    return Resolved(_without_unwanted_steps(flat), origins, document)


def _without_unwanted_steps(flat: Sequence) -> Sequence:
    """Remove the steps with ``when: false``, and the methods and results that need them."""
    unwanted = {step.name for step in flat.steps if step.when is False}
    if not unwanted:
        return flat
    extractions = tuple(e for e in flat.extract if not (e.steps and set(e.steps) <= unwanted))
    left = flat.model_copy(
        update={
            "steps": tuple(s for s in flat.steps if s.when is not False),
            "extract": extractions,
        }
    )
    available = {*COLUMN_UNITS, *method_results(left)}
    for name in in_order({name: entry.value for name, entry in flat.results.items()}):
        entry = flat.results[name]
        has_step = entry.step is None or entry.step not in unwanted
        if has_step and available.issuperset(names_in(parse(entry.value))):
            available.add(name)
    results = {name: entry for name, entry in flat.results.items() if name in available}
    return left.model_copy(update={"results": results})
