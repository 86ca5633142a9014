import codecs

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stations import BIASED_S, OUTPUT_CURVES, benches, put, station

from bjtbench.instruments.protocols import DcSweep
from bjtbench.measurements import UsageError
from bjtbench.runner import available, check, run
from bjtbench.runner.planning.bias_plan import Point


@pytest.fixture
def plan(tmp_path):
    def make(text, settings=None, analyzer="HP4145B", **changes):
        where = put(tmp_path / "station.yaml", station(analyzer, **changes))
        return check(put(tmp_path / "seq.yaml", text), station=where, settings=settings)

    return make


def one_sweep(level, extra=""):
    return (
        "name: one\nsteps:\n  - name: s\n    dc:\n"
        f"      base: {level}\n      emitter: {{voltage: 0, compliance: 10 mA}}\n      {extra}\n"
    )


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("compliance: 20 mA", "complience: 20 mA", 8, "Did you mean 'compliance'"),
        ("collector:", "colector:", 8, "Did you mean 'collector'"),
        ("step: 50 mV", "stepp: 50 mV", 8, "Did you mean 'step'"),
        ("step: 50 mV", "step: 50 mA", 8, "unit of another kind"),
        ("step: 50 mV", "step: 50 mv", 8, "Write it like '50 mV'"),
        ("step: 50 mV", "step: 50", 8, "larger than the range"),
        ("step: 50 mV", "step: 0", 8, "cannot be 0"),
        ("step: 50 mV", "step: 1 nV", 8, "more than 100000 points"),
        ("step: 50 mV", "step: 50 mV, points: 3", 8, "not step and points together"),
        ("compliance: 1.2 V", "compliance: 1.2 A", 9, "expected a value in V"),
        (", compliance: 50 mA", "", 10, "'compliance' is missing"),
        ("compliance: 50 mA", "compliance: 0", 10, "cannot be 0"),
        ("$vce_max", "$vcemax", 8, "Did you mean 'vce_max'"),
        ("vce_max: 3 V", "vce_max: 25 V", 8, "limits.collector.voltage of 20 V"),
        ("compliance: 20 mA", "compliance: 200 mA", 8, "limits.collector.current"),
        (", outer: true", "", 8, "'outer: true'"),
        ("medium", "meduim", 12, "Did you mean 'medium'"),
        ("name: output", "name: ../output", 6, "becomes a file name"),
        ("name: output", "name: NUL", 6, "Windows"),
        ("name: output", "name: sites", 6, "taken"),
        ("integration: medium", "emitter: {}", 12, "given twice"),
        ("integration: medium", "pulse: {width: 1 ms, period: 0.1 s}", 12, "puls"),
        ("floating: true", "floating: true, current: 0", 11, "together"),
    ],
)
def test_a_bad_sequence_is_refused_by_line_before_anything_opens(tmp_path, old, new, line, words):
    path = put(tmp_path / "seq.yaml", OUTPUT_CURVES.replace(old, new))
    with benches() as made, pytest.raises(UsageError) as refusal:
        run(path, sim="bicmos_npn", out=tmp_path / "out")
    assert f"seq.yaml:{line}:" in str(refusal.value)
    assert words in str(refusal.value)
    assert not made
    assert not (tmp_path / "out").exists()


def limits(**own):
    roomy = {"voltage": 500, "current": 5}
    return dict.fromkeys(("base", "collector", "emitter", "substrate"), roomy) | own


def test_power_tee_rf_and_instrument_limits(plan):
    with pytest.raises(UsageError, match=r"60 mW is beyond .*limits.collector.power of 50 mW"):
        plan(OUTPUT_CURVES, limits=limits(collector={"voltage": 5, "current": 1, "power": 0.05}))
    with pytest.raises(UsageError, match=r"bias_tees\.max_current"):
        plan(BIASED_S, bias_tees={"max_voltage": 30, "max_current": "10 mA"})
    with pytest.raises(UsageError, match=r"seq.yaml:6.*max_power of -10 dBm"):
        plan(BIASED_S.replace("-30 dBm", "0 dBm"))
    with pytest.raises(UsageError, match=r"seq.yaml:8.*100 V"):
        plan(OUTPUT_CURVES, {"vce_max": "150 V"}, limits=limits(), bias_tees=None)


def test_a_level_exactly_at_the_limit_is_allowed(plan):
    exact = limits(collector={"voltage": "0.3 V", "current": "20 mA", "power": "6 mW"})
    assert plan(OUTPUT_CURVES, {"vce_max": 0.3}, limits=exact).tasks[0].points == 28


def test_the_meter_is_not_driven_far_into_forward_bias(plan):
    text = "name: c\nsteps:\n- {name: c, cv: {junction: base-emitter, voltage: {values: [0.8]}}}"
    with pytest.raises(UsageError, match="max_forward_voltage"):
        plan(text)
    reverse = plan(text.replace("0.8", "-2"), polarity="pnp")
    assert reverse.tasks[0].cv.voltages == (2.0,)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"limits": {}}, "has no limits"),
        ({"c_meter": {"model": "HP4284", "address": "GPIB0::18::INSTR"}}, "mean 'HP4284A'"),
        ({"c_meter": {"model": "HP4284A", "address": "GPIB0::17::INSTR"}}, "this address too"),
        ({"temperature": 27}, "27 degC"),
        ({"bias_tee": {}}, "Did you mean 'bias_tees'"),
        ({"prober": {"model": "velox", "address": "GPIB0::2", "options": {"sok": 1}}}, "'soak'"),
    ],
)
def test_a_bad_station_is_refused_by_line(plan, change, words):
    with pytest.raises(UsageError, match=r"station\.yaml:\d+: ") as refusal:
        plan(OUTPUT_CURVES, **change)
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    ("wiring", "words"),
    [
        ({"emitter": 1, "base": 1, "collector": 3}, "already wired"),
        ({"emitter": 1, "base": 7, "collector": 3}, "has the SMUs 1, 2, 3, 4"),
        ({"emitter": 1, "base": 2}, "has no collector"),
        ({"emitter": 1, "base": 2, "collector": "ground"}, "grounds the collector"),
    ],
)
def test_wiring_must_suit_the_step(plan, wiring, words):
    analyzer = {"model": "HP4145A", "address": "GPIB0::17::INSTR", "wiring": wiring}
    with pytest.raises(UsageError, match=words):
        plan(OUTPUT_CURVES, dc_analyzer=analyzer)


def test_a_grounded_terminal_is_limited_through_the_others(plan):
    wiring = {"emitter": "ground", "base": 2, "collector": 3}
    analyzer = {"model": "HP4145A", "address": "GPIB0::17::INSTR", "wiring": wiring}
    small = limits(emitter={"voltage": 5, "current": "10 mA"})
    with pytest.raises(UsageError, match=r"grounded emitter can carry 21 mA.*limits\.emitter"):
        plan(BIASED_S, dc_analyzer=analyzer, limits=small)
    assert "No compliance acts on a ground" in plan(BIASED_S, dc_analyzer=analyzer).notes[0]


def test_a_meter_alone_needs_limits_too(plan):
    text = "name: c\nsteps:\n- {name: c, cv: {junction: base-emitter, voltage: {values: [-30]}}}"
    with pytest.raises(UsageError, match="no limit for this junction"):
        plan(text, dc_analyzer=None, limits=None)


def test_a_dummy_cannot_be_the_device(tmp_path):
    wafer = {"name": "m", "dies": [[0, 0]], "dummies": {"die": [0, 0], "open": 0, "short": 2}}
    with pytest.raises(UsageError, match="sub-site 0 is the device 'device' too"):
        check("ft_sweep", sim="wafer", wafer=put(tmp_path / "map.yaml", wafer))


def test_an_include_is_mirrored_with_its_parent(plan, tmp_path):
    put(tmp_path / "inner.yaml", OUTPUT_CURVES)
    made = plan("name: a\nwritten_for: npn\nsteps: [{include: inner}]", polarity="pnp")
    assert made.tasks[0].bias.drives["collector"].levels.min() == -3


def test_a_long_sweep_is_split_without_losing_a_point(plan):
    text = one_sweep("{voltage: {from: -1 V, to: 0.5 V, step: 1 mV}, compliance: 1 mA}")
    ramps = [sweep.ramp for sweep in plan(text, analyzer="HP4145A").tasks[0].bias.segments]
    levels = np.concatenate([np.linspace(r.start, r.stop, r.points) for r in ramps])
    assert len(ramps) >= 3
    np.testing.assert_allclose(levels, np.linspace(-1, 0.5, 1501), atol=1e-12)


@pytest.mark.parametrize(
    ("level", "kind", "points"),
    [
        ("{from: 1 nA, to: 1 mA, per_decade: 10}", DcSweep, 61),
        ("{from: 1 mA, to: 1 nA, per_decade: 25}", DcSweep, 151),
        ("{from: 1 nA, to: 1 mA, per_decade: 3}", Point, 19),
        ("{values: [1 uA, 2 uA, 5 uA]}", Point, 3),
        ("{from: 10 uA, to: 45 uA, step: 10 uA}", DcSweep, 4),
    ],
)
def test_the_analyzers_own_sweep_is_used_where_it_has_one(plan, level, kind, points):
    task = plan(one_sweep(f"{{current: {level}, compliance: 1 V}}"), analyzer="HP4155A").tasks[0]
    assert isinstance(task.bias.segments[0], kind)
    assert task.points == points


def test_current_sources_turn_on_last(plan):
    assert list(plan(OUTPUT_CURVES).tasks[0].bias.drives) == [
        "emitter",
        "collector",
        "substrate",
        "base",
    ]


def test_levels_are_mirrored_only_where_the_file_allows(plan):
    mirrored = plan("written_for: npn\n" + OUTPUT_CURVES, {"polarity": "pnp"}).tasks[0].bias.drives
    assert mirrored["collector"].levels.min() == -3
    assert mirrored["base"].levels[:, 0].tolist() == [-1e-6, -2e-6, -5e-6, -1e-5]
    assert plan(OUTPUT_CURVES, polarity="pnp").tasks[0].bias.drives["collector"].levels.max() == 3
    with pytest.raises(UsageError, match="written_for"):
        plan(OUTPUT_CURVES, {"polarity": "pnp"})


def test_set_reaches_parameters_and_methods_and_nothing_else():
    job = check("ft_sweep", settings={"vce": "1 V", "spot_frequency": "1 GHz"}).job
    assert job.sequence.steps[2].s_parameters.bias.collector.voltage == 1
    assert job.sequence.extract[0].settings == {"spot_frequency": 1e9}
    with pytest.raises(UsageError, match="Did you mean 'vce'"):
        check("ft_sweep", settings={"vcee": 1})
    with pytest.raises(UsageError, match=r"(?s)another kind.*--set vce=1 A"):
        check("ft_sweep", settings={"vce": "1 A"})


def test_an_include_takes_parameters_and_keeps_its_own_lines(plan, tmp_path):
    put(tmp_path / "inner.yaml", OUTPUT_CURVES)
    outer = "name: outer\nsteps:\n- {include: inner, with: {vce_max: 1 V}}\n- include: ft_sweep\n"
    made = plan(outer)
    assert [(t.name, t.points) for t in made.tasks[:2]] == [("output", 84), ("open", 1)]
    assert made.job.sequence.extract[0].steps == ("open", "short", "forward_s")
    with pytest.raises(UsageError, match=r"inner\.yaml:8"):
        plan(outer.replace("1 V", "99 V"))
    with pytest.raises(UsageError, match=r"seq\.yaml:3.*Did you mean 'vce_max'"):
        plan(outer.replace("vce_max", "vcemax"))


def test_includes_cannot_circle_or_multiply(plan, tmp_path):
    with pytest.raises(UsageError, match="includes itself"):
        plan("name: a\nsteps: [{include: seq}]")
    put(tmp_path / "n0.yaml", "name: a\nsteps: [{prompt: go}]")
    for level in range(1, 7):
        steps = [{"include": f"n{level - 1}"}] * 20
        put(tmp_path / f"n{level}.yaml", {"name": "a", "steps": steps})
    with pytest.raises(UsageError, match="at most 100 includes"):
        plan("name: a\nsteps: [{include: n6}]")


def test_parameters_cannot_multiply_a_file(plan):
    sequence = {"name": "a", "parameters": {"p": [1] * 1000}, "steps": ["$p"] * 1000}
    with pytest.raises(UsageError, match="exceeds 50000 values"):
        plan(sequence)


def test_a_users_folder_adds_sequences(tmp_path, monkeypatch):
    put(tmp_path / "curves.yaml", OUTPUT_CURVES)
    monkeypatch.setenv("BJTBENCH_SEQUENCES", str(tmp_path))
    assert available()["sequences"]["curves"] == "Output curves at four base currents."
    assert check("curves").name == "my_output_curves"


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [(codecs.BOM_UTF8, "utf-8"), (codecs.BOM_UTF16_LE, "utf-16-le"), (b"", "cp1252")],
)
def test_a_sequence_loads_as_windows_saves_it(tmp_path, mark, encoding):
    path = tmp_path / "seq.yaml"
    path.write_bytes(
        mark + OUTPUT_CURVES.replace("uA", "µA").replace("\n", "\r\n").encode(encoding)
    )
    assert check(path).tasks[0].bias.drives["base"].levels[:, 0].tolist() == [
        1e-6,
        2e-6,
        5e-6,
        1e-5,
    ]


def test_choices_take_any_case_and_a_description_may_be_empty(plan):
    text = OUTPUT_CURVES.replace("medium", "Long").replace(
        "Output curves at four base currents.", ""
    )
    made = plan("written_for: NPN\n" + text, polarity="PNP")
    assert (made.tasks[0].bias.integration, made.job.polarity) == ("long", "pnp")


JUNK = ["", "[]", "{}", "0", "-1", "1e308", "1e-320", "null", "true", "x", "$x", "[[1]]", "{a: 1}"]


@given(st.data())
def test_a_damaged_sequence_raises_only_our_error(tmp_path_factory, data):
    text = data.draw(st.sampled_from([OUTPUT_CURVES, BIASED_S]))
    colons = [i for i, letter in enumerate(text) if letter == ":"]
    start = data.draw(st.sampled_from(colons)) + 1
    end = min(i for i in range(start, len(text)) if text[i] in ",}\n")
    damaged = f"{text[:start]} {data.draw(st.sampled_from(JUNK))}{text[end:]}"
    path = put(tmp_path_factory.getbasetemp() / "damaged.yaml", damaged)
    try:
        assert check(path).tasks
    except UsageError as error:
        assert "damaged.yaml:" in str(error)


def test_spice_suffixes_keep_their_size(plan):
    small = limits(base={"voltage": "5 V", "current": "25m"})
    drive = plan(one_sweep("{current: 10u, compliance: 900m}"), limits=small).tasks[0].bias.drives
    assert (drive["base"].levels.item(), drive["base"].compliance) == (1e-5, 0.9)
    with pytest.raises(UsageError, match=r"limits\.base\.current of 25 mA"):
        plan(one_sweep("{current: 30m, compliance: 900m}"), limits=small)
