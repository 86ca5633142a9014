"""Two-port Touchstone files, through scikit-rf. One file holds one bias point."""

import io
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .comments import format_comments, parse_comments
from .errors import DataError
from .flat import flatten, to_sweep
from .limits import check_table
from .text import NUMBER, ends_inside_a_number, read_lines
from .types import NetworkSweep, Provenance, Sweep

_ROW = re.compile(rf"{NUMBER}(?:\s+{NUMBER})*")


def format_touchstone(network: NetworkSweep) -> str:
    """Return the text of a Touchstone file of one bias point. The bias goes in the comments."""
    bias = [("bias", name, values[0]) for name, values in flatten(network.bias).items()]
    points = ("rows", "", len(network.frequency))
    written = network.to_networks()[0].write_touchstone(
        "network", return_string=True, skrf_comment=False, form="ri"
    )
    return format_comments("!", network.bias, points, *bias) + str(written)


def _check_rows(lines: Sequence[str], source: str) -> None:
    """Refuse what scikit-rf would misread, or report without its place."""
    bare = [line.partition("!")[0].strip() for line in lines]
    rows = [(i, line) for i, line in enumerate(bare, 1) if line and line[0] not in "#["]
    check_table(source, len(rows), 9)
    if not rows:
        raise DataError(f"{source}: truncated or not a Touchstone file: it has no rows of numbers")
    if not any(line.startswith("#") for line in bare):
        raise DataError(f"{source}: the option line, such as '# Hz S RI R 50', is missing")
    keywords = [line.lower() for line in bare if line.startswith("[")]
    if keywords and "[end]" not in keywords:
        raise DataError(f"{source}: truncated: there is no [End]")
    count = 0
    for number, row in rows:
        words = len(row.split())
        noise = count % 9 == 0 and words == 5 and count > 0 and _starts_noise(rows, number)
        if noise:
            break
        if not _ROW.fullmatch(row):
            cause = "truncated" if number == rows[-1][0] else "damaged"
            raise DataError(f"{source}:{number}: {cause}: expected numbers, got {row!r:.80}")
        if not keywords and count % 9 + words > 9:
            raise DataError(f"{source}:{number}: the rows up to here do not have nine numbers each")
        count += words
    if not keywords and count % 9:
        raise DataError(f"{source}:{rows[-1][0]}: truncated: the last row is incomplete")
    if not keywords and "!" not in lines[-1] and ends_inside_a_number(lines):
        raise DataError(
            f"{source}:{len(lines)}: truncated inside its last number. If the file is whole, "
            "add a line end."
        )


def _starts_noise(rows: Sequence[tuple[int, str]], number: int) -> bool:
    """Noise parameters follow the S-parameters, and start again from a lower frequency."""
    index = next(i for i, row in enumerate(rows) if row[0] == number)
    before, here = rows[index - 1][1].split(), rows[index][1].split()
    return len(before) == 9 and bool(_ROW.fullmatch(here[0])) and float(here[0]) < float(before[0])


def read_touchstone(path: Path) -> NetworkSweep:
    """Read a two-port Touchstone file."""
    from skrf.io.touchstone import Touchstone  # skrf.Network(path) would try to unpickle it

    source, lines = str(path), read_lines(path)
    _check_rows(lines, source)
    text = io.StringIO("\n".join(line.partition("!")[0].strip() for line in lines))
    text.name = "network.ts" if path.suffix.lower() == ".ts" else "network.s2p"
    try:
        with warnings.catch_warnings(action="ignore"):
            file = Touchstone(text)
            frequency, s = file.get_sparameter_arrays()
            z0 = np.unique(np.asarray(file.z0))
    except Exception as error:  # its parser has no error class of its own
        raise DataError(f"{source}: not a valid Touchstone file: {error!s:.200}") from None
    if s.shape[1:] != (2, 2) or not np.isfinite(s).all():
        raise DataError(f"{source}: it does not hold a two-port's finite S-parameters")
    if len(z0) != 1 or z0[0].imag or not z0[0].real > 0:
        raise DataError(f"{source}: both ports must have the same positive reference resistance")
    bias = Sweep({}, provenance=Provenance(source))
    if comments := parse_comments("!", lines, source):
        if len(frequency) < (rows := comments.number("rows", 0)):
            raise DataError(f"{source}: truncated: it has {len(frequency)} of {rows:.0f} rows")
        point = {name: np.array([value]) for name, value in comments.numbers("bias").items()}
        bias = comments.describe(to_sweep(point, source))
    return NetworkSweep(frequency, s[None], bias, float(z0[0].real))
