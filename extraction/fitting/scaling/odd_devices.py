"""Devices that no law of size can join to the others, found from their Gummel plots alone.

A fit would share one device's fault among all of them, so these checks come before it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from ....measurements.types import Floats
from ...method import Size
from ...screening.biases import peak
from ...screening.plausibility import SAME_TEMPERATURE
from .model import Member

_SCATTER = 0.15  # in ln IC; neighbours on one die match within a few percent
_LEAST_GROWTH = 0.7  # of a smaller device's current; crowding alone cannot cost a larger one more
_CLEAR_OF_NOISE = 0.06  # V above the lowest point that all devices have: a decade of current


@dataclass
class OddDevices:
    """`wrong` are left out, and the `resistive` get series resistances of their own."""

    wrong: list[str] = field(default_factory=list)
    resistive: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def odd_devices(members: Sequence[Member]) -> OddDevices:
    """Compare the devices at the temperature that most of them share."""
    found, plots = OddDevices(), _gummel_plots(members)
    sizes = {m.sample.device: m.sample.size for m in members if m.sample.size}
    if len(plots) < 2:
        return found
    low = max(vbe[0] for vbe, _ in plots.values()) + _CLEAR_OF_NOISE
    if low > min(vbe[-1] for vbe, _ in plots.values()):
        return found
    stripes = {name: np.exp(np.interp(low, *plots[name])) / sizes[name].count for name in plots}
    if not _agree(stripes, sizes):
        _name_the_wrong(found, stripes, sizes)
    plots = {name: plot for name, plot in plots.items() if name not in found.wrong}
    top = min(vbe[-1] for vbe, _ in plots.values())
    currents = {name: float(np.exp(np.interp(top, *plot))) for name, plot in plots.items()}
    for name in plots:
        smaller = [other for other in plots if _holds(sizes[name], sizes[other])]
        best = max(smaller, key=lambda other: currents[other])
        if (ratio := currents[name] / currents[best]) < _LEAST_GROWTH:
            found.resistive.append(name)
            found.warnings.append(
                f"{name} ({sizes[name]}) does not fit the others at high current: at {top:.2f} V "
                f"it carries {ratio:.0%} of the IC of {best} ({sizes[best]}), which is no larger. "
                "A poor contact does that. The library does not follow its series resistances."
            )
    return found


def _gummel_plots(members: Sequence[Member]) -> dict[str, tuple[Floats, Floats]]:
    """Return each device's VBE and ln IC, from its forward Gummel plot nearest to VCB = 0."""
    groups = [
        [m for m in members if abs(m.temperature - other.temperature) <= SAME_TEMPERATURE]
        for other in members
    ]
    found = {}
    for member in max(groups, key=len):
        curves = [
            dc.bias.take(rows[(dc.screens["ic"].keep & (dc.bias["ic"] > 0))[rows]])
            for dc in member.readings.dc
            if dc.role == "forward_gummel" and "ic" in dc.screens
            for rows in dc.curves
        ]
        if curves := [curve for curve in curves if len(curve) > 2]:
            curve = min(curves, key=lambda one: peak(one["vbc"]))
            order = np.argsort(curve["vbe"])
            found[member.sample.device] = curve["vbe"][order], np.log(curve["ic"][order])
    return found


def _holds(large: Size, small: Size) -> bool:
    return (
        large.width >= small.width and large.length >= small.length and large.count >= small.count
    )


def _terms(size: Size, narrowest: float) -> list[float]:
    """Return area, perimeter, corners, and the area of an emitter that is smaller than drawn."""
    w, l = size.width / narrowest, size.length / narrowest  # noqa: E741
    return [w * l, w + l, 1.0, (w - 0.5) * (l - 0.5)]


def _ratios(
    stripes: Mapping[str, float], sizes: Mapping[str, Size], fitted: Sequence[str]
) -> dict[str, float]:
    """Return each current over that of the best sum of positive terms through the `fitted`."""
    from scipy.optimize import nnls

    narrowest = min(min(size.width, size.length) for size in sizes.values())
    unit = min(stripes.values())
    rows = {n: np.array(_terms(sizes[n], narrowest)) * unit / stripes[n] for n in stripes}
    weights = nnls(np.array([rows[name] for name in fitted]), np.ones(len(fitted)))[0]
    return {name: float(1 / (row @ weights)) for name, row in rows.items()}


def _agree(stripes: Mapping[str, float], sizes: Mapping[str, Size]) -> bool:
    ratios = _ratios(stripes, sizes, list(stripes)).values()
    return bool(np.abs(np.log(list(ratios))).max() < _SCATTER)


def _agreeing(stripes: Mapping[str, float], sizes: Mapping[str, Size]) -> Iterator[tuple[str, ...]]:
    """Yield the largest sets of devices that agree, giving up three devices at most."""
    for count in range(len(stripes) - 1, max(len(stripes) - 4, 0), -1):
        subsets = combinations(stripes, count)
        if found := [s for s in subsets if _agree({name: stripes[name] for name in s}, sizes)]:
            yield from found
            return


def _name_the_wrong(
    found: OddDevices, stripes: Mapping[str, float], sizes: Mapping[str, Size]
) -> None:
    def unevenness(names: Sequence[str]) -> tuple[float, int]:
        """The plainest set has the most even current density, and then the most stripes."""
        densities = [stripes[n] / (sizes[n].width * sizes[n].length) for n in names]
        return max(densities) / min(densities), -sum(sizes[n].count for n in names)

    choices = sorted(_agreeing(stripes, sizes), key=unevenness)
    if not choices:
        found.warnings.append(
            f"The currents of {', '.join(stripes)} do not fit their stated sizes, even with a few "
            "of them left out. Check each width, length and count before using the library."
        )
        return
    ratios = _ratios(stripes, sizes, choices[0])
    found.wrong += [name for name in stripes if name not in choices[0]]
    suspects = [name for name in choices[0] if any(name not in other for other in choices)]
    for name in found.wrong:
        text = (
            f"{name} does not fit the others, and is left out of the library: it carries "
            f"{ratios[name]:.2g} times the current that its stated size ({sizes[name]}) should. "
            "Check its width, length and count."
        )
        if suspects:
            text += f" The fault could as well be in {' or '.join(suspects)}: add a size to tell."
        found.warnings.append(text)
