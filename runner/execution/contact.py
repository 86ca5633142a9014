"""Taking the contact check's readings, and saying what they mean."""

from dataclasses import dataclass
from typing import Literal

from ...measurements import BjtbenchError, Provenance, Status, Sweep
from ...measurements.units import format_quantity
from ..planning.bias_plan import BiasPlan
from ..planning.contact import ContactPlan, JunctionTest
from ..planning.plan import meter_sign
from .instrument_control import Instruments
from .steps import measure_dc

State = Literal["good", "open", "shorted", "reversed"]

# Ohms. A germanium junction has ten times as much, and so has a Darlington's built-in resistor.
_SHORT = 1e3
_A = {"npn": "an NPN", "pnp": "a PNP"}


class ContactError(BjtbenchError):
    """The run stopped because the probes are not on a working device of the planned polarity."""


class PolarityError(ContactError):
    """The run was planned for the other polarity, so resuming it cannot help."""


@dataclass(frozen=True)
class Diagnosis:
    """What the junction tests found wrong."""

    kind: Literal["contact", "polarity"]
    text: str
    error: type[ContactError] = ContactError


def _read(bias: BiasPlan, instruments: Instruments) -> Sweep:
    origin, kinds = Provenance(leads=instruments.station.leads()), ("dc_analyzer",)
    reading = instruments.retry(
        lambda: measure_dc(bias, instruments, origin, lambda *_: None), kinds
    )
    instruments.turn_off(kinds)
    return reading.at_device()


def active_fault(plan: ContactPlan, polarity: str, instruments: Instruments) -> str | None:
    """Take a wafer site's reading and return what is wrong with it, if anything."""
    assert plan.active is not None
    check, reading = plan.check, _read(plan.active, instruments)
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


def _drop(bias: BiasPlan, instruments: Instruments) -> tuple[float, float] | None:
    """Return the voltage and current, in the forced direction, or None if the junction blocks."""
    terminal, drive = next((t, d) for t, d in bias.drives.items() if d.quantity == "i")
    reading, column = _read(bias, instruments), f"v{terminal[0]}"
    current, volts = float(drive.levels[0, 0]), float(reading[column][0])
    # An SMU that is still charging an open cable may be near its compliance and not yet in it.
    if reading.status[column][0] & Status.COMPLIANCE or not abs(volts) < 0.98 * drive.compliance:
        return None
    return volts if current > 0 else -volts, abs(current)


def _junction_state(test: JunctionTest, least: float, instruments: Instruments) -> State:
    forward = _drop(test.forward, instruments)
    if forward and forward[0] >= least:
        return "good"
    reverse = _drop(test.reverse, instruments)
    if forward:  # a low drop. Adding both directions takes the SMUs' offsets out.
        shorted = reverse and forward[0] + reverse[0] < _SHORT * (forward[1] + reverse[1])
        return "shorted" if shorted else "good"
    return "reversed" if reverse else "open"


def _junction_states(plan: ContactPlan, instruments: Instruments) -> dict[str, State]:
    """A junction that the limits leave no safe way to judge is left out."""
    states: dict[str, State] = {
        test.terminal: _junction_state(test, plan.check.min_vbe, instruments)
        for test in plan.junctions
    }
    for test in sorted(plan.junctions, key=lambda test: test.needs_polarity):
        if states[test.terminal] != "open" or test.higher is None:
            continue
        if not test.needs_polarity or "good" in states.values():
            states[test.terminal] = "good" if _drop(test.higher, instruments) else "open"
        elif not test.can_tell:
            del states[test.terminal]
    return states


def diagnose(plan: ContactPlan, polarity: str, instruments: Instruments) -> Diagnosis | None:
    """Test each junction as a diode, and name the probe or the polarity that is wrong."""
    states = _junction_states(plan, instruments)
    opened, shorted, backwards = (
        [terminal for terminal, found in states.items() if found == state]
        for state in ("open", "shorted", "reversed")
    )
    other = "pnp" if polarity == "npn" else "npn"
    if backwards and len(backwards) == len(states):
        return Diagnosis(
            "polarity",
            f"wrong polarity: the device conducts as {_A[other]} does, and the run is planned for "
            f"{_A[polarity]}. Start a new run with --set polarity={other}, or correct the station",
            PolarityError,
        )
    if backwards:
        return Diagnosis(
            "polarity",
            f"the base-{backwards[0]} junction conducts backwards for {_A[polarity]}. Either the "
            f"base and {backwards[0]} probes are swapped, or the polarity is {other.upper()} and "
            "another probe is off",
        )
    if shorted:
        return Diagnosis("contact", f"the base is shorted to the {' and the '.join(shorted)}")
    if len(opened) == 2:
        text = "the base probe is open, or no probe is down: neither junction conducts"
    elif opened and len(states) == 2:
        text = f"the {opened[0]} probe is open: its junction conducts in neither direction"
    elif opened:
        text = f"the base probe or the {opened[0]} probe is open: their junction does not conduct"
    else:
        return None
    return Diagnosis("contact", text)


def check_device(plan: ContactPlan, polarity: str, instruments: Instruments) -> None:
    """Check a single device. Stop, or only warn where the sequence may mean another structure."""
    if (found := diagnose(plan, polarity, instruments)) is None:
        return
    if found.kind not in plan.stops_for:
        instruments.warn(f"Contact check: if this is a transistor, {found.text}.")
        return
    raise found.error(
        f"contact check: {found.text}. To measure it as it is, run with --set contact_check=off."
    )
