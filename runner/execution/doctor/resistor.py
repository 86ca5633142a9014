"""What a parameter analyzer can find out about itself and its wiring from one resistor."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from ....instruments.catalog import models
from ....instruments.protocols import DcSweep, Force, Quantity, Ramp, Readings
from ....measurements import Lead, Sweep, UsageError, write
from ....measurements.units import format_quantity, parse_quantity
from ...planning.switching import routes_to
from ...schema.station import Station
from ...storage.doctor_record import Finding
from ..instrument_control import Instruments

# Below this the leads are too large a part of it, and above, a bias tee's bleed resistor.
_RESISTANCES = (100.0, 100e3)
_VOLTS = 0.5  # harms no junction, should a device have been left in place
_AMPERES = 20e-3  # half of this gives 10 mV in an ohm of lead, which an HP4145 reads to 1 mV
_RESISTOR_TOLERANCE = 0.06  # a 5 % resistor, and the analyzer's own error
_LEVEL_TOLERANCE = 0.01  # a quarter of a millivolt in VBE
_LEAD_TOLERANCE = 0.3  # ohms in two leads: what a probe's contact varies by
_USUAL_LEAD = 1.0  # ohms that pass where none is stated: an SMU's own 0.4, a cable and a probe
_SHUNT_TOLERANCE, _LEAKAGE = 0.1, 1e-9  # a share, and the siemens of a fair unguarded cable
_SEEN = 0.25  # of the expected current. An SMU's offset of 10 mV gives a tenth of this
_STILL_ON = (
    "Do not trust bjtbench to turn this analyzer off. Check with a voltmeter before you touch "
    "the probes or a device, and send us this folder."
)


def parse_resistor(value: object, station: Station) -> float:
    """Return the resistor's ohms, or refuse one that is unsuitable for this station."""
    try:
        ohms = parse_quantity(value, "ohm")
    except UsageError as error:
        raise UsageError(f"--resistor: {error}") from None
    if not _RESISTANCES[0] <= ohms <= _RESISTANCES[1]:
        raise UsageError(f"--resistor: {_ohms(ohms)} is unsuitable. Use 100 ohm to 100 kohm.")
    if station.switch_matrix and not station.switch_matrix.pins:
        raise UsageError("--resistor needs the probes' outputs. Give the switch_matrix its 'pins'.")
    if len(wiring := _reachable(station)) < 2 or set(wiring.values()) == {"ground"}:
        raise UsageError("--resistor needs a dc_analyzer with two terminals wired, one to an SMU")
    return ohms


def _reachable(station: Station) -> dict[str, int | str]:
    """Return the wiring, less the terminals that the switch matrix has no pin for."""
    pins = (station.switch_matrix and station.switch_matrix.pins) or {}
    return {
        t: to for t, to in station.wiring.items() if t in pins or t not in station.matrix_inputs
    }


def _ohms(value: float) -> str:
    return format_quantity(value, "ohm", 3)


def _ceiling(station: Station) -> tuple[float, float]:
    """Return a voltage and a current that are within all of the station's limits."""
    limits = [limit for terminal, limit in station.limits.items() if terminal in station.wiring]
    volts, amperes = [_VOLTS, *(it.voltage for it in limits)], [it.current for it in limits]
    if tees := station.bias_tees:
        volts.append(tees.max_voltage)
        amperes.append(tees.max_current)
    if junctions := station.junction_limits:
        volts += filter(None, (junctions.veb, junctions.vcb, junctions.vce))
    amperes += [it.power / min(volts) for it in limits if it.power]
    return min(volts), min(_AMPERES, *amperes)


class ResistorChecks:
    """Leads the operator from pair to pair of probes. Sweeps are saved in `folder`."""

    def __init__(self, instruments: Instruments, ohms: float, folder: Path) -> None:
        station = instruments.station
        self._instruments, self._ohms, self._folder = instruments, ohms, folder
        self._analyzer = instruments["dc_analyzer"]
        self._limits = models()[station.instruments["dc_analyzer"].model].limits
        self._leads = station.leads()
        self._lead_of_each = station.dc_analyzer.lead_resistance if station.dc_analyzer else 0.0
        wiring = _reachable(station)
        order = [t for t in ("collector", "base", "substrate", "emitter") if t in wiring]
        self._smus = {t: n for t in order if isinstance(n := wiring[t], int)}
        volts, self._amperes = _ceiling(station)
        self._volts = self._limits.settable("v", min(volts, self._amperes * ohms / 2) * 0.999)
        self._most_volts, self._compliance = volts, 2 * self._volts / ohms
        # Pairs that share one terminal tell all terminals apart, though a resistor has no polarity.
        common = next((t for t in reversed(order) if t not in self._smus), order[-1])
        self._pairs = [(terminal, common) for terminal in self._smus if terminal != common]
        if common not in self._smus and len(self._smus) > 1:  # one SMU must watch another
            self._pairs.append((self._pairs[0][0], self._pairs[1][0]))

    def clear_probes(self) -> None:
        """Have the device taken away."""
        self._fit(self._pairs[0], None)

    def run(self) -> Iterator[Finding]:
        """Yield each finding as it is made. The probes must be clear at the start."""
        yield from map(self._shunt, self._smus)
        sweeps_checked = False
        for pair in self._pairs:
            self._fit(pair, self._ohms)
            yield (wiring := self._wiring(*pair))
            if not wiring.ok:
                continue
            if not sweeps_checked and (pair[1] in self._smus or len(self._smus) == 1):
                sweeps_checked = True
                yield from self._sweeps(*pair)
            self._fit(pair, 0.0)
            yield self._lead_resistance(*pair)
        if not sweeps_checked:
            detail = "no pair of SMUs was found wired as stated"
            yield Finding("sweeps and turning off", True, detail, checked=False)

    def _fit(self, pair: tuple[str, str], ohms: float | None) -> None:
        # Forcing 0 V also ends a bias that the analyzer was wrongly thought to have dropped.
        self._read({})
        instruments, station = self._instruments, self._instruments.station
        instruments.turn_off(["dc_analyzer", "switch_matrix"])
        instruments.operator.fit_resistor(*pair, ohms)
        if (matrix := station.switch_matrix) and matrix.pins:
            instruments.route(routes_to(station, dict(matrix.pins.items()), None))

    def _zero(self, terminal: str, compliance: float | None = None) -> tuple[Force, ...]:
        """Return what keeps a terminal at 0 V: nothing, if it is wired to ground."""
        if terminal not in self._smus:
            return ()
        return (Force(self._smus[terminal], "v", 0.0, compliance or self._compliance),)

    def _spot(self, *forces: Force) -> dict[int, float]:
        self._analyzer.hold(forces)
        measured = self._analyzer.spot("medium").measured
        return {channel: float(values[0]) for channel, values in measured.items()}

    def _read(self, volts: Mapping[str, float]) -> dict[str, float]:
        """Return every SMU's current, with those that are not named at 0 V."""
        smus = self._smus.items()
        found = self._spot(*(Force(n, "v", volts.get(t, 0.0), self._compliance) for t, n in smus))
        return {terminal: found[channel] for terminal, channel in smus}

    def _sweep(self, name: str, ramp: Ramp, other: str | None = None) -> Readings:
        sweep = DcSweep(ramp, self._zero(other) if other else ())
        found, columns = self._analyzer.sweep(sweep), {}
        for terminal, n in self._smus.items():
            if n in found.measured:
                by_current = n == ramp.channel and ramp.quantity == "i"
                forced, measured = "iv" if by_current else "vi"
                columns[forced + terminal[0]] = found.forced[n]
                columns[measured + terminal[0]] = found.measured[n]
        write(Sweep(columns), self._folder / f"{name}.csv", durable=False)
        return found

    def _shunt(self, terminal: str) -> Finding:
        high, low = (self._read({terminal: v})[terminal] for v in (self._volts, -self._volts))
        found = (high - low) / (2 * self._volts)
        shunt = self._leads.get(terminal, Lead()).shunt
        stated = 1 / shunt if shunt else 0.0
        ok = abs(found - stated) <= _SHUNT_TOLERANCE * stated + _LEAKAGE
        size = _ohms(1 / found) if found > _LEAKAGE else f"more than {_ohms(1 / _LEAKAGE)}"
        detail = f"{size} to ground; the station says {_ohms(shunt) if shunt else 'none'}"
        remedy = (
            "See that the probe touches nothing. State a tee's bleed resistor as bias_tees.shunt."
        )
        return Finding(f"leakage of the {terminal} lead", ok, detail, "" if ok else remedy)

    def _wiring(self, first: str, second: str) -> Finding:
        least, conducting = _SEEN * self._volts / self._ohms, set()
        for terminal in self._smus:
            currents = self._read({terminal: self._volts})
            conducting |= {t for t, amperes in currents.items() if abs(amperes) > least}

        def named(terminals: set[str]) -> str:
            ends = [f"SMU {n}" for terminal, n in self._smus.items() if terminal in terminals]
            return " and ".join(ends if len(ends) > 1 else [*ends, "ground"])

        subject, stated = f"wiring of the {first} and {second}", {first, second} & set(self._smus)
        if conducting == stated:
            return Finding(subject, True, f"the resistor is between {named(stated)}, as stated")
        found = f"current flows between {named(conducting)}" if conducting else "no current flows"
        remedy = "Check the resistor, the probes and the cables, or correct dc_analyzer.wiring."
        return Finding(subject, False, f"{found}; the station says {named(stated)}", remedy)

    def _sweeps(self, first: str, second: str) -> Iterator[Finding]:
        volts, channel = self._volts, self._smus[first]
        yield self._resistance(first, second)
        ramp = Ramp(channel, "v", volts / 10, volts, 11, self._compliance, per_decade=10)
        yield self._log_levels(ramp, second, channel)
        if second not in self._smus:
            detail = "it takes two SMUs, so check with a voltmeter"
            yield Finding("outputs off after a sweep and a clear", True, detail, checked=False)
            return
        top = 0.8 * volts / self._ohms  # so that a resistor at its tolerance stays in compliance
        ramp = Ramp(channel, "i", top / 100, top, 21, volts, per_decade=10)
        yield self._log_levels(ramp, second, self._smus[second])
        yield from self._turning_off(first, second)

    def _total_lead(self, *terminals: str) -> float:
        return sum(self._leads.get(terminal, Lead()).resistance for terminal in terminals)

    def _resistance(self, first: str, second: str) -> Finding:
        """The sweep runs downwards, since sources differ on how to ask an HP4145 for that."""
        channel, end = self._smus[first], 5 * self._limits.settable("v", self._volts / 6)
        found = self._sweep("linear", Ramp(channel, "v", end, -end, 11, self._compliance), second)
        volts = found.forced[channel]  # whose mean is 0, so an offset drops out of the slope
        conductance = float(volts @ found.measured[channel] / (volts @ volts))
        conductance -= 1 / (self._leads.get(first, Lead()).shunt or np.inf)
        ohms = (1 / conductance if conductance else np.inf) - self._total_lead(first, second)
        ok = abs(ohms / self._ohms - 1) <= _RESISTOR_TOLERANCE
        remedy = "Check the resistor with a multimeter. If it is right, send us this folder."
        detail = f"a descending sweep gives {_ohms(ohms)} for {_ohms(self._ohms)}"
        return Finding("resistance", ok, detail, "" if ok else remedy)

    def _log_levels(self, ramp: Ramp, second: str, ammeter: int) -> Finding:
        """Force each level that the driver reports by itself: the same current must flow."""
        kind: dict[Quantity, str] = {"v": "voltage", "i": "current"}
        subject = f"levels of a logarithmic {kind[ramp.quantity]} sweep"
        if not self._limits.can_sweep(DcSweep(ramp)):
            return Finding(subject, True, "the station's limits are too low", checked=False)
        found = self._sweep(f"log_{kind[ramp.quantity]}", ramp, second)
        singly = [
            self._spot(*self._zero(second), Force(ramp.channel, ramp.quantity, x, ramp.compliance))
            for x in found.forced[ramp.channel].tolist()
        ]
        expected = np.array([currents[ammeter] for currents in singly])
        with np.errstate(all="ignore"):
            worst = float(np.abs(found.measured[ammeter] / expected - 1).max())
        ok = worst <= _LEVEL_TOLERANCE
        detail = f"they differ by up to {worst * 100:.2f} % from the same levels forced singly"
        remedy = "Write such sweeps as a list of 'values', and send us this folder."
        return Finding(subject, ok, detail, "" if ok else remedy)

    def _turning_off(self, first: str, second: str) -> Iterator[Finding]:
        """The second SMU, alone and near 0 V, draws a current only if the first is still on."""

        def verdict(when: str, amperes: float) -> Finding:
            volts = -amperes * self._ohms
            ok = abs(volts) <= _SEEN * self._volts
            detail = f"the {second}'s SMU sees {abs(volts) * 1e3:.0f} mV on the {first}"
            return Finding(f"outputs off after {when}", ok, detail, "" if ok else _STILL_ON)

        source, watcher = self._smus[first], self._smus[second]
        start = self._limits.settable("v", 0.9 * self._volts)
        rise = Ramp(source, "v", start, self._volts, 2, self._compliance)
        self._analyzer.sweep(DcSweep(rise, self._zero(second)))
        # By a sweep too, since a change of the analyzer's mode might itself turn the source off.
        watch = Ramp(watcher, "v", 0.0, self._limits.resolution("v", 0), 2, self._compliance)
        yield verdict("a sweep", float(self._sweep("after_sweep", watch).measured[watcher][0]))
        self._read({first: self._volts})
        self._analyzer.recover()
        yield verdict("a device clear", self._spot(*self._zero(second))[watcher])

    def _lead_resistance(self, first: str, second: str) -> Finding:
        """Both directions of the current are used, so that the SMUs' offsets drop out."""
        channel, amperes = self._smus[first], self._limits.settable("i", self._amperes / 2)
        high, low = (
            self._spot(*self._zero(second, self._amperes), Force(channel, "i", i, self._most_volts))
            for i in (amperes, -amperes)
        )
        subject = f"resistance of the {first} and {second} leads"
        ohms = (high[channel] - low[channel]) / (2 * amperes)
        stated = self._total_lead(first, second)
        if not ohms * amperes < 0.95 * self._most_volts:  # in compliance, or no reading
            detail = f"more than {_ohms(self._most_volts / amperes)}"
            return Finding(subject, False, detail, "See that the two probes are joined.")
        excess, smus = ohms - stated, len({first, second} & set(self._smus))
        detail = f"{ohms:.2f} ohm together; the station says {stated:.2f} ohm"
        if abs(excess) <= _LEAD_TOLERANCE + self._limits.resolution("v", 0) / amperes:
            return Finding(subject, True, detail)
        each = self._lead_of_each + excess / smus
        remedy = (
            "If the probes are clean and bias_tees.resistance is right, set "
            f"dc_analyzer.lead_resistance to {max(each, 0):.2f} ohm, so that extraction removes it."
        )
        return Finding(subject, not self._lead_of_each and 0 < each <= _USUAL_LEAD, detail, remedy)
