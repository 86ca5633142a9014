"""The joint fit: one sample alone, then the laws, then everything together."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....measurements.units import DEFAULT_TEMPERATURE
from ....models.gummel_poon import Parameters
from ....models.physics import thermal_voltage
from ...method import Size
from ...screening.plausibility import SAME_TEMPERATURE
from ..engine.card_method import Request, request_of
from ..engine.descent import Trial, descend
from ..engine.equations import Conditions
from ..engine.selection import (
    NEARLY,
    Fitted,
    State,
    Task,
    begin,
    consider,
    finish,
    settle,
    without,
)
from ..engine.unknowns import Unknown
from .model import Member, Scaling, joined
from .sizes import measures, scaled

_EXPONENT_SPREAD = 1.5  # of real transistors' XTI and its like about 3
# The noise is estimated from, and the terms are chosen on, the curves that are fitted. On ngspice's
# devices that leaves errors this much larger than the formal uncertainties.
_CHOSEN = 1.25


def distinct(temperatures: Iterable[float]) -> list[float]:
    """Return the temperatures in order, without those that only repeat another."""
    found: list[float] = []
    for kelvin in sorted(temperatures):
        if not found or kelvin - found[-1] > SAME_TEMPERATURE:
            found.append(kelvin)
    return found


def nominal_temperature(temperatures: Sequence[float], reach: float) -> float:
    """Return the temperature within the measured range that is nearest to 27 degC.

    It moves up if a simulator can `reach` only so far from it, and leaves room for self-heating.
    """
    coldest, hottest = min(temperatures), max(temperatures)
    least = min(hottest - 0.7 * reach, coldest + 0.95 * reach)
    return min(max(DEFAULT_TEMPERATURE, coldest, least), hottest)


@dataclass(frozen=True)
class Laws:
    """The `Law` from the card's values to those of one curve.

    A device that is `resistive` has factors of its own on its series resistances.
    """

    scaling: Scaling
    nominal: float
    reference: Size | None
    resistive: Sequence[str] = ()

    def device(self, size: Size | None, name: str = "") -> dict[str, float]:
        """Return what the law needs to know of a device."""
        if not (size and self.reference):
            return {}
        own = {f"is {odd}": float(odd == name) for odd in self.resistive}
        return measures(size.width, size.length, float(size.count), self.reference) | own

    def own_factors(self, device: str) -> dict[str, str]:
        """Return the names of a resistive device's factors, by the resistance of each."""
        return {name: f"{name} of {device}" for name in self.scaling.series}

    def _sized(self, p: Parameters, device: Parameters) -> Parameters:
        if not device:
            return p
        found = scaled(self.scaling.laws, p, device)
        for odd in self.resistive:
            for name, factor in self.own_factors(odd).items():
                if name in p and factor in p and f"is {odd}" in device:
                    found[name] = found[name] * p[factor] ** device[f"is {odd}"]
        return found

    def __call__(self, p: Parameters, where: Conditions) -> Parameters:
        sized = self._sized(p, where.device)
        return self.scaling.for_equations(sized, self.nominal, where.temperature)

    def values(self, p: Parameters, where: Conditions) -> Parameters:
        """Return the parameters that a card of that device at that temperature would have."""
        return self.scaling.at(self._sized(p, where.device), self.nominal, where.temperature)

    def conditions(self, member: Member) -> Conditions:
        """Return a member's conditions."""
        sample = member.sample
        return Conditions(member.temperature, self.device(sample.size, sample.device))


@dataclass(frozen=True, eq=False)
class JointFit:
    """The outcome, with what is needed to fit again without some of the members."""

    laws: Laws
    members: Sequence[Member]
    request: Request
    task: Task
    fitted: Fitted
    terms: Collection[str]  # the parameters of the laws, as far as the members support them
    held: Collection[str]  # exponents of temperature that two temperatures cannot give

    def _refitted(
        self, members: Sequence[Member], dropped: Collection[str], held: Collection[str]
    ) -> State:
        problem = self.laws.scaling.problem(joined(members, self.laws.nominal), self.laws)
        values = {name: v for name, v in self.fitted.values.items() if name not in dropped}
        free = {n: self.task.unknowns[n] for n in self.fitted.sigmas if n not in (*dropped, *held)}
        return begin(Trial(problem, self.fitted.equations, values, free))

    def without(self, left_out: Collection[Member]) -> Mapping[str, float]:
        """Return the values that the other members give, with only the terms that they support."""
        others = [member for member in self.members if member not in left_out]
        supported = _terms(self.laws, others, self.request, self.fitted.values)
        dropped = [name for name in self.terms if name not in supported]
        # Only currents are predicted, and C-V curves would double the time.
        others = [replace(m, readings=replace(m.readings, cv=[])) for m in others]
        charges = {n for n, unknown in self.task.unknowns.items() if unknown.unit == "F"}
        held = [n for n, u in self.task.unknowns.items() if n in charges or u.needs in charges]
        return self._refitted(others, dropped, held).trial.values

    def alone(self, member: Member) -> tuple[Parameters, dict[str, float]]:
        """Return a member's own values of the card's parameters, and their relative uncertainty."""
        state = self._refitted([member], (), self.terms)
        trial, relative = state.trial, {}
        for name, sigma in trial.sigmas(state.errors).items():
            if value := trial.values[name]:
                unknown = trial.free[name]
                absolute = unknown.uncertainty(unknown.coordinate(value), sigma.alone)
                relative[name] = absolute / abs(value)
        return self.laws.values(trial.values, self.laws.conditions(member)), relative


def fit_jointly(laws: Laws, members: Sequence[Member]) -> JointFit:
    """Return the simplest laws that the members support. The first member is fitted first."""
    scaling = laws.scaling
    # The bounds of a saturation current are widest for the coldest member.
    request = request_of(scaling.model, min(members, key=lambda m: m.temperature).sample.inputs)
    trial, task, floors = _first_values(laws, members, request)
    terms = _terms(laws, members, request, {*task.unknowns, *task.fixed})
    start = {name: _usual(unknown) for name, unknown in terms.items()}
    required = {name for name, unknown in terms.items() if not unknown.refinement}
    task = replace(
        task,
        unknowns=terms | {n: u for n, u in task.unknowns.items() if n not in terms},
        start={**task.start, **start},
        required={*task.required, *required},
    )

    def with_terms(trial: Trial) -> Trial:
        names: list[str] = []
        for name, unknown in reversed(terms.items()):  # what is needed comes last
            if unknown.needs in ("", *trial.values, *names):
                names.append(name)
        return task.freed(trial, names)

    values = {name: value for name, value in trial.values.items() if name not in terms}
    own = {name: unknown for name, unknown in trial.free.items() if name not in terms}
    first = begin(with_terms(replace(trial, values=values, free={}))).trial
    state = begin(replace(first, free={**own, **first.free}))
    for names in scaling.hidden:
        fuller = consider(state, with_terms(task.freed(state.trial, names.split())))
        state = fuller if scaling.is_physical(fuller.trial.values) else state
    state = _without_idle_terms(state, [name for name in terms if name not in task.required])
    fitted = finish(state, task)
    sigmas = {name: max(_CHOSEN * s, floors.get(name, 0.0)) for name, s in fitted.sigmas.items()}
    fitted = replace(fitted, sigmas=sigmas)
    temperatures = distinct(member.temperature for member in members)
    held = [
        name for name in scaling.exponents if len(temperatures) == 2 and name not in request.given
    ]
    if held:
        fitted = _widened(
            fitted, [e for name in held for e in scaling.exponents[name]], temperatures
        )
    return JointFit(laws, members, request, task, fitted, list(terms), held)


def _usual(unknown: Unknown) -> float:
    return unknown.usual[0] if math.isfinite(unknown.usual[1]) else float(unknown.default)


def _first_values(
    laws: Laws, members: Sequence[Member], request: Request
) -> tuple[Trial, Task, dict[str, float]]:
    """Fit alone each member that has a new kind of curve, and refer its values to the card's.

    Also return the resistances' uncertainties. They come from one resistance standing in for
    another, which it does alike in every member, so more members do not lessen them.
    """
    scaling, roles, fits = laws.scaling, set[str](), []
    for member in members:
        if member.roles - roles:
            roles |= member.roles
            fits.append((member, scaling.model.fit(member.readings, request)))
    values, start, unknowns, free, required = {}, {}, {}, {}, set[str]()
    floors = {}
    for member, found in reversed(fits):
        where, task = laws.conditions(member), found.task
        known = {**task.start, **found.fitted.values}
        there = laws.values(known, where)
        factors = {
            n: float(v / there[n]) if 0 < abs(v) < math.inf else 1.0 for n, v in known.items()
        }
        start |= {name: value * factors[name] for name, value in known.items()}
        values |= {name: start[name] for name in found.fitted.values}
        for name, unknown in task.unknowns.items():
            if name not in task.unseen:
                unknowns[name] = _referred(unknown, factors[name])
        free |= {name: unknowns[name] for name in found.fitted.sigmas}
        required |= set(task.required)
        floors |= {
            n: s * factors[n] for n, s in found.fitted.sigmas.items() if free[n].unit == "ohm"
        }
    values |= {name: unknown.clip(values[name]) for name, unknown in free.items()} | request.fixed
    several = len(distinct(member.temperature for member in members)) > 1
    equations = scaling.equations(fits[0][1].fitted.equations, laws.nominal, several=several)
    trial = Trial(scaling.problem(joined(members, laws.nominal), laws), equations, values, free)
    return trial, Task(unknowns, (), start, request.fixed, required), floors


def _referred(unknown: Unknown, factor: float) -> Unknown:
    """Return an unknown whose step and usual value are those of the card, not of one member."""
    usual, spread = unknown.usual
    if unknown.scale == "linear":
        return replace(unknown, step=unknown.step * factor, usual=(usual * factor, spread * factor))
    return replace(unknown, usual=(usual * factor, spread))


def _terms(
    laws: Laws, members: Sequence[Member], request: Request, parameters: Collection[str]
) -> dict[str, Unknown]:
    """Return the parameters of the laws that the members can show, the least essential first."""
    scaling, terms = laws.scaling, dict[str, Unknown]()
    devices = {member.sample.device: laws.conditions(member).device for member in members}
    for odd in devices.keys() & set(laws.resistive):
        for name, factor in laws.own_factors(odd).items():
            terms[factor] = Unknown("", "log", 0.1, 1e3, 2.0, name, (1.0, 3.0), 1.0)
    for name, law in scaling.laws.items() if laws.reference else ():
        if name in parameters:
            odd = laws.resistive if name in scaling.series else ()
            is_charge = request.limits[name].unit == "F"
            showing = {
                m.sample.device
                for m in members
                if m.readings.rf or (m.readings.cv if is_charge else m.readings.dc)
            }
            sizes = [size for device, size in devices.items() if device in showing - set(odd)]
            terms |= law.terms(name, sizes) if sizes else {}
    temperatures = distinct(member.temperature for member in members)
    if len(temperatures) > 1:
        rises = temperatures[0] - laws.nominal, temperatures[-1] - laws.nominal
        coefficients = scaling.coefficients(*rises)
        for name, unknown in coefficients.items():
            curved = name in scaling.exponents or unknown.needs in coefficients
            if name in request.required:
                limits = request.limits[name]
                unknown = replace(unknown, low=limits.low, high=limits.high)
            if name not in request.given and (len(temperatures) > 2 or not curved):
                terms[name] = unknown
    return terms


def _without_idle_terms(state: State, names: Sequence[str]) -> State:
    """Keep only the terms that gain their worth in chi-squared, judged in the linearised model.

    They are chosen starting from none. Starting from all would keep sets that cancel each other.
    """
    trial = descend(state.trial, state.errors, NEARLY)
    terms = {name: trial.free[name] for name in names if name in trial.free}
    place = {name: k for k, name in enumerate(trial.free)}
    covariance = np.linalg.inv(trial.curvature(state.errors)[1] + np.eye(len(place)))
    offsets = trial.coordinates.copy()
    for name, unknown in terms.items():
        offsets[place[name]] -= unknown.coordinate(float(unknown.default))

    def price(kept: set[str]) -> float:
        rows = [place[name] for name in terms if name not in kept]
        loss = offsets[rows] @ np.linalg.solve(covariance[np.ix_(rows, rows)], offsets[rows])
        return float(loss) + sum(terms[name].worth for name in terms if name in kept)

    def toggled(kept: set[str], name: str) -> set[str]:
        if name in kept:
            return {other for other in kept if name not in (other, terms[other].needs)}
        return kept | ({name, terms[name].needs} & terms.keys())

    kept = set[str]()
    while (best := min([kept, *(toggled(kept, name) for name in terms)], key=price)) is not kept:
        kept = best
    idle, simpler = [name for name in terms if name not in kept], trial
    for name in idle:
        simpler = without(simpler, name)
    simpler, full = descend(simpler, state.errors, NEARLY), State(trial, state.errors)
    if full.excess(simpler) < sum(terms[name].worth for name in idle):
        return settle(simpler, state.errors)
    return full


def _widened(fitted: Fitted, energies: Sequence[str], temperatures: Sequence[float]) -> Fitted:
    """Add what an assumed exponent leaves open: two temperatures give only EG + XTI kT/q."""
    blur = _EXPONENT_SPREAD * thermal_voltage(float(np.mean(temperatures)))
    sigmas = {n: math.hypot(s, blur) if n in energies else s for n, s in fitted.sigmas.items()}
    return replace(fitted, sigmas=sigmas)
