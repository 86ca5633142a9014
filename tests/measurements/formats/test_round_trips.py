"""What bjtbench writes reads back whole, today and from the first version of each format."""

import csv
import io
from dataclasses import replace

import numpy as np
import pandas
import pytest
import skrf
from formats import MDM, assert_same, full_sweep, gummel, network, save
from hypothesis import given, settings
from hypothesis import strategies as st
from places import DATA, KNOWN, REAL, needs_real_data

from bjtbench.measurements import (
    DataError,
    NetworkSweep,
    Provenance,
    Sweep,
    UsageError,
    convert,
    read,
    write,
)
from bjtbench.measurements.text import spreadsheet_safe
from bjtbench.measurements.types import DC_COLUMNS

SAMPLES = {
    "sweep.csv": full_sweep(),
    "sweep.mdm": full_sweep(),
    "network.csv": network(extra=True),
    "network.mdm": network(extra=True),
    "network.s2p": network(biases=1),
    "network": network(extra=True),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_everything_survives_a_round_trip(tmp_path, name):
    write(SAMPLES[name], tmp_path / name)
    again = read(tmp_path / name)
    assert_same(again, SAMPLES[name])
    assert again.name == str(tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("name", SAMPLES)
def test_format_1_opens_whole(name):
    assert_same(read(DATA / "format-1" / name), SAMPLES[name])


@pytest.mark.parametrize("name", ["sweep.csv", "sweep.mdm", "network.s2p"])
def test_a_later_format_is_refused(tmp_path, name):
    text = (DATA / "format-1" / name).read_text("utf-8").replace("format 1", "format 2")
    with pytest.raises(DataError, match=r"format 2.*Upgrade"):
        read(save(tmp_path, name, text))


@pytest.mark.parametrize("suffix", [".csv", ".mdm", ".s2p"])
def test_a_dummy_has_no_bias_and_keeps_its_mark(tmp_path, suffix):
    bias = Sweep({}, provenance=Provenance(notes={"structure": "open"}))
    dummy = NetworkSweep(network().frequency, network().s[:1], bias)
    write(dummy, tmp_path / f"open{suffix}")
    assert_same(read(tmp_path / f"open{suffix}"), dummy)


readings = st.floats(allow_infinity=False) | st.sampled_from([0.0, 0.7, float("nan")])


@st.composite
def sweeps(draw):
    rows = draw(st.integers(1, 6))
    odd = st.sampled_from(["IC", "file", "nan", "=1+1", "a,b", "#x", "x_11_re"]) | st.text(
        max_size=8
    )
    names = draw(st.lists(st.sampled_from(DC_COLUMNS) | odd, min_size=1, max_size=5, unique=True))
    names = [name for name in names if name != "freq"] or ["vb"]
    some = st.lists(st.sampled_from(names), unique=True)
    known = st.lists(st.sampled_from(DC_COLUMNS), unique=True)

    def column(values):
        return draw(st.lists(values, min_size=rows, max_size=rows))

    return Sweep(
        {name: column(readings) for name in names},
        {name: column(st.integers(0, 31)) for name in draw(some)},
        tuple(draw(known)),
        {name: draw(st.floats(1e-12, 100)) for name in draw(known)},
        Provenance(
            temperature=draw(st.none() | st.floats(1, 600)),
            instruments=tuple(draw(st.lists(st.text(), max_size=2))),
            notes=draw(st.dictionaries(st.text(), st.text(), max_size=2)),
        ),
    )


@pytest.mark.parametrize("name", ["a.csv", "a.mdm"])
@given(sweep=sweeps())
def test_any_sweep_round_trips(tmp_path_factory, name, sweep):
    path = tmp_path_factory.getbasetemp() / name
    write(sweep, path, durable=False)
    assert_same(read(path), sweep)


@pytest.mark.parametrize("name", ["n.csv", "n.mdm", "n"])
@settings(max_examples=20)
@given(bias=sweeps(), points=st.integers(1, 3), seed=st.integers(0, 99))
def test_any_network_round_trips(tmp_path_factory, name, bias, points, seed):
    rng = np.random.default_rng(seed)
    s = rng.normal(size=(len(bias), points, 2, 4)).view(complex)
    original = NetworkSweep(np.cumsum(rng.uniform(1e5, 1e9, points)), s, bias)
    path = tmp_path_factory.mktemp("network") / name
    write(original, path, durable=False)
    assert_same(read(path), original)


def test_a_bias_point_with_no_reading_keeps_its_row(tmp_path):
    original = NetworkSweep(network().frequency, network().s, Sweep({"ic": [1, np.nan, 3]}))
    write(original, tmp_path / "a")
    assert_same(read(tmp_path / "a"), original)


def test_a_damaged_sweep_in_the_header_is_not_written_back(tmp_path):
    source = save(tmp_path, "source.mdm", MDM.replace("CON   0", "CON   zero"))
    assert_same(read(convert(source, tmp_path / "target.mdm")), read(source))


def test_pandas_and_scikit_rf_open_our_files():
    frame = pandas.read_csv(DATA / "format-1" / "sweep.csv", comment="#")
    assert list(frame)[:6] == ["vb", "vc", "ve", "ib", "ic", "is"]
    assert frame["is"].isna().all()
    assert frame["ic_status"].tolist() == [0, 0, 0, 0, 0, 1]
    theirs = skrf.Network(str(DATA / "format-1" / "network" / "002.s2p"))
    np.testing.assert_array_equal(theirs.s, network().s[1])


def is_formula(cell):
    return cell.lstrip().startswith(("=", "+", "@")) or cell.lstrip().startswith("-x")


hostile = st.text(alphabet='=+-@x,;\t\r\n" \u2028\x85', max_size=12)


@given(text=hostile)
def test_a_users_text_stays_text_and_stays_in_its_comment(tmp_path_factory, text):
    origin = Provenance(instruments=(text,), notes={text: text}, warnings=(text,), header=text)
    path = tmp_path_factory.getbasetemp() / "text.csv"
    write(Sweep({"vb": [1.0], text: [2.0]}, forced=(text,), provenance=origin), path, durable=False)
    content = path.read_text("utf-8")
    assert all(line.startswith("#") for line in content.splitlines()[:-2])
    for delimiter in ",;\t":
        rows = list(csv.reader(io.StringIO(content), delimiter=delimiter))
        assert len(rows) == len(content.splitlines())
        assert not any(is_formula(cell) for row in rows for cell in row)


@pytest.mark.parametrize(
    ("cell", "safe"),
    [
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("-2+3", "'-2+3"),
        ("a;=1", "a;'=1"),
        ("-1.5e-3", "-1.5e-3"),
        ("die 4", "die 4"),
    ],
)
def test_spreadsheet_safe(cell, safe):
    assert spreadsheet_safe(cell) == safe


def test_our_csv_survives_a_spreadsheets_padding(tmp_path):
    lines = (DATA / "format-1" / "sweep.csv").read_text("utf-8").splitlines()
    padded = "".join(line + "," * (8 - line.count(",")) + "\r\n" for line in lines)
    assert_same(read(save(tmp_path, "saved.csv", "\ufeff" + padded)), full_sweep())


def test_mdm_keeps_its_header_even_by_way_of_csv(tmp_path):
    source = save(tmp_path, "source.mdm", MDM)
    target = convert(convert(source, tmp_path / "between.csv"), tmp_path / "target.mdm")
    assert target.read_text("utf-8").startswith(MDM.partition("END_HEADER")[0])
    assert_same(read(target), read(source))


@pytest.mark.parametrize(
    "change",
    [
        lambda sweep: sweep.take(slice(0, 3)),
        lambda sweep: sweep.take(slice(None, None, -1)),
        lambda sweep: replace(sweep, status={"ic": np.arange(6) % 2}),
        lambda sweep: replace(sweep, provenance=replace(sweep.provenance, temperature=250.0)),
    ],
)
def test_a_header_that_no_longer_fits_is_replaced(tmp_path, change):
    changed = change(read(save(tmp_path, "source.mdm", MDM)))
    write(changed, tmp_path / "changed.mdm")
    assert "\n  vce " not in (tmp_path / "changed.mdm").read_text("utf-8")
    assert_same(read(tmp_path / "changed.mdm"), changed)


def test_a_new_mdm_header_states_the_sweeps(tmp_path):
    family = read(save(tmp_path, "source.mdm", MDM))
    write(replace(family, provenance=Provenance(temperature=300.15)), tmp_path / "new.mdm")
    text = (tmp_path / "new.mdm").read_text("utf-8")
    assert "vc V C GROUND SMU_C 0.1 LIST 1 3 0.0 1.0 2.0\n" in text
    assert "ib I B GROUND SMU_B 1.5 LIST 2 2 1e-06 2e-06\n" in text
    assert "vs V S GROUND SMU_S 0.01 SYNC 1 -3 vc\n" in text
    assert 'TEMP "27"' in text
    assert text.count("BEGIN_DB") == 2


def test_many_biases_convert_to_a_folder_in_place_of_one_s2p(tmp_path):
    written = convert(KNOWN / "npn" / "forward_s.mdm", tmp_path / "out.s2p")
    assert written == tmp_path / "out"
    assert len(list(written.glob("*.s2p"))) == 13
    assert_same(read(written), read(KNOWN / "npn" / "forward_s.mdm"))


def test_convert_never_overwrites_its_source(tmp_path):
    write(gummel(), tmp_path / "a.csv")
    write(network(), tmp_path / "folder")
    for source, target in [
        ("a.csv", "folder/../a.csv"),
        ("folder", "folder/bias.csv"),
        ("folder/bias.csv", "folder.s2p"),
    ]:
        with pytest.raises(UsageError, match="overwrite the source"):
            convert(tmp_path / source, tmp_path / target)
    assert_same(read(tmp_path / "folder"), network())


@pytest.mark.parametrize(
    ("measurement", "name", "error", "message"),
    [
        (gummel(), "a.s2p", UsageError, "as .csv or .mdm"),
        (network(), "a.s2p", UsageError, "one bias point"),
        (network(), "a.xlsx", UsageError, "as a folder"),
        (replace(network(), frequency=[4, 3, 2, 1]), "a", DataError, "rising frequencies"),
        (gummel().take(slice(0)), "a.csv", DataError, "no readings"),
        (gummel(), "missing/a.csv", DataError, "cannot be written"),
        (network(), "missing/a", DataError, "cannot be written"),
    ],
)
def test_what_cannot_be_written_is_refused(tmp_path, measurement, name, error, message):
    with pytest.raises(error, match=message):
        write(measurement, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_folder_is_not_overwritten(tmp_path):
    write(network(), tmp_path / "a")
    with pytest.raises(DataError, match="already exists"):
        write(network(biases=2), tmp_path / "a")
    assert len(read(tmp_path / "a")) == 3


def test_an_interrupted_folder_leaves_nothing(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("os.fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write(network(), tmp_path / "a")
    assert not list(tmp_path.iterdir())


@needs_real_data
def test_every_measured_mdm_file_reads_and_converts(tmp_path):
    paths = [*REAL.glob("ihp-sg13g2/**/*.mdm"), *REAL.glob("sky130/**/*.mdm")]
    assert paths
    for path in paths:
        original = read(path)
        assert not original.provenance.warnings
        write(original, tmp_path / "a.mdm", durable=False)
        assert (tmp_path / "a.mdm").read_text("utf-8").startswith(original.provenance.header)
        assert_same(read(tmp_path / "a.mdm"), original)
