"""The HP4155 and HP4156: what their three languages share, and the HP4145 syntax."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ....measurements.types import Floats
from ...link import Emulator, Link
from ..hp4145.analyzer import Hp4145
from ..hp4145.setup_pages import syntax_error
from ..smu import CHANNELS, ZERO, Output, Smus

SCPI, FLEX, HP4145_SYNTAX = 0, 1, 2  # as ``CMD?`` numbers them

_LANGUAGE_CHANGE_SECONDS = 3.0
_PULSE_REST = 4e-3  # the least time between pulses
_SMALL_PULSE, _SMALL_PULSE_COMPLIANCE = 10e-6, 2.0


@dataclass(frozen=True)
class Mainframe:
    """One instrument, whichever language it speaks."""

    model: str
    link: Link
    smus: Smus
    languages: Mapping[int, Callable[["Mainframe"], Emulator]]

    @property
    def identity(self) -> str:
        """The reply to ``*IDN?``."""
        return f"HEWLETT-PACKARD,{self.model[2:]},0,03.04:04.05:01.00"

    def speak(self, language: int) -> None:
        """Change the language, which resets every setting."""
        self.languages[language](self)

    def idle(self) -> None:
        """Close every output switch at 0 V."""
        self.smus.outputs = dict.fromkeys(CHANNELS, ZERO)


def long_form(value: float) -> str:
    """Return ``+1.200000E-013``."""
    mantissa, exponent = f"{value:+.6E}".split("E")
    return f"{mantissa}E{int(exponent):+04d}"


def period_fits(width: float, period: float) -> bool:
    """Return whether the SMU gets its rest between pulses."""
    return period >= width + _PULSE_REST - 1e-9


def can_pulse(output: Output, base: float) -> bool:
    """Return whether a voltage pulse has the compliance to rise in time.

    A pulsed current must keep to one sign, and to 2 V while it is small.
    """
    if output.quantity == "v":
        height = float(np.abs(output.level - base).max())
        least = 2e-9 if height <= 2 else 1.111e-6 * height - 2.22e-6 if height <= 20 else 20e-6
        return output.peak["i"] > least
    levels = np.append(output.level, base)
    small = np.any((levels != 0) & (np.abs(levels) <= _SMALL_PULSE))
    one_sign = levels.min() >= 0 or levels.max() <= 0
    return bool(one_sign and not (small and output.peak["v"] > _SMALL_PULSE_COMPLIANCE))


def power_limited(output: Output, watts: float | None) -> Output:
    """Return a sweep source whose compliance also keeps it to a power."""
    if watts is None:
        return output
    limit = np.minimum(output.compliance, watts / np.maximum(np.abs(output.level), 1e-30))
    return Output(output.quantity, output.level, limit, output.lowest_range)


class Hp4145Syntax(Hp4145):
    """The HP4145's commands with an HP4155's limits and extras."""

    listable: ClassVar[int] = 8

    def __init__(self, mainframe: Mainframe) -> None:
        super().__init__(mainframe.link, mainframe.smus, mainframe.model)
        self.mainframe = mainframe
        self.most_steps, self.most_data = 1001, 8000
        self.range_codes = {
            "v": {**self.range_codes["v"], -1: 2.0},
            "i": {**self.range_codes["i"], -2: 1e-11, -1: 1e-10},
        }
        self._long_numbers = False
        self.link.start(_LANGUAGE_CHANGE_SECONDS, lambda: None, measuring=False)

    def execute(self, command: str) -> None:
        """Carry out the commands that a real HP4145 lacks, and pass on the rest."""
        compact = command.replace(" ", "")
        if compact == "*RST":
            self.mainframe.speak(SCPI)
        elif compact == "CMD?":
            self.reply(str(HP4145_SYNTAX))
        elif compact in ("DP0", "DP1"):
            self._long_numbers = compact == "DP1"
        elif compact in ("DL1", "DL2"):
            self.delimiter = "," if compact == "DL1" else "\r\n"
        elif compact in ("DM3", "DM4"):
            raise syntax_error("there is no matrix or schmoo display")
        elif compact not in ("EI0", "EI1", "DC1", "DC2"):
            super().execute(command)

    def format(self, value: float) -> str:
        """Return a reading in the format that ``DP`` chose."""
        return long_form(value) if self._long_numbers else super().format(value)

    def identity(self) -> str:
        """Return the reply to ``ID``, which has no 4145 in it."""
        return self.mainframe.identity

    def set_follower(self, ratio: float | None, offset: float | None) -> None:
        """Ratio and offset both apply."""
        self.program.ratio = self.program.ratio if ratio is None else ratio
        self.program.offset = self.program.offset if offset is None else offset

    def sweep_levels(self, levels: Floats) -> Floats:
        """A sweep whose start is its stop is measured twice."""
        return np.repeat(levels, 2) if len(levels) == 1 else levels

    def takes_negative_step(self) -> bool:
        """The manual lists positive steps only."""
        return False

    def source_data(self, outputs: dict[int, Output], steps: int) -> dict[str, Floats]:
        """Forced values can be read too."""
        return {
            unit.names[unit.quantity]: self.smus.levels(outputs[n], steps)
            for n, unit in self.program.smus().items()
        }

    def locked_out(self, output: Output) -> bool:
        """The interlock must be closed at any voltage."""
        return self.smus.locked_out()
