"""A card's circuit checks, from files and into a folder."""

from collections.abc import Iterable
from pathlib import Path

from ..storage.folder import RunFolder
from ..storage.method_results import MethodResult
from ..storage.records import RunRecord
from .extract_files import output_folder, read_all
from .sequence_methods import save_results


def verify_card(
    card: str | Path, data: Iterable[str | Path] = (), *, out: str | Path | None = None
) -> RunFolder:
    """Check a card in ngspice, against `data` (files or folders) and in two circuits."""
    from ...verification import verify

    measurements = [measurement for path in data for measurement in read_all(Path(path))]
    result = verify(Path(card), measurements)
    origins = [measurement.provenance for measurement in measurements]
    record = RunRecord(
        inputs=[str(card), *(origin.source for origin in origins)],
        simulated=any(origin.simulated for origin in origins),
    )
    folder = RunFolder(output_folder(out, "verify", record))
    save_results(folder, [MethodResult("verify", result)])
    return folder
