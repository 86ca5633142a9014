"""SPICE text as people and vendors write it: statements, words and numbers, with their lines."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ..measurements.errors import DataError

_SCALES = {"t": 1e12, "g": 1e9, "meg": 1e6, "k": 1e3, "mil": 25.4e-6, "m": 1e-3, "u": 1e-6}
_SCALES |= {"n": 1e-9, "p": 1e-12, "f": 1e-15}
_SUFFIX = "meg|mil|[tgkmunpf]"
_NUMBER = re.compile(
    rf"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?)({_SUFFIX})?[a-z]*", re.ASCII
)
_INFIX = re.compile(rf"(\d+)({_SUFFIX})(\d+)", re.ASCII)  # LTspice's 4k7
_WORD = re.compile(r"""\{[^{}]*\}|'[^']*'|"[^"]*"|=|[^\s(),=]+""")
_PLAIN = str.maketrans({"\u00b5": "u", "\u03bc": "u", "\u2212": "-", "\ufeff": None})


class Word(NamedTuple):
    """A name, a number, an equals sign, or a whole expression in braces or quotes."""

    text: str
    line: int


@dataclass
class Statement:
    """A line and its continuation lines, without comments."""

    source: str
    pieces: list[Word]

    @property
    def text(self) -> str:
        """The statement on one line."""
        return " ".join(piece.text for piece in self.pieces)

    @property
    def keyword(self) -> str:
        """Its first word, in lower case."""
        return self.pieces[0].text.split()[0].lower()

    def words(self) -> list[Word]:
        """Return its words. Parentheses and commas only part them."""
        lines = [piece.line for piece in self.pieces for _ in range(len(piece.text) + 1)]
        return [Word(found[0], lines[found.start()]) for found in _WORD.finditer(self.text)]

    def where(self, word: Word | None = None) -> str:
        """Return ``file:line``, of one word or of the start."""
        return f"{self.source}:{(word or self.pieces[0]).line}"

    def error(self, message: str, word: Word | None = None) -> DataError:
        """Return an error that points at one word or at the start."""
        return DataError(f"{self.where(word)}: {message}")


def statements(lines: Iterable[str], source: str) -> list[Statement]:
    """Return the statements of a file's lines."""
    found: list[Statement] = []
    continued = False
    for number, line in enumerate(lines, 1):
        text = re.split(r";|(?:^|\s)(?:\$|//)", line.translate(_PLAIN), maxsplit=1)[0].strip()
        if not text or text.startswith("*"):
            continue
        piece = Word(text.removeprefix("+").rstrip("\\").strip(), number)
        if found and (continued or text.startswith("+")):
            found[-1].pieces.append(piece)
        elif piece.text:
            found.append(Statement(source, [piece]))
        continued = text.endswith("\\")
    return found


def assignments(words: list[Word]) -> Iterator[tuple[Word, list[Word]]]:
    """Yield each word that stands before an equals sign, and the words up to the next such one."""
    keys = [k for k in range(len(words) - 1) if words[k + 1].text == "="]
    for key, end in zip(keys, [*keys[1:], len(words)], strict=False):
        yield words[key], words[key + 2 : end]


def spice_number(text: str) -> float | None:
    """Return the value of ``14.3f``, ``22pF``, ``1MEG`` or ``{5}``; None for anything else."""
    text = _INFIX.sub(r"\1.\3\2", text.lower().strip("{}'\" "), count=1)
    if not (number := _NUMBER.fullmatch(text)):
        return None
    value = float(number[1].replace("d", "e")) * _SCALES.get(number[2], 1)
    return value if math.isfinite(value) else None
