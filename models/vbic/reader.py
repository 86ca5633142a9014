"""Reading the numbers of a VBIC card. Nothing else in the file is taken."""

from collections.abc import Iterable

from ...measurements.errors import UsageError
from ...measurements.units import DEFAULT_TEMPERATURE, ZERO_CELSIUS
from ..spice_text import Statement, assignments, spice_number, statements
from .card import LEADS, Vbic

_LEVELS = (4, 9)
_PARTS = ("CBEO", "CBCO", "RS", "CSUB", *LEADS)  # that stand beside the transistor in a card
_NO_EFFECT = ("LEVEL", "KFN", "AFN", "BFN", "VERS", "VREF", "VBE_MAX", "VBC_MAX", "VCE_MAX")
_OFF_UP_TO_ZERO = ("AJE", "AJC", "AJS", "TD", "VRT", "VBBE", "DTEMP")
_BOTH = {"XRB": ("XRBX", "XRBI"), "XRC": ("XRCX", "XRCI")}  # from before VBIC 1.2


def read_vbic(lines: Iterable[str], source: str) -> dict[str, Vbic]:
    """Return the VBIC models, each by the upper-case name of its subcircuit or else its own."""
    scopes: dict[str, list[Statement]] = {"": []}
    inside = ""
    for statement in statements(lines, source):
        words = statement.words()
        if statement.keyword == ".subckt" and len(words) > 1:
            inside = words[1].text.upper()
        elif statement.keyword == ".ends":
            inside = ""
        elif words:
            scopes.setdefault(inside, []).append(statement)
    return {
        scope or statement.words()[1].text.upper(): _model(statement, found if scope else [])
        for scope, found in scopes.items()
        for statement in filter(_is_vbic, found)
    }


def _is_vbic(statement: Statement) -> bool:
    words = statement.words()
    kind = words[2].text.lower() if statement.keyword == ".model" and len(words) > 2 else ""
    levels = [value for key, value in assignments(words) if key.text.upper() == "LEVEL" and value]
    return kind in ("npn", "pnp") and any(spice_number(v[0].text) in _LEVELS for v in levels)


def _model(statement: Statement, beside: list[Statement]) -> Vbic:
    values = {}
    for key, words in assignments(statement.words()):
        name, text = key.text.upper(), " ".join(word.text for word in words)
        if (value := spice_number(text)) is None:
            raise statement.error(f"{name:.30} needs a plain number, not {text!r:.30}", key)
        if name in _BOTH:
            values = dict.fromkeys(_BOTH[name], value) | values
        elif name not in _NO_EFFECT and not (name in _OFF_UP_TO_ZERO and value <= 0):
            values[name] = value
    for part in beside:
        name, value = part.keyword.upper(), spice_number(part.words()[-1].text)
        if name in _PARTS and value is not None:
            values[name] = values.get(name, 0.0) + value
    nominal = values.pop("TNOM") + ZERO_CELSIUS if "TNOM" in values else DEFAULT_TEMPERATURE
    if not 50 <= nominal <= 700:
        raise statement.error("TNOM is in degC, and this is no chuck's")
    try:
        return Vbic(values, 1 if statement.words()[2].text.lower() == "npn" else -1, nominal)
    except UsageError as error:
        raise statement.error(str(error)) from None
