"""A one-dimensional bipolar transistor in DEVSIM.

Poisson and both continuity equations (Scharfetter-Gummel), with doping-dependent mobility, velocity
saturation in the collector, band-gap narrowing, SRH and Auger recombination. The base contact is a
source of holes at one node. Nothing here knows the equations that bjtbench fits. Units are cm.
"""
# ruff: noqa: B023, C408, E731

import contextlib
import os

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import spsolve

Q, EPS, NI, KELVIN = 1.602177e-19, 11.7 * 8.854188e-14, 1.0e10, 300.15
VT, UM = 8.617333e-5 * KELVIN, 1e-4
UNKNOWNS = ("psi", "n", "p")
AT = {"device": "d", "region": "r"}


@contextlib.contextmanager
def quiet():
    """Hide DEVSIM's log."""
    with open(os.devnull, "w") as null, contextlib.redirect_stdout(null):
        yield


with quiet():
    if "DEVSIM_MATH_LIBS" not in os.environ:
        import devsim_openblas

        devsim_openblas.configure()
    import devsim as ds


class Transistor:
    """An n+ p n- n+ stack, with the emitter at x = 0 and at 0 V."""

    def __init__(self, c, refine=1.0):
        self.c = c
        xe, xb, w, tail = (c[k] * UM for k in ("xe", "xb", "w", "tail"))
        end = xb + w + tail
        fine, coarse = xe / 30, w / 90
        lines = [
            (0, 2 * fine),
            (xe, fine / 2),
            (xb, 1.5 * fine),
            (xb + 0.15 * w, coarse),
            (xb + 0.85 * w, coarse),
            (xb + w, min(coarse / 6, tail / 40)),
            (end, tail / 6),
        ]
        ds.create_1d_mesh(mesh="m")
        for i, (x, step) in enumerate(lines):
            ds.add_1d_mesh_line(mesh="m", pos=x, ps=step / refine, tag=f"t{i}")
        last = f"t{len(lines) - 1}"
        ds.add_1d_contact(mesh="m", name="e", tag="t0", material="metal")
        ds.add_1d_contact(mesh="m", name="c", tag=last, material="metal")
        ds.add_1d_region(mesh="m", material="Si", region="r", tag1="t0", tag2=last)
        ds.finalize_mesh(mesh="m")
        ds.create_device(mesh="m", device="d")
        self.x = x = self.node("x")
        self.volume = self.node("NodeVolume")
        # Gaussian diffusions that cross at xe and xb. nb is the acceptor density at xe.
        acceptors = c["nb"] * np.exp(
            -np.log(c["nb"] / c["nc"]) * (np.maximum(x - xe, 0) / (xb - xe)) ** 2
        )
        donors = c["nc"] + c["ne"] * np.exp(-np.log(c["ne"] / c["nb"]) * (x / xe) ** 2)
        donors += 1e19 * np.exp(
            -np.log(1e19 / c["nc"]) * (np.maximum(xb + w + tail / 3 - x, 0) / (tail / 3)) ** 2
        )
        self.net, total = donors - acceptors, donors + acceptors
        log = np.log(total / 1.3e17)
        gap = 6.92e-3 * (log + np.sqrt(log**2 + 0.5)) / (2 * VT)  # Slotboom and Klaassen
        gap -= gap.min()
        self.nie = NI * np.exp(gap)
        self.mun = 68.5 + (1414 - 68.5) / (1 + (total / 9.2e16) ** 0.711)
        self.mup = 44.9 + (470.5 - 44.9) / (1 + (total / 2.23e17) ** 0.719)
        life = c["tau"] / (1 + (total - total.min()) / (5e16 if c["kind"] == "tau" else 5e18))
        self.base = int(np.argmin(self.net))
        self.middle = int(np.argmin(abs(x - xb - w / 2)))
        self.layer = (x > xb) & (x < xb + w)
        psi = (
            np.sign(self.net)
            * VT
            * np.log(abs(self.net) / 2 / self.nie + np.hypot(self.net / 2 / self.nie, 1))
        )
        self.psi0 = psi
        for name, values in dict(
            net=self.net,
            nie=self.nie,
            gap=gap,
            mun=self.mun,
            mup=self.mup,
            taun=life * c["share"],
            taup=life * (1 - c["share"]),
            drift=self.layer * 1.0,
            psi0=psi,
            psi=psi,
            tap=(np.arange(len(x)) == self.base) / self.volume,
            n=self.nie * np.exp(psi / VT),
            p=self.nie * np.exp(-psi / VT),
        ).items():
            ds.node_solution(**AT, name=name)
            ds.edge_from_node_model(**AT, node_model=name)
            self.put(name, values)
        self.bias = {}
        self.set(
            VT=VT,
            q=Q,
            eps=EPS,
            ve=0.0,
            vc=0.0,
            vb=0.0,
            jb=0.0,
            gb=1 / (c.get("rb", 10.0) * c["area"]),
        )
        self._equations()

    def node(self, name):
        return np.array(ds.get_node_model_values(**AT, name=name))

    def edge(self, name):
        return np.array(ds.get_edge_model_values(**AT, name=name))

    def put(self, name, values):
        ds.set_node_values(**AT, name=name, values=[float(v) for v in values])

    def set(self, **values):
        self.bias |= values
        for name, value in values.items():
            ds.set_parameter(device="d", name=name, value=float(value))

    def _equations(self):
        def node(name, text):
            ds.node_model(**AT, name=name, equation=text)
            for u in UNKNOWNS:
                ds.node_model(**AT, name=f"{name}:{u}", equation=f"diff({text},{u})")

        def edge(name, text):
            ds.edge_model(**AT, name=name, equation=text)
            for u in (f"{u}@n{i}" for u in UNKNOWNS for i in (0, 1)):
                ds.edge_model(**AT, name=f"{name}:{u}", equation=f"diff({text},{u})")

        def contact(name, equation, unknown, text):
            model = f"{name}_{unknown}"
            ds.contact_node_model(device="d", contact=name, name=model, equation=text)
            ds.contact_node_model(device="d", contact=name, name=f"{model}:{unknown}", equation="1")
            ds.contact_equation(device="d", contact=name, name=equation, node_model=model)

        field = "((psi@n0-psi@n1)*EdgeInverseLength)"
        edge("flux", f"eps*{field}")
        node("boltzmann", "-q*(nie*exp(-psi/VT)-nie*exp(psi/VT)+net)")
        ds.equation(
            **AT,
            name="poisson",
            variable_name="psi",
            node_model="boltzmann",
            edge_model="flux",
            variable_update="log_damp",
        )
        for name in "ec":
            contact(name, "poisson", "psi", f"psi-psi0-v{name}")
        ds.solve(type="dc", absolute_error=1e-9, relative_error=1e-6, maximum_iterations=100)
        psi = self.node("psi")
        self.put("n", self.nie * np.exp(psi / VT))
        self.put("p", self.nie * np.exp(-psi / VT))

        def mobility(mu, speed):
            low = f"(0.5*({mu}@n0+{mu}@n1))"
            return f"({low}*(1+drift@n0*({low}*{field}/{speed})^2)^(-0.5))"

        un, up = (f"((psi@n0-psi@n1)/VT{s}(gap@n0-gap@n1))" for s in "+-")
        edge("jn", f"q*VT*EdgeInverseLength*{mobility('mun', 1.07e7)}*(n@n1*B(-{un})-n@n0*B({un}))")
        edge("jp", f"-q*VT*EdgeInverseLength*{mobility('mup', 8.4e6)}*(p@n1*B({up})-p@n0*B(-{up}))")
        loss = "(q*(n*p-nie^2)*(1/(taup*(n+nie)+taun*(p+nie))+2.8e-31*n+9.9e-32*p))"
        node("charge", "-q*(p-n+net)")
        node("nloss", f"-{loss}")
        node("ploss", f"{loss}-tap*(jb+gb*(vb-psi-VT*log(p/nie)))")
        node("qn", "-q*n")
        node("qp", "q*p")
        ds.equation(
            **AT,
            name="poisson",
            variable_name="psi",
            node_model="charge",
            edge_model="flux",
            variable_update="log_damp",
        )
        for u in "np":
            ds.equation(
                **AT,
                name=f"{u}_flow",
                variable_name=u,
                node_model=f"{u}loss",
                edge_model=f"j{u}",
                time_node_model=f"q{u}",
                variable_update="positive",
            )
        for name in "ec":
            contact(name, "n_flow", "n", "n-nie*exp(psi0/VT)")
            contact(name, "p_flow", "p", "p-nie*exp(-psi0/VT)")
        self.solve()

    def solve(self):
        ds.solve(type="dc", absolute_error=1e30, relative_error=2e-6, maximum_iterations=25)

    def go(self, name, target, step):
        """Walk a bias to its target, and halve the step where Newton's method fails."""
        while (here := self.bias[name]) != target:
            saved = {u: self.node(u) for u in UNKNOWNS}
            self.set(
                **{
                    name: target
                    if abs(target - here) <= step * 1.001
                    else here + np.sign(target - here) * step
                }
            )
            try:
                self.solve()
            except ds.error:
                step = abs(self.bias[name] - here) / 2
                if step < 1e-4 * abs(target):
                    raise
                self.set(**{name: here})
                for u in UNKNOWNS:
                    self.put(u, saved[u])

    @property
    def hole_level(self):
        return (self.node("psi") + VT * np.log(self.node("p") / self.nie))[self.base]

    def currents(self):
        """Return IB, as the step in total current at the base node, and IC."""
        j = (self.edge("jn") + self.edge("jp")) * self.c["area"]
        return j[self.base] - j[self.base - 1], -j[self.middle]

    def admittance(self, frequencies):
        """Return the common-emitter Y matrices, from the linearised equations."""
        system = ds.get_matrix_and_rhs(format="csc")
        size = 3 * len(self.x)
        static, dynamic = (
            sparse.csc_matrix((system[k]["av"], system[k]["ai"], system[k]["ap"]), (size, size))
            for k in ("static", "dynamic")
        )
        index = {u: np.array(ds.get_equation_numbers(**AT, variable=u)) for u in UNKNOWNS}
        scale = np.ones(size)
        for u in "np":
            scale[index[u]] = self.node(u) / VT
        rows = sparse.diags(1 / (abs(static) @ scale))
        drive = np.zeros((size, 2), complex)
        collector = index["psi"][-1]
        drive[index["p"][self.base], 0], drive[collector, 1] = (
            self.bias["gb"],
            static[collector, collector],
        )
        slopes = {
            (m, u, i): self.edge(f"{m}:{u}@n{i}")
            for m in ("jn", "jp", "flux")
            for u in UNKNOWNS
            for i in (0, 1)
        }
        result = []
        for s in 2j * np.pi * frequencies:
            dx = scale[:, None] * spsolve(
                (rows @ (static + s * dynamic) @ sparse.diags(scale)).tocsc(), rows @ drive
            )
            total = lambda k: sum(
                (s if m == "flux" else 1) * v[k] * dx[index[u][k + i]]
                for (m, u, i), v in slopes.items()
            )
            result.append([total(self.base) - total(self.base - 1), -total(self.middle)])
        return np.array(result) * self.c["area"]
