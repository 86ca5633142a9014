"""Columns that a file leaves out but that follow from the rest. Each is named in the notes."""

from collections import Counter
from dataclasses import replace

import numpy as np

from ..types import Floats, Sweep
from .column_map import ColumnMap
from .column_names import DIFFERENCES
from .real_columns import note, warn

_JUNCTIONS = {"veb": "vbe", "vcb": "vbc", "vcs": "vsc"}


def _add(sweep: Sweep, name: str, values: Floats, *sources: str) -> Sweep:
    """Add a column, which inherits the status of those that it comes from."""
    status = dict(sweep.status)
    if flags := [status[source] for source in sources if source in status]:
        status[name] = np.bitwise_or.reduce(flags)
    notes = sweep.provenance.notes
    derived = f"{notes.get('derived', '')} {name}".strip()
    if sources and set(sources) <= set(notes.get("units_stated", "").split()):
        sweep = note(sweep, units_stated=f"{notes['units_stated']} {name}")
    added = replace(sweep, columns={**sweep.columns, name: values + 0.0}, status=status)
    return note(added, derived=derived)


def add_constants(sweep: Sweep, column_map: ColumnMap) -> Sweep:
    """Add the sources that the user states, where the file does not give them."""
    for name, value in column_map.constants.items():
        follows = name in DIFFERENCES and all("v" + node in sweep for node in name[1:])
        if name not in sweep and not (follows and "c" not in sweep):
            rows = len(sweep) if sweep.columns else 1  # S-parameters that came with no bias
            sweep = _add(sweep, name, np.full(rows, value))
            stated = f"{sweep.provenance.notes.get('units_stated', '')} {name}".strip()
            sweep = note(sweep, units_stated=stated) if name.startswith("i") and value else sweep
            column_map.use_constant(name)
    return sweep


def add_voltages(sweep: Sweep) -> Sweep:
    """Add node voltages from VBE, VCE and the like; for a C-V curve, the junction's voltage."""
    if "c" in sweep:
        for reverse, forward in _JUNCTIONS.items():
            if reverse in sweep and forward not in sweep:
                sweep = _add(sweep, forward, -sweep[reverse], reverse)
        return sweep
    differences = [name for name in sweep.columns if name in DIFFERENCES]
    if differences and not any("v" + node in sweep for name in differences for node in name[1:]):
        common = Counter(name[2] for name in sorted(differences, key=lambda name: name[2] != "e"))
        sweep = _add(sweep, "v" + common.most_common(1)[0][0], np.zeros(len(sweep)))
    for name in differences * 3:  # three steps reach any of four nodes from any other
        high, low = "v" + name[1], "v" + name[2]
        if low in sweep and high not in sweep:
            sweep = _add(sweep, high, sweep[low] + sweep[name], low, name)
        elif high in sweep and low not in sweep:
            sweep = _add(sweep, low, sweep[high] - sweep[name], high, name)
    return sweep


def ground_emitter(sweep: Sweep) -> Sweep:
    """Take an emitter that a table does not mention to be grounded, and say so."""
    # Beside a difference such as VCB, another terminal may be the grounded one.
    otherwise = any(name in sweep for name in ("ve", "c", *DIFFERENCES)) or "ie" in sweep.forced
    if otherwise or not ("vb" in sweep or "vc" in sweep):
        return sweep
    grounded = _add(sweep, "ve", np.zeros(len(sweep)))
    return warn(grounded, "there is no emitter voltage, so it is taken as 0 V")


def add_current(sweep: Sweep) -> Sweep:
    """Add the one of IB, IC and IE that is missing, by Kirchhoff's current law.

    The substrate current is never derived, since the methods that use it need a measured one.
    It counts as zero only in a table that has no substrate terminal at all.
    """
    missing = [name for name in ("ib", "ic", "ie") if name not in sweep]
    if len(missing) != 1 or ("vs" in sweep and "is" not in sweep):
        return sweep
    others = [name for name in ("ib", "ic", "ie", "is") if name in sweep]
    currents = np.array([sweep[name] for name in others])
    sweep = _add(sweep, missing[0], -currents.sum(axis=0), *others)
    # Under half of what it is made from, it is a difference that magnifies their errors.
    cancels = np.abs(sweep[missing[0]]) < 0.5 * np.abs(currents).sum(axis=0)
    if cancels.mean() > 0.5 or ("is" not in sweep and missing != ["ie"]):
        assumed = "" if "is" in sweep else ", which holds only if no current flows in the substrate"
        return warn(sweep, f"{missing[0]} is not measured but -({' + '.join(others)}){assumed}")
    return sweep
