"""A model library from devices of several sizes: those that a file lists, or a wafer's."""

import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile
from pathlib import Path

from ...extraction import parse_settings
from ...extraction.method import Size
from ...extraction.pipeline import SizedDevice, joint_method
from ...measurements import UsageError
from ...measurements.files import Reader
from ...measurements.yaml_file import load_yaml
from ..schema.devices import DeviceList, ListedDevice
from ..storage.folder import SITES, RunFolder, is_run
from ..storage.method_results import MethodResult
from ..storage.records import RunRecord
from .extract_files import existing, output_folder, with_warnings
from .request import Request, measurements_in
from .sequence_methods import Data, save_results, selected_data
from .typical_die import fit_die, run_library, sized_families, typical_die, write_cards


def library(
    method: str,
    devices: str | Path,
    *,
    settings: Mapping[str, object] | None = None,
    out: str | Path | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | Iterable[str] | None = None,
) -> RunFolder:
    """Fit one model to devices of several sizes, and return the folder with its ``model.lib``.

    `devices` is a YAML file that lists them, or a wafer run with sized sub-sites. `columns` and
    `sheet` are as for `extract_files`. A refusal stands under ``errors`` in the folder's `results`.
    """
    request = Request(joint_method(method).name, parse_settings(method, settings or {}), ())
    path = existing(Path(devices))
    if path.is_dir():
        found, record = _of_wafer(request, path)
    else:
        found, record = _of_list(request, path, Reader(columns, sheet, several=True))
    folder = RunFolder(output_folder(out, method, record))
    write_cards(folder.path, found)
    save_results(folder, found)
    return folder


def _of_wafer(request: Request, path: Path) -> tuple[list[MethodResult], RunRecord]:
    run = RunFolder(path)
    die = typical_die(run) if is_run(path) and (path / SITES).is_dir() else []
    if not (families := sized_families(die)):
        raise UsageError(
            f"{path}: this is no wafer run with good sites whose map gives 'width' and 'length'. "
            "List the devices and their sizes in a YAML file."
        )
    sites = [site for family in families.values() for site in family]
    inputs = [os.path.abspath(site.measured.path) for site in sites]
    record = RunRecord(inputs=inputs, simulated=run.parsed_record.simulated)
    return fit_die(request, sites, families), record


def _of_list(request: Request, path: Path, reader: Reader) -> tuple[list[MethodResult], RunRecord]:
    document = load_yaml(path)
    listed = document.validate(DeviceList, document.data).devices
    devices, seen = list[SizedDevice](), dict[Path, str]()
    for index, (device, name) in enumerate(zip(listed, _names(listed), strict=True)):
        place, data = ("devices", index, "data"), Data()
        for entry in device.data:
            if not (sources := _sources(path.parent, entry)):
                raise document.error(place, f"there is no file or folder {entry!r:.200}")
            for source in sources:
                if (other := seen.setdefault(source.resolve(), name)) != name:
                    raise document.error(place, f"{source} is the data of {other} too")
                try:
                    data += _read(request, source, reader)
                except UsageError as error:
                    raise document.error(place, str(error)) from None
        devices.append(SizedDevice(name, Size(device.width, device.length, device.count), data))
    warnings = reader.finish()
    origins = [m.provenance for device in devices for m in measurements_in(device.data)]
    record = RunRecord(
        inputs=[str(source) for source in seen],
        columns=reader.columns,
        sheets=reader.sheets,
        simulated=any(origin.simulated for origin in origins),
    )
    return [with_warnings(run_library(request.entries(None)[-1], devices), warnings)], record


def _names(devices: Sequence[ListedDevice]) -> list[str]:
    """Return each device's own name, else its folder's or its first file's, else its number."""
    names = [device.name or _name_in(device.data) for device in devices]
    return [
        name if name and names.count(name) == 1 else f"{name} (device {number})".strip()
        for number, name in enumerate(names, 1)
    ]


def _name_in(paths: Sequence[str]) -> str:
    """Return what the paths share: the end of their file names, or else their folder."""
    if len(paths) == 1:
        name = Path(paths[0]).name
        return Path(name).stem.strip("*_-") if "*" in name else name
    words = zip(*(reversed(Path(path).stem.split("_")) for path in paths), strict=False)
    ending = "_".join(reversed([w[0] for w in takewhile(lambda w: len(set(w)) == 1, words)]))
    folders = {Path(path).parent.name for path in paths}
    shared = [folders.pop()] if len(folders) == 1 else []
    return " ".join([*shared, ending]).strip() or Path(paths[0]).name


def _sources(folder: Path, entry: str) -> list[Path]:
    """Return what an entry names. A ``*`` in its last part stands for any text."""
    path = folder / entry
    if os.path.exists(path):
        return [path]
    return sorted(path.parent.glob(path.name)) if "*" in path.name and "**" not in path.name else []


def _read(request: Request, source: Path, reader: Reader) -> Data:
    run = RunFolder(source)
    if not (is_run(source) and run.parsed_record.files):
        return list(reader.read_all(source))
    sites = list(run.sites()) if (source / SITES).is_dir() else [run]
    places = [site.parsed_record.site for site in sites]
    if len({(place.x, place.y, place.subsite) for place in places if place}) > 1:
        raise UsageError(f"{source} has many devices. Name one device's folders under {SITES}/.")
    entry = request.entries(run)[-1]
    return [item for site in sites for item in selected_data(entry, site.measurements())]
