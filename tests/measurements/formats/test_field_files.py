"""Files as people have them, each with its right result. tests/data/field holds made-up devices."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from places import DATA
from typer.testing import CliRunner

from bjtbench.cli.commands import app
from bjtbench.extraction import extract
from bjtbench.measurements import DataError, data_files, read
from bjtbench.runner import extract_files

FIELD = DATA / "field"
ROOM = {"temperature": "27degC"}
DC_CARD = {"IS": 4e-15, "NF": 1.0, "BF": 150.0, "VAF": 60.0}


@pytest.fixture
def results(tmp_path):
    def results(method, name, settings=ROOM, **options):
        return extract_files(method, [FIELD / name], settings=settings, out=tmp_path, **options)

    return results


def assert_values(folder, expected, rtol=0.02):
    found = folder.results
    assert not found["errors"]
    for name, value in expected.items():
        assert_allclose(found["parameters"][name]["value"], value, rtol=rtol, err_msg=name)


def refusal(folder):
    (error,) = folder.results["errors"]
    return str(error)


def assert_control_gummel(sweep):
    control = read(FIELD / "control" / "gummel.csv")
    for name in ("vb", "ib", "ic"):
        assert_allclose(sweep[name], control[name], rtol=1e-6)
    found = extract("gummel", [sweep], ROOM).parameters
    assert_allclose([found["IS"].value, found["NF"].value], [4e-15, 1], rtol=0.01)


def assert_output_family(sweep):
    assert_allclose(sweep["ib"], np.repeat([5e-6, 10e-6, 15e-6, 20e-6], 39))
    assert_allclose(sweep["vc"], read(FIELD / "control" / "output.csv")["vc"])
    assert_allclose(sweep["ic"], read(FIELD / "control" / "output.csv")["ic"], rtol=0.002)


def convert(tmp_path, name, *options):
    arguments = ["convert", str(FIELD / name), str(tmp_path / "out.csv"), *options]
    outcome = CliRunner().invoke(app, arguments)
    assert outcome.exit_code == 0, outcome.output
    return read(tmp_path / "out.csv"), outcome.output


def test_easyexpert_s_synchronous_source(results):
    sweep = read(FIELD / "easyexpert-var1-prime" / "gummel_vcb10.csv")
    assert_allclose(sweep["vc"], sweep["vb"] + 10)
    assert sweep.compliance["ic"] == 0.05
    assert_values(results("gummel-poon", "easyexpert-var1-prime"), DC_CARD)


def test_mdm_with_its_temperature_in_kelvin(results):
    folder = results("gummel-poon", "mdm-kelvin/gummel.mdm", {})
    assert_values(folder, {"IS": 4e-15, "NF": 1.0, "BF": 150.0})
    assert folder.parsed_record.temperature == 300
    assert any("TEMP is 300 with no unit" in text for text in folder.results["warnings"])


@pytest.mark.parametrize(
    "name",
    [
        "control/z.s2p",
        "touchstone-y-h/h.s2p",
        "touchstone-y-h/y.s2p",
        *(f"touchstone-option-line/no_{word}.s2p" for word in ("format", "parameter")),
        *(f"touchstone-option-line/{order}.s2p" for order in ("other_order", "unit_last")),
    ],
)
def test_touchstone_of_any_kind_and_option_line(name):
    network, control = read(FIELD / name), read(FIELD / "control" / "one_bias.s2p")
    assert_allclose(network.frequency, control.frequency)
    assert_allclose(network.s, control.s, atol=2e-3)
    found = extract("transit-frequency", [network]).parameters
    assert_allclose(found["FT_MAX"].value, 8.79e9, rtol=0.01)


def test_minus_signs_in_names_make_a_pnp(results):
    folder = results("gummel-poon", "minus-in-name/pnp.csv")
    assert_values(folder, {"IS": 4e-15, "NF": 1.0, "BF": 150.0})
    assert ".model DUT PNP" in (folder.path / "model.lib").read_text("utf-8")


def test_a_minus_sign_tells_two_temperatures_apart(results):
    columns = {"IC T -40 (A)": "ic", "IB T -40 (A)": "ib"}
    cold = {"temperature": "-40degC"}
    folder = results("gummel", "minus-in-name/temperatures.csv", cold, columns=columns)
    assert_values(folder, {"IS": 1e-20, "NF": 1.0})


def test_a_touchstone_file_takes_its_bias_from_the_options(tmp_path):
    options = "--column", "ic=10mA", "--column", "vce=3"
    network, output = convert(tmp_path, "touchstone-bias-ignored/q.s2p", *options)
    assert (network.bias["ic"][0], network.bias["vce"][0]) == (0.01, 3)
    assert "warning" not in output


def test_convert_warns_of_an_option_that_has_no_effect(tmp_path):
    _, output = convert(tmp_path, "control/one_bias.s2p", "--column", "V3=vc")
    assert "--column V3=vc has no effect" in output


def test_a_folder_that_also_holds_another_test(results):
    folder = results("gummel", "easyexpert-folder")
    assert_values(folder, {"IS": 4e-15, "NF": 1.0}, rtol=0.01)
    assert any("Passed over resistor.csv" in text for text in folder.results["warnings"])


def test_a_curve_tracer_s_raw_samples(results):
    folder = results("gummel-poon", "tracer-samples/output.csv.gz")
    assert_values(folder, {"BF": 150, "VAF": 60}, rtol=0.05)


def test_columns_with_no_names_go_by_position(tmp_path):
    with pytest.raises(DataError, match="by position, as in --column 1=vb"):
        read(FIELD / "no-header" / "gummel.txt")
    options = "--column", "1=vb", "--column", "2=ib", "--column", "3=ic"
    assert_control_gummel(convert(tmp_path, "no-header/gummel.txt", *options)[0])
    assert_control_gummel(convert(tmp_path, "no-header/described.dat", *options)[0])


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("no-header/described.dat", None),
        ("simulator-text/ltspice_gummel.txt", {"v1": "vb"}),
        ("easyexpert-unit-row/gummel.csv", None),
    ],
)
def test_other_programs_gummel_plots(name, columns):
    assert_control_gummel(read(FIELD / name, columns=columns))


def test_keithley_s_curves_side_by_side(results):
    assert_output_family(read(FIELD / "side-by-side" / "clarius.xlsx"))
    assert_values(results("gummel-poon", "side-by-side/clarius.xlsx"), {"BF": 150, "VAF": 60})


def test_ltspice_s_steps():
    assert_output_family(read(FIELD / "simulator-text" / "ltspice_steps.txt"))


def test_ngspice_s_wrdata_and_print():
    written, printed = (
        read(FIELD / "simulator-text" / f"ngspice_{n}.txt") for n in ("wrdata", "print")
    )
    assert len(written) == 91
    assert set(written.columns) == set(printed.columns) == {"v-sweep", "vb", "ve", "ib", "ic", "ie"}
    assert_allclose(printed["ic"], written["ic"], rtol=1e-6)


def test_an_unnamed_sweep_is_refused_with_the_option_that_mends_it(results):
    assert "--column V=vb" in refusal(results("gummel", "unnamed-sweep/gummel.csv"))
    folder = results("gummel", "unnamed-sweep/gummel.csv", columns={"V": "vb"})
    assert_values(folder, {"IS": 4e-15, "NF": 1.0}, rtol=0.01)


def test_a_packed_file_is_read_alone_and_in_a_folder(tmp_path):
    assert_output_family(read(FIELD / "binary-message" / "output.csv.gz"))
    shutil.copy(FIELD / "binary-message" / "output.csv.gz", tmp_path)
    assert data_files(tmp_path) == [tmp_path / "output.csv.gz"]


def test_mdif_against_bias():
    network = read(FIELD / "mdif" / "bias.mdf")
    assert_array_equal(network.bias["ic"], [5e-3, 10e-3])
    assert_allclose(network.s[1], read(FIELD / "control" / "one_bias.s2p").s[0])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("citi-four-port/four.cti", "two-port networks only"),
        ("touchstone-columns/s11_s22_only.s2p", "S21 and S12 are missing"),
    ],
)
def test_what_is_no_two_port_is_refused(name, message):
    with pytest.raises(DataError, match=message):
        read(FIELD / name)


def test_swapped_touchstone_columns_are_named(results):
    assert "swapped" in refusal(
        results("transit-frequency", "touchstone-columns/s12_first.s2p", {})
    )
    (warning,) = read(FIELD / "touchstone-columns" / "s12_first.s2p").provenance.warnings
    assert "seem to be swapped" in warning
