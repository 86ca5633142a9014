"""The whole base resistance from forward S-parameters, as a check on the substrate current's."""

from dataclasses import replace

import numpy as np

from ...measurements.types import NetworkSweep
from ...measurements.units import format_quantity
from ...models.physics import thermal_voltage
from ..fitting.hybrid_pi import fit_biases
from ..method import Inputs
from ..result import ExtractionError, Parameter, Result
from ..screening.biases import as_npn, transistor_action
from ..screening.deembed import dummy_warnings, rising, without_pads
from ..screening.masks import screen

_ROLE = "forward_s"
# Junction capacitance outside the intrinsic base bypasses part of it. On VBIC and HICUM devices
# the circuit's one resistor reads up to a quarter low.
_CIRCUIT_ERROR = 0.15


def with_second_route(dc: Result, inputs: Inputs) -> Result:
    """Add `RB_AC` to the DC result, say whether the two agree, and keep the better one as `RB`."""
    if not inputs.networks(_ROLE):
        return dc
    try:
        ac = _resistance(max(inputs.networks(_ROLE), key=lambda network: network.s.size), inputs)
    except ExtractionError as cause:
        return replace(dc, warnings=(*dc.warnings, f"The S-parameters give no RB: {cause}."))
    parameters = {**dc.parameters, "RB_AC": ac}
    rb = parameters.get("RB", Parameter(0.0, 0.0, "ohm", "lower"))
    excess = (ac.value - rb.value) / np.hypot(ac.sigma or 0.0, rb.sigma or 0.0)
    both = f"RB is {_text(rb)} from the substrate current, and {_text(ac)} from the S-parameters."
    warnings, notes = [*dc.warnings, *dummy_warnings(inputs)], list(dc.notes)
    if excess < -2 and not ac.bound:
        warnings.append(
            f"The two routes disagree: {both} Check the dummies, and that both measurements are "
            "of one device."
        )
    elif excess > 2:
        warnings.append(
            f"The two routes disagree: {both} The parasitic transistor sees only part of the base, "
            "so the second is reported as RB."
        )
        parameters["RB"] = ac
        parameters.pop("IRB", None)
    elif rb.bound and excess > 0:
        notes.append(f"The two routes agree: {both} The second is reported as RB.")
        parameters["RB"] = ac
    else:
        notes.append(f"The two routes agree: {both}")
    return Result(parameters, tuple(warnings), notes=tuple(notes))


def _text(resistance: Parameter) -> str:
    return ("at least " if resistance.bound else "") + format_quantity(resistance.value, "ohm", 3)


def _resistance(measured: NetworkSweep, inputs: Inputs) -> Parameter:
    """Return the largest base resistance over the biases: crowding and bypassing only lower it."""
    bias, vt = as_npn(measured), thermal_voltage(inputs.temperature)
    usable = screen(measured, _ROLE)
    usable.drop(transistor_action(measured) <= 0, "where the transistor is off")
    usable.drop(~(bias["ic"] > 0), "with no collector current")
    rows = np.flatnonzero(usable.keep)
    if not len(rows):
        raise ExtractionError(f"{measured.name} has {usable.summary()}")
    rows = rows[np.argsort(bias["ic"][rows])]
    # The top quarter of a sweep is usually past the peak of fT.
    chosen = np.unique(rows[np.linspace(0, 0.75 * (len(rows) - 1), 6).round().astype(int)])
    fits = fit_biases(
        rising(without_pads(measured, inputs)), chosen, bare=not dummy_warnings(inputs)
    )
    clear = [row for row, fit in fits.items() if fit.rb_sigma < 0.1 * fit.rb]
    if not clear:
        raise ExtractionError(
            f"no hybrid-pi circuit shows it in {measured.name}. Give the dummies, and sweep to a "
            "higher frequency"
        )
    best = max(clear, key=lambda row: fits[row].rb - 2 * fits[row].rb_sigma)
    top = max(fits, key=lambda row: bias["ic"][row])
    half = fits[top].series_resistance(bias["ic"][top], vt) / 2  # RE lies between 0 and twice this
    rb = fits[best].rb - half
    if not rb > half:
        raise ExtractionError("it cannot be told from the emitter resistance")
    sigma = np.linalg.norm([fits[best].rb_sigma, half / np.sqrt(3), _CIRCUIT_ERROR * rb])
    uncrowded = bias["ib"][best] * rb < vt / 4  # Rbb is then within a tenth of RB
    return Parameter(rb, float(sigma), "ohm", None if uncrowded else "lower")
