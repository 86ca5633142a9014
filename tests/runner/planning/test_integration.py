"""``integration: auto``, ``thin`` and ``lowest_range``: time goes only where it buys accuracy."""

import numpy as np
import pytest
from stations import Quiet, benches, put, shipped_config

from bjtbench.measurements import UsageError
from bjtbench.runner import check, replay, run

GUMMEL = """\
name: gummel
written_for: npn
parameters: {integration: auto, base: {from: 0.3 V, to: 0.9 V, step: 20 mV}, range: null}
steps:
  - name: gummel
    dc:
      base: {voltage: $base, compliance: 10 mA}
      collector: {voltage: 1 V, compliance: 20 mA}
      emitter: {voltage: 0 V, compliance: 30 mA}
      substrate: {voltage: 0 V, compliance: 1 mA, lowest_range: $range}
      integration: $integration
"""


@pytest.fixture
def measure(tmp_path):
    def go(analyzer, noise=1, **settings):
        config = shipped_config("bicmos_npn") | {"noise": noise}
        config["station"]["dc_analyzer"]["model"] = analyzer
        files = put(tmp_path / "s.yaml", GUMMEL), put(tmp_path / "c.yaml", config)
        given = {"sim": files[1], "settings": settings | {"contact_check": "off"}}
        with benches() as made:
            out = tmp_path / str(len(list(tmp_path.iterdir())))
            folder = run(files[0], out=out, observer=Quiet(), **given)
        return folder.measurements()["gummel"], made[0].clock.now(), folder

    return go


@pytest.mark.parametrize("analyzer", ["HP4145B", "HP4155A", "HP4155C"])
@pytest.mark.parametrize("base", [{}, {"base": {"values": [0.3, 0.34, 0.4, 0.42, 0.66, 0.9]}}])
def test_auto_is_as_quiet_as_long_at_picoamperes_and_quicker(measure, analyzer, base):
    auto, seconds, folder = measure(analyzer, 10, **base)
    long, slow, _ = measure(analyzer, 10, integration="long", **base)
    true = measure(analyzer, 0, integration="long", **base)[0]
    counts = [part.split() for part in auto.provenance.notes["integration"].split(", ")]
    assert [word for _, word in counts] == ["long", "medium", "short"]
    assert sum(int(count) for count, _ in counts) == len(long)
    assert auto["vb"].tolist() == long["vb"].tolist()
    weak = np.abs(true["ib"]) < 1e-10
    noise = [np.std([(m[c] - true[c])[weak] for c in ("ib", "ic", "is")]) for m in (auto, long)]
    assert noise[0] < 2.2 * noise[1]  # medium would give 4, and short 20
    assert auto["ic"][~weak] == pytest.approx(true["ic"][~weak], rel=0.04)
    assert seconds < 0.85 * slow
    again = replay(folder.path, out=folder.path / "again", observer=Quiet())
    assert again.measurements()["gummel"]["ib"].tolist() == auto["ib"].tolist()


def test_a_lone_weak_point_is_read_again(measure):
    sweep = measure("HP4155C", base={"from": 0.9, "to": 0.3, "step": 0.3})[0]
    assert sweep.provenance.notes["integration"] == "1 short, 1 medium, 1 long"
    assert sweep["vb"].tolist() == [0.9, 0.6, 0.3]


def test_a_lowest_range_spares_a_4155_its_slow_one(measure):
    seconds = [measure("HP4155C", integration="medium", range=r)[1] for r in (None, "10 nA")]
    assert seconds[0] - seconds[1] == pytest.approx(31 * 3 / 60, rel=0.1)


@pytest.mark.parametrize("polarity", ["npn", "pnp"])
def test_thinning_keeps_both_ends_and_the_analyzers_own_sweeps(tmp_path, polarity):
    base = {"from": -0.6, "to": 0.95, "step": 0.1, "thin": {"beyond": "0.2 V", "every": 3}}
    settings = {"base": base, "polarity": polarity}
    bias = check(put(tmp_path / "s.yaml", GUMMEL), settings=settings).tasks[0].bias
    levels = np.array([-0.6, -0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3, 0.6, 0.9])
    assert bias.drives["base"].levels[0] == pytest.approx(levels * (1 if polarity == "npn" else -1))
    assert [sweep.ramp.points for sweep in bias.segments] == [2, 5, 3]


def test_a_list_cannot_be_thinned(tmp_path):
    base = {"values": [0.1, 0.2], "thin": {"beyond": 0.1, "every": 2}}
    with pytest.raises(UsageError, match="'thin' does not go with 'values'"):
        check(put(tmp_path / "s.yaml", GUMMEL), settings={"base": base})
