"""The four DC methods on devices that they have not seen."""

import numpy as np
import papers
import pytest
from places import needs_ngspice

from bjtbench.extraction import extract, methods

BASE, LIFETIME = "base-resistance", "collector-lifetime"
EMITTER, COLLECTOR = "lateral-emitter-resistance", "lateral-collector-resistance"


def spice(*case):
    return pytest.param(*case, marks=needs_ngspice)


@needs_ngspice
def test_the_nominal_devices_are_the_known_answers():
    lateral = papers.floating_voltages(papers.LATERAL) | papers.lateral_gummels(papers.LATERAL)
    devices = {
        "lateral_pnp": lateral,
        "integrated_npn": {"substrate_gummel": papers.substrate_gummel(papers.INTEGRATED)},
        "high_voltage_npn": {"quasi_saturation": papers.quasi_saturation(papers.HIGH_VOLTAGE)},
    }
    for folder, sweeps in devices.items():
        for ours, theirs in zip(sweeps.values(), papers.known(folder, *sweeps)[0], strict=True):
            for name in ours.columns:
                column = theirs[name]
                allowed = 2e-4 if name[0] == "v" else 3e-3 * (abs(column) + abs(ours["ib"])) + 1e-12
                assert np.all(abs(ours[name] - column) < allowed), (theirs.name, name)


@pytest.mark.parametrize(
    ("method", "options", "limits"),
    [
        spice(BASE, {}, {"RB": 0.005, "RBM": 0.005, "IRB": 0.02}),
        spice(EMITTER, {}, {"REV": 0.03, "REL": 0.01}),
        spice(COLLECTOR, {}, {"RC": 0.01}),
        spice(COLLECTOR, {"without": ["rb"]}, {"RC": 0.01}),
        (LIFETIME, {}, {"TAU_V": 0.002, "I0": 0.005}),
        (LIFETIME, {"without": ["hfe0"], "low": 1e-5}, {"TAU_V": 0.002, "I0": 0.005}),
    ],
)
def test_twenty_random_devices_of_both_polarities(method, options, limits):
    found, warnings = papers.survey(method, 20, **options)
    assert warnings == []
    for name, limit in limits.items():
        errors, sigmas = found[name]
        assert len(errors) == 20
        assert abs(errors).max() < limit, name
        assert np.mean(abs(errors) < 2 * sigmas) >= 0.9, name


@pytest.mark.parametrize(
    ("method", "options", "names", "widest"),
    [
        spice(BASE, {"voltage_step": 1e-3}, ["RB", "RBM"], 0.05),
        spice(BASE, {"parasitic": "ikf=10m"}, ["RBM", "IRB"], 0.03),
        spice(EMITTER, {"voltage_step": 1e-3}, ["REV", "REL"], 0.05),
        spice(EMITTER, {"main": "nf=1.01 nr=1.025 var=8 ikr=3m"}, ["REV", "REL"], 0.05),
        spice(EMITTER, {"parasitics": "ikf=10m"}, ["REV", "REL"], 0.05),
        spice(COLLECTOR, {"main": "ise=1e-14 isc=1e-14", "parasitics": "ikf=10m"}, ["RC"], 0.01),
        (LIFETIME, {"onset_fall": 0.025}, ["TAU_V", "I0"], 0.02),
    ],
)
def test_uncertainties_cover_coarse_readings_and_what_the_model_omits(
    method, options, names, widest
):
    found, _ = papers.survey(method, 8, **options)
    for name in names:
        errors, sigmas = found[name]
        assert np.sum(abs(errors) < 2 * sigmas) >= 7, name
        assert np.median(sigmas) < widest, name


@pytest.mark.parametrize("method", [spice(BASE), spice(EMITTER), spice(COLLECTOR), LIFETIME])
def test_a_descending_sweep_gives_the_same_whole_result(method):
    (first, *others), settings, _ = papers.random_case(method, 0)
    rising = extract(method, [first, *others], settings)
    falling = extract(method, [first.take(slice(None, None, -1)), *others], settings)
    assert papers.values(falling) == pytest.approx(papers.values(rising), rel=2e-3)
    for name, parameter in falling.parameters.items():
        assert parameter.unit == methods()[method].parameters[name]
    for selection, sweep in zip(falling.selections, [first, *others], strict=True):
        rows = [*selection.used, *(row for rows in selection.left_out.values() for row in rows)]
        assert sorted(rows) == list(range(len(sweep)))
    assert all(len(s.x) == len(s.y) > 0 for plot in falling.plots for s in plot.series)
