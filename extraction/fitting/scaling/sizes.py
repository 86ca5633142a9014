"""How a parameter follows the emitter's size, and which terms of that a set of sizes can show.

Every law is a factor on the value for one stripe of the reference size.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ....models.formula import Formula
from ....models.gummel_poon import Parameters, Value
from ...method import Size
from ..engine.unknowns import Unknown

# A term is supported if its column is this far from those before it: some percent of a length.
_DISTINCT = 0.03


def measures(width: Value, length: Value, count: Value, reference: Size) -> dict[str, Value]:
    """Return an emitter's measures, as multiples of those of one reference stripe."""
    w, l = reference.width, reference.length  # noqa: E741
    return {
        "width": width / w,
        "length": length / l,
        "area": width * length / (w * l),
        "edge": (width + length) / (w + l),
        "nx": count,
    }


def _term(
    low: float, high: float, needs: str, usual: float, spread: float, default: float
) -> Unknown:
    return Unknown("", "linear", low, high, 1.0, needs, (usual, spread), default, refinement=True)


@dataclass(frozen=True)
class Shares:
    """A current or capacitance: nx ((1 - CORNER) ((1 - EDGE) area + EDGE edge) + CORNER).

    Stripes that have a junction in common, the collector's, do not multiply it by their number.
    Where it is `shared`, nx has the exponent NX.
    """

    edge: float  # the share that is usual
    shared: bool = False

    def factor(self, name: str, p: Parameters, size: Parameters) -> Value:
        """Return the factor at a size."""
        edge, corner = p.get(f"{name}_EDGE", 0.0), p.get(f"{name}_CORNER", 0.0)
        stripe = (1 - corner) * (1 - edge) * size["area"] + (1 - corner) * edge * size["edge"]
        return (stripe + corner) * size["nx"] ** p.get(f"{name}_NX", 1.0)

    def terms(self, name: str, sizes: Sequence[Parameters]) -> dict[str, Unknown]:
        """Return the terms that `sizes` can tell apart."""
        # An emitter that is smaller than drawn has a negative edge, and rounding takes away its
        # corners. The bounds keep the sum above zero down to half the smallest area.
        excess = max(size["edge"] / size["area"] for size in sizes) - 1
        least = -0.3 / max(excess, 1.0)
        smallest = min(size["area"] for size in sizes)
        candidates = {
            f"{name}_EDGE": (
                _term(least, 1.0, name, self.edge, 0.5, 0.0),
                [size["edge"] / size["area"] for size in sizes],
            ),
            f"{name}_CORNER": (
                _term(-0.15 * smallest, 1.0, name, 0.0, 0.3, 0.0),
                [1 / size["area"] for size in sizes],
            ),
        }
        if len({size["width"] for size in sizes}) == 1:  # only the ends tell such stripes apart
            del candidates[f"{name}_EDGE"]
        if self.shared:
            counts = [math.log(size["nx"]) for size in sizes]
            candidates[f"{name}_NX"] = _term(0.0, 1.0, name, 1.0, 0.3, 1.0), counts
        return dict(_supported(candidates))


@dataclass(frozen=True)
class Powers:
    """A resistance or its like: width^W length^L nx^NX, with these exponents until shown otherwise.

    Such a law never changes sign, and stands in for any sum of a few geometric terms. With
    `follows`, it is a correction to the law of that saturation current.
    """

    width: float
    length: float
    count: float = -1.0
    spread: float = 0.5  # of real devices' exponents about these
    follows: str = ""

    def _exponents(self, name: str) -> dict[str, tuple[str, float]]:
        return {
            f"{name}_W": ("width", self.width),  # first, since geometry says least about it
            f"{name}_L": ("length", self.length),
            f"{name}_NX": ("nx", self.count),
        }

    def factor(self, name: str, p: Parameters, size: Parameters) -> Value:
        """Return the factor at a size."""
        found = Shares(0.0).factor(self.follows, p, size) if self.follows else 1.0
        for term, (measure, usual) in self._exponents(name).items():
            found = size[measure] ** p.get(term, usual) * found
        return found

    def terms(self, name: str, sizes: Sequence[Parameters]) -> dict[str, Unknown]:
        """Return the terms that `sizes` can tell apart."""
        reach = 4 * self.spread
        candidates = {
            term: (
                _term(usual - reach, usual + reach, name, usual, self.spread, usual),
                [math.log(size[measure]) for size in sizes],
            )
            for term, (measure, usual) in self._exponents(name).items()
        }
        return dict(_supported(candidates))


@dataclass(frozen=True)
class Gain(Shares):
    """IS over a base current that has shares of its own."""

    def factor(self, name: str, p: Parameters, size: Parameters) -> Value:
        return super().factor("IS", p, size) / super().factor(name, p, size)


SizeLaw = Shares | Powers
# What every model has. A knee is where the current density reaches a level.
KNEE = Powers(0.0, 0.0, 0.0, 0.25, follows="IS")
CONSTANT = Powers(0.0, 0.0, 0.0, 0.1)  # a property of the vertical profile, but for edge effects


def by_name(laws: Mapping[str, SizeLaw]) -> dict[str, SizeLaw]:
    """Return a table whose keys list several names as one with a key for each."""
    return {name: law for names, law in laws.items() for name in names.split()}


def _supported(
    candidates: Mapping[str, tuple[Unknown, Sequence[float]]],
) -> Iterator[tuple[str, Unknown]]:
    """Yield each term whose effect over the sizes the terms before it cannot mimic."""
    columns = [np.ones(len(next(iter(candidates.values()))[1]))]
    for name, (unknown, effect) in candidates.items():
        before = np.transpose(columns)
        if np.abs(effect - before @ np.linalg.lstsq(before, effect)[0]).max() > _DISTINCT:
            columns.append(np.array(effect))
            yield name, unknown


def scaled(laws: Mapping[str, SizeLaw], p: Parameters, size: Parameters) -> dict[str, Value]:
    """Return the parameters at a size."""
    return {
        name: laws[name].factor(name, p, size) * value if name in laws else value
        for name, value in p.items()
    }


def as_formulas(
    laws: Mapping[str, SizeLaw], values: Mapping[str, float], reference: Size
) -> tuple[dict[str, float], list[str]]:
    """Return the parameters for a subcircuit, and its `sizing`.

    That is the default size, for the ``.subckt`` line, and then the lines that work the values out.
    """
    own = Formula(reference.width, "w"), Formula(reference.length, "l"), Formula(1.0, "nx")
    lines = [f"w={reference.width:.7g} l={reference.length:.7g} nx=1"]

    def named(found: Mapping[str, float], prefix: str) -> Iterator[tuple[str, float]]:
        for name, value in found.items():
            if isinstance(value, Formula) and name != value.text:
                lines.append(f".param {prefix}{name.lower()}={{{value.text}}}")
                value = Formula(value, prefix + name.lower())
            yield name, value

    size = dict(named(measures(*own, reference), ""))
    return dict(named(scaled(laws, {n: float(v) for n, v in values.items()}, size), "q_")), lines
