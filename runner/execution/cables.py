"""Connecting the analyzer or the C meter to a device, by the switch matrix or by the operator."""

from collections.abc import Mapping

from ..planning.job import Job
from ..planning.switching import pins_of, routes_to, switches_meter
from .instrument_control import Instruments

UNKNOWN = "?"


class Cables:
    """Remembers what is connected, so that nobody is asked for what is already so."""

    def __init__(self, job: Job, instruments: Instruments) -> None:
        self._job, self._instruments = job, instruments
        self.junction: str | None = None  # that the C meter is plugged to by hand, or `UNKNOWN`
        self._pins: Mapping[str, int] = {}

    def connect(self, subsite: str | None, junction: str | None = None) -> None:
        """Connect a device to the analyzer, or one of its junctions to the C meter."""
        station, operator = self._instruments.station, self._instruments.operator
        pins = pins_of(self._job, subsite)
        if subsite and pins != self._pins and not station.switch_matrix:
            self._pins = pins
            if pins:
                operator.connect_device(subsite, pins)
        if junction != self.junction and not switches_meter(station):
            operator.connect_meter(junction)
            self.junction = junction
        if station.switch_matrix:
            self._instruments.route(routes_to(station, pins, junction))
