"""What Touchstone, MDIF and CITIfile share: pairs of numbers, the option line, and Y, Z and H."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..errors import DataError
from ..text import NUMBER
from ..types import Complexes, Floats
from .tables.reader import OtherDataError

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_WORDS = {
    **dict.fromkeys(HERTZ, "unit"),
    **dict.fromkeys("syzhg", "kind"),
    **dict.fromkeys(("ma", "db", "ri"), "form"),
}
_REFERENCE = re.compile(rf"\br ?=? ?((?:{NUMBER}(?: |$|(?=ohm)))+)(?:ohms?\b)?")


@dataclass(frozen=True)
class Options:
    """An option line. The defaults are those of the Touchstone specification."""

    unit: str = "ghz"
    kind: str = "s"
    form: str = "ma"
    resistances: tuple[float, ...] = (50.0,)  # one, or one for each port


def parse_options(line: str, place: str) -> Options:
    """Parse a line such as ``# GHz S MA R 50``. Its words come in any order, or are left out."""
    text = " ".join(line[:200].lower().lstrip("# \t").split())
    found: dict[str, str] = {}
    resistances = Options.resistances
    if reference := _REFERENCE.search(text):
        resistances = tuple(map(float, reference[1].split()))
        text = text.replace(reference[0], " ")
    for word in text.split():
        if word not in _WORDS or found.setdefault(_WORDS[word], word) != word:
            raise DataError(
                f"{place}: not a valid Touchstone option line, such as '# GHz S MA R 50': "
                f"{word!r:.20} does not belong in it"
            )
    return Options(**found, resistances=resistances)


def from_pairs(first: Floats, second: Floats, form: str) -> Complexes:
    """Return the complex numbers that are written in the form ``ri``, ``ma`` or ``db``."""
    if form == "ri":
        return (first + 1j * second).astype(np.complex128)
    magnitude = 10 ** (first / 20) if form == "db" else first
    return (magnitude * np.exp(1j * np.radians(second))).astype(np.complex128)


def same_frequencies(one: Floats, other: Floats) -> bool:
    """Tell whether two grids are equal, but for the rounding of different frequency units."""
    return one.shape == other.shape and np.allclose(one, other, rtol=1e-6, atol=0)


def check_ports(ports: Iterable[int], source: str) -> None:
    """Refuse a network with a port other than 1 and 2."""
    if other := next((port for port in ports if port not in (1, 2)), None):
        raise OtherDataError(
            f"{source}: it has a port {other}, and bjtbench reads two-port networks only. Save the "
            "base's and the collector's ports as a two-port."
        )


def to_s(matrices: Complexes, kind: str, z0: float, source: str) -> Complexes:
    """Return the S-parameters of S, Y, Z, H or G matrices. For normalised ones, `z0` is 1."""
    if kind == "s":
        return matrices
    from skrf import network

    convert = {"y": network.y2s, "z": network.z2s, "h": network.h2s, "g": network.h2s}[kind]
    try:
        if np.isfinite(matrices).all():
            return convert(np.linalg.inv(matrices) if kind == "g" else matrices, z0)
    except np.linalg.LinAlgError:
        pass
    raise DataError(f"{source}: its {kind.upper()}-parameters have no S-parameters")
