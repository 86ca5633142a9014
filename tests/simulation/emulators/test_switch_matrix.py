"""The switch matrix emulator, in literal commands."""

import random

import pytest
from bench import DC, WIRING, config, hold, resource, send, spot

from bjtbench.simulation import Attached, Bench

MATRIX = "GPIB0::22::INSTR"
INPUTS = {"base": 1, "collector": 2, "emitter": 3}


def bench_with(model="E5250A"):
    attached = [Attached("HP4156C", DC, WIRING), Attached(model, MATRIX, INPUTS)]
    bench = Bench(config("test_chip"), attached)
    return bench, resource(bench, MATRIX)


def test_the_manuals_examples():
    _, matrix = bench_with()
    send(matrix, "*RST", ":ROUT:CLOS (@10101,10202)")
    replies = {
        "*IDN?": "HEWLETT-PACKARD,E5250A,0,A.01.00",
        ":ROUT:FUNC?": "NCON",
        ":ROUT:CLOS:CARD? 1": "@10101,10202",
        ":ROUT:CLOS? (@10101,10102,10201,10202)": "1,0,0,1",
        ":ROUT:OPEN? (@10101,10102,10201,10202)": "0,1,1,0",
        ":CLOS? (@10112:10202)": "0,0,1",
        ":CONN:RULE? 1;SEQ? 1": "FREE;BBM",
        ":SYST:ERR?": '0,"No error"',
    }
    assert {query: matrix.query(query) for query in replies} == replies


@pytest.mark.parametrize(
    ("commands", "code"),
    [
        (":CLOS (@10501,10702)", 3015),
        (":CLOS (@00101)", 2000),
        (":CLOS:CARD? ALL", 2000),
        (":CLOS (@11101)", 2001),
        (":CLOS (@10113)", 2001),
        (":CLOS (@)", 2011),
        (":CLOS (@10202:10101)", 2012),
        (":CONN:RULE 1,SROU;:CLOS (@10101,10102)", 3013),
        (":BIAS 1,ON;:CLOS (@11001)", 3014),
        (":AGND 1,0", -113),
    ],
)
def test_refusals(commands, code):
    _, matrix = bench_with()
    matrix.write(commands)
    assert matrix.query(":SYST:ERR?").startswith(f"{code},")


def test_a_change_of_configuration_opens_everything_and_resets_the_rule():
    _, matrix = bench_with("B2200A")
    send(matrix, ":CONN:RULE 0,SROU", ":CLOS (@215)", ":CLOS (@00216)")
    assert matrix.query(":FUNC?;:CLOS:CARD? 0") == "ACON;@00216"
    matrix.write(":FUNC NCON")
    assert matrix.query(":CLOS:CARD? 2;:CONN:RULE? 2") == "@;FREE"


@pytest.mark.parametrize(
    ("commands", "words"),
    [
        ((":CLOS (@10101,10201)",), "joined on output 1"),
        ((":CLOS (@10501)", ":CLOS (@20902)"), "joined on the path of input 5"),
        ((":COUP 1,ON", ":CLOS (@10101)", ":CLOS (@10302)"), "joined on output 2"),
    ],
)
def test_joined_inputs_are_a_violation(commands, words):
    bench, matrix = bench_with()
    send(matrix, *commands)
    matrix.query("*OPC?")
    assert words in bench.violations[0]


def test_with_the_bias_mode_on_an_open_output_is_not_open():
    bench, matrix = bench_with()
    send(matrix, ":BIAS 1,ON", ":OPEN:CARD ALL")
    matrix.query("*OPC?")
    assert len(bench.closed_routes()) == 12


def test_the_routes_choose_the_device_and_must_not_change_under_bias():
    bench, matrix = bench_with()
    analyzer, currents = resource(bench, DC), []
    for routes in ("10101,10202,10303", "10104,10205,10306", "10104,10306", "10104,10206,10305"):
        matrix.query(f":OPEN:CARD ALL;:CLOS (@{routes});*OPC?")
        hold(analyzer, ve=0, vc=1, vb=0.7)
        currents.append((spot(analyzer, "ic"), spot(analyzer, "ib")))
        analyzer.write("CL")
    small, medium, no_collector, swapped = currents
    assert medium[0] / small[0] == pytest.approx(2.5, rel=0.05)
    assert abs(no_collector[0]) < 1e-12
    assert swapped[0] / swapped[1] == pytest.approx(2, rel=0.2)  # the reverse gain
    assert bench.violations == []
    hold(analyzer, vb=0.7)
    matrix.write(":OPEN:CARD ALL")
    assert "switching under bias" in bench.violations[0]


def test_nonsense_is_refused_and_never_a_python_error():
    bench, matrix = bench_with("B2201A")
    choose = random.Random(0)
    words = [
        "ALL",
        "0",
        "1",
        "9",
        "ON",
        "SROU",
        "NCON",
        "ACON",
        "(@10101",
        "215)",
        "(@1:99999)",
        "",
    ]
    headers = [":CLOS", ":OPEN", ":CLOS?", ":OPEN:CARD", ":FUNC", ":CONN:RULE", ":AGND", ":BIAS?"]
    for _ in range(500):
        matrix.write(
            f"{choose.choice(headers)} {','.join(choose.choices(words, k=choose.randint(0, 2)))}"
        )
    matrix.clear()
    assert matrix.query("*OPC?") == "1"
    assert bench.refusals
