"""Checking a step's search, its early stop, and the results that it takes levels from."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from ...instruments.protocols import Force
from ...measurements.errors import suggest
from ...measurements.types import TERMINALS
from ...measurements.units import format_quantity
from ..schema.decisions import FromResult, Search, StopWhen, column_unit
from ..schema.expansion import Origin
from ..schema.results import Known
from ..schema.sequence import Bias, Dc, Span
from .levels import Drive, forced_level, level_key, scaled

MAX_READINGS = 12  # in one search
TOLERANCE = 0.005  # of a search's target
USUAL_READINGS = 5  # for the forecast

_TERMINAL = {terminal[0]: terminal for terminal in TERMINALS}


@dataclass(frozen=True)
class SearchPlan:
    """Move one SMU, and those that follow it, until `column` reads `target`."""

    terminal: str
    channel: int
    start: float
    stop: float
    column: str
    target: float
    followers: Mapping[int, Span[float]]  # by channel

    def forces(self, forces: Sequence[Force], level: float) -> list[Force]:
        """Return a point's sources with the searched one at `level`."""
        levels = {channel: scaled(span, level) for channel, span in self.followers.items()}
        levels[self.channel] = level
        return [replace(force, level=levels.get(force.channel, force.level)) for force in forces]


def plan_search(
    bias: Bias,
    wired: Mapping[str, Drive],
    channels: Mapping[str, int],
    grounded: Collection[str],
    at: Origin,
) -> SearchPlan | None:
    """Return the step's search, if it has one that can succeed."""
    levels = {terminal: forced_level(bias.sources[terminal])[1] for terminal in wired}
    searches = {terminal: level for terminal, level in levels.items() if isinstance(level, Search)}
    if not searches:
        return None
    (terminal, search), *others = searches.items()
    if others:
        raise at.error(f"the {terminal} is searched too, and a step has one search", others[0][0])
    ((column, target),) = search.search.items()
    at = at.below(terminal).below(wired[terminal].key).below("search")
    _check_reading(column, target * (1 + TOLERANCE), wired, grounded, at)
    followers = {t: s for t, s in levels.items() if isinstance(s, Span) and s.follow == terminal}
    involved = [_TERMINAL[letter] for letter in column[1:]]
    is_read = any(t in wired and wired[t].quantity != column[0] for t in involved)
    if not is_read and not {terminal, *followers} & set(involved):
        raise at.error(f"this step forces {column}, so no search can change it", column)
    by_channel = {channels[follower]: span for follower, span in followers.items()}
    return SearchPlan(
        terminal, channels[terminal], search.start, search.to, column, target, by_channel
    )


def check_stop(
    stop: StopWhen | None, wired: Mapping[str, Drive], grounded: Collection[str], at: Origin
) -> None:
    """Refuse a `stop_when` that could never act."""
    for column, magnitude in stop.items() if isinstance(stop, dict) else ():
        _check_reading(column, magnitude, wired, grounded, at.below("stop_when"))


def _check_reading(
    column: str, value: float, wired: Mapping[str, Drive], grounded: Collection[str], at: Origin
) -> None:
    terminals = [_TERMINAL[letter] for letter in column[1:]]
    for terminal in terminals:
        if terminal not in wired and not (terminal in grounded and column.startswith("v")):
            raise at.error(f"{column} is not read: no SMU is on the {terminal} here", column)
    drive = wired.get(terminals[0]) if len(terminals) == 1 else None
    if drive and drive.quantity != column[0] and abs(value) > drive.compliance:
        limit = format_quantity(drive.compliance, column_unit(column))
        message = f"the {terminals[0]}'s compliance of {limit} keeps {column} from reaching this"
        raise at.error(f"{message}. Raise it, or lower this.", column)


def result_levels(bias: Bias) -> dict[str, FromResult[float]]:
    """Return the levels that come from results, by terminal."""
    levels = {terminal: forced_level(source)[1] for terminal, source in bias.sources.items()}
    return {terminal: level for terminal, level in levels.items() if isinstance(level, FromResult)}


def describe_decisions(bias: Bias) -> list[str]:
    """Return a line for each thing that the step decides while it runs."""

    def targets(values: Mapping[str, float]) -> str:
        return " or ".join(f"{c} {format_quantity(v, column_unit(c))}" for c, v in values.items())

    lines = []
    for terminal, source in bias.sources.items():
        if isinstance(level := forced_level(source)[1], Search):
            lines.append(f"the {terminal} is searched for {targets(level.search)}")
        elif isinstance(level, FromResult):
            lines.append(f"the {terminal}'s level comes from {level.result}")
    if isinstance(bias, Dc) and (stop := bias.stop_when):
        lines.append(f"stops at {stop if isinstance(stop, str) else targets(stop)}")
    return lines


def check_results(
    bias: Bias, known: Mapping[str, Known], measured: Collection[str], at: Origin
) -> None:
    """Refuse a level from a result that is in another unit, or needs more than `measured`."""
    for terminal, level in result_levels(bias).items():
        key, name = level_key(bias.sources[terminal]), level.result
        place, unit = (terminal, key, "result"), "V" if key == "voltage" else "A"
        if name not in known:
            raise at.error(f"there is no result {name!r:.60}. {suggest(name, known)}", *place)
        if known[name].unit != unit:
            found = f"in {known[name].unit}" if known[name].unit else "a plain number"
            raise at.error(f"{name} is {found}, and this level is in {unit}", *place)
        if later := sorted(known[name].steps - set(measured)):
            message = f"{name} needs the step '{later[0]}', which is not measured before this one"
            raise at.error(message, *place)
