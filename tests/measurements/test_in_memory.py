import numpy as np
import pandas as pd
import pytest
import skrf
from formats import full_sweep, network
from numpy.testing import assert_allclose, assert_array_equal
from skrf.networkSet import NetworkSet

from bjtbench.measurements import DataError, UsageError
from bjtbench.measurements.in_memory import as_measurement


def test_a_frame_s_columns_are_named_as_a_file_s_are():
    frame = pd.DataFrame({"-VBE": [0.6, 0.7], "IB (uA)": [-1, None], "I2": [1, 2], "who": "me"})
    sweep = as_measurement(frame.set_index("-VBE"), columns={"I2": "-ic:mA", "V9": "vs"})
    assert_allclose(
        [sweep[n] for n in ("vb", "ib", "ic")], [[-0.6, -0.7], [-1e-6, np.nan], [-1e-3, -2e-3]]
    )
    text, option = sweep.provenance.warnings
    assert "'who' holds text" in text
    assert "V9=vs has no effect" in option


def test_a_sweep_comes_back_from_pandas():
    again = as_measurement(full_sweep().to_pandas())
    assert_array_equal(again["ic"], full_sweep()["ic"])
    assert_array_equal(again.status["ic"], full_sweep().status["ic"])


@pytest.mark.parametrize("form", [list, NetworkSet, lambda _: network().to_pandas()])
def test_s_parameters_come_back_with_their_biases(form):
    again = as_measurement(form(network().to_networks()))
    assert_array_equal(again.s, network().s)
    assert_array_equal(again.bias["ic"], network().bias["ic"])


def test_networks_with_no_bias():
    one = skrf.Network(frequency=skrf.Frequency(1, 2, 2, "GHz"), s=np.ones((2, 2, 2)), z0=75)
    assert as_measurement(one).z0 == 75
    assert not as_measurement(one).bias.columns
    assert_array_equal(as_measurement([one, one], columns={"vce": "2 V"}).bias["vc"], [2, 2])


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: {"vb": [1]}, UsageError, "expected a measurement"),
        (lambda: [], UsageError, "expected a measurement"),
        (pd.DataFrame, DataError, "is empty"),
        (lambda: pd.DataFrame({"vb": ["high"]}), DataError, "'vb' holds text"),
        (lambda: pd.DataFrame([[1, 2]]), DataError, "no column is a terminal's"),
        (lambda: network().to_networks()[0].s11, DataError, "no two-port"),
        (lambda: [(n := network().to_networks()[0]), n[:2]], DataError, "other frequencies"),
    ],
)
def test_anything_else_gets_our_own_error(make, error, message):
    with pytest.raises(error, match=message):
        as_measurement(make())
