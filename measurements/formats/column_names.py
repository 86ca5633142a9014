"""Column names as people and programs write them: aliases, signs, units and curves' labels."""

import re
from dataclasses import dataclass
from functools import lru_cache

from ..types import DC_COLUMNS
from ..units import unit_factor

DIFFERENCES = tuple(f"v{a}{b}" for a in "bces" for b in "bces" if a != b)
UNITS = {name: "V" if name[0] == "v" else "A" for name in (*DC_COLUMNS, *DIFFERENCES)}
UNITS |= {"c": "F", "g": "S", "freq": "Hz"}

_TERMINALS = {
    "b": ("b", "base"),
    "c": ("c", "col", "coll", "collector"),
    "e": ("e", "em", "emit", "emitter"),
    "s": ("s", "sub", "subs", "subst", "substrate"),
}
_ALIASES = {
    alias: kind + letter
    for kind, words in (("v", ("v", "u", "voltage")), ("i", ("i", "current")))
    for letter, terminals in _TERMINALS.items()
    for word in words
    for terminal in terminals
    for alias in (word + terminal, *([terminal + word] if len(terminal + word) > 2 else []))
}
_ALIASES |= {name: name for name in UNITS} | {"u" + name[1:]: name for name in DIFFERENCES}
_ALIASES |= dict.fromkeys(("cp", "cap", "capacitance", "cj", "cje", "cjc", "cjs"), "c")
_ALIASES |= {"c" + name[1:]: "c" for name in DIFFERENCES}
_ALIASES |= {"f": "freq", "frequency": "freq", "gp": "g", "conductance": "g"}
_UNIT_WORDS = {"volt": "V", "amp": "A", "ampere": "A", "farad": "F", "hertz": "Hz"}
_UNIT_WORDS["i"] = "A"  # PyPSUcurvetrace writes "current measurement (I)"
_CHANNEL = re.compile(
    r"(?:smu\d|ch\d|[a-d])?(?:v|i|voltage|current)(?:smu|mu|su|bias|meas|force)?\d?"
)
_WITH_UNIT = re.compile(
    r"(.+?) ?[(\[{] ?([^()\[\]{}]*?) ?[)\]}]|(.+?)(?: in | ?[/_, ] ?)([^/_, ]+)"
)
_MINUS = re.compile(r"\(?- ?(?=[(@]|[^\W\d_])")
# How SPICE programs name a transistor's quantities. Each pattern's groups, joined, are an alias.
_SPICE_NAMES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"([vi][bces]{1,2})\((?:[\w.]+:)*[qx][\w.]*\)",  # Ic(Q1)
        r"([vi])x?\((?:[\w.]+:)+(\w+)\)",  # Ix(U1:C)
        r"(?:i\()?@[\w.]+\[(i[bces])\]\)?",  # @q1[ic]; but @q1[vbe] has lost a PNP's sign
        r"(v)\(([bces])[a-z]*(?:, ?|\)-v\()([bces])[a-z]*\)",  # V(b,e) and V(b)-V(e)
    )
]
_PROBE = re.compile(r"([vi])\(([-+\w:.,#]+)\)|\w+#branch", re.IGNORECASE)  # V(n001), I(Vce)
_MAGNITUDE = re.compile(r"(?:(?:abs|mag)\((.+?)\)|\|(.+)\|)(?: ?[(\[]\w+[)\]])?", re.IGNORECASE)
_NUMBERED = re.compile(r"(.+?)(?: ?\((\d{1,4})\)|[ _.#]?(\d{1,4}))( ?[(\[][^\W\d]+[)\]])?")
_STEPPED = re.compile(
    r"(.*?)[ @(\[_,:]*?(?:at )?(-?[IVUiuv]_?[A-Za-z]{1,2}) ?= ?([-+.\d][-+.,\dEe]* ?[^\W\d]{0,2})"
    r"[)\]]?( ?[(\[][^\W\d]+[)\]])?"
)


@dataclass(frozen=True)
class Heading:
    """The parts of a heading such as ``-IC (mA)``."""

    name: str
    unit: str
    sign: float
    ours: str | None


@dataclass(frozen=True)
class CurveHeading:
    """A heading such as ``IC(2)`` or ``IC @ IB=10uA``, without and with what marks its curve."""

    base: str
    label: str = ""  # the curve's number, or the stepped source's value
    stepped: str = ""  # that source's name


@lru_cache(maxsize=4096)
def loose(name: str) -> str:
    """Return a name without its letter case and punctuation."""
    return re.sub(r"[\s_.()-]", "", name).lower()


def our_name(name: str) -> str | None:
    """Return our name for a quantity, whatever its sign."""
    match = next(filter(None, (pattern.fullmatch(name) for pattern in _SPICE_NAMES)), None)
    return _ALIASES.get(loose("".join(match.groups()) if match else name))


def factor_to_si(written: str, unit: str) -> float | None:
    """Return what turns numbers in `written` into `unit`, in any letter case, or None."""
    written = written.replace(" ", "")
    written = _UNIT_WORDS.get(written.lower().removesuffix("s"), written) or unit
    prefix, name = written[: -len(unit)], written[-len(unit) :]
    if name.lower() != unit.lower():
        return None
    # No bench has megaamperes or millihertz, so the quantity settles what an M means.
    prefix = (
        {"k": "k", "m": "M", "g": "G"}.get(prefix.lower(), prefix)
        if unit == "Hz"
        else prefix.lower()
    )
    return unit_factor(prefix + unit, unit)


@lru_cache(maxsize=256)
def si_unit(written: str) -> tuple[str, float] | None:
    """Return the SI unit of ``mA`` and the factor to it."""
    factors = ((unit, factor_to_si(written, unit)) for unit in ("V", "A", "F", "S", "Hz"))
    return next(((unit, factor) for unit, factor in factors if factor), None)


def _split_unit(heading: str) -> tuple[str, str]:
    """Return the name and the unit in ``IC (mA)``, ``IC [mA]``, ``IC/mA`` or ``IC_mA``."""
    if our_name(heading):
        return heading, ""
    if probe := _PROBE.fullmatch(heading):  # unless it is "I(mA)"
        unit = "V" if heading[0] in "Vv" else "A"
        if not probe[2] or factor_to_si(probe[2], unit) is None:
            return heading, ""
    if match := _WITH_UNIT.fullmatch(heading):
        if match[1]:
            return (heading, "") if match[2].isdigit() or "=" in match[2] else (match[1], match[2])
        unit, name = si_unit(match[4]), our_name(match[3])
        if unit and (name is None or UNITS[name] == unit[0]):  # ic_s is not a current in siemens
            return match[3], match[4]
    return heading, ""


@lru_cache(maxsize=4096)
def parse_heading(heading: str) -> Heading:
    """Return a heading's parts."""
    heading = " ".join(heading[:200].split())
    minus = _MINUS.match(heading)
    name, unit = _split_unit(heading[minus.end() :] if minus else heading)
    return Heading(name, unit, -1.0 if minus else 1.0, our_name(name))


@lru_cache(maxsize=4096)
def split_curve(heading: str) -> CurveHeading:
    """Return a heading apart from what tells its curve from those beside it."""
    text = " ".join(heading[:200].split())
    if (match := _STEPPED.fullmatch(text)) and our_name(match[2]):
        return CurveHeading(match[1] + (match[4] or ""), match[3], match[2])
    match = _NUMBERED.fullmatch(text)
    # C1, SMU2 and V(3) are channels or nodes, not curves.
    if match and len(match[1]) > 1 and (match[2] or our_name(match[1])):
        return CurveHeading(match[1] + (match[4] or ""), match[2] or match[3])
    return CurveHeading(heading)


def is_known(heading: str) -> bool:
    """Tell whether a heading names a quantity of ours."""
    return parse_heading(heading).ours is not None


def magnitude_of(heading: str) -> str:
    """Return the ``IC`` of ``abs(IC)`` or ``|IC| (A)``, or nothing for another heading."""
    match = _MAGNITUDE.fullmatch(" ".join(heading[:200].split()))
    return (match[1] or match[2]) if match else ""


def is_channel_name(heading: str) -> bool:
    """Tell whether a heading, like ``V3``, names a voltage or current but no terminal.

    A magnitude, such as ``abs(IC)``, counts too: only the user can give it its sign.
    """
    if inner := magnitude_of(heading):
        return is_known(inner) or is_channel_name(inner)
    parsed = parse_heading(heading)
    is_channel = _CHANNEL.fullmatch(loose(parsed.name)) or _PROBE.fullmatch(parsed.name)
    return bool(is_channel) and not parsed.ours


def is_file_heading(heading: str) -> bool:
    """Tell whether a heading is that of a bias table's file names."""
    return loose(heading) in ("file", "filename", "s2p", "s2pfile", "touchstone")
