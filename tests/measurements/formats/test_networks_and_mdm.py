"""Other programs' MDM, Touchstone and CITI files, and folders of files."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from formats import CITI, MDM, TOUCHSTONE, gummel, network, save, table
from numpy.testing import assert_allclose, assert_array_equal
from places import KNOWN, REAL, needs_real_data

from bjtbench.measurements import DataError, data_files, read, write


def test_mdm_columns_are_named_by_their_nodes(tmp_path):
    sweep = read(save(tmp_path, "a.mdm", MDM))
    assert set(sweep.columns) == {"vb", "vc", "ve", "vs", "ib", "ic"}
    assert_array_equal(sweep["ib"], [1e-6] * 3 + [2e-6] * 3)
    assert_array_equal(sweep["vb"], [0.61, 0.71, 0.72, 0.63, 0.73, 0.74])
    assert sweep.forced == ("vc", "ve", "vs", "ib")
    assert sweep.compliance == {"ic": 0.1, "is": 0.01, "vb": 1.5}
    assert sweep.provenance.temperature == 358.15
    assert sweep.provenance.notes["LOT"] == "A 1; second"


def test_mdm_with_other_nodes_goes_by_names_and_the_column_map(tmp_path):
    text = MDM.replace(" C GROUND", " 1 GROUND").replace("icoll", "i3")
    sweep = read(save(tmp_path, "a.txt", text), columns={"i3": "ic:mA"})
    assert_array_equal(sweep["vc"], [0, 1, 2] * 2)
    assert sweep["ic"][1] == pytest.approx(1.01e-7, abs=1e-17)


def test_mdm_with_a_log_sweep_and_a_user_input(tmp_path):
    text = MDM.replace("LIN   1  0  2  3  1", "LOG 1 0.01 1 1 D 3")
    text = text.replace("  ibase  I  B GROUND SMU_B 1.5 LIST  2", " USER_INPUTS\n  die LIST 1")
    sweep = read(save(tmp_path, "a.mdm", text.replace("ICCAP_VAR ibase", "USER_VAR die")))
    assert_array_equal(sweep["die"], [1e-6] * 3 + [2e-6] * 3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("  1  -2  0.73  0.000201\n", "", ":31: truncated or damaged: this block has 2 rows"),
        ("0.73", "O.73", ":33: expected 4 numbers"),
        ("0.73  ", "", ":33: expected 4 numbers"),
        ("LIN   1", "LIN   x", ":5: .* not a valid line under ICCAP_INPUTS"),
        ("END_DB\n\n", "\n", ":26: the block above has no END_DB"),
        ("icoll\n", "other\n", ": the header announces 'icoll'"),
    ],
)
def test_damaged_mdm_is_refused_with_its_line(tmp_path, old, new, message):
    with pytest.raises(DataError, match=rf"a\.mdm{message}"):
        read(save(tmp_path, "a.mdm", MDM.replace(old, new)))


def test_mdm_s_parameters_are_in_row_order_with_their_bias():
    forward = read(KNOWN / "npn" / "forward_s.mdm")
    assert forward.s.shape == (13, 61, 2, 2)
    assert forward.s[0, 0, 1, 0] == -0.101048 + 0.000071j
    assert (forward.bias["vb"][0], forward.bias["ic"][0]) == (0.74, 2.6776e-05)


def test_mdm_with_other_ports_gives_a_warning(tmp_path):
    text = (KNOWN / "npn" / "forward_s.mdm").read_text("ascii").replace("S S B C", "S S E C")
    assert (
        "the ports of S are E and C" in read(save(tmp_path, "a.mdm", text)).provenance.warnings[0]
    )


@needs_real_data
def test_real_files_keep_their_other_outputs():
    device = REAL / "ihp-sg13g2" / "HBT" / "npn13g2l_T04"
    cold = read(device / "spar_vb.mdm")
    assert cold.extra["S_deemb"].shape == cold.s.shape == (25, 74, 2, 2)
    assert set(cold.bias.columns) == {"vb", "vc", "ve", "vs", "ib"}
    derived = read(device / "ftfmax_vcb025.mdm")
    assert derived.extra["ft"].real.max() == pytest.approx(334.3e9, rel=1e-3)
    assert derived.provenance.notes["deembedded"] == "S_deemb"
    junction = read(REAL / "ihp-sg13g2" / "pnpMPA" / "CBE_pnpMPA_DUT16.mdm")
    assert set(junction.columns) == {"vbe", "c", "vc"}
    assert read(REAL / "instrument-replies" / "8753C_35mm_cal.S2P").frequency[-1] == 6e9


VERSION_2 = (
    "[Version] 2.0\n# MHz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 21_12\n"
    "[Number of Frequencies] 3\n[Network Data]\n" + TOUCHSTONE.partition("50\n")[2] + "[End]\n"
)


@pytest.mark.parametrize(
    "content",
    [
        TOUCHSTONE,
        TOUCHSTONE.lower().replace(" ", "\t").replace("\n", "\r\n").encode("utf-16"),
        ("! 25 °C\n" + TOUCHSTONE.replace("-0.02\n", "-0.02 ! first\n\n")).encode("cp1252"),
        TOUCHSTONE.replace(".", ","),
        TOUCHSTONE.replace("-4.5e-05\n", "-0.04"),
        TOUCHSTONE + "! noise\n100 1.5 0.3 20 0.4\n200 1.6 0.3 30 0.4\n",
        VERSION_2,
    ],
)
def test_touchstone_as_it_is_saved(tmp_path, content):
    dummy = read(save(tmp_path, "OPEN.S2P", content))
    assert_array_equal(dummy.frequency, [1e8, 2e8, 3e8])
    assert_array_equal(dummy.s[0, 0], [[0.11 - 0.01j, 0.012 + 0.001j], [2.1 + 0.21j, 0.22 - 0.02j]])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.s2p", TOUCHSTONE.replace("# MHz S RI R 50\n", ""), "option line"),
        ("a.s2p", TOUCHSTONE.replace("2.2 ", ""), "nine numbers"),
        ("a.s2p", TOUCHSTONE.replace("300", "150"), "frequencies must rise"),
        ("a.s2p", TOUCHSTONE.replace("RI", "XY"), "not a valid Touchstone"),
        ("a.s2p", VERSION_2.replace("[End]\n", ""), "truncated"),
        ("a.s2p", VERSION_2.replace("ies] 3", "ies] 4"), "truncated"),
        ("a.s2p", VERSION_2.replace("Ports] 2", "Ports] 99999"), "two-port"),
        ("a.s1p", "# Hz S RI R 50\n1 0 0\n", "two-port"),
        ("a.ods", b"PK", "Save it as .xlsx"),
        ("a.cti", CITI.replace("DATA S[2,2]", "DATA E[1]"), "all four S-parameters"),
        ("a.cti", CITI * 2, "second package"),
    ],
)
def test_a_network_file_that_cannot_be_trusted_is_refused(tmp_path, name, content, message):
    with pytest.raises(DataError, match=rf"{name}.*{message}"):
        read(save(tmp_path, name, content))


class Toucher:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_a_pickle_is_never_loaded(tmp_path):
    with pytest.raises(DataError):
        read(save(tmp_path, "a.s2p", pickle.dumps(Toucher(tmp_path / "ran"), protocol=0)))
    assert not (tmp_path / "ran").exists()


def test_an_8753s_citifile(tmp_path):
    dummy = read(save(tmp_path, "FILE00.D1", CITI))
    assert_array_equal(dummy.frequency, [1e6, 3e6])
    assert_array_equal(dummy.s[0, 1], np.array([[0.12, 0.32], [0.22, 0.42]]) - 0.5j)


def test_a_citifile_against_bias(tmp_path):
    text = "CITIFILE A.01.01\nVAR Vb MAG 2\nVAR freq MAG 1\nCONSTANT VC 2\nDATA Ic MAG\n"
    text += "".join(f"DATA S[{ports}] DBANGLE\n" for ports in ("1,1", "1,2", "2,1", "2,2"))
    text += "VAR_LIST_BEGIN\n0.7\n0.8\nVAR_LIST_END\nVAR_LIST_BEGIN\n1e9\nVAR_LIST_END\n"
    text += "BEGIN\n1e-4\n1e-3\nEND\n" + "BEGIN\n0,0\n20,90\nEND\n" * 4
    biased = read(save(tmp_path, "a.cti", text))
    assert_allclose(biased.s[:, 0, 1, 0], [1, 10j], atol=1e-12)
    assert_array_equal(
        [biased.bias[n] for n in ("vb", "vc", "ic")], [[0.7, 0.8], [2, 2], [1e-4, 1e-3]]
    )


@pytest.fixture
def folder(tmp_path):
    save(tmp_path, "Low.S2P", TOUCHSTONE)
    save(tmp_path, "high.s2p", TOUCHSTONE.replace("2.1", "9.1"))
    return tmp_path


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("bias.csv", "file,vbe,vce,ic\nhigh.s2p,0.8,2,2e-3\nLow.S2P,0.7,2,1e-3\n"),
        ("Bias.txt", "VBE\tIC (mA)\tFile name\n0,8\t2\thigh\n0,7\t1\tlow\n"),
        ("points.csv", "VBE;data;IC/mA\n0,8;C:\\lab\\high.s2p;2\n0,7;../low.s2p;1\n"),
    ],
)
def test_a_folder_of_touchstone_files_with_a_bias_table(folder, name, text):
    save(folder, name, text)
    dummy = save(folder, "open.s2p", TOUCHSTONE)
    for biased in (read(folder), read(folder / name)):
        assert_array_equal(biased.s[:, 0, 1, 0].real, [9.1, 2.1])
        assert_array_equal([biased.bias["vb"], biased.bias["ic"]], [[0.8, 0.7], [2e-3, 1e-3]])
    assert data_files(folder) == [folder, dummy]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("notes.txt", "no table", "only with .s2p files and 'bias.csv'"),
        ("bias.csv", "vb,ic\n1,2\n", "needs a column 'file'"),
        ("bias.csv", "file,vb\ngone.s2p,1\n", "'gone.s2p', but it is not in the folder"),
        ("bias.csv", "file,vb\nhigh.s2p,1\nhigh.s2p,2\n", "'high.s2p', twice"),
        ("bias.csv", "file,vb\nhigh.s2p,1\ncut.s2p,2\n", r"cut\.s2p: truncated, or on another"),
    ],
)
def test_a_bad_touchstone_folder_is_refused(folder, name, text, message):
    save(folder, "cut.s2p", TOUCHSTONE.partition("300")[0])
    save(folder, name, text)
    with pytest.raises(DataError, match=message):
        read(folder)


def test_data_files_are_the_measurements_and_the_damaged_ones(tmp_path):
    shutil.copy(KNOWN / "npn" / "truth.json", tmp_path)
    write(network(extra=True), tmp_path / "biased")
    (tmp_path / "plots").mkdir()
    for name in ("a.csv", "b.TXT", ".hidden.csv", "~$a.xlsx", "parameters.csv", "a.csv.bak"):
        save(tmp_path, name, table())
    save(tmp_path, "channels.dat", "V1 I1\n1 2\n")
    save(tmp_path, "cut.csv", "")
    save(tmp_path, "cut.mdm", MDM[:50])
    save(tmp_path, "README.txt", "IC is in mA.\n")
    save(tmp_path, "sites.csv", "x,y\n1,2\n")
    found = [path.name for path in data_files(tmp_path)]
    assert found == ["a.csv", "b.TXT", "biased", "channels.dat", "cut.csv", "cut.mdm"]
    assert data_files(tmp_path / "biased") == [tmp_path / "biased"]


def test_a_step_named_bias_is_no_bias_table(folder):
    write(gummel(), folder / "bias.csv")
    assert {path.name for path in data_files(folder)} == {"bias.csv", "high.s2p", "Low.S2P"}


@pytest.mark.parametrize("function", [read, data_files])
def test_a_missing_path_is_named(tmp_path, function):
    with pytest.raises(DataError, match="gone: cannot be read"):
        function(tmp_path / "gone")
