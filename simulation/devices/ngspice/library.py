"""One subcircuit out of a SPICE library, with all that it needs and nothing that could run.

ngspice never sees the user's files. Includes are followed here, and only statements of known,
harmless kinds are passed on: a ``.control`` block, and even a comment, can reach the shell.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ....measurements.errors import DataError, suggest
from ....measurements.text import read_lines
from ....models.spice_text import Statement, assignments, statements

_DEFINITIONS = (".param", ".func", ".global", ".if", ".elseif", ".else", ".endif")
_OPTIONS = ("scale", "tnom")  # those that change what a model means
# Not A and N, which load compiled models, nor the numerical devices, which write files.
_ELEMENTS = "bcdefghijklmqrstvwxz"
_MODELS = ("npn", "pnp", "d", "r", "res", "c", "l", "nmos", "pmos", "njf", "pjf", "sw", "csw")
_MOST_FILES = 1000  # ends a circle of includes, and no foundry's library comes near it
_DEEPEST = 20


@dataclass(frozen=True)
class Subcircuit:
    """`statements` define the subcircuit `name`. `parameters` are in lower case."""

    name: str
    pins: tuple[str, ...]
    parameters: frozenset[str]
    statements: tuple[Statement, ...]
    notes: tuple[str, ...]


def read_subcircuit(path: Path, section: str | None, name: str) -> Subcircuit:
    """Return a subcircuit, or a bipolar ``.model`` wrapped as one."""
    reader = _Reader()
    shared, blocks = _blocks(list(reader.read(path, section)))
    if name.lower() not in blocks:
        advice = suggest(name.lower(), blocks) if blocks else ""
        if reader.sections and not section:
            advice = f"Name a 'section': {', '.join(reader.sections[:20])}."
        raise DataError(f"{path}: it has no subcircuit {name!r:.60}. {advice}".strip())
    used, waiting = {}, [name.lower()]
    while waiting:
        if (key := waiting.pop()) in blocks and key not in used:
            used[key] = blocks[key]
            waiting += [word.text.lower() for line in blocks[key] for word in line.words()]
    kept = [*shared, *(line for key, block in blocks.items() if key in used for line in block)]
    own = blocks[name.lower()]
    if own[0].keyword == ".model":
        wrapper = [f".subckt {name}_device c b e s", f"q1 c b e s {name}", ".ends"]
        own = statements(wrapper, str(path))
        kept += own
    for line in kept:
        _require_harmless(line)
    header = [word.text for word in own[0].words()[1:]]
    count = header.index("=") - 1 if "=" in header else len(header)
    declared = (line for line in own if line is own[0] or _keyword(line) == ".param")
    return Subcircuit(
        header[0],
        tuple(pin for pin in header[1:count] if pin.lower() != "params:"),
        frozenset(key.text.lower() for line in declared for key, _ in assignments(line.words())),
        tuple(kept),
        tuple(dict.fromkeys(reader.notes)),
    )


def one_line(statement: Statement) -> str:
    """Return a statement as printable ASCII that cannot spill onto another line."""
    return re.sub(r"[^ -~]|[\\`]", "?", re.sub(r"\s", " ", statement.text))


def _keyword(statement: Statement) -> str:
    return statement.keyword.partition("(")[0]


class _Reader:
    """Follows includes, each relative to the file that names it."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.sections: list[str] = []
        self._opened = 0

    def read(self, path: Path, section: str | None, depth: int = 0) -> Iterator[Statement]:
        """Yield the statements of one section, or those outside of all sections."""
        self._opened += 1
        lines = list(self._without_control(statements(read_lines(path), str(path))))
        has_sections = any(line.keyword == ".endl" for line in lines)
        wanted, present, names = section and section.lower(), None, []
        for line in lines:
            arguments = [a.strip("'\"") for a in re.findall(r"""".*?"|'.*?'|\S+""", line.text)[1:]]
            if line.keyword == ".lib" and len(arguments) == 1 and has_sections:
                names.append(present := arguments[0].lower())
            elif line.keyword == ".endl":
                present = None
            elif present != wanted:
                continue
            elif line.keyword in (".include", ".inc", ".lib"):
                yield from self._include(line, path.parent, arguments, depth)
            else:
                yield line
        self.sections += names
        if wanted and wanted not in names:
            advice = suggest(wanted, names) if names else "It has none."
            raise DataError(f"{path}: it has no section {section!r:.60}. {advice}")

    def _include(
        self, line: Statement, folder: Path, arguments: list[str], depth: int
    ) -> Iterator[Statement]:
        if depth >= _DEEPEST or self._opened >= _MOST_FILES:
            raise line.error("the files include each other in a circle, or are too many")
        path = folder / "".join(arguments[:1]).replace("\\", "/")
        try:
            found = path.is_file()
        except OSError:  # a name that is too long
            found = False
        if not found:
            raise line.error(f"there is no file {path!s:.300}")
        section = arguments[1] if line.keyword == ".lib" and arguments[1:] else None
        return self.read(path, section, depth + 1)

    def _without_control(self, lines: list[Statement]) -> Iterator[Statement]:
        inside = False
        for line in lines:
            if line.keyword.startswith(".control"):
                self.notes.append(f"{line.where()}: the .control block is not run.")
                inside = True
            elif not inside:
                yield line
            elif line.keyword.startswith(".endc"):
                inside = False


def _blocks(lines: list[Statement]) -> tuple[list[Statement], dict[str, list[Statement]]]:
    """Return the definitions that all share, and each subcircuit and model by name.

    A test circuit around them, with its analyses, is left out.
    """
    shared: list[Statement] = []
    blocks: dict[str, list[Statement]] = {}
    block, depth = shared, 0
    for line in lines:
        keyword = _keyword(line)
        if keyword in (".subckt", ".model") and not depth:
            if len(words := line.words()) < 3:
                raise line.error(f"this {keyword} is incomplete")
            block = []
            blocks.setdefault(words[1].text.lower(), block)  # as in ngspice, the first one counts
        depth += keyword == ".subckt"
        if keyword in (".option", ".options"):
            pairs = ((key.text.lower(), value) for key, value in assignments(line.words()))
            kept = [
                f".options {k}={value[0].text}" for k, value in pairs if k in _OPTIONS and value
            ]
            shared += statements(kept, line.source)
        elif keyword == ".model" or (depth and keyword in (".subckt", ".ends", *_DEFINITIONS)):
            block.append(line)
        elif keyword in _DEFINITIONS:
            shared.append(line)
        elif depth and not keyword.startswith("."):
            block.append(line)
        depth -= depth > 0 and keyword == ".ends"
    if depth:
        raise block[0].error("this subcircuit has no .ends")
    return shared, blocks


def _require_harmless(line: Statement) -> None:
    if line.keyword == ".model":
        kind = "".join(word.text.lower() for word in line.words()[2:3])
        if kind not in _MODELS:
            raise line.error(f"a dry run cannot use a model of the type {kind!r:.30}")
    elif one_line(line)[0].lower() not in f".{_ELEMENTS}":
        raise line.error(f"a dry run cannot use the element {line.keyword!r:.30}")
