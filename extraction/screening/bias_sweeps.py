"""Networks of one bias each, as in a vendor's library, joined into sweeps of the current."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...measurements.types import NetworkSweep
from .biases import completed, has, transistor_action

T = TypeVar("T")


def joined(items: Sequence[T]) -> list[T | NetworkSweep]:
    """Return the items, with one sweep in place of the networks that differ only in their current.

    Where a current occurs twice, they may be of several devices, and are left as they are.
    """
    groups: dict[object, list[NetworkSweep]] = {}
    for item in items:
        if isinstance(item, NetworkSweep) and _is_one_active_bias(item):
            groups.setdefault(_conditions(item), []).append(item)
    found: list[T | NetworkSweep] = list(items)
    for group in groups.values():
        if 1 < len(group) == len({float(network.bias["ic"][0]) for network in group}):
            found = [item for item in found if not any(item is network for network in group)]
            found.append(_join(sorted(group, key=lambda network: abs(network.bias["ic"][0]))))
    return found


def _is_one_active_bias(network: NetworkSweep) -> bool:
    """An open and a short may also have a reading of IC each, and must stay apart."""
    return len(network) == 1 and has(network.bias, "ic") and bool(transistor_action(network).all())


def _conditions(network: NetworkSweep) -> object:
    """Return what must be equal along a sweep."""
    bias, origin = network.bias, network.provenance
    return (
        f"{completed(bias)['vce'][0]:.2f}",  # to 10 mV, since it may have been read back
        network.frequency.round().tobytes(),
        network.z0,
        (frozenset(bias.columns), frozenset(bias.status), origin.temperature),
    )


def _join(group: list[NetworkSweep]) -> NetworkSweep:
    first, biases = group[0], [network.bias for network in group]
    warnings = tuple(text for bias in biases for text in bias.provenance.warnings)
    source = f"{first.name} and {len(group) - 1} more"
    bias = replace(
        first.bias,
        columns={name: np.concatenate([b[name] for b in biases]) for name in first.bias.columns},
        status={
            name: np.concatenate([b.status[name] for b in biases]) for name in first.bias.status
        },
        provenance=replace(first.provenance, source=source, warnings=warnings),
    )
    return NetworkSweep(first.frequency, np.concatenate([n.s for n in group]), bias, first.z0)
