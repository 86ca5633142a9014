"""What the methods found, as a folder keeps it: results.json, extraction.json and model.lib."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..extraction.result import Axis, Parameter, Plot, Result, Selection, Series
from ..measurements.atomic import write_atomic
from ..measurements.errors import DataError
from ..measurements.units import format_quantity
from .folder import CARD, DETAILS, FORMAT, read_json, write_json, write_results

Limits = Mapping[str, Mapping[str, float]]  # by result: "min", "max" or both


@dataclass(frozen=True)
class Outcome:
    """One method's result, or its refusal with an empty result."""

    method: str
    result: Result
    refusal: str | None = None
    settings: Mapping[str, float] = field(default_factory=dict)
    limits: Limits = field(default_factory=dict)


def summarise(
    outcomes: Sequence[Outcome],
    *,
    simulated: bool,
    warnings: Sequence[str] = (),
    errors: Sequence[str] = (),
) -> dict[str, Any]:
    """Return ``results.json``. Where two methods give one name, the later stands."""
    parameters: dict[str, dict[str, Any]] = {}
    cautions, refusals, verdicts = list(warnings), list(errors), []
    for outcome in outcomes:
        found = outcome.result.parameters
        for name, parameter in found.items():
            parameters[name] = {**_plain(parameter), "method": outcome.method}
        cautions += outcome.result.warnings
        if outcome.refusal:
            refusals.append(f"{outcome.method}: {outcome.refusal}")
        for name, limits in outcome.limits.items():
            failure = _failure(name, found.get(name), limits)
            verdicts.append(failure is None)
            if name in found:
                parameters[name] |= {**limits, "pass": failure is None}
            if failure and not outcome.refusal:
                cautions.append(failure)
    return {
        "format": FORMAT,
        "parameters": parameters,
        "warnings": list(dict.fromkeys(cautions)),
        "errors": refusals,
        "pass": not refusals and all(verdicts),
        "simulated": simulated,
    }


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
    folder: Path, outcomes: Sequence[Outcome], results: Mapping[str, Any], *, durable: bool
) -> None:
    """Write the outcomes. ``results.json`` goes last, since it marks the folder as extracted."""
    write_json(folder / DETAILS, {"outcomes": _plain(outcomes)}, indent=None, durable=durable)
    if cards := [outcome.result.card for outcome in outcomes if outcome.result.card]:
        write_atomic(folder / CARD, cards[-1], durable=durable)
    write_results(folder, results, durable=durable)


def _plain(value: Any) -> Any:
    """Return JSON data, with null for a number that is not finite."""
    if isinstance(value, np.ndarray):
        return np.where(np.isfinite(value), value, None).tolist()  # type: ignore[call-overload]
    if is_dataclass(value):
        return {item.name: _plain(getattr(value, item.name)) for item in fields(value)}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def load(folder: Path) -> list[Outcome]:
    """Read a folder's outcomes back; none before any extraction."""
    path = folder / DETAILS
    if not path.exists():
        return []
    try:
        entries = read_json(path, "outcomes")["outcomes"]
        return [Outcome(**entry | {"result": _result(entry["result"])}) for entry in entries]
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


def parameters_of(results: Mapping[str, Any]) -> dict[str, Parameter]:
    """Return the parameters of a ``results.json``."""
    entries = results["parameters"].items()
    return {name: Parameter(float(p["value"]), p["sigma"], p["unit"]) for name, p in entries}
