"""A whole SPICE card from any set of DC, C-V and S-parameter measurements."""

from .method import EBERS_MOLL, GUMMEL_POON

__all__ = ["EBERS_MOLL", "GUMMEL_POON"]
