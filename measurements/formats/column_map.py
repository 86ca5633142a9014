"""What each of a file's columns is, from its heading and from the user's ``--column`` options."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from ..errors import DataError, UsageError, suggest
from ..units import parse_quantity
from .column_names import UNITS, factor_to_si, loose, our_name, parse_heading, split_curve
from .real_columns import STATUS


@dataclass(frozen=True)
class Column:
    """Our name for a file's column, and what turns its numbers into SI with our signs."""

    name: str
    factor: float = 1.0
    unit_stated: bool = False


@dataclass(frozen=True)
class _Rename:
    """One option, such as ``I2=-ic:mA``."""

    theirs: str  # a heading, or a position from 1
    ours: str
    sign: float
    unit: str


def column_option(theirs: str, ours: str) -> str:
    """Return the option as it is typed in a shell."""
    pair = f"{theirs:.60}={ours}"
    return f"--column {pair}" if re.fullmatch(r"\w[-\w.:=+]*", pair) else f"--column '{pair}'"


def _plain(text: str) -> str:
    return "".join(text.split()).lower()


class ColumnMap:
    """The user's names for columns, and constants: ``{"V3": "vc", "4": "-ic:mA", "vb": "0"}``.

    It remembers which of them were used. If it serves `several_files`, a position does not
    rename a column whose heading is known, since it was meant for another of the files.
    """

    def __init__(
        self, columns: Mapping[str, str] | None = None, *, several_files: bool = False
    ) -> None:
        self.several_files = several_files
        self._renames: list[_Rename] = []
        self._constants: dict[str, tuple[str, float]] = {}  # by our name: the user's, and a value
        self._unused = {str(key): str(target).strip() for key, target in (columns or {}).items()}
        for key, target in self._unused.items():
            try:
                self._add(key, target)
            except UsageError as error:
                raise UsageError(f"--column {key}={target}: {error}") from None

    def _add(self, key: str, target: str) -> None:
        is_constant = bool(re.match(r"[-+]?[.\d]", target))
        name, _, unit = (key if is_constant else target).partition(":")
        ours, sign = our_name(name), -1.0 if name.startswith("-") else 1.0
        if ours is None:
            raise UsageError(f"'{name}' is not one of bjtbench's columns. {suggest(name, UNITS)}")
        if is_constant:
            self._constants[ours] = key, sign * parse_quantity(target, UNITS[ours])
        elif factor_to_si(unit, UNITS[ours]) is None:
            raise UsageError(f"{ours} is in {UNITS[ours]}, not in '{unit}'")
        elif re.fullmatch("0+", key):
            raise UsageError("columns are counted from 1")
        else:
            self._renames.append(_Rename(key, ours, sign, unit.strip()))

    @property
    def constants(self) -> dict[str, float]:
        """The sources that the user states, by our name."""
        return {name: value for name, (_, value) in self._constants.items()}

    def use_constant(self, name: str) -> None:
        """Record that a file has taken one of `constants`."""
        self._unused.pop(self._constants[name][0], None)

    def unused_warnings(self) -> list[str]:
        """Return a sentence for each option that has had no effect so far."""
        constants = {key for key, _ in self._constants.values()}
        return [
            f"{column_option(key, target)} has no effect: "
            + ("the data gives that itself" if key in constants else "there is no such column")
            for key, target in self._unused.items()
        ]

    def _chosen(self, headings: Sequence[str], order: Sequence[str]) -> dict[str, _Rename]:
        """Return the option for each heading that has one. `order` is the file's, for positions."""
        chosen: dict[str, _Rename] = {}
        for rename in self._renames:
            if re.fullmatch("[0-9]{1,9}", rename.theirs):
                found = order[int(rename.theirs) - 1 : int(rename.theirs)]
                found = [h for h in found if not (self.several_files and parse_heading(h).ours)]
            else:
                found = _matching(rename.theirs, headings)
            chosen |= {heading: rename for heading in found if heading in headings}
        return chosen

    def named(self, headings: Sequence[str], order: Sequence[str] = ()) -> set[str]:
        """Return the headings that an option names."""
        return set(self._chosen(headings, order))

    def meaning(self, heading: str) -> str | None:
        """Return our name for a heading by itself, or for the curve's column that it heads."""
        for text in dict.fromkeys((heading, split_curve(heading).base)):
            if rename := self._chosen([text], ()).get(text):
                return rename.ours
            if ours := parse_heading(text).ours:
                return ours
        return None

    def known(self, headings: Sequence[str]) -> list[str]:
        """Return those of a file's headings, in its order, that stand for a quantity of ours."""
        headings = [name or f"column {number}" for number, name in enumerate(headings, 1)]
        named = self.named(headings, headings)
        return [heading for heading in headings if heading in named or self.meaning(heading)]

    def resolve(
        self,
        headings: Iterable[str],
        source: str,
        units: Mapping[str, str] | None = None,
        stated: Mapping[str, str] | None = None,
        order: Sequence[str] = (),
    ) -> dict[str, Column]:
        """Return what each heading is, given the `units` and our names `stated` by the file."""
        headings = list(headings)
        chosen = self._chosen(headings, order)
        for rename in chosen.values():
            self._unused.pop(rename.theirs, None)
        found = {
            heading: _column(
                heading, chosen.get(heading), (units or {}).get(heading, ""), stated or {}, source
            )
            for heading in headings
        }
        owners: dict[str, str] = {}
        for heading in sorted(found, key=lambda heading: heading not in chosen):
            name = found[heading].name
            first = owners.setdefault(name, heading)
            if first == heading:
                continue
            if first not in chosen or heading in chosen:
                option = "only one" if first in chosen else "one"
                raise DataError(
                    f"{source}: the columns '{first}' and '{heading}' both mean {name}. "
                    f"Choose {option} with {column_option(first, name)}."
                )
            found[heading] = Column(f"{heading} (unused)")
        readings = {loose(parse_heading(heading).name): c.name for heading, c in found.items()}
        for heading in found:
            key = loose(heading)
            if key.endswith("status") and (name := readings.get(key.removesuffix("status"))):
                found[heading] = Column(name + STATUS) if name in UNITS else found[heading]
        return found


def _matching(theirs: str, headings: Sequence[str]) -> list[str]:
    """Return the headings that are spelled most nearly as `theirs`, with or without their unit."""
    for spelling in (str, _plain, loose):
        wanted = spelling(theirs)
        # A minus sign before a number tells "T -40" from "T 40", however loose the rest is.
        found = [
            heading
            for heading in headings
            for text in (heading, parse_heading(heading).name)
            if spelling(text) == wanted and _negatives(text) == _negatives(theirs)
        ]
        if found:
            return found
    return []


def _negatives(text: str) -> list[str]:
    return re.findall(r"(?<![^\W_])-\d", text)


def _column(
    heading: str, rename: _Rename | None, unit: str, stated: Mapping[str, str], source: str
) -> Column:
    parsed = parse_heading(heading)
    ours = rename.ours if rename else stated.get(heading, parsed.ours)
    if ours is None or ours not in UNITS:
        return Column(heading)
    unit, sign = parsed.unit or unit, parsed.sign
    if rename:
        is_only_a_unit = factor_to_si(heading, UNITS[ours]) is not None
        unit = rename.unit or (heading if is_only_a_unit else unit)
        # "IC=ic" leaves the heading "-IC" its sign. "-IC=ic" and "3=ic" speak of the numbers.
        speaks_of_numbers = rename.theirs.isdigit() or parse_heading(rename.theirs).sign < 0
        sign = rename.sign * (1.0 if speaks_of_numbers else sign)
    if unit.startswith("-"):  # as a PNP's data sheet labels its axes
        unit, sign = unit[1:], -sign
    factor = factor_to_si(unit, UNITS[ours])
    if factor is None:
        option = column_option(rename.theirs if rename else heading, f"{ours}:{UNITS[ours]}")
        raise DataError(
            f"{source}: the column '{heading}' is in {unit!r:.20}, which is not a unit for "
            f"{ours}. State its unit, as in {option}."
        )
    return Column(ours, sign * factor, bool(unit))
