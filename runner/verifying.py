"""A card's circuit checks, from files and into a folder."""

from collections.abc import Iterable
from pathlib import Path

from .analysis import conclude
from .folder import RunFolder
from .outcomes import Outcome
from .reextract import output_folder, read_all


def verify_card(
    card: str | Path, data: Iterable[str | Path] = (), *, out: str | Path | None = None
) -> RunFolder:
    """Check a card in ngspice, against `data` (files or folders) and in two circuits."""
    from ..verification import verify

    measurements = [measurement for path in data for measurement in read_all(Path(path))]
    result = verify(Path(card), measurements)
    origins = [measurement.provenance for measurement in measurements]
    record = {
        "inputs": [str(card), *(origin.source for origin in origins)],
        "simulated": any(origin.simulated for origin in origins),
    }
    folder = RunFolder(output_folder(out, "verify", record))
    conclude(folder, [Outcome("verify", result)])
    return folder
