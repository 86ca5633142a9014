"""The commands that set up and look after a station."""

import json
from pathlib import Path
from typing import Annotated

import typer

from . import options as o
from .errors import reporting_errors

Kind = Annotated[str, typer.Argument(metavar="KIND", help="station, sequence or wafer.")]


def list_(plugin: o.Plugins = None, debug: o.Debug = False) -> None:
    """Name the sequences, configs, wafer maps and methods."""
    with reporting_errors(debug, plugin):
        from .. import runner
        from .terminal import show_available

        show_available(runner.available())


def new(
    kind: Kind,
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Default: KIND.yaml")
    ] = None,
    debug: o.Debug = False,
) -> None:
    """Write a commented station, sequence or wafer file."""
    with reporting_errors(debug):
        from .. import runner

        print(runner.new(kind, file))


def schema(kind: Kind, debug: o.Debug = False) -> None:
    """Print a JSON Schema, for completion in an editor."""
    with reporting_errors(debug):
        from .. import runner

        print(json.dumps(runner.json_schema(kind), indent=1))


def doctor(
    station: o.Station = None,
    sim: o.Sim = None,
    resistor: Annotated[
        str | None,
        typer.Option(
            metavar="OHMS", help="Also check wiring and behaviour with this resistor: 1kohm."
        ),
    ] = None,
    out: o.Out = None,
    plugin: o.Plugins = None,
    debug: o.Debug = False,
) -> None:
    """Check VISA, addresses, identities and calibration. Only --resistor turns anything on."""
    with reporting_errors(debug, plugin):
        from .. import runner
        from .terminal import show_findings

        class NamesFolder(runner.Observer):
            def started(self, folder: Path, simulated: bool) -> None:
                print(f"The findings and the bus traffic go to {folder}, which you can send us.")

        findings = runner.doctor(
            station=station, sim=sim, resistor=resistor, out=out, observer=NamesFolder()
        )
        show_findings(findings, simulated=sim is not None)
        raise typer.Exit(0 if all(finding.ok for finding in findings) else 1)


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
    """Calibrate the HP8753 for a sequence's sweep, step by step."""
    with reporting_errors(debug, plugin):
        from .. import runner

        values = o.pairs("--set", settings)
        runner.calibrate(sequence, station=station, sim=sim, settings=values, step=step, kit=kit)
        print("Two-port correction is on." + (" (SIMULATED)" if sim else ""))


def off(
    station: o.Station = None, sim: o.Sim = None, plugin: o.Plugins = None, debug: o.Debug = False
) -> None:
    """Turn every output off, as after a killed run."""
    with reporting_errors(debug, plugin):
        from .. import runner
        from ..instruments import models

        for instrument in runner.off(station=station, sim=sim):
            is_matrix = models()[instrument.rpartition(" at ")[0]].kind == "switch_matrix"
            state = "all routes open" if is_matrix else "outputs off"
            print(f"{instrument}: {state}" + (" (SIMULATED)" if sim else ""))
