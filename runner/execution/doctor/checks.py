"""The ``doctor`` command: which checks run, and the folder that they leave."""

import platform
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

from ....instruments.errors import InstrumentError
from ....instruments.protocols import RfSweep
from ....measurements.errors import BjtbenchError, UsageError
from ....measurements.units import format_quantity
from ...observer import Observer
from ...planning.job import load_setup
from ...storage.doctor_record import DOCTOR_RECORD, DoctorRecord, Finding
from ...storage.folder import named_folder, new_folder, now, write_json
from ..instrument_control import (
    Instruments,
    UnsafeError,
    open_instruments,
    run_with_safe_shutdown,
)
from ..locks import station_lock
from .resistor import ResistorChecks, parse_resistor

# A dry run's analyzer is found calibrated for this, unless its config has that fault.
_USUAL_CALIBRATION = RfSweep(300e3, 3e9, 101, log=True, power=-30.0)
_PACKAGES = ("bjtbench", "pyvisa", "pyvisa-py")


def doctor(
    *,
    station: str | Path | None = None,
    sim: str | Path | None = None,
    resistor: float | str | None = None,
    out: str | Path | None = None,
    observer: Observer | None = None,
) -> list[Finding]:
    """Check the VISA backend, each address and identity, and the calibration.

    Nothing is forced unless a `resistor` is given. With one, the operator is led through checks
    of the wiring and of the instruments' behaviour. These, or `out`, leave a folder, which the
    observer's `started` names.
    """
    setup, observer = load_setup(station, sim), observer or Observer()
    ohms = None if resistor is None else parse_resistor(resistor, setup.station)
    findings: list[Finding] = []
    with station_lock(setup):
        folder, started = None if ohms is None and out is None else _empty_folder(out), now()
        if folder:
            observer.started(folder, sim is not None)
        transcript = folder and folder / "bus.jsonl"
        calibration = _USUAL_CALIBRATION if setup.station.network_analyzer else None
        try:
            with open_instruments(
                setup, observer, transcript=transcript, calibration=calibration
            ) as instruments:
                findings += _check_connections(instruments)
                if ohms and folder:
                    _check_behaviour(instruments, ohms, folder, findings)
        except BaseException as error:
            findings.append(Finding("the checks", False, f"stopped early: {error!r}"))
            raise
        finally:
            if folder:
                record = DoctorRecord(
                    started=started,
                    simulated=sim is not None,
                    versions=_versions(),
                    resistor=ohms,
                    station=setup.station.model_dump(mode="json", exclude_none=True),
                    findings=findings,
                )
                write_json(folder / DOCTOR_RECORD, record.to_json())
    return findings


def _empty_folder(out: str | Path | None) -> Path:
    folder = new_folder("doctor") if out is None else named_folder(out)
    if any(folder.iterdir()):
        raise UsageError(
            f"{folder}: not empty, and data is never overwritten. Choose another --out."
        )
    return folder


def _versions() -> dict[str, str]:
    system = {"system": platform.platform(), "python": platform.python_version()}
    return system | {name: version(name) for name in _PACKAGES}


def _check_connections(instruments: Instruments) -> Iterator[Finding]:
    try:
        yield Finding("VISA", True, instruments.connection.describe())
    except BjtbenchError as error:
        remedy = "Install a vendor VISA, or set 'visa: {backend: \"@py\"}' in the station file."
        yield Finding("VISA", False, str(error), remedy)
        return
    for kind in instruments.station.instruments:
        yield from _check_instrument(instruments, kind)


def _check_instrument(instruments: Instruments, kind: str) -> Iterator[Finding]:
    instrument = instruments.station.instruments[kind]
    subject = f"{instrument.model} at {instrument.address}"
    try:
        instruments.identities[kind] = instruments[kind].connect()
        yield Finding(subject, True, instruments.identities[kind])
        if kind == "switch_matrix":
            closed = [f"input {a} to output {b}" for a, b in sorted(instruments[kind].closed())]
            detail = f"closed: {', '.join(closed)}" if closed else "all routes are open"
            yield Finding(
                "switch matrix", not closed, detail, "Run 'bjtbench off'." if closed else ""
            )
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


def _check_behaviour(
    instruments: Instruments, ohms: float, folder: Path, findings: list[Finding]
) -> None:
    """Add to `findings` one by one, so that those made are kept however this ends."""
    needed = {"dc_analyzer", "switch_matrix"} & set(instruments.station.instruments)
    kinds = {*needed, "network_analyzer"} & set(instruments.identities)
    subject = "the checks with the resistor"
    if not needed <= kinds:
        findings.append(Finding(subject, True, "an instrument does not answer", checked=False))
        return

    def work() -> None:
        checks = ResistorChecks(instruments, ohms, folder)
        checks.clear_probes()
        if "network_analyzer" in kinds:
            findings.append(_check_trigger(instruments))
        for finding in checks.run():
            findings.append(finding)

    try:
        run_with_safe_shutdown(instruments, kinds, work)
    except UnsafeError:
        raise
    except InstrumentError as error:
        remedy = "Mend the cause and try again. If it is not clear, send us this folder."
        findings.append(Finding(subject, False, str(error), remedy))


def _check_trigger(instruments: Instruments) -> Finding:
    subject, analyzer = "one trigger for all four S-parameters", instruments["network_analyzer"]
    assert instruments.station.network_analyzer
    try:
        sweep = analyzer.calibration()
        if sweep is None or sweep.power > instruments.station.network_analyzer.max_power:
            return Finding(subject, True, "it needs a calibration within max_power", checked=False)
        analyzer.configure(sweep)
        analyzer.measure()
    except BjtbenchError as error:
        return Finding(
            subject, False, str(error), "If the cause is not clear, send us this folder."
        )
    finally:
        instruments.turn_off(["network_analyzer"])
    if (fault := getattr(analyzer, "trigger_fault", None)) is None:
        return Finding(subject, True, "this station does not rely on it", checked=False)
    if fault:
        remedy = "Runs notice this and trigger four times. Set the option 'triggers: four'."
        return Finding(subject, False, fault, remedy)
    return Finding(subject, True, "it gives what a trigger for each gives")
