"""``decisions.json``: what a run decided at one site, so that a resumed run does not ask again."""

from pathlib import Path

from .folder import read_json, write_json
from .records import Stored

DECISIONS = "decisions.json"


class GoalOutcome(Stored):
    """How an ``until`` ended."""

    met: bool
    text: str


class Decisions(Stored):
    """A folder without the file has the defaults."""

    until: dict[str, GoalOutcome] = {}  # by the index of the ``extract`` entry
    skipped: list[str] = []  # the steps that ``stop_on_fail`` left out
    failure: str = ""  # the limit that failed before them

    @property
    def warnings(self) -> list[str]:
        """What a reader of the results must be told."""
        texts = [outcome.text for outcome in self.until.values() if not outcome.met]
        if self.skipped:
            texts.append(f"Not measured, after a failed limit: {', '.join(self.skipped)}.")
        return texts


def read_decisions(folder: Path) -> Decisions:
    """Return what was decided in a run's or a site's folder."""
    path = folder / DECISIONS
    return Decisions.from_json(read_json(path), path) if path.exists() else Decisions()


def add_decisions(folder: Path, **changes: object) -> None:
    """Save more decisions."""
    write_json(folder / DECISIONS, read_decisions(folder).replace(**changes).to_json())
