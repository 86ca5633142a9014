"""The whole card on measured foundry devices, judged in ngspice."""

import pytest
from gp_real import DEVICES, ft_errors, gummel_errors
from places import REAL, needs_ngspice, needs_real_data

from bjtbench.extraction import extract
from bjtbench.measurements import BjtbenchError, data_files, read

pytestmark = needs_real_data


@needs_ngspice
@pytest.mark.parametrize("name", DEVICES)
def test_the_card_beats_the_foundrys(name):
    device = DEVICES[name]
    result = extract("gummel-poon", map(read, device.files()))
    assert max(gummel_errors(result.card, device)) < min(5.0, *device.foundry)
    # A card can follow the curves with values that no transistor has.
    assert 0.95 < result.parameters["NF"].value < 1.1
    assert result.parameters["RE"].value > 0.5
    assert result.parameters["IS"].sigma > 0.01 * result.parameters["IS"].value


@needs_ngspice
def test_an_hbts_folder_gives_ft_up_to_its_peak():
    device = DEVICES["npn13g2_T03"]
    folder = device.files()[0].parent
    result = extract("gummel-poon", map(read, data_files(folder)), pick=True)
    for path in folder.glob("spar_vcb*"):
        assert max(abs(error).max() for error in ft_errors(result.card, path)) < 10
    assert max(gummel_errors(result.card, device)) < 5
    assert result.parameters["CJE"].value == pytest.approx(18.2e-15, rel=0.1, abs=0)
    assert any("avalanche" in note for note in result.notes)


def test_cv_curves_of_12000_devices_in_parallel():
    result = extract("gummel-poon", map(read, REAL.glob("ihp*/pnpMPA/CB?_pnpMPA_DUT16.mdm")))
    expected = {"CJE": 12000 * 10.98e-15, "VJE": 0.464, "MJE": 0.127}
    expected |= {"CJC": 12000 * 30.9e-15, "VJC": 0.580, "MJC": 0.302}
    found = {name: result.parameters[name].value for name in expected}
    assert found == pytest.approx(expected, rel=0.01, abs=0)
    assert ".model DUT PNP" in result.card


def test_the_diode_connected_device_is_refused():
    with pytest.raises(BjtbenchError, match="diode-connected"):
        extract("gummel-poon", map(read, REAL.glob("sky130/pnp/*1668_1_10_*")))
