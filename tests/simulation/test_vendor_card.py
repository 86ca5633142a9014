"""A vendor's card in place of a config."""

import random
import re

import pytest

from bjtbench.measurements import UsageError
from bjtbench.runner import check, replay, resume, run
from bjtbench.simulation import load_config

CARD = """* Made-up values at 25 °C, in the habits of several vendors
.MODEL D1 D(Is=1n)
.MODEL Q_SMALL NPN(Is=7.1f Xti=3 VA=80.5 Bf=310 DEV 5% Ne=1.3
+ Ise=8.2E-15A, Ik = 70mA  ; fitted
* the capacitances
  + Cjc=3.5pF PC=.7 CJS=0 VJS=0 Tr=0.24µs Itf=.4A Rb=1k2 T_MEASURED=25
+ mfg=Acme Semi Vceo=40 RCO=3 BVcbo=60)
.model q_high ako:Q_SMALL npn bf 600
.subckt PACKAGED 1 2 3
.model inner PNP is=20a c2=100
.ends
"""
SMALL = {"IS": 7.1e-15, "XTI": 3, "VAF": 80.5, "BF": 310, "NE": 1.3, "ISE": 8.2e-15, "IKF": 0.07}
SMALL |= {"CJC": 3.5e-12, "VJC": 0.7, "CJS": 0, "TR": 2.4e-7, "ITF": 0.4, "RB": 1200, "BVCBO": 60}


@pytest.fixture
def card(tmp_path):
    (path := tmp_path / "parts.lib").write_text(CARD, encoding="utf-8")
    return path


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_a_card_is_read_as_it_is_with_notes_on_what_is_passed_over(card, encoding):
    card.write_text(CARD, encoding=encoding, newline="\r\n")
    config = load_config(card, "q_small")
    assert config.parameters() == pytest.approx(SMALL, rel=1e-12, abs=0)
    assert config.device().nominal_temperature == pytest.approx(298.15)
    labels, unknown = config.notes
    assert labels.endswith("DEV, MFG, VCEO.") and "parts.lib:7: RCO is passed over" in unknown


def test_one_of_several_models_is_chosen_by_name(card):
    assert load_config(card, "Q_HIGH").parameters() == pytest.approx(SMALL | {"BF": 600}, abs=0)
    inner = load_config(card, "inner")
    assert inner.parameters() == pytest.approx({"IS": 2e-17, "ISE": 2e-15}, abs=0)
    assert inner.polarity == "pnp" and "subcircuit PACKAGED" in inner.notes[0]
    with pytest.raises(UsageError, match=r"lib:8: .*found 3: Q_SMALL, q_high, inner.*lib:Q_SMALL"):
        load_config(card)
    with pytest.raises(UsageError, match="Did you mean 'q_high'"):
        check("forward_gummel", sim=f"{card}:q_hig")


def test_a_run_on_a_card_resumes_and_replays_without_the_file(card, tmp_path):
    card.write_text(".model part pnp is=3f bf=80 rb=10 mfg=Acme")
    first = run("forward_gummel", sim=card, out=tmp_path / "run")
    found = first.results["parameters"]
    assert found["IS"]["value"] == pytest.approx(3e-15, rel=0.02, abs=0)
    for path in (card, first.path / "forward_gummel.csv"):
        path.unlink()
    assert replay(first.path, out=tmp_path / "again").results["parameters"] == found
    assert resume(first.path).results["parameters"]["BETA_MAX"]["value"] == pytest.approx(
        80, rel=0.02
    )


def test_a_damaged_card_raises_only_our_errors_with_file_and_line(card):
    rng, refused = random.Random(1), 0
    scraps = [
        *"=(){}'+*;\n\\-.$",
        "1e999",
        "-3",
        "0",
        "ako:",
        "ako:q_high",
        ".model",
        "level",
        "tnom",
    ]
    for _ in range(400):
        words = re.split(r"([ =\n])", CARD)
        for _ in range(rng.randint(1, 4)):
            words[rng.randrange(len(words))] = rng.choice([*scraps, rng.choice(words), ""])
        card.write_text("".join(words), encoding="utf-8")
        try:
            load_config(card, "q_high")
        except UsageError as error:
            assert re.match(rf"{re.escape(str(card))}:\d+: ", str(error)), error
            refused += 1
    assert 50 < refused < 350
