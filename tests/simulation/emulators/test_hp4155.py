"""The HP4155 and HP4156 emulators, in literal SCPI and FLEX."""

import numpy as np
import pytest
from bench import config, hold, send, spot, station, times_out

from bjtbench.measurements.types import Lead
from bjtbench.simulation import Fault
from bjtbench.simulation.emulators.hp4155.flex_data import Datum

NO_ERROR = '+0,"No error"'
GUMMEL = (
    ":PAGE:CHAN:ALL:DIS",
    ":PAGE:CHAN:SMU1:VNAM 'VE';INAM 'IE';MODE COMM;FUNC CONS",
    ":PAGE:CHAN:SMU2:VNAM 'VB';INAM 'IB';MODE V;FUNC VAR1",
    ":page:channels:cdefinition:smu3:vname 'VC';iname 'IC';mode v;function constant",
    ":PAGE:MEAS:SWE:VAR1:STAR 0.7;STOP 1;STEP 100E-3;COMP 0.01",
    ":PAGE:MEAS:CONS:SMU3 2;:PAGE:MEAS:CONS:SMU3:COMP 1E-3",
    ":PAGE:DISP:MODE LIST;LIST 'VB','IB','IC'",
)
RUN = ":PAGE:SCON:SING"
FLEX_SWEEP = ("US", "CL", "CN 1,2,3", "DV 1,0,0,0.1", "DV 3,0,2,1E-3", "WV 2,1,0,0.7,1,4,0.01")


def scpi(*commands, model="HP4156A"):
    bench, analyzer = station(model)
    send(analyzer, *GUMMEL, *commands)
    return bench, analyzer


def flex(*commands, model="HP4156C"):
    bench, analyzer = station(model)
    send(analyzer, *FLEX_SWEEP, "MM 2,2,3", *commands)
    return bench, analyzer


def test_scpi_sweep_with_status_and_time():
    bench, analyzer = scpi(":PAGE:MEAS:HTIM 1;DEL 0.1", ":PAGE:MEAS:MSET:ITIM MED", RUN)
    assert (analyzer.query(":PAGE:SCON:STAT?"), analyzer.read_stb()) == ("MEAS", 2)
    assert analyzer.query("*OPC?;:SYST:ERR?") == f"1;{NO_ERROR}"
    assert bench.instrument_time == pytest.approx(1 + 4 * (0.1 + 0.002 + 2 / 60))
    assert analyzer.query(":DATA? 'VB'").startswith("+7.000000E-001,+8.000000E-001,")
    assert analyzer.query(":DATA:STAT? 'IC'") == "0,0,128,128"
    assert analyzer.query(":DATA:STAT? 'IB'") == "0,0,64,64"
    assert bench.outputs_on() == []


def test_scpi_completion_shows_in_a_serial_poll():
    bench, analyzer = scpi("*ESE 1", ":PAGE:MEAS:HTIM 1", RUN, "*OPC")
    assert not analyzer.read_stb() & 0x20
    bench.clock.sleep(2)
    assert analyzer.read_stb() == 0x20


def test_scpi_hides_an_emergency_until_its_mask_is_set():
    bench, analyzer = scpi()
    bench.inject(Fault(kind="emergency"))
    assert analyzer.read_stb() == 0
    analyzer.write(":STAT:EMER:ENAB 32767")
    assert analyzer.read_stb() == 1


def test_scpi_answers_what_pymeasure_asks():
    _, analyzer = scpi(":PAGE:CHAN:SMU2:SRES 0OHM", ":PAGE:DISP:DVAR 'VC'")
    asked = ":PAGE:CHAN:VSU1:FUNC?;:PAGE:CHAN:SMU2:SRES?;:PAGE:DISP:DVAR?;:SYST:ERR?"
    assert analyzer.query(asked) == f"DIS;0OHM;VC;{NO_ERROR}"


def test_scpi_binary_data_match_the_text():
    _, analyzer = scpi(RUN)
    text = analyzer.query_ascii_values(":DATA? 'IC'")
    send(analyzer, ":FORM:DATA REAL,64", ":FORM:BORD SWAP")
    assert analyzer.query_binary_values(":DATA? 'IC'", "d") == pytest.approx(text, rel=1e-6)
    assert analyzer.query_binary_values(":DATA:STAT? 'IC'", "h") == [0, 0, 128, 128]


def test_scpi_double_sweep_has_its_turning_point_twice():
    _, analyzer = scpi(":PAGE:MEAS:VAR1:MODE DOUB", RUN)
    assert analyzer.query_ascii_values(":DATA? 'VB'") == [0.7, 0.8, 0.9, 1, 1, 0.9, 0.8, 0.7]


def test_scpi_pads_a_sweep_that_stops_early():
    _, analyzer = scpi(":PAGE:MEAS:SST COMP", RUN)
    assert analyzer.query(":DATA? 'IC'").endswith(",+1.000000E-003,+9.91E+307")
    bench, analyzer = scpi(":PAGE:MEAS:DEL 1", RUN)
    bench.clock.sleep(2.5)
    analyzer.clear()
    assert bench.outputs_on()
    analyzer.write(":PAGE:SCON:STOP")
    assert analyzer.query(":DATA? 'VB'") == "+7.000000E-001,+8.000000E-001,+9.91E+307,+9.91E+307"
    assert not bench.outputs_on()


@pytest.mark.parametrize(
    ("commands", "code"),
    [
        ([":PAGE:MEAS:VAR1:BEGIN 0"], -113),
        (["US"], -113),  # an A has no FLEX
        ([":PAGE:CHAN:SMU2:MODE 1"], -128),
        ([":PAGE:CHAN:SMU2:VNAM 'VOLTAGE'"], -151),
        ([":PAGE:CHAN:SMU5:MODE V"], -241),
        ([":PAGE:CHAN:SMU2:SRES 10KOHM"], -241),
        ([":PAGE:MEAS:VAR1:COMP 0.000000"], -222),
        ([":PAGE:MEAS:VAR1:SPAC L10;STEP 0.1"], -221),
        ([":PAGE:MEAS:VAR2:STAR 0"], -221),
        ([":PAGE:MEAS:CONS:SMU1 0"], -221),
        ([":PAGE:DISP:LIST 'IX'"], 12),
        ([RUN, ":DATA? 'IE'"], 12),
        ([":PAGE:MEAS:VAR1:STEP -0.1", RUN], -221),
        ([":PAGE:MEAS:CONS:SMU3 30;SMU3:COMP 0.1", RUN], -221),
        ([":PAGE:CHAN:SMU2:MODE VPULSE", ":PAGE:MEAS:PULS:WIDT 0.008;PER 0.01", RUN], -221),
        ([":PAGE:CHAN:SMU2:MODE VPULSE", ":PAGE:CHAN:SMU3:MODE VPULSE", RUN], -221),
        ([":PAGE:CHAN:SMU3:FUNC VAR2", ":PAGE:MEAS:VAR2:COMP 0.1;POIN 128"], 0),
        (["*IDN?", "*CLS;*IDN?"], -410),
    ],
)
def test_scpi_refusals(commands, code):
    _, analyzer = scpi(*commands)
    assert int(analyzer.query(":SYST:ERR?").split(",")[0]) == code


def test_scpi_pulses_take_a_period_a_step():
    bench, analyzer = scpi(":PAGE:CHAN:SMU2:MODE VPUL", ":PAGE:MEAS:PULS:WIDT 1E-3;PER 0.5", RUN)
    assert analyzer.query(":SYST:ERR?") == NO_ERROR
    assert bench.instrument_time == pytest.approx(2)


def test_scpi_standby_holds_marked_units_and_an_unmarked_current():
    base = (":PAGE:CHAN:SMU2:MODE I", ":PAGE:MEAS:VAR1:STAR 0;STOP 2E-6;STEP 1E-6;COMP 2")
    bench, analyzer = scpi(*base, ":PAGE:CHAN:SMU3:STAN ON", ":PAGE:SCON:STAN ON")
    assert bench.outputs_on() == ["HP4156A SMU3"]
    assert analyzer.query(f"{RUN};*OPC?;:PAGE:SCON:STAT?") == "1;STAN"
    assert bench.outputs_on() == ["HP4156A SMU2", "HP4156A SMU3"]
    analyzer.write(":PAGE:MEAS:CONS:SMU3 1")
    assert (analyzer.query(":PAGE:SCON:STAT?"), bench.outputs_on()) == ("IDLE", [])


def test_flex_sweep_leaves_the_outputs_on():
    bench, analyzer = flex("FMT 1,1", "XE")
    assert analyzer.query("NUB?") == "12"
    fields = analyzer.query("RMD?").split(",")
    assert {len(field) for field in fields} == {18}
    assert [field[:5] for field in fields[-6:]] == [
        *("004BI", "008CI", "  WBv"),
        *("004BI", "008CI", "  EBv"),
    ]
    assert analyzer.query("TV? 2") == "000BV+7.000000E-01"
    analyzer.write("CL")
    assert not bench.outputs_on()


def test_flex_binary_is_the_manuals_example():
    assert Datum(128, 1, "i", 154e-15, 100e-12).binary() == bytes.fromhex("95 00 00 C0 90 01")


@pytest.mark.parametrize("form", [3, 4])
def test_flex_binary_data_end_with_a_line_feed(form):
    _, analyzer = flex(f"FMT {form}", "XE", "RMD? 8")
    assert analyzer.read_bytes(6 * 8 + 1)[-1:] == b"\n"


def test_flex_abort_keeps_the_bias_and_ends_with_a_dummy():
    bench, analyzer = flex("WT 0,1", "XE")
    bench.clock.sleep(2.5)
    analyzer.write("AB")
    assert [field[:3] for field in analyzer.query("RMD?").split(",")] == ["000"] * 4 + ["192"]
    assert len(bench.outputs_on()) == 2


def test_flex_only_a_clear_gets_past_a_queued_command():
    bench, analyzer = flex("WT 100,0", "XE", "CL", "AB")
    assert analyzer.read_stb() == 2 and bench.outputs_on()
    analyzer.clear()
    assert analyzer.read_stb() == 0 and not bench.outputs_on()


def test_flex_hangs_when_asked_for_more_than_there_is():
    _, analyzer = flex("XE", "RMD? 9")
    assert times_out(lambda: analyzer.query("CMD?"))
    analyzer.clear()
    assert analyzer.query("CMD?") == "1"


def test_flex_log_sweep_loses_small_currents_on_one_range():
    def first_level(ranging):
        _, analyzer = flex(f"WI 2,2,0,1.23E-9,1E-3,4,2,2,{ranging}", "FMT 2,1", "XE")
        return analyzer.query_ascii_values("RMD?")[2]

    assert (first_level(0), first_level(1)) == (0, 1.23e-9)


@pytest.mark.parametrize(
    ("commands", "code"),
    [
        (["DV1,0,1"], -113),
        (["DV 1,0,1;DV 2,0,1"], 500),
        (["DV 1,0,1E-001"], 500),
        (["RI 2,9"], 500),  # a 4155 has no picoampere ranges
        (["CN 7"], 501),
        (["CN 5"], 502),
        (["WV 2,1,0,0,1,1001,0.01", "XE"], 512),
        (["DV 3,0,30,0.1"], 517),
        (["RI 3,18", "XE"], 520),
        (["DV 3,0,50,1E-3", "CL 2"], 523),
        (["DV 4,0,1,0.1"], 525),
        (["PWV 2,1,0,0,0.7,1,4,0.01", "MM 4,3", "XE"], 526),
        (["PWV 2,1,0,0,0.7,1,4,0.01", "FL 0,2", "MM 4,2,3", "XE"], 532),
        (["PWI 2,1,0,0,1E-6,1E-3,4,3", "FL 0,2", "MM 4,3", "XE"], 517),
        (["MM 4,3", "XE"], 534),
        (["WSI 3,0,0,1E-3,2"], 547),
        (["DI 3,0,0,-0.5,1"], 551),
        (["WV 2,2,0,0,1,4,0.01"], 554),
        (["PWV 2,1,0,0,1,5,4,3E-6", "FL 0,2", "MM 4,3", "XE"], 517),
        (["PT 0,0.008,0.01"], 569),
        (["PWV 2,1,0,0,0.7,1,4,0.01", "FL 0,2", "PT 0,1E-3,0.1,0,1", "MM 4,2,3", "XE"], 0),
    ],
)
def test_flex_refusals(commands, code):
    _, analyzer = flex(*commands, model="HP4155B")
    assert analyzer.query("ERR?") == f"{code},0,0,0,0,0,0"


def test_the_interlock_counts_a_compliance_too():
    bench, analyzer = flex()
    bench.inject(Fault(kind="interlock"))
    send(analyzer, "DI 3,0,1E-6,40", "DI 3,0,1E-6,41")
    assert analyzer.query("ERR?") == "524,0,0,0,0,0,0"


def test_a_voltage_compliance_acts_on_one_side_only():
    _, analyzer = station("HP4156C")
    hold(analyzer, ve=-1, vb=0)
    send(analyzer, "CN 3", "DI 3,0,0,-0.5")
    assert spot(analyzer, "vc") < -0.9
    analyzer.write("DI 3,0,-1E-13,0.5")
    assert analyzer.query("TV? 3") == "008CV-5.000000E-01"


def test_series_resistances_and_the_bleed_of_a_bias_tee():
    def base(model, leads=None, extra="", **force):
        _, analyzer = station(model, device=config(extra=f"noise: 0\n{extra}"), leads=leads)
        hold(analyzer, ve=0, vc=0, **force)
        return spot(analyzer, "vb" if "ib" in force else "ib")

    kelvin = base("HP4156C", ib=0.01)
    assert base("HP4156C", {"base": Lead(2)}, ib=0.01) - kelvin == pytest.approx(0.02, abs=1e-5)
    added = base("HP4156C", extra="lead_resistors: {base: 27 ohm}", ib=0.01)
    assert added - kelvin == pytest.approx(0.27, abs=1e-5)
    assert 0.003 < base("HP4155C", ib=0.01) - kelvin < 0.006  # 0.3 ohm in every lead
    assert base("HP4156C", {"base": Lead(0, 1e6)}, vb=-1) == pytest.approx(-1e-6, rel=1e-4)


def test_short_integration_reads_more_coarsely():
    def step(integration):
        _, analyzer = flex("WV 2,1,0,0.79,0.8,101,0.01", "MM 2,3", "FMT 2", integration, "XE")
        nanoamperes = np.round(np.array(analyzer.query_ascii_values("RMD?")) * 1e9).astype(int)
        return np.gcd.reduce(nanoamperes)

    assert (step("SLI 1"), step("SLI 2")) == (50, 1)
