"""Transistor parameters from measurements: one module a method, all of them pure functions."""

# The public function `methods` shares its name with the folder. Python binds a subpackage to its
# parent when it is first loaded, so it is loaded here, before the function takes the name.
from . import methods as _methods_folder  # noqa: F401
from .method import Inputs, Method, Setting
from .pipeline import extract
from .registry import methods, parse_settings, register_method
from .result import Axis, ExtractionError, Parameter, Plot, Result, Selection, Series
from .screening.biases import polarity

__all__ = [
    "Axis",
    "ExtractionError",
    "Inputs",
    "Method",
    "Parameter",
    "Plot",
    "Result",
    "Selection",
    "Series",
    "Setting",
    "extract",
    "methods",
    "parse_settings",
    "polarity",
    "register_method",
]
