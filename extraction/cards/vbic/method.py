"""The method ``vbic``."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from ....measurements.units import format_quantity
from ....models.card import FORMAT, comment
from ....models.vbic.card import DEFAULTS, HOT, MOST_RISE, Vbic, subcircuit_text
from ...fitting.engine.card_method import Findings, Request, card_method
from ...fitting.engine.descent import Trial
from ...fitting.engine.readings import Readings, Scope
from ...fitting.engine.selection import Fitted, Task
from ...fitting.engine.unknowns import Unknown
from ...method import Inputs
from ...result import Parameter
from .equations import VbicEquations
from .fit import WARM, VbicFit, fit_model
from .parameters import EFFECTS, LEAST_RESISTANCE, THERMAL, UNKNOWNS
from .start_values import highest_power, reachable, start_values, suited

_KEPT = {"RBX": "RB", "TR": "TR", "RCX": "RC", "RE": "REL"}


class VbicModel:
    """The VBIC `CompactModel`."""

    title = "VBIC"
    scope = Scope(avalanche=True, high_current=True, parasitics=("integrated",))
    unknowns: Mapping[str, Unknown] = UNKNOWNS
    order: Sequence[str] = list(DEFAULTS)
    optional: Collection[str] = [
        name
        for name, unknown in UNKNOWNS.items()
        if unknown.refinement or name in EFFECTS or unknown.needs in EFFECTS
    ]

    def given(self, inputs: Inputs) -> dict[str, Parameter]:
        """A base resistance that falls from RB to RBM is RBX = RBM, with the rest in RBI."""
        known = {name: p for name, p in inputs.known.items() if p.value > 0}
        given = {name: known[theirs] for name, theirs in _KEPT.items() if theirs in known}
        if rb := known.get("RB"):
            given["RBX"] = least = min(rb, known.get("RBM", rb), key=lambda p: p.value)
            inner = max(rb.value - least.value, LEAST_RESISTANCE["RBI"])
            sigma = None if least is rb else (rb.sigma or 0.0) + (least.sigma or 0.0)
            given["RBI"] = Parameter(inner, sigma or None, "ohm")
        return given

    def fit(self, readings: Readings, request: Request) -> Findings:
        start = start_values(readings)
        unknowns = suited(request.unknowns(reachable(readings)), readings, start)
        required = {*request.required, "IBEI", "IBCI"}  # their defaults do not turn them off

        def too_slight(trial: Trial, name: str) -> bool:
            return name == "RTH" and trial.values[name] * highest_power(readings) < WARM

        task = Task(unknowns, (), {**start, **request.start}, request.fixed, required, too_slight)
        fitted = fit_model(readings, task)
        return Findings(fitted, task, list(_remarks(fitted)), list(_warnings(readings)))

    def card(self, fitted: Fitted, readings: Readings, comments: Sequence[str]) -> str:
        assert isinstance(fitted, VbicFit)
        sets = {"DUT": fitted.values}
        if fitted.other:
            both = [fitted.values, {**fitted.values, **fitted.other}]
            sets = dict(zip(("DUT", HOT), both if _is_cold(fitted) else both[::-1], strict=True))
        lines = [comment(line) for line in (f"bjtbench model card, format {FORMAT}", *comments)]
        for name, given in sets.items():
            complete = fitted.equations.complete(given)
            values = {n: v for n, v in complete.items() if n in given or v != DEFAULTS[n]}
            model = Vbic(values, readings.polarity or 1, readings.temperature)
            lines.append(subcircuit_text(model, name))
        return "\n".join(lines) + "\n"


def _is_cold(fitted: Fitted) -> bool:
    return isinstance(fitted.equations, VbicEquations) and fitted.equations.cold_charges


def _remarks(fitted: VbicFit) -> Iterator[str]:
    values = fitted.values
    if off := [effect for name, effect in EFFECTS.items() if not values.get(name)]:
        yield f"Off, since the data does not show it: {', '.join(off)}."
    if values.get("RTH"):
        yield (
            f"The thermal coefficients ({', '.join(n for n in THERMAL if n in values) or 'none'} "
            "fitted) rest on self-heating and on physical values. CTH is assumed: RTH CTH = 1 us."
        )
    yield f"ngspice before 43 does not converge more than {MOST_RISE:g} K away from TNOM."
    if fitted.other:
        ours, theirs = ("DUT", HOT) if _is_cold(fitted) else (HOT, "DUT")
        tf = format_quantity(fitted.other.get("TF", values.get("TF", 0.0)), "s", 3)
        yield (
            "In the AC analysis of ngspice before 43, charges do not feel the device's heat, and "
            "DUT is fitted to that. For transients, later versions and other simulators, use "
            f"{HOT}. The two are alike at DC. The values and errors stated are {ours}'s; {theirs} "
            f"has TF = {tf}."
        )


def _warnings(readings: Readings) -> Iterator[str]:
    if readings.parasitic == "lateral":
        yield (
            "The substrate collects current in forward operation, as under a lateral transistor. "
            "VBIC has no such path, so the card lacks it: 'gummel-poon' has one."
        )


VBIC = card_method(
    "vbic", "A VBIC card: self-heating, quasi-saturation, avalanche, substrate", VbicModel(), {}, {}
)
