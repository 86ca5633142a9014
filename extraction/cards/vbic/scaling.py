"""How the VBIC parameters follow size. Its equations have the temperature in them already."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from ....models.gummel_poon import Parameters, Value
from ....models.vbic.card import DEFAULTS, MOST_RISE, Vbic, subcircuit_text
from ....models.vbic.equations import AtTemperature
from ...fitting.engine.card_method import CompactModel
from ...fitting.engine.equations import Equations, Law
from ...fitting.engine.readings import Readings
from ...fitting.engine.residuals import Problem
from ...fitting.engine.selection import SIGNIFICANT, Fitted
from ...fitting.engine.unknowns import Unknown
from ...fitting.scaling.model import drift, energy, exponent
from ...fitting.scaling.sizes import CONSTANT, KNEE, Powers, Shares, SizeLaw, by_name
from .equations import VbicEquations
from .fit import problem
from .method import VbicModel
from .parameters import EFFECTS, LEFT_OUT

_POWER_LAWS = ("RS", "RBP", "VO", "IKF", "RCI", "RCX", "RBI", "RBX", "RE")
_ENERGIES = {
    "EAP": "ISP",
    "EANC": "IBCN",
    "EANE": "IBEN",
    "EAIC": "IBCI",
    "EAIE": "IBEI",
    "EA": "IS",
}


class VbicScaling:
    """The `Scaling` of VBIC."""

    model: CompactModel = VbicModel()
    laws: Mapping[str, SizeLaw] = by_name(
        {
            "VEF VER TF": CONSTANT,
            "IKF IKR IKP ITF QCO": KNEE,
            "RTH RS": Powers(
                -0.25, -0.6, -0.7, 0.3
            ),  # spreading from a stripe; neighbours share it
            "RBI": Powers(1, -1),
            "RBX RBP": Powers(0, -1),
            "RCX": Powers(-0.5, -0.5),
            "RE RCI": Powers(-1, -1),
            "IBEN CBEO": Shares(0.7),
            "IBCI IBCN IBEIP IBENP ISP": Shares(0.5, shared=True),
            "CJC CJEP CJCP CBCO CCSO CSUB": Shares(0.5, shared=True),
            "IS IBEI CJE": Shares(0.2),
        }
    )
    reach = MOST_RISE
    series: Sequence[str] = ("RE", "RBX", "RCX")
    hidden: Sequence[str] = ("IBEN NEN IBCN NCN", "VER IKF RE RBX")
    exponents: Mapping[str, Sequence[str]] = {
        "XIS": ("EA", "EAP"),
        "XII": ("EAIE", "EAIC"),
        "XIN": ("EANE", "EANC"),
    }

    def coefficients(self, coldest: float, hottest: float) -> dict[str, Unknown]:
        # Mobility goes as up to T^-2.4 in pure silicon, and hardly changes in heavily doped.
        power = Unknown("", "linear", -4.0, 5.0, 2.0, "", (0.0, 1.5), 0.0, True, SIGNIFICANT)
        return {
            "TAVC": drift("AVC1", 1e-3, coldest, hottest),
            **{f"X{name}": replace(power, needs=name) for name in _POWER_LAWS},
            "TNF": drift("IS", 2e-4, coldest, hottest),
            "XIN": exponent("IBEN"),
            "XII": exponent("IBEI"),
            "XIS": exponent("IS"),
            **{name: energy(current, DEFAULTS[name]) for name, current in _ENERGIES.items()},
        }

    def at(self, p: Parameters, nominal: float, temperature: Value) -> Parameters:
        scaled = AtTemperature({**LEFT_OUT, **p}, nominal, temperature)
        return {name: scaled[name] for name in p}

    def for_equations(self, p: Parameters, nominal: float, temperature: Value) -> Parameters:
        return p

    def equations(self, own: Equations, nominal: float, *, several: bool) -> Equations:
        """Charges that stay at the nominal temperature cannot follow a chuck."""
        assert isinstance(own, VbicEquations)
        return VbicEquations(nominal, own.cold_charges and not several)

    def problem(self, readings: Readings, law: Law) -> Problem:
        return problem(readings, law)

    def is_physical(self, values: Mapping[str, float]) -> bool:
        return True  # each parameter's own bounds see to it

    def remarks(self, fitted: Fitted, readings: Readings) -> Iterator[str]:
        if off := [effect for name, effect in EFFECTS.items() if not fitted.values.get(name)]:
            yield f"Off, since the data does not show it: {', '.join(off)}."
        yield f"ngspice before 43 does not converge more than {MOST_RISE:g} K away from TNOM."
        if "TF" in fitted.values:
            assert isinstance(fitted.equations, VbicEquations)
            fitted_to = "is" if fitted.equations.cold_charges else "is not"
            yield (
                "In the AC analysis of ngspice before 43, charges stay at TNOM however hot the "
                f"device is. This card {fitted_to} fitted to that."
            )

    def text(self, fitted: Fitted, readings: Readings, sizing: Sequence[str]) -> str:
        complete = fitted.equations.complete(fitted.values)
        values = {n: v for n, v in complete.items() if n in fitted.values or v != DEFAULTS[n]}
        model = Vbic(values, readings.polarity or 1, readings.temperature)
        opening, body = subcircuit_text(model).split("\n", 1)
        return "\n".join([" ".join([opening, *sizing[:1]]), *sizing[1:], body])
