"""Two-port Touchstone files, through scikit-rf. One file holds one bias point."""

import io
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...errors import DataError
from ...size_limits import check_table
from ...text import NUMBER, cut_short, ends_inside_a_number, read_lines
from ...types import NetworkSweep, Provenance, Sweep
from ..data_file import DataFile
from ..metadata import format_comments, parse_comments, plain_names
from ..real_columns import flatten, reference_resistance, to_sweep

_NUMBER = re.compile(NUMBER)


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


def _count_points(rows: Sequence[tuple[int, str]], source: str) -> int:
    """Count the frequencies, and refuse what scikit-rf would misread or report with no place."""
    count, previous = 0, -1.0
    for number, row in rows:
        cause = "truncated" if number == rows[-1][0] else "damaged"
        words = row.split(None, 10)
        if not all(map(_NUMBER.fullmatch, words)):
            raise DataError(f"{source}:{number}: {cause}: expected numbers, got {row!r:.80}")
        if count % 9 == 0:
            if float(words[0]) <= previous:
                if len(words) == 5:  # noise parameters start again from a lower frequency
                    break
                raise DataError(f"{source}:{number}: {cause}: the frequencies must rise")
            previous = float(words[0])
        if count % 9 + len(words) > 9:
            raise DataError(f"{source}:{number}: the rows up to here do not have nine numbers each")
        count += len(words)
    if count % 9:
        raise DataError(f"{source}:{rows[-1][0]}: truncated: the last row is incomplete")
    return count // 9


def _checked(lines: Sequence[str], source: str) -> list[str]:
    """Return the lines without their comments, once they are seen to hold a whole two-port."""
    bare = [line.partition("!")[0].strip().lower() for line in lines]
    if not any("." in line for line in bare):  # saved by a program that follows the PC's locale
        bare = [line.replace(",", ".") for line in bare]
    pairs = (line.replace(" ", "").partition("]") for line in bare if line.startswith("["))
    keywords = {keyword: value for keyword, _, value in pairs}
    start = bare.index("[network data]") if "[network data]" in bare else 0
    rows = [(i, row) for i, row in enumerate(bare, 1) if i > start and row and row[0] not in "#["]
    check_table(source, len(rows), 9)
    if not rows or (keywords and "[end" not in keywords):
        raise DataError(f"{source}: truncated or not a Touchstone file: it has no rows, or no end")
    if not any(line.startswith("#") for line in bare):
        raise DataError(f"{source}: the option line, such as '# Hz S RI R 50', is missing")
    if keywords and (
        [line.split()[-1] for line in bare if line.startswith("[number of ports")] != ["2"]
        or keywords.get("[matrixformat", "full") != "full"
    ):
        raise DataError(f"{source}: it does not hold the full matrix of a two-port")
    points = str(_count_points(rows, source))
    if keywords.get("[numberoffrequencies", points) != points:
        raise DataError(f"{source}: truncated: it has {points} frequencies, and announces more")
    if rows[-1][0] == len(lines) and "!" not in lines[-1] and ends_inside_a_number(lines):
        raise cut_short(source, lines)
    return bare


def is_touchstone_2(file: DataFile) -> bool:
    """Tell whether a file is named as Touchstone 2 names them."""
    return file.suffix == ".ts"


def read_s2p(file: DataFile) -> NetworkSweep:
    """Read a two-port Touchstone file that the user named."""
    return read_touchstone(file.path)


def read_touchstone(path: Path) -> NetworkSweep:
    """Read a two-port Touchstone file."""
    from skrf.io.touchstone import Touchstone  # skrf.Network(path) would try to unpickle it

    source, lines = str(path), read_lines(path)
    comments = parse_comments("!", lines, source)
    text = io.StringIO("\n".join(_checked(lines, source)))
    text.name = "network.s2p"
    try:
        with warnings.catch_warnings(action="ignore"):
            file = Touchstone(text)
            frequency, s = file.get_sparameter_arrays()
            z0 = np.unique(np.asarray(file.z0))
    except Exception as error:  # its parser has no error class of its own
        raise DataError(f"{source}: not a valid Touchstone file: {error!s:.200}") from None
    if not (np.isfinite(s).all() and np.isfinite(frequency).all()):
        raise DataError(f"{source}: some of its numbers are not finite")
    bias = Sweep({}, provenance=Provenance(source))
    if comments:
        comments.check_whole(lines, len(frequency))
        point = {name: np.array([value]) for name, value in comments.numbers("bias").items()}
        bias = comments.describe(to_sweep(comments.restore_names(point), source))
    return NetworkSweep(frequency, s[None], bias, reference_resistance(z0.tolist(), source))
