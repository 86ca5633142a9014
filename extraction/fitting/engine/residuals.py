"""The residuals of every curve, as fractions of the reading, and their Jacobian."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ....measurements.types import Complexes, Floats, Sweep
from ....models.gummel_poon import Parameters, Value
from ...screening.biases import JUNCTION_ON, middle
from ...screening.deembed import s_to_y
from ..dual_numbers import ONE, Dual, dense
from .equations import QUANTITIES, Conditions, Equations, Law, admittances, by_row, scattering
from .operating_points import OperatingPoints, Solution
from .readings import Cv, Dc, Readings, Rf

_VOLTAGE_SCALE = 0.1  # V; an error of 1 mV counts as 1 %
_SMALLEST_S = 0.03  # an S-parameter below this is judged against it, not against itself
_UNSOLVED = 3.0  # the residual of a point with no solution: as if it were twenty times off
_CLEAR = 100.0  # times the noise floor; a real junction leaks about this much
_NOISIEST = 3e-3  # of a reading that is clear of the floor
_SMALLEST_Y = 2e-5  # S, likewise: it moves S by 0.002, about as much as an analyzer drifts


@dataclass(frozen=True)
class Weighting:
    """What a fit aims at."""

    # How many independent errors a curve's misfit counts as. The plain forward Gummel plot, at
    # VBC = 0, has most: it is what a card is first judged by. S has few, because fT speaks for it.
    votes: Mapping[str, float] = field(
        default_factory=lambda: {"plain": 40, "dc": 10, "ft": 20, "s": 2, "cold": 10, "cv": 30}
    )
    outlier: float = 3.0  # standard deviations; a residual's pull is greatest here, and then fades
    # For a model that can follow the details: each Y counts against itself, in place of each S
    # against its largest; each DC quantity has its own level of misfit; `dc_scale` is local.
    detailed: bool = False


@dataclass(frozen=True, eq=False)
class Block:
    """The residuals of one quantity in one measurement, in the order of their curves."""

    kind: str  # a DC region, "cv", "cold", "s" or "ft": each has one level of misfit
    size: Floats  # of each reading
    scale: Floats  # what its error is a fraction of
    votes: float
    shared: NDArray[np.intp] | None = None  # equal numbers share one reading of the dummies
    noisiest: Floats | float = np.inf  # scatter beyond it is the bend of a coarse sweep: misfit


@dataclass(eq=False)
class Prediction:
    """The model against the data. The curves are keyed by measurement, over its rows in use."""

    residuals: list[Floats] = field(default_factory=list)  # by block
    slopes: list[Floats] = field(default_factory=list)  # by block: (parameter, residual)
    dc: dict[Dc, dict[str, Floats]] = field(default_factory=dict)
    cv: dict[Cv, Floats] = field(default_factory=dict)
    s: dict[Rf, Complexes] = field(default_factory=dict)  # (bias, frequency, 2, 2); not if by Y
    solution: Solution | None = None


def dc_scale(dc: Dc, name: str, *, local: bool = False) -> Floats:
    """Return the size below which a reading's error is no longer taken relative to itself.

    Where a current passes through zero, that is the size of its neighbours. For an output curve
    it is a share of the whole curve, and a smaller one if `local`.
    """
    if name.startswith("v"):
        return np.full(len(dc.bias), _VOLTAGE_SCALE)
    # In a family of Gummel plots, the floor of IB already holds the leakage at the highest VCE.
    clear = _CLEAR / 10 if (name, dc.role) == ("ib", "forward_gummel") else _CLEAR
    scale = np.full(
        len(dc.bias), max(dc.screens[name].floor[name] * (clear if local else 1), 1e-15)
    )
    for rows in dc.curves:
        current = np.nan_to_num(dc.bias[name][rows])
        kept = current[dc.screens[name].keep[rows]]
        collecting = dc.role.endswith("output") and name != "ib"
        if collecting:
            share = 0.1 if local else 0.3
            scale[rows] = np.fmax(scale[rows], share * middle(np.abs(dc.bias[name][rows])))
            if local:  # in saturation it is a difference, which may well have the other sign
                scale[rows] = np.fmax(scale[rows], np.abs(current) * dc.saturated[rows])
        elif (kept < 0).any() and (kept > 0).any() and (local or name == "ib"):
            nearby = np.median(sliding_window_view(np.pad(np.abs(current), 4, "edge"), 9), axis=1)
            scale[rows] = np.fmax(scale[rows], np.where(nearby > np.abs(current), nearby, 0.0))
    return scale


class Problem:
    """A set of readings that parameters can be tried against, through a `law` if any."""

    def __init__(
        self,
        readings: Readings,
        law: Law | None = None,
        frequencies: int | None = 25,  # S is smooth in frequency: more add time and little else
        weighting: Weighting | None = None,
    ) -> None:
        self._law, self.weighting = law, weighting or Weighting()
        self._dc = [dc for dc in readings.dc if dc.used.any()]
        self._cv = [cv for cv in readings.cv if cv.screen.keep.any()]
        self._rf = [rf for rf in readings.rf if rf.screen.keep.any()]
        self._frequencies = {rf: _frequencies(rf, frequencies) for rf in self._rf}
        biased: dict[Dc | Rf, Sweep] = {dc: dc.bias.take(dc.used) for dc in self._dc}
        biased |= {rf: rf.bias.take(rf.screen.keep) for rf in self._rf}
        counts = [len(bias) for bias in biased.values()]
        ends = np.cumsum([0, *counts])
        self._rows = {m: slice(*ends[k : k + 2]) for k, m in enumerate(biased)}
        self._where = by_row([m.conditions for m in biased], counts)
        self._rf_where = by_row([rf.conditions for rf in self._rf], counts[len(self._dc) :])
        grids = [
            (rf.network.frequency[at], rf.network.z0)
            for rf, at in self._frequencies.items()
            for _ in range(len(biased[rf]))
        ]
        self._points_a_bias = [len(frequency) for frequency, _ in grids]
        self._omega = 2 * np.pi * np.concatenate([[], *(frequency for frequency, _ in grids)])
        self._z0 = np.repeat([z0 for _, z0 in grids], self._points_a_bias)
        self._vsc = np.concatenate([[], *(_vsc(b, isinstance(m, Rf)) for m, b in biased.items())])
        parts = [(bias, m.forced) for m, bias in biased.items()]
        self.points = OperatingPoints(parts, self._vsc, self._where.temperature) if parts else None
        self.blocks: list[Block] = []
        self._dc_blocks = []
        for dc in self._dc:
            self._add_dc_blocks(dc)
        for cv in self._cv:
            reading = cv.capacitance[cv.screen.keep]
            self.blocks.append(Block("cv", reading, reading, self.weighting.votes["cv"]))
        self._s = {rf: self._add_s_blocks(rf) for rf in self._rf}

    def _add_dc_blocks(self, dc: Dc) -> None:
        active = "saturation" if dc.role == "flyback" else dc.role.split("_")[0]
        plain = dc.role == "forward_gummel" and middle(np.abs(dc.bias["vbc"])) < JUNCTION_ON / 2
        regions = (active, ~dc.saturated), ("saturation", dc.saturated)
        for (name, found), (kind, region) in product(dc.screens.items(), regions):
            if (keep := found.keep & region).any():
                reading, scale = (
                    dc.bias[name][keep],
                    dc_scale(dc, name, local=self.weighting.detailed)[keep],
                )
                rows = self._rows[dc].start + np.flatnonzero(keep[dc.used])
                self._dc_blocks.append((name, rows, reading, scale))
                whole = np.hypot(reading, scale) if name.startswith("i") else scale
                votes = self.weighting.votes["plain" if plain else "dc"]
                if self.weighting.detailed:
                    votes = self.weighting.votes.get(f"{kind} {name}", votes)
                    kind = f"{kind} {name} of {dc.role} at {dc.forced[0]}"
                elif kind == "reverse" and name == "ib":
                    # A real collector junction is much larger than the transistor in it, so the
                    # reverse base current is often off where the transport current is not.
                    kind = "reverse base"
                floor = found.floor.get(name, 0.0) / whole
                noisiest = np.hypot(3 * floor, _NOISIEST) if self.weighting.detailed else np.inf
                self.blocks.append(Block(kind, np.abs(reading), whole, votes, noisiest=noisiest))

    def _add_s_blocks(self, rf: Rf) -> tuple[Complexes, Floats]:
        s = rf.network.s[rf.screen.keep][:, self._frequencies[rf]]
        if self.weighting.detailed:
            s = s_to_y(s, rf.network.z0)
        s = np.moveaxis(s.reshape(*s.shape[:2], 4), -1, 0)
        scale = np.maximum(np.abs(s).max(axis=-1, keepdims=True), _SMALLEST_S)
        if self.weighting.detailed:
            scale = np.hypot(np.abs(s), _SMALLEST_Y)
        shared = np.tile(np.arange(2 * s.shape[2]), s.shape[1]) if rf.dummies else None
        kind = "cold" if rf.role == "cold_s" else "s"
        for size, whole in zip(np.abs(s), np.broadcast_to(scale, s.shape), strict=True):
            size, whole = np.tile(size, 2).ravel(), np.tile(whole, 2).ravel()
            self.blocks.append(Block(kind, size, whole, self.weighting.votes[kind], shared))
        if rf.role == "forward_s":
            ft = rf.ft[rf.screen.keep]
            self.blocks.append(Block("ft", ft, ft, self.weighting.votes["ft"], noisiest=_NOISIEST))
        return s, scale

    def predict(
        self, equations: Equations, given: Parameters, names: Sequence[str] = ()
    ) -> Prediction:
        """Return the residuals, and their derivatives by `names`, which `given` holds as duals."""

        @cache
        def under(where: Conditions) -> Parameters:
            return equations.complete(self._law(given, where) if self._law else given)

        found = Prediction()
        if self.points:
            found.solution = self.points.solve(equations, under(self._where), names)
            self._predict_dc(found, equations, found.solution)
        for cv in self._cv:
            voltage, reading = cv.voltage[cv.screen.keep], cv.capacitance[cv.screen.keep]
            p, temperature = under(cv.conditions), cv.conditions.temperature
            model = equations.capacitance(p, cv.junction, voltage, temperature)
            model, slope = dense([model], names, voltage.shape)
            found.cv[cv] = model[0]
            found.residuals.append(model[0] / reading - 1)
            found.slopes.append(slope[:, 0] / reading)
        if found.solution and self._rf:
            circuits = self._circuits(equations, under(self._rf_where), names, found.solution)
            self._predict_rf(found, equations, *circuits)
        return found

    def _predict_dc(self, found: Prediction, equations: Equations, solution: Solution) -> None:
        values, slopes, solved = solution
        columns = (*QUANTITIES, *equations.states)
        for dc in self._dc:
            found.dc[dc] = dict(zip(columns, values[:, self._rows[dc]], strict=True))
        for name, rows, reading, scale in self._dc_blocks:
            model, slope = values[QUANTITIES.index(name), rows], slopes[:, QUANTITIES.index(name)]
            if name.startswith("v"):
                found.residuals.append((model - reading) / scale)
                found.slopes.append(slope[:, rows] / scale)
            else:  # the logarithm of the ratio, but safe where a current changes sign
                found.residuals.append(np.arcsinh(model / scale) - np.arcsinh(reading / scale))
                found.slopes.append(slope[:, rows] / np.hypot(model, scale))
            if not solved.all():
                found.residuals[-1][~solved[rows]] = _UNSOLVED
                found.slopes[-1][:, ~solved[rows]] = 0.0

    def _circuits(
        self, equations: Equations, p: Parameters, names: Sequence[str], solution: Solution
    ) -> tuple[Floats, Floats]:
        """Return the small-signal elements (element, bias) and their derivatives by `names`."""
        rows, columns = slice(self._rows[self._rf[0]].start, None), (*QUANTITIES, *equations.states)
        values, slopes = solution.values[:, rows], solution.slopes[..., rows]
        dc = {name: Dual(v, {name: ONE}) for name, v in zip(columns, values, strict=True)}
        circuit = equations.circuit(p, dc, self._vsc[rows], self._rf_where.temperature)
        elements, partial = dense(circuit, [*names, *columns], values.shape[1:])
        through_dc = slopes.transpose(2, 0, 1) @ partial[len(names) :].transpose(2, 0, 1)
        return elements, partial[: len(names)] + through_dc.transpose(1, 2, 0)

    def _predict_rf(
        self, found: Prediction, equations: Equations, elements: Floats, by_parameter: Floats
    ) -> None:
        """Differentiate S by the few circuit elements, and only those by the many parameters.

        Every frequency of every bias goes through the circuit in one array.
        """
        moving = np.flatnonzero(by_parameter.any(axis=(0, 2)))
        names = list(map(str, moving))
        circuit = [
            Dual(value, {str(k): ONE}) if k in moving else value
            for k, value in enumerate(np.repeat(elements, self._points_a_bias, axis=1))
        ]
        states = equations.two_port(circuit, self._omega)
        model = admittances(states) if self.weighting.detailed else scattering(states, self._z0)
        model, by_element = dense(model, names, self._omega.shape, complex)
        chain = by_parameter[:, moving].transpose(2, 0, 1)
        biases = points = slice(0)
        for rf in self._rf:
            shape = self._s[rf][0].shape
            biases = slice(biases.stop, biases.stop + shape[1])
            points = slice(points.stop, points.stop + shape[1] * shape[2])
            slopes = by_element[..., points].reshape(len(names), *shape)
            self._add_s_residuals(found, rf, model[:, points].reshape(shape), slopes, chain[biases])

    def _add_s_residuals(
        self, found: Prediction, rf: Rf, model: Complexes, by_element: Complexes, chain: Floats
    ) -> None:
        (measured, scale), by_y = self._s[rf], self.weighting.detailed
        slopes = chain @ _parts(by_element * (1 / scale)).transpose(1, 2, 0, 3)
        if not by_y:
            found.s[rf] = np.moveaxis(model, 0, -1).reshape(*model.shape[1:], 2, 2)
        found.residuals += [residual.ravel() for residual in _parts((model - measured) / scale)]
        found.slopes += [np.hstack(list(slope)) for slope in slopes]
        if rf.role == "forward_s":
            spot = int(np.searchsorted(self._frequencies[rf], rf.spot))
            log_gain = (lambda y: np.log(y[2] / y[0])) if by_y else log_current_gain
            gain = log_gain(
                [Dual(model[k, :, spot], {"all": by_element[:, k, :, spot]}) for k in range(4)]
            )
            found.residuals.append(np.real(gain.value - log_gain(measured[..., spot])))
            found.slopes.append(np.einsum("bpe,eb->pb", chain, np.real(gain.slopes["all"])))


def log_current_gain(s: Sequence[Value] | Complexes) -> Value:
    """Return ln h21 from S11, S12, S21 and S22. Its real part is ln |h21|."""
    s11, s12, s21, s22 = s
    return np.log(-2 * s21 / ((1 - s11) * (1 + s22) + s12 * s21))


def _vsc(bias: Sweep, grounded: bool) -> Floats:
    """Return VSC. An unstated substrate is `grounded`, as RF pads do, or else on the collector."""
    vs = np.nan_to_num(bias["vs"]) if grounded else bias["vs"]
    return np.nan_to_num(vs - np.where(np.isfinite(bias["vc"]), bias["vc"], bias["ve"]))


def _frequencies(rf: Rf, most: int | None) -> NDArray[np.intp]:
    count = len(rf.network.frequency)
    spread = np.linspace(0, count - 1, most or count).round().astype(int)
    return np.union1d(spread, [rf.spot])


def _parts(values: NDArray[Any]) -> Floats:
    return np.concatenate([np.real(values), np.imag(values)], axis=-1)
