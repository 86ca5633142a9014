"""The methods by name, and their settings."""

from collections.abc import Iterator, Mapping
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ..measurements.errors import UsageError, suggest
from ..measurements.units import parse_quantity
from .method import Method, Setting

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

_BUILT_IN = {
    "gummel": ("methods.gummel", "METHOD"),
    "transit-frequency": ("methods.transit_frequency", "METHOD"),
    "reverse-transit-time": ("methods.reverse_transit_time", "METHOD"),
    "base-resistance": ("methods.base_resistance", "METHOD"),
    "lateral-emitter-resistance": ("methods.lateral_emitter_resistance", "METHOD"),
    "lateral-collector-resistance": ("methods.lateral_collector_resistance", "METHOD"),
    "collector-lifetime": ("methods.collector_lifetime", "METHOD"),
    "gummel-poon": ("cards.gummel_poon", "GUMMEL_POON"),
    "ebers-moll": ("cards.gummel_poon", "EBERS_MOLL"),
    "vbic": ("cards.vbic", "VBIC"),
}
_registered: dict[str, Method] = {}

_TEMPERATURE = Setting("K", "the device's temperature, if the data does not state it")
_SURELY_KELVIN = 200.0  # a chuck does not pass 200 degC unremarked, nor get colder than 200 K
_HOTTEST = 900.0  # K; aluminium melts


@cache
def _plugins() -> "dict[str, EntryPoint]":
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group="bjtbench.methods")}


class _Methods(Mapping[str, Method]):
    """Imports a method's module only when the method is looked up."""

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*_BUILT_IN, *_plugins(), *_registered]))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __contains__(self, name: object) -> bool:
        return name in _BUILT_IN or name in _registered or name in _plugins()

    def __getitem__(self, name: str) -> Method:
        if name in _BUILT_IN:
            module, constant = _BUILT_IN[name]
            return getattr(import_module(f".{module}", __package__), constant)
        if name in _registered:
            return _registered[name]
        entry = _plugins()[name]
        try:
            return _checked(entry.load())
        except Exception as error:
            raise UsageError(f"method '{name}' ({entry.value}) does not load: {error}") from error


def methods() -> Mapping[str, Method]:
    """Return the built-in methods, the ``bjtbench.methods`` entry points and those registered."""
    return _Methods()


def register_method(method: Method) -> None:
    """Make a method available under its name, in place of any that was registered under it."""
    if _checked(method).name in _BUILT_IN:
        raise UsageError(f"'{method.name}' is the name of a built-in method; choose another")
    _registered[method.name] = method


def _checked(method: object) -> Method:
    if not isinstance(method, Method):
        raise UsageError(f"expected a bjtbench.extraction.Method, got {type(method).__name__}")
    return method


def find_method(name: str) -> Method:
    """Return a method, or raise `UsageError` with the closest name."""
    if not isinstance(name, str):
        raise UsageError(f"expected a method's name, such as 'gummel', got {type(name).__name__}")
    if name not in methods():
        raise UsageError(f"there is no method '{name}'. {suggest(name, methods())}")
    return methods()[name]


def parse_settings(method: str, settings: Mapping[str, object]) -> dict[str, Any]:
    """Return a method's settings as SI numbers or words, or raise `UsageError` naming a bad one."""
    allowed = {**find_method(method).settings, "temperature": _TEMPERATURE}
    if not isinstance(settings, Mapping):
        raise UsageError(
            f"expected settings like {{'temperature': '27 degC'}}, got {settings!r:.60}"
        )
    parsed: dict[str, Any] = {}
    for name, written in settings.items():
        if name not in allowed:
            raise UsageError(f"'{method}' has no setting '{name}'. {suggest(name, allowed)}")
        if choices := allowed[name].choices:
            parsed[name] = _word(name, written, choices)
            continue
        try:
            parsed[name] = parse_quantity(written, allowed[name].unit)
        except UsageError as error:
            raise UsageError(f"setting '{name}': {error} ({allowed[name].help})") from None
        if name == "temperature":
            _check_kelvin(parsed[name], written)
        if allowed[name].positive and parsed[name] <= 0:
            raise UsageError(f"setting '{name}' must be above zero, not {written}")
    return parsed


def _word(name: str, written: object, choices: tuple[str, ...]) -> str:
    for word in choices:
        if word.lower() == str(written).strip().lower():
            return word
    raise UsageError(f"setting '{name}' cannot be '{written}'. {suggest(written, choices)}")


def _check_kelvin(kelvin: float, written: object) -> None:
    has_unit = isinstance(written, str) and not written.strip()[-1].isdigit()
    if kelvin < _SURELY_KELVIN and not has_unit:
        raise UsageError(
            f"setting 'temperature': a bare number is in kelvin, and {kelvin:g} K is implausible. "
            f"Write '{kelvin:g} degC', or '{kelvin:g} K' if the device really was that cold"
        )
    if kelvin > _HOTTEST:
        raise UsageError(f"setting 'temperature': no transistor works at {kelvin:g} K")
