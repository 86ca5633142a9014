"""The table of emulated instruments."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ...measurements.errors import UsageError
from ...measurements.types import TERMINALS
from ..chuck import Chuck
from ..faults import Role
from ..fixture import Fixture
from ..link import Link
from . import smu
from .hp4145.analyzer import Hp4145
from .hp4155.flex import Hp4155Flex
from .hp4155.mainframe import FLEX, HP4145_SYNTAX, SCPI, Hp4145Syntax, Mainframe
from .hp4155.scpi import Hp4155Scpi
from .hp4284 import Hp4284
from .hp8753.analyzer import Hp8753
from .probers import Nucleus, Sentio, Velox
from .switch_matrix import SwitchMatrix

_LANGUAGES = {SCPI: Hp4155Scpi, FLEX: Hp4155Flex, HP4145_SYNTAX: Hp4145Syntax}
_SMUS = {"HP4145": smu.HP4145, "HP4155": smu.HP4155, "HP4156": smu.HP4156}


@dataclass(frozen=True)
class Cabling:
    """What one emulator is connected to, and how the station file sets it up."""

    model: str
    link: Link
    fixture: Fixture
    chuck: Chuck
    wiring: Mapping[str, int | str]
    options: Mapping[str, Any]


@dataclass(frozen=True)
class Emulated:
    """`make` puts an emulator on the link. What it returns has `outputs_on`, if it can bias."""

    role: Role
    models: tuple[str, ...]
    make: Callable[[Cabling], Any]


def smu_resistance(model: str) -> float:
    """Return the series resistance inside each SMU of a model; 0 for other instruments."""
    return _SMUS[model[:6]].resistance if model[:6] in _SMUS else 0.0


def _wired_smus(to: Cabling) -> smu.Smus:
    wiring = dict(to.wiring)
    units = [unit for unit in wiring.values() if unit != "ground"]
    if not (set(wiring) <= set(TERMINALS) and len(set(units) & set(smu.CHANNELS)) == len(units)):
        raise UsageError(f"a simulated {to.model} has SMUs 1 to 4, one a terminal, not {wiring}")
    smus = smu.Smus(_SMUS[to.model[:6]], wiring, to.fixture)
    to.fixture.bias = smus.present_bias
    return smus


def _hp4145(to: Cabling) -> smu.Smus:
    smus = _wired_smus(to)
    Hp4145(to.link, smus, to.model)
    return smus


def _hp4155(to: Cabling) -> smu.Smus:
    smus = _wired_smus(to)
    Mainframe(to.model, to.link, smus, _LANGUAGES).speak(SCPI)
    return smus


EMULATORS = (
    Emulated("dc_analyzer", ("HP4145A", "HP4145B"), _hp4145),
    Emulated("dc_analyzer", tuple(f"HP415{n}{x}" for n in "56" for x in "ABC"), _hp4155),
    Emulated(
        "network_analyzer",
        tuple(f"HP8753{series}" for series in (*"ABCDE", "ES")),
        lambda to: Hp8753(to.link, to.fixture, to.model, to.options),
    ),
    Emulated("c_meter", ("HP4284A",), lambda to: Hp4284(to.link, to.fixture)),
    Emulated(
        "switch_matrix",
        ("E5250A", "B2200A", "B2201A"),
        lambda to: SwitchMatrix(to.link, to.fixture, to.model),
    ),
    Emulated("prober", ("velox",), lambda to: Velox(to.link, to.chuck)),
    Emulated("prober", ("nucleus",), lambda to: Nucleus(to.link, to.chuck)),
    Emulated("prober", ("sentio",), lambda to: Sentio(to.link, to.chuck)),
)
