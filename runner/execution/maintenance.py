"""Looking after a station: turning it off, and calibrating it."""

from collections.abc import Mapping
from pathlib import Path

from ...measurements.errors import UsageError, suggest
from ..observer import Observer
from ..planning.job import load_job, load_setup
from ..planning.plan import make_plan
from .instrument_control import open_instruments, run_with_safe_shutdown
from .locks import station_lock
from .signals import interrupts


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
