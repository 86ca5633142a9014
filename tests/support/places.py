"""Where the tests find their data, and the marks for tests that need more than Python."""

from pathlib import Path

import pytest

from bjtbench.models.ngspice import find_ngspice

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT / "tests" / "data"
KNOWN = DATA / "known-answers"
REAL = ROOT.parent / "shared" / "data"

needs_real_data = pytest.mark.skipif(
    not REAL.is_dir(), reason="the measured foundry data is not beside this checkout"
)
needs_ngspice = pytest.mark.skipif(find_ngspice() is None, reason="ngspice is not installed")
