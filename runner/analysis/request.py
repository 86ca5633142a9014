"""What the user asks of an extraction, combined with what a run's own sequence asked."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...extraction import Parameter, polarity
from ...extraction.screening.plausibility import SAME_TEMPERATURE
from ...measurements import DataError, Measurement, NetworkSweep, Sweep, UsageError
from ..storage import method_results
from ..storage.folder import RESULTS, RunFolder, read_json
from ..storage.method_results import OWN_RESULTS, MethodResult
from ..storage.records import Results, StoredExtraction
from .sequence_methods import (
    Data,
    extract_entries,
    known_to,
    parameters_in,
    partner_results,
    run_method,
    selected_data,
)
from .sequence_results import own_results


@dataclass(frozen=True)
class Merged:
    """Another extraction's results, and the conditions that its folder records."""

    path: Path
    parameters: Mapping[str, Parameter]
    simulated: bool
    temperature: float | None
    polarity: str | None

    def mismatch_warnings(self, measurements: Iterable[Measurement]) -> Iterator[str]:
        """Yield how these results' device or temperature differs from that of the data."""
        for data in measurements:
            kelvin = data.provenance.temperature
            if kelvin and self.temperature and abs(kelvin - self.temperature) > SAME_TEMPERATURE:
                yield f"{self.path} was merged, but is at {self.temperature:g} K, not {kelvin:g} K."
            if self.polarity and isinstance(data, Sweep) and "ib" in data:
                kind = "npn" if polarity(data) > 0 else "pnp"
                if kind != self.polarity:
                    yield f"{self.path} was merged, but its device is no {kind.upper()}."


def read_merged(path: Path) -> Merged:
    """Read an extraction's folder, or its ``results.json``."""
    file = path / RESULTS if path.is_dir() else path
    content, record = read_json(file, "parameters"), RunFolder(file.parent).parsed_record
    try:
        results = Results.from_json(content, file)
    except DataError as error:
        raise DataError(f"{error}; each parameter needs a value, a sigma and a unit") from None
    parameters = method_results.parameters_of(results)
    return Merged(path, parameters, results.simulated, record.temperature, record.polarity)


def measurements_in(data: Data) -> list[Measurement]:
    """Return the measurements without their roles."""
    return [item[1] if isinstance(item, tuple) else item for item in data]


@dataclass(frozen=True)
class Request:
    """A method with the user's settings, and the results that it should keep."""

    method: str
    settings: Mapping[str, float | str]
    merged: tuple[Merged, ...]

    @property
    def simulated(self) -> bool:
        """Whether a dry run's numbers go into the result, whatever the data."""
        return any(merged.simulated for merged in self.merged)

    def entries(self, run: RunFolder | None) -> list[StoredExtraction]:
        """Return the method's ``extract`` entries as the run had them, with the user's settings.

        Of several entries with one prefix the last gives the result, and the limits of all hold.
        """
        by_prefix: dict[str | None, StoredExtraction] = {}
        for entry in extract_entries(run.parsed_record) if run else ():
            if entry.method == self.method:
                before = by_prefix.pop(entry.prefix, entry)
                by_prefix[entry.prefix] = entry.replace(limits=before.limits | entry.limits)
        entries = by_prefix.values() or [StoredExtraction(method=self.method)]
        return [entry.replace(settings={**entry.settings, **self.settings}) for entry in entries]

    def _found_earlier(self, run: RunFolder) -> list[MethodResult]:
        """Return the results of the methods that the run's sequence lists before this one."""
        methods = [entry.method for entry in run.parsed_record.sequence.extract]
        last = max((i for i, method in enumerate(methods) if method == self.method), default=0)
        if earlier := set(methods[:last]) - {self.method}:
            return [found for found in method_results.load(run.path) if found.method in earlier]
        return []

    def run_on_folder(self, run: RunFolder, **options: Any) -> list[MethodResult]:
        """Run the method as a run's sequence did, and work out its ``results`` again."""
        record, data, found = run.parsed_record, run.measurements(), []
        if self.method != OWN_RESULTS:
            for entry in self.entries(run):
                found.append(self.run(entry, run, selected_data(entry, data), pick=True, **options))
        elif not record.sequence.results:
            raise UsageError(f"{run.path}: its sequence has no 'results'")
        if not record.sequence.results:
            return found
        others = [
            old
            for old in method_results.load(run.path)
            if old.method not in (self.method, OWN_RESULTS)
        ]
        known = parameters_in([*others, *found]) | partner_results(run)
        return found + own_results(record, data, known)

    def run(
        self, entry: StoredExtraction, run: RunFolder | None, data: Data, **options: Any
    ) -> MethodResult:
        """Run the method on `data`, which comes from `run` if that is given."""
        known = known_to(entry, self._found_earlier(run)) if run else {}
        for merged in self.merged:
            known |= merged.parameters
        if self.simulated:
            data = [
                (d[0], _simulated(d[1])) if isinstance(d, tuple) else _simulated(d) for d in data
            ]
        outcome = run_method(entry, data, known=known, **options)
        mismatches = (
            text
            for merged in self.merged
            for text in merged.mismatch_warnings(measurements_in(data))
        )
        warnings = (*outcome.result.warnings, *dict.fromkeys(mismatches))
        return replace(outcome, result=replace(outcome.result, warnings=warnings))


def _simulated(data: Measurement) -> Measurement:
    origin = replace(data.provenance, simulated=True)
    if isinstance(data, NetworkSweep):
        return replace(data, bias=replace(data.bias, provenance=origin))
    return replace(data, provenance=origin)


def with_earlier_results(folder: RunFolder, new: list[MethodResult]) -> list[MethodResult]:
    """Return a folder's results with the `new` ones in place of their methods' earlier ones.

    A refusal by a method that the sequence never asked for was a slip, and is not kept.
    """
    asked = {entry.method for entry in folder.parsed_record.sequence.extract}
    replaced = {found.method for found in new}
    others = (old for old in method_results.load(folder.path) if old.method not in replaced)
    return [*(old for old in others if old.method in asked or not old.refusal), *new]
