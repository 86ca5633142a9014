"""Reading IC-CAP MDM files."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ...errors import DataError
from ...text import split_lines
from ...types import DC_COLUMNS, Floats, Measurement, Provenance, Sweep
from ..column_map import Column, ColumnMap
from ..data_file import DataFile
from ..derived_columns import add_constants, add_voltages
from ..metadata import parse_comments
from ..real_columns import COMPLEX_PART, note, to_sweep, unflatten, warn
from .blocks import keyword_lines, read_blocks
from .header import Header, parse_header

ROW_NUMBER = "bjtbench_row"  # the input of a file whose rows follow no sweep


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
    return any(line.strip().upper() == "BEGIN_HEADER" for line in file.lines[:100])


def read_mdm(file: DataFile) -> Measurement:
    """Read an MDM file. Its header stays in the provenance."""
    text, column_map, source = file.text, file.column_map, file.source
    keywords = keyword_lines(text, 0, source)
    end = next((end for words, _, end in keywords if words == ["END_HEADER"]), None)
    if end is None:
        raise DataError(f"{source}: truncated or not an MDM file: there is no END_HEADER")
    lines = split_lines(text[:end].removesuffix("\n"), source)
    header = parse_header(lines, source)
    flat = read_blocks(text, end, header, source)
    _check_variables(flat, header, source)
    comments = parse_comments("!", lines, source)
    names = resolve_names(header, column_map, source, list(flat))
    table = describe(comments.restore_names(flat) if comments else flat, header, names, source)
    if comments:
        table = comments.describe(table)
    else:
        table = replace(table, provenance=replace(table.provenance, header="\n".join(lines)))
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
