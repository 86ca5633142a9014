"""The driver for the HP4155 and HP4156, B and C, against literal bytes."""

from dataclasses import replace

import numpy as np
import pytest
from drivers import Wire, in_order

from bjtbench.instruments import BusError, DcSweep, Follower, Force, InstrumentError, Pulse, Ramp
from bjtbench.measurements import Status

NO_ERROR = b"0,0,0,0,0,0,0\n"
SWEEP = DcSweep(Ramp(1, "v", -0.4, -0.7, 2, 0.1), (Force(2, "v", 0.0, 1e-7),))


def record(measured, kind, code, count, status, channel):
    bits = f"{measured:b}{kind:03b}{code:05b}{count % 2**26:026b}{status:08b}{channel:05b}"
    return int(bits, 2).to_bytes(6, "big")


EMITTER = [record(1, 1, 15, -123456, 0, 1), record(1, 1, 19, -1000000, 8, 1)]
BASE = [record(1, 1, 11, 10, 0, 2), record(1, 1, 13, 500000, 4, 2)]
LEVELS = [record(0, 0, 11, -4000, 1, 1), record(0, 0, 11, -7000, 130, 1)]


def interleaved(*columns):
    return b"".join(b"".join(row) for row in zip(*columns, strict=True)) + b"\n"


def wire(replies=(), language=b"0\n"):
    standard = {
        "CMD?": [language, b"1\n"],
        "*IDN?": b"HEWLETT-PACKARD,4156C,0,03.04:04.05:01.00\n",
        ":PAGE:SCON:STAT?": b"IDLE\n",
        "ERR?": NO_ERROR,
        "RMD? 1": bytes.fromhex("95 00 00 C0 90 01 0A"),
        "RMD? 6": interleaved(BASE, EMITTER, LEVELS),
    }
    return Wire(standard | dict(replies), {"XE": [2, 2, 0]})


def test_sweep_commands_and_data():
    bus = wire()
    found = bus.connected("HP4156C").sweep(SWEEP)
    assert bus.log == [
        *("US", "CMD?", "CL", "CM 0", "FMT 4,1", "SIT 3,0.32", "WM 1,1", "CN 2,1"),
        *("WT 0.00,0.0000", "SLI 2", "WV 1,1,11,-4.0000E-01,-7.0000E-01,2,1.0000E-01"),
        *("DV 2,11,0.0000E+00,1.0000E-07", "RI 2,11", "RI 1,11", "MM 2,2,1"),
        *("ERR?", "XE", "ERR?", "RMD? 6", "DZ 1", "DZ 2", "CL", "ERR?"),
    ]
    assert found.forced[1].tolist() == [-0.4, -0.7]
    assert found.measured[1].tolist() == [-1.23456e-6, -0.1]
    assert found.measured[2].tolist() == [1e-14, 5e-8]
    assert found.status[1].tolist() == [0, Status.COMPLIANCE]
    assert found.status[2].tolist() == [0, Status.OTHER_COMPLIANCE]


def test_the_manuals_binary_example_is_154_fa_and_no_fault():
    driver = wire().connected("HP4156C")
    driver.hold([Force(1, "v", 1.0, 1e-3)])
    found = driver.spot("short")
    assert found.measured[1] == 154e-15
    assert found.status[1] == Status.OK


@pytest.mark.parametrize(
    ("reply", "status"),
    [(record(1, 1, 19, 2**25 - 1, 129, 1), Status.OVERFLOW), (record(1, 7, 31, 0, 192, 31), 16)],
)
def test_overflow_and_the_dummy_after_an_abort_give_no_number(reply, status):
    driver = wire({"RMD? 1": reply + b"\n"}).connected("HP4156C")
    driver.hold([Force(1, "v", 1.0, 1e-3)])
    found = driver.spot("short")
    assert np.isnan(found.measured[1]).all()
    assert found.status[1] == status


@pytest.mark.parametrize(
    "reply", [interleaved(EMITTER, BASE, LEVELS), b"\0" + interleaved(BASE, EMITTER, LEVELS), b"ab"]
)
def test_misplaced_or_missing_records_are_refused(reply):
    bus = wire({"RMD? 6": reply, "CMD?": [b"0\n", b"1\n"]})
    with pytest.raises(BusError, match=r"at 'RMD\? 6'"):
        bus.connected("HP4156C").sweep(SWEEP)
    assert in_order(["RMD? 6", "<clear>", "CL", ":PAGE"], bus.log)


def test_a_log_current_sweep_changes_range():
    volts = [record(1, 0, 11, 350000, 0, 1)] * 11
    amps = [record(0, 1, 11, 20000, 0, 1)] * 11
    bus = wire({"RMD? 22": interleaved(volts, amps)})
    bus.connected("HP4156C").sweep(DcSweep(Ramp(1, "i", 1e-9, 1e-8, 11, 2.0, per_decade=10)))
    assert "WI 1,2,11,1.0000E-09,1.0000E-08,11,2.0000E+00,2,1" in bus.log


def test_the_follower_comes_after_the_ramp():
    bus = wire({"RMD? 6": interleaved(EMITTER, BASE, LEVELS)})
    bus.connected("HP4156C").sweep(DcSweep(SWEEP.ramp, follower=Follower(2, 0.5, 0.01)))
    ramp = "WV 1,1,11,-4.0000E-01,-7.0000E-01,2,1.0000E-01"
    assert in_order([ramp, "WSV 2,11,1.0000E-01,-2.0000E-01,1.0000E-02"], bus.log)


def test_pulses_measure_one_smu_at_a_time_and_the_filter_comes_back():
    bus = wire({"RMD? 4": [interleaved(BASE, LEVELS), interleaved(EMITTER, LEVELS)]})
    driver = bus.connected("HP4156C")
    driver.sweep(replace(SWEEP, pulse=Pulse(1e-3, 0.1)))
    driver.hold([Force(1, "v", 1.0, 1e-3)])
    driver.spot("short")
    assert in_order(
        [
            "PT 0.00,0.0010,0.1000",
            "PWV 1,1,11,0.0000E+00,-4.0000E-01,-7.0000E-01,2,1.0000E-01",
            *("RI 2,-13", "RI 1,-19", "FL 0,1", "MM 4,2", "XE", "MM 4,1", "XE"),
            *("FL 1,1", "CL", "RI 1,11", "XE"),
        ],
        bus.log,
    )


def test_a_floating_terminal_gets_the_smallest_negative_current_and_no_negative_compliance():
    bus = wire()
    driver = bus.connected("HP4156C")
    driver.hold([Force(4, "v", -5.0, 1e-3), Force(3, "i", 0.0, 2.0)])
    assert "DI 3,11,-1.0000E-13,2.0000E+00" in bus.log
    bus.log.clear()
    driver.hold([Force(4, "v", -6.0, 1e-3), Force(3, "i", 0.0, 2.0)])
    assert bus.log == ["DV 4,12,-6.0000E+00,1.0000E-03", "ERR?"]


def test_the_interlock_is_named():
    bus = wire({"ERR?": [b"524,0,0,0,0,0,0\n", NO_ERROR]})
    with pytest.raises(InstrumentError, match="error 524, the interlock"):
        bus.connected("HP4156C").hold([Force(1, "v", 50.0, 1e-3)])


@pytest.mark.parametrize(("language", "way_out"), [(b"1\n", ["CL", ":PAGE"]), (b"2\n", ["*RST"])])
def test_off_asks_the_language_first(language, way_out):
    bus = wire(language=language)
    bus.driver("HP4156C").off()
    assert in_order(["<clear>", "CMD?", *way_out, "*IDN?", ":PAGE:SCON:STAT?"], bus.log)
    assert "US" not in bus.log


def test_identity_goes_by_the_model_and_not_the_firmware():
    other = {"*IDN?": b"HEWLETT-PACKARD,4156C,0,03.10:04.08:01.00\n"}
    assert "03.10" in wire(other).driver("HP4156C").connect()
    with pytest.raises(InstrumentError, match=r"station says HP4155C.*4156C"):
        wire().driver("HP4155C").connect()
