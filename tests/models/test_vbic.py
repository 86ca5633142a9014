"""The VBIC equations and the card's subcircuit, against ngspice."""

import numpy as np
import pytest
from gp_devices import spice
from places import needs_ngspice
from vbic_devices import OPTIONS, random_vbic

from bjtbench.measurements import UsageError
from bjtbench.models import Circuit, ForceVoltage
from bjtbench.models.vbic.card import Vbic, subcircuit_text
from bjtbench.models.vbic.element import VbicElement

RARE = {"WBE": 0.7, "WSP": 0.6, "NKF": 0.6, "ISRR": 1.5, "IBENP": 1e-15, "NFP": 1.02, "FC": 0.8}
RARE |= {"IBCIP": 1e-16, "IBCNP": 1e-14, "NCIP": 1.05, "QTF": 0.3, "VTF": 3, "CCSO": 5e-15}
RARE |= {"XIS": 2.5, "XII": 3.3, "XIN": 2, "XISR": 0.5, "DEAR": 0.03, "EAP": 1.1, "EAIC": 1.15}
RARE |= {"EANE": 1.05, "EANC": 1.1, "EAIS": 1.08, "EANS": 1.14, "TNF": 1e-4, "TAVC": 1e-3}
RARE |= {"XRBX": 0.4, "XRBP": 1.2, "XRS": 1.5, "XVO": 0.8, "XIKF": -0.5}
OUTSIDE = {"CBEO": 4e-15, "CBCO": 3e-15, "CSUB": 2e-14, "LB": 2e-11, "LC": 3e-11, "LE": 1e-11}
# Low current, high current, avalanche, quasi-saturation, saturation, reverse, substrate diode.
VB = np.array([0.5, 0.75, 0.92, 0.8, 0.9, 0.85, 0.0, 0.0, -0.6])
VC = np.array([1.0, 2.0, 3.0, 7.0, 0.6, 0.05, -0.7, -1.1, -0.65])
VS = np.array([-1, -1, -1, -1, 0, -1, -2, -4, 0.0])


def solve(device, temperature=300.15):
    forces = {"vb": VB, "vc": VC, "ve": 0 * VB, "vs": VS}
    forces = {name: device.polarity * values for name, values in forces.items()}
    circuit = Circuit([VbicElement("cbes", device, temperature)])
    return forces, circuit, circuit.solve({n[1]: ForceVoltage(v) for n, v in forces.items()})


@needs_ngspice
@pytest.mark.parametrize("seed", range(8))
def test_dc_agrees_with_ngspice(seed):
    device = random_vbic(seed, **(RARE | {"QBM": seed // 6} if seed > 3 else {}))
    temperature = (300.15, 300.15, 320.0, 250.0)[seed % 4]
    forces, _, point = solve(device, temperature)
    theirs = spice(subcircuit_text(device), forces, temperature=temperature, options=OPTIONS)
    for pin in "cbes":
        assert point.current[pin] == pytest.approx(theirs["i" + pin], rel=1e-3, abs=1e-13), pin


@needs_ngspice
@pytest.mark.parametrize("seed", range(2))
def test_s_parameters_agree_with_ngspice(seed):
    """Without self-heating, which the capacitances of ngspice 39 ignore."""
    device = random_vbic(seed, **RARE, **OUTSIDE, RTH=0.0)
    forces, circuit, point = solve(device)
    _, theirs = spice(subcircuit_text(device), forces, "dec 1 1e7 1e10", options=OPTIONS)
    ours = circuit.scattering(point, "bc", np.geomspace(1e7, 1e10, 4))
    assert ours == pytest.approx(theirs, rel=1e-3, abs=1e-5)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [({"BF": 100}, "no VBIC parameter"), ({"RE": -1}, "positive"), ({"MC": 1}, "below 1")],
)
def test_impossible_parameters(parameters, cause):
    with pytest.raises(UsageError, match=cause):
        Vbic(parameters)
