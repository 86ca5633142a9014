"""From samples at several temperatures and sizes to one card, with what it says of itself."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import astuple, replace
from functools import partial
from itertools import groupby

from ....models.card import heading_text
from ...method import Method, Sample, Size
from ...result import CurveError, ExtractionError, Parameter, Plot, Result
from ...screening.deembed import dummy_warnings
from ...screening.plausibility import SAME_TEMPERATURE
from ..engine import statements
from ..engine.card_method import omissions, refuse_if_hopeless, simulated_note, stated_values
from ..engine.comparison import Comparison, compare, curve_errors, file_name, plots
from ..engine.readings import CV_ROLES, Readings, prepare
from ..engine.residuals import Prediction, Problem
from ..engine.selection import Fitted
from .fit import JointFit, Laws, distinct, fit_jointly, nominal_temperature
from .model import Member, Scaling, celsius, joined
from .odd_devices import odd_devices
from .plots import law_plots
from .sizes import as_formulas

_GUMMEL = "Forward Gummel plot"
_BAND_GAPS = 0.85, 1.35  # eV, as a saturation current shows them
_POORLY_PREDICTED = 25.0  # %, RMS; the foundries' own cards do about this well at their worst


def with_scaling(method: Method, scaling: Scaling) -> Method:
    """Return a card's method that also takes several temperatures and sizes."""
    return replace(method, run_jointly=partial(_run, scaling))


def _run(scaling: Scaling, samples: Sequence[Sample]) -> Result:
    laws, members = _members(scaling, samples)
    odd = odd_devices(members)
    if odd.wrong or odd.resistive:
        kept = [sample for sample in samples if sample.device not in odd.wrong]
        laws, members = _members(scaling, kept, odd.resistive)
    joint = fit_jointly(laws, members)
    members = sorted(members, key=lambda m: (_area(m.sample.size), m.sample.device, m.temperature))
    readings, fitted = joined(members, laws.nominal), joint.fitted
    comparisons = {member: _compare(joint, member, fitted.values) for member in members}
    everything = [one for found in comparisons.values() for one in found]
    prediction = _predict(joint, fitted.values, readings)
    try:
        refuse_if_hopeless(everything, joint.request.given)
    except ExtractionError as error:
        raise ExtractionError(f"{error}, or a stated temperature or size is wrong") from None
    left_out = dict(_left_out(joint, members))
    predicted = [
        replace(error, curves=f"{_GUMMEL} of {label}, left out of the fit")
        for label, found in left_out.items()
        for error in curve_errors(found, Prediction())
    ]
    errors = (*curve_errors(everything, prediction), *predicted)
    parameters = _parameters(joint)
    remarks = [
        *_ranges(joint, members),
        *dict.fromkeys(statements.validity(readings, replace(prediction, dc={}))),
        *_plain_laws(joint, parameters),
        *omissions(scaling.model, fitted, joint.request.given, readings),
        *scaling.remarks(fitted, readings),
    ]
    doubts = [
        *odd.warnings,
        *_too_few(joint),
        *_unlike_silicon(joint),
        *(text for member in members for text in dummy_warnings(member.sample.inputs)),
        *_poorly_predicted(predicted),
        *statements.missing_data_warnings(readings, fitted),
        *statements.parameter_warnings(_without_terms(joint), joint.task.unknowns),
    ]
    comments = [
        *remarks,
        *_error_lines(errors),
        *statements.errors_by_file([one for one in everything if one.curves == _GUMMEL]),
        *(f"Warning: {text}" for text in dict.fromkeys(doubts)),
    ]
    shown = [name for name in parameters if name in fitted.sigmas and name not in joint.terms]
    return Result(
        parameters,
        (*doubts, *statements.misfit_warnings(everything)),
        plots=(
            *law_plots(joint, members, shown),
            *_gummel_plots(left_out, "left_out", "Predicted when left out of the fit"),
            *_gummel_plots({m.label: c for m, c in comparisons.items()}, "fitted", "Gummel plots"),
        ),
        notes=tuple(remarks),
        card=f"{heading_text(comments)}\n{_statements(joint, readings)}\n",
        curve_errors=errors,
    )


def _area(size: Size | None) -> float:
    return size.width * size.length * size.count if size else 1.0


def _members(
    scaling: Scaling, samples: Sequence[Sample], resistive: Sequence[str] = ()
) -> tuple[Laws, list[Member]]:
    """Return the laws, and the members with the best one to start from first.

    That one has the most kinds of curve, the temperature nearest to the card's, and a middle size.
    """
    temperatures = distinct(sample.inputs.temperature for sample in samples)
    nominal = nominal_temperature(temperatures, scaling.reach)
    middle = sum(math.log(_area(sample.size)) for sample in samples) / len(samples)
    samples = sorted(
        samples,
        key=lambda sample: (
            sample.device in resistive,
            -len(sample.inputs.data.keys() - CV_ROLES.keys()),
            -len(sample.inputs.data),
            round(abs(sample.inputs.temperature - nominal) / (2 * SAME_TEMPERATURE)),
            round(abs(math.log(_area(sample.size)) - middle), 6),
            -_area(sample.size),
        ),
    )
    laws, members = Laws(scaling, nominal, samples[0].size, resistive), []
    for sample in samples:
        at = celsius(sample.inputs.temperature) if len(temperatures) > 1 else ""
        label = " at ".join(filter(None, (sample.device, at)))
        try:
            device = laws.device(sample.size, sample.device)
            members.append(
                Member(sample, prepare(sample.inputs, scaling.model.scope, device), label)
            )
        except ExtractionError as error:
            raise ExtractionError(f"{label}: {error}") from None
    kinds = {member.readings.polarity: member.label for member in members}
    if {1, -1} <= kinds.keys():
        raise ExtractionError(f"{kinds[1]} is an NPN and {kinds[-1]} a PNP: no one model has both")
    return laws, members


def _predict(joint: JointFit, values: Mapping[str, float], readings: Readings) -> Prediction:
    return Problem(readings, joint.laws, frequencies=None).predict(joint.fitted.equations, values)


def _compare(joint: JointFit, member: Member, values: Mapping[str, float]) -> list[Comparison]:
    """Compare a member with the card, which lacks any resistances that are that member's own."""
    own = {f for odd in joint.laws.resistive for f in joint.laws.own_factors(odd).values()}
    predict = partial(_predict, joint, {n: v for n, v in values.items() if n not in own})
    found = compare(member.readings, predict, predict(member.readings))
    return [replace(one, source=f"{file_name(one.source)} ({member.label})") for one in found]


def _left_out(joint: JointFit, members: Sequence[Member]) -> Iterator[tuple[str, list[Comparison]]]:
    """Yield the Gummel plots of each device and each temperature as the others predict them."""
    groups: dict[str, list[Member]] = {}
    if len(devices := dict.fromkeys(member.sample.device for member in members)) > 1:
        groups |= {name: [m for m in members if m.sample.device == name] for name in devices}
    if len(temperatures := distinct(member.temperature for member in members)) > 2:
        for kelvin in temperatures:
            there = [m for m in members if 0 <= m.temperature - kelvin <= SAME_TEMPERATURE]
            groups[celsius(kelvin)] = there
    for label, group in groups.items():
        rest = [member for member in members if member not in group]
        if all(any("forward_gummel" in m.roles for m in part) for part in (group, rest)):
            values = joint.without(group)
            found = (one for member in group for one in _compare(joint, member, values))
            yield label, [one for one in found if one.curves == _GUMMEL]


def _gummel_plots(
    comparisons: Mapping[str, Sequence[Comparison]], prefix: str, section: str
) -> Iterator[Plot]:
    """Yield one plot for each label: the middle one, where it stands for several members."""
    for number, found in enumerate(comparisons.values(), 1):
        drawn = [one for one in found if one.curves == _GUMMEL and one.plot]
        if drawn:
            one = drawn[(len(drawn) - 1) // 2]
            plot = next(plots([one]))
            yield replace(plot, name=f"{prefix}_{number}", title=one.source, section=section)


def _parameters(joint: JointFit) -> dict[str, Parameter]:
    """Return the card's values in order, each followed by the terms of its law of size."""
    order = [
        name
        for stem in joint.laws.scaling.model.order
        for name in (stem, *(term for term in joint.terms if term.startswith(f"{stem}_")))
    ]
    inputs = joint.members[0].sample.inputs
    return stated_values(order, joint.task.unknowns, joint.fitted, joint.request.given, inputs)


def _without_terms(joint: JointFit) -> Fitted:
    """Return the fit without the terms of size: a share of zero is no cause for doubt."""
    fitted, order = joint.fitted, joint.laws.scaling.model.order
    sigmas = {name: sigma for name, sigma in fitted.sigmas.items() if name in order}
    sigmas = {name: sigma for name, sigma in sigmas.items() if name not in joint.terms}
    return replace(fitted, sigmas=sigmas, at_bound=tuple(n for n in fitted.at_bound if n in order))


def _statements(joint: JointFit, readings: Readings) -> str:
    scaling, reference = joint.laws.scaling, joint.laws.reference
    values, sizing = joint.fitted.values, list[str]()
    if reference:
        values, sizing = as_formulas(scaling.laws, values, reference)
    values = {name: value for name, value in values.items() if name in scaling.model.order}
    return scaling.text(replace(joint.fitted, values=values), readings, sizing)


def _span(values: Collection[float], unit: str = "") -> str:
    ends = dict.fromkeys(f"{value:.4g}" for value in (min(values), max(values)))
    return f"{' to '.join(ends)} {unit}".strip()


def _ranges(joint: JointFit, members: Sequence[Member]) -> Iterator[str]:
    title, laws = joint.laws.scaling.model.title, joint.laws
    temperatures = [celsius(kelvin) for kelvin in distinct(m.temperature for m in members)]
    if len(temperatures) == 1:
        yield f"{title} model, fitted at {temperatures[0]} only."
    else:
        yield (
            f"{title} model for {temperatures[0]} to {temperatures[-1]}, fitted at "
            f"{', '.join(temperatures)}. Its values are stated at {celsius(laws.nominal)}, and "
            "their uncertainties take the stated temperatures as exact."
        )
    yield from simulated_note([member.sample.inputs for member in members])
    if laws.reference:
        sizes = {m.sample.device: m.sample.size for m in members if m.sample.size}
        # A device with C-V curves alone does not extend the range of the currents.
        biased = [m.sample.size for m in members if m.readings.dc and m.sample.size]
        widths, lengths, counts = zip(*map(astuple, biased or sizes.values()), strict=True)
        yield (
            f"Fitted for w {_span([1e6 * w for w in widths], 'um')}, l "
            f"{_span([1e6 * x for x in lengths], 'um')} and nx {_span(counts)}, to "
            f"{', '.join(f'{name} ({size})' for name, size in sizes.items())}. Give w and l in "
            f"metres. Values are stated for one stripe of {replace(laws.reference, count=1)}."
        )


def _plain_laws(joint: JointFit, parameters: Collection[str]) -> Iterator[str]:
    sized = [n for n in parameters if joint.laws.reference and n in joint.laws.scaling.laws]
    if plain := [n for n in sized if not any(term.startswith(f"{n}_") for term in parameters)]:
        yield f"Plain geometry is assumed, since the sizes show no more, for {', '.join(plain)}."


def _error_lines(errors: Sequence[CurveError]) -> Iterator[str]:
    for curves, own in groupby(errors, lambda error: error.curves):
        texts = (
            f"{e.quantity} {e.rms:.2g} {e.unit}"
            if e.rms < 10
            else f"{e.quantity} {e.rms:.0f} {e.unit}"
            for e in own
        )
        yield f"{curves}: RMS error in {', '.join(texts)}"


def _unlike_silicon(joint: JointFit) -> Iterator[str]:
    name = next(iter(joint.laws.scaling.exponents.values()))[0]
    low, high = _BAND_GAPS
    if name in joint.terms and not low < joint.fitted.values.get(name, 1.1) < high:
        yield (
            f"{name} is outside {low:g} to {high:g} eV, where silicon and SiGe lie. Check that the "
            "temperatures are right, and that all the data is of one device."
        )


def _too_few(joint: JointFit) -> Iterator[str]:
    """Say what the temperatures and sizes cannot tell apart."""
    exponents, values = joint.laws.scaling.exponents, joint.fitted.values
    pairs = [
        f"{' and '.join(energies)} from {name}"
        for name in joint.held
        if (energies := [energy for energy in exponents[name] if energy in values])
    ]
    if pairs:
        yield (
            f"Two temperatures cannot tell {', or '.join(pairs)}, nor a straight drift from a "
            "curved one. Each such exponent is held at 3, and the uncertainties allow for that. "
            "Measure a third temperature."
        )
    sizes = {member.sample.size for member in joint.members if member.sample.size}
    for measure, letter in (("width", "w"), ("length", "l")):
        if len({getattr(size, measure) for size in sizes}) == 1:
            yield f"All devices have one {measure}, so the law in {letter} is assumed, not fitted."


def _poorly_predicted(errors: Sequence[CurveError]) -> Iterator[str]:
    worst: dict[str, CurveError] = {}
    for error in sorted(errors, key=lambda error: error.rms):
        if error.unit == "%" and error.rms > _POORLY_PREDICTED:
            worst[error.curves] = error
    for error in worst.values():
        yield (
            f"{error.curves}: {error.quantity} is predicted only within {error.rms:.0f} %. Either "
            "it does not fit the others, or the law near it rests on it alone."
        )
