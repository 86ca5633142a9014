from dataclasses import replace

import gummel_strays
import numpy as np
import pytest
import rf
from places import DATA, REAL, needs_ngspice, needs_real_data
from pytest import approx
from rf import edited, known, other_polarity, real, values, warned

from bjtbench.extraction import Parameter, extract
from bjtbench.measurements import BjtbenchError, Provenance, Status, Sweep, data_files, read

GUMMEL = known("forward_gummel")
CLEAN = values(extract("gummel", [GUMMEL]))


def test_known_answers():
    result = extract("gummel", [GUMMEL])
    assert CLEAN["IS"] == approx(rf.TRUTH["IS"], rel=0.02, abs=0)
    assert CLEAN["NF"] == approx(rf.TRUTH["NF"], rel=0.008)
    assert CLEAN["BETA_MAX"] == approx((GUMMEL["ic"] / GUMMEL["ib"]).max(), rel=1e-3)
    assert not result.warnings
    assert {series.kind for series in result.plots[0].series} == {"measured", "masked", "fit"}


def test_a_known_early_voltage_is_corrected_for():
    var = {"VAR": Parameter(rf.TRUTH["VAR"], 0.01, "V")}
    nf = extract("gummel", [GUMMEL], known=var).parameters["NF"]
    assert nf.value == approx(rf.TRUTH["NF"], rel=5e-4)
    assert nf.sigma < 1e-3


@needs_ngspice
@pytest.mark.parametrize("seed", range(20))
def test_random_devices(seed):
    device = rf.random_device(seed)
    result = extract("gummel", [rf.gummel(device, (-1) ** seed, seed=seed, lead=seed % 3 * 2.0)])
    for name, tolerance in (("IS", 0.03), ("NF", 0.01)):
        found = result.parameters[name]
        assert abs(found.value - device[name]) < min(tolerance * device[name], 2.5 * found.sigma)


def test_every_form_of_one_sweep_gives_the_same():
    rows = np.arange(len(GUMMEL))
    zero = 0 * GUMMEL["vb"]
    for form in (
        other_polarity(GUMMEL),
        GUMMEL.take(rows[::-1]),
        GUMMEL.take(np.r_[rows, rows[::-1]]),
        edited(GUMMEL, vb=zero, vc=zero, ve=-GUMMEL["vb"]),
        edited(GUMMEL, vc=None, ve=None, ie=None),
        edited(GUMMEL, ic=None),
    ):
        assert values(extract("gummel", [form])) == approx(CLEAN, rel=3e-3, abs=0)


def test_the_window_can_be_set():
    result = extract("gummel", [GUMMEL], {"vbe_min": "500 mV", "vbe_max": "0.6 V"})
    assert result.plots[0].window == approx((0.5, 0.6))
    assert result.selections[0].used == tuple(range(20, 31))


def test_rounded_readings_do_not_bend_the_line():
    rounded = edited(GUMMEL, ib=GUMMEL["ib"].round(9), ic=GUMMEL["ic"].round(9), ie=None)
    found = values(extract("gummel", [rounded]))
    assert (found["NF"], found["BETA_MAX"]) == approx((CLEAN["NF"], CLEAN["BETA_MAX"]), rel=0.01)


def field(name, **settings):
    return extract("gummel", [read(DATA / "field" / name)], settings)


def test_an_offset_on_the_base_current_does_not_lift_the_gain():
    found = field("beta-max-offset/gummel.csv").parameters["BETA_MAX"]
    assert (found.value, found.bound) == (approx(108.9, abs=0.1), None)


@pytest.mark.parametrize("name", ["flat_limit", "noisy_limit"])
def test_a_long_stretch_in_compliance_is_left_out(name):
    result = field(f"long-clip/{name}.csv", vaf=60)
    assert values(result)["IS"] == approx(4e-15, rel=0.025, abs=0)
    assert values(result)["NF"] == approx(1, abs=0.002)
    assert result.selections[0].left_out["in compliance"] == tuple(range(78, 501))
    assert warned(result, "423 of 501 points are in compliance")
    assert not warned(result, "forward biased")


def test_liquid_nitrogen():
    found = field("cryogenic/gummel_77K.csv").parameters
    assert found["IS"].value == approx(3e-62, rel=0.03, abs=0)
    assert found["NF"].value == approx(1.05, abs=0.001)
    assert found["BETA_MAX"].bound == "lower"  # BF is 600, and the sweep ends at 360


def test_random_offsets_leakage_limits_and_temperatures():
    table = [gummel_strays.errors(seed) for seed in range(1000, 1040)]
    for name, median in (("IS", 0.02), ("NF", 0.001), ("BETA_MAX", 0.003)):
        size, sigmas = np.abs([row[name] for row in table]).T
        assert np.median(size) < median, name
        assert not np.any((size > 0.05) & (sigmas > 3)), name


def test_a_gain_that_peaks_outside_the_sweep_is_a_bound():
    for rows, end in ((slice(0, 35), "at the last"), (slice(52, None), "towards the first")):
        result = extract("gummel", [GUMMEL.take(rows)])
        assert result.parameters["BETA_MAX"].bound == "lower"
        assert warned(result, f"still rising {end}")


def test_doubts_are_warnings():
    assert warned(extract("gummel", [edited(GUMMEL, ib=None, ie=None)]), "no BETA_MAX")
    assert warned(extract("gummel", [GUMMEL, replace(GUMMEL)]), "same bias")
    assert warned(extract("gummel", [GUMMEL], {"temperature": "125 degC"}), "far from 1")


VBE, IB, IC = GUMMEL["vb"], GUMMEL["ib"], GUMMEL["ic"]
NOISE = np.random.default_rng(0).normal(0, 2e-13, (2, len(VBE)))


@pytest.mark.parametrize(
    ("ib", "ic", "cause"),
    [
        (NOISE[0], NOISE[1], "device is open"),
        (NOISE[0] + 1e-12 * VBE, NOISE[1] + 1e-12 * VBE, "device is open"),
        (0 * VBE, 0 * VBE, "device is open"),
        (IB + IC / 3, NOISE[1], "collector is open"),
        (VBE / 100, IC, "base and emitter are shorted"),
        (IB, IC + VBE / 100, "device is shorted"),
        (IB, np.minimum(VBE / 20, 0.02), "shorted"),
        (NOISE[0], IC, "diode-connected"),
    ],
)
@pytest.mark.parametrize("mirror", [lambda sweep: sweep, other_polarity])
def test_a_dead_device_is_refused_by_cause(ib, ic, cause, mirror):
    with pytest.raises(BjtbenchError, match=cause):
        extract("gummel", [mirror(Sweep({"vb": VBE, "vc": VBE, "ib": ib, "ic": ic}))])


def test_a_sweep_in_compliance_or_too_short_is_refused():
    with pytest.raises(BjtbenchError, match="most points are in compliance"):
        extract("gummel", [replace(GUMMEL, status={"ie": (VBE > 0.32) * Status.COMPLIANCE})])
    with pytest.raises(BjtbenchError, match="too few points"):
        extract("gummel", [GUMMEL.take(slice(30, 33))])


@needs_real_data
@pytest.mark.parametrize(
    ("pattern", "nf", "beta"),
    [
        ("ihp*/HBT/*T03/fg_vcb0_*", 1.017, 799),
        ("ihp*/HBT/*T04/fg_vcb0_*", 1.016, 747),
        ("ihp*/pnpMPA/fg_vcb0*DUT2.mdm", 0.997, 1.05),
        ("ihp*/pnpMPA/fg_vcb0*DUT7.mdm", 0.993, 1.15),
        ("ihp*/pnpMPA/fg_vcb0*DUT10.mdm", 1.002, 1.18),
        ("sky130/pnp/*4_5_fgummel*", 1.110, 6.5),
        ("sky130/pnp/*2_3_fgummel*", 1.108, 6.9),
        ("sky130/npn/*fgummel*", 1.026, 85),  # the plateau; one noisy point reads 89
    ],
)
def test_real_devices_against_lines_through_fixed_windows(pattern, nf, beta):
    found = values(extract("gummel", [real(pattern)]))
    assert found["NF"] == approx(nf, rel=0.025)
    assert found["BETA_MAX"] == approx(beta, rel=0.01)


@needs_real_data
def test_real_folders_avalanche_and_the_diode_connected_device():
    folder = [read(path) for path in data_files(REAL / "ihp-sg13g2/HBT/npn13g2_T03")]
    result = extract("gummel", folder, pick=True)
    assert "fg_vcb0_" in result.selections[0].source
    assert not result.warnings
    assert warned(extract("gummel", [real("ihp*/HBT/*T03/fg_vcb05*")]), "avalanche")
    with pytest.raises(BjtbenchError, match="diode-connected"):
        extract("gummel", [real("sky130/pnp/*1_10_fgummel*")])


def cold_plot(kelvin, vbe, **origin):
    """An HBT whose gain rises to the end of the sweep."""
    slope = 1 / (8.617e-5 * kelvin)
    ic = 1e-2 * np.exp((vbe - vbe.max()) * slope)
    columns = {"vb": vbe, "vc": vbe, "ve": 0 * vbe, "ic": ic, "ib": 1e-5 * (ic / 1e-2) ** 0.7}
    return Sweep(columns, provenance=Provenance("cold", **origin))


@pytest.mark.parametrize("points", [60, 4001])
@pytest.mark.parametrize("double", [False, True])
def test_a_gain_that_still_rises_is_a_bound_however_it_was_swept(points, double):
    vbe = np.linspace(0.9, 1.02, points)
    plot = cold_plot(85, np.r_[vbe, vbe[::-1]] if double else vbe, temperature=77)
    assert extract("gummel", plot).parameters["BETA_MAX"].bound == "lower"


@pytest.mark.parametrize("method", ["gummel", "gummel-poon"])
@pytest.mark.parametrize("kelvin", [77, 200])
def test_a_temperature_that_the_slope_rules_out_is_refused(method, kelvin):
    vbe = np.linspace(1.0 - kelvin / 600, 1.0, 61)
    with pytest.raises(BjtbenchError, match=rf"too steeply for 300.15 K.* about {kelvin} K"):
        extract(method, cold_plot(kelvin, vbe))
    mdm = cold_plot(kelvin, vbe, temperature=kelvin + 273.15, header=f'TEMP "{kelvin}"')
    with pytest.raises(BjtbenchError, match=f"TEMP of {kelvin} .*--set temperature={kelvin}K"):
        extract(method, mdm)


def test_a_slope_that_tunnelling_limits_at_4_kelvin_is_no_short():
    result = extract("gummel", cold_plot(45, np.linspace(0.95, 1.02, 61)), {"temperature": "4.5 K"})
    assert result.parameters["NF"].value == approx(10, rel=1e-3)


def test_a_straight_stretch_that_is_flatter_than_the_rest_has_a_wide_error_bar():
    vbe = np.linspace(0.3, 0.7, 401)
    flattened = vbe - 0.1 * np.maximum(vbe - 0.55, 0)  # as by the shunt of an SMU's upper range
    noise = np.where(vbe < 0.55, 0.02, 0.0) * np.random.default_rng(0).normal(size=len(vbe))
    ic = 1e-14 * np.exp(flattened / 0.025865) * (1 + noise)
    found = extract("gummel", Sweep({"vb": vbe, "ic": ic})).parameters
    assert abs(found["NF"].value - 1) < 3 * found["NF"].sigma
    assert abs(found["IS"].value - 1e-14) < 3 * found["IS"].sigma
