"""The prober emulators, and the wafer that they step across."""

import math

import pytest
from bench import PROBER, config, hold, resource, send, spot, station, times_out
from drivers import driver_on

from bjtbench.instruments import InstrumentError
from bjtbench.simulation import Attached, Bench

DIALECTS = {  # separate, step to (1, -2), contact, heat to 85 degC
    "velox": (
        "MoveChuckSeparation",
        "StepNextDie 1 -2 0",
        "MoveChuckContact",
        "SetHeaterTemp 85 C",
    ),
    "nucleus": (":mov:sep 2", ":mov:prob:abs:loc 1 -2 0", ":mov:cont 2", ":ther:temp:sett 85"),
    "sentio": (
        *("move_chuck_separation", "map:step_die 1, -2, 0"),
        *("move_chuck_contact", "status:set_chuck_temp 85.00, False"),
    ),
}
each_prober = pytest.mark.parametrize("model", DIALECTS)


@each_prober
def test_a_die_off_the_wafer_is_refused_unless_the_map_has_it(model):
    bench, _ = station(model)
    prober = driver_on(bench, model, PROBER)
    prober.separate()
    with pytest.raises(InstrumentError, match="not on the wafer"):
        prober.move_to(4, 4, 0)
    bench.load_map([(4, 4)])
    prober.move_to(4, 4, 0)


def started(model):
    bench, prober, analyzer = station(model, "HP4156C", device=config("wafer"))
    if model == "nucleus":
        send(prober, "$:set:mode summit", "$:set:resp on")
        prober.query(":SYST:OPER:MODE REMOTE")
    elif model == "sentio":
        prober.write("*RCS 1")
        prober.query("set_stepping_contact_mode StepToSeparation")
    return bench, prober, analyzer


def collector_current(analyzer):
    hold(analyzer, ve=0, vb=0.6, vc=0.6)
    current = spot(analyzer, "ic")
    analyzer.write("CL")
    return current


@each_prober
def test_a_proper_step_reaches_another_die(model):
    bench, prober, analyzer = started(model)
    separate, step, contact, _ = DIALECTS[model]
    centre = collector_current(analyzer)
    prober.query(separate)
    assert collector_current(analyzer) == 0
    arrival = {"velox": "0: 1 -2 0 2", "nucleus": "COMPLETE", "sentio": "0,0,1,-2,0"}
    assert prober.query(step) == arrival[model]
    prober.query(contact)
    truth = config("wafer").parameters
    expected = truth(1, -2)["IS"] / truth(0, 0)["IS"]
    assert collector_current(analyzer) / centre == pytest.approx(expected, rel=1e-4)
    assert bench.violations == bench.refusals == []


@each_prober
@pytest.mark.parametrize(
    ("before", "biased", "action", "violation"),
    [
        ((), False, 1, "move in contact"),
        ((), True, 0, "separation from die (0, 0) under bias (HP4156C SMU2)"),
        ((0,), True, 1, "move from die (0, 0) to (1, -2) under bias"),
        ((0,), True, 2, "contact on die (0, 0) under bias"),
        ((), False, 3, "temperature change of +58 K in contact"),
    ],
)
def test_violations(model, before, biased, action, violation):
    bench, prober, analyzer = started(model)
    for index in before:
        prober.query(DIALECTS[model][index])
    if biased:
        hold(analyzer, vb=0.6)
    prober.query(DIALECTS[model][action])
    (recorded,) = bench.violations
    assert recorded.startswith(violation)


def test_the_operator_can_do_harm_too():
    bench, analyzer = station("HP4156C")
    hold(analyzer, vb=0.6)
    bench.place_probes("open")
    bench.connect_meter("base", "emitter")
    assert [text.split()[0] for text in bench.violations] == [
        *("separation", "move", "contact", "change")
    ]


def test_the_chuck_takes_its_time_and_warms_the_device():
    bench, prober, analyzer = started("velox")
    cold = collector_current(analyzer)
    prober.query("MoveChuckSeparation"), prober.query("SetHeaterTemp 85 C")
    bench.clock.sleep(100)
    assert prober.query("GetHeaterTemp C") == "0: 47.00 C Heating"
    assert prober.query("HeatChuck 85 C") == "0: 85.00 C"
    prober.query("MoveChuckContact")
    growth = 3 * math.log(358.15 / 300.15) + (1.11 - 0.6 / 1.004) / 8.6173e-5 * 58 / 358.15 / 300.15
    assert collector_current(analyzer) / cold == pytest.approx(math.exp(growth), rel=0.01)


def test_dead_dies_and_the_one_that_needs_a_second_touchdown():
    bench, analyzer = station("HP4156C", device=config("wafer"))

    def current_on(x, y):
        bench.move_by_hand(x, y, 0)
        return collector_current(analyzer)

    assert config("wafer").dead_dies == {(-3, 1), (2, -3), (1, 2)}
    assert current_on(1, 2) == 0.05  # half of what the emitter's compliance allows
    assert (current_on(-3, 1), current_on(-1, -2)) == (0, 0)
    assert 1e-7 < current_on(-1, -2) < 1e-6
    assert 1e-7 < current_on(-500, 9999) < 1e-5


def test_velox_on_a_socket_must_register_and_numbers_its_messages():
    address = "TCPIP0::prober::1412::SOCKET"
    prober = resource(Bench(config(), [Attached("velox", address)]), address)
    assert prober.query("Cmd=1:MoveChuckSeparation").startswith("Rsp=1:12:")
    assert prober.query("FCN=1:RegisterProberApp:test test 0").startswith("Rsp=1:0:")
    assert prober.query("Cmd=7:MoveChuckSeparation") == "Rsp=7:0:"
    assert prober.query("Cmd=8:StepNextDie:0 4 1") == "Rsp=8:0:0 4 1 2"
    assert prober.query("Cmd=9:StepNextDie").startswith("Rsp=9:703:")


def test_nucleus_is_silent_until_responses_are_on():
    _, prober = station("nucleus")
    assert times_out(lambda: prober.query(":SYST:OPER:MODE REMOTE"))
    prober.write("$:set:resp on")
    assert (prober.query(":mov:cont? 2"), prober.query(":prob:ntes? 2")) == ("TRUE", "49")
    assert prober.query(":mov:sep").startswith("@")


def test_sentio_lands_the_probes_after_a_step_unless_told_otherwise():
    _, prober, analyzer = station("sentio", "HP4156C")
    assert prober.query("move_chuck_separation").startswith("4,0,")
    prober.write("*RCS 1")
    prober.query("move_chuck_separation")
    assert prober.query("map:step_die 0, 4, 0") == "1024,0,0,4,0"
    assert collector_current(analyzer) > 0
    prober.query("set_stepping_contact_mode LockContact")
    assert prober.query("map:step_die 0, 0, 0").startswith("38,0,")
