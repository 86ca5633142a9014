"""Subcircuits of transistors that do not obey the fitted equations, and what is true of each."""
# ruff: noqa: C408

from types import SimpleNamespace

import numpy as np


def card(name, kind, **values):
    return f".model {name} {kind}\n" + "".join(
        f"+ {k.rstrip('_')}={v:.8g}\n" for k, v in values.items()
    )


# Each device returns the body of a subcircuit with the nodes c b e s, and what is true of it.
def lumped(rb=220.0, rbm=55.0, irb=3e-4, tr=2e-9, isp=4e-18, ikp=1e3):
    """The control: Gummel-Poon with SPICE's Rbb law, and the parasitic on the inner base."""
    z = f"((sqrt(1+14.59025*(abs(i(vm))+1e-9)/{irb})-1)/(2.431708*sqrt((abs(i(vm))+1e-9)/{irb})))"
    text = f"vm b b1 0\nbr b1 bi v=i(vm)*({rbm}+3*{rb - rbm}*(tan({z})-{z})/({z}*tan({z})^2))\n"
    text += "rc c ci 30\nq1 ci bi e main\n" + card(
        "main",
        "npn",
        is_=2e-17,
        bf=110,
        br=3,
        vaf=45,
        var=6,
        ikf=2e-2,
        ikr=1e-2,
        re=3,
        ise=1e-16,
        ne=2,
        cje=6e-14,
        cjc=4e-14,
        tf=1.5e-11,
        tr=tr,
        xtb=1.2,
    )
    if isp:
        text += "q2 s ci bi under\n" + card("under", "pnp", is_=isp, bf=4, ikf=ikp)
    return text, {"RB": rb, "RBM": rbm, "IRB": irb, "TR": tr}


def vbic(**changes):
    p = (
        dict(
            level=9,
            is_=3e-17,
            ibei=2.5e-19,
            iben=1e-15,
            nen=2,
            ibci=6e-18,
            ibcn=1e-15,
            ncn=2,
            vef=40,
            ver=5,
            ikf=1.5e-2,
            ikr=8e-3,
            rbx=45,
            rbi=160,
            re=3,
            rcx=20,
            rci=40,
            vo=1.5,
            gamm=2e-11,
            hrcf=2,
            rs=50,
            isp=5e-18,
            wsp=1,
            ikp=0.1,
            ibeip=1e-18,
            rbp=10,
            wbe=0.8,
            avc1=0.8,
            avc2=15,
            cje=6e-14,
            cjc=2e-14,
            cjep=3e-14,
            cjcp=6e-14,
            tf=1.5e-11,
            tr=1.5e-9,
            qco=0,
        )
        | changes
    )
    text = "q1 c b e s t main\nrt t 0 1e9\n" + card("main", "npn", **p)
    # The epilayer stores QCO (K - 1) at each end, so Q/I falls with bias: take it at the lowest.
    drive = np.exp(0.7 / 0.025865)
    epi = 2 * p["qco"] * (np.sqrt(1 + p["gamm"] * drive) - 1) / (p["is_"] * drive)
    tr = p["tr"] * (1 + p["isp"] / p["is_"])
    # WBE and the base charge leave as little as 0.65 of RBI in a DC measurement.
    ranges = {"RB": [p["rbx"] + 0.65 * p["rbi"], p["rbx"] + p["rbi"]], "TR": [p["tr"], tr + epi]}
    return text, {"RB": p["rbx"] + p["rbi"], "RBM": p["rbx"], "TR": tr + epi, "range": ranges}


def hicum(**changes):
    p = (
        dict(
            level=8,
            c10=3e-30,
            qp0=1e-13,
            hjei=1,
            hjci=1,
            ibeis=2.5e-19,
            ireis=1e-15,
            mrei=2,
            ibeps=5e-20,
            ibcis=3e-18,
            ibcxs=6e-18,
            rbi0=120,
            rbx=35,
            fgeo=0.73,
            fdqr0=0.2,
            re=3,
            rcx=20,
            itss=5e-18,
            msf=1,
            iscs=1e-17,
            cjei0=3e-14,
            vdei=0.95,
            zei=0.4,
            cjep0=1e-14,
            cjci0=6e-15,
            vdci=0.75,
            zci=0.35,
            cjcx0=3e-14,
            fbcpar=0.7,
            cjs0=5e-14,
            t0=8e-12,
            tef0=1e-12,
            thcs=3e-11,
            rci0=60,
            vlim=0.6,
            vpt=10,
            vces=0.1,
            tr=3e-10,
            tnom=27,
        )
        | changes
    )
    return "q1 c b e s main\n" + card("main", "npn", **p), {
        "RB": p["rbx"] + p["rbi0"],
        "RBM": p["rbx"],
        "TR": p["tr"],
    }


def ladder(rbx=40.0, sheet=540.0, outside=0.0, isp=5e-18, tr=2e-9, tr_outside=0.0, n=16):
    """A base of n slices. The share `outside` of the collector junction is under its contact."""
    text, last = f"rx b x {rbx}\nrc c ci 25\nre e ei 3\n", "x"
    for i in range(n):
        text += f"r{i} {last} b{i} {sheet / n / (1 if i else 2)}\nq{i} ci b{i} ei slice\n"
        text += f"qp{i} s ci b{i} under {(1 - outside) / n}\n" if isp else ""
        last = f"b{i}"
    text += card(
        "slice",
        "npn",
        is_=2e-17 / n,
        bf=110,
        br=3 / (1 - outside),
        vaf=45,
        var=6,
        ikf=3e-2 / n,
        ikr=2e-2 / n,
        cje=6e-14 / n,
        cjc=4e-14 * (1 - outside) / n,
        tf=1.5e-11,
        tr=tr,
    )
    if isp:
        text += card("under", "pnp", is_=isp, bf=4) + (
            f"qx s ci x under {outside}\n" if outside else ""
        )
    if outside:
        text += "dx x ci side\n" + card(
            "side", "d", is_=2e-17 / 3 * outside, cjo=4e-14 * outside, tt=tr_outside
        )
    return text, {
        "RB": rbx + sheet * (1 / 3 + 1 / (6 * n * n)),
        "RBM": rbx,
        "TR": tr + tr_outside * outside / 3,
    }


def ihp(name="npn13G2", nx=1):
    rbx, rbi, tr = {
        "npn13G2": (6.93 * (4 / nx) ** 0.95, 22 * (4 / nx) ** 0.95, 3.5e-13),
        "npn13G2v": (1.54 * 4 / nx, 6.6 * 4 / nx, 1.5e-12),
    }[name]
    return f"x1 c b e s {name} Nx={nx}" + (" El=2.5\n" if name.endswith("v") else "\n"), {
        "RB": rbx + rbi,
        "RBM": rbx,
        "TR": tr,
    }


def lateral(
    re0=14.0,
    re1=0.0,
    rc0=110.0,
    rc1=0.0,
    rb0=30.0,
    rb1=0.0,
    ikf=1.5e-3,
    ikv=1.0,
    nkf=0.5,
    ise=0.0,
    island=0.0,
    n=6,
):
    """A cut through a lateral PNP: n slices of emitter, the gap, and n slices of collector.

    re0, rc0, rb0 are at the contacts, and re1, rc1, rb1 are spread along the slices. Each slice
    has a vertical parasitic under it; the lateral transistor joins the two inner edges. The base
    contact is beyond the collector. `island` is the saturation current of the rest of the
    epi-substrate junction.
    """
    text = ""
    for side, first, spread in (("e", re0, re1), ("c", rc0, rc1)):
        text += f"r{side} {side} {side}0 {first}\n"
        text += "".join(
            f"r{side}{i} {side}{i} {side}{i + 1} {max(spread / n, 0.01)}\n" for i in range(n)
        )
    text += f"rb b b0 {rb0}\n" + "".join(
        f"rb{i} b{i} b{i + 1} {max(rb1 / (2 * n), 0.002)}\n" for i in range(2 * n)
    )
    for i in range(n):
        text += f"qe{i} s b{2 * n - i} e{i} undere\nqc{i} s b{i} c{i} underc\n"
    text += f"ql c{n} b{n} e{n} gap\n" + card(
        "gap",
        "pnp",
        is_=9e-17,
        bf=25,
        br=8,
        vaf=35,
        var=20,
        ikf=ikf,
        ikr=ikf,
        nkf=nkf,
        ise=ise,
        ne=1.6,
    )
    text += card("undere", "pnp", is_=6e-18 / n, bf=1.2, br=0.06, vaf=120, ikf=ikv / n)
    text += card("underc", "pnp", is_=2e-17 / n, bf=1.5, br=0.2, vaf=120, ikf=3 * ikv / n)
    if island:
        text += "di s b0 island\n" + card("island", "d", is_=island)
    mean = (n - 1) / (2 * n)
    # By reciprocity the method can only see the transfer resistance from the edge to the bottom.
    return text, {
        "REV": re0 + re1 * mean,
        "REL": re0 + re1 * mean,
        "RC": rc0 + rc1,
        "RE_lateral_path": re0 + re1,
        "RC_shared_with_parasitic": rc0 + rc1 * mean,
    }


def contacted_lateral(n=5, **values):
    """As `lateral`, with its base contacted anywhere, and resistance in the gap and substrate."""
    p, text = SimpleNamespace(**values), ""
    for side, first, spread in (("e", p.re0, p.re1), ("c", p.rc0, p.rc1)):
        text += f"r{side} {side} {side}0 {first}\n"
        text += "".join(
            f"r{side}{i} {side}{i} {side}{i + 1} {max(spread / n, 0.01)}\n" for i in range(n)
        )
    steps = [p.rb1 * (1 - p.emitter_share) / n] * n + [p.rb1 * p.emitter_share / n] * n
    text += "".join(f"rb{i} b{i} b{i + 1} {max(r, 0.002)}\n" for i, r in enumerate(steps))
    if p.contact == "buried":
        text += f"rb b bl {p.rb0}\n" + "".join(
            f"rv{i} bl b{i} {p.rb1 * n / 2}\n" for i in range(2 * n + 1)
        )
    else:
        text += f"rb b b{dict(collector=0, emitter=2 * n, gap=n)[p.contact]} {p.rb0}\n"
    text += f"rs s si {p.rs}\nrg b{n} bg {p.gap}\n"
    for i in range(n):
        text += f"qe{i} si b{2 * n - i} e{i} undere\nqc{i} si b{i} c{i} underc\n"
    text += f"ql c{n} bg e{n} gap\n" + card(
        "gap",
        "pnp",
        is_=p.is_l,
        bf=p.bf,
        br=p.br,
        vaf=30,
        var=15,
        ikf=p.ikf,
        ikr=p.ikf,
        ise=p.ise,
        ne=1.7,
    )
    for name, size in (("undere", 1), ("underc", 3)):
        text += card(
            name,
            "pnp",
            is_=size * p.is_l * p.ratio / n,
            bf=p.bfv,
            br=size * p.brv,
            vaf=100,
            ikf=size * p.ikv / n,
        )
    text += "di si b0 island\n" + card("island", "d", is_=p.island)
    shared = p.re0 + p.re1 * (n - 1) / (2 * n)
    return text, {"REV": shared, "REL": shared, "RC": p.rc0 + p.rc1}
