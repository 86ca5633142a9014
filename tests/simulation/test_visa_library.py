"""The VISA layer, virtual time and the bus faults."""

import pytest
import pyvisa
from bench import DC, PROBER, config, hold, resource, send, spot, station, times_out

from bjtbench.measurements.errors import UsageError
from bjtbench.simulation import Attached, Bench, Fault

IDENTITY = "HEWLETT-PACKARD,4155C,0,03.04:04.05:01.00"


@pytest.mark.parametrize("address", ["TCPIP0::gateway::gpib0,17::INSTR", "GPIB1::3::INSTR"])
def test_any_kind_of_address_stays_inside_the_bench(address):
    bench = Bench(config(), [Attached("HP4155C", address)])
    analyzer = resource(bench, address)
    assert (analyzer.query("*IDN?"), analyzer.read_stb()) == (IDENTITY, 0)


def test_a_driver_gets_an_ordinary_gpib_resource_under_any_spelling():
    bench, _ = station("HP4155C")
    analyzer = resource(bench, "GPIB::17")
    assert type(analyzer) is pyvisa.resources.GPIBInstrument
    assert analyzer.query("*IDN?") == IDENTITY


def test_an_empty_address_fails_to_open():
    bench, _ = station("HP4155C")
    with pytest.raises(pyvisa.VisaIOError, match="RSRC_NFOUND"):
        bench.resource_manager.open_resource("GPIB0::5::INSTR")


def test_benches_share_nothing():
    (first, analyzer), (second, _) = station("HP4155C"), station("HP4155C")
    hold(analyzer, vb=0.5)
    assert (first.outputs_on(), second.outputs_on()) == (["HP4155C SMU2"], [])


def test_closing_leaves_a_bias_on():
    bench, analyzer = station("HP4155C")
    hold(analyzer, vb=0.5)
    bench.close()
    bench.close()
    assert bench.outputs_on() == ["HP4155C SMU2"]


def test_a_time_out_takes_its_time_on_the_virtual_clock():
    bench, analyzer = station("HP4155C")
    assert times_out(analyzer.read)
    assert bench.clock.now() == pytest.approx(600, abs=0.01)
    assert bench.instrument_time == 0


def test_a_reply_can_be_read_in_pieces():
    _, analyzer = station("HP4155C")
    analyzer.write("*IDN?")
    assert analyzer.read_bytes(8) == b"HEWLETT-"
    assert analyzer.read() == IDENTITY[8:]


def test_the_observer_sees_every_operation_and_can_stop_it():
    bench, analyzer = station("HP4155C")
    seen = []
    bench.on_operation = lambda *operation: seen.append(operation)
    analyzer.query("CMD?"), analyzer.read_stb(), analyzer.clear()
    rest = [(DC, name, b"") for name in ("read", "poll", "clear")]
    assert seen == [(DC, "write", b"CMD?\n"), *rest]
    assert bench.operations == 4

    def interrupt(*_):
        raise KeyboardInterrupt

    bench.on_operation = interrupt
    with pytest.raises(KeyboardInterrupt):
        analyzer.write("US")
    bench.on_operation = None
    assert analyzer.query("CMD?") == "0"


def test_a_fault_in_a_config_waits_for_its_command_and_strikes_its_count():
    faults = "faults: [{kind: timeout, command: '*cls', after: 1, count: 2}]"
    _, analyzer = station("HP4155C", device=config(extra=faults))
    send(analyzer, "*RST", "*CLS", "*RST")
    assert times_out(lambda: analyzer.write("US"))
    assert times_out(analyzer.read_stb)
    assert analyzer.query("CMD?") == "0"


@pytest.mark.parametrize("cleared", [False, True])
def test_a_late_reply_answers_the_next_query_unless_cleared(cleared):
    bench, analyzer = station("HP4155C")
    bench.inject(Fault(kind="late_reply"))
    assert times_out(lambda: analyzer.query("*IDN?"))
    if cleared:
        analyzer.clear()
    assert analyzer.query("CMD?") == ("0" if cleared else IDENTITY)


def test_a_socket_has_no_poll_and_its_clear_does_not_stop_a_late_reply_as_reopening_does():
    address = "TCPIP0::prober::35555::SOCKET"
    bench = Bench(config(), [Attached("sentio", address)])
    prober = resource(bench, address)
    with pytest.raises(pyvisa.VisaIOError, match="NSUP_OPER"):
        prober.read_stb()
    bench.inject(Fault(kind="late_reply"))
    assert times_out(lambda: prober.query("*IDN?"))
    prober.clear()
    assert "SENTIO" in prober.query("*RCS 1")
    bench.inject(Fault(kind="late_reply"))
    assert times_out(lambda: prober.query("*IDN?"))
    assert resource(bench, address).query("status:get_chuck_temp") == "0,0,27.00"


def test_one_reply_is_garbled():
    bench, analyzer = station("HP4155C")
    bench.inject(Fault(kind="garbled_reply"))
    analyzer.write("*IDN?")
    assert analyzer.read_raw() == b"\xff?~\x7f" + IDENTITY[4:].encode() + b"\n"
    assert analyzer.query("*IDN?") == IDENTITY


def test_an_unreachable_instrument_keeps_its_bias_and_spares_the_others():
    bench, analyzer, prober = station("HP4155C", "velox")
    hold(analyzer, vb=0.5)
    bench.inject(Fault(kind="unreachable", instrument="dc_analyzer"))
    with pytest.raises(pyvisa.VisaIOError, match="NLISTENERS"):
        analyzer.write("CL")
    assert times_out(analyzer.clear)
    assert "Velox" in prober.query("*IDN?")
    assert bench.outputs_on()
    bench.repair()
    analyzer.write("CL")
    assert not bench.outputs_on()


def test_an_open_probe_carries_no_current():
    bench, analyzer = station("HP4156C")
    hold(analyzer, ve=0, vb=0.8, vc=2)
    assert spot(analyzer, "ic") > 1e-4
    bench.inject(Fault(kind="open_probe", terminal="collector"))
    assert spot(analyzer, "ic") == 0
    assert spot(analyzer, "ib") == pytest.approx(-spot(analyzer, "ie"), rel=1e-4)


@pytest.mark.parametrize(
    ("attached", "message"),
    [
        ([Attached("HP4156", DC)], "Did you mean 'HP4156"),
        ([Attached("HP4155A", DC), Attached("velox", "GPIB::17")], "two instruments have"),
        ([Attached("HP4155A", DC), Attached("HP4145B", PROBER)], "takes one dc_analyzer"),
        ([Attached("HP4155A", "seventeen")], "not a VISA address"),
        ([Attached("HP4155A", DC, {"base": 5})], "SMUs 1 to 4"),
        ([Attached("HP4155A", DC, {"base": 1, "emitter": 1})], "one a terminal"),
    ],
)
def test_an_impossible_bench_is_refused(attached, message):
    with pytest.raises(UsageError, match=message):
        Bench(config(), attached)
