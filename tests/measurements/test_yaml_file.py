import json
from contextlib import suppress
from pathlib import Path
from typing import Literal

import pytest
from formats import save
from hypothesis import given, settings
from hypothesis import strategies as st

from bjtbench.measurements import UsageError
from bjtbench.measurements.yaml_file import MAX_BYTES, Amperes, Schema, load_yaml, parse_yaml


def parse(text):
    return parse_yaml(text, Path("a.yaml"))


def test_scalars_are_read_as_people_mean_them():
    data = parse("a: [1e-3, off, 010, '5', true, ~, 12:30, 2024-01-02, .nan]").data
    assert data == {"a": [1e-3, "off", 10, "5", True, None, "12:30", "2024-01-02", ".nan"]}


def test_own_keys_win_over_merged_ones():
    assert parse("a: &a {x: 1, y: 2}\nb: {y: 3, <<: *a}").data["b"] == {"x": 1, "y": 3}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_any_editors_file_loads(tmp_path, encoding):
    path = save(tmp_path, "a.yaml", "a: 5 µA\r\nb:\u00a0[1]\r\n".encode(encoding))
    assert load_yaml(path).data == {"a": "5 µA", "b": [1]}


MULTIPLYING = "a0: &a0 [1, 1]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", ":1: expected 'key: value'"),
        ("- 1", ":1: expected 'key: value'"),
        ("a: 1\nb: 2\na: 3", r":3: 'a' is given twice \(first on line 1\)"),
        ("a:\n\tb: 1", ":2: .*spaces, not tabs"),
        ("a: !!python/name:os.getcwd", ":1: tags"),
        ("[1]: 2", ":1: a key must be plain text"),
        ("a: {<<: 1}", ":1: '<<' merges only"),
        ("a: *nowhere", ":1: .*undefined alias"),
        ("a: \x01", ": not a YAML text file"),
        pytest.param("a: " + "[" * 5000, ":1: nested more than 32", id="depth"),
        pytest.param(MULTIPLYING, ".*aliases expanded", id="aliases"),
        ("a: &a [*a]", ".*aliases expanded"),
        ("a: &a {<<: *a}", ".*aliases expanded"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(text, message):
    with pytest.raises(UsageError, match=rf"a\.yaml{message}"):
        parse(text)


def test_a_file_that_is_too_large_or_missing_is_refused(tmp_path):
    with pytest.raises(UsageError, match="limit"):
        load_yaml(save(tmp_path, "a.yaml", "#" * (MAX_BYTES + 1)))
    with pytest.raises(UsageError, match="cannot be read"):
        load_yaml(tmp_path / "gone.yaml")


class Step(Schema):
    compliance: Amperes
    integration: Literal["short", "long"] = "short"


class Steps(Schema):
    steps: list[Step]


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("complience: 1 mA", r"steps\[1\].complience: unknown key. Did you mean 'compliance'"),
        ("compliance: 1 mV", r"steps\[1\].compliance: expected a value in A"),
        ("integration: long", r"steps\[1\]: 'compliance' is missing"),
        ("{compliance: 1, integration: lng}", r"steps\[1\].integration: .*Did you mean 'long'"),
        ("5", r"steps\[1\]: expected 'key: value' pairs"),
    ],
)
def test_a_schema_fault_names_its_line_and_place(second, message):
    document = parse(f"steps:\n  - compliance: 1 mA\n  - {second}\n")
    with pytest.raises(UsageError, match=rf"a\.yaml:3: {message}"):
        document.validate(Steps, document.data)


words = st.text(st.characters(max_codepoint=0xD7FF), max_size=8).filter(lambda text: text != "<<")
numbers = st.integers(-(10**17), 10**17) | st.floats(allow_nan=False, allow_infinity=False)
values = st.recursive(
    st.none() | st.booleans() | numbers | words,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=3),
    max_leaves=8,
)


@given(value=values)
def test_plain_data_round_trips(value):
    assert parse(json.dumps({"a": value})).data == {"a": value}


TOKENS = [
    *"a1:-,[]{}&*!?|>'\"#%\\\t ",
    "\n",
    "\n  ",
    ": ",
    "&a ",
    "*a",
    "<<: ",
    "\\U7FFFFFFF",
    "---",
]


@settings(max_examples=200)
@given(tokens=st.lists(st.sampled_from(TOKENS)))
def test_damage_raises_only_our_errors(tokens):
    with suppress(UsageError):
        assert isinstance(parse("a: " + "".join(tokens)).data, dict)
