"""The arguments that commands share. Nothing heavy is imported here, so ``--help`` is quick."""

import os
import re
from pathlib import Path
from typing import Annotated

import typer

SequenceName = Annotated[
    str, typer.Argument(metavar="SEQUENCE", help="A sequence file, or a name from 'list'.")
]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")]
Station = Annotated[
    Path | None, typer.Option("--station", metavar="FILE", help="Instruments, wiring and limits.")
]
Sim = Annotated[
    str | None,
    typer.Option(
        "--sim",
        metavar="CONFIG",
        help="Dry-run on a config, or on a SPICE card (part.lib or part.lib:MODEL): no real bus.",
    ),
]
Wafer = Annotated[
    str | None, typer.Option("--wafer", metavar="MAP", help="Measure every site of a wafer map.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="A parameter or setting, such as rb=40ohm."),
]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="THEIRS=OURS",
        help="Name a column by heading or position, or give a constant: V3=vc, 3=-ic:mA, vce=2V.",
    ),
]
Sheets = Annotated[
    list[str] | None,
    typer.Option("--sheet", metavar="NAME", help="A workbook's sheet, or an EasyEXPERT record."),
]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Default: runs/<time>_<name>.")
]
Json = Annotated[
    bool, typer.Option("--json", help="Print results.json, and nothing else, on standard output.")
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Do not draw report.html.")]
Watch = Annotated[
    bool, typer.Option("--watch", help="Keep live.html up to date with the curves so far.")
]
Plugins = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE", help="A Python file that adds methods or drivers."),
]
Debug = Annotated[bool, typer.Option("--debug", help="Show the traceback of an error.")]


def pairs(option: str, items: list[str] | None) -> dict[str, str]:
    """Return ``NAME=VALUE`` arguments as a dict."""
    found: dict[str, str] = {}
    for item in items or ():
        # A column's heading may hold an equals sign itself, as in "IC (IB=10uA)".
        parts = item.rpartition("=") if option == "--column" else item.partition("=")
        name, equals, value = map(str.strip, parts)
        if not (name and equals and value):
            raise typer.BadParameter(f"'{item}' is not NAME=VALUE", param_hint=option)
        if found.setdefault(name, value) != value:
            raise typer.BadParameter(f"'{name}' is given twice", param_hint=option)
    return found


def source(argument: str) -> str | tuple[str, str]:
    """Split ``ROLE=FILE``, unless the whole of it is a file's name."""
    match = re.fullmatch(r"(\w+)=(.+)", argument)
    return (match[1], match[2]) if match and not os.path.exists(argument) else argument
