"""A simulated probe station: instruments on a VISA bus, wired to one device."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import pyvisa

from ..measurements.errors import UsageError, suggest
from ..measurements.types import TERMINALS, Lead
from ..measurements.units import parse_quantity
from .chuck import Chuck
from .config import SimConfig
from .emulators.catalog import EMULATORS, Cabling
from .emulators.hp8753.analyzer import Hp8753
from .emulators.hp8753.rf_hardware import Stimulus
from .faults import Fault, Faults, Role
from .fixture import Fixture
from .junctions import JunctionWatch
from .link import Link, VirtualClock
from .routing import Routing
from .visa_library import Bus, Observer


@dataclass(frozen=True)
class Attached:
    """An instrument on the bus. A DC analyzer's `wiring` gives a terminal's SMU, or "ground".

    A switch matrix's gives the input that each of those, or a cable of the C meter, is on.
    """

    model: str
    address: str
    wiring: Mapping[str, int | str] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)


class Bench:
    """Emulated instruments behind `resource_manager`, and the operator who stands at them.

    The probes start down on the device of the centre die. `leads` are the bias tees' DC paths.
    `junction_limits` are volts by ``veb``, ``vcb`` and ``vce``; left out, they are those of the
    config's station. `pins` are the matrix outputs of a device that states none.
    """

    def __init__(
        self,
        config: SimConfig,
        attached: Sequence[Attached],
        *,
        leads: Mapping[str, Lead] | None = None,
        junction_limits: Mapping[str, float] | None = None,
        pins: Mapping[str, int] | None = None,
    ) -> None:
        self.clock = VirtualClock()
        self.operations = 0
        """How many writes, reads, polls and clears have begun."""
        self.on_operation: Observer | None = None
        """Called with the address, "write", "read", "poll" or "clear", and the bytes to write.

        It runs before each bus operation, and may raise.
        """
        self._faults = Faults()
        self._chuck = Chuck(config.contents.wafer, config.layout, config.temperature, self.clock)
        self._fixture = Fixture(config, dict(leads or {}), self._chuck, self._faults)
        if junction_limits is None:
            stated = (config.contents.station or {}).get("junction_limits") or {}
            junction_limits = {k: parse_quantity(v, "V") for k, v in stated.items() if v}
        self._junctions = JunctionWatch(self._fixture, junction_limits)
        self._fixture.on_meter = self._junctions.see_meter
        self._links: dict[Role, tuple[str, Link]] = {}
        self._biases: dict[str, Callable[[], list[str]]] = {}
        self._analyzer: Hp8753 | None = None
        self._chuck.bias = self._biases_on
        bus = Bus.create(self.clock, self._faults, self._before_operation)
        for instrument in attached:
            self._attach(bus, instrument, pins or {})
        for fault in config.contents.faults:
            self.inject(fault)
        self.resource_manager = pyvisa.ResourceManager(bus)

    @property
    def instrument_time(self) -> float:
        """The seconds spent in sweeps and readings, without bus transfers and prober moves."""
        return self.clock.instrument_time

    @property
    def violations(self) -> list[str]:
        """Everything so far that would have harmed the device or the probes.

        That is a move or a change of chuck temperature in contact; a move, contact, separation,
        switching or change of cables under bias; two matrix inputs joined; a junction beyond the
        station's limit; or more than -10 dBm on a contacted device.
        """
        self._check_for_harm()
        return self._chuck.violations

    @property
    def refusals(self) -> list[str]:
        """The latest commands that the instruments refused, and why."""
        return [f"{name}: {text}" for name, link in self._links.values() for text in link.refusals]

    def outputs_on(self) -> list[str]:
        """Name every output that is live: a DC level other than zero, or RF that was left on."""
        rf = self._analyzer.outputs_on() if self._analyzer else []
        return [*self._biases_on(), *(f"{self._links['network_analyzer'][0]} {x}" for x in rf)]

    def closed_routes(self) -> set[tuple[int, int]]:
        """Return each input and output that the switch matrix joins."""
        return self._fixture.routing.routes() if self._fixture.routing else set()

    def inject(self, fault: Fault) -> None:
        """Add a fault. Its `after` counts from now."""
        self._faults.add(fault)

    def repair(self) -> None:
        """Remove every fault."""
        self._faults.clear()

    def calibrate(
        self, start: float, stop: float, points: int, log: bool, power: float, if_bandwidth: float
    ) -> None:
        """Leave the network analyzer with a full two-port calibration for this sweep."""
        if self._analyzer is None:
            raise UsageError("this bench has no network analyzer to calibrate")
        self._analyzer.calibrate(Stimulus(start, stop, points, log), power, if_bandwidth)

    def place_probes(self, structure: Literal["device", "open", "short"]) -> None:
        """Move the probes to the device or to a dummy of the present die."""
        layout = self._chuck.layout
        device = layout.devices[self._fixture.cabled or next(iter(layout.devices))]
        numbers = {"device": device.number} | {name: n for n, name in layout.dummies.items()}
        if structure not in numbers:
            raise UsageError(f"there is no {structure!r} to probe. {suggest(structure, numbers)}")
        self.move_by_hand(*self._chuck.die, numbers[structure])

    def move_by_hand(self, x: int, y: int, subsite: int = 0) -> None:
        """Lift the probes, move and land them. Sub-site 1 is usually the open, 2 the short."""
        if not 0 <= subsite <= (last := self._chuck.last_subsite):
            raise UsageError(f"this simulated die has the sub-sites 0 to {last}, not {subsite}")
        self._chuck.separate()
        self._chuck.move((x, y), subsite)
        self._chuck.contact()

    def load_map(self, dies: Iterable[tuple[int, int]]) -> None:
        """Let the prober step to these dies too. It refuses others outside the wafer's radius."""
        self._chuck.mapped = set(dies)

    def connect_device(self, name: str) -> None:
        """Plug the cables to one of several devices that the same touchdown reaches."""
        if name not in (devices := self._chuck.layout.devices):
            raise UsageError(f"a simulated die has no device {name!r}. {suggest(name, devices)}")
        self._chuck.forbid_bias("change of cables")
        self._fixture.cabled = name

    def connect_meter(self, high: str | None, low: str | None) -> None:
        """Put the C meter on two terminals in place of the other instruments; None undoes it."""
        if (high or low) and (high == low or not {high, low} <= set(TERMINALS)):
            raise UsageError(f"the C meter needs two different terminals, not {high} and {low}")
        self._chuck.forbid_bias("change of cables")
        self._fixture.plugged_meter = (high, low) if high and low else None

    def fit_resistor(self, first: str, second: str, ohms: float) -> None:
        """Put a resistor between two terminals' probes, in place of the device."""
        if first == second or not {first, second} <= set(TERMINALS):
            raise UsageError(f"a resistor needs two different terminals, not {first} and {second}")
        self._chuck.forbid_bias("change of cables")
        self._fixture.resistor = (first, second, ohms)

    def set_temperature(self, kelvin: float) -> None:
        """Bring the chuck to a temperature by hand."""
        self._chuck.settle_at(kelvin)

    def close(self) -> None:
        """Close every VISA session. The instruments stay as they are, as real ones would."""
        self.resource_manager.close()

    def _attach(self, bus: Bus, instrument: Attached, pins: Mapping[str, int]) -> None:
        model = instrument.model
        emulated = next((entry for entry in EMULATORS if model in entry.models), None)
        if emulated is None:
            known = [name for entry in EMULATORS for name in entry.models]
            raise UsageError(f"the model {model!r} cannot be simulated. {suggest(model, known)}")
        role = emulated.role
        if role in self._links:
            raise UsageError(f"a simulated bench takes one {role}, and {model} is the second")
        link = Link(self.clock, socket=instrument.address.upper().endswith("::SOCKET"))
        emulator = emulated.make(
            Cabling(model, link, self._fixture, self._chuck, instrument.wiring, instrument.options)
        )
        if role == "dc_analyzer":
            emulator.on_sweep = self._junctions.see_sources
        if role == "network_analyzer":
            self._analyzer = emulator
        elif role == "switch_matrix":
            self._fixture.routing = Routing(instrument.wiring, emulator.routes, pins)
        elif role != "prober":
            self._biases[model] = emulator.outputs_on
        bus.attach(instrument.address, role, link)
        self._links[role] = (model, link)

    def _biases_on(self) -> list[str]:
        return [f"{model} {name}" for model, names in self._biases.items() for name in names()]

    def _check_for_harm(self) -> None:
        if self._analyzer:
            self._analyzer.check_power()
        self._junctions.see_sources(self._fixture.bias())

    def _before_operation(self, address: str, operation: str, data: bytes) -> None:
        self._check_for_harm()
        self.operations += 1
        if self.on_operation:
            self.on_operation(address, operation, data)
