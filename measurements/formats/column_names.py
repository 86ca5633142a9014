"""Column names as people write them, to ours: aliases, units and the user's own column map."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

from ..errors import DataError, UsageError, suggest
from ..types import DC_COLUMNS
from ..units import parse_quantity, unit_factor
from .real_columns import STATUS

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
_CHANNEL = re.compile(r"(?:smu\d)?(?:v|i|voltage|current)(?:smu|mu|su|bias|meas|force)?\d?")
_WITH_UNIT = re.compile(
    r"(.+?) ?[(\[{] ?([^()\[\]{}]*?) ?[)\]}]|(.+?)(?: in | ?[/_, ] ?)([^/_, ]+)"
)


@dataclass(frozen=True)
class Column:
    """Our name for a file's column, and what turns its numbers into SI."""

    name: str
    factor: float = 1.0
    unit_stated: bool = False


@lru_cache(maxsize=256)
def _key(name: str) -> str:
    return re.sub(r"[\s_.()-]", "", name).lower()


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


@lru_cache(maxsize=256)
def _split_unit(heading: str) -> tuple[str, str]:
    """Return the name and the unit in ``IC (mA)``, ``IC [mA]``, ``IC/mA`` or ``IC_mA``."""
    heading = " ".join(heading[:200].split())
    if _key(heading) in _ALIASES:
        return heading, ""
    if match := _WITH_UNIT.fullmatch(heading):
        if match[1]:
            return match[1], match[2]
        unit, name = si_unit(match[4]), _ALIASES.get(_key(match[3]))
        if unit and (name is None or UNITS[name] == unit[0]):  # ic_s is not a current in siemens
            return match[3], match[4]
    return heading, ""


def is_known(heading: str) -> bool:
    """Tell whether a heading names a quantity of ours."""
    return _key(_split_unit(heading)[0]) in _ALIASES


def is_channel_name(heading: str) -> bool:
    """Tell whether a heading, like ``V3``, names a voltage or current but no terminal."""
    return bool(_CHANNEL.fullmatch(_key(_split_unit(heading)[0])))


def is_file_heading(heading: str) -> bool:
    """Tell whether a heading is that of a bias table's file names."""
    return _key(heading) in ("file", "filename", "s2p", "s2pfile", "touchstone")


class ColumnMap:
    """The user's names for columns, and constants: ``{"V3": "vc", "I2": "ic:mA", "vb": "0"}``."""

    def __init__(self, columns: Mapping[str, str] | None = None) -> None:
        self._targets: dict[str, tuple[str, str]] = {}
        self.constants: dict[str, float] = {}
        for key, target in (columns or {}).items():
            try:
                self._add(key, str(target).strip())
            except UsageError as error:
                raise UsageError(f"--column {key}={target}: {error}") from None

    def _add(self, key: str, target: str) -> None:
        is_constant = bool(re.match(r"[-+.\d]", target))
        name, _, unit = (key if is_constant else target).partition(":")
        ours = _ALIASES.get(_key(name))
        if ours is None:
            raise UsageError(f"'{name}' is not one of bjtbench's columns. {suggest(name, UNITS)}")
        if is_constant:
            self.constants[ours] = parse_quantity(target, UNITS[ours])
        elif factor_to_si(unit, UNITS[ours]) is None:
            raise UsageError(f"{ours} is in {UNITS[ours]}, not in '{unit}'")
        else:
            self._targets[_key(key)] = ours, unit.strip()

    def __contains__(self, heading: str) -> bool:
        return self._target(heading) is not None

    def _target(self, heading: str) -> tuple[str, str] | None:
        return self._targets.get(_key(heading)) or self._targets.get(_key(_split_unit(heading)[0]))

    def resolve(
        self,
        headings: Iterable[str],
        source: str,
        units: Mapping[str, str] | None = None,
        stated: Mapping[str, str] | None = None,
    ) -> dict[str, Column]:
        """Return what each heading is, given the `units` and our names `stated` by the file."""
        found = {
            heading: self._column(heading, (units or {}).get(heading, ""), stated or {}, source)
            for heading in headings
        }
        owners: dict[str, str] = {}
        for heading in sorted(found, key=lambda heading: heading not in self):
            name = found[heading].name
            first = owners.setdefault(name, heading)
            if first == heading:
                continue
            if first not in self or heading in self:
                raise DataError(
                    f"{source}: the columns '{first}' and '{heading}' both mean {name}. "
                    f"Choose one with --column '{first}={name}'."
                )
            found[heading] = Column(f"{heading} (unused)")
        readings = {_key(_split_unit(heading)[0]): c.name for heading, c in found.items()}
        for heading in found:
            key = _key(heading)
            if key.endswith("status") and (name := readings.get(key.removesuffix("status"))):
                found[heading] = Column(name + STATUS) if name in UNITS else found[heading]
        return found

    def _column(self, heading: str, unit: str, stated: Mapping[str, str], source: str) -> Column:
        name, own_unit = _split_unit(heading)
        ours, given_unit = self._target(heading) or (
            stated.get(heading, _ALIASES.get(_key(name))),
            "",
        )
        if ours is None or ours not in UNITS:
            return Column(heading)
        unit = given_unit or own_unit or unit
        factor = factor_to_si(unit, UNITS[ours])
        if factor is None:
            raise DataError(
                f"{source}: the column '{heading}' is in {unit!r:.20}, which is not a unit for "
                f"{ours}. State its unit, as in --column '{heading}={ours}:{UNITS[ours]}'."
            )
        return Column(ours, factor, bool(unit))
