"""Taking the pads out of S-parameters with the open and short dummies, through scikit-rf."""

import re
from dataclasses import replace

import numpy as np

from ...measurements.types import Complexes, Floats, NetworkSweep
from ...measurements.units import format_quantity
from ..method import Inputs
from ..result import ExtractionError
from .roles import objection


def deembed(
    device: NetworkSweep, open_dummy: NetworkSweep | None, short_dummy: NetworkSweep | None
) -> NetworkSweep:
    """Return `device` without the pads' admittance (open) and the leads' impedance (short)."""
    if open_dummy is None and short_dummy is None:
        return device
    from skrf.network import s2z, y2s

    z0, unit = device.z0, np.eye(2)
    y, pads = s_to_y(device.s, z0), np.zeros((2, 2))
    if open_dummy is not None:
        pads = admittance(_checked(open_dummy, "open", device))[0]
        y = y - pads
    if short_dummy is not None:
        # 1/(1/Z - Y), written so that neither an ideal short nor an open device is inverted.
        short = s2z(_checked(short_dummy, "short", device).s[0], np.array(short_dummy.z0))
        leads = np.linalg.solve(unit - short @ pads, short)
        y = np.linalg.solve(unit - y @ leads, y)
    return replace(device, s=np.asarray(y2s(y.reshape(-1, 2, 2), np.array(z0))).reshape(y.shape))


def _checked(dummy: NetworkSweep, role: str, device: NetworkSweep) -> NetworkSweep:
    if cause := objection(dummy, role, stated=True):
        raise ExtractionError(f"{dummy.name} cannot be the {role} dummy: {cause}")
    if not _same_grid(dummy, device):
        raise ExtractionError(
            f"the {role} dummy {dummy.name} is on another frequency grid ({_grid(dummy)}) than "
            f"{device.name} ({_grid(device)}). Measure both with the same sweep"
        )
    return dummy


def _same_grid(a: NetworkSweep, b: NetworkSweep) -> bool:
    # Files round frequencies to as few as five digits.
    same_length = len(a.frequency) == len(b.frequency)
    return same_length and bool(np.allclose(a.frequency, b.frequency, rtol=1e-4, atol=0))


def _grid(network: NetworkSweep) -> str:
    f = network.frequency
    first, middle, last = (format_quantity(f[i], "Hz") for i in (0, len(f) // 2, -1))
    return f"{len(f)} points from {first} through {middle} to {last}"


def dummy_for(device: NetworkSweep, inputs: Inputs, role: str) -> NetworkSweep | None:
    """Return the one dummy in a role that belongs to `device`, or None if there is none at all."""
    given = inputs.networks(role)
    matching = [dummy for dummy in given if _same_grid(dummy, device)] or given[:1]
    # Repeats of one structure agree to the analyzer's drift; other structures do not.
    if any(np.abs(dummy.s[0] - matching[0].s[0]).mean() > 3e-3 for dummy in matching[1:]):
        names = ", ".join(dummy.name for dummy in matching)
        raise ExtractionError(f"several different {role} dummies: {names}. Give only one")
    return matching[0] if matching else None


def without_pads(device: NetworkSweep, inputs: Inputs) -> NetworkSweep:
    """Return `device` de-embedded with the dummies among the inputs, or else as its file has it."""
    if _is_deembedded(device):
        return device
    if name := _stored_result(device, inputs):
        return replace(device, s=device.extra[name])
    return deembed(device, dummy_for(device, inputs, "open"), dummy_for(device, inputs, "short"))


def _is_deembedded(device: NetworkSweep) -> bool:
    return "deembedded" in device.provenance.notes


def _stored_result(device: NetworkSweep, inputs: Inputs) -> str | None:
    """Return the name of the file's own de-embedded S-parameters, unless a dummy is given."""
    if inputs.networks("open") or inputs.networks("short"):
        return None
    alike = (name for name, table in device.extra.items() if table.shape == device.s.shape)
    return next((name for name in alike if re.match(r"s.*de[-_]?emb", name, re.IGNORECASE)), None)


def _devices(inputs: Inputs) -> list[NetworkSweep]:
    return [m for role in ("forward_s", "reverse_s", "cold_s") for m in inputs.networks(role)]


def unlike_the_others(device: NetworkSweep, inputs: Inputs) -> str | None:
    """Return why a file cannot share a fit with others that bring their own de-embedded result."""
    if _is_deembedded(device):
        return None
    others = [(m, m.extra[n]) for m in _devices(inputs) if (n := _stored_result(m, inputs))]
    name = _stored_result(device, inputs)
    if name is None:
        return "with the pads still in, unlike the other files" if others else None

    def gap(raw: NetworkSweep, stored: Complexes) -> float:
        """Pads change little at the lowest frequency."""
        return float(np.abs(raw.s - stored)[:, np.argmin(raw.frequency)].mean())

    own = device.extra[name]
    for other, stored in others:
        twin = np.array_equal(stored, own) or np.array_equal(other.s, device.s)
        if twin and gap(other, stored) < gap(device, own):
            return f"with an {name} that another file contradicts"
    return None


def dummy_warnings(inputs: Inputs) -> tuple[str, ...]:
    """Return the warning that a missing dummy calls for, if one is missing."""
    missing = [role for role in ("open", "short") if not inputs.networks(role)]
    stored = [_stored_result(m, inputs) for m in _devices(inputs) if not _is_deembedded(m)]
    if not missing or not stored:
        return ()
    if names := " and ".join(dict.fromkeys(filter(None, stored))):
        rest = "" if all(stored) else " Some files have none."
        used = f"the files' own de-embedded S-parameters ({names}) are used"
        return (f"No dummy was given, so {used}.{rest}",)
    left = " and ".join({"open": "pad capacitance", "short": "lead impedance"}[r] for r in missing)
    return (
        f"No {' or '.join(missing)} dummy was given, so the result includes the {left}, "
        "unless the S-parameters were de-embedded before.",
    )


def rising(network: NetworkSweep) -> NetworkSweep:
    """Return the network with each frequency above zero once, in rising order."""
    frequency, columns = np.unique(network.frequency, return_index=True)
    above = frequency > 0
    return replace(network, frequency=frequency[above], s=network.s[:, columns[above]], extra={})


def s_to_y(s: Complexes, z0: float) -> Complexes:
    """Return Y for S in any leading shape."""
    from skrf.network import s2y

    return s2y(s.reshape(-1, 2, 2), np.array(z0)).reshape(s.shape)


def admittance(network: NetworkSweep) -> Complexes:
    """Return the Y-parameters, in the shape of `network.s`."""
    return s_to_y(network.s, network.z0)


def gain_noise(network: NetworkSweep) -> Floats:
    """Return the error of h21, by bias and frequency, that a unit error in S would cause."""
    (s11, s12), (s21, s22) = network.s.transpose(2, 3, 0, 1)
    denominator = np.abs((1 - s11) * (1 + s22) + s12 * s21)  # h21 = -2 S21 / denominator
    return 2 * np.hypot(1, 2 * np.abs(s21) / denominator) / denominator


def current_gain(network: NetworkSweep) -> Complexes:
    """Return h21 by bias and frequency."""
    from skrf.network import s2h

    h = s2h(network.s.reshape(-1, 2, 2), np.array(network.z0))
    return h[:, 1, 0].reshape(network.s.shape[:2])
