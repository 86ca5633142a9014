"""Three sized devices behind a switch matrix, and faults at every bus operation of their run.

As a script, it tries every kind of fault on the analyzers that it is given, in some minutes each:

    uv run python tests/support/probe_card.py HP4145B HP4155A HP4156C
"""

import shutil
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import numpy as np
from pyvisa import VisaIOError
from pyvisa.constants import StatusCode
from stations import Quiet, benches, put, shipped_config

from bjtbench.measurements import BjtbenchError
from bjtbench.runner import UnsafeError, check
from bjtbench.runner.execution import run as running
from bjtbench.runner.execution import site_loop
from bjtbench.simulation import Fault

RAISED = {
    "interrupt": KeyboardInterrupt,
    "time-out": lambda: VisaIOError(StatusCode.error_timeout),
    "exception": lambda: RuntimeError("injected"),
}
KINDS = (*RAISED, "late_reply", "garbled_reply")
LOST = ("dc_analyzer", "c_meter", "switch_matrix")

SEQUENCE = """\
name: spot
written_for: npn
parameters: {current: -10 uA}
steps:
  - name: bias
    dc:
      emitter: {current: $current, compliance: 1.2 V}
      base: {voltage: 0 V, compliance: 1 mA}
      collector: {voltage: 0.5 V, compliance: 1 mA}
      substrate: {voltage: 0 V, compliance: 1 mA, optional: true}
      integration: short
  - name: cv
    only_with: [c_meter]
    cv: {junction: base-emitter, voltage: {values: [-1 V]}, integration: short}
results:
  VBE: {step: bias, value: vbe}
  CBE: {step: cv, value: c}
"""


def pins(first):
    return {"base": first, "collector": first + 1, "emitter": first + 2}


DEVICES = {
    "small": {"pins": pins(1), "width": "1 um", "length": "4 um"},
    "medium": {"pins": pins(4), "width": "1 um", "length": "10 um"},
    "large": {"pins": pins(23), "width": "2 um", "length": "10 um", "count": 2},
}


def files(tmp_path, subsites=DEVICES, dies=((0, 0),), matrix=None, results=None, **changes):
    station = shipped_config("test_chip")["station"] | {"network_analyzer": None, "bias_tees": None}
    station["switch_matrix"] |= matrix or {}
    wafer = {"name": "map", "dies": dies, "subsites": subsites, "results": results}
    return {
        "sequence": put(tmp_path / "seq.yaml", SEQUENCE),
        "sim": "test_chip",
        "station": put(tmp_path / "station.yaml", station | changes),
        "wafer": put(tmp_path / "map.yaml", wafer),
    }


def is_safe(bench):
    return (bench.outputs_on(), bench.closed_routes(), bench.violations) == ([], set(), [])


class Trial:
    """One die's run, repeated under different faults. Its data is kept in memory only."""

    def __init__(self, folder, analyzer="HP4156C", quick=False):
        usual = shipped_config("test_chip")["station"]
        changes = {"dc_analyzer": usual["dc_analyzer"] | {"model": analyzer}}
        if quick:
            changes |= {"c_meter": None, "prober": None}
        settings = {"contact_check": not quick}
        self.plan, self.out = check(**files(folder, **changes), settings=settings), folder / "out"
        bench, self.clean = self.run(lambda bench: None)
        self.operations = bench.operations

    def run(self, prepare):
        """Return the bench, and each file's data or else the error."""
        data = {}
        with ExitStack() as stack:
            for owner, name, stand_in in (
                (running, "write_record", lambda *_: None),
                (running, "conclude", lambda *_: None),
                (site_loop.SiteLoop, "_finish_site", lambda *_: None),
                (site_loop, "make_folder", lambda *_: None),
                (site_loop, "write", lambda measured, path: data.update({path: measured})),
            ):
                stack.enter_context(mock.patch.object(owner, name, stand_in))
            made = stack.enter_context(benches(prepare))
            stack.callback(shutil.rmtree, self.out)
            try:
                running.run_plan(self.plan, self.out, Quiet())
            except (BjtbenchError, KeyboardInterrupt) as error:
                return made[0], error
        return made[0], data

    def check(self, kind, index):
        """Strike at one operation. The run ends safely, and data is that of the right device."""

        def prepare(bench):
            def strike(*_):
                if bench.operations == index:
                    raise RAISED[kind]()

            def lose(*_):
                if bench.operations == index:
                    bench.inject(Fault(kind="unreachable", instrument=kind))

            if kind in (*RAISED, *LOST):
                bench.on_operation = strike if kind in RAISED else lose
            else:
                bench.inject(Fault(kind=kind, after=index - 1))

        bench, outcome = self.run(prepare)
        where = f"{kind} at operation {index}: {outcome!r:.600}"
        assert bench.violations == [], where
        assert is_safe(bench) or (kind in LOST and isinstance(outcome, UnsafeError)), where
        assert isinstance(outcome, KeyboardInterrupt) == (kind == "interrupt"), where
        if isinstance(outcome, BaseException):
            assert kind in ("interrupt", *LOST), where
            return
        assert outcome.keys() == self.clean.keys(), where
        for path, sweep in outcome.items():
            column = "c" if "c" in sweep else "ve"  # the devices differ by 4 % at least
            np.testing.assert_allclose(
                sweep[column], self.clean[path][column], rtol=0.01, err_msg=where
            )


if __name__ == "__main__":
    for model in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as scratch:
            trial = Trial(Path(scratch), model)
            for fault in (*KINDS, *LOST):
                for operation in range(1, trial.operations + 1):
                    trial.check(fault, operation)
                print(f"{model}, {fault}: safe at all {trial.operations} operations", flush=True)
