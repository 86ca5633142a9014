"""One-dimensional drift-diffusion transistors with known answers, for non_ideal.py to judge.

uv run --group devsim python tests/support/non_ideal_devsim.py OUT            # every named case
uv run --group devsim python tests/support/non_ideal_devsim.py OUT tau_paper  # some of them
uv run --group devsim python tests/support/non_ideal_devsim.py OUT --seed 7   # random devices
"""
# ruff: noqa: C408

import argparse
import json
import time
import zlib
from functools import partial
from pathlib import Path

import numpy as np
from drift_diffusion import KELVIN, UM, VT, Q, Transistor, ds, quiet
from non_ideal_ngspice import log_uniform

# w: width of the n- layer (um); nc: its doping; tau: tau_n + tau_p in it; share: tau_n/tau.
HIGH_VOLTAGE = dict(
    kind="tau",
    xe=1.16,
    xb=3.3,
    ne=1e20,
    nb=1.2e17,
    tail=5.0,
    share=0.5,
    vce=5.0,
    w=300.0,
    nc=5e12,
    tau=13.2e-6,
    area=6.25e-4,
    ib=(1e-7, 40e-3),
)
POWER = HIGH_VOLTAGE | dict(xe=4.0, xb=12.0, nb=4e16, area=0.01, ib=(1e-6, 0.1))
INTEGRATED = dict(
    kind="tr",
    xe=0.2,
    xb=0.45,
    ne=1e20,
    nb=1.5e18,
    tail=0.3,
    share=0.5,
    w=1.0,
    nc=1e17,
    tau=2e-8,
    area=2e-7,
    rb=150.0,
    rc=20.0,
    vbc=(0.68, 0.86),
    f=(1e5, 6e9),
)
CASES = {
    "tau_paper": HIGH_VOLTAGE,
    "tau_paper_10V": HIGH_VOLTAGE | dict(vce=10.0),
    "tau_300um_50us": HIGH_VOLTAGE | dict(tau=50e-6),
    "tau_300um_5us": HIGH_VOLTAGE | dict(tau=5e-6, nc=1e13),
    "tau_200um_20us": HIGH_VOLTAGE | dict(w=200.0, nc=2e13, tau=20e-6, share=0.8, area=2e-3),
    "tau_120um_3us": POWER | dict(w=120.0, nc=6e13, tau=3e-6),
    "tau_100um_10us": POWER | dict(w=100.0, nc=1e14, tau=10e-6, vce=3.0),
    "tau_50um_1us": POWER | dict(w=50.0, nc=2e14, tau=1e-6, vce=2.0, area=4e-3),
    "tau_120um_3us_far": POWER | dict(w=120.0, nc=6e13, tau=3e-6, area=1e-3, ib=(1e-7, 0.1)),
    "tau_50um_1us_far": POWER | dict(w=50.0, nc=2e14, tau=1e-6, vce=2.0, area=4e-4, ib=(1e-7, 0.1)),
    "tau_50um_1us_shallow": HIGH_VOLTAGE
    | dict(w=50.0, nc=2e14, tau=1e-6, vce=2.0, area=4e-4, ib=(1e-7, 0.1)),
    "tr_tcad_thin_epi": INTEGRATED,
    "tr_tcad_light_epi": INTEGRATED | dict(nc=1e16, w=1.2, tau=4e-8, vbc=(0.68, 0.84)),
    "tr_tcad_light_epi_low_bias": INTEGRATED
    | dict(nc=1e16, w=1.2, tau=4e-8, vbc=(0.58, 0.72), area=4e-6, rb=30.0, rc=4.0),
    "tr_tcad_long_life": INTEGRATED
    | dict(nc=6e16, w=2.5, tau=2e-7, vbc=(0.64, 0.80), area=1e-6, rb=60.0, rc=8.0),
    "tr_tcad_thick_epi": INTEGRATED
    | dict(nc=5e16, w=4.0, tau=2e-8, vbc=(0.64, 0.80), area=1e-6, rb=60.0, rc=8.0),
}


def any_high_voltage(rng):
    """Return a transistor with a thin or thick collector under a shallow or deep base."""
    span = partial(log_uniform, rng)
    w = span(40, 350)
    diffusion_length = w * UM / span(0.5, 3.5)
    xe = span(0.8, 6)
    xb = xe * span(2, 4)
    nc = span(0.5, 2) * min(3e14, 1e13 * (250 / w) ** 1.7)
    area, vce = span(4e-4, 1e-2), span(2, 10)
    onset = 1.6e-19 * 1400 * nc * area * vce / (w * UM)
    return HIGH_VOLTAGE | dict(
        w=w,
        nc=nc,
        tau=float(f"{diffusion_length**2 / 18:.3g}"),
        xe=xe,
        xb=xb,
        nb=span(0.6, 1.6) * 1.2e17 * (1.16 / xe) ** 0.8,
        ne=span(3e19, 2e20),
        share=span(0.2, 0.9),
        vce=vce,
        area=area,
        tail=span(3, 12),
        ib=(max(onset * 1e-4, 1e-7), min(max(onset * span(10, 300), 5e-3), 0.1)),
    )


def variants(seed):
    """Return one random device of each kind."""
    rng = np.random.default_rng(seed)
    span = partial(log_uniform, rng)
    w = span(100, 320)
    diffusion_length = w * UM / span(0.8, 2.8)
    return {
        f"tau_seed{seed}": HIGH_VOLTAGE
        | dict(
            w=w,
            nc=span(5e12, 3e13),
            tau=float(f"{diffusion_length**2 / 18:.3g}"),
            nb=span(8e16, 2e17),
            share=span(0.3, 0.8),
            vce=span(3, 8),
            area=span(6e-4, 2e-3),
        ),
        f"tau_other{seed}": any_high_voltage(np.random.default_rng(seed + 7777)),
        f"tr_tcad_seed{seed}": INTEGRATED
        | dict(
            w=span(0.8, 3),
            nc=span(2e16, 1.5e17),
            tau=span(1e-8, 5e-8),
            area=span(3e-7, 1e-6),
            vbc=(0.64, 0.82),
            rb=span(50, 150),
            rc=span(5, 20),
        ),
    }


def lifetime_case(c, folder, rng, refine):
    t = Transistor(c, refine)
    t.go("vb", 0.4, 0.1)
    t.go("vc", c["vce"], 0.5)
    forced = np.geomspace(*c["ib"], int(10 * np.log10(c["ib"][1] / c["ib"][0])) + 1)
    while t.currents()[0] < forced[0] / 2:
        t.go("vb", t.bias["vb"] + 0.02, 0.02)
    t.set(jb=t.currents()[0] / c["area"], gb=0.0)
    rows, seen = [], []
    for ib in forced:
        t.go("jb", ib / c["area"], ib / c["area"])
        ic, p = t.currents()[1], t.node("p")
        loss = -t.node("nloss") * t.volume
        seen.append(
            (
                ic,
                (Q * p * t.volume)[t.layer].sum() / loss[t.layer].sum(),
                loss[t.layer].sum() * c["area"] / ib,
            )
        )
        rows.append(
            (t.hole_level + 1e-5 * rng.normal(), c["vce"], 0, ib, ic * (1 + 1e-4 * rng.normal()))
        )
    np.savetxt(
        folder / "quasi_saturation.csv", rows, "%.7g", ",", header="vb,vc,ve,ib,ic", comments=""
    )
    ic, stored, share = np.array(seen).T
    onset = Q * t.mun[t.middle] * c["nc"] * c["area"] * c["vce"] / (c["w"] * UM)
    dn, dp = VT * t.mun[t.middle], VT * t.mup[t.middle]
    return dict(
        method="collector-lifetime",
        truth={"TAU_V": c["tau"]},
        definition="tau_n + tau_p of SRH in the n- layer: the high-level (ambipolar) lifetime",
        settings={
            "collector_width": f"{c['w']}um",
            "diffusion_coefficient": f"{dn:.2f}cm^2/s",
            "temperature": "27degC",
        },
        checks={
            "I0": onset,
            "hfe_peak": max(ic / forced),
            "Dn_cm2_s": dn,
            "Dp_cm2_s": dp,
            "W_over_La": c["w"] * UM / np.sqrt(2 * dn * dp / (dn + dp) * c["tau"]),
            "charge_over_recombination_at_10_I0": np.interp(10 * onset, ic, stored),
            "charge_over_recombination_at_end": stored[-1],
            "share_of_IB_lost_in_collector_at_10_I0": np.interp(10 * onset, ic, share),
            "nodes": len(t.x),
        },
    )


def reverse_case(c, folder, rng, refine):
    t = Transistor(c, refine)
    frequencies = np.geomspace(*c["f"], 41)
    jw, one = 2j * np.pi * frequencies[:, None, None], np.eye(2)
    pads = jw * np.array([[85e-15, -5e-15], [-5e-15, 75e-15]])
    leads = np.array([[1.5, 0.4], [0.4, 1.5]]) + jw * np.array([[60e-12, 15e-12], [15e-12, 60e-12]])

    def scattering(y):
        s = (one - 50 * y) @ np.linalg.inv(one + 50 * y)
        return s + 1e-4 * (rng.normal(size=s.shape) + 1j * rng.normal(size=s.shape))

    for name, dummy in dict(open=pads, short=pads + np.linalg.inv(leads)).items():
        rows = [
            [f, *np.ravel(m.T).view(float)]
            for f, m in zip(frequencies, scattering(dummy), strict=True)
        ]
        np.savetxt(folder / f"{name}.s2p", rows, "%.7g", header="Hz S RI R 50")

    def state(vbc):
        t.go("vc", -vbc, 0.05)
        ib, ic = t.currents()
        return np.array(
            [
                Q * c["area"] * (t.node("p") * t.volume).sum(),
                -ib - ic,
                Q * c["area"] * (np.minimum(t.node("p"), t.node("n")) * t.volume).sum(),
            ]
        )

    def slopes(vbc):
        holes, current, minority = state(vbc + 5e-4) - state(vbc - 5e-4)
        return holes / current, minority / current, current / 1e-3

    lines, table = [], []
    for vbc in np.linspace(*c["vbc"], 8):
        holes, minority, gm = slopes(vbc)
        now = state(vbc)
        ib, ic = t.currents()
        y = t.admittance(frequencies)
        assert abs(y[0, :, 1].sum().real / gm - 1) < 0.02, "AC and DC disagree"
        s = scattering(pads + np.linalg.inv(np.linalg.inv(y) + np.diag([0, c["rc"]]) + leads))
        vc = -vbc + ic * c["rc"]
        table.append(
            dict(
                vbc=-vc,
                ie=now[1],
                gain=now[1] / ib,
                dQholes_dIE=holes,
                dQminority_dIE=minority,
                Qminority_IE=now[2] / now[1],
            )
        )
        lines += [
            [0, vc, 0, ib, ic, f, *np.ravel(m).view(float)]
            for f, m in zip(frequencies, s, strict=True)
        ]
    names = "vb,vc,ve,ib,ic,freq," + ",".join(
        f"S_{k}_{part}" for k in (11, 12, 21, 22) for part in ("re", "im")
    )
    np.savetxt(
        folder / "reverse_s.csv",
        lines,
        "%.7g",
        ",",
        comments="",
        header=f"# bjtbench format 1\n# rows: {len(lines)}\n"
        f"# temperature: {KELVIN} K\n# z0: 50\n{names}",
    )
    return dict(
        method="reverse-transit-time",
        truth={"TR": float(np.median([row["dQminority_dIE"] for row in table]))},
        definition="charge control: dQ/dIE of the stored minority charge at mid sweep. It depends "
        "on bias, so anything from the least dQ/dIE to the largest Q/IE of the sweep counts as "
        "right",
        range={
            "TR": [
                min(row["dQminority_dIE"] for row in table),
                max(row["Qminority_IE"] for row in table),
            ]
        },
        settings={},
        checks={"biases": table, "nodes": len(t.x)},
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("out", type=Path)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--seed", type=int)
    parser.add_argument("--refine", type=float, default=1.0, help="divide the mesh steps by this")
    args = parser.parse_intermixed_args()
    cases = CASES if args.seed is None else variants(args.seed)
    for name in args.cases or cases:
        c, folder, start = cases[name], args.out / name, time.process_time()
        folder.mkdir(parents=True, exist_ok=True)
        with quiet():
            make = lifetime_case if c["kind"] == "tau" else reverse_case
            truth = make(c, folder, np.random.default_rng(zlib.crc32(name.encode())), args.refine)
            ds.delete_device(device="d")
            ds.delete_mesh(mesh="m")
        (folder / "truth.json").write_text(json.dumps(truth | {"device": c}, indent=1) + "\n")
        print(f"{name}: {time.process_time() - start:.1f} s of CPU", flush=True)


if __name__ == "__main__":
    main()
