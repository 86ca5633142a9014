"""The chuck's temperatures against its limits, and the time that it needs to reach them."""

from ...instruments.catalog import models
from ...instruments.probers.prober import SOAK
from ...measurements.units import DEFAULT_TEMPERATURE, ZERO_CELSIUS
from ..schema.station import MANUAL
from .job import Job

_USUAL_RANGE = (ZERO_CELSIUS - 40, ZERO_CELSIUS + 150)  # that of an ordinary chuck and probe card
_USUAL_RATE = 0.2  # kelvin a second
_ROUNDING = 1e-6


def check_chuck(job: Job) -> list[str]:
    """Refuse a temperature beyond the chuck's limits, and warn of an unusual one if it has none."""
    prober, notes = job.setup.station.prober, []
    document = job.resolved.document or job.resolved.origins[0].document
    for index, kelvin in enumerate(job.sequence.chuck_temperatures):
        for key, usual, sign in zip(("min", "max"), _USUAL_RANGE, (-1, 1), strict=True):
            name = f"{key}_temperature"
            limit = getattr(prober, name, None)
            if sign * (kelvin - (limit or usual)) <= _ROUNDING:
                continue
            if limit:
                raise document.error(
                    ("chuck_temperatures", index),
                    f"{_celsius(kelvin)} is beyond the station's prober.{name} of "
                    f"{_celsius(limit)}. Change it, or the limit if chuck and probes can take it.",
                )
            notes.append(
                f"Warning: the chuck goes to {_celsius(kelvin)}, which many chucks and probes "
                f"cannot take. State the prober's '{name}' in the station."
            )
    return notes


def settling_times(job: Job) -> dict[float, float]:
    """Return the seconds that the chuck needs for each temperature, from the one before."""
    prober, soak = job.setup.station.prober, 0.0
    if prober and prober.model != MANUAL:
        soak = models()[prober.model].parse_options(prober.options).get("soak", SOAK)
    rate = (prober and prober.temperature_rate) or _USUAL_RATE
    targets = job.sequence.chuck_temperatures
    before = (job.temperature or DEFAULT_TEMPERATURE, *targets)
    return {new: abs(new - old) / rate + soak for old, new in zip(before, targets, strict=False)}


def _celsius(kelvin: float) -> str:
    return f"{kelvin - ZERO_CELSIUS:g} degC"
