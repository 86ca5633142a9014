"""The Early voltages, for methods whose own data cannot show them."""

from dataclasses import dataclass

from ..method import Inputs, Setting

SETTINGS = {
    "vaf": Setting("V", "the forward Early voltage, to correct for"),
    "var": Setting("V", "the reverse Early voltage, to correct for"),
}
_USUAL = {"vaf": 40.0, "var": 5.0}  # V; on the low side for integrated transistors


@dataclass(frozen=True)
class Early:
    """The reciprocal of an Early voltage, and its uncertainty, in 1/V."""

    inverse: float
    sigma: float


def early_voltage(inputs: Inputs, name: str) -> Early:
    """Return ``vaf`` or ``var`` from the settings or from another method's results.

    An unknown one is not corrected for, and the whole effect of a usual one counts as uncertainty.
    """
    if name in inputs.settings:
        return Early(1 / inputs.settings[name], 0.0)
    known = inputs.known.get(name.upper())
    if known is not None and known.value > 0:
        return Early(1 / known.value, (known.sigma or 0.0) / known.value**2)
    return Early(0.0, 1 / _USUAL[name])
