"""ngspice devices that do not obey the fitted equations, for non_ideal.py to judge.

    python tests/support/non_ideal_ngspice.py OUT [--ihp DIR]      # every named case
    python tests/support/non_ideal_ngspice.py OUT rb_vbic re_mesh  # some of them
    python tests/support/non_ideal_ngspice.py OUT --seed 7         # random devices

DIR is IHP-Open-PDK's ihp-sg13g2/libs.tech/ngspice/models; without it the IHP cases are skipped.
A case is a bench (rb, tr, re or rc), a device, and nuisances:

    kelvin   the chuck is this much warmer than the file says
    rth      self-heating, K/W
    offset   SMU voltage offsets of this size, with opposite signs on base and collector
    gain     each current range of each SMU has a gain error within this, and an offset of 1/5 of it
    step     voltages are read in these steps (and the file names a 4145)
    contact  probe resistance on each terminal, which the file does not state
    leak     conductance from the collector to the substrate, and from both to ground
    open     the open dummy's capacitances are this many times the device's pads
    short    the short dummy's impedances are this many times the device's leads
"""
# ruff: noqa: C408, E731

import argparse
import json
import subprocess
import tempfile
import zlib
from functools import partial
from pathlib import Path

import numpy as np
from non_ideal_netlists import contacted_lateral, hicum, ihp, ladder, lateral, lumped, vbic
from scipy.interpolate import CubicSpline

TERMINALS = "bces"


def log_uniform(rng, low, high):
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")


NUISANCES = {
    "control": {},
    "3K": dict(kelvin=3),
    "offset": dict(offset=5e-4),
    "gain": dict(gain=1e-3),
    "contact": dict(contact=2.0),
    "leak": dict(leak=1e-9),
    "heat": dict(rth=1000.0),
}
MESH = dict(re0=8.0, re1=18.0, rc0=45.0, rc1=80.0, rb0=20.0, rb1=40.0)
LATERALS = {
    "mesh": MESH,
    "mesh_small": dict(re0=20.0, re1=10.0, rc0=90.0, rc1=30.0, rb0=60.0, rb1=60.0, ikf=4e-4),
    "mesh_full": MESH | dict(ikf=3e-4, ikv=2e-3, ise=3e-15, island=2e-15),
    "webster": dict(ikf=1.5e-4),
    "parasitic_knee": dict(ikv=8e-4),
    "spread_base": dict(rb0=20.0, rb1=120.0),
    "spread_base_15": dict(rb0=25.0, rb1=15.0),
    "spread_diffusions": dict(re0=10.0, re1=14.0, rc0=70.0, rc1=50.0),
    "island": dict(island=5e-15, ise=3e-15),
}
CASES = {
    **{f"rb_gp_{k}": (lumped, {}, v) for k, v in NUISANCES.items()},
    "rb_gp_4145": (lumped, {}, dict(step=1e-3, gain=3e-3, offset=5e-4, contact=0.4)),
    "rb_gp_parasitic_knee": (lumped, dict(ikp=5e-4), {}),
    "rb_vbic": (vbic, {}, {}),
    "rb_vbic_wsp05": (vbic, dict(wsp=0.5), {}),
    "rb_vbic_wsp0": (vbic, dict(wsp=0), {}),
    "rb_vbic_knee": (vbic, dict(ikp=3e-4, rbx=25, rbi=110, rbp=40), {}),
    "rb_vbic_knee_only": (vbic, dict(ikp=3e-4, rbx=25, rbi=110, rbp=0.1), {}),
    "rb_vbic_heat": (vbic, dict(rth=1000, rbx=60, rbi=240), {}),
    "rb_hicum": (hicum, {}, {}),
    "rb_ladder": (ladder, {}, {}),
    "rb_ladder_outside30": (ladder, dict(outside=0.3, rbx=55.0, sheet=400.0), {}),
    "rb_ladder_outside80": (ladder, dict(outside=0.8, rbx=30.0, sheet=700.0), {}),
    "rb_ihp_13g2": (ihp, {}, {}),
    "rb_ihp_13g2v": (ihp, dict(name="npn13G2v"), {}),
    **{
        f"tr_gp_{k}": (lumped, dict(isp=0), v)
        for k, v in NUISANCES.items()
        if k not in ("gain", "leak")
    },
    "tr_gp_leak": (lumped, dict(isp=0), dict(leak=1e-7)),
    "tr_gp_dummies": (lumped, dict(isp=0), dict(open=1.3, short=1.5)),
    "tr_gp_fast_dummies": (lumped, dict(isp=0, tr=1e-10), dict(open=0.7, short=0.5)),
    "tr_vbic": (vbic, dict(isp=0, ibeip=0), {}),
    "tr_vbic_parasitic": (vbic, {}, {}),
    "tr_vbic_epi": (vbic, dict(isp=0, ibeip=0, qco=3e-15, tr=5e-10), {}),
    "tr_hicum_slow": (hicum, dict(itss=0, tr=2e-9, qp0=4e-13, c10=1.2e-29), {}),
    "tr_vbic_knee_heat": (vbic, dict(isp=0, ibeip=0, ikr=3e-4, rth=1000, tr=3e-9), {}),
    "tr_hicum": (hicum, dict(itss=0), {}),
    "tr_ladder": (ladder, dict(isp=0), {}),
    "tr_ladder_outside": (ladder, dict(isp=0, outside=0.8, tr=4e-10, tr_outside=8e-9), {}),
    "tr_ihp_13g2": (ihp, dict(nx=8), {}),
    **{
        f"{b}_lumped_{k}": (
            lateral,
            {},
            v | ({"rth": 300.0} if k == "heat" else {"leak": 1e-8} if k == "leak" else {}),
        )
        for b in ("re", "rc")
        for k, v in NUISANCES.items()
    },
    "rc_lumped_leak_small": (lateral, {}, dict(leak=2e-10)),
    **{f"{b}_{k}": (lateral, v, {}) for b in ("re", "rc") for k, v in LATERALS.items()},
}


def variants(seed):
    rng = np.random.default_rng(seed)
    span = partial(log_uniform, rng)
    bench = lambda: dict(
        kelvin=rng.uniform(-3, 3), offset=rng.uniform(-5e-4, 5e-4), gain=span(5e-4, 1e-3)
    )
    mesh = lambda: (
        {k: v * span(0.6, 1.6) for k, v in MESH.items()}
        | dict(ikf=span(2e-4, 2e-3), ikv=span(1e-3, 1e-1), island=span(1e-16, 5e-15))
    )
    cases = {
        "rb_gp": (
            lumped,
            dict(rb=span(150, 400), rbm=span(30, 80), irb=span(1e-4, 5e-4)),
            bench() | dict(rth=span(100, 1000)),
        ),
        "rb_vbic": (
            vbic,
            dict(rbx=span(20, 70), rbi=span(80, 300), wsp=rng.uniform(0.5, 1), ikp=span(1e-3, 0.1)),
            bench(),
        ),
        "rb_ladder": (
            ladder,
            dict(rbx=span(20, 70), sheet=span(300, 800), outside=rng.uniform(0, 0.8)),
            bench(),
        ),
        "tr_vbic": (
            vbic,
            dict(
                isp=0, ibeip=0, tr=span(5e-10, 4e-9), ikr=span(1e-3, 1e-2), qco=span(1e-16, 3e-15)
            ),
            bench(),
        ),
        "tr_ladder": (
            ladder,
            dict(
                isp=0,
                outside=rng.uniform(0.3, 0.8),
                tr=span(3e-10, 2e-9),
                tr_outside=span(2e-9, 1e-8),
            ),
            bench(),
        ),
        "re_mesh": (lateral, mesh(), bench()),
        "rc_mesh": (lateral, mesh(), bench()),
    }
    other = any_lateral(seed)
    named = {f"{name}_seed{seed}": case for name, case in cases.items()}
    return named | {f"re_other{seed}": other, f"rc_other{seed}": other}


def any_lateral(seed):
    """Return a case of `contacted_lateral`; every third leaks, and every fourth heats."""
    rng = np.random.default_rng(seed + 555)
    span = partial(log_uniform, rng)
    device = dict(
        re0=span(4, 30),
        re1=span(1, 25),
        rc0=span(30, 150),
        rc1=span(3, 100),
        rb0=span(15, 80),
        rb1=span(3, 150),
        contact=str(rng.choice(["collector", "collector", "emitter", "gap", "buried"])),
        gap=span(1, 60),
        rs=span(5, 200),
        is_l=span(4e-17, 2e-16),
        bf=span(10, 80),
        br=span(3, 15),
        ikf=span(1e-4, 3e-3),
        ikv=span(1e-3, 0.1),
        ise=span(1e-16, 5e-15),
        island=span(1e-17, 5e-15),
        ratio=span(0.03, 0.15),
        bfv=span(0.6, 4),
        brv=span(0.03, 0.15),
        emitter_share=rng.uniform(0.2, 0.6),
    )
    faults = dict(kelvin=rng.uniform(-3, 3), offset=rng.uniform(-5e-4, 5e-4), gain=span(5e-4, 1e-3))
    if seed % 3 == 0:
        faults["leak"] = span(1e-10, 3e-8)
    if seed % 4 == 0:
        faults["rth"] = span(100, 400)
    return contacted_lateral, device, faults


class Bench:
    """Four SMUs and their faults, around one device."""

    def __init__(self, body, faults, folder, library):
        self.body, self.faults, self.folder, self.library = body, faults, folder, library
        self.rng = np.random.default_rng(zlib.crc32(folder.name.encode()))
        self.range_errors = self.rng.uniform(-1, 1, (4, 16, 2)) * faults.get("gain", 0) * [1, 0.2]

    def spice(self, sources, commands, rise):
        text = f"case\n{self.library}\n.subckt dut c b e s\n{self.body}.ends\nx1 dc db de ds dut\n"
        for t, sign in zip(TERMINALS, (1, -1, 0.4, -0.6), strict=True):
            text += f"{sources[t]}\nvo{t} {t} o{t} {sign * self.faults.get('offset', 0)}\n"
            text += (
                f"rp{t} o{t} d{t} {self.faults['contact']}\n"
                if "contact" in self.faults
                else f"vp{t} o{t} d{t} 0\n"
            )
        if leak := self.faults.get("leak"):
            text += f"rl1 dc ds {1 / leak}\nrl2 dc 0 {1 / leak}\nrl3 ds 0 {1 / leak}\n"
        text += ".options reltol=1e-6 abstol=1e-13 vntol=1e-9 gmin=1e-15 itl1=500 itl2=500"
        text += f" temp={27 + self.faults.get('kelvin', 0) + rise}\n"
        text += ".control\nset wr_singlescale\nset appendwrite\nset numdgt=12\n"
        text += f"{commands}\n.endc\n.end\n"
        with tempfile.TemporaryDirectory() as work:
            Path(work, "case.cir").write_text(text)
            log = subprocess.run(
                ["ngspice", "-b", "case.cir"], cwd=work, capture_output=True, text=True, timeout=60
            )
            if not Path(work, "dc").exists():
                raise RuntimeError(log.stdout[-600:] + log.stderr[-600:])
            return [
                np.loadtxt(Path(work, n), ndmin=2)[:, 1:]
                for n in ("dc", "ac")
                if Path(work, n).exists()
            ]

    def heated(self, run):
        """Return run(rise), with each row at the temperature that its own power gives."""
        if "rth" not in self.faults:
            return run(0)
        rises = np.array([0, 2, 4, 7, 10, 14, 19, 25.0])
        table, rows = np.array([run(rise) for rise in rises]), []
        for row in np.swapaxes(table, 0, 1):
            curve, rise = CubicSpline(rises, row), 0.0
            for _ in range(30):
                rise = self.faults["rth"] * curve(rise)[:4] @ curve(rise)[4:8]
            rows.append(curve(rise))
        return np.array(rows)

    PROBE = "wrdata dc v(b) v(c) v(e) v(s) i(vob) i(voc) i(voe) i(vos)"

    def sweep(self, name, forced, swept, start, stop, step):
        """`forced` maps each terminal's forced column, such as vb or ic, to its level."""
        sources = {
            k[1]: f"{k} {k[1]} 0 {v}" if k[0] == "v" else f"{k} 0 {k[1]} {v}"
            for k, v in forced.items()
        }
        rows = self.heated(
            lambda rise: self.spice(
                sources, f"dc {swept} {start} {stop + step / 100} {step}\n{self.PROBE}", rise
            )[0]
        )
        if len(rows) != round((stop - start) / step) + 1:
            raise RuntimeError(f"{name} did not converge")
        rows = self.read(rows, forced | {swept: start + step * np.arange(len(rows))})
        self.write(name, rows[abs(rows[:, 4:]).max(axis=1) < 15e-3], forced)

    def read(self, rows, forced):
        """Return what the SMUs report for the true voltages and currents."""
        rows = rows.copy()
        for k, t in enumerate(TERMINALS):
            v, i = rows[:, k], rows[:, 4 + k]
            if f"v{t}" in forced:
                decade = np.clip(np.ceil(np.log10(abs(i) + 1e-30)), -9, -1).astype(int)
                gain, zero = self.range_errors[k, -decade].T
                i[:] = (
                    i * (1 + gain + 1e-4 * self.rng.normal(size=len(i)))
                    + zero * 10.0**decade
                    + 1e-13 * self.rng.normal(size=len(i))
                )
                v[:] = forced[f"v{t}"]
            else:
                step = self.faults.get("step", 2e-6)
                v[:] = step * np.round(
                    (v * (1 + self.range_errors[k, 0, 1]) + 5e-6 * self.rng.normal(size=len(v)))
                    / step
                )
                i[:] = forced[f"i{t}"]
        return rows

    def write(self, name, rows, forced, more=""):
        model = "4145B" if "step" in self.faults else "4155C"
        head = (
            f"# bjtbench format 1\n# rows: {len(rows)}\n# temperature: 300.15 K\n"
            f"# instrument: HEWLETT-PACKARD,{model},0,0\n"
            f"# forced: {' '.join(forced)}\n"
            + ("# z0: 50\n" if more else "")
            + f"vb,vc,ve,vs,ib,ic,ie,is{more}"
        )
        np.savetxt(self.folder / f"{name}.csv", rows, "%.7g", ",", header=head, comments="")

    def rb(self):
        self.sweep("substrate_gummel", dict(vb=0, ic=0, ve=0, vs=-3), "ve", -0.4, -1.2, -0.005)

    def re(self):
        for name, rest in dict(
            both_floating={"ic": 0, "is": 0},
            collector_floating={"ic": 0, "vs": -3},
            substrate_floating={"vc": -3, "is": 0},
        ).items():
            self.sweep(name, dict(ve=0, ib=-5e-5) | rest, "ib", -5e-5, -4e-3, -5e-5)

    def rc(self):
        for name, vc in dict(gummel_active=0, gummel_saturated=0.65).items():
            self.sweep(name, dict(vb=0, vc=vc, ve=0.5, vs=-3), "ve", 0.5, 0.85, 0.005)

    def tr(self):
        biases = -np.linspace(0.70, 0.98, 8)
        f = 3e5 * 10 ** (np.arange(44) / 10)
        sources = dict(b="vb b 0 0 ac 0", c="vc c 0 0 ac 0", e="ve e 0 0", s="vs s 0 -3")
        commands = "".join(
            f"alter vc dc={vc}\nop\n{self.PROBE}\n"
            + "".join(
                f"alter vb acmag={1 - port}\nalter vc acmag={port}\n"
                f"ac dec 10 3e5 {f[-1] * 1.0000001}\nwrdata ac i(vob) i(voc)\n"
                for port in (0, 1)
            )
            for vc in biases
        )

        def run(rise):
            dc, ac = self.spice(sources, commands, rise)
            return np.hstack([dc, ac.reshape(len(biases), -1)])

        table = self.heated(run)
        y = (
            np.ascontiguousarray(table[:, 8:])
            .view(complex)
            .reshape(len(biases), 2, len(f), 2)
            .transpose(0, 2, 3, 1)
        )
        jw = 2j * np.pi * f[:, None, None]
        pads = jw * np.array([[85e-15, -5e-15], [-5e-15, 75e-15]])
        leads = np.array([[1.5, 0.4], [0.4, 1.5]]) + jw * np.array(
            [[60e-12, 15e-12], [15e-12, 60e-12]]
        )
        inv, one = np.linalg.inv, np.eye(2)

        def scattering(y):
            s = (one - 50 * y) @ inv(one + 50 * y)
            return s + 1e-4 * (self.rng.normal(size=s.shape) + 1j * self.rng.normal(size=s.shape))

        s = scattering(pads + y @ inv(one + leads @ y))
        forced = dict(vb=0, vc=biases, ve=0, vs=-3)
        rows = [
            [*dc, fk, *np.ravel(m).view(float)]
            for dc, curve in zip(self.read(table[:, :8], forced), s, strict=True)
            for fk, m in zip(f, curve, strict=True)
        ]
        self.write(
            "reverse_s",
            rows,
            forced,
            ",freq," + ",".join(f"S_{k}_{part}" for k in (11, 12, 21, 22) for part in ("re", "im")),
        )
        for name, dummy in dict(
            open=pads * self.faults.get("open", 1),
            short=pads + inv(leads * self.faults.get("short", 1)),
        ).items():
            rows = [
                [fk, *np.ravel(m.T).view(float)] for fk, m in zip(f, scattering(dummy), strict=True)
            ]
            np.savetxt(self.folder / f"{name}.s2p", rows, "%.7g", header="Hz S RI R 50")


METHODS = {
    "rb": (
        "base-resistance",
        ("RB", "RBM", "IRB"),
        "RB: from the terminal to the intrinsic base at low current. RBM: its extrinsic part",
    ),
    "tr": (
        "reverse-transit-time",
        ("TR",),
        "stored charge over the reverse transfer current, at the lowest bias",
    ),
    "re": (
        "lateral-emitter-resistance",
        ("REV", "REL"),
        "the emitter resistance that the lateral and vertical paths share",
    ),
    "rc": (
        "lateral-collector-resistance",
        ("RC",),
        "from the collector terminal to the lateral transistor's junction",
    ),
}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("out", type=Path)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--seed", type=int)
    parser.add_argument("--ihp", type=Path)
    args = parser.parse_intermixed_args()
    cases = CASES if args.seed is None else variants(args.seed)
    for name in args.cases or cases:
        device, values, faults = cases[name]
        if device is ihp and not args.ihp:
            continue
        folder = args.out / name
        folder.mkdir(parents=True, exist_ok=True)
        body, known = device(**values)
        library = f".lib {args.ihp.resolve()}/cornerHBT.lib hbt_typ" if device is ihp else ""
        try:
            getattr(Bench(body, faults, folder, library), name[:2])()
        except RuntimeError as failure:
            print(f"{name} FAILED: {failure}")
            continue
        method, names, definition = METHODS[name[:2]]
        # No method can tell a probe's resistance from the device's, and the docs say so.
        truth = {
            k: known[k] + faults.get("contact", 0) * (k[0] == "R") for k in names if k in known
        }
        ranges = {k: v for k, v in known.pop("range", {}).items() if k in names}
        (folder / "truth.json").write_text(
            json.dumps(
                dict(
                    method=method,
                    truth=truth,
                    range=ranges,
                    definition=definition + "; resistances include any probe contact",
                    settings={},
                    checks=known,
                    device={"kind": device.__name__, **values},
                    nuisances=faults,
                ),
                indent=1,
            )
            + "\n"
        )


if __name__ == "__main__":
    main()
