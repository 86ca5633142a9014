"""Reading IC-CAP MDM files."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from ...errors import DataError
from ...size_limits import MAX_COLUMNS, check_limit, check_table
from ...types import DC_COLUMNS, Floats, Measurement, Provenance, Sweep
from ..column_map import Column, ColumnMap
from ..data_file import DataFile
from ..derived_columns import add_constants, add_voltages
from ..metadata import parse_comments
from ..real_columns import COMPLEX_PART, note, to_sweep, unflatten, warn
from .header import Header, parse_header

ROW_NUMBER = "bjtbench_row"  # the input of a file whose rows follow no sweep


@dataclass(frozen=True)
class _Block:
    constants: dict[str, float]
    heading: str
    rows: Sequence[str]
    line: int  # the number of the line with the names

    @property
    def names(self) -> list[str]:
        return self.heading[1:].split()


def _find(lines: Sequence[str], word: str) -> int:
    return next((i for i, line in enumerate(lines) if line.strip().upper() == word), -1)


def _keyword(line: str) -> str:
    return "".join(line.split(None, 1)[:1]).upper()


def _blocks(lines: Sequence[str], at: int, rows: int | None, source: str) -> Iterator[_Block]:
    """Yield the blocks from the line `at` on. The header announces `rows` for each."""
    constants: dict[str, float] | None = None
    while at < len(lines):
        keyword, place = _keyword(lines[at]), f"{source}:{at + 1}"
        if keyword == "BEGIN_DB" and constants is None:
            constants = {}
        elif keyword == "END_DB" and constants is None:
            raise DataError(f"{place}: END_DB has no BEGIN_DB")
        elif constants is None or not keyword or keyword.startswith("!"):
            pass
        elif keyword in ("ICCAP_VAR", "USER_VAR"):
            try:
                _, name, value, *_ = lines[at].split(None, 3)
                constants[name] = float(value)
            except ValueError:
                raise DataError(f"{place}: expected {keyword}, a name and a number") from None
            check_limit(source, len(constants), MAX_COLUMNS, "columns")
        else:
            body, end = _body(lines, at + 1, rows, source)
            if not keyword.startswith("#") or not body:
                raise DataError(f"{place}: expected '#' with the column names, then rows")
            yield _Block(constants, lines[at].lstrip(), body, at + 1)
            constants, at = None, end
        at += 1
    if constants is not None:
        raise DataError(f"{source}: truncated: the last block has no END_DB")


def _body(
    lines: Sequence[str], start: int, rows: int | None, source: str
) -> tuple[Sequence[str], int]:
    """Return a block's rows, and the index of its END_DB."""
    # It is nearly always where the header puts it, and then no row need be looked at here.
    end = start + max(rows or 0, 0)
    if end < len(lines) and _keyword(lines[end]) == "END_DB" and not _is_blank(lines[start]):
        return lines[start:end], end
    for end in range(start, len(lines)):
        keyword = _keyword(lines[end]) if "_" in lines[end] else ""
        if keyword == "END_DB":
            return [line for line in lines[start:end] if not _is_blank(line)], end
        if keyword == "BEGIN_DB":
            raise DataError(f"{source}:{end + 1}: the block above has no END_DB")
    raise DataError(f"{source}: truncated: the last block has no END_DB")


def _is_blank(line: str) -> bool:
    return line.lstrip()[:1] in ("", "!")


def _check_blocks(blocks: Sequence[_Block], header: Header, source: str) -> None:
    expected = header.blocks
    if not blocks or (expected is not None and len(blocks) != expected):
        cause = "damaged" if len(blocks) > (expected or 0) else "truncated"
        raise DataError(
            f"{source}: {cause}: it has {len(blocks)} data blocks, and the header announces "
            f"{expected or 'some'}"
        )
    first = blocks[0]
    rows = header.rows or len(first.rows)
    names = [*first.constants, *first.names]
    check_table(source, rows * len(blocks), len(names))
    for block in blocks:
        if len(block.rows) != rows:
            raise DataError(
                f"{source}:{block.line}: truncated or damaged: this block has {len(block.rows)} "
                f"rows, and the header announces {rows}"
            )
        if block.names != first.names or block.constants.keys() != first.constants.keys():
            raise DataError(
                f"{source}:{block.line}: this block's variables differ from the first's"
            )
    if len(set(names)) < len(names):
        raise DataError(f"{source}:{first.line}: a column name is used twice")


def _bad_row(blocks: Sequence[_Block], lines: Sequence[str], source: str) -> DataError:
    for block in blocks:
        for row in block.rows:
            try:
                if not _is_blank(row) and np.loadtxt([row], comments="!").size == len(block.names):
                    continue
            except ValueError:
                pass
            line = lines.index(row, block.line) + 1
            return DataError(
                f"{source}:{line}: expected {len(block.names)} numbers, got {row.strip()!r:.80}"
            )
    return DataError(f"{source}: the rows are not numbers")


def _columns(blocks: Sequence[_Block], lines: Sequence[str], source: str) -> dict[str, Floats]:
    first = blocks[0]
    if len(first.rows[0].partition("!")[0].split()) != len(first.names):
        raise _bad_row(blocks, lines, source)
    try:
        rows = chain.from_iterable(block.rows for block in blocks)
        values = np.loadtxt(rows, comments="!", ndmin=2)
    except ValueError:
        raise _bad_row(blocks, lines, source) from None
    if len(values) != len(blocks) * len(first.rows):  # an empty line stands in a row's place
        raise _bad_row(blocks, lines, source)
    return dict(zip(first.names, values.T, strict=True)) | {
        name: np.repeat([block.constants[name] for block in blocks], len(first.rows))
        for name in first.constants
    }


def resolve_names(
    header: Header, column_map: ColumnMap, source: str, order: Sequence[str] = ()
) -> dict[str, Column]:
    """Return what each variable is. Of several on the same nodes, the first gets our name."""
    stated: dict[str, str] = {}
    for variable in header.variables:
        if variable.column in stated.values():
            stated[variable.name] = ""
        elif variable.column or variable.mode not in ("V", "I"):
            stated[variable.name] = variable.column or ""
    return column_map.resolve(
        (variable.name for variable in header.variables), source, None, stated, order
    )


def _scaled(values: Floats, column: Column) -> Floats:
    return values if column.factor == 1 else values * column.factor


def describe(
    flat: Mapping[str, Floats], header: Header, names: Mapping[str, Column], source: str
) -> Sweep:
    """Return the table under our names, with all that the header says of it."""
    ours = {name: names.get(name, Column(name)) for name in flat if name != ROW_NUMBER}
    sweep = to_sweep({c.name: _scaled(flat[name], c) for name, c in ours.items()}, source)
    inputs = {names[v.name].name: v for v in header.inputs if v.mode in ("V", "I")}
    compliance = {
        {"v": "i", "i": "v"}[name[0]] + name[1]: variable.compliance
        for name, variable in inputs.items()
        if name in DC_COLUMNS and variable.compliance
    }
    provenance = Provenance(source, header.temperature, notes=header.values)
    return replace(sweep, forced=tuple(inputs), compliance=compliance, provenance=provenance)


def assemble(table: Sweep, header: Header, z0: float = 50.0) -> Measurement:
    """Return the measurement in a table, with the header's first S output as its S-parameters."""
    table = add_voltages(table)
    outputs = [variable for variable in header.outputs if variable.mode == "S"]
    if not outputs:
        return table
    output = min(
        outputs, key=lambda variable: (variable.name != "S", "emb" in variable.name.lower())
    )
    if "emb" in output.name.lower():
        table = note(table, deembedded=output.name)
    if output.terminals != "bc" and set(output.terminals) <= set("bces"):
        table = warn(
            table,
            f"the ports of {output.name} are {' and '.join(output.nodes)}, and bjtbench takes "
            "port 1 for the base and port 2 for the collector",
        )
    return unflatten(table, z0, output.name)


def _check_variables(flat: Mapping[str, Floats], header: Header, source: str) -> None:
    present = {match[2] if (match := COMPLEX_PART.fullmatch(name)) else name for name in flat}
    for variable in header.outputs + [v for v in header.inputs if v.order]:
        if variable.name not in present:
            raise DataError(f"{source}: the header announces '{variable.name}', which has no data")


def is_mdm(file: DataFile) -> bool:
    """Tell whether this is an MDM file."""
    return _find(file.lines[:100], "BEGIN_HEADER") >= 0


def read_mdm(file: DataFile) -> Measurement:
    """Read an MDM file. Its header stays in the provenance."""
    lines, column_map, source = file.lines, file.column_map, file.source
    end = _find(lines, "END_HEADER") + 1
    if not end:
        raise DataError(f"{source}: truncated or not an MDM file: there is no END_HEADER")
    header = parse_header(lines[:end], source)
    blocks = list(_blocks(lines, end, header.rows, source))
    _check_blocks(blocks, header, source)
    flat = _columns(blocks, lines, source)
    _check_variables(flat, header, source)
    comments = parse_comments("!", lines[:end], source)
    names = resolve_names(header, column_map, source, blocks[0].names)
    table = describe(comments.restore_names(flat) if comments else flat, header, names, source)
    if comments:
        table = comments.describe(table)
    else:
        table = replace(table, provenance=replace(table.provenance, header="\n".join(lines[:end])))
        if header.temperature_is_guessed:
            kelvin = f"{header.temperature:g}"
            table = warn(
                table,
                f"TEMP is {kelvin} with no unit, and is taken as {kelvin} K. If it is in Celsius, "
                f"as IC-CAP has it, give --set temperature={kelvin}degC",
            )
    if not any(variable.mode == "S" for variable in header.outputs):
        table = add_constants(table, column_map)
    return assemble(table, header, comments.z0 if comments else 50.0)
