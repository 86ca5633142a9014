"""Two-port Touchstone files, through scikit-rf. One file holds one bias point."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...errors import DataError
from ...size_limits import check_table
from ...text import NUMBER, cut_short, ends_inside_a_number
from ...types import Complexes, NetworkSweep, Provenance, Sweep
from ..data_file import DataFile
from ..derived_columns import add_voltages
from ..metadata import format_comments, parse_comments, plain_names
from ..real_columns import flatten, note, reference_resistance, to_sweep, warn
from ..two_port import parse_options, to_s
from .stated_bias import stated_bias

_NUMBER = re.compile(NUMBER)
_OPTION_LINE = re.compile(r"#(?=.*hz\b)(?:\s*(?:[kmg]?hz|[syzhg]|ma|db|ri|r\s+[\d.]+)\b){3,4}")
_ELEMENTS = ("S11", "S21", "S12", "S22")


def format_touchstone(network: NetworkSweep) -> str:
    """Return the text of a Touchstone file of one bias point. The bias goes in the comments."""
    if (np.diff(network.frequency) <= 0).any():
        raise DataError(f"{network.name}: Touchstone needs rising frequencies. Write .csv or .mdm.")
    flat, renamed = plain_names(flatten(network.bias))
    bias = [("bias", name, values[0]) for name, values in flat.items()]
    points = ("rows", "", len(network.frequency))
    written = network.to_networks()[0].write_touchstone(
        "network", return_string=True, skrf_comment=False, form="ri"
    )
    return format_comments("!", network.bias, points, *renamed, *bias) + str(written)


def _named_elements(lines: Sequence[str]) -> list[str]:
    """Return the S-parameters that the last comment to name any lists, in its order."""
    for line in reversed(lines[:200]):
        if named := re.findall("S[12][12]", line.partition("!")[2][:500].upper()):
            return list(dict.fromkeys(named))
    return []


def _check_all_four(rows: Sequence[tuple[int, str]], lines: Sequence[str], source: str) -> None:
    """Refuse the export of some traces only, whose rows are all equally short."""
    counts = {len(row.split(None, 10)) for _, row in rows}
    if len(rows) > 1 and counts in ({3}, {5}, {7}):
        count, named = min(counts), _named_elements(lines)
        missing = [name for name in _ELEMENTS if name not in named]
        which = " and ".join(missing) if len(named) == count // 2 else "the others"
        raise DataError(
            f"{source}: its rows have {count} numbers and not nine, so it holds {count // 2} of "
            f"the four S-parameters: {which} are missing. Measure and save all four."
        )


def _network_rows(rows: Sequence[tuple[int, str]], source: str) -> tuple[int, int]:
    """Return how many lines and frequencies come before any noise parameters.

    It refuses what scikit-rf would misread, or report with no place.
    """
    count, previous = 0, -1.0
    for used, (number, row) in enumerate(rows):
        cause = "truncated" if number == rows[-1][0] else "damaged"
        words = row.split(None, 10)
        if not all(map(_NUMBER.fullmatch, words)):
            raise DataError(f"{source}:{number}: {cause}: expected numbers, got {row!r:.80}")
        if count % 9 == 0:
            if float(words[0]) <= previous:
                if len(words) == 5:  # noise parameters start again from a lower frequency
                    return used, count // 9
                raise DataError(f"{source}:{number}: {cause}: the frequencies must rise")
            previous = float(words[0])
        if count % 9 + len(words) > 9:
            raise DataError(f"{source}:{number}: the rows up to here do not have nine numbers each")
        count += len(words)
    if count % 9:
        raise DataError(f"{source}:{rows[-1][0]}: truncated: the last row is incomplete")
    return len(rows), count // 9


def _checked(lines: Sequence[str], source: str) -> list[str]:
    """Return the lines without comments and noise parameters, if they hold a whole two-port."""
    bare = [line.partition("!")[0].strip().lower() for line in lines]
    # Commas are decimal marks from a PC's locale, or separators from a spreadsheet.
    mark = " " if any("." in line for line in bare) else "."
    bare = [line.replace(",", mark).strip() for line in bare]
    pairs = (line.replace(" ", "").partition("]") for line in bare if line.startswith("["))
    keywords = {keyword: value for keyword, _, value in pairs}
    start = bare.index("[network data]") if "[network data]" in bare else 0
    end = bare.index("[noise data]") if "[noise data]" in bare else len(bare)
    rows = [(i, row) for i, row in enumerate(bare, 1) if start < i <= end and row[:1] not in "#["]
    check_table(source, len(rows), 9)
    if not rows or (keywords and "[end" not in keywords):
        raise DataError(f"{source}: truncated or not a Touchstone file: it has no rows, or no end")
    if not any(line.startswith("#") for line in bare[: rows[0][0]]):
        raise DataError(f"{source}: the option line, such as '# Hz S RI R 50', is missing")
    if keywords and (
        [line.split()[-1] for line in bare if line.startswith("[number of ports")] != ["2"]
        or keywords.get("[matrixformat", "full") != "full"
    ):
        raise DataError(f"{source}: it does not hold the full matrix of a two-port")
    _check_all_four(rows, lines, source)
    used, points = _network_rows(rows, source)
    if keywords.get("[numberoffrequencies", str(points)) != str(points):
        raise DataError(f"{source}: truncated: it has {points} frequencies, and announces more")
    if rows[-1][0] == len(lines) and "!" not in lines[-1] and ends_inside_a_number(lines):
        raise cut_short(source, lines)
    return bare[: rows[used - 1][0]]


def is_touchstone(file: DataFile) -> bool:
    """Tell whether a file is named as Touchstone 2 names them, or starts with an option line."""
    if file.suffix == ".ts":
        return True
    bare = (line[:100].partition("!")[0].strip().lower() for line in file.lines[:100])
    return bool(_OPTION_LINE.fullmatch(next(filter(None, bare), "")))


def read_s2p(file: DataFile) -> NetworkSweep:
    """Read a two-port Touchstone file."""
    from skrf.io.touchstone import Touchstone  # skrf.Network(path) would try to unpickle it

    source, lines = file.source, file.lines
    comments = parse_comments("!", lines, source)
    bare = _checked(lines, source)
    at = next(index for index, line in enumerate(bare) if line.startswith("#"))
    options = parse_options(bare[at], f"{source}:{at + 1}")
    resistance = reference_resistance(options.resistances, source)
    # scikit-rf needs the words in one order. It is told that the numbers are S-parameters, since
    # it scales the normalised Y, H and G of version 1 as if they were impedances.
    bare[at] = f"# {options.unit} s {options.form} r {resistance}"
    text = io.StringIO("\n".join(bare))
    text.name = "network.s2p"
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = Touchstone(text)
            frequency, matrices = parsed.get_sparameter_arrays()
            impedances = np.unique(np.asarray(parsed.z0))
    except Exception as error:  # its parser has no error class of its own
        raise DataError(f"{source}: not a valid Touchstone file: {error!s:.200}") from None
    z0 = reference_resistance(impedances.tolist(), source)
    is_normalised = str(parsed.version).startswith("1")
    s = to_s(matrices, options.kind, 1.0 if is_normalised else z0, source)
    if not (np.isfinite(s).all() and np.isfinite(frequency).all()):
        raise DataError(f"{source}: some of its numbers are not finite")
    bias = Sweep({}, provenance=Provenance(source))
    if comments:
        comments.check_whole(lines, len(frequency))
        point = {name: np.array([value]) for name, value in comments.numbers("bias").items()}
        bias = comments.describe(to_sweep(comments.restore_names(point), source))
    else:
        bias = _with_stated_bias(bias, s, file)
        bias = warn(bias, *_doubts(s, _named_elements(lines) if is_normalised else []))
    return NetworkSweep(frequency, s[None], bias, z0)


def _with_stated_bias(bias: Sweep, s: Complexes, file: DataFile) -> Sweep:
    """Add the bias in another program's comments, except for the sources that the user states."""
    given = {name[:2] for name in file.column_map.constants}  # vc stands for vce too
    stated = {n: v for n, v in stated_bias(file.lines, s).items() if n[:2] not in given}
    if not stated:
        return bias
    bias = replace(bias, columns={name: np.array([value]) for name, value in stated.items()})
    return add_voltages(note(bias, units_stated=" ".join(stated), bias="from the comments"))


def _doubts(s: Complexes, named: Sequence[str]) -> Iterator[str]:
    """Yield the signs that another program has not put the four S-parameters in their places."""
    if named == ["S11", "S12", "S21", "S22"] and abs(s[0, 0, 1]) > 2 * abs(s[0, 1, 0]):
        yield (
            "a comment lists S12 before S21, but the format has S21 first, and S12 is the larger "
            "as it is read. The two pairs of columns seem to be swapped"
        )
    if s[:, :, 0].any(axis=0).all() and not s[:, :, 1].any():
        yield "S12 and S22 are all zero, so they were not measured"
