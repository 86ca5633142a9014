"""The HP4155A and HP4156A driver against literal bytes."""

from dataclasses import replace

import numpy as np
import pytest
from drivers import GUMMEL, Wire, in_order
from places import REAL, needs_real_data

from bjtbench.instruments import BusError, DcSweep, Follower, Force, InstrumentError, Pulse, Ramp
from bjtbench.measurements import Status

IDENTITY = b"HEWLETT-PACKARD,4156A,0,03.04:04.05:01.00\n"
START = "*CLS;*ESE 1;:PAGE:SCON:SING;*OPC"
NO_ERROR = b'+0,"No error"\n'
REPLIES = {
    "*IDN?": IDENTITY,
    "ID": IDENTITY.replace(b"\n", b"\r\n"),
    "*OPC?": b"1\n",
    ":PAGE:SCON:STAT?": b"IDLE\n",
    ":SYST:ERR?": NO_ERROR,
    ":DATA? 'I1'": b"+1.200000E-013,+1.700000E-013,-1.000000E-001,+9.91E+307\n",
    ":DATA:STAT? 'I1'": b"0,0,128,0\n",
    ":DATA? 'I2'": b"+1.000000E-009,+2.000000E-009,+3.000000E-009,+4.000000E-009\n",
    ":DATA:STAT? 'I2'": b"16,32,64,2\n",
    "TI2": b"NBI+1.000000E-001\r\n",
}


def wire(replies=(), statuses=()):
    return Wire(REPLIES | dict(replies), {START: [0, 0, 0x20]} | dict(statuses))


def test_sweep_commands():
    bus = wire()
    bus.connected("HP4156A").sweep(GUMMEL)
    assert in_order(
        [
            *(":PAGE:CHAN:ALL:DIS", ":PAGE:CHAN:SMU1:VNAM 'V1'", ":PAGE:CHAN:SMU1:MODE V"),
            *(":PAGE:CHAN:SMU1:FUNC VAR1", ":PAGE:CHAN:SMU2:FUNC CONS", ":PAGE:MEAS:VAR1:SPAC LIN"),
            *(":PAGE:MEAS:VAR1:STAR -4.0000E-01", ":PAGE:MEAS:VAR1:STOP -7.0000E-01"),
            *(":PAGE:MEAS:VAR1:STEP -1.0000E-01", ":PAGE:MEAS:CONS:SMU2:COMP 1.0000E-07"),
            *(":PAGE:MEAS:SST OFF", ":PAGE:DISP:LIST:DEL:ALL", ":PAGE:DISP:LIST 'I1','I2'"),
            *(":SYST:ERR?", ":PAGE:SCON:SING", ":SYST:ERR?", ":DATA? 'I1'", ":DATA:STAT? 'I1'"),
        ],
        bus.commands,
    )
    assert not bus.pending


def test_status_and_padding():
    found = wire().connected("HP4156A").sweep(GUMMEL)
    np.testing.assert_array_equal(found.measured[1], [1.2e-13, 1.7e-13, -0.1, np.nan])
    assert found.status[1].tolist() == [0, 0, Status.COMPLIANCE, Status.INVALID]
    assert found.status[2].tolist() == [
        Status.OVERFLOW,
        Status.OSCILLATION,
        Status.OTHER_COMPLIANCE,
        Status.INVALID,
    ]


@needs_real_data
@pytest.mark.parametrize(("line", "padded"), [(0, 2), (1, 2), (2, 0), (3, 0)])
def test_replies_of_a_real_4156c(line, padded):
    path = REAL / "instrument-replies" / "hp4156c_DATA_replies.txt"
    reply = path.read_bytes().splitlines()[line]
    expected = [float(field) for field in reply.split(b",")]
    points = len(expected)
    statuses = b",".join([b"0"] * points)
    bus = wire({":DATA? 'I1'": reply + b"\n", ":DATA:STAT? 'I1'": statuses + b"\n"})
    found = bus.connected("HP4156A").sweep(DcSweep(Ramp(1, "v", 0, points - 1, points, 0.01)))
    taken = points - padded
    np.testing.assert_array_equal(found.measured[1], expected[:taken] + [np.nan] * padded)
    assert found.status[1].tolist() == [Status.OK] * taken + [Status.INVALID] * padded


def test_a_repeated_sweep_sends_no_set_up():
    bus = wire()
    driver = bus.connected("HP4156A")
    driver.sweep(GUMMEL)
    driver.off()
    bus.log.clear()
    driver.sweep(GUMMEL)
    assert bus.log[:3] == [START, ":SYST:ERR?", ":DATA? 'I1'"]


def test_a_log_sweep_has_no_step_and_its_levels_are_read_back():
    levels = b"+1.000000E-002,+1.260000E-002,+1.590000E-002,+9.91E+307\n"
    bus = wire({":DATA? 'V1'": levels})
    ramp = Ramp(1, "v", 0.01, 0.01 * 10**0.3, 4, 0.1, per_decade=10)
    found = bus.connected("HP4156A").sweep(DcSweep(ramp))
    assert ":PAGE:MEAS:VAR1:SPAC L10" in bus.commands
    assert not any("STEP" in command for command in bus.commands)
    assert found.forced[1].tolist() == [0.01, 0.0126, 0.0159, 0.02]


def test_a_follower():
    bus = wire()
    found = bus.connected("HP4156A").sweep(DcSweep(GUMMEL.ramp, follower=Follower(2, 0.5, 0.01)))
    wanted = [":PAGE:CHAN:SMU2:FUNC VARD", ":PAGE:MEAS:VARD:OFFS 5.0000E-01"]
    assert in_order([*wanted, ":PAGE:MEAS:VARD:COMP 1.0000E-02"], bus.commands)
    assert found.forced[2].tolist() == [0.1, 0.0, -0.1, -0.2]


def test_pulses_measure_one_smu_at_a_time_on_its_compliance_range():
    bus = wire()
    bus.connected("HP4156A").sweep(replace(GUMMEL, pulse=Pulse(1e-3, 0.1)))
    assert in_order(
        [
            *(":PAGE:CHAN:SMU1:MODE VPULSE", ":PAGE:MEAS:PULS:WIDT 0.0010"),
            *(":PAGE:MEAS:MSET:SMU2:RANG:MODE FIX", ":PAGE:MEAS:MSET:SMU2:RANG 1.0000E-07"),
            *(":PAGE:DISP:LIST 'I1'", ":PAGE:SCON:SING", ":PAGE:DISP:LIST:DEL:ALL"),
            *(":PAGE:DISP:LIST 'I2'", ":PAGE:SCON:SING"),
        ],
        bus.commands,
    )


def test_a_start_that_silently_does_nothing_is_caught():
    errors = [NO_ERROR, b'+12,"Syntax error. Unknown variable name."\n', NO_ERROR]
    with pytest.raises(InstrumentError, match=r"sweep was refused: error 12.*Unknown variable"):
        wire({":SYST:ERR?": errors}).connected("HP4156A").sweep(GUMMEL)


def test_an_emergency_stops_the_sweep():
    bus = wire(statuses={START: [0, 1]})
    with pytest.raises(InstrumentError, match="emergency"):
        bus.connected("HP4156A").sweep(GUMMEL)
    assert in_order([START, "<clear>", ":PAGE:SCON:STOP", ":PAGE:SCON:STAT?"], bus.log)


def test_bias_is_held_in_user_mode_and_a_sweep_returns_to_scpi():
    bus = wire()
    driver = bus.connected("HP4156A")
    driver.hold([Force(2, "v", 0.7123, 0.1)])
    assert driver.spot("medium").measured[2] == 0.1
    driver.sweep(GUMMEL)
    held = [":SYST:LANG COMP", "ID", "US", "DV2,-1,7.1230E-01,1.0000E-01", "TI2", "DV2", "*RST"]
    assert in_order([*held, ":PAGE:CHAN:ALL:DIS"], bus.commands)
    assert all(line.endswith(b"\r\n") for line in bus.raw)


def test_off_from_the_4145_syntax_needs_no_cmd_query():
    bus = wire({"*IDN?": [b"", IDENTITY]})
    bus.driver("HP4156A").off()
    assert in_order(["<clear>", "*IDN?", "ID", "*RST", "*IDN?", ":PAGE:SCON:STAT?"], bus.log)
    assert "CMD?" not in bus.log


def test_off_raises_if_standby_remains():
    with pytest.raises(InstrumentError, match=r"could not confirm.*STAN"):
        wire({":PAGE:SCON:STAT?": b"STAN\n"}).driver("HP4156A").off()


def test_another_instrument_at_the_address_is_not_reset():
    bus = wire({"*IDN?": b"HEWLETT PACKARD,8753E,0,7.48\n"})
    with pytest.raises(BusError, match=r"8753E.*not the identity of an HP4156A"):
        bus.driver("HP4156A").connect()
    assert not any("*RST" in line for line in bus.log)
