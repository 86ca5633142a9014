"""A sequence's own ``results``: values, uncertainties and bounds, wherever a method's appear."""

import math

import numpy as np
import pytest
from report_pages import Page, make_device
from stations import TWO_SWEEPS, Quiet, put

from bjtbench.extraction import Parameter, Result
from bjtbench.measurements import Provenance, Status, Sweep
from bjtbench.reports import write_report
from bjtbench.runner import extract_files, open_run, run
from bjtbench.runner.analysis.sequence_results import own_results
from bjtbench.runner.storage.method_results import MethodResult, summarise
from bjtbench.runner.storage.records import RunRecord
from bjtbench.runner.storage.wafer_table import tabulate

VT = 0.025865
ANALYZER = Provenance(instruments=("HEWLETT-PACKARD,4156C",))


def sweep(limited=None, forced=("vb", "vc", "ve"), **columns):
    """Return readings, of which the rows `limited` of IC are in compliance."""
    columns = dict(
        zip(columns, np.broadcast_arrays(*map(np.atleast_1d, columns.values())), strict=True)
    )
    columns["ve"] = np.zeros(len(columns["vc"]))
    status = np.zeros(len(columns["vc"]))
    status[limited if limited is not None else []] = Status.COMPLIANCE
    return Sweep(columns, {"ic": status}, forced, provenance=ANALYZER)


def work_out(data, found=None, **results):
    entries = {name: {"step": "s", **entry} for name, entry in results.items()}
    sequence = {"steps": [{"name": "s"}], "results": entries}
    record = RunRecord(sequence=sequence, files={"s": "s.csv"}, polarity="npn")
    return own_results(record, {"s": data}, found or {})[0].result


def one(data, value, **at):
    result = work_out(data, X={"value": value, "at": at})
    return result.parameters.get("X") or result.warnings[0]


def gummel(step=0.02):
    vb = np.arange(0.5, 0.9001, step)
    ic = 1e-16 * np.exp(vb / VT)
    return sweep(vb=vb, vc=1.0, ic=ic, ib=ic / 100 + 1e-14 * np.exp(vb / 2 / VT))


@pytest.mark.parametrize("step", [0.01, 0.05, 0.1])
@pytest.mark.parametrize("current", [1e-6, 3.3e-5, 1e-3])
def test_a_coarse_gummel_plot_is_interpolated_within_the_error_bar(step, current):
    vbe = VT * math.log(current / 1e-16)
    gain = current / (current / 100 + 1e-14 * math.exp(vbe / 2 / VT))
    for value, truth, most in (("vbe", vbe, 2e-4), ("ic / ib", gain, 0.02 * gain)):
        found = one(gummel(step), value, ic=current)
        assert abs(found.value - truth) < 3 * found.sigma and found.sigma < most


def test_a_local_slope_is_covered_by_its_error_bar():
    found = one(gummel(0.01), "slope(ic, vbe)", ic=1e-3)
    assert abs(found.value - 1e-3 / VT) < 3 * found.sigma < 0.15 / VT * 1e-3


def test_errors_of_one_reading_stay_correlated_through_other_results():
    results = {"HFE": {"value": "ic / ib"}, "ALPHA": {"value": "HFE / (1 + HFE)", "step": None}}
    found = work_out(sweep(vb=0.7, vc=1, ic=1e-3, ib=1e-5), **results).parameters
    assert found["ALPHA"].sigma == pytest.approx(found["HFE"].sigma / 101**2)


def test_a_family_gives_one_curve_or_one_point():
    vc, ib = np.tile([1.0, 2.0, 3.0], 2), np.repeat([1e-5, 2e-5], 3)
    data = sweep(forced=("ib", "vc", "ve"), vb=0.7, vc=vc, ib=ib, ic=100 * ib * (1 + vc / 50))
    assert one(data, "ic", ib=2e-5, vce=2.5).value == pytest.approx(2.1e-3)
    assert one(data, "ic", vce=2, ib=1e-5).value == pytest.approx(1.04e-3)
    assert one(data, "mean(ic) / slope(ic) - mean(vce)", ib=1e-5).value == pytest.approx(50)
    assert one(data, "max(ic)", vce=1).value == pytest.approx(2.04e-3)
    assert "no single curve" in one(data, "ic", ib=1.5e-5, vce=2.5)


def test_a_reading_in_compliance_is_a_bound_or_nothing():
    point = sweep([0], vb=0.8, vc=1, ic=1e-2, ib=1e-4)
    assert one(point, "ic").bound == "lower"
    assert (
        one(point, "-ic").bound == one(point, "1 / ic").bound == one(point, "vce").bound == "upper"
    )
    assert one(point, "vbe").bound is None
    assert "the collector is in compliance" in one(point, "ic / ib")
    curve = sweep([2], vb=0.8, vc=[1, 2, 3], ic=[1e-3, 2e-3, 1e-2], ib=1e-4)
    assert one(curve, "max(ic)").bound == one(curve, "mean(ic)").bound == "lower"
    assert one(curve, "min(ic)").bound is None
    assert one(curve, "ic", vce=2.5).bound == one(curve, "ic", vce=3).bound == "lower"
    assert "compliance" in one(curve, "slope(ic)")


@pytest.mark.parametrize("order", [1, -1])
def test_a_level_that_is_never_reached_gives_the_end_of_the_sweep_as_a_bound(order):
    leakage = np.random.default_rng(1).normal(0, 1e-14, 16)
    found = one(sweep(vb=0, vc=np.arange(16.0)[::order], ic=leakage), "vce", ic=5e-5)
    assert (found.value, found.bound) == (15, "lower")
    assert one(gummel(), "vbe", ic=1e-12).bound == "upper"
    assert "does not reach ic = 5 A" in one(gummel(), "ic / ib", ic=5)


def test_a_sharp_breakdown_lies_between_its_two_levels():
    data = sweep([3], vb=0, vc=[7, 7.1, 7.2, 7.3], ic=[1e-9, 2e-9, 5e-9, 2e-4])
    found = one(data, "vce", ic=5e-5)
    assert (found.value, found.sigma) == pytest.approx((7.25, 0.029), rel=0.01)
    found = one(data, "vce", ic=1e-3)
    assert (found.value, found.bound) == (7.2, "lower")


def test_a_level_of_the_wrong_sign_is_no_bound():
    assert "readings are positive. Check the sign" in one(gummel(), "vbe", ic=-1e-3)


def test_a_curve_that_has_turned_round_bounds_nothing_beyond_its_end():
    columns = {"vc": [5, 9, 8, 7], "ic": [1e-8, 1e-7, 1e-6, 1e-5]}
    data = Sweep({**columns, "vb": np.zeros(4), "ve": np.zeros(4)}, forced=("vb", "ic", "ve"))
    assert one(data, "vce", ic=3e-6).value == pytest.approx(7.5, abs=0.1)
    assert "turned round" in one(data, "vce", ic=1e-2)


def test_an_extreme_rests_only_on_readings_that_prove_it():
    # In compliance the current would be more and the voltage is less, so the power is anything.
    data = sweep([2], vb=[0.6, 0.7, 0.8], vc=5, ic=[1e-4, 1e-3, 1e-2], ib=1e-5)
    found = one(data, "max(ic * vce)")
    assert (found.value, found.bound) == (pytest.approx(5e-3), "lower")


def test_another_devices_result_in_percent_is_a_fraction():
    results = {"D": {"value": "left.DRIFT / 2", "step": None, "unit": "%"}}
    found = work_out(gummel(), {"left.DRIFT": Parameter(10.0, 1.0, "%")}, **results).parameters
    assert (found["D"].value, found["D"].sigma) == pytest.approx((5, 0.5))


def test_slopes_and_levels_beside_a_follower_and_a_search(tmp_path):
    text = """\
name: led
steps:
  - name: sat
    dc:
      base: {current: {from: 100 uA, to: 200 uA, points: 3}, compliance: 2 V}
      collector: {current: {follow: base, ratio: 10}, compliance: 2 V}
      emitter: &common {voltage: 0 V, compliance: 10 mA}
  - name: held
    dc:
      base: {voltage: {search: {ic: 1 mA}, from: 0.5 V, to: 1 V}, compliance: 1 mA}
      collector: {voltage: {values: [1 V, 2 V]}, compliance: 10 mA}
      emitter: *common
results:
  RATIO: {step: sat, value: slope(ic)}
  AT: {step: held, value: ic, at: {ic: 1 mA, vce: 2 V}}
"""
    (tmp_path / "s.yaml").write_text(text, encoding="utf-8")
    folder = run(tmp_path / "s.yaml", sim="bicmos_npn", out=tmp_path / "run", observer=Quiet())
    found = folder.results["parameters"]
    assert found["RATIO"]["value"] == pytest.approx(10)
    assert found["AT"]["value"] == pytest.approx(1e-3, rel=0.02) and "bound" not in found["AT"]


def test_a_quotient_of_noise_is_left_out():
    assert "zero within its uncertainty" in one(sweep(vb=0.2, vc=1, ic=1e-12, ib=1e-14), "ic / ib")


def test_a_methods_bound_stays_a_bound():
    found = {"RB": Parameter(50.0, 1.0, "ohm", "lower")}
    results = {"G": {"value": "1 / RB", "step": None}, "N": {"value": "TR", "step": None}}
    result = work_out(gummel(), found, **results)
    assert result.parameters["G"].bound == "upper" and "TR has no value" in result.warnings[-1]


@pytest.mark.parametrize(
    ("bound", "limits", "passes"),
    [
        ("lower", {"min": 5}, True),
        ("lower", {"min": 20}, False),
        ("lower", {"max": 20}, False),
        ("upper", {"max": 20}, True),
        ("upper", {"max": 5}, False),
        ("upper", {"min": 5}, False),
    ],
)
def test_a_bound_passes_only_a_limit_that_it_proves(bound, limits, passes):
    found = MethodResult("m", Result({"X": Parameter(10.0, 0.1, "V", bound)}), limits={"X": limits})
    assert summarise([found], simulated=False).passed == passes


TESTS = """\
name: tests
written_for: npn
parameters: {current: 1 mA}
steps:
  - include: forward_gummel
    with: {ve_start: -0.5 V, ve_stop: -0.9 V, ve_step: 20 mV}
results:
  HFE: {step: forward_gummel, value: ic / ib, at: {ic: $current}, min: 5}
  R: {step: forward_gummel, value: vbe / $current, at: {ic: $current}}
  SHARE: {value: HFE / BETA_MAX, unit: "%", max: 101 %}
  FAR: {step: forward_gummel, value: vbe, at: {ic: 1 A}, min: 0.8 V}
"""


@pytest.mark.parametrize("sim", ["bicmos_npn", "vertical_pnp"])
def test_one_file_serves_both_polarities_and_is_extracted_again(tmp_path, sim):
    (tmp_path / "s.yaml").write_text(TESTS, encoding="utf-8")
    folder = run(tmp_path / "s.yaml", sim=sim, out=tmp_path / "run", observer=Quiet())
    found = folder.results["parameters"]
    assert folder.results["pass"] and found["FAR"]["bound"] == "lower" and "bound" not in found["R"]
    assert 700 < found["R"]["value"] < 900 and found["R"]["unit"] == "ohm"
    assert 70 < found["SHARE"]["value"] <= 100.1
    for method, out in (("gummel", "again"), ("results", "own"), ("gummel", "run")):
        again = extract_files(method, [folder.path], out=tmp_path / out).results["parameters"]
        assert again["SHARE"] == found["SHARE"] and again["FAR"] == found["FAR"]


def test_a_wafer_keeps_bounds_out_of_its_statistics(tmp_path):
    (tmp_path / "s.yaml").write_text(TESTS.replace("  R:", "  #"), encoding="utf-8")
    (tmp_path / "w.yaml").write_text("{name: w, dies: [[0, 0], [1, 0]]}", encoding="utf-8")
    folder = run(
        tmp_path / "s.yaml",
        sim="wafer",
        wafer=tmp_path / "w.yaml",
        out=tmp_path / "run",
        observer=Quiet(),
    )
    assert list(folder.to_pandas()["FAR_bound"]) == ["lower", "lower"]
    assert folder.results["parameters"]["FAR"]["bound"] == "lower"
    counts = {row["parameter"]: row["count"] for row in folder.results["statistics"]}
    assert counts["HFE"] == 2 and "FAR" not in counts
    page = Page(write_report(next(folder.sites()).path))
    assert page.row("FAR")[1].startswith("> ")


def test_a_search_that_a_compliance_holds_at_its_target_gives_no_value_and_no_pass(tmp_path):
    text = """\
name: held
steps:
  - name: active
    dc:
      base: {voltage: {search: {ic: 1 mA}, from: 0.95 V, to: 1 V}, compliance: 1 mA}
      collector: {voltage: 2 V, compliance: 10 mA}
      emitter: {voltage: 0 V, compliance: 1.012 mA}
results: {VB: {step: active, value: vb}}
"""
    wafer = put(tmp_path / "w.yaml", {"name": "w", "dies": [[0, 0]]})
    files = {"sim": "wafer", "wafer": wafer, "out": tmp_path / "run"}
    (site,) = run(put(tmp_path / "s.yaml", text), **files).to_pandas().itertuples()
    assert site.status == "refused" and "a compliance holds the reading" in site.reason


def test_a_sequence_that_asks_for_nothing_gets_its_single_readings(tmp_path):
    text = """\
name: spot
steps:
  - name: vcesat
    dc:
      collector: {current: 1 mA, compliance: 2 V}
      base: {current: 100 uA, compliance: 2 V}
      emitter: {voltage: 0 V, compliance: 10 mA}
"""
    (tmp_path / "s.yaml").write_text(text, encoding="utf-8")
    folder = run(tmp_path / "s.yaml", sim="bicmos_npn", out=tmp_path / "run", observer=Quiet())
    assert set(folder.results["parameters"]) == {"vcesat_VB", "vcesat_VC", "vcesat_IE"}
    assert 0.02 < folder.results["parameters"]["vcesat_VC"]["value"] < 0.4


def test_a_second_use_of_a_method_does_not_replace_the_first(tmp_path):
    (tmp_path / "s.yaml").write_text(
        TWO_SWEEPS + "  - {method: gummel, steps: [second]}\n", encoding="utf-8"
    )
    folder = run(tmp_path / "s.yaml", sim="bicmos_npn", out=tmp_path / "run", observer=Quiet())
    found = folder.results["parameters"]
    assert found["first_IS"]["value"] != found["IS"]["value"]
    assert extract_files("gummel", [folder.path], out=folder.path).results["parameters"] == found


def test_the_stress_sequence_finds_no_drift_in_a_device_that_does_not_age(tmp_path):
    found = run("stress", sim="bicmos_npn", out=tmp_path, observer=Quiet()).results["parameters"]
    for name, most in (("HFE_DRIFT", 0.5), ("VBE_DRIFT", 1e-3)):  # the 4145 sets 1 mV steps
        assert abs(found[name]["value"]) < 3 * found[name]["sigma"] < 3 * most
    assert found["before_BETA_MAX"]["value"] == pytest.approx(
        found["after_BETA_MAX"]["value"], 0.01
    )


@pytest.mark.parametrize(("bounds", "mean", "bound"), [(1, 10, None), (5, 12.5, "lower")])
def test_a_mean_is_a_bound_where_many_sites_have_only_one(tmp_path, bounds, mean, bound):
    for site in range(10):
        found = Parameter(15.0, 0.1, "V", "lower") if site < bounds else Parameter(10.0, 0.1, "V")
        results = [MethodResult("m", Result({"BV": found}))]
        make_device(tmp_path / "sites" / str(site), results, kind="site", site={})
    entry = tabulate(open_run(make_device(tmp_path, []))).parameters["BV"]
    assert (entry.value, entry.bound) == (mean, bound)
