from dataclasses import replace

import numpy as np
import pytest
from places import KNOWN, REAL, needs_real_data
from rf import edited, known, noted, other_polarity

from bjtbench.extraction.screening.biases import as_npn, curves
from bjtbench.extraction.screening.roles import objection, polarity, roles
from bjtbench.measurements import Lead, NetworkSweep, Sweep, read

FILES = [path for path in sorted(KNOWN.glob("*/*")) if path.suffix != ".json"]


def conducts(path):
    return not path.stem.startswith(("cv_", "open", "short"))


def forms(measurement):
    """The same measurement with no name: as it is, descending, and swept there and back."""
    measurement = noted(measurement, source="")
    yield measurement
    if isinstance(measurement, Sweep):
        rows = np.arange(len(measurement))
        yield measurement.take(rows[::-1])
        yield measurement.take(np.concatenate([rows, rows[::-1]]))


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_known_files_in_either_polarity_and_any_direction(path):
    sign = -1 if path.parent.name == "lateral_pnp" else 1
    first = roles(read(path))
    assert path.stem in first
    for form in forms(read(path)):
        assert roles(form) == roles(other_polarity(form)) == first
        if conducts(path):
            assert (polarity(form), polarity(other_polarity(form))) == (sign, -sign)


@pytest.mark.parametrize(
    ("device", "role", "kept"),
    [
        ("npn", "forward_gummel", "vb ib ic"),
        ("npn", "forward_gummel", "vb vc ic"),
        ("npn", "forward_gummel", "vb vc ib ie"),
        ("npn", "reverse_gummel", "vb vc ve ib ie"),
        ("npn", "forward_output", "vb vc ic"),
        ("npn", "reverse_output", "vb vc ve ie"),
        ("npn", "flyback", "vc ib"),
        ("integrated_npn", "substrate_gummel", "vc ve ib is"),
        ("lateral_pnp", "both_floating", "vc vs ib"),
        ("lateral_pnp", "collector_floating", "vc vs ib is"),
        ("lateral_pnp", "substrate_floating", "vc vs ib ic"),
    ],
)
def test_missing_columns(device, role, kept):
    whole = known(role, device)
    sweep = Sweep({name: whole[name] for name in kept.split()})
    assert role in roles(sweep)
    assert polarity(sweep) == polarity(whole)


def test_a_forced_picoampere_is_floating_and_a_forced_voltage_is_not():
    flyback = known("flyback")
    nudged = replace(edited(flyback, ic=flyback["ic"] - 1e-12), forced=("ib", "ic", "ve"))
    assert roles(nudged)[0] == "flyback"
    assert "not floating" in objection(replace(flyback, forced=("vc",)), "flyback")


def test_stated_leads_change_the_voltages_but_not_the_role():
    sweep = noted(known("forward_gummel"), leads={"base": Lead(10.0), "collector": Lead(50.0)})
    assert roles(sweep)[0] == "forward_gummel"
    assert as_npn(sweep)["vbe"][-1] == pytest.approx(1.1 - 10 * sweep["ib"][-1])


def test_s_parameters_without_biases_are_told_by_the_sign_of_the_gain():
    for role in ("forward_s", "reverse_s"):
        network = known(role)
        assert roles(NetworkSweep(network.frequency, network.s[4:5])) == (role,)


def test_families_and_double_sweeps_split_into_curves():
    output = known("forward_output")
    assert [len(rows) for rows in curves(output)] == [81] * 4
    rows = np.arange(81)
    assert [len(r) for r in curves(output.take(np.r_[rows, 81 + rows[::-1]]))] == [81, 81]
    assert [len(r) for r in curves(known("forward_gummel").take(np.r_[rows, rows[-2::-1]]))] == [
        81,
        80,
    ]


REAL_ROLES = {
    "dummy_open": "open",
    "dummy_short": "short",
    "fg_": "forward_gummel",
    "fgummel": "forward_gummel",
    "rg_": "reverse_gummel",
    "rgummel": "reverse_gummel",
    "fo_": "forward_output",
    "fearly": "forward_output",
    "ro_vb": "reverse_output",
    "rearly": "reverse_output",
    "spar_vb.": "cold_s",
    "spar_vc.": "cold_s",
    "spar_": "forward_s",
    "ftfmax": "forward_s",
    "h21GU": "forward_s",
    "CBE": "cv_be",
    "CBC": "cv_bc",
    "ro_vc0": None,
    "contact_short": None,
}


@needs_real_data
def test_every_real_file():
    paths = [path for path in REAL.rglob("*.mdm") if "known-answers" not in path.parts]
    assert len(paths) > 50
    for path in paths:
        measurement = read(path)
        expected = next(role for text, role in REAL_ROLES.items() if text in path.name)
        assert next(iter(roles(measurement)), None) == expected, path.name
        # The diode-connected device's reverse sweeps were made with an NPN's voltages.
        if expected not in (None, "open", "short", "cv_be", "cv_bc") and "_1_10_r" not in path.name:
            assert polarity(measurement) == (-1 if "pnp" in path.parent.name else 1), path.name
