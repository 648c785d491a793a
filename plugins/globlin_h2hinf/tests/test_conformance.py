import re

import attrs
import numpy as np
import pytest
from hypothesis import strategies as st

from surefilter import Problem
from surefilter.testing import NoWorseThanZero, awkward_plants, dynamics, kinked_formulas, matrices
from surefilter_globlin_h2hinf import (
    Hinf,
    Interpolated,
    ItoSimulator,
    Linear,
    Mixed,
    Nonlinear,
    Residuals,
    Vertices,
)

pytestmark = pytest.mark.slow

TERMS = ["x1**3", "x1*xd1", "sin(xd1)", "tanh(2*x1)", "x1*abs(x1)", "(exp(x1) - 1)", "x1/(3 + x1)", "pi*x1/3"]
FACTORS = ["1", "cos(x1)", "(1 + x1/2)"]


@st.composite
def linear_parts(draw, stable):
    """Matrices by their keys. The last entries of v are noise on the sensors."""
    n, l = draw(st.integers(1, 2)), draw(st.sampled_from([1, 1, 2]))
    delayed, noise = draw(st.sampled_from([0.1, 0.0])) * stable, draw(st.sampled_from([0.2, 0.0]))
    return {
        "A0": draw(dynamics(n, stable=stable)) - 0.5 * stable * np.eye(n),
        "A1": draw(matrices(n, n, delayed)),
        "B": np.hstack([draw(matrices(n, 1)), np.zeros((n, l))]),
        "C0": draw(matrices(n, n, noise)),
        "C1": draw(matrices(n, n, noise * delayed)),
        "Q0": draw(matrices(l, n)),
        "Q1": draw(matrices(l, n, delayed)),
        "K": np.hstack([draw(matrices(l, 1, 0.1)), 0.3 * np.eye(l)]),
        "J0": draw(matrices(l, n, noise)),
        "J1": draw(matrices(l, n, noise * delayed)),
    }


@st.composite
def as_formulas(draw, parts):
    term, factor = draw(st.sampled_from(TERMS)), draw(st.sampled_from(FACTORS))

    def rows(now, late, size):
        names = [f"{stem}{i + 1}" for stem in ("x", "xd") for i in range(len(parts["A0"]))]
        M = np.hstack([parts[now], parts[late], draw(matrices(len(parts[now]), 1, size))])
        return [" + ".join(f"{c}*{u}" for c, u in zip(row, [*names, term], strict=True)) for row in M]

    return {
        "f": rows("A0", "A1", 0.1),
        "h": rows("C0", "C1", 0.05),
        "q": rows("Q0", "Q1", 0.1),
        "j": rows("J0", "J1", 0.0),
        "g": [[f"{row[0]}*{factor}", *row[1:]] for row in parts["B"]],
        "k": parts["K"].tolist(),
        "vertex_parameters": draw(st.sampled_from([6, 0])),
        "box": [[-0.5, 1], [-np.inf, np.inf]][: len(parts["A0"])],
    }


@st.composite
def random_problems(draw, stable=True):
    parts, m = draw(linear_parts(stable)), draw(st.integers(1, 2))
    l, n = parts["Q0"].shape
    common = {
        "G": draw(matrices(draw(st.integers(1, 2)), n)),
        "tau_max": draw(st.sampled_from([1.0, 0.2, 0.0])),
        "tau_rate": draw(st.sampled_from([0.3, 0.0])),
    }
    residuals = None
    if stable and draw(st.booleans()):
        plant = Nonlinear(**draw(as_formulas(parts)), **common)
    else:
        moved = [{key: parts[key] + draw(matrices(*parts[key].shape, 0.1)) for key in ("A0", "B", "Q0")}]
        plant = Vertices(**parts, **common, vertex=[{}, *moved][:m])
        if draw(st.booleans()):
            names = ("e1", "e2", "e3", "e4", "alpha")
            residuals = Residuals(**{name: draw(st.sampled_from([0.0, 0.03])) for name in names})

    form = draw(st.sampled_from(["linear", "linear", "interpolated", "paper"]))
    given = draw(st.integers(0, 3)) == 3
    if form != "linear":
        gains = [draw(matrices(n, l, 0.1)) for _ in range(m)] if given else None
        structure = Interpolated(points=np.outer([-0.2, 0.5][:m], np.eye(n)[0]), L=gains)
    elif given:
        nf = draw(st.integers(1, 3))
        structure = Linear(Af=draw(dynamics(nf)), Bf=draw(matrices(nf, l, 0.3)), Cf=draw(matrices(len(plant.G), nf)))
    else:
        structure = Linear()
    method = "paper" if form == "paper" else None
    if form == "paper" and isinstance(plant, Vertices) and stable:  # its fixed term P needs a faster plant
        rows = [{**row, "A0": row.get("A0", plant.A0) - np.eye(n)} for row in plant.vertex]
        plant = plant.replace(vertex=rows)
    certificate = Mixed(gamma=10, method=method) if draw(st.integers(0, 2)) == 2 else Hinf(method=method)
    return Problem(plant, residuals, structure, certificate, ItoSimulator(paths=20, horizon=6, step=0.02))


@st.composite
def problems_with_a_short_delay(draw, stable=True):
    """Some of each state's own decay acts late, and may be all of it. Formulas also ask for the risk of an exit."""
    parts = draw(linear_parts(stable))
    n = len(parts["A0"])
    moved = draw(st.sampled_from([0.2, 1.5])) * np.eye(n)
    parts |= {"A0": parts["A0"] + moved, "A1": parts["A1"] - moved}
    common = {
        "G": draw(matrices(1, n)),
        "tau_max": draw(st.sampled_from([0.1, 0.02])),
        "tau_rate": draw(st.sampled_from([0.5, 0.0])),
    }
    keys, residuals = {"method": "segments", "r": draw(st.integers(1, 2))}, None
    if stable and draw(st.booleans()):
        plant = Nonlinear(**draw(as_formulas(parts)), **common)
        keys |= {"pieces": draw(st.sampled_from([4, 7])), "exit": True}
    else:
        plant = Vertices(**parts, **common, vertex=[{}, {"B": 1.1 * parts["B"]}])
        residuals = draw(st.sampled_from([None, Residuals(e1=0.03, e2=0.03)]))
    return Problem(plant, residuals, Linear(), Hinf(**keys), ItoSimulator(paths=20, horizon=6, step=0.01))


def with_states_scaled(problem, s):
    """The problem in the states s x."""
    plant, given, certificate = problem.plant, problem.filter, problem.certificate
    if isinstance(plant, Nonlinear):

        def scaled(formula, factor):
            text = re.sub(r"\bxd?(\d)", lambda name: f"({name[0]}/{s[int(name[1]) - 1]})", str(formula))
            return f"{factor}*({text})"

        ones = np.ones(len(plant.q))
        keys = {key: list(map(scaled, getattr(plant, key), s if key in "fh" else ones)) for key in "fhqj"}
        keys["g"] = [[scaled(formula, si) for formula in row] for row, si in zip(plant.g, s, strict=True)]
        plant = plant.replace(**keys, G=plant.G / s, box=s[:, None] * plant.box)
    if isinstance(given, Interpolated):
        given = Interpolated(points=given.points * s, L=given.L and [s[:, None] * L for L in given.L])
    if isinstance(certificate, Mixed):
        certificate = certificate.replace(M=np.outer(s, s) * certificate.M)
    return attrs.evolve(problem, plant=plant, filter=given, certificate=certificate)


@st.composite
def awkward_problems(draw):
    linear = draw(awkward_plants().filter(lambda plant: len(plant.A) <= 6))
    common = {"G": linear.L, "tau_max": 0.0}
    kind = draw(st.sampled_from(["linear", "kinked", "late_sensor"]))
    if kind == "linear":
        return Problem(Vertices(A0=linear.A, B=linear.B, Q0=linear.C, K=linear.D, **common))
    if kind == "late_sensor":
        readings = {"Q0": 0.8 * linear.C, "Q1": 0.2 * linear.C, "tau_max": 0.1, "tau_rate": 0.0}
        plant = Vertices(A0=linear.A, B=linear.B, K=linear.D, **common | readings)
        method = draw(st.sampled_from(["polytopic", "segments"] if len(linear.A) <= 3 else ["polytopic"]))
        return Problem(plant, certificate=Hinf(method=method))
    f, q = ([" + ".join(f"{c}*x{i}" for i, c in enumerate(row, 1)) for row in M] for M in (linear.A, linear.C))
    q[0] += " + " + draw(kinked_formulas("x1", 0.1 * abs(float(linear.C[0, 0]))))
    return Problem(Nonlinear(f=f, q=q, g=linear.B.tolist(), k=linear.D.tolist(), **common))


class TestGloblinH2Hinf(NoWorseThanZero):
    awkward = awkward_problems()
    problems = random_problems()
    unstable = random_problems(stable=False)
    count = 12

    def in_other_units(self, problem, rng):
        """A residual is a ball, which stays one only if all states change alike, and its radius with them."""
        n, residuals = problem.sizes["n"], problem.uncertainty
        s = 10 ** rng.uniform(-3, 3, n)
        if isinstance(problem.plant, Nonlinear):
            return with_states_scaled(problem, s)
        s = s if residuals is None else np.full(n, s[0])
        sy = s[0] if residuals else 10 ** rng.uniform(-3, 3)  # alpha bounds g and k together
        rows = {"A": s, "B": s, "C": s, "Q": sy, "K": sy, "J": sy}

        def scaled(keys):
            return {key: (rows[key[0]] * M.T).T / (1 if key in "BK" else s) for key, M in keys.items()}

        plant, given = problem.plant, problem.filter
        own = {key: getattr(plant, key) for key in ("A0", "A1", "B", "C0", "C1", "Q0", "Q1", "K", "J0", "J1")}
        plant = plant.replace(**scaled(own), G=plant.G / s, vertex=list(map(scaled, plant.vertex)))
        if given.given:
            gains = {"Bf": given.Bf / sy} if isinstance(given, Linear) else {"L": [L / sy for L in given.L]}
            given = given.replace(**gains)
        residuals = residuals and residuals.replace(alpha=residuals.alpha * sy**2)
        return with_states_scaled(attrs.evolve(problem, plant=plant, uncertainty=residuals, filter=given), s)


class TestShortDelays(TestGloblinH2Hinf):
    awkward = None
    problems = problems_with_a_short_delay()
    unstable = problems_with_a_short_delay(stable=False)
    count = 8
