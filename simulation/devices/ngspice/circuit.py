"""A circuit around a subcircuit, solved by ngspice with the sources' compliance."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from ....measurements.types import TERMINALS, Complexes, Floats, Mask
from ....models import Capacitor, ForceCurrent, ForceVoltage, Inductor, OperatingPoint, Resistor
from ....models.circuit import tabulate
from ....models.elements import GROUND, Part
from ....models.newton import Sources, States, next_state
from ....models.ngspice import NoConvergence, Vectors, simulate

_TIMEOUT = 30.0  # seconds; a sweep takes well under one, and a self-heated VBIC PNP can hang

_FINE = ".options reltol=1e-6 abstol=1e-14 vntol=1e-8 gmin=1e-15"  # resolves femtoamperes
_COARSE = ".options reltol=1e-4 abstol=1e-11 vntol=1e-6 gmin=1e-13"
# `optran` says whether to step gmin and the sources. It also switches off ngspice's last resort,
# a short transient, in which a nanoampere into a closed junction would stop at any voltage.
_EFFORTS = (
    f"{_FINE}\n.control\noptran 1 0 0 0 0 0\n.endc",  # fails at once, as it must at a compliance
    f"{_COARSE}\n.control\noptran 1 1 0 0 0 0\n.endc",
    f"{_COARSE}\n.nodeset all=0\n.control\noptran 1 1 10 0 0 0\n.endc",
)
_SCAN_POINTS, _SCANS = 40, 4  # narrow 20 V down to 20 uV, over which a current is straight
_SCAN_REACH = 100.0  # volts, where no compliance ends a scan
_MOST_STATES = 8  # tried at one point with each effort; the later ones are far-fetched
_LEAK = 1e16  # ohms from each terminal to ground, which define a floating one
_CHOKE = 1e15  # henries
_PORT = 50.0  # ohms, in series with 1 F
_PER_DECADE = 50  # frequencies; a spline through them is good to about a part in a million

# The sources' voltages and currents, each (source, bias). The terminals' voltages follow theirs.
_Readings = tuple[Floats, Floats]


class SpiceCircuit:
    """`definitions` and the linear `wiring` around a device.

    `device` returns the lines of one instance, given a suffix for its names and terminals.
    """

    def __init__(
        self, definitions: str, device: Callable[[str], list[str]], wiring: Sequence[Part]
    ) -> None:
        self._definitions, self._device, self._wiring = definitions, device, wiring
        self._nodes = {terminal: terminal for terminal in TERMINALS}
        self._forces: Mapping[str, ForceVoltage | ForceCurrent] = {}

    def solve(self, forces: Mapping[str, ForceVoltage | ForceCurrent]) -> OperatingPoint:
        """Return the operating points. As on an analyzer, each starts from the one before."""
        self._forces, sources = forces, tabulate(list(forces.values()))
        count = sources.value.shape[1]
        voltage = np.zeros((len(forces) + len(TERMINALS), count))
        current = np.zeros((len(forces), count))
        states, done = np.zeros((len(forces), count), dtype=int), 0
        while done < count:
            state = states[:, [max(done - 1, 0)]]
            state, v, i = self._advance(sources.take(np.arange(done, count)), state)
            solved = slice(done, done := done + v.shape[1])
            states[:, solved], voltage[:, solved], current[:, solved] = state, v, i
        masks = (states != 0, sources.is_voltage == (states == 0))
        limited, held = (dict(zip(forces, mask, strict=True)) for mask in masks)
        i = dict(zip(forces, current, strict=True))
        v = dict(zip([*forces, *TERMINALS], voltage, strict=True))
        return OperatingPoint(v, i, limited, held, np.zeros(0))

    def admittance(
        self, point: OperatingPoint, ports: Sequence[str], frequency: ArrayLike
    ) -> Complexes:
        """Return Y (bias, frequency, port, port) at the points that were solved last."""
        hertz = np.atleast_1d(np.asarray(frequency, dtype=float))
        count = len(next(iter(point.voltage.values())))
        return np.array([self._admittance_at(point, k, ports, hertz) for k in range(count)])

    def _advance(self, sources: Sources, state: States) -> tuple[States, Floats, Floats]:
        """Find the state that fits the first point, and solve for as long as it goes on fitting."""
        for effort in _EFFORTS:
            waiting, tried = [state, *_other_states(sources, state)], set()
            while waiting and len(tried) < _MOST_STATES:
                if (trial := waiting.pop(0)).tobytes() in tried:
                    continue
                tried.add(trial.tobytes())
                if not (found := self._in_state(sources, trial, effort)):
                    continue
                v, i = found
                reached = sources.take(np.arange(v.shape[1]))
                wanted = next_state(reached, np.repeat(trial, v.shape[1], axis=1), v[: len(i)], i)
                if fitting := int(np.cumprod((wanted == trial).all(axis=0)).sum()):
                    return trial, v[:, :fitting], i[:, :fitting]
                waiting.insert(0, wanted[:, :1])
        levels = zip(self._forces, sources.value[:, 0], sources.is_voltage[:, 0], strict=True)
        bias = ", ".join(f"{node} at {x:.4g} {'V' if volts else 'A'}" for node, x, volts in levels)
        raise NoConvergence(
            f"ngspice finds no operating point with {bias}. Lower the level or the compliance."
        )

    def _in_state(self, sources: Sources, state: States, effort: str) -> _Readings | None:
        """Solve the first point, and as many of the next ones as come easily."""
        held = (sources.is_voltage == (state == 0))[:, 0]
        levels = np.choose(state + 1, (sources.lower, sources.value, sources.upper))
        with suppress(NoConvergence):
            return self._sweep(held, levels, effort)
        for k in np.flatnonzero(~held):
            start, ends = 0.0, [sources.upper[k, 0], sources.lower[k, 0]]
            if sources.is_voltage[k, 0]:  # in compliance, so it falls short of its level
                start = sources.value[k, 0]
                ends = [start - state[k, 0] * (abs(start) + 1)]
            for end in np.clip(ends[:: -1 if levels[k, 0] < 0 else 1], -_SCAN_REACH, _SCAN_REACH):
                with suppress(NoConvergence):
                    return self._scan(held, levels[:, :1], int(k), (start, end), effort)
        return None

    def _scan(
        self, held: Mask, levels: Floats, k: int, span: tuple[float, float], effort: str
    ) -> _Readings:
        """Find the voltage at which source `k` gives its current, by ever finer voltage sweeps.

        At some biases ngspice's VBIC model converges only between forced voltages.
        """
        trial, as_voltage = np.repeat(levels, _SCAN_POINTS, axis=1), held.copy()
        as_voltage[k], (start, end) = True, span
        shares, scans = np.linspace(0, 1, _SCAN_POINTS) ** 2, 0  # finest where junctions turn on
        while True:
            trial[k] = start + (end - start) * shares
            v, i = self._sweep(as_voltage, trial, effort)
            excess = i[k] - levels[k, 0]
            if not len(crossings := np.flatnonzero(excess[:-1] * excess[1:] <= 0)):
                raise NoConvergence("no voltage gives this current")
            pair = slice(crossings[0], crossings[0] + 2)
            if (scans := scans + 1) == _SCANS:
                weights = abs(excess[pair][::-1, None]) + 1e-300
                v, i = (table[:, pair] @ weights / weights.sum() for table in (v, i))
                return _with_forced(held, levels, v, i)
            (start, end), shares = v[k, pair], np.linspace(0, 1, _SCAN_POINTS)

    def _sweep(self, held: Mask, levels: Floats, effort: str) -> _Readings:
        """Force `levels`, voltages where `held` and else currents, until a point fails."""
        lines = ["vstep step 0 0", "vramp ramp 0 1", *self._lines("", held, levels)]
        found = self._run([*lines, f".dc vstep 0 {levels.shape[1] - 1} 1"], effort)
        v = np.array([found[f"v({self._node(node)})"] for node in (*self._forces, *TERMINALS)])
        i = np.array([found[f"i(vmeter{k})"] for k in range(len(held))])
        return _with_forced(held, levels[:, : v.shape[1]], v, i)

    def _admittance_at(
        self, point: OperatingPoint, k: int, ports: Sequence[str], hertz: Floats
    ) -> Complexes:
        """Drive each port in a copy of its own, so that one analysis gives the whole matrix."""
        held = [isinstance(f, ForceVoltage) != point.limited[n][k] for n, f in self._forces.items()]
        tables = (point.voltage if volts else point.current for volts in held)
        levels = np.array([[table[n][k]] for table, n in zip(tables, self._forces, strict=True)])
        lines = []
        for driven in ports:
            lines += self._lines(copy := f"_{driven}", np.array(held), levels)
            for port in ports:
                name = f"{port}{copy}"
                lines += [f"vac{name} a{name} 0 0 ac {int(port == driven)}"]
                lines += [f"rac{name} a{name} b{name} {_PORT}", f"cac{name} b{name} {name} 1"]
        low, high = hertz.min(), hertz.max()
        steps = (
            f"dec {_PER_DECADE} {low / 1.1} {high * 1.1}" if high > low else f"lin 1 {low} {low}"
        )
        found = self._run_somehow([*lines, f".ac {steps}"])
        v = np.array([[found[f"v({port}_{driven})"] for driven in ports] for port in ports])
        v, solved = np.moveaxis(v, 2, 0), found["frequency"]
        series = _PORT + 1 / (2j * np.pi * solved[:, None, None])
        y = (np.linalg.inv(v) - np.eye(len(ports))) / series
        if high == low:
            return np.repeat(y, len(hertz), axis=0)
        from scipy.interpolate import CubicSpline

        return np.asarray(CubicSpline(np.log(solved), y)(np.log(hertz)), dtype=complex)

    def _run(self, lines: list[str], effort: str) -> Vectors:
        limits = ".options itl1=200 itl2=100 pivrel=0.1 seed=1"
        deck = "\n".join([self._definitions, *lines, limits, effort])
        return simulate(deck, timeout=_TIMEOUT, partial=True)[0]

    def _run_somehow(self, lines: list[str]) -> Vectors:
        for effort in _EFFORTS[:-1]:
            with suppress(NoConvergence):
                return self._run(lines, effort)
        return self._run(lines, _EFFORTS[-1])

    def _node(self, name: str, copy: str = "") -> str:
        return (
            name if name == GROUND else self._nodes.setdefault(name, f"n{len(self._nodes)}") + copy
        )

    def _lines(self, copy: str, held: Mask, levels: Floats) -> list[str]:
        """Return the device, its wiring and its sources."""
        lines = [*self._device(copy), *(f"r{t}{copy} {t}{copy} 0 {_LEAK}" for t in TERMINALS)]
        for k, part in enumerate(self._wiring):
            assert isinstance(part, Resistor | Inductor | Capacitor)
            a, b, name = self._node(part.a, copy), self._node(part.b, copy), f"wire{k}{copy}"
            if isinstance(part, Capacitor):
                lines.append(f"c{name} {a} {b} {part.capacitance}")
                continue
            henries = min(part.inductance, _CHOKE) if isinstance(part, Inductor) else 0.0
            # With its current as an unknown, a picoampere through an ohm keeps its precision.
            lines += [f"v{name} {a} x{name} 0", f"l{name} x{name} y{name} {henries}"]
            lines.append(f"h{name} y{name} {b} v{name} {part.resistance}")
        for k, (node, volts) in enumerate(zip(self._forces, held, strict=True)):
            name = f"force{k}{copy}"
            lines.append(f"vmeter{k}{copy} {name} {self._node(node, copy)} 0")
            lines.append(f"r{name} {name} 0 {_LEAK}")
            kind, ends = ("v", f"{name} 0") if volts else ("i", f"0 {name}")
            if np.ptp(levels[k]) == 0:
                lines.append(f"{kind}{name} {ends} {levels[k, 0]:.15g}")
            else:  # `ramp` lets ngspice's source stepping take this source down to zero too
                table = ",".join(f"{n},{level:.15g}" for n, level in enumerate(levels[k]))
                lines.append(f"b{name} {ends} {kind}=v(ramp)*pwl(v(step),{table})")
        return lines


def _with_forced(held: Mask, levels: Floats, v: Floats, i: Floats) -> _Readings:
    """What is forced is known exactly, and ngspice's tolerance must not look like compliance."""
    at_sources = np.where(held[:, None], levels, v[: len(i)])
    return np.vstack([at_sources, v[len(i) :]]), np.where(held[:, None], i, levels)


def _other_states(sources: Sources, state: States) -> Iterator[States]:
    """Yield the possible states, the likeliest first: few changes, in the sources that drive."""
    lower, value, upper = (table[:, 0] for table in (sources.lower, sources.value, sources.upper))
    choices = [
        [0, *(side for side, limit in ((1, high), (-1, low)) if math.isfinite(limit))]
        for low, high in zip(lower, upper, strict=True)
    ]

    def rank(trial: tuple[int, ...]) -> tuple[int, float]:
        change = np.array(trial) - state[:, 0]
        return int(np.count_nonzero(change)), -float(change @ value)

    for trial in sorted(product(*choices), key=rank):
        yield np.array(trial)[:, None]
