"""Seeded random steps on random stations, run against the bench's own junction watch.

As a command, it runs each plan whole and interrupted at random, and the first of each kind
interrupted at every bus operation:
    python tests/support/random_plans.py [PLANS]
"""

import random
import shutil
import sys
import tempfile
from collections import Counter
from contextlib import suppress
from itertools import count
from pathlib import Path
from unittest import mock

from stations import Quiet, benches, put, shipped_config, station

from bjtbench.measurements import UsageError
from bjtbench.runner import check
from bjtbench.runner.execution import run as running
from bjtbench.runner.planning.bias_plan import Point

ANALYZERS = ("HP4145B", "HP4155A", "HP4156C")


def _span(rng, low, high):
    ends = [round(rng.uniform(low, high), 2) for _ in range(2)]
    if rng.random() < 0.6:
        return {
            "from": ends[0],
            "to": round(ends[0] + rng.choice([-0.3, 0.3, 0.9]), 2),
            "points": 4,
        }
    return {"values": [*ends, round(rng.uniform(low, high), 2)]}


def _bias(rng, limits):
    """An NPN's levels around a common voltage, many of them near a limit or past it."""
    common = rng.choice([0, 0, round(rng.uniform(-12, 12), 1)])
    near = {
        "emitter": (common - 0.9, common + limits["veb"]),
        "collector": (common - 0.9, common + limits["vcb"]),
        "base": (common, common),
        "substrate": (common - 3, common - 1),
    }
    sources = {}
    for terminal, (low, high) in near.items():
        level = round(rng.choice([low, high, rng.uniform(low, high)]), 2)
        sources[terminal] = {"voltage": level, "compliance": rng.choice([1e-3, 2e-2])}
    swept, other, third = rng.sample(["emitter", "collector", "base"], 3)
    low, high = near[swept] if swept != "base" else (common - 1, common + 1)
    sources[swept]["voltage"] = _span(rng, low, high)
    kind = rng.choice(["plain", "follow", "outer", "current", "floating", "open", "search"])
    reach = max(round(abs(common) + rng.uniform(0, 2), 1), 0.5)
    if kind == "follow":
        offset = round(sources[other]["voltage"] - common, 2)
        sources[other]["voltage"] = {"follow": swept, "offset": offset}
        if rng.random() < 0.5:  # all three move together, over more than any limit
            sources[third]["voltage"] = {
                "follow": swept,
                "offset": round(rng.uniform(-0.6, 0.6), 1),
            }
            sources[swept]["voltage"] = _span(rng, -9, 9)
            sources["substrate"]["voltage"] = -12  # the plan takes its junction to be off
    elif kind == "outer":
        sources[other]["voltage"] = {**_span(rng, *near[other]), "outer": True}
    elif kind == "current":
        level = rng.choice([1, -1]) * rng.choice([1e-7, 1e-5, 5e-4])
        sources[other] = {"current": level, "compliance": reach}
    elif kind == "floating":
        sources[other] = {"floating": True, "compliance": reach}
    elif kind == "open":
        del sources[other]
    elif kind == "search":
        ends = {"from": round(common - 0.3, 2), "to": round(common - 1, 2)}
        sources["emitter"]["voltage"] = {"search": {"ic": 1e-4}, **ends}
    if rng.random() < 0.5:
        del sources["substrate"]
    return {**sources, "integration": "short"}


def _files(rng, analyzer):
    limits = {"veb": rng.choice([1, 2, 3]), "vcb": rng.choice([3, 5]), "vce": rng.choice([3, 5, 8])}
    where = station(analyzer, c_meter=None, junction_limits=limits, retries=0)
    terminals = ["emitter", "base", "collector", "substrate"]
    where["dc_analyzer"]["wiring"] = dict(zip(terminals, rng.sample([1, 2, 3, 4], 4), strict=True))
    config = shipped_config("bicmos_npn") | {"station": where}
    config["device"]["polarity"] = rng.choice(["npn", "pnp"])
    steps = []
    for number in range(rng.choice([1, 1, 2])):
        bias = _bias(rng, limits)
        if rng.random() < 0.2:
            band = {"from": 1e6, "to": 1e9, "points": 3}
            step = {"s_parameters": {"frequency": band, "power": -30, "bias": bias}}
        else:
            step = {"dc": bias | rng.choice([{}, {}, {"stop_when": "compliance"}])}
        steps.append({"name": f"step{number}", **step})
    return {"name": "random", "written_for": "npn", "steps": steps}, config


def legal_plans(folder, analyzer, seed=0):
    """Yield, without end, the random plans that `check` passes."""
    for number in count():
        sequence, config = _files(random.Random(f"{seed} {analyzer} {number}"), analyzer)
        paths = put(folder / "sequence.yaml", sequence), put(folder / "config.yaml", config)
        with suppress(UsageError):
            yield check(paths[0], sim=paths[1], settings={"contact_check": "off"})


def run_on_bench(plan, out, interrupt_at=None):
    """Run a plan without its bookkeeping, and return the bench as it was left."""

    def prepare(bench):
        def hook(address, operation, data):
            if bench.operations == interrupt_at:
                raise KeyboardInterrupt

        bench.on_operation = hook

    quiet = mock.patch.multiple(running, write_record=mock.DEFAULT, analyse=mock.DEFAULT)
    with benches(prepare) as made, quiet, mock.patch("os.fsync"), suppress(KeyboardInterrupt):
        running.run_plan(plan, out, Quiet())
    shutil.rmtree(out)
    return made[0]


def kind_of(task):
    if task.bias.junctions.staged:
        return "staged"
    return "held" if isinstance(task.bias.segments[0], Point) else "swept"


def main(plans):
    faults, rng = 0, random.Random(1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for analyzer in ANALYZERS:
            seen = Counter()
            for _, plan in zip(range(plans), legal_plans(folder, analyzer, seed=1), strict=False):
                kinds = list(map(kind_of, plan.tasks))
                every = range(1, run_on_bench(plan, folder / "out").operations + 1)
                is_first = not all(seen[kind] for kind in kinds)
                seen.update(kinds)
                for at in (None, *(every if is_first else [rng.choice(every)])):
                    bench = run_on_bench(plan, folder / "out", at)
                    seen["runs"] += 1
                    if harm := bench.violations + bench.outputs_on():
                        faults += 1
                        print(analyzer, f"operation {at}:", harm, plan.job.sequence)
            print(analyzer, dict(seen), flush=True)
    print(faults, "runs passed a limit or left an output on")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 60))
