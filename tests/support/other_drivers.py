"""Runs PyMeasure's and QCoDeS's drivers, which work on real instruments, on our emulators.

    uv run --group other-drivers python tests/support/other_drivers.py

Each takes a sweep, which must agree with our own driver's on the same bench, and the emulator
must refuse none of its commands. Only the simulated bus is opened.
"""

import json
import os
import sys
import tempfile
import warnings
from contextlib import chdir
from unittest.mock import patch

import numpy as np
import pyvisa
from bench import DC, METER, RF, station
from drivers import driver_on

from bjtbench.instruments import CvSweep, DcSweep, Force, Ramp, RfSweep

STIMULUS = RfSweep(1e8, 3e9, 11, False, -30.0, 3000.0)
ENDS = {"read_termination": "\n", "write_termination": "\n", "timeout": 60_000}


def adapter(bench, address):
    from pymeasure.adapters import VISAAdapter

    return VISAAdapter(address, visa_library=bench.resource_manager.visalib, **ENDS)


def pymeasure_4156():
    from pymeasure.instruments.agilent import Agilent4156

    bench, _ = station("HP4156A")
    theirs = Agilent4156(adapter(bench, DC))
    theirs.reset()
    theirs.disable_all()
    units = [(theirs.smu1, "E", "CONS"), (theirs.smu2, "B", "VAR1"), (theirs.smu3, "C", "CONS")]
    for smu, name, function in units:
        smu.voltage_name, smu.current_name = f"V{name}", f"I{name}"
        smu.channel_mode, smu.channel_function = "V", function
        smu.series_resistance = "0OHM"
    theirs.smu3.constant_value = 2
    theirs.var1.start, theirs.var1.stop, theirs.var1.step = 0.6, 0.9, 0.05
    theirs.var1.compliance = 0.01
    theirs.integration_time = "MEDIUM"
    theirs.save(["VB", "IC"])
    theirs.save_var("IB")
    theirs.measure()
    theirs.read()  # `measure` leaves the answer to its *OPC? unread
    found = theirs.get_data()["IC"].to_numpy()
    refused = bench.refusals
    constants = (Force(1, "v", 0.0, 0.1), Force(3, "v", 2.0, 0.1))
    sweep = DcSweep(Ramp(2, "v", 0.6, 0.9, 7, 0.01), constants)
    return found, driver_on(bench, "HP4156A", DC).sweep(sweep).measured[3], refused


def pymeasure_4284():
    from pymeasure.instruments.agilent import Agilent4284A

    bench, _ = station("HP4284A")
    bench.connect_meter("emitter", "base")
    theirs = Agilent4284A(adapter(bench, METER))
    theirs.frequency, theirs.ac_voltage, theirs.impedance_mode = 1e6, 0.02, "CPG"
    theirs.high_power_enabled = theirs.bias_enabled = True
    found = theirs.sweep_measurement("bias_voltage", [0, 1, 2])[0]
    refused = bench.refusals
    expected = driver_on(bench, "HP4284A", METER).sweep(CvSweep((0.0, 1.0, 2.0))).capacitance
    return found, expected, refused


def biased_transistor(model):
    """Return a calibrated bench with a bias held, and S21 as our driver reads it there."""
    bench, *_ = station("HP4156C", model)
    bench.calibrate(STIMULUS.start, STIMULUS.stop, STIMULUS.points, False, -30.0, 3000.0)
    bias = [Force(1, "v", 0.0, 0.05), Force(3, "v", 2.0, 0.02), Force(2, "i", 1e-5, 1.5)]
    driver_on(bench, "HP4156C", DC).hold(bias)
    analyzer = driver_on(bench, model, RF)
    analyzer.configure(STIMULUS)
    return bench, analyzer.measure()[:, 1, 0]


def pymeasure_8753():
    from pymeasure.instruments.hp import HP8753E

    bench, expected = biased_transistor("HP8753E")
    theirs = HP8753E(adapter(bench, RF))
    theirs.measuring_parameter = "S21"
    # It was written for a serial adapter, and asks the port how many bytes are waiting.
    theirs.adapter.connection.bytes_in_buffer = 0
    theirs.scan()
    theirs.adapter.connection.bytes_in_buffer = 50
    return theirs.data_complex, expected, bench.refusals


def qcodes_8753():
    import qcodes
    from qcodes.instrument_drivers.HP import HP8753D

    assert not qcodes.config.telemetry.enabled
    bench, expected = biased_transistor("HP8753D")
    theirs = HP8753D("vna", resource=bench.resource_manager.open_resource(RF), address=None)
    theirs.snapshot(update=True)
    theirs.s_parameter("S21")
    theirs.display_format("Log mag")
    theirs.run_N_times(1)
    theirs.trace.prepare_trace()
    found = theirs.trace()
    theirs.close()
    return 10 ** (found / 20), np.abs(expected), bench.refusals


def main():
    warnings.simplefilter("ignore", FutureWarning)
    failed = False
    no_search = AssertionError("a search for instruments would broadcast on the network")
    # QCoDeS reads the working folder's settings last, so these override the user's.
    settings = {"telemetry": {"enabled": False}, "logger": {"start_logging_on_import": "never"}}
    with (
        tempfile.TemporaryDirectory() as folder,
        chdir(folder),
        patch.dict(os.environ, QCODES_USER_PATH=folder),
        patch.object(pyvisa.ResourceManager, "list_resources", side_effect=no_search),
    ):
        with open("qcodesrc.json", "w", encoding="utf-8") as file:
            json.dump(settings, file)
        for check in (pymeasure_4156, pymeasure_4284, pymeasure_8753, qcodes_8753):
            found, expected, refused = check()
            worst = np.max(np.abs(np.asarray(found) / expected - 1))
            good = worst < 1e-3 and not refused  # the bench has no noise, and text has six digits
            failed |= not good
            verdict = "pass" if good else "FAIL"
            print(f"{verdict} {check.__name__}: {len(found)} points within {worst:.0e}", *refused)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
