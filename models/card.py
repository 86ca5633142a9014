"""SPICE card text, written and read."""

import math
import re
import textwrap
from collections.abc import Iterable

from ..measurements.errors import DataError, UsageError
from ..measurements.units import DEFAULT_TEMPERATURE, ZERO_CELSIUS
from .gummel_poon import DEFAULTS
from .transistor import Transistor

FORMAT = 1
_WIDTH = 96
_SCALES = {"t": 1e12, "g": 1e9, "meg": 1e6, "k": 1e3, "mil": 25.4e-6, "m": 1e-3, "u": 1e-6}
_SCALES |= {"n": 1e-9, "p": 1e-12, "f": 1e-15, "a": 1e-18}
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)(meg|mil|[tgkmunpfa])?[a-z]*")
_ALIASES = {"VA": "VAF", "VB": "VAR", "IK": "IKF", "PE": "VJE", "ME": "MJE", "PC": "VJC"}
_ALIASES |= {"MC": "MJC", "CCS": "CJS", "PS": "VJS", "MS": "MJS", "NK": "NKF", "TREF": "TNOM"}
_NO_EFFECT = ("KF", "AF", "VCEO", "ICRATING", "MFG")  # noise, and vendors' labels


def comment(text: str) -> str:
    """Return any text as comment lines of printable ASCII that no simulator can act on.

    The space after the star matters: ngspice runs a line that starts with ``*#`` as a command.
    A line may not end in a backslash, which would join the next line to it.
    """
    plain = re.sub(r"[^ -~]", "?", re.sub(r"\s", " ", text)).replace("\\", "/")
    lines = textwrap.wrap(plain, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    return "\n".join(f"* {line}" for line in lines) or "*"


def model_text(transistor: Transistor, name: str = "DUT") -> str:
    """Return the ``.model`` statement."""
    if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
        raise UsageError(f"{name!r:.60} cannot name a SPICE model: use letters, digits and _")
    p = transistor.parameters
    cells = [f"TNOM={transistor.nominal_temperature - ZERO_CELSIUS:.7g}"]
    cells += [f"{key}={p[key]:.7g}" for key in DEFAULTS if math.isfinite(p.get(key, math.inf))]
    # ngspice takes an NPN as vertical and a PNP as lateral unless it is told.
    if transistor.lateral != (transistor.polarity < 0) and (p.get("CJS") or p.get("ISS")):
        cells.append(f"SUBS={-1 if transistor.lateral else 1}")
    lines = textwrap.wrap(" ".join(cells), _WIDTH, initial_indent="+ ", subsequent_indent="+ ")
    return "\n".join([f".model {name} {'NPN' if transistor.polarity > 0 else 'PNP'}", *lines])


def card_text(transistor: Transistor, comments: Iterable[str] = (), subcircuit: str = "") -> str:
    """Return a whole ``model.lib``: comments, ``.model DUT``, and any subcircuit."""
    head = [comment(line) for line in (f"bjtbench model card, format {FORMAT}", *comments)]
    return "\n".join(filter(None, [*head, model_text(transistor), subcircuit])) + "\n"


def read_card(text: str, source: str = "the card", name: str = "DUT") -> Transistor:
    """Return the bipolar model called `name`, or the only one that `text` has."""
    lines = [re.split(r";|\s\$|//", line)[0].strip() for line in text.lower().splitlines()]
    joined = "\n".join(line for line in lines if line and not line.startswith("*"))
    statement = r"^\.model[ \t]+(\S+)[ \t]+(npn|pnp)\b(.*)$"
    found = re.findall(statement, joined.replace("\n+", " "), re.MULTILINE)
    named = [model for model in found if model[0] == name.lower()] or found
    if len(named) != 1:
        raise DataError(f"{source}: expected one '.model {name} NPN' or 'PNP', found {len(named)}")
    _, kind, body = named[0]
    values = _assignments(body, source)
    if values.pop("LEVEL", 1) != 1:
        raise DataError(f"{source}: only the Gummel-Poon model (LEVEL=1) can be read")
    nominal = values.pop("TNOM") + ZERO_CELSIUS if "TNOM" in values else DEFAULT_TEMPERATURE
    polarity = 1 if kind == "npn" else -1
    lateral = values.pop("SUBS", polarity) < 0
    try:
        return Transistor(values, polarity, nominal, lateral)
    except UsageError as error:
        raise DataError(f"{source}: {error}") from None


def _assignments(body: str, source: str) -> dict[str, float]:
    words = re.sub(r"[(),=]", " ", body).split()
    values = {}
    for key, word in zip(words[0::2], [*words[1::2], ""], strict=False):
        if key.upper() in _NO_EFFECT:
            continue
        number = _NUMBER.fullmatch(word)
        if not number:
            raise DataError(f"{source}: {key.upper():.30} needs a plain number, not {word!r:.30}")
        values[_ALIASES.get(key.upper(), key.upper())] = float(number[1]) * _SCALES.get(
            number[2], 1
        )
    return values
