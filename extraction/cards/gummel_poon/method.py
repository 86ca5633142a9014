"""The methods ``gummel-poon`` and ``ebers-moll`` (Inohira, Shinmi, Iida and Nakazawa, TPARA).

The paper's direct methods give start values. One bounded, weighted fit to all curves follows.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from ....measurements.errors import UsageError
from ....measurements.units import format_quantity
from ...fitting.dc_readings import analyzer
from ...method import Inputs, Method, Setting
from ...result import ExtractionError, Parameter, Result
from ...screening.deembed import dummy_warnings
from .comparison import Comparison, compare, file_name, plots
from .direct_ac import inner_share
from .fit import REFINEMENTS, Model, Task, fit_model
from .model_file import curve_errors, library_text, validity
from .parameters import (
    DEFAULTS,
    EXTRAS,
    HIGH_INJECTION,
    UNKNOWNS,
    Unknown,
    bounded,
    parameter_settings,
)
from .readings import CV_ROLES, DC_ROLES, S_ROLES, Readings, prepare
from .residuals import Problem
from .start_values import reachable, run_direct_methods, start_values, suited

_POOR = 0.1  # RMS error of a curve beyond which a user should not rely on the card there
_POOR_VOLTAGE = 0.01  # V
_HOPELESS = 0.3  # median error of the median curve
_ALWAYS_THERE = ("VAF", "VAR", "RC")
_KEPT = {"RB": "RB", "RBM": "RBM", "IRB": "IRB", "TR": "TR", "RC": "RC", "RE": "REL", "REV": "REV"}
# The paper's estimates, and the parameter that each stands for.
_PAPER = {name: name for name in ("IS", "NF", "BF", "ISE", "NE", "NR", "BR", "IKR", "ISC", "NC")}
_PAPER |= {name: name for name in ("VAF", "VAR", "RB", "RE", "RC", "TF")}
_PAPER |= {name + j: name + j for j in "ECS" for name in ("CJ", "VJ", "MJ")}
_PAPER |= {"IK": "IKF", "IKA": "IKF"}

_SETTINGS = {
    "emitter_area": Setting("m^2", "with collector_area, gives XCJC"),
    "collector_area": Setting("m^2", "of the collector junction"),
    "vbe_min": Setting("V", "leave out lower |VBE| (in reverse operation, |VBC|)"),
    "vbe_max": Setting("V", "leave out higher |VBE| (in reverse operation, |VBC|)"),
    "ic_min": Setting("A", "leave out lower |IC| (in reverse operation, |IE|)"),
    "ic_max": Setting("A", "leave out higher |IC| (in reverse operation, |IE|)"),
    "vcb_max": Setting("V", "leave out more reverse bias on the collector junction", False),
}


def _run(title: str, names: Sequence[str], inputs: Inputs) -> Result:
    limits = bounded(inputs.settings)
    readings = prepare(inputs)
    given = _given(names, inputs)
    fixed = {name: p.value for name, p in given.items() if p.value or DEFAULTS[name] != math.inf}
    required = {name for name in names if limits[name] != UNKNOWNS[name]}
    unknowns = _unknowns(readings, names, limits, given, required)
    direct = run_direct_methods(readings, fixed)
    start, early = start_values(readings, direct), direct.values.keys() & {"VAF", "VAR"}
    unseen = [n for n in _ALWAYS_THERE if "IS" in unknowns and n not in (*unknowns, *given)]
    unknowns = suited(unknowns | {n: limits[n] for n in unseen}, readings, start, early)
    start |= {name: p.value for name, p in inputs.start.items()}
    model = fit_model(readings, Task(unknowns, unseen, start, fixed, required | early))

    problem = Problem(readings, every_frequency=True)
    prediction = problem.predict(model.values, lateral=model.lateral)
    comparisons = compare(prediction)
    _refuse_if_hopeless(comparisons, given)
    parameters = _parameters(model, given, inputs)
    papers = {
        f"{name}_paper": Parameter(direct.values[name], None, UNKNOWNS[best].unit)
        for name, best in _PAPER.items()
        if name in direct.values and best in model.sigmas
    }
    remarks = [*validity(readings, prediction), *curve_errors(comparisons)]
    remarks += _remarks(names, model, given, readings)
    warnings = (
        *misfit_warnings(comparisons, model),
        *missing_data_warnings(readings, model),
        *dummy_warnings(inputs),
    )
    return Result(
        parameters | papers,
        warnings,
        plots=(*plots(comparisons), *direct.plots.values()),
        selections=(
            *(dc.selection() for dc in readings.dc),
            *(other.screen.selection() for other in (*readings.cv, *readings.rf)),
        ),
        notes=(*remarks, *_paper_note(parameters, papers), *_masked(readings)),
        card=library_text(title, model, inputs, readings.polarity or 1, remarks),
    )


def _given(names: Sequence[str], inputs: Inputs) -> dict[str, Parameter]:
    """Return what is not to be fitted: other methods' results, and over them the user's values."""
    settings = inputs.settings
    given = {
        name: inputs.known[theirs]
        for name, theirs in _KEPT.items()
        if theirs in inputs.known and inputs.known[theirs].value > 0
        if name in (*names, "REV") and not {f"{name}_min", f"{name}_max"} & settings.keys()
    }
    areas = [settings[key] for key in ("emitter_area", "collector_area") if key in settings]
    if len(areas) == 1:
        raise UsageError("XCJC needs both emitter_area and collector_area")
    if areas:
        given["XCJC"] = Parameter(inner_share(*areas), None, "")
    return given | {
        n: Parameter(settings[n], None, UNKNOWNS[n].unit) for n in names if n in settings
    }


def _unknowns(
    readings: Readings,
    names: Sequence[str],
    limits: Mapping[str, Unknown],
    given: Mapping[str, Parameter],
    required: set[str],
) -> dict[str, Unknown]:
    reached = reachable(readings)
    reached |= {name for name in required if name in EXTRAS}
    free: set[str] = set()
    for name in reversed(names):  # a parameter comes after those that need it
        needs = UNKNOWNS[name].needs
        supported = not needs or needs in free or (needs in given and given[needs].value)
        if name in reached and name not in given and supported:
            free.add(name)
    return {name: limits[name] for name in names if name in free}


def _parameters(
    model: Model, given: Mapping[str, Parameter], inputs: Inputs
) -> dict[str, Parameter]:
    """Return the card's values in SPICE's order. Resistances carry the analyzer's own errors."""
    sweeps = [sweep for role in DC_ROLES for sweep in inputs.sweeps(role)]
    found = dict(given)
    for name, sigma in model.sigmas.items():
        found[name] = Parameter(model.values[name], sigma, UNKNOWNS[name].unit)
        if sweeps and name in ("RB", "RBM", "RE", "RC"):
            found[name] = analyzer(sweeps[0]).widen(model.values[name], sigma)
    return {name: found[name] for name in DEFAULTS if name in model.values}


def _paper_note(best: Mapping[str, Parameter], papers: Mapping[str, Parameter]) -> Iterator[str]:
    apart = [
        f"{name}_paper"
        for name in ("RB", "RE", "RC", "TF")
        if (paper := papers.get(f"{name}_paper"))
        and not math.isclose(paper.value, best[name].value, rel_tol=0.15)
    ]
    if apart:
        yield (
            f"Far from the fit: {', '.join(apart)}. The paper's straight lines take the base "
            "resistance and the saturation voltage as constant, and leave CJC (RC + RE) in TF."
        )


def _refuse_if_hopeless(comparisons: Sequence[Comparison], given: Mapping[str, Parameter]) -> None:
    errors = [np.median(np.abs(one.error)) for one in comparisons if not one.unit]
    if errors and not np.median(errors) < _HOPELESS:
        message = (
            f"the best fit still misses most curves by {np.median(errors):.0%}. The measurements "
            "are not of one working transistor, or a column has the wrong unit"
        )
        if given:
            message += f", or a given value is far off ({', '.join(given)})"
        raise ExtractionError(message)


def misfit_warnings(comparisons: Sequence[Comparison], model: Model) -> Iterator[str]:
    poor: dict[str, list[str]] = {}
    for one in comparisons:
        for text in one.statements(above=_POOR_VOLTAGE if one.unit else _POOR):
            poor.setdefault(file_name(one.source), []).append(text)
    if poor:
        listed = "; ".join(f"{source} {', '.join(texts)}" for source, texts in poor.items())
        yield (
            f"The model does not follow every curve. RMS errors: {listed}. Look at the residuals, "
            "and narrow the range with vbe_min, vbe_max, ic_max or vcb_max."
        )
    for name in model.at_bound:
        value = format_quantity(model.values[name], UNKNOWNS[name].unit)
        yield f"{name} stopped at its bound, {value}: the data asks for a value beyond it."


def missing_data_warnings(readings: Readings, model: Model) -> Iterator[str]:
    roles = {found.role for found in readings.screens() if found.keep.any()} - set(CV_ROLES)
    resistances = [name for name in ("RB", "RE", "RC") if name in model.sigmas]
    if len(roles) == 1 and resistances and roles < {"forward_gummel", "reverse_gummel", "flyback"}:
        yield (
            f"{' and '.join(resistances)} rest on one kind of curve, in which series resistances "
            "and high injection can stand in for each other. Add output curves to tell them apart."
        )
    used = {found.source for found in readings.screens() if found.keep.any()}
    unused = {found.source: found for found in readings.screens() if found.source not in used}
    for source, found in unused.items():
        yield f"Nothing of {file_name(source)} is in the fit: {found.summary()}."


def _remarks(
    names: Sequence[str], model: Model, given: Mapping[str, Parameter], readings: Readings
) -> Iterator[str]:
    if given:
        yield f"Given, not fitted: {', '.join(given)}."
    optional = (*REFINEMENTS, *EXTRAS)
    missing = [n for n in DEFAULTS if n in names and n not in (*model.values, *given, *optional)]
    if missing:
        yield f"Not determined by the data, and left out of the card: {', '.join(missing)}."
    if loose := [name for name, sigma in model.sigmas.items() if sigma > model.values[name]]:
        yield f"Needed by the fit, but uncertain by more than their value: {', '.join(loose)}."
    if lead := model.values.get("RLEAD"):
        yield f"Left out of the card: {format_quantity(lead, 'ohm', 2)} in each DC lead (RLEAD)."
    if readings.polarity is None:
        yield "C-V curves do not tell an NPN from a PNP. The card says NPN: change it if need be."
    if model.lateral and "CJS" in model.values:
        yield "The substrate capacitance is on the base, as in a lateral transistor."


def _masked(readings: Readings) -> Iterator[str]:
    named = [(f" {name.upper()}", s) for dc in readings.dc for name, s in dc.screens.items()]
    named += [("", other.screen) for other in (*readings.cv, *readings.rf)]
    return (f"{file_name(s.source)}{name}: {s.summary()}." for name, s in named if s.left_out)


def _method(name: str, title: str, summary: str, without: tuple[str, ...]) -> Method:
    names = [parameter for parameter in UNKNOWNS if parameter not in without]
    units = {parameter: UNKNOWNS[parameter].unit for parameter in names} | {"REV": "ohm"}
    units |= {f"{paper}_paper": units[best] for paper, best in _PAPER.items() if best in units}
    return Method(
        name,
        summary,
        partial(_run, title, names),
        optional=(*DC_ROLES, *CV_ROLES, *S_ROLES, "open", "short"),
        settings=_SETTINGS | parameter_settings(names),
        parameters=units,
    )


GUMMEL_POON = _method(
    "gummel-poon", "Gummel-Poon", "A whole SPICE card from DC, C-V and S-parameter data", ()
)
EBERS_MOLL = _method(
    "ebers-moll",
    "Ebers-Moll",
    "A SPICE card without high injection, fitted as such",
    HIGH_INJECTION,
)
