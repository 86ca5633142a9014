"""``until``: which readings to add next, and when to stop.

A method is taken as a black box. Once every part has been read twice, its noise is known. That
noise is added to the data and taken from it, and the method is run again: the rise of its variance
is the share of that part, and what no part explains is the method's own error.

A run that looked after every reading would stop on a sigma that is low by luck. So readings are
added in a few large rounds, each sized beforehand to pass the target with a margin, and nothing is
looked at within a round. The result is always that of all the readings.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ...extraction import Parameter, Result
from ...extraction.screening.biases import bias_table
from ...measurements import Measurement, Status
from ...measurements.types import Floats
from ...measurements.units import format_quantity
from ..planning.until import Goal, Part
from ..storage.added import Repeats

Steps = Mapping[str, Repeats]
Extractor = Callable[[Mapping[str, Measurement]], Result]

_MARGIN = 0.85  # of the target; a sigma that is estimated from the scatter varies by a tenth
_MOST_GROWTH = 3  # times the readings so far, in one round: beyond that the forecast is poor
_WORTH_MEASURING = 0.1  # of the variance; with less noise, sigma cannot fall by even 5 %
_READINGS_FOR_A_VALUE = 4  # half the noise; a result that is still missing has another cause
_DRIFT = 4.0  # sigmas by which the mean may leave the first reading's result
_DRAWS_FOR_ALL, _DRAWS_FOR_A_PART = 4, 2  # of noise, each added and subtracted


@dataclass(frozen=True)
class Stop:
    """Why no more is measured."""

    met: bool
    text: str


class Pursuit:
    """The decisions for one goal at one site. `extractor` runs the goal's method."""

    def __init__(self, goal: Goal, extractor: Extractor) -> None:
        self._goal, self._extractor = goal, extractor
        self._random = np.random.default_rng(0)  # seeded, so that a replay decides alike
        self._first: Mapping[str, Parameter] | None = None
        self._weights: dict[Part, Floats] = {}  # by result: the variance from one reading of it

    def next_round(self, steps: Steps) -> Stop | dict[Part, int]:
        """Return how many more readings each part gets before the next look, or why none does."""
        wanted, result = self._goal.wanted, self._extractor(_means(steps))
        found = result.parameters
        if drifted := self._drifted(steps, found):
            return self._stop(steps, found, f"{drifted} drifts from one reading to the next")
        lacking = [name for name in wanted if not _is_value(found.get(name))]
        unmet = [name for name in wanted if name not in lacking and self._excess(name, found) > 1]
        if not lacking and not unmet:
            return self._stop(steps, found, "")
        counts = {part: _count(part, steps) for part in self._useful(steps, result)}
        if not counts:
            return self._stop(steps, found, "none of the readings that it rests on can be repeated")
        least = _READINGS_FOR_A_VALUE if lacking else 2
        more = {part: least - count for part, count in counts.items() if count < least}
        if not more and not unmet:
            return self._stop(steps, found, "more readings of these points do not change that")
        if not more:
            noise = self._noise(steps, counts, unmet, found, _DRAWS_FOR_ALL).clip(0, 1)
            excess = np.array([self._excess(name, found) for name in unmet])
            hopeful = (excess * (1 - noise) < 1) | (noise > _WORTH_MEASURING)
            if not hopeful.any():
                return self._stop(steps, found, _why_useless(steps))
            names = [name for name, hope in zip(unmet, hopeful, strict=True) if hope]
            more = self._allocate(steps, counts, names, found, noise[hopeful])
        if not any(self.has_time_for([part], steps) for part in more):
            limit = format_quantity(self._goal.time_limit, "s", 3)
            return self._stop(steps, found, f"the time limit of {limit} is reached")
        return more

    def has_time_for(self, parts: Collection[Part], steps: Steps) -> bool:
        """Return whether these parts fit into the time that is left."""
        return sum(part.task.duration for part in parts) <= self._time_left(steps)

    def _spent(self, steps: Steps) -> float:
        names = {part.task.name for part in self._goal.parts}
        return sum(added.seconds for name in names for added in steps[name].passes)

    def _time_left(self, steps: Steps) -> float:
        """Return it in planned seconds, at the pace of the readings added so far."""
        spent = self._spent(steps)
        planned = sum((_count(p, steps) - 1) * p.task.duration for p in self._goal.parts)
        return (self._goal.time_limit - spent) * (min(planned / spent, 1.0) if spent else 1.0)

    def _excess(self, name: str, found: Mapping[str, Parameter]) -> float:
        """Return a result's variance over the wanted one."""
        allowed = self._goal.wanted[name].sigma_at(found[name].value)
        return ((found[name].sigma or 0.0) / allowed) ** 2 if allowed else np.inf

    def _drifted(self, steps: Steps, found: Mapping[str, Parameter]) -> str | None:
        if self._first is None:
            self._first = found
            if any(step.passes for step in steps.values()):
                self._first = self._extractor({n: s.first for n, s in steps.items()}).parameters
        for name in self._goal.wanted:
            first, now = self._first.get(name), found.get(name)
            if first and now and _is_value(first) and _is_value(now):
                sigma = max(first.sigma or 0.0, now.sigma or 0.0)
                if abs(now.value - first.value) > _DRIFT * sigma:
                    return name
        return None

    def _useful(self, steps: Steps, result: Result) -> list[Part]:
        """Leave out the steps that the method passed over, and parts that are all flagged."""
        used = {selection.source for selection in result.selections}
        return [
            part
            for part in self._goal.parts
            if not used or steps[part.task.name].first.name in used
            if not bias_table(steps[part.task.name].first).flagged(~Status.OK)[part.rows].all()
        ]

    def _noise(
        self,
        steps: Steps,
        parts: Collection[Part],
        names: Collection[str],
        found: Mapping[str, Parameter],
        draws: int,
    ) -> Floats:
        """Return the share of each result's variance that is due to the noise of some parts.

        The rise of the method's sigma tells it, and so does the value's shift. The larger counts.
        """
        shares = []
        for seed in self._random.integers(2**32, size=draws).tolist():
            for sign in (1.0, -1.0):
                moved = self._extractor(_means(steps, parts, sign, seed)).parameters
                shares.append([_change(found[name], moved.get(name)) for name in names])
        return np.mean(shares, axis=0).max(axis=1)

    def _allocate(
        self,
        steps: Steps,
        counts: Mapping[Part, int],
        names: list[str],
        found: Mapping[str, Parameter],
        noise: Floats,
    ) -> dict[Part, int]:
        """Give one reading after another to the part that lowers the variances most a second."""
        wanted = [name for name in self._goal.wanted if _is_value(found.get(name))]
        for part in (part for part in counts if part not in self._weights):
            shares = self._noise(steps, [part], wanted, found, _DRAWS_FOR_A_PART)
            known = dict(zip(wanted, shares * counts[part], strict=True))
            self._weights[part] = np.array([known.get(name, 0.0) for name in self._goal.wanted])
        columns = [list(self._goal.wanted).index(name) for name in names]
        weights = np.array([self._weights[part][columns] for part in counts])  # (part, result)
        before = np.array(list(counts.values()), dtype=float)
        # Few draws tell a share roughly, so no part counts for nothing.
        weights += 0.1 * weights.mean(axis=0) + 1e-12
        weights *= noise / (weights.T @ (1 / before))
        excess = np.array([self._excess(name, found) for name in names])
        seconds, after = np.array([part.task.duration for part in counts]), before.copy()
        budget = min(self._time_left(steps), _MOST_GROWTH * float(seconds @ before))
        while (short := excess * (1 - noise + weights.T @ (1 / after)) > _MARGIN**2).any():
            gain = weights @ (excess * short) / (after * (after + 1) * seconds)
            best = int(np.argmax(gain))
            if seconds @ (after - before) + seconds[best] > budget:
                break
            after[best] += 1
        return {part: int(n) for part, n in zip(counts, after - before, strict=True) if n}

    def _stop(self, steps: Steps, found: Mapping[str, Parameter], cause: str) -> Stop:
        states = []
        for name, precision in self._goal.wanted.items():
            if not (parameter := found.get(name)) or not _is_value(parameter):
                lack = "is only a bound" if parameter and parameter.bound else "has no error bar"
                states.append(f"{name} {lack if parameter else 'is not determined'}")
                continue
            sigmas = (parameter.sigma or 0.0, precision.sigma_at(parameter.value))
            now, asked = (precision.text(s, parameter.value, parameter.unit) for s in sigmas)
            states.append(f"{name} is known to {now}, where {asked} was asked")
        text = f"After {self._spent(steps):.0f} s of added readings, {'; '.join(states)}"
        return Stop(not cause, f"{text}: {cause}." if cause else f"{text}.")


def _why_useless(steps: Steps) -> str:
    has_dummy = any("structure" in step.first.provenance.notes for step in steps.values())
    rest = ", with any noise of the dummies," if has_dummy else ""
    return f"the method's own error{rest} rules, so more readings would be useless"


def _is_value(parameter: Parameter | None) -> bool:
    return parameter is not None and parameter.sigma is not None and not parameter.bound


def _count(part: Part, steps: Steps) -> int:
    return int(steps[part.task.name].counts[part.rows.start])


def _change(before: Parameter, after: Parameter | None) -> tuple[float, float]:
    """Return the rise of the variance and the square of the shift, in units of the variance."""
    if after is None or after.sigma is None or after.bound or not before.sigma:
        return 1.0, 1.0  # the noise can even take the result away
    rise, shift = (after.sigma / before.sigma) ** 2 - 1, (after.value - before.value) / before.sigma
    return min(rise, 3.0), min(shift**2, 3.0)  # one wild fit must not outweigh the other draws


def _means(
    steps: Steps, noisier: Collection[Part] = (), sign: float = 1.0, seed: int = 0
) -> dict[str, Measurement]:
    """Return each step's mean, with as much noise again as it has in the `noisier` parts."""
    random, means = np.random.default_rng(seed), {}
    for name, step in steps.items():
        rows = [row for part in noisier if part.task.name == name for row in part.rows]

        def scatter(error: Floats, rows: list[int] = rows) -> Floats:
            more = np.zeros_like(error)
            more[rows] = sign * error[rows] * random.standard_normal(error[rows].shape)
            return more

        means[name] = step.mean(scatter)
    return means
