"""The HP8753 driver against literal bytes."""

from dataclasses import replace

import numpy as np
import pytest
from bench import DC, RF, config, station
from drivers import Wire, driver_on, in_order

from bjtbench.instruments import BusError, Force, InstrumentError, RfSweep
from bjtbench.measurements import UsageError
from bjtbench.simulation import Fault

SWEEP = RfSweep(5e7, 3e9, 201, False, -30.0)
SING = "CLES;ESE 1;OPC;SING;"
ON, OFF = b"1\n", b"0\n"
NO_ERROR = b'0,"NO ERRORS"\n'
# A float32 of 0x3F0A0A0A, so that the data is full of line feeds.
FULL_OF_LF = float(np.frombuffer(b"\x3f\x0a\x0a\x0a", ">f4")[0])


def block(value):
    return bytes.fromhex("23 41 06 48") + np.full(201, value, ">c8").tobytes()


def value(number):
    return f"{number:24.15E}\n".encode()


EARLY = {"OUTPIDEN;": b"HEWLETT PACKARD,8753C,0,4.13\n"}
EARLY |= {"ATTP1?;": value(30), "ATTP2?;": value(20), "POWE?;": value(0)}


def on_bench(bench, model, address):
    if address == RF:
        bench.calibrate(SWEEP.start, SWEEP.stop, SWEEP.points, False, SWEEP.power, 300)
    return driver_on(bench, model, address)


def wire(replies=(), statuses=()):
    standard = {
        "OUTPIDEN;": b"HEWLETT PACKARD,8753D,0,6.14\n",
        "OUTPERRO;": NO_ERROR,
        "HOLD;SOUPOFF;SOUP?;": OFF,
        "HOLD;OPC?;NOOP;": ON,
        **dict.fromkeys(("CORR?;", "CALIFUL2?;", "LINFREQ?;"), ON),
        **dict.fromkeys(("CALITRL2?;", "LOGFREQ?;", "AVERO?;", "CORI?;"), OFF),
        **{"STAR?;": value(5e7), "STOP?;": value(3e9), "POIN?;": value(201)},
        **{"POWE?;": value(-30), "IFBW?;": value(300), "SWET?;": value(0.8)},
        "OUTPDATA;": [block(z) for z in (FULL_OF_LF, 0.25j, -8, 0.5, FULL_OF_LF)],
        **{"S12;OUTPDATA;": block(0.25j), "S21;OUTPDATA;": block(-8), "S22;OUTPDATA;": block(0.5)},
    }
    return Wire(standard | dict(replies), {SING: [0, 0x20]} | dict(statuses))


def settings(bus):
    return [c for c in bus.commands if not c.endswith("?") and not c.startswith("OUTP")]


def test_a_matching_calibration_is_left_alone():
    bus = wire()
    frequency = bus.connected("HP8753D").configure(SWEEP)
    assert settings(bus) == ["HOLD", "SOUPOFF", "PORTPCPLD"]
    np.testing.assert_array_equal(frequency, np.linspace(5e7, 3e9, 201))


def test_one_trigger_gives_all_four_parameters_once_it_has_been_tried_against_four():
    bus = wire()
    driver = bus.connected("HP8753D")
    driver.configure(SWEEP)
    for triggers in (5, 6):
        s = driver.measure()
        assert s.shape == (201, 2, 2)
        assert s[200].tolist() == [[FULL_OF_LF, 0.25j], [-8, 0.5]]
        assert bus.commands.count("SING") == triggers
    assert in_order(["SOUPON", "FORM2", "OPC", "SING"], bus.commands)
    driver.off()
    assert bus.log[-1] == "HOLD;SOUPOFF;SOUP?;"


@pytest.mark.parametrize(
    ("once", "why"),
    [
        ((1, 1, 1, 1), "repeat"),
        ((1, 0, 3, 4), "empty"),
        ((1.001, 2, 3.001, 4), "S12 and S22 stayed"),
        ((1.001, 2.00001, 3.001, 4.00001), "S22 has none of the new noise"),
        ((1.001, 2.001, 2.5, 4.001), "S21 differs"),
        ((1.001, 2.001, 3.002, 4.001), ""),
    ],
)
def test_one_trigger_is_trusted_only_if_it_equals_four(once, why):
    held = {f"S{n};OUTPDATA;": block(z) for n, z in zip((12, 21, 22), once[1:], strict=True)}
    bus = wire(held | {"OUTPDATA;": [block(z) for z in (1, 2, 3, 4, once[0])]})
    driver = bus.connected("HP8753D")
    driver.configure(SWEEP)
    assert driver.measure()[0].tolist() == [[1, 2], [3, 4]]
    assert why in driver.trigger_fault and bool(why) == bool(driver.trigger_fault)


@pytest.mark.parametrize("noise", [0, 1])
def test_a_trigger_that_sweeps_one_way_never_gives_the_last_bias(noise):
    def measured(*faults):
        bench, *_ = station("HP4156C", "HP8753D", device=config(extra=f"noise: {noise}"))
        bias, analyzer = on_bench(bench, "HP4156C", DC), on_bench(bench, "HP8753D", RF)
        for kind in faults:
            bench.inject(Fault(kind=kind))
        analyzer.configure(SWEEP)
        for amps in (1e-6, 1e-4, 1e-5):
            bias.hold([Force(1, "v", 0, 0.05), Force(3, "v", 2, 0.05), Force(2, "i", amps, 1.5)])
            yield analyzer.measure()
        assert bool(analyzer.trigger_fault) == bool(faults)

    np.testing.assert_allclose([*measured("one_way_trigger")], [*measured()], atol=0.01)


def test_a_tripped_source_is_named():
    bench, _ = station("HP8753B")
    analyzer = on_bench(bench, "HP8753B", RF)
    analyzer.configure(SWEEP)
    bench.inject(Fault(kind="source_trip"))
    with pytest.raises(InstrumentError, match="source has tripped"):
        analyzer.measure()


def test_an_early_model_is_cleared_only_after_a_fault_and_then_given_time():
    bench, _ = station("HP8753B")
    analyzer, operations = on_bench(bench, "HP8753B", RF), []
    bench.on_operation = lambda address, operation, data: operations.append(operation)
    analyzer.off()
    analyzer.configure(SWEEP)
    analyzer.measure()
    assert "clear" not in operations
    analyzer.recover()  # a query that came at once would be lost
    assert operations.count("clear") == 1


def test_a_model_that_cannot_tell_of_a_trip_is_asked_once():
    bus = wire(EARLY)
    driver = bus.connected("HP8753C")
    driver.configure(replace(SWEEP, power=-33))
    driver.measure()
    driver.measure()
    assert bus.commands.count("POWT?") == 1


def test_averaging_takes_a_group_of_sweeps():
    group = "CLES;ESE 1;OPC;NUMG 8;"
    bus = wire({"AVERO?;": [OFF, ON], "AVERFACT?;": value(8)}, {group: 0x20})
    driver = bus.connected("HP8753D")
    driver.configure(replace(SWEEP, averages=8))
    driver.measure()
    assert in_order(["AVERFACT 8", "AVEROON", "AVERREST", "NUMG 8"], bus.commands)


def test_a_log_axis_is_read_from_the_instrument():
    axis = np.geomspace(5e7, 3e9, 201).round(-3)
    lines = b"".join(b"%.15E, -1.0E+00, 0.0E+00, 0.0E+00\n" % f for f in axis)
    bus = wire({"LOGFREQ?;": ON, "FORM4;OUTPLIML;": lines})
    driver = bus.connected("HP8753D")
    for _ in range(2):
        np.testing.assert_array_equal(driver.configure(replace(SWEEP, log=True)), axis)
    assert bus.commands.count("OUTPLIML") == 1


@pytest.mark.parametrize(
    ("replies", "text"),
    [
        ({"CORR?;": OFF}, "two-port correction is off"),
        ({"CALIFUL2?;": OFF}, "two-port correction is off"),
        ({"POIN?;": value(401)}, "calibrated for 50 MHz to 3 GHz in 401 linear points, not"),
        ({"LINFREQ?;": OFF}, "calibrated for a list"),
    ],
)
def test_an_unfit_calibration_is_refused_untouched(replies, text):
    bus = wire(replies)
    with pytest.raises(InstrumentError, match=text):
        bus.connected("HP8753D").configure(SWEEP)
    assert set(settings(bus)) == {"HOLD", "SOUPOFF", "<clear>"}


def test_correction_is_checked_again_after_an_interpolated_change():
    bus = wire({"CORI?;": ON, "POIN?;": [value(401), value(201)], "CORR?;": [ON, OFF]})
    with pytest.raises(InstrumentError, match="turned two-port correction off"):
        bus.connected("HP8753D").configure(SWEEP)


def test_a_power_outside_the_calibrated_range_is_refused_and_put_back():
    bus = wire({"POWE?;": [value(0), value(-15)]})
    with pytest.raises(InstrumentError, match="calibrated at 0 dBm, and -30 dBm needs"):
        bus.connected("HP8753D").configure(SWEEP)
    assert in_order(["PWRRPMAN", "POWE -30.00", "POWE 0.00"], bus.commands)
    assert "SOUPON" not in bus.commands


def test_an_external_test_set_keeps_its_attenuators_and_limits_the_stronger_port():
    bus = wire(EARLY | {"POWE?;": [value(0), value(6)]})
    driver = bus.connected("HP8753C", test_set_loss_db=16)
    driver.configure(SWEEP)
    driver.measure()
    assert "POWE 6.00" in bus.commands
    assert not any(c.startswith(("ATTP", "SOUP", "PWRR", "PORTP")) for c in settings(bus))


@pytest.mark.parametrize(
    ("replies", "statuses", "kind", "text"),
    [
        ({"OUTPDATA;": b"#A\x48\x06" + block(1)[4:]}, {}, BusError, "garbled"),
        ({"OUTPDATA;": block(1)[:-1]}, {}, BusError, "timed out"),
        ({"OUTPDATA;": block(np.nan)}, {}, BusError, "not numbers"),
        ({}, {SING: 0}, BusError, "timed out"),
        ({"CORR?;": OFF}, {}, InstrumentError, "correction went off"),
        ({"OUTPERRO;": [b'58,"OVERLOAD"\n', NO_ERROR]}, {SING: 0x28}, InstrumentError, "OVERLOAD"),
    ],
)
def test_a_failed_measurement_ends_with_the_source_off(replies, statuses, kind, text):
    bus = wire(statuses=statuses)
    driver = bus.connected("HP8753D")
    driver.configure(SWEEP)
    bus.replies |= replies
    with pytest.raises(kind, match=text):
        driver.measure()
    assert in_order(["SOUPON", "<clear>", "SOUPOFF"], bus.commands)
    assert not {"PRES", "*RST", "RST"} & set(bus.commands)


def test_reading_the_calibration_changes_nothing():
    bus = wire({"OUTPIDEN;": b"Agilent Technologies,8753ES,MY40001541,7.74\n"})
    assert bus.driver("HP8753ES").calibration() == SWEEP
    assert settings(bus) == ["<clear>"]


def test_calibration_steps():
    classes = [f"CLASS{port}{letter}" for letter in "ABC" for port in ("11", "22")]
    measured = [*classes[:4], "STANA", "FWDT", "FWDM", "REVT", "REVM", "SAV2"]
    bus = wire(statuses={f"CLES;ESE 1;OPC;{command};": 0x20 for command in measured})
    driver = bus.connected("HP8753D")
    with pytest.raises(UsageError, match="no calibration kit"):
        driver.calibrate(SWEEP, "user;PRES", print)
    driver.calibrate(SWEEP, "3.5mm", lambda text: bus.log.append(text.split()[2]))
    assert in_order(
        [
            *("PWRRPAUTO", "POWE -30.00", "PWRRPMAN", "CALK35MM", "CALIFUL2", "REFL"),
            *("open", *classes[:2], "short", *classes[2:4], "load", "CLASS11C", "STANA", "DONE"),
            *("REFD", "TRAN", "thru", *measured[5:9], "TRAD", "OMII", "SAV2", "CORR?", "SOUPOFF"),
        ],
        bus.commands,
    )
