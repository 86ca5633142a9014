"""The HP4145 emulator, in literal commands."""

import re

import pytest
from bench import config, send, station, times_out

from bjtbench.simulation import Fault

CHANNELS = (
    "DE CH1,'VE','IE',3,3;CH2,'VB','IB',1,1;CH3,'VC','IC',1,3;CH4",
    "VS1;VS2;VM1;VM2",
)
GUMMEL = (*CHANNELS, "SS VR1,0.7,0.9,0.1,0.01;VC3,2,1E-3", "SM DM2 LI 'IB','IC'")


def values(reply):
    return [float(field[1:]) for field in reply.split(",")]


def test_a_sweep_is_busy_until_its_time_has_passed():
    bench, analyzer = station("HP4145B")
    send(analyzer, *GUMMEL, "SS HT 2;DT 0.5", "IT3", "BC", "MD ME1")
    assert (analyzer.read_stb(), len(bench.outputs_on())) == (0x10, 2)
    bench.clock.sleep(5)
    assert analyzer.read_stb() == 0x10
    bench.clock.sleep(0.2)
    assert (analyzer.read_stb(), analyzer.read_stb(), bench.outputs_on()) == (0x01, 0, [])
    assert bench.instrument_time == pytest.approx(2 + 3 * (0.5 + 0.0105 + 2 * 16 / 60))


def test_data_have_the_layout_and_the_status_letters_of_a_real_reply():
    _, analyzer = station("HP4145B")
    send(analyzer, *GUMMEL, "MD ME1", "DO 'IC'")
    reply = analyzer.read_raw()
    assert len(reply) == 13 * 3 + 1
    assert re.fullmatch(rb"N \d\.\d{4}E-06,N \d{3}\.\d\dE-06,C 1\.0000E-03\r\n", reply)
    assert [field[0] for field in analyzer.query("DO 'IB'").split(",")] == list("NNT")


def test_var1_runs_fastest_and_a_log_sweep_takes_no_step():
    _, analyzer = station("HP4145B")
    send(analyzer, *CHANNELS, "CH2,'VB','IB',2,1;CH3,'VC','IC',1,2")
    send(analyzer, "SS IR2,1E-6,1E-5,2;VP1,1,2,0.01", "SM DM2;LI 'IC'", "MD ME1")
    current = values(analyzer.query("DO 'IC'"))
    assert len(current) == 22
    assert current[10] / current[0] == pytest.approx(10, rel=0.1)
    assert current[11] / current[0] == pytest.approx(1.02, abs=0.01)  # the Early effect


def test_a_follower_has_an_offset_or_a_ratio_but_not_both():
    def collector_current(*commands):
        _, analyzer = station("HP4145B")
        send(analyzer, *CHANNELS, "CH3,'VC','IC',1,4", "SS VR1,0.7,0.7,0.1,0.01", *commands)
        send(analyzer, "SM DM2;LI 'IC'", "MD ME1")
        return values(analyzer.query("DO 'IC'"))

    assert collector_current("RT 5", "FS 0.7") == collector_current("RT 2")
    assert collector_current("RT 2") > collector_current("RT 1")


@pytest.mark.parametrize(
    ("command", "status"),
    [
        ("SS VC3,-1.000000E+00,0.1", 0x42),  # thirteen characters
        ("SS VC3,1E-001,0.1", 0x42),
        ("DE VC3,1,0.1", 0x42),  # the wrong page
        ("DV1,0,1,0.1", 0x42),  # the wrong mode
        ("*IDN?", 0x42),
        ("EC 1", 0x42),
        ("DE CH2,'vb','IB',1,1", 0x42),
        ("DE CH2,'VOLTAGE','IB',1,1", 0x42),
        ("SM LI 'IB','IB','IB','IB','IB','IB','IB'", 0x42),
        ("SS VR2,0.1,1,0.1,0.01", 0x42),
        ("SM LI 'IX'", 0x48),
        ("DO 'VB'", 0x48),  # a source value
        ("SS VC1,0,0.1", 0x48),  # the common unit
        ("SS IC3,0,1", 0x48),
        ("SS VC3,30,0.1", 0x48),  # beyond 2 W
        ("SS VC3,1,1E-11", 0x48),
        ("SS VR1,0,1,0.001,0.01", 0x48),  # 1001 steps on an A
        ("SS VR1,1,0,0.1,0.01", 0x48),
        ("SS VR2,0,1,0.01", 0x48),
        ("SS DT 7", 0x48),
        ("DE CH4,'VB','IS',1,3;MD", 0x48),  # a name used twice
        ("DE CH4,'VS','IS',1,1;MD", 0x48),  # a second VAR1
    ],
)
def test_refusals(command, status):
    _, analyzer = station("HP4145A")
    send(analyzer, *GUMMEL)
    assert analyzer.read_stb() == 0
    analyzer.write(command)
    assert analyzer.read_stb() == status


def test_a_name_that_is_not_listed_is_not_measured():
    _, analyzer = station("HP4145B")
    send(analyzer, *GUMMEL, "LI 'IC'", "MD ME1")
    assert times_out(lambda: analyzer.query("DO 'IB'"))


def test_a_command_needs_a_terminator():
    _, analyzer = station("HP4145A")
    analyzer.write_raw(b"ID")
    assert times_out(analyzer.read)
    analyzer.write_raw(b"\r\n")
    assert re.fullmatch(rb"HP4145A .{8}\r\n", analyzer.read_raw())


def test_user_mode_holds_its_rounded_levels_until_a_clear():
    bench, analyzer = station("HP4145B")
    send(analyzer, "US", "DV1,0,0,0.1", "DV2,0,0.7004,0.01", "DI3,0,-1.2344E-3,2")
    assert analyzer.query("TV2") == "NBV 700.00E-03\r"
    assert analyzer.query("TI3") == "NCI-1.2300E-03\r"
    analyzer.write("DI3")
    assert bench.outputs_on() == ["HP4145B SMU2"]
    analyzer.clear()
    assert bench.outputs_on() == []


def test_a_stop_ends_the_sweep_without_data():
    bench, analyzer = station("HP4145B")
    send(analyzer, *GUMMEL, "SS HT 100", "MD ME1", "MD ME4")
    assert (analyzer.read_stb(), bench.outputs_on()) == (0, [])


def test_an_open_lid_stops_user_mode_and_high_voltages():
    bench, analyzer = station("HP4145B")
    bench.inject(Fault(kind="interlock"))
    send(analyzer, *GUMMEL, "MD ME1")
    bench.clock.sleep(1)
    assert analyzer.read_stb() == 0x01
    for commands in (("SS VC3,50,1E-3", "MD ME1"), ("US", "DV1,0,1,0.1")):
        send(analyzer, *commands)
        assert (analyzer.read_stb(), bench.outputs_on()) == (0xC2, [])


def test_noise_is_seeded_and_falls_with_the_integration_time():
    def readings(integration):
        _, analyzer = station("HP4145B", device=config(extra=""))
        send(analyzer, *CHANNELS, "CH2,'VB','IB',1,3", "SS VC2,0.8,0.1;VC3,2,0.1", integration)
        send(analyzer, "SM DM2;LI 'IC';NR 200", "MD ME1")
        return values(analyzer.query("DO 'IC'"))

    short, long = readings("IT1"), readings("IT3")
    assert short == readings("IT1")
    assert max(short) - min(short) > 5 * (max(long) - min(long)) > 0


def test_a_4156_speaks_the_syntax_with_its_own_extras():
    _, analyzer = station("HP4156C")
    analyzer.write(":SYST:LANG COMP")
    assert analyzer.query("CMD?") == "2\r"
    assert times_out(lambda: analyzer.query("*IDN?"))
    assert len(analyzer.query("ID").strip()) == 41
    send(analyzer, *GUMMEL, "SS VR1,0.1,0.1,0.1,0.01", "DP1", "MD ME1")
    assert analyzer.query("DO 'VB'") == "N+1.000000E-001,N+1.000000E-001\r"
    analyzer.write("*RST")
    assert analyzer.query("CMD?") == "0"
