"""Loading a user's Python file, which registers its own methods and drivers."""

import importlib.util
import sys
import traceback
from pathlib import Path

from ..measurements.errors import UsageError

_loaded: list[Path] = []


def load_plugin(path: str | Path) -> None:
    """Import a Python file once. It calls ``register_method`` or ``register_model``."""
    file = Path(path).resolve()
    if file in _loaded:
        return
    spec = importlib.util.spec_from_file_location(f"bjtbench_plugin_{len(_loaded)}", file)
    if spec is None or spec.loader is None or not file.is_file():
        raise UsageError(f"{path}: no such Python file")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f":{frame.lineno}" for frame in frames if Path(frame.filename) == file]
        place = lines[-1] if lines else ""
        raise UsageError(f"{path}{place}: {type(error).__name__}: {error}") from error
    _loaded.append(file)


def loaded_plugins() -> tuple[Path, ...]:
    """Return the files loaded so far, for a worker process to load too."""
    return tuple(_loaded)
