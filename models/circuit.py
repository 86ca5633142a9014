"""A small circuit solver: every bias point of a sweep at once, with source-monitor compliance.

The unknowns are the node voltages and the current in every resistor and source. With currents
as unknowns, a picoampere through an ohm keeps its precision and a short needs no special case.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..measurements.errors import BjtbenchError
from ..measurements.types import Complexes, Floats, Mask
from .elements import GROUND, Capacitor, Element, Inductor, Part, Port, Resistor
from .newton import KCL_WEIGHT, LEAK, Sources, System, find_operating_point


class SolverError(BjtbenchError):
    """The circuit has no operating point that the solver can find."""


@dataclass(frozen=True, eq=False)
class ForceVoltage:
    """A voltage source whose current is limited to `compliance` in both directions."""

    value: ArrayLike
    compliance: ArrayLike = math.inf


@dataclass(frozen=True, eq=False)
class ForceCurrent:
    """A current into the circuit, with the voltage held between `lower` and `upper`."""

    value: ArrayLike
    lower: ArrayLike = -math.inf
    upper: ArrayLike = math.inf


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """The DC solution. Every array has one entry a bias point."""

    voltage: Mapping[str, Floats]  # of every node
    current: Mapping[str, Floats]  # from each source into the circuit
    limited: Mapping[str, Mask]  # whether each source is in compliance
    _held: Mapping[str, Mask] = field(repr=False)  # whether each source fixes its node's voltage
    _inputs: Floats = field(repr=False)  # of the elements' ports


class Circuit:
    """A netlist, built once and solved under any forces."""

    def __init__(self, parts: Iterable[Part]) -> None:
        given = list(parts)
        self._elements = [part for part in given if isinstance(part, Element)]
        given += [part for element in self._elements for part in element.parts]
        self._branches = [part for part in given if isinstance(part, Resistor | Inductor)]
        self._capacitors = [part for part in given if isinstance(part, Capacitor)]
        ports = [port for element in self._elements for port in element.ports]
        pairs = [(part.a, part.b) for part in (*self._branches, *self._capacitors)]
        pairs += [port for port in ports if isinstance(port, tuple)]
        nodes = dict.fromkeys(node for pair in pairs for node in pair if node != GROUND)
        self._index = {node: len(self._branches) + k for k, node in enumerate(nodes)}
        self._size = len(self._branches) + len(nodes)
        self._ports = np.array([self._row(port) for port in ports]).reshape(len(ports), self._size)
        self._matrix = np.diag([b.resistance for b in self._branches] + [LEAK] * len(nodes))
        for k, branch in enumerate(self._branches):
            across = self._row((branch.a, branch.b))
            self._matrix[k] -= across
            self._matrix[:, k] += across

    def _row(self, port: Port) -> Floats:
        """Return what picks a port's input out of the unknowns."""
        row = np.zeros(self._size)
        if isinstance(port, Resistor):
            row[self._branches.index(port)] = 1.0
            return row
        for node, sign in zip(port, (1.0, -1.0), strict=True):
            if node != GROUND:
                row[self._index[node]] += sign
        return row

    def solve(self, forces: Mapping[str, ForceVoltage | ForceCurrent]) -> OperatingPoint:
        """Return the operating point with a source from ground on each node of `forces`."""
        sources = tabulate(list(forces.values()))
        # A source on a node that no part touches sees only the leak that every node has.
        index = dict(self._index)
        for node in forces:
            if node != GROUND:
                index.setdefault(node, len(self._branches) + len(index))
        size = len(self._branches) + len(index)
        matrix = np.diag(np.full(size, LEAK))
        matrix[: self._size, : self._size] = self._matrix
        ports = np.zeros((len(self._ports), size))
        ports[:, : self._size] = self._ports
        driven = np.array([np.arange(size) == index.get(node) for node in forces], dtype=float)
        system = System(
            matrix, len(self._branches), ports, self._elements, driven.reshape(-1, size)
        )
        found = find_operating_point(system, sources)
        if not found.converged.all():
            raise SolverError(f"no operating point at bias point {np.argmin(found.converged) + 1}")
        limited = found.state != 0
        voltage = {node: found.unknowns[k] for node, k in index.items()}
        return OperatingPoint(
            voltage={GROUND: np.zeros(len(found.converged)), **voltage},
            current=dict(zip(forces, found.currents, strict=True)),
            limited=dict(zip(forces, limited, strict=True)),
            _held=dict(zip(forces, sources.is_voltage != limited, strict=True)),
            _inputs=ports @ found.unknowns,
        )

    def scattering(
        self, point: OperatingPoint, ports: Sequence[str], frequency: ArrayLike, z0: float = 50.0
    ) -> Complexes:
        """Return S (bias, frequency, port, port) between the nodes `ports` and ground.

        A port's own source is fed through an ideal choke. Any other source that holds its
        voltage grounds its node.
        """
        at = [self._index[node] for node in ports]
        matrix = self._small_signal(point, ports, frequency)
        matrix[..., at, at] += KCL_WEIGHT / z0
        drive = np.eye(self._size)[:, at] * (2 * KCL_WEIGHT / z0)
        return np.asarray(np.linalg.solve(matrix, drive)[..., at, :] - np.eye(len(at)), complex)

    def admittance(
        self, point: OperatingPoint, ports: Sequence[str], frequency: ArrayLike
    ) -> Complexes:
        """Return Y (bias, frequency, port, port), with the sources as in `scattering`."""
        at = [self._index[node] for node in ports]
        matrix = self._small_signal(point, ports, frequency)
        currents = matrix[..., at, :] / KCL_WEIGHT
        matrix[..., at, :] = np.eye(self._size)[at]
        return np.asarray(currents @ np.linalg.solve(matrix, np.eye(self._size)[:, at]), complex)

    def _small_signal(
        self, point: OperatingPoint, ports: Sequence[str], frequency: ArrayLike
    ) -> Complexes:
        omega = 2 * np.pi * np.atleast_1d(np.asarray(frequency, dtype=float))
        linear = self._matrix + np.zeros((len(omega), 1, 1), dtype=complex)
        for capacitor in self._capacitors:
            across = self._row((capacitor.a, capacitor.b))
            linear += np.multiply.outer(
                1j * omega * capacitor.capacitance, np.outer(across, across)
            )
        for k, branch in enumerate(self._branches):
            if isinstance(branch, Inductor) and math.isinf(branch.inductance):
                linear[:, k] = np.eye(self._size)[k]
            elif isinstance(branch, Inductor):
                linear[:, k, k] += 1j * omega * branch.inductance
        matrix = np.repeat(linear[None], len(point.voltage[GROUND]), axis=0)
        first = 0
        for element in self._elements:
            rows = slice(first, first := first + len(element.ports))
            slopes = np.moveaxis(element.small_signal(point._inputs[rows], omega), (0, 1), (2, 3))
            matrix += self._ports[rows].T @ slopes @ self._ports[rows]
        for node, held in point._held.items():
            if node in self._index and node not in ports:
                matrix[held, :, self._index[node]] = np.eye(self._size)[self._index[node]]
        matrix[..., len(self._branches) :, :] *= KCL_WEIGHT
        return matrix


def tabulate(forces: Sequence[ForceVoltage | ForceCurrent]) -> Sources:
    """Return the forces as arrays (source, bias)."""
    cells = [
        cell
        for force in forces
        for cell in (
            (force.value, -np.abs(force.compliance), np.abs(force.compliance))
            if isinstance(force, ForceVoltage)
            else (force.value, force.lower, force.upper)
        )
    ]
    table = np.array(np.broadcast_arrays(np.zeros(1), *cells), dtype=float)[1:]
    is_voltage = np.array([isinstance(force, ForceVoltage) for force in forces], dtype=bool)
    return Sources(is_voltage[:, None], table[0::3], table[1::3], table[2::3])
