"""Planning the contact check."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..schema.sequence import Bias
from ..schema.wafer_map import ContactCheck
from .bias_plan import BiasPlan, plan_bias
from .job import Job


@dataclass(frozen=True, eq=False)
class ContactPlan:
    """The readings that show whether the probes are on a transistor."""

    check: ContactCheck
    bias: BiasPlan

    @property
    def biases(self) -> tuple[BiasPlan, ...]:
        """All that it may force."""
        return (self.bias,)

    @property
    def duration(self) -> float:
        """The seconds that it takes on a good device."""
        return sum(self.bias.durations)


def plan_contact(job: Job, biases: Sequence[BiasPlan]) -> ContactPlan | None:
    """Return the check that goes before `biases`, which are the device's own."""
    wafer, at = job.wafer, job.wafer_origin
    if not (wafer and at and wafer.contact_check.enabled and job.setup.station.dc_analyzer):
        return None
    check, sign = wafer.contact_check, 1.0 if job.polarity == "npn" else -1.0
    limit = check.collector_compliance
    sources = {
        "base": {"current": sign * check.base_current, "compliance": check.max_vbe},
        "collector": {"voltage": sign * check.collector_voltage, "compliance": limit},
        "emitter": {"voltage": 0, "compliance": limit + 2 * check.base_current},
    }
    bias = Bias.model_validate({**sources, "integration": "short"})
    return ContactPlan(
        check, plan_bias(bias, job.setup.station, at.below("contact_check"), held=True)
    )
