import math
import subprocess
import sys

import pytest
from places import KNOWN
from rf import edited, known, noted, other_polarity, values, warned

from bjtbench.extraction import (
    ExtractionError,
    Method,
    Parameter,
    Result,
    Setting,
    extract,
    methods,
    parse_settings,
    register_method,
    registry,
)
from bjtbench.extraction.result import keeping
from bjtbench.measurements import DataError, UsageError, data_files, read

GUMMEL = known("forward_gummel")
CURRENTS = ("ib", "ic", "ie", "is")


@pytest.fixture
def returning(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})

    def register(parameter, required=("forward_gummel",), optional=()):
        register_method(Method("mine", "", lambda _: Result({"X": parameter}), required, optional))

    return register


def test_listing_the_methods_imports_nothing_heavy():
    code = (
        "import sys; from bjtbench.extraction import methods;"
        "assert all(name == method.name for name, method in methods().items());"
        "assert not {'scipy', 'skrf', 'pandas', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_registered_method_runs_and_cannot_replace_a_built_in_one(returning):
    returning(Parameter(1.0, math.inf, ""))
    assert "mine" in methods()
    assert extract("mine", [GUMMEL]).parameters == {"X": Parameter(1.0, None, "")}
    with pytest.raises(UsageError, match="built-in"):
        register_method(Method("gummel", "", lambda _: Result({})))


def test_a_value_that_is_not_finite_never_leaves(returning):
    returning(Parameter(math.nan, 1.0, ""))
    with pytest.raises(ExtractionError, match="no finite value for X"):
        extract("mine", [GUMMEL])


def test_a_method_with_no_required_role_warns_of_what_it_cannot_use(returning):
    returning(Parameter(1.0, 0.1, ""), (), ("forward_gummel",))
    assert warned(extract("mine", [GUMMEL, known("flyback")]), "Passed over")
    with pytest.raises(ExtractionError, match="no measurement given fits"):
        extract("mine", [known("flyback")])


@pytest.mark.parametrize(
    ("method", "settings", "message"),
    [
        ("gumel", {}, "Did you mean 'gummel'"),
        ("gummel", {"temprature": 300}, "Did you mean 'temperature'"),
        ("gummel", {"vbe_min": "3 mA"}, "vbe_min.*another kind"),
        ("gummel", {"vbe_min": -0.5}, "above zero"),
        ("gummel", {"temperature": 27}, "Write '27 degC'"),
        ("gummel", {"temperature": "125"}, "Write '125 degC'"),
        ("gummel", {"temperature": "3000 K"}, "no transistor works"),
    ],
)
def test_bad_settings(method, settings, message):
    with pytest.raises(UsageError, match=message):
        parse_settings(method, settings)


def test_settings_take_units():
    given = {"spot_frequency": "30 GHz", "temperature": "77 K"}
    assert parse_settings("transit-frequency", given) == {"spot_frequency": 3e10, "temperature": 77}


def test_a_setting_may_take_a_word(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    settings = {"shape": Setting("", "", choices=("flat", "round")), "size": Setting("m", "")}

    def run(inputs):
        return Result({}, notes=(f"{inputs.words} {inputs.settings}",))

    register_method(Method("mine", "", run, ("forward_gummel",), settings=settings))
    result = extract("mine", [GUMMEL], {"shape": " Round", "size": "2 m"})
    assert result.notes[0] == "{'shape': 'round'} {'size': 2.0}"
    with pytest.raises(UsageError, match=r"'shape' cannot be 'rond'\. Did you mean 'round'"):
        parse_settings("mine", {"shape": "rond"})
    with pytest.raises(UsageError, match="Choose from: flat, round"):
        parse_settings("mine", {"shape": 1})


def test_a_refusal_keeps_the_warnings_that_came_before_it(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})

    def run(_):
        warnings = []
        with keeping(warnings):
            warnings.append("Most biases are left out.")
            raise ExtractionError("too few remain")

    register_method(Method("mine", "", run, ("forward_gummel",)))
    with pytest.raises(ExtractionError, match="too few remain") as refusal:
        extract("mine", [noted(GUMMEL, temperature=None)])
    own, assumed = refusal.value.warnings
    assert own == "Most biases are left out."
    assert "300.15 K is assumed" in assumed


def test_a_bound_stays_one_and_is_never_handed_on_as_a_value(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    bound, value = Parameter(2.0, 0.1, "V", "lower"), Parameter(3.0, 0.1, "V")
    method = Method("mine", "", lambda i: Result({"X": bound, **i.known}), ("forward_gummel",))
    register_method(method)
    result = extract("mine", [GUMMEL], known={"VAF": bound, "VAR": value})
    assert result.parameters == {"X": bound, "VAR": value}


def test_temperature_comes_from_the_setting_then_the_data_then_a_default():
    nf = values(extract("gummel", [GUMMEL]))["NF"]
    assert values(extract("gummel", [noted(GUMMEL, temperature=330.165)]))["NF"] == pytest.approx(
        nf / 1.1
    )
    bare = noted(GUMMEL, temperature=None)
    assert warned(extract("gummel", [bare]), "300.15 K is assumed")
    assert not extract("gummel", [bare], {"temperature": "27 degC"}).warnings
    assert warned(extract("gummel", [GUMMEL], {"temperature": "40 degC"}), "is set to 313.15 K")
    with pytest.raises(DataError, match="'27 degC'"):
        extract("gummel", [noted(GUMMEL, temperature=27.0)])
    with pytest.raises(DataError, match="different temperatures"):
        extract("gummel", [GUMMEL, noted(GUMMEL, temperature=350.0, source="hot")])


def test_a_folder_is_picked_from_and_a_wrong_file_is_refused_by_cause():
    folder = [read(path) for path in data_files(KNOWN / "npn")]
    assert values(extract("gummel", folder, pick=True)) == values(extract("gummel", [GUMMEL]))
    with pytest.raises(ExtractionError, match=r"flyback\.csv.*the collector was floating"):
        extract("gummel", [known("flyback")])
    with pytest.raises(ExtractionError, match="needs forward_s"):
        extract("transit-frequency", [known("open"), known("short")])


def test_a_stated_role_must_exist_and_agree_with_the_data():
    with pytest.raises(UsageError, match="Did you mean 'forward_gummel'"):
        extract("gummel", [("forward_gumel", GUMMEL)])
    with pytest.raises(ExtractionError, match="looks like 'reverse_gummel', cannot be"):
        extract("gummel", [("forward_gummel", known("reverse_gummel"))])


def test_an_npn_and_a_pnp_do_not_mix():
    with pytest.raises(ExtractionError, match="not of one device"):
        extract("gummel", [GUMMEL, other_polarity(GUMMEL)])


@pytest.mark.parametrize("flipped", ["ib", "ic", "ie", "ib ic", "ib ic ie"])
@pytest.mark.parametrize("vce", [None, 2.0])
@pytest.mark.parametrize("mirror", [lambda sweep: sweep, other_polarity])
def test_currents_of_the_wrong_sign(flipped, vce, mirror):
    sweep = edited(GUMMEL, **{name: -GUMMEL[name] for name in flipped.split()})
    sweep = edited(sweep, vc=0 * sweep["vc"] + vce) if vce else sweep
    with pytest.raises(DataError, match=f"sign of {flipped[:2]}.* Multiply"):
        extract("gummel", [mirror(sweep)])


@pytest.mark.parametrize("scaled", [CURRENTS, ("ic",), ("ib",)])
def test_milliamperes_with_no_unit_stated(scaled):
    sweep = edited(GUMMEL, **{name: 1e3 * GUMMEL[name] for name in scaled})
    with pytest.raises(DataError, match=rf"no unit stated.*'{scaled[0]} \(mA\)'"):
        extract("gummel", [sweep])


def test_amperes_are_believed_when_they_are_stated(tmp_path):
    rows = [
        f"{v},{v},{1e3 * b},{1e3 * c}"
        for v, b, c in zip(*(GUMMEL[n] for n in ("vb", "ib", "ic")), strict=True)
    ]
    path = tmp_path / "power.csv"
    path.write_text("\n".join(["vb,vc,IB (A),IC (A)", *rows, ""]), encoding="utf-8")
    assert values(extract("gummel", [read(path)]))["IS"] == pytest.approx(1.5e-14, rel=0.03)
