"""Truncated, damaged and oversized files raise our own errors, and never give other numbers."""

import re
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from formats import (
    CITI,
    EASYEXPERT,
    EASYEXPERT_COLUMNS,
    HP4155,
    KEITHLEY_DATA,
    KEITHLEY_SETTINGS,
    LTSPICE,
    MDIF,
    MDM,
    NGSPICE_PRINT,
    NGSPICE_RAW,
    TOUCHSTONE,
    save,
    table,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from places import DATA

from bjtbench.measurements import DataError, convert, data_files, read
from bjtbench.measurements import size_limits as limits
from bjtbench.measurements.formats.real_columns import flatten

FILES = {
    "theirs.mdm": MDM,
    "theirs.cti": CITI,
    "theirs.s2p": TOUCHSTONE,
    "theirs.csv": "A title\n" + table("VBE;VCE;VE;IB (uA);IC\nV;V;V;uA;mA", ";").replace(".", ","),
    "hp4155.txt": HP4155,
    "easyexpert.csv": EASYEXPERT,
    "keithley.csv": KEITHLEY_DATA + KEITHLEY_SETTINGS,
    "ltspice.txt": LTSPICE,
    "ngspice.txt": NGSPICE_PRINT,
    "ngspice.raw": NGSPICE_RAW,
    "theirs.mdf": MDIF,
    **{path.name: path.read_text("utf-8") for path in (DATA / "format-1").glob("*.*")},
}


@pytest.mark.parametrize(
    "name", ["theirs.mdm", "theirs.cti", "sweep.csv", "sweep.mdm", "network.csv", "network.s2p"]
)
def test_a_file_cut_anywhere_is_refused_by_name(tmp_path, name):
    text = FILES[name].rstrip()
    for length in {*range(0, len(text), 23), *range(len(text) - 100, len(text))}:
        with pytest.raises(DataError, match=name):
            read(save(tmp_path, name, text[:length]))


def test_touchstone_cut_inside_a_row_is_refused(tmp_path):
    """It has no count of its rows, so a cut between two shows only against other files' grids."""
    for length in range(TOUCHSTONE.index("300") + 1, len(TOUCHSTONE) - 1):
        with pytest.raises(DataError, match=r"a\.s2p:5: truncated"):
            read(save(tmp_path, "a.s2p", TOUCHSTONE[:length]))


JUNK = [
    "",
    "\n",
    " ",
    ",",
    ";",
    '"',
    "#",
    "!",
    "0",
    "-1",
    "1e999",
    "nan",
    "9" * 30,
    "%ff",
    "é",
    "x",
]
edits = st.lists(
    st.tuples(st.integers(0, 10**6), st.sampled_from(JUNK) | st.integers(0, 10**6)),
    min_size=1,
    max_size=3,
)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", sorted(FILES))
@settings(max_examples=40)
@given(edits=edits, by_line=st.booleans())
def test_damage_raises_only_our_errors(tmp_path_factory, name, edits, by_line):
    pieces = re.findall(r".*\n" if by_line else r"[\w.+-]+|[\s\S]", FILES[name])
    for place, new in edits:
        pieces[place % len(pieces)] = new if isinstance(new, str) else pieces[new % len(pieces)]
    folder = tmp_path_factory.getbasetemp() / f"damaged {name}"
    folder.mkdir(exist_ok=True)
    path = save(folder, name, "".join(pieces))
    assert data_files(folder) in ([], [path])
    with suppress(DataError):
        convert(path, folder.with_name("converted.mdm"), columns=EASYEXPERT_COLUMNS)


@pytest.mark.parametrize("suffix", [".csv", ".mdm", ".mdf", ".s2p", ".xlsx"])
@given(content=st.binary() | st.text(alphabet='vbic01.,;\t\n "#e-').map(str.encode))
def test_noise_raises_only_our_errors(tmp_path_factory, suffix, content):
    with suppress(DataError):
        assert flatten(read(save(tmp_path_factory.getbasetemp(), f"noise{suffix}", content)))


def test_a_truncated_workbook_is_refused(tmp_path):
    openpyxl.Workbook().save(tmp_path / "a.xlsx")
    with pytest.raises(DataError, match=r"b\.xlsx: damaged, truncated"):
        read(save(tmp_path, "b.xlsx", (tmp_path / "a.xlsx").read_bytes()[:-100]))


def test_the_size_limit_is_checked_before_reading(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(DataError, match="limit of 100,000,000 bytes"):
        read(tmp_path / "a.csv")


def wide(columns, rows):
    return "vb,ic," + ",".join(f"x{n}" for n in range(columns - 2)) + "\n" + "1,2\n" * rows


@pytest.mark.parametrize(
    ("name", "make", "limit"),
    [
        ("a.csv", lambda: "vb,ic\n" + "1,2\n" * (limits.MAX_ROWS + 1), "1,000,000 rows"),
        ("a.csv", lambda: "vb,ic\n1,2" + "\n" * limits.MAX_LINES, "2,000,000 lines"),
        ("a.csv", lambda: "vb,ic\n" + "1," * limits.MAX_LINE_LENGTH, "2,000,000 characters"),
        ("a.csv", lambda: wide(1001, 1), "1,000 columns"),
        ("a.csv", lambda: wide(1000, 20_001), "20,000,000 values"),
        ("a.cti", lambda: CITI.replace("MAG 2", "MAG 9999999999"), "1,000,000 rows"),
        ("a.cti", lambda: CITI.replace("000 2\n", "000 9999999999\n"), "1,000,000 rows"),
        ("bias.csv", lambda: "file,vb\n" + "a.s2p,1\n" * 10_001, "10,000 Touchstone files"),
    ],
)
def test_each_limit_is_named(tmp_path, name, make, limit):
    with pytest.raises(DataError, match=f"over the limit of {limit}"):
        read(save(tmp_path, name, make()))


@pytest.mark.parametrize(
    ("part", "piece", "count", "message"),
    [
        ("sheet.xml", b" ", limits.MAX_WORKBOOK_BYTES, "bytes when unpacked"),
        ("sheet.xml", b"<c/>", limits.MAX_WORKBOOK_ELEMENTS, "XML elements"),
        ("xl/styles.xml", b"<xf/>", limits.MAX_STYLE_ELEMENTS, "style elements"),
        ("sheet.xml", b"<!ENTITY a 'b'>", 0, "XML entities"),
    ],
)
def test_a_workbook_is_not_unpacked_beyond_the_limits(tmp_path, part, piece, count, message):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr(part, piece * (count + 1))
    with pytest.raises(DataError, match=message):
        read(tmp_path / "a.xlsx")


def test_a_long_table_with_decimal_commas_is_read_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr("bjtbench.measurements.formats.tables.text_table._CHUNK", 6)
    sweep = read(save(tmp_path, "a.csv", "vbe;ic\n" + "".join(f"{n},5;1\n" for n in range(10))))
    np.testing.assert_array_equal(sweep["vb"], np.arange(10) + 0.5)
