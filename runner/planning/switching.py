"""Which routes of the switch matrix lead to a device's pins."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ...instruments.catalog import models
from ...instruments.protocols import Route
from ...measurements.errors import UsageError
from ..schema.expansion import Origin
from ..schema.sequence import Step
from ..schema.station import METER_CABLES, Station
from .bias_plan import located
from .job import Job


def pins_of(job: Job, subsite: str | None) -> dict[str, int]:
    """Return a device's pins by terminal: the map's, and the station's for the others."""
    matrix, wafer = job.setup.station.switch_matrix, job.wafer
    own = wafer.devices[subsite].pins if wafer and subsite else None
    return dict([*((matrix and matrix.pins) or {}).items(), *(own or {}).items()])


def pins_differ(job: Job) -> bool:
    """Return whether a die's devices are on different pins."""
    names = job.wafer.subsites if job.wafer else ()
    return len({frozenset(pins_of(job, name).items()) for name in names}) > 1


def routes_to(station: Station, pins: Mapping[str, int], junction: str | None) -> set[Route]:
    """Return what joins a device to the analyzer, or one of its junctions to the C meter."""
    inputs = station.matrix_inputs
    cables = {terminal: terminal for terminal in station.wiring}
    if junction:
        cables = dict(zip(METER_CABLES, junction.split("-"), strict=True))
    return {(inputs[c], pins[t]) for c, t in cables.items() if c in inputs and t in pins}


def switches_meter(station: Station) -> bool:
    """Return whether the C meter is on the matrix, so that C-V needs no operator."""
    return METER_CABLES[0] in station.matrix_inputs


def routed_job(job: Job, subsite: str | None) -> Job:
    """Check a device's pins, and return its job without the SMUs that cannot reach it."""
    station = job.setup.station
    if (matrix := station.switch_matrix) is None:
        return job
    pins, inputs = pins_of(job, subsite), station.matrix_inputs
    at = job.setup.origin.below("switch_matrix")
    if job.wafer_origin and subsite:
        at = job.wafer_origin.below("subsites").below(subsite)
    if not pins:
        raise at.error(
            "the station has a switch matrix, so say which outputs the device is on. Add "
            "'pins: {base: 1, collector: 2, emitter: 3}'."
        )
    for terminal, to in station.wiring.items():
        used = {
            pins_of(job, name).get(terminal) for name in (job.wafer.subsites if job.wafer else ())
        }
        if terminal not in inputs and len(used - {None}) > 1:
            cable = to if to == "ground" else f"smu{to}"
            raise at.error(
                f"each device has its own {terminal} pin, but the matrix has no input for "
                f"'{cable}'. Add one, or leave the pins out if that cable reaches them all.",
                "pins",
            )
    if len(set(pins.values())) < len(pins):
        raise at.error("with the station's pins, two terminals share a pin", "pins")
    unreached = [t for t, to in station.wiring.items() if t in inputs and t not in pins]
    if pins_differ(job):
        job = _without_network_analyzer(job, at)
        station = job.setup.station
    with located(at, "pins"):
        limits = models()[matrix.model].limits
        limits.check(routes_to(station, pins, None))
        for step in job.sequence.steps:
            if step.cv and station.c_meter:
                limits.check(routes_to(station, pins, step.cv.junction))
            _require_pins(step, station, pins, unreached)
    if station.dc_analyzer is None:
        return job
    wiring = {t: to for t, to in station.dc_analyzer.wiring.items() if t not in unreached}
    analyzer = station.dc_analyzer.model_copy(update={"wiring": wiring})
    station = station.model_copy(update={"dc_analyzer": analyzer})
    return replace(job, setup=replace(job.setup, station=station))


def _without_network_analyzer(job: Job, at: Origin) -> Job:
    """No matrix carries microwaves, so the network analyzer's ports cannot follow the pins."""
    steps, station = [step for step in job.sequence.steps if step.s_parameters], job.setup.station
    if not (steps and station.network_analyzer):
        return job
    why = "S-parameters cannot be switched between the devices' pins"
    for step in steps:
        if "network_analyzer" not in step.only_with:
            advice = "Measure them with a map whose devices all have the same pins."
            raise at.error(f"{why}, and the step '{step.name}' needs them. {advice}", "pins")
    setup = replace(job.setup, station=station.model_copy(update={"network_analyzer": None}))
    return replace(
        job, setup=setup, notes=(*job.notes, f"{why}: the network analyzer is not used.")
    )


def _require_pins(
    step: Step, station: Station, pins: Mapping[str, int], unreached: Sequence[str]
) -> None:
    missing = []
    if step.cv and switches_meter(station):
        missing = [terminal for terminal in step.cv.junction.split("-") if terminal not in pins]
    elif bias := step.dc or (step.s_parameters and step.s_parameters.bias):
        needed = (
            t for t, source in bias.sources.items() if not (source.optional or source.floating)
        )
        missing = [terminal for terminal in needed if terminal in unreached]
    skipped = any(getattr(station, kind) is None for kind in step.only_with)
    if missing and not (skipped or any(getattr(station, kind) for kind in step.only_without)):
        raise UsageError(f"the step '{step.name}' needs the {missing[0]}. Give it a pin.")


def switching_notes(station: Station) -> list[str]:
    """Say where the matrix would limit the smallest currents."""
    if station.switch_matrix is None:
        return []
    model, inputs = station.switch_matrix.model, station.matrix_inputs
    return [
        f"The {terminal} is on input {inputs[terminal]} of the {model}, whose offset may reach "
        "1 nA. For smaller currents, use the inputs 1 and 2."
        for terminal in ("base", "collector")
        if inputs.get(terminal) in models()[model].limits.leaky
    ]
