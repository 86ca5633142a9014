"""Ways round the defects in the VBIC model of ngspice 39. Later versions give the same results.

It applies the temperature twice, so each card is mapped to the chuck's temperature here, by
VBIC's own equations, and given that as its TNOM. It leaves CBEO and CBCO out of an AC analysis,
so they are put beside the transistor. It fails above 100 K of self-heating, so that is capped.
A self-heated PNP goes wrong or hangs, so a PNP is solved as an NPN with all signs reversed.
"""

from collections.abc import Sequence

from ....measurements.units import ZERO_CELSIUS
from ....models.physics import thermal_voltage
from ....models.spice_text import Statement, Word, assignments, spice_number
from .library import one_line

MOST_HEATING = 95  # kelvin

_LEVELS = (4, 9)
_OVERLAPS = {"cbeo": 2, "cbco": 0}  # from the base to this one of the nodes
_DEFAULTS = {
    **{"is": 1e-16, "isrr": 1.0, "ibei": 1e-18, "ibci": 1e-16, "pe": 0.75, "pc": 0.75, "ps": 0.75},
    **dict.fromkeys(("nf", "nr", "nfp", "nei", "nci", "ncip", "nbbe"), 1.0),
    **dict.fromkeys(("nen", "ncn", "ncnp"), 2.0),
    **dict.fromkeys(("ea", "eaie", "eaic", "eais", "eane", "eanc", "eans", "eap"), 1.12),
    **dict.fromkeys(("xis", "xii", "xin"), 3.0),
    **dict.fromkeys(("me", "mc", "ms"), 0.33),
}
# The temperature exponent, the activation energy and the ideality of each saturation current.
_CURRENTS = {
    **{"is": "xis ea nf", "isrr": "xisr dear nr", "isp": "xis eap nfp"},
    **{"ibei": "xii eaie nei", "iben": "xin eane nen"},
    **{"ibci": "xii eaic nci", "ibcn": "xin eanc ncn"},
    **{"ibeip": "xii eaic nci", "ibenp": "xin eanc ncn"},
    **{"ibcip": "xii eais ncip", "ibcnp": "xin eans ncnp"},
}
# The exponent of each power law, then the older name that stands for it in ngspice 39. Version 46
# reads the older names otherwise, which can move a warm device's high currents by a percent.
_POWERS = {
    **{"rcx": "xrcx xrc", "rci": "xrci xrc", "rbp": "xrbp xrc", "rbx": "xrbx xrb"},
    **{"rbi": "xrbi xrb", "re": "xre", "rs": "xrs", "vo": "xvo", "ikf": "xikf"},
}
_SLOPES = {"nf": "tnf", "nr": "tnf", "avc2": "tavc", "nbbe": "tnbbe"}
_POTENTIALS = {"pe": "eaie", "pc": "eaic", "ps": "eais"}
_CAPACITANCES = {"cje": "pe me", "cjc": "pc mc", "cjep": "pc mc", "cjcp": "ps ms"}

Card = dict[str, str]  # expressions, by their keys in lower case


def corrected_lines(lines: Sequence[Statement], temperature: float) -> list[str]:
    """Return a library's statements as lines of text, with its VBIC models corrected."""
    options = {k: v for line in lines if line.keyword == ".options" for k, v in _card(line).items()}
    scopes = _scopes(lines)
    models = {
        (scope, line.words()[1].text.lower()): line
        for line, scope in zip(lines, scopes, strict=True)
        if line.keyword == ".model"
    }
    text = []
    for line, scope in zip(lines, scopes, strict=True):
        names = [word.text.lower() for word in line.words()]
        if (
            line.keyword == ".model"
            and names[2] in ("npn", "pnp")
            and _is_vbic(card := _card(line))
        ):
            warm = _at_temperature({"tnom": options.get("tnom", "27")} | card, temperature)
            cells = (f"{k}={_value(v)}" for k, v in warm.items() if k not in _OVERLAPS)
            text.append(f".model {names[1]} npn {' '.join(cells)}")
            continue
        visible = ((scope[:n], name) for n in range(len(scope), -1, -1) for name in names[4:7])
        model = next((models[key] for key in visible if key in models), None)
        if line.keyword.startswith("q") and model and _is_vbic(_card(model)):
            text += _instance(line, model)
        else:
            text.append(one_line(line))
    return text


def _instance(line: Statement, model: Statement) -> list[str]:
    """Return a VBIC transistor's line, and the parts that go with it."""
    name, *words = [word.text.lower() for word in _plain_words(line)]
    _, model_name, polarity = (word.text.lower() for word in model.words()[:3])
    count = words.index(model_name, 3)
    nodes, thermal = words[: min(count, 4)], words[4:count]
    card, own = _card(model), _card(line)
    size = f"({own.get('m', 1)})*({own.get('area', 1)})"
    lines = [
        f"{key}_{name} {nodes[1]} {nodes[end]} {{({card[key]})*{size}}}"
        for key, end in _OVERLAPS.items()
        if key in card
    ]
    for node in thermal:  # an AC analysis leaves this node floating, but for the resistor
        lines.append(f"rac_{name} {node} 0 1e12")
        lines.append(f"bcap_{name} {node} 0 i=10*max(v({node})-{MOST_HEATING},0)")
    if polarity == "pnp":
        for k, outer in enumerate(nodes):
            nodes[k] = f"{name}_mirror{k}"
            lines += transformer(outer, nodes[k], -1, 1.0)
    return [" ".join([name, *nodes, *thermal, *words[count:]]), *lines]


def transformer(outer: str, inner: str, sign: int, copies: float) -> list[str]:
    """Return the lines that show at `outer` several copies of `inner`, mirrored if `sign` is -1."""
    return [f"e{inner} {inner} 0 {outer} 0 {sign}", f"f{inner} 0 {outer} e{inner} {sign * copies}"]


def heats_itself(lines: Sequence[Statement]) -> bool:
    """Return whether a VBIC model among the statements has a thermal resistance."""
    cards = (_card(line) for line in lines if line.keyword == ".model")
    return any(_is_vbic(card) and card.get("rth", "0") != "0" for card in cards)


def _scopes(lines: Sequence[Statement]) -> list[tuple[int, ...]]:
    """Return for each line the subcircuits that it stands in, by where they begin."""
    scopes, inside = [], ()
    for number, line in enumerate(lines):
        inside = (*inside, number) if line.keyword == ".subckt" else inside
        scopes.append(inside)
        inside = inside[:-1] if line.keyword == ".ends" else inside
    return scopes


def _plain_words(line: Statement) -> list[Word]:
    return Statement(line.source, [Word(one_line(line), 0)]).words()


def _card(line: Statement) -> Card:
    words = _plain_words(line)
    texts = {key.text.lower(): value[0].text for key, value in assignments(words) if value}
    numbers = {key: spice_number(text) for key, text in texts.items()}
    return {k: texts[k].strip("{}'\"") if x is None else f"{x:.15g}" for k, x in numbers.items()}


def _value(expression: str) -> str:
    return expression if spice_number(expression) is not None else f"{{{expression}}}"


def _is_vbic(card: Card) -> bool:
    return spice_number(card.get("level", "1")) in _LEVELS


def _at_temperature(card: Card, temperature: float) -> Card:
    """Return the card whose TNOM is `temperature`. Values may be expressions, so these are too."""
    celsius = temperature - ZERO_CELSIUS
    if (nominal := spice_number(card["tnom"])) is not None and abs(nominal - celsius) < 1e-6:
        return card

    def p(names: str) -> str:
        given = next((card[name] for name in names.split() if name in card), None)
        return f"({given or _DEFAULTS.get(names, 0)})"

    vt = f"{thermal_voltage(temperature):.12g}"
    ratio, rise = f"({temperature}/({p('tnom')}+{ZERO_CELSIUS}))", f"({celsius}-{p('tnom')})"

    def growth(exponent: str, energy: str) -> str:
        return f"({p(exponent)}*ln({ratio})+{p(energy)}*({ratio}-1)/{vt})"

    def potential(name: str) -> str:
        cold = f"({p(name)}*{ratio}+2*{vt}*ln(1-exp(-{p(name)}*{ratio}/{vt})))"
        ideal = f"({cold}-3*{vt}*ln({ratio})-{p(_POTENTIALS[name])}*({ratio}-1))"
        return f"({ideal}+2*{vt}*ln(0.5+0.5*sqrt(1+4*exp(-{ideal}/{vt}))))"

    factors = {name: f"exp({p(exponent)}*ln({ratio}))" for name, exponent in _POWERS.items()}
    factors |= {name: f"(1+{p(slope)}*{rise})" for name, slope in _SLOPES.items()}
    # Self-heating goes on from here, and must find the slopes that it would have met.
    factors |= {slope: f"1/{factors[name]}" for name, slope in _SLOPES.items()}
    factors |= dict.fromkeys(("xis", "ea"), factors["nf"])
    factors["vbbe"] = f"(1+{rise}*({p('tvbbe1')}+{rise}*{p('tvbbe2')}))"
    factors["gamm"] = f"exp({growth('xis', 'ea')})"
    for name, keys in _CURRENTS.items():
        exponent, energy, ideality = keys.split()
        factors[name] = f"exp({growth(exponent, energy)}/{p(ideality)})"
    for name, keys in _CAPACITANCES.items():
        built_in, grading = keys.split()
        factors[name] = f"exp({p(grading)}*ln({p(built_in)}/{potential(built_in)}))"
    warm = {k: f"{p(k)}*{factor}" for k, factor in factors.items() if k in card or k in _DEFAULTS}
    return (
        card | warm | {name: potential(name) for name in _POTENTIALS} | {"tnom": f"{celsius:.9g}"}
    )
