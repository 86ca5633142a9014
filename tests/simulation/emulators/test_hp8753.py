"""The HP8753 emulator, in literal commands."""

import numpy as np
import pytest
from bench import config, hold, send, station, times_out

from bjtbench.simulation import Fault

SWEEP = (1e6, 3e9, 201, True, -30.0, 300.0)
REFLECTION = ["CALIFUL2", "REFL", *(f"CLASS{p}{s}" for p in (11, 22) for s in "ABC"), "REFD"]
TRANSMISSION = ["TRAN", "FWDT", "FWDM", "REVT", "REVM", "TRAD"]


def calibrated(model="HP8753D", *others, **keywords):
    bench, *instruments = station(model, *others, **keywords)
    bench.calibrate(*SWEEP)
    return bench, *instruments


def array(analyzer, command="OUTPDATA"):
    analyzer.write(f"FORM3;{command};")
    count = int.from_bytes(analyzer.read_bytes(4)[2:], "big")
    return np.frombuffer(analyzer.read_bytes(count), ">c16")


def trace(analyzer, parameter):
    assert analyzer.query(f"{parameter};OPC?;SING;") == "1"
    return array(analyzer)


def error(analyzer):
    return int(analyzer.query("OUTPERRO;").split(",")[0])


@pytest.mark.parametrize(
    ("form", "header", "size"),
    [(1, "23 41 04 B6", 1210), (2, "23 41 06 48", 1612), (5, "23 41 48 06", 1612), (4, "", 10050)],
)
def test_array_formats(form, header, size):
    _, analyzer = calibrated()
    exact = trace(analyzer, "S11")
    analyzer.write(f"FORM{form};OUTPDATA;")
    raw = analyzer.read_bytes(size)
    assert raw.startswith(bytes.fromhex(header)) and not analyzer.read_stb() & 0x10
    if form == 1:
        words = np.frombuffer(raw[4:], ">i2, >i2, i1, i1")
        values = (words["f1"] + 1j * words["f0"]) * 2.0 ** (words["f3"] - 15)
    elif form == 4:
        values = [complex(*map(float, line.split(b","))) for line in raw.splitlines()]
    else:
        values = np.frombuffer(raw[4:], ">c8" if form == 2 else "<c8")
    assert values == pytest.approx(exact, abs=1e-4)


def test_the_dummies_are_an_open_and_a_short_with_the_pads():
    bench, analyzer = calibrated()
    omega = 2 * np.pi * 3e9
    bench.place_probes("open")
    y = 1j * omega * 32e-15 * 50
    assert trace(analyzer, "S11")[-1] == pytest.approx((1 - y) / (1 + y), abs=1e-4)
    bench.place_probes("short")
    z = 2 * (0.1 + 1j * omega * 25e-12) / 50
    assert trace(analyzer, "S22")[-1] == pytest.approx((z - 1) / (z + 1), abs=1e-3)


def test_uncorrected_data_are_far_off_and_the_error_terms_mend_them():
    _, analyzer, dc = calibrated("HP8753D", "HP4156C")
    hold(dc, ve=0, vb=0.85, vc=2)
    s11, s21, s12, s22 = (trace(analyzer, name) for name in ("S11", "S21", "S12", "S22"))
    assert s21[0].real < -3
    source, load, tracking = (array(analyzer, f"OUTPCALC{n:02d}") for n in (2, 5, 6))
    loop = (1 - source * s11) * (1 - load * s22) - source * load * s21 * s12
    assert array(analyzer, "OUTPRAW2") == pytest.approx(tracking * s21 / loop)
    analyzer.write("CORROFF;")
    assert np.abs(trace(analyzer, "S21") / s21 - 1).min() > 0.1


@pytest.mark.parametrize(
    ("commands", "corrected"),
    [
        ("STAR 1 MHZ;STOP 3E9;POIN201;LOGFREQ;", True),
        ("POWE -25;IFBW 100;", True),
        ("POIN 101;", False),
        ("STOP 2 GHZ;", False),
        ("LINFREQ;", False),
        ("CORION;STOP 2 GHZ;", False),  # no interpolation on a log sweep
        ("POIN 101;POIN 201;CORRON;", True),
        ("PRES;CORRON;", False),
    ],
)
def test_what_drops_a_calibration(commands, corrected):
    _, analyzer = calibrated()
    analyzer.write(commands)
    assert analyzer.query("CORR?;") == str(int(corrected))


def test_the_calibration_fault():
    bench, analyzer = calibrated()
    bench.inject(Fault(kind="calibration_off"))
    assert analyzer.query("CORRON;CORR?;") == "0"
    assert error(analyzer) == 63


def test_the_calibration_dialogue_needs_every_step():
    _, analyzer = station("HP8753C")
    send(analyzer, *REFLECTION, "OMII", "SAV2")
    assert (error(analyzer), analyzer.query("CORR?")) == (68, "0")
    send(analyzer, *TRANSMISSION)
    assert analyzer.query("OPC?;SAV2;") == "1"
    assert (analyzer.query("CORR?"), analyzer.query("CALIFUL2?"), error(analyzer)) == ("1", "1", 0)


def test_values_are_clipped_in_silence_and_a_narrow_log_sweep_turns_linear():
    _, analyzer = station("HP8753A")
    analyzer.write("STAR 1E3;STOP 9E9;POIN 200;IFBW 3700;POWE -30;")
    answers = [
        float(analyzer.query(f"{name}?")) for name in ("STAR", "STOP", "POIN", "IFBW", "POWE")
    ]
    assert (answers, error(analyzer)) == ([3e5, 3e9, 201, 3000, -5], 0)
    assert analyzer.query("STAR 1E9;LOGFREQ;LOGFREQ?;") == "0"
    assert error(analyzer) == 150


def test_opc_goes_before_the_command_and_a_corrected_sweep_runs_both_ways():
    bench, analyzer = calibrated()
    assert times_out(lambda: analyzer.query("SING;OPC?;"))
    one_way, before = float(analyzer.query("SWET?")), bench.instrument_time
    analyzer.write("CLES;ESE 1;SRE 32;OPC;NUMG 4;")
    bench.clock.sleep(8 * one_way)
    assert not analyzer.read_stb() & 0x60
    bench.clock.sleep(0.2)
    assert analyzer.read_stb() & 0x60 == 0x60
    assert bench.instrument_time - before == pytest.approx(8 * one_way, rel=0.05)


def test_only_a_device_clear_clears_a_syntax_error():
    bench, analyzer = station("HP8753B")
    analyzer.write("SOUPOFF;CLES;")
    assert (analyzer.read_stb(), analyzer.query("ESR?"), analyzer.query("ESR?")) == (8, "32", "32")
    assert error(analyzer) == 33
    analyzer.clear()
    analyzer.write("SOUPOFF;")  # which it misses, so soon after a clear
    bench.clock.sleep(0.25)
    assert (analyzer.read_stb(), analyzer.query("ESR?")) == (0, "0")


def test_it_answers_what_pymeasure_and_qcodes_ask():
    _, analyzer = station("HP8753E")
    analyzer.write("REFV -3;")
    assert [float(analyzer.query(name)) for name in ("NOOP?", "REFV?", "SCAL?")] == [0, -3, 10]


def test_noise_follows_power_bandwidth_and_averaging():
    def noise(commands):
        bench, analyzer = calibrated(device=config(extra=""))
        bench.place_probes("short")
        analyzer.query(commands)
        return np.std(array(analyzer, "S21;OUTPDATA")[:100])

    usual = noise("OPC?;SING")
    assert noise("POWE -50;OPC?;SING") / usual == pytest.approx(10, rel=0.1)
    assert noise("IFBW 30;AVEROON;OPC?;NUMG 10") / usual < 0.3


def test_too_much_power_is_a_violation_and_compresses_the_gain():
    bench, analyzer, dc = calibrated("HP8753D", "HP4156C")
    hold(dc, ve=0, vb=0.85, vc=2)
    small = trace(analyzer, "S21")[0]
    assert not bench.violations
    analyzer.write("POWE 0;")
    assert abs(trace(analyzer, "S21")[0] / small) < 0.6
    assert bench.violations == ["+0.0 dBm of RF power on die (0, 0)"]


def test_the_source_counts_as_an_output_once_used():
    bench, analyzer = calibrated()
    assert bench.outputs_on() == []
    trace(analyzer, "S11")
    assert bench.outputs_on() == ["HP8753D RF source"]
    analyzer.write("SOUPOFF;")
    assert bench.outputs_on() == []
