"""What a circuit is made of. Nodes are named by any text, and ``"0"`` is ground."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..measurements.types import Floats

GROUND = "0"


@dataclass(frozen=True, eq=False)
class Resistor:
    """A resistor whose current flows from `a` to `b`. Zero ohms is a true short."""

    a: str
    b: str
    resistance: float


@dataclass(frozen=True, eq=False)
class Inductor:
    """An inductor with its series resistance. An infinite one is open at every frequency."""

    a: str
    b: str
    inductance: float
    resistance: float = 0.0


@dataclass(frozen=True, eq=False)
class Capacitor:
    """A linear capacitor."""

    a: str
    b: str
    capacitance: float


Port = tuple[str, str] | Resistor


class Element:
    """A nonlinear part. A subclass sets `ports` and defines `response` or `linearise`.

    At a port that is a pair of nodes, the input is the voltage between them and the response is
    the current from the first to the second. At a port that is a `Resistor`, the input is the
    current in it and the response is an extra voltage drop in it.
    """

    ports: Sequence[Port] = ()
    parts: Sequence[Resistor | Inductor | Capacitor] = ()  # added to the circuit with it
    # The saturation current and n VT of each exponential port, to keep Newton's steps sane.
    junctions: Mapping[int, tuple[float, float]] = {}

    def response(self, inputs: NDArray[Any]) -> Sequence[Any]:
        """Return one response a port. `inputs` may be complex: compare only their real parts."""
        raise NotImplementedError

    def linearise(self, inputs: Floats) -> tuple[Floats, Floats]:
        """Return the responses (port, bias) and their derivatives (port, input, bias)."""
        step = 1e-40  # a complex step has no rounding error, so it can be far below any input
        stepped = inputs[:, None, :] + 1j * step * np.eye(len(inputs))[:, :, None]
        responses = np.array([np.broadcast_to(r, inputs.shape) for r in self.response(stepped)])
        return np.real(responses[:, 0]), np.imag(responses) / step

    def small_signal(self, inputs: Floats, omega: Floats) -> NDArray[Any]:
        """Return the derivatives (port, input, bias, frequency); by default, those at DC."""
        slopes = self.linearise(inputs)[1]
        return np.broadcast_to(slopes[..., None], (*slopes.shape, len(omega)))


Part = Resistor | Inductor | Capacitor | Element
