from dataclasses import replace

import numpy as np
import pytest
import rf
import skrf
from pytest import approx
from rf import known
from skrf.networkSet import NetworkSet

from bjtbench.extraction import extract
from bjtbench.extraction.screening.bias_sweeps import joined
from bjtbench.extraction.screening.roles import roles
from bjtbench.measurements import NetworkSweep, Sweep, read

SWEEP = known("forward_s")
ROWS = np.flatnonzero(SWEEP.bias["ic"] > 1e-5)


def vendor_file(path, comment, row=ROWS[-1], swap=False):
    network = SWEEP.to_networks()[row]
    text = (network.flipped() if swap else network).write_touchstone("q", return_string=True)
    path.write_text(f"{comment}\n{text[text.index('#') :]}", encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("comment", "bias"),
    [
        ("! VCE = 3 V, IC = 10 mA", {"vce": 3, "ic": 0.01}),
        ("! Bias condition: Vce=6V, Ic=0,5mA", {"vce": 6, "ic": 5e-4}),
        ("!U_CE: 2.5V\n!I_C 800 \u00b5A  Vbe=812mV", {"vce": 2.5, "ic": 8e-4, "vbe": 0.812}),
        ("! VAR V_out= 5.000000\n! VAR I_out= 9.990000", {"vce": 5, "ic": 9.99e-3}),
        ("! PNP, VCE=-10V IC=14mA", {"vce": -10, "ic": -0.014}),
        ("! VCE=3V, IC=1mA to 20mA", {"vce": 3}),
        ("! VCE=3V IC=5mA\n! noise at IC=2mA", {"vce": 3}),
        ("! VCEO = 12 V, max IC = 30 mA, MMIC 5V, IC = 3 V, VCE = 3", {}),
    ],
)
def test_the_bias_in_a_vendors_comments(tmp_path, comment, bias):
    found = read(vendor_file(tmp_path / "q.s2p", comment)).bias
    assert {n: found[n][0] for n in ("vce", "vbe", "ic", "ib") if n in found} == bias


def test_the_users_bias_comes_first_and_swapped_ports_get_none(tmp_path):
    path = vendor_file(tmp_path / "q.s2p", "! VCE = 3 V, IC = 10 mA")
    bias = read(path, columns={"vc": "2", "ic": "4mA"}).bias
    assert (bias["vc"][0], bias["ic"][0], bias.provenance.warnings) == (2, 4e-3, ())
    assert not read(vendor_file(path, "! VCE = 3 V, IC = 10 mA", swap=True)).bias.columns


def test_a_vendors_library_is_a_sweep_for_each_vce(tmp_path):
    for vce, rows in ((2, ROWS), (1, ROWS[:3])):
        for row in rows:
            comment = f"! VCE = {vce} V, IC = {SWEEP.bias['ic'][row] * 1e3:.6f} mA"
            vendor_file(tmp_path / f"q_{vce}V_{row}.s2p", comment, row)
    found, whole = (rf.values(extract("transit-frequency", data)) for data in (tmp_path, SWEEP))
    for name in ("FT_MAX", "IC_AT_FT_MAX", "TF_paper"):
        assert found[name] == approx(whole[name], rel=0.01, abs=0)


def test_a_band_that_starts_beyond_a_quarter_turn_of_s21_is_still_forward():
    f = np.linspace(1e9, 3e9, 21)
    s = np.empty((1, len(f), 2, 2), dtype=complex)
    s[0] = [[-0.45 - 0.1j, 0.04 + 0.05j], [1.5 + 6j, 0.2 - 0.3j]]
    assert roles(NetworkSweep(f, s, Sweep({}))) == ("forward_s",)


def test_networks_take_the_bias_in_their_comments_and_else_go_by_transconductance(tmp_path):
    rows = ROWS[[1, 0, 4, 2, 3]]  # fT still rises at the last, which the names put in the middle
    paths = [
        vendor_file(tmp_path / f"{n}.s2p", f"! VCE=2V IC={SWEEP.bias['ic'][row] * 1e6:.3f}uA", row)
        for n, row in enumerate(rows)
    ]
    networks = [skrf.Network(str(path)) for path in paths]
    found = extract("transit-frequency", NetworkSet(networks)).parameters
    assert found["IC_AT_FT_MAX"].value == approx(SWEEP.bias["ic"][ROWS[4]], rel=1e-3)
    for network in networks:
        network.comments = ""
    assert extract("transit-frequency", NetworkSet(networks)).parameters["FT_MAX"].bound == "lower"


def test_a_table_of_two_vces_is_two_sweeps():
    # The last bias at 1 V has more current and less gain, but it does not make a peak at 2 V.
    rows, ic = ROWS[[0, 1, 2, 0, 1, 2, 3]], np.array([1, 2, 5, 1, 2, 3, 4]) * 1e-3
    bias = Sweep({"vc": np.array([1.0, 1, 1, 2, 2, 2, 2]), "ic": ic})
    found = extract("transit-frequency", NetworkSweep(SWEEP.frequency, SWEEP.s[rows], bias))
    assert found.parameters["FT_MAX"].bound == "lower"


def test_dummies_with_a_reading_of_ic_are_not_joined():
    dummies = [
        replace(known(name), bias=Sweep({"vc": np.zeros(1), "ic": np.array([ic])}))
        for name, ic in (("open", 1e-12), ("short", 2e-9))
    ]
    assert joined(dummies) == dummies
