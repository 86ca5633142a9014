"""The order of the Gummel-Poon fit: first DC, then the whole card, then its refinements."""

from dataclasses import replace

from ...fitting.engine.descent import Trial
from ...fitting.engine.readings import Readings
from ...fitting.engine.residuals import Problem
from ...fitting.engine.selection import (
    SIGNIFICANT,
    Fitted,
    State,
    Task,
    begin,
    consider,
    finish,
    without,
)
from .equations import GummelPoonEquations
from .parameters import AC_REFINEMENTS

_SLIGHT_MISFIT = 1e-4  # of S: the noise of a bias current alone gives this much
_REAL_MISFIT = 2e-3  # less is an instrument's gain error, which no other law should absorb
_CHARGES = ("CJ", "VJ", "MJ", "CP", "TF", "TR")  # how their names start


def fit_model(readings: Readings, task: Task) -> Fitted:
    """Return the simplest model that the readings support."""
    plain = {
        name
        for name in task.unknowns
        if not task.unknowns[name].refinement or name in task.required
    }
    plain -= set(task.unseen)
    dc_only, whole = Problem(replace(readings, cv=[], rf=[])), Problem(readings)
    trial = Trial(dc_only, GummelPoonEquations(readings.parasitic == "lateral"), task.fixed, {})
    state = dc = _fit_dc(trial, plain, task) if dc_only.blocks else None
    if state is None or len(whole.blocks) > len(dc_only.blocks):
        trial = dc.trial if dc else trial
        if _rb_rises(trial):  # a false minimum, which S-parameters could not pull it out of
            trial = without(trial, "RB")
        state = _fit_charges(task.freed(replace(trial, problem=whole), plain), readings)
        # Only a model that is exact at DC can blame the leads for what S-parameters see otherwise.
        leads = ["RLEAD"] if dc and dc.misfit() < _REAL_MISFIT else []
        state = consider(state, task.freed(state.trial, [*AC_REFINEMENTS, *leads]))
    elif _rb_rises(state.trial) and state.misfit() > _REAL_MISFIT and "RBM" not in task.required:
        # RBM has stood in for RE, and the fit would not find its way back once RBM is given up.
        state = dc = _fit_dc(trial, plain - {"RBM", "IRB"}, task)
    if dc and dc.misfit() and "IRB" not in task.required and not readings.parasitic:
        state = consider(state, without(state.trial, "IRB"))  # RB falling as 1/qb
    return finish(state, replace(task, unphysical=lambda t, name: name == "RBM" and _rb_rises(t)))


def _fit_dc(trial: Trial, plain: set[str], task: Task) -> State:
    """Fit the DC curves. Each second try starts afresh: the first has bent other parameters."""
    static = {n for n in plain if not n.startswith(_CHARGES) and n not in AC_REFINEMENTS}
    state = begin(task.freed(trial, static))
    if task.unseen and state.misfit() < 2 * _REAL_MISFIT:
        state = begin(task.freed(trial, {*static, *task.unseen}))
    if state.misfit() > _REAL_MISFIT and "NKF" in task.unknowns:
        state = begin(task.freed(trial, {*static, "NKF"}))
    return state


def _rb_rises(trial: Trial) -> bool:
    return "RBM" in trial.free and trial.values["RBM"] > trial.values["RB"]


def _fit_charges(trial: Trial, readings: Readings) -> State:
    """Fit the whole problem. A PNP's substrate capacitance may turn out to be on its base."""
    state = begin(trial)
    may_be_lateral = readings.polarity == -1 and not readings.parasitic
    if not may_be_lateral or state.misfit("s", "cold") < _SLIGHT_MISFIT:
        return state
    values = dict(trial.values)
    if {"CJE", "CJS"} <= trial.free.keys() and not any(cv.junction == "S" for cv in readings.cv):
        values |= {name: trial.free[name].clip(values["CJE"] / 2) for name in ("CJE", "CJS")}
    other = begin(replace(trial, values=values, equations=GummelPoonEquations(lateral=True)))
    return other if state.excess(other.trial) < -SIGNIFICANT else state
