"""The schema of the file that lists a library's devices."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from ...measurements.yaml_file import Schema
from .wafer_map import Length

_MOST_DEVICES = 40  # each is left out of the fit in turn, so the time grows with the square

Paths = Annotated[
    list[Annotated[str, Field(min_length=1)]],
    BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
    Field(min_length=1),
]


class ListedDevice(Schema):
    """One device, measured at any number of temperatures."""

    data: Paths = Field(description="A folder, a run or a list of files, from this file's folder")
    width: Length = Field(description="Of one emitter stripe")
    length: Length
    count: Annotated[int, Field(ge=1, le=10**6)] = Field(default=1, description="Of the stripes")
    name: Annotated[str, Field(pattern=r"^[^/\\]{1,60}$")] | None = None


class DeviceList(Schema):
    """The whole file."""

    format: Annotated[int, Field(ge=1, le=1)] = 1
    devices: Annotated[list[ListedDevice], Field(min_length=1, max_length=_MOST_DEVICES)]
