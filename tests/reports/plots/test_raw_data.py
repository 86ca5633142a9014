from dataclasses import replace

import numpy as np
import pytest
from places import KNOWN, REAL, needs_real_data

from bjtbench.measurements import Status, Sweep, read
from bjtbench.reports.plots.raw_data import plots_of, single_reading


def measured(plot):
    return {series.label: series for series in plot.series if series.kind == "measured"}


@pytest.mark.parametrize(
    ("file", "axes"),
    [
        ("npn/forward_gummel.csv", [("|VBE|", "Current")]),
        ("npn/reverse_gummel.csv", [("|VBC|", "Current")]),
        ("npn/forward_output.csv", [("VCE", "IC")]),
        ("npn/reverse_output.csv", [("VEC", "IE")]),
        ("npn/flyback.csv", [("IB", "Current"), ("IB", "VB"), ("IB", "VC")]),
        ("npn/cv_bc.csv", [("VBC", "Capacitance")]),
        ("npn/open.s2p", [("Frequency", "Magnitude")]),
        ("npn/reverse_s.mdm", [("Frequency", "Magnitude"), ("Frequency", "|h21|")]),
        ("integrated_npn/substrate_gummel.csv", [("|VBE|", "Current"), ("|VBE|", "VC")]),
        ("high_voltage_npn/quasi_saturation.csv", [("|IB|", "Current")]),
    ],
)
def test_each_kind_of_measurement_gets_its_usual_plot(file, axes):
    assert [(p.x.label, p.y.label) for p in plots_of("step", read(KNOWN / file))] == axes


def test_a_pnp_gummel_plot_is_upright_and_marks_flagged_readings():
    sweep = read(KNOWN / "lateral_pnp" / "gummel_active.csv")
    flags = np.where(np.arange(len(sweep)) == 5, Status.OSCILLATION, 0)
    (plot,) = plots_of("step", replace(sweep, status={"ic": flags}))
    assert plot.y.log and measured(plot)["|IC|"].x.min() > 0
    (marked,) = (s for s in plot.series if s.kind == "masked" and s.group == "|IC|")
    assert marked.y.tolist() == [-sweep["ic"][5]]


def test_an_output_family_names_each_curve():
    (plot,) = plots_of("step", read(KNOWN / "npn" / "forward_output.csv"))
    assert list(measured(plot)) == [f"VBE = {mv} mV" for mv in (700, 750, 800, 850)]


def test_any_other_sweep_is_plotted_against_what_was_swept():
    vs = np.linspace(0, -3, 7)
    columns = {"vc": 0 * vs, "vs": vs, "ic": -vs / 1e3, "is": vs / 1e3}
    (plot,) = plots_of("step", Sweep(columns, forced=("vc", "vs")))
    assert plot.x.label == "VS"
    assert measured(plot)["IS"].y.tolist() == columns["is"].tolist()


@pytest.mark.filterwarnings("error")
def test_a_single_reading_is_a_table_and_no_plot():
    point = Sweep({"vc": [10.0], "ic": [1e-6]}, {"ic": [Status.COMPLIANCE]}, ("vc",))
    assert plots_of("step", point) == []
    assert single_reading(point) == [
        ("VC", "10 V", "forced"),
        ("IC", "> 1 µA", "measured, in compliance"),
    ]


@needs_real_data
@pytest.mark.filterwarnings("error")
def test_every_real_file_has_something_to_show():
    for path in REAL.rglob("*.mdm"):
        plots = plots_of("step", read(path))
        assert any(np.isfinite(s.x + s.y).any() for s in plots[0].series), path
