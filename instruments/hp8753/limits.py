"""What each HP8753 can sweep, at what port power and how fast. Needs no instrument."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from ...measurements.errors import UsageError
from ...measurements.units import format_quantity
from ..protocols import RfSweep

_POINTS = (3, 11, 26, 51, 101, 201, 401, 801, 1601)
_BANDWIDTHS = (10, 30, 100, 300, 1000, 3000)
_PORT_POWER = (-85.0, 10.0)  # with a built-in test set
SOURCE_POWER = (-5.0, 20.0)  # ahead of an external one
ATTENUATIONS = range(0, 80, 10)
_TEST_SET_LOSS = 13.0  # of an 85046A or 85047A, from source to port
# A point takes one IF period and this; a sweep also retraces and changes band.
_POINT_OVERHEAD, _SWEEP_OVERHEAD = 0.5e-3, 0.05


@dataclass(frozen=True)
class RfLimits:
    """One model's stimulus limits. `check` raises a `UsageError` with a suggestion."""

    model: str
    kits: ClassVar[Mapping[str, str]] = {
        "user": "CALKUSED",
        "3.5mm": "CALK35MM",  # the 85033C
        "85033D": "CALK35MD",
    }

    @property
    def is_early(self) -> bool:
        """Whether this model is older than the HP8753D, with no test set and no RF switch."""
        return self.model[-1] in "ABC"

    def test_set_loss(self, options: Mapping[str, Any]) -> float | None:
        """Return the dB lost from source to port in an external test set; None if built in."""
        if not self.is_early and options.get("test_set") != "external":
            return None
        loss = float(options.get("test_set_loss_db", _TEST_SET_LOSS))
        if loss < 0:
            raise UsageError(f"option 'test_set_loss_db' is a loss. Write it as {-loss:g}.")
        return loss

    def check(self, sweep: RfSweep, options: Mapping[str, Any]) -> None:
        """Refuse a stimulus that the analyzer would silently clip or round."""
        loss = self.test_set_loss(options)
        # Whether the 6 GHz option is fitted shows when the stimulus is read back.
        low, high = 300e3 if self.is_early else 30e3, 3e9 if self.model == "HP8753A" else 6e9
        if not low <= sweep.start < sweep.stop <= high:
            raise UsageError(
                f"the {self.model} cannot sweep from {format_quantity(sweep.start, 'Hz')} to "
                f"{format_quantity(sweep.stop, 'Hz')}. Sweep upwards, between "
                f"{format_quantity(low, 'Hz')} and {format_quantity(high, 'Hz')}."
            )
        if sweep.log and sweep.stop < 4 * sweep.start:
            raise UsageError(
                f"the {self.model} needs two octaves for a logarithmic sweep. "
                "Widen it or make it linear."
            )
        late = "E" in self.model
        self._check_among(
            "points", sweep.points, sorted(_POINTS if self.is_early else (*_POINTS, 21))
        )
        self._check_among(
            "Hz of IF bandwidth", sweep.if_bandwidth, _BANDWIDTHS + (3700, 6000) * late
        )
        if not 1 <= sweep.averages <= 999:
            raise UsageError(
                f"the {self.model} cannot average {sweep.averages} sweeps. Use 1 to 999."
            )
        low, high = _PORT_POWER
        if loss is not None:
            low, high = SOURCE_POWER[0] - loss - ATTENUATIONS[-1], SOURCE_POWER[1] - loss
        if not low <= sweep.power <= high:
            raise UsageError(
                f"the {self.model} cannot give {sweep.power:g} dBm at its ports. "
                f"Use {low:g} to {high:g} dBm."
            )

    def duration(self, sweep: RfSweep) -> float:
        """Estimate the time for all four S-parameters: one sweep each way for each average."""
        one_way = _SWEEP_OVERHEAD + sweep.points * (1 / sweep.if_bandwidth + _POINT_OVERHEAD)
        return 2 * sweep.averages * one_way

    def _check_among(self, what: str, value: float, allowed: Any) -> None:
        if value not in allowed:
            raise UsageError(
                f"the {self.model} cannot take {value:g} {what}. "
                f"Choose from: {', '.join(map(str, allowed))}."
            )
