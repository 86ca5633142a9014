"""The table of file formats."""

from collections.abc import Callable
from dataclasses import dataclass

from ..types import Measurement
from .citi import is_citi, read_citi
from .data_file import DataFile
from .mdm.reader import is_mdm, read_mdm
from .mdm.writer import format_mdm
from .tables.csv_writer import format_csv
from .touchstone.bias_folder import read_table_or_list
from .touchstone.s2p_file import is_touchstone_2, read_s2p


@dataclass(frozen=True)
class Format:
    """A file is of this format if it has one of `suffixes`, or if `recognises` says so."""

    suffixes: tuple[str, ...]
    recognises: Callable[[DataFile], bool]
    read: Callable[[DataFile], Measurement]


FORMATS = (
    Format((".s2p",), is_touchstone_2, read_s2p),
    Format((".mdm",), is_mdm, read_mdm),
    Format((".cti", ".citi"), is_citi, read_citi),
)
TABLE = Format((), lambda file: True, read_table_or_list)  # whatever is of no other format

# By suffix, the text of a file that can hold any measurement.
WRITERS: dict[str, Callable[[Measurement], str]] = {".csv": format_csv, ".mdm": format_mdm}


def format_of(file: DataFile) -> Format:
    """Return the first format that claims a file."""
    return next((f for f in FORMATS if file.suffix in f.suffixes or f.recognises(file)), TABLE)
