import pytest
from stations import Quiet, benches, put, station

from bjtbench.cli.terminal import show_plan
from bjtbench.measurements import UsageError
from bjtbench.runner import check, run

PROBER = {"model": "velox", "address": "GPIB0::28::INSTR"}
RANGE = {"min_temperature": "-40 degC", "max_temperature": "150 degC"}


def at(tmp_path, *celsius):
    temperatures = ", ".join(f"{value} degC" for value in celsius)
    text = f"name: t\nchuck_temperatures: [{temperatures}]\nsteps:\n- include: forward_gummel\n"
    return put(tmp_path / "seq.yaml", text)


@pytest.mark.parametrize("prober", [PROBER, {"model": "manual"}])
def test_the_chuck_has_limits(tmp_path, prober):
    where = put(tmp_path / "station.yaml", station(prober=prober | RANGE))
    assert not check(at(tmp_path, -40, 150), station=where).notes
    with pytest.raises(
        UsageError, match=r"seq\.yaml:2: .*\[1\]: 300 degC .*max_temperature of 150"
    ):
        check(at(tmp_path, 27, 300), station=where)
    with pytest.raises(UsageError, match=r"-70 degC .*min_temperature of -40 degC"):
        check(at(tmp_path, -70), station=where)


def test_without_limits_check_shows_the_temperatures_and_warns(tmp_path, capsys):
    where = put(tmp_path / "station.yaml", station(prober=PROBER))
    show_plan(check(at(tmp_path, 300, -70), station=where))
    shown = capsys.readouterr().out
    assert "Chuck: 300, -70 degC" in shown
    assert shown.count("Warning: the chuck goes to") == 2


def test_the_forecast_counts_the_settling(tmp_path):
    sequence = at(tmp_path, -40, 85)
    with benches() as made:
        run(sequence, sim="wafer", out=tmp_path / "out", observer=Quiet())
    assert check(sequence, sim="wafer").duration == pytest.approx(made[0].clock.now(), rel=0.05)
    slow = PROBER | {"temperature_rate": "0.1 K/s", "options": {"soak": "300 s"}}
    where = put(tmp_path / "station.yaml", station(prober=slow))
    assert list(check(sequence, station=where).settling.values()) == pytest.approx([970, 1550])
