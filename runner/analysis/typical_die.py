"""One model for all the temperatures and sizes of a run, from its most typical die."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ...extraction import ExtractionError, Result, methods
from ...extraction.method import Size
from ...extraction.pipeline import SizedDevice, extract_library
from ...measurements import DataError
from ...measurements.atomic import write_atomic
from ..storage import method_results
from ..storage.folder import CARD, DETAILS, RunFolder
from ..storage.method_results import MethodResult
from ..storage.records import Results, SitePlace, StoredExtraction
from ..storage.wafer_table import tabulate
from .request import Request
from .sequence_methods import Data, run_method, selected_data, with_units

# What a designer would call a die typical by: its current and its gain, as any method names them.
_TELLING = ("IS", "BF", "IBEI", "BETA_MAX", "HFE", "VBE_ON")


@dataclass(frozen=True)
class Site:
    """A site that gave data. `measured` holds that data, wherever its `results` went."""

    measured: RunFolder
    place: SitePlace
    results: Results | None

    @property
    def condition(self) -> tuple[str | None, float | None]:
        """What makes sites of different dies alike."""
        return self.place.subsite, self.place.chuck

    @property
    def size(self) -> Size | None:
        """The emitter, if the map states it."""
        place = self.place
        if not (place.width and place.length):
            return None
        return Size(place.width, place.length, place.count or 1)

    @property
    def telling(self) -> dict[str, float]:
        """The logarithms of those of `_TELLING` that it has."""
        found = self.results.parameters if self.results else {}
        values = {name: found[name].value for name in _TELLING if name in found}
        return {name: math.log(abs(value)) for name, value in values.items() if value}


def typical_die(folder: RunFolder) -> list[Site]:
    """Return the sites of the die that is nearest to the median of all.

    One real die is taken, since medians of each parameter by itself would be no transistor's.
    Dies with sites missing, and then those that fail a limit, come last.
    """
    dies: dict[tuple[str | None, int | None, int | None], list[Site]] = defaultdict(list)
    alike: dict[tuple[object, str], list[float]] = defaultdict(list)
    for site in _sites(folder):
        place = site.place
        dies[place.wafer if place.x is not None else None, place.x, place.y].append(site)
        for name, value in site.telling.items():
            alike[site.condition, name].append(value)
    medians = {key: statistics.median(values) for key, values in alike.items()}

    def rank(sites: Sequence[Site]) -> tuple[float, ...]:
        offsets = (v - medians[s.condition, n] for s in sites for n, v in s.telling.items())
        failed = sum(bool(site.results and not site.results.passed) for site in sites)
        from_centre = math.hypot(sites[0].place.x or 0, sites[0].place.y or 0)
        return -len(sites), failed, sum(offset**2 for offset in offsets), from_centre

    # Separate runs at one temperature are separate devices, which no model should join.
    whole = [sites for sites in dies.values() if len({s.condition for s in sites}) == len(sites)]
    return min(whole, key=rank, default=[])


def _sites(folder: RunFolder) -> Iterator[Site]:
    for site in folder.sites():
        record, results = site.parsed_record, site.parsed_results
        if not record.bad_contact and not (results and results.errors and not results.parameters):
            measured = RunFolder(Path(record.inputs[0])) if record.inputs else site
            yield Site(measured, record.site or SitePlace(), results)


def _by_device(sites: Iterable[Site]) -> dict[str, list[Site]]:
    found: dict[str, list[Site]] = defaultdict(list)
    for site in sites:
        found[site.place.subsite or ""].append(site)
    return found


def _data(request: Request, sites: Iterable[Site]) -> Data:
    pairs = ((request.entries(s.measured)[-1], s.measured.measurements()) for s in sites)
    return [item for entry, data in pairs for item in selected_data(entry, data)]


def run_library(entry: StoredExtraction, devices: Sequence[SizedDevice]) -> MethodResult:
    """Fit a library. A refusal is returned, not raised."""
    result, refusal = Result({}), None
    try:
        result = extract_library(entry.method, devices, with_units(entry.settings))
    except (ExtractionError, DataError) as error:
        result, refusal = Result({}, error.warnings), str(error)
    return MethodResult(entry.method, result, refusal, entry.settings)


def sized_families(die: Iterable[Site]) -> dict[str, list[Site]]:
    """Return the sites that have a size, by polarity."""
    found: dict[str, list[Site]] = defaultdict(list)
    for site in die:
        if site.size:
            found[site.measured.parsed_record.polarity or ""].append(site)
    return found


def fit_die(
    request: Request, die: Sequence[Site], families: Mapping[str, list[Site]]
) -> list[MethodResult]:
    """Fit a library to each family, and a card to each other device with several temperatures."""
    found = {}
    for polarity, sites in families.items():
        devices = [
            SizedDevice(name, size, _data(request, own))
            for name, own in _by_device(sites).items()
            if (size := own[0].size)
        ]
        found[polarity] = run_library(request.entries(sites[0].measured)[-1], devices)
    others = (site for site in die if not any(site in sites for sites in families.values()))
    for name, own in _by_device(others).items():
        if len(own) > 1:
            entry = request.entries(own[0].measured)[-1].replace(limits={})
            found[name] = run_method(entry, _data(request, own), pick=True)
    return [
        replace(_with_origin(one, die[0].place), prefix=name if len(found) > 1 else None)
        for name, one in found.items()
    ]


def _with_origin(found: MethodResult, place: SitePlace) -> MethodResult:
    if place.x is None or not found.result.card:
        return found
    note = f"From the most typical die, at x = {place.x} and y = {place.y}."
    first, rest = found.result.card.split("\n", 1)
    card, notes = f"{first}\n* {note}\n{rest}", (note, *found.result.notes)
    return replace(found, result=replace(found.result, card=card, notes=notes))


def write_cards(folder: Path, found: Iterable[MethodResult]) -> None:
    """Write ``model.lib``, or ``model_NAME.lib`` for each of several models."""
    for one in found:
        if one.result.card:
            write_atomic(
                folder / (f"model_{one.prefix}.lib" if one.prefix else CARD), one.result.card
            )


def conclude(folder: RunFolder, request: Request | None = None) -> Results:
    """Fit one model to a folder's temperatures and sizes if it has several, and tabulate it.

    Without a `request`, the model is the last that the run's own sequence extracts.
    """
    entries = folder.parsed_record.sequence.extract
    asked = [request] if request else [Request(entry.method, {}, ()) for entry in entries]
    able = [one for one in asked if one.method in methods() and methods()[one.method].run_jointly]
    if not able:
        return tabulate(folder)
    try:
        die = typical_die(folder)
        families = sized_families(die).items()
        several = {name: sites for name, sites in families if len({s.size for s in sites}) > 1}
        found = fit_die(able[-1], die, several)
    except Exception as error:  # a fault here must not cost a night's run its tables
        found = [MethodResult(able[-1].method, Result({}), f"the fit failed: {error!r}")]
    for stale in (DETAILS, CARD):
        (folder.path / stale).unlink(missing_ok=True)
    if found:
        method_results.save_details(folder.path, found)
        write_cards(folder.path, found)
    return tabulate(folder)
