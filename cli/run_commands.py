"""The commands that plan, measure, resume and replay a sequence."""

from typing import Annotated

import typer

from . import options as o
from .errors import reporting_errors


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
    with reporting_errors(debug, plugin):
        from .. import runner
        from .progress import Display
        from .terminal import show_and_exit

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
        show_and_exit(folder, as_json=as_json, report=not no_report)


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
    with reporting_errors(debug, plugin):
        from .. import runner
        from .terminal import show_plan

        values = o.pairs("--set", settings)
        show_plan(runner.check(sequence, station=station, sim=sim, wafer=wafer, settings=values))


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
    with reporting_errors(debug, plugin):
        from .. import runner
        from .progress import Display
        from .terminal import show_and_exit

        with Display(watch=watch, report=not no_report) as display:
            finished = runner.resume(folder, retry_bad=retry_bad, observer=display)
        show_and_exit(finished, as_json=as_json, report=not no_report)


def replay(
    folder: o.Folder,
    out: o.Out = None,
    as_json: o.Json = False,
    no_report: o.NoReport = False,
    plugin: o.Plugins = None,
    debug: o.Debug = False,
) -> None:
    """Repeat a run from its bus transcript, with no instruments."""
    with reporting_errors(debug, plugin):
        from .. import runner
        from .progress import Display
        from .terminal import show_and_exit

        with Display(measuring=False) as display:
            repeated = runner.replay(folder, out=out, observer=display)
        show_and_exit(repeated, as_json=as_json, report=not no_report)
