"""Everything that defines a run, from the user's files or back from ``run.json``."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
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
from ..storage.records import (
    LABELS,
    RunRecord,
    RunRequest,
    StoredDevice,
    StoredSequence,
    StoredStation,
    StoredWaferMap,
)
from .levels import mirrored_bias

if TYPE_CHECKING:
    from ...simulation import SimConfig

_BUILT_IN = ("polarity", "temperature", "contact_check", *LABELS)
_SWITCH = {"on": True, "true": True, "off": False, "false": False}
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
    devices: Mapping[str, Job] = field(default_factory=dict)  # sub-sites with values of their own
    notes: tuple[str, ...] = ()

    @property
    def sequence(self) -> Sequence:
        """The flat sequence."""
        return self.resolved.sequence

    @property
    def written_for(self) -> str | None:
        """The polarity that the sequence's files were written for, if any says so."""
        return next((o.written_for for o in self.resolved.origins if o.written_for), None)

    @property
    def checks_contact(self) -> bool:
        """False after ``--set contact_check=off``."""
        return _SWITCH.get(str(self.request.settings.get("contact_check")).lower(), True)

    def record(self) -> RunRecord:
        """Return what ``run.json`` keeps of the job."""
        config = self.setup.config
        record = RunRecord(
            simulated=config is not None,
            sequence=StoredSequence(**_to_json(self.sequence)),
            station=StoredStation(**_to_json(self.setup.station)),
            wafer=self.wafer and StoredWaferMap(**_to_json(self.wafer)),
            polarity=self.polarity,
            written_for=self.written_for,
            temperature=self.temperature,
            config=config and config.document.data,
            request=self.request,
        )
        if self.devices:
            record.devices = {name: job.stored_device() for name, job in self.devices.items()}
        return record.replace(digest=_digest(record))

    def stored_device(self) -> StoredDevice:
        """Return the part of the record that may differ from one sub-site to the next."""
        return StoredDevice(
            sequence=StoredSequence(**_to_json(self.sequence)), polarity=self.polarity
        )


def _to_json(model: Schema) -> dict[str, Any]:
    return model.model_dump(mode="json", by_alias=True, exclude_none=True)


def _digest(record: RunRecord) -> str:
    content = record.to_json()
    keys = (*_DEFINITION, "devices") if record.devices else _DEFINITION
    text = json.dumps([content.get(key) for key in keys], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def _config(document: Document) -> SimConfig:
    from ...simulation import parse_config

    return parse_config(document)


def _load_config(reference: str | Path) -> SimConfig:
    from ...simulation import load_config
    from ...simulation.vendor_card import split_model_name

    file, model = split_model_name(reference)
    return load_config(find("config", file), model)


def load_setup(station: str | Path | None, sim: str | Path | None) -> Setup:
    """Read a station file, a config, or both."""
    config = None if sim is None else _load_config(sim)
    if station is not None:
        document = load_yaml(Path(station))
        return Setup(document.validate(Station, document.data), Origin(document, ()), config)
    if config is None:
        raise UsageError(
            "say where: --station FILE for real instruments ('bjtbench new station' writes one), "
            "or --sim CONFIG for a dry run ('bjtbench list' names them)"
        )
    document, place = config.document, ("station",)
    own = document.validate(Station, document.data["station"], place)
    return Setup(own, Origin(document, place), config)


def load_job(
    sequence: str | Path, setup: Setup, wafer: str | Path | None, settings: Mapping[str, Any]
) -> Job:
    """Read a sequence and a map, and apply ``--set`` values."""
    document = load_yaml(find("sequence", sequence))
    map_document = None if wafer is None else load_yaml(find("wafer map", wafer))
    job = _job(document, setup, map_document, settings)
    if not (job.wafer and job.wafer_origin):
        return job
    known = {*declared(document)}
    known.update(*(setting_units(methods()[entry.method]) for entry in job.sequence.extract))
    devices, notes = {}, []
    for name, device in job.wafer.devices.items():
        at, own = job.wafer_origin.below("subsites").below(name), dict(device.settings or {})
        for key in [key for key in own if key not in known]:
            # One map serves many sequences, so only a near miss is taken for a mistake.
            if get_close_matches(key, known, cutoff=0.85):
                raise at.error(f"the sequence has no '{key}'. {suggest(key, known)}", "set", key)
            notes.append(f"The sub-site '{name}' sets '{key}', which this sequence does not have.")
            del own[key]
        if own or device.polarity not in (None, job.polarity):
            try:
                found = _job(document, setup, None, {**settings, **own}, device.polarity)
            except UsageError as error:
                raise at.error(f"with this sub-site's values: {error}") from None
            devices[name] = replace(job, resolved=found.resolved, polarity=found.polarity)
    return replace(job, devices=devices, notes=tuple(notes))


def _job(
    document: Document,
    setup: Setup,
    map_document: Document | None,
    settings: Mapping[str, Any],
    own_polarity: str | None = None,
) -> Job:
    parameters = declared(document)
    given = {name: value for name, value in settings.items() if name in parameters}
    try:
        resolved = resolve(document, given)
    except UsageError as error:
        used = "".join(f" --set {name}={value}" for name, value in given.items())
        raise UsageError(f"{error}\n(with{used})" if used else str(error)) from None
    requests = _with_settings(resolved.sequence.extract, settings, (*parameters, *_BUILT_IN))

    station, config = setup.station, setup.config
    stated = own_polarity or settings.get("polarity")
    stated = stated or (config.polarity if config else station.polarity)
    polarity = stated and str(stated).lower()
    if polarity not in (None, "npn", "pnp"):
        raise UsageError(f"--set polarity={stated}: choose npn or pnp")
    if "contact_check" not in parameters:
        switch = settings.get("contact_check", "on")
        if str(switch).lower() not in _SWITCH:
            raise UsageError(f"--set contact_check={switch}: choose on or off")
    steps = tuple(
        _mirrored(step) if polarity and origin.written_for not in (None, polarity) else step
        for step, origin in zip(resolved.sequence.steps, resolved.origins, strict=True)
    )
    written = next((origin.written_for for origin in resolved.origins if origin.written_for), None)
    if "polarity" in settings and "polarity" not in parameters and written is None:
        raise document.error((), "--set polarity needs 'written_for: npn' (or pnp) in this file")
    update = {"steps": steps, "extract": requests, "written_for": None}

    files = {
        "sequence": document,
        "station": None if setup.origin.place else setup.origin.document,
        "sim": config and config.document,
        "wafer": map_document,
    }
    request = {key: _reference(file.path) if file else None for key, file in files.items()}
    return Job(
        replace(resolved, sequence=resolved.sequence.model_copy(update=update)),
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
    origin = Origin(document, (), record.written_for)
    config = _config(Document(path, record.config, {})) if record.config else None
    job = Job(
        Resolved(sequence, (origin,) * len(sequence.steps)),
        Setup(station, origin, config),
        record.wafer and document.validate(WaferMap, record.wafer.to_json(), ("wafer",)),
        origin,
        record.polarity or "npn",
        record.temperature,
        record.request,
    )
    devices = {}
    for name, device in record.devices.items():
        own = document.validate(Sequence, device.sequence.to_json(), ("devices", name, "sequence"))
        resolved = Resolved(own, (origin,) * len(own.steps))
        devices[name] = replace(job, resolved=resolved, polarity=device.polarity)
    return replace(job, devices=devices)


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
        setup = replace(setup, config=_load_config(own["sim"]))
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
