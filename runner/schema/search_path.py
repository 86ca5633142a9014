"""Finding a sequence, config or wafer map by its path or by its name."""

import os
from pathlib import Path

from ...measurements.errors import UsageError, suggest

SEQUENCES_VARIABLE = "BJTBENCH_SEQUENCES"

_PACKAGE = Path(__file__).resolve().parents[2]
_FOLDERS = {"sequence": "sequences", "config": "sim_configs", "wafer map": "wafer_maps"}
_SUFFIXES = (".yaml", ".yml")


def named_files(kind: str) -> dict[str, Path]:
    """Return the files of a kind by name. A user's sequence hides a shipped one of its name."""
    folders = [_PACKAGE / _FOLDERS[kind]]
    if kind == "sequence":
        own = os.environ.get(SEQUENCES_VARIABLE, "").split(os.pathsep)
        folders += [Path(folder) for folder in reversed(own) if folder]
    for folder in folders:
        if not folder.is_dir():
            raise UsageError(f"{folder}: no such folder, but {SEQUENCES_VARIABLE} names it")
    paths = (path for folder in folders for path in sorted(folder.iterdir()))
    return {path.stem: path for path in paths if path.suffix.lower() in _SUFFIXES}


def find(kind: str, reference: str | Path, beside: Path = Path()) -> Path:
    """Return the file that `reference` means: a path from the folder `beside`, or else a name."""
    # A sequence may go without its suffix. Others may not: `--sim wafer` is not ./wafer.yaml.
    for suffix in ("", *_SUFFIXES) if kind == "sequence" else ("",):
        path = beside / f"{reference}{suffix}"
        if os.path.isfile(path):
            return path
    files = named_files(kind)
    if str(reference) not in files:
        advice = suggest(Path(reference).stem, files)
        raise UsageError(f"'{reference}' is neither a file nor the name of a {kind}. {advice}")
    return files[str(reference)]


def is_shipped(path: Path) -> bool:
    """Return whether the file came with bjtbench."""
    return any(path.resolve().parent == _PACKAGE / folder for folder in _FOLDERS.values())
