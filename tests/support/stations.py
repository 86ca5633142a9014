"""Small station, config and sequence files, and a way to reach the bench of a dry run."""

import hashlib
import itertools
import json
import pickle
from contextlib import contextmanager
from unittest import mock

from places import ROOT

from bjtbench.measurements.yaml_file import load_yaml
from bjtbench.models import bjt
from bjtbench.models.circuit import Circuit
from bjtbench.runner import Observer
from bjtbench.runner.execution import instrument_control
from bjtbench.simulation.fixture import Fixture

OUTPUT_CURVES = """\
name: my_output_curves
description: Output curves at four base currents.
parameters:
  vce_max: 3 V
steps:
  - name: output
    dc:
      collector: {voltage: {from: 0 V, to: $vce_max, step: 50 mV}, compliance: 20 mA}
      base: {current: {values: [1 uA, 2e-6, 5 uA, 10 uA], outer: true}, compliance: 1.2 V}
      emitter: {voltage: 0 V, compliance: 50 mA}
      substrate: {floating: true, compliance: 2 V}
      integration: medium
"""

BIASED_S = """\
name: biased
steps:
  - name: forward_s
    s_parameters:
      frequency: {from: 1 MHz, to: 1 GHz, points: 3}
      power: -30 dBm
      if_bandwidth: 3 kHz
      bias:
        base: {voltage: {values: [0.75 V, 0.8 V]}, compliance: 1 mA}
        collector: {voltage: 2 V, compliance: 20 mA}
        emitter: {voltage: 0 V, compliance: 20 mA}
"""

TWO_SWEEPS = """\
name: two
steps:
  - name: first
    dc: &sweep
      emitter: {voltage: {from: -0.5 V, to: -0.9 V, step: 20 mV}, compliance: 20 mA}
      base: {voltage: 0 V, compliance: 20 mA}
      collector: {voltage: 0 V, compliance: 20 mA}
      integration: short
  - name: second
    dc: *sweep
extract:
  - {method: gummel, steps: [first]}
"""


class Quiet(Observer):
    def __init__(self):
        self.told = []

    def tell(self, text):
        self.told.append(text)


def put(path, content):
    """Write text, or data as JSON, which is YAML too."""
    text = content if isinstance(content, str) else json.dumps(content, indent=1)
    path.write_text(text, encoding="utf-8")
    return path


def shipped_config(name):
    return load_yaml(ROOT / "sim_configs" / f"{name}.yaml").data


def station(analyzer="HP4145B", **changes):
    data = shipped_config("bicmos_npn")["station"]
    data["dc_analyzer"]["model"] = analyzer
    return {key: value for key, value in (data | changes).items() if value is not None}


@contextmanager
def benches(prepare=lambda bench: None):
    """Collect the benches that dry runs make, and let `prepare` arrange each before its run."""
    made, make = [], instrument_control.make_bench

    def record(*arguments):
        made.append(make(*arguments))
        prepare(made[-1])
        return made[-1]

    with mock.patch.object(instrument_control, "make_bench", record):
        yield made


@contextmanager
def remembered_solutions():
    """Solve each circuit once under the same forces, for tests that repeat a run many times."""

    def remembering(method):
        known = {}

        def remembered(*arguments):
            key = pickle.dumps(arguments)
            if key not in known:
                known[key] = method(*arguments)
            return known[key]

        return remembered

    def site(*arguments):
        bjt._serial = itertools.count()  # so that equal circuits have equal names for their nodes
        return build(*arguments)

    build = Fixture._site
    methods = {name: remembering(getattr(Circuit, name)) for name in ("solve", "admittance")}
    with (
        mock.patch.multiple(Circuit, **methods),
        mock.patch.object(Fixture, "_site", site),
        mock.patch.object(bjt, "_serial", itertools.count()),
    ):
        yield


def finished_files(folder):
    """Return a digest of each file that a resumed run must leave alone."""
    return {
        path: hashlib.sha256(path.read_bytes()).hexdigest()
        for path in folder.rglob("*")
        if path.is_file()
        and ".partial" not in str(path)
        and (path.parent != folder or path.suffix == ".jsonl")
        and path.name != "extraction.json"  # unfinished until results.json is beside it
    }
