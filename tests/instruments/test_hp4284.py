"""The HP4284A driver against literal bytes."""

import numpy as np
import pytest
from drivers import Wire, in_order

from bjtbench.instruments import CvSweep, InstrumentError
from bjtbench.measurements import Status

GOOD = b"+1.23456E-12,+2.00000E-08,+0\n"
OFF = ["BIAS:VOLT 0", "BIAS:STAT 0", "BIAS:STAT?"]


def wire(replies=()):
    standard = {
        "*IDN?": b"HEWLETT-PACKARD,4284A,0,REV01.20\n",
        "*OPT?": b"001,0,0,0,0\n",
        "SYST:ERR?": b'+0,"No error"\n',
        "FREQ?": b"+9.60000E+05\n",
        "BIAS:VOLT?": b"-5.00200E+00\n",
        "BIAS:STAT?": b"0\n",
        "*TRG": GOOD,
    }
    return Wire(standard | dict(replies))


def test_sweep():
    bus = wire()
    found = bus.connected("HP4284A").sweep(CvSweep((0.3, -5.0013), frequency=9.5e5, averages=4))
    set_up = ["FUNC:IMP CPG", "OUTP:HPOW 1", "VOLT 0.020", "APER MED,4", "TRIG:SOUR BUS"]
    points = ["BIAS:VOLT 0", "BIAS:STAT 1", "BIAS:VOLT 0.300", "*TRG", "BIAS:VOLT -5.001", "*TRG"]
    assert in_order([*set_up, *points, *OFF], bus.log)
    assert not any(line.startswith(("*RST", "CORR")) for line in bus.log)
    assert (found.frequency, found.voltage.tolist()) == (9.6e5, [0.3, -5.002])
    assert (found.capacitance[0], found.conductance[0]) == (1.23456e-12, 2e-8)


def test_bad_readings_give_no_number_even_if_they_look_real():
    replies = [
        GOOD.replace(b"\n", b",+1\n"),
        b"+9.90000E+37,+9.90000E+37,+1\n",
        b"+9.90000E+37,+9.90000E+37,-1\n",
        GOOD.replace(b"+0\n", b"+3\n"),
    ]
    found = wire({"*TRG": replies}).connected("HP4284A").sweep(CvSweep((0, -1, -2, -3)))
    assert found.status.tolist() == [0, Status.OVERFLOW, Status.INVALID, Status.INVALID]
    assert np.isnan(found.capacitance).tolist() == [False, True, True, True]


def test_without_option_001_a_sweep_is_refused_before_any_bias():
    bus = wire({"*OPT?": b"0,0,0,0,0\n"})
    with pytest.raises(InstrumentError, match="lacks option 001"):
        bus.connected("HP4284A").sweep(CvSweep((0.0, -1.0)))
    assert "BIAS:STAT 1" not in bus.log


def test_an_interrupt_turns_the_bias_off_and_the_signal_down():
    bus = wire({"*TRG": [GOOD, KeyboardInterrupt()]})
    with pytest.raises(KeyboardInterrupt):
        bus.connected("HP4284A").sweep(CvSweep((0.0, -1.0)))
    assert in_order(["BIAS:VOLT -1.000", "<clear>", *OFF], bus.log)
    assert "VOLT 0.005" in bus.log


def test_off_raises_if_the_bias_stays_on():
    with pytest.raises(InstrumentError, match=r"could not confirm.*bias stays on"):
        wire({"BIAS:STAT?": b"1\n"}).driver("HP4284A").off()
