"""The HP4284A emulator, in literal commands."""

import re

import pytest
from bench import config, send, station, times_out

SETUP = ("FUNC:IMP CPG", "FREQ 1 MHZ", "VOLT 20 MV", "TRIG:SOUR BUS", "INIT:CONT ON", "OUTP:HPOW 1")


def meter_on(high, low, extra=""):
    bench, meter = station("HP4284A", device=config(extra=f"noise: 0\n{extra}"))
    bench.connect_meter(high, low)
    send(meter, *SETUP, "BIAS:STAT 1")
    return bench, meter


@pytest.mark.parametrize(
    ("high", "low", "cj", "vj", "mj"),
    [
        ("base", "emitter", 55e-15, 0.9, 0.38),
        ("base", "collector", 36e-15, 0.68, 0.33),
        ("substrate", "collector", 70e-15, 0.6, 0.3),
    ],
)
def test_each_junction_follows_its_depletion_law(high, low, cj, vj, mj):
    bench, meter = meter_on(high, low)
    send(meter, "BIAS:VOLT -2", "TRIG:IMM")
    assert float(meter.query("FETC?")[:12]) == pytest.approx(cj, rel=1e-4, abs=0)  # not settled
    meter.write("TRIG:IMM")
    reply = meter.query("FETC?")
    assert re.fullmatch(r"(?:[-+]\d\.\d{5}E[-+]\d\d,){2}\+0", reply)
    assert float(reply[:12]) == pytest.approx(cj * (1 + 2 / vj) ** -mj, rel=1e-4, abs=0)
    assert (bench.outputs_on(), bench.instrument_time) == (["HP4284A bias"], pytest.approx(0.36))


def test_a_list_sweep_has_four_fields_a_point():
    bench, meter = meter_on("base", "emitter")
    send(meter, "DISP:PAGE LIST", "LIST:BIAS:VOLT -2,-1,0", "TRIG:IMM")
    assert meter.query("STAT:OPER?") == "0"
    bench.clock.sleep(1)
    assert int(meter.query("STAT:OPER?")) & 8
    fields = meter.query_ascii_values("FETC?")
    assert len(fields) == 12 and fields[0] < fields[4] < fields[8]


def test_open_correction_takes_out_the_stray_capacitance():
    bench, meter = meter_on("base", "emitter", "stray_capacitance: 100 fF")
    assert meter.query("*TRG").startswith("+1.55000E-13")
    bench.place_probes("open")
    assert meter.query("CORR:OPEN;*OPC?") == "1"
    bench.place_probes("device")
    meter.write("CORR:OPEN:STAT 1")
    assert meter.query("*TRG").startswith("+5.50000E-14")


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("OUTP:HPOW 0;:BIAS:VOLT -1", -222),
        ("BIAS:VOLT 41", -222),
        ("VOLT 1 MV", -222),
        ("LIST:BIAS:VOLT 0,1,2,3,4,5,6,7,8,9,10", -108),
        ("TRIG:CONT ON", -113),
        ("INIT:CONT OFF;:TRIG:IMM", -211),
    ],
)
def test_refusals(command, code):
    _, meter = meter_on("base", "emitter")
    meter.write(command)
    assert meter.query("SYST:ERR?").startswith(f"{code},")


def test_a_reset_sets_one_volt_and_leaves_nothing_to_fetch():
    _, meter = meter_on("base", "emitter")
    assert float(meter.query("*RST;VOLT?")) == 1
    assert float(meter.query("FREQ 950 KHZ;FREQ?")) == 960e3
    assert times_out(lambda: meter.query("FETC?"))
