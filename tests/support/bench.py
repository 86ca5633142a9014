"""Simulated benches for tests that speak to the emulators in literal commands."""

from pathlib import Path

import pytest
import pyvisa
from pyvisa.constants import StatusCode

from bjtbench.measurements.yaml_file import parse_yaml
from bjtbench.simulation import Attached, Bench, parse_config

CONFIGS = Path(__file__).parents[2] / "sim_configs"
WIRING = {"emitter": 1, "base": 2, "collector": 3, "substrate": 4}
DC, RF, METER, PROBER = (f"GPIB0::{n}::INSTR" for n in (17, 16, 18, 28))


def config(name="bicmos_npn", extra="noise: 0", replace=()):
    """Return a shipped config with lines added, and pairs of text replaced."""
    text = (CONFIGS / f"{name}.yaml").read_text(encoding="utf-8")
    for old, new in replace:
        assert old in text
        text = text.replace(old, new)
    return parse_config(parse_yaml(f"{text}\n{extra}\n", Path(f"{name}.yaml")))


def resource(bench, address):
    ends = {"write_termination": "\n", "read_termination": "\n"}
    return bench.resource_manager.open_resource(address, timeout=600_000, **ends)


def station(*models, device=None, leads=None, wiring=WIRING):
    """Return a bench, then an open resource for each model."""
    usual = {"HP41": DC, "HP87": RF, "HP42": METER}
    addresses = [usual.get(model[:4], PROBER) for model in models]
    attached = [Attached(m, a, wiring) for m, a in zip(models, addresses, strict=True)]
    bench = Bench(device or config(), attached, leads=leads)
    return bench, *(resource(bench, address) for address in addresses)


def send(instrument, *commands):
    for command in commands:
        instrument.write(command)


def times_out(action):
    with pytest.raises(pyvisa.VisaIOError) as caught:
        action()
    return caught.value.error_code == StatusCode.error_timeout


def hold(flex, **forces):
    """Hold biases on a 4155 in FLEX. ``vb=0.8`` is a voltage and ``ic=0`` a current."""
    send(flex, "US", "CL", "SLI 3")
    for name, level in forces.items():
        n = "ebcs".index(name[1]) + 1
        limit = 0.1 if name[0] == "v" else 20
        send(flex, f"CN {n}", f"D{name[0].upper()} {n},0,{level:.6E},{limit}")


def spot(flex, name):
    return float(flex.query(f"T{name[0].upper()}? {'ebcs'.index(name[1]) + 1}")[5:])
