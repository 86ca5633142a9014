"""No junction passes its limit: at a point, between two, or when a run is cut short."""

import os
import random
import signal

import pytest
from places import ROOT
from random_plans import ANALYZERS, kind_of, legal_plans, run_on_bench
from stations import Quiet, benches, put, shipped_config, station

from bjtbench.cli.terminal import show_plan
from bjtbench.measurements import UsageError, read
from bjtbench.measurements.yaml_file import load_yaml
from bjtbench.runner import available, check, run
from bjtbench.runner.planning.junctions import Junctions

LIMITS = {"veb": "2 V", "vcb": "5 V", "vce": "5 V"}
STARTER = ROOT / "runner" / "schema" / "starter_station.yaml"
NO_CONTACT_CHECK = {"contact_check": "off"}


def volts(level, compliance="20 mA"):
    return {"voltage": level, "compliance": compliance}


def amperes(level, compliance):
    return {"current": level, "compliance": compliance}


COMMON_BASE = {
    "emitter": volts(4.3),
    "collector": volts(5),
    "base": volts({"values": [4.9, 4.95, 5.0]}, "1 mA"),
}


@pytest.fixture
def files(tmp_path):
    """Return a one-step sequence, and a config whose station has these changes."""

    def make(step, analyzer="HP4155A", polarity="npn", **changes):
        config = shipped_config("bicmos_npn")
        config["device"]["polarity"] = polarity
        config["station"] = station(analyzer, **{"junction_limits": LIMITS, **changes})
        step = step if {"cv", "s_parameters"} & set(step) else {"dc": step}
        sequence = {"name": "a", "written_for": "npn", "steps": [{"name": "s", **step}]}
        return put(tmp_path / "seq.yaml", sequence), put(tmp_path / "sim.yaml", config)

    return make


@pytest.fixture
def plan(files):
    def make(*arguments, **changes):
        sequence, config = files(*arguments, **changes)
        return check(sequence, sim=config, settings=NO_CONTACT_CHECK)

    return make


@pytest.mark.parametrize("polarity", ["npn", "pnp"])
@pytest.mark.parametrize(
    ("bias", "words"),
    [
        ({"base": volts(-5), "emitter": volts(5)}, "VEB of 10 V"),
        ({"base": volts({"from": 0, "to": -3, "step": 1}), "emitter": volts(0)}, "VEB of 3 V"),
        ({"base": volts(0), "emitter": amperes("1 uA", 6)}, "VEB of 6 V"),
        ({"base": amperes("-1 uA", 3), "emitter": volts(0)}, "VEB of 3 V"),
        ({"base": amperes("1 uA", 1), "emitter": volts(4), "collector": volts(4)}, "VEB of 3 V"),
        ({"emitter": volts(3), "collector": volts(0)}, "VEB of 3 V"),  # the base is open
        # The collector junction holds the base down, in compliance.
        ({"base": volts(3), "emitter": volts(4), "collector": volts(0)}, "VEB of 3.3 V"),
        ({"base": volts(-2), "collector": volts(4)}, "VCB of 6 V"),
        ({"base": volts(0), "collector": volts(5), "emitter": volts(-0.7)}, "VCE of 5.7 V"),
        ({"base": volts(0), "collector": volts(4), "emitter": amperes("-1 mA", 2)}, "VCE of 6 V"),
        (
            {"base": volts({"search": {"ib": 1e-6}, "from": 0, "to": -4}), "emitter": volts(0)},
            "VEB of 4 V",
        ),
    ],
)
def test_a_step_beyond_a_limit_is_refused_by_line(plan, bias, words, polarity):
    with pytest.raises(UsageError, match=rf"seq\.yaml:\d+: .*{words} is beyond .*junction_limits"):
        plan(bias, polarity=polarity)


@pytest.mark.parametrize(
    "bias",
    [
        {"base": volts(-2), "emitter": volts(0), "collector": volts(3)},
        {"base": amperes("10 uA", 9), "emitter": volts(0), "collector": volts(5)},
        {"base": {"floating": True, "compliance": 2}, "emitter": volts(0), "collector": volts(5)},
        {"base": volts(0), "emitter": amperes("-1 mA", 2), "collector": volts(3)},
    ],
)
def test_a_step_at_its_limits_needs_no_ramp(plan, bias):
    assert not plan(bias).tasks[0].bias.junctions.staged


def test_check_shows_the_largest_voltages(plan, capsys):
    show_plan(plan({"base": volts(0.7), "emitter": volts(0), "collector": volts(3)}))
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["VCB", "2.3", "V", "3", "V", "5", "V", "s"] in rows
    assert ["VCE", "3", "V", "3", "V", "5", "V", "s"] in rows


def test_a_station_without_limits_warns_above_2_volts(plan):
    harmful = plan({"base": volts(-5), "emitter": volts(5)}, junction_limits=None)
    assert "VEB to 10 V" in harmful.notes[0]
    assert not plan({"base": volts(-2), "emitter": volts(0)}, junction_limits=None).notes
    ramped = plan(COMMON_BASE, junction_limits=None)
    assert (ramped.notes, ramped.tasks[0].bias.junctions.staged) == ((), True)


def test_pulses_cannot_be_ramped(plan):
    pulse = {"width": "1 ms", "period": "100 ms"}
    with pytest.raises(UsageError, match=r"pulses cannot be ramped.*VEB of 4\.3 V"):
        plan({**COMMON_BASE, "pulse": pulse})


def test_the_meter_is_held_to_the_limits(plan):
    def cv(junction, **more):
        return {"cv": {"junction": junction, "voltage": {"from": -3, "to": 0, "step": 0.5}, **more}}

    with pytest.raises(UsageError, match=r"crest, a VEB of 3\.028 V"):
        plan(cv("base-emitter"))
    shortened = plan(cv("base-emitter", up_to_limits=True), polarity="pnp")
    assert max(shortened.tasks[0].cv.voltages) == 1.5
    assert "ends at -1.5 V" in shortened.notes[0]
    assert plan(cv("base-collector")).tasks[0].points == 7
    grounded = station()["dc_analyzer"] | {"wiring": {"emitter": "ground", "base": 2}}
    with pytest.raises(UsageError, match="VEB"):
        plan(cv("base-collector"), dc_analyzer=grounded)


def test_the_contact_check_is_held_to_the_limits(tmp_path):
    where = put(tmp_path / "station.yaml", station(junction_limits={"veb": 1, "vcb": 3}))
    wafer = {"name": "m", "dies": [[0, 0]], "contact_check": {"collector_voltage": "4 V"}}
    with pytest.raises(UsageError, match=r"map\.yaml:\d+: contact_check: .*VCB of 4 V"):
        check("forward_gummel", station=where, wafer=put(tmp_path / "map.yaml", wafer))
    single = check("forward_gummel", station=where)
    assert 0 < max(moment.veb for _, _, moment in single.stresses()) <= 1


@pytest.mark.parametrize("name", [path.stem for path in (ROOT / "sequences").glob("*.yaml")])
def test_the_shipped_sequences_pass_the_starter_with_a_meter(tmp_path, name):
    starter = load_yaml(STARTER).data
    assert set(starter["junction_limits"]) == {"veb", "vcb", "vce"}
    assert name in available()["sequences"]
    meter = {"c_meter": {"model": "HP4284A", "address": "GPIB0::18::INSTR"}}
    for where in (STARTER, put(tmp_path / "station.yaml", starter | meter)):
        assert not any("Warning" in note for note in check(name, station=where).notes)


@pytest.mark.parametrize("analyzer", ANALYZERS)
def test_a_common_base_step_is_ramped_and_measured(files, tmp_path, analyzer):
    sequence, config = files(COMMON_BASE, analyzer)
    with benches() as made:
        run(sequence, sim=config, out=tmp_path / "out", observer=Quiet())
    assert (made[0].violations, made[0].outputs_on()) == ([], [])
    sweep = read(tmp_path / "out" / "s.csv")
    assert sweep["vb"].tolist() == [4.9, 4.95, 5.0]
    assert sweep["ic"][2] / sweep["ic"][1] == pytest.approx(6.8, rel=0.05)


@pytest.mark.parametrize("analyzer", ANALYZERS)
@pytest.mark.parametrize("base", [{"values": [4.9, 4.95, 4.97]}, {"values": [4.9, 4.95, 5.0]}])
def test_the_bench_sees_what_the_ramp_prevents(plan, tmp_path, monkeypatch, analyzer, base):
    monkeypatch.setattr(Junctions, "in_any_order", lambda self, levels: self.stress({}))
    careless = plan(COMMON_BASE | {"base": volts(base)}, analyzer)
    assert "VEB of 4.3 V" in " ".join(run_on_bench(careless, tmp_path / "out").violations)


def test_the_bench_sees_the_meter(files, tmp_path, monkeypatch):
    monkeypatch.setattr("bjtbench.runner.planning.plan.meter_levels", lambda levels, *_: levels)
    sequence, config = files({"cv": {"junction": "base-emitter", "voltage": {"values": [-3]}}})
    bench = run_on_bench(check(sequence, sim=config), tmp_path / "out")
    assert bench.violations == ["VEB of 3 V, beyond the limit of 2 V"]


@pytest.mark.skipif(os.name == "nt", reason="needs a signal to this process")
def test_ctrl_c_waits_for_the_bus_and_then_ramps_down(files, tmp_path):
    sequence, config = files(COMMON_BASE, "HP4156C")
    after = []

    def prepare(bench):
        def hook(address, operation, data):
            if after:
                after.append((operation, data))
            elif data.startswith(b"XE"):
                after.append((operation, data))
                signal.raise_signal(signal.SIGINT)

        bench.on_operation = hook

    with benches(prepare) as made, pytest.raises(KeyboardInterrupt):
        run(sequence, sim=config, settings=NO_CONTACT_CHECK, out=tmp_path / "out", observer=Quiet())
    assert (made[0].violations, made[0].outputs_on()) == ([], [])
    assert sum(data.startswith(b"DV") for _, data in after) >= 6
    assert "clear" not in [operation for operation, _ in after]


@pytest.mark.parametrize("analyzer", ANALYZERS)
def test_random_legal_plans_with_interrupts(tmp_path, analyzer):
    """One plan of each kind, cut short at random. The support script tries many, everywhere."""
    rng, wanted = random.Random(analyzer), {"staged", "swept", "held"}
    for plan in legal_plans(tmp_path, analyzer):
        if not (kinds := wanted & set(map(kind_of, plan.tasks))):
            continue
        whole = run_on_bench(plan, tmp_path / "out")
        cut = run_on_bench(plan, tmp_path / "out", rng.randint(20, whole.operations))
        for bench in (whole, cut):
            assert (bench.violations, bench.outputs_on()) == ([], []), plan.job.sequence
        if not (wanted := wanted - kinds):
            break
