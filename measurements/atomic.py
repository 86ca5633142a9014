"""Writing a file so that it appears whole or not at all, and survives a power cut."""

import os
from contextlib import suppress
from pathlib import Path

from .errors import DataError

PARTIAL_SUFFIX = ".partial"


def write_atomic(path: Path, content: str | bytes, *, durable: bool = True) -> None:
    """Write beside `path`, then rename. `durable` also syncs to disk; derived files need not."""
    partial = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL_SUFFIX}")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        os.replace(partial, path)
        if durable:
            sync_folder(path.parent)
    except BaseException as error:
        with suppress(OSError):
            partial.unlink()
        if isinstance(error, OSError):
            raise DataError(f"{path}: cannot be written: {error.strerror or error}") from error
        raise


def sync_folder(folder: Path) -> None:
    """Make a rename durable. Windows and some network drives cannot sync a folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
