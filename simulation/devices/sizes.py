"""How a device's parameters follow the size of its emitter."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from ...measurements.yaml_file import Schema, quantity

Metres = Annotated[float, *quantity("m"), Field(gt=0)]


class Size(Schema):
    """An emitter of `count` stripes."""

    width: Metres
    length: Metres
    count: int = Field(default=1, ge=1)


@dataclass(frozen=True)
class Scale:
    """An emitter's measures, as multiples of those of the config's own device."""

    area: float
    perimeter: float
    width: float
    length: float  # of all stripes together

    @classmethod
    def between(cls, size: Size, reference: Size) -> "Scale":
        """Return the ratios of `size` to `reference`."""
        stripes = size.count / reference.count
        width, length = size.width / reference.width, stripes * size.length / reference.length
        perimeter = stripes * (size.width + size.length) / (reference.width + reference.length)
        return cls(width * length, perimeter, width, length)

    def mixed(self, edge: float) -> float:
        """Return the factor on a sum whose share `edge` belongs to the perimeter."""
        return (1 - edge) * self.area + edge * self.perimeter


Laws = Mapping[str, Callable[[Scale], float]]
"""By parameter, the factor on it. A parameter without a law is the same at every size."""


def by_name(laws: Laws) -> Laws:
    """Return a table whose keys list several names as one with a key for each."""
    return {name: law for names, law in laws.items() for name in names.split()}
