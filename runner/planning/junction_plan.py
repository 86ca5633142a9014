"""A step against the station's junction limits: at its points, and at every moment between."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np

from ...instruments.protocols import Force
from ...measurements.errors import UsageError
from ...measurements.types import Floats
from ...measurements.units import format_quantity
from ..schema.expansion import Origin
from ..schema.sequence import Cv
from ..schema.station import Station
from .junctions import USUAL_VEB, Junctions, Sources, Stress, worst
from .levels import Drive
from .limits import limit_message

Case = Mapping[str, Drive]

_BLAMED = {
    "veb": ("emitter", "base"),
    "vcb": ("collector", "base"),
    "vce": ("collector", "emitter"),
}


@dataclass(frozen=True)
class JunctionPlan:
    """The most that a step puts on the junctions, and whether that takes ramps in stages."""

    device: Junctions
    at_points: Stress
    at_any_moment: Stress
    staged: bool = False


def stated_limits(station: Station) -> Stress:
    """Return the station's junction limits, with infinity for any that it leaves out."""
    stated = station.junction_limits
    return Stress(*(getattr(stated, name, None) or math.inf for name in Stress._fields))


def plan_junctions(
    cases: Sequence[Case],
    channels: Mapping[str, int],
    station: Station,
    polarity: str,
    at: Origin,
    *,
    pulsed: bool,
) -> JunctionPlan:
    """Refuse a step whose points, or whose ways between them, pass a junction limit.

    `cases` are the step's levels at each extreme of its searches and results.
    """
    stated = stated_limits(station)
    grounded = tuple(terminal for terminal, to in station.wiring.items() if to == "ground")
    device = Junctions(1.0 if polarity == "npn" else -1.0, grounded, stated)
    telling = [point for case in cases for point in _telling_points(case, channels)]
    for name in Stress._fields:
        point = max(telling, key=lambda point: getattr(device.stress(point), name))
        if name in (stress := device.stress(point)).beyond(stated):
            terminal = next((t for t in _BLAMED[name] if t in point and _is_live(point[t])), None)
            where = f"with {_describe(point)} on {_article(polarity)}"
            message = f"{where}, {_refusal(name, stress, stated)}"
            raise at.error(message, *([terminal] if terminal else []))
    at_points = worst(map(device.stress, telling))
    if math.isinf(stated.veb) and at_points.veb <= USUAL_VEB and not pulsed:
        device = replace(device, limits=stated._replace(veb=USUAL_VEB))

    # No manual promises the order in which an analyzer's own sweep turns its sources on and off.
    levels = {t: list(dict.fromkeys(point[t] for point in telling)) for t in channels}
    unordered = device.in_any_order({t: _extremes(forces) for t, forces in levels.items()})
    if not (passed := unordered.beyond(device.limits)):
        return JunctionPlan(device, at_points, unordered)
    if pulsed:
        refusal = _refusal(passed[0], unordered, stated)
        message = f"pulses cannot be ramped in stages, and as the sources switch {refusal}"
        raise at.error(message, "pulse")
    try:
        moments = worst(_moments(device, cases, channels))
    except UsageError as error:
        if not unordered.beyond(stated):  # only the usual VEB is passed, which gets a warning
            return JunctionPlan(device, at_points, unordered)
        raise at.error(f"{error}. Split the step, or lower its compliances.") from None
    if len(cases) > 1:  # a decided level may be anywhere between, and change in one go
        moments = Stress(*map(min, unordered, device.limits))
    return JunctionPlan(device, at_points, worst((at_points, moments)), staged=True)


def meter_stress(junction: str, reverse: float, station: Station) -> Stress:
    """Return what the C meter's `reverse` voltage puts on the junctions.

    Its Low is at ground, so with High on the base, a grounded side is reversed too.
    """
    high, low = junction.split("-")
    if high != "base":
        return Stress()
    sides = ("emitter", "collector")
    reached = (side == low or station.wiring.get(side) == "ground" for side in sides)
    return Stress(*(max(reverse, 0.0) if is_reached else 0.0 for is_reached in reached))


def meter_levels(forward: Floats, crest: float, step: Cv, station: Station, at: Origin) -> Floats:
    """Refuse C-V levels beyond the junction limits, or with ``up_to_limits`` leave them out."""
    limits, junction = stated_limits(station), step.junction
    if step.up_to_limits:
        usual = limits._replace(veb=USUAL_VEB) if math.isinf(limits.veb) else limits
        kept = [v for v in forward if not meter_stress(junction, crest - v, station).beyond(usual)]
        forward = np.array(kept) if kept else forward
    stress = meter_stress(junction, crest - float(forward.min()), station)
    if passed := stress.beyond(limits):
        message = f"with the test signal's crest, {_refusal(passed[0], stress, limits)}"
        raise at.error(message, "voltage")
    return forward


def veb_warning(step: str, stress: Stress, station: Station) -> list[str]:
    """Return a warning if a step stresses an emitter junction for which no limit is stated."""
    usual = Stress(USUAL_VEB, math.inf, math.inf)
    if math.isfinite(stated_limits(station).veb) or not stress.beyond(usual):
        return []
    return [
        f"Warning: the step '{step}' can take VEB to {format_quantity(stress.veb, 'V')}. Reverse "
        f"bias above {USUAL_VEB:g} V can degrade an emitter junction for good. State what yours "
        "can take in the station, such as 'junction_limits: {veb: 2 V, vcb: 5 V, vce: 5 V}'."
    ]


def _sources(case: Case, channels: Mapping[str, int], row: int, column: int) -> Sources:
    return {
        terminal: Force(channels[terminal], d.quantity, float(d.levels[row, column]), d.compliance)
        for terminal, d in case.items()
    }


def _telling_points(case: Case, channels: Mapping[str, int]) -> Iterator[Sources]:
    """Yield the points at which some source is highest, lowest or nearest to zero.

    Followers are linear in their leaders, so the voltages between terminals peak there too.
    """
    places = [
        np.unravel_index(index, drive.levels.shape)
        for drive in case.values()
        for index in (drive.levels.argmin(), drive.levels.argmax(), np.abs(drive.levels).argmin())
    ]
    rows, columns = (sorted(set(map(int, axis))) for axis in zip(*places, strict=True))
    for row, column in product(rows, columns):
        yield _sources(case, channels, row, column)


def _extremes(forces: Sequence[Force]) -> list[Force]:
    ordered = sorted(forces, key=lambda force: force.level)
    floating = [force for force in forces if force.quantity == "i" and not force.level]
    return list(dict.fromkeys([ordered[0], ordered[-1], *floating]))


def _moments(
    device: Junctions, cases: Iterable[Case], channels: Mapping[str, int]
) -> Iterator[Stress]:
    """Yield the worst of each change, from point to point and off from any telling point."""
    for case in cases:
        grid = np.ndindex(next(iter(case.values())).levels.shape)
        points: list[Sources] = [{}, *(_sources(case, channels, *place) for place in grid), {}]
        interrupted = ((point, {}) for point in _telling_points(case, channels))
        for old, new in (*pairwise(points), *interrupted):
            for change in pairwise([old, *device.stages(old, new), new]):
                yield device.in_turn(*change)


def _is_live(force: Force) -> bool:
    return bool(force.level) or force.quantity == "i"


def _describe(point: Sources) -> str:
    parts = []
    for terminal, force in point.items():
        level = format_quantity(force.level, "V" if force.quantity == "v" else "A")
        limit = f" (compliance {format_quantity(force.compliance, 'V')})"
        if terminal != "substrate":
            parts.append(f"the {terminal} at {level}{limit if force.quantity == 'i' else ''}")
    return " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))


def _article(polarity: str) -> str:
    return "an NPN" if polarity == "npn" else "a PNP"


def _refusal(name: str, stress: Stress, limits: Stress) -> str:
    value, most = getattr(stress, name), getattr(limits, name)
    return f"a {name.upper()} of {limit_message(value, most, 'V', f'junction_limits.{name}')}"
