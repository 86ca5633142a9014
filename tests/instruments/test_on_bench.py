"""Every model and kind of step against the emulators, which share no code with the drivers."""

from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from places import ROOT

from bjtbench.instruments import (
    BusError,
    Connection,
    CvSweep,
    DcSweep,
    Follower,
    Force,
    InstrumentError,
    Pulse,
    Ramp,
    Replay,
    RfSweep,
    Transcript,
    models,
)
from bjtbench.measurements import Status, UsageError
from bjtbench.simulation import Attached, Bench, load_config
from bjtbench.simulation.faults import Fault

E, B, C, S = 1, 2, 3, 4
WIRING = {"emitter": E, "base": B, "collector": C, "substrate": S}
ADDRESS, RF_ADDRESS = "GPIB0::17::INSTR", "GPIB0::16::INSTR"
SOCKET = "TCPIP0::127.0.0.1::1412::SOCKET"
ANALYZERS = [name for name, model in models().items() if model.kind == "dc_analyzer"]
NETWORK_ANALYZERS = [name for name, model in models().items() if model.kind == "network_analyzer"]
LANGUAGES = ["HP4145B", "HP4155A", "HP4156C"]

GROUNDED = tuple(Force(channel, "v", 0.0, 0.05) for channel in (B, C, S))
GUMMEL = DcSweep(Ramp(E, "v", -0.3, -1.0, 71, 0.05), GROUNDED)
SHORT_GUMMEL = DcSweep(Ramp(E, "v", -0.7, -0.9, 3, 0.05), GROUNDED)
COMMON = (Force(E, "v", 0.0, 0.05), Force(S, "v", 0.0, 1e-3), Force(C, "v", 2.0, 0.02))
BIAS = (*COMMON, Force(B, "i", 1e-5, 1.5))
RF = RfSweep(1e7, 3e9, 51, True, -30.0)


@cache
def config(name):
    return load_config(ROOT / "sim_configs" / f"{name}.yaml")


def bench_with(model, device="bicmos_npn", address=ADDRESS, also=()):
    wiring = WIRING if model in ANALYZERS else {}
    return Bench(config(device), [Attached(model, address, wiring), *also])


def driver_on(bench, model, address=ADDRESS, transcript=None, **options):
    connection = Connection(
        manager=bench.resource_manager, clock=bench.clock, transcript=transcript
    )
    return models()[model].make(connection.open(address, model), options)


def connected(model, **where):
    bench = bench_with(model, **where)
    driver = driver_on(bench, model, where.get("address", ADDRESS))
    driver.connect()
    return bench, driver


def watch(bench):
    operations = []
    bench.on_operation = lambda address, operation, data: operations.append(operation)
    return operations


def point_by_point(driver, sweep, levels):
    ramp, currents = sweep.ramp, []
    for level in levels:
        driver.hold([*sweep.constants, Force(ramp.channel, ramp.quantity, level, ramp.compliance)])
        currents.append(driver.spot("medium").measured[C][0])
    driver.off()
    return currents


@pytest.mark.parametrize("model", ANALYZERS)
def test_a_gummel_sweep_agrees_with_the_diode_law_and_with_spot_readings(model):
    bench, driver = connected(model)
    refused = bench.refusals
    found = driver.sweep(GUMMEL)
    assert bench.outputs_on() == []
    np.testing.assert_allclose(found.forced[E], np.linspace(-0.3, -1.0, 71), atol=1e-9)
    ideal = 2.1e-17 * np.exp(0.6 / (1.004 * 0.025865)) * (1 - 0.6 / 5.5)
    assert found.measured[C][30] == pytest.approx(ideal, rel=0.02)
    assert not any(flags.any() for flags in found.status.values())
    spots = point_by_point(driver, GUMMEL, found.forced[E][30::20])
    np.testing.assert_allclose(spots, found.measured[C][30::20], rtol=0.01)
    np.testing.assert_allclose(driver.sweep(SHORT_GUMMEL).measured[C][1], spots[1], rtol=0.01)
    assert (bench.outputs_on(), bench.violations, bench.refusals) == ([], [], refused)


@pytest.mark.parametrize("model", ["HP4155A", "HP4155C"])
def test_a_gummel_takes_at_most_50_writes_and_little_more_than_the_sweep(model):
    bench = bench_with(model)
    operations, driver = watch(bench), driver_on(bench, model)
    driver.connect()
    start = bench.clock.now()
    driver.sweep(GUMMEL)
    driver.off()
    assert operations.count("write") <= 50
    assert operations.count("poll") <= 100
    assert bench.clock.now() - start <= 1.05 * bench.instrument_time


@pytest.mark.parametrize("model", LANGUAGES)
@pytest.mark.parametrize(
    "ramp",
    [
        Ramp(B, "i", 1e-8, 1e-4, 41, 1.5, per_decade=10),
        Ramp(B, "i", 1e-7 * 10**0.12, 1e-7 * 10**1.16, 27, 1.5, per_decade=25),
        Ramp(B, "i", 3e-5, 3e-5 * 10**-1.5, 16, 1.5, per_decade=10),
        Ramp(B, "i", 5e-5, 1e-5, 5, 1.5),
        Ramp(B, "v", 0.7, 0.7 * 10**0.08, 5, 0.01, per_decade=50),
    ],
    ids=["log", "log between ranges", "log downwards", "linear downwards", "log voltage"],
)
def test_the_levels_reported_are_the_levels_forced(model, ramp):
    _, driver = connected(model)
    sweep = DcSweep(ramp, COMMON)
    found = driver.sweep(sweep)
    spaced = np.geomspace if ramp.per_decade else np.linspace
    np.testing.assert_allclose(found.forced[B], spaced(ramp.start, ramp.stop, ramp.points), 0.01)
    spots = point_by_point(driver, sweep, found.forced[B][::4])
    np.testing.assert_allclose(spots, found.measured[C][::4], rtol=0.004)


@pytest.mark.parametrize("model", ["HP4155A", "HP4156C"])
def test_a_follower_and_pulses_and_then_a_plain_sweep(model):
    bench, driver = connected(model)
    plain = driver.sweep(SHORT_GUMMEL).measured[C]
    follower = DcSweep(Ramp(B, "v", 0.7, 0.9, 3, 0.01), COMMON[:2], Follower(C, 0.0, 0.05))
    np.testing.assert_allclose(driver.sweep(follower).measured[C], plain, rtol=0.01)
    pulsed = driver.sweep(replace(SHORT_GUMMEL, pulse=Pulse(1e-3, 0.05)))
    assert set(pulsed.measured) == {E, B, C, S}
    np.testing.assert_allclose(pulsed.measured[C], plain, rtol=0.01, atol=5e-5)
    currents = DcSweep(Ramp(B, "i", 1e-5, 1e-4, 11, 1.5, per_decade=10), COMMON)
    pulsed = driver.sweep(replace(currents, pulse=Pulse(1e-3, 0.05)))
    np.testing.assert_allclose(pulsed.measured[C], driver.sweep(currents).measured[C], atol=5e-5)
    np.testing.assert_allclose(driver.sweep(SHORT_GUMMEL).measured[C], plain, rtol=0.01)
    assert (bench.outputs_on(), bench.violations) == ([], [])


@pytest.mark.parametrize("model", LANGUAGES)
def test_compliance_is_flagged(model):
    _, driver = connected(model)
    found = driver.sweep(replace(SHORT_GUMMEL, ramp=replace(SHORT_GUMMEL.ramp, compliance=1e-3)))
    assert found.status[E].tolist() == [0, 0, Status.COMPLIANCE]
    assert found.status[C].tolist() == [0, 0, Status.OTHER_COMPLIANCE]


@pytest.mark.parametrize("model", LANGUAGES)
def test_a_floating_collector_that_goes_negative_is_held_at_its_compliance(model):
    _, driver = connected(model, device="integrated_npn")
    constants = (GROUNDED[0], Force(S, "v", -3.0, 0.02), Force(C, "i", 0.0, 0.7))
    found = driver.sweep(DcSweep(Ramp(E, "v", -0.6, -0.85, 2, 0.05), constants))
    assert -0.65 < found.measured[C][0] < -0.4
    assert found.measured[C][1] == pytest.approx(-0.7, abs=0.02)
    assert found.status[C].tolist() == [0, Status.COMPLIANCE]


@pytest.mark.parametrize("model", LANGUAGES)
def test_an_open_interlock_is_named(model):
    bench, driver = connected(model)
    bench.inject(Fault(kind="interlock"))
    with pytest.raises(InstrumentError, match=r"(?i)interlock"):
        driver.sweep(DcSweep(Ramp(C, "v", 0.0, 50.0, 3, 1e-3), COMMON[:1]))
    driver.off()
    assert bench.outputs_on() == []


@pytest.mark.parametrize("model", ["HP4155A", "HP4156C"])
def test_an_emergency_during_a_sweep_is_named(model):
    bench, driver = connected(model)
    bench.inject(Fault(kind="emergency", command="SING" if model == "HP4155A" else "XE"))
    with pytest.raises(InstrumentError, match="emergency"):
        driver.sweep(SHORT_GUMMEL)
    assert bench.outputs_on() == []


def test_a_4145_that_refuses_a_negative_step_still_sweeps_downwards():
    bench, driver = connected("HP4145B")
    expected = driver.sweep(SHORT_GUMMEL).measured[C]
    bench.inject(Fault(kind="unsigned_step"))
    driver.recover()
    before = len(bench.refusals)
    np.testing.assert_allclose(driver.sweep(SHORT_GUMMEL).measured[C], expected, rtol=0.01)
    driver.sweep(GUMMEL)
    assert len(bench.refusals) == before + 1  # it asks once


@pytest.mark.parametrize("model", ["HP4155A", "HP4156C"])
@pytest.mark.parametrize(
    ("height", "too_small", "enough"), [(1, 2e-9, 3e-9), (5, 3e-6, 4e-6), (30, 20e-6, 21e-6)]
)
def test_a_voltage_pulse_needs_a_least_compliance(model, height, too_small, enough):
    def pulses(compliance):
        return DcSweep(Ramp(C, "v", 0.0, height, 2, compliance), pulse=Pulse(1e-3, 0.05))

    with pytest.raises(UsageError, match=r"needs a compliance above"):
        models()[model].limits.check_sweep(pulses(too_small))
    assert len(connected(model)[1].sweep(pulses(enough)).measured[C]) == 2


def dc_work(driver):
    driver.connect()
    driver.hold(BIAS)
    held = driver.spot("short").measured[C]
    swept = driver.sweep(replace(SHORT_GUMMEL, integration="short")).measured[C]
    return np.append(held, swept)


def rf_work(driver):
    driver.configure(replace(RF, points=3))
    return driver.measure().ravel()


def cv_work(driver):
    return driver.sweep(CvSweep((-1.0, -2.0))).capacitance * 1e12


WORK = {**dict.fromkeys(LANGUAGES, dc_work), "HP8753D": rf_work, "HP4284A": cv_work}


def prepared(model):
    bench = bench_with(model)
    if model == "HP8753D":
        bench.calibrate(RF.start, RF.stop, 3, RF.log, RF.power, RF.if_bandwidth)
    if model == "HP4284A":
        bench.connect_meter("base", "emitter")
    return bench


def operations_in(model):
    bench = prepared(model)
    expected = WORK[model](driver_on(bench, model))
    return bench.operations, expected


@pytest.mark.parametrize("model", WORK)
def test_a_new_driver_turns_off_what_a_killed_one_left(model):
    count, expected = operations_in(model)
    bench, left_on = prepared(model), 0
    for moment in range(count):

        def die(address, operation, data, last=bench.operations + moment):
            if bench.operations > last:
                raise SystemExit  # and nothing more gets through

        bench.on_operation = die
        with suppress(SystemExit):
            WORK[model](driver_on(bench, model))
        bench.on_operation = None
        left_on += bool(bench.outputs_on())
        successor = driver_on(bench, model)
        successor.off()
        assert bench.outputs_on() == [], moment
    assert left_on
    np.testing.assert_allclose(WORK[model](successor), expected, rtol=0.05, atol=1e-3)


STANDBY = [":PAGE:CHAN:SMU4:STAN ON", ":PAGE:MEAS:CONS:SMU4 1", ":PAGE:SCON:STAN ON"]
USER_MODE = [":SYST:LANG COMP", "ID", "US", "DV3,1,2,0.01"]


@pytest.mark.parametrize(
    ("model", "commands"),
    [
        ("HP4155A", STANDBY),
        ("HP4156C", STANDBY),
        ("HP4156C", [":PAGE:SCON:SING;*OPC?"]),
        ("HP4156C", USER_MODE),
    ],
)
def test_off_ends_what_another_program_left(model, commands):
    bench = bench_with(model)
    resource = bench.resource_manager.open_resource(ADDRESS, timeout=60000)
    for command in commands:
        resource.write(command)
        if command == "ID":  # it is answered once the language has changed
            resource.read()
    assert bench.outputs_on()
    driver_on(bench, model).off()
    assert bench.outputs_on() == []


@pytest.mark.parametrize("model", WORK)
@pytest.mark.parametrize("kind", ["timeout", "late_reply", "garbled_reply"])
def test_a_fault_at_any_moment_gives_right_data_or_an_error_that_a_retry_mends(model, kind):
    count, expected = operations_in(model)
    bench, failures = prepared(model), 0
    stride = 1 + count // 20 * 2  # odd, so that it meets writes, reads and polls alike
    for moment in range(0, count, stride):
        driver = driver_on(bench, model)
        bench.inject(Fault(kind=kind, after=moment))
        try:
            found = WORK[model](driver)
        except BusError:
            failures += 1
            assert bench.outputs_on() == [], moment
            driver.recover()
            found = WORK[model](driver)
        bench.repair()
        driver.off()
        np.testing.assert_allclose(found, expected, rtol=0.05, atol=1e-3, err_msg=str(moment))
    assert failures


@pytest.mark.parametrize("model", WORK)
def test_a_run_replays(model, tmp_path):
    transcript = Transcript(tmp_path / "bus.jsonl")
    recorded = WORK[model](driver_on(prepared(model), model, transcript=transcript))
    transcript.close()
    replay = Replay(transcript.path)
    np.testing.assert_array_equal(WORK[model](driver_on(replay, model)), recorded)
    assert replay.remaining == 0


@pytest.mark.parametrize("model", NETWORK_ANALYZERS)
def test_calibrating_and_measuring_a_biased_transistor(model):
    bench = bench_with("HP4145B", also=[Attached(model, RF_ADDRESS)])
    bias, analyzer = driver_on(bench, "HP4145B"), driver_on(bench, model, RF_ADDRESS)
    assert analyzer.calibration() is None
    analyzer.calibrate(RF, "user", lambda text: None)
    assert analyzer.calibration() == RF
    with pytest.raises(InstrumentError, match="calibrated for"):
        analyzer.configure(replace(RF, points=101))
    frequency = analyzer.configure(replace(RF, averages=2, power=-29.0))
    np.testing.assert_allclose(frequency, np.geomspace(RF.start, RF.stop, RF.points), rtol=1e-6)
    bias.hold(BIAS)
    s = analyzer.measure()
    assert s[0, 1, 0].real < -1 and abs(s[0, 0, 1]) < 0.01  # inverting gain, and no way back
    each = driver_on(bench, model, RF_ADDRESS, triggers="four")
    each.configure(RF)
    np.testing.assert_allclose(each.measure(), s, atol=0.01)
    each.off()
    bias.off()
    assert (bench.outputs_on(), bench.violations) == ([], [])


def test_a_junction_capacitance():
    bench = prepared("HP4284A")
    found = driver_on(bench, "HP4284A").sweep(CvSweep((0.0, -1.0, -5.0), integration="long"))
    junction = 55e-15 / (1 - found.voltage / 0.9) ** 0.38
    np.testing.assert_allclose(np.diff(found.capacitance), np.diff(junction), rtol=0.05)
    assert bench.outputs_on() == []


@pytest.mark.parametrize(
    ("model", "address"),
    [
        ("velox", ADDRESS),
        ("velox", SOCKET),
        ("nucleus", ADDRESS),
        ("sentio", ADDRESS),
        ("sentio", SOCKET),
    ],
)
@pytest.mark.parametrize("kind", [None, "timeout", "late_reply", "garbled_reply"])
def test_a_prober_reaches_its_site_whatever_the_fault(model, address, kind):
    bench, prober = connected(model, device="wafer", address=address)

    def visit(x):
        prober.separate()
        prober.move_to(x, -1, 2)
        prober.contact()

    for moment in range(14):
        if kind:
            bench.inject(Fault(kind=kind, after=moment))
        try:
            visit(moment % 3)
        except BusError:
            prober.recover()
            visit(moment % 3)
        bench.repair()
    prober.separate()
    assert prober.set_temperature(358.15) == pytest.approx(358.15, abs=0.5)
    assert bench.violations == []
