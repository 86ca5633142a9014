"""Time a 71-point, four-SMU Gummel sweep with PyMeasure, set up from a JSON file as it advises."""

import json
import statistics
import sys
import tempfile
import time
import warnings
from pathlib import Path

from instant_4155 import POINTS, Instant4155
from pymeasure.adapters import Adapter
from pymeasure.instruments.agilent import Agilent4156


class InstantAdapter(Adapter):
    def __init__(self) -> None:
        super().__init__()
        self.instrument = Instant4155()

    def _write(self, command: str, **_: object) -> None:
        self.instrument.write(command)

    def _read(self, **_: object) -> str:
        return self.instrument.read().decode().strip()


def settings() -> dict[str, dict[str, object]]:
    """The constant SMUs get no compliance: setting one raises an AttributeError in 0.16."""
    units: dict[str, dict[str, object]] = {}
    for n, terminal in enumerate("EBCS", 1):
        units[f"SMU{n}"] = {
            "voltage_name": f"V{terminal}",
            "current_name": f"I{terminal}",
            "channel_function": "VAR1" if n == 1 else "CONS",
            "channel_mode": "V",
            **({} if n == 1 else {"constant_value": 0}),
        }
    ramp = {"start": -0.3, "stop": -1.0, "step": -0.01, "spacing": "LINEAR", "compliance": 0.05}
    return units | {"VAR1": ramp}


def gummel(file: Path) -> tuple[float, int]:
    adapter = InstantAdapter()
    start = time.perf_counter()
    analyzer = Agilent4156(adapter)
    analyzer.analyzer_mode = "SWEEP"
    analyzer.configure(file)
    analyzer.integration_time = "MEDIUM"
    analyzer.save(["IE", "IB", "IC", "IS"])
    analyzer.measure()
    assert analyzer.get_data().shape == (POINTS, 4)
    return time.perf_counter() - start, adapter.instrument.writes


warnings.simplefilter("ignore", FutureWarning)  # it is unsure whether the 4156 speaks SCPI
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "gummel.json")
    path.write_text(json.dumps(settings()), encoding="utf-8")
    runs = [gummel(path) for _ in range(int(sys.argv[1]))]
print(json.dumps({"seconds": statistics.median(run[0] for run in runs), "writes": runs[0][1]}))
