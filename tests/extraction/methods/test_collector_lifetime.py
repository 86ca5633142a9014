import numpy as np
import papers
import pytest
from non_ideal import QUICK_CASES, result_of, truth_of
from papers import HIGH_VOLTAGE, changed, plotted, values

from bjtbench.extraction import ExtractionError, extract
from bjtbench.extraction.methods.collector_lifetime import intercept_lifetime
from bjtbench.measurements import read
from bjtbench.measurements.errors import UsageError
from bjtbench.models.quasi_saturation import knee_current

(SWEEP,), TRUTH = papers.known("high_voltage_npn", "quasi_saturation")
ALL = {name: value for name, value in TRUTH.items() if name.islower()}
LEAST = {"collector_width": "300 um", "diffusion_coefficient": "24 cm^2/s"}


def run(sweep=SWEEP, settings=LEAST, **more):
    """Extract with the paper's straight profile, which the sweeps of `papers` follow."""
    return extract("collector-lifetime", [sweep], settings | {"profile": "linear"} | more)


def measured(low=1e-5, high=3e-2, **device):
    sweep = papers.quasi_saturation(HIGH_VOLTAGE | device, low, high)
    return papers.noisy(sweep, np.random.default_rng(1))


def test_known_answers():
    result = run(settings=ALL)
    found = values(result)
    assert found["TAU_V"] == pytest.approx(TRUTH["TAU_V"], rel=0.002)
    assert found["I0"] == pytest.approx(TRUTH["I0"], rel=0.005)
    assert 1.06 < found["TAU_V_paper"] / TRUTH["TAU_V"] < 1.10  # the line is only an asymptote
    assert result.warnings == ()


@pytest.mark.parametrize(("hfe0", "intercept"), [(100, 18.6e-3), (52, 9.9e-3)])
def test_the_papers_table(hfe0, intercept):
    q = knee_current(300e-6, 6.25e-8, 1e20, 24e-4)
    assert q == pytest.approx(0.256e-3, abs=0.5e-6)
    tau = intercept_lifetime(intercept, q, hfe0, 300e-6, 24e-4)
    assert tau == pytest.approx(13.2e-6, abs=0.05e-6)


@pytest.mark.parametrize("hfe0", [100, 52])
@pytest.mark.parametrize("onset", [40e-6, 160e-6])  # it goes as VCE
def test_the_lifetime_depends_on_neither_the_emitter_nor_vce(hfe0, onset):
    result = run(measured(TAU_V=13.2e-6, hfe0=hfe0, I0=onset))
    found = values(result)
    del found["TAU_V_paper"]
    expected = {"TAU_V": 13.2e-6, "HFE0": hfe0, "I0": onset, "Q": 0.2563e-3}
    assert found == pytest.approx(expected, rel=0.002)
    assert result.warnings == ()


def test_the_modulated_width_is_reported_against_ic():
    width = plotted(run(settings=ALL), "modulated_width", "from hFE")
    assert width.y == pytest.approx(300e-6 * (1 - TRUTH["I0"] / width.x), rel=0.002)


def test_without_a_plateau_or_hfe0_the_uncertainty_grows():
    result = run()
    tau = result.parameters["TAU_V"]
    assert abs(tau.value - TRUTH["TAU_V"]) < tau.sigma
    assert tau.sigma > 0.01 * tau.value
    assert "HFE0" not in result.parameters
    assert "does not determine HFE0" in result.warnings[0]


def test_the_noise_of_a_fixed_range_is_averaged_not_refused():
    sweep = measured()
    noise = np.random.default_rng(2).normal(0, 15e-6, len(sweep))
    tau = run(changed(sweep, ic=sweep["ic"] + noise)).parameters["TAU_V"]
    assert abs(tau.value - TRUTH["TAU_V"]) < 2 * tau.sigma < 0.03 * tau.value


def test_a_gain_that_still_rises_at_low_current_is_left_out():
    sweep = measured(low=1e-8)
    result = run(changed(sweep, ib=sweep["ib"] + 1e-6 * np.sqrt(sweep["ic"])))
    assert 0 in result.selections[0].left_out["the gain is still rising"]
    assert values(result)["TAU_V"] == pytest.approx(TRUTH["TAU_V"], rel=0.005)


def test_settings_override_the_windows():
    result = run(settings=ALL, ic_max="20 mA", line_ic_min="10 mA")
    assert SWEEP["ic"][max(result.selections[0].used)] < 20e-3
    assert values(result)["TAU_V_paper"] < values(run(settings=ALL))["TAU_V_paper"]


def test_settings_that_the_sweep_contradicts_are_doubted():
    assert "the sweep shows 75.8" in run(measured(), hfe0=50).warnings[0]
    in_centimetres = run(settings=ALL, gummel_number=1e12)
    assert "The slope gives Q = 256 uA" in in_centimetres.warnings[0]
    assert values(in_centimetres)["TAU_V"] == pytest.approx(TRUTH["TAU_V"], rel=0.002)


def test_the_width_and_diffusion_coefficient_are_required():
    with pytest.raises(UsageError, match="needs the setting diffusion_coefficient"):
        run(settings={"collector_width": "300 um"})


def high_injection():
    ic = np.geomspace(1e-6, 5e-2, 60)
    return papers.sweep_of({"vc": 5.0, "ve": 0.0, "ib": ic / 100 * (1 + ic / 1e-3), "ic": ic})


@pytest.mark.parametrize(
    ("sweep", "cause"),
    [
        (measured(high=8e-5), "never reaches quasi-saturation"),
        (measured(high=2e-4), "never reaches full quasi-saturation"),
        (high_injection(), "never reaches quasi-saturation"),
        (changed(SWEEP, ic=np.minimum(SWEEP["ic"], 1e-3)), "most points are in compliance"),
        (changed(SWEEP, vc=np.repeat([5.0, 10.0], 30)), "VCE is not constant"),
        (
            changed(SWEEP, ib=SWEEP["ib"] * (1 + 0.7 * (SWEEP["ic"] > 2e-3)), ie=None),
            "equation misses",
        ),
    ],
)
@pytest.mark.parametrize("profile", ["linear", "ambipolar"])
def test_unfit_data_is_refused_by_its_cause(sweep, cause, profile):
    with pytest.raises(ExtractionError, match=cause):
        run(sweep, profile=profile)


SHALLOW, SHORT_LIVED = QUICK_CASES / "tau_paper", QUICK_CASES / "tau_300um_5us"
DEEP = QUICK_CASES / "tau_120um_3us_far"


@pytest.mark.parametrize("case", [SHALLOW, SHORT_LIVED], ids=lambda case: case.name)
def test_the_ambipolar_profile_gives_the_lifetime_of_a_drift_diffusion_transistor(case):
    true = truth_of(case)["truth"]["TAU_V"]
    ambipolar, straight = result_of(case), result_of(case, profile="linear")
    tau = ambipolar.parameters["TAU_V"]
    assert (tau.value, tau.bound) == (pytest.approx(true, rel=0.03), None)
    assert "effective lifetime" in ambipolar.notes[0]
    assert ambipolar.warnings == ()
    assert values(straight)["TAU_V"] < 0.9 * true
    assert values(ambipolar).get("TAU_V_paper") == values(straight).get("TAU_V_paper")


def test_a_thin_collector_gives_a_bound_until_the_depth_of_its_base_is_known():
    true = truth_of(DEEP)["truth"]["TAU_V"]
    alone = result_of(DEEP).parameters["TAU_V"]
    assert alone.bound == "lower"
    assert 0.75 * true < alone.value < 0.85 * true
    known = result_of(DEEP, base_depth="12 um").parameters["TAU_V"]
    assert known.bound is None
    assert abs(known.value - true) < known.sigma < 0.1 * true
    with pytest.raises(UsageError, match="'base_depth' must not be negative"):
        result_of(DEEP, base_depth="-1 um")


def test_a_pnp_takes_the_inverse_mobility_ratio():
    pnp = papers.mirrored(read(SHALLOW / "quasi_saturation.csv"))
    found = extract("collector-lifetime", [pnp], truth_of(SHALLOW)["settings"])
    assert values(found) == pytest.approx(values(result_of(SHALLOW, mobility_ratio=1 / 3)))


def test_a_sweep_that_was_computed_from_the_straight_profile_is_recognised():
    assert "set 'profile=linear'" in run(measured(), profile="ambipolar").warnings[0]


def test_the_loss_of_most_points_is_reported():
    sweep = measured()
    gaps = changed(sweep, ic=np.where(np.arange(len(sweep)) % 3, np.nan, sweep["ic"]))
    assert "most points are left out: 20 of 60 points usable" in run(gaps).warnings[0]
