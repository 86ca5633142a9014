"""What the user asks of an extraction, combined with what a run's own sequence asked."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..extraction import Parameter, polarity
from ..extraction.plausibility import SAME_TEMPERATURE
from ..measurements import DataError, Measurement, NetworkSweep, Sweep
from . import outcomes
from .analysis import Data, attempt
from .folder import RESULTS, RunFolder, read_json
from .outcomes import Outcome


@dataclass(frozen=True)
class Merged:
    """Another extraction's results, and the conditions that its folder records."""

    path: Path
    parameters: Mapping[str, Parameter]
    simulated: bool
    temperature: float | None
    polarity: str | None

    def doubts(self, measurements: Iterable[Measurement]) -> Iterator[str]:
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
    results, record = read_json(file, "parameters"), RunFolder(file.parent).record
    try:
        parameters = outcomes.parameters_of(results)
    except (KeyError, TypeError, ValueError, AttributeError):
        raise DataError(f"{file}: each parameter needs a value, a sigma and a unit") from None
    simulated = bool(results.get("simulated"))
    return Merged(path, parameters, simulated, record.get("temperature"), record.get("polarity"))


def measurements_in(data: Data) -> list[Measurement]:
    """Return the measurements without their roles."""
    return [item[1] if isinstance(item, tuple) else item for item in data]


@dataclass(frozen=True)
class Request:
    """A method with the user's settings, and the results that it should keep."""

    method: str
    settings: Mapping[str, float]
    merged: tuple[Merged, ...]

    @property
    def simulated(self) -> bool:
        """Whether a dry run's numbers go into the result, whatever the data."""
        return any(merged.simulated for merged in self.merged)

    def entry(self, run: RunFolder | None) -> dict[str, Any]:
        """Return the method's ``extract`` entry as the run applied it, under the user's settings.

        Of several entries the last gives the result, and the limits of all of them hold. ``known``
        is what the run's earlier methods found.
        """
        entries = run.record.get("sequence", {}).get("extract", []) if run else []
        own = [entry for entry in entries if entry["method"] == self.method]
        last, limits, known = own[-1] if own else {}, {}, {}
        for entry in own:
            limits |= entry["limits"]
        earlier = {e["method"] for e in entries[: entries.index(last)]} if own else set()
        if run and (earlier := earlier - {self.method}):
            for outcome in outcomes.load(run.path):
                known |= outcome.result.parameters if outcome.method in earlier else {}
        settings = {**last.get("settings", {}), **self.settings}
        return last | {
            "method": self.method,
            "settings": settings,
            "limits": limits,
            "known": known,
        }

    def run(self, entry: Mapping[str, Any], data: Data, **options: Any) -> Outcome:
        """Run the method on `data`."""
        known = dict(entry["known"])
        for merged in self.merged:
            known |= merged.parameters
        if self.simulated:
            data = [
                (d[0], _simulated(d[1])) if isinstance(d, tuple) else _simulated(d) for d in data
            ]
        outcome = attempt(entry, data, known=known, **options)
        doubts = (text for merged in self.merged for text in merged.doubts(measurements_in(data)))
        warnings = (*outcome.result.warnings, *dict.fromkeys(doubts))
        return replace(outcome, result=replace(outcome.result, warnings=warnings))


def _simulated(data: Measurement) -> Measurement:
    origin = replace(data.provenance, simulated=True)
    if isinstance(data, NetworkSweep):
        return replace(data, bias=replace(data.bias, provenance=origin))
    return replace(data, provenance=origin)


def keep_others(folder: RunFolder, outcome: Outcome) -> list[Outcome]:
    """Return a folder's outcomes with `outcome` in place of its method's earlier one.

    A refusal by a method that the sequence never asked for was a slip, and is not kept.
    """
    asked = {entry["method"] for entry in folder.record.get("sequence", {}).get("extract", ())}
    others = (old for old in outcomes.load(folder.path) if old.method != outcome.method)
    return [*(old for old in others if old.method in asked or not old.refusal), outcome]
