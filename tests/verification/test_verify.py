import numpy as np
import pytest
import rf
from gp_devices import spice
from places import KNOWN, needs_ngspice
from pytest import approx
from rf import known, other_polarity, values, warned
from vbic_devices import OPTIONS, random_vbic

from bjtbench.extraction import extract
from bjtbench.measurements import DataError, Provenance, Sweep, data_files, read
from bjtbench.models.vbic.card import subcircuit_text
from bjtbench.verification import SpiceError, verify
from bjtbench.verification.card import vbic_defects

FOLDER = [read(path) for path in data_files(KNOWN / "npn")]


@pytest.fixture
def check(tmp_path):
    def run(text, data=()):
        (tmp_path / "card.lib").write_text(text, encoding="utf-8")
        return verify(tmp_path / "card.lib", data)

    return run


@needs_ngspice
@pytest.mark.parametrize("sign", [1, -1])
def test_the_true_card_leaves_only_noise(check, sign):
    data = FOLDER if sign > 0 else map(other_polarity, FOLDER)
    result = check(rf.card(rf.TRUTH | {"SUBS": 1}, sign), data)
    errors = {name: value for name, value in values(result).items() if name.startswith("RMS_")}
    assert len(errors) == 12
    assert max(errors.values()) < 0.01
    assert not result.warnings
    assert len({plot.name for plot in result.plots}) == 14
    assert sum(bool(plot.residuals) for plot in result.plots) == 12


@needs_ngspice
def test_a_wrong_card_shows_its_error(check):
    output = known("forward_output")
    low = output.take(output["vb"] < 0.72)
    result = check(rf.card(rf.TRUTH | {"IS": 1.4 * rf.TRUTH["IS"]}), [low])
    assert values(result)["RMS_IC_forward_output"] == approx(0.4, abs=0.01)
    assert warned(result, "misses IC by 40%")
    with pytest.raises(DataError, match=r"the card is a PNP, but .* as an NPN"):
        check(rf.card(rf.TRUTH, -1), [output])


@needs_ngspice
@pytest.mark.parametrize("sign", [1, -1])
def test_the_crowbar_charge_grows_with_tr(check, sign):
    none, short, long = (
        values(check(rf.card(rf.TRUTH | {"TR": tr}, sign)))["CROWBAR_CHARGE"]
        for tr in (0, 1e-9, 5e-9)
    )
    assert long > 2 * short > 10 * none


@needs_ngspice
def test_the_extracted_card_gives_the_true_gate_delay(check):
    true = values(check(rf.card(rf.TRUTH)))["GATE_DELAY"]
    extracted = values(check(extract("gummel-poon", FOLDER).card))["GATE_DELAY"]
    assert extracted / true == approx(1, abs=0.03)
    slower = values(check(rf.card(rf.TRUTH | {"CJC": 1.3 * rf.TRUTH["CJC"]})))["GATE_DELAY"]
    assert slower / true > 1.05


@needs_ngspice
@pytest.mark.parametrize(
    ("device", "cause"), [({"IS": 1e-16}, "stores no charge"), (rf.TRUTH | {"BF": 1.1}, "gain")]
)
def test_a_device_that_cannot_work_in_the_circuits_is_a_note(check, device, cause):
    result = check(rf.card(device, -1))
    assert not result.parameters
    assert cause in result.notes[0]


@needs_ngspice
def test_nothing_in_a_card_is_run(check, tmp_path):
    mark = tmp_path / "mark"
    script = f".control\necho ran > {mark}\n.endc\n*#echo ran > {mark}\n.include missing.lib\n"
    result = check(script + rf.card(rf.TRUTH).replace("DUT", "Q2N9999"))
    assert "GATE_DELAY" in result.parameters
    assert not mark.exists()
    assert ".control or .include" in result.notes[0]


def test_missing_ngspice_says_how_to_get_it(check, monkeypatch):
    monkeypatch.setenv("PATH", "")
    for device in (rf.TRUTH, {"IS": 1e-16}):
        with pytest.raises(SpiceError, match="apt install ngspice"):
            check(rf.card(device), FOLDER)


def vbic_gummel(device, kelvin):
    v = device.polarity * np.linspace(0.5, 0.9, 21)
    forces = {"vb": v, "vc": v, "ve": 0, "vs": 0}
    columns = spice(subcircuit_text(device), forces, temperature=kelvin, options=OPTIONS)
    return Sweep(columns, provenance=Provenance("gummel", kelvin))


@needs_ngspice
@pytest.mark.parametrize("seed", [0, 1])
def test_a_vbic_card_at_another_temperature(check, seed):
    slow_to_ring = dict.fromkeys(("TF", "TR", "CJE", "CJC", "CJEP", "CBCO"), 0.0) if seed else {}
    device = random_vbic(seed, **{"CBCO": 2e-15, "LB": 1e-11} | slow_to_ring)
    found = values(check(subcircuit_text(device), [vbic_gummel(device, 350.0)]))
    assert max(found["RMS_IC_forward_gummel"], found["RMS_IB_forward_gummel"]) < 1e-3
    assert seed or 1e-11 < found["GATE_DELAY"] < 1e-9


@needs_ngspice
def test_ngspices_temperature_defect_gives_no_wrong_verdict(check):
    device = random_vbic(0, TF=0.0, TR=0.0, CJE=0.0, CJC=0.0, CJEP=0.0)
    bare = " ".join(f"{name}={value:.9g}" for name, value in device.parameters.items())
    warm = vbic_gummel(device, 360.0)
    stretched = {name: warm[name] * (423.15 / 360) for name in ("vb", "vc")}  # as kT/q is
    hot = Sweep({**warm.columns, **stretched}, provenance=Provenance("hot", 423.15))
    result = check(f".model HBT NPN level=9 {bare}\n", [warm, hot])
    assert values(result)["RMS_IC_forward_gummel"] < 1e-3
    assert any("twice" in note for note in result.notes) == vbic_defects().temperature_twice
    assert warned(result, "too far from TNOM") == vbic_defects().cold_charges


@pytest.mark.parametrize(
    ("cells", "cause"),
    [("IS={a*b}", "card.lib:2: IS needs a plain number"), ("TD=1p", "'TD' is no VBIC parameter")],
)
def test_a_vbic_card_that_cannot_be_read(check, cells, cause):
    with pytest.raises(DataError, match=cause):
        check(f".model HBT NPN level=9\n+ {cells}\n")
