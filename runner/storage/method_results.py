"""What the methods found, as a folder keeps it: results.json, extraction.json and model.lib."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...extraction.result import Axis, CurveError, Parameter, Plot, Result, Selection, Series
from ...measurements.atomic import write_atomic
from ...measurements.errors import DataError
from ...measurements.units import format_quantity
from ..schema.results import prefixed
from .folder import CARD, DETAILS, read_json, write_json, write_results
from .records import FORMAT, Limits, Results, StoredParameter

OWN_RESULTS = "results"  # the method of a sequence's own ``results``


@dataclass(frozen=True)
class MethodResult:
    """One method's result, or its refusal with an empty result. ``extraction.json`` lists these."""

    method: str
    result: Result
    refusal: str | None = None
    settings: Mapping[str, float | str] = field(default_factory=dict)
    limits: Limits = field(default_factory=dict)
    prefix: str | None = None  # before the names of its results, as in ``before_BETA_MAX``

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The results under the names that the folder gives them."""
        found = self.result.parameters
        return {prefixed(self.prefix, name): parameter for name, parameter in found.items()}

    @property
    def title(self) -> str:
        """The method, and which use of it this is."""
        return f"{self.method} ({self.prefix})" if self.prefix else self.method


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
        found = method_result.parameters
        for name, parameter in found.items():
            parameters[name] = StoredParameter(**_to_json(parameter), method=method_result.method)
        label = f"{method_result.prefix}: " if method_result.prefix else ""
        cautions += [label + warning for warning in method_result.result.warnings]
        if method_result.refusal:
            refusals.append(f"{method_result.title}: {method_result.refusal}")
        for own_name, failure in limit_failures(method_result).items():
            name, limits = prefixed(method_result.prefix, own_name), method_result.limits[own_name]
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


def limit_failures(found: MethodResult) -> dict[str, str | None]:
    """Return why each result that has limits fails them, or None if it passes."""
    return {
        name: _failure(prefixed(found.prefix, name), found.result.parameters.get(name), limits)
        for name, limits in found.limits.items()
    }


def _failure(name: str, parameter: Parameter | None, limits: Mapping[str, float]) -> str | None:
    if parameter is None:
        return f"{name} has a pass limit, but the data did not determine it"
    sign = {"lower": ">", "upper": "<", None: "="}[parameter.bound]
    found = f"{name} {sign} {format_quantity(parameter.value, parameter.unit)}"
    for key, side, direction, open_on_that_side in (
        ("min", "below", -1, parameter.bound == "upper"),
        ("max", "above", 1, parameter.bound == "lower"),
    ):
        if key not in limits:
            continue
        limit = format_quantity(limits[key], parameter.unit)
        outside = direction * (parameter.value - limits[key]) > 0
        if outside and (open_on_that_side or parameter.bound is None):
            return f"{found} fails: it is {side} its limit of {limit}"
        if outside or open_on_that_side:
            return f"{found} fails: it is only a bound, and may be {side} its limit of {limit}"
    return None


def save(
    folder: Path, method_results: Sequence[MethodResult], results: Results, *, durable: bool
) -> None:
    """Write what the methods found. ``results.json`` goes last: it marks the folder extracted."""
    save_details(folder, method_results, durable=durable)
    if cards := [
        method_result.result.card for method_result in method_results if method_result.result.card
    ]:
        write_atomic(folder / CARD, cards[-1], durable=durable)
    write_results(folder, results, durable=durable)


def save_details(folder: Path, found: Sequence[MethodResult], *, durable: bool = True) -> None:
    """Write ``extraction.json``."""
    write_json(folder / DETAILS, {"outcomes": _to_json(found)}, indent=None, durable=durable)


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
        curve_errors=tuple(CurveError(**entry) for entry in data.get("curve_errors", ())),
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
