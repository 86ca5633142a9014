"""Whatever a script hands to `extract`, as measurements with the roles that it states."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from io import IOBase
from pathlib import Path
from typing import Any

from ..measurements.errors import UsageError
from ..measurements.files import Reader
from ..measurements.in_memory import as_measurement
from ..measurements.types import Measurement, NetworkSweep, Sweep
from .screening.bias_sweeps import joined
from .screening.roles import ROLES

_LIBRARIES = ("pandas", "skrf", "numpy")  # whose objects are one source, though they iterate


@dataclass
class Gathered:
    """`has_others` says that a whole folder or run was given, so not all of it need be of use."""

    items: list[Measurement | tuple[str, Measurement]] = field(default_factory=list)
    has_others: bool = False
    warnings: list[str] = field(default_factory=list)

    def add(self, role: str | None, source: Any) -> None:
        """Add a path's measurements, or one that is in memory."""
        if isinstance(source, str | os.PathLike):
            path = Path(source)
            if not os.path.exists(source):
                raise UsageError(f"{os.fspath(source)!r:.200}: no such file or folder")
            reader = Reader(several=path.is_dir())
            found = reader.read_all(path)
            self.warnings += reader.finish()
            self.has_others |= role is None and path.is_dir()
        elif isinstance(source, list) and source and not any(_library(s) == "skrf" for s in source):
            for one in source:  # several measurements in one role
                self.add(role, one)
            return
        elif isinstance(source, Sweep | NetworkSweep | list) or _library(source) in (
            "pandas",
            "skrf",
        ):
            found = [as_measurement(source)]
        else:
            raise UsageError(
                "expected paths, measurements, pandas DataFrames or scikit-rf networks, got "
                f"{type(source).__name__} {source!r:.40}"
            )
        self.items += [(role, measurement) for measurement in found] if role else found


def gather(data: Any) -> Gathered:
    """Read and convert `data`, or raise `UsageError` if it is nothing that can hold readings."""
    found = Gathered()
    if _library(data) not in _LIBRARIES and hasattr(data, "measurements"):  # a run folder
        data = data.measurements()
    entries: list[Any]
    if isinstance(data, Mapping):
        found.has_others = True
        entries = [(key, one) if _is_role(key, one) else one for key, one in data.items()]
    elif _is_collection(data):
        entries = list(data)
        if entries and all(
            _library(one) == "skrf" and getattr(one, "params", None) for one in entries
        ):
            entries = [entries]  # one network for each bias, as `to_networks` gives them
    else:
        entries = [data]
    for entry in entries:
        role, source = entry if _is_pair(entry) else (None, entry)
        found.add(role, source)
    found.items = joined(found.items)
    return found


def _library(value: object) -> str | None:
    modules = (kind.__module__.partition(".")[0] for kind in type(value).__mro__)
    return next((module for module in modules if module in _LIBRARIES), None)


def _is_collection(data: object) -> bool:
    is_one = isinstance(data, str | bytes | IOBase) or _library(data) or _is_pair(data)
    return isinstance(data, Iterable) and not is_one


def _is_pair(entry: object) -> bool:
    """Tell ``(role, source)`` from two paths."""
    if not (isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[0], str)):
        return False
    return entry[0] in ROLES or (entry[0].isidentifier() and not os.path.exists(entry[0]))


def _is_role(key: object, source: object) -> bool:
    """Tell a mapping's key that states a role from the name of a run's step, which does not."""
    is_step = isinstance(source, Sweep | NetworkSweep) and "step" in source.provenance.notes
    return key in ROLES and not is_step
