"""A card's circuit checks, from files and into a folder."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from ...measurements import UsageError
from ...measurements.files import Reader
from ...measurements.text import read_lines
from ..storage.folder import RunFolder
from ..storage.method_results import MethodResult
from ..storage.records import RunRecord
from .extract_files import existing, output_folder, with_warnings
from .sequence_methods import save_results


def verify_card(
    card: str | Path,
    data: Iterable[str | Path] = (),
    *,
    out: str | Path | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | Iterable[str] | None = None,
) -> RunFolder:
    """Check a card in ngspice, against `data` (files or folders) and in two circuits."""
    from ...verification import verify

    if any(re.match(r"(?i)\.subckt dut .*\bnx=", line) for line in read_lines(Path(card))):
        raise UsageError(
            f"{card}: this is a library over sizes, and 'verify' takes one device's card. The "
            "library's own report compares it with each device."
        )
    paths = [existing(Path(path)) for path in data]
    reader = Reader(columns, sheet, several=len(paths) > 1 or any(map(Path.is_dir, paths)))
    measurements = [measurement for path in paths for measurement in reader.read_all(path)]
    warnings = reader.finish()
    outcome = with_warnings(MethodResult("verify", verify(Path(card), measurements)), warnings)
    origins = [measurement.provenance for measurement in measurements]
    record = RunRecord(
        inputs=[str(card), *(str(reader.path_of(origin.source)) for origin in origins)],
        columns=reader.columns,
        sheets=reader.sheets,
        simulated=any(origin.simulated for origin in origins),
    )
    folder = RunFolder(output_folder(out, "verify", record))
    save_results(folder, [outcome])
    return folder
