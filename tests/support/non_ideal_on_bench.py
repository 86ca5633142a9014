"""Judge the shipped sequences' grids on the ngspice devices that do not obey the fitted equations.

    python tests/support/non_ideal_on_bench.py [--noise 3] [--seeds 4] [--sequences DIR] [rb tr]

Each device of non_ideal_ngspice.py is measured by a dry run, on a 4145 and on a 4155, and judged as
in non_ideal.py. DIR holds other sequence files of the same names, to compare grids.
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

from non_ideal import judge_parameter
from non_ideal_netlists import ihp
from non_ideal_ngspice import CASES, METHODS, variants
from stations import Quiet, put, shipped_config

from bjtbench.measurements import BjtbenchError
from bjtbench.runner import run
from bjtbench.runner.storage.method_results import parameters_of

BENCHES = {
    "rb": ("substrate_gummel", "integrated_npn"),
    "tr": ("reverse_h21", "bicmos_npn"),
    "re": ("floating_voltage", "lateral_pnp"),
    "rc": ("delta_isub", "lateral_pnp"),
}


def devices(kind, seeds):
    """Yield each device once. The faults of the generator's own bench do not apply here."""
    cases, seen = dict(CASES), []
    for seed in range(1, seeds + 1):
        cases |= variants(seed)
    for name, (device, values, _) in cases.items():
        if name.startswith(kind) and device is not ihp and (device, values) not in seen:
            seen.append((device, values))
            yield name, *device(**values)


def verdict_of(sequence, config, body, known, names):
    with tempfile.TemporaryDirectory() as folder:
        put(Path(folder, "dut.lib"), f".subckt dut c b e s\n{body}.ends\n")
        sim = put(Path(folder, "config.yaml"), config)
        try:
            results = run(sequence, sim=sim, out=Path(folder, "run"), observer=Quiet())
        except BjtbenchError as error:
            return "not measured", str(error)[:100]
        found = parameters_of(results.parsed_results)
    verdicts, findings = set(), []
    for name in (name for name in names if name in found and name in known):
        span = known.get("range", {}).get(name, [known[name]] * 2)
        error, verdict = judge_parameter(found[name], *span)
        verdicts.add(verdict)
        spread = (found[name].sigma or 0) / found[name].value
        findings.append(f"{name} {found[name].bound or '='} {error:+.1%} ({spread:.1%})")
    worst = next((word for word in ("misleading", "informative") if word in verdicts), "no answer")
    return worst, "  ".join(findings)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=["rb", "tr"])
    parser.add_argument("--noise", type=float, default=1.0)
    parser.add_argument("--seeds", type=int, default=4, help="how many sets of random devices")
    parser.add_argument("--sequences", type=Path)
    args = parser.parse_args()
    for kind in args.kinds:
        (sequence, shipped), counts = BENCHES[kind], Counter()
        file = args.sequences / f"{sequence}.yaml" if args.sequences else sequence
        for seed, (name, body, known) in enumerate(devices(kind, args.seeds)):
            for model in ("HP4145B", "HP4155C"):
                config = shipped_config(shipped)
                device = {"kind": "ngspice", "library": "dut.lib", "subcircuit": "dut"}
                device["polarity"] = config["device"]["polarity"]
                config |= {
                    "device": device,
                    "noise": args.noise,
                    "seed": 2 * seed + (model > "HP415"),
                }
                config["station"]["dc_analyzer"]["model"] = model
                verdict, findings = verdict_of(file, config, body, known, METHODS[kind][1])
                counts[verdict] += 1
                print(f"{name:24} {model} {verdict:12} {findings}", flush=True)
        print(f"{sequence}, noise x{args.noise:g}: {dict(counts)}\n")


if __name__ == "__main__":
    main()
