"""Writing a file so that it appears whole or not at all, and survives a power cut."""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path

from .errors import DataError

PARTIAL_SUFFIX = ".partial"
# Seconds between attempts. A virus scanner or an indexer lets go of a file within a second or two.
_RENAME_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0, 1.0, 2.0)


def write_atomic(path: Path, content: str | bytes, *, durable: bool = True) -> None:
    """Write beside `path`, then rename. `durable` also syncs to disk; derived files need not."""
    partial = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL_SUFFIX}")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        rename(partial, path)
        if durable:
            sync_folder(path.parent)
    except BaseException as error:
        with suppress(OSError):
            partial.unlink()
        if isinstance(error, OSError):
            raise DataError(f"{path}: cannot be written: {error.strerror or error}") from error
        raise


def rename(source: Path, target: Path) -> None:
    """Move a file or folder into place. Windows refuses while another program holds either."""
    if sys.platform != "win32":
        return os.replace(source, target)
    for pause in _RENAME_PAUSES:
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    try:
        os.replace(source, target)
    except PermissionError as error:
        hint = "If another program, such as Excel, has it open, close it there"
        raise PermissionError(error.errno, f"{error.strerror}. {hint}", error.filename) from error


def sync_folder(folder: Path) -> None:
    """Make a rename durable. Windows and some network drives cannot sync a folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
