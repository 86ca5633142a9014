"""The package as a whole: its layers, its public names, and its installation."""

import ast
import importlib
import json
import os
import shutil
import subprocess
import sys
import tomllib

import pytest
from places import DATA, ROOT

BELOW_RUNNER = {"measurements", "models", "instruments", "extraction", "simulation", "verification"}
MAY_IMPORT = {
    "measurements": set(),
    "models": {"measurements"},
    "instruments": {"measurements"},
    "extraction": {"measurements", "models"},
    "simulation": {"measurements", "models"},
    "verification": {"measurements", "models", "extraction"},
    "runner": BELOW_RUNNER,
    "reports": {"measurements", "models", "extraction"}
    | {"runner.folder", "runner.outcomes", "runner.table", "runner.workers"},
    "cli": BELOW_RUNNER | {"runner", "reports"},
}


def imports(path):
    """Yield every imported module; ours without the leading ``bjtbench``."""
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            for alias in node.names:
                yield ".".join([*base, *filter(None, [node.module]), alias.name])


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_each_layer_imports_only_what_lies_below_it(layer):
    allowed = tuple(f"{name}." for name in (layer, *MAY_IMPORT[layer]))
    banned = {"bjtbench", *MAY_IMPORT} | (set() if layer == "reports" else {"matplotlib"})
    for path in (ROOT / layer).rglob("*.py"):
        for name in imports(path):
            assert name.split(".")[0] not in banned or f"{name}.".startswith(allowed), (path, name)


def test_no_public_name_is_ever_removed():
    promised = json.loads((DATA / "public-names.json").read_bytes())
    for package, names in promised.items():
        module = importlib.import_module(f"bjtbench.{package}")
        assert sorted(module.__all__) == names
        assert all(hasattr(module, name) for name in names)


def test_a_wheel_works_outside_the_checkout(tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    folders = {name.split(".")[1] for name in project["tool"]["setuptools"]["packages"][1:]}
    clone, site = tmp_path / "any-name", tmp_path / "site"
    for folder in folders:
        shutil.copytree(ROOT / folder, clone / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "__init__.py", "__main__.py", "py.typed"):
        shutil.copy(ROOT / name, clone)
    sources = {p.relative_to(clone) for f in folders for p in (clone / f).rglob("*.*")}
    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=clone, check=True, capture_output=True)
    shutil.unpack_archive(next((clone / "dist").glob("*.whl")), site, "zip")
    assert [path.name for path in site.iterdir() if path.suffix != ".dist-info"] == ["bjtbench"]
    assert not [path for path in sources if not (site / "bjtbench" / path).exists()]

    script = "import bjtbench.cli as cli; assert 'site' in cli.__file__; cli.main()"
    done = subprocess.run(
        [sys.executable, "-c", script, "run", "reverse_h21", "--sim", "bicmos_npn", "--json"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site)},
        capture_output=True,
        check=True,
    )
    assert json.loads(done.stdout)["parameters"]["TR"]["value"] == pytest.approx(2.8e-9, rel=0.05)
