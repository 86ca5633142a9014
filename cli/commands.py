"""The commands. Each is a thin call into a documented function, imported only when it runs."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from . import options as o

app = typer.Typer(
    help="Measure bipolar transistors and extract their SPICE parameters.",
    epilog="Start with: bjtbench run reverse_h21 --sim bicmos_npn",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_global = {"debug": False}  # --debug may also stand before the command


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
    _global["debug"] = debug


@contextmanager
def _command(debug: bool, plugins: list[Path] | None = None) -> Iterator[None]:
    """Load plug-ins, and turn an error into its message and exit status."""
    from ..measurements.errors import BjtbenchError, UsageError
    from .terminal import complain

    try:
        for plugin in plugins or ():
            from ..runner import load_plugin

            load_plugin(plugin)
        yield
    except (typer.Exit, typer.BadParameter, BrokenPipeError):
        raise
    except (Exception, KeyboardInterrupt) as error:
        if debug or _global["debug"]:
            import traceback

            traceback.print_exc()
        if isinstance(error, KeyboardInterrupt):
            complain("interrupted", error)
        elif isinstance(error, BjtbenchError | OSError):
            complain(str(error), error)
        else:
            complain(f"internal error: {error!r}. Please report it, with --debug's output.", error)
        raise typer.Exit(2 if isinstance(error, UsageError) else 1) from None


@app.command()
def run(
    sequence: o.SequenceName,
    station: o.Station = None,
    sim: o.Sim = None,
    wafer: o.Wafer = None,
    settings: o.Settings = None,
    out: o.Out = None,
    as_json: o.Json = False,
    watch: o.Watch = False,
    no_report: o.NoReport = False,
    plugin: o.Plugins = None,
    debug: o.Debug = False,
) -> None:
    """Measure a sequence and extract its parameters."""
    with _command(debug, plugin):
        from .. import runner
        from .progress import Display
        from .terminal import conclude

        values = o.pairs("--set", settings)
        with Display(watch=watch, report=not no_report) as display:
            folder = runner.run(
                sequence,
                station=station,
                sim=sim,
                wafer=wafer,
                settings=values,
                out=out,
                observer=display,
            )
        conclude(folder, as_json=as_json, report=not no_report)


@app.command()
def check(
    sequence: o.SequenceName,
    station: o.Station = None,
    sim: o.Sim = None,
    wafer: o.Wafer = None,
    settings: o.Settings = None,
    plugin: o.Plugins = None,
    debug: o.Debug = False,
) -> None:
    """Show the plan, its limits and its duration. Opens no instrument."""
    with _command(debug, plugin):
        from .. import runner
        from .terminal import show_plan

        values = o.pairs("--set", settings)
        show_plan(runner.check(sequence, station=station, sim=sim, wafer=wafer, settings=values))


@app.command()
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
    with _command(debug, plugin):
        from .. import runner
        from .progress import Display
        from .terminal import conclude

        with Display(measuring=False) as display:
            folder = runner.extract_files(
                method,
                [o.source(argument) for argument in files],
                settings=o.pairs("--set", settings),
                out=out,
                columns=o.pairs("--column", column) or None,
                merge=merge or (),
                jobs=jobs,
                scheduler=scheduler,
                observer=display,
            )
        conclude(folder, as_json=as_json, report=not no_report)


@app.command()
def resume(
    folder: o.Folder,
    retry_bad: Annotated[
        bool, typer.Option("--retry-bad", help="Try the sites flagged as bad contacts again.")
    ] = False,
    as_json: o.Json = False,
    watch: o.Watch = False,
    no_report: o.NoReport = False,
    plugin: o.Plugins = None,
    debug: o.Debug = False,
) -> None:
    """Continue a run from its first unfinished step."""
    with _command(debug, plugin):
        from .. import runner
        from .progress import Display
        from .terminal import conclude

        with Display(watch=watch, report=not no_report) as display:
            finished = runner.resume(folder, retry_bad=retry_bad, observer=display)
        conclude(finished, as_json=as_json, report=not no_report)


@app.command()
def replay(
    folder: o.Folder,
    out: o.Out = None,
    as_json: o.Json = False,
    no_report: o.NoReport = False,
    plugin: o.Plugins = None,
    debug: o.Debug = False,
) -> None:
    """Repeat a run from its bus transcript, with no instruments."""
    with _command(debug, plugin):
        from .. import runner
        from .progress import Display
        from .terminal import conclude

        with Display(measuring=False) as display:
            repeated = runner.replay(folder, out=out, observer=display)
        conclude(repeated, as_json=as_json, report=not no_report)


@app.command()
def report(folder: o.Folder, debug: o.Debug = False) -> None:
    """Draw a folder's report.html and plots again."""
    with _command(debug):
        from ..reports import write_report

        print(write_report(folder))


@app.command()
def convert(
    file: Annotated[Path, typer.Argument(metavar="FILE", exists=True)],
    outfile: Annotated[Path, typer.Argument(metavar="OUTFILE", help="Its suffix is the format.")],
    column: o.Columns = None,
    debug: o.Debug = False,
) -> None:
    """Convert between CSV, MDM and Touchstone."""
    with _command(debug):
        from .. import measurements

        print(measurements.convert(file, outfile, columns=o.pairs("--column", column) or None))


@app.command()
def verify(
    card: Annotated[Path, typer.Argument(metavar="CARD", exists=True, help="A model.lib.")],
    data: Annotated[
        list[Path] | None, typer.Argument(metavar="[DATA]...", help="Files or folders to compare.")
    ] = None,
    out: o.Out = None,
    as_json: o.Json = False,
    no_report: o.NoReport = False,
    debug: o.Debug = False,
) -> None:
    """Check a card in ngspice: against data, and in two circuits."""
    with _command(debug):
        from .. import runner
        from .terminal import conclude

        folder = runner.verify_card(card, data or (), out=out)
        conclude(folder, as_json=as_json, report=not no_report)


@app.command("list")
def list_(plugin: o.Plugins = None, debug: o.Debug = False) -> None:
    """Name the sequences, configs, wafer maps and methods."""
    with _command(debug, plugin):
        from .. import runner
        from .terminal import show_available

        show_available(runner.available())


Kind = Annotated[str, typer.Argument(metavar="KIND", help="station, sequence or wafer.")]


@app.command()
def new(
    kind: Kind,
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Default: KIND.yaml")
    ] = None,
    debug: o.Debug = False,
) -> None:
    """Write a commented station, sequence or wafer file."""
    with _command(debug):
        from .. import runner

        print(runner.new(kind, file))


@app.command()
def schema(kind: Kind, debug: o.Debug = False) -> None:
    """Print a JSON Schema, for completion in an editor."""
    with _command(debug):
        from .. import runner

        print(json.dumps(runner.json_schema(kind), indent=1))


@app.command()
def doctor(
    station: o.Station = None, sim: o.Sim = None, plugin: o.Plugins = None, debug: o.Debug = False
) -> None:
    """Check VISA, addresses, identities and calibration. Turns nothing on."""
    with _command(debug, plugin):
        from .. import runner
        from .terminal import show_findings

        findings = runner.doctor(station=station, sim=sim)
        show_findings(findings, simulated=sim is not None)
        raise typer.Exit(0 if all(finding.ok for finding in findings) else 1)


@app.command()
def calibrate(
    sequence: o.SequenceName,
    station: o.Station = None,
    sim: o.Sim = None,
    settings: o.Settings = None,
    step: Annotated[
        str | None, typer.Option(metavar="NAME", help="Default: the first S-parameter step.")
    ] = None,
    kit: Annotated[str, typer.Option(metavar="NAME", help="The analyzer's cal kit.")] = "user",
    plugin: o.Plugins = None,
    debug: o.Debug = False,
) -> None:
    """Calibrate the 8753 for a sequence's sweep, step by step."""
    with _command(debug, plugin):
        from .. import runner

        values = o.pairs("--set", settings)
        runner.calibrate(sequence, station=station, sim=sim, settings=values, step=step, kit=kit)
        print("Two-port correction is on." + " (SIMULATED)" * bool(sim))


@app.command()
def off(
    station: o.Station = None, sim: o.Sim = None, plugin: o.Plugins = None, debug: o.Debug = False
) -> None:
    """Turn every output off, as after a killed run."""
    with _command(debug, plugin):
        from .. import runner

        for instrument in runner.off(station=station, sim=sim):
            print(f"{instrument}: outputs off" + " (SIMULATED)" * bool(sim))
