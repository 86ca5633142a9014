"""SPICE card text, written and read."""

import math
import re
import textwrap
from collections.abc import Iterable

from ..measurements.errors import DataError, UsageError, suggest
from ..measurements.units import ZERO_CELSIUS
from .card_reader import read_model
from .gummel_poon import DEFAULTS
from .transistor import Transistor

FORMAT = 1
_WIDTH = 96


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


def heading_text(comments: Iterable[str]) -> str:
    """Return the comments that open a ``model.lib``."""
    return "\n".join(map(comment, (f"bjtbench model card, format {FORMAT}", *comments)))


def card_text(transistor: Transistor, comments: Iterable[str] = (), subcircuit: str = "") -> str:
    """Return a whole ``model.lib``: comments, ``.model DUT``, and any subcircuit."""
    return (
        "\n".join(filter(None, [heading_text(comments), model_text(transistor), subcircuit])) + "\n"
    )


def read_card(text: str, source: str = "the card", name: str = "DUT") -> Transistor:
    """Return the bipolar model called `name`, or the only one that `text` has."""
    card = read_model(text.splitlines(), source, preferred=(name,))
    for key, entry in card.unknown.items():
        message = f"'{key:.30}' is no Gummel-Poon parameter. {suggest(key, DEFAULTS)}"
        raise DataError(f"{entry.where}: {message}")
    return card.transistor
