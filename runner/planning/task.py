"""One step of a plan, ready to run."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...instruments.protocols import CvSweep, RfSweep
from ...measurements.units import format_quantity
from ..schema.sequence import Structure
from .bias_plan import BiasPlan, Point
from .decisions import describe_decisions
from .junctions import Stress


@dataclass(frozen=True, eq=False)
class Task:
    """One step, ready to run. A task with nothing to measure is a prompt."""

    name: str
    probes: Structure = "device"
    bias: BiasPlan | None = None
    rf: RfSweep | None = None
    cv: CvSweep | None = None
    junction: str | None = None
    prompt: str | None = None
    durations: tuple[float, ...] = ()  # of each part that reports progress
    meter_stress: Stress = field(default_factory=Stress)
    notes: tuple[str, ...] = ()
    once_per_wafer: bool = False
    sweeps: int = 1  # of a dummy, which are averaged
    goals: tuple[int, ...] = ()  # the ``extract`` entries whose ``until`` follows it

    @property
    def file(self) -> str:
        """Its data's name in the run folder: biased S-parameters are a folder."""
        if self.rf:
            return self.name if self.bias else f"{self.name}.s2p"
        return f"{self.name}.csv"

    @property
    def kinds(self) -> tuple[str, ...]:
        """The instruments that it uses."""
        parts = {"dc_analyzer": self.bias, "c_meter": self.cv, "network_analyzer": self.rf}
        return tuple(kind for kind, part in parts.items() if part)

    @property
    def duration(self) -> float:
        """The instrument time that it is expected to take, in seconds."""
        return sum(self.durations)

    @property
    def duration_range(self) -> tuple[float, float]:
        """The least and the most time, where the signal decides the integration."""
        if not self.bias:
            return self.duration, self.duration
        others = self.duration - sum(self.bias.durations)
        return others + self.bias.duration_range[0], others + self.bias.duration_range[1]

    @property
    def points(self) -> int:
        """The number of bias points."""
        return self.bias.points if self.bias else len(self.cv.voltages) if self.cv else 1

    @property
    def stress(self) -> tuple[Stress, Stress]:
        """The most that it puts on the junctions at its points, and at any moment."""
        if self.bias:
            return self.bias.junctions.at_points, self.bias.junctions.at_any_moment
        return self.meter_stress, self.meter_stress

    def describe(self) -> str:
        """Return what it does, a line for each source."""
        lines = [] if self.probes == "device" else [f"on the {self.probes} dummy"]
        for terminal, drive in self.bias.drives.items() if self.bias else ():
            unit, other = ("V", "A") if drive.quantity == "v" else ("A", "V")
            limit = format_quantity(drive.compliance, other)
            lines.append(f"{terminal} {_range(drive.levels, unit)}, compliance {limit}")
        lines += describe_decisions(self.bias.bias) if self.bias else []
        if self.bias and self.bias.junctions.staged:
            lines.append("ramped in stages, for the junctions")
        if self.bias and not self.rf:
            first, count = self.bias.segments[0], len(self.bias.segments)
            if isinstance(first, Point):
                lines.append("point by point")
            else:
                pulsed = " pulsed" if first.pulse else ""
                sweeps = "sweeps" if count > 1 else "sweep"
                lines.append(f"in {count}{pulsed} {sweeps} of the analyzer")
        if self.bias and self.bias.is_auto:
            lines.append("weak signals are read again for longer")
        if self.once_per_wafer:
            lines.append("once per wafer")
        if self.sweeps > 1:
            lines.append(f"the mean of {self.sweeps} sweeps, for 'until'")
        if rf := self.rf:
            band = _range([rf.start, rf.stop], "Hz")
            spacing = " (log)" if rf.log else ""
            lines.append(f"{band}, {rf.points} points{spacing}, {rf.power:g} dBm")
        if cv := self.cv:
            signal = f"{format_quantity(cv.level, 'V')} at {format_quantity(cv.frequency, 'Hz')}"
            lines.append(f"{self.junction}, meter bias {_range(cv.voltages, 'V')}, {signal}")
        return "\n".join([*lines, f"ask: {self.prompt}"] if self.prompt else lines)


def _range(levels: Any, unit: str) -> str:
    ends = dict.fromkeys((float(np.min(levels)), float(np.max(levels))))
    return " to ".join(format_quantity(end, unit) for end in ends)
