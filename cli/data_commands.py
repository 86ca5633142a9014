"""The commands that work on data which is already measured."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from . import options as o
from .errors import reporting_errors


def extract(
    method: Annotated[str, typer.Argument(metavar="METHOD", help="A method from 'list'.")],
    files: Annotated[
        list[str],
        typer.Argument(metavar="[ROLE=]FILE...", help="Data files, or folders of files or runs."),
    ],
    settings: o.Settings = None,
    out: o.Out = None,
    as_json: o.Json = False,
    column: o.Columns = None,
    sheet: o.Sheets = None,
    merge: Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR", help="Keep another extraction's RB, RBM, IRB, TR in the card."),
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Processes for a wafer. Default: all cores."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Extract a wafer on this Dask cluster.")
    ] = None,
    no_report: o.NoReport = False,
    plugin: o.Plugins = None,
    debug: o.Debug = False,
) -> None:
    """Extract parameters from files, a run, a wafer or a lot."""
    with reporting_errors(debug, plugin):
        from .. import runner
        from .progress import Display
        from .terminal import show_and_exit

        with Display(measuring=False) as display:
            folder = runner.extract_files(
                method,
                [o.source(argument) for argument in files],
                settings=o.pairs("--set", settings),
                out=out,
                columns=o.pairs("--column", column) or None,
                sheet=sheet,
                merge=merge or (),
                jobs=jobs,
                scheduler=scheduler,
                observer=display,
            )
        show_and_exit(folder, as_json=as_json, report=not no_report)


def library(
    method: Annotated[str, typer.Argument(metavar="METHOD", help="gummel-poon or vbic.")],
    devices: Annotated[
        Path,
        typer.Argument(
            metavar="DEVICES.yaml",
            help="Each device's data and size, or a wafer run with sized sub-sites.",
        ),
    ],
    settings: o.Settings = None,
    out: o.Out = None,
    as_json: o.Json = False,
    column: o.Columns = None,
    sheet: o.Sheets = None,
    no_report: o.NoReport = False,
    plugin: o.Plugins = None,
    debug: o.Debug = False,
) -> None:
    """Fit one model to devices of several sizes."""
    with reporting_errors(debug, plugin):
        from .. import runner
        from .terminal import show_and_exit

        folder = runner.library(
            method,
            devices,
            settings=o.pairs("--set", settings),
            out=out,
            columns=o.pairs("--column", column) or None,
            sheet=sheet,
        )
        show_and_exit(folder, as_json=as_json, report=not no_report)


def report(folder: o.Folder, debug: o.Debug = False) -> None:
    """Draw a folder's report.html and plots again."""
    with reporting_errors(debug):
        from .terminal import draw_report

        print(draw_report(folder))


def convert(
    file: Annotated[Path, typer.Argument(metavar="FILE", exists=True)],
    outfile: Annotated[Path, typer.Argument(metavar="OUTFILE", help="Its suffix is the format.")],
    column: o.Columns = None,
    sheet: o.Sheets = None,
    debug: o.Debug = False,
) -> None:
    """Write any data file as CSV, MDM or Touchstone."""
    if len(sheet or ()) > 1:
        raise typer.BadParameter("convert takes one sheet at a time", param_hint="--sheet")
    with reporting_errors(debug):
        from ..measurements.files import read, write_converted

        columns = o.pairs("--column", column)
        measurement = read(file, columns=columns, sheet=sheet[0] if sheet else None)
        print(write_converted(measurement, file, outfile))
        for warning in measurement.provenance.warnings:
            print(f"warning: {warning}", file=sys.stderr)


def verify(
    card: Annotated[Path, typer.Argument(metavar="CARD", exists=True, help="A model.lib.")],
    data: Annotated[
        list[Path] | None, typer.Argument(metavar="[DATA]...", help="Files or folders to compare.")
    ] = None,
    out: o.Out = None,
    as_json: o.Json = False,
    column: o.Columns = None,
    sheet: o.Sheets = None,
    no_report: o.NoReport = False,
    debug: o.Debug = False,
) -> None:
    """Check a card in ngspice: against data, and in two circuits."""
    with reporting_errors(debug):
        from .. import runner
        from .terminal import show_and_exit

        columns = o.pairs("--column", column) or None
        folder = runner.verify_card(card, data or (), out=out, columns=columns, sheet=sheet)
        show_and_exit(folder, as_json=as_json, report=not no_report)
