"""Tables as people and instruments save them give the clean numbers, or name what is unclear."""

import numpy as np
import openpyxl
import pytest
from formats import EASYEXPERT, EASYEXPERT_COLUMNS, HP4155, gummel, save, table
from numpy.testing import assert_allclose, assert_array_equal
from places import KNOWN

from bjtbench.extraction import extract
from bjtbench.measurements import DataError, UsageError, read

MILLI = {"ib": 1e6, "ic": 1e3}
WITH_UNITS = table("VB (V),VC (V),VE (V),IB (µA),IC (mA)", scale=MILLI)
EUROPEAN = table("vb;vc;ve;ib;ic", ";").replace(".", ",")


def each_row(text, change):
    head, *rows = text.splitlines()
    return "\n".join([head, *(change(*row.split(",")) for row in rows), ""])


FORMS = {
    "clean": table(),
    "byte-order mark": table().encode("utf-8-sig"),
    **{code: WITH_UNITS.encode(code) for code in ("utf-16", "utf-16-be", "utf-32", "cp1252")},
    "cyrillic code page": ("Образец 1\n" + WITH_UNITS).encode("cp1251"),
    "CRLF": table().replace("\n", "\r\n"),
    "CR": table().replace("\n", "\r"),
    "no last line end": table().rstrip(),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "Excel's sep line": "sep=;\n" + EUROPEAN,
    "spaces": table("  vb   vc  ve  ib (uA)  ic [mA]", "   ", MILLI),
    "padding": table(" vb , vc , ve , ib , ic ", " , "),
    "title and empty rows": "IC and IB against VB\nLot,17\n,,,,\n\n"
    + table().replace("\n", "\n\n"),
    "empty columns around": "".join(f",{line},\n" for line in table().splitlines()),
    "numpy.savetxt": table("# vb vc ve ib ic", " "),
    "comments": "# one\n" + table().replace("\n0.7,", "\n# two\n0.7,"),
    "repeated names": table().replace("\n0.7,", "\n\nvb,vc,ve,ib,ic\n0.7,"),
    "letter case": table("Vb,VC,vE,I_B,I(C)"),
    "words": table("Base Voltage,V_collector,EmitterV,base current,Icoll"),
    "unit styles": table("Vb/V,Vc [V],Ve_V,Ib in uA,IC (MA)", scale=MILLI),
    "full-width": table("VB（V）,VC（V）,VE（V）,IB（μA）,IC（mA）", scale=MILLI),
    "row of units": table("vb,vc,ve,ib,ic\nV,(V),-,[uA],mA", scale=MILLI),
    "units on values": each_row(WITH_UNITS, "{}V,{} V,{},{}uA,{} mA".format),
    "prefixes on values": each_row(table(scale=MILLI), "{},{},{},{}u,{}m".format),
    "typographic minus": table().replace("e-", "e\u2212"),
    "VBE and VCE": table("VBE,VCE,IB,IC", names=["vb", "vc", "ib", "ic"]),
    "VBE and VCB": each_row(table("VBE,VCB,IB,IC"), "{0},1,{3},{4}".format),
    "VEB and VBC": each_row(table("VEB,VBC,VE,IB,IC"), "-{0},-1,0,{3},{4}".format),
    "measured and simulated": each_row(
        table("vb,vc,ve,ib,ic,ic_s,ib_m"), "{},{},{},{},{},1,1".format
    ),
}


def assert_gummel(sweep):
    for name, values in gummel().columns.items():
        assert_allclose(sweep[name], values, rtol=1e-12)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_numbers(tmp_path, form):
    sweep = read(save(tmp_path, "data.csv", FORMS[form]))
    assert_gummel(sweep)
    assert not sweep.provenance.warnings


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
        (table().encode("utf-16")[:-1], "damaged or truncated"),
        ("vb,ic\n", "no row of column names"),
        ("0.7,1e-3\n0.8,2e-3\n", "no row of column names"),
        ("NO.,V1,I1\n1,0.7,1e-3\n", "--column V1=vb --column I1=ic"),
        ("vb,ic\n0.7,1\n0.8,high\n", ":3: 'high' under 'ic' is not a number"),
        ("vb,ic\n0,7,1\n", ":2: more values.*decimal commas"),
        ("vb,ib,ic\n0.7,1,2\n0.8,1\n", ":3: truncated"),
        ("vb,ic\n0.7,1\nVC = 2 V next\n0.8,2\n", ":3: .* not a row of numbers"),
        ("vb\tic\n1\t1,234\n", ":2: the ',' in '1,234' may mark decimals or thousands"),
        ("vb;ic\n0,7;1.234\n", ":2: the '.' in '1.234' may mark decimals or thousands"),
        ("vb,ic,ic\n1,2,3\n", "two columns are named 'ic'"),
        ("vb,Ic,Icoll\n1,2,3\n", "'Ic' and 'Icoll' both mean ic"),
        ("vb,ic (V)\n1,2\n", "not a unit for ic"),
        ("vb,ic (A/cm2)\n1,2\n", "not a unit for ic"),
        ("vb,ic\n1,2 V\n", "not a unit for ic"),
        ("vb,ic\n1,2 mA\n2,3\n", "only some values under 'ic' have a unit"),
        ("vb,ic,ic_status\n1,2,0.5\n", "no status codes"),
    ],
)
def test_what_is_unclear_is_refused_by_name(tmp_path, content, message):
    with pytest.raises(DataError, match=rf"data\.csv.*{message}"):
        read(save(tmp_path, "data.csv", content))


@pytest.mark.parametrize("order", ["ascending", "descending", "double"])
def test_a_spreadsheets_gummel_plot_gives_the_clean_parameters(tmp_path, order):
    clean = read(KNOWN / "npn" / "forward_gummel.csv")
    columns = clean["vb"], clean["vc"], clean["ib"] * 1e6, clean["ic"] * 1e3
    rows = [";".join(f"{value:.9g}" for value in row) for row in zip(*columns, strict=True)]
    rows = {"ascending": rows, "descending": rows[::-1], "double": rows + rows[::-1]}[order]
    text = "\r\n".join(["Wafer 3", "", "VBE;VCE;IB;IC", "V;V;µA;mA", *rows]).replace(".", ",")
    saved = read(save(tmp_path, "a.csv", text.encode("cp1252")))
    theirs, ours = (extract("gummel", [sweep]).parameters for sweep in (saved, clean))
    for name in ("IS", "NF", "BETA_MAX"):
        assert_allclose(theirs[name].value, ours[name].value, rtol=1e-3)


def test_rows_stay_in_the_order_measured(tmp_path):
    sweep = read(save(tmp_path, "double.csv", "vbe,ic\n0.8,3\n0.7,2\n0.7,1\n0.8,4\n"))
    assert_array_equal(sweep["ic"], [3, 2, 1, 4])


def test_a_missing_reading_is_nan_and_an_empty_column_is_absent(tmp_path):
    text = "vbe,ic,is\n1,,\n2,#N/A,\n3,9.91E+37,\n4,inf,\n5,1,\n"
    sweep = read(save(tmp_path, "data.csv", text))
    assert_array_equal(sweep["ic"], [np.nan] * 4 + [1])
    assert "is" not in sweep


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("vbe,ic,who\n1,2,me\n", "'who' holds text and is left out"),
        ("vbe,ic\n1,2\nEnd of data\n", "from line 3 on is left out"),
        ("vbe,ic\n1,1.5e-05\n2,1.5e-0", "looks truncated"),
        ("vb,vc,ic\n1,2,3\n", "no emitter voltage, so it is taken as 0 V"),
        ("vb,V3,ic\n1,2,3\n", "no terminal is known for V3"),
        ("vbe,ib,ie\n1,1,-101\n", "only if no current flows in the substrate"),
        ("vbe,ic,ie,is\n1,100,-101,0\n", "ib is not measured but -(ic + ie + is)"),
        ("vbc,ib,ic\n1,1,-1.2\n", "ie is not measured"),
    ],
)
def test_an_assumption_gives_one_warning(tmp_path, text, warning):
    (given,) = read(save(tmp_path, "data.csv", text)).provenance.warnings
    assert warning in given
    assert "data.csv" in given


def test_kirchhoffs_law_gives_a_third_current_but_never_the_substrates(tmp_path):
    def columns(text):
        return read(save(tmp_path, "data.csv", text))

    sweep = columns("vbe,ib,ic,Isub,ic_status\n1,1,100,-2,1\n")
    assert (sweep["ie"][0], sweep.status["ie"][0]) == (-99, 1)
    assert sweep.provenance.notes["derived"] == "ve vb ie"
    assert "is" not in columns("vbe,vs,ib,ic,ie\n1,-3,1,100,-99\n")
    assert "ie" not in columns("vbe,vs,ib,ic\n1,-3,1,100\n")


def test_a_capacitance_keeps_its_junction_voltage(tmp_path):
    sweep = read(save(tmp_path, "cv.csv", "VCB (V),Cbc (fF)\n2,30\n"))
    assert (sweep["vbc"][0], sweep["c"][0]) == (-2, pytest.approx(30e-15, abs=1e-25))
    assert "vb" not in sweep


def test_the_title_and_its_temperature_are_kept(tmp_path):
    origin = read(save(tmp_path, "data.csv", "Lot 7\nTemperature;26,5 °C\n" + EUROPEAN)).provenance
    assert origin.temperature == 299.65
    assert origin.notes["title"].startswith("Lot 7 / ")


def test_the_column_map_gives_names_units_and_constants(tmp_path):
    text = table("V2,V3,I2 (uA),I3", scale=MILLI, names=["vb", "vc", "ib", "ic"])
    columns = {"v2": "vb", "V3": "VC", "I2": "ib", "I3": "ic:mA", "ve": "0 mV", "vb": "9"}
    sweep = read(save(tmp_path, "data.txt", text), columns=columns)
    assert_gummel(sweep)
    assert sweep.provenance.notes["units_stated"] == "ib ic ie"
    (warning,) = sweep.provenance.warnings
    assert "--column vb=9 has no effect" in warning


def test_the_column_map_settles_two_columns_of_one_meaning(tmp_path):
    sweep = read(save(tmp_path, "data.csv", "vbe,ic,Icoll\n1,2,3\n"), columns={"Icoll": "ic"})
    assert (sweep["ic"][0], sweep["ic (unused)"][0]) == (3, 2)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"V3": "vcc"}, "--column V3=vcc: .* Did you mean 'vc'"),
        ({"I2": "ic:mV"}, "ic is in A"),
        ({"vb": "1 mA"}, "expected a value in V"),
    ],
)
def test_a_bad_column_map_is_a_usage_error(tmp_path, columns, message):
    with pytest.raises(UsageError, match=message):
        read(save(tmp_path, "data.csv", table()), columns=columns)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_is_read_from_the_sheet_that_holds_the_measurement(tmp_path):
    head, *rows = (line.split(",") for line in WITH_UNITS.splitlines())
    data = [["Gummel plot"], [], [None, *head], *([None, *map(float, row)] for row in rows)]
    data[4].append("probe lifted")
    notes = [["wafer", "die"], [1, 2]]
    assert_gummel(read(workbook(tmp_path / "one.XLSX", notes=notes, data=data)))
    with pytest.raises(DataError, match="'first', 'second' each hold a measurement"):
        read(workbook(tmp_path / "two.xlsx", first=data, second=data))


@pytest.mark.parametrize("quote", ['"', ""])
@pytest.mark.parametrize("delimiter", [",", "\t", " "])
@pytest.mark.parametrize("units", [False, True])
def test_the_4155s_text_gets_its_stepped_source_back(tmp_path, delimiter, quote, units):
    text = HP4155
    if units:
        text = text.replace("E-6", "uA").replace("E-4", "E-1mA").replace("E+307", "E+307A")
    sweep = read(save(tmp_path, "OUT.TXT", text.replace(",", delimiter).replace('"', quote)))
    assert_allclose(sweep["ib"], [1e-6] * 3 + [2e-6] * 3)
    assert_allclose(sweep["ic"], [-1e-6, 1.1e-4, 1.2e-4, -2e-6, 2.1e-4, np.nan])
    assert_array_equal(sweep["vc"], [0, 0.5, 1] * 2)
    assert "ib" in sweep.forced
    assert "NO." not in sweep


@pytest.mark.parametrize("lost", [1, 2])
def test_a_4155_family_that_stops_early_is_refused(tmp_path, lost):
    with pytest.raises(DataError, match="not 2 equal sweeps"):
        read(save(tmp_path, "OUT.TXT", "\n".join(HP4155.splitlines()[:-lost])))


def test_easyexpert_gets_its_sources_and_compliances_from_the_set_up(tmp_path):
    sweep = read(save(tmp_path, "e.csv", EASYEXPERT), columns=EASYEXPERT_COLUMNS)
    assert_allclose(sweep["ib"], [1e-6] * 3 + [3e-6] * 3)
    assert_array_equal([sweep["ve"], sweep["vs"]], [[0] * 6, [-3] * 6])
    assert sweep["ic"][-1] == 0.00032
    assert sweep.forced == ("ve", "ib", "vc", "vs")
    assert sweep.compliance == {"ic": 0.02}
    assert sweep.provenance.notes["title"] == "Output curves / die 4"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (EASYEXPERT[: EASYEXPERT.rindex("DataValue")], "truncated.* 5 rows"),
        (EASYEXPERT * 2, "2 test records"),
        (EASYEXPERT.replace("Start, 1E-06", "Start, IbStart"), "Secondary.Start is 'IbStart'"),
    ],
)
def test_a_damaged_easyexpert_file_is_refused(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        read(save(tmp_path, "e.csv", text), columns=EASYEXPERT_COLUMNS)
