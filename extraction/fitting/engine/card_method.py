"""The extraction method that makes the card of a compact model."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol

import numpy as np

from ...method import Inputs, Method, Setting
from ...result import ExtractionError, Parameter, Plot, Result
from ...screening.deembed import dummy_warnings
from ..dc_readings import analyzer
from . import statements
from .comparison import Comparison, compare, curve_errors, plots
from .readings import CV_ROLES, DC_ROLES, S_ROLES, Readings, Scope, prepare
from .residuals import Prediction, Problem
from .selection import Fitted, Task
from .unknowns import Unknown, bounded, parameter_settings

_HOPELESS = 0.3  # median error of the median curve
_RANGE = {
    "vbe_min": Setting("V", "leave out lower |VBE| (in reverse operation, |VBC|)"),
    "vbe_max": Setting("V", "leave out higher |VBE| (in reverse operation, |VBC|)"),
    "ic_min": Setting("A", "leave out lower |IC| (in reverse operation, |IE|)"),
    "ic_max": Setting("A", "leave out higher |IC| (in reverse operation, |IE|)"),
    "vcb_max": Setting("V", "leave out more reverse bias on the collector junction", False),
}


@dataclass(frozen=True)
class Request:
    """What the user asks of a fit."""

    limits: Mapping[str, Unknown]  # every parameter, within the user's bounds
    given: Mapping[str, Parameter]  # not to be fitted
    required: Collection[str]  # bounded by the user, and so never given up
    start: Mapping[str, float]  # a like device's values

    @property
    def fixed(self) -> dict[str, float]:
        """The given values. As in a card, VAF = 0 and its like mean none."""
        off = {name for name, unknown in self.limits.items() if unknown.default == math.inf}
        return {name: p.value for name, p in self.given.items() if p.value or name not in off}

    def unknowns(self, reached: Collection[str]) -> dict[str, Unknown]:
        """Return those of the `reached` parameters that are neither given nor without effect."""
        free, given = set(), self.given
        for name, unknown in reversed(list(self.limits.items())):  # what is needed comes last
            needs = unknown.needs
            supported = not needs or needs in free or (needs in given and given[needs].value)
            if name in reached and name not in given and supported:
                free.add(name)
        return {name: unknown for name, unknown in self.limits.items() if name in free}


@dataclass(frozen=True, eq=False)
class Findings:
    """A model's fit, with whatever else it has to report."""

    fitted: Fitted
    task: Task
    remarks: Sequence[str] = ()  # for the card and the notes
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    parameters: Mapping[str, Parameter] = field(default_factory=dict)  # not part of the card
    plots: Sequence[Plot] = ()  # the construction lines of its start values


class CompactModel(Protocol):
    """What sets one compact model apart from another."""

    title: str
    scope: Scope
    unknowns: Mapping[str, Unknown]  # the least essential first
    order: Sequence[str]  # in which parameters are reported
    optional: Collection[str]  # whose absence from a card needs no remark

    def given(self, inputs: Inputs) -> dict[str, Parameter]:
        """Return the values that other methods and the model's own settings give."""
        ...

    def fit(self, readings: Readings, request: Request) -> Findings:
        """Find start values, and fit."""
        ...

    def card(self, fitted: Fitted, readings: Readings, comments: Sequence[str]) -> str:
        """Return the text of ``model.lib``."""
        ...


def card_method(
    name: str,
    summary: str,
    model: CompactModel,
    settings: Mapping[str, Setting],
    units: Mapping[str, str],
) -> Method:
    """Return a model's method. `settings` and `units` are those beyond its parameters'."""
    return Method(
        name,
        summary,
        partial(_run, model),
        optional=(*DC_ROLES, *CV_ROLES, *S_ROLES, "open", "short"),
        settings={**settings, **_RANGE, **parameter_settings(model.unknowns)},
        parameters={name: unknown.unit for name, unknown in model.unknowns.items()} | dict(units),
    )


def request_of(model: CompactModel, inputs: Inputs) -> Request:
    """Return what is asked. The user's values and bounds come before other methods' results."""
    settings, table = inputs.settings, model.unknowns
    required = {name for name in table if {f"{name}_min", f"{name}_max"} & settings.keys()}
    given = {name: p for name, p in model.given(inputs).items() if name not in required}
    given |= {n: Parameter(settings[n], None, table[n].unit) for n in table if n in settings}
    start = {name: p.value for name, p in inputs.start.items()}
    return Request(bounded(table, settings, inputs.temperature), given, required, start)


def _run(model: CompactModel, inputs: Inputs) -> Result:
    request, readings = request_of(model, inputs), prepare(inputs, model.scope)
    found = model.fit(readings, request)
    fitted = found.fitted

    def predict(readings: Readings) -> Prediction:
        return Problem(readings, frequencies=None).predict(fitted.equations, fitted.values)

    prediction = predict(readings)
    comparisons = compare(readings, predict, prediction)
    refuse_if_hopeless(comparisons, request.given)
    remarks = statements.validity(readings, prediction)
    remarks += [*omissions(model, fitted, request.given, readings), *found.remarks]
    doubts = [
        *statements.missing_data_warnings(readings, fitted),
        *statements.parameter_warnings(fitted, model.unknowns),
        *found.warnings,
        *dummy_warnings(inputs),
    ]
    comments = [*_heading(model, inputs), *remarks, *statements.errors_by_file(comparisons)]
    comments += [f"Warning: {text}" for text in doubts]
    parameters = stated_values(model.order, model.unknowns, fitted, request.given, inputs)
    return Result(
        parameters | dict(found.parameters),
        (*statements.misfit_warnings(comparisons), *doubts),
        plots=(*plots(comparisons), *(replace(plot, construction=True) for plot in found.plots)),
        selections=(
            *(dc.selection() for dc in readings.dc),
            *(other.screen.selection() for other in (*readings.cv, *readings.rf)),
        ),
        notes=(*remarks, *found.notes, *statements.masked_points(readings)),
        card=model.card(fitted, readings, comments),
        curve_errors=tuple(curve_errors(comparisons, prediction)),
    )


def _heading(model: CompactModel, inputs: Inputs) -> Iterator[str]:
    yield f"{model.title} model, fitted at {inputs.temperature:g} K only."
    yield from simulated_note([inputs])


def simulated_note(everything: Sequence[Inputs]) -> Iterator[str]:
    """Yield the card's mark of a dry run, if any of the data is from one."""
    if any(
        m.provenance.simulated for one in everything for group in one.data.values() for m in group
    ):
        yield "SIMULATED: the data came from a simulated bench, not from a real device."


def stated_values(
    order: Sequence[str],
    unknowns: Mapping[str, Unknown],
    fitted: Fitted,
    given: Mapping[str, Parameter],
    inputs: Inputs,
) -> dict[str, Parameter]:
    """Return the card's values in order. Resistances carry the analyzer's own errors."""
    sweeps = [sweep for role in DC_ROLES for sweep in inputs.sweeps(role)]
    found = dict(given)
    for name, sigma in fitted.sigmas.items():
        found[name] = Parameter(fitted.values[name], sigma, unknowns[name].unit)
        if sweeps and found[name].unit == "ohm":
            found[name] = analyzer(sweeps[0]).widen(fitted.values[name], sigma)
    return {name: found[name] for name in order if name in fitted.values and name in found}


def refuse_if_hopeless(comparisons: Sequence[Comparison], given: Mapping[str, Parameter]) -> None:
    """Raise `ExtractionError` if the model misses most curves by far."""
    errors = [np.median(np.abs(one.error)) for one in comparisons if not one.unit]
    if errors and not np.median(errors) < _HOPELESS:
        message = (
            f"the best fit still misses most curves by {np.median(errors):.0%}. The measurements "
            "are not of one working transistor, or a column has the wrong unit"
        )
        if given:
            message += f", or a given value is far off ({', '.join(given)})"
        raise ExtractionError(message)


def omissions(
    model: CompactModel, fitted: Fitted, given: Mapping[str, Parameter], readings: Readings
) -> Iterator[str]:
    """Yield what was not fitted."""
    if given:
        yield f"Given, not fitted: {', '.join(given)}."
    accounted = (*fitted.values, *given, *model.optional)
    if missing := [n for n in model.order if n in model.unknowns and n not in accounted]:
        yield f"Not determined by the data, and left out of the card: {', '.join(missing)}."
    if readings.polarity is None:
        yield "C-V curves do not tell an NPN from a PNP. The card says NPN: change it if need be."
