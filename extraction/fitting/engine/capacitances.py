"""The junction capacitances that S-parameters show."""

import numpy as np

from ....measurements.types import Complexes, Floats
from ...screening.biases import JUNCTION_ON, middle
from ...screening.deembed import s_to_y
from .readings import Cv, Rf

_LOW_LOADING = 0.1  # of omega C z0; at higher frequencies series resistance hides capacitance


def capacitances(rf: Rf, s: Complexes) -> dict[str, Floats]:
    """Return Im(Y11 + Y12), -Im Y12 and Im(Y22 + Y12) over omega, for each bias of `s`."""
    omega, z0 = 2 * np.pi * rf.network.frequency, rf.network.z0
    loading = np.median(np.abs(np.angle(rf.network.s[..., 0, 0])), axis=0) / 2
    low = (loading < _LOW_LOADING) | (omega <= np.sort(omega)[:3].max())
    c = np.einsum("bfij,f->ijb", s_to_y(s[:, low], z0).imag, omega[low])
    c /= omega[low] @ omega[low]
    return {"E": c[0, 0] + c[0, 1], "C": -c[0, 1], "S": c[1, 1] + c[0, 1]}


def cold_curves(rf: Rf) -> list[Cv]:
    """Return a C-V curve for each junction whose voltage an off-state sweep moves."""
    bias = rf.bias
    voltages = {"E": bias["vbe"], "C": bias["vbc"], "S": np.nan_to_num(bias["vs"]) - bias["vc"]}
    found = capacitances(rf, rf.network.s)
    least = 0.05 * max(
        map(middle, found.values())
    )  # less is no junction, but what the others leave
    return [
        Cv(junction, voltage, found[junction], rf.screen, rf.conditions)
        for junction, voltage in voltages.items()
        if np.ptp(voltage) > JUNCTION_ON and middle(found[junction]) > least
    ]
