import json
import os
import shutil
import subprocess
import sys

import pytest
from places import KNOWN, ROOT
from stations import OUTPUT_CURVES, put, shipped_config
from typer.testing import CliRunner

from bjtbench.cli.commands import app
from bjtbench.measurements import read

NPN = KNOWN / "npn"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def bjtbench(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    assert "Traceback" not in result.output or "--debug" in arguments
    return result


def test_json_is_results_json_and_nothing_else(tmp_path):
    result = bjtbench("run", "reverse_h21", "--sim", "bicmos_npn", "--json")
    (folder,) = (tmp_path / "runs").iterdir()
    printed = json.loads(result.stdout)
    assert printed == json.loads((folder / "results.json").read_bytes())
    assert printed["format"] == 1
    assert set(printed["parameters"]["TR"]) == {"value", "sigma", "unit", "method"}
    assert "SIMULATED" in result.stderr
    assert "reverse_s" in result.stderr
    assert {"run.json", "report.html", "bus.jsonl", "open.s2p"} <= set(os.listdir(folder))


def test_check_prints_the_plan_its_limits_and_its_duration(tmp_path):
    text = bjtbench("check", "reverse_h21", "--sim", "bicmos_npn").stdout
    for words in ("SIMULATED", "-980 mV to -700 mV", "20 mA of 100 mA", "Duration: about"):
        assert words in text
    assert not list(tmp_path.iterdir())


def test_list_names_what_is_shipped():
    text = bjtbench("list").stdout
    for name in ("reverse_h21", "bicmos_npn", "demo_wafer", "collector-lifetime"):
        assert name in text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "reverse_h12", "--sim", "bicmos_npn"], "Did you mean 'reverse_h21'"),
        (["run", "reverse_h21", "--sim", "bicmos"], "Did you mean 'bicmos_npn'"),
        (["run", "reverse_h21"], "--station FILE"),
        (["run", "reverse_h21", "--station", "none.yaml"], "none.yaml: cannot be read"),
        (["run", "reverse_h21", "--sim", "integrated_npn"], "needs a 'network_analyzer'"),
        (["run", "reverse_h21", "--sim", "bicmos_npn", "--set", "power"], "not NAME=VALUE"),
        (["run", "reverse_h21", "--sim", "bicmos_npn", "--set", "temperature=27"], "27 degC"),
        (["extract", "gumel", NPN], "Did you mean 'gummel'"),
        (["extract", "gummel", "none.csv"], "none.csv: no such file"),
        (["extract", "gummel", f"foward_gummel={NPN / 'forward_gummel.csv'}"], "forward_gummel"),
        (["extract", "gummel", NPN, "--set", "temperature=3V"], "another kind"),
        (["resume", "."], "not a run folder"),
        (["report", "."], "not a run folder"),
        (["new", "staton"], "Did you mean 'station'"),
        (["list", "--plugin", "none.py"], "no such Python file"),
    ],
)
def test_bad_usage_exits_with_2_and_leaves_nothing(tmp_path, arguments, words):
    result = bjtbench(*arguments, status=2)
    assert words in result.stderr
    assert result.stdout == ""
    assert not list(tmp_path.iterdir())


def test_a_refusal_exits_with_1_and_still_prints_json():
    arguments = ("extract", "reverse-transit-time", NPN / "forward_gummel.csv", "--json")
    result = bjtbench(*arguments, "--no-report", status=1)
    assert json.loads(result.stdout)["parameters"] == {}
    assert "error: reverse-transit-time: " in result.stderr


def test_a_traceback_needs_debug():
    for arguments in (("--debug", "check", "none"), ("check", "none", "--debug")):
        assert "Traceback" in bjtbench(*arguments, status=2).stderr


def test_a_stopped_run_says_how_to_go_on(tmp_path):
    config = shipped_config("bicmos_npn")
    fault = {"kind": "unreachable", "instrument": "dc_analyzer", "command": "TI"}
    path = put(tmp_path / "config.yaml", config | {"faults": [fault]})
    errors = bjtbench("run", "reverse_h21", "--sim", path, "--out", "out", status=1).stderr
    assert "OUTPUTS MAY STILL BE ON" in errors
    assert "bjtbench resume out" in errors
    put(path, config)
    assert (
        "TR" in json.loads(bjtbench("resume", "out", "--json", "--no-report").stdout)["parameters"]
    )


def test_a_stopped_run_has_a_report_of_what_it_measured(tmp_path):
    fault = {"kind": "interlock", "command": "S22"}
    path = put(tmp_path / "config.yaml", shipped_config("bicmos_npn") | {"faults": [fault]})
    bjtbench("run", "reverse_h21", "--sim", path, "--out", "out", status=1)
    assert "stopped" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_extract_takes_roles_folders_and_runs(tmp_path):
    def tr(*sources):
        arguments = ("extract", "reverse-transit-time", *sources, "--json", "--no-report")
        return json.loads(bjtbench(*arguments).stdout)["parameters"]["TR"]["value"]

    files = {"reverse_s": "reverse_s.mdm", "open": "open.s2p", "short": "short.s2p"}
    assert tr(NPN) == tr(*(f"{role}={NPN / file}" for role, file in files.items()))
    ran = bjtbench(
        "run", "reverse_h21", "--sim", "bicmos_npn", "--out", "a", "--json", "--no-report"
    )
    assert tr("a") == json.loads(ran.stdout)["parameters"]["TR"]["value"]


def test_extract_adds_to_its_own_run_and_overwrites_nothing_else(tmp_path):
    bjtbench("run", "ft_sweep", "--sim", "bicmos_npn", "--out", "a", "--no-report")
    record = (tmp_path / "a" / "run.json").read_bytes()
    again = ("extract", "transit-frequency", "a", "--set", "spot_frequency=1GHz", "--no-report")
    assert "FT_MAX" in bjtbench(*again, "--out", "a").stdout
    assert (tmp_path / "a" / "run.json").read_bytes() == record
    assert "another run" in bjtbench("extract", "gummel", NPN, "--out", "a", status=2).stderr
    put(tmp_path / "model.lib", "* mine")
    assert "overwritten" in bjtbench("extract", "gummel", NPN, "--out", ".", status=2).stderr


def test_another_methods_result_is_merged_into_the_card(tmp_path):
    bjtbench("extract", "reverse-transit-time", NPN, "--out", "tr", "--no-report")
    tr = json.loads((tmp_path / "tr" / "results.json").read_bytes())["parameters"]["TR"]["value"]
    files = (NPN / "forward_gummel.csv", NPN / "forward_output.csv")
    bjtbench("extract", "gummel-poon", *files, "--merge", "tr", "--out", "gp", "--no-report")
    card = (tmp_path / "gp" / "model.lib").read_text(encoding="utf-8")
    assert float(card.split("TR=")[1].split()[0].rstrip(")")) == pytest.approx(tr, rel=1e-4)


def test_convert_with_a_column_map(tmp_path):
    put(tmp_path / "in.csv", "V2,V3,I3\n0.7,1,1.5\n0.71,1,2\n")
    columns = ("--column", "V2=vb", "--column", "V3=vc", "--column", "I3=ic:mA")
    bjtbench("convert", "in.csv", "out.mdm", *columns)
    assert read(tmp_path / "out.mdm")["ic"].tolist() == [1.5e-3, 2e-3]


def test_terminal_output_takes_text_as_text(tmp_path):
    text = OUTPUT_CURVES + '  - prompt: "[bold]:smile: [/nothing]"\n'
    assert "[bold]:smile: [/nothing]" in bjtbench("check", put(tmp_path / "s.yaml", text)).stdout


def test_station_commands_in_a_dry_run():
    assert "two-port correction is on" in bjtbench("doctor", "--sim", "bicmos_npn").stdout
    assert "outputs off (SIMULATED)" in bjtbench("off", "--sim", "bicmos_npn").stdout
    assert "SIMULATED" in bjtbench("calibrate", "ft_sweep", "--sim", "bicmos_npn").stdout


def process(*arguments, **options):
    command = [sys.executable, "-m", "bjtbench", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done


def test_help_imports_nothing_heavy():
    imported = process("--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    assert "typer" in imported
    assert not [name for name in ("numpy", "pydantic", "pyvisa") if name in imported]


EXAMPLES = ROOT / "examples"


def test_the_example_sequence_and_method():
    arguments = ("--sim", "bicmos_npn", "--plugin", EXAMPLES / "early_voltage.py", "--json")
    results = json.loads(process("run", EXAMPLES / "early_curves.yaml", *arguments).stdout)
    # SPICE's VAF of 52 V, less the reverse Early effect at VBE = 0.7 V.
    assert results["parameters"]["VA"]["value"] == pytest.approx(52 * (1 - 0.7 / 5.5), rel=0.02)
    assert results["pass"]


def install(folder, example, entry_points):
    shutil.copy(EXAMPLES / example, folder)
    (info := folder / "mine-1.dist-info").mkdir()
    put(info / "METADATA", "Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    put(info / "entry_points.txt", entry_points)


def test_the_example_method_through_an_entry_point(tmp_path):
    entry = "[bjtbench.methods]\nearly-voltage = early_voltage:METHOD\n"
    install(tmp_path, "early_voltage.py", entry)
    arguments = ("--sim", "bicmos_npn", "--json", "--no-report")
    results = json.loads(process("run", EXAMPLES / "early_curves.yaml", *arguments).stdout)
    assert results["parameters"]["VA"]["method"] == "early-voltage"


def test_the_example_driver_through_an_entry_point(tmp_path):
    install(tmp_path, "my_meter.py", "[bjtbench.drivers]\nmy-meter = my_meter:MODEL\n")
    files = (EXAMPLES / "emitter_junction.yaml", "--station", EXAMPLES / "my_meter_station.yaml")
    process("run", *files, "--sim", "bicmos_npn", "--out", "out", "--no-report")
    curve = read(tmp_path / "out" / "cv_be.csv")
    assert curve["c"][curve["vbe"] == 0] == pytest.approx(55e-15, rel=0.05)


def test_a_broken_plugin_is_named_with_its_line(tmp_path):
    plugin = put(tmp_path / "broken.py", "x = 1\n1 / 0\n")
    assert "broken.py:2: ZeroDivisionError" in bjtbench("list", "--plugin", plugin, status=2).stderr
