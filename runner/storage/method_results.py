"""What the methods found, as a folder keeps it: results.json, extraction.json and model.lib."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...extraction.result import Axis, Parameter, Plot, Result, Selection, Series
from ...measurements.atomic import write_atomic
from ...measurements.errors import DataError
from ...measurements.units import format_quantity
from .folder import CARD, DETAILS, read_json, write_json, write_results
from .records import FORMAT, Limits, Results, StoredParameter


@dataclass(frozen=True)
class MethodResult:
    """One method's result, or its refusal with an empty result. ``extraction.json`` lists these."""

    method: str
    result: Result
    refusal: str | None = None
    settings: Mapping[str, float] = field(default_factory=dict)
    limits: Limits = field(default_factory=dict)


def summarise(
    method_results: Sequence[MethodResult],
    *,
    simulated: bool,
    warnings: Sequence[str] = (),
    errors: Sequence[str] = (),
) -> Results:
    """Return ``results.json``. Where two methods give one name, the later stands."""
    parameters: dict[str, StoredParameter] = {}
    cautions, refusals, verdicts = list(warnings), list(errors), []
    for method_result in method_results:
        found = method_result.result.parameters
        for name, parameter in found.items():
            parameters[name] = StoredParameter(**_to_json(parameter), method=method_result.method)
        cautions += method_result.result.warnings
        if method_result.refusal:
            refusals.append(f"{method_result.method}: {method_result.refusal}")
        for name, limits in method_result.limits.items():
            failure = _failure(name, found.get(name), limits)
            verdicts.append(failure is None)
            if name in found:
                parameters[name] = parameters[name].replace(**limits, passed=failure is None)
            if failure and not method_result.refusal:
                cautions.append(failure)
    return Results(
        format=FORMAT,
        parameters=parameters,
        warnings=list(dict.fromkeys(cautions)),
        errors=refusals,
        passed=not refusals and all(verdicts),
        simulated=simulated,
    )


def _failure(name: str, parameter: Parameter | None, limits: Mapping[str, float]) -> str | None:
    if parameter is None:
        return f"{name} has a pass limit, but the data did not determine it"
    for key, side, sign in (("min", "below", -1), ("max", "above", 1)):
        if key in limits and sign * (parameter.value - limits[key]) > 0:
            value, limit = (
                format_quantity(v, parameter.unit) for v in (parameter.value, limits[key])
            )
            return f"{name} = {value} fails: it is {side} its limit of {limit}"
    return None


def save(
    folder: Path, method_results: Sequence[MethodResult], results: Results, *, durable: bool
) -> None:
    """Write what the methods found. ``results.json`` goes last: it marks the folder extracted."""
    write_json(
        folder / DETAILS, {"outcomes": _to_json(method_results)}, indent=None, durable=durable
    )
    if cards := [
        method_result.result.card for method_result in method_results if method_result.result.card
    ]:
        write_atomic(folder / CARD, cards[-1], durable=durable)
    write_results(folder, results, durable=durable)


def _to_json(value: Any) -> Any:
    """Return JSON data, with null for a number that is not finite."""
    if isinstance(value, np.ndarray):
        return np.where(np.isfinite(value), value, None).tolist()  # type: ignore[call-overload]
    if isinstance(value, Parameter):  # a plain value has no key "bound"
        return _to_json({k: v for k, v in vars(value).items() if k != "bound" or v})
    if is_dataclass(value):
        return {item.name: _to_json(getattr(value, item.name)) for item in fields(value)}
    if isinstance(value, Mapping):
        return {key: _to_json(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_to_json(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def load(folder: Path) -> list[MethodResult]:
    """Read ``extraction.json``; there is none before any extraction."""
    path = folder / DETAILS
    if not path.exists():
        return []
    try:
        entries = read_json(path, "outcomes")["outcomes"]
        return [MethodResult(**entry | {"result": _result(entry["result"])}) for entry in entries]
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise DataError(f"{path}: damaged ({error!r}). Extract again to remake it.") from None


def _result(data: dict[str, Any]) -> Result:
    return Result(
        parameters={name: Parameter(**entry) for name, entry in data["parameters"].items()},
        warnings=tuple(data["warnings"]),
        plots=tuple(_plot(plot) for plot in data["plots"]),
        selections=tuple(Selection(**entry) for entry in data["selections"]),
        notes=tuple(data["notes"]),
        card=data["card"],
    )


def _plot(data: dict[str, Any]) -> Plot:
    axes: dict[str, Any] = {key: Axis(**data[key]) for key in ("x", "y")}
    curves: dict[str, Any] = {
        key: tuple(_series(s) for s in data[key]) for key in ("series", "residuals")
    }
    curves["window"] = data["window"] and tuple(data["window"])
    return Plot(**data | axes | curves)


def _series(data: dict[str, Any]) -> Series:
    arrays: dict[str, Any] = {
        k: np.array(data[k], dtype=float) for k in ("x", "y", "error") if data[k] is not None
    }
    return Series(**data | arrays)


def parameters_of(results: Results) -> dict[str, Parameter]:
    """Return the parameters of a ``results.json``."""
    return {
        name: Parameter(entry.value, entry.sigma, entry.unit, entry.bound)
        for name, entry in results.parameters.items()
        if entry.value is not None
    }
