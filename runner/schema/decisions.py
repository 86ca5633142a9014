"""Levels and endings that a step decides while it runs. Each states the range it may use."""

from typing import Annotated, Any, Generic, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from ...measurements.errors import UsageError, suggest
from ...measurements.types import DC_COLUMNS
from ...measurements.units import parse_quantity
from ...measurements.yaml_file import Number, Schema, problem
from .fields import DIFFERENCES

Q = TypeVar("Q")

_COLUMNS = (*DC_COLUMNS, *DIFFERENCES)


def column_unit(column: str) -> str:
    """Return the unit of a current such as ``ic``, or of a voltage such as ``vbe``."""
    return "A" if column.startswith("i") else "V"


def _targets(written: Any) -> dict[str, float]:
    if not isinstance(written, dict) or not written:
        raise problem(
            f"expected a reading and its value, such as {{ic: 1 mA}}, got {written!r:.60}"
        )
    targets = {}
    for name, value in written.items():
        column = str(name).lower()
        if column not in _COLUMNS:
            raise problem(f"there is no such reading. {suggest(name, _COLUMNS)}", name)
        try:
            targets[column] = parse_quantity(value, column_unit(column))
        except UsageError as error:
            raise problem(str(error), name) from None
    return targets


def _stop(written: Any) -> Any:
    if isinstance(written, str):
        if written.lower() != "compliance":
            raise problem("write 'compliance', or a reading and its value, such as {ic: 1 mA}")
        return "compliance"
    targets = _targets(written)
    for column, value in targets.items():
        if not value:
            raise problem("every reading reaches a magnitude of 0. Give a larger one.", column)
    return {column: abs(value) for column, value in targets.items()}


_TARGETS = {"type": "object", "propertyNames": {"enum": list(_COLUMNS)}}
Targets = Annotated[dict[str, float], BeforeValidator(_targets), WithJsonSchema(_TARGETS)]
StopWhen = Annotated[
    dict[str, float] | Literal["compliance"],
    BeforeValidator(_stop),
    WithJsonSchema({"anyOf": [_TARGETS, {"type": "string"}]}),
]


class Search(Schema, Generic[Q]):
    """The level at which a reading meets its target. The search starts at ``from``."""

    search: Targets
    start: Q = Field(alias="from")
    to: Q

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if len(self.search) > 1:
            raise problem("a search has one target. Remove the others.", "search")
        if self.start == self.to:
            raise problem("a search needs a range: 'to' must differ from 'from'", "to")
        return self


class FromResult(Schema, Generic[Q]):
    """An earlier result, times `ratio`, plus `offset`. Outside `min` to `max` it is not forced."""

    result: str
    min: Q
    max: Q
    ratio: Number | None = None
    offset: Q | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min > self.max:  # type: ignore[operator]
            raise problem("'min' is above 'max'. Swap them.", "min")
        return self
