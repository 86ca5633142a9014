"""What is checked and expanded before a run: ``results``, ``repeat``, ``as`` and ``when``."""

import random
import re
from pathlib import Path

import numpy as np
import pytest

from bjtbench.measurements import Status, Sweep, UsageError
from bjtbench.measurements.yaml_file import parse_yaml
from bjtbench.runner.analysis.sequence_results import own_results
from bjtbench.runner.schema.expansion import resolve
from bjtbench.runner.storage.records import RunRecord

STEPS = """\
name: t
parameters: {wanted: false}
steps:
  - name: spot
    dc: &spot {base: {voltage: 0.7, compliance: 1 mA}, collector: {voltage: 1, compliance: 1 mA}}
  - name: curve
    dc: {<<: *spot, collector: {voltage: {from: 0 V, to: 2 V, points: 5}, compliance: 1 mA}}
"""


def flat(text, **given):
    return resolve(parse_yaml(text, Path("t.yaml")), given).sequence


def result(entry):
    return flat(f"{STEPS}results:\n  X: {entry}\n").results["X"]


@pytest.mark.parametrize(
    ("value", "unit"),
    [
        ("ic / ib", ""),
        ("vce / ic", "ohm"),
        ("1 / (vce / ic)", "S"),
        ("-ic * vce + 1 mW", "W"),
        ("vbe - 0.2", "V"),
        ("ic^2", "A^2"),
        ("1 / vce", "V^-1"),
        ("log(ic / 1 uA)", ""),
        ("abs(ie) / 2 mV**1", "S"),
    ],
)
def test_the_unit_follows_from_the_columns(value, unit):
    assert result(f"{{step: spot, value: {value}}}").unit == unit


def test_limits_are_read_in_the_results_unit():
    assert result("{step: curve, value: 1 / slope(ic), min: 2 kohm}").min == 2000
    assert result("{step: spot, value: vbe, unit: mV, max: 800 mV}").max == 0.8
    assert result("{step: spot, value: 8.686 * log(ic / ib), unit: dB, min: 30 dB}").min == 30
    drift = result("{step: spot, value: vbe / 300, unit: mV/K, min: 0, max: 3 mV/K}")
    assert (drift.unit, drift.max) == ("V/K", 0.003)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("{step: spt, value: ic}", "Did you mean 'spot'"),
        ("{value: ic}", "Add 'step:'"),
        ("{step: spot, value: is}", "does not give 'is'"),
        ("{step: spot, value: HFE}", "no column or result 'HFE'"),
        ("{step: spot, value: ic + vce}", "cannot combine a value in A with a value in V"),
        ("{step: spot, value: ic, max: 1 V}", "expected a value in A"),
        ("{step: spot, value: ic, min: 2, max: 1}", "'min' is above"),
        ("{step: spot, value: vbe, unit: mV, max: 800}", "Write '800 mV'"),
        ("{step: spot, value: 1e3 * ic, unit: mA}", "Remove the factor of 1000"),
        ("{step: spot, value: (ic / ib - 1) * 100, unit: '%'}", "Remove the factor of 100"),
        ("{step: curve, value: ic}", "has many values"),
        ("{step: curve, value: ic, at: {vce: 1 mA}}", "expected a value in V"),
        ("{step: spot, value: slope(ic)}", "needs a step that is a sweep"),
        ("{value: X + 1}", "depends on itself"),
        ("{step: spot, value: 2 ic}", "put '\\*' between"),
        ("{step: spot, value: __import__('os')}", "no function"),
        ("{step: spot, value: ic.real}", "no column or result"),
        ("{value: 9^9^9}", "a power must be"),
        ("{value: " + "(" * 30 + "1" + ")" * 30 + "}", "nested at most"),
        ("{value: " + "1+" * 300 + "1}", "at most 500 characters"),
    ],
)
def test_a_faulty_result_is_refused_with_its_line(entry, message):
    with pytest.raises(UsageError, match=rf"t\.yaml:9: results\.X.*{message}"):
        result(entry)


@pytest.mark.parametrize("name", ["status", "x", "HFE_sigma"])
def test_a_result_cannot_hide_a_column_of_the_wafer_table(name):
    with pytest.raises(UsageError, match="table keeps"):
        flat(f"{STEPS}results:\n  {name}: {{step: spot, value: ic}}\n")


def test_any_arithmetic_raises_only_our_error_and_gives_only_finite_numbers():
    words = [
        "ic",
        "ib",
        "vce",
        "vbe",
        "is",
        "X",
        "0",
        "1",
        "-1",
        "2.5",
        "1e300",
        "1e-300",
        "1mA",
        "5%",
        "(",
        ")",
        "+",
        "-",
        "*",
        "/",
        "^",
        ",",
        ".",
        "$",
        "é",
    ]
    functions = ["abs", "exp", "log", "max", "min", "mean", "slope", ""]
    rng = random.Random(1)

    def arithmetic(depth):
        if depth == 0 or rng.random() < 0.1:
            return rng.choice(words if rng.random() < 0.1 else [*words[:4], *words[6:12]])
        if rng.random() < 0.4:
            return f"{rng.choice(functions)}({arithmetic(depth - 1)})"
        return f"{arithmetic(depth - 1)} {rng.choice('+-**//^')} {arithmetic(depth - 1)}"

    columns = {"vb": np.full(5, 0.7), "vc": np.linspace(0, 2, 5), "ve": np.zeros(5)}
    columns |= {"ib": [0, 1e-6, np.nan, 1e-6, 1e-6], "ic": [-1e-6, 1e-4, 1e-4, 5e-4, 1e-3]}
    data = {"curve": Sweep(columns, {"ic": [0, 0, 0, 0, Status.COMPLIANCE]}, ("vb", "vc", "ve"))}
    values = 0
    for _ in range(400):
        at = rng.choice(["", ", at: {ic: 7e-4}", ", at: {vce: 0.7}", ", at: {ic: 1}"])
        try:
            entry = result(f"{{step: curve, value: '{arithmetic(rng.randint(0, 4))}'{at}}}")
        except UsageError as error:
            assert re.match(r"t\.yaml:9: ", str(error))
            continue
        sequence = {"steps": [{"name": "curve"}], "results": {"X": entry.model_dump()}}
        found = own_results(RunRecord(sequence=sequence, files={"curve": ""}), data, {})[0].result
        assert found.parameters or found.warnings
        for parameter in found.parameters.values():
            assert np.isfinite([parameter.value, parameter.sigma or 0]).all()
            values += 1
    assert values > 50


REPEATS = """\
  - repeat: {vce: [1 V, 2 V]}
    steps:
      - name: on
        dc: {<<: *spot, collector: {voltage: $vce, compliance: 1 mA}}
      - {include: forward_gummel, as: g}
    results:
      R: {step: on, value: $vce / ic}
      SHARE: {value: R * g_IS / V0}
results:
  V0: {step: spot, value: vbe}
  CHANGE: {value: vce2_R - vce1_R}
"""


def test_each_turn_of_a_repeat_has_names_of_its_own():
    sequence = flat(STEPS + REPEATS)
    names = [step.name for step in sequence.steps]
    assert names[2:] == ["vce1_on", "vce1_g_forward_gummel", "vce2_on", "vce2_g_forward_gummel"]
    assert sequence.steps[4].dc.collector.voltage == 2
    assert [(e.prefix, e.steps) for e in sequence.extract][1] == ("vce2_g", (names[5],))
    assert sequence.results["vce2_SHARE"].value == "vce2_R * vce2_g_IS / V0"
    assert sequence.results["vce2_R"].step == "vce2_on" and sequence.results["CHANGE"].unit == "ohm"


def test_a_fault_in_a_repeat_has_its_line():
    with pytest.raises(UsageError, match=r"t\.yaml:11: steps\[2\]\.steps\[0\].*in V"):
        flat(STEPS + REPEATS.replace("2 V]", "2 mA]"))
    with pytest.raises(UsageError, match=r"at most 1000|exceeds 50000"):
        flat(
            STEPS
            + REPEATS.replace("[1 V, 2 V]", str([1] * 2000)).replace(
                "{include: forward_gummel, as: g}", "{prompt: x}"
            )
        )


def test_a_step_that_is_not_wanted_takes_its_results_with_it():
    text = (
        STEPS
        + "    when: $wanted\nresults:\n  A: {step: curve, value: max(ic)}\n  B: {value: 2 * A}\n"
    )
    assert (len(flat(text).steps), flat(text).results) == (1, {})
    assert list(flat(text, wanted="true").results) == ["A", "B"]
