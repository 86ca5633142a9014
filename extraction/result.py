"""What a method returns: parameters, warnings, the points that it used, and its plots as data."""

from collections.abc import Generator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

from ..measurements.errors import BjtbenchError
from ..measurements.types import Floats


class ExtractionError(BjtbenchError):
    """The data cannot support a result. The text gives the cause."""


@contextmanager
def keeping(warnings: Sequence[str]) -> Generator[None]:
    """Add `warnings` to any refusal inside. A list counts as it stands at the refusal."""
    try:
        yield
    except BjtbenchError as error:
        error.warnings = tuple(dict.fromkeys([*error.warnings, *warnings]))
        raise


@dataclass(frozen=True)
class Parameter:
    """A value in SI units with its standard uncertainty; a paper's estimate may have none.

    With `bound`, the true value lies above (``lower``) or below (``upper``) the one given.
    """

    value: float
    sigma: float | None
    unit: str
    bound: Literal["lower", "upper"] | None = None


@dataclass(frozen=True)
class Selection:
    """Which rows of one measurement a method used, and why it left out the others."""

    source: str
    role: str
    used: tuple[int, ...]
    left_out: Mapping[str, tuple[int, ...]] = field(default_factory=dict)  # rows, by reason


@dataclass(frozen=True)
class Axis:
    """A plot axis. Values are SI; the drawing chooses the prefix."""

    label: str
    unit: str = ""
    log: bool = False


@dataclass(frozen=True, eq=False)
class Series:
    """One curve. Series that share a `group` share a colour; a NaN breaks a line.

    ``measured`` and ``masked`` are drawn as points, the other kinds as lines. ``extrapolated``
    is the model beyond the range in which it was fitted.
    """

    label: str
    x: Floats
    y: Floats
    kind: Literal["measured", "masked", "fit", "extrapolated", "paper"] = "measured"
    group: str = ""
    error: Floats | None = None  # standard uncertainty of y


@dataclass(frozen=True)
class Plot:
    """A description of one figure. `name` is unique within the method and fit for a file name."""

    name: str
    title: str
    x: Axis
    y: Axis
    series: tuple[Series, ...]
    window: tuple[float, float] | None = None  # the fitted range of x
    residuals: tuple[Series, ...] = ()  # model against measurement in percent, drawn below
    section: str = ""  # a heading that it shares with like plots
    construction: bool = False  # it only shows how a paper reads its value off, so is folded away
    smith: bool = False  # x and y are the real and imaginary parts of a reflection coefficient


@dataclass(frozen=True)
class CurveError:
    """How far a card is from one kind of curve, as an RMS over its fitted points."""

    curves: str  # such as "Forward Gummel plot"
    quantity: str  # such as "IC"
    rms: float
    unit: str  # "%" for a relative error, or "V"
    points: int


@dataclass(frozen=True)
class Result:
    """One method's findings. The best estimate is ``TR``, the paper's own ``TR_paper``."""

    parameters: Mapping[str, Parameter]
    warnings: tuple[str, ...] = ()
    plots: tuple[Plot, ...] = ()
    selections: tuple[Selection, ...] = ()
    notes: tuple[str, ...] = ()  # facts that are no cause for doubt: windows, polarity, ranges
    card: str | None = None  # the text of model.lib
    curve_errors: tuple[CurveError, ...] = ()  # of the card
