"""Checked values that sequences, stations and wafer maps share."""

import re
from typing import Annotated

from pydantic import AfterValidator

from ...measurements.yaml_file import Kelvin

# Each is the first terminal's voltage less the second's.
DIFFERENCES = ("vbe", "vbc", "vce", "vcb", "veb", "vec", "vsc", "vcs")

_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def _file_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name):
        raise ValueError(
            f"{name!r:.70} becomes a file name, so use up to 64 letters, digits, '_' and '-', "
            "starting with a letter or digit"
        )
    if _WINDOWS_DEVICE.fullmatch(name):
        raise ValueError(f"'{name}' cannot be a file name on Windows. Choose another name.")
    return name


def _identifier(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", name):
        raise ValueError(
            f"{name!r:.70} may stand in arithmetic, so use up to 64 letters, digits and '_', "
            "starting with a letter"
        )
    return name


def plausible_temperature(kelvin: float) -> float:
    """Refuse what no chuck reaches, which is most often degrees Celsius without the unit."""
    if not 200 <= kelvin <= 600:
        raise ValueError(
            f"{kelvin:g} K is outside 200 to 600 K. A bare number is kelvin: write '27 degC'."
        )
    return kelvin


Temperature = Annotated[Kelvin, AfterValidator(plausible_temperature)]
Name = Annotated[str, AfterValidator(_file_name)]
Identifier = Annotated[str, AfterValidator(_identifier)]
