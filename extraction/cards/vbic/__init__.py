"""A VBIC card from any set of DC, C-V and S-parameter measurements."""

from ...fitting.scaling.method import with_scaling
from . import method
from .scaling import VbicScaling

VBIC = with_scaling(method.VBIC, VbicScaling())

__all__ = ["VBIC"]
