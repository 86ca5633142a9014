"""The table of device kinds. A new kind is a module beside this one and a line here."""

from typing import Any

from ...measurements.errors import suggest
from ...measurements.yaml_file import problem
from .device import Device
from .gummel_poon import GummelPoon
from .high_voltage import HighVoltage
from .integrated import Integrated
from .lateral import Lateral
from .ngspice.device import Ngspice
from .vbic import VbicDevice

KINDS: dict[str, type[Device]] = {
    "gummel_poon": GummelPoon,
    "integrated": Integrated,
    "lateral": Lateral,
    "high_voltage": HighVoltage,
    "vbic": VbicDevice,
    "ngspice": Ngspice,
}


def parse_device(data: Any) -> Device:
    """Check a config's ``device`` as the class of its kind."""
    if not isinstance(data, dict):
        raise problem(f"expected 'key: value' pairs, got {data!r:.60}")
    kind = str(data.get("kind", "gummel_poon")).lower()
    if kind not in KINDS:
        raise problem(f"{kind!r:.60} is not allowed. {suggest(kind, KINDS)}", "kind")
    given = {key: value for key, value in data.items() if value != {} or key == "parameters"}
    for section in KINDS[kind].CARDS:
        if section not in given and KINDS[kind].model_fields[section].is_required():
            raise problem(f"a device of the kind '{kind}' needs '{section}'", section)
    return KINDS[kind].model_validate(given | {"kind": kind})
