"""What can go wrong with an instrument."""

from ..measurements.errors import BjtbenchError


class InstrumentError(BjtbenchError):
    """An instrument refused or failed. The text names it and the command, where there is one."""

    def __init__(self, cause: str, *, instrument: str = "", command: str = "") -> None:
        place = ", ".join(filter(None, (instrument, command and f"at {command!r}")))
        super().__init__(f"{place}: {cause}" if place else cause)
        self.cause = cause
        self.instrument = instrument
        self.command = command


class BusError(InstrumentError):
    """A time-out, a garbled reply or a lost link: what `recover` and another try may mend."""
