"""The voltages between the terminals, and ramps that keep them within limits.

A PNP's voltages are mirrored, so the reasoning here is an NPN's. The substrate junction is taken
to be off.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

from ...instruments.protocols import Force
from ...measurements.errors import UsageError

# An emitter junction loses gain under reverse bias long before it breaks down. Where a station
# states no limit, plans stay below this if they can, and warn if they cannot.
USUAL_VEB = 2.0

_DIODE_DROP = 0.7  # a base forced further forward than this may be in compliance, and fall short
_GRID = 0.01  # volts between the levels of a ramp: every range of every analyzer can set them
_ROUNDING = 1e-9
_SIDES = ("emitter", "collector")
_FORWARD_PAIRS = (
    ("base", "emitter"),
    ("base", "collector"),
    ("substrate", "collector"),  # of a vertical transistor
    ("base", "substrate"),  # of a lateral one
)
_GROUND = Force(0, "v", 0.0, math.inf)

Sources = Mapping[str, Force]  # by terminal, in the order of turning on; one left out is open


class Stress(NamedTuple):
    """The two junctions' reverse voltages, and the magnitude of VCE."""

    veb: float = 0.0
    vcb: float = 0.0
    vce: float = 0.0

    def beyond(self, limits: "Stress") -> list[str]:
        """Name the voltages that pass `limits`."""
        pairs = zip(self._fields, self, limits, strict=True)
        return [name for name, value, limit in pairs if value > limit + _ROUNDING]


def worst(stresses: Iterable[Stress]) -> Stress:
    """Return the largest of each voltage."""
    return Stress(*map(max, zip(Stress(), *stresses, strict=True)))


@dataclass(frozen=True)
class Junctions:
    """A transistor on an analyzer. `sign` is -1 for a PNP."""

    sign: float
    grounded: tuple[str, ...]
    limits: Stress

    def stress(self, sources: Sources) -> Stress:
        """Return the most that these sources can put on the junctions."""
        sources = {**dict.fromkeys(self.grounded, _GROUND), **sources}
        reach = {terminal: self._reach(force) for terminal, force in sources.items()}
        base = self._lowest_base(sources, reach)
        veb, vcb = (max(reach[side] - base, 0.0) if side in reach else 0.0 for side in _SIDES)
        if not all(side in sources for side in _SIDES):
            return Stress(veb, vcb)
        spans = []
        for side, other in (_SIDES, _SIDES[::-1]):
            low = high = reach[side]
            if sources[side].quantity == "i":  # short of its compliance, it follows the others
                current = self.sign * sources[side].level
                if current >= 0:
                    low = min(low, reach[other], base, _pulled(sources[side], reach))
                if current <= 0:
                    high = max(high, reach[other])
            spans.append((low, high))
        (emitter_low, emitter_high), (collector_low, collector_high) = spans
        return Stress(veb, vcb, max(collector_high - emitter_low, emitter_high - collector_low))

    def in_any_order(self, levels: Mapping[str, Sequence[Force]]) -> Stress:
        """Return the worst of each terminal being open, at 0 V or at any of its `levels`."""
        choices = [(None, _at_zero(forces[0]), *forces) for forces in levels.values()]
        return worst(
            self.stress({t: force for t, force in zip(levels, chosen, strict=True) if force})
            for chosen in product(*choices)
        )

    def in_turn(self, old: Sources, new: Sources) -> Stress:
        """Return the worst moment while an analyzer sets one source after the other.

        With no `old` it turns them on, and with no `new` it turns them off in reverse.
        """
        if not new:
            old, new = new, old
        # An SMU that waits for its turn is open on one analyzer, and at 0 V on another.
        starts = [old] if old else [{}, {t: _at_zero(force) for t, force in new.items()}]
        changes = list(new.items())
        return worst(
            self.stress({**start, **dict(changes[: count + 1])})
            for start in starts
            for count in range(len(changes))
        )

    def stages(self, old: Sources, new: Sources) -> list[Sources]:
        """Return what to hold on the way from `old` to `new`; nothing if one change is safe."""
        if not self.in_turn(old, new).beyond(self.limits):
            return []
        rest = {t: self._moved(force, force, 0.0) for t, force in (old or new).items()}
        stages = list(self._ramp(old or rest, new or rest))
        if not old:
            stages.insert(0, rest)
        return stages[:-1] if new else stages

    def _reach(self, force: Force) -> float:
        """Return a source's level, or the compliance that its current can drive it to."""
        if force.quantity == "v":
            return self.sign * force.level
        return -force.compliance if self.sign * force.level < 0 else force.compliance

    def _lowest_base(self, sources: Sources, reach: Mapping[str, float]) -> float:
        base, sides = sources.get("base"), [side for side in _SIDES if side in sources]
        if base is None:
            return min((reach[side] for side in sides), default=0.0)
        if base.quantity == "i" and self.sign * base.level >= 0:
            return min(reach["base"], _pulled(base, reach), *(reach[side] for side in sides))
        supply = base.compliance if base.quantity == "v" else 0.0
        pulling = [s for s in sides if sources[s].quantity == "v" or abs(sources[s].level) > supply]
        return min([reach["base"], *(reach[side] + _DIODE_DROP for side in pulling)])

    def _ramp(self, old: Sources, new: Sources) -> Iterator[Sources]:
        """Move each source in turn as far as it may go, until all have arrived.

        On the way, a junction gets no more than at either end, or half its limit. That leaves
        room for rounding and overshoot. Nor is it further forward than at either end.
        """
        half = Stress(*(limit / 2 for limit in self.limits))
        most = worst((self.stress(old), self.stress(new), half))
        forward = [max(0.0, *both) for both in zip(*map(self._forward, (old, new)), strict=True)]

        def unsafe(sources: Sources) -> bool:
            pairs = zip(self._forward(sources), forward, strict=True)
            too_far = any(value > allowed + _ROUNDING for value, allowed in pairs)
            return too_far or bool(self.stress(sources).beyond(most))

        now = old
        while now != new:
            before = now
            for terminal, target in new.items():
                moved = self._furthest(now, terminal, target, unsafe)
                if moved != now:
                    yield (now := moved)
            if now == before:
                raise UsageError("no ramp reaches these levels within the junction limits")

    def _furthest(
        self, now: Sources, terminal: str, target: Force, unsafe: Callable[[Sources], bool]
    ) -> Sources:
        """Return `now` with one source as near to its `target` as is safe."""
        if not unsafe(arrived := {**now, terminal: target}):
            return arrived
        start, stop = self._reach(now[terminal]) / _GRID, self._reach(target) / _GRID
        direction = 1 if stop > start else -1
        levels = range(round(start) + direction, round(stop), direction)

        def at(level: int) -> Sources:
            return {**now, terminal: self._moved(now[terminal], target, round(level * _GRID, 2))}

        safe = bisect_left(levels, True, key=lambda level: unsafe(at(level)))
        return at(levels[safe - 1]) if safe else now

    def _moved(self, old: Force, new: Force, reach: float) -> Force:
        """Return a source between two of its settings. A current is ramped by its compliance."""
        if new.quantity == "v":
            return replace(new, level=self.sign * reach + 0.0)
        same_side = new if reach * self._reach(new) > 0 else old
        return replace(same_side, compliance=max(abs(reach), _GRID))

    def _forward(self, sources: Sources) -> list[float]:
        """Return the forward voltage of each junction whose p side is forced to a voltage."""
        sources = {**dict.fromkeys(self.grounded, _GROUND), **sources}
        return [
            self._reach(sources[p]) - self._reach(sources[n])
            for p, n in _FORWARD_PAIRS
            if p in sources and n in sources and sources[p].quantity == "v"
        ]


def _at_zero(force: Force) -> Force:
    return Force(force.channel, "v", 0.0, 0.0)


def _pulled(force: Force, reach: Mapping[str, float]) -> float:
    """Return how far a floating terminal can go towards the substrate, whose side is guarded."""
    if force.level or "substrate" not in reach:
        return math.inf
    return max(reach["substrate"], -force.compliance)
