"""What a measurement holds besides its numbers, as ``key: value`` comment lines in any format."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar
from urllib.parse import quote, unquote

from ..errors import DataError
from ..text import cut_short
from ..types import Lead, Provenance, Sweep
from .column_names import UNITS, is_file_heading, is_known
from .real_columns import COMPLEX_HEADING, COMPLEX_PART, STATUS, reference_resistance

T = TypeVar("T")
Entry = tuple[str, str, object]  # a key, a name or "", and a value

FORMAT = 1
_VERSION = re.compile(r"bjtbench format (\d{1,9})")
_WORD = re.compile(
    r"(?!(?i:nan|inf|infinity|dataname)$|(?i:iccap|user|begin|end)_)[A-Za-z][A-Za-z0-9_]*"
)
# Line ends would leave the comment. A quotation mark, or a separator before a formula sign, would
# start something in a spreadsheet. Separators and spaces at the end are taken for padding.
_UNSAFE = re.compile(r'[%"]|[^ -~]|(?<=[,;]) *[-=+@]|[ ,;]\Z')


def _escape(text: str) -> str:
    def encode(match: re.Match[str]) -> str:
        if not match[0].isascii() and match[0].isalnum():
            return match[0]
        return "".join(f"%{byte:02X}" for byte in match[0].encode(errors="surrogatepass"))

    return _UNSAFE.sub(encode, text)


def _unescape(text: str) -> str:
    return unquote(text, errors="surrogatepass")


def _is_plain(name: str) -> bool:
    if match := COMPLEX_PART.fullmatch(name):
        return bool(_WORD.fullmatch(match[2]))
    if name.removesuffix(STATUS) in UNITS:
        return True
    aliased = is_known(re.sub("(?i)status$", "", name))
    misread = aliased or is_file_heading(name) or COMPLEX_HEADING.fullmatch(name)
    return bool(_WORD.fullmatch(name)) and not misread


def plain_names(columns: Mapping[str, T]) -> tuple[dict[str, T], list[Entry]]:
    """Return the columns under names that every format holds safely, and entries that undo that."""
    plain: dict[str, T] = {}
    entries: list[Entry] = []
    for number, (name, values) in enumerate(columns.items(), 1):
        if not _is_plain(name):
            safe = f"column{number}_{re.sub('[^A-Za-z0-9]', '', name):.20}"
            entries.append(("column", safe, name))
            name = safe
        plain[name] = values
    return plain, entries


def _entries(sweep: Sweep) -> Iterator[Entry]:
    origin = sweep.provenance
    if origin.simulated:
        yield "simulated", "", "true"
    if origin.temperature is not None:
        yield "temperature", "", f"{origin.temperature} K"
    yield from (("instrument", "", identity) for identity in origin.instruments)
    if sweep.forced:
        yield "forced", "", " ".join(quote(name, safe="") for name in sweep.forced)
    yield from (("compliance", name, limit) for name, limit in sweep.compliance.items())
    for terminal, lead in origin.leads.items():
        yield (
            "lead",
            terminal,
            f"{lead.resistance} {'' if lead.shunt is None else lead.shunt}".strip(),
        )
    yield from (("note", name, text) for name, text in origin.notes.items())
    yield from (("warning", "", text) for text in origin.warnings)
    if origin.header:
        yield from (("header", "", line) for line in origin.header.split("\n"))


def format_comments(mark: str, sweep: Sweep, *more: Entry) -> str:
    """Return comment lines that start with `mark`. `more` are a format's own entries."""
    lines = [f"bjtbench format {FORMAT}"]
    for key, name, value in (*more, *_entries(sweep)):
        label = f"{key} {_escape(name).replace(':', '%3A')}" if name else key
        lines.append(f"{label}: {_escape(str(value))}")
    return "".join(f"{mark} {line}\n" for line in lines)


@dataclass(frozen=True)
class Comments:
    """The entries of a file that bjtbench wrote: by key, each one's name and value."""

    source: str
    entries: dict[str, list[tuple[str, str]]] = field(default_factory=dict)

    def texts(self, key: str) -> tuple[str, ...]:
        """Return every value under `key`."""
        return tuple(value for _, value in self.entries.get(key, ()))

    def numbers(self, key: str) -> dict[str, float]:
        """Return the values under `key` as numbers, by name."""
        return {name: self._number(key, text) for name, text in self.entries.get(key, ())}

    def number(self, key: str, default: float) -> float:
        """Return the finite number under `key`."""
        value = self.numbers(key).get("", default)
        if not math.isfinite(value):
            raise DataError(f"{self.source}: the comment '{key}' holds {value}, not a number")
        return value

    @property
    def z0(self) -> float:
        """The reference resistance of the file's S-parameters."""
        return reference_resistance([self.number("z0", 50.0)], self.source)

    def _number(self, key: str, text: str) -> float:
        try:
            return float(text.removesuffix(" K"))
        except ValueError:
            message = f"the comment '{key}' holds {text!r:.40}, not a number"
            raise DataError(f"{self.source}: {message}") from None

    def check_whole(self, lines: Sequence[str], rows: int) -> None:
        """Refuse a file that has lost rows, or a part of its last one."""
        if rows < (stated := self.number("rows", 0)):
            raise DataError(
                f"{self.source}: truncated: it has {rows} of its {stated:.0f} rows. If you "
                f"removed rows, remove the comment 'rows: {stated:.0f}' too."
            )
        if lines[-1].strip():
            raise cut_short(self.source, lines)

    def restore_names(self, columns: Mapping[str, T]) -> dict[str, T]:
        """Return the columns under the names that they had before `plain_names`."""
        names = dict(self.entries.get("column", ()))
        return {names.get(name, name): values for name, values in columns.items()}

    def describe(self, sweep: Sweep) -> Sweep:
        """Return `sweep` with the forces, compliances and provenance that the comments state."""
        leads = {
            terminal: Lead(*(self._number("lead", ohms) for ohms in text.split()[:2]))
            for terminal, text in self.entries.get("lead", ())
        }
        provenance = Provenance(
            source=self.source,
            temperature=self.numbers("temperature").get(""),
            simulated="true" in self.texts("simulated"),
            instruments=self.texts("instrument"),
            leads=leads,
            notes=dict(self.entries.get("note", ())),
            header="\n".join(self.texts("header")),
            warnings=self.texts("warning"),
        )
        forced = tuple(unquote(name) for text in self.texts("forced") for name in text.split())
        compliance = self.numbers("compliance")
        return replace(sweep, forced=forced, compliance=compliance, provenance=provenance)


def parse_comments(mark: str, lines: Iterable[str], source: str) -> Comments | None:
    """Return the entries in the lines that start with `mark`, or None if the file is not ours."""
    comments = None
    for line in lines:
        if mark not in line:
            continue
        line = line.rstrip(",;\t ").strip('"').strip()  # as a spreadsheet pads and quotes it
        if not line.startswith(mark):
            continue
        line = line[len(mark) :].strip()
        if version := _VERSION.fullmatch(line):
            if int(version[1]) != FORMAT:
                raise DataError(
                    f"{source}: written in format {version[1]}, and this bjtbench reads format "
                    f"{FORMAT}. Upgrade bjtbench."
                )
            comments = comments or Comments(source)
        elif comments and ":" in line:
            label, _, value = line.partition(":")
            key, _, name = label.partition(" ")
            try:
                entry = _unescape(name), _unescape(value.removeprefix(" "))
            except UnicodeDecodeError:
                raise DataError(f"{source}: the comment {line!r:.60} is damaged") from None
            comments.entries.setdefault(key, []).append(entry)
    return comments
