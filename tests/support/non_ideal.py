"""Judge the papers' methods on devices that do not obey their equations.

``python tests/support/non_ideal.py [FOLDER...]`` prints each case, then the table of
docs/validation.md. A folder is one case, with its data and a ``truth.json``, or holds cases.
non_ideal_ngspice.py and non_ideal_devsim.py write them.

A value is *misleading* when it is more than 5 % and more than 3 sigma from the truth, whatever the
warnings say. A bound need only lie on its side of the truth. A case is *informative* when it gives
a value that is not misleading and has a sigma under 20 %; a bound must be within a factor of 5.
"""

import json
import sys
from collections import Counter, defaultdict
from pathlib import Path

from places import DATA, REAL

from bjtbench.extraction import ExtractionError, extract
from bjtbench.measurements import DataError, data_files, read

QUICK_CASES = DATA / "non-ideal"
ALL_CASES = REAL.parent / "cases" / "non-ideal" / "cases"


def cases_in(folder):
    return [truth.parent for truth in sorted(folder.rglob("truth.json"))]


def truth_of(case):
    return json.loads((case / "truth.json").read_text(encoding="utf-8"))


def result_of(case, **settings):
    truth = truth_of(case)
    data = [read(path) for path in data_files(case)]
    return extract(truth["method"], data, truth["settings"] | settings, pick=True)


def judge_parameter(found, low, high):
    """Return the relative error from the truth's nearer end, and what the value is worth."""
    nearest, sigma = min(max(found.value, low), high), found.sigma or 0.0
    error = found.value / nearest - 1
    on_its_side = found.bound == ("lower" if error < 0 else "upper")
    if abs(error) > 0.05 and abs(found.value - nearest) > 3 * sigma and not on_its_side:
        return error, "misleading"
    useful = sigma < 0.2 * abs(found.value) and 0.2 < found.value / nearest < 5
    return error, "informative" if useful else "no answer"


def judge(case):
    """Return a case's verdict, whether it gave only bounds, and its findings as text."""
    truth = truth_of(case)
    try:
        parameters = result_of(case).parameters
    except (ExtractionError, DataError) as refusal:
        return "no answer", False, str(refusal)
    judged = {name: parameters[name] for name in truth["truth"] if name in parameters}
    verdicts, findings = set(), []
    for name, found in judged.items():
        span = truth.get("range", {}).get(name, [truth["truth"][name]] * 2)
        error, verdict = judge_parameter(found, *span)
        verdicts.add(verdict)
        sign = {None: "=", "lower": ">", "upper": "<"}[found.bound]
        findings.append(f"{name} {sign} {error:+.1%} ({(found.sigma or 0) / found.value:.1%})")
    worst = next((word for word in ("misleading", "informative") if word in verdicts), "no answer")
    return worst, all(found.bound for found in judged.values()), "  ".join(findings)


def print_table(cases):
    counts = defaultdict(Counter)
    for case in cases:
        verdict, only_bounds, findings = judge(case)
        print(f"{case.name:28} {verdict:12} {findings}")
        bound = ["bound"] if only_bounds and verdict == "informative" else []
        counts[f"`{truth_of(case)['method']}`"].update(["cases", verdict, *bound])
    counts["All"] = sum(counts.values(), Counter())
    print("\n| Method | Cases | Misleading | Informative | Of those, only a bound | No answer |")
    print("|---|---|---|---|---|---|")
    columns = ("cases", "misleading", "informative", "bound", "no answer")
    for method, count in counts.items():
        print(f"| {method} |", " | ".join(str(count[column]) for column in columns), "|")


if __name__ == "__main__":
    folders = list(map(Path, sys.argv[1:])) or [ALL_CASES if ALL_CASES.is_dir() else QUICK_CASES]
    print_table([case for folder in folders for case in cases_in(folder)])
