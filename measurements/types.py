"""Captured data: a table of bias points, with or without S-parameters at each point."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntFlag
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from .errors import DataError

if TYPE_CHECKING:
    import pandas
    import skrf

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Mask = NDArray[np.bool_]
Flags = NDArray[np.uint8]

Terminal = Literal["base", "collector", "emitter", "substrate"]
TERMINALS: tuple[str, ...] = get_args(Terminal)
DC_COLUMNS = ("vb", "vc", "ve", "vs", "ib", "ic", "ie", "is")
_UNITS = {
    **dict.fromkeys((*DC_COLUMNS[:4], "vbe", "vbc", "vce", "vsc"), "V"),
    **dict.fromkeys(DC_COLUMNS[4:], "A"),
    "c": "F",
    "g": "S",
    "freq": "Hz",
}


class Status(IntFlag):
    """What the instrument said of one reading."""

    OK = 0
    COMPLIANCE = 1
    OTHER_COMPLIANCE = 2  # another unit was at its limit, so the bias was not the programmed one
    OVERFLOW = 4
    OSCILLATION = 8
    INVALID = 16  # not measured, or the instrument disowned the number


@dataclass(frozen=True)
class Lead:
    """The DC path from an SMU to a terminal: `shunt` to ground at the SMU, then `resistance`."""

    resistance: float = 0.0
    shunt: float | None = None


@dataclass(frozen=True)
class Provenance:
    """Where a measurement came from, and under what conditions."""

    source: str = ""  # the file, as messages should name it
    temperature: float | None = None  # kelvin
    simulated: bool = False
    instruments: tuple[str, ...] = ()  # identity replies
    leads: Mapping[str, Lead] = field(default_factory=dict)  # by terminal
    notes: Mapping[str, str] = field(default_factory=dict)
    header: str = ""  # an MDM file's own header, kept for writing back
    warnings: tuple[str, ...] = ()  # what the reader had to assume


@dataclass(frozen=True, eq=False)
class Sweep:
    """DC or C-V readings in SI units, one row a bias point, in the order measured.

    DC columns are ``vb vc ve vs ib ic ie is``: voltages to ground, currents into the terminal.
    A C-V curve has ``c`` and one of ``vbe``, ``vbc``, ``vsc``. Any column may be absent, and
    other columns are carried along. A reading that was not taken is NaN.
    """

    columns: Mapping[str, Floats]
    status: Mapping[str, Flags] = field(default_factory=dict)  # `Status` bits, by column
    forced: tuple[str, ...] = ()  # columns known to be programmed rather than measured
    compliance: Mapping[str, float] = field(default_factory=dict)  # by the column that it limits
    provenance: Provenance = field(default_factory=Provenance)

    def __post_init__(self) -> None:
        columns = {name: np.asarray(v, dtype=np.float64) for name, v in self.columns.items()}
        status = {name: np.asarray(v, dtype=np.uint8) for name, v in self.status.items()}
        shapes = {array.shape for array in (*columns.values(), *status.values())}
        if len(shapes) > 1 or any(len(shape) != 1 for shape in shapes):
            raise DataError(f"{self.name}: every column must be one list of the same length")
        object.__setattr__(self, "columns", columns)
        object.__setattr__(self, "status", status)

    @property
    def name(self) -> str:
        """What messages call this measurement."""
        return self.provenance.source or "the measurement"

    @property
    def units(self) -> dict[str, str]:
        """The SI unit of each column; empty for a column that bjtbench does not know."""
        return {name: _UNITS.get(name, "") for name in self.columns}

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def __getitem__(self, column: str) -> Floats:
        if column not in self.columns:
            have = ", ".join(self.columns) or "none"
            raise DataError(f"{self.name}: no column '{column}' (it has: {have})")
        return self.columns[column]

    def flagged(self, flags: Status) -> Mask:
        """Return which rows have any of `flags` on any reading."""
        rows = np.zeros(len(self), dtype=bool)
        for bits in self.status.values():
            rows |= (bits & int(flags)) != 0
        return rows

    def take(self, rows: NDArray[Any] | slice) -> Sweep:
        """Return the rows chosen by a mask, an index array or a slice."""
        return replace(
            self,
            columns={name: values[rows] for name, values in self.columns.items()},
            status={name: bits[rows] for name, bits in self.status.items()},
        )

    def at_device(self) -> Sweep:
        """Return the readings as at the probe tips, with the station's stated leads taken out."""
        columns = dict(self.columns)
        for terminal, lead in self.provenance.leads.items():
            v, i = "v" + terminal[0], "i" + terminal[0]
            if v in columns and i in columns:
                if lead.shunt:
                    columns[i] = columns[i] - columns[v] / lead.shunt
                columns[v] = columns[v] - np.nan_to_num(columns[i]) * lead.resistance
        return replace(self, columns=columns, provenance=replace(self.provenance, leads={}))

    def to_pandas(self) -> pandas.DataFrame:
        """Return the columns, then ``<column>_status``, with the units in ``attrs``."""
        import pandas

        status = {f"{name}_status": bits for name, bits in self.status.items()}
        frame = pandas.DataFrame({**self.columns, **status})
        frame.attrs["units"] = self.units
        return frame


@dataclass(frozen=True, eq=False)
class NetworkSweep:
    """Two-port S-parameters at each row of `bias`. Port 1 is the base, port 2 the collector.

    `s` has the shape (bias points, frequencies, 2, 2). An unbiased structure, such as a dummy,
    has one bias point and may have no bias columns. `extra` holds whatever else the file had
    against bias and frequency, under the file's own names (``S_deemb``).
    """

    frequency: Floats
    s: Complexes
    bias: Sweep = field(default_factory=lambda: Sweep({}))
    z0: float = 50.0
    extra: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "frequency", np.asarray(self.frequency, dtype=np.float64))
        object.__setattr__(self, "s", np.asarray(self.s, dtype=np.complex128))
        expected = (len(self.bias) if self.bias.columns else 1, len(self.frequency), 2, 2)
        if self.s.shape != expected:
            raise DataError(f"{self.name}: S has the shape {self.s.shape}, not {expected}")

    @property
    def provenance(self) -> Provenance:
        """Where the measurement came from."""
        return self.bias.provenance

    @property
    def name(self) -> str:
        """What messages call this measurement."""
        return self.bias.name

    def __len__(self) -> int:
        return len(self.s)

    def to_networks(self) -> list[skrf.Network]:
        """Return one scikit-rf network a bias point, with the bias in its ``params``."""
        import skrf

        frequency = skrf.Frequency.from_f(self.frequency, unit="Hz")
        return [
            skrf.Network(
                frequency=frequency,
                s=s,
                z0=self.z0,
                params={name: float(values[row]) for name, values in self.bias.columns.items()},
            )
            for row, s in enumerate(self.s)
        ]

    def to_pandas(self) -> pandas.DataFrame:
        """Return one row a bias point and frequency, with complex columns ``s11`` to ``s22``."""
        rows = np.repeat(np.arange(len(self)), len(self.frequency))
        frame = self.bias.take(rows).to_pandas()
        frame["freq"] = np.tile(self.frequency, len(self))
        for i, j in np.ndindex(2, 2):
            frame[f"s{i + 1}{j + 1}"] = self.s[:, :, i, j].ravel()
        return frame


Measurement = Sweep | NetworkSweep
