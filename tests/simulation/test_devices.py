"""The simulated devices against ngspice, and against drift-diffusion where SPICE has no model."""

import numpy as np
import pytest
from bench import config, hold, spot, station
from non_ideal import QUICK_CASES, truth_of
from places import needs_ngspice

from bjtbench.measurements import read
from bjtbench.models import Circuit, ForceCurrent, ForceVoltage
from bjtbench.models.ngspice import simulate
from bjtbench.models.physics import CHARGE, thermal_voltage

TERMINALS = {"b": "base", "c": "collector", "e": "emitter", "s": "substrate"}
OPTIONS = ".options reltol=1e-8 abstol=1e-17 vntol=1e-11 gmin=1e-18 itl1=500 itl2=500"
PLAIN_RESISTOR = (("REV: 12 ohm", "RE: 15 ohm"), ("REL: 20 ohm", ""), ("REB: 10 ohm", ""))


def card(name, polarity, parameters):
    outside = ("RB", "RBM", "IRB", "RC", "RE", "REV", "REL", "REB")
    inner = " ".join(f"{key}={value}" for key, value in parameters.items() if key not in outside)
    return f".model {name} {polarity} {inner}"


def integrated(device):
    p, other = device.parameters, {"npn": "pnp", "pnp": "npn"}[device.polarity]
    return f"""
.func z(x) {{(sqrt(1 + 14.59025*x) - 1)/(2.4317*sqrt(x))}}
.func share(z) {{3*(tan(z) - z)/(z*tan(z)^2)}}
bb b bi v = i(vmb)*({p["RBM"]} + {p["RB"] - p["RBM"]}*share(z(abs(i(vmb))/{p["IRB"]} + 1e-7)))
rc c ci {p["RC"]}
re e ei {p["RE"]}
q1 ci bi ei main
q2 s ci bi parasitic
{card("main", device.polarity, p)}
{card("parasitic", other, device.parasitic)}"""


def lateral(device):
    p = device.parameters
    emitter = f"re e ei {p.get('RE')}"
    if "REV" in p:
        emitter = f"be e ei v = -({p['REL']}*i(vmc) + {p['REV']}*i(vms) + {p['REB']}*i(vmb))"
    return f"""
{emitter}
rb b bi {p["RB"]}
rc c ci {p["RC"]}
q1 ci bi ei main
q2 s bi ei emitter
q3 s bi ci collector
{card("main", "pnp", p)}
{card("emitter", "pnp", device.emitter_parasitic)}
{card("collector", "pnp", device.collector_parasitic)}"""


def by_ngspice(deck, forces, swept):
    lines = [deck, OPTIONS]
    for name, level in forces.items():
        t = name[1]
        ends = f"p{t} 0" if name[0] == "v" else f"0 p{t}"
        lines += [f"{name} {ends} {np.ravel(level)[0]}", f"vm{t} p{t} {t} 0"]
    start, stop, step = forces[swept][0], forces[swept][-1], np.diff(forces[swept])[0]
    (found,) = simulate("\n".join([*lines, f".dc {swept} {start} {stop + step / 2} {step}"]))
    return {
        name: found[f"i(vm{name[1]})" if name[0] == "v" else f"v({name[1]})"] for name in forces
    }


def by_us(device, forces):
    kinds = {"v": ForceVoltage, "i": ForceCurrent}
    circuit = Circuit(device.netlist(300.15))
    point = circuit.solve({TERMINALS[n[1]]: kinds[n[0]](level) for n, level in forces.items()})
    return {n: (point.current if n[0] == "v" else point.voltage)[TERMINALS[n[1]]] for n in forces}


EMITTER, BASE = np.linspace(0.55, 1.15, 13), -np.linspace(1e-4, 4e-3, 14)
LATERAL_BIASES = [
    ({"ve": 0, "ib": BASE, "ic": 0, "is": 0}, "ib"),
    ({"ve": 0, "ib": BASE, "ic": 0, "vs": -3}, "ib"),
    ({"ve": 0, "ib": BASE, "vc": -3, "is": 0}, "ib"),
    ({"ve": EMITTER, "vb": 0, "vc": 0.65, "vs": -3}, "ve"),
]


@needs_ngspice
@pytest.mark.parametrize(
    ("name", "changes", "forces", "swept"),
    [
        ("integrated_npn", (), {"ve": -EMITTER, "vb": 0, "ic": 0, "vs": -3}, "ve"),
        ("integrated_npn", (), {"ve": -EMITTER, "vb": 0, "vc": 0, "vs": -3}, "ve"),
        ("vertical_pnp", (), {"ve": EMITTER, "vb": 0, "ic": 0, "vs": 3}, "ve"),
        *(("lateral_pnp", c, *bias) for c in ((), PLAIN_RESISTOR) for bias in LATERAL_BIASES),
    ],
)
def test_subcircuits_agree_with_ngspice(name, changes, forces, swept):
    device = config(name, replace=changes).contents.device
    deck = lateral(device) if device.kind == "lateral" else integrated(device)
    expected = by_ngspice(deck, forces, swept)
    for force, values in by_us(device, forces).items():
        floor = 1e-14 if force[0] == "v" else 1e-7
        assert values == pytest.approx(expected[force], rel=1e-4, abs=floor), force


@pytest.mark.parametrize("case", ["tau_paper", "tau_300um_5us"])
def test_the_high_voltage_npn_follows_a_drift_diffusion_transistor(case):
    truth, sweep = truth_of(QUICK_CASES / case), read(QUICK_CASES / case / "quasi_saturation.csv")
    structure, checks = truth["device"], truth["checks"]
    area, peak = structure["area"] * 1e-4, np.argmax(sweep["ic"] / sweep["ib"])
    saturation = sweep["ic"][peak] / np.exp(sweep["vb"][peak] / thermal_voltage(300.15))
    described = {
        "TAU_V": structure["tau"],
        "BF": checks["hfe_peak"],
        "collector_area": area,
        "collector_resistance": 5 / checks["I0"],
        "gummel_number": CHARGE * area * 1e32 / saturation,  # ni is 1e16 m^-3 there
        "diffusion_coefficient": checks["Dn_cm2_s"] * 1e-4,
    }
    device = config("high_voltage_npn").contents.device
    device = device.model_copy(update={"parameters": device.parameters | described})
    flooded = (sweep["ic"] > checks["I0"]) & (sweep["ic"] < 10 * checks["I0"])
    ic = by_us(device, {"ve": 0, "ib": sweep["ib"][flooded], "vc": 5})["vc"]
    assert flooded.sum() > 20
    assert ic == pytest.approx(sweep["ic"][flooded], rel=0.045)


@pytest.mark.parametrize(("name", "hfe0"), [("high_voltage_npn", 100), ("high_voltage_npn_b", 52)])
def test_with_a_long_lifetime_the_high_voltage_npn_follows_kumar_and_bhat(name, hfe0):
    # A low resistance is a high doping, beside which the carriers' own charge is small.
    changes = (("13.2 us\n", "13.2 ms\n"), ("60 kohm", "6 kohm"))
    ib = np.geomspace(1e-7, 1e-3, 40)
    ic = by_us(config(name, replace=changes).contents.device, {"ve": 0, "ib": ib, "vc": 2})["vc"]
    onset = (2 - 2 * ic - 0.2 * (ic + ib)) / 6e3
    recombination = (1 + hfe0) * 0.03**2 / (4 * 24) / 13.2e-3
    expected = 1 + (recombination + ic / 0.2563e-3) * np.maximum(1 - onset / ic, 0) ** 2
    assert hfe0 * ib / ic == pytest.approx(expected, rel=0.01)
    assert expected[0] == 1 and expected[-1] > 10


@pytest.mark.parametrize("vce", [-2, 0, 0.05, 0.7, 20])
def test_the_high_voltage_npn_is_passive_at_any_bias(vce):
    vb = np.linspace(-2, 1, 31)
    i = by_us(config("high_voltage_npn").contents.device, {"ve": 0, "vb": vb, "vc": vce})
    assert np.all(vb * i["vb"] + vce * i["vc"] >= 0)
    assert np.all(np.diff(i["vb"]) > -1e-15)


def test_the_substrate_diode_conducts_when_the_collector_goes_below_it():
    _, analyzer = station("HP4156C")
    hold(analyzer, ve=0, vb=0, vc=-0.8, vs=0)
    assert spot(analyzer, "is") > 1e-4
    hold(analyzer, ve=0, vb=0, vc=-0.8, vs=-3)
    assert abs(spot(analyzer, "is")) < 1e-13
