"""The subcircuit of a transistor with substrate parasitics."""

from collections.abc import Mapping
from dataclasses import replace

from .card import comment, model_text
from .transistor import Transistor

_RESISTANCES = ("RB", "RBM", "IRB", "RE", "RC")
_NO_BASE_CURRENT = 1e12  # the gain of a parasitic whose base current the main transistor carries


def subcircuit_text(main: Transistor, extras: Mapping[str, float]) -> str:
    """Return ``.subckt DUT_SUB``: `main` and its parasitics behind the same series resistances.

    `extras` holds the parasitics' saturation currents: ISP for the one that drains an integrated
    transistor's base, ISPE and ISPC for those under a lateral one's emitter and collector. With
    REV, the emitter drops that much for the substrate current and RE for the rest.
    """
    p = main.parameters
    core = {name: value for name, value in p.items() if name not in _RESISTANCES}
    parasitics = []

    def add(name: str, nodes: str, ideality: str, polarity: int) -> None:
        parameters = {"IS": extras[name], "NF": p.get(ideality, 1.0), "NR": p.get("NR", 1.0)}
        parameters |= {"BF": _NO_BASE_CURRENT, "BR": _NO_BASE_CURRENT}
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
    re, rev = p.get("RE", 0.0), extras.get("REV") or p.get("RE", 0.0)
    return "\n".join(
        [
            comment("DUT_SUB adds the substrate current. Its terminals: c, b, e, substrate."),
            ".subckt DUT_SUB c b e s",
            "VB b b1 0",
            "VC c c1 0",
            "VE e e1 0",
            "VS s s1 0",
            *_base_resistance(p, main.polarity),
            "BB b1 bi V=I(VB)*rbb(I(VB))",
            f"BC c1 ci V=I(VC)*{p.get('RC', 0.0):.7g}",
            f"BE e1 ei V=I(VE)*{re:.7g}+I(VS)*({re - rev:.7g})",
            "QMAIN ci bi ei s MAIN",
            model_text(replace(main, parameters=core), "MAIN"),
            *parasitics,
            ".ends DUT_SUB",
        ]
    )


def _base_resistance(p: Mapping[str, float], polarity: int) -> list[str]:
    """Return the function ``rbb`` of the base current."""
    rb = p.get("RB", 0.0)
    if not p.get("IRB") or "RBM" not in p:
        return [f".func rbb(ib) {{{rb:.7g}}}"]
    return [
        ".func angle(x) {6.00002*sqrt(x)/(1+sqrt(1+14.59025*x))}",
        ".func share(z) {3*(tan(z)-z)/(z*tan(z)*tan(z))}",
        f".func rbb(ib) {{{p['RBM']:.7g}+({rb - p['RBM']:.7g})"
        f"*share(angle(max(ib/({polarity * p['IRB']:.7g}),1e-6)))}}",
    ]
