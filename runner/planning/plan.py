"""The plan: every step mapped onto the station and checked, before any instrument is opened."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...instruments.catalog import models
from ...instruments.protocols import CvSweep, RfSweep
from ...measurements.units import format_quantity
from ...measurements.yaml_file import parse_yaml
from ..schema.expansion import Origin
from ..schema.results import known_results
from ..schema.sequence import Cv, SParameters, Step
from ..schema.station import TEED, Station
from .bias_plan import BiasPlan, located, plan_bias
from .chuck import check_chuck, settling_times
from .contact import ContactPlan, plan_contact, polarity_notes
from .decisions import check_results
from .job import Job, Setup, load_job, load_setup
from .junction_plan import meter_levels, meter_stress, veb_warning
from .junctions import Stress
from .levels import span_levels
from .limits import extremes, limit_message
from .task import Task
from .until import Goal, plan_goals
from .wafer import check_wafer, device_jobs, for_subsite

MAX_PLAN_POINTS = 1_000_000  # bias points, times frequencies, at one site

# What `check` assumes when it is given no station: the ablest instruments, and no other limit.
_ANY_STATION = """
dc_analyzer:
  {model: HP4156C, address: "::1", wiring: {emitter: 1, base: 2, collector: 3, substrate: 4}}
network_analyzer: {model: HP8753ES, address: "::2", max_power: 10}
bias_tees: {max_voltage: 1e9, max_current: 1e9}
c_meter: {model: HP4284A, address: "::3"}
limits:
  {base: &any {voltage: 1e9, current: 1e9}, collector: *any, emitter: *any, substrate: *any}
"""


@dataclass(frozen=True, eq=False)
class Plan:
    """A checked run. `name`, `duration`, `site_count`, `notes` and `simulated` are public."""

    job: Job = field(repr=False)
    tasks: tuple[Task, ...] = field(repr=False)
    contact: ContactPlan | None = field(repr=False)
    notes: tuple[str, ...]
    has_station: bool = True
    settling: Mapping[float, float] = field(default_factory=dict, repr=False)  # by temperature
    # Where sub-sites differ, each has a plan of its own, and `tasks` and `contact` are the first's.
    devices: Mapping[str, "Plan"] = field(default_factory=dict, repr=False)
    goals: tuple[Goal, ...] = field(default=(), repr=False)

    def of(self, subsite: str | None) -> "Plan":
        """Return the plan with a sub-site's own steps, polarity and contact check."""
        return self.devices.get(subsite or "", self)

    @property
    def parts(self) -> tuple["Plan", ...]:
        """The plan of each sub-site, or just this one if it serves them all."""
        return tuple(self.devices.values()) or (self,)

    @property
    def name(self) -> str:
        """The sequence's name."""
        return self.job.sequence.name

    @property
    def simulated(self) -> bool:
        """Whether it is a dry run."""
        return self.job.setup.config is not None

    @property
    def chucks(self) -> tuple[float | None, ...]:
        """The chuck temperatures; one None where the chuck is left alone."""
        return self.job.sequence.chuck_temperatures or (None,)

    @property
    def has_sites(self) -> bool:
        """Whether the run has a folder a site, and so needs a prober."""
        return bool(self.job.wafer or self.job.sequence.chuck_temperatures)

    @property
    def kinds(self) -> set[str]:
        """The instruments on the bus that the run uses."""
        kinds = {kind for part in self.parts for task in part.tasks for kind in task.kinds}
        kinds |= {"switch_matrix"}
        kinds |= {"dc_analyzer"} if self.contact else set()
        kinds |= {"prober"} if self.has_sites else set()
        return kinds & set(self.job.setup.station.instruments)

    @property
    def site_count(self) -> int:
        """The number of devices, times the number of temperatures."""
        wafer = self.job.wafer
        return len(self.chucks) * (len(wafer.dies) * len(wafer.subsites) if wafer else 1)

    @property
    def duration(self) -> float:
        """The expected seconds of measuring and of the chuck's settling, without any move."""
        total = sum(self.settling.values())
        total += len(self.chucks) * sum(task.duration for task in self.tasks if self.shared(task))
        for part in self.parts:
            own = (task for task in part.tasks if not self.shared(task))
            total += sum(task.duration * self._times_measured(task) for task in own)
            total += (
                part.contact.duration * self.site_count / len(self.parts) if part.contact else 0
            )
        return total + self.trigger_check

    @property
    def trigger_check(self) -> float:
        """The seconds in which the first S-parameters are also taken with a trigger for each."""
        analyzer = self.job.setup.station.network_analyzer
        first = next((task.rf for task in self.tasks if task.rf), None)
        if analyzer and first and analyzer.options.get("triggers") != "four":
            return 4 * models()[analyzer.model].limits.duration(first)
        return 0.0

    @property
    def duration_range(self) -> tuple[float, float]:
        """The least and the most seconds, where ``auto``, ``until`` or a failing die decides."""
        ends = np.full(2, self.duration)
        for part in self.parts:
            sites = self.site_count / len(self.parts)
            for task in (task for task in part.tasks if not self.shared(task)):
                expected = self._times_measured(task)
                ends += (
                    np.multiply(task.duration_range, (expected, sites)) - expected * task.duration
                )
            ends[1] += sites * sum(goal.time_limit for goal in part.goals)
        return float(ends[0]), float(ends[1])

    def _times_measured(self, task: Task) -> float:
        """Return how often one of the `parts` measures a task of its own."""
        sites = self.site_count
        if task.once_per_wafer and self.job.wafer:
            sites //= len(self.job.wafer.dies)
        return sites / len(self.parts)

    def shared(self, task: Task) -> bool:
        """Return whether one measurement serves all sites at a temperature: a wafer's dummy."""
        return self.job.wafer is not None and task.probes != "device"

    @property
    def biases(self) -> list[BiasPlan]:
        """All that the steps and the contact check may force."""
        checks = self.contact.biases if self.contact else ()
        return [*checks, *(task.bias for task in self.tasks if task.bias)]

    def peaks(self) -> dict[str, tuple[float, float, float]]:
        """Return the most voltage, current and power that each terminal's SMU can deliver."""
        peaks: dict[str, tuple[float, float, float]] = {}
        for bias in (bias for part in self.parts for bias in part.biases):
            for terminal, drive in bias.drives.items():
                (v, i), old = extremes(drive), peaks.get(terminal, (0.0, 0.0, 0.0))
                peaks[terminal] = (max(v, old[0]), max(i, old[1]), max(v * i, old[2]))
        return peaks

    def stresses(self) -> Iterator[tuple[str, Stress, Stress]]:
        """Yield each step's name, and its VEB, VCB and VCE at its points and at any moment."""
        for part in self.parts:
            for task in part.tasks:
                yield task.name, *task.stress
            for bias in part.contact.biases if part.contact else ():
                yield "contact check", bias.junctions.at_points, bias.junctions.at_any_moment


def check(
    sequence: str | Path,
    *,
    station: str | Path | None = None,
    sim: str | Path | None = None,
    wafer: str | Path | None = None,
    settings: Mapping[str, object] | None = None,
) -> Plan:
    """Plan a run and check every limit, opening no instrument. Raises `UsageError` to refuse.

    With neither `station` nor `sim`, only the sequence itself is checked.
    """
    if station is not None or sim is not None:
        return make_plan(load_job(sequence, load_setup(station, sim), wafer, settings or {}))
    document = parse_yaml(_ANY_STATION, Path("(no station)"))
    setup = Setup(document.validate(Station, document.data), Origin(document, ()))
    plan = make_plan(load_job(sequence, setup, wafer, settings or {}))
    note = "No station was given: wiring and limits are not checked, and an HP4156C is assumed."
    return replace(plan, notes=(note, *plan.notes), has_station=False)


def make_plan(job: Job) -> Plan:
    """Return the checked plan of a job."""
    plans = {}
    for name, own in device_jobs(job).items():
        with for_subsite(name):
            plans[name] = _device_plan(own)
    notes = list(job.setup.config.notes if job.setup.config else ())
    notes += [
        *polarity_notes(job),
        *check_chuck(job),
        *(n for p in plans.values() for n in p.notes),
    ]
    devices = {name: plan for name, plan in plans.items() if name}
    return replace(
        next(iter(plans.values())),
        job=job,
        notes=tuple(dict.fromkeys(notes)),
        settling=settling_times(job),
        devices=devices,
    )


def _device_plan(job: Job) -> Plan:
    station, tasks, notes, points = job.setup.station, [], [], 0
    steps: list[Step] = []  # those that run on this station
    _check_options(job.setup)
    known = known_results(job.sequence)
    for step, origin in zip(job.sequence.steps, job.resolved.origins, strict=True):
        if lacking := [kind for kind in step.only_with if getattr(station, kind) is None]:
            notes.append(f"{step.name or 'A prompt'} is skipped: the station has no {lacking[0]}.")
        elif not any(getattr(station, kind) for kind in step.only_without):
            task = _task(step, job, origin)
            if task.bias:
                place = (
                    origin.below("dc") if step.dc else origin.below("s_parameters").below("bias")
                )
                check_results(task.bias.bias, known, [done.name for done in tasks], place)
            points += task.points * (task.rf.points if task.rf else 1)
            if points > MAX_PLAN_POINTS:
                raise origin.error(f"this takes the sequence beyond {MAX_PLAN_POINTS} points")
            tasks.append(task)
            steps.append(step)
            notes += [*task.notes, *(task.bias.notes if task.bias else ())]
            notes += veb_warning(task.name, task.stress[1], station)
    if all(task.prompt for task in tasks):
        raise job.resolved.origins[0].error("no step measures anything on this station")
    if len({(t.rf.start, t.rf.stop, t.rf.points, t.rf.log) for t in tasks if t.rf}) > 1:
        notes.append(
            "The S-parameter steps have different frequencies. The analyzer drops its "
            "correction between them unless it can interpolate. The run then stops: calibrate "
            "with --step, and resume."
        )
    contact, unchecked = plan_contact(job, steps, {t.name: t.bias for t in tasks if t.bias})
    notes += [*check_wafer(job, steps), *unchecked]
    tasks, goals = plan_goals(job, tasks)
    notes += [goal.describe() for goal in goals]
    if job.sequence.stop_on_fail:
        notes.append("A device that fails a limit is not measured further, and takes less time.")
    return Plan(job, tuple(tasks), contact, tuple(notes), goals=tuple(goals))


def _check_options(setup: Setup) -> None:
    for kind, instrument in setup.station.instruments.items():
        with located(setup.origin, kind, "options"):
            models()[instrument.model].parse_options(instrument.options)


def _task(step: Step, job: Job, at: Origin) -> Task:
    task = Task(step.name or "prompt", step.probes, prompt=step.prompt)
    if step.once_per_wafer and job.wafer and step.probes == "device" and not step.prompt:
        task = replace(task, once_per_wafer=True)
    if step.dc:
        bias = plan_bias(step.dc, job.setup.station, at.below("dc"), polarity=job.polarity)
        return replace(task, bias=bias, durations=bias.durations)
    if step.s_parameters:
        return _network_task(task, step.s_parameters, job, at.below("s_parameters"))
    return _meter_task(task, step.cv, job, at.below("cv")) if step.cv else task


def _network_task(task: Task, step: SParameters, job: Job, at: Origin) -> Task:
    station = job.setup.station
    analyzer, band = station.network_analyzer, step.frequency
    if analyzer is None:
        raise at.error("this needs a 'network_analyzer', and the station has none")
    if step.power > analyzer.max_power:
        message = limit_message(step.power, analyzer.max_power, "dBm", "network_analyzer.max_power")
        raise at.error(message, "power")
    log = band.spacing == "log"
    rf = RfSweep(
        band.start, band.to, band.points, log, step.power, step.if_bandwidth, step.averages
    )
    model = models()[analyzer.model]
    with located(at):
        model.limits.check(rf, model.parse_options(analyzer.options))
    sweep = model.limits.duration(rf)
    if step.bias is None:
        return replace(task, rf=rf, durations=(sweep,))
    if station.bias_tees is None and set(step.bias.sources) & set(TEED):
        example = "bias_tees: {max_voltage: 30 V, max_current: 200 mA}"
        raise at.error(f"the station does not give its tees' limits. Add '{example}'.", "bias")
    bias = plan_bias(step.bias, station, at.below("bias"), polarity=job.polarity, held=True)
    return replace(task, rf=rf, bias=bias, durations=tuple(t + sweep for t in bias.durations))


def meter_sign(polarity: str) -> float:
    """Return the sign of the meter's bias that makes a junction conduct."""
    return 1.0 if polarity == "npn" else -1.0


def _meter_task(task: Task, step: Cv, job: Job, at: Origin) -> Task:
    station = job.setup.station
    if station.c_meter is None:
        advice = "Add one, or mark the step 'only_with: [c_meter]'."
        raise at.error(f"this needs a 'c_meter', and the station has none. {advice}")
    asked, crest = span_levels(step.voltage, at, "voltage"), math.sqrt(2) * step.level
    forward = meter_levels(asked, crest, step, station, at)
    highest, most = float(forward.max()) + crest, station.c_meter.max_forward_voltage
    if highest > most:
        raise at.error(limit_message(highest, most, "V", "c_meter.max_forward_voltage"), "voltage")
    largest = float(np.abs(forward).max())
    limited = {t: limit for t, limit in station.limits.items() if t in step.junction.split("-")}
    if not limited:
        example = f"limits: {{{step.junction.split('-')[0]}: {{voltage: 5 V, current: 20 mA}}}}"
        raise at.error(f"the station has no limit for this junction. Add '{example}'.", "junction")
    for terminal, limit in limited.items():
        if largest > limit.voltage:
            name = f"limits.{terminal}.voltage"
            raise at.error(limit_message(largest, limit.voltage, "V", name), "voltage")
    voltages = tuple((meter_sign(job.polarity) * forward + 0.0).tolist())
    cv = CvSweep(voltages, step.frequency, step.level, step.integration, step.averages, step.delay)
    limits = models()[station.c_meter.model].limits
    with located(at):
        limits.check(cv)
    shortened = f"{task.name} ends at {format_quantity(forward.min(), 'V')}, to spare the junction."
    return replace(
        task,
        cv=cv,
        junction=step.junction,
        durations=(limits.duration(cv),),
        meter_stress=meter_stress(step.junction, crest - float(forward.min()), station),
        notes=(shortened,) if len(forward) < len(asked) else (),
    )
