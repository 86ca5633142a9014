"""Finds the subpackages. The root is the package, which pyproject.toml's search cannot express."""

from setuptools import find_packages, setup

setup(
    packages=["bjtbench", *(f"bjtbench.{name}" for name in find_packages())],
    script_name="setup.py",  # which keeps this file out of the wheel
)
