"""An emulator refuses nonsense as its instrument would, and never with a Python error."""

import contextlib
import random

import pytest
import pyvisa
from bench import send, station

from bjtbench.simulation.emulators.hp4145.analyzer import Hp4145
from bjtbench.simulation.emulators.hp4155.flex import Hp4155Flex
from bjtbench.simulation.emulators.hp4155.flex_setup import Setup
from bjtbench.simulation.emulators.hp4155.scpi import Hp4155Scpi
from bjtbench.simulation.emulators.hp4284 import Hp4284
from bjtbench.simulation.emulators.hp8753.analyzer import Hp8753
from bjtbench.simulation.emulators.probers import Nucleus, Sentio, Velox

SMALL = ["0", "1", "1", "1", "2", "2", "3", "4", "0.01"]
ODD = ["-1", "1E-3", "1E99", "1E999", "", "x", "'V3'", "'I3'", "'IC'", "ON", "?", "\u00b5", "11"]
HP4145 = [f"{page} {name}" for page in ("DE", "SS", "SM", "MD", "US") for name in Hp4145._HANDLERS]
FLEX = [name for name in (*Hp4155Flex._HANDLERS, *Setup.HANDLERS) if name != ":PAGE"]
SCPI = [key.replace("#", "3") for key in Hp4155Scpi.tree.entries]
LANGUAGES = {
    "4145": ("HP4145B", [], HP4145, ","),
    "4145 syntax": ("HP4156A", [":SYST:LANG COMP"], HP4145, ","),
    "SCPI": ("HP4155A", [], SCPI, ","),
    "FLEX": ("HP4156C", ["US"], FLEX, ","),
    "8753": ("HP8753ES", [], list(Hp8753._HANDLERS), ""),
    "4284": ("HP4284A", [], [key.replace("#", "1") for key in Hp4284.tree.entries], ","),
    "Velox": ("velox", [], list(Velox.commands), " "),
    "Nucleus": ("nucleus", [":syst:oper:mode remote"], list(Nucleus.commands), " "),
    "SENTIO": ("sentio", ["*RCS 1"], list(Sentio.commands), ","),
}


@pytest.mark.parametrize("language", LANGUAGES)
def test_random_commands(language, count=1500, seed=0):
    model, start, headers, separator = LANGUAGES[language]
    bench, instrument = station(model)
    send(instrument, *start)
    choose = random.Random(seed)
    for _ in range(count):
        arguments = choose.choices(SMALL * 5 + ODD, k=choose.choice([0, 0, 1, 1, 2, 3, 4, 5, 7]))
        instrument.write_raw(f"{choose.choice(headers)} {separator.join(arguments)}\n".encode())
        if choose.random() < 0.3:
            with contextlib.suppress(pyvisa.VisaIOError):
                instrument.read_raw()
        if choose.random() < 0.02:
            instrument.clear()
    assert bench.refusals
