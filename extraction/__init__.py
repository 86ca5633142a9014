"""Transistor parameters from measurements: one module a method, all of them pure functions."""

from .biases import polarity
from .method import Inputs, Method, Setting
from .pipeline import extract
from .registry import methods, parse_settings, register_method
from .result import Axis, ExtractionError, Parameter, Plot, Result, Selection, Series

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
