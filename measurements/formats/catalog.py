"""The table of file formats."""

from collections.abc import Callable
from dataclasses import dataclass

from ..types import Measurement
from .citi import is_citi, read_citi
from .data_file import DataFile
from .easyexpert import is_easyexpert, read_easyexpert
from .keithley import is_keithley, read_keithley
from .ltspice import is_ltspice, read_ltspice
from .mdif import is_mdif, read_mdif
from .mdm.reader import is_mdm, read_mdm
from .mdm.writer import format_mdm
from .ngspice import is_printed, is_raw, read_printed, read_raw
from .tables.csv_writer import format_csv
from .touchstone.bias_folder import read_table_or_list
from .touchstone.s2p_file import is_touchstone, read_s2p


@dataclass(frozen=True)
class Format:
    """A file is of this format if it has one of `suffixes`, or if `recognises` says so."""

    suffixes: tuple[str, ...]
    recognises: Callable[[DataFile], bool]
    read: Callable[[DataFile], Measurement]


FORMATS = (
    Format((".s2p", ".y2p", ".z2p", ".h2p", ".g2p"), is_touchstone, read_s2p),
    Format((".mdm",), is_mdm, read_mdm),
    Format((".cti", ".citi"), is_citi, read_citi),
    Format((".mdf", ".mdif"), is_mdif, read_mdif),
    Format((), is_easyexpert, read_easyexpert),
    Format((), is_keithley, read_keithley),
    Format((), is_ltspice, read_ltspice),
    Format((), is_printed, read_printed),
    Format((), is_raw, read_raw),
)
TABLE = Format((), lambda file: True, read_table_or_list)  # whatever is of no other format

# By suffix, the text of a file that can hold any measurement.
WRITERS: dict[str, Callable[[Measurement], str]] = {".csv": format_csv, ".mdm": format_mdm}


def format_of(file: DataFile) -> Format:
    """Return the format that has a file's suffix, or else the first that recognises it."""
    by_suffix = (known for known in FORMATS if file.suffix in known.suffixes)
    return next(by_suffix, None) or next((f for f in FORMATS if f.recognises(file)), TABLE)
