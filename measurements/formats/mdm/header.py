"""The header of an IC-CAP MDM file: what was swept, what was measured, and on which nodes."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import DataError
from ...size_limits import MAX_COLUMNS, check_limit
from ...text import NUMBER
from ...units import ZERO_CELSIUS

_NODES = {"b": "b", "base": "b", "c": "c", "coll": "c", "collector": "c", "e": "e", "emit": "e"}
_NODES |= {"emitter": "e", "s": "s", "sub": "s", "subs": "s", "substrate": "s"}
_GROUNDS = ("ground", "gnd", "0", "default")
_HOTTEST_CELSIUS = 225.0  # few chucks go higher, and 233 K is the usual cold corner
_COUNT_AT = {"LIN": 4, "LIST": 2}  # where a sweep states its number of points
_STEPPED = ("LIN", "LIST", "LOG", "SEG")
_SWEEPS = (*_STEPPED, "CON", "SYNC", "LSYNC", "AC")


@dataclass(frozen=True)
class Variable:
    """One line under ICCAP_INPUTS or ICCAP_OUTPUTS."""

    name: str
    mode: str  # V, I, C, F, S, ...
    nodes: tuple[str, ...] = ()
    compliance: float = 0.0
    sweep: tuple[str, ...] = ()  # of an input: LIN, LIST, CON or SYNC, and its arguments
    order: int = 0  # 1 runs down the rows, higher ones across blocks, 0 is not swept itself
    points: int | None = 1  # None where the header does not say

    @property
    def terminals(self) -> str:
        """The first letter of each node's terminal, 0 for ground and ? for any other node."""
        lower = (node.lower() for node in self.nodes)
        return "".join("0" if node in _GROUNDS else _NODES.get(node, "?") for node in lower)

    @property
    def column(self) -> str | None:
        """Our name for it, where its nodes tell."""
        if self.mode in ("V", "I") and re.fullmatch("[bces]0", self.terminals):
            return self.mode.lower() + self.terminals[0]
        if self.mode in ("V", "I") and re.fullmatch("[bces]{2}", self.terminals):
            return "v" + self.terminals if self.mode == "V" else "i" + self.terminals[0]
        return {"C": "c", "F": "freq"}.get(self.mode)


@dataclass(frozen=True)
class Header:
    """The variables, and the texts under ICCAP_VALUES."""

    inputs: list[Variable]
    outputs: list[Variable]
    values: dict[str, str]

    @property
    def variables(self) -> list[Variable]:
        """The inputs, then the outputs."""
        return self.inputs + self.outputs

    @property
    def rows(self) -> int | None:
        """How many rows each block has."""
        return next((variable.points for variable in self.inputs if variable.order == 1), 1)

    @property
    def blocks(self) -> int | None:
        """How many blocks the file has."""
        counts = {variable.order: variable.points for variable in self.inputs if variable.order > 1}
        known = [count for count in counts.values() if count is not None]
        return math.prod(known) if len(known) == len(counts) else None

    @property
    def temperature(self) -> float | None:
        """The stated temperature in kelvin."""
        if not (match := self._stated_temperature()):
            return None
        in_kelvin = match[2] in ("K", "k") or self.temperature_is_guessed
        return round(float(match[1]) + (0.0 if in_kelvin else ZERO_CELSIUS), 9)

    @property
    def temperature_is_guessed(self) -> bool:
        """Whether TEMP has no unit, and is taken as kelvin against IC-CAP's rule."""
        match = self._stated_temperature()
        return bool(match and not match[2] and float(match[1]) > _HOTTEST_CELSIUS)

    def _stated_temperature(self) -> re.Match[str] | None:
        stated = {key.upper(): text for key, text in self.values.items()}.get("TEMP", "")
        return re.fullmatch(
            rf"({NUMBER}) *(?:deg ?|\u00b0)?([CKck])?", stated.strip().replace(",", ".")
        )


def _input(words: Sequence[str]) -> Variable:
    name, mode = words[0], words[1].upper()
    electrical = mode in ("V", "I")
    at = next(i for i in range(6 if electrical else 2, len(words)) if words[i].upper() in _SWEEPS)
    sweep = (words[at].upper(), *words[at + 1 :])
    order, points = 0, 1
    if sweep[0] in _STEPPED:
        order = int(sweep[1])
        points = int(sweep[_COUNT_AT[sweep[0]]]) if sweep[0] in _COUNT_AT else None
    if not electrical:
        return Variable(name, mode, (), 0.0, sweep, order, points)
    compliance = abs(float(words[5])) if re.fullmatch(NUMBER, words[5]) else 0.0
    return Variable(name, mode, tuple(words[2:4]), compliance, sweep, order, points)


def parse_header(lines: Sequence[str], source: str) -> Header:
    """Parse a file's lines up to END_HEADER."""
    header, section = Header([], [], {}), ""
    for number, line in enumerate(lines, 1):
        words = line.split()
        if not words or words[0].startswith("!"):
            continue
        if len(words) == 1 and re.match("(ICCAP|USER|BEGIN|END)_", words[0].upper()):
            section = words[0].upper()
            continue
        try:
            if section in ("ICCAP_INPUTS", "USER_INPUTS"):
                user = section == "USER_INPUTS"  # these have no mode, and always run across blocks
                header.inputs.append(_user_input(words) if user else _input(words))
            elif section == "ICCAP_OUTPUTS":
                header.outputs.append(Variable(words[0], words[1].upper(), tuple(words[2:4])))
            elif section == "ICCAP_VALUES":
                header.values[words[0]] = line.strip()[len(words[0]) :].strip().strip('"')
        except (ValueError, IndexError, StopIteration):
            message = f"{line.strip()!r:.60} is not a valid line under {section}"
            raise DataError(f"{source}:{number}: {message}") from None
        check_limit(source, len(header.inputs) + len(header.outputs), MAX_COLUMNS, "columns")
    if not header.inputs:
        raise DataError(f"{source}: the MDM header has no ICCAP_INPUTS")
    return header


def _user_input(words: Sequence[str]) -> Variable:
    parsed = _input([words[0], "P", *words[1:]])
    order = parsed.order and MAX_COLUMNS + parsed.order
    return Variable(parsed.name, "P", sweep=parsed.sweep, order=order, points=parsed.points)
