"""MDIF, as ADS and Microwave Office write it: blocks of rows, each under the values of its VARs.

scikit-rf's reader takes only networks, fails on Y data and on VARs with units, and names no line.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..errors import DataError
from ..size_limits import MAX_COLUMNS, MAX_FILES, check_limit, check_table
from ..types import Complexes, Floats, Measurement
from .column_names import loose
from .data_file import DataFile
from .real_columns import reference_resistance, unflatten
from .tables.numbers import all_numbers, is_number, setup_number
from .tables.reader import foreign_sweep
from .tables.text_table import Table
from .two_port import HERTZ, Options, check_ports, from_pairs, parse_options, to_s

_VAR = re.compile(r"VAR\s+([^=(]+?)\s*(?:\([^=]*\))?\s*=\s*(.*)", re.IGNORECASE)
_NAME = re.compile(r"(\S+?)(?:\s*\((real|complex|int|integer|[013])\))?(?:\s+|$)", re.IGNORECASE)
_ELEMENT = re.compile(r"(?:.*\.)?([syzhgn])[\[(]?(\d)[,_]?(\d)[\])]?([xy])?", re.IGNORECASE)
_PORT_IMPEDANCE = re.compile(r"(?:.*\.)?portz[\[(]?\d[\])]?", re.IGNORECASE)
_TOUCHSTONE_ORDER = "F n11 n21 n12 n22"  # of a block that names no columns


@dataclass
class _Block:
    place: str
    constants: dict[str, float]
    options: Options | None = None
    names: list[str] = field(default_factory=list)  # its "%" lines
    rows: list[str] = field(default_factory=list)


def is_mdif(file: DataFile) -> bool:
    """Tell whether this is an MDIF file."""
    top = "\n".join(line[:100] for line in file.lines[:100])
    return bool(re.search(r"(?im)^BEGIN[ \t]+\S+[ \t]*\n(?:[ \t]*(?:!.*)?\n)*[ \t]*[#%]", top))


def read_mdif(file: DataFile) -> Measurement:
    """Read an MDIF file's S-parameters or DC curves. Its VARs become columns."""
    parts: list[dict[str, Floats]] = []
    impedances: set[complex] = set()
    rows = 0
    for block in _blocks(file.lines, file.source):
        parts.append(_columns(block, impedances))
        if parts[-1].keys() != parts[0].keys():
            raise DataError(f"{block.place}: this block's variables differ from the first's")
        rows += len(next(iter(parts[-1].values())))
        check_table(file.source, rows, len(parts[0]))
        check_limit(file.source, len(parts), MAX_FILES, "blocks")
    if not parts:
        raise DataError(f"{file.source}: truncated or not an MDIF file: it has no block of data")
    numbers = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    sweep = foreign_sweep(Table(numbers, list(numbers)), file.column_map, file.source)
    return unflatten(sweep, reference_resistance(impedances, file.source))


def _blocks(lines: Sequence[str], source: str) -> Iterator[_Block]:
    """Yield the blocks other than those of noise parameters. A VAR holds until it is set again."""
    constants: dict[str, float] = {}
    block, is_noise = None, False
    for number, written in enumerate(lines, 1):
        line, place = written.partition("!")[0].strip(), f"{source}:{number}"
        keyword, _, rest = line[:200].upper().replace("\t", " ").partition(" ")
        if not line or keyword == "REM":
            continue
        if keyword == "VAR" and (match := _VAR.fullmatch(line[:200])):
            if is_number(value := match[2].strip('"')):
                constants[match[1]] = setup_number(value, match[1], place)
            check_limit(source, len(constants), MAX_COLUMNS, "columns")
        elif keyword == "BEGIN" and block is None:
            block, is_noise = _Block(place, constants), rest.strip() == "NDATA"
        elif block is None or keyword == "BEGIN":
            raise DataError(f"{place}: truncated or damaged: {line!r:.40} is out of place in MDIF")
        elif keyword == "END":
            if not is_noise and not block.rows:
                raise DataError(f"{block.place}: damaged: this block has no rows")
            if not is_noise:
                yield block
            block = None
        elif line[0] == "%":
            block.names.append(line[1:].strip(" \t\\"))
        elif line[0] == "#" and not is_noise:
            block.options = parse_options(re.sub(r"(?i)\bAC\b|[()]", " ", line), place)
        else:
            block.rows.append(line)
    if block is not None:
        raise DataError(f"{source}: truncated: the last block has no END")


def _columns(block: _Block, impedances: set[complex]) -> dict[str, Floats]:
    """Return a block as a flat table, and add its ports' reference impedances to `impedances`."""
    options = block.options or Options("hz", "s", "ri")
    real, pairs = _read_rows(block, options.form)
    frequency = next((name for name in real if loose(name) in ("f", "freq", "frequency")), None)
    if frequency:
        real["freq"] = real.pop(frequency) * HERTZ[options.unit]
    stated = [np.unique(v)[:2] for name, v in pairs.items() if _PORT_IMPEDANCE.fullmatch(name)]
    ports = np.concatenate(stated).tolist() if stated else options.resistances
    z0 = reference_resistance(ports, block.place)
    matrices: dict[str, dict[tuple[int, int], Complexes]] = {}
    for name, values in pairs.items():
        if element := _ELEMENT.fullmatch(name):
            index = int(element[2]), int(element[3])
            check_ports(index, block.place)
            matrices.setdefault(element[1].lower(), {})[index] = values
        elif not values.imag.any() and not _PORT_IMPEDANCE.fullmatch(name):
            real[name] = values.real
    if letter := next((letter for letter in "snyzhg" if letter in matrices), None):
        elements = matrices[letter]
        if len(elements) != 4 or min(elements) != (1, 1) or not frequency:
            raise DataError(f"{block.place}: it does not hold a two-port's four parameters")
        matrix = np.stack([elements[index] for index in sorted(elements)], axis=1).reshape(-1, 2, 2)
        kind = options.kind if letter == "n" else letter
        # Under an option line they are normalised, as in Touchstone.
        s = to_s(matrix, kind, 1.0 if block.options else z0, block.place)
        for i, j in np.ndindex(2, 2):
            real |= {f"R:S({i + 1},{j + 1})": s[:, i, j].real}
            real |= {f"I:S({i + 1},{j + 1})": s[:, i, j].imag}
        impedances.add(z0)
    if not real:
        raise DataError(f"{block.place}: this block holds neither a two-port nor real numbers")
    rows = len(next(iter(real.values())))
    check_table(block.place, rows, len(real) + len(block.constants))
    return {name: np.full(rows, value) for name, value in block.constants.items()} | real


def _read_rows(block: _Block, form: str) -> tuple[dict[str, Floats], dict[str, Complexes]]:
    """Return a block's real and complex columns. A row may run over several lines."""
    widths: dict[str, int] = {}
    for name, kind in _NAME.findall((" ".join(block.names) or _TOUCHSTONE_ORDER)[:20_000]):
        element = _ELEMENT.fullmatch(name)
        if element and element[4]:  # n11x and n11y
            widths[name[:-1]] = 2
        else:
            widths[name] = 2 if kind.lower() in ("complex", "3") or (element and not kind) else 1
    width = sum(widths.values())
    try:
        columns = iter(all_numbers(block.rows, block.place).reshape(-1, width).T)
    except ValueError:
        raise DataError(
            f"{block.place}: truncated or damaged: this block is not rows of {width} numbers"
        ) from None
    real, pairs = {}, {}
    for name, count in widths.items():
        if count == 1:
            real[name] = next(columns)
        else:
            pairs[name] = from_pairs(next(columns), next(columns), form)
    return real, pairs
