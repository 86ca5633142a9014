"""Locks that the operating system drops when a process dies, however it dies."""

import hashlib
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ...measurements.errors import BjtbenchError
from ..planning.job import Setup

FOLDER_LOCK = ".lock"


@contextmanager
def _held(path: Path, busy: str) -> Iterator[None]:
    from filelock import FileLock, Timeout

    lock = FileLock(path, mode=0o666)  # other users of the PC must be able to take it later
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise BjtbenchError(busy) from None
    except OSError as error:
        raise BjtbenchError(f"{path}: cannot take this lock: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def station_lock(setup: Setup) -> Iterator[None]:
    """Hold every address of a real station, whichever file names it. A dry run needs none."""
    # The temporary folder is each user's own on Windows.
    folder = Path(os.environ.get("PROGRAMDATA") or tempfile.gettempdir())
    with ExitStack() as stack:
        for instrument in () if setup.config else setup.station.instruments.values():
            address = instrument.address.upper().removesuffix("::INSTR")
            address = re.sub(r"^([A-Z]+)::", r"\g<1>0::", address)  # the board defaults to 0
            name = hashlib.sha256(address.encode()).hexdigest()[:16]
            busy = (
                f"the station is in use: another bjtbench holds {instrument.address}. Wait for it, "
                "or stop it with Ctrl-C, which turns the outputs off."
            )
            stack.enter_context(_held(folder / f"bjtbench-{name}.lock", busy))
        yield


@contextmanager
def folder_lock(folder: Path) -> Iterator[None]:
    """Hold a run folder."""
    with _held(folder / FOLDER_LOCK, f"{folder}: another bjtbench is writing to this folder"):
        yield
