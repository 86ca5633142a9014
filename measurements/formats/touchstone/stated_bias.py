"""The bias that a vendor's Touchstone file states in its comments: ``VCE = 3 V, IC = 10 mA``."""

import math
import re
from collections.abc import Sequence

from ...types import Complexes
from ..column_names import UNITS, factor_to_si

_NUMBER = r"[-+]?(?:\d{1,9}(?:[.,]\d{1,12})?|\.\d{1,12})(?:e[-+]?\d{1,2})?"
# The unit must be there. What follows it must not make it a range, as in "IC = 1 mA to 20 mA".
_STATEMENT = re.compile(
    rf"(?<![a-z])(?<!max\W)([vu]_?[cb]e|i_?[cb]) *[=:]? *({_NUMBER}) *([mu\u00b5]?[va])(?![a-z])"
    r"( *(?:-|to|\.\.+|~) *\d)?",
    re.IGNORECASE,
)
# The noise system that measured NXP's libraries writes volts and milliamperes with no unit.
_VARIABLE = re.compile(rf" *VAR (V_out|I_out) *= *({_NUMBER}) *")
_VARIABLES = {"V_out": ("vce", "V"), "I_out": ("ic", "mA")}


def stated_bias(lines: Sequence[str], s: Complexes) -> dict[str, float]:
    """Return VCE, VBE, IC and IB, as far as the comments give each of them one value.

    A dummy may carry the device's comments, and a file with its ports swapped must not pass for
    forward operation, so they count only where `s` has gain from port 1 to port 2.
    """
    if not abs(s[0, 1, 0]) > 2 * abs(s[0, 0, 1]):
        return {}
    found: dict[str, set[float | None]] = {}
    for line in lines[:200]:
        comment = line.partition("!")[2][:300]
        statements = _STATEMENT.findall(comment)
        if variable := _VARIABLE.fullmatch(comment):
            name, unit = _VARIABLES[variable[1]]
            statements = [(name, variable[2], unit, "")]
        for written, number, unit, is_range in statements:
            name = written.lower().replace("_", "").replace("u", "v")
            factor = None if is_range else factor_to_si(unit, UNITS[name])
            value = factor and float(f"{float(number.replace(',', '.')) * factor:.12g}")
            found.setdefault(name, set()).add(value)
    bias = {name: value for name, (value, *others) in found.items() if value and not others}
    # Vendors give some or all of a PNP's values as magnitudes.
    sign = min(bias.values(), default=1.0)
    return {name: math.copysign(value, sign) for name, value in bias.items()}
