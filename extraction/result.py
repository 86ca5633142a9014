"""What a method returns: parameters, warnings, the points that it used, and its plots as data."""

from collections.abc import Generator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal

from ..measurements.errors import BjtbenchError
from ..measurements.types import Floats
from ..measurements.units import format_quantity

if TYPE_CHECKING:
    import pandas

_SHOWN = 3  # parameters in the one line that a result prints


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

    def __repr__(self) -> str:
        shown = [
            f"{name} {_in_words(p)}"
            for name, p in self.parameters.items()
            if not name.endswith("_paper")
        ]
        if len(shown) > _SHOWN:
            shown[_SHOWN:] = [f"{len(shown) - _SHOWN} more"]
        counts = f"warnings: {len(self.warnings)}, plots: {len(self.plots)}"
        return f"<Result: {', '.join(shown) or 'no parameters'}; {counts}>"

    def _repr_html_(self) -> str:
        return _notebook().result_html(self)

    def to_pandas(self) -> "pandas.DataFrame":
        """Return a row for each parameter, by name, with its value, sigma, unit and bound."""
        import pandas

        rows = [vars(parameter) for parameter in self.parameters.values()]
        names = pandas.Index(list(self.parameters), name="parameter")
        return pandas.DataFrame(rows, index=names, columns=["value", "sigma", "unit", "bound"])

    def plot(self, name: str | None = None, ax: Any = None) -> Any:
        """Draw the plots, or the one of that `name`, and return the matplotlib figure.

        With `ax`, the named plot or else the first is drawn on those axes.
        """
        return _notebook().plot_result(self, name, ax)


def _notebook() -> Any:
    """Load the drawing code, which lies above extraction and which only these two methods need."""
    return import_module("..reports.notebook", __package__)


def _in_words(parameter: Parameter) -> str:
    sign = {"lower": ">", "upper": "<", None: "="}[parameter.bound]
    text = f"{sign} {format_quantity(parameter.value, parameter.unit)}"
    if parameter.sigma is None:
        return text
    if parameter.value and parameter.sigma < abs(parameter.value):
        return f"{text} +/- {float(f'{100 * parameter.sigma / abs(parameter.value):.2g}'):g} %"
    return f"{text} +/- {format_quantity(parameter.sigma, parameter.unit, 2)}"
