"""The files of analyzers' software and of simulators, and the options that say what they lack."""

import gzip
import re
import shlex

import numpy as np
import openpyxl
import pytest
import xlwt
from formats import (
    EASYEXPERT,
    EASYEXPERT_COLUMNS,
    KEITHLEY_DATA,
    KEITHLEY_SETTINGS,
    LTSPICE,
    MDIF,
    MDM,
    NGSPICE_PRINT,
    NGSPICE_RAW,
    gummel,
    save,
    table,
)
from numpy.testing import assert_allclose, assert_array_equal
from places import KNOWN

from bjtbench.measurements import DataError, UsageError, read
from bjtbench.measurements import size_limits as limits
from bjtbench.reports import write_report
from bjtbench.runner import extract_files


def assert_two_curves(sweep):
    assert_array_equal(sweep["vc"], [0, 1, 0, 1])
    assert_allclose(sweep["ib"], [1e-6, 1e-6, 2e-6, 2e-6])
    assert_allclose(sweep["ic"], [-1e-6, 1e-4, -2e-6, 2e-4])


def cell(text):
    try:
        return float(text)
    except ValueError:
        return text


def workbook(path, **sheets):
    """Save comma-separated texts as the sheets of an .xls or .xlsx file."""
    book = xlwt.Workbook() if path.suffix == ".xls" else openpyxl.Workbook()
    for name, text in sheets.items():
        sheet = book.add_sheet(name) if path.suffix == ".xls" else book.create_sheet(name)
        for row, line in enumerate(text.splitlines()):
            for column, value in enumerate(map(cell, line.split(","))):
                if path.suffix == ".xls":
                    sheet.write(row, column, value)
                else:
                    sheet.cell(row + 1, column + 1, value).data_type = "sn"[
                        isinstance(value, float)
                    ]
    book.save(path)
    return path


@pytest.mark.parametrize(
    "text",
    [
        LTSPICE,
        LTSPICE.encode("cp1252"),
        LTSPICE.replace("1µ", "0.001m").replace("(Run", "(Step"),
        NGSPICE_PRINT,
        NGSPICE_RAW,
        gzip.compress(NGSPICE_RAW.encode("utf-16")),
        "VCE,IB(2),IC(2),IB(1),IC(1)\n0,2u,-2u,1u,-1u\n1,2u,200u,1u,100u\n",
        KEITHLEY_DATA + "\n" + KEITHLEY_SETTINGS,
        "VCE,IB,IC,VCE,IB,IC\n0,1u,-1u,0,2u,-2u\n1,1u,100u,1,2u,200u\n",
        "VCE,IB1 (uA),IC1 (mA),IB2 (uA),IC2 (mA)\n0,1,-0.001,2,-0.002\n1,1,0.1,2,0.2\n",
        "VCE;IC (IB=1uA);IC @ IB = 2,0 µA\n0;-1e-6;-2e-6\n1;1e-4;2e-4\n",
        "VCE,Ib=1uA (mA),Ib=2uA (mA)\n0,-0.001,-0.002\n1,0.1,0.2\n",
        "IB=1uA,,IB=2uA,\nVCE,IC,VCE,IC\nV,uA,V,uA\n0,-1,0,-2\n1,100,1,200\n",
        '"V(c,e)",-Ix(U1:B),IC (-uA)\n0,-1u,1\n1,-1u,-100\n0,-2u,2\n1,-2u,-200\n',
        "VAR Ib(1) = 1e-6\nBEGIN dc\n% vce(1) ic(3)\n0 -1e-6 0\n1 1e-4 0\nEND\n"
        "VAR Ib(1) = 2e-6\nBEGIN dc\n% vce(1) ic(3)\n0 -2e-6 0\n1 2e-4 0\nEND\n",
    ],
)
def test_each_form_of_two_curves(tmp_path, text):
    assert_two_curves(read(save(tmp_path, "curves.txt", text)))


def test_a_short_curve_beside_a_long_one_and_one_curve_chosen(tmp_path):
    path = save(tmp_path, "a.csv", KEITHLEY_DATA + "1.1e-4,2,,\n7e22,3,,\n")
    assert_array_equal(read(path)["ic"], [-1e-6, 1e-4, 1.1e-4, np.nan, -2e-6, 2e-4])
    chosen = read(path, columns={"3": "-ic"})
    assert_array_equal([chosen["vc"], chosen["ic"]], [[0, 1], [2e-6, -2e-4]])
    assert "The others are left out" in chosen.provenance.warnings[0]


def test_a_simulator_s_source_needs_a_name_unless_its_node_is_there(tmp_path):
    path = save(tmp_path, "a.txt", "v1\tV(b)\tI(Vce)\n0.6\t0.6\t-1e-6\n0.7\t0.7\t-1e-4\n")
    (warning,) = read(path).provenance.warnings
    assert warning.endswith("for I(Vce). Say what each is, as in --column 'I(Vce)=-ic'.")


def test_numbers_that_count_no_curves_leave_their_columns_alone(tmp_path):
    sweep = read(
        save(tmp_path, "a.csv", "vbe,Ic_25,Ic_85,C1,\n0.7,1,2,3,\n"), columns={"Ic_85": "ic"}
    )
    assert set(sweep.columns) == {"vbe", "vb", "ve", "Ic_25", "ic", "C1"}


@pytest.mark.parametrize("suffix", [".xls", ".xlsx"])
@pytest.mark.parametrize("kite", [False, True])
def test_keithley_s_settings_give_the_sources_of_the_chosen_run(tmp_path, suffix, kite):
    first, second = ("Data", "Append1") if kite else ("Run1", "Run2")
    settings = KEITHLEY_SETTINGS.replace("Run1", "Initial Run" if kite else first)
    settings += KEITHLEY_SETTINGS.replace("Run1", second).replace("0,1e-06", "0,5e-06")
    if kite:
        settings = settings.replace("Operation Mode", "Forcing Function").replace("Bias", "Level")
    sheets = {first: KEITHLEY_DATA, "Calc": "", "Settings": settings, second: KEITHLEY_DATA}
    path = workbook(tmp_path / f"a{suffix}", **sheets)
    with pytest.raises(DataError, match=f"'{first}', '{second}' each hold.*--sheet '{first}'"):
        read(path)
    sweep = read(path, sheet=first.lower())
    assert_two_curves(sweep)
    assert (sweep.forced, sweep.compliance) == (("vc", "ib", "ve"), {"ic": 0.01})
    assert not sweep.provenance.warnings
    assert read(path, sheet=second)["ib"][0] == 5e-6


def test_a_sheet_that_is_not_there_is_refused(tmp_path):
    with pytest.raises(UsageError, match=r"--sheet Gumel: .* Did you mean 'Gummel'"):
        read(workbook(tmp_path / "a.xls", Gummel=table()), sheet="Gumel")
    with pytest.raises(UsageError, match="--sheet Gummel: no workbook"):
        read(save(tmp_path, "a.csv", table()), sheet="Gummel")


def test_text_that_is_named_xls_is_read_as_text(tmp_path):
    assert_array_equal(read(save(tmp_path, "a.xls", table()))["ic"], gummel()["ic"])


def test_an_error_in_a_cell_is_no_reading(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for row, cells in enumerate([("vb", "ic"), (0.6, 1e-6), (0.7,)]):
        for column, value in enumerate(cells):
            sheet.write(row, column, value)
    sheet.row(2).set_cell_error(1, "#DIV/0!")
    book.save(tmp_path / "a.xls")
    assert_array_equal(read(tmp_path / "a.xls")["ic"], [1e-6, np.nan])


def test_easyexpert_s_records_are_chosen_as_sheets_are(tmp_path):
    other = "SetupTitle, Resistor\nDataName, VR, IR\nDataValue, 1, 2\n"
    second = EASYEXPERT.replace("0.00032", "0.00064")
    path = save(tmp_path, "e.csv", other + EASYEXPERT + other)
    assert read(path, columns=EASYEXPERT_COLUMNS)["ic"][-1] == 0.00032
    path = save(tmp_path, "e.csv", other + EASYEXPERT + second)
    for sheet in ("3", "Output curves (3)"):
        assert read(path, columns=EASYEXPERT_COLUMNS, sheet=sheet)["ic"][-1] == 0.00064


@pytest.mark.parametrize(
    ("function", "lines", "expected"),
    [
        ("VAR1'", "Synchronous.Ratio, 2\n{}Synchronous.Offset, -1", [-1, 0, 1]),
        ("VAR1", "Primary.Start, 0, 4\n{}Primary.Stop, 1, 2", [4, 3, 2]),
        ("VAR1'", "Synchronous.Ratio, 2", None),
    ],
)
def test_easyexpert_s_sources_that_follow_the_sweep(tmp_path, function, lines, expected):
    start = "TestParameter, Measurement."
    text = EASYEXPERT.replace("VAR1, CONST", f"VAR1, {function}")
    text = text.replace("MetaData", f"{start}{lines.format(start)}\nMetaData")
    sweep = read(save(tmp_path, "e.csv", text), columns=EASYEXPERT_COLUMNS)
    if expected:
        assert_array_equal(sweep["vs"], expected * 2)
    else:
        assert "nor the set-up gives V4" in sweep.provenance.warnings[0]


def test_mdif_s_rows_run_over_lines_and_its_variables_last(tmp_path):
    network = read(save(tmp_path, "a.txt", MDIF))
    assert_allclose(network.s[1, 0], np.array([[0.1, 0.2], [0.6, 0.4]]) + 0.5j)
    assert_array_equal([network.bias["vce"], network.bias["ic"]], [[2, 2], [5e-3, 10e-3]])
    assert network.z0 == 75


@pytest.mark.parametrize("kind", "YZHG")
@pytest.mark.parametrize("form", ["version 1", "version 2", "MDIF"])
def test_other_network_parameters_are_normalised_only_in_version_1(tmp_path, kind, form):
    s, r = np.array([[0.3 - 0.4j, 0.02 + 0.03j], [-4 + 5j, 0.6 - 0.2j]]), 25
    z = (np.eye(2) + s) @ np.linalg.inv(np.eye(2) - s) * (r if form == "version 2" else 1)
    h = np.array([[np.linalg.det(z), z[0, 1]], [-z[1, 0], 1]]) / z[1, 1]
    matrix = {"Z": z, "Y": np.linalg.inv(z), "H": h, "G": np.linalg.inv(h)}[kind]
    row = "1 " + " ".join(f"{x.real:.17g} {x.imag:.17g}" for x in matrix.T.ravel())
    options = f"#ri r {r} {kind}"
    keywords = "[Number of Ports] 2\n[Two-Port Data Order] 21_12\n[Network Data]"
    name, text = {
        "version 1": (f"a.{kind}2p", f"{options}\n{row}\n"),
        "version 2": ("a.ts", f"[Version] 2.0\n{options}\n{keywords}\n{row}\n[End]\n"),
        "MDIF": ("a.mdf", f"BEGIN ACDATA\n# AC( {options[1:]} )\n{row}\nEND\n"),
    }[form]
    network = read(save(tmp_path, name, text))
    assert_allclose(network.s[0, 0], s, atol=1e-6)
    assert (network.frequency[0], network.z0) == (1e9, r)


def test_a_two_port_with_only_its_forward_half_gives_a_warning(tmp_path):
    (warning,) = read(save(tmp_path, "a.s2p", "#\n1 0.5 9 3 90 0 0 0 0\n")).provenance.warnings
    assert "S12 and S22 are all zero" in warning


@pytest.mark.parametrize(
    ("stated", "kelvin", "warns"),
    [("200", 473.15, False), ("233", 233, True), ("77 K", 77, False), ("300C", 573.15, False)],
)
def test_the_unit_of_mdm_s_temperature(tmp_path, stated, kelvin, warns):
    origin = read(save(tmp_path, "a.mdm", MDM.replace('"85"', f'"{stated}"'))).provenance
    assert (origin.temperature, bool(origin.warnings)) == (kelvin, warns)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("V,I (mA)\n0.7,-2\n", {"V": "vb", "I": "-ic"}),
        ("V,I2\n700,-2\n", {"1": "vb:mV", "I2": "-ic:mA"}),
        ("-V,-I\n-0.7,2e-3\n", {"V": "vb", "-I": "ic"}),
        ("V(n001),I(Vce)\n0.7,-2e-3\n", {"V(n001)": "vb", "I(Vce)": "-ic"}),
        ("V,mA\n0.7,2\n", {"1": "vb", "2": "ic"}),
        ("vb,ic,ic\n0.7,1,2e-3\n", {"3": "ic"}),
        ("Sample A\n0,7 5 0,002\n", {"1": "vb", "3": "ic"}),
        ("% Column 1: set (V)\n% Column 2: read (I)\n% *\n0.7 2e-3 NA\n", {"1": "vb", "2": "ic"}),
        ("vbe,ib\n0.7,2e-5\n", {"ic": "2 mA"}),
    ],
)
def test_the_options_name_signs_units_and_positions(tmp_path, text, columns):
    sweep = read(save(tmp_path, "a.txt", text), columns=columns)
    assert_allclose([sweep["vb"][0], sweep["ic"][0]], [0.7, 2e-3])
    assert "no effect" not in " ".join(sweep.provenance.warnings)


@pytest.mark.parametrize(("name", "text"), [("a.csv", table()), ("a.mdm", MDM), ("a.mdf", MDIF)])
@pytest.mark.parametrize("option", ["V9=vc", "40=ic", "vce=1"])
def test_an_option_that_has_no_effect_gives_a_warning(tmp_path, name, text, option):
    origin = read(save(tmp_path, name, text), columns=dict([option.split("=")])).provenance
    assert any(f"--column {option} has no effect" in warning for warning in origin.warnings)


def test_one_set_of_options_serves_a_folder_and_its_report(tmp_path):
    day, clean = tmp_path / "day", read(KNOWN / "npn" / "forward_gummel.csv")
    day.mkdir()
    rows = np.column_stack([clean[name] for name in ("vb", "vc", "ib", "ic")])
    np.savetxt(day / "gummel.dat", rows)
    workbook(day / "book.xls", First=KEITHLEY_DATA, Second=KEITHLEY_DATA)
    save(day, "README.txt", "Wafer 3\n")
    save(day, "mosfet.csv", "Vg,Id,Is (A/um),Vs,Vb\n1,2,3,0,0\n")
    save(day, "antenna.s1p", "#\n1 0 0\n")
    save(day, "open.s2p", "#\n1 1 0 0 0 0 0 1 0\n")
    columns = {"1": "vb", "2": "vc", "3": "ib", "4": "ic", "V7": "vs"}
    options = {"columns": columns, "sheet": "Second", "out": tmp_path / "out"}
    folder = extract_files("gummel", [day], jobs=2, scheduler="unused", **options)
    assert_allclose(folder.results["parameters"]["NF"]["value"], 1, rtol=0.05)
    warnings = " ".join(folder.results["warnings"])
    assert "Passed over antenna.s1p, mosfet.csv in" in warnings
    assert re.findall(r"(\S+) has no effect", warnings) == ["--jobs", "--scheduler", "V7=vs"]
    assert (folder.parsed_record.columns, folder.parsed_record.sheets) == (columns, ["Second"])
    refused = extract_files("transit-frequency", [day / "book.xls", day / "gummel.dat"], **options)
    assert "No plot of" not in write_report(refused.path).read_text("utf-8")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"MATLAB 5.0 MAT-file" + bytes(200), "binary MATLAB file"),
        (b"PK\x03\x04" + bytes(200), "zip archive"),
        (NGSPICE_RAW.replace("Values", "Binary").encode("utf-16-le"), "binary raw file"),
        (gzip.compress(table().encode())[:-9], "truncated gzip"),
        (LTSPICE.replace("/2)", "/3)"), "steps' rows are missing"),
        (NGSPICE_PRINT.replace("3\t1.0e+00\t2.0e-06\t2.0e-04\t\n", ""), "same number of rows"),
        (NGSPICE_RAW * 2, "more than one analysis"),
        (NGSPICE_RAW.replace("Points: 4", "Points: 9999999"), "1,000,000 rows"),
        (MDIF.replace("S[2,2]", "S[3,3]"), "two-port networks only"),
        (MDIF.replace("0.6 0.5", "0.6"), ":17: truncated or damaged"),
        (
            "VCE,IC(1),IB(2)"
            + "".join(f",IC({n})" for n in range(2, 902))
            + "\n"
            + ("1," * 902 + "1\n") * 1200,
            "1,000,000 rows",
        ),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_what_cannot_be_read_is_named(tmp_path, content, message):
    with pytest.raises(DataError, match=rf"a\.dat.*{message}"):
        read(save(tmp_path, "a.dat", content))


def test_a_packed_file_is_not_unpacked_beyond_the_limit(tmp_path):
    piece = gzip.compress(b" " * (limits.MAX_BYTES // 100))
    with pytest.raises(DataError, match="100,000,000 bytes when unpacked"):
        read(save(tmp_path, "a.csv.gz", piece * 101))


def test_a_damaged_xls_file_raises_only_our_errors(tmp_path):
    whole = workbook(
        tmp_path / "a.xls", Run1=KEITHLEY_DATA, Settings=KEITHLEY_SETTINGS
    ).read_bytes()
    rng, refused = np.random.default_rng(0), 0
    for _ in range(100):
        damaged = np.frombuffer(whole, np.uint8).copy()
        damaged[rng.choice(np.flatnonzero(damaged), 4)] = rng.integers(0, 256, 4)
        try:
            read(save(tmp_path, "b.xls", damaged.tobytes()))
        except DataError:
            refused += 1
    assert 0 < refused < 100


@pytest.mark.parametrize(
    ("headings", "advice"),
    [
        ("v-sweep,v(b),@q1[ib],@q1[ic]", "--column v-sweep=vc."),
        ("VC,VB,IB,abs(i(vc))", "--column 'abs(i(vc))=ic'."),
        ("VC,VB,|IB| (A),|IC| (A)", "--column '|IB| (A)=ib' --column '|IC| (A)=ic'."),
    ],
)
def test_a_column_that_is_left_unnamed_gets_the_option_that_it_needs(tmp_path, headings, advice):
    path = tmp_path / "curves.csv"
    path.write_text(f"{headings}\n1,0.70,1e-5,1e-3\n2,0.71,2e-5,3e-3\n")
    assert any(text.endswith(advice) for text in read(path).provenance.warnings)
    options = dict(pair.rsplit("=", 1) for pair in shlex.split(advice[:-1])[1::2])
    sweep = read(path, columns=options)
    assert [sweep[name][1] for name in ("vc", "vb", "ib", "ic")] == [2, 0.71, 2e-5, 3e-3]


def test_the_advice_passes_over_settings_and_a_repeated_current_needs_none(tmp_path):
    path = tmp_path / "curves.csv"
    path.write_text("PSU current setting,PSU voltage reading,PSU current reading\n1,5,2\n1,6,3\n")
    with pytest.raises(DataError, match=r"reading=vc' --column 'PSU current reading=ic'\."):
        read(path)
    path.write_text("vb,ve,ic,i(vc)\n0.6,0,1e-4,-1e-4\n0.7,0,2e-3,-2e-3\n")
    assert not read(path).provenance.warnings
