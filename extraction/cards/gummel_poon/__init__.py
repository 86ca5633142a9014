"""A whole SPICE card from any set of DC, C-V and S-parameter measurements."""

from ...fitting.scaling.method import with_scaling
from ...method import Method
from .method import GummelPoon, method_of
from .parameters import HIGH_INJECTION
from .scaling import GummelPoonScaling


def _method(name: str, summary: str, model: GummelPoon) -> Method:
    return with_scaling(method_of(name, summary, model), GummelPoonScaling(model))


GUMMEL_POON = _method(
    "gummel-poon", "A whole SPICE card from DC, C-V and S-parameter data", GummelPoon("Gummel-Poon")
)
EBERS_MOLL = _method(
    "ebers-moll",
    "A SPICE card without high injection, fitted as such",
    GummelPoon("Ebers-Moll", without=HIGH_INJECTION),
)

__all__ = ["EBERS_MOLL", "GUMMEL_POON"]
