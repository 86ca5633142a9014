"""Which readings a method may use: not missing, in compliance, in the noise or past a jump."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ...measurements.errors import UsageError
from ...measurements.types import DC_COLUMNS, Floats, Mask, Measurement, Status, Sweep
from ..result import Selection, Series
from .biases import (
    JUNCTION_ON,
    Rows,
    as_npn,
    bias_table,
    curves,
    has,
    is_stepped,
    middle,
    peak,
    swept_values,
)
from .noise import at_limit, noise_floor, quantum, stray_current

MISSING = "not measured"
COMPLIANCE = "in compliance"
NOISE = "in the noise"
JUMP = "at or past a jump"
OUTSIDE = "outside the window"

_GUMMEL_DRIVE = {"forward_gummel": "vbe", "gummel_active": "vbe", "reverse_gummel": "vbc"}
_TRANSFER = {"forward_gummel": "ic", "reverse_gummel": "ie"}
# A. A foot that is bent by series resistance or high injection looks like a negative offset, but a
# sweep that starts there has larger currents than any SMU's offset.
_LARGEST_OFFSET = 1e-7


@dataclass(eq=False)
class Screen:
    """The rows of one measurement that are still in use, and why each other row is not."""

    source: str
    role: str
    keep: Mask
    left_out: dict[str, Mask] = field(default_factory=dict)
    floor: dict[str, float] = field(default_factory=dict)  # of each current that was screened
    stray: dict[str, Floats] = field(default_factory=dict)  # its offset or leakage, on each row

    def drop(self, rows: Mask, reason: str) -> None:
        """Leave out `rows`. A row keeps the first reason that it was given."""
        fresh = self.keep & rows
        if fresh.any():
            self.left_out[reason] = fresh | self.left_out.get(reason, False)
            self.keep = self.keep & ~fresh

    def restrict(self, values: Floats, settings: Mapping[str, float], name: str) -> None:
        """Leave out the rows beyond the settings ``<name>_min`` and ``<name>_max``."""
        self.drop(~within(values, settings, name), OUTSIDE)

    def selection(self) -> Selection:
        """Return the record that goes into a result."""
        left_out = {reason: _indices(rows) for reason, rows in self.left_out.items()}
        return Selection(self.source, self.role, _indices(self.keep), left_out)

    def summary(self) -> str:
        """Return text such as ``12 of 81 points usable (60 in compliance, 9 in the noise)``."""
        reasons = ", ".join(f"{rows.sum()} {reason}" for reason, rows in self.left_out.items())
        count = f"{self.keep.sum()} of {len(self.keep)} points usable"
        return f"{count} ({reasons})" if reasons else count

    def loss_warnings(self, *expected: str) -> list[str]:
        """Warn if most rows were lost. Those outside the window, or `expected`, do not count."""
        chosen = (OUTSIDE, *expected)
        lost = sum(rows.sum() for reason, rows in self.left_out.items() if reason not in chosen)
        if lost <= self.keep.sum():
            return []
        return [f"{self.source}: most points are left out: {self.summary()}."]

    def series(
        self, label: str, x: Floats, y: Floats, group: str = "", error: Floats | None = None
    ) -> tuple[Series, ...]:
        """Return the used points of a curve, and then the masked ones if there are any."""
        keep, group = self.keep, group or label
        masked = ~keep & np.isfinite(x) & np.isfinite(y)
        bars = None if error is None else error[keep]
        used = Series(label, x[keep], y[keep], "measured", group, bars)
        rest = Series(f"{label}, left out", x[masked], y[masked], "masked", group)
        return (used, rest) if masked.any() else (used,)


def within(values: Floats, settings: Mapping[str, float], name: str) -> Mask:
    """Return which values are not beyond the settings ``<name>_min`` and ``<name>_max``."""
    low, high = settings.get(f"{name}_min", -np.inf), settings.get(f"{name}_max", np.inf)
    if low > high:
        raise UsageError(f"the setting '{name}_min' is above '{name}_max'")
    slack = 1e-6 * np.abs(values)  # a limit typed as 0.7 includes a point stored as 0.7000001
    return ~((values + slack < low) | (values - slack > high))


def _indices(rows: Mask) -> tuple[int, ...]:
    return tuple(np.flatnonzero(rows).tolist())


def screen(
    measurement: Measurement, role: str, currents: tuple[str, ...] = (), *, margin: float = 10.0
) -> Screen:
    """Screen a sweep as it was read, before `as_npn` or `at_device`; the rows stay the same.

    Flags and compliance count on every terminal. Each of `currents` must also have been read,
    be `margin` times its noise floor (0 turns that off) and, in a Gummel plot, not have jumped.
    """
    sweep = bias_table(measurement)
    found = Screen(sweep.name, role, np.ones(len(sweep), dtype=bool))
    found.drop(sweep.flagged(Status.INVALID), MISSING)
    found.drop(in_compliance(sweep, role), COMPLIANCE)
    found.drop(sweep.flagged(Status.OVERFLOW), "over range")
    found.drop(sweep.flagged(Status.OSCILLATION), "oscillating")
    if "c" in sweep:
        found.drop(~np.isfinite(sweep["c"] + swept_values(sweep)), MISSING)
        return found
    bias = as_npn(measurement, at_device=False)
    drive = bias[_GUMMEL_DRIVE[role]] if role in _GUMMEL_DRIVE else None
    for name in ("vbe", "vce", *currents):
        if name in currents or has(bias, name):
            found.drop(~np.isfinite(bias[name]), MISSING)
    if drive is not None:
        found.drop(drive <= 0, "not forward biased")
    unlimited = ~found.left_out.get(COMPLIANCE, np.zeros(len(sweep), dtype=bool))
    for name in currents:
        found.floor[name] = (
            0.0 if name in sweep.forced else _floor(bias.take(unlimited), name, role)
        )
        least = found.floor[name]
        if drive is not None and role in _TRANSFER and name in ("ib", _TRANSFER[role]):
            current = np.where(unlimited, bias[name], np.nan)
            stray = found.stray[name] = _stray(drive, current, curves(sweep))
            # Extra base current may be the junction's own, by recombination or tunnelling.
            least = np.maximum(least, -stray if name == "ib" else np.abs(stray))
            found.floor[name] = float(least.min())
        found.drop(np.abs(bias[name]) < margin * least, NOISE)
    if drive is not None:
        for rows in curves(sweep):
            for name in currents:
                usable = rows[found.keep[rows]]
                usable = usable[np.argsort(drive[usable])]
                bad = np.zeros(len(sweep), dtype=bool)
                bad[usable] = jumps(drive[usable], bias[name][usable], found.floor[name])
                found.drop(bad, JUMP)
    return found


def _floor(bias: Sweep, name: str, role: str) -> float:
    """Return the noise of a current; in a Gummel plot, with its offset and rounding too."""
    current = bias[name]
    if role.endswith("_output"):  # the knee of each curve is no noise
        return noise_floor(current[np.abs(bias["vce"]) > JUNCTION_ON])
    if role not in _GUMMEL_DRIVE:
        return noise_floor(current)
    drive = bias[_GUMMEL_DRIVE[role]]
    unbiased = (drive > -0.05) & (drive < 0.15)  # V; what flows here is not the junction's
    offset = middle(np.abs(current[unbiased])) if unbiased.sum() >= 3 else 0.0
    # Leakage shows as a current against the junction's own, at the foot of the curve.
    against = (drive > 0) & (drive < 0.55) & (current * middle(current[drive > 0.6]) < 0)
    leakage = middle(np.abs(current[against])) if against.sum() >= 2 else 0.0
    return float(np.nanmax([noise_floor(current), offset, leakage, quantum(current) / 2]))


def _stray(drive: Floats, current: Floats, family: list[Rows]) -> Floats:
    noise, stray = max(noise_floor(current), quantum(current) / 2), np.zeros(len(drive))
    for rows in family:
        stray[rows] = stray_current(drive[rows], current[rows], noise)
    return np.where(stray > -_LARGEST_OFFSET, stray, 0.0)


def in_compliance(sweep: Sweep, role: str) -> Mask:
    """Return the rows that were flagged, that reach a stated limit, or that are seen to clip."""
    rows = sweep.flagged(Status.COMPLIANCE | Status.OTHER_COMPLIANCE)
    for name, limit in sweep.compliance.items():
        if name in sweep and name not in sweep.forced and limit:
            rows |= np.abs(sweep[name]) >= 0.995 * abs(limit)  # an SMU limits to within 0.5 %
    if "is" in sweep.forced and "floating" not in role:
        rows &= ~_only_substrate_limited(sweep)
    for name in DC_COLUMNS[4:]:
        if has(sweep, name) and name not in sweep.forced and len(sweep) > 2:
            rows |= _clipped(sweep, name, rising=role in _GUMMEL_DRIVE)
    return rows


def _only_substrate_limited(sweep: Sweep) -> Mask:
    """An unused floating substrate drifts to its voltage limit, which harms no other reading."""
    limited = {name: (bits & Status.COMPLIANCE) != 0 for name, bits in sweep.status.items()}
    substrate, others = np.zeros((2, len(sweep)), dtype=bool)
    for name, rows in limited.items():
        target = substrate if name in ("vs", "is") else others
        target |= rows
    return substrate & ~others


def _clipped(sweep: Sweep, name: str, *, rising: bool) -> Mask:
    """Return the rows where a current sits at its largest value while the sweep moves on.

    Where it need not be `rising`, that could be a flat curve, so the value must be round too.
    """
    size, top = np.abs(sweep[name]), peak(sweep[name])
    rising = rising and name != "is"
    at_top = at_limit(size) if rising else size > top * (1 - 1.5e-3)  # as an SMU holds its limit
    smallest_limit = 1e-7  # A; anything flat below it is leakage or an offset
    none = np.zeros(len(sweep), dtype=bool)
    if top < smallest_limit or at_top.sum() < 2 or at_top.all():
        return none
    if not np.any(at_top[1:] & at_top[:-1] & (np.diff(swept_values(sweep)) != 0)):
        return none
    if rising:
        return at_top
    halves = 2 * middle(size[at_top]) / 10 ** np.floor(np.log10(top))
    is_round = abs(halves / round(halves) - 1) < 5e-4
    return at_top if is_round and not (name == "ib" and is_stepped(size)) else none


def jumps(drive: Floats, current: Floats, floor: float) -> Mask:
    """Return the lone outliers of a rising Gummel curve, and every point past a lasting jump."""
    bad = np.zeros(len(drive), dtype=bool)
    if len(drive) < 5:
        return bad
    with np.errstate(all="ignore"):
        rise, run = np.log(current[1:] / current[:-1]), np.diff(drive)
        slope = np.pad(rise / run, 1, mode="reflect")
        expected = run * np.median([slope[:-2], slope[1:-1], slope[2:]], axis=0)
        # Well beyond the noise, and beyond the bend of a coarsely swept curve.
        allowed = np.maximum(0.3, 0.5 * np.abs(expected)) + 6 * floor / np.abs(current[:-1])
        excess = np.where(np.abs(rise - expected) > allowed, rise - expected, 0.0)
    excess[0] *= excess[0] * excess[1] < 0  # the foot of a curve bends sharply without any jump
    excess[-1] *= abs(excess[-1]) > abs(expected[-1])  # and so may its top
    for step in np.flatnonzero(excess):
        if step and bad[step]:
            continue  # the way back from an outlier
        returns = step + 1 < len(excess) and excess[step] * excess[step + 1] < 0
        bad[step + 1 : step + 2 if returns else None] = True
    return bad
