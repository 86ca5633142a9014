"""The order of the VBIC fit: DC, then the charges, then all together."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ....models.vbic.card import MOST_RISE
from ....models.vbic.equations import KELVIN
from ...fitting.engine.descent import Trial
from ...fitting.engine.equations import Law
from ...fitting.engine.readings import Readings
from ...fitting.engine.residuals import Problem, Weighting
from ...fitting.engine.selection import (
    SIGNIFICANT,
    Fitted,
    State,
    Task,
    begin,
    consider,
    finish,
    settle,
)
from ...fitting.engine.weights import estimate_errors
from .equations import VbicEquations
from .parameters import CHARGES, THERMAL

# Forward operation counts most. In saturation IC is a small difference of large currents, so IB
# says more. Outliers keep their pull for longer than usual: a card is judged by its RMS error.
_VOTES = {"plain": 60, "dc": 40, "forward ib": 70, "saturation ib": 90}
_VOTES |= {"ft": 40, "s": 16, "cold": 2, "cv": 30}
_VOTES |= dict.fromkeys(("saturation ic", "saturation ie", "saturation vbe"), 32)
_VOTES |= dict.fromkeys(("reverse ie", "reverse ib"), 15)
_WEIGHTING = Weighting(_VOTES, outlier=5.0, detailed=True)
# With no S-parameters to share the fit, the active regions take their votes.
_ACTIVE = {"plain": 400, "dc": 250, "forward ib": 300, "reverse ie": 100, "cv": 200}
_DC_WEIGHTING = replace(_WEIGHTING, votes=_VOTES | _ACTIVE)
# Points on a curve, biases in a sweep, and frequencies. More add time and little else.
_POINTS, _BIASES, _FREQUENCIES = 30, 12, 12
WARM = 1.0  # K; less moves a high current by a percent or two, as any other small error could
_EXACT = 0.01  # a misfit that no measured device reaches
_LOW_GAIN = 10.0  # below it, IB drops as much voltage in the base as IE does in the emitter
_SMALL_SIGNAL = {*CHARGES, "RS"}
_NOT_IN_DC = ("TF", "QTF", "XTF", "ITF", "VTF", "TR", "QCO", "CJE", "CBEO")


@dataclass(frozen=True, eq=False)
class VbicFit(Fitted):
    """The outcome. `other` has what differs if the charges feel the heat, or else do not."""

    other: Mapping[str, float]


def problem(readings: Readings, law: Law | None = None, biases: int = _BIASES) -> Problem:
    """Return the readings thinned and weighted for VBIC."""
    weighting = _WEIGHTING if readings.rf else _DC_WEIGHTING
    return Problem(readings.thinned(_POINTS, biases), law, _FREQUENCIES, weighting)


def fit_model(readings: Readings, task: Task) -> VbicFit:
    """Return the simplest model that the readings support. Points that run too hot are dropped."""
    equations = VbicEquations(readings.temperature, cold_charges=True)
    dc_only = replace(readings, cv=[], rf=[]).thinned(_POINTS, _BIASES)
    weighting = _WEIGHTING if readings.rf else _DC_WEIGHTING
    trial = Trial(Problem(dc_only, weighting=weighting), equations, task.fixed, {})
    if trial.problem.blocks:
        trial = _fit_dc(task.freed(trial, task.unknowns.keys() - _SMALL_SIGNAL))
    warm = _drop_the_hottest(readings, trial) > WARM
    small_signal = problem(replace(readings, dc=[]), biases=_BIASES // 2)
    if trial.problem.blocks and small_signal.blocks:
        trial = _fit_charges(replace(trial, problem=small_signal), task)
    trial = task.freed(replace(trial, problem=problem(readings)), task.unknowns)
    if small_signal.blocks:
        state = begin(trial)
    else:  # loose errors would only let it wander from the minimum that it has found
        state = settle(trial, estimate_errors(trial.problem, trial.prediction.residuals))
    if np.median(list(state.errors.misfit.values())) < _EXACT / 3:
        state = _refine_exact(state, warm)
        # Chance alone would let a few of so many parameters gain what a real device's are worth.
        strict = {name: replace(u, worth=SIGNIFICANT) for name, u in task.unknowns.items()}
        task = replace(task, unknowns=strict)
    fitted = finish(state, task)
    other = {}
    if warm and fitted.values.get("RTH"):
        switched = _switched(fitted.equations)
        again = Trial(problem(replace(readings, dc=[])), switched, fitted.values, {})
        start = {**task.start, **fitted.values}
        again = begin(replace(task, start=start).freed(again, _NOT_IN_DC)).trial
        other = {name: again.values[name] for name in again.free}
    return VbicFit(fitted.values, fitted.sigmas, fitted.equations, fitted.at_bound, other)


def _fit_dc(first: Trial) -> Trial:
    """Fit the DC curves, and try two forms that the descent would not find by itself.

    A gentle fall of the gain may be a soft knee, and not quasi-saturation. At a low gain, the
    series resistance may be in the base, where it falls with current, and not in the emitter.
    """

    def tried(state: State, moved: Mapping[str, float]) -> State:
        if not moved.keys() <= first.free.keys() or state.misfit() <= _EXACT:
            return state
        moved = {name: first.free[name].clip(value) for name, value in moved.items()}
        return consider(state, replace(state.trial, values={**state.trial.values, **moved}))

    state = tried(begin(first), {"IKF": first.values.get("IKF", 0.0) / 10, "NKF": 0.2})
    p = first.equations.complete(state.trial.values)
    if p["IS"] < _LOW_GAIN * p["IBEI"]:
        gain = p["IS"] / p["IBEI"]
        in_base = {"RE": 0.1 * p["RE"], "RBI": p["RBI"] + p["RE"] * (1 + gain), "WBE": 1.0}
        state = tried(state, in_base | {"IKR": p["IKF"] / 100})
    return state.trial


def _switched(equations: object) -> VbicEquations:
    assert isinstance(equations, VbicEquations)
    return replace(equations, cold_charges=not equations.cold_charges)


def _drop_the_hottest(readings: Readings, trial: Trial) -> float:
    """Drop what the card could not be simulated at. Return the highest rise at an RF bias."""
    if not trial.values.get("RTH"):
        return 0.0
    reason = f"heated by more than {MOST_RISE:g} K"
    found = Problem(replace(readings, cv=[], rf=[])).predict(trial.equations, trial.values)
    for dc, model in found.dc.items():
        rise = np.zeros(len(dc.bias))
        rise[dc.used] = model["rise"] * KELVIN
        dc.drop(rise > MOST_RISE, reason)
    highest = 0.0
    for rf in readings.rf:
        rise = np.nan_to_num(rf.bias["ic"] * rf.bias["vce"]) * trial.values["RTH"]
        rf.screen.drop(rise > MOST_RISE, reason)
        highest = max(highest, rise[rf.screen.keep].max(initial=0.0))
    return highest


def _fit_charges(trial: Trial, task: Task) -> Trial:
    """Fit the capacitances and S-parameters with the DC model held.

    DC curves hardly show the base resistance, so with S-parameters it starts afresh.
    """
    names = _SMALL_SIGNAL - {"FC"}
    if any(block.kind == "s" for block in trial.problem.blocks):
        names |= {"RBX", "RBI"}
    found = begin(task.freed(replace(trial, free={}), names)).trial
    return replace(found, free={**trial.free, **found.free})


def _refine_exact(state: State, warm: bool) -> State:
    """Fit a device that obeys VBIC all but exactly, as a simulated one does.

    Its charges may feel the heat, which DUT's cannot: they are heated if that fits far better.
    Once no misfit is left to push the thermal coefficients about, their priors are widened.
    """
    if warm and state.misfit("s", "ft"):
        hot = begin(replace(state.trial, equations=_switched(state.trial.equations)))
        if hot.misfit("s", "ft") < state.misfit("s", "ft") / 3:
            state = hot
    if state.misfit() > _EXACT / 10:
        return state
    free = dict(state.trial.free)
    for name in THERMAL.keys() & free.keys():
        usual, spread = free[name].usual
        free[name] = replace(free[name], usual=(usual, 4 * spread))
    return settle(replace(state.trial, free=free), state.errors)
