"""The package as a whole: its layers, its public names, and its installation."""

import ast
import importlib
import inspect
import json
import os
import shutil
import subprocess
import sys
from collections import Counter, defaultdict
from graphlib import TopologicalSorter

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
    "reports": {"measurements", "models", "extraction"} | {"runner.storage", "runner.workers"},
    "cli": BELOW_RUNNER | {"runner", "reports"},
}
# From the ground up: each subpackage may import those before it, and none after it.
FLOORS = {
    "runner": ("schema", "storage", "planning", "analysis", "execution"),
    "extraction": ("screening", "fitting", "methods", "cards"),
}
MOST_MODULES = 16
SOURCES = sorted(path for layer in MAY_IMPORT for path in (ROOT / layer).rglob("*.py"))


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


def module_of(path):
    return path.relative_to(ROOT).with_suffix("").parts


def our_imports():
    """Yield each importing and imported module of ours, lazy and type-only imports included."""
    modules = set(map(module_of, SOURCES))
    for path in SOURCES:
        for name in imports(path):
            parts = tuple(name.split("."))
            candidates = (parts, (*parts, "__init__"), parts[:-1], (*parts[:-1], "__init__"))
            if target := next((module for module in candidates if module in modules), None):
                yield module_of(path), target


@pytest.mark.parametrize("package", FLOORS)
def test_each_subpackage_imports_only_those_below_it(package):
    floors = FLOORS[package]
    assert set(floors) == {path.parent.name for path in (ROOT / package).glob("*/__init__.py")}
    for source, target in our_imports():
        if source[0] == target[0] == package and {source[1], target[1]} <= set(floors):
            assert floors.index(target[1]) <= floors.index(source[1]), (source, target)


def test_no_import_runs_in_a_circle():
    """Within every folder, its modules and subfolders can be put in an order of dependence."""
    needs = defaultdict(set)
    for source, target in our_imports():
        depth = next(n for n in range(1, 9) if source[:n] != target[:n])
        needs[source[:depth]].add(target[:depth])
    assert len(list(TopologicalSorter(needs).static_order())) > 100  # or CycleError names it


def test_no_folder_is_a_heap():
    counts = Counter(path.parent for path in SOURCES)
    assert not {folder: count for folder, count in counts.items() if count > MOST_MODULES}


def test_no_public_name_is_ever_removed():
    promised = json.loads((DATA / "public-names.json").read_bytes())
    for package, names in promised.items():
        module = importlib.import_module(f"bjtbench.{package}")
        assert sorted(module.__all__) == names
        assert all(hasattr(module, name) for name in names)
    assert importlib.import_module("bjtbench.instruments.protocols").DcAnalyzer


def test_no_module_hides_a_public_name():
    for path in SOURCES:
        importlib.import_module(".".join(("bjtbench", *module_of(path))).removesuffix(".__init__"))
    for package, names in json.loads((DATA / "public-names.json").read_bytes()).items():
        module = importlib.import_module(f"bjtbench.{package}")
        assert not [name for name in names if inspect.ismodule(getattr(module, name))]


def test_a_wheel_works_outside_the_checkout(tmp_path):
    folders = {*MAY_IMPORT, "sequences", "sim_configs", "wafer_maps"}
    clone, site = tmp_path / "any-name", tmp_path / "site"
    for folder in folders:
        shutil.copytree(ROOT / folder, clone / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in (
        "pyproject.toml",
        "setup.py",
        "README.md",
        "__init__.py",
        "__main__.py",
        "py.typed",
    ):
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
