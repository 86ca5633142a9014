"""The instrument models that a station can name, ours and those of plug-ins."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from types import MappingProxyType
from typing import Any, Literal, get_args

from ..measurements.errors import UsageError, suggest
from ..measurements.units import parse_quantity
from .dc_limits import dc_limits
from .hp4145 import HP4145
from .hp4155.flex import HP4155Flex
from .hp4155.scpi import HP4155Scpi
from .hp4284 import HP4284, CvLimits
from .hp8753.driver import HP8753
from .hp8753.limits import RfLimits
from .probers.dialects import Nucleus, Sentio, Velox
from .switch_matrix import MATRIX_LIMITS, Matrix
from .transport.bus import Bus

Kind = Literal["dc_analyzer", "network_analyzer", "c_meter", "prober", "switch_matrix"]


@dataclass(frozen=True)
class Model:
    """A kind of instrument that a station can name.

    `make(bus, options)` returns its driver. `limits` lets a plan be checked and timed with no
    instrument open; a prober has none. `options` gives each station option's unit (empty for a
    plain number) or its choices, and `make` gets those that were set, in SI units. `simulated_as`
    names the built-in model whose emulator stands in for this one in a dry run.
    """

    name: str
    kind: Kind
    make: Callable[[Bus, Mapping[str, Any]], Any]
    limits: Any = None
    options: Mapping[str, str | tuple[str, ...]] = field(default_factory=dict)
    simulated_as: str | None = None

    def parse_options(self, written: Mapping[str, object]) -> dict[str, Any]:
        """Check options as a station file has them, and return them as `make` takes them."""
        return {name: self._parse_option(name, value) for name, value in written.items()}

    def _parse_option(self, name: str, value: object) -> object:
        if name not in self.options:
            raise UsageError(
                f"the {self.name} has no option '{name}'. {suggest(name, self.options)}"
            )
        allowed = self.options[name]
        if not isinstance(allowed, str):
            if value not in allowed:
                raise UsageError(
                    f"option '{name}' cannot be {value!r:.40}. {suggest(value, allowed)}"
                )
            return value
        try:
            return parse_quantity(value, allowed)
        except UsageError as error:
            raise UsageError(f"option '{name}': {error}") from None


def _analyzer(name: str, driver: Callable[[Bus, str], Any]) -> Model:
    return Model(name, "dc_analyzer", lambda bus, _: driver(bus, name), dc_limits(name))


def _network_analyzer(name: str) -> Model:
    limits = RfLimits(name)
    options = {
        "test_set": ("external",) if limits.is_early else ("internal", "external"),
        "test_set_loss_db": "",
        "triggers": ("one", "four"),
    }
    return Model(
        name, "network_analyzer", lambda bus, set_: HP8753(bus, name, set_), limits, options
    )


def _matrix(name: str) -> Model:
    return Model(name, "switch_matrix", lambda bus, _: Matrix(bus, name), MATRIX_LIMITS[name])


_CHUCK = {"temperature_tolerance": "K", "soak": "s"}
_models = {
    model.name: model
    for model in (
        *(_analyzer(f"HP4145{letter}", HP4145) for letter in "AB"),
        *(
            _analyzer(f"{family}{letter}", HP4155Scpi if letter == "A" else HP4155Flex)
            for family in ("HP4155", "HP4156")
            for letter in "ABC"
        ),
        *(_network_analyzer(f"HP8753{letter}") for letter in (*"ABCDE", "ES")),
        Model("HP4284A", "c_meter", lambda bus, _: HP4284(bus, "HP4284A"), CvLimits()),
        *map(_matrix, MATRIX_LIMITS),
        Model("velox", "prober", Velox, options=_CHUCK),
        Model("nucleus", "prober", Nucleus, options=_CHUCK),
        Model("sentio", "prober", Sentio, options=_CHUCK),
    )
}
_BUILT_IN = tuple(_models)


def models() -> Mapping[str, Model]:
    """Return every model by name, with those of the entry point group ``bjtbench.drivers``."""
    pending = _pending_entry_points()
    while pending:  # taken off first, since a plug-in may call this to borrow limits
        entry = pending.pop()
        try:
            register_model(entry.load())
        except Exception as error:
            # Only a warning, so that a broken plug-in cannot keep outputs from being turned off.
            warnings.warn(f"the driver plug-in {entry.value} did not load: {error}", stacklevel=2)
    return MappingProxyType(_models)


def register_model(model: Model) -> None:
    """Add a model. It may replace another plug-in's of the same name, but none of ours."""
    if not isinstance(model, Model):
        raise UsageError(f"a driver is registered as a Model, not as {model!r:.60}")
    if model.name in _BUILT_IN:
        raise UsageError(f"the model name '{model.name}' is taken. Choose another.")
    if model.kind not in get_args(Kind):
        raise UsageError(
            f"model '{model.name}': no kind {model.kind!r}. {suggest(model.kind, get_args(Kind))}"
        )
    if model.limits is None and model.kind != "prober":
        raise UsageError(f"model '{model.name}' needs limits, so that plans can be checked.")
    emulated = [name for name in _BUILT_IN if _models[name].kind == model.kind]
    if model.simulated_as not in (None, *emulated):
        raise UsageError(
            f"model '{model.name}' cannot be simulated as {model.simulated_as!r}. "
            f"{suggest(model.simulated_as, emulated)}"
        )
    _models[model.name] = model


@cache
def _pending_entry_points() -> list[Any]:
    from importlib.metadata import entry_points

    return list(entry_points(group="bjtbench.drivers"))
