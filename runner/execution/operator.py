"""What a person does at the station, and what stands in for them in a dry run."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from ...instruments.catalog import models
from ...instruments.probers.manual import ManualProber
from ...instruments.protocols import Prober, RfSweep
from ...measurements.units import format_quantity
from ..planning.job import Setup
from ..schema.sequence import Structure
from ..schema.wafer_map import WaferMap

if TYPE_CHECKING:
    from ...simulation import Bench, SimConfig

_JOINED, _OPEN = 1e-4, 1e15  # ohms


class Operator:
    """The operator, reached by prompts."""

    def __init__(self, prompt: Callable[[str], None]) -> None:
        self.ask = prompt

    def place_probes(self, structure: Structure) -> None:
        """Have the probes put on the device or a dummy."""
        target = "device" if structure == "device" else f"{structure} dummy"
        self.ask(f"Put the probes on the {target}.")

    def connect_device(self, name: str, pins: Mapping[str, int]) -> None:
        """Have the cables plugged to one device of a probe card, where no matrix does it."""
        plugs = ", ".join(f"the {terminal} to pin {pin}" for terminal, pin in pins.items())
        self.ask(f"Connect only the device '{name}': {plugs}.")

    def connect_meter(self, junction: str | None) -> None:
        """Have the C meter connected across a junction, or with None the analyzers again."""
        if junction is None:
            self.ask("Disconnect the C meter, and connect the analyzers to the probes.")
        else:
            high, low = junction.split("-")
            self.ask(f"Connect only the C meter: High to the {high}, Low to the {low}.")

    def fit_resistor(self, first: str, second: str, ohms: float | None) -> None:
        """Have a resistor put between two probes. 0 joins them, and None clears every probe."""
        pair = f"the {first} and {second} probes"
        if ohms is None:
            self.ask("Take the device away, or lift the probes, so that they touch nothing.")
        elif ohms:
            size = format_quantity(ohms, "ohm")
            self.ask(f"Put the resistor of {size} between {pair}. The others touch nothing.")
        else:
            self.ask(f"Join {pair}, for instance on one metal pad. The others touch nothing.")

    def prober(self) -> Prober:
        """Return a prober that is moved by hand."""
        return ManualProber(self.ask)


class SimulatedOperator(Operator):
    """Does to the simulated bench what the operator would be asked to do."""

    def __init__(self, bench: Bench) -> None:
        super().__init__(lambda text: None)
        self._bench = bench

    def place_probes(self, structure: Structure) -> None:
        self._bench.place_probes(structure)

    def connect_device(self, name: str, pins: Mapping[str, int]) -> None:
        self._bench.connect_device(name)

    def connect_meter(self, junction: str | None) -> None:
        high, low = junction.split("-") if junction else (None, None)
        self._bench.connect_meter(high, low)

    def fit_resistor(self, first: str, second: str, ohms: float | None) -> None:
        self._bench.fit_resistor(first, second, _OPEN if ohms is None else ohms or _JOINED)

    def prober(self) -> Prober:
        bench = self._bench

        class ByHand(ManualProber):
            def move_to(self, x: int, y: int, subsite: int) -> None:
                super().move_to(x, y, subsite)
                bench.move_by_hand(x, y, subsite)

            def set_temperature(self, kelvin: float) -> float:
                bench.set_temperature(kelvin)
                return super().set_temperature(kelvin)

        return ByHand(self.ask)


def _with_devices(config: SimConfig, wafer: WaferMap) -> SimConfig:
    """Return the config with the map's devices and dummies in its dies."""
    devices = {name: device.model_dump() for name, device in wafer.devices.items()}
    if (dummies := wafer.dummies) is None:
        return config.with_subsites(devices)
    numbers: dict[int | None, Structure] = {dummies.open: "open", dummies.short: "short"}
    return config.with_subsites(
        devices,
        {number: name for number, name in numbers.items() if number is not None},
        None if dummies.die in wafer.dies else dummies.die,
    )


def make_bench(
    setup: Setup,
    calibration: RfSweep | None = None,
    temperature: float | None = None,
    wafer: WaferMap | None = None,
) -> Bench:
    """Return the station's instruments around the config's device, as an operator leaves them."""
    from ...simulation import Attached, Bench
    from ...simulation.emulators.catalog import smu_resistance

    assert setup.config is not None
    station, attached = setup.station, []
    for kind, instrument in station.instruments.items():
        model = models()[instrument.model]
        wiring = {"dc_analyzer": station.wiring, "switch_matrix": station.matrix_inputs}.get(
            kind, {}
        )
        options = model.parse_options(instrument.options)
        attached.append(
            Attached(model.simulated_as or model.name, instrument.address, wiring, options)
        )
    emulated = sum(smu_resistance(instrument.model) for instrument in attached)
    config = _with_devices(setup.config, wafer) if wafer else setup.config
    pins = (station.switch_matrix and station.switch_matrix.pins) or {}
    limits = station.junction_limits
    bench = Bench(
        config,
        attached,
        leads=station.leads(within_smu=emulated),
        junction_limits=limits.model_dump(exclude_none=True) if limits else {},
        pins=dict(pins.items()),
    )
    if wafer:
        bench.load_map([*wafer.dies, *([wafer.dummies.die] if wafer.dummies else [])])
    if rf := calibration:
        bench.calibrate(rf.start, rf.stop, rf.points, rf.log, rf.power, rf.if_bandwidth)
    if temperature is not None:
        bench.set_temperature(temperature)
    return bench
