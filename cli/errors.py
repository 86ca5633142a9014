"""Turning a command's error into its message and exit status."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import typer

global_options = {"debug": False}  # --debug may also stand before the command


@contextmanager
def reporting_errors(debug: bool, plugins: list[Path] | None = None) -> Iterator[None]:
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
        if debug or global_options["debug"]:
            import traceback

            traceback.print_exc()
        if isinstance(error, KeyboardInterrupt):
            complain("interrupted", error)
        elif isinstance(error, BjtbenchError | OSError):
            complain(str(error), error)
        else:
            complain(f"internal error: {error!r}. Please report it, with --debug's output.", error)
        raise typer.Exit(2 if isinstance(error, UsageError) else 1) from None
