"""Taking the contact check's readings, and saying what they mean."""

from ...measurements import Provenance, Status
from ...measurements.units import format_quantity
from ..planning.bias_plan import BiasPlan
from ..planning.plan import meter_sign
from ..schema.wafer_map import ContactCheck
from .instrument_control import Instruments
from .steps import measure_dc


def contact_fault(
    bias: BiasPlan, check: ContactCheck, polarity: str, instruments: Instruments
) -> str | None:
    """Take the contact check's reading and return what is wrong with it, if anything."""
    origin = Provenance(leads=instruments.station.leads())
    reading = measure_dc(bias, instruments, origin, lambda index, so_far: None).at_device()
    vbe, ic = (meter_sign(polarity) * float(reading[name][0]) for name in ("vb", "ic"))
    seen = f"VBE {format_quantity(vbe, 'V', 3)}, IC {format_quantity(ic, 'A', 3)}"
    if reading.status["ic"][0] & Status.COMPLIANCE:
        return f"the collector is shorted, or the device is no {polarity.upper()} ({seen})"
    if reading.status["vb"][0] & Status.COMPLIANCE or not vbe < check.max_vbe:
        return f"the base or the emitter is open ({seen})"
    if vbe < check.min_vbe:
        return f"the base is shorted ({seen})"
    if not ic > check.min_gain * check.base_current:
        return f"the collector is open, or the device has no gain ({seen})"
    return None
