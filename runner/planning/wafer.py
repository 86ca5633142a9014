"""What a wafer map must offer a sequence."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ...measurements.errors import UsageError
from ..schema.sequence import Step
from ..schema.wafer_map import MAX_SITES
from .job import Job


def device_jobs(job: Job) -> dict[str, Job]:
    """Return each sub-site's job where they differ, or else the one job under the name ''."""
    if job.wafer is None or not job.devices:
        return {"": job}
    return {name: job.devices.get(name, job) for name in job.wafer.subsites}


@contextmanager
def for_subsite(name: str) -> Iterator[None]:
    """Say which sub-site a refusal is about."""
    try:
        yield
    except UsageError as error:
        raise (UsageError(f"{error}\n(for the sub-site '{name}')") if name else error) from None


def check_wafer(job: Job, steps: Sequence[Step]) -> list[str]:
    """Refuse a map on which `steps` cannot run, and return notes for the operator."""
    wafer, at = job.wafer, job.wafer_origin
    if wafer is None or at is None:
        return []
    count = len(wafer.dies) * len(wafer.subsites) * (len(job.sequence.chuck_temperatures) or 1)
    if count > MAX_SITES:
        raise at.error(f"this is {count} sites; a run may have {MAX_SITES}", "dies")
    for step in steps:
        if step.probes != "device" and getattr(wafer.dummies, step.probes, None) is None:
            example = "dummies: {die: [0, 0], open: 1, short: 2}"
            message = f"the step '{step.name}' needs the {step.probes} dummy. Add '{example}'."
            raise at.error(message, "dummies")
    if any(step.prompt or step.cv for step in steps):
        return ["A prompt or a C-V step will wait for the operator at every site."]
    return []
