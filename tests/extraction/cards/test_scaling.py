"""One card for several temperatures, and a library over sizes."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from library_devices import (
    currents,
    left_out_temperature,
    measure,
    pnp,
    pnp_errors,
    prediction_error,
    thermal_node,
    warm_transistor,
)
from places import REAL, needs_ngspice, needs_real_data

from bjtbench.extraction import ExtractionError, extract
from bjtbench.extraction.fitting.scaling.sizes import Powers, Shares, measures
from bjtbench.extraction.method import Size
from bjtbench.extraction.pipeline import SizedDevice, extract_library
from bjtbench.models import Transistor
from bjtbench.models.card import model_text, read_card
from bjtbench.models.formula import Formula
from bjtbench.models.gummel_poon import DRIFTS
from bjtbench.models.subcircuit import subcircuit_text

UM = 1e-6


@cache
def at(celsius):
    return measure(model_text(warm_transistor(0)), 1, celsius, 0)


def stripes(width, length, count=1):
    """Return a device with an edge current, whose base resistance follows its shape."""
    area, edge = count * width * length, count * (width + length)
    p = {"IS": 1e-18 * (area + 0.4 * edge), "BF": 100 * (area + 0.4 * edge) / (area + edge)}
    p |= {"IKF": 1e-3 * area, "RE": 20 / area, "RB": 300 * width**0.5 / (length * count)}
    return model_text(Transistor(p | {"VAF": 60, "RC": 50 / area**0.5, "BR": 2}))


def sized(name, *size, stated=None, sign=1):
    card = stripes(*size) if sign > 0 else stripes(*size).replace("NPN", "PNP")
    width, length, *count = stated or size
    return SizedDevice(name, Size(width * UM, length * UM, *count), measure(card, sign, 27, 0))


@needs_ngspice
def test_three_temperatures_give_the_energy_and_the_exponents():
    result, true = extract("gummel-poon", [*at(125), *at(-40), *at(27)]), warm_transistor(0)
    for name in ("EG", "XTI", "XTB"):
        found = result.parameters[name]
        assert abs(found.value - true.parameters[name]) < 4 * found.sigma < 0.01
    assert not result.parameters.keys() & {name for pair in DRIFTS.values() for name in pair}
    assert "model for -40 degC to 125 degC" in result.card
    assert result.warnings == ()
    assert read_card(result.card).at(400)["IS"] == pytest.approx(true.at(400)["IS"], rel=0.01)
    own, law = next(plot for plot in result.plots if plot.name == "temperature_BF").series
    assert list(own.x) == pytest.approx([-40, 27, 125])
    assert own.y == pytest.approx(np.interp(own.x, law.x, law.y), rel=0.01)
    assert len([e for e in result.curve_errors if "left out" in e.curves]) == 6


@needs_ngspice
def test_two_temperatures_say_what_they_cannot_tell_apart():
    true = warm_transistor(0).parameters
    result = extract("gummel-poon", [at(27)[0], at(125)[0]])
    assert "XTI" not in result.parameters
    assert any("cannot tell EG from XTI" in text for text in result.warnings)
    assert abs(result.parameters["EG"].value - true["EG"]) < result.parameters["EG"].sigma
    told = extract("gummel-poon", [at(27)[0], at(125)[0]], {"XTI": true["XTI"]})
    assert told.parameters["EG"].value == pytest.approx(true["EG"], rel=2e-3)
    assert not any("cannot tell" in text for text in told.warnings)


@needs_ngspice
def test_a_wrong_temperature_is_not_passed_over():
    hot = at(125)[0]
    hot = replace(hot, provenance=replace(hot.provenance, temperature=330.0))
    with pytest.raises(ExtractionError, match="a stated temperature or size is wrong"):
        extract("gummel-poon", [at(-40)[0], at(27)[0], hot])


@needs_ngspice
def test_drifting_parameters_predict_a_colder_temperature():
    truth = model_text(warm_transistor(5, drifting=True))
    left, error, result = left_out_temperature("gummel-poon", truth, -1, 5)
    assert (left, error < 1) == (-40, True)
    assert {"TNF1", "TRE1", "TRB1", "TRC1"} <= result.parameters.keys()


@needs_ngspice
def test_vbic_predicts_a_temperature_that_it_was_not_given():
    true, truth = thermal_node(3)
    result = extract("vbic", [m for t in (-40, 27, 125) for m in measure(truth, 1, t, 3)])
    assert prediction_error(result.card, truth, 1, 85) < 1
    assert result.parameters["EA"].value == pytest.approx(true["EA"], rel=0.01)
    assert "TNOM=55" in result.card  # so that both ends are within ngspice's reach


@needs_ngspice
def test_every_drift_is_the_one_that_ngspice_has():
    drifts = {first: 2e-3 for first, _ in DRIFTS.values()} | {"TNF1": 1e-4, "TNR1": -1e-4}
    drifts |= {second: 1e-7 for _, second in DRIFTS.values()}
    device = replace(warm_transistor(0), parameters=warm_transistor(0).parameters | drifts)
    there = Transistor({n: v for n, v in device.at(398.15).items() if n not in drifts}, 1, 398.15)
    vb = np.linspace(0.4, 0.9, 6)
    forces = {
        "vb": np.tile(vb, 2),
        "vc": np.repeat([2, 0], 6),
        "ve": np.repeat([0, 1], 6),
        "vs": -3,
    }
    expected = currents(model_text(there), 125, **forces)
    for card in (model_text(device), subcircuit_text(device, {})):
        for name, values in currents(card, 125, **forces).items():
            assert values == pytest.approx(expected[name], rel=1e-3)


@needs_ngspice
def test_a_library_predicts_another_size_and_names_a_wrong_one():
    devices = [sized("a", 1, 2), sized("b", 1, 10), sized("c", 2, 10), sized("d", 2, 4)]
    result = extract_library("gummel-poon", [*devices, sized("e", 1, 10, 4, stated=(1, 10))])
    assert result.warnings[0].startswith("e does not fit the others")
    assert "w 1 to 2 um, l 2 to 10 um and nx 1" in result.card
    assert prediction_error(result.card, stripes(1.5, 5, 3), 1, 27, "w=1.5u l=5u nx=3") < 1
    assert {"size_IS", "size_RB", "left_out_4"} <= {plot.name for plot in result.plots}


@needs_ngspice
def test_an_npn_and_a_pnp_make_no_library():
    with pytest.raises(ExtractionError, match="a is an NPN and b a PNP"):
        extract_library("gummel-poon", [sized("a", 1, 2), sized("b", 1, 10, sign=-1)])


@pytest.mark.parametrize(
    ("sizes", "shares", "powers"),
    [
        ([(1, 2, 1), (1, 2, 1)], "", ""),
        ([(1, 2, 1), (1, 2, 8)], "", "NX"),
        ([(1, 2, 1), (1, 5, 1), (1, 10, 1)], "CORNER", "L"),
        ([(1, 2, 1), (2, 10, 1)], "EDGE", "W"),
        ([(1, 2, 1), (1, 10, 1), (2, 10, 2)], "EDGE CORNER", "W L"),
    ],
)
def test_only_the_terms_that_the_sizes_support(sizes, shares, powers):
    sizes = [measures(*size, Size(1, 2)) for size in sizes]
    assert list(Shares(0.2).terms("X", sizes)) == [f"X_{term}" for term in shares.split()]
    assert list(Powers(-1, -1).terms("X", sizes)) == [f"X_{term}" for term in powers.split()]


def test_a_formula_reads_as_it_was_calculated():
    a, b = Formula(3.0, "a"), Formula(5.0, "b")
    for found in (1 / (a * b), (a + b) * -2 - (a - b), 2 - a / (b + 1) ** 0.5, a * 1 + 0 * b):
        assert eval(f"{found:g}"[1:-1], {"a": 3.0, "b": 5.0}) == pytest.approx(float(found))


@needs_ngspice
@needs_real_data
def test_a_measured_size_that_is_left_out():
    def forward(name):
        device = pnp(name)
        return device._replace(data=[path for path in device.data if "fg_vcb0" in path.name])

    result = extract_library("gummel-poon", list(map(forward, ("DUT1", "DUT2", "DUT6", "DUT10"))))
    assert np.all(np.less(pnp_errors(result.card, "DUT7"), (5, 15, 13, 18)))
    assert result.warnings[0].startswith("DUT1 (2 x 10 um) does not fit the others at high")


@needs_real_data
def test_the_measured_hbt_of_the_wrong_size_is_caught():
    sizes = {"T00": (0.9, 1), "T03": (0.9, 8), "T04": (5, 4)}
    devices = [
        SizedDevice(
            name,
            Size(0.07 * UM, length * UM, count),
            list(REAL.glob(f"ihp*/HBT/*{name}/fg_vcb0_*")),
        )
        for name, (length, count) in sizes.items()
    ]
    assert extract_library("gummel-poon", devices).warnings[0].startswith("T00 does not fit")
