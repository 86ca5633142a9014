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
        add("ISP", "s ci bi", "NR", -main.polarity)
    if extras.get("ISPE"):
        add("ISPE", "se bi ei", "NF", main.polarity)
    if extras.get("ISPC"):
        add("ISPC", "s bi ci", "NR", main.polarity)
    re, rev = p.get("RE", 0.0), extras.get("REV") or p.get("RE", 0.0)
    return "\n".join(
        [
            comment("DUT_SUB adds the substrate current. Its terminals: c, b, e, substrate."),
            ".subckt DUT_SUB c b e s",
            "VB b b1 0",
            "VC c c1 0",
            "VE e e1 0",
            "VS s se 0",
            f"BB b1 bi V=I(VB)*({_base_resistance(p, main.polarity)})",
            f"BC c1 ci V=I(VC)*{p.get('RC', 0.0):.7g}",
            f"BE e1 ei V=I(VE)*{re:.7g}+I(VS)*({re - rev:.7g})",
            "QMAIN ci bi ei s MAIN",
            model_text(replace(main, parameters=core), "MAIN"),
            *parasitics,
            ".ends DUT_SUB",
        ]
    )


def _base_resistance(p: Mapping[str, float], polarity: int) -> str:
    rb = p.get("RB", 0.0)
    if not p.get("IRB") or "RBM" not in p:
        return f"{rb:.7g}"
    x = f"max(I(VB)/({polarity * p['IRB']:.7g}),1e-6)"
    z = f"(6.00002*sqrt({x})/(1+sqrt(1+14.59025*{x})))"
    return f"{p['RBM']:.7g}+({3 * (rb - p['RBM']):.7g})*(tan({z})-{z})\n+ /({z}*tan({z})*tan({z}))"
