"""The errors that bjtbench raises on purpose. Anything else is a bug."""

from collections.abc import Iterable
from difflib import get_close_matches


class BjtbenchError(Exception):
    """Base class. The text names the file, the place and the cause, and is fit to show a user."""

    warnings: tuple[str, ...] = ()  # what was already in doubt, and may explain the error


class UsageError(BjtbenchError):
    """A bad argument, setting, sequence, station or config. Nothing was measured."""


class DataError(BjtbenchError):
    """A data file that is damaged, ambiguous or implausible, or that cannot be written."""


def suggest(word: object, choices: Iterable[str]) -> str:
    """Return a sentence naming the closest choice, or all of them when none is close."""
    by_lower = {choice.lower(): choice for choice in choices}
    if close := get_close_matches(str(word).lower(), by_lower, n=1):
        return f"Did you mean '{by_lower[close[0]]}'?"
    return f"Choose from: {', '.join(by_lower.values())}." if by_lower else "There are none."
