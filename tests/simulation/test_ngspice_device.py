"""A user's own subcircuit behind the emulators, against ngspice run directly."""

import numpy as np
import pytest
from bench import config, hold, send, spot, station
from places import needs_ngspice

from bjtbench.measurements import UsageError
from bjtbench.models import ForceVoltage
from bjtbench.models.card import model_text
from bjtbench.models.ngspice import SpiceError, simulate
from bjtbench.runner import replay, run
from bjtbench.simulation import Attached, Bench, load_config, parse_config

pytestmark = needs_ngspice

HBT = """.subckt hbt c b e s
.param nx=1
q1 c b e s t core
.model core npn level=9 is='2e-17*nx*corner' ibei={1e-19*nx} iben=1e-16 ibci=1e-19 nf=1.01
+ vef=60 ikf={5m*nx} re={8/nx} rbx=20 rbi=40 rcx=15 rci=30 gamm=1e-13 vo=1 avc1=2 avc2=14
+ cje=9f cjc=3f cbeo=2f cbco=1.5f tf=1p rth={3000/nx} cth=1p
+ ea=1.05 xis=2.5 xre=-0.4 xrbx=0.9 xrbi=0.9 xrcx=0.3 xrci=0.3 xvo=1.5 tnf=1e-4 tavc=-1e-3
.ends
"""
CORNERS = (
    ".LIB typ\n.param corner=1\n.include models/hbt.lib\n.ENDL\n.lib fast\n.param corner=2\n.endl\n"
)
DEVICE = "polarity: npn, library: corners.lib, section: typ, subcircuit: HBT, parameters: {Nx: 2}"


def load(folder, *, library=HBT, device=DEVICE):
    (folder / "models").mkdir(exist_ok=True)
    (folder / "models/hbt.lib").write_text(library, encoding="utf-8")
    (folder / "corners.lib").write_text(CORNERS)
    (folder / "sim.yaml").write_text(f"format: 1\nnoise: 0\ndevice: {{kind: ngspice, {device}}}\n")
    return load_config(folder / "sim.yaml")


def directly(lines, library=HBT):
    options = ".options reltol=1e-6 gmin=1e-15\n.nodeset all=0"
    return simulate(f".param corner=1\n{library}\nx1 c b 0 0 hbt nx=2\n{options}\n{lines}")[0]


@pytest.mark.parametrize("polarity", ["npn", "pnp"])
def test_bvceo_with_avalanche_and_self_heating_is_that_of_ngspice_itself(tmp_path, polarity):
    expected = directly("ic 0 c 0\nrb b 0 1e15\n.dc ic 1e-5 2.005e-3 1e-5")["v(c)"]
    sim = load(
        tmp_path, library=HBT.replace("npn", polarity), device=DEVICE.replace("npn", polarity)
    )
    (_, dc), sign = station("HP4156C", device=sim), sim.device().sign
    for current, volts in ((1e-5, expected[0]), (2e-3, expected[-1])):
        hold(dc, ve=0, vs=0, ib=0, ic=sign * current)
        assert sign * spot(dc, "vc") == pytest.approx(volts, rel=1e-3)
    dc.write(f"DV 3,0,{sign * 15},2E-3")  # far beyond it, so in compliance
    assert sign * spot(dc, "vc") == pytest.approx(expected[-1], rel=1e-3)


def test_the_bench_watches_a_subcircuits_junctions(tmp_path):
    wiring = {"emitter": 1, "base": 2, "collector": 3}
    attached = [Attached("HP4145B", "GPIB0::17::INSTR", wiring)]
    bench = Bench(load(tmp_path), attached, junction_limits={"veb": 2})
    analyzer = bench.resource_manager.open_resource("GPIB0::17::INSTR")
    analyzer.write("US;DV2,0,0,0.001;DV1,0,1.5,0.001")
    assert bench.violations == []
    analyzer.write("DV1,0,3,0.001")
    assert bench.violations == ["VEB of 3 V, beyond the limit of 2 V"]


@pytest.mark.parametrize("rise", [-67, 60])
def test_vbic_takes_the_chucks_temperature_once(tmp_path, rise):
    warmed = HBT.replace(".ends", f"iwarm 0 t {rise / 1500}\n.ends")
    expected = directly("vc c 0 1.5\nvb b 0 0\n.dc vb 0.6 0.855 0.05", warmed)
    volts = {"collector": 1.5, "base": expected["v(b)"], "emitter": 0, "substrate": 0}
    circuit = load(tmp_path).device().circuit([], 300.15 + rise)
    found = circuit.solve({node: ForceVoltage(level) for node, level in volts.items()}).current
    assert found["collector"] == pytest.approx(-expected["i(vc)"], rel=2e-3, abs=0)
    assert found["base"] == pytest.approx(-expected["i(vb)"], rel=2e-3, abs=0)


def test_a_gummel_poon_model_reads_as_the_built_in_one_does(tmp_path):
    """At 85 degC: a sweep into compliance, S-parameters and a capacitance."""
    built_in = config("integrated_npn").device().transistor()
    (tmp_path / "card.lib").write_text(model_text(built_in, "hbt"))
    through = load(tmp_path, device="polarity: npn, library: card.lib, subcircuit: hbt")
    volts = {"collector": 2, "base": np.linspace(0.5, 1.5, 11), "emitter": 0, "substrate": 0}
    readings = []
    quiet = load_config(tmp_path / "card.lib").document
    quiet.data["noise"] = 0
    for sim in (through, parse_config(quiet)):
        point = (
            sim.device()
            .circuit([], 358.15)
            .solve({t: ForceVoltage(v, 5e-3 + 0.1 * (t == "emitter")) for t, v in volts.items()})
        )
        bench, dc, rf, meter = station("HP4156C", "HP8753ES", "HP4284A", device=sim)
        bench.set_temperature(358.15)
        bench.calibrate(1e6, 3e9, 3, True, -40, 100)
        hold(dc, ve=0, vs=0, ib=1e-5, vc=2)
        s21 = [float(x) for x in rf.query("S21;SING;OUTPDATA").replace("\n", ",").split(",") if x]
        dc.write("CL")
        bench.connect_meter("base", "collector")
        send(meter, "FREQ 1E6", "TRIG:SOUR BUS", "INIT")
        farads = meter.query_ascii_values("*TRG")[0]
        assert 0 < point.limited["collector"].sum() < 11
        readings.append([*point.voltage["collector"], *point.current["base"], *s21, farads])
    assert readings[0] == pytest.approx(readings[1], rel=2e-3, abs=0)


def test_vbics_overlap_capacitance_is_measured(tmp_path):
    bench, meter = station("HP4284A", device=load(tmp_path))
    bench.connect_meter("base", "collector")
    send(meter, "FREQ 1E6", "TRIG:SOUR BUS", "INIT")
    assert meter.query_ascii_values("*TRG")[0] == pytest.approx(4.5e-15, rel=0.01, abs=0)


def test_a_subsite_sets_the_size_parameters_and_scales_the_rest(tmp_path):
    sizes = {"width": 1e-6, "length": 1e-6, "count": 2}
    sim = load(tmp_path).with_subsites(
        {"a": sizes, "b": sizes | {"length": 3e-6, "polarity": "pnp"}}
    )
    bench, dc = station("HP4156C", device=sim)
    hold(dc, ve=0, vs=0, vb=0.8, vc=1)
    first = spot(dc, "ic")
    bench.connect_device("b")
    hold(dc, ve=0, vs=0, vb=-0.8, vc=-1)
    assert spot(dc, "ic") == pytest.approx(-3 * first, rel=1e-3)


def test_no_command_in_a_library_is_run_and_a_replay_needs_no_library(tmp_path):
    command = f"shell touch {tmp_path / 'ran'}"
    (tmp_path / "more.inc").write_text(f".CONTROL\n{command}\n.ENDC\n*# {command}\n")
    inside = HBT.replace(".ends", f" .controls\n{command}\n.endc\n.ends")
    sim = load(tmp_path, library=f"*#{command}\n.inc '../more.inc'\n{inside}v1 1 0 1\n.op\n.end\n")
    assert sum("block is not run" in note for note in sim.notes) == 2
    first = run("forward_gummel", sim=tmp_path / "sim.yaml", out=tmp_path / "run")
    assert first.results["parameters"]["IS"]["value"] == pytest.approx(4e-17, rel=0.1, abs=0)
    assert not (tmp_path / "ran").exists()
    (tmp_path / "corners.lib").unlink()
    again = replay(first.path, out=tmp_path / "again")
    assert again.results["parameters"] == first.results["parameters"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("corners.lib", "none.lib", "sim.yaml:3: device.library: .*none.lib: cannot be read"),
        ("section: typ, ", "", "Name a 'section': typ, fast"),
        ("section: typ", "section: tyq", "Did you mean 'typ'"),
        ("HBT", "hbtt", "Did you mean 'hbt'"),
        ("Nx", "Ny", "device.parameters.Ny: hbt has no such parameter"),
        ("Nx: 2", "Nx: two", "expected a number"),
        ("polarity: npn", "polarity: pnp", "holds no pnp"),
        ("HBT", "HBT, pins: [collector, base, emitter]", "has the pins c b e s"),
        (".ends", "", r"hbt.lib:1: this subcircuit has no \.ends"),
        (".ends", "a1 c b code\n.ends", "hbt.lib:8: .*cannot use the element 'a1'"),
        (".ends", "\u212a.control\n.ends", "hbt.lib:8: .*cannot use the element"),
        (".ends", ".ends\n.include hbt.lib", "hbt.lib:9: .*in a circle"),
        (".ends", ".ends\n.include gone.lib", "hbt.lib:9: there is no file"),
    ],
)
def test_a_mistake_is_refused_before_the_run(tmp_path, old, new, message):
    with pytest.raises(UsageError, match=message):
        load(tmp_path, library=HBT.replace(old, new), device=DEVICE.replace(old, new))


def test_ngspice_is_stopped_at_its_time_out():
    with pytest.raises(SpiceError, match=r"did not finish within 0\.1 s"):
        simulate("v1 a 0 1\nr1 a 0 1\n.tran 1p 1 0.999999", timeout=0.1)
