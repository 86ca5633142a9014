"""The papers' methods on devices that do not obey their equations."""

import pytest
from non_ideal import QUICK_CASES, cases_in, judge, judge_parameter

from bjtbench.extraction import Parameter


@pytest.mark.parametrize("case", cases_in(QUICK_CASES), ids=lambda case: case.name)
def test_the_answer_is_useful_and_does_not_mislead(case):
    verdict, _, findings = judge(case)
    assert verdict == "informative", findings


@pytest.mark.parametrize(
    ("value", "sigma", "bound", "verdict"),
    [
        (96, 0.1, None, "informative"),
        (80, 7, None, "informative"),
        (80, 6, None, "misleading"),
        (100, 30, None, "no answer"),
        (50, 1, "lower", "informative"),
        (50, 1, "upper", "misleading"),
        (150, 1, "lower", "misleading"),
        (10, 1, "lower", "no answer"),
    ],
)
def test_the_judge(value, sigma, bound, verdict):
    assert judge_parameter(Parameter(value, sigma, "", bound), 100, 100)[1] == verdict
