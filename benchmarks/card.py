"""The whole cards, beside a fit with ngspice in the loop, and at ten times the size."""

import sys
import tracemalloc
from collections.abc import Callable

import numpy as np
from harness import HERE, Row, median_time, show
from scipy.optimize import least_squares

from bjtbench.extraction import Inputs, extract
from bjtbench.extraction.cards.gummel_poon.start_values import run_direct_methods, start_values
from bjtbench.extraction.fitting.engine.readings import Dc, Readings, Rf, Scope, prepare
from bjtbench.extraction.screening.roles import roles
from bjtbench.measurements import data_files, read
from bjtbench.measurements.types import Floats
from bjtbench.models import Transistor
from bjtbench.models.card import model_text
from bjtbench.models.ngspice import simulate

sys.path.append(str(HERE.parent / "tests" / "support"))
import gp_devices
from places import REAL

KNOWN = HERE.parent / "tests" / "data" / "known-answers" / "npn"
SETTINGS = {"temperature": 300.15}
OPTIONS = ".options gmin=1e-16 reltol=1e-7 abstol=1e-16"  # tight enough to take differences
VBIC_OPTIONS = ".options gmin=1e-15 reltol=1e-6\n.nodeset all=0"
ITERATIONS = 40  # our own fit takes about 300 Jacobians


def _dc_residuals(card: str, measurements: list[Dc]) -> list[Floats]:
    """One ngspice run for all DC curves: each has its own transistor, and one source steps all."""
    curves = [(dc, rows) for dc in measurements for rows in dc.curves]
    lines = [card, OPTIONS, "vk k 0 0", f".dc vk 0 {max(len(rows) for _, rows in curves) - 1} 1"]
    for n, (dc, rows) in enumerate(curves):
        lines.append(f"q{n} c{n} b{n} e{n} s{n} DUT")
        for t in "bces":
            kind = "i" if "i" + t in dc.forced else "v"
            first, second = dc.bias[kind + t][rows[:2]]
            ramp = f"{first:.9g}+({second - first:.9g})*v(k)"
            source = f"0 {t}{n} i={ramp}" if kind == "i" else f"{t}{n} 0 v={ramp}"
            lines.append(f"b{t}{n} {source}")
    (found,) = simulate("\n".join(lines))
    residuals = []
    for n, (dc, rows) in enumerate(curves):
        for name, screen in dc.screens.items():
            keep, reading = screen.keep[rows], dc.bias[name][rows]
            if name.startswith("v"):
                model = found[f"v({name[1]}{n})"] - found[f"v({name[2]}{n})"]
                residuals.append((model[: len(rows)] - reading)[keep] / 0.1)
            else:
                model, floor = -found[f"i(b{name[1]}{n})"][: len(rows)], 1e-9
                residuals.append((np.arcsinh(model / floor) - np.arcsinh(reading / floor))[keep])
    return residuals


def _s_residuals(card: str, sweeps: list[Rf]) -> list[Floats]:
    """One ngspice run for all biases, at every third frequency, with the measured IB forced."""
    lines = [card, OPTIONS, ".ac dec 5 3e5 3e9"]
    biases = [(rf.bias, row) for rf in sweeps for row in range(len(rf.bias))]
    for n, (bias, row) in enumerate(biases):
        for port in "bc":
            tag = f"{port}{n}"
            lines += [
                f"q{tag} c{tag} b{tag} 0 s{tag} DUT",
                f"i{tag} 0 b{tag} dc {bias['ib'][row]} ac {int(port == 'b')}",
                f"vc{tag} c{tag} 0 dc {bias['vc'][row]} ac {int(port == 'c')}",
                f"vs{tag} s{tag} 0 {bias['vs'][row]}",
            ]
    (found,) = simulate("\n".join(lines))
    h = [
        [[found[f"v(b{port}{n})"] for port in "bc"], [-found[f"i(vc{port}{n})"] for port in "bc"]]
        for n in range(len(biases))
    ]
    (h11, h12), (h21, h22) = np.moveaxis(h, 0, 2)
    y = np.array([[1 / h11, -h12 / h11], [h21 / h11, h22 - h12 * h21 / h11]])
    model = gp_devices.y_to_s(np.moveaxis(y, (0, 1), (2, 3)))
    error = (model - np.concatenate([rf.network.s[:, ::3] for rf in sweeps])).ravel()
    return [error.real, error.imag]


def _fit_through_ngspice(inputs: Inputs) -> dict[str, float]:
    """Fit the same parameters to the same points from the same start, by finite differences.

    It is spared the finding of roles, the error model, the choice of parameters and the plots.
    """
    names, readings = list(gp_devices.TRUTH), prepare(inputs, Scope())
    start = start_values(readings, run_direct_methods(readings, {}))

    def values(x: Floats) -> dict[str, float]:
        return {name: start[name] * np.exp(step - 1) for name, step in zip(names, x, strict=True)}

    def residuals(x: Floats) -> Floats:
        p = values(x)
        card = model_text(Transistor(p))
        found = _dc_residuals(card, readings.dc) + _s_residuals(card, readings.rf)
        for cv in readings.cv:
            cj, vj, mj = (p[name + cv.junction] for name in ("CJ", "VJ", "MJ"))
            found.append((cj * (1 - cv.voltage / vj) ** -mj / cv.capacitance - 1)[cv.screen.keep])
        return np.concatenate(found)

    first = np.ones(len(names))
    return values(least_squares(residuals, first, diff_step=1e-4, ftol=1e-3, x_scale="jac").x)


def _peak_memory(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _speed() -> list[Row]:
    files = {path.stem: read(path) for path in data_files(KNOWN)}
    ours = median_time(lambda: extract("gummel-poon", files.values(), SETTINGS))
    inputs = Inputs({role: (m,) for role, m in files.items()}, 300.15)
    cards = []
    with np.errstate(all="ignore"):
        theirs = median_time(lambda: cards.append(_fit_through_ngspice(inputs)))
    worst = max(abs(cards[0][name] / value - 1) for name, value in gp_devices.TRUTH.items())
    work, ratio = "The whole Gummel-Poon card, from 12 files", theirs / ours
    peer = f"ngspice in the loop: {theirs:.1f} s (worst parameter {worst:.1%} off)"
    return [
        Row(work, f"{ours:.2f} s", peer, f"{ratio:.0f} times faster", "20 times", ratio >= 20),
        Row("The same, on one core", f"{ours:.2f} s", "", "", "under 1 s", ours < 1),
    ]


def _growth() -> list[Row]:
    device = gp_devices.random_transistor(0)
    costs = []
    for density in (1, 10):
        data = list(gp_devices.measure(device, density=density).values())

        def work(data: list = data) -> object:
            return extract("gummel-poon", data)

        costs.append((median_time(work), _peak_memory(work) / 1e6))
    rows = []
    for what, unit, usual, large in zip(("Time", "Memory"), ("s", "MB"), *costs, strict=True):
        texts = (
            f"{large:.3g} {unit}",
            f"usual size: {usual:.3g} {unit}",
            f"{large / usual:.1f} times",
        )
        work_name = f"{what} of the card at ten times the biases"
        rows.append(Row(work_name, *texts, "linear: 10 times", large / usual <= 10))
    return rows


def _vbic_in_ngspice(card: str, readings: Readings) -> None:
    """Evaluate a card once at the biases of its fit: one sweep a curve, and one run an RF file."""
    lines = [card, VBIC_OPTIONS, "vk k 0 0", ".dc vk 0 1 0.04"]
    curves = [(dc, rows[dc.used[rows]]) for dc in readings.dc for rows in dc.curves]
    for n, (dc, rows) in enumerate(curve for curve in curves if len(curve[1])):
        lines.append(f"x{n} c{n} b{n} e{n} s{n} DUT")
        for t in "bces":
            kind = "i" if "i" + t in dc.forced else "v"
            first, last = dc.bias[kind + t][rows[[0, -1]]]
            ramp = f"{first:.9g}+({last - first:.9g})*v(k)"
            lines.append(
                f"b{t}{n} " + (f"0 {t}{n} i={ramp}" if kind == "i" else f"{t}{n} 0 v={ramp}")
            )
    simulate("\n".join(lines))
    for rf in readings.rf:
        forces = {name: rf.bias[name][rf.screen.keep] for name in ("vb", "vc", "ve", "vs")}
        gp_devices.spice(card, forces, "lin 12 1e9 65e9", options=VBIC_OPTIONS)


def _vbic() -> list[Row]:
    """A whole fit through ngspice would take many minutes, so it is counted from one evaluation.

    The count is kind to it: only the parameters that stay in the card, and few iterations.
    """
    folder = REAL / "ihp-sg13g2" / "HBT" / "npn13g2_T03"
    if not folder.is_dir():
        return []
    data, results = [read(path) for path in data_files(folder)], []
    ours = median_time(lambda: results.append(extract("vbic", data, pick=True)), repeats=3)
    by_role: dict[str, tuple] = {}
    for measurement in filter(roles, data):
        role = roles(measurement)[0]
        by_role[role] = (*by_role.get(role, ()), measurement)
    with np.errstate(all="ignore"):
        readings = prepare(
            Inputs(by_role, 300.15, {"vbe_max": 0.94, "ic_max": 0.025}), Scope(True, True)
        )
    card = results[0].card or ""
    once = median_time(lambda: _vbic_in_ngspice(card, readings.thinned(30, 12)), repeats=3)
    runs = ITERATIONS * (len(results[0].parameters) + 1)
    work, ratio = "The VBIC card of a measured HBT, from its whole folder", runs * once / ours
    peer = f"ngspice in the loop, estimated: {runs} evaluations of {once:.2f} s"
    return [
        Row(work, f"{ours:.1f} s", peer, f"{ratio:.0f} times faster", "20 times", ratio >= 20),
        Row("The same, on one core", f"{ours:.1f} s", "", "", "at most 15 s", ours <= 15),
    ]


def measure() -> list[Row]:
    """Return the rows for speed and for growth."""
    return _speed() + _vbic() + _growth()


if __name__ == "__main__":
    show(measure())
