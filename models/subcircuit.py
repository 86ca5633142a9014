"""The subcircuits of a Gummel-Poon transistor: with substrate parasitics, and of any size."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..measurements.units import ZERO_CELSIUS
from .card import comment, model_text
from .formula import Formula
from .gummel_poon import DRIFTS
from .transistor import Transistor

_RESISTANCES = ("RB", "RBM", "IRB", "RE", "RC")
_NO_BASE_CURRENT = 1e12  # the gain of a parasitic whose base current the main transistor carries


def subcircuit_text(main: Transistor, extras: Mapping[str, float]) -> str:
    """Return ``.subckt DUT_SUB``, which has the parasitics in `extras`."""
    note = comment("DUT_SUB adds the substrate current. Its terminals: c, b, e, substrate.")
    return "\n".join(
        [note, ".subckt DUT_SUB c b e s", *_with_parasitics(main, extras), ".ends DUT_SUB"]
    )


def sized_text(main: Transistor, extras: Mapping[str, float] | None, sizing: Sequence[str]) -> str:
    """Return ``.subckt DUT``. `sizing` is its default size, and then its ``.param`` lines."""
    body = (
        _with_parasitics(main, extras) if extras else ["Q1 c b e s MAIN", model_text(main, "MAIN")]
    )
    return "\n".join([f".subckt DUT c b e s {sizing[0]}", *sizing[1:], *body, ".ends DUT"])


def _with_parasitics(main: Transistor, extras: Mapping[str, float]) -> list[str]:
    """Return `main` and its parasitics behind the same series resistances.

    `extras` holds the parasitics' saturation currents: ISP for the one that drains an integrated
    transistor's base, ISPE and ISPC for those under a lateral one's emitter and collector. With
    REV, the emitter drops that much for the substrate current and RE for the rest.
    """
    p = main.parameters
    outside = {name for resistance in _RESISTANCES for name in (resistance, *DRIFTS[resistance])}
    core = {name: value for name, value in p.items() if name not in outside}
    parasitics = []

    def add(name: str, nodes: str, ideality: str, polarity: int) -> None:
        parameters = {"IS": extras[name], "NF": p.get(ideality, 1.0), "NR": p.get("NR", 1.0)}
        parameters |= {"BF": _NO_BASE_CURRENT, "BR": _NO_BASE_CURRENT}
        laws = zip(
            ("EG", "XTI", *DRIFTS["NF"], *DRIFTS["NR"]),
            ("EG", "XTI", *DRIFTS[ideality], *DRIFTS["NR"]),
            strict=True,
        )
        parameters |= {own: p[mains] for own, mains in laws if mains in p}
        model = replace(main, parameters=parameters, polarity=polarity)
        parasitics.extend([f"Q{name} {nodes} M{name}", model_text(model, f"M{name}")])

    if extras.get("ISP"):
        # It takes over the part of the reverse base current that leaves through the substrate.
        left = 1 / p.get("BR", 1.0) - extras["ISP"] / p["IS"]
        core["BR"] = 1 / max(left, 1 / _NO_BASE_CURRENT)
        add("ISP", "s1 ci bi", "NR", -main.polarity)
    if extras.get("ISPE"):
        add("ISPE", "s1 bi ei", "NF", main.polarity)
    if extras.get("ISPC"):
        add("ISPC", "s1 bi ci", "NR", main.polarity)
    re = _value(main, "RE")
    rev = f"{extras['REV']:.7g}" if extras.get("REV") else re
    return [
        "VB b b1 0",
        "VC c c1 0",
        "VE e e1 0",
        "VS s s1 0",
        *_base_resistance(main),
        "BB b1 bi V=I(VB)*rbb(I(VB))",
        f"BC c1 ci V=I(VC)*{_value(main, 'RC')}",
        f"BE e1 ei V=I(VE)*{re}+I(VS)*({re}-{rev})",
        "QMAIN ci bi ei s MAIN",
        model_text(replace(main, parameters=core), "MAIN"),
        *parasitics,
    ]


def _value(main: Transistor, name: str) -> str:
    """Return a parameter as a product in an expression, with its drift."""
    value = main.parameters.get(name, 0.0)
    text = value.text if isinstance(value, Formula) else f"{value:.7g}"
    first, second = (main.parameters.get(coefficient, 0.0) for coefficient in DRIFTS[name])
    rise = f"(temper-({main.nominal_temperature - ZERO_CELSIUS:.7g}))"
    return f"{text}*(1+({first:.7g}+({second:.7g})*{rise})*{rise})" if first or second else text


def _base_resistance(main: Transistor) -> list[str]:
    """Return the function ``rbb`` of the base current."""
    rb, least, irb = (_value(main, name) for name in ("RB", "RBM", "IRB"))
    if not main.parameters.get("IRB") or "RBM" not in main.parameters:
        return [f".func rbb(ib) {{{rb}}}"]
    return [
        ".func angle(x) {6.00002*sqrt(x)/(1+sqrt(1+14.59025*x))}",
        ".func share(z) {3*(tan(z)-z)/(z*tan(z)*tan(z))}",
        f".func rbb(ib) {{{least}+({rb}-{least})"
        f"*share(angle(max(ib/({main.polarity}*{irb}),1e-6)))}}",
    ]
