"""Planning the contact check: which readings, at what level, and before which steps."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from ...measurements.errors import UsageError
from ...measurements.types import Floats
from ..schema.sequence import Bias, Step
from ..schema.wafer_map import ContactCheck
from .bias_plan import BiasPlan, plan_bias
from .job import Job

_DEFAULT = ContactCheck()
_LOWER_VOLTAGES = (1.0, 0.8, 0.6, 0.4, 0.2)  # for a station whose limits refuse the default
_SURELY_ON = 1.0  # V; a small silicon junction passes microamperes by then, even at -50 degC
_WIDE_GAP = 3.0  # V; a silicon carbide junction does by then
_SETTLING = 0.01  # s; 5 uA takes 10 nF of cables to 5 V
_TEE_SETTLING = 0.1  # s; and a bias tee's 0.5 uF to 1 V


@dataclass(frozen=True, eq=False)
class JunctionTest:
    """A small current through the junction between the base and `terminal`, either way.

    `forward` and `reverse` stop at a voltage that is safe for both polarities. `higher` is forward
    again, for a junction that conducts in neither direction up to there. With `needs_polarity`,
    it would pass a junction limit on a device of the other polarity.
    """

    terminal: str
    forward: BiasPlan
    reverse: BiasPlan
    higher: BiasPlan | None
    needs_polarity: bool

    @property
    def can_tell(self) -> bool:
        """Whether a silicon junction conducts one way or the other without `higher`."""
        forced = (drive for drive in self.forward.drives.values() if drive.quantity == "i")
        return next(forced).compliance >= _SURELY_ON


@dataclass(frozen=True, eq=False)
class ContactPlan:
    """The readings that show whether the probes are on a transistor of the planned polarity.

    A wafer's sites are judged by the `active` reading, and `junctions` only name a broken probe.
    A single device is judged by `junctions`, before the first of `steps` that is measured.
    """

    junctions: tuple[JunctionTest, ...]
    active: BiasPlan | None = None
    steps: frozenset[str] = frozenset()
    stops_for: frozenset[str] = frozenset()  # of "contact" and "polarity"; the other is a warning
    check: ContactCheck = field(default_factory=ContactCheck)

    @property
    def biases(self) -> tuple[BiasPlan, ...]:
        """All that it may force."""
        tests = (b for test in self.junctions for b in (test.forward, test.reverse, test.higher))
        return tuple(bias for bias in (self.active, *tests) if bias)

    @property
    def duration(self) -> float:
        """The seconds that it takes on a good device."""
        usual = [self.active] if self.active else [test.forward for test in self.junctions]
        return sum(sum(bias.durations) for bias in usual)


def plan_contact(
    job: Job, steps: Sequence[Step], biases: Mapping[str, BiasPlan]
) -> tuple[ContactPlan | None, list[str]]:
    """Return the check for `steps`, whose biases are given by name, and notes for the operator."""
    if not job.checks_contact or job.setup.station.dc_analyzer is None:
        return None, []
    on_dummies = {step.name for step in steps if step.probes != "device"}
    on_device = {name: bias for name, bias in biases.items() if name not in on_dummies}
    if job.wafer is None:
        return _single_device(job, steps, on_device)
    check = job.wafer.contact_check
    if not check.enabled:
        return None, []
    junctions = _junction_tests(job, ("emitter", "collector"), list(on_device.values()))
    return ContactPlan(junctions, _active_bias(job, check), check=check), []


def polarity_notes(job: Job) -> list[str]:
    """Say so if a dry run has other signs than the same command would have on the station."""
    stated, config = job.setup.station.polarity, job.setup.config
    if config is None or stated in (None, job.polarity) or "polarity" in job.request.settings:
        return []
    real, simulated = str(stated).upper(), job.polarity.upper()
    return [
        f"The station's polarity is {real}, but the simulated device's is {simulated}. This dry "
        f"run is planned for {simulated}, so a mirrored sequence has the opposite signs to the "
        f"real run's. To rehearse that, give --sim a device whose polarity is {real}."
    ]


def _single_device(
    job: Job, steps: Sequence[Step], biases: Mapping[str, BiasPlan]
) -> tuple[ContactPlan | None, list[str]]:
    """A transistor's steps drive the base and two more terminals; a resistor's or a diode's do not.

    A prompt may change what is under the probes, so the steps between two are judged together.
    """
    needed: set[str] = set()
    names: list[str] = []
    for _, group in groupby(steps, key=lambda step: step.prompt is not None):
        measured = [step for step in group if step.name and not step.cv and not step.prompt]
        driven = {t for step in measured if step.name in biases for t in _driven(step)}
        driven &= set(job.setup.station.wiring)
        if "base" in driven and len(driven) >= 3 and driven >= needed:
            needed = needed or driven
            names += [step.name for step in measured if step.name]
    if not needed:
        return None, []
    # Not every device has a junction to its substrate, so that probe cannot be checked.
    outer = [terminal for terminal in ("emitter", "collector") if terminal in needed]
    junctions = _junction_tests(job, outer, [biases[name] for name in names if name in biases])
    if not junctions:
        return None, ["The contact is not checked: the station's limits are too low to tell."]
    # Three probes may also stand on a test structure, unless the sequence says otherwise.
    stops_for = {"contact"} if job.sequence.extract else set()
    if job.written_for and (job.sequence.extract or len(outer) == 2):
        stops_for = {"contact", "polarity"}
    return ContactPlan(junctions, steps=frozenset(names), stops_for=frozenset(stops_for)), []


def _driven(step: Step) -> Iterator[str]:
    """Yield the terminals that need a probe. An optional or floating one may have none."""
    bias = step.dc or (step.s_parameters and step.s_parameters.bias)
    for terminal, source in bias.sources.items() if bias else ():
        if not source.optional and (source.voltage is not None or source.current):
            yield terminal


def _sign(job: Job) -> float:
    return 1.0 if job.polarity == "npn" else -1.0


def _plan(job: Job, sources: Mapping[str, object], hold: float = 0.0) -> BiasPlan:
    bias = Bias.model_validate({**sources, "integration": "short", "hold": hold})
    at = job.wafer_origin.below("contact_check") if job.wafer_origin else job.setup.origin
    return plan_bias(bias, job.setup.station, at, polarity=job.polarity, held=True)


def _active_bias(job: Job, check: ContactCheck) -> BiasPlan:
    """The map's reading. A default that the station's limits refuse is lowered to fit them."""
    station, sign = job.setup.station, _sign(job)
    limit = check.collector_compliance
    if limit == _DEFAULT.collector_compliance:
        for terminal in {"collector", "emitter"} & set(station.limits):
            most = station.limits[terminal].current  # type: ignore[index]
            spare = 3 * check.base_current if terminal == "emitter" else 0.0
            limit = min(limit, max(most - spare, most / 2))

    def at_collector(volts: float) -> BiasPlan:
        sources = {
            "base": {"current": sign * check.base_current, "compliance": check.max_vbe},
            "collector": {"voltage": sign * volts, "compliance": limit},
            "emitter": {"voltage": 0, "compliance": limit + 2 * check.base_current},
        }
        return _plan(job, sources)

    if check.collector_voltage == _DEFAULT.collector_voltage:
        for volts in _LOWER_VOLTAGES[:-1]:  # the last would saturate the transistor
            with suppress(UsageError):
                return at_collector(volts)
    return at_collector(check.collector_voltage)


def _junction_tests(
    job: Job, terminals: Sequence[str], biases: Sequence[BiasPlan]
) -> tuple[JunctionTest, ...]:
    """Return a test for each junction where the station's limits allow one that can tell."""
    reach = min(max((_forward_reach(b, _sign(job)) for b in biases), default=0.0), _WIDE_GAP)
    voltages = (_DEFAULT.max_vbe, *_LOWER_VOLTAGES)
    tests = []
    for terminal in terminals:
        forward = {v: _junction_bias(job, terminal, 1, v) for v in (reach, *voltages) if v}
        legal = {volts: bias for volts, bias in forward.items() if bias}
        if (highest := max(legal, default=0.0)) < _SURELY_ON:
            continue
        for volts in (volts for volts in voltages if volts in legal):
            if reverse := _junction_bias(job, terminal, -1, volts):
                higher = legal[highest] if highest > volts else None
                risky = bool(higher) and not _junction_bias(job, terminal, -1, highest)
                tests.append(JunctionTest(terminal, legal[volts], reverse, higher, risky))
                break
    return tuple(tests)


def _forward_reach(bias: BiasPlan, sign: float) -> float:
    """Return the most forward voltage that a step may give a junction. The check stays below it."""

    def potential(terminal: str) -> Floats | float:
        if terminal not in bias.drives:
            return 0.0
        drive = bias.drives[terminal]
        return drive.levels if drive.quantity == "v" else np.sign(drive.levels) * drive.compliance

    outer = {"emitter", "collector"} & {*bias.drives, *bias.grounded}
    return max(
        (float(np.max(sign * (potential("base") - potential(t)))) for t in outer), default=0.0
    )


def _junction_bias(job: Job, terminal: str, direction: int, volts: float) -> BiasPlan | None:
    """Plan a current through one junction, or return None if the station does not allow it.

    The base stays at 0 V if it can. Moved, a lateral transistor's base would conduct into a
    grounded substrate, which would hide an open emitter.
    """
    station = job.setup.station
    forced, common = terminal, "base"
    if station.wiring.get(terminal) == "ground":
        forced, common, direction = "base", terminal, -direction
    current, lead = _DEFAULT.base_current, station.leads().get(forced)
    if lead and lead.shunt:
        current += 2 * volts / lead.shunt
    for name, limit in station.limits.items():
        if name in (forced, common) or station.wiring.get(name) == "ground":
            # A ground may carry the current and the common terminal's compliance: three times it.
            current = min(current, limit.current / 4, (limit.power or np.inf) / volts)
    if lead and lead.shunt and current * lead.shunt < 1.5 * volts:
        return None  # the tee's resistor would take it all, and look like a junction
    sources = {
        forced: {"current": -direction * _sign(job) * current, "compliance": volts},
        common: {"voltage": 0, "compliance": 2 * current},
    }
    try:
        return _plan(job, sources, _TEE_SETTLING if station.bias_tees else _SETTLING)
    except UsageError:
        return None
