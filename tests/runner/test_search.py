"""The search alone, on curves whose answers are known."""

import math
import random
from functools import partial

import pytest
from scipy.special import wrightomega

from bjtbench.instruments.dc_limits import dc_limits
from bjtbench.runner.execution.search import Range, Target, Trial, search

VT = 0.02585


def diode(saturation, ohms):
    """Return the current of a diode behind a resistor, against its voltage."""
    scale = saturation * ohms / VT
    return lambda v: VT / ohms * wrightomega(math.log(scale) + scale + v / VT) - saturation


def curve(kind, spread):
    """Return a function, its source's quantity, ranges, and whether it gives a current."""
    saturation, ohms, gain = spread(1e-18, 1e-13), spread(0.5, 100), spread(10, 500)
    return {
        "ic of vbe": (diode(saturation, ohms), "v", [(0, 1.2), (0.5, 1), (1, 0.4), (0, 2)], True),
        "ic of ib": (
            lambda i: gain * i / (math.sqrt(1 + i / 1e-4) + (1e-9 / (i + 1e-15)) ** 0.4),
            "i",
            [(0, 1e-3), (1e-10, 1e-3), (1e-7, 1e-4)],
            True,
        ),
        "ic of vce": (lambda v: 5e-3 * math.tanh(v / 0.1) * (1 + v / 50), "v", [(0, 3)], True),
        "vbe of ie": (
            lambda i: VT * math.log1p(i / saturation) + ohms * i,
            "i",
            [(0, 1e-2), (1e-9, 1e-2)],
            False,
        ),
    }[kind]


def run_search(function, within, target, compliance=math.inf, noise=lambda: 0.0):
    trials = []

    def read(level):
        value = function(level) * (1 + noise())
        trials.append(
            Trial(level, max(-compliance, min(value, compliance)), abs(value) > compliance)
        )
        return trials[-1]

    return search(read, within, target), trials


def source(model, quantity, start, stop):
    return Range(start, stop, quantity == "i", partial(dc_limits(model).settable, quantity))


@pytest.mark.parametrize("model", ["HP4145B", "HP4156C"])
@pytest.mark.parametrize("kind", ["ic of vbe", "ic of ib", "ic of vce", "vbe of ie"])
def test_it_converges_in_twelve_readings_inside_its_range(model, kind):
    rng = random.Random(kind)

    def spread(low, high):
        return low * (high / low) ** rng.random()

    for _ in range(40):
        function, quantity, ranges, is_current = curve(kind, spread)
        (start, stop), sign = rng.choice(ranges), rng.choice([1, -1])
        answer = rng.uniform(start, stop) if quantity == "v" else spread(max(start, 1e-9), stop)
        if not 1e-9 < (wanted := function(answer)) < (0.02 if is_current else 2):
            continue
        outcome, trials = run_search(
            lambda level, f=function, sign=sign: sign * f(sign * level),
            source(model, quantity, sign * start, sign * stop),
            Target(sign * wanted, is_current),
            compliance=wanted * spread(1.2, 1000) if is_current else 2.1,
            noise=lambda: rng.gauss(0, 2e-4),
        )
        assert not outcome.failure
        assert len(trials) <= 12
        assert all(min(start, stop) <= sign * trial.level <= max(start, stop) for trial in trials)
        resolved = abs(sign * outcome.best.level - answer) <= dc_limits(model).resolution(
            quantity, answer
        )
        assert resolved or outcome.best.value == pytest.approx(sign * wanted, rel=0.005)


def test_ends_between_two_steps_of_the_source_are_not_passed():
    outcome, trials = run_search(
        lambda v: v, source("HP4145B", "v", 0.5004, 0.7006), Target(5, False)
    )
    assert outcome.failure == "the target is not within the range"
    assert (trials[0].level, trials[-1].level) == (0.501, 0.7)


def test_a_device_already_past_the_target_is_not_driven_further():
    outcome, trials = run_search(
        diode(1e-14, 1), source("HP4156C", "v", 0.7, 1.2), Target(1e-6, True)
    )
    assert outcome.failure
    assert max(trial.level for trial in trials) < 0.73


def test_a_cliff_and_a_missing_reading_are_told():
    within, target = source("HP4156C", "v", 0, 40), Target(1e-5, True)
    outcome, trials = run_search(lambda v: 1.0 if v > 17.3 else 0.0, within, target, 1e-4)
    assert (outcome.failure, len(trials)) == ("it did not converge in 12 readings", 12)
    outcome = search(lambda level: Trial(level, math.nan), within, target)
    assert outcome.failure == "the analyzer gave no reading"
