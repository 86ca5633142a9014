"""The guided checks pass on a sound bench, and each fails on a bench made to break its fact."""

import json
import re
from dataclasses import replace

import pytest
import routes
import yaml
from bench import DC, config
from stations import Quiet

from bjtbench.instruments import Replay
from bjtbench.measurements import UsageError, read
from bjtbench.runner import doctor, run
from bjtbench.runner.execution import instrument_control, operator
from bjtbench.runner.schema.station import Station
from bjtbench.simulation import Attached, Bench, Fault

WIRING = {"emitter": 1, "base": 2, "collector": 3}
TEES = {"max_voltage": 30, "max_current": 0.2, "resistance": 1, "shunt": 1e6}


def station(model="HP4145B", wiring=WIRING, lead=0.4, amperes=0.02, **others):
    analyzer = {"model": model, "address": "GPIB0::17::INSTR", "wiring": wiring}
    return {
        "dc_analyzer": analyzer | {"lead_resistance": lead},
        "network_analyzer": {"model": "HP8753D", "address": "GPIB0::16::INSTR"},
        "bias_tees": TEES,
        "limits": {terminal: {"voltage": 5, "current": amperes} for terminal in wiring},
    } | others


@pytest.fixture
def examine(tmp_path, monkeypatch):
    """Run the doctor on the `stated` station, while the bench is built as `real` says."""

    def examine(stated=None, real=None, fault=None, resistor="1kohm"):
        def make_bench(setup, *how):
            built = replace(setup, station=Station.model_validate(real)) if real else setup
            examine.bench = operator.make_bench(built, *how)
            if fault:
                examine.bench.inject(Fault(**fault))
            return examine.bench

        monkeypatch.setattr(instrument_control, "make_bench", make_bench)
        path = tmp_path / "station.yaml"
        path.write_text(yaml.safe_dump(stated or station()), encoding="utf-8")
        where = {"station": path, "sim": "bicmos_npn", "out": tmp_path / "out"}
        findings = doctor(resistor=resistor, observer=Quiet(), **where)
        assert (examine.bench.outputs_on(), examine.bench.violations) == ([], [])
        assert all(finding.ok or finding.remedy for finding in findings)
        return findings

    return examine


def failed(findings):
    return [finding.subject for finding in findings if not finding.ok]


@pytest.mark.parametrize(
    ("stated", "resistor"),
    [
        (station("HP4145A"), "100 ohm"),
        (station("HP4155A", WIRING | {"emitter": "ground"}), "4.7k"),
        (station("HP4156C", lead=0, amperes=1e-3), "100 kohm"),
    ],
)
def test_a_sound_bench_passes_and_leaves_a_folder(examine, tmp_path, stated, resistor):
    findings = examine(stated, resistor=resistor)
    assert failed(findings) == [] and all(finding.checked for finding in findings)
    record = json.loads((tmp_path / "out" / "doctor.json").read_bytes())
    assert [entry["subject"] for entry in record["findings"]] == [f.subject for f in findings]
    assert record["simulated"] and record["station"]["dc_analyzer"]["wiring"]["base"] == 2
    assert Replay(tmp_path / "out" / "bus.jsonl").remaining > 100
    assert len(read(tmp_path / "out" / "log_current.csv")) == 21


@pytest.mark.parametrize(
    ("how", "subjects"),
    [
        ({"fault": {"kind": "bias_stays_after_sweep"}}, ["outputs off after a sweep"]),
        ({"fault": {"kind": "bias_stays_after_clear"}}, ["outputs off after a device clear"]),
        (
            {"fault": {"kind": "coarse_log_levels"}},
            [f"levels of a logarithmic {kind} sweep" for kind in ("voltage", "current")],
        ),
        ({"fault": {"kind": "one_way_trigger"}}, ["one trigger for all four S-parameters"]),
        ({"fault": {"kind": "open_probe", "terminal": "base"}}, ["wiring of the base and emitter"]),
        (
            {"real": station(wiring={"emitter": 3, "base": 2, "collector": 1}, bias_tees=None)}
            | {"stated": station(bias_tees=None)},
            ["wiring of the base and emitter"],
        ),
        (
            {"real": station(lead=1.0)},
            [f"resistance of the {t} and emitter leads" for t in ("collector", "base")],
        ),
        (
            {"stated": station(bias_tees=TEES | {"shunt": None}), "real": station()},
            [f"leakage of the {t} lead" for t in ("collector", "base")],
        ),
        ({"fault": {"kind": "interlock"}}, ["the checks with the resistor"]),
    ],
)
def test_each_check_fails_alone_on_a_bench_that_breaks_its_fact(examine, how, subjects):
    assert failed(examine(**how)) == subjects


@pytest.mark.parametrize(("lead", "ok"), [(0.4, True), (1.5, False)])
def test_an_unstated_lead_resistance_is_measured_and_passes_if_usual(examine, lead, ok):
    plain = {"wiring": {"emitter": 1, "collector": 3}, "network_analyzer": None}
    finding = examine(station(lead=0, **plain), station(lead=lead, **plain))[-1]
    assert finding.ok == ok
    assert float(re.search(r"to ([\d.]+) ohm", finding.remedy)[1]) == pytest.approx(lead, abs=0.05)


def test_a_wrong_reading_of_the_resistor_fails(examine, monkeypatch):
    fit = operator.SimulatedOperator.fit_resistor
    monkeypatch.setattr(
        operator.SimulatedOperator,
        "fit_resistor",
        lambda self, a, b, ohms: fit(self, a, b, ohms and 1.1 * ohms),
    )
    assert failed(examine()) == ["resistance"]


def test_what_one_smu_cannot_check_is_marked(examine):
    findings = examine(station(wiring={"emitter": "ground", "collector": 3}, bias_tees=None))
    assert [f.subject for f in findings if not (f.ok and f.checked)] == [
        "outputs off after a sweep and a clear"
    ]


def test_it_goes_through_a_switch_matrix(tmp_path):
    assert failed(doctor(sim="test_chip", resistor=1000, out=tmp_path)) == []


def test_the_operator_is_led_through_it_on_a_real_route(tmp_path, monkeypatch):
    bench = Bench(config(), [Attached("HP4156C", DC, WIRING)])
    prompts = []

    class Obeys(Quiet):
        def prompt(self, text):
            assert bench.outputs_on() == []
            prompts.append(verb := text.split()[0])
            pair = re.search(r"the (\w+) and (\w+) probes", text)
            ends = pair.groups() if pair else ("base", "emitter")
            bench.fit_resistor(*ends, {"Take": 1e15, "Put": 1e3, "Join": 1e-4}[verb])

    monkeypatch.setattr(instrument_control, "SystemClock", lambda: bench.clock)
    with routes.vxi11({17: routes.Connector(bench, DC)}) as (visa, address):
        stated = station("HP4156C", lead=0, visa=visa, network_analyzer=None, bias_tees=None)
        stated["dc_analyzer"]["address"] = address.format(17)
        (path := tmp_path / "station.yaml").write_text(yaml.safe_dump(stated), encoding="utf-8")
        findings = doctor(station=path, resistor="1k", out=tmp_path / "out", observer=Obeys())
    assert failed(findings) == [] and len(findings) == 14
    assert prompts == ["Take", "Put", "Join", "Put", "Join"]


def test_an_interrupt_turns_off_and_keeps_the_findings(examine, tmp_path, monkeypatch):
    def give_up(self, first, second, ohms):
        if ohms:
            raise KeyboardInterrupt
        self._bench.fit_resistor(first, second, 1e15)

    monkeypatch.setattr(operator.SimulatedOperator, "fit_resistor", give_up)
    with pytest.raises(KeyboardInterrupt):
        examine()
    assert examine.bench.outputs_on() == []
    findings = json.loads((tmp_path / "out" / "doctor.json").read_bytes())["findings"]
    assert [f["ok"] for f in findings[-2:]] == [True, False]


@pytest.mark.parametrize(("resistor", "text"), [("1 V", "--resistor: expected"), ("1", "100 ohm")])
def test_an_unfit_resistor_is_refused_before_a_folder_is_made(examine, tmp_path, resistor, text):
    with pytest.raises(UsageError, match=text):
        examine(resistor=resistor)
    assert not (tmp_path / "out").exists()


def test_a_run_warns_of_a_trigger_that_does_not_serve(tmp_path, monkeypatch):
    def make_bench(*how):
        bench = operator.make_bench(*how)
        bench.inject(Fault(kind="one_way_trigger"))
        return bench

    monkeypatch.setattr(instrument_control, "make_bench", make_bench)
    step = {"name": "s", "s_parameters": {"frequency": {"from": 1e8, "to": 1e9, "points": 11}}}
    step["s_parameters"]["power"] = "-30 dBm"
    sequence = tmp_path / "s.yaml"
    sequence.write_text(yaml.safe_dump({"name": "s", "steps": [step]}), encoding="utf-8")
    folder = run(sequence, sim="bicmos_npn", out=tmp_path / "out", observer=Quiet())
    assert any("One trigger did not" in text for text in folder.parsed_record.warnings)
