"""Every driver through PyVISA-py's own sessions, which each cut a reply in their own way."""

import sys
from contextlib import closing

import numpy as np
import pytest
import routes
from bench import DC, WIRING, config

from bjtbench.instruments import (
    Connection,
    CvSweep,
    DcSweep,
    Force,
    InstrumentError,
    Ramp,
    Replay,
    RfSweep,
    Transcript,
    models,
)
from bjtbench.instruments.transport import link
from bjtbench.simulation import Attached, Bench

SOCKET = "TCPIP0::127.0.0.1::1412::SOCKET"  # on the simulated bench only
RF = RfSweep(1e7, 3e9, 11, True, -30.0)
DEVICE = config("wafer", extra="")
GPIB_ROUTES = [
    routes.linux_gpib,
    routes.prologix_ethernet,
    pytest.param(
        routes.prologix_usb,
        marks=pytest.mark.skipif(sys.platform == "win32", reason="it needs a pseudo-terminal"),
    ),
    routes.vxi11,
    routes.vxi11_to_eoi,
]


def measure_dc(driver):
    common = (Force(1, "v", 0.0, 0.05), Force(3, "v", 2.0, 0.02))
    swept = driver.sweep(DcSweep(Ramp(2, "i", 1e-7, 1e-5, 21, 1.5, per_decade=10), common))
    driver.hold([*common, Force(2, "i", 1e-5, 1.5)])
    return [*swept.forced[2], *swept.measured[3], *driver.spot("short").measured[3]]


def measure_rf(driver):
    return [*driver.configure(RF), *driver.measure().ravel()]


def measure_cv(driver):
    return driver.sweep(CvSweep((-1.0, -5.0))).capacitance.tolist()


def visit(prober):
    prober.separate()
    prober.move_to(1, -2, 1)
    with pytest.raises(InstrumentError, match="-65 to 300 °C"):
        prober.set_temperature(700)
    return [prober.set_temperature(301.15)]


def switch(matrix):
    matrix.close([(1, 4), (2, 13)])
    return [number for route in sorted(matrix.closed()) for number in route]


WORK = {
    **dict.fromkeys(("HP4145B", "HP4155A", "HP4156C"), measure_dc),
    **dict.fromkeys(("HP8753C", "HP8753E"), measure_rf),
    "HP4284A": measure_cv,
    "E5250A": switch,
    **dict.fromkeys(("velox", "nucleus", "sentio"), visit),
}


def prepared(model, address, one_value_a_line=False):
    bench = Bench(DEVICE, [Attached(model, address, WIRING)])
    if WORK[model] is measure_rf:
        bench.calibrate(RF.start, RF.stop, RF.points, RF.log, RF.power, RF.if_bandwidth)
    if WORK[model] is measure_cv:
        bench.connect_meter("base", "emitter")
    if one_value_a_line:
        routes.Connector(bench, address).link.emulator.delimiter = "\r\n"
    return bench


def work(model, connection, address):
    with closing(connection):
        options = {"soak": 0} if WORK[model] is visit else {}
        driver = models()[model].make(connection.open(address, model), options)
        found = [driver.connect(), *WORK[model](driver)]
        driver.off()
    return found


def assert_as_on_the_simulated_bus(model, route, folder, one_value_a_line=False, **connector):
    """Also replays what was recorded, since a transcript must not depend on the route either."""
    at = SOCKET if route is routes.raw_socket else DC
    bench = prepared(model, at)
    expected = work(model, Connection(manager=bench.resource_manager, clock=bench.clock), at)
    refusals, bench = bench.refusals, prepared(model, at, one_value_a_line)
    with (
        route({17: routes.Connector(bench, at, **connector)}) as (visa, form),
        closing(Transcript(folder / "bus.jsonl")) as transcript,
    ):
        address = form.format(17)
        found = work(model, Connection(**visa, clock=bench.clock, transcript=transcript), address)
    assert found[0] == expected[0]
    np.testing.assert_allclose(found[1:], expected[1:], rtol=1e-9 if len(found) > 2 else 2e-3)
    assert (bench.outputs_on(), bench.violations, bench.refusals) == ([], [], refusals)
    replay = Replay(transcript.path)
    stand_in = Connection(manager=replay.resource_manager, clock=replay.clock)
    assert (work(model, stand_in, address), replay.remaining) == (found, 0)


@pytest.fixture
def impatient(monkeypatch):
    """Shorten the waits that only silence ends."""
    for name in ("ADAPTER_PATIENCE", "_ADAPTER_SLACK", "_SILENCE", "_SILENCE_AFTER_LINE_END"):
        monkeypatch.setattr(link, name, 0.15)


@pytest.mark.parametrize("route", GPIB_ROUTES)
@pytest.mark.parametrize("model", WORK)
def test_each_driver_on_each_gpib_route(model, route, tmp_path):
    assert_as_on_the_simulated_bus(model, route, tmp_path)


@pytest.mark.parametrize("model", ["HP4284A", "E5250A", "velox", "nucleus", "sentio"])
def test_each_driver_that_needs_no_poll_on_a_raw_socket(model, tmp_path):
    assert_as_on_the_simulated_bus(model, routes.raw_socket, tmp_path)


@pytest.mark.parametrize("model", ["HP4145B", "HP4155A", "HP4156C", "HP8753E"])
def test_an_analyzer_on_a_raw_socket_is_told_why_not(model):
    bench = prepared(model, SOCKET)
    with (
        routes.raw_socket({17: routes.Connector(bench, SOCKET)}) as (visa, address),
        pytest.raises(InstrumentError, match=r"a raw socket has no serial poll.*gpib0"),
    ):
        work(model, Connection(**visa), address)


@pytest.mark.parametrize("route", GPIB_ROUTES)
@pytest.mark.parametrize("eoi_each_line", [False, True])
def test_a_4145_that_sends_a_value_a_line(route, eoi_each_line, impatient, tmp_path):
    assert_as_on_the_simulated_bus(
        "HP4145B", route, tmp_path, one_value_a_line=True, eoi_each_line=eoi_each_line
    )


@pytest.mark.parametrize("route", [*GPIB_ROUTES, routes.raw_socket])
def test_a_velox_that_sends_no_line_end(route, impatient, tmp_path):
    assert_as_on_the_simulated_bus("velox", route, tmp_path, line_end=False)
