"""TR and BR from their apparent values at several biases, or the bounds that those allow."""

from dataclasses import dataclass

import numpy as np

from ...measurements.types import Floats, Mask
from ...measurements.units import format_quantity
from ..result import Parameter
from ..screening.biases import middle
from .bias_trend import constant_term
from .reverse_h21 import Response

_FEWEST = 4  # biases, for three terms
_LOOSEST = 0.15  # a less certain extrapolation says no more than the bound does
# Depletion charge and high injection follow 1/IE and IE only roughly. On VBIC, HICUM and
# distributed devices, the correction for them is good to this part of itself.
_CORRECTION_ERROR = 0.3


@dataclass(frozen=True)
class Point:
    """One usable bias, with the signs of an NPN; what was not recorded is NaN.

    A parasitic transistor adds to IB but not to IC. So h21 shows IE less the parasitic's current.
    """

    response: Response
    vbc: float
    vbe: float
    ie: float
    parasitic: float  # dIS/dIE

    @property
    def own_share(self) -> float:
        """The part of dIE that h21 shows, which a usable bias keeps above zero."""
        return max(1 - self.parasitic, 0.1)

    @property
    def tr(self) -> float:
        """The apparent TR: the change of all charge over the change of IE."""
        return self.response.tr * self.own_share

    @property
    def br(self) -> float:
        """The apparent BR, dIE/dIB."""
        return self.response.br / self.own_share


@dataclass(frozen=True, eq=False)
class Estimate:
    """A result, with the fitted apparent values if it was extrapolated; NaN where not fitted."""

    parameter: Parameter
    warnings: tuple[str, ...] = ()
    fitted: Floats | None = None


def _before_high_injection(points: list[Point]) -> Mask:
    """Return the biases up to where the apparent TR has risen by half from its minimum.

    If those are too few to show how it bends, they go on to where it has trebled.
    """
    tr = np.array([point.tr for point in points])
    index = np.arange(len(points))
    risen, trebled = (
        index[(index > np.argmin(tr)) & (tr > factor * tr.min())].min(initial=len(points))
        for factor in (1.5, 3)
    )
    return index < max(risen, min(trebled, _FEWEST + 1), _FEWEST)


def _spans_a_trend(ie: Floats) -> bool:
    return bool(len(ie) >= _FEWEST and np.all(ie > 0) and ie.max() > 5 * ie.min())


def transit_time(points: list[Point], early: Floats) -> Estimate:
    """Return TR from biases in rising order. `early` is the Early factor at each."""
    used = _before_high_injection(points)
    near, x = [point for point, use in zip(points, used, strict=True) if use], early[used]
    ie, tr, sigma = np.array([(p.ie, p.tr, p.response.tr_sigma) for p in near]).T
    lowest = int(np.argmin(tr))
    least = tr[lowest] * x[lowest]
    if any(_is_distributed(p.response, k >= lowest) for k, p in enumerate(near)):
        return _lower_bound(
            points,
            "h21 has no single pole, as in a thick epilayer, where a signal reaches only part of "
            "the stored charge",
        )

    def upper_bound(cause: str) -> Estimate:
        text = f"TR is the smallest apparent value, an upper bound: {cause}."
        return Estimate(Parameter(least, sigma[lowest], "s", "upper"), (text,))

    if not _spans_a_trend(ie):
        return upper_bound(
            f"removing depletion charge takes {_FEWEST} biases over a fivefold range of current, "
            "with their DC currents"
        )
    has_minimum = ie[lowest] < ie.max() / 1.1  # a repeat of the last bias is no rise
    if not has_minimum and not near[-1].response.shows_zero:
        return upper_bound(
            "it never flattens, and includes the delay in the series resistances because the band "
            "ends below the zero of h21. Sweep to a higher frequency"
        )
    before = np.flatnonzero(ie < ie.max() / 1.5)[-1]
    fall = np.log(tr[before] / tr[-1]) / np.log(ie[-1] / ie[before])
    # Depletion charge makes ln(TR) fall with ln(IE) at the rate of its own share.
    if not has_minimum and fall > max(0.1, _depletion_share(near, -1)):
        return _lower_bound(
            near,
            "The apparent TR never flattens, and falls faster than depletion charge explains, as "
            "when a lightly doped collector is in high injection",
        )
    # The junction capacitance grows with VBC, so with ln(IE); high injection bends over.
    distinct = 1 + np.sum(np.diff(np.log(ie)) > 0.05)  # a repeated bias shows no more of the bend
    bends = [np.log(ie / middle(ie)) / ie, ie**2] if distinct > _FEWEST else []
    trend = constant_term(tr * x, sigma, [1 / ie, ie], bends)
    error = np.hypot(trend.sigma, _CORRECTION_ERROR * (least - trend.value))
    if not error < _LOOSEST * trend.value:
        return upper_bound(
            "depletion charge and high injection hide the transit time. Take finer steps around "
            "the minimum"
            if has_minimum
            else "it never flattens, so depletion charge hides the transit time. Raise VBC further"
        )
    warnings = []
    if (lowest == 0 or not has_minimum) and least > 1.1 * trend.value:
        warnings.append(
            f"TR is extrapolated from the {'highest' if lowest else 'lowest'} usable bias, which "
            f"still reads {format_quantity(least, 's', 3)}. Widen the range of VBC."
        )
    fitted = np.full(len(points), np.nan)
    fitted[used] = trend.fitted / x
    return Estimate(Parameter(trend.value, error, "s"), tuple(warnings), fitted)


def _is_distributed(response: Response, may_crowd: bool) -> bool:
    """Return whether the charge lags behind the junction, as it does in a thick epilayer.

    From the minimum of the apparent TR on, a crowded base also bends h21, by up to 5 %. That
    leaves the delay at low frequency above the fitted TR.
    """
    crowded = may_crowd and response.delay > response.tr
    return response.shows_zero and response.misfit > (0.07 if crowded else 0.03)


def _depletion_share(points: list[Point], index: int) -> float:
    """Return the most of one bias's delay that can be depletion charge; NaN without currents.

    That is if the lowest bias shows nothing else, and the capacitance doubles from there.
    """
    first, point = points[0], points[index]
    return 2 * first.response.delay * first.ie / (point.response.delay * point.ie)


def _lower_bound(points: list[Point], cause: str) -> Estimate:
    """Return the least delay at low frequency, less all that could be depletion charge."""
    lowest = min(range(len(points)), key=lambda k: points[k].response.delay)
    point, share = points[lowest], _depletion_share(points, lowest)
    delay = point.response.delay * point.own_share
    if share < 0.5:
        bound = Parameter(delay * (1 - share), point.response.tr_sigma, "s", "lower")
        return Estimate(bound, (f"{cause}. TR is a lower bound of its value at low current.",))
    # A signal reaches at least half of the charge, and the delay may be half depletion charge.
    text = f"{cause}. TR is a rough value; sweep VBC over a wider range, and record the currents."
    return Estimate(Parameter(delay, delay / 2, "s"), (text,))


def reverse_gain(points: list[Point], early: Floats) -> Estimate:
    """Return BR. Recombination and high injection both lower the gain, so its peak bounds BR."""
    ie, br, sigma = np.array([(p.ie, p.br, p.response.br_sigma) for p in points]).T
    br, used = br / early, _before_high_injection(points)
    top = int(np.argmax(br - 2 * sigma))

    def lower_bound(*warnings: str) -> Estimate:
        return Estimate(Parameter(br[top], sigma[top], "", "lower"), warnings)

    if not _spans_a_trend(ie[used]):
        return lower_bound()
    ie, loss = ie[used], 1 / br[used]
    # Recombination in the junction adds IE^(1/NC - 1) to 1/BR. Here NC is 2, 1.25 or 1.1.
    trend = constant_term(loss, (sigma / br**2)[used], [ie], [ie**-0.5, ie**-0.2, ie**-0.1, ie**2])
    error = np.hypot(trend.sigma, _CORRECTION_ERROR * (1 / br[top] - trend.value))
    if not error < _LOOSEST * trend.value:
        return lower_bound(
            "BR is the largest gain seen, a lower bound: recombination in the junction or high "
            "injection hides SPICE's ideal value. TR is not affected."
        )
    return Estimate(Parameter(1 / trend.value, error / trend.value**2, ""))
