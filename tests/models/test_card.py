from dataclasses import replace

import pytest
from gp_devices import random_transistor, spice
from hypothesis import given
from hypothesis import strategies as st
from places import needs_ngspice

from bjtbench.measurements import DataError, UsageError
from bjtbench.models import Transistor, card_text, read_card
from bjtbench.models.card import comment, model_text


@pytest.mark.parametrize("lateral", [False, True])
@pytest.mark.parametrize("seed", [0, 1])
def test_a_card_reads_back(seed, lateral):
    card = replace(random_transistor(seed), lateral=lateral, nominal_temperature=358.15)
    back = read_card(card_text(card, ["a remark"]))
    assert back.parameters == pytest.approx(card.parameters, rel=1e-6, abs=0)
    assert (back.polarity, back.lateral) == (card.polarity, lateral)
    assert back.nominal_temperature == pytest.approx(358.15)


def test_a_card_as_vendors_write_them():
    text = (
        ".MODEL q2n PNP (IS=14.3f VA = 74 ; Early\r\n* remark\r\n+ CJE=22pF, RB=1.2k IKF=0.3 KF=0)"
    )
    card = read_card(text)
    expected = {"IS": 14.3e-15, "VAF": 74, "CJE": 22e-12, "RB": 1200, "IKF": 0.3}
    assert card.parameters == pytest.approx(expected, rel=1e-12, abs=0)
    assert card.polarity == -1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "found 0"),
        (".model a npn\n.model b npn", "found 2"),
        (".model DUT npn level=9", "LEVEL=1"),
        (".model DUT npn is={x*2}", "IS needs a plain number"),
        (".model DUT npn bf", "BF needs a plain number"),
        (".model DUT npn vaff=3", "Did you mean 'VAF'"),
        (".model DUT npn rb=-3", "RB must be positive"),
    ],
)
def test_a_bad_card_is_refused_by_cause(text, cause):
    with pytest.raises(DataError, match=rf"my.lib:\d: .*{cause}"):
        read_card(text, "my.lib")


@given(st.text())
def test_any_text_stays_a_comment(text):
    for line in comment(text).splitlines():
        assert line == "*" or line.startswith("* ")
        assert line.isascii() and line.isprintable() and "\\" not in line


def test_a_model_name_cannot_carry_a_directive():
    with pytest.raises(UsageError):
        model_text(Transistor({}), "DUT\n.include x")


@needs_ngspice
def test_ngspice_ignores_directives_in_comments():
    card = Transistor({"BF": 50.0})
    text = card_text(card, ["a\n.model DUT NPN BF=5\r.end", "#quit", "ends in \\\\"])
    columns = spice(text, {"vb": 0.7, "vc": 0.7, "ve": 0, "vs": 0})
    assert columns["ic"] / columns["ib"] == pytest.approx(50)
