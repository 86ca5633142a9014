"""The ``bjtbench`` command: argument parsing and terminal output."""

import os


def main() -> None:
    """Run the command line."""
    # The matrices are small, so threads in BLAS only slow start-up and fight the worker processes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from .commands import app

    app(prog_name="bjtbench")
