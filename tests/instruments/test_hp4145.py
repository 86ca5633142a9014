"""The HP4145 driver against literal bytes."""

from dataclasses import replace

import numpy as np
import pytest
from drivers import GUMMEL, Wire, in_order

from bjtbench.instruments import BusError, DcSweep, Force, InstrumentError, Ramp
from bjtbench.measurements import Status, UsageError

TRACE = b"N 70.348E-06,N 102.78E-06,N 1.0605E-03,C 80.044E-03\r\n"
REPLIES = {
    "ID": b"HP4145B 1.0,1.0\r\n",
    "DO 'I1'": TRACE,
    "DO 'I2'": b"N-1.0000E-12,X 1.0000E-09,V 99.999E+00,T-50.000E-09\r\n",
    "TI3": b"NCI-7.6543E-03\r\n",
    "TV2": b"CBV 1.2000E+00\r\n",
}
BIAS = [Force(2, "i", 1e-6, 1.2), Force(3, "v", 2.0, 0.02)]
RESET = ["<clear>", "ID", "MD", "ME4", "US", "DV1", "DV2", "DV3", "DV4", "DS1,0", "DS2,0"]


def wire(replies=(), statuses=()):
    return Wire(REPLIES | dict(replies), {"ME1": [0x10, 0x10, 0x41]} | dict(statuses))


def test_sweep_sends_one_command_a_line_on_the_right_pages():
    bus = wire()
    bus.connected("HP4145A").sweep(GUMMEL)
    assert bus.log == [
        *("DE", "CH1", "CH2", "CH3", "CH4", "VS1", "VS2", "VM1", "VM2"),
        *("CH1,'V1','I1',1,1", "CH2,'V2','I2',1,3", "SM", "DM2", "LI 'I1','I2'"),
        *("SS", "VR1,-4.0000E-01,-7.0000E-01,-1.0000E-01,1.0000E-01", "VC2,0.0000E+00,1.0000E-07"),
        *("HT 0.00", "DT 0.000", "IT2", "BC", "MD", "ME1", "DO 'I1'", "DO 'I2'"),
    ]
    assert all(line.endswith(b"\r\n") for line in bus.raw)


def test_status_letters_are_kept():
    found = wire().connected("HP4145B").sweep(GUMMEL)
    assert found.forced[1].tolist() == [-0.4, -0.5, -0.6, -0.7]
    assert found.measured[1].tolist() == [70.348e-6, 102.78e-6, 1.0605e-3, 80.044e-3]
    assert found.status[1].tolist() == [0, 0, 0, Status.COMPLIANCE]
    assert found.status[2].tolist() == [
        Status.OK,
        Status.OSCILLATION,
        Status.OVERFLOW,
        Status.OTHER_COMPLIANCE,
    ]
    np.testing.assert_array_equal(found.measured[2], [-1e-12, 1e-9, np.nan, -5e-8])


@pytest.mark.parametrize(
    "reply",
    [
        TRACE.replace(b",", b"\r\n"),
        TRACE.replace(b"\r\n", b",\r\n"),
        TRACE.replace(b" ", b"+").replace(b"E-", b"E-0"),
    ],
    ids=["one value a line", "trailing comma", "plus and long exponent"],
)
def test_other_forms_of_a_trace(reply):
    found = wire({"DO 'I1'": reply}).connected("HP4145B").sweep(GUMMEL)
    assert found.measured[1].tolist() == [70.348e-6, 102.78e-6, 1.0605e-3, 80.044e-3]


@pytest.mark.parametrize(
    "reply", [TRACE[13:], b"N 1.0000E-06," + TRACE, TRACE.replace(b"70.348E-06", b"nan"), b"\xff\n"]
)
def test_a_wrong_trace_is_refused_and_the_outputs_end_off(reply):
    bus = wire({"DO 'I1'": reply})
    with pytest.raises(BusError, match="HP4145B, at \"DO 'I1'\": garbled"):
        bus.connected("HP4145B").sweep(GUMMEL)
    assert bus.log[-len(RESET) :] == RESET


def test_a_second_sweep_sends_only_what_changed():
    bus = wire()
    driver = bus.connected("HP4145B")
    driver.sweep(GUMMEL)
    bus.log.clear()
    driver.off()
    driver.sweep(replace(GUMMEL, constants=(Force(2, "v", 0.1, 1e-7),)))
    assert bus.log[:-2] == ["SS", "VC2,1.0000E-01,1.0000E-07", "BC", "MD", "ME1"]


def test_a_log_sweep_has_no_step():
    bus = wire({"DO 'V1'": TRACE})
    sweep = DcSweep(Ramp(1, "i", -1e-7, -1e-7 * 10**0.3, 4, 2.0, per_decade=10))
    found = bus.connected("HP4145B").sweep(sweep)
    assert "IR2,-1.0000E-07,-2.0000E-07,2.0000E+00" in bus.log
    assert found.forced[1].tolist() == [-100e-9, -126e-9, -158e-9, -200e-9]


@pytest.mark.parametrize(
    ("command", "status", "text"),
    [
        ("SS", 0x42, "at 'SS': syntax error"),
        ("ME1", 0x48, "at 'ME1': illegal program"),
        ("ME1", 0xC2, "emergency: the fixture lid"),
        ("ME1", 0xC8, "emergency: an SMU shut down"),
    ],
)
def test_the_status_byte_is_checked(command, status, text):
    with pytest.raises(InstrumentError, match=text) as caught:
        wire(statuses={command: status}).connected("HP4145B").sweep(GUMMEL)
    assert not isinstance(caught.value, BusError)


def test_the_time_out_grows_with_the_sweep():
    waited = []
    for integration in ("short", "long"):
        bus = wire(statuses={"ME1": 0x10})
        with pytest.raises(BusError, match="timed out"):
            bus.connected("HP4145B").sweep(replace(GUMMEL, integration=integration))
        assert not any(line.startswith("DO") for line in bus.log)
        waited.append(bus.clock.now())
    assert waited[1] > waited[0] + 4 * 2 * 0.32


def test_holding_changes_only_what_differs_and_ends_in_reverse():
    bus = wire()
    driver = bus.connected("HP4145B")
    driver.hold(BIAS)
    driver.hold([Force(2, "i", 2.3456e-6, 1.2), BIAS[1]])
    found = driver.spot("long")
    driver.off()
    assert bus.log == [
        *("DI2,4,1.0000E-06,1.2000E+00", "DV3,1,2.0000E+00,2.0000E-02"),
        *("DI2,5,2.3500E-06,1.2000E+00", "IT3", "TV2", "TI3"),
        *("DV3,1,0,1.0000E-04", "DV2,1,0,1.0000E-04", "DV3", "DV2"),
    ]
    assert (found.forced[2], found.measured[3]) == (2.35e-6, -7.6543e-3)
    assert found.status[2] == Status.COMPLIANCE


def test_another_smus_reading_is_not_taken():
    driver = wire({"TI3": b"NAI 7.6543E-03\r\n"}).connected("HP4145B")
    driver.hold(BIAS)
    with pytest.raises(BusError, match="garbled"):
        driver.spot("short")
    with pytest.raises(UsageError, match="holds no bias"):
        driver.spot("short")


@pytest.mark.parametrize(
    ("other", "command"),
    [(-5.0, "DI2,1,-1.0000E-12,1.0000E+00"), (-0.5, "DI2,1,0.0000E+00,1.0000E+00")],
)
def test_a_floating_terminal_is_limited_on_the_side_at_risk(other, command):
    bus = wire()
    driver = bus.connected("HP4145B")
    driver.hold([Force(2, "i", 0.0, 1.0), Force(3, "v", other, 0.02)])
    assert bus.log[0] == command


def test_a_voltage_beyond_compliance_on_the_open_side_is_flagged():
    driver = wire({"TV2": b"NBV-3.0000E+00\r\n"}).connected("HP4145B")
    driver.hold(BIAS)
    assert driver.spot("short").status[2] == Status.COMPLIANCE


def test_an_interrupt_turns_the_outputs_off():
    bus = wire({"TI3": KeyboardInterrupt()})
    driver = bus.connected("HP4145B")
    driver.hold(BIAS)
    with pytest.raises(KeyboardInterrupt):
        driver.spot("short")
    assert in_order(["TI3", *RESET], bus.log)


def test_off_works_before_connect_and_with_the_lid_open():
    bus = wire(statuses={"ME4": 0x48, "US": 0xC2, "DV1": 0xC2})
    bus.driver("HP4145B").off()
    assert bus.log == RESET


def test_off_raises_when_nothing_answers():
    driver = Wire({}).driver("HP4145B")
    for _ in range(2):
        with pytest.raises(InstrumentError, match="could not confirm that the outputs are off"):
            driver.off()


def test_an_emulating_4155_is_switched_off_but_not_accepted():
    driver = wire({"ID": b"HEWLETT-PACKARD,4155C,0,03.04:04.05:01.00\r\n"}).driver("HP4145B")
    driver.off()
    with pytest.raises(InstrumentError, match=r"station says HP4145B.*4155C"):
        driver.connect()
