"""A VBIC card from any set of DC, C-V and S-parameter measurements."""

from .method import VBIC

__all__ = ["VBIC"]
