"""What holds for an HP4155 or HP4156 in more than one of its three languages."""

from ..dc_limits import DcLimits
from ..errors import BusError
from ..protocols import Force
from ..transport.bus import TIMEOUT, Bus

# A change of language takes seconds, and a self-calibration stalls replies for up to 50 s.
SLOW = 60.0
_EMERGENCY = 0x01  # in the status byte, in SCPI and FLEX alike
_GUESS = 3.0  # for a query that gets no reply if the language is not the one we hope for
_SCPI, _FLEX, _HP4145 = "0", "1", "2"


def return_to_scpi(bus: Bus, has_flex: bool, known: bool) -> str:
    """Stop any sweep, leave FLEX or the HP4145 syntax, and return the identity.

    Unless the instrument is `known` already, it is not reset before it has shown what it is:
    with two addresses swapped, ``*RST`` would cost a network analyzer its calibration.
    """
    bus.termination = "\r\n"  # the HP4145 syntax needs both, and the others take CR as a blank
    bus.clear()
    bus.poll()  # a dead instrument shows here, without the long waits below
    bus.write(":PAGE:SCON:STOP")  # queries stall during a SCPI sweep, which a clear does not stop
    if has_flex:
        language = bus.ask("CMD?", timeout=SLOW if known else TIMEOUT)
        if language == _FLEX:
            bus.write("CL")
            bus.write(":PAGE")
        elif language == _HP4145:
            bus.write("*RST")
        elif language != _SCPI:
            raise bus.garbled(language)
    elif known:
        bus.write("*RST")
    else:
        # An A may not know CMD?, so see which of the identity queries it answers.
        try:
            return bus.ask("*IDN?", timeout=_GUESS)
        except BusError:
            bus.clear()
            if "415" not in (identity := bus.ask("ID", timeout=_GUESS)):
                return identity
        bus.write("*RST")
    return bus.ask("*IDN?", timeout=SLOW)


def reset(bus: Bus) -> None:
    """From SCPI, end standby and go to the idle state, in which every output is at 0 V."""
    bus.write("*RST;*CLS")
    state = bus.ask(":PAGE:SCON:STAT?", timeout=SLOW)
    if state != "IDLE":
        raise bus.error(f"its state is {state!r:.40} after a reset, not IDLE", BusError)


def check_emergency(bus: Bus, status: int) -> int:
    """Raise if the status byte tells of an emergency; otherwise return it."""
    if status & _EMERGENCY:
        raise bus.error(
            "emergency: the interlock opened at high voltage, or an SMU shut down. See the screen"
        )
    return status


def measuring_range(limits: DcLimits, force: Force, fixed: bool) -> float:
    """Return the compliance's range if it is to be `fixed`, else the lowest for auto-ranging.

    Auto-ranging stops at 1 nA, which reads to 10 fA: an HP4156's lower ranges take up to a second
    a reading. But no range may lie above that of the compliance.
    """
    limit = force.compliance
    if force.quantity == "i":
        return limits.range_for("v", limit if fixed else 0)
    if limits.model.startswith("HP4156") and limit <= 1e-10:
        return 1e-11 if limit <= 1e-11 else 1e-10
    return limits.range_for("i", limit if fixed else min(force.lowest_range, limit))
