"""Time QCoDeS saving sweeps: as an array each, as one array, and point by point."""

import json
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import qcodes
from qcodes.dataset import Measurement, initialise_or_create_database_at, load_or_create_experiment

qcodes.config.telemetry.enabled = False


def save(names: list[str], sweeps: np.ndarray, *, arrays: bool) -> float:
    """Return the seconds to save the sweeps in one data set, with a commit after each."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        initialise_or_create_database_at(Path(folder) / "data.db")
        measurement = Measurement(load_or_create_experiment("benchmark", "device"))
        kind = "array" if arrays else "numeric"
        measurement.register_custom_parameter(names[0], paramtype=kind)
        for name in names[1:]:
            measurement.register_custom_parameter(name, setpoints=names[:1], paramtype=kind)
        start = time.perf_counter()
        with measurement.run() as saver:
            for sweep in sweeps:
                for values in [sweep] if arrays else sweep.T:
                    saver.add_result(*zip(names, values, strict=True))
                saver.flush_data_to_database(block=True)
        return time.perf_counter() - start


if __name__ == "__main__":
    file = np.load(sys.argv[1])
    names, sweeps, repeats = file["names"].tolist(), file["sweeps"], range(int(sys.argv[2]))
    whole = np.concatenate(sweeps, axis=1)[None]
    times = {
        way: statistics.median(save(names, data, arrays=way != "points") for _ in repeats)
        for way, data in {"arrays": sweeps, "whole": whole, "points": sweeps}.items()
    }
    print(json.dumps(times))
