"""Gummel plots with offsets, leakage and a long stretch in compliance, hot and at 77 K.

``python tests/support/gummel_strays.py 500`` prints the errors of `gummel` on 500 of them.
"""

import sys

import numpy as np

from bjtbench.extraction import extract
from bjtbench.measurements import BjtbenchError, Provenance, Sweep
from bjtbench.models.physics import thermal_voltage


def random_plot(seed):
    """Return a faulty sweep, and the true IS, NF and BETA_MAX of its device."""
    rng = np.random.default_rng(seed)

    def span(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    kelvin = rng.choice([77.0, 300.0, 300.0, 400.0])
    nf, bf, ne, knee = rng.uniform(1, 1.05), span(20, 800), rng.uniform(1.4, 2), span(3e-3, 0.1)
    vt = thermal_voltage(kelvin)
    at_1_ua = 1.13 - kelvin * rng.uniform(1.6e-3, 1.9e-3)  # V
    inner = at_1_ua + vt * np.linspace(-60 * 300 / kelvin, 16, 6000)
    ideal = 1e-6 * np.exp((inner - at_1_ua) / (nf * vt))
    ic = 2 * ideal / (1 + np.sqrt(1 + 4 * ideal / knee))
    recombination = rng.choice([0, span(1e-3, 1)]) * 1e-6 / bf  # at 1 uA
    ib = ideal / bf + recombination * np.exp((inner - at_1_ua) / (ne * vt))
    terminal = inner + ic * span(0.1, 3) + ib * span(3, 50)

    start = rng.choice([0.0, at_1_ua - vt * rng.uniform(4, 12)])
    stop = rng.choice([np.interp(0.015, ic, terminal), 3.0])  # the second ends in compliance
    vbe = np.arange(start, stop, rng.choice([0.1, 0.2, 0.4, 0.7]) * vt)
    held = np.minimum(vbe, np.interp(0.02, ic, terminal))
    true = {n: np.exp(np.interp(held, terminal, np.log(i))) for n, i in (("ib", ib), ("ic", ic))}
    noise, scatter, columns = span(3e-14, 3e-11), span(1e-4, 2e-3), {}
    for name, current in true.items():
        offset = rng.choice([-1, 1]) * span(1e-12, 3e-9)
        leakage = rng.choice([0, 0, span(1e-11, 3e-8)]) * held
        first, second = rng.standard_normal((2, len(vbe)))
        columns[name] = current * (1 + scatter * first) + offset + leakage + noise * second
    sign = rng.choice([-1, 1])
    columns = {name: sign * v for name, v in (columns | {"vb": vbe, "vc": vbe}).items()}
    truth = {
        "IS": 1e-6 * np.exp(-at_1_ua / (nf * vt)),
        "NF": nf,
        "BETA_MAX": np.max(true["ic"] / true["ib"]),
    }
    return Sweep(columns, provenance=Provenance(f"seed {seed}", kelvin)), truth


def errors(seed):
    """Return each result's relative error, and its error in units of its sigma."""
    sweep, truth = random_plot(seed)
    found = extract("gummel", [sweep]).parameters
    misses = {name: found[name].value - true for name, true in truth.items()}
    return {name: (miss / truth[name], miss / found[name].sigma) for name, miss in misses.items()}


if __name__ == "__main__":
    table = []
    for seed in range(int(sys.argv[1])):
        try:
            table.append(errors(seed))
        except BjtbenchError as refusal:
            print(refusal)
    for name in table[0]:
        size, sigmas = np.abs([row[name] for row in table]).T
        print(
            f"{name:9} {len(size)} plots, error {np.median(size):.2%} median, {size.max():.1%} "
            f"worst; {np.sum((size > 0.05) & (sigmas > 3))} misleading"
        )
