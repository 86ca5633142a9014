"""Everything that defines a run, from the user's files or back from ``run.json``."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...extraction import methods, parse_settings
from ...measurements.errors import UsageError, suggest
from ...measurements.units import parse_quantity
from ...measurements.yaml_file import Document, Schema, load_yaml
from ..schema.expansion import Origin, Resolved, declared, resolve, setting_units
from ..schema.fields import plausible_temperature
from ..schema.search_path import find, is_shipped
from ..schema.sequence import Extraction, Sequence, Step
from ..schema.station import Station
from ..schema.wafer_map import WaferMap
from ..storage.records import RunRecord, RunRequest, StoredSequence, StoredStation, StoredWaferMap
from .levels import mirrored_bias

if TYPE_CHECKING:
    from ...simulation import SimConfig

_BUILT_IN = ("polarity", "temperature")
_DEFINITION = ("sequence", "station", "wafer", "polarity", "temperature")


@dataclass(frozen=True)
class Setup:
    """A station, real or around a simulated device."""

    station: Station
    origin: Origin
    config: SimConfig | None = None


@dataclass(frozen=True)
class Job:
    """A sequence as it will be forced, mirrored where needed, and where it runs."""

    resolved: Resolved
    setup: Setup
    wafer: WaferMap | None
    wafer_origin: Origin | None
    polarity: str
    temperature: float | None
    request: RunRequest

    @property
    def sequence(self) -> Sequence:
        """The flat sequence."""
        return self.resolved.sequence

    def record(self) -> RunRecord:
        """Return what ``run.json`` keeps of the job."""
        config = self.setup.config
        record = RunRecord(
            simulated=config is not None,
            sequence=StoredSequence(**_to_json(self.sequence)),
            station=StoredStation(**_to_json(self.setup.station)),
            wafer=self.wafer and StoredWaferMap(**_to_json(self.wafer)),
            polarity=self.polarity,
            temperature=self.temperature,
            config=config and config.document.data,
            request=self.request,
        )
        return record.replace(digest=_digest(record))


def _to_json(model: Schema) -> dict[str, Any]:
    return model.model_dump(mode="json", by_alias=True, exclude_none=True)


def _digest(record: RunRecord) -> str:
    content = record.to_json()
    text = json.dumps([content.get(key) for key in _DEFINITION], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def _config(document: Document) -> SimConfig:
    from ...simulation import parse_config

    return parse_config(document)


def load_setup(station: str | Path | None, sim: str | Path | None) -> Setup:
    """Read a station file, a config, or both."""
    config = None if sim is None else _config(load_yaml(find("config", sim)))
    if station is not None:
        document = load_yaml(Path(station))
        return Setup(document.validate(Station, document.data), Origin(document, ()), config)
    if config is None:
        raise UsageError(
            "say where: --station FILE for real instruments ('bjtbench new station' writes one), "
            "or --sim CONFIG for a dry run ('bjtbench list' names them)"
        )
    document, place = config.document, ("station",)
    if not document.data.get("station"):
        raise document.error((), "this config has no 'station'. Add one, or give --station.")
    own = document.validate(Station, document.data["station"], place)
    return Setup(own, Origin(document, place), config)


def load_job(
    sequence: str | Path, setup: Setup, wafer: str | Path | None, settings: Mapping[str, Any]
) -> Job:
    """Read a sequence and a map, and apply ``--set`` values."""
    document = load_yaml(find("sequence", sequence))
    parameters = declared(document)
    given = {name: value for name, value in settings.items() if name in parameters}
    try:
        resolved = resolve(document, given)
    except UsageError as error:
        used = "".join(f" --set {name}={value}" for name, value in given.items())
        raise UsageError(f"{error}\n(with{used})" if used else str(error)) from None
    requests = _with_settings(resolved.sequence.extract, settings, (*parameters, *_BUILT_IN))

    station, config = setup.station, setup.config
    stated = settings.get("polarity") or (config.polarity if config else station.polarity)
    polarity = stated and str(stated).lower()
    if polarity not in (None, "npn", "pnp"):
        raise UsageError(f"--set polarity={stated}: choose npn or pnp")
    steps = tuple(
        _mirrored(step) if polarity and origin.written_for not in (None, polarity) else step
        for step, origin in zip(resolved.sequence.steps, resolved.origins, strict=True)
    )
    written = next((origin.written_for for origin in resolved.origins if origin.written_for), None)
    if "polarity" in settings and "polarity" not in parameters and written is None:
        raise document.error((), "--set polarity needs 'written_for: npn' (or pnp) in this file")
    update = {"steps": steps, "extract": requests, "written_for": None}

    map_document = None if wafer is None else load_yaml(find("wafer map", wafer))
    files = {
        "sequence": document,
        "station": None if setup.origin.place else setup.origin.document,
        "sim": config and config.document,
        "wafer": map_document,
    }
    request = {key: _reference(file.path) if file else None for key, file in files.items()}
    return Job(
        Resolved(resolved.sequence.model_copy(update=update), resolved.origins),
        setup,
        map_document and map_document.validate(WaferMap, map_document.data),
        map_document and Origin(map_document, ()),
        polarity or written or "npn",
        _temperature(settings, config.temperature if config else station.temperature),
        RunRequest(**request, settings=json.loads(json.dumps(dict(settings), default=str))),
    )


def _reference(path: Path) -> str:
    return path.stem if is_shipped(path) else str(path.resolve())


def _temperature(settings: Mapping[str, Any], default: float | None) -> float | None:
    if "temperature" not in settings:
        return default
    try:
        return plausible_temperature(parse_quantity(settings["temperature"], "K"))
    except (UsageError, ValueError) as error:
        raise UsageError(f"--set temperature: {error}") from None


def _with_settings(
    requests: tuple[Extraction, ...], settings: Mapping[str, Any], others: tuple[str, ...]
) -> tuple[Extraction, ...]:
    """Hand each ``--set`` that is no parameter to the methods that take it."""
    taken = [setting_units(methods()[request.method]) for request in requests]
    choices = [*others, *(name for names in taken for name in names)]
    for name in settings:
        if name not in choices:
            message = "neither a parameter of the sequence nor a setting of its methods"
            raise UsageError(f"--set {name}: {message}. {suggest(name, choices)}")
    updated = []
    for request, names in zip(requests, taken, strict=True):
        given = {k: v for k, v in settings.items() if k in names and k not in others}
        parsed = parse_settings(request.method, request.settings | given)
        updated.append(request.model_copy(update={"settings": dict(parsed)}))
    return tuple(updated)


def _mirrored(step: Step) -> Step:
    if step.dc:
        return step.model_copy(update={"dc": mirrored_bias(step.dc)})
    if step.s_parameters and step.s_parameters.bias:
        update = {"bias": mirrored_bias(step.s_parameters.bias)}
        return step.model_copy(update={"s_parameters": step.s_parameters.model_copy(update=update)})
    return step


def recorded_job(record: RunRecord, path: Path) -> Job:
    """Rebuild the job that ``run.json`` at `path` describes."""
    if record.digest != _digest(record):
        raise UsageError(f"{path}: its sequence or station was edited after the run began")
    document = Document(path, record.to_json(), {})
    sequence = document.validate(Sequence, record.sequence.to_json(), ("sequence",))
    station = document.validate(Station, record.station.to_json(), ("station",))
    origin = Origin(document, ())
    config = _config(Document(path, record.config, {})) if record.config else None
    return Job(
        Resolved(sequence, (origin,) * len(sequence.steps)),
        Setup(station, origin, config),
        record.wafer and document.validate(WaferMap, record.wafer.to_json(), ("wafer",)),
        origin,
        record.polarity or "npn",
        record.temperature,
        record.request,
    )


def checked_against_files(job: Job) -> Job:
    """Return a recorded job if the user's files, where they still exist, give the same one.

    Shipped files are not compared, so that an upgrade does not strand a run. A config's
    device and faults are taken as they now stand, as a real bench's would be.
    """
    request = job.request
    own = {
        key: path
        for key in ("sequence", "station", "sim", "wafer")
        if (path := getattr(request, key)) and Path(path).is_absolute() and Path(path).is_file()
    }
    setup = job.setup
    if "station" in own or ("sim" in own and not request.station):
        now = load_setup(own.get("station"), own.get("sim"))
        _require_same(job.setup.station, now.station, own.get("station") or own["sim"])
    if "sim" in own:
        setup = replace(setup, config=_config(load_yaml(Path(own["sim"]))))
    if "wafer" in own:
        document = load_yaml(Path(own["wafer"]))
        _require_same(job.wafer, document.validate(WaferMap, document.data), own["wafer"])
    if "sequence" in own:
        fresh = load_job(own["sequence"], setup, None, request.settings)
        _require_same(job.sequence, fresh.sequence, own["sequence"])
    return replace(job, setup=setup)


def _require_same(before: Schema | None, now: Schema, path: str) -> None:
    old, new = _to_json(before) if before else {}, _to_json(now)
    if changed := [
        key for key in old | new if key != "description" and old.get(key) != new.get(key)
    ]:
        raise UsageError(
            f"{path}: '{changed[0]}' has changed since the run began, so the two halves of the "
            "run would not match. Put it back, or start a new run."
        )
