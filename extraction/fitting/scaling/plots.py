"""Each parameter against temperature and size: the members' own values, and the law."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ....measurements.types import Floats
from ....measurements.units import ZERO_CELSIUS
from ....models.gummel_poon import Parameters
from ...method import Size
from ...result import Axis, Plot, Series
from ...screening.plausibility import SAME_TEMPERATURE
from ..engine.equations import Conditions
from .fit import JointFit, distinct
from .model import Member

_POINTS = 25  # of a law's curve
_SHOWN = 0.5  # relative uncertainty, beyond which a member's own value says nothing
_Own = Mapping[Member, tuple[Parameters, Mapping[str, float]]]


def law_plots(joint: JointFit, members: Sequence[Member], names: Sequence[str]) -> Iterator[Plot]:
    """Yield a plot of each of the `names` that some member determines, on each axis."""
    own = {member: joint.alone(member) for member in members}
    names = [n for n in names if any(sigmas.get(n, _SHOWN) < _SHOWN for _, sigmas in own.values())]
    if len(distinct(member.temperature for member in own)) > 1:
        yield from _against_temperature(joint, own, names)
    if len({member.sample.size for member in own}) > 1:
        yield from _against_size(joint, own, [n for n in names if n in joint.laws.scaling.laws])


def _series(name: str, label: str, x: Sequence[float], own: _Own) -> Series:
    values = np.array([float(values[name]) for values, _ in own.values()])
    relative = np.array([sigmas.get(name, np.inf) for _, sigmas in own.values()])
    shown = relative < _SHOWN
    error = np.abs(values * relative)[shown]
    return Series(label, np.array(x)[shown], values[shown], group=label, error=error)


def _law(joint: JointFit, name: str, label: str, x: Floats, where: Sequence[Conditions]) -> Series:
    y = [float(joint.laws.values(joint.fitted.values, one)[name]) for one in where]
    return Series("law", x, np.array(y), "fit", label)


def _plot(joint: JointFit, name: str, against: str, x: Axis, series: Sequence[Series]) -> Plot:
    values = np.concatenate([one.y for one in series])
    y = Axis(name, joint.task.unknowns[name].unit, log=0 < 5 * values.min() < values.max())
    title, section = (f"{what} against {against}" for what in (name, "Parameters"))
    shown = tuple(one for one in series if len(one.x))
    return Plot(f"{against}_{name}", title, x, y, shown, section=section)


def _against_temperature(joint: JointFit, own: _Own, names: Sequence[str]) -> Iterator[Plot]:
    kelvin = np.linspace(min(m.temperature for m in own), max(m.temperature for m in own), _POINTS)
    devices = {member.sample.device: member.sample.size for member in own}
    for name in names:
        series = []
        for device, size in devices.items():
            label = device or "fitted at each temperature"
            mine = {member: own[member] for member in own if member.sample.device == device}
            where = [Conditions(t, joint.laws.device(size)) for t in kelvin]
            series.append(_series(name, label, [m.temperature - ZERO_CELSIUS for m in mine], mine))
            series.append(_law(joint, name, label, kelvin - ZERO_CELSIUS, where))
        yield _plot(joint, name, "temperature", Axis("Temperature", "°C"), series)


def _against_size(joint: JointFit, own: _Own, names: Sequence[str]) -> Iterator[Plot]:
    """Draw a curve against length for each width and count, at the temperature fitted first."""
    kelvin = joint.members[0].temperature
    sizes = {
        member: member.sample.size
        for member in own
        if member.sample.size and abs(member.temperature - kelvin) <= SAME_TEMPERATURE
    }
    stated = [size.length for size in sizes.values()]
    lengths = np.geomspace(0.9 * min(stated), 1.1 * max(stated), _POINTS)
    for name in names:
        series = []
        for width, count in sorted({(size.width, size.count) for size in sizes.values()}):
            label = f"w = {width * 1e6:.4g} µm" + (f", nx = {count}" if count > 1 else "")
            mine = {m: own[m] for m, s in sizes.items() if (s.width, s.count) == (width, count)}
            where = [Conditions(kelvin, joint.laws.device(Size(width, x, count))) for x in lengths]
            series.append(_series(name, label, [sizes[m].length for m in mine], mine))
            series.append(_law(joint, name, label, lengths, where))
        yield _plot(joint, name, "size", Axis("Emitter length", "m", log=True), series)
