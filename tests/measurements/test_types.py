import numpy as np
import pytest
from formats import full_sweep, network
from numpy.testing import assert_allclose, assert_array_equal

from bjtbench.measurements import DataError, Lead, NetworkSweep, Provenance, Status, Sweep


@pytest.mark.parametrize(
    ("columns", "status"),
    [({"vb": [1, 2], "ic": [1]}, {}), ({"vb": [[1]]}, {}), ({"vb": [1]}, {"vb": [0, 0]})],
)
def test_columns_must_be_lists_of_one_length(columns, status):
    with pytest.raises(DataError, match="same length"):
        Sweep(columns, status)


def test_a_missing_column_is_named_with_its_file():
    with pytest.raises(DataError, match=r"a\.csv: no column 'is' \(it has: vb\)"):
        Sweep({"vb": [1]}, provenance=Provenance("a.csv"))["is"]


def test_rows_are_taken_with_their_status():
    sweep = full_sweep()
    limited = sweep.take(sweep.flagged(Status.COMPLIANCE | Status.OVERFLOW))
    assert (len(limited), limited["vb"][0], limited.status["ic"][0]) == (1, 0.8, 1)
    assert limited.compliance == sweep.compliance


def test_leads_are_taken_out_once():
    leads = {"collector": Lead(10, shunt=1e3), "base": Lead(100)}
    columns = {"vc": [2.0], "ic": [12e-3], "vb": [0.8], "ib": [np.nan]}
    device = Sweep(columns, provenance=Provenance(leads=leads)).at_device().at_device()
    assert_allclose([device["ic"], device["vc"], device["vb"]], [[10e-3], [1.9], [0.8]])


def test_a_sweep_as_pandas():
    frame = full_sweep().to_pandas()
    assert frame["ic"].iloc[-1] == 2.625e-3
    assert frame["ic_status"].iloc[-1] == Status.COMPLIANCE
    assert (frame.attrs["units"]["ic"], frame.attrs["units"]["time (s)"]) == ("A", "")


def test_s_parameters_must_match_bias_and_frequency():
    good = network()
    with pytest.raises(DataError, match="shape"):
        NetworkSweep(good.frequency, good.s[:2], good.bias)


def test_s_parameters_as_scikit_rf_and_pandas():
    biased = network()
    second = biased.to_networks()[1]
    assert_array_equal(second.s, biased.s[1])
    assert (second.f[2], second.z0[0, 0], second.params["vb"]) == (2.5e9, 75, 0.75)
    row = biased.to_pandas().iloc[6]
    assert (row["vb"], row["freq"], row["s21"]) == (0.75, 2.5e9, biased.s[1, 2, 1, 0])
