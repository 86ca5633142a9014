"""Reading CITIfile, as network analyzers save it.

scikit-rf's reader knows no SEG_LIST, which is how an HP8753 states a linear sweep.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..errors import DataError
from ..size_limits import check_table
from ..types import Complexes, Floats, Measurement
from .data_file import DataFile
from .real_columns import reference_resistance, unflatten
from .tables.reader import foreign_sweep
from .tables.text_table import Table
from .two_port import check_ports, from_pairs

_S_PARAMETER = re.compile(r"S(?:\[(\d{1,3}),(\d{1,3})\]|\[?(\d),?(\d)\]?)", re.IGNORECASE)
_FORMS = {"RI": "ri", "MAGANGLE": "ma", "DBANGLE": "db"}
_ENDS = {"BEGIN": "END", "VAR_LIST_BEGIN": "VAR_LIST_END", "SEG_LIST_BEGIN": "SEG_LIST_END"}


@dataclass
class _Package:
    variables: list[tuple[str, int]] = field(default_factory=list)  # the last runs fastest
    arrays: list[tuple[str, str]] = field(default_factory=list)  # name and number format
    constants: dict[str, float] = field(default_factory=dict)
    lists: list[Floats] = field(default_factory=list)
    blocks: list[Floats] = field(default_factory=list)

    @property
    def points(self) -> int:
        return math.prod(count for _, count in self.variables)


def is_citi(file: DataFile) -> bool:
    """Tell whether this is a CITIfile."""
    return any(line.lstrip()[:9].upper() == "CITIFILE " for line in file.lines[:100])


def read_citi(file: DataFile) -> Measurement:
    """Read a CITIfile."""
    table, z0 = _table(file.lines, file.source)
    return unflatten(foreign_sweep(table, file.column_map, file.source), z0)


def _body(lines: Iterator[tuple[int, str]], end: str, source: str) -> list[str]:
    rows = []
    for _, line in lines:
        if line.upper() == end:
            return rows
        rows.append(line)
    raise DataError(f"{source}: truncated: the last block has no {end}")


def _segments(rows: Sequence[str], source: str) -> Floats:
    segments = [(float(a), float(b), int(n)) for _, a, b, n in map(str.split, rows)]
    check_table(source, sum(abs(segment[2]) for segment in segments), 1)
    return np.concatenate([np.linspace(*segment) for segment in segments])


def _add_block(package: _Package, keyword: str, rows: Sequence[str], source: str) -> None:
    if not rows or rows[0].count(",") > 1:
        raise ValueError
    if keyword == "BEGIN":
        package.blocks.append(np.loadtxt(rows, delimiter=",", comments=None, ndmin=2))
    elif keyword == "VAR_LIST_BEGIN":
        package.lists.append(np.array([float(row) for row in rows]))
    else:
        package.lists.append(_segments(rows, source))


def _parse(lines: Sequence[str], source: str) -> _Package:
    package = _Package()
    stripped = enumerate(map(str.strip, lines), 1)
    numbered = ((number, line) for number, line in stripped if line and line[0] not in "#!")
    for number, line in numbered:
        keyword, *words = line.split(None, 4)
        keyword = keyword.upper()
        if keyword == "CITIFILE" and package.arrays:
            raise DataError(f"{source}:{number}: a second package. Save each as a file of its own.")
        try:
            if keyword == "VAR":
                package.variables.append((words[0], int(words[2])))
            elif keyword == "DATA":
                package.arrays.append((words[0], words[1].upper()))
            elif keyword == "CONSTANT" and len(words) == 2 and re.match(r"[-+.\d]", words[1]):
                package.constants[words[0]] = float(words[1])
            elif keyword in _ENDS:
                if len(package.lists) > len(package.variables):
                    raise ValueError
                _add_block(package, keyword, _body(numbered, _ENDS[keyword], source), source)
        except (ValueError, IndexError):
            raise DataError(f"{source}:{number}: the {keyword} here is damaged") from None
        names = len(package.variables) + 2 * len(package.arrays) + len(package.constants)
        check_table(source, abs(package.points), names)
    return package


def _complex(block: Floats, form: str, source: str) -> Complexes:
    if block.shape[1] == 1 and form == "MAG":
        return block[:, 0].astype(complex)
    if block.shape[1] != 2 or form not in _FORMS:
        raise DataError(f"{source}: expected pairs in RI, MAGANGLE or DBANGLE, got {form:.20}")
    return from_pairs(block[:, 0], block[:, 1], _FORMS[form])


def _table(lines: Sequence[str], source: str) -> tuple[Table, float]:
    """Return a CITIfile's one package as a flat table, and its reference impedance."""
    package = _parse(lines, source)
    if (
        not package.blocks
        or [len(values) for values in package.lists] != [count for _, count in package.variables]
        or [len(block) for block in package.blocks] != [package.points] * len(package.arrays)
    ):
        raise DataError(f"{source}: truncated or damaged: its blocks do not match its VAR and DATA")
    grids = np.meshgrid(*package.lists, indexing="ij") if len(package.lists) <= 8 else []
    numbers = {name: np.full(package.points, value) for name, value in package.constants.items()}
    numbers |= {
        name: grid.ravel() for (name, _), grid in zip(package.variables, grids, strict=False)
    }
    impedances: set[complex] = set()
    for (name, form), block in zip(package.arrays, package.blocks, strict=True):
        values = _complex(block, form, source)
        match = _S_PARAMETER.fullmatch(name)
        ports = [int(port) for port in match.groups() if port] if match else []
        check_ports(ports, source)
        if name.upper().startswith("PORTZ"):
            impedances.update(np.unique(values)[:2].tolist())
        elif match or values.imag.any():
            label = f"S({ports[0]},{ports[1]})" if match else f"{name}(1,1)"
            numbers |= {f"R:{label}": values.real, f"I:{label}": values.imag}
        else:
            numbers[name] = values.real
    if 0 < sum(name.startswith("R:S(") for name in numbers) < 4:
        raise DataError(f"{source}: it does not hold all four S-parameters of a two-port")
    return Table(numbers, list(numbers)), reference_resistance(impedances, source)
