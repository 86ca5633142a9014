"""The table of commands. Each is a thin call into a documented function.

A command imports what it needs only when it runs, which keeps ``--help`` quick.
"""

from typing import Annotated

import typer

from . import data_commands, run_commands, station_commands
from . import options as o
from .errors import global_options

app = typer.Typer(
    help="Measure bipolar transistors and extract their SPICE parameters.",
    epilog="Start with: bjtbench run reverse_h21 --sim bicmos_npn",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"bjtbench {version('bjtbench')}")
        raise typer.Exit


@app.callback()
def _common(
    debug: o.Debug = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    global_options["debug"] = debug


for _command in (
    run_commands.run,
    run_commands.check,
    data_commands.extract,
    data_commands.library,
    run_commands.resume,
    run_commands.replay,
    data_commands.report,
    data_commands.convert,
    data_commands.verify,
    station_commands.list_,
    station_commands.new,
    station_commands.schema,
    station_commands.doctor,
    station_commands.calibrate,
    station_commands.off,
):
    app.command(_command.__name__.rstrip("_"))(_command)
