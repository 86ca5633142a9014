"""Two circuits whose behaviour hangs on a card: an ECL ring oscillator and a BiCMOS driver.

They are written for an NPN. For a PNP every source is reversed and the MOSFETs change type.
Their sizes are fixed, so that two cards of one device can be compared.
"""

import numpy as np

from ..extraction.result import Axis, Parameter, Plot, Result, Series
from ..measurements.types import Floats
from ..measurements.units import ZERO_CELSIUS
from ..models.ngspice import SpiceError, Vectors, simulate
from ..models.physics import thermal_voltage
from ..models.transistor import complete
from .card import Card

_STAGES = 5
_TAIL = 1e-3  # A, in each current switch and each emitter follower
_LOAD = 400.0  # ohm, for a swing of 0.4 V
_WIRE = 50e-15  # F, on each gate's output
_LEAST_GAIN = 5.0  # below it, a gate cannot drive the next one
_PATIENCE = 30.0  # s; a circuit takes about one, unless ngspice circles round a VBIC device
_INPUT_FALLS = 3e-9  # s; the paper's delay, rise, width and fall are all 1 ns


def circuit_checks(card: Card) -> list[Result]:
    """Run both circuits. One that the device cannot work in gives a note instead of a number."""
    p = complete(card.transistor.parameters)
    gain = _gain_at_tail_current(card)
    cause = None
    if not any(p[name] for name in ("TF", "TR", "CJE", "CJC")):
        cause = "the card stores no charge (it has no TF, TR, CJE or CJC)"
    elif gain < _LEAST_GAIN:
        cause = f"the current gain is only {gain:.2g} at 1 mA"
    if cause:
        return [Result({}, notes=(f"The circuits are skipped: {cause}.",))]
    results = []
    for name, check in (("ring oscillator", ring_oscillator), ("BiCMOS driver", bicmos_driver)):
        try:
            results.append(check(card))
        except SpiceError as error:
            results.append(Result({}, (f"The {name} could not be simulated: {error}",)))
    return results


def _run(card: Card, lines: list[str]) -> Vectors:
    celsius = card.transistor.nominal_temperature - ZERO_CELSIUS
    options = f".options temp={celsius:.6g} reltol=1e-4"
    return simulate("\n".join([card.transient, options, *lines]), timeout=_PATIENCE)[0]


def _gain_at_tail_current(card: Card) -> float:
    lines = [
        "vb b 0 0",
        f"ie e 0 {card.transistor.polarity * _TAIL}",
        f"{card.letter}1 0 b e 0 DUT",
        ".op",
    ]
    return _TAIL / abs(_run(card, lines)["i(vb)"][0]) - 1


def _rough_delay(card: Card) -> float:
    """Return the sum of a gate's time constants, which sets how long and how finely to simulate."""
    p = complete(card.transistor.parameters)
    gm = _TAIL / thermal_voltage(card.transistor.nominal_temperature)
    switch = (p["RB"] + p["RE"] + 2 / gm) * (p["CJE"] + 2 * p["CJC"] + p["TF"] * gm / 4)
    load = (_LOAD + p["RC"]) * (2 * p["CJC"] + p["CJS"])
    return p["TF"] + switch + load + _WIRE * (p["RE"] + 4 / gm)


def ring_oscillator(card: Card) -> Result:
    """Return the gate delay in a ring of five differential ECL inverters with emitter followers."""
    sign, delay = card.transistor.polarity, _rough_delay(card)
    lines = [f"vs s 0 {0 if card.transistor.lateral else -5 * sign}"]
    for k in range(_STAGES):
        lines.append(f"it{k} t{k} 0 {sign * _TAIL}")
        for side in "pn":
            gate, before = f"{side}{k}", f"{side}{(k - 1) % _STAGES}"
            lines += [
                f"{card.letter}s{gate} c{gate} {before} t{k} s DUT",
                f"rl{gate} c{gate} 0 {_LOAD}",
                f"{card.letter}f{gate} 0 c{gate} {gate} s DUT",
                f"if{gate} {gate} 0 {sign * _TAIL}",
                f"cw{gate} {gate} 0 {_WIRE}",
            ]
    # Held in one logic state at first, so that the ring starts in its lowest mode.
    lines += [
        f"ikick cp0 0 pwl(0 {sign * _TAIL} {delay} 0)",
        ".save v(p0) v(n0)",
        f".tran {delay / 20} {20 * _STAGES * delay}",
    ]
    wave = _run(card, lines)
    time, swing = wave["time"], wave["v(p0)"] - wave["v(n0)"]
    crossings = _rising_crossings(time, swing)
    late = time > time[-1] / 2
    if len(crossings) < 3 or np.ptp(swing[late]) < 0.25 * _TAIL * _LOAD:
        return Result({}, notes=("The ECL ring does not oscillate with this device at 1 mA.",))
    periods = np.diff(crossings)[-2:]
    shown = (time >= crossings[-3]) & (time <= crossings[-1])
    series = (Series("output", time[shown] - crossings[-3], swing[shown], "fit"),)
    axes = Axis("Time", "s"), Axis("Differential output", "V")
    plot = Plot("ring_oscillator", "ECL ring oscillator", *axes, series)
    return Result(
        {"GATE_DELAY": Parameter(float(periods[-1]) / (2 * _STAGES), None, "s")}, plots=(plot,)
    )


def _rising_crossings(time: Floats, value: Floats) -> Floats:
    k = np.flatnonzero((value[:-1] < 0) & (value[1:] >= 0))
    return time[k] - value[k] * (time[k + 1] - time[k]) / (value[k + 1] - value[k])


def bicmos_driver(card: Card) -> Result:
    """Return the current that flows through both bipolars at once in Kim's BiCMOS inverter.

    Q2 saturates as it pulls the output down, and is still on when a short pulse turns Q1 on.
    The paper gives no sizes. 150 ohm in Q2's collector makes it saturate whatever its own RC.
    """
    sign = card.transistor.polarity
    down, up = ("nmos", "pmos") if sign > 0 else ("pmos", "nmos")
    oxide = "tox=15n cgso=0.2n cgdo=0.2n cbd=10f cbs=10f lambda=0.05"
    substrate = "vcc" if card.transistor.lateral else "0"
    wave = _run(
        card,
        [
            f".model down {down} vto={0.7 * sign} kp=80u {oxide}",
            f".model up {up} vto={-0.7 * sign} kp=30u {oxide}",
            f"vcc vcc 0 {5 * sign}",
            f"vin in 0 pulse(0 {5 * sign} 1n 1n 1n 1n 1)",
            "mp1 b1 in vcc vcc up w=20u l=0.8u",
            "mn2 b1 in 0 0 down w=5u l=0.8u",
            "mn3 out in b2 0 down w=20u l=0.8u",
            "mn4 b2 b1 0 0 down w=10u l=0.8u",
            "v1 vcc c1 0",
            "v2 out sink 0",
            "rsink sink c2 150",
            f"{card.letter}1 c1 b1 out {substrate} DUT",
            f"{card.letter}2 c2 b2 0 {substrate} DUT",
            "cl out 0 5p",
            "rl out 0 1meg",
            ".save i(v1) i(v2)",
            ".tran 5p 15n",
        ],
    )
    time, pull_up, pull_down = wave["time"], sign * wave["i(v1)"], sign * wave["i(v2)"]
    crowbar = np.where(time > _INPUT_FALLS, np.minimum(pull_up, pull_down).clip(min=0), 0.0)
    series = (
        Series("Q1, pull-up", time, pull_up, "fit", "Q1"),
        Series("Q2, pull-down", time, pull_down, "fit", "Q2"),
    )
    axes = Axis("Time", "s"), Axis("Collector current", "A")
    parameters = {
        "CROWBAR_CURRENT": Parameter(float(crowbar.max()), None, "A"),
        "CROWBAR_CHARGE": Parameter(float(np.trapezoid(crowbar, time)), None, "C"),
    }
    notes = ("The card has no TR, so the crowbar current is understated.",)
    plot = Plot("bicmos_driver", "BiCMOS driver", *axes, series)
    return Result(
        parameters, plots=(plot,), notes=() if card.transistor.parameters.get("TR") else notes
    )
