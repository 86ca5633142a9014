"""What the fit needs to know of a compact model's equations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Protocol

import numpy as np

from ....measurements.types import Floats
from ....models.gummel_poon import Parameters, Value

QUANTITIES = ("vbe", "vbc", "vce", "ib", "ic", "ie", "is")  # at the terminals, as for an NPN
PortState = tuple[Value, Value, Value, Value]  # V1, V2, I1 and I2


@dataclass(frozen=True, eq=False)
class Conditions:
    """What one curve was measured on. Across many curves, each value is an array by row."""

    temperature: Value  # K
    device: Mapping[str, Value] = field(default_factory=dict)  # numbers for a `Law`, such as sizes


# Maps the fitted parameters to the model's own under some conditions, in plain arithmetic.
Law = Callable[[Parameters, Conditions], Parameters]


def by_row(conditions: Sequence[Conditions], counts: Sequence[int]) -> Conditions:
    """Return the conditions of curves laid end to end. What they all share stays a number."""

    def joined(values: list[float]) -> Value:
        return values[0] if len(set(values)) == 1 else np.repeat(values, counts)

    names = conditions[0].device if conditions else ()
    device = {name: joined([one.device[name] for one in conditions]) for name in names}
    return Conditions(joined([one.temperature for one in conditions]), device)


class Equations(Protocol):
    """A compact model, written in terms of its `states`: the unknowns of one operating point.

    Every `Value` may carry derivatives. `vsc` is from the substrate to the collector terminal.
    """

    # The inner VBE and VBC come first. A millivolt of any state must be a small change.
    states: ClassVar[tuple[str, ...]]

    def complete(self, given: Parameters) -> Parameters:
        """Return every parameter, with the default for each one that is not given."""
        ...

    def first_states(self, vbe: Floats, vbc: Floats, vsc: Floats) -> Floats:
        """Return where Newton's method starts (state, row), from a guess of the inner voltages."""
        ...

    def limited(self, states: Floats, step: Floats, vt: Value) -> Floats:
        """Return as much of a Newton step (state, row) as it is safe to take."""
        ...

    def terminals(
        self, p: Parameters, states: Sequence[Value], vsc: Floats, temperature: Value
    ) -> list[Value]:
        """Return the `QUANTITIES`, then for each state past the second what must come to zero."""
        ...

    def capacitance(
        self, p: Parameters, junction: str, voltage: Floats, temperature: float
    ) -> Value:
        """Return what a meter reads across the junction E, C or S, at a forward voltage."""
        ...

    def circuit(
        self, p: Parameters, dc: Mapping[str, Value], vsc: Floats, temperature: Value
    ) -> Sequence[Value]:
        """Return the small-signal elements, from the solved quantities and states in `dc`."""
        ...

    def two_port(self, elements: Sequence[Value], omega: Floats) -> list[PortState]:
        """Return two independent states of the circuit, with emitter and substrate grounded."""
        ...


def scattering(states: Sequence[PortState], z0: Floats) -> list[Value]:
    """Return S11, S12, S21 and S22 from two independent states of a two-port."""
    loaded = [(v1 + z0 * i1, v2 + z0 * i2, i1, i2) for v1, v2, i1, i2 in states]
    y11, y12, y21, y22 = admittances(loaded, -2 * z0)
    return [1 + y11, y12, y21, 1 + y22]


def admittances(states: Sequence[PortState], factor: Value = 1.0) -> list[Value]:
    """Return Y11, Y12, Y21 and Y22 from two independent states of a two-port, times a `factor`."""
    (a1, a2, i1, i2), (b1, b2, j1, j2) = states
    scale = factor / (a1 * b2 - b1 * a2)
    pairs = (i1, j1), (i2, j2)
    return [y * scale for i, j in pairs for y in (i * b2 - j * a2, j * a1 - i * b1)]
