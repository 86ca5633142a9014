"""The catalog, and the limits that a plan is checked against."""

import subprocess
import sys
from dataclasses import replace
from importlib.metadata import EntryPoint

import pytest

from bjtbench.instruments import (
    CvSweep,
    DcSweep,
    Follower,
    Force,
    Model,
    Pulse,
    Ramp,
    RfSweep,
    catalog,
    models,
    register_model,
)
from bjtbench.measurements import UsageError

RAMP = Ramp(1, "v", 0.0, 1.0, 11, 0.01)
PULSE = Pulse(1e-3, 0.1)
RF = RfSweep(1e7, 3e9, 201, True, -30.0)


def limits(model):
    return models()[model].limits


@pytest.mark.parametrize(
    ("model", "force", "text"),
    [
        ("HP4145B", Force(1, "v", 101, 1e-3), "within 100 V"),
        ("HP4145B", Force(1, "v", 25, 0.06), "cannot give 60 mA at 25 V"),
        ("HP4155C", Force(1, "i", -0.03, 50), "within 20 mA"),
        ("HP4145B", Force(1, "v", 1, 1e-11), "at least 50 pA"),
        ("HP4155A", Force(1, "v", 1, 5e-13), "at least 1 pA"),
        ("HP4156A", Force(1, "i", 0, 0), "at least 100 uV"),
        ("HP4156C", Force(5, "v", 1, 1e-3), "no SMU 5"),
        ("HP4156C", Force(1, "v", float("nan"), 1e-3), "beyond"),
    ],
)
def test_forces_beyond_the_analyzer(model, force, text):
    with pytest.raises(UsageError, match=text):
        limits(model).check_force(force)


@pytest.mark.parametrize(
    ("model", "sweep", "text"),
    [
        ("HP4145B", DcSweep(RAMP, pulse=PULSE), "cannot pulse"),
        ("HP4155A", DcSweep(RAMP, pulse=Pulse(1e-4, 0.1)), "width of 100 us"),
        ("HP4155C", DcSweep(RAMP, pulse=Pulse(0.01, 0.012)), "Use 14 ms to 1 s"),
        ("HP4155C", DcSweep(RAMP, follower=Follower(2, 0, 0.01), pulse=PULSE), "only one SMU"),
        ("HP4155A", DcSweep(replace(RAMP, points=8), pulse=PULSE), "multiples of 100 uV"),
        ("HP4155C", DcSweep(Ramp(1, "i", 1e-6, 1e-5, 10, 5), pulse=PULSE), "2 V at most"),
        ("HP4155C", DcSweep(Ramp(1, "i", -1e-3, 1e-3, 3, 5), pulse=PULSE), "one sign"),
        ("HP4155C", DcSweep(RAMP, follower=Follower(2, 99.5, 0.01)), "100.5 V"),
        ("HP4155C", DcSweep(RAMP, (Force(1, "v", 0, 0.1),)), "share an SMU"),
        ("HP4155C", DcSweep(replace(RAMP, per_decade=10)), "zero"),
    ],
)
def test_sweeps_beyond_the_analyzer(model, sweep, text):
    with pytest.raises(UsageError, match=text):
        limits(model).check_sweep(sweep)


@pytest.mark.parametrize(
    ("sweep", "able"),
    [
        (DcSweep(RAMP), "HP4145B HP4155A HP4155C"),
        (DcSweep(Ramp(1, "i", 1e-9, 0.1, 81, 2, per_decade=10)), "HP4145B HP4155A HP4155C"),
        (DcSweep(replace(RAMP, points=2001)), "HP4155A HP4155C"),
        (DcSweep(RAMP, follower=Follower(2, 0.5, 0.01)), "HP4155A HP4155C"),
        (DcSweep(RAMP, delay=10), "HP4155A HP4155C"),
        (DcSweep(replace(RAMP, points=8)), "HP4155C"),
        (DcSweep(replace(RAMP, stop=1e-4)), ""),
        (DcSweep(Ramp(1, "i", 1e-9, 0.010000001, 11, 2)), ""),
    ],
)
def test_which_analyzers_sweep_by_themselves(sweep, able):
    found = [name for name in ("HP4145B", "HP4155A", "HP4155C") if limits(name).can_sweep(sweep)]
    assert found == able.split()


@pytest.mark.parametrize(
    ("model", "change", "options", "text"),
    [
        ("HP8753A", {"stop": 6e9}, {}, "between 300 kHz and 3 GHz"),
        ("HP8753D", {"stop": 3e7}, {}, "two octaves"),
        ("HP8753D", {"points": 200}, {}, "101, 201"),
        ("HP8753D", {"if_bandwidth": 6000}, {}, "1000, 3000."),
        ("HP8753ES", {"averages": 1000}, {}, "1 to 999"),
        ("HP8753ES", {"power": 11}, {}, "-85 to 10 dBm"),
        ("HP8753ES", {"power": 9}, {"test_set": "external"}, "-88 to 7 dBm"),
    ],
)
def test_stimuli_beyond_the_network_analyzer(model, change, options, text):
    limits(model).check(RF, options)
    with pytest.raises(UsageError, match=text):
        limits(model).check(replace(RF, **change), options)


@pytest.mark.parametrize("change", [{"voltages": (0, -41)}, {"frequency": 2e6}, {"level": 1e-3}])
def test_settings_beyond_the_meter(change):
    with pytest.raises(UsageError, match="HP4284A cannot take"):
        limits("HP4284A").check(replace(CvSweep((0.0,)), **change))


def test_options_that_would_mislead_are_refused():
    with pytest.raises(UsageError, match="Write it as 13"):
        limits("HP8753C").check(RF, {"test_set_loss_db": -13})
    velox = models()["velox"]
    with pytest.raises(UsageError, match="is a difference"):
        velox.make(None, velox.parse_options({"temperature_tolerance": "1 degC"}))


def test_options_are_parsed_and_checked():
    assert models()["velox"].parse_options({"soak": "500 ms"}) == {"soak": 0.5}
    for model, written, text in [
        ("velox", {"sok": 1}, "Did you mean 'soak'"),
        ("velox", {"soak": "1 V"}, "option 'soak'"),
        ("HP8753C", {"test_set": "internal"}, "cannot be 'internal'"),
    ]:
        with pytest.raises(UsageError, match=text):
            models()[model].parse_options(written)


PLUG_IN = replace(models()["HP4155C"], name="mine", simulated_as="HP4155C")


@pytest.fixture
def own_catalog(monkeypatch):
    monkeypatch.setattr(catalog, "_models", dict(models()))


def test_registration(own_catalog):
    register_model(PLUG_IN)
    assert models()["mine"] is PLUG_IN
    for change in (
        {"name": "HP4145B"},
        {"kind": "smu"},
        {"limits": None},
        {"simulated_as": "velox"},
    ):
        with pytest.raises(UsageError):
            register_model(replace(PLUG_IN, **change))


def test_entry_points_load_and_a_broken_one_only_warns(own_catalog, monkeypatch):
    pending = [EntryPoint("a", f"{__name__}:PLUG_IN", ""), EntryPoint("b", "no_such:thing", "")]
    monkeypatch.setattr(catalog, "_pending_entry_points", lambda: pending)
    with pytest.warns(UserWarning, match="no_such:thing did not load"):
        assert isinstance(models()["mine"], Model)


def test_planning_does_not_import_pyvisa():
    code = "import sys, bjtbench.instruments as i; i.models(); sys.exit('pyvisa' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
