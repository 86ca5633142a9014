"""The methods ``gummel-poon`` and ``ebers-moll`` (Inohira, Shinmi, Iida and Nakazawa, TPARA).

The paper's direct methods give start values. One bounded, weighted fit to all curves follows.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence

from ....measurements.errors import UsageError
from ....measurements.units import format_quantity
from ....models.card import heading_text, model_text
from ....models.subcircuit import sized_text, subcircuit_text
from ....models.transistor import Transistor
from ...fitting.engine.card_method import Findings, Request, card_method
from ...fitting.engine.readings import Readings, Scope
from ...fitting.engine.selection import Fitted, Task
from ...fitting.engine.unknowns import Unknown
from ...fitting.scaling.model import energy, exponent
from ...method import Inputs, Method, Setting
from ...result import Parameter
from .direct_ac import inner_share
from .equations import GummelPoonEquations
from .fit import fit_model
from .parameters import DEFAULTS, EXTRAS, PARASITICS, UNKNOWNS
from .start_values import reachable, run_direct_methods, start_values, suited

_ALWAYS_THERE = ("VAF", "VAR", "RC")
_KEPT = {"RB": "RB", "RBM": "RBM", "IRB": "IRB", "TR": "TR", "RC": "RC", "RE": "REL", "REV": "REV"}
# The paper's estimates, and the parameter that each stands for.
_PAPER = {name: name for name in ("IS", "NF", "BF", "ISE", "NE", "NR", "BR", "IKR", "ISC", "NC")}
_PAPER |= {name: name for name in ("VAF", "VAR", "RB", "RE", "RC", "TF")}
_PAPER |= {name + j: name + j for j in "ECS" for name in ("CJ", "VJ", "MJ")}
_PAPER |= {"IK": "IKF", "IKA": "IKF"}

# One temperature cannot show these, but the user may give them.
TEMPERATURE = {
    "XTB": Unknown("", "linear", -5.0, 10.0, 2.0, "IS", (1.0, 3.0)),
    "XTI": exponent("IS"),
    "EG": energy("IS", DEFAULTS["EG"]),
}
_SETTINGS = {
    "emitter_area": Setting("m^2", "with collector_area, gives XCJC"),
    "collector_area": Setting("m^2", "of the collector junction"),
}


class GummelPoon:
    """The Gummel-Poon `CompactModel`, or one that does `without` some of its parameters."""

    def __init__(self, title: str, without: Collection[str] = ()) -> None:
        self.title, self.scope = title, Scope()
        self.unknowns: Mapping[str, Unknown] = {
            name: unknown
            for name, unknown in (TEMPERATURE | UNKNOWNS).items()
            if name not in without
        }
        self.order: Sequence[str] = list(DEFAULTS)
        self.optional: Collection[str] = [
            *EXTRAS,
            *TEMPERATURE,
            *(n for n in UNKNOWNS if UNKNOWNS[n].refinement),
        ]

    def given(self, inputs: Inputs) -> dict[str, Parameter]:
        known, settings = inputs.known, inputs.settings
        given = {
            name: known[theirs]
            for name, theirs in _KEPT.items()
            if theirs in known and known[theirs].value > 0 and name in (*self.unknowns, "REV")
        }
        areas = [settings[key] for key in _SETTINGS if key in settings]
        if len(areas) == 1:
            raise UsageError("XCJC needs both emitter_area and collector_area")
        if areas:
            given["XCJC"] = Parameter(inner_share(*areas), None, "")
        return given

    def fit(self, readings: Readings, request: Request) -> Findings:
        unknowns = request.unknowns(reachable(readings) | (EXTRAS.keys() & request.required))
        direct = run_direct_methods(readings, request.fixed)
        start, early = start_values(readings, direct), direct.values.keys() & {"VAF", "VAR"}
        unseen = [
            n for n in _ALWAYS_THERE if "IS" in unknowns and n not in (*unknowns, *request.given)
        ]
        unknowns = suited(unknowns | {n: request.limits[n] for n in unseen}, readings, start, early)
        required = {*request.required, *early}
        task = Task(unknowns, unseen, {**start, **request.start}, request.fixed, required)
        fitted = fit_model(readings, task)
        papers = {
            f"{name}_paper": Parameter(direct.values[name], None, UNKNOWNS[best].unit)
            for name, best in _PAPER.items()
            if name in direct.values and best in fitted.sigmas
        }
        return Findings(
            fitted,
            task,
            remarks=list(model_remarks(fitted)),
            notes=list(_paper_note(fitted.values, papers)),
            parameters=papers,
            plots=list(direct.plots.values()),
        )

    def card(self, fitted: Fitted, readings: Readings, comments: Sequence[str]) -> str:
        if any(fitted.values.get(name) for name in PARASITICS):
            note = "The errors are those of DUT_SUB. DUT alone has no substrate current."
            comments = [*comments, note]
        return f"{heading_text(comments)}\n{statements(fitted, readings)}\n"


def statements(fitted: Fitted, readings: Readings, sizing: Sequence[str] = ()) -> str:
    """Return the model, and the subcircuit if the device has parasitics or a `sizing`."""
    parameters = {name: v for name, v in fitted.values.items() if name not in EXTRAS}
    polarity = readings.polarity or 1
    transistor = Transistor(parameters, polarity, readings.temperature, _is_lateral(fitted))
    has_parasitics = any(fitted.values.get(name) for name in PARASITICS)
    if sizing:
        return sized_text(transistor, fitted.values if has_parasitics else None, sizing)
    if has_parasitics:
        return f"{model_text(transistor)}\n{subcircuit_text(transistor, fitted.values)}"
    return model_text(transistor)


def _is_lateral(fitted: Fitted) -> bool:
    return fitted.equations == GummelPoonEquations(lateral=True)


def model_remarks(fitted: Fitted) -> Iterator[str]:
    """Yield what the card's values do not show."""
    if lead := fitted.values.get("RLEAD"):
        yield f"Left out of the card: {format_quantity(lead, 'ohm', 2)} in each DC lead (RLEAD)."
    if _is_lateral(fitted) and "CJS" in fitted.values:
        yield "The substrate capacitance is on the base, as in a lateral transistor."


def _paper_note(best: Mapping[str, float], papers: Mapping[str, Parameter]) -> Iterator[str]:
    apart = [
        f"{name}_paper"
        for name in ("RB", "RE", "RC", "TF")
        if (paper := papers.get(f"{name}_paper"))
        and not math.isclose(paper.value, best[name], rel_tol=0.15)
    ]
    if apart:
        yield (
            f"Far from the fit: {', '.join(apart)}. The paper's straight lines take the base "
            "resistance and the saturation voltage as constant, and leave CJC (RC + RE) in TF."
        )


def method_of(name: str, summary: str, model: GummelPoon) -> Method:
    """Return the method for one device at one temperature."""
    units = {
        f"{n}_paper": UNKNOWNS[best].unit for n, best in _PAPER.items() if best in model.unknowns
    }
    return card_method(name, summary, model, _SETTINGS, {"REV": "ohm"} | units)
