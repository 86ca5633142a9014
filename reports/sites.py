"""The sites of a wafer or a lot, as its report needs them."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from ..measurements import DataError
from ..measurements.types import Floats
from ..runner.storage.folder import RunFolder, numeric_order
from ..runner.storage.records import SitePlace, StoredParameter
from ..runner.storage.wafer_table import status_of
from .quantities import celsius, listed

Key = TypeVar("Key", bound=Hashable)
Item = TypeVar("Item")

NO_RESULT = "no result"


@dataclass(frozen=True)
class Site:
    """A site's place and results."""

    name: str
    status: str
    reasons: tuple[str, ...] = ()
    parameters: Mapping[str, StoredParameter] = field(default_factory=dict)
    wafer: str | None = None
    x: int | None = None
    y: int | None = None
    subsite: str | None = None
    chuck: float | None = None

    def value(self, name: str) -> float | None:
        """Return a parameter's value, if the site has one that is no bound."""
        entry = self.parameters.get(name)
        return entry.value if entry and not entry.bound else None


def read_site(folder: RunFolder) -> Site:
    """Read a site. One that is damaged or not yet extracted has the status `NO_RESULT`."""
    name, place = folder.path.name, {}
    try:
        written = folder.parsed_record.site or SitePlace()
        place = written.model_dump(include={"wafer", "x", "y", "subsite", "chuck"})
        results = folder.parsed_results
    except DataError as error:
        return Site(name, NO_RESULT, (str(error),), **place)
    if results is None:
        return Site(name, NO_RESULT, ("measured, but not yet extracted",), **place)
    status = status_of(folder.parsed_record, results)
    reasons = (text.removeprefix(f"{status}: ") for text in results.errors + results.warnings)
    return Site(name, status, tuple(reasons), results.parameters, **place)


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """Return the items by `key`, in their order."""
    groups: dict[Key, list[Item]] = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def populations(sites: Iterable[Site]) -> dict[str, list[Site]]:
    """Return the sites that are one kind of device at one temperature, by what tells them apart."""
    ordered = sorted(sites, key=lambda site: (numeric_order(site.subsite or ""), site.chuck or 0))
    several = len({site.subsite for site in ordered if site.subsite}) > 1

    def label(site: Site) -> str:
        return listed(site.subsite if several else "", celsius(site.chuck) if site.chuck else "")

    return grouped(ordered, label)


def values_of(sites: Iterable[Site], name: str) -> Floats:
    """Return a parameter at those of the sites that have it."""
    return np.array([value for site in sites if (value := site.value(name)) is not None])
