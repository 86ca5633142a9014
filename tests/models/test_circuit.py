import math

import numpy as np
import pytest
from gp_devices import TRUTH, random_transistor

from bjtbench.models import (
    Bjt,
    Capacitor,
    Circuit,
    Element,
    ForceCurrent,
    ForceVoltage,
    Inductor,
    Resistor,
    SolverError,
    Transistor,
)

NPN = Circuit([Bjt("c", "b", "e", "s", Transistor(TRUTH))])


def test_current_compliance_is_two_sided():
    point = Circuit([Resistor("a", "0", 1e3)]).solve({"a": ForceVoltage([-5, 0.5, 5], 1e-3)})
    assert point.current["a"] == pytest.approx([-1e-3, 5e-4, 1e-3])
    assert point.voltage["a"] == pytest.approx([-1, 0.5, 1])
    assert point.limited["a"].tolist() == [True, False, True]


def test_a_voltage_limit_can_be_one_sided():
    point = Circuit([Resistor("a", "0", 1e3)]).solve({"a": ForceCurrent([-5e-3, 5e-3], upper=2)})
    assert point.voltage["a"] == pytest.approx([-5, 2])
    assert point.limited["a"].tolist() == [False, True]


def test_shorted_sources_end_with_the_weaker_in_compliance():
    forces = {"a": ForceVoltage(1.0, 0.01), "b": ForceVoltage(0.0, 0.1)}
    point = Circuit([Resistor("a", "b", 0.0)]).solve(forces)
    assert (point.current["a"], point.current["b"]) == pytest.approx((0.01, -0.01))
    assert point.limited["a"].all() and not point.limited["b"].any()


def test_a_current_into_an_open_probe_runs_to_its_limit():
    point = NPN.solve({"probe": ForceCurrent([1e-12, 0, -1e-3], -2, 2), "e": ForceVoltage(0)})
    assert point.voltage["probe"] == pytest.approx([2, 0, -2])


def test_a_picoampere_to_100_milliamperes_with_the_collector_floating():
    ib = np.geomspace(1e-12, 0.1, 45)
    point = NPN.solve({"b": ForceCurrent(ib, -20, 20), "e": ForceVoltage(0, 0.2)})
    assert point.current["e"] == pytest.approx(-ib, rel=1e-4, abs=0)
    assert (np.diff(point.voltage["b"]) > 0).all()


@pytest.mark.parametrize("seed", range(25))
def test_any_forces_give_a_point_that_obeys_the_limits(seed):
    rng = np.random.default_rng(seed)
    forces = {}
    for node in "cbes":
        if (kind := rng.random()) < 0.55:
            forces[node] = ForceVoltage(rng.uniform(-3, 3, 10), 10 ** rng.uniform(-6, -1))
        elif kind < 0.9:
            size = rng.choice([-1, 0, 1], 10) * 10 ** rng.uniform(-12, -1, 10)
            forces[node] = ForceCurrent(size, -5, 5)
    point = Circuit([Bjt("c", "b", "e", "s", random_transistor(seed, ISS=1e-16))]).solve(forces)
    assert sum(point.current.values()) == pytest.approx(0, abs=1e-13)
    for node, force in forces.items():
        v, i, free = point.voltage[node], point.current[node], ~point.limited[node]
        held, other, limit = (v, i, force.compliance) if hasattr(force, "compliance") else (i, v, 5)
        assert held[free] == pytest.approx(force.value[free], rel=1e-6)
        assert abs(other[~free]) == pytest.approx(limit)
        assert (abs(other) <= limit * (1 + 1e-6)).all()


def test_an_element_can_add_a_drop_that_depends_on_another_current():
    sense, shared = Resistor("a", "0", 1.0), Resistor("b", "0", 0.0)

    class Square(Element):
        ports = parts = (sense, shared)

        def response(self, inputs):
            return [0, 100 * inputs[0] ** 2]

    point = Circuit([Square()]).solve({"a": ForceVoltage([0.1, 0.2])})
    assert point.voltage["b"] == pytest.approx([1, 4])


def test_a_circuit_with_no_solution_is_an_error():
    class Impossible(Element):
        ports = (("a", "0"),)

        def response(self, inputs):
            return [1 + (inputs[0] - 0.3) ** 2]

    with pytest.raises(SolverError, match="bias point 1"):
        Circuit([Impossible()]).solve({"a": ForceCurrent(0.0)})


def test_admittance_sees_through_neither_a_choke_nor_the_ports_own_source():
    parts = [
        Inductor("smu", "a", math.inf, 1.0),
        Capacitor("a", "b", 1e-12),
        Inductor("b", "0", 1e-9, 5.0),
    ]
    circuit = Circuit(parts)
    point = circuit.solve({"smu": ForceVoltage(1.0), "b": ForceVoltage(0.0)})
    jw = 2j * np.pi * 1e9
    expected = jw * 1e-12 * np.array([[1, -1], [-1, 1]]) + np.diag([0, 1 / (5 + jw * 1e-9)])
    assert circuit.admittance(point, ("a", "b"), 1e9)[0, 0] == pytest.approx(expected)
    assert circuit.admittance(point, ("a",), 1e9).item() == pytest.approx(jw * 1e-12)
