from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bjtbench.measurements import UsageError
from bjtbench.measurements.units import format_quantity, parse_quantity, unit_factor


@pytest.mark.parametrize(
    ("written", "unit", "value"),
    [
        (2, "V", 2.0),
        ("1e-3", "A", 1e-3),
        ("50 mV", "V", 0.05),
        ("\u22122.5\u00b5A", "A", -2.5e-6),
        ("3 \u03bcA", "A", 3e-6),
        ("1.5 k\u03a9", "ohm", 1500.0),
        ("1 Mohm", "ohm", 1e6),
        ("30 GHz", "Hz", 3e10),
        ("300 um", "m", 3e-4),
        ("5 mm", "m", 5e-3),
        ("10 um\u00b2", "m^2", 1e-11),
        ("1e12 s/cm^4", "s/m^4", 1e20),
        ("12 cm^2/s", "m^2/s", 1.2e-3),
        ("2 mV/mA", "ohm", 2.0),
        ("27 degC", "K", 300.15),
        ("-40 \u00b0C", "K", 233.15),
        ("-10 dBm", "dBm", -10.0),
        ("5 %", "", 0.05),
        ("25m", "A", 0.025),
        ("10u", "A", 1e-5),
        ("-900m", "V", -0.9),
        ("55f", "F", 5.5e-14),
        ("1MEG", "ohm", 1e6),
        ("3G", "Hz", 3e9),
        ("100m", "", 0.1),
        ("2u", "m", 2e-6),
        ("2m", "m", 2.0),
    ],
)
def test_quantities_come_out_exactly_in_si(written, unit, value):
    assert parse_quantity(written, unit) == value


@pytest.mark.parametrize(
    ("written", "unit", "message"),
    [
        ("5 mA", "V", "another kind"),
        ("27 degC", "V", "another kind"),
        ("1 mW", "dBm", "another kind"),
        ("5 mv", "V", "'5 mV'"),
        ("25 m", "A", "like '25 mA'$"),
        ("10 ma", "A", "like '10 mA'$"),
        ("25M", "A", "'25 mA' or '25 MA'"),
        ("1 mhz", "Hz", "'1 mHz' or '1 MHz'"),
        ("1K", "ohm", "'1 kohm'"),
        ("1 megohm", "ohm", "'1 Mohm'"),
        ("10u", "m^2", "not a unit"),
        ("300m", "K", "K or degC"),
        ("0,5 V", "V", "decimal mark"),
        ("1e999", "V", "too large"),
        (True, "V", "expected a value in V"),
        (None, "", "a plain number"),
        (float("nan"), "V", "expected a value in V"),
    ],
)
def test_a_bad_quantity_is_explained(written, unit, message):
    with pytest.raises(UsageError, match=message):
        parse_quantity(written, unit)


@pytest.mark.parametrize(
    ("written", "unit"),
    [
        ("25 mA", "V"),
        ("25 milliamps", "A"),
        ("25 mW", "dBm"),
        ("25 c", "K"),
        ("25k7", "ohm"),
        ("25 um", "m^2"),
        ("25 mV", ""),
    ],
)
def test_a_hint_does_not_repeat_a_number_whose_size_it_does_not_know(written, unit):
    with pytest.raises(UsageError) as refusal:
        parse_quantity(written, unit)
    assert "25" not in str(refusal.value).partition(f"{written!r}: ")[2]


def test_unit_factor():
    assert [unit_factor(written, "A") for written in ("pA", "mV", "x")] == [1e-12, None, None]


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [(2.8e-9, "s", "2.8 ns"), (0.99999, "V", "1 V"), (0, "A", "0 A"), (300.15, "", "300.1")],
)
def test_format_quantity(value, unit, text):
    assert format_quantity(value, unit) == text


UNITS = st.sampled_from(["V", "A", "s", "m", "K", "Hz", "F", "ohm", "dBm", "", "m^2"])


@given(value=st.floats(-1e30, 1e30, allow_subnormal=False), unit=UNITS)
def test_what_is_formatted_parses_back(value, unit):
    again = parse_quantity(format_quantity(value, unit), unit)
    assert again == pytest.approx(value, rel=5e-4, abs=0)


@given(text=st.text() | st.text(alphabet="0123456789.e-+ */^%VAmkTa"), unit=UNITS)
def test_any_text_gives_a_number_or_our_error(text, unit):
    with suppress(UsageError):
        assert abs(parse_quantity(text, unit)) < float("inf")


@pytest.mark.parametrize(
    "value",
    ["0 TV^9/aV^9*TV^9/aV^9", "1 a" + " " * 40000 + "b", "1" * 40000 + "x", 10**5000],
    ids=["decades", "spaces", "digits", "integer"],
)
def test_absurd_values_are_refused(value):
    with pytest.raises(UsageError):
        parse_quantity(value, "")
