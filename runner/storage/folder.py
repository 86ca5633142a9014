"""A run folder on disk: its record, its data, its results and its sites."""

import json
import math
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ...measurements import Measurement
from ...measurements.atomic import sync_folder, write_atomic
from ...measurements.errors import DataError, UsageError
from .added import Repeats
from .records import FORMAT, Results, RunRecord

RECORD = "run.json"
RESULTS = "results.json"
DETAILS = "extraction.json"
CARD = "model.lib"
REPORT = "report.html"
LIVE = "live.html"
SITES = "sites"
DUMMIES = "dummies"
SET_ASIDE = "_set_aside"  # no step's name can start so
TABLE = "parameters.csv"
STATISTICS = "statistics.csv"


def now() -> str:
    """Return the local time with its offset from UTC."""
    return datetime.now().astimezone().isoformat(timespec="seconds")


@cache
def _version() -> str:
    return version("bjtbench")


def write_json(
    path: Path, content: Mapping[str, Any], *, indent: int | None = 1, durable: bool = True
) -> None:
    """Write a versioned JSON file, whole."""
    text = json.dumps({"format": FORMAT, **content}, indent=indent, allow_nan=False)
    write_atomic(path, text + "\n", durable=durable)


def read_json(path: Path, *keys: str) -> dict[str, Any]:
    """Read one of our JSON files, which must have `keys`."""
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise DataError(f"{path}: cannot be read: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path}: not valid JSON: {error}") from None
    if not isinstance(content, dict) or not isinstance(content.get("format"), int):
        raise DataError(f"{path}: it has no 'format', so bjtbench did not write it")
    if content["format"] > FORMAT:
        raise DataError(f"{path}: format {content['format']} needs a newer bjtbench")
    for key in keys:
        if key not in content:
            raise DataError(f"{path}: '{key}' is missing")
    return content


def make_folder(path: Path, *, durable: bool = True) -> None:
    """Make a folder and its parents."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(f"{path}: cannot be made: {error.strerror}") from None
    if durable:
        sync_folder(path.parent)


def named_folder(out: str | Path) -> Path:
    """Make and return the folder that the user named."""
    if os.path.isfile(out):
        raise UsageError(f"{out}: this is a file; --out names a folder")
    make_folder(Path(out))
    return Path(out)


def new_folder(name: str) -> Path:
    """Make and return ``runs/<time>_<name>``, which no other run has."""
    make_folder(Path("runs"))
    stem, count = f"{datetime.now():%Y%m%d-%H%M%S}_{name}", 1
    while True:
        path = Path("runs", stem if count == 1 else f"{stem}_{count}")
        try:
            path.mkdir()
        except FileExistsError:
            count += 1
        except OSError as error:
            raise DataError(f"{path}: cannot be made: {error.strerror}") from None
        else:
            return path


def write_record(folder: Path, record: RunRecord) -> None:
    """Write ``run.json``. Only a folder with measured files is synced: others can be remade."""
    write_json(
        folder / RECORD, {"bjtbench": _version(), **record.to_json()}, durable=bool(record.files)
    )


def write_results(folder: Path, results: Results, *, durable: bool = True) -> None:
    """Write ``results.json``. A report of earlier results would contradict it, and goes."""
    (folder / REPORT).unlink(missing_ok=True)
    write_json(folder / RESULTS, results.to_json(), durable=durable)


def numeric_order(name: str) -> list[tuple[str, float]]:
    """Return a key that sorts by number: m40C before 0C, x-2 before x1, and w2 before w10."""
    key = []
    for part in name.split("_"):
        if re.fullmatch(r"m?\d+(p\d)?C", part):
            key.append(("", float(part[:-1].replace("m", "-").replace("p", "."))))
        elif re.fullmatch(r"[xy]-\d+", part):
            key.append((part[0], float(part[1:])))
        else:
            pairs = re.findall(r"(?=.)(\D*)(\d*)", part)
            key += [(text, float(digits or "-inf")) for text, digits in pairs]
    return [*key, ("", -math.inf), (name, 0.0)]


def is_run(path: Path) -> bool:
    """Return whether `path` is a folder with a ``run.json``."""
    return os.path.isfile(path / RECORD)


@dataclass(frozen=True)
class RunFolder:
    """A run, a site of a wafer run, or the output of an extraction."""

    path: Path

    @cached_property
    def record(self) -> dict[str, Any]:
        """``run.json``. Empty for a site that is still being measured."""
        return read_json(self.path / RECORD, "kind") if is_run(self.path) else {}

    @property
    def results(self) -> dict[str, Any] | None:
        """``results.json``, or None before any extraction."""
        path = self.path / RESULTS
        return read_json(path, "parameters", "warnings") if path.exists() else None

    @cached_property
    def parsed_record(self) -> RunRecord:
        """`record` with its types checked. For bjtbench's own use."""
        return RunRecord.from_json(self.record, self.path / RECORD)

    @property
    def parsed_results(self) -> Results | None:
        """`results` with its types checked. For bjtbench's own use."""
        content = self.results
        return None if content is None else Results.from_json(content, self.path / RESULTS)

    def measurements(self) -> dict[str, Measurement]:
        """Read the data of the finished steps, by step name, with added readings averaged in."""
        return {name: Repeats.read(path).mean() for name, path in self.data_paths().items()}

    def data_paths(self) -> dict[str, Path]:
        """Return where each finished step's data is."""
        files = self.parsed_record.files
        paths = {name: self.path / Path(file).name for name, file in files.items()}
        return {name: path for name, path in paths.items() if path.exists()}

    def sites(self) -> Iterator["RunFolder"]:
        """Yield the finished sites of a wafer run, by temperature, x, y and name."""
        folder = self.path / SITES
        names = sorted(os.listdir(folder), key=numeric_order) if folder.is_dir() else []
        return (RunFolder(folder / name) for name in names if is_run(folder / name))

    def to_pandas(self) -> Any:
        """Return a wafer run's ``parameters.csv`` as a ``pandas.DataFrame``, one row a site."""
        import pandas

        if not (self.path / TABLE).exists():
            raise DataError(f"{self.path}: it has no {TABLE}, so it is no finished wafer run")
        return pandas.read_csv(self.path / TABLE, dtype={"site": str, "subsite": str})


def open_run(path: str | Path) -> RunFolder:
    """Open the folder that a run or an extraction wrote."""
    if not is_run(Path(path)):
        raise UsageError(f"{path}: not a run folder: it has no {RECORD}")
    return RunFolder(Path(path))
