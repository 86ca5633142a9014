"""The current gain of a high-voltage transistor whose collector is flooded with carriers.

Above the current I0, a width x' of the lightly doped collector holds as many holes as electrons.
Their density falls as sinh((x' - x)/La), with La^2 = 2 D tau/(1 + b), where D is the diffusion
coefficient of the collector's majority carriers and b is D over that of the others. With u = x'/La,

    1/hFE = 1/hFE0 + (1 + 1/hFE0) (cosh u - 1)/(1 + b) + IC (La sinh u/W)^2/(Q hFE0)

The second term recombines in the collector. The third is injected into the emitter, and goes as
the square of the density at the junction. For x' << La the profile is straight, and this becomes
equation 1 of Kumar and Bhat (1990).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .physics import CHARGE

SILICON_PERMITTIVITY = 1.036e-10  # F/m
_ELECTRONS_OVER_HOLES = 3.0  # mobilities in lightly doped silicon: 1414 and 470 cm^2/(V s)


def mobility_ratio(polarity: int) -> float:
    """Return b for the silicon collector of an NPN (+1) or a PNP (-1)."""
    return _ELECTRONS_OVER_HOLES**polarity


def knee_current(width: float, area: float, gummel_number: float, diffusion: float) -> float:
    """Return Q = 4 q G D^2 A/W^2, Kumar and Bhat's equation 13."""
    return 4 * CHARGE * gummel_number * diffusion**2 * area / width**2


class QuasiSaturation(NamedTuple):
    """The equation's constants. Currents may be complex, for derivatives by a complex step."""

    active: float  # 1/hFE0
    recombination: float  # (1 + 1/hFE0) W^2/(4 D tau)
    injection: float  # 1/(Q hFE0)
    onset: Any  # I0
    space_charge: Any = 0.0  # VCE over twice the voltage that depletes the whole collector
    mobility_ratio: float | None = None  # b; without it the profile is straight

    def modulated(self, ic: NDArray[Any]) -> NDArray[Any]:
        """Return x'/W.

        The rest of the collector bears VCE. By Ohm's law its share of W is I0/IC, but as it
        narrows, the carriers' own charge limits the current (Mott and Gurney). The sum of the
        cubes has the first correction to Ohm's law right, and is 10 % wide in the other limit.
        """
        ohmic = self.onset / ic
        share = 1 - (ohmic**3 + 1.5 * self.space_charge * ohmic) ** (1 / 3)
        return np.where(share.real > 0, share, 0.0)

    def excess(self, ic: NDArray[Any], share: NDArray[Any]) -> NDArray[Any]:
        """Return 1/hFE - 1/hFE0 when x'/W is `share`."""
        if self.mobility_ratio is None:
            return (self.recombination + self.injection * ic) * share**2
        depth = np.sqrt(2 * (1 + self.mobility_ratio) * self.recombination / (1 + self.active))
        u = depth * share  # depth is W/La
        recombined = self.recombination * (2 * np.sinh(u / 2)) ** 2
        return (recombined + self.injection * ic * np.sinh(u) ** 2) / depth**2

    def inverse_gain(self, ic: NDArray[Any]) -> NDArray[Any]:
        """Return 1/hFE."""
        return self.active + self.excess(ic, self.modulated(ic))

    def collector_current(self, ib: NDArray[Any]) -> NDArray[Any]:
        """Solve the equation for IC. IB is convex in IC, so Newton's method descends safely."""
        ic, tiny = ib / self.active, 1e-30
        for _ in range(60):
            stepped = ic + 1j * tiny
            base = stepped * self.inverse_gain(stepped)
            step = (base.real - ib) * tiny / base.imag
            ic = ic - step
            if np.all(np.abs(step) < 1e-7 * ic):  # the next step would be its square
                break
        return ic
