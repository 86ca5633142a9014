"""From measurements to a result: roles, checks, the method itself, and checks on what it found."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from ..measurements.errors import BjtbenchError, UsageError, suggest
from ..measurements.types import Measurement, NetworkSweep
from ..measurements.units import DEFAULT_TEMPERATURE
from .data_sources import gather
from .method import Inputs, Method, Sample, Size
from .registry import find_method, methods, parse_settings
from .result import ExtractionError, Parameter, Result, keeping
from .screening import plausibility
from .screening.biases import has, polarity
from .screening.raw_samples import averaged
from .screening.roles import ROLES, objection, roles

Assigned = list[tuple[str, Measurement]]  # with their roles

_NOTHING: Mapping[str, Any] = MappingProxyType({})
_DUMMIES = ("open", "short")
_NO_POLARITY = (*_DUMMIES, "cold_s", "cv_be", "cv_bc", "cv_cs")


def extract(
    method: str,
    data: Any,
    settings: Mapping[str, object] = _NOTHING,
    *,
    known: Mapping[str, Parameter] = _NOTHING,
    start: Mapping[str, Parameter] = _NOTHING,
    pick: bool = False,
) -> Result:
    """Run a method on measurements, or raise a `BjtbenchError` that says why it cannot be done.

    `data` is a path, a measurement, a pandas DataFrame or scikit-rf networks; or several of them,
    a run folder, or its mapping of measurements.
    Each measurement's role is told from its biases; a ``(role, measurement)`` pair states it.
    `settings` are SI numbers, text with units, or words. `known` holds other methods' results to
    keep, and `start` a like device's to start from. With `pick`, measurements that the method has
    no use for are passed over instead of refused; a method that requires no role always does so.
    Data at several temperatures gives one card, where the method makes cards.
    A refusal has the warnings that came before it in its `warnings`.
    """
    chosen, warnings, notes = find_method(method), list[str](), list[str]()
    parsed = parse_settings(method, settings)
    # A method masks what is not finite, and the result is checked, so numpy need not warn.
    with np.errstate(all="ignore"), keeping(warnings):
        found = _inputs(chosen, data, parsed, pick, warnings, notes)
        found = [replace(one, known=_values(known), start=_values(start)) for one in found]
        if chosen.run_jointly and len(found) > 1:
            result = chosen.run_jointly([Sample(inputs) for inputs in found])
        else:
            result = chosen.run(found[0])
        return _finished(result, warnings, notes)


class SizedDevice(NamedTuple):
    """One device of a library. `data` is as for `extract`, at any number of temperatures."""

    name: str
    size: Size
    data: Any


def extract_library(
    method: str, devices: Sequence[SizedDevice], settings: Mapping[str, object] = _NOTHING
) -> Result:
    """Fit one model to devices of several sizes. Its card takes ``w``, ``l`` and ``nx``."""
    chosen, warnings, notes, samples = joint_method(method), list[str](), list[str](), []
    assert chosen.run_jointly
    parsed = parse_settings(method, settings)
    with np.errstate(all="ignore"), keeping(warnings):
        for name, size, data in devices:
            own: list[str] = []
            try:
                found = _inputs(chosen, data, parsed, True, own, notes)
            except BjtbenchError as error:
                raise type(error)(f"{name}: {error}") from None
            warnings += [f"{name}: {text}" for text in own]
            samples += [Sample(inputs, name, size) for inputs in found]
        return _finished(chosen.run_jointly(samples), warnings, notes)


def joint_method(name: str) -> Method:
    """Return a method that can fit several sizes together, or raise `UsageError`."""
    if not (chosen := find_method(name)).run_jointly:
        able = ", ".join(other for other, method in methods().items() if method.run_jointly)
        raise UsageError(f"'{name}' makes no library. These methods do: {able}.")
    return chosen


def _inputs(
    method: Method,
    data: Any,
    settings: Mapping[str, Any],
    pick: bool,
    warnings: list[str],
    notes: list[str],
) -> list[Inputs]:
    """Return one device's checked measurements by temperature, and add to the two lists."""
    words = {name: value for name, value in settings.items() if isinstance(value, str)}
    numbers = {name: value for name, value in settings.items() if name not in words}
    gathered, setting = gather(data), numbers.pop("temperature", None)
    warnings += gathered.warnings
    pick = pick or gathered.has_others
    assigned, passed_over = _assign(method, gathered.items, pick)
    (notes if pick else warnings).extend(passed_over)
    warnings += [text for _, m in assigned for text in m.provenance.warnings]
    for role, measurement in assigned:
        warnings += plausibility.check(measurement, role)
    notes += _polarity_note(assigned)
    groups, found = [assigned], []
    if method.run_jointly and setting is None:
        groups = _by_temperature(assigned, warnings)
    for group in groups:
        devices = [m for role, m in group if role not in _DUMMIES]
        temperature, doubts = plausibility.temperature_of(devices, setting)
        warnings += doubts
        by_role = {role: tuple(m for r, m in group if r == role) for role, _ in group}
        found.append(Inputs(by_role, temperature, numbers, words=words))
    return found


def _by_temperature(assigned: Assigned, warnings: list[str]) -> list[Assigned]:
    """Return the measurements at each temperature, from cold to hot, with the nearest dummies."""

    def kelvin(item: tuple[str, Measurement]) -> float:
        return item[1].provenance.temperature or DEFAULT_TEMPERATURE

    devices = [item for item in assigned if item[0] not in _DUMMIES]
    stated = [kelvin(item) for item in devices if item[1].provenance.temperature]
    if not stated or max(stated) - min(stated) <= plausibility.SAME_TEMPERATURE:
        return [assigned]
    if unstated := [m.name for _, m in devices if not m.provenance.temperature]:
        warnings.append(
            f"No temperature is stated in {', '.join(unstated)}, so {DEFAULT_TEMPERATURE} K is "
            "assumed, though the other measurements are at several temperatures."
        )
    groups: list[Assigned] = []
    for item in sorted(devices, key=kelvin):
        if not groups or kelvin(item) - kelvin(groups[-1][0]) > plausibility.SAME_TEMPERATURE:
            groups.append([])
        groups[-1].append(item)
    for group, dummy in product(groups, _DUMMIES):
        if alike := [item for item in assigned if item[0] == dummy]:
            group.append(min(alike, key=lambda item: abs(kelvin(item) - kelvin(group[0]))))
    return groups


def _finished(result: Result, warnings: Sequence[str], notes: Sequence[str]) -> Result:
    return replace(
        result,
        parameters={name: _finite(name, p) for name, p in result.parameters.items()},
        warnings=tuple(dict.fromkeys([*result.warnings, *warnings])),
        notes=tuple(dict.fromkeys([*result.notes, *notes])),
    )


def _values(parameters: Mapping[str, Parameter]) -> dict[str, Parameter]:
    """Return the parameters that are values, so that no method takes a bound for one."""
    given = parameters.values() if isinstance(parameters, Mapping) else [None]
    if not all(isinstance(parameter, Parameter) for parameter in given):
        raise UsageError("'known' and 'start' map names to Parameter, as result.parameters does")
    return {name: parameter for name, parameter in parameters.items() if not parameter.bound}


def _assign(
    method: Method, data: Iterable[Measurement | tuple[str, Measurement]], pick: bool
) -> tuple[Assigned, list[str]]:
    """Return the measurements that the method takes with their roles, and notes on the others."""
    wanted = (*method.required, *method.optional)
    assigned: Assigned = []
    unused: list[Measurement] = []
    for item in data:
        stated, measurement = item if isinstance(item, tuple) else (_marked_role(item), item)
        measurement = averaged(measurement)
        if stated is not None and stated not in (*ROLES, *wanted):
            raise UsageError(f"there is no role '{stated}'. {suggest(stated, wanted)}")
        if stated in wanted:
            _confirm(measurement, stated)
            assigned.append((stated, measurement))
        elif stated is not None and not pick:
            raise UsageError(f"'{method.name}' has no role '{stated}'. {suggest(stated, wanted)}")
        elif role := next((r for r in roles(measurement) if r in wanted), None):
            assigned.append((role, measurement))
        elif pick or not method.required:  # a method that takes any subset also takes a superset
            unused.append(measurement)
        else:
            raise ExtractionError(
                f"'{method.name}' cannot use {measurement.name}, {_looks_like(measurement)}. "
                + _objections(measurement, method.required or wanted)
            )
    _require(method, {role for role, _ in assigned}, unused)
    return assigned, [f"Passed over {m.name}, {_looks_like(m)}." for m in unused]


def _marked_role(measurement: Measurement) -> str | None:
    """Return the dummy that a run had the operator put the probes on, if any."""
    structure = measurement.provenance.notes.get("structure")
    return structure if structure in _DUMMIES and isinstance(measurement, NetworkSweep) else None


def _confirm(measurement: Measurement, role: str) -> None:
    cause = objection(measurement, role, stated=True) if role in ROLES else None
    if cause is None:
        return
    swapped = role in _DUMMIES and set(roles(measurement)) & set(_DUMMIES)
    raise ExtractionError(
        f"{measurement.name}, {_looks_like(measurement)}, cannot be '{role}': {cause}"
        + (". Are the open and the short swapped?" if swapped else "")
    )


def _looks_like(measurement: Measurement) -> str:
    fitting = roles(measurement)
    return f"which looks like '{fitting[0]}'" if fitting else "whose biases fit no role"


def _objections(measurement: Measurement, wanted: Iterable[str]) -> str:
    """Return why a measurement is none of the first few roles, with like causes told once."""
    causes: dict[str | None, list[str]] = {}
    for role in wanted:
        if role in ROLES:
            causes.setdefault(objection(measurement, role), []).append(f"'{role}'")
    sentences = [f"It is not {' or '.join(names)}: {cause}." for cause, names in causes.items()]
    # What the reader could not make out, such as a column's name, may be the true cause.
    doubts = () if roles(measurement) else measurement.provenance.warnings
    return " ".join([*(sentences[:3] or ["State its role, as in ROLE=FILE."]), *doubts])


def _require(method: Method, found: set[str], unused: list[Measurement]) -> None:
    missing = [role for role in method.required if role not in found]
    if found and not missing:
        return
    needs = " and ".join(missing) or "one of " + ", ".join(method.optional)
    others = [f" {m.name}: {_objections(m, missing or method.optional)}" for m in unused[:3]]
    raise ExtractionError(
        f"'{method.name}' needs {needs}, and no measurement given fits." + "".join(others)
    )


def _polarity_note(assigned: Assigned) -> list[str]:
    kinds = {
        "NPN" if polarity(m) > 0 else "PNP": m.name
        for role, m in assigned
        if role in ROLES and role not in _NO_POLARITY
        if not isinstance(m, NetworkSweep) or has(m.bias, "vb") or has(m.bias, "ib")
    }
    if len(kinds) > 1:
        raise ExtractionError(
            f"the measurements are not of one device: {kinds['NPN']} is biased as an NPN, and "
            f"{kinds['PNP']} as a PNP"
        )
    return [f"The biases are those of {'an' if kind == 'NPN' else 'a'} {kind}." for kind in kinds]


def _finite(name: str, parameter: Parameter) -> Parameter:
    if not math.isfinite(parameter.value):
        raise ExtractionError(f"the data gives no finite value for {name}")
    sigma = parameter.sigma
    sigma = abs(float(sigma)) if sigma is not None and math.isfinite(sigma) else None
    return replace(parameter, value=float(parameter.value), sigma=sigma)
