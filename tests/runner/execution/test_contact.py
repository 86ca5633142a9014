"""The contact check of a single device, and telling dead dies from a broken probe."""

import pytest
from stations import OUTPUT_CURVES, TWO_SWEEPS, Quiet, benches, put, shipped_config, station
from typer.testing import CliRunner

from bjtbench.cli.commands import app
from bjtbench.measurements import BjtbenchError, UsageError
from bjtbench.runner import check, open_run, replay, resume, run
from bjtbench.simulation import Fault

GROUNDED = {"emitter": "ground", "base": 1, "collector": 2, "substrate": 3}
SHORT = "name: short\nwritten_for: npn\nsteps:\n- name: one\n  dc:\n"
SHORT += "    base: {voltage: 0.7 V, compliance: 1 uA}\n"
SHORT += "    collector: {voltage: 0.7 V, compliance: 1 uA}\n"
SHORT += "    emitter: {voltage: 0 V, compliance: 1 uA}\n"


def config(tmp_path, name="bicmos_npn", **changes):
    return put(tmp_path / "config.yaml", shipped_config(name) | changes)


def open_probe(terminal, **more):
    return [{"kind": "open_probe", "terminal": terminal, **more}]


def wired(tmp_path, wiring, analyzer="HP4156C", **changes):
    data = station(analyzer, **changes)
    data["dc_analyzer"]["wiring"] = wiring or data["dc_analyzer"]["wiring"]
    return put(tmp_path / "station.yaml", data)


@pytest.mark.parametrize(
    ("sequence", "sim", "settings", "words"),
    [
        ("gummel_poon", {"faults": open_probe("base")}, {}, "the base probe is open"),
        ("gummel_poon", {"name": "vertical_pnp"}, {"polarity": "npn"}, "--set polarity=pnp"),
        ("delta_isub", {"name": "lateral_pnp"}, {"polarity": "npn"}, "--set polarity=pnp"),
        ("reverse_h21", {}, {"polarity": "pnp"}, "--set polarity=npn"),
        ("reverse_h21", {"faults": open_probe("emitter")}, {}, "the emitter probe is open"),
        ("forward_gummel", {"wafer": {"shorted": [[0, 0]]}}, {}, "the base is shorted"),
    ],
)
def test_nothing_is_swept_through_a_bad_contact(tmp_path, sequence, sim, settings, words):
    with benches() as made, pytest.raises(BjtbenchError, match=words) as stopped:
        run(sequence, sim=config(tmp_path, **sim), settings=settings, out=tmp_path / "out")
    assert not isinstance(stopped.value, UsageError)
    assert open_run(tmp_path / "out").data_paths() == {}
    assert made[0].outputs_on() == made[0].violations == []


@pytest.mark.parametrize(
    ("name", "wiring", "analyzer", "terminal"),
    [
        ("bicmos_npn", None, "HP4145B", "collector"),
        ("vertical_pnp", GROUNDED, "HP4155A", "emitter"),
        ("vertical_pnp", GROUNDED, "HP4155A", "base"),
        (
            "lateral_pnp",
            {"emitter": 1, "base": 2, "collector": 3, "substrate": "ground"},
            "HP4156C",
            "emitter",
        ),
    ],
)
def test_the_open_probe_is_named_and_the_run_resumes(tmp_path, name, wiring, analyzer, terminal):
    files = {"station": wired(tmp_path, wiring, analyzer), "out": tmp_path / "out"}
    sim = config(tmp_path, name, faults=open_probe(terminal))
    with pytest.raises(BjtbenchError, match=f"the {terminal} probe is open"):
        run(put(tmp_path / "seq.yaml", SHORT), sim=sim, observer=Quiet(), **files)
    with pytest.raises(BjtbenchError, match=f"the {terminal} probe is open"):
        resume(tmp_path / "out", observer=Quiet())
    config(tmp_path, name)
    assert list(resume(tmp_path / "out", observer=Quiet()).measurements()) == ["one"]


@pytest.mark.parametrize("saturation", ["1e-6 A", "1e-28 A"], ids=["germanium", "wide gap"])
def test_other_semiconductors_pass(tmp_path, saturation):
    device = {"polarity": "npn", "parameters": {"IS": saturation, "BF": 50}}
    sequence = put(tmp_path / "seq.yaml", SHORT.replace("0.7 V", "1.6 V"))
    folder = run(sequence, sim=config(tmp_path, device=device), out=tmp_path / "out")
    assert not any("ontact" in warning for warning in folder.results["warnings"])


@pytest.mark.parametrize(
    "changes",
    [
        {"limits": {t: {"voltage": 1, "current": 4e-6} for t in GROUNDED}},
        {"bias_tees": {"shunt": "20 kohm", "max_voltage": 30, "max_current": 0.2}},
    ],
    ids=["tight limits", "bleed resistors"],
)
def test_the_check_fits_the_station(tmp_path, changes):
    sequence, where = put(tmp_path / "seq.yaml", SHORT), wired(tmp_path, None, **changes)
    assert run(sequence, sim="bicmos_npn", station=where, out=tmp_path / "a").measurements()
    broken = config(tmp_path, faults=open_probe("collector"))
    with pytest.raises(BjtbenchError, match="the collector probe is open"):
        run(sequence, sim=broken, station=where, out=tmp_path / "b")


def test_limits_below_a_junctions_drop_leave_the_check_out_and_say_so(tmp_path):
    where = wired(tmp_path, None, limits={t: {"voltage": 0.7, "current": 1e-3} for t in GROUNDED})
    plan = check(put(tmp_path / "seq.yaml", SHORT), station=where)
    assert plan.contact is None
    assert "too low" in plan.notes[0]


@pytest.mark.parametrize(
    ("sim", "words"),
    [
        ({}, None),
        ({"name": "vertical_pnp"}, "wrong polarity"),
        ({"faults": open_probe("emitter")}, "the emitter probe is open"),
        ({"name": "vertical_pnp", "faults": open_probe("collector")}, "collector probe is open"),
    ],
)
def test_a_limit_below_a_junctions_drop_holds_for_either_polarity(tmp_path, sim, words):
    where = wired(tmp_path, None, junction_limits={"veb": 0.4})
    command = ["run", str(put(tmp_path / "seq.yaml", SHORT)), "--station", str(where)]
    command += ["--sim", str(config(tmp_path, **sim)), "--set", "polarity=npn", "--no-report"]
    with benches() as made:
        result = CliRunner().invoke(app, [*command, "--out", str(tmp_path / "out")])
    assert made[0].violations == []
    assert result.exit_code == bool(words) and (words or "") in " ".join(result.stderr.split())
    assert ("bjtbench resume" in result.stderr) == ("open" in (words or ""))


def test_the_check_is_harmless():
    for bias in check("gummel_poon", sim="bicmos_npn").contact.biases:
        for drive in bias.drives.values():
            level = abs(drive.levels).max()
            volts, amperes = (level, drive.compliance)[:: 1 if drive.quantity == "v" else -1]
            assert volts <= 2
            assert amperes <= 10e-6


@pytest.mark.parametrize(
    "sim", [{"faults": open_probe("collector")}, {"wafer": {"shorted": [[0, 0]]}}]
)
def test_resistors_diodes_and_dummies_still_run(tmp_path, sim):
    def warnings(name, text, **more):
        sequence, out = put(tmp_path / "seq.yaml", text), tmp_path / name
        folder = run(sequence, sim=config(tmp_path, **sim), out=out, observer=Quiet(), **more)
        assert folder.measurements()
        return [text for text in folder.results["warnings"] if "Contact check" in text]

    collector = "{voltage: 0.7 V, compliance: 1 uA}\n    emitter"
    assert not warnings("two", SHORT.replace(f"collector: {collector}", "emitter"))
    assert not warnings(
        "kelvin", SHORT.replace(collector, "{floating: true, compliance: 2}\n    emitter")
    )
    assert not warnings("dummy", SHORT.replace("  dc:", "  probes: open\n  dc:"))
    assert not warnings("off", SHORT, settings={"contact_check": "off"})
    assert warnings("unstated", OUTPUT_CURVES.replace("50 mV", "1 V"))


def test_a_dry_run_of_the_other_polarity_says_so(tmp_path):
    where = wired(tmp_path, None, polarity="pnp")
    notes = check("gummel_poon", station=where, sim="bicmos_npn").notes
    assert any("is PNP, but the simulated device's is NPN" in note for note in notes)
    assert not any(
        "polarity" in n for n in check("gummel_poon", station=where, sim="vertical_pnp").notes
    )


ROW = {"name": "row", "dies": [[x, 0] for x in range(-3, 4)]}


def run_row(tmp_path, dead=(), **changes):
    sim = config(tmp_path, "wafer", wafer={"open": [[x, 0] for x in dead]}, **changes)
    files = {"wafer": put(tmp_path / "map.yaml", ROW), "out": tmp_path / "out"}
    return run(put(tmp_path / "seq.yaml", TWO_SWEEPS), sim=sim, observer=Quiet(), **files)


@pytest.mark.parametrize("dead", [range(-3, 1), range(-2, 4)], ids=str)
def test_a_run_of_dead_dies_does_not_stop_the_wafer(tmp_path, dead):
    table = run_row(tmp_path, dead).to_pandas()
    assert list(table[table.status != "pass"].x) == list(dead)
    assert list(table.x) == list(range(-3, 4))


@pytest.mark.parametrize("breaks_on", [-3, 1])
def test_a_broken_probe_stops_the_wafer_and_costs_no_site(tmp_path, breaks_on):
    class Breaks(Quiet):
        def progress(self, site, step, done, total):
            if (site, step) == (f"x{breaks_on}_y0_device", "second"):
                made[0].inject(Fault(kind="open_probe", terminal="collector"))
            checks.append(step == "contact check")

    checks, out = [], tmp_path / "out"
    files = {"wafer": put(tmp_path / "map.yaml", ROW), "sim": config(tmp_path, "wafer", wafer={})}
    with benches() as made, pytest.raises(BjtbenchError, match="the collector probe is open"):
        run(put(tmp_path / "seq.yaml", TWO_SWEEPS), out=out, observer=Breaks(), **files)
    assert made[0].violations == made[0].outputs_on() == []
    assert sum(checks) <= breaks_on + 4 + 9  # three sites twice, and three others once
    folder = resume(out, observer=Quiet())
    assert folder.results["sites"]["pass"] == 7
    assert all(site.measurements()["second"]["ic"].max() > 1e-3 for site in folder.sites())
    assert (out / "_set_aside/2/sites" / f"x{breaks_on}_y0_device/second.csv").exists()
    again = replay(out, out=tmp_path / "again", observer=Quiet())
    assert again.results["parameters"] == folder.results["parameters"]


def test_a_broken_probe_ends_with_status_1_until_it_is_mended(tmp_path):
    sim = config(tmp_path, "wafer", faults=open_probe("base", after=300))
    options = [
        "--no-report",
        "--sim",
        str(sim),
        "--wafer",
        "demo_wafer",
        "--out",
        str(tmp_path / "w"),
    ]
    for command in (["run", "forward_gummel", *options], ["resume", options[-1], "--no-report"]):
        result = CliRunner().invoke(app, command)
        assert result.exit_code == 1
        assert "the base probe is open" in result.stderr
        assert "bjtbench resume" in result.stderr
        config(tmp_path, "wafer", faults=open_probe("base"))
    flagged = [s.path.name for s in open_run(tmp_path / "w").sites() if s.record["bad_contact"]]
    assert flagged in ([], ["x2_y-3_device"])  # that die is dead
