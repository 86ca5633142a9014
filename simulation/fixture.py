"""What the instruments see: the cables, the pads and whatever lies under the probes."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..measurements.types import TERMINALS, Complexes, Floats, Lead, Mask
from ..models import Capacitor, Circuit, ForceCurrent, ForceVoltage, Inductor, Resistor
from ..models.circuit import OperatingPoint
from ..models.elements import GROUND, Part
from .chuck import Chuck
from .config import SimConfig
from .devices.device import Solver
from .faults import Faults
from .routing import Routing
from .subsites import Subsite

Z0 = 50.0

_DUMMY_SHORT, _DEAD_SHORT, _OPEN = 1e-4, 2.0, 1e12  # ohms
_METER_RESISTANCE = 100.0  # behind which a C meter's bias stands


class State(NamedTuple):
    """A source's voltage and current at each step, and whether it is in compliance."""

    voltage: Floats
    current: Floats
    limited: Mask


@dataclass(frozen=True, eq=False)
class Drive:
    """A source behind a resistance. `low` and `high` limit the quantity that it does not force."""

    quantity: str
    level: Floats
    low: Floats
    high: Floats
    resistance: float = 0.0

    @classmethod
    def voltage(cls, level: Floats, resistance: float = 0.0) -> "Drive":
        """Return a voltage source without a limit."""
        unlimited = np.full(len(level), math.inf)
        return cls("v", level, -unlimited, unlimited, resistance)

    def unloaded(self) -> State:
        """Return its state with nothing connected."""
        zero = np.zeros(len(self.level))
        if self.quantity == "v":
            return State(self.level, zero, zero != 0)
        voltage = np.select([self.level > 0, self.level < 0], [self.high, self.low])
        return State(voltage, zero, self.level != 0)

    def force(self) -> ForceVoltage | ForceCurrent:
        """Return it as the solver takes it."""
        if self.quantity == "v":
            return ForceVoltage(self.level, self.high)
        return ForceCurrent(self.level, self.low, self.high)

    def fingerprint(self) -> tuple[object, ...]:
        """Return a value that is equal for equal drives."""
        return self.quantity, self.resistance, np.array([self.level, self.low, self.high]).tobytes()


class Fixture:
    """Solves the site under the probes for any instrument."""

    def __init__(
        self, config: SimConfig, leads: Mapping[str, Lead], chuck: Chuck, faults: Faults
    ) -> None:
        self.config = config
        self.chuck = chuck
        self.faults = faults
        self.plugged_meter: tuple[str, str] | None = None  # by hand
        self.routing: Routing | None = None  # of a switch matrix
        self.resistor: tuple[str, str, float] | None = None  # in place of the site: ends and ohms
        self.bias: Callable[[], Mapping[str, Drive]] = dict  # the DC analyzer's, at this moment
        self.cabled: str | None = None  # the device that the cables were last plugged to
        self.on_meter: Callable[[str, str, Floats], None] | None = None  # High, Low and the bias
        self._leads = leads
        self._random = np.random.default_rng(config.contents.seed)
        self._last: tuple[object, Solver, OperatingPoint] | None = None

    @property
    def meter(self) -> tuple[str, str] | None:
        """The terminals on the C meter's High and Low. It displaces the SMUs."""
        if self.routing is None or "meter_high" not in self.routing.inputs:
            return self.plugged_meter
        high, low = self._terminal("meter_high"), self._terminal("meter_low")
        return (high, low) if high and low else None

    def noise(self, sigma: Floats) -> Floats:
        """Return seeded Gaussian noise."""
        return self.config.contents.noise * sigma * self._random.standard_normal(np.shape(sigma))

    def solve(self, drives: Mapping[str, Drive]) -> dict[str, State]:
        """Return the state of the DC analyzer's source on each terminal."""
        if self.meter or not drives:
            return {terminal: drive.unloaded() for terminal, drive in drives.items()}
        _, point = self._operating_point(drives, self._leads)
        return {
            terminal: State(point.voltage[node], point.current[node], point.limited[node])
            for terminal in drives
            for node in [_source(terminal)]
        }

    def polarity_sign(self) -> int:
        """Return 1 with the probes on an NPN, -1 on a PNP, and 0 on anything else."""
        if self.resistor or self.chuck.structure != "device" or not self._connected():
            return 0
        return self.config.device(*self.chuck.die, self._device()).sign

    def terminal_voltages(self, drives: Mapping[str, Drive]) -> dict[str, Floats]:
        """Return the voltage at the device's base, and at each terminal that a source reaches."""
        _, point = self._operating_point(drives, self._leads)
        reached = self._reached(drives).values()
        return {terminal: point.voltage[terminal] for terminal in ("base", *reached)}

    def scattering(self, frequency: Floats) -> Complexes:
        """Return S at the probe tips, base on port 1, with the emitter and substrate grounded."""
        pads, omega = self.config.contents.pads, 2 * np.pi * frequency[:, None, None]
        y = np.zeros((len(frequency), 2, 2), dtype=complex)
        if self._connected() and not self.meter:
            drives = self.bias() or {"emitter": Drive.voltage(np.zeros(1))}
            inner = self._admittance(drives, self._leads, frequency)[:, :2, :2]
            base, collector, emitter, _ = self._series_resistances()
            line = pads.resistance + 1j * omega * pads.inductance
            y = _behind(inner, np.diag([base, collector]) + emitter + line * (1 + np.eye(2)))
            capacitance = np.diag([pads.base, pads.collector]) + pads.coupling * (2 * np.eye(2) - 1)
            y += 1j * omega * capacitance
        return np.linalg.solve(np.eye(2) + Z0 * y, np.eye(2) - Z0 * y).astype(complex)

    def meter_admittance(self, bias: Floats, frequency: float) -> Complexes:
        """Return what flows from the meter's High to its Low. Other terminals are on its guard."""
        stray = np.full(len(bias), 2j * np.pi * frequency * self.config.contents.stray_capacitance)
        if not self.meter:
            return stray
        if self.on_meter:
            self.on_meter(*self.meter, bias)
        drives = {terminal: Drive.voltage(np.zeros(len(bias))) for terminal in TERMINALS}
        drives[self.meter[0]] = Drive.voltage(bias, _METER_RESISTANCE)
        inner = self._admittance(drives, {}, np.array([frequency]))
        y = _behind(inner, np.diag(self._series_resistances()))
        high, low = map(TERMINALS.index, self.meter)
        return stray - y[:, low, high]

    def _connected(self) -> tuple[str, ...]:
        """Return the terminals that a probe reaches."""
        chuck = self.chuck
        if not chuck.touches or (chuck.structure == "device" and chuck.die in chuck.wafer.open):
            return ()
        lifted = {fault.terminal for fault in self.faults.present("open_probe")}
        return tuple(terminal for terminal in TERMINALS if terminal not in lifted)

    def _series_resistances(self) -> list[float]:
        """Return, by terminal, what lies between the probe and the site besides the pads."""
        ohms = dict.fromkeys(self._connected(), 0.0)
        for terminal, added in self.config.contents.lead_resistors.items():
            if terminal in ohms and self.chuck.structure == "device":
                ohms[terminal] = added
        return [ohms.get(terminal, _OPEN) for terminal in TERMINALS]

    def _device(self) -> str | None:
        """Return the name of the device that the cables reach, of those under the probes."""
        here = self.chuck.layout.devices_at(self.chuck.subsite)
        if self.routing:
            return self.routing.device(here)
        return self.cabled if self.cabled in here else next(iter(here), None)

    def _terminal(self, cable: str) -> str | None:
        """Return the terminal that a cable leads to, through the matrix if there is one."""
        if self.routing is None:
            return cable
        devices = self.chuck.layout.devices  # a dummy has the pads of a device
        name = self._device() or self.routing.device(devices)
        return self.routing.terminal(cable, devices.get(name or "", Subsite()))

    def _reached(self, drives: Mapping[str, Drive]) -> dict[str, str]:
        """Return the terminal that each drive reaches. The C meter's are given at the terminals."""
        ends = {cable: cable if self.meter else self._terminal(cable) for cable in drives}
        connected = self._connected()
        return {cable: end for cable, end in ends.items() if end and end in connected}

    def _site(self, wiring: list[Part]) -> Solver:
        """Return whatever lies under the probes, with the parts that lead to it."""
        chuck = self.chuck
        if self.resistor:
            return Circuit([Resistor(*self.resistor), *wiring])
        if chuck.structure == "open":
            return Circuit(wiring)
        if chuck.structure == "short" or chuck.die in chuck.wafer.shorted:
            ohms = _DUMMY_SHORT if chuck.structure == "short" else _DEAD_SHORT
            return Circuit(
                [*(Resistor(t, "emitter", ohms) for t in ("base", "collector")), *wiring]
            )
        return self.config.device(*chuck.die, self._device()).circuit(wiring, chuck.temperature)

    def _operating_point(
        self, drives: Mapping[str, Drive], leads: Mapping[str, Lead]
    ) -> tuple[Solver, OperatingPoint]:
        """Solve the DC circuit. A held bias is read many times, so the last solution is kept."""
        chuck, connected = self.chuck, self._connected()
        sources = {terminal: drive.fingerprint() for terminal, drive in drives.items()}
        site = (chuck.die, chuck.subsite, self._device(), chuck.temperature, self.resistor)
        reached = self._reached(drives)
        key = (site, connected, reached, leads, sources)
        if self._last is None or self._last[0] != key:
            parts: list[Part] = [Capacitor(node, GROUND, 0.0) for node in TERMINALS]  # makes them
            added = self._series_resistances()
            for terminal, drive in drives.items():
                lead = leads.get(terminal, Lead())
                if lead.shunt:
                    parts.append(Resistor(_source(terminal), GROUND, lead.shunt))
                if end := reached.get(terminal):
                    ohms = drive.resistance + lead.resistance + added[TERMINALS.index(end)]
                    ohms += 0.0 if self.resistor else self.config.contents.pads.resistance
                    parts.append(Inductor(_source(terminal), end, math.inf, ohms))
            circuit = self._site(parts) if connected else Circuit(parts)
            point = circuit.solve({_source(t): drive.force() for t, drive in drives.items()})
            self._last = (key, circuit, point)
        return self._last[1:]

    def _admittance(
        self, drives: Mapping[str, Drive], leads: Mapping[str, Lead], frequency: Floats
    ) -> Complexes:
        """Return the site's own four-port Y, for each bias or for each frequency."""
        circuit, point = self._operating_point(drives, leads)
        return circuit.admittance(point, TERMINALS, frequency).reshape(-1, 4, 4)


def _source(terminal: str) -> str:
    return f"source of {terminal}"


def _behind(y: Complexes, z: Complexes | Floats) -> Complexes:
    """Return the admittance matrix `y` as seen through the series impedance matrix `z`."""
    return np.linalg.solve(np.eye(y.shape[-1]) + y @ z, y).astype(complex)
