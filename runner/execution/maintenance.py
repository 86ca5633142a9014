"""Looking after a station: turning it off, checking it, and calibrating it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from ...instruments.protocols import RfSweep
from ...measurements.errors import BjtbenchError, UsageError, suggest
from ...measurements.units import format_quantity
from ..observer import Observer
from ..planning.job import load_job, load_setup
from ..planning.plan import make_plan
from .instrument_control import Instruments, open_instruments, run_with_safe_shutdown
from .locks import station_lock
from .signals import interrupts

# A dry run's analyzer is found calibrated for this, unless its config has that fault.
_USUAL_CALIBRATION = RfSweep(300e3, 3e9, 101, log=True, power=-30.0)


@dataclass(frozen=True)
class Finding:
    """One of `doctor`'s checks. A failed one has a remedy."""

    subject: str
    ok: bool
    detail: str
    remedy: str = ""


def off(*, station: str | Path | None = None, sim: str | Path | None = None) -> list[str]:
    """Turn off every output of a station, as after a killed run. Return what is confirmed off."""
    setup = load_setup(station, sim)
    listed = setup.station.instruments
    with (
        station_lock(setup),
        open_instruments(setup, Observer()) as instruments,
        interrupts() as handler,
    ):
        handler.shielded = True
        instruments.turn_off(listed)
    return [f"{it.model} at {it.address}" for kind, it in listed.items() if kind != "prober"]


def doctor(*, station: str | Path | None = None, sim: str | Path | None = None) -> list[Finding]:
    """Check the VISA backend, each address and identity, and the calibration. Forces nothing."""
    setup = load_setup(station, sim)
    with (
        station_lock(setup),
        open_instruments(setup, Observer(), calibration=_USUAL_CALIBRATION) as instruments,
    ):
        try:
            findings = [Finding("VISA", True, instruments.connection.describe())]
        except BjtbenchError as error:
            remedy = "Install a vendor VISA, or set 'visa: {backend: \"@py\"}' in the station file."
            return [Finding("VISA", False, str(error), remedy)]
        for kind in setup.station.instruments:
            findings += _check_instrument(instruments, kind)
    return findings


def _check_instrument(instruments: Instruments, kind: str) -> Iterator[Finding]:
    instrument = instruments.station.instruments[kind]
    subject = f"{instrument.model} at {instrument.address}"
    try:
        yield Finding(subject, True, instruments[kind].connect())
        if kind != "network_analyzer":
            return
        if sweep := instruments[kind].calibration():
            band = f"{format_quantity(sweep.start, 'Hz')} to {format_quantity(sweep.stop, 'Hz')}"
            detail = f"two-port correction is on: {band}, {sweep.points} points"
            yield Finding("calibration", True, f"{detail} (log)" if sweep.log else detail)
        else:
            remedy = "Run 'bjtbench calibrate SEQUENCE', or recall a saved calibration."
            yield Finding("calibration", False, "two-port correction is off", remedy)
    except BjtbenchError as error:
        remedy = (
            f"See that it is switched on and cabled, and that {kind}.address and {kind}.model "
            "match its front panel."
        )
        yield Finding(subject, False, str(error), remedy)


def calibrate(
    sequence: str | Path,
    *,
    station: str | Path | None = None,
    sim: str | Path | None = None,
    settings: Mapping[str, object] | None = None,
    step: str | None = None,
    kit: str = "user",
    observer: Observer | None = None,
) -> None:
    """Lead the operator through a two-port calibration for a step, by default the first."""
    plan = make_plan(load_job(sequence, load_setup(station, sim), None, settings or {}))
    sweeps = {task.name: task.rf for task in plan.tasks if task.rf}
    if not sweeps:
        raise UsageError(f"{sequence}: no S-parameter step runs on this station")
    if step is not None and step not in sweeps:
        raise UsageError(f"{sequence}: no S-parameter step '{step}'. {suggest(step, sweeps)}")
    sweep, observer = sweeps[step or next(iter(sweeps))], observer or Observer()
    with station_lock(plan.job.setup), open_instruments(plan.job.setup, observer) as instruments:
        ask = observer.tell if plan.simulated else instruments.operator.ask
        run_with_safe_shutdown(
            instruments,
            {"network_analyzer"},
            lambda: instruments["network_analyzer"].calibrate(sweep, kit, ask),
        )
