"""Several devices in a die, with a switch matrix and without."""

import shutil
from itertools import cycle

import pytest
from probe_card import DEVICES, KINDS, SEQUENCE, Trial, files, is_safe, pins
from stations import Quiet, benches, put

from bjtbench.measurements import BjtbenchError, UsageError
from bjtbench.runner import UnsafeError, check, doctor, extract_files, off, replay, resume, run
from bjtbench.runner.execution import operator
from bjtbench.simulation import Fault


@pytest.fixture
def nobody_there(monkeypatch):
    for name in ("place_probes", "connect_meter", "connect_device", "prober"):
        monkeypatch.setattr(operator.SimulatedOperator, name, lambda *_, n=name: pytest.fail(n))


@pytest.mark.parametrize("model", ["E5250A", "B2200A"])
def test_sized_devices_are_measured_with_no_operator(tmp_path, nobody_there, model):
    with benches() as made:
        given = files(tmp_path, dies=[[0, 0], [1, 0]], matrix={"model": model})
        folder = run(**given, out=tmp_path / "out", observer=Quiet())
    assert is_safe(made[0])
    assert made[0].refusals == []
    found = {name: entry["value"] for name, entry in folder.results["parameters"].items()}
    assert found["VBE@small"] - found["VBE@large"] == pytest.approx(0.0596, abs=0.002)  # a decade
    assert found["CBE@small"] < found["CBE@medium"] < found["CBE@large"]
    place = next(folder.sites()).record["site"]
    assert (place["width"], place["length"], place["count"]) == (2e-6, 1e-5, 2)
    assert (folder.path / "bus.jsonl").read_text(encoding="utf-8").count("MoveChuckContact") == 2
    again = replay(folder.path, out=tmp_path / "again", observer=Quiet())
    assert again.results == folder.results


def test_the_shipped_map_gives_the_offset_of_its_pair(tmp_path, nobody_there):
    sequence = put(
        tmp_path / "seq.yaml", SEQUENCE.replace("VBE:", "VBE_ON:").replace("short", "medium")
    )
    with benches() as made:
        folder = run(sequence, sim="test_chip", wafer="probe_card", out=tmp_path / "out")
    assert is_safe(made[0])
    assert folder.results["sites"]["pass"] == 36
    table = folder.to_pandas().set_index(["subsite", "x", "y"])
    offset = table.VBE_ON["medium"] - table.VBE_ON["twin"]
    assert list(table.VOS["twin"]) == pytest.approx(list(offset))
    assert 0.05e-3 < offset.std() < 0.4e-3  # IS differs by 0.5 % of each: 0.18 mV
    again = extract_files("results", [folder.path], out=tmp_path / "again", jobs=1)
    assert again.results["parameters"]["VOS@twin"] == folder.results["parameters"]["VOS@twin"]


def test_a_result_between_devices_follows_one_that_is_measured_again(tmp_path):
    results = {"STEP": {"value": "small.VBE - medium.VBE", "max": "1 mV"}}
    folder = run(**files(tmp_path, results=results), out=tmp_path / "out", observer=Quiet())
    assert list(folder.to_pandas().status) == ["pass", "fail", "pass"]
    shutil.rmtree(folder.path / "sites" / "x0_y0_small")
    with benches(lambda bench: bench.set_temperature(350)) as made:
        made_again = resume(folder.path, observer=Quiet()).to_pandas().set_index("subsite")
    assert is_safe(made[0])
    assert made_again.STEP["medium"] == pytest.approx(
        made_again.VBE["small"] - made_again.VBE["medium"]
    )
    assert made_again.STEP["medium"] < 0


def test_a_device_has_its_own_polarity_and_values_even_after_a_stop(tmp_path):
    class Stop(Quiet):
        def progress(self, site, *_):
            if site.endswith("medium"):
                raise KeyboardInterrupt

    own = {"polarity": "pnp", "set": {"current": "-100 uA", "other_sequences": 1}}
    given = files(tmp_path, DEVICES | {"large": DEVICES["large"] | own})
    assert "sets 'other_sequences'" in check(**given).notes[0]
    with pytest.raises(KeyboardInterrupt):
        run(**given, out=tmp_path / "out", observer=Stop())
    for name in ("sequence", "wafer"):
        given[name].unlink()
    large, medium, _ = resume(tmp_path / "out", observer=Quiet()).sites()
    assert (large.record["polarity"], medium.record["polarity"]) == ("pnp", "npn")
    assert [s.measurements()["bias"]["ie"][0] for s in (large, medium)] == [100e-6, -10e-6]
    assert large.results["parameters"]["VBE"]["value"] == pytest.approx(0.68, abs=0.02)


def test_without_a_matrix_the_operator_connects_each_device(tmp_path):
    with benches() as made:
        given = files(tmp_path, switch_matrix=None, c_meter=None)
        found = run(**given, out=tmp_path / "out", observer=Quiet()).results["parameters"]
    assert found["VBE@small"]["value"] > found["VBE@large"]["value"] + 0.05
    assert made[0].violations == []


def test_one_ground_input_serves_two_terminals(tmp_path):
    wiring = {"base": 2, "collector": 3, "emitter": "ground", "substrate": "ground"}
    given = files(
        tmp_path,
        dc_analyzer={"model": "HP4145B", "address": "GPIB0::17::INSTR", "wiring": wiring},
        matrix={"inputs": {"smu2": 1, "smu3": 2, "ground": 3}},
    )
    text = SEQUENCE.replace(
        "base: {voltage: 0 V, compliance: 1 mA}", "base: {current: 1 uA, compliance: 1}"
    )
    put(
        given["sequence"],
        text.replace("current: $current, compliance: 1.2 V", "voltage: 0, compliance: 0.1"),
    )
    with benches() as made:
        assert run(**given, out=tmp_path / "out", observer=Quiet()).results["sites"]["pass"] == 3
    assert is_safe(made[0])


def large(**keys):
    return {"subsites": DEVICES | {"large": DEVICES["large"] | keys}}


def inputs(**changes):
    usual = {"smu1": 1, "smu2": 2, "smu3": 3, "meter_high": 9, "meter_low": 10} | changes
    return {"matrix": {"inputs": {name: number for name, number in usual.items() if number}}}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (inputs(smu1=5), "inputs 5 and 9 of the E5250A share a path"),
        (inputs(smu1=2), "input 2 is smu1's too"),
        (inputs(smu1=11), "has the inputs 1 to 10"),
        (inputs(smu7=4), "smu7"),
        (inputs(meter_low=None), "both 'meter_high' and 'meter_low'"),
        (large(pins=pins(47)), "has the outputs 1 to 48"),
        (large(pins=pins(11)), "two terminals share a pin"),
        (large(pins=pins(7) | {"base": 8}), "pin 8 is the base's too"),
        (large(pins={"base": 7, "collector": 8}) | {"matrix": {"pins": None}}, "needs the emitter"),
        ({"subsites": {"device": 0}, "matrix": {"pins": None}}, "say which outputs"),
        (large(width=2), "Give the unit"),
        (large(set={"curent": 1}), "no 'curent'"),
        (large(set={"current": "-1 A"}), "for the sub-site 'large'"),
        ({"results": {"D": {"value": "small.VBE - big.VBE"}}}, "no sub-site 'big'"),
        ({"results": {"D": {"value": "small.VBE - large.CBE"}}}, "results.D.value"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_planning_refuses(tmp_path, changes, words):
    with pytest.raises(UsageError, match=words):
        check(**files(tmp_path, **changes))


def test_signs_that_are_not_mirrored_and_microwaves_are_refused(tmp_path):
    given = files(tmp_path, **large(polarity="pnp"))
    put(given["sequence"], SEQUENCE.replace("written_for: npn\n", ""))
    with pytest.raises(UsageError, match="not mirrored"):
        check(**given)
    with pytest.raises(UsageError, match="S-parameters cannot be switched"):
        check("ft_sweep", sim="test_chip", wafer="probe_card")
    assert "network_analyzer" not in check("gummel_poon", sim="test_chip", wafer="probe_card").kinds


def left_by_a_kill(bench):
    matrix = bench.resource_manager.open_resource("GPIB0::22::INSTR", write_termination="\n")
    matrix.query(":FUNC ACON;:BIAS 0,ON;:CLOS (@104,205,306);*OPC?")
    analyzer = bench.resource_manager.open_resource("GPIB0::17::INSTR")
    for command in ("US", "CN 3", "DV 3,0,2,0.01"):
        analyzer.write(command)
    assert bench.outputs_on()


def test_off_opens_the_matrix_but_never_under_bias():
    def lose(kind):
        return lambda bench: (
            left_by_a_kill(bench),
            bench.inject(Fault(kind="unreachable", instrument=kind)),
        )

    with benches(left_by_a_kill) as made:
        assert "E5250A at GPIB0::22::INSTR" in off(sim="test_chip")
    assert is_safe(made[0])
    with benches(lose("dc_analyzer")) as made, pytest.raises(UnsafeError, match="left closed"):
        off(sim="test_chip")
    assert made[0].violations == []
    with (
        benches(lose("switch_matrix")) as made,
        pytest.raises(UnsafeError, match="STILL BE CLOSED"),
    ):
        off(sim="test_chip")
    assert made[0].outputs_on() == []


def test_doctor_finds_closed_routes_and_switches_nothing():
    assert all(finding.ok for finding in doctor(sim="test_chip"))
    with benches(left_by_a_kill) as made:
        (failed,) = [finding for finding in doctor(sim="test_chip") if not finding.ok]
    assert "bjtbench off" in failed.remedy
    assert made[0].violations == []


def test_a_relay_that_does_not_move_stops_the_run_before_any_bias(tmp_path):
    with (
        benches(lambda bench: bench.inject(Fault(kind="stuck_relays"))) as made,
        pytest.raises(
            BjtbenchError, match="has closed nothing, and should have input 1 to output 1"
        ),
    ):
        run(**files(tmp_path), out=tmp_path / "out", observer=Quiet())
    assert made[0].instrument_time == 0


def test_a_run_clears_what_a_killed_one_left_closed_and_biased(tmp_path):
    with benches(left_by_a_kill) as made:
        folder = run(**files(tmp_path), out=tmp_path / "out", observer=Quiet())
    assert folder.results["sites"]["pass"] == 3
    assert is_safe(made[0])


def test_a_broken_pin_of_one_device_stops_the_wafer(tmp_path):
    class BreaksOne(Quiet):
        def progress(self, site, *_):
            made[0].repair()
            if site.endswith("medium") and not site.startswith("x0"):
                made[0].inject(Fault(kind="open_probe", terminal="emitter"))
            if len(list(tmp_path.glob("out/sites/*"))) > 7:  # and on the good die too
                made[0].inject(Fault(kind="open_probe", terminal="emitter"))

    given = files(tmp_path, dies=[[x, 0] for x in range(4)], c_meter=None)
    with benches() as made, pytest.raises(BjtbenchError, match="x0_y0_medium, the emitter probe"):
        run(**given, out=tmp_path / "out", observer=BreaksOne())
    assert is_safe(made[0])
    assert resume(tmp_path / "out", observer=Quiet()).results["sites"]["pass"] == 12


def test_a_fault_at_every_bus_operation(tmp_path):
    """The kinds take turns here. Run as a script, probe_card.py tries each at every operation."""
    trial = Trial(tmp_path, quick=True)
    assert trial.operations > 100
    for index, kind in zip(range(1, trial.operations + 1), cycle(KINDS)):
        trial.check(kind, index)
