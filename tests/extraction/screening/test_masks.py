from dataclasses import replace

import numpy as np
import pytest
from places import needs_real_data
from rf import edited, known, real

from bjtbench.extraction.screening.masks import COMPLIANCE, JUMP, MISSING, NOISE, screen
from bjtbench.extraction.screening.noise import at_limit, noise_floor, stray_current
from bjtbench.measurements import Status

ROLE = "forward_gummel"


def left_out(sweep, reason, role=ROLE):
    return screen(sweep, role, ("ib", "ic")).selection().left_out.get(reason, ())


@pytest.mark.parametrize("floor", [1e-13, 1e-10, 1e-8])
def test_the_noise_floor_is_found_under_an_exponential(floor):
    vbe = np.arange(0.1, 1.0, 0.01)
    current = 1e-17 * np.exp(vbe / 0.026) + np.random.default_rng(1).normal(0, floor, len(vbe))
    assert noise_floor(current) == pytest.approx(floor, rel=0.4)


@pytest.mark.parametrize("offset", [-2e-9, -3e-11, 0, 3e-11, 2e-9])
def test_an_offset_is_found_where_the_sweep_has_no_unbiased_point(offset):
    vbe = np.arange(0.35, 0.8, 0.005)
    noise = np.random.default_rng(1).normal(0, 2e-13, len(vbe))
    current = 1e-16 * np.exp(vbe / 0.026) + offset + noise
    assert stray_current(vbe, current, 2e-13) == pytest.approx(offset, rel=0.05, abs=1e-12)


@pytest.mark.parametrize("scatter", [0, 1e-3, 4e-3])
def test_a_noisy_limit_is_told_from_a_noisy_ramp(scatter):
    ramp = np.linspace(0, 1, 400)
    noise = 1 + np.random.default_rng(1).normal(0, scatter, len(ramp))
    assert not at_limit(ramp * noise).any()
    limited = at_limit(np.minimum(ramp, 0.3) * noise)
    assert limited[ramp >= 0.3].all()
    assert not limited[ramp < 0.285].any()


def test_clean_data_loses_only_its_foot():
    assert set(screen(known(ROLE), ROLE, ("ib", "ic")).left_out) == {NOISE}
    assert screen(known("forward_output"), "forward_output", ("ib", "ic")).keep.all()


def test_compliance_that_is_flagged_stated_or_only_seen():
    sweep = known(ROLE)
    over = sweep["ic"] > 0.01
    rows = tuple(np.flatnonzero(over))
    assert left_out(replace(sweep, status={"ic": over * Status.COMPLIANCE}), COMPLIANCE) == rows
    assert left_out(replace(sweep, compliance={"ic": 0.01}), COMPLIANCE) == rows
    assert left_out(edited(sweep, ic=np.minimum(sweep["ic"], 0.01)), COMPLIANCE) == rows


def test_a_clipped_output_curve_is_told_from_a_flat_one():
    sweep = known("forward_output")
    clipped = edited(sweep, ic=np.minimum(sweep["ic"], 1e-3))
    rows = tuple(np.flatnonzero(sweep["ic"] > 0.9985e-3))
    assert left_out(clipped, COMPLIANCE, "forward_output") == rows


def test_a_floating_substrate_at_its_limit_spoils_nothing():
    sweep = known(ROLE)
    flags = np.full(len(sweep), Status.COMPLIANCE)
    drifted = replace(sweep, status={"vs": flags, "ic": 2 * flags}, forced=("vb", "vc", "is"))
    assert not left_out(drifted, COMPLIANCE)


def test_an_outlier_costs_one_point_and_a_jump_all_that_follow():
    sweep = known(ROLE)
    rows = np.arange(len(sweep))
    assert left_out(edited(sweep, ic=sweep["ic"] * np.where(rows == 30, 3, 1)), JUMP) == (30,)
    jumped = edited(sweep, ic=sweep["ic"] * np.where(rows >= 50, 3, 1))
    assert left_out(jumped, JUMP) == tuple(range(50, 81))
    assert left_out(edited(sweep, ic=np.where(rows == 30, np.nan, sweep["ic"])), MISSING) == (30,)


@needs_real_data
def test_the_real_jump_and_the_real_compliance():
    sweep = real("sky130/npn/*fgummel*")
    assert -sweep["ve"][left_out(sweep, JUMP)[0]] == pytest.approx(0.80)
    sweep = real("ihp*/HBT/*T04/fg_vce_RF.mdm")
    unstated = replace(sweep, compliance={}, status={})
    assert left_out(unstated, COMPLIANCE) == tuple(np.flatnonzero(sweep["ic"] > 0.0999))
